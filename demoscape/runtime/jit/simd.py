"""SIMD vectors of eight numbers, for kernels.

numba vectorises neither `exp` and `log` nor the short loops over an animal's nearby detectors.
A `SimdVector` takes part in ordinary arithmetic and in `math.exp`, `math.log` and their kin, so one
formula serves a single number and eight alike. `exp` is good to a relative 1e-12 for arguments
within +-500, where it saturates; `log`, `log1p` and `expm1` to an absolute 1e-12.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from demoscape.runtime.jit.kernels import OPTIONS, inlined

WIDTH = 8
SimdVector: TypeAlias = float  # to a type checker, as to a formula, it is a number

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__("simd_vector")


_SIMD = _SimdType()


@extending.register_model(_SimdType)
class _SimdModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _SIMD:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


def _binary(function: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (
            _widen(context, builder, *pair) for pair in zip(values, signature.args, strict=True)
        )
        return build(builder, a, b)

    extending.type_callable(function)(lambda _: lambda a, b: _SIMD if _SIMD in (a, b) else None)
    for kinds in ((_SIMD, _SIMD), (_SIMD, types.Number), (types.Number, _SIMD)):
        extending.lower_builtin(function, *kinds)(lower)


def _unary(function: Any, build: Callable[[Any, Any], Any]) -> None:
    extending.type_callable(function)(lambda _: lambda a: _SIMD if a == _SIMD else None)
    extending.lower_builtin(function, _SIMD)(lambda _, builder, __, a: build(builder, a[0]))


def _llvm(name: str) -> Callable[[Any, Any], Any]:
    def build(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [a])

    return build


def _higher(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


_binary(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_binary(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_binary(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_binary(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_binary(max, _higher)
_binary(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(math.sqrt, _llvm("sqrt"))
_unary(math.floor, _llvm("floor"))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@extending.intrinsic
def load(typer: Any, array: Any, at: Any) -> Any:
    """array[at : at + WIDTH], of a contiguous float array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return _SIMD(types.float64[::1], types.int64), lower


@extending.intrinsic
def store(typer: Any, array: Any, at: Any, vector: Any) -> Any:
    """array[at : at + WIDTH] = the vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(types.float64[::1], types.int64, _SIMD), lower


@extending.intrinsic
def filled(typer: Any, number: Any) -> Any:
    """The same number in every element."""
    return _SIMD(number), lambda context, builder, _, a: _widen(context, builder, a[0], number)


@extending.intrinsic
def zero_unless_above(typer: Any, vector: Any, least: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], _widen(context, builder, values[1], least))
        return builder.select(above, values[0], _VECTOR([0.0] * WIDTH))

    return _SIMD(_SIMD, least), lower


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while half := rest.type.count // 2:
            picks = (ir.VectorType(_INDEX, half)([*range(n, n + half)]) for n in (0, half))
            low, high = (builder.shuffle_vector(rest, rest, pick) for pick in picks)
            rest = combine(builder, low, high)
        return builder.extract_element(rest, _INDEX(0))

    return extending.intrinsic(lambda typer, vector: (types.float64(_SIMD), lower))


sum_of = _folding(ir.IRBuilder.fadd)
product_of = _folding(ir.IRBuilder.fmul)
highest_of = _folding(_higher)


@extending.intrinsic
def _two_to(typer: Any, whole: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Adding 2^52 leaves the biased exponent in the lowest bits.
        bits = builder.bitcast(builder.fadd(values[0], _VECTOR([2.0**52 + 1023] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(bits, _BITS([52] * WIDTH)), _VECTOR)

    return _SIMD(_SIMD), lower


@extending.intrinsic
def _exponent(typer: Any, positive: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.lshr(builder.bitcast(values[0], _BITS), _BITS([52] * WIDTH))
        return builder.sitofp(builder.sub(biased, _BITS([1023] * WIDTH)), _VECTOR)

    return _SIMD(_SIMD), lower


def _extends(function: Any) -> Callable[[Any], Any]:
    def register(body: Any) -> Any:
        overload = extending.overload(function, {**OPTIONS, "forceinline": True}, strict=False)
        overload(lambda x: body if x == _SIMD else None)
        return body

    return register


_LOG_2 = math.log(2)


@_extends(math.exp)
def _exp(x: SimdVector) -> SimdVector:
    x = min(max(x, -500.0), 500.0)
    doublings = math.floor(x * (1 / _LOG_2) + 0.5)
    r = x - doublings * _LOG_2
    r2 = r * r
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800))))
    odd = 1 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880))))
    return (1 + r * odd + r2 * even) * _two_to(doublings)


@_extends(math.log)
def _log(x: SimdVector) -> SimdVector:
    x = max(x, 1e-300)
    doublings = _exponent(x * 2**0.5)
    rest = x * _two_to(-doublings)
    s = (rest - 1) / (rest + 1)
    s2 = s * s
    tail = 1 / 7 + s2 * (1 / 9 + s2 * (1 / 11 + s2 * (1 / 13 + s2 * (1 / 15))))
    return doublings * _LOG_2 + 2 * s * (1 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * tail)))


@_extends(math.log1p)
def _log1p(x: SimdVector) -> SimdVector:
    return math.log(1 + x)


@_extends(math.expm1)
def _expm1(x: SimdVector) -> SimdVector:
    return math.exp(x) - 1


@inlined
def add_scaled(target: Any, source: Any, by: float) -> None:
    """target += by * source, for contiguous float arrays of any one length."""
    whole = len(source) // WIDTH * WIDTH
    for at in range(0, whole, WIDTH):
        store(target, at, load(target, at) + by * load(source, at))
    for at in range(whole, len(source)):
        target[at] += by * source[at]


@inlined
def total_in(values: Any) -> float:
    """The sum of a contiguous float array of any length."""
    whole, sums = len(values) // WIDTH * WIDTH, filled(0.0)
    for at in range(0, whole, WIDTH):
        sums = sums + load(values, at)
    total = sum_of(sums)
    for at in range(whole, len(values)):
        total += values[at]
    return total
