"""The `kernel` decorator: numba compilation, once for each machine."""

import ctypes
import functools
import importlib
import traceback
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import templates

from demoscape.runtime.garbage_collection import no_collecting
from demoscape.runtime.jit.cache import KernelCache, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Without its runtime numba counts no references, so kernels are quicker to compile and to call.
# The price is that they cannot allocate: scratch arrays live in structs. Infinities and NaN keep
# their meaning, since -inf is how a state is called impossible.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_PLAIN = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


def numba_type(hint: Any) -> Any:
    """The numba type that an annotation stands for."""
    if typing.get_origin(hint) is typing.Annotated:
        return hint.__metadata__[0]
    if typing.get_origin(hint) is tuple:
        return types.Tuple([numba_type(member) for member in typing.get_args(hint)])
    if isinstance(hint, type) and issubclass(hint, int) and hint is not bool:  # or a Choice
        return types.int64
    return _PLAIN.get(hint) or hint._numba_type_


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(**OPTIONS, **options)(function)
    if folder := cache_folder():
        dispatcher._cache = KernelCache(folder, function, options)
    return dispatcher


def declare_call(function: Any, signature: Any, lower: Callable[..., Any]) -> None:
    """Let kernels call it, with the machine code that `lower` writes."""
    members = {"key": function, "generic": lambda *_: signature}
    template = type("Call", (templates.AbstractTemplate,), members)
    templates.infer_global(function, types.Function(template))
    extending.lower_builtin(function, *signature.args)(lower)


class _Kernel:
    """A function that other kernels call through a slot, which is filled on first use.

    numba would copy it into each caller and optimise it again there, at every depth, whether or
    not the study ever runs it. Through the slot, each kernel is compiled once, and only if needed.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        hints = tuple(function.__annotations__.values())
        *arguments, result = map(numba_type, hints)
        self.classes = hints[:-1]
        self.signature = signature = result(*arguments)
        self.function = function
        self.slot, self.symbol = ctypes.c_void_p(), f"{function.__module__}.{function.__name__}"
        _BY_SLOT[ctypes.addressof(self.slot)] = self
        binding.add_symbol(self.symbol, ctypes.addressof(self.slot))
        declare_call(self, signature, self.lower_call)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return _dispatcher(self.function, nogil=True)

    @global_compiler_lock
    def load(self) -> None:
        if self.slot.value:
            return
        with no_collecting():
            self.dispatcher.compile(self.signature)
        self.dispatcher.disable_compile()  # so that a Python int is cast, not compiled for
        compiled = self.dispatcher.overloads[self.signature.args]
        self.entry_point = compiled.entry_point
        self.slot.value = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def __call__(self, *arguments: Any) -> Any:
        if not self.slot.value:
            self.load()
        # numba takes a microsecond to type each struct. An array's class is never its annotation.
        if tuple(map(type, arguments)) == self.classes:
            return self.entry_point(*arguments)
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.symbol.rpartition(".")[2]

    def lower_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        calls, module = context.call_conv, builder.module
        pointer = calls.get_function_type(signature.return_type, signature.args).as_pointer()
        slot = module.globals.get(self.symbol) or ir.GlobalVariable(module, pointer, self.symbol)
        with builder.if_then(cgutils.is_null(builder, builder.load(slot)), likely=False):
            kind = ir.FunctionType(ir.IntType(32), [cgutils.voidptr_t])
            fill = cgutils.get_or_insert_function(module, kind, _FILL_SYMBOL)
            outcome = builder.call(fill, [builder.bitcast(slot, cgutils.voidptr_t)])
            for code, error in enumerate(_FAILURES, 1):
                with builder.if_then(builder.icmp_signed("==", outcome, outcome.type(code))):
                    calls.return_user_exc(builder, error, (f"while compiling {self.symbol}",))
        status, result = calls.call_function(
            builder, builder.load(slot), signature.return_type, signature.args, values
        )
        with builder.if_then(status.is_error, likely=False):
            calls.return_status_propagate(builder, status)
        return result


_BY_SLOT: dict[int, _Kernel] = {}
_FILL_SYMBOL = "demoscape.fill_slot"
_FAILURES = KeyboardInterrupt, RuntimeError


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
def _fill_slot(slot: int) -> int:
    """Called from machine code, through which an exception can only pass as a number."""
    try:
        _BY_SLOT[slot].load()
    except KeyboardInterrupt:
        return 1
    except Exception:
        traceback.print_exc()
        return 2
    return 0


binding.add_symbol(_FILL_SYMBOL, ctypes.cast(_fill_slot, ctypes.c_void_p).value)


def kernel(function: Function) -> Function:
    """Compile a function, for the types in its annotations, when it first runs; and cache it."""
    return typing.cast(Function, _Kernel(function))


def is_cached(function: Any) -> bool:
    """Whether a kernel need not be compiled. Where nothing can be kept, nobody can help with it."""
    return cache_folder() is None or function.dispatcher._cache.has_entries()


def compile_modules(names: tuple[str, ...]) -> None:
    """Put all their own kernels in the cache."""
    for name in names:
        for member in vars(importlib.import_module(name)).values():
            if isinstance(member, _Kernel) and member.__module__ == name:
                member.load()


class _Inlined:
    """A function that is compiled for the types of each call.

    Few are ever called from Python, and the wrapper for that is a third of the work of compiling
    one. So the copy that kernels take has none.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    @functools.cached_property
    def dispatcher(self) -> Any:
        return _dispatcher(self.function, forceinline=True)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What it is to a kernel."""
        compiled = _dispatcher(self.function, forceinline=True, no_cpython_wrapper=True)
        hints = [_PLAIN.get(hint) for hint in self.function.__annotations__.values()]
        template = compiled.get_call_template

        def call_template(arguments: tuple, keywords: dict) -> Any:
            # Left alone, numba compiles it again for each constant that a caller passes.
            plain, pairs = (types.Number, types.Boolean), zip(arguments, hints, strict=False)
            given = tuple(h if h and isinstance(a, plain) else a for a, h in pairs)
            return template(given, keywords)

        compiled.get_call_template = call_template
        self.for_kernels = compiled  # its type holds only a weak reference
        return types.Dispatcher(compiled)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.function.__name__


def inlined(function: Function) -> Function:
    """A kernel so small, or so hot, that its callers should hold a copy. It may take vectors."""
    return typing.cast(Function, _Inlined(function))
