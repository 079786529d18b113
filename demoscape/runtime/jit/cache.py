"""Where compiled kernels are kept between runs. No stale or damaged entry is ever used."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding, ir
from numba.core import caching, serialize
from numba.core.compiler import CompileResult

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
    releases = sys.implementation.cache_tag, numba.__version__
    compiler = releases, _processor(), bool(numba.config.BOUNDSCHECK)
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


def _entry_points(function: Any) -> bytes:
    """Bitcode that only names them. Reading a function's own takes most of the time to load it."""
    module = ir.Module()
    for name in (function.llvm_func_name, function.llvm_cpython_wrapper_name):
        ir.GlobalVariable(module, ir.IntType(8), name).initializer = ir.IntType(8)(0)
    return binding.parse_assembly(str(module)).as_bitcode()


class KernelCache(caching.NullCache):
    """Takes the place of numba's cache for one function.

    numba loads whatever it finds, and damaged machine code ends the process. Two processes that
    save at one moment can also pick the same file. So each entry has its own file, and a checksum.
    numba also loads all that it needs for compiling, which takes longer than loading the kernels.
    """

    def __init__(self, folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.folder, self.source = folder, (function.__code__.co_code, options)
        self.name = f"{function.__module__}.{function.__name__}".removeprefix("demoscape.")
        self.is_copied = options.get("no_cpython_wrapper", False)  # into the kernels that call it

    def _entry(self, signature: Any, context: Any) -> tuple[Path, bytes]:
        """Its file and its key."""
        key = repr((signature, context.codegen().magic_tuple(), self.source)).encode()
        return self.folder / f"{self.name}.{hashlib.sha256(key).hexdigest()[:16]}.nbc", key

    def has_entries(self) -> bool:
        return any(self.folder.glob(f"{self.name}.*.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None if it must be compiled."""
        path, key = self._entry(signature, context)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, data = content[:_CHECKSUM], content[_CHECKSUM:]
        if hashlib.sha256(key + data).digest() != checksum:
            return None
        if b"NRT_" in data:  # no kernel needs numba's runtime, but a missing symbol would be fatal
            context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(data))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        path, key = self._entry(signature, compiled.target_context)
        (name, kind, (machine_code, bitcode)), *rest = compiled._reduce()
        if not self.is_copied:
            bitcode = _entry_points(compiled.fndesc)
        data = serialize.dumps(((name, kind, (machine_code, bitcode)), *rest))
        with contextlib.suppress(WriteError), new_file(path, flush=False) as draft:
            draft.write_bytes(hashlib.sha256(key + data).digest() + data)
