"""Distributions as people write them, with their distribution functions and quantiles.

The usual families need only scipy.special, as scipy.stats takes as long to import as a small fit.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from demoscape.runtime.faults import refusal, suggestion


class Distribution(NamedTuple):
    cdf: Callable[[NDArray], NDArray]
    quantile: Callable[[NDArray], NDArray]


@np.errstate(divide="ignore")
def _log(value: NDArray) -> NDArray:
    return np.log(np.maximum(value, 0))


def _from_scipy_stats(name: str, *arguments: float) -> Distribution:
    from scipy import stats

    family: Any = getattr(stats, name)
    return Distribution(lambda x: family.cdf(x, *arguments), lambda p: family.ppf(p, *arguments))


def distribution(family: str, a: float, b: float = 0.0, c: float = 0.0) -> Distribution:
    """The arguments are those of the prior, in its order."""
    match family:
        case "uniform":
            return Distribution(
                lambda x: np.clip((x - a) / (b - a), 0, 1), lambda p: p * (b - a) + a
            )
        case "normal":
            return Distribution(
                lambda x: special.ndtr((x - a) / b), lambda p: special.ndtri(p) * b + a
            )
        case "lognormal":
            cdf, quantile = distribution("normal", a, b)
            return Distribution(lambda x: cdf(_log(x)), lambda p: np.exp(quantile(p)))
        case "logitnormal":
            cdf, quantile = distribution("normal", a, b)
            return Distribution(
                lambda x: cdf(special.logit(np.clip(x, 0, 1))), lambda p: special.expit(quantile(p))
            )
        case "halfnormal":
            return Distribution(
                lambda x: special.erf(np.maximum(x, 0) / a / np.sqrt(2)),
                lambda p: special.ndtri((1 + p) / 2) * a,
            )
        case "beta":
            return Distribution(
                lambda x: special.betainc(a, b, np.clip(x, 0, 1)),
                lambda p: special.betaincinv(a, b, p),
            )
        case "gamma":
            scale = 1 / b
            return Distribution(
                lambda x: special.gammainc(a, np.maximum(x, 0) / scale),
                lambda p: special.gammaincinv(a, p) * scale,
            )
        case "exponential":
            return _from_scipy_stats("expon", 0, 1 / a)
        case "student_t":
            return _from_scipy_stats("t", a, b, c)
        case "halfstudent_t":
            cdf, quantile = _from_scipy_stats("t", a, 0, b)
            return Distribution(
                lambda x: np.maximum(2 * cdf(x) - 1, 0), lambda p: quantile((1 + p) / 2)
            )
        case "halfcauchy":
            return _from_scipy_stats("halfcauchy", 0, a)
    return _from_scipy_stats(family, a, b)


FAMILIES = {  # and their arguments
    "uniform": "lower, upper",
    "normal": "mean, sd",
    "halfnormal": "sd",
    "lognormal": "mean of the log, sd of the log",
    "logitnormal": "mean of the logit, sd of the logit",
    "beta": "a, b",
    "gamma": "shape, rate",
    "exponential": "rate",
    "student_t": "degrees of freedom, location, scale",
    "cauchy": "location, scale",
    "laplace": "location, scale",
    "halfstudent_t": "degrees of freedom, scale",
    "halfcauchy": "scale",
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
        return [self.a, self.b, self.c][: FAMILIES[self.family].count(",") + 1]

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
    wanted = FAMILIES[family]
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
