"""The recursions of all animals, for one value of their numeric covariates.

Until its first capture, and as a rule after its last, an animal has the empty history. So one
recursion over the whole habitat serves every animal for those periods, and each needs its own only
between its captures, in windows round them.
"""

import math

import numpy as np

from demoscape.ibm.state.animals import Fate
from demoscape.model.individuals.marginal.emissions import (
    copy_emission,
    note_emission_gradient,
    pass_on_weights,
    set_emission,
)
from demoscape.model.individuals.marginal.forward_backward import (
    Recursion,
    backward_pass,
    forward_pass,
    start_forward,
    window_in,
)
from demoscape.model.individuals.marginal.histories import Detected, set_windows
from demoscape.model.individuals.marginal.life_sampling import LifeDraws, draw_detected
from demoscape.model.individuals.marginal.releases import Starts, put_start
from demoscape.model.individuals.marginal.tables import LifeTables
from demoscape.observation.common.nodes import add_scaled, inner_product, set_scaled
from demoscape.observation.marginals.on_nodes import SurveyFields
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Struct

_UNDERFLOW = 1e-200  # a sum of probabilities this small may rest on those that `exp` saturates at


class Recursions(Struct):
    tables: LifeTables
    surveys: SurveyFields
    detected: Detected
    starts: Starts
    never_caught: Recursion  # of the empty history
    own: Recursion  # of the animal in hand
    # The gradient through the periods that the animals share with the empty history: those before
    # their first captures, and those after their last. Each borrows half of the arrays of `own`.
    before: Recursion
    after: Recursion
    underflowed: int  # an animal whose likelihood is too small to be trusted, or -1
    scratch: Floats2  # a field of nodes
    draws: LifeDraws


def new_recursions(
    tables: LifeTables,
    surveys: SurveyFields,
    detected: Detected,
    starts: Starts,
    empty: Recursion,
    own: Recursion,
    draws: LifeDraws,
) -> Recursions:
    """`empty` and `own` are as `new_recursion` makes them."""
    into_remaining, into_filtered = np.zeros((2, *tables.entering.shape))
    after = empty.replace(forward=own.forward, filtered=own.filtered, into_filtered=into_filtered)
    empty.into_forward, own.cut = tables.entering, 0
    own.conditioned = detected.released and not len(starts.states)
    before = empty.replace(
        backward=own.backward,
        remaining=own.remaining,
        into_remaining=into_remaining,
        end_weight=empty.end_weight.copy(),
    )
    return Recursions(
        tables=tables,
        surveys=surveys,
        detected=detected,
        starts=starts,
        never_caught=empty,
        own=own,
        before=before,
        after=after,
        underflowed=-1,
        scratch=np.zeros(own.at_nodes.shape[2:]),
        draws=draws,
    )


@kernel
def set_empty(work: Recursions, undetected: Floats, detected: Floats) -> None:
    """It fills in the mean numbers that are never and ever detected, by their first group."""
    tables, empty = work.tables, work.never_caught
    for t in range(empty.end + 1):
        set_emission(work.surveys, empty, len(work.detected.fate), t)
    backward_pass(tables, empty)
    if not work.detected.released:
        start_forward(empty, 0)
        forward_pass(tables, empty, False)
    for group in range(len(tables.older)):
        undetected[group] = detected[group] = 0.0
        for t in range(0 if work.detected.released else empty.end + 1):
            entering, window = tables.entering[t, group], window_in(empty, t)
            undetected[group] += inner_product(entering, empty.remaining[t, group], window)
            detected[group] += inner_product(entering, tables.ending[empty.end, group], window)
        detected[group] -= undetected[group]


@kernel
def _set_own(work: Recursions, i: int) -> tuple[float, float]:
    """Animal i's backward pass. Returns the sum over its first states, and its log intensity."""
    tables, empty, own, total, log_scale = work.tables, work.never_caught, work.own, 0.0, 0.0
    set_windows(work.detected, tables, work.surveys, i, own)
    for t in range(own.start, own.end + 1):
        if own.is_shared[t]:
            copy_emission(own, empty, t)
        else:
            log_scale += set_emission(work.surveys, own, i, t)
    later = empty.backward[own.end if work.detected.fate[i] == Fate.NATURAL else empty.end]
    later = tables.ending[own.end] if work.detected.has_known_exit[i] else later
    for group in range(len(later)):
        if own.possible[own.end, group]:
            set_scaled(own.backward[own.end, group], later[group], 1.0, window_in(own, own.end))
    log_scale += backward_pass(tables, own)
    if work.detected.released:
        put_start(work.starts, i, own, empty.forward[own.start])
    for group in range(len(later)):
        if own.possible[own.start, group]:
            remaining, window = own.remaining[own.start, group], window_in(own, own.start)
            total += inner_product(empty.forward[own.start, group], remaining, window)
    for t in range(own.start, own.end + 1):
        if not own.factor[t] * _UNDERFLOW < 1:
            work.underflowed = i
    return total, log_scale + math.log(total * own.factor[own.start])


@kernel
def _note_own_gradient(work: Recursions, i: int, factor: float) -> None:
    """`factor` is the weight of its log intensity, over the sum over its first states."""
    empty, own, start, end = work.never_caught, work.own, work.own.start, work.own.end
    for group in range(len(own.view_of)):
        if own.possible[start, group]:
            window = window_in(own, start)
            forward = own.forward[start, group]
            remaining = own.remaining[start, group]
            set_scaled(forward, empty.forward[start, group], factor, window)
            if work.detected.released:
                work.starts.posterior[i, group] += inner_product(forward, remaining, window)
            else:
                add_scaled(work.before.into_remaining[start, group], remaining, factor, window)
    forward_pass(work.tables, own, True)
    for group in range(len(own.view_of) if work.detected.fate[i] == Fate.NATURAL else 0):
        if own.possible[end, group]:
            by_later = (
                work.tables.by_ending
                if work.detected.has_known_exit[i]
                else work.after.into_filtered
            )
            add_scaled(by_later[end, group], own.filtered[end, group], 1.0, window_in(own, end))
    for t in range(start, end + 1):
        if own.is_shared[t]:
            pass_on_weights(own, empty, t)
        else:
            note_emission_gradient(work.surveys, own, i, t, work.scratch)


@kernel
def set_detected(
    work: Recursions,
    animals: Ints,
    weights: Floats,
    with_gradient: bool,
    with_draws: bool,
    out: Floats,
) -> bool:
    """After `set_empty`, put in `out` the log intensity of each that has any weight.

    False if one is not finite.
    """
    for n in range(len(animals)):
        if weights[n] > 0:
            total, out[n] = _set_own(work, animals[n])
            if not abs(out[n]) < math.inf:
                return False
            if with_draws:
                empty, i = work.never_caught, animals[n]
                draw_detected(work.draws, work.tables, empty, work.own, work.detected, i, total)
            if with_gradient:
                _note_own_gradient(work, animals[n], weights[n] / total)
    return True


@kernel
def note_empty_gradient(work: Recursions) -> None:
    """After the detected animals'. `before.end_weight` is the weight of the undetected."""
    tables, before, after = work.tables, work.before, work.after
    if after.end > 0:
        start_forward(after, 0)
        forward_pass(tables, after, True)
    if not work.detected.released:
        for group in range(len(tables.older)):
            last, window = before.backward[before.end, group], window_in(before, before.end)
            set_scaled(last, tables.ending[before.end, group], before.end_weight[group], window)
        backward_pass(tables, before)
        forward_pass(tables, before, True)
    for t in range(before.end + 1):
        note_emission_gradient(work.surveys, before, len(work.detected.fate), t, work.scratch)
