"""The independence sampler (Tierney 1994), with a Student's t proposal about the mode.

A Metropolis-Hastings step with such a proposal leaves the given density invariant. It mixes well
only if the importance weights, density over proposal, are even: `efficiency` measures that.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from demoscape.inference.algorithms.bfgs import Vector

# A small share of much wider proposals bounds the weights in a skewed tail (Hesterberg 1995).
_WIDE_SHARE, _WIDE_FREEDOM, _WIDE_SCALE = 0.12, 3.0, 1.6


@dataclass(frozen=True)
class StudentProposal:
    location: Vector
    root: NDArray[np.float64]  # of the scale matrix

    @cached_property
    def _inverse_root(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.inv(self.root), float)

    @cached_property
    def _parts(self) -> list[tuple[float, float, float]]:
        """The degrees of freedom, the scale and the log of the constant of each."""
        size, parts = len(self.location), []
        usual = 1 - _WIDE_SHARE, 8.0 + 2 * size, 1.0
        for share, freedom, scale in (usual, (_WIDE_SHARE, _WIDE_FREEDOM, _WIDE_SCALE)):
            constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
            constant += math.log(share) - size * math.log(scale * math.sqrt(freedom))
            parts.append((freedom, scale, constant))
        return parts

    def draw(self, rng: np.random.Generator) -> Vector:
        freedom, scale, _ = self._parts[rng.random() < _WIDE_SHARE]
        scale *= math.sqrt(freedom / rng.chisquare(freedom))
        return self.location + self.root @ rng.normal(0, scale, len(self.location))

    def log_density(self, position: Vector) -> float:
        """Up to a constant."""
        deviates = self._inverse_root @ (position - self.location)
        squared, size = float(deviates @ deviates), len(deviates)
        logs = [
            constant - (freedom + size) / 2 * math.log1p(squared / (freedom * scale**2))
            for freedom, scale, constant in self._parts
        ]
        return float(np.logaddexp(logs[0], logs[1]))

    def refitted(self, positions: NDArray, log_weights: Vector) -> "StudentProposal":
        """To the weighted moments of its own draws, as far as so many can be trusted."""
        size, weights = len(self.location), softmax(log_weights)
        deviates = (positions - self.location) @ self._inverse_root.T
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
    weights = softmax(log_weights)
    return float(1 / (weights @ weights) / len(weights))


def accepts(log_weight: float, present_log_weight: float, rng: np.random.Generator) -> bool:
    return -rng.exponential() < log_weight - present_log_weight
