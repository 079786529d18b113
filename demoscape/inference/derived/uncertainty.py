"""Any function of a fit's coefficients, with its uncertainty.

A posterior gives it draw by draw. Maximum likelihood gives the value at the estimates, and a Wald
interval on the link scale by the delta method.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from demoscape.inference.marginal.wald import Z
from demoscape.model.posterior import NormalApproximation, Posterior
from demoscape.study.formulas.parameters import finite
from demoscape.study.formulas.rates import Link

COLUMNS = ["mean", "sd", "q025", "q500", "q975"]
OfCoefficients = Callable[[NDArray[np.float64]], NDArray]  # [draw, parameter] to [draw, quantity]
_STEP = 1e-3  # standard errors


@np.errstate(all="ignore")
def describe_draws(draws: NDArray) -> NDArray[np.float64]:
    """[quantity, column], from [draw, quantity]."""
    varies = (draws != draws[:1]).any(0)
    mean, sd = np.where(varies, draws.mean(0), draws[0]), np.where(varies, draws.std(0, ddof=1), 0)
    # Interpolating between two infinite draws would give NaN.
    method = "linear" if np.isfinite(draws).all() else "nearest"
    quantiles = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method=method)  # type: ignore
    return np.column_stack([mean, sd, *quantiles])


@np.errstate(all="ignore")
def _delta_method(normal: NormalApproximation, function: OfCoefficients, link: int) -> NDArray:
    steps = _STEP * normal.root.T
    moves = np.vstack([np.zeros(len(normal.estimates)), steps, -steps, normal.off_boundary.T])
    (value,), up, down, inward = np.split(
        function(finite(normal.estimates) + moves), 1 + len(steps) * np.arange(3)
    )
    sd = np.linalg.norm(up - down, axis=0) / (2 * _STEP)
    sd[~np.isclose(inward, value, rtol=1e-6, atol=0).all(0)] = np.nan
    reach = np.outer([-Z, Z], sd)
    if link == Link.LOG:
        ends = value * np.exp(reach / value)
    elif link == Link.LOGIT:
        ends = expit(logit(value) + reach / (value * (1 - value)))
    else:
        ends = value + reach
    low, high = np.where(sd == 0, value, ends)
    return np.column_stack([value, sd, low, value, high])


def estimate(
    posterior: Posterior, function: OfCoefficients, link: int, most_draws: int
) -> NDArray[np.float64]:
    """[quantity, column]. What rests on an estimate at a boundary has no error or interval."""
    if posterior.normal:
        return _delta_method(posterior.normal, function, link)
    return describe_draws(function(finite(posterior.some_coefficients(most_draws))))
