"""One generation of particles: all that ABC needs to carry on, and its checkpoint file."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.runtime.files import new_file

CHECKPOINT_FORMAT = 1
_ARRAYS = ("scores", "keys", "counts", "weights", "centres", "centre_weights")


@dataclass
class Generation:
    scores: NDArray[np.float64]  # [particle, free parameter]
    keys: NDArray[np.int64]  # with its parameters, a key draws a particle's animals again
    counts: NDArray[np.float64]
    weights: NDArray[np.float64]
    # Where the particles would lie had they matched the data exactly. These steer the next
    # generation's proposals, and never enter the posterior.
    centres: NDArray[np.float64]
    centre_weights: NDArray[np.float64]
    log: list[dict[str, Any]] = field(default_factory=list)  # a row for it and each before

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    @property
    def simulations(self) -> int:
        return sum(row["simulations"] for row in self.log)


def write_checkpoint(generation: Generation, identity: dict[str, Any], path: Path) -> None:
    about = json.dumps({"format_version": CHECKPOINT_FORMAT, "log": generation.log} | identity)
    arrays: dict[str, Any] = {name: getattr(generation, name) for name in _ARRAYS}
    with new_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, about=about, **arrays)


def read_checkpoint(path: Path) -> tuple[Generation, dict[str, Any]]:
    """The generation, and the seed and fingerprints of the fit that it belongs to."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
            if about["format_version"] != CHECKPOINT_FORMAT:
                raise ValueError(f"it has format {about['format_version']}; upgrade demoscape")
            arrays = {name: stored[name] for name in _ARRAYS}
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        cause = f"there is no checkpoint to resume from ({getattr(error, 'strerror', error)})"
        raise refusal(path, cause, "Start afresh, without --resume.") from None
    return Generation(**arrays, log=about["log"]), about
