"""Semi-automatic ABC (Fearnhead and Prangle 2012): from many statistics to a few summaries.

A regression on simulations turns the statistics into estimates of the parameters and of the counts.
A neural network is then fitted to its errors (Jiang and others 2017), and is used for those
estimates that it improves. Distances between estimates are in units of their errors, so a direction
about which the data are uninformative adds nothing to a distance.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.abc.network import Network, fit_network

_RIDGE = 1e-3
_RARE_ROWS = 100
_OUTERMOST = 1e-3  # the share of simulations on each side that the data are not taken to pass
_MOST_TARGETS = 60
_HELD_OUT = 10  # one simulation in this many judges the network
_LEAST_GAIN = 0.02  # in the share of an estimate's squared error that the network must explain


@dataclass(frozen=True)
class Reduction:
    centre: NDArray[np.float64]  # [statistic]: the data's, or the nearest that was simulated
    scale: NDArray[np.float64]
    slopes: NDArray[np.float64]  # [statistic, target]
    at_data: NDArray[np.float64]  # [target]
    network: Network | None = None
    # What the network's part is multiplied by, for each of the first targets.
    shrinkage: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))

    def _inputs(self, features: NDArray) -> NDArray[np.float64]:
        """Linear near the data and logarithmic far off, so that outliers have little leverage."""
        return 3 * np.arcsinh((features - self.centre) / (3 * self.scale))

    def estimates(self, features: NDArray[np.float64]) -> NDArray[np.float64]:
        inputs = self._inputs(features)
        linear = self.at_data + inputs @ self.slopes
        if self.network is None or not len(features):
            return linear
        learnt = linear[:, : len(self.shrinkage)]
        learnt += self.shrinkage * self.network.predict(np.hstack([inputs, learnt]))
        return linear

    def uses_network(self, target: int) -> bool:
        return target < len(self.shrinkage) and bool(self.shrinkage[target])

    def of_data(self) -> NDArray[np.float64]:
        return self.estimates(self.centre[None])[0]


def whitening(errors: NDArray[np.float64], targets: NDArray[np.float64]) -> NDArray[np.float64]:
    """The matrix that makes those errors independent, each of variance 1."""
    floor = np.diag(1e-4 * targets.var(0) + 1e-12)  # for what the statistics give exactly
    return np.linalg.inv(np.linalg.cholesky(errors.T @ errors / len(errors) + floor)).T


def _robust_scale(values: NDArray[np.float64]) -> NDArray[np.float64]:
    deviations = abs(values - np.median(values, 0))
    # The median deviation of a statistic that is mostly zero is zero; its mean deviation is not.
    scale = np.maximum(1.4826 * np.median(deviations, 0), 0.5 * deviations.mean(0))
    return np.where(scale > 1e-12, scale, np.inf)


def fit_linear(features: NDArray, observed: NDArray, targets: NDArray) -> Reduction:
    centre = observed.clip(*np.quantile(features, [_OUTERMOST, 1 - _OUTERMOST], axis=0))
    scaled = Reduction(centre, _robust_scale(features), np.zeros(0), np.zeros(0))
    inputs = scaled._inputs(features)
    mean = inputs.mean(0)
    inputs -= mean
    ridge = (_RIDGE * len(inputs) + 1) * np.eye(len(centre))
    slopes = np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ targets)
    return replace(scaled, slopes=slopes, at_data=targets.mean(0) - mean @ slopes)


def fit_locally(features: NDArray, observed: NDArray, targets: NDArray, matched: int) -> Reduction:
    """Linear, and fitted again to the half of the simulations nearest the data.

    The first `matched` targets make up the distance.
    """
    first = fit_linear(features, observed, targets[:, :matched])
    estimates = first.estimates(features)
    white = whitening(targets[:, :matched] - estimates, targets[:, :matched])
    order = np.argsort(np.sum(((estimates - first.at_data) @ white) ** 2, 1), kind="stable")
    near, far = np.split(order, [len(order) // 2])
    # A statistic that is mostly zero may not vary there: bring in the nearest rows where it does.
    differs = features[far] != features[near[0]]
    needed = differs & (differs.cumsum(0) <= _RARE_ROWS) & (np.ptp(features[near], axis=0) == 0)
    rows = np.concatenate([near, far[needed.any(1)]])
    return fit_linear(features[rows], observed, targets[rows])


def fit_with_network(
    features: NDArray, observed: NDArray, targets: NDArray, matched: int, seed: int
) -> Reduction:
    """The network learns the first `matched` targets, and so many more as it has room for."""
    linear = fit_linear(features, observed, targets)
    estimates = linear.estimates(features)
    learnt = max(matched, _MOST_TARGETS)
    inputs = np.hstack([linear._inputs(features), estimates[:, :learnt]])
    errors = (targets - estimates)[:, :learnt]
    held = len(inputs) // _HELD_OUT
    network = fit_network(inputs[held:], errors[held:], seed)
    predicted, errors = network.predict(inputs[:held]), errors[:held]
    shrinkage = np.sum(predicted * errors, 0) / (np.sum(predicted**2, 0) + 1e-300)
    shrinkage = shrinkage.clip(0, 1.5)
    left = np.sum((errors - shrinkage * predicted) ** 2, 0)
    shrinkage *= left < (1 - _LEAST_GAIN) * np.sum(errors**2, 0)
    return replace(linear, network=network, shrinkage=shrinkage) if shrinkage.any() else linear
