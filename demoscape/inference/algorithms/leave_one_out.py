"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO).

See Vehtari, Gelman and Gabry (2017). The smoothing is that of arviz-stats.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

UNRELIABLE = 0.7  # the Pareto k above which a score cannot be trusted
_FEWEST_DRAWS = 25  # that leave five in the tail


def _one_point(logs: NDArray[np.float64]) -> tuple[float, float]:
    from arviz_stats.base import array_stats  # which takes a second to load

    # A likelihood of +inf has an importance ratio of 0, and adds only to the number of draws.
    finite, usable = logs[np.isfinite(logs)], np.sum(logs > -np.inf)
    if not len(finite):
        return (np.inf if usable else -np.inf), np.inf
    weights, pareto_k = -finite - logsumexp(-finite), np.inf
    if np.ptp(np.sort(finite)[:5]) < 1e-12:  # the largest ratios are equal, so there is no tail
        pareto_k = 0.0
    elif len(finite) >= _FEWEST_DRAWS:
        weights, pareto_k = array_stats.psislw(finite)
    return float(logsumexp(weights + finite) + np.log(usable / len(finite))), float(pareto_k)


def leave_one_out(log_likelihood: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From [draw, point]: each point's log predictive density given the others, and its Pareto k.

    A draw at which a point's log-likelihood is NaN or -inf is left out for that point.
    """
    found = np.reshape([_one_point(logs) for logs in log_likelihood.T], (-1, 2))
    return found[:, 0], found[:, 1]
