"""Stacking of predictive distributions (Yao, Vehtari, Simpson and Gelman 2018)."""

import numpy as np
from numpy.typing import NDArray

_MOST_STEPS, _SETTLED = 100_000, 1e-6


def stacking_weights(scores: NDArray) -> NDArray[np.float64]:
    """From [model, point] leave-one-out log densities: the mixture that predicts best.

    These are the steps of the EM algorithm. The greatest slope bounds what more steps could gain.
    """
    scores = scores[:, np.isfinite(scores.max(0))]
    densities, weights = np.exp(scores - scores.max(0)), np.full(len(scores), 1 / len(scores))
    for _ in range(_MOST_STEPS if densities.size else 0):
        slopes = (densities / (weights @ densities)).mean(1)
        weights *= slopes
        if slopes.max() - 1 < _SETTLED:
            break
    return weights
