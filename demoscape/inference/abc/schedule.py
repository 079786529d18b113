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
# A final proposal must reach into the posterior's tails. A pilot's is narrower, because over a wide
# range a linear regression learns too little for the next to be any narrower.
_TEMPERATURES = {PILOT: 1.5, FINAL: 4.0}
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


def _has_settled(log: Log) -> bool:
    log = [row for row in log if "stage" in row]  # those of older releases were other steps
    return len(log) >= _MOST_PILOTS or any(not row["moving"] for row in log)


def next_size(log: Log, ess: float, parameters: int, statistics: int) -> Size:
    training = max(_TRAINING_EACH * statistics, 600)
    if not _has_settled(log):
        return Size(PILOT, training, max(200, 30 * parameters))
    # The weights grow less even with the number of parameters.
    particles = max(math.ceil(ess * min(max(2.5, parameters**2 / 50), 10)), 50, 10 * parameters)
    particles *= 2 ** sum(row["uneven"] for row in _finals(log, ess))
    return Size(FINAL, max(training, min(round(8 * ess * parameters), _MOST_TRAINING)), particles)


def has_moved(old: Proposal, new: Proposal, stage: str, log: Log) -> bool:
    """By more than the noise of a generation's own regression would move it."""
    change = np.log(new.deviations / old.deviations)
    shift = abs(new.mean - old.mean) / np.maximum(old.deviations, new.deviations)
    if shift.max() * math.sqrt(_TEMPERATURES[stage]) > 2 or abs(change).max() > 0.5:
        return True
    # A parameter may go on narrowing by a little each time, so look two generations back.
    before = np.array(log[-1]["deviations"]) if log and "stage" in log[-1] else old.deviations
    has_narrowed = change.mean() < -0.1 or np.log(new.deviations / before).min() < -0.5
    return stage == PILOT and bool(has_narrowed)


def next_proposal(
    old: Proposal, posterior: Proposal, stage: str, log: Log
) -> tuple[Proposal, bool]:
    """After a generation of that stage, which is not yet in the `log`; and whether it has moved."""
    new = posterior.tempered(_TEMPERATURES[stage])
    if not (moving := has_moved(old, new, stage, log)):
        new = new.halfway_to(old)  # the two are estimates of one thing
    if stage == PILOT and _has_settled([*log, {"stage": stage, "moving": moving}]):
        new = new.tempered(_TEMPERATURES[FINAL] / _TEMPERATURES[PILOT])
    return new, moving


def reason_to_end(log: Log, ess: float) -> str | None:
    finals = _finals(log, ess)
    if finals and not (finals[-1]["moving"] or finals[-1]["uneven"]):
        return "its last generation agreed with the one before"
    if len(finals) >= _MOST_FINALS:
        return f"it had made {_MOST_FINALS} generations of full size"
    return None
