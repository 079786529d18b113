"""From many summary statistics to one distance (after Fearnhead & Prangle 2012).

A regression on simulations turns the statistics into estimates of the parameters. The distance
between two sets of estimates is measured in units of the regression's errors, which stand in for
the posterior's spread. So a distance says how much the tolerance blurs the posterior, and a
direction about which the data say nothing adds nothing to it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_RIDGE = 1e-3


@dataclass(frozen=True)
class Reduction:
    scale: NDArray[np.float64]  # [statistic]
    weights: NDArray[np.float64]  # [statistic, direction]

    def distances(self, differences: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of statistics less the observed ones."""
        # einsum and not BLAS, whose sums depend on its threads and on the batch's size.
        estimates = np.einsum("ns,sd->nd", _squashed(differences, self.scale), self.weights)
        return np.sqrt(np.mean(estimates**2, axis=1))


def _squashed(differences: NDArray, scale: NDArray) -> NDArray[np.float64]:
    """Linear near the data and logarithmic far off, so that wild simulations carry little."""
    return 3 * np.arcsinh(differences / (3 * scale))


def _robust_scale(values: NDArray[np.float64]) -> NDArray[np.float64]:
    deviations = abs(values - np.median(values, 0))
    # The median deviation of a statistic that is mostly zero is zero; its mean deviation is not.
    scale = np.maximum(1.4826 * np.median(deviations, 0), 0.5 * deviations.mean(0))
    return np.where(scale > 1e-12, scale, np.inf)


def fit_reduction(differences: NDArray[np.float64], targets: NDArray[np.float64]) -> Reduction:
    scale = _robust_scale(differences)
    x, y = _squashed(differences, scale), targets[:, targets.std(0) > 0]
    x, y = x - x.mean(0), (y - y.mean(0)) / y.std(0)
    slopes = np.linalg.solve(x.T @ x + _RIDGE * len(x) * np.eye(x.shape[1]), x.T @ y)
    errors = y - x @ slopes
    # The floor is for a quantity that the statistics give exactly.
    root = np.linalg.cholesky(errors.T @ errors / len(x) + 1e-4 * np.eye(y.shape[1]))
    return Reduction(scale, np.linalg.solve(root, slopes.T).T)
