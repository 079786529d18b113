"""Rates that would give about the abundance that was seen, for a fit to start from."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.sites import dynamics as d


def steady_rates(dynamics: int, start: int, level: NDArray, loyalty: float) -> dict[int, NDArray]:
    """By rate and species. `loyalty` is how much of one period's N is owed to the last one's."""
    turnover, each = 1 - loyalty, np.ones(len(level))
    dependent = dynamics in (d.RICKER, d.GOMPERTZ)
    return {
        d.INITIAL: level,
        d.SPREAD: each * (1.0 if start == d.NEGATIVE_BINOMIAL else 0.3),
        d.SURVIVAL: each * loyalty,
        d.RECRUITMENT: turnover * (each * 0.8 if dynamics == d.AUTOREGRESSIVE else level),
        d.GROWTH: each * (turnover if dependent else 1.0),
        d.CAPACITY: 1.5 * level + 1,
        d.IMMIGRATION: 0.1 * turnover * level,
        d.FAILURE: each * 0.2,
    }
