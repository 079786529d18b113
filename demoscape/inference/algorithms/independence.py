"""The independence sampler (Tierney 1994), with a Student's t proposal about the mode.

A Metropolis-Hastings step with such a proposal leaves the given density invariant. It mixes well
only if the importance weights, density over proposal, are even: `efficiency` measures that.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Vector

_WIDE_FREEDOM, _WIDE_SCALE = 3.0, 1.6


def _shares(log_weights: Vector) -> Vector:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class StudentProposal:
    """Its methods take positions as rows."""

    # A small share of much wider proposals bounds the weights in a skewed tail (Hesterberg 1995).
    WIDE_SHARE = 0.12

    location: Vector
    root: NDArray[np.float64]  # of the scale matrix

    @cached_property
    def _inverse_root(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.inv(self.root), float)

    @cached_property
    def _parts(self) -> list[tuple[float, float, float]]:
        """The degrees of freedom, the scale and the log of the constant of each."""
        size, parts = len(self.location), []
        usual = 1 - self.WIDE_SHARE, 8.0 + 2 * size, 1.0
        for share, freedom, scale in (usual, (self.WIDE_SHARE, _WIDE_FREEDOM, _WIDE_SCALE)):
            constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
            constant += math.log(share) - size * math.log(scale * math.sqrt(freedom))
            parts.append((freedom, scale, constant))
        return parts

    def draws(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        freedom, scale, _ = np.array(self._parts)[1 * (rng.random(count) < self.WIDE_SHARE)].T
        scale = scale * np.sqrt(freedom / rng.chisquare(freedom))
        deviates = rng.normal(size=(count, len(self.location))) * scale[:, None]
        return self.location + np.einsum("nd,pd->np", deviates, self.root)

    def deviates(self, positions: NDArray) -> NDArray[np.float64]:
        return np.asarray(np.einsum("np,dp->nd", positions - self.location, self._inverse_root))

    def log_parts(self, positions: NDArray) -> list[Vector]:
        """The usual part's term of the density and the wide part's, up to one constant."""
        squared, size = (self.deviates(positions) ** 2).sum(1), len(self.location)
        return [
            constant - (freedom + size) / 2 * np.log1p(squared / (freedom * scale**2))
            for freedom, scale, constant in self._parts
        ]

    def log_density(self, positions: NDArray) -> Vector:
        """Up to a constant."""
        usual, wide = self.log_parts(positions)
        return np.asarray(np.logaddexp(usual, wide))

    def refitted(self, positions: NDArray, log_weights: Vector) -> "StudentProposal":
        """To the weighted moments of its own draws, as far as so many can be trusted."""
        size, weights = len(self.location), _shares(log_weights)
        deviates = self.deviates(positions)
        effective = 1 / (weights @ weights)
        mean = weights @ deviates * effective / (effective + size)
        trust = effective / (effective + 3 * size + 5)
        scatter = (deviates - mean).T * weights @ (deviates - mean)
        change = np.linalg.cholesky(trust * 1.1 * scatter + (1 - trust) * np.eye(size))
        return StudentProposal(self.location + self.root @ mean, self.root @ change)


def efficiency(log_weights: Vector) -> float:
    """The effective share of the proposals, from 0 to 1 (Kong 1992)."""
    if not log_weights.max() > -math.inf:
        return 0.0
    weights = _shares(log_weights)
    return float(1 / (weights @ weights) / len(weights))


def accepts(log_weight: float, present_log_weight: float, rng: np.random.Generator) -> bool:
    return -rng.exponential() < log_weight - present_log_weight
