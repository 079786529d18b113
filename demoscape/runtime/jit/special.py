"""SciPy's special functions, for kernels. Linked by name, so that callers can be cached."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from scipy import special
from scipy.special import cython_special

from demoscape.runtime.jit.kernels import declare_call


def beta_quantile(a: float, b: float, share: float) -> float:
    return float(special.betaincinv(a, b, share))


def normal_quantile(share: float) -> float:
    return float(special.ndtri(share))


def _link(function: Callable[..., float], name: str, arguments: int) -> None:
    symbol = f"demoscape.{name}"

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flag = ir.IntType(32)  # Cython's own last argument
        kind = ir.FunctionType(ir.DoubleType(), [*[ir.DoubleType()] * arguments, flag])
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        return builder.call(callee, [*values, flag(0)])

    # Cython exports one function for each precision, under names that differ between releases.
    exported = next(
        own
        for own, capsule in cython_special.__pyx_capi__.items()
        if own.endswith(name) and f'"double ({"double, " * arguments}int' in repr(capsule)
    )
    address = extending.get_cython_function_address(cython_special.__name__, exported)
    binding.add_symbol(symbol, address)
    declare_call(function, types.float64(*[types.float64] * arguments), lower)


_link(beta_quantile, "betaincinv", 3)
_link(normal_quantile, "ndtri", 1)
