"""A fit's state on disk, from which it can resume as if it had never stopped.

Every release reads the part that docs/checkpoints.md describes. Chains also have an exact part, the
sampler's own objects, which only the release that wrote them reads.
"""

import json
import time
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from demoscape.inference.chains.abc_generation import Generation, from_format_3
from demoscape.inference.chains.portable import Arrays, PortableChains, gathered, laid_out
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import new_file
from demoscape.runtime.serialisation import OtherFields, pack, unpack
from demoscape.runtime.version import __version__

# Format 3 had no adjusted particles; 2 had fingerprints of version 1, and no `coefficients`.
CHECKPOINT_FORMAT = 4
_SECONDS_BETWEEN = 10.0
_WORK_FOR_EACH_WRITE = 50  # so that a large state is written less often
_OF_A_GENERATION = [one.name for one in fields(Generation) if one.name != "log"]

State = Generation | PortableChains | None  # None if the fit had not yet got under way


@dataclass(frozen=True)
class Stored:
    """A checkpoint that was read back. `about` says which fit it belongs to."""

    about: dict[str, Any]
    state: State

    @property
    def is_foreign(self) -> bool:
        """Whether another release wrote it, or a sampler with other fields."""
        lost = isinstance(self.state, PortableChains) and self.state.exact is None
        return lost or self.about["release"] != __version__


def _written(state: State) -> tuple[dict[str, Any], Arrays]:
    if state is None:
        return {}, {}
    if isinstance(state, Generation):
        return {"log": state.log}, {name: getattr(state, name) for name in _OF_A_GENERATION}
    chains, arrays = laid_out(state)
    outline, packed = pack(state.exact)
    return {"chains": chains, "exact": outline}, arrays | {f"exact/{k}": packed[k] for k in packed}


def _read(about: dict[str, Any], arrays: Arrays) -> State:
    if "log" in about and about["format_version"] < 4:
        return from_format_3(arrays, about["log"])
    if "log" in about:
        return Generation(**{name: arrays[name] for name in _OF_A_GENERATION}, log=about["log"])
    if "chains" not in about:
        return None
    kept = gathered(about["chains"], arrays)
    if about["release"] == __version__:
        packed = {k.removeprefix("exact/"): v for k, v in arrays.items() if k.startswith("exact/")}
        # A struct raises the last two for a field that has kept its name but not its type.
        with suppress(OtherFields, TypeError, AttributeError):
            kept.exact = unpack(about["exact"], packed)
    return kept


def _from_format_1(about: dict[str, Any]) -> dict[str, Any]:
    """It was ABC's alone, and knew its inputs only by their fingerprint."""
    options = {"method": "abc", "ess": (about["particles"] - 0.5) / 2.5}
    return about | {"release": "", "options": options, "seconds": 0, "files": {}, "keys": None}


def read_checkpoint(path: Path) -> Stored:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        about = json.loads(arrays.pop("about").item())
        if (version := about["format_version"]) in range(1, CHECKPOINT_FORMAT + 1):
            about = _from_format_1(about) if version == 1 else about
            return Stored(about, _read(about, arrays))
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

    def keep(self, state: State) -> None:
        began, (described, arrays) = time.monotonic(), _written(state)
        about = {"format_version": CHECKPOINT_FORMAT, "release": __version__} | self.about
        about |= {"seconds": self.seconds} | described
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
