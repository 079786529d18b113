"""Rejection, and then regression adjustment of the particles that are kept.

Each particle is moved to where it would be if its summaries were the data's (Beaumont, Zhang and
Balding 2002), with its error rescaled to the spread expected there (Blum and François 2010).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.abc.reduction import whitening

_RIDGE = 1e-3
_MOST_RESCALING = 3.0


@dataclass(frozen=True)
class Accepted:
    rows: NDArray[np.int64]  # nearest first
    distances: NDArray[np.float64]
    adjusted: NDArray[np.float64]  # [row, target]


def _fitted(offsets: NDArray, values: NDArray, ridge: float) -> tuple[NDArray, NDArray]:
    """A linear regression's values at each row, and at an offset of 0."""
    mean = offsets.mean(0)
    x = offsets - mean
    penalty = ridge * (np.mean(x**2) * len(x) + 1) * np.eye(len(mean))
    slopes = np.linalg.solve(x.T @ x + penalty, x.T @ values)
    return values.mean(0) + x @ slopes, values.mean(0) - mean @ slopes


@dataclass(frozen=True)
class Candidates:
    """Simulations that the summaries were not learnt from."""

    targets: NDArray[np.float64]  # [simulation, target]: the scores first
    estimates: NDArray[np.float64]  # likewise
    matched: int  # so many of the first targets make up the distance

    @cached_property
    def _whitening(self) -> NDArray[np.float64]:
        targets = self.targets[:, : self.matched]
        return whitening(targets - self.estimates[:, : self.matched], targets)

    @cached_property
    def _summaries(self) -> NDArray[np.float64]:
        return self.estimates[:, : self.matched] @ self._whitening

    def accept(self, at: NDArray[np.float64], count: int, without: int = -1) -> Accepted:
        """The nearest to data that have the estimates `at`, adjusted in those targets."""
        offsets = self._summaries - at[: self.matched] @ self._whitening
        distances = np.sqrt(np.mean(offsets**2, 1))
        rows = np.argsort(distances, kind="stable")[: count + 1]
        rows = rows[rows != without][:count]
        offsets = offsets[rows]
        errors = self.targets[rows, : len(at)] - self.estimates[rows, : len(at)]
        expected, expected_at_data = _fitted(offsets, errors, _RIDGE)
        errors -= expected
        # The mean absolute error, as a log-linear function, to first order in its slopes.
        sizes = abs(errors) / (abs(errors).mean(0) + 1e-300)
        log_sizes, log_size_at_data = _fitted(offsets, sizes, 0.05)
        limit = np.log(_MOST_RESCALING)
        errors *= np.exp((log_size_at_data - log_sizes).clip(-limit, limit))
        # The regression has taken up as many degrees of freedom as it has terms.
        errors *= np.sqrt(len(rows) / max(len(rows) - self.matched - 1, 1))
        return Accepted(rows, distances[rows], at + expected_at_data + errors)
