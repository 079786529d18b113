"""The forward-backward algorithm (Rabiner 1989) over an animal's group and activity centre.

The backward pass gives the likelihood. The forward pass gives the posterior probability of each
state and step, and these are the gradient with respect to the logs of the tables.
"""

import math

import numpy as np

from demoscape.model.individuals.marginal.population import LifeTables
from demoscape.model.individuals.marginal.stencils import convolve
from demoscape.observation.common.nodes import (
    Window,
    add_product,
    add_scaled,
    clear,
    inner_product,
    set_product,
    set_scaled,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Floats4, Ints, Ints2, Struct


class Recursion(Struct):
    """Of one capture history, from the period `start` to `end`. Fields hold only in its windows."""

    start: int
    end: int
    last_seen: int  # a life can end from then on; -1 for the empty history
    cut: int  # negligibly long steps are left out
    windows: Ints2  # [period, (south, north, west, east)]
    possible: Ints2  # [period, group]
    view_of: Ints  # [group]: equal for those that every survey detects alike
    emission: Floats4  # [period, view]: the probability of the period's records, up to a factor
    at_nodes: Floats4  # the same at each node: `emission` itself, if a state has only one
    weights: Floats4  # [period, view]: the gradient with respect to the log of `emission`
    # The rest are [period, group].
    forward: Floats4  # the intensity of being there, with the earlier records
    filtered: Floats4  # and with this period's too
    backward: Floats4  # the probability of the later records
    onward: Floats4  # and of this period's too
    factor: Floats  # [period]: by which `onward` is multiplied where it is used, against underflow
    # What is added to `forward`, `filtered` and `onward` in each period, where it is not empty.
    into_forward: Floats4
    into_filtered: Floats4
    into_onward: Floats4
    present: Floats4  # the forward pass adds each state's posterior probability to it
    scratch: Floats3


def new_recursion(tables: LifeTables, view_of: Ints, parts: int, present: Floats4) -> Recursion:
    """Over every period, state and group, with nothing added."""
    periods, groups, rows, columns = shape = tables.entering.shape
    by_view, nothing = (periods, view_of.max() + 1), np.zeros((0, 0, 0, 0))
    emission = np.zeros((*by_view, rows, columns))
    return Recursion(
        start=0,
        end=periods - 1,
        last_seen=-1,
        cut=1,
        windows=np.tile([0, rows, 0, columns], (periods, 1)),
        possible=np.ones((periods, groups)),
        view_of=view_of,
        emission=emission,
        at_nodes=np.zeros((*by_view, rows * parts, columns * parts)) if parts > 1 else emission,
        weights=np.zeros(emission.shape),
        forward=np.zeros(shape),
        filtered=np.zeros(shape),
        backward=tables.ending.copy(),
        onward=np.zeros(shape),
        factor=np.ones(periods),
        into_forward=nothing,
        into_filtered=nothing,
        into_onward=nothing,
        present=present,
        scratch=np.zeros((3, rows, columns)),
    )


@inlined
def window_in(recursion: Recursion, t: int) -> Window:
    window = recursion.windows[t]
    return window[0], window[1], window[2], window[3]


@kernel
def _step_back(tables: LifeTables, recursion: Recursion, t: int, group: int) -> None:
    here, there, older = window_in(recursion, t), window_in(recursion, t + 1), tables.older[group]
    backward, ahead = recursion.backward[t, group], recursion.onward[t + 1, older]
    set_scaled(backward, tables.ending[t, group], 1.0 * (t >= recursion.last_seen), here)
    if not recursion.possible[t + 1, older]:
        return
    if len(tables.transitions):
        transition, landed = tables.transitions[t * len(tables.older) + group], recursion.scratch[0]
        set_product(landed, transition.landing, ahead, 1.0, there)
        ahead = recursion.scratch[1]
        convolve(transition.weights, ahead, here, landed, there, recursion.cut)
    add_product(backward, tables.leaving[t, group], ahead, recursion.factor[t + 1], here)


@kernel
def backward_pass(tables: LifeTables, recursion: Recursion) -> float:
    """From `backward` in the last period. Returns the log of the factors that it took out."""
    log_scale = 0.0
    for t in range(recursion.end, recursion.start - 1, -1):
        window, total = window_in(recursion, t), 0.0
        for group in range(len(tables.older)):
            if not recursion.possible[t, group]:
                continue
            if t < recursion.end:
                _step_back(tables, recursion, t, group)
            emission = recursion.emission[t, recursion.view_of[group]]
            onward = recursion.onward[t, group]
            set_product(onward, emission, recursion.backward[t, group], 1.0, window)
            if len(recursion.into_onward):
                add_scaled(onward, recursion.into_onward[t, group], 1.0, window)
            if t <= recursion.last_seen:
                total += inner_product(emission, recursion.backward[t, group], window)
        recursion.factor[t] = 1 / total if t <= recursion.last_seen else 1.0
        log_scale -= math.log(recursion.factor[t])
    return log_scale


@kernel
def _step_forward(
    tables: LifeTables, recursion: Recursion, t: int, group: int, with_gradient: bool
) -> None:
    here, there, older = window_in(recursion, t), window_in(recursion, t + 1), tables.older[group]
    filtered, forward = recursion.filtered[t, group], recursion.forward[t + 1, older]
    if with_gradient:
        by_leaving = tables.by_log_leaving[t, group]
        add_product(by_leaving, filtered, recursion.backward[t, group], 1.0, here)
        if t >= recursion.last_seen:
            add_product(by_leaving, filtered, tables.ending[t, group], -1.0, here)
            add_scaled(tables.by_ending[t, group], filtered, 1.0, here)
    if not recursion.possible[t + 1, older]:
        return
    leaving, factor = tables.leaving[t, group], recursion.factor[t + 1]
    if not len(tables.transitions):
        add_product(forward, filtered, leaving, factor, here)
        return
    transition = tables.transitions[t * len(tables.older) + group]
    left, moved, ahead = recursion.scratch[0], recursion.scratch[1], recursion.scratch[2]
    set_product(left, filtered, leaving, factor, here)
    convolve(transition.weights, moved, there, left, here, recursion.cut)
    add_product(forward, transition.landing, moved, 1.0, there)
    if with_gradient:
        set_product(ahead, transition.landing, recursion.onward[t + 1, older], 1.0, there)
        add_product(transition.by_log_landing, moved, ahead, 1.0, there)
        convolve(transition.slopes, moved, there, left, here, recursion.cut)
        transition.by_log_scale += inner_product(moved, ahead, there)


@kernel
def start_forward(recursion: Recursion, t: int) -> None:
    """Set `forward` to what enters it in that period."""
    for group in range(len(recursion.view_of)):
        forward, window = recursion.forward[t, group], window_in(recursion, t)
        if len(recursion.into_forward):
            set_scaled(forward, recursion.into_forward[t, group], 1.0, window)
        elif recursion.possible[t, group]:
            clear(forward, window)


@kernel
def forward_pass(tables: LifeTables, recursion: Recursion, with_gradient: bool) -> None:
    """From `forward` in the first period. The gradient needs the backward pass, and is added."""
    for t in range(recursion.start, recursion.end + 1):
        window = window_in(recursion, t)
        if t < recursion.end:
            start_forward(recursion, t + 1)
        for group in range(len(tables.older)):
            if not recursion.possible[t, group]:
                continue
            view, filtered = recursion.view_of[group], recursion.filtered[t, group]
            emission = recursion.emission[t, view]
            set_product(filtered, recursion.forward[t, group], emission, 1.0, window)
            if with_gradient:
                backward = recursion.backward[t, group]
                add_product(recursion.weights[t, view], filtered, backward, 1.0, window)
                add_product(recursion.present[t, group], filtered, backward, 1.0, window)
            if len(recursion.into_filtered):
                add_scaled(filtered, recursion.into_filtered[t, group], 1.0, window)
            if t < recursion.end:
                _step_forward(tables, recursion, t, group, with_gradient)
