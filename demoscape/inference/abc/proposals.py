"""The work that ABC sends out: propose a batch of parameters, and simulate each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.batches import Batch, Bench
from demoscape.runtime.random import generator
from demoscape.study.parameters import Parameters


@dataclass(frozen=True)
class Perturbation:
    """A particle of the last generation, picked by weight, plus a normal step."""

    coefficients: NDArray[np.float64]
    weights: NDArray[np.float64]
    free: list[int]
    root: NDArray[np.float64]  # of the step's covariance

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        drawn = self.coefficients[rng.choice(len(self.weights), count, p=self.weights)]
        drawn[:, self.free] += np.einsum(
            "nk,dk->nd", rng.normal(size=(count, len(self.free))), self.root
        )
        return drawn


def simulate_batch(
    bench: Bench, proposal: Parameters | Perturbation, count: int, *names: object
) -> Batch:
    """`names` are the seed, the generation and the batch, so each particle has its own stream."""
    rng = generator(*names)
    return bench.simulate(proposal.draw(rng, count), rng.integers(2**63, size=count))
