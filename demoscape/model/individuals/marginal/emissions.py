"""The probability of a period's records in each state, from the surveys, and its gradient."""

import math

from demoscape.model.individuals.marginal.forward_backward import Recursion, window_in
from demoscape.model.individuals.marginal.releases import condition_on_captures, undo_conditioning
from demoscape.observation.common.nodes import (
    Window,
    add_scaled,
    clear,
    in_whole_vectors,
    set_scaled,
)
from demoscape.observation.marginals.on_nodes import (
    SurveyFields,
    add_log_records,
    note_records_gradient,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2


@inlined
def _needed_in(recursion: Recursion, t: int) -> Window:
    """Of states. Where each has several nodes, the others' emissions are left at 0."""
    return (
        recursion.windows[t, 0],
        recursion.windows[t, 1],
        recursion.columns[t, 0],
        recursion.columns[t, 1],
    )


@inlined
def _nodes_in(recursion: Recursion, t: int) -> Window:
    (south, north, west, east), parts = _needed_in(recursion, t), len(recursion.node_weights)
    west, east = in_whole_vectors(west * parts, east * parts, recursion.at_nodes.shape[3])
    return south * parts, north * parts, west, east


@inlined
def _group_in(recursion: Recursion, t: int, view: int) -> int:
    """One that is possible and has that view, or -1."""
    for group in range(len(recursion.view_of)):
        if recursion.view_of[group] == view and recursion.possible[t, group]:
            return group
    return -1


@kernel
def _highest(field: Floats2, window: Window) -> float:
    (south, north, west, east), highest = window, simd.filled(-math.inf)
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            highest = max(highest, simd.load(field[row], at))
    return simd.highest_of(highest)


@kernel
def _average(states: Floats2, nodes: Floats2, weights: Floats, window: Window) -> None:
    parts = len(weights)
    for row in range(window[0] * parts, window[1] * parts):
        values, means, up = nodes[row], states[row // parts], weights[row % parts]
        for column in range(window[2], window[3]):
            total = 0.0
            for part in range(parts):
                total += weights[part] * values[column * parts + part]
            means[column] += up * total


@kernel
def set_emission(surveys: SurveyFields, recursion: Recursion, animal: int, t: int) -> float:
    """Returns the log of the factor that it took out, which is 1 after the last record."""
    window, highest = _nodes_in(recursion, t), -math.inf if t <= recursion.last_seen else 0.0
    for view in range(recursion.emission.shape[1]):
        group = _group_in(recursion, t, view)
        if group >= 0:
            clear(recursion.at_nodes[t, view], window)
            if view != recursion.away_view:
                add_log_records(surveys, animal, t, group, window, recursion.at_nodes[t, view])
            if recursion.conditioned and t == recursion.start:
                condition_on_captures(surveys.nodes, recursion.at_nodes[t, view], window)
            if t <= recursion.last_seen:
                highest = max(highest, _highest(recursion.at_nodes[t, view], window))
    for view in range(recursion.emission.shape[1]):
        if _group_in(recursion, t, view) >= 0:
            field, parts = recursion.at_nodes[t, view], len(recursion.node_weights)
            for row in range(window[0], window[1]):
                for at in range(window[2], window[3], WIDTH):
                    simd.store(field[row], at, math.exp(simd.load(field[row], at) - highest))
            if parts > 1:
                clear(recursion.emission[t, view], window_in(recursion, t))
                _average(
                    recursion.emission[t, view],
                    field,
                    recursion.node_weights,
                    _needed_in(recursion, t),
                )
    return highest


@kernel
def _share_out(recursion: Recursion, t: int, view: int, out: Floats2) -> None:
    """Each state's weight among its nodes, in proportion to their emissions."""
    (south, north, west, east), parts = _needed_in(recursion, t), len(recursion.node_weights)
    clear(out, _nodes_in(recursion, t))
    weights, emission = recursion.weights[t, view], recursion.emission[t, view]
    for row in range(south, north):
        for column in range(west, east):
            weights[row, column] /= emission[row, column]
        for node_row in range(row * parts, (row + 1) * parts):
            values, shares = recursion.at_nodes[t, view, node_row], out[node_row]
            up = recursion.node_weights[node_row - row * parts]
            for column in range(west, east):
                for part in range(parts):
                    node, weight = column * parts + part, up * recursion.node_weights[part]
                    shares[node] = weights[row, column] * weight * values[node]


@kernel
def note_emission_gradient(
    surveys: SurveyFields, recursion: Recursion, animal: int, t: int, scratch: Floats2
) -> None:
    """From `weights`, which it then clears. `scratch` is a field of nodes."""
    for view in range(recursion.emission.shape[1]):
        group = _group_in(recursion, t, view)
        if group >= 0:
            weights, window = recursion.weights[t, view], _nodes_in(recursion, t)
            if len(recursion.node_weights) > 1:
                _share_out(recursion, t, view, scratch)
                weights = scratch
            if recursion.conditioned and t == recursion.start:
                undo_conditioning(surveys.nodes, weights, recursion.at_nodes[t, view], window)
            if view != recursion.away_view:
                note_records_gradient(surveys, animal, t, group, window, weights)
            clear(recursion.weights[t, view], window_in(recursion, t))


@kernel
def copy_emission(recursion: Recursion, empty: Recursion, t: int) -> None:
    """For a period in which an animal is as one that was never caught."""
    for view in range(recursion.emission.shape[1]):
        if _group_in(recursion, t, view) >= 0:
            set_scaled(
                recursion.emission[t, view], empty.emission[t, view], 1.0, window_in(recursion, t)
            )


@kernel
def pass_on_weights(recursion: Recursion, empty: Recursion, t: int) -> None:
    """The adjoint of `copy_emission`. It clears them."""
    for view in range(recursion.emission.shape[1]):
        if _group_in(recursion, t, view) >= 0:
            add_scaled(
                empty.weights[t, view], recursion.weights[t, view], 1.0, window_in(recursion, t)
            )
            clear(recursion.weights[t, view], window_in(recursion, t))
