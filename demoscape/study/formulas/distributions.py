"""The priors' distribution functions and their inverses.

The usual families need only scipy.special, as scipy.stats takes as long to import as a small fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special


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
