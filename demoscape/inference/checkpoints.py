"""A fit's state on disk, from which it can go on as if it had never stopped."""

import json
import time
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.abc.generation import Generation
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.files import new_file
from demoscape.runtime.packing import OtherFields, pack, unpack
from demoscape.runtime.version import __version__

CHECKPOINT_FORMAT = 2
_SECONDS_BETWEEN = 10.0
_WORK_FOR_EACH_WRITE = 50  # so that a large state is written less often


@dataclass(frozen=True)
class Stored:
    """A checkpoint that was read back. `about` says which fit it belongs to."""

    path: Path
    about: dict[str, Any]
    outline: dict[str, Any]
    arrays: dict[str, NDArray]

    def state(self) -> Any:
        """None if the fit had not yet got under way."""
        release = self.about["release"]
        # A generation is a sample like any other; a chain means something only to its own kernels.
        if release != __version__ and self.about["options"]["method"] == "mcmc":
            raise self._from_elsewhere()
        try:
            return unpack(self.outline, self.arrays)
        except OtherFields:
            raise self._from_elsewhere() from None

    def _from_elsewhere(self) -> InputError:
        cause = f"it was written by another sampler, that of demoscape {self.about['release']}"
        return refusal(self.path, cause, "Resume with that one, or fit afresh in a new folder.")


def _from_format_1(about: dict[str, Any], arrays: dict[str, Any]) -> tuple[dict, dict, dict]:
    """It was ABC's alone, and knew its inputs only by their fingerprint."""
    generation = Generation(**arrays, log=about["log"])
    options = {"method": "abc", "ess": (about["particles"] - 0.5) / 2.5}
    new = {"release": "", "seed": about["seed"], "options": options, "seconds": 0}
    return new | {"study": about["study"], "files": {}, "keys": None}, *pack(generation)


def read_checkpoint(path: Path) -> Stored:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        about = json.loads(arrays.pop("about").item())
        if (version := about["format_version"]) == 1:
            return Stored(path, *_from_format_1(about, arrays))
        if version == CHECKPOINT_FORMAT:
            return Stored(path, about, about.pop("state"), arrays)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
        remedy = "Restore it, or start again with --overwrite in place of --resume."
        raise refusal(path, "this checkpoint is damaged or cannot be read", remedy) from None
    cause = f"it has format {version}, and this release reads up to {CHECKPOINT_FORMAT}"
    raise refusal(path, cause, "Upgrade demoscape.")


class Checkpoint:
    """Where a fit keeps its state. `earlier` is the state to go on from, if there is one."""

    def __init__(self, path: Path, about: dict[str, Any], earlier: Any, seconds: float) -> None:
        self.path, self.about, self.earlier = path, about, earlier
        self.has_state = earlier is not None
        self._began = time.monotonic() - seconds
        self._next = 0.0

    @property
    def seconds(self) -> float:
        """Of fitting, those before any interruption included."""
        return time.monotonic() - self._began

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def keep(self, state: Any) -> None:
        began, (outline, arrays) = time.monotonic(), pack(state)
        about = {"format_version": CHECKPOINT_FORMAT, "release": __version__} | self.about
        about |= {"seconds": self.seconds, "state": outline}
        arrays["about"] = np.array(json.dumps(about).encode())
        # As np.savez_compressed, whose level of compression is several times as slow.
        with (
            new_file(self.path) as draft,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        self.has_state, now = state is not None, time.monotonic()
        self._next = now + max(_SECONDS_BETWEEN, _WORK_FOR_EACH_WRITE * (now - began))
