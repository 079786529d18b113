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

# Two defensive parts bound the weights in skewed tails (Hesterberg 1995). One is wider in every
# direction. The other is normal, but for a long tail in one coordinate, which it picks at random.
DEFENSIVE_SHARE = 0.16
_WIDE_SHARE, _WIDE_FREEDOM, _WIDE_SCALE = 0.06, 3.0, 1.6
_LONG_FREEDOM, _LONG_SCALE = 2.0, 3.0


def _log_student(squared: NDArray, size: int, freedom: float, scale: float) -> NDArray[np.float64]:
    constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
    constant -= size * math.log(scale * math.sqrt(math.pi * freedom))
    return constant - (freedom + size) / 2 * np.log1p(squared / (freedom * scale**2))


def _shares(log_weights: Vector) -> Vector:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class StudentProposal:
    """Its methods take positions as rows."""

    location: Vector
    root: NDArray[np.float64]  # of the scale matrix

    @cached_property
    def _inverse_root(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.inv(self.root), float)

    @cached_property
    def directions(self) -> NDArray[np.float64]:
        """For each coordinate, the deviates of length 1 that change it most."""
        return np.asarray(self.root / np.linalg.norm(self.root, axis=1, keepdims=True))

    @property
    def _freedom(self) -> float:
        return 8.0 + 2 * len(self.location)

    def draws(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        part, normal = rng.random(count), rng.normal(size=(count, len(self.location)))
        is_wide = part < _WIDE_SHARE
        freedom = np.where(is_wide, _WIDE_FREEDOM, self._freedom)
        scale = np.where(is_wide, _WIDE_SCALE, 1.0) * np.sqrt(freedom / rng.chisquare(freedom))
        deviates = normal * scale[:, None]
        if len(long := np.flatnonzero(~is_wide & (part < DEFENSIVE_SHARE))) and normal.size:
            along = self.directions[rng.integers(len(self.location), size=len(long))]
            change = _LONG_SCALE * rng.standard_t(_LONG_FREEDOM, len(long)) - (
                normal[long] * along
            ).sum(1)
            deviates[long] = normal[long] + change[:, None] * along
        return self.location + np.einsum("nd,pd->np", deviates, self.root)

    def deviates(self, positions: NDArray) -> NDArray[np.float64]:
        return np.asarray(np.einsum("np,dp->nd", positions - self.location, self._inverse_root))

    def log_parts(self, positions: NDArray) -> tuple[Vector, Vector]:
        """The usual part's term of the deviates' density, and the defensive parts'."""
        deviates, size = self.deviates(positions), len(self.location)
        squared = (deviates**2).sum(1)
        along = np.einsum("nd,pd->np", deviates, self.directions) ** 2
        long = np.logaddexp.reduce(
            _log_student(along, 1, _LONG_FREEDOM, _LONG_SCALE) + along / 2, 1
        )
        long += math.log((DEFENSIVE_SHARE - _WIDE_SHARE) / max(size, 1)) - squared / 2
        long -= (size - 1) / 2 * math.log(2 * math.pi)
        wide = math.log(_WIDE_SHARE) + _log_student(squared, size, _WIDE_FREEDOM, _WIDE_SCALE)
        usual = math.log(1 - DEFENSIVE_SHARE) + _log_student(squared, size, self._freedom, 1.0)
        return usual, np.logaddexp(wide, long)

    def log_density(self, positions: NDArray) -> Vector:
        """Up to a constant."""
        usual, defensive = self.log_parts(positions)
        return np.asarray(np.logaddexp(usual, defensive))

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
