"""ABC's unit of work: propose a batch of parameters, and simulate each.

Particles are held as normal *scores*, the standard normal quantiles under their priors. On that
scale every prior is the same, and has no boundary to propose across.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from demoscape.model.simulator import Batch, Simulator
from demoscape.runtime.random import generator
from demoscape.study.formulas.parameters import Parameters


@dataclass(frozen=True)
class Proposal:
    """A normal mixture: one of the centres, picked by weight, plus a normal step."""

    centres: NDArray[np.float64]
    weights: NDArray[np.float64]
    root: NDArray[np.float64]  # square root of the step's covariance

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        centres = self.centres[rng.choice(len(self.weights), count, p=self.weights)]
        return centres + np.einsum("nk,dk->nd", rng.normal(size=centres.shape), self.root)


def the_prior(size: int) -> Proposal:
    return Proposal(np.zeros((1, size)), np.ones(1), np.eye(size))


def coefficients_at(parameters: Parameters, scores: NDArray[np.float64]) -> NDArray[np.float64]:
    shares = np.full((len(scores), len(parameters)), 0.5)
    shares[:, parameters.free] = ndtr(scores).clip(1e-15, 1 - 1e-15)
    return parameters.at_quantiles(shares)


def simulate_batch(
    simulator: Simulator,
    parameters: Parameters,
    proposal: Proposal,
    count: int,
    *names: object,
) -> tuple[NDArray[np.float64], Batch]:
    """`names` are the seed, the generation and the batch, so each particle has its own stream."""
    rng = generator(*names)
    scores = proposal.draw(rng, count)
    return scores, simulator.simulate(
        coefficients_at(parameters, scores), rng.integers(2**63, size=count)
    )
