"""The scratch that the forward and backward passes over one site share."""

import numpy as np

from demoscape.ibm.sites.dynamics import (
    BY_SITE,
    EXPECTED,
    FAILURE,
    GROWTH,
    INITIAL,
    NOISE,
    RATES,
    Course,
    next_level,
    read_rates,
)
from demoscape.ibm.sites.log_transition import LogTransition, new_log_transition
from demoscape.ibm.sites.transition import Transition, aligned, new_transition
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints2
from demoscape.runtime.compiled import inlined
from demoscape.runtime.lanes import WIDTH

SPILL, MOST_DOUBT = 1e-8, 1e-12


class Passes(Bundle):
    """Scratch for one site. A *step* is a generation, and a *branch* says if the site is barren."""

    work: Transition
    logs: LogTransition  # empty unless some site may need the log scale
    sizes: Ints2  # [species, site]: each bound, plus one
    most: int
    tighten: int  # whether bounds may also fall
    most_spill: float
    most_doubt: float
    slot_stride: int
    known: Floats2  # [step, N]: given the counts so far
    kept: Floats2
    grown: Floats2
    evidence: Floats2  # the chance of the step's counts, over its average
    edge: Floats  # [step]: the chance of reaching the bound, before its counts
    levels: Floats
    worth: Floats
    back: Floats
    slopes: Floats3  # [branch, period, rate]
    moments: Floats3  # [branch, period, moment]
    spill: float
    slack: float  # what would be at the edge of the next lower bound
    doubt: float  # the smoothed mass that rests on chances too small to be accurate


def new_passes(
    course: Course, sizes: np.ndarray, room: int, most: int, by_period: bool, with_logs: bool
) -> Passes:
    periods = course.at.shape[2]
    steps = (periods - 1) * course.generations + 1
    by_period &= periods * room**2 < 2e7
    return Passes(
        work=new_transition(course.dynamics, periods if by_period else 1, room),
        logs=new_log_transition(room * with_logs),
        sizes=sizes,
        most=most,
        tighten=1,
        most_spill=SPILL,
        most_doubt=MOST_DOUBT,
        slot_stride=by_period,
        known=aligned(steps, room),
        kept=aligned(steps, room),
        grown=aligned(steps, room),
        evidence=aligned(steps, room),
        edge=np.zeros(steps),
        levels=np.zeros(steps),
        worth=aligned(room + 2 * WIDTH),
        back=aligned(room),
        slopes=np.zeros((2, periods, RATES)),
        moments=np.zeros((2, periods, 3)),
        spill=0,
        slack=0,
        doubt=0,
    )


@inlined
def enter(course: Course, passes: Passes, species: int, site: int, step: int, branch: int) -> None:
    """Take up the rates that lead to `step`."""
    work, period = passes.work, (step - 1) // course.generations
    read_rates(course, species, site, period, work.rates)
    work.level = passes.levels[step] = next_level(
        course.dynamics, passes.levels[step - 1], work.rates
    )
    work.failure = float(branch) if course.failing == BY_SITE else work.rates[FAILURE]
    work.slot = period * passes.slot_stride


@inlined
def trace_level(course: Course, passes: Passes, step: int, own: Floats, to_level: float) -> float:
    """Carry the gradient in the first mean back through a step, whose slopes are `own`."""
    rates = passes.work.rates
    to_level, own[INITIAL] = to_level + own[INITIAL], 0.0
    if course.dynamics == EXPECTED:
        own[GROWTH] += to_level * passes.levels[step - 1] * rates[NOISE]
        own[NOISE] += to_level * passes.levels[step - 1] * rates[GROWTH]
        to_level *= rates[GROWTH] * rates[NOISE]
    return to_level
