"""A small neural network, for the part of a regression that is not linear."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LAYERS = (96, 96)
_BATCH = 256
_RATES = (2e-3, 5e-4, 1e-4)  # of learning; each is kept until the held-out error stops falling
_MOST_EPOCHS = 20  # at each rate
_PENALTY = 0.3


@dataclass(frozen=True)
class Network:
    perceptron: Any  # scikit-learn's
    mean: NDArray[np.float64]
    scale: NDArray[np.float64]
    output_scale: NDArray[np.float64]

    def scaled(self, inputs: NDArray[np.float64]) -> NDArray[np.float32]:
        return ((inputs - self.mean) / self.scale).astype(np.float32)

    def predict(self, inputs: NDArray[np.float64]) -> NDArray[np.float64]:
        outputs = self.perceptron.predict(self.scaled(inputs))
        return outputs.reshape(len(inputs), -1) * self.output_scale


def fit_network(inputs: NDArray, outputs: NDArray, seed: int) -> Network:
    from sklearn.exceptions import ConvergenceWarning  # it takes a second to load
    from sklearn.neural_network import MLPRegressor

    perceptron = MLPRegressor(
        hidden_layer_sizes=_LAYERS,
        alpha=_PENALTY,
        batch_size=_BATCH,
        max_iter=_MOST_EPOCHS,
        tol=1e-3,
        early_stopping=True,
        n_iter_no_change=1,
        warm_start=True,
        random_state=seed % 2**32,
    )
    scale, output_scale = (np.where(one.std(0) > 0, one.std(0), 1) for one in (inputs, outputs))
    network = Network(perceptron, inputs.mean(0), scale, output_scale)
    x, y = network.scaled(inputs), (outputs / output_scale).astype(np.float32).squeeze()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for rate in _RATES:
            perceptron.set_params(learning_rate_init=rate).fit(x, y)
    return network
