"""The state, and the steps, that the forward and backward passes over one site share."""

import numpy as np

from demoscape.abundance.dynamics import (
    FAILURE,
    GROWTH,
    INITIAL,
    NOISE,
    RATES,
    SURVIVAL,
    GainsFail,
    RateTable,
    SiteDynamics,
    next_level,
    read_rates,
)
from demoscape.abundance.log_transition import LogTransition, new_log_transition
from demoscape.abundance.transition import Transition, add_first_gradient, aligned, new_transition
from demoscape.observation.surveys.site_common.likelihood import CountTables
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints2, Struct

NEGLIGIBLE_TAIL, MOST_INACCURATE = 1e-8, 1e-12
CACHED_WEIGHTS = 256
NO_VISIT, WITH_DETECTIONS = CACHED_WEIGHTS, CACHED_WEIGHTS + 1  # further entries of the weights


class Workspace(Struct):
    """Scratch for one site. A *step* is a generation; a *branch*, whether it can have gains."""

    rate_table: RateTable
    seen: CountTables
    species: int  # this and the next two say what the passes are over
    site: int
    branch: int
    transition: Transition
    logs: LogTransition  # empty unless some site may need the log scale
    sizes: Ints2  # [species, site]: each bound, plus one
    most: int
    tighten: int  # whether bounds may also fall
    most_tail: float
    most_inaccurate: float
    slot_stride: int
    rates_vary: int  # from one period to another, at some site
    forward: Floats2  # [step, N]: the scaled forward probabilities, of N given the counts so far
    survivors: Floats2  # [step, N]: their distribution, before the step's counts
    with_gains: Floats2  # and that of survivors and gains together
    log_filtered: Floats2  # the log scale has its own, as a -inf would spoil the two above
    log_predicted: Floats2
    count_likelihood: Floats2  # the likelihood of the step's counts, over its average
    # A direct-mapped cache of that likelihood, over its largest value, as many sites share one.
    weights: Floats2  # [entry, N]
    weights_for: Floats2  # [entry, (pattern, log_missed, size, the N of the largest value)]
    at_bound: Floats  # [step]: the probability of reaching the bound, before its counts
    levels: Floats
    adjoint: Floats
    backward: Floats  # [N]: the scaled backward probabilities of the current step
    gradient: Floats3  # [branch, period, rate]
    moments: Floats3  # [branch, period, moment]
    smoothed: Floats3  # [branch, period, N], in the periods that have detections
    tail_mass: float
    lower_tail_mass: float  # what would be at the edge of the next lower bound
    inaccurate: float  # the smoothed mass that rests on probabilities near underflow


def new_workspace(
    rate_table: RateTable, seen: CountTables, sizes: Ints2, room: int, most: int, with_logs: bool
) -> Workspace:
    periods = rate_table.at.shape[2]
    steps = (periods - 1) * rate_table.generations + 1
    varies = (rate_table.at[:, :, :-1] != rate_table.at[:, :, :1]).any((1, 2))
    by_period = bool(varies[SURVIVAL:FAILURE].any()) and periods * room**2 < 2e7
    weights = aligned(CACHED_WEIGHTS + 2, room)
    weights[NO_VISIT] = 1
    return Workspace(
        rate_table=rate_table,
        seen=seen,
        species=0,
        site=0,
        branch=0,
        transition=new_transition(rate_table.dynamics, periods if by_period else 1, room),
        logs=new_log_transition(room * with_logs),
        sizes=sizes,
        most=most,
        tighten=1,
        most_tail=NEGLIGIBLE_TAIL,
        most_inaccurate=MOST_INACCURATE,
        slot_stride=by_period,
        rates_vary=bool(varies[SURVIVAL:].any()),
        forward=aligned(steps, room),
        survivors=aligned(steps, room),
        with_gains=aligned(steps, room),
        log_filtered=aligned(steps, room * with_logs),
        log_predicted=aligned(steps, room * with_logs),
        count_likelihood=aligned(steps, room),
        weights=weights,
        weights_for=np.zeros((CACHED_WEIGHTS, 4)),
        at_bound=np.zeros(steps),
        levels=np.zeros(steps),
        adjoint=aligned(room + 2 * WIDTH),
        backward=aligned(room),
        gradient=np.zeros((2, periods, RATES)),
        moments=np.zeros((2, periods, 3)),
        smoothed=np.zeros((2, periods, room * bool(len(seen.detection_rows)))),
        tail_mass=0,
        lower_tail_mass=0,
        inaccurate=0,
    )


@inlined
def size_of(workspace: Workspace) -> int:
    return workspace.sizes[workspace.species, workspace.site]


@inlined
def detections_of(workspace: Workspace, period: int) -> int:
    return workspace.seen.detections[workspace.species, workspace.site, period]


@inlined
def keep_smoothed(workspace: Workspace, period: int, smoothed: Floats) -> None:
    """The gradient of a detection needs all of N's distribution, and not only its mean."""
    for n in range(size_of(workspace) if detections_of(workspace, period) else 0):
        workspace.smoothed[workspace.branch, period, n] = smoothed[n]


@inlined
def enter_first(workspace: Workspace) -> None:
    """Set the rates of the first period."""
    rates = workspace.transition.rates
    read_rates(workspace.rate_table, workspace.species, workspace.site, 0, rates)
    workspace.levels[0] = rates[INITIAL]


@inlined
def enter(workspace: Workspace, step: int) -> None:
    """Set the rates that lead to `step`, at the site of the last `enter_first`."""
    rate_table, transition, levels = workspace.rate_table, workspace.transition, workspace.levels
    period, rates = (step - 1) // rate_table.generations, transition.rates
    if workspace.rates_vary:
        read_rates(rate_table, workspace.species, workspace.site, period, rates)
    transition.level = levels[step] = next_level(rate_table.dynamics, levels[step - 1], rates)
    by_site = rate_table.failing == GainsFail.BY_SITE
    transition.failure = float(workspace.branch) if by_site else rates[FAILURE]
    transition.slot = period * workspace.slot_stride


@inlined
def trace_level(workspace: Workspace, step: int, gradient: Floats, to_level: float) -> float:
    """Carry `to_level`, the gradient in the first mean, back through a step with that gradient."""
    rates = workspace.transition.rates
    to_level, gradient[INITIAL] = to_level + gradient[INITIAL], 0.0
    if workspace.rate_table.dynamics == SiteDynamics.EXPECTED:
        gradient[GROWTH] += to_level * workspace.levels[step - 1] * rates[NOISE]
        gradient[NOISE] += to_level * workspace.levels[step - 1] * rates[GROWTH]
        to_level *= rates[GROWTH] * rates[NOISE]
    return to_level


@inlined
def finish_gradient(workspace: Workspace, smoothed: Floats, to_level: float) -> None:
    """End a backward pass at the first N, given its smoothed distribution."""
    gradient, start = workspace.gradient[workspace.branch, 0], workspace.rate_table.start
    enter_first(workspace)
    gradient[INITIAL] = to_level
    add_first_gradient(workspace.transition, start, smoothed, size_of(workspace), gradient)
