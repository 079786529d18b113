"""Semi-automatic ABC (Fearnhead and Prangle 2012): from many summary statistics to one distance.

A regression on simulations turns the statistics into estimates of the parameters. Distances between
estimates are in units of the regression's errors, which approximate the posterior's spread. So a
distance measures how much the tolerance widens the posterior, and a direction about which the data
are uninformative adds nothing to it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_RIDGE = 1e-3
_RARE_ROWS = 100


@dataclass(frozen=True)
class Reduction:
    scale: NDArray[np.float64]  # [statistic]
    slopes: NDArray[np.float64]  # [statistic, target]
    whitening: NDArray[np.float64]  # [target, direction]

    def offsets(self, differences: NDArray[np.float64]) -> NDArray[np.float64]:
        """From statistics less the observed ones, to estimates less those of the data."""
        return _product(_squashed(differences, self.scale), self.slopes)

    def distances(self, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sqrt(np.mean(_product(offsets, self.whitening) ** 2, axis=1))


def _product(left: NDArray, right: NDArray) -> NDArray[np.float64]:
    return np.einsum("ns,sd->nd", left, right)  # not BLAS, whose sums depend on its threads


def _squashed(differences: NDArray, scale: NDArray) -> NDArray[np.float64]:
    """Linear near the data and logarithmic far off, so that outliers have little leverage."""
    return 3 * np.arcsinh(differences / (3 * scale))


def _robust_scale(values: NDArray[np.float64]) -> NDArray[np.float64]:
    deviations = abs(values - np.median(values, 0))
    # The median deviation of a statistic that is mostly zero is zero; its mean deviation is not.
    scale = np.maximum(1.4826 * np.median(deviations, 0), 0.5 * deviations.mean(0))
    return np.where(scale > 1e-12, scale, np.inf)


def _regress(differences: NDArray[np.float64], targets: NDArray[np.float64]) -> Reduction:
    scale = _robust_scale(differences)
    x = _squashed(differences, scale)
    x, y = x - x.mean(0), targets - targets.mean(0)
    ridge = _RIDGE * len(x) * np.eye(x.shape[1])
    slopes = np.linalg.solve(_product(x.T, x) + ridge, _product(x.T, y))
    errors = y - _product(x, slopes)
    floor = np.diag(1e-4 * y.var(0) + 1e-12)  # for a quantity that the statistics give exactly
    root = np.linalg.cholesky(_product(errors.T, errors) / len(x) + floor)
    return Reduction(scale, np.asarray(slopes, float), np.linalg.inv(root).T)


def fit_reduction(differences: NDArray[np.float64], targets: NDArray[np.float64]) -> Reduction:
    """Fitted again to the half of the simulations nearest the data, where it has to be right."""
    first = _regress(differences, targets)
    distances = first.distances(first.offsets(differences))
    order = np.argsort(distances, kind="stable")
    near, far = np.split(order, [len(order) // 2])
    # A statistic that is mostly zero may not vary there: bring in the nearest rows where it does.
    differs = differences[far] != differences[near[0]]
    needed = differs & (differs.cumsum(0) <= _RARE_ROWS) & (np.ptp(differences[near], axis=0) == 0)
    rows = np.concatenate([near, far[needed.any(1)]])
    return _regress(differences[rows], targets[rows])
