"""ABC's checks of itself, on its own simulations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.abc.adjustment import Accepted, Candidates
from demoscape.model.posterior import evenly
from demoscape.observation.summaries.statistics import Summaries

LEVEL = 0.95
_TRIALS = 400


def coverage(candidates: Candidates, accepted: Accepted, names: list[str]) -> dict[str, Any]:
    """How often each parameter's interval holds its true value, when a simulation near the data
    takes the data's place (Prangle and others 2014).

    Such a simulation's parameters were drawn from the proposal, so the weights play no part.
    """
    trials, size, covered = evenly(accepted.rows.tolist(), _TRIALS), len(names), []
    for row in trials:
        at = candidates.estimates[row, : candidates.matched]
        particles = candidates.accept(at, len(accepted.rows), without=row).adjusted[:, :size]
        below = np.sum(particles < candidates.targets[row, :size], 0)
        covered.append(abs((below + 0.5) / (len(particles) + 1) - 0.5) <= LEVEL / 2)
    shares = np.mean(covered, 0).tolist()
    return {"trials": len(trials), "coverage": dict(zip(names, shares, strict=True))}


class Ranges:
    """The least and the greatest value of each statistic, over a generation's simulations."""

    def __init__(self, summaries: Summaries) -> None:
        self.summaries = summaries
        self.low, self.high = np.full((2, len(summaries.statistics)), np.nan)

    def add(self, sums: NDArray[np.float64]) -> None:
        values = self.summaries.values(sums)
        self.low = np.fmin(self.low, np.fmin.reduce(values, 0, initial=np.nan))
        self.high = np.fmax(self.high, np.fmax.reduce(values, 0, initial=np.nan))

    def outside(self) -> list[dict[str, Any]]:
        """The statistics in which the data lie beyond every simulation."""
        observed = self.summaries.values(self.summaries.observed_sums)
        rounding = 1e-9 * (1 + abs(observed))
        beyond = (observed < self.low - rounding) | (observed > self.high + rounding)
        return [
            {
                "statistic": self.summaries.statistics[n].label,
                "observed": float(observed[n]),
                "least": float(self.low[n]),
                "most": float(self.high[n]),
            }
            for n in np.flatnonzero(beyond)
        ]
