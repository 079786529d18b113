"""Priors: their text, their draws and their log-density."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Struct
from demoscape.study.formulas.distributions import distribution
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


FAMILIES = {
    "uniform": (PriorFamily.UNIFORM, "lower, upper"),
    "normal": (PriorFamily.NORMAL, "mean, sd"),
    "halfnormal": (PriorFamily.HALFNORMAL, "sd"),
    "lognormal": (PriorFamily.LOGNORMAL, "mean of the log, sd of the log"),
    "logitnormal": (PriorFamily.LOGITNORMAL, "mean of the logit, sd of the logit"),
    "beta": (PriorFamily.BETA, "a, b"),
    "gamma": (PriorFamily.GAMMA, "shape, rate"),
    "exponential": (PriorFamily.EXPONENTIAL, "rate"),
    "student_t": (PriorFamily.STUDENT_T, "degrees of freedom, location, scale"),
    "cauchy": (PriorFamily.CAUCHY, "location, scale"),
    "laplace": (PriorFamily.LAPLACE, "location, scale"),
    "halfstudent_t": (PriorFamily.HALF_STUDENT_T, "degrees of freedom, scale"),
    "halfcauchy": (PriorFamily.HALF_CAUCHY, "scale"),
}
_OTHER_NAMES = {"t": "student_t", "halft": "halfstudent_t", "doubleexponential": "laplace"}


@dataclass(frozen=True)
class Prior:
    family: str
    a: float
    b: float = 0.0
    c: float = 0.0

    @property
    def arguments(self) -> list[float]:
        return [self.a, self.b, self.c][: FAMILIES[self.family][1].count(",") + 1]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:.6g}' for number in self.arguments)})"

    def cdf(self, value: Any) -> NDArray:
        return distribution(self.family, *self.arguments).cdf(np.asarray(value, float))

    def quantile(self, share: Any) -> NDArray:
        return distribution(self.family, *self.arguments).quantile(np.asarray(share, float))


def parse_prior(text: str, where: str) -> Prior:
    call = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text)
    if not call:
        raise refusal(where, f'"{text}" is not a prior', 'Write one such as "uniform(0, 1)".')
    spellings = {re.sub("[-_]", "", name): name for name in FAMILIES} | _OTHER_NAMES
    family = spellings.get(re.sub("[-_]", "", call[1].lower()), call[1].lower())
    if family not in FAMILIES:
        raise refusal(where, f"'{call[1]}' is not a known prior", suggestion(family, FAMILIES))
    wanted = FAMILIES[family][1]
    try:
        numbers = [float(part) for part in call[2].split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != wanted.count(",") + 1 or not all(abs(n) < 1e100 for n in numbers):
        raise refusal(where, f'"{text}" has the wrong arguments', f"Write {family}({wanted}).")
    if family == "uniform" and not numbers[0] < numbers[1]:
        raise refusal(where, f'"{text}" is empty', "Put the lower limit first.")
    named = zip(wanted.split(", "), numbers, strict=True)
    unsigned = [n for name, n in named if not name.startswith(("mean", "loc", "lower", "upper"))]
    if min(unsigned, default=1) <= 0:
        raise refusal(where, f'"{text}" needs positive numbers', f"Write {family}({wanted}).")
    return Prior(family, *numbers)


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
