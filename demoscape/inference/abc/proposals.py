"""ABC's unit of work: propose a batch of parameters, and simulate each.

Particles are held as normal *scores*, the standard normal quantiles under their priors. On that
scale every prior is the same, and has no boundary to propose or to adjust across.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import ndtr

from demoscape.model.simulator import Batch, Simulator
from demoscape.runtime.random import generator
from demoscape.study.formulas.parameters import Parameters

_LONGEST_STEP = 1.5  # of its mean, in its own standard deviations for each parameter


@dataclass(frozen=True)
class Proposal:
    """A normal distribution of scores."""

    mean: NDArray[np.float64]
    root: NDArray[np.float64]  # lower triangular, of its covariance

    @classmethod
    def from_array(cls, rows: NDArray[np.float64]) -> Self:
        return cls(rows[0], rows[1:])

    def as_array(self) -> NDArray[np.float64]:
        return np.vstack([self.mean, self.root])

    def halfway_to(self, other: Self) -> Self:
        return self.from_array((self.as_array() + other.as_array()) / 2)

    def tempered(self, temperature: float) -> Self:
        """With the likelihood's information divided by that. What the data leave open is as it
        was, and what they decide has that many times the variance."""
        variances, axes = np.linalg.eigh(self.root @ self.root.T)
        information = (1 / variances - 1).clip(min=0) / temperature
        return type(self)(self.mean, np.linalg.cholesky((axes / (1 + information)) @ axes.T))

    @property
    def deviations(self) -> NDArray[np.float64]:
        return np.sqrt(np.sum(self.root**2, 1))

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        steps = rng.normal(size=(count, len(self.mean)))
        return self.mean + np.einsum(
            "nk,dk->nd", steps, self.root
        )  # BLAS's sums depend on its threads

    def standardised(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        return linalg.solve_triangular(self.root, (scores - self.mean).T, lower=True).T

    def log_weights(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the prior's density over this one's."""
        squares = np.sum(self.standardised(scores) ** 2 - scores**2, 1)
        return squares / 2 + np.sum(np.log(np.diag(self.root)))


def the_prior(size: int) -> Proposal:
    return Proposal(np.zeros(size), np.eye(size))


def normal_posterior(old: Proposal, particles: NDArray[np.float64]) -> Proposal:
    """The posterior, from unweighted particles that follow `old` times the likelihood.

    Dividing one normal density by another takes `old` out (Papamakarios and Murray 2016), so no
    weight is needed, however far the posterior lies from it.
    """
    size, mean = len(old.mean), particles.mean(0)
    precision = np.linalg.inv(np.atleast_2d(np.cov(particles.T)) + 1e-10 * np.eye(size))
    before = np.linalg.inv(old.root @ old.root.T)
    information, axes = np.linalg.eigh(precision - before)
    information = information.clip(min=0)
    # One step of Newton's method. The particles' mean is where old times likelihood is level.
    slope = before @ (mean - old.mean) - mean
    target = mean + axes @ (axes.T @ slope / (1 + information))
    step = old.standardised(target[None])[0]
    step *= min(1, _LONGEST_STEP * np.sqrt(size) / max(np.linalg.norm(step), 1e-9))
    # The regression's own estimate is trusted, however far; only the step beyond it is limited.
    limited = old.mean + old.root @ step
    reach = np.linalg.norm(old.standardised(np.array([mean, limited])), axis=1)
    covariance = (axes / (1 + information)) @ axes.T
    return Proposal(limited if reach[1] >= reach[0] else mean, np.linalg.cholesky(covariance))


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
