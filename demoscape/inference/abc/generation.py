"""One generation of particles: all that ABC needs to carry on, and its checkpoint file."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.abc.reduction import Reduction
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import new_file

CHECKPOINT_FORMAT = 1
_ARRAYS = ("coefficients", "keys", "differences", "counts", "weights")


@dataclass
class Generation:
    coefficients: NDArray[np.float64]  # [particle, parameter]
    keys: NDArray[np.int64]  # with its coefficients, a key draws a particle's animals again
    differences: NDArray[np.float64]  # its statistics, less the observed ones
    counts: NDArray[np.float64]
    weights: NDArray[np.float64]
    reduction: Reduction  # fitted to this generation's simulations, for the next
    log: list[dict[str, Any]] = field(default_factory=list)  # a row for it and each before

    @property
    def distances(self) -> NDArray[np.float64]:
        return self.reduction.distances(self.differences)

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    @property
    def simulations(self) -> int:
        return sum(row["simulations"] for row in self.log)


def write_checkpoint(generation: Generation, identity: dict[str, Any], path: Path) -> None:
    about = json.dumps({"format_version": CHECKPOINT_FORMAT, "log": generation.log} | identity)
    arrays = {name: getattr(generation, name) for name in _ARRAYS}
    arrays |= {"scale": generation.reduction.scale, "slopes": generation.reduction.weights}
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
            reduction = Reduction(stored["scale"], stored["slopes"])
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        cause = f"there is no checkpoint to resume from ({getattr(error, 'strerror', error)})"
        raise refusal(path, cause, "Start afresh, without --resume.") from None
    return Generation(**arrays, reduction=reduction, log=about["log"]), about
