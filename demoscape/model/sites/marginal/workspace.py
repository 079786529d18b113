"""The scratch that the forward and backward passes over one site share."""

import numpy as np

from demoscape.abundance.dynamics import (
    FAILURE,
    GROWTH,
    INITIAL,
    NOISE,
    RATES,
    GainsFail,
    RateTable,
    SiteDynamics,
    next_level,
    read_rates,
)
from demoscape.abundance.log_transition import LogTransition, new_log_transition
from demoscape.abundance.transition import Transition, aligned, new_transition
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints2, Struct

NEGLIGIBLE_TAIL, MOST_INACCURATE = 1e-8, 1e-12


class Workspace(Struct):
    """Scratch for one site. A *step* is a generation; a *branch*, whether it can have gains."""

    work: Transition
    logs: LogTransition  # empty unless some site may need the log scale
    sizes: Ints2  # [species, site]: each bound, plus one
    most: int
    tighten: int  # whether bounds may also fall
    most_tail: float
    most_inaccurate: float
    slot_stride: int
    known: Floats2  # [step, N]: given the counts so far
    kept: Floats2
    grown: Floats2
    count_likelihood: Floats2  # the likelihood of the step's counts, over its average
    edge: Floats  # [step]: the probability of reaching the bound, before its counts
    levels: Floats
    adjoint: Floats
    back: Floats
    slopes: Floats3  # [branch, period, rate]
    moments: Floats3  # [branch, period, moment]
    tail_mass: float
    slack: float  # what would be at the edge of the next lower bound
    inaccurate: float  # the smoothed mass that rests on probabilities near underflow


def new_workspace(
    rate_table: RateTable, sizes: np.ndarray, room: int, most: int, by_period: bool, with_logs: bool
) -> Workspace:
    periods = rate_table.at.shape[2]
    steps = (periods - 1) * rate_table.generations + 1
    by_period &= periods * room**2 < 2e7
    return Workspace(
        work=new_transition(rate_table.dynamics, periods if by_period else 1, room),
        logs=new_log_transition(room * with_logs),
        sizes=sizes,
        most=most,
        tighten=1,
        most_tail=NEGLIGIBLE_TAIL,
        most_inaccurate=MOST_INACCURATE,
        slot_stride=by_period,
        known=aligned(steps, room),
        kept=aligned(steps, room),
        grown=aligned(steps, room),
        count_likelihood=aligned(steps, room),
        edge=np.zeros(steps),
        levels=np.zeros(steps),
        adjoint=aligned(room + 2 * WIDTH),
        back=aligned(room),
        slopes=np.zeros((2, periods, RATES)),
        moments=np.zeros((2, periods, 3)),
        tail_mass=0,
        slack=0,
        inaccurate=0,
    )


@inlined
def enter(
    rate_table: RateTable, workspace: Workspace, species: int, site: int, step: int, branch: int
) -> None:
    """Set the rates that lead to `step`."""
    work, period = workspace.work, (step - 1) // rate_table.generations
    read_rates(rate_table, species, site, period, work.rates)
    work.level = workspace.levels[step] = next_level(
        rate_table.dynamics, workspace.levels[step - 1], work.rates
    )
    work.failure = float(branch) if rate_table.failing == GainsFail.BY_SITE else work.rates[FAILURE]
    work.slot = period * workspace.slot_stride


@inlined
def trace_level(
    rate_table: RateTable, workspace: Workspace, step: int, own: Floats, to_level: float
) -> float:
    """Carry the gradient in the first mean back through a step, whose slopes are `own`."""
    rates = workspace.work.rates
    to_level, own[INITIAL] = to_level + own[INITIAL], 0.0
    if rate_table.dynamics == SiteDynamics.EXPECTED:
        own[GROWTH] += to_level * workspace.levels[step - 1] * rates[NOISE]
        own[NOISE] += to_level * workspace.levels[step - 1] * rates[GROWTH]
        to_level *= rates[GROWTH] * rates[NOISE]
    return to_level
