"""Where compiled kernels are kept between runs. No stale or damaged entry is ever used."""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core import serialize

from demoscape.runtime.files import WriteError, new_file

_SEEN_BY_KERNELS = b"runtime.jit", b"numba"  # what the source of any compiled code imports
_CHECKSUM = hashlib.sha256().digest_size


def _processor() -> str:
    """A home folder may be shared by unlike machines."""
    features = ""
    with contextlib.suppress(RuntimeError):  # some systems do not say
        features = binding.get_host_cpu_features().flatten()
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()} {features}"


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder named for the kernels' source, or None if there is nowhere to write.

    numba notices only changes to a kernel's own file, not to the kernels it calls.
    """
    package = Path(__file__).parents[2]
    compiler = numba.__version__, _processor(), bool(numba.config.BOUNDSCHECK)
    digest = hashlib.sha256(repr(compiler).encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in _SEEN_BY_KERNELS):
            digest.update(source)
    root = os.environ.get("DEMOSCAPE_CACHE") or platformdirs.user_cache_dir("demoscape")
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class CacheFiles:
    """Takes the place of numba's index and data files for one function.

    numba loads whatever it finds, and damaged machine code ends the process. Two processes that
    save at one moment can also pick the same file. So each entry has its own file, and a checksum.
    """

    def __init__(self, folder: Path, function: str) -> None:
        self.folder, self.function = folder, function

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self.folder / f"{self.function}.{name}.nbc"

    @staticmethod
    def _checksum(key: Any, data: bytes) -> bytes:
        return hashlib.sha256(repr(key).encode() + data).digest()

    def exist(self) -> bool:
        return any(self.folder.glob(f"{self.function}.*.nbc"))

    def load(self, key: Any) -> Any:
        """None if it must be compiled."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, data = content[:_CHECKSUM], content[_CHECKSUM:]
        return pickle.loads(data) if self._checksum(key, data) == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        data = serialize.dumps(compiled)
        with contextlib.suppress(WriteError), new_file(self._path(key), flush=False) as draft:
            draft.write_bytes(self._checksum(key, data) + data)
