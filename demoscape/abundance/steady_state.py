"""Initial values for a fit: rates whose equilibrium is about the abundance that was seen."""

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance import dynamics as d
from demoscape.abundance.dynamics import Mixture, SiteDynamics


def steady_rates(
    dynamics: int, start: int, level: NDArray, persistence: float
) -> dict[int, NDArray]:
    """By rate and species. `persistence` is the share of a period's N that the one before gives."""
    turnover, each = 1 - persistence, np.ones(len(level))
    if dynamics == SiteDynamics.OCCUPANCY:
        share = level.clip(0.05, 0.95)
        return {
            d.INITIAL: share,
            d.COLONISATION: turnover * share,
            d.EXTINCTION: turnover * (1 - share),
        }
    dependent = dynamics in (SiteDynamics.RICKER, SiteDynamics.GOMPERTZ)
    return {
        d.INITIAL: level,
        d.SPREAD: each * (1.0 if start == Mixture.NEGATIVE_BINOMIAL else 0.3),
        d.SURVIVAL: each * persistence,
        d.RECRUITMENT: turnover
        * (each * 0.8 if dynamics == SiteDynamics.AUTOREGRESSIVE else level),
        d.GROWTH: each * (turnover if dependent else 1.0),
        d.CAPACITY: 1.5 * level + 1,
        d.IMMIGRATION: 0.1 * turnover * level,
        d.FAILURE: each * 0.2,
    }
