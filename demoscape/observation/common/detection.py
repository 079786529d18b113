"""Detection functions of distance. Each takes a number or a SIMD vector, in draw and density."""

import math

from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import SimdVector


class DetectionFunction(Choice):
    HALFNORMAL = 0
    EXPONENTIAL = 1
    HAZARD_RATE = 2


# The hazard half-normal and hazard exponential differ only in that their baseline is a hazard.
FUNCTIONS = {
    "halfnormal": DetectionFunction.HALFNORMAL,
    "hazard-halfnormal": DetectionFunction.HALFNORMAL,
    "exponential": DetectionFunction.EXPONENTIAL,
    "hazard-exponential": DetectionFunction.EXPONENTIAL,
    "hazard-rate": DetectionFunction.HAZARD_RATE,
}
NEGLIGIBLE = 1e-6  # of an animal's log-likelihood, for all the detectors skipped together
FOR_A_COUNT = 1e3  # a count may rest on small odds alone, so its cut-off is this much lower
NEARLY_CERTAIN = 1 - 1e-12
SMALL = 1e-4  # below which a ratio that tends to 1 is taken from its series


@inlined
def log_closeness(function: int, squared: float, shape: float) -> float:
    """The log of detection relative to its baseline, where `squared` is (distance / sigma)²."""
    if function == DetectionFunction.HALFNORMAL:
        return -0.5 * squared
    if function == DetectionFunction.EXPONENTIAL:
        return -math.sqrt(squared)
    return math.log(-math.expm1(-math.exp(-0.5 * shape * math.log(squared))))


@inlined
def closeness_slopes(function: int, squared: float, shape: float) -> tuple[float, float]:
    """Of `log_closeness` at a single number, with respect to the logs of sigma and of shape."""
    if function == DetectionFunction.HALFNORMAL:
        return squared, 0.0
    if function == DetectionFunction.EXPONENTIAL:
        return math.sqrt(squared), 0.0
    log_hazard = min(max(-0.5 * shape * math.log(squared), -700.0), 30.0)
    hazard = math.exp(log_hazard)
    slope = hazard / math.expm1(hazard)
    return slope * shape, slope * log_hazard


@inlined
def hazard_of(is_probability: int, detection: float) -> float:
    """For one unit of effort. Effort multiplies a hazard, which turns p into 1 - (1 - p)^effort."""
    return -math.log1p(-min(detection, NEARLY_CERTAIN)) if is_probability else detection


@inlined
def caught_per_hazard(hazard: SimdVector) -> SimdVector:
    """(1 - exp(-hazard)) / hazard."""
    least = max(hazard, SMALL)
    return -math.expm1(-least) / least + (least - hazard) / 2


@inlined
def log_caught_slope(hazard: SimdVector) -> SimdVector:
    """Of the log of `caught_per_hazard`."""
    least = max(hazard, SMALL)
    return (math.exp(-least) / caught_per_hazard(least) - 1) / least


@inlined
def one_hazard(is_probability: int, detection: float) -> float:
    """`hazard_of` for a single number, to 1e-12. The library's log1p takes thrice its log."""
    if not is_probability:
        return detection
    if detection < 1e-4:
        return detection * (1 + detection * (1 / 2 + detection * (1 / 3)))
    return -math.log(1 - min(detection, NEARLY_CERTAIN))


@kernel
def reach_of(function: int, sigma: float, shape: float, exposure: float) -> float:
    """The distance past which detectors whose efforts times baselines sum to `exposure` vanish."""
    ratio = max(exposure / NEGLIGIBLE, 1e3) * 1.001  # the margin covers -log(1 - p) > p
    if function == DetectionFunction.HALFNORMAL:
        return sigma * math.sqrt(2 * math.log(ratio))
    if function == DetectionFunction.EXPONENTIAL:
        return sigma * math.log(ratio)
    return sigma * min(ratio ** (1 / shape), 1e15)
