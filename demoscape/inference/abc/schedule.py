"""How large each generation is, and when there have been enough.

Small pilot generations move the proposal toward the posterior. Once it stays put, a large one
learns better summaries and gives the posterior. That is repeated if its result calls for it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from demoscape.inference.abc.proposals import Proposal

Log = list[dict[str, Any]]

PILOT, FINAL = "pilot", "final"
ACCEPTANCE = {PILOT: 0.5, FINAL: 0.2}
_MOST_PILOTS, _MOST_FINALS = 25, 3
_TRAINING_EACH = 20  # simulations for each statistic in the regression
_MOST_TRAINING = 80_000


@dataclass(frozen=True)
class Size:
    stage: str
    training: int  # simulations that the summaries are learnt from
    particles: int

    @property
    def candidates(self) -> int:
        """Further simulations, of which the particles are the nearest."""
        return math.ceil(self.particles / ACCEPTANCE[self.stage])

    @property
    def simulations(self) -> int:
        return self.training + self.candidates


def _finals(log: Log, ess: float) -> Log:
    """A fit that is resumed for a higher `ess` needs another."""
    return [row for row in log if row.get("stage") == FINAL and row["ess_wanted"] >= ess]


def next_size(log: Log, ess: float, parameters: int, statistics: int) -> Size:
    log = [row for row in log if "stage" in row]  # those of older releases were other steps
    training = max(_TRAINING_EACH * statistics, 600)
    has_settled = len(log) >= _MOST_PILOTS or any(not row["moving"] for row in log)
    if not has_settled:
        return Size(PILOT, training, max(200, 30 * parameters))
    # The weights grow less even with the number of parameters.
    particles = max(math.ceil(ess * min(max(2.5, parameters**2 / 50), 10)), 50, 10 * parameters)
    particles *= 2 ** sum(row["uneven"] for row in _finals(log, ess))
    return Size(FINAL, max(training, min(round(8 * ess * parameters), _MOST_TRAINING)), particles)


def has_moved(old: Proposal, new: Proposal, stage: str, log: Log) -> bool:
    """By more than the noise of a generation's own regression would move it."""
    change = np.log(new.deviations / old.deviations)
    shift = abs(new.mean - old.mean) / np.maximum(old.deviations, new.deviations)
    if stage == FINAL:
        return bool(shift.max() > 1 or abs(change).max() > 0.5)
    # A parameter may go on narrowing by a little each time, so look two generations back.
    before = np.array(log[-1]["deviations"]) if log and "stage" in log[-1] else old.deviations
    narrowed = np.log(new.deviations / before).min() < -0.35
    return bool(shift.max() > 1 or abs(change).max() > 0.35 or change.mean() < -0.1 or narrowed)


def reason_to_end(log: Log, ess: float) -> str | None:
    finals = _finals(log, ess)
    if finals and not (finals[-1]["moving"] or finals[-1]["uneven"]):
        return "its last generation agreed with the one before"
    if len(finals) >= _MOST_FINALS:
        return f"it had made {_MOST_FINALS} generations of full size"
    return None
