"""The joint log-density of the priors."""

import math
import re

from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Struct
from demoscape.study.distributions import Prior
from demoscape.study.formulas.rates import Link, inverse_link


class PriorFamily(Choice):
    UNIFORM = 0
    NORMAL = 1
    HALFNORMAL = 2
    LOGNORMAL = 3
    LOGITNORMAL = 4
    BETA = 5
    GAMMA = 6
    EXPONENTIAL = 7
    EFFECT = 8
    FIXED = 9
    STUDENT_T = 10
    CAUCHY = 11
    LAPLACE = 12
    HALF_STUDENT_T = 13
    HALF_CAUCHY = 14


def family_of(prior: Prior) -> PriorFamily:
    return PriorFamily[re.sub("^half(?=student|cauchy)", "half_", prior.family).upper()]


class Priors(Struct):
    """The joint prior of the coefficients, which are the parameters on their link scales."""

    family: Ints
    arguments: Floats2
    link: Ints
    spread_at: Ints  # of a random effect: where the log of its standard deviation stands
    # A default prior on an intercept speaks of the rate at the covariates' means: to the
    # coefficient at `centred`, add `centre` times the coefficient itself.
    centred: Ints
    centre: Floats
    shifted: Floats  # scratch


@inlined
def _log_student_t(freedom: float, z: float) -> float:
    return -0.5 * (freedom + 1) * math.log1p(z * z / freedom)


@kernel
def _log_kernel(family: int, arguments: Floats, value: float) -> float:
    a, b = arguments[0], arguments[1]
    if family == PriorFamily.UNIFORM:
        return 0.0 if a <= value <= b else -math.inf
    if family == PriorFamily.NORMAL:
        return -0.5 * ((value - a) / b) ** 2
    if family == PriorFamily.STUDENT_T:
        return _log_student_t(a, (value - b) / arguments[2])
    if family == PriorFamily.CAUCHY:
        return _log_student_t(1.0, (value - a) / b)
    if family == PriorFamily.LAPLACE:
        return -abs(value - a) / b
    if value <= 0 or (
        value >= 1 and (family == PriorFamily.BETA or family == PriorFamily.LOGITNORMAL)
    ):
        return -math.inf
    if family == PriorFamily.HALFNORMAL:
        return -0.5 * (value / a) ** 2
    if family == PriorFamily.HALF_STUDENT_T:
        return _log_student_t(a, value / b)
    if family == PriorFamily.HALF_CAUCHY:
        return _log_student_t(1.0, value / a)
    if family == PriorFamily.EXPONENTIAL:
        return -a * value
    log = math.log(value)
    if family == PriorFamily.LOGNORMAL:
        return -0.5 * ((log - a) / b) ** 2 - log
    if family == PriorFamily.GAMMA:
        return (a - 1) * log - b * value
    rest = math.log1p(-value)
    if family == PriorFamily.BETA:
        return (a - 1) * log + (b - 1) * rest
    return -0.5 * ((log - rest - a) / b) ** 2 - log - rest


@kernel
def log_prior(priors: Priors, coefficients: Floats) -> float:
    """Up to a constant."""
    shifted, total = priors.shifted, 0.0
    for at in range(len(shifted)):
        shifted[at] = coefficients[at]
    for at in range(len(shifted)):
        if priors.centred[at] >= 0:
            shifted[priors.centred[at]] += priors.centre[at] * coefficients[at]
    for at in range(len(shifted)):
        family, link, linear = priors.family[at], priors.link[at], shifted[at]
        if family == PriorFamily.EFFECT:
            log_sd = coefficients[priors.spread_at[at]]
            total -= 0.5 * (linear / math.exp(log_sd)) ** 2 + log_sd
        elif family != PriorFamily.FIXED:
            value = inverse_link(link, linear)
            total += _log_kernel(family, priors.arguments[at], value)
            if link == Link.LOG:
                total += linear
            elif link == Link.LOGIT:
                total += math.log(value * (1 - value))
    return -math.inf if math.isnan(total) else total
