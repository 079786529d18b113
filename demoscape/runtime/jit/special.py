"""SciPy's special functions, for kernels. Linked by name, so that callers can be cached."""

from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from scipy import special
from scipy.special import cython_special

from demoscape.runtime.jit.kernels import declare_call

_SYMBOL = "demoscape.betaincinv"


def beta_quantile(a: float, b: float, share: float) -> float:
    return float(special.betaincinv(a, b, share))


def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flag = ir.IntType(32)  # Cython's own last argument
    kind = ir.FunctionType(ir.DoubleType(), [*[ir.DoubleType()] * 3, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, _SYMBOL)
    return builder.call(function, [*values, flag(0)])


# Cython exports one function for each precision, under names that differ between releases.
_name = next(
    name
    for name, capsule in cython_special.__pyx_capi__.items()
    if name.endswith("betaincinv") and '"double (double, double, double, int' in repr(capsule)
)
binding.add_symbol(_SYMBOL, extending.get_cython_function_address(cython_special.__name__, _name))
declare_call(beta_quantile, types.float64(*[types.float64] * 3), _lower)
