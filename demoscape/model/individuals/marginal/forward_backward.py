"""The forward-backward algorithm (Rabiner 1989) over an animal's group and activity centre.

The backward pass gives the likelihood. The forward pass gives the posterior probability of each
state and step, and these are the gradient with respect to the logs of the tables.
"""

import math

import numpy as np

from demoscape.model.individuals.marginal.movement.matrix import multiply, note_weight_gradient
from demoscape.model.individuals.marginal.tables import LifeTables, move_of, next_group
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
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Floats4, Ints, Ints2, Struct


class Recursion(Struct):
    """Of one capture history, from the period `start` to `end`. Fields hold only in its windows."""

    start: int
    end: int
    last_seen: int  # a life can end from then on; -1 for the empty history
    conditioned: int  # on the first period's records, which then only place the animal
    cut: int  # negligibly long steps are left out
    windows: Ints2  # [period, (south, north, west, east)]
    # [period, (west, east)]: those that it needs, which a window exceeds to hold whole vectors.
    columns: Ints2
    is_shared: Ints  # [period]: the emissions are the empty history's, which alone has them by node
    possible: Ints2  # [period, group]
    end_weight: Floats  # [group]: by which the probability of a life's end is multiplied
    view_of: Ints  # [group]: equal for those that every survey detects alike
    away_view: int  # that of the animals that no survey can meet, or -1
    node_weights: Floats  # along the side of a state
    emission: Floats4  # [period, view]: the probability of the period's records, up to a factor
    at_nodes: Floats4  # the same at each node: `emission` itself, if a state has only one
    weights: Floats4  # [period, view]: the gradient with respect to the log of `emission`
    # The rest are [period, group].
    forward: Floats4  # the intensity of being there, with the earlier records
    filtered: Floats4  # and with this period's too
    backward: Floats4  # the probability of the later records
    remaining: Floats4  # and of this period's too
    factor: (
        Floats  # [period]: by which `remaining` is multiplied where it is used, against underflow
    )
    # What is added to `forward`, `filtered` and `remaining` in each period, where it is not empty.
    into_forward: Floats4
    into_filtered: Floats4
    into_remaining: Floats4
    present: Floats4  # the forward pass adds each state's posterior probability to it
    scratch: Floats3


def new_recursion(
    tables: LifeTables, view_of: Ints, node_weights: Floats, present: Floats4
) -> Recursion:
    """Over every period, state and group, with nothing added."""
    periods, groups, rows, columns = shape = tables.entering.shape
    by_view, nothing = (periods, view_of.max() + 1), np.zeros((0, 0, 0, 0))
    emission, parts = np.zeros((*by_view, rows, columns)), len(node_weights)
    return Recursion(
        start=0,
        end=periods - 1,
        last_seen=-1,
        conditioned=0,
        cut=1,
        windows=np.tile([0, rows, 0, columns], (periods, 1)),
        columns=np.tile([0, columns], (periods, 1)),
        is_shared=np.zeros(periods),
        possible=np.ones((periods, groups)),
        end_weight=np.ones(groups),
        view_of=view_of,
        away_view=view_of[-1] if groups > tables.groups else -1,
        node_weights=node_weights,
        emission=emission,
        at_nodes=np.zeros((*by_view, rows * parts, columns * parts)) if parts > 1 else emission,
        weights=np.zeros(emission.shape),
        forward=np.zeros(shape),
        filtered=np.zeros(shape),
        backward=tables.ending.copy(),
        remaining=np.zeros(shape),
        factor=np.ones(periods),
        into_forward=nothing,
        into_filtered=nothing,
        into_remaining=nothing,
        present=present,
        scratch=np.zeros((4, rows, columns)),
    )


@inlined
def window_in(recursion: Recursion, t: int) -> Window:
    window = recursion.windows[t]
    return window[0], window[1], window[2], window[3]


@inlined
def _can_live_on(tables: LifeTables, recursion: Recursion, t: int, group: int) -> bool:
    possible, last_way = recursion.possible[t + 1], tables.presence.shape[2] - 1
    return (
        possible[next_group(tables, group, 0)] + possible[next_group(tables, group, last_way)] > 0
    )


@kernel
def _weigh_landings(
    tables: LifeTables, recursion: Recursion, t: int, group: int, out: Floats2
) -> None:
    """The move's S, times the probability of the records after period t from where it lands."""
    landing, there, is_set = move_of(tables, t, group).landing, window_in(recursion, t + 1), False
    for way in range(tables.presence.shape[2]):
        then, probability = next_group(tables, group, way), tables.presence[t, group, way]
        if recursion.possible[t + 1, then] and is_set:
            add_product(out, landing, recursion.remaining[t + 1, then], probability, there)
        elif recursion.possible[t + 1, then]:
            set_product(out, landing, recursion.remaining[t + 1, then], probability, there)
            is_set = True


@kernel
def _step_back(tables: LifeTables, recursion: Recursion, t: int, group: int) -> None:
    here = window_in(recursion, t)
    there = window_in(recursion, t + 1)
    backward = recursion.backward[t, group]
    weight = recursion.end_weight[group] * (t >= recursion.last_seen)
    set_scaled(backward, tables.ending[t, group], weight, here)
    leaving, factor = tables.leaving[t, group], recursion.factor[t + 1]
    if not len(tables.moves):
        for way in range(tables.presence.shape[2]):
            then, probability = next_group(tables, group, way), tables.presence[t, group, way]
            if recursion.possible[t + 1, then]:
                add_product(
                    backward, leaving, recursion.remaining[t + 1, then], factor * probability, here
                )
    elif _can_live_on(tables, recursion, t, group):
        landed, ahead = recursion.scratch[0], recursion.scratch[1]
        _weigh_landings(tables, recursion, t, group, landed)
        multiply(move_of(tables, t, group), False, ahead, here, landed, there, recursion.cut)
        add_product(backward, leaving, ahead, factor, here)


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
            remaining = recursion.remaining[t, group]
            set_product(remaining, emission, recursion.backward[t, group], 1.0, window)
            if len(recursion.into_remaining):
                add_scaled(remaining, recursion.into_remaining[t, group], 1.0, window)
            if t <= recursion.last_seen:
                total += inner_product(emission, recursion.backward[t, group], window)
        recursion.factor[t] = 1 / total if t <= recursion.last_seen else 1.0
        log_scale -= math.log(recursion.factor[t])
    return log_scale


@kernel
def _come_and_go(
    tables: LifeTables,
    recursion: Recursion,
    t: int,
    group: int,
    landed: Floats2,
    with_gradient: bool,
) -> None:
    """Share a pool's animals between being present and away in the next period."""
    there = window_in(recursion, t + 1)
    for way in range(2):
        then, probability = next_group(tables, group, way), tables.presence[t, group, way]
        if recursion.possible[t + 1, then]:
            add_scaled(recursion.forward[t + 1, then], landed, probability, there)
            if with_gradient:
                total = inner_product(landed, recursion.remaining[t + 1, then], there)
                tables.by_log_presence[t, group, way] += probability * total


@kernel
def _step_forward(
    tables: LifeTables, recursion: Recursion, t: int, group: int, with_gradient: bool
) -> None:
    here = window_in(recursion, t)
    there = window_in(recursion, t + 1)
    filtered = recursion.filtered[t, group]
    if with_gradient:
        by_leaving, weight = tables.by_log_leaving[t, group], recursion.end_weight[group]
        add_product(by_leaving, filtered, recursion.backward[t, group], 1.0, here)
        if t >= recursion.last_seen:
            add_product(by_leaving, filtered, tables.ending[t, group], -weight, here)
            add_scaled(tables.by_ending[t, group], filtered, weight, here)
    if not _can_live_on(tables, recursion, t, group):
        return
    # Those that land are the product of these three.
    first, second, factor = filtered, tables.leaving[t, group], recursion.factor[t + 1]
    if len(tables.moves):
        move = move_of(tables, t, group)
        left = recursion.scratch[0]
        moved = recursion.scratch[1]
        ahead = recursion.scratch[2]
        set_product(left, first, second, factor, here)
        multiply(move, True, moved, there, left, here, recursion.cut)
        if with_gradient:
            _weigh_landings(tables, recursion, t, group, ahead)
            add_product(move.by_log_landing, moved, ahead, 1.0, there)
            note_weight_gradient(
                move, left, here, ahead, there, recursion.cut, recursion.scratch[3]
            )
        first, second, factor = move.landing, moved, 1.0
    if tables.presence.shape[2] == 1:
        add_product(recursion.forward[t + 1, tables.older[group]], first, second, factor, there)
    else:
        set_product(recursion.scratch[0], first, second, factor, there)
        _come_and_go(tables, recursion, t, group, recursion.scratch[0], with_gradient)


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
