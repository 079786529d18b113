"""The standard normal distribution on an interval, with its digits kept in the tails."""

import math

from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.special import normal_quantile
from demoscape.runtime.random import uniform

LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@inlined
def normal_density(z: float) -> float:
    return math.exp(-z * z / 2 - LOG_ROOT_2PI)


@inlined
def normal_tail(z: float) -> float:
    """The probability beyond z, on the side away from 0."""
    return 0.5 * math.erfc(abs(z) * 0.5**0.5)


@inlined
def between_tails(low: float, high: float, of_low: float, of_high: float) -> float:
    """`normal_between`, from the tails of its ends."""
    return 1 - of_low - of_high if low < 0 < high else abs(of_low - of_high)


@inlined
def normal_between(low: float, high: float) -> float:
    return between_tails(low, high, normal_tail(low), normal_tail(high))


@kernel
def draw_between(key: int, low: float, high: float) -> float:
    """By inversion, in the lower tail."""
    side = -1.0 if low + high > 0 else 1.0
    start = min(side * low, side * high)
    z = side * normal_quantile(normal_tail(start) + uniform(key) * normal_between(low, high))
    return min(max(z, low), high)
