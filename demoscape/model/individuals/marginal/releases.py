"""Where a Cormack-Jolly-Seber model's animals start: at a release, or by their first captures."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Releases
from demoscape.ibm.state.traits import Traits
from demoscape.model.individuals.marginal.forward_backward import Recursion, window_in
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import add_class_gradient
from demoscape.observation.common.nodes import RULED_OUT, Nodes, Window, clear, set_scaled
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats2, Floats3, Ints3, Struct


class Starts(Struct):
    """It has no rows unless the model is Cormack-Jolly-Seber."""

    of_group: Floats2  # [animal, group]: the probability, before its records
    posterior: Floats2  # and after them
    # A release is shared among the four states round it, by bilinear interpolation.
    states: Ints3  # [animal, corner, (row, column)]; none if the first captures place the animals
    weights: Floats2
    cells_in_state: Floats2  # [row, column]: of habitat


def starts_for(releases: Releases, groups: int, grid: StateGrid, within_cell: bool) -> Starts:
    """`within_cell` keeps each release from states of other cells."""
    nodes, land, corners = grid.nodes, grid.nodes.land, np.indices((2, 2)).reshape(2, 4).T
    places = np.column_stack([releases.y - land.bottom, releases.x - land.left])[
        : len(releases.x) * releases.placed
    ]
    along = places[:, None] / [nodes.height, nodes.width] - 0.5
    states = np.floor(along).astype(int) + corners
    weights = (1 - abs(along - states)).prod(2)
    inside = np.clip(states, 0, np.subtract(grid.shape, 1))
    weights *= (inside == states).all(2) * grid.inside[inside[..., 0], inside[..., 1]]
    if within_cell:
        cells = (places / [land.height, land.width]).astype(int)
        weights *= (inside // grid.parts == cells[:, None]).all(2)
    return Starts(
        of_group=np.zeros((len(releases.x), groups)),
        posterior=np.zeros((len(releases.x), groups)),
        states=inside,
        weights=weights / weights.sum(1, keepdims=True),
        cells_in_state=grid.share * (grid.block / grid.parts) ** 2,
    )


def set_starts(starts: Starts, releases: Releases, traits: Traits) -> None:
    """As `group_probability`."""
    given = releases.level[:, None]
    shares = traits.shares[np.arange(len(traits.levels)), traits.level]
    starts.of_group[:] = np.where(given < 0, shares, given == traits.level).prod(2)
    starts.posterior[:] = 0


def add_start_gradient(
    starts: Starts, releases: Releases, traits: Traits, coefficients: NDArray, gradient: NDArray
) -> None:
    for trait, is_open in enumerate(releases.level.T < 0):
        add_class_gradient(traits, trait, starts.posterior[is_open].sum(0), coefficients, gradient)


@kernel
def put_start(starts: Starts, i: int, own: Recursion, out: Floats3) -> None:
    """Animal i's probability of each group and state, in the window of its first period."""
    window = window_in(own, own.start)
    for group in range(len(out)):
        if own.conditioned:
            set_scaled(out[group], starts.cells_in_state, starts.of_group[i, group], window)
            continue
        clear(out[group], window)
        for corner in range(4):
            row, column = starts.states[i, corner]
            out[group, row, column] += starts.weights[i, corner] * starts.of_group[i, group]


@inlined
def _centre_of(nodes: Nodes, row: int, column: int, window: Window) -> tuple[int, int]:
    """The middle node of a node's cell; or -1, if that is not habitat or not in the window."""
    parts = round(nodes.land.width / nodes.width)
    row, column = row - row % parts + parts // 2, column - column % parts + parts // 2
    inside = window[0] <= row < window[1] and window[2] <= column < window[3]
    return (row, column) if inside and nodes.cell[row, column] >= 0 else (-1, -1)


@kernel
def condition_on_captures(nodes: Nodes, logs: Floats2, window: Window) -> None:
    """Turn the log probability of the first captures into that of each node's cell, given them."""
    (south, north, west, east), total = window, -math.inf
    for row in range(south, north):
        for column in range(west, east):
            centre = _centre_of(nodes, row, column, window)
            term = logs[row, column] = logs[centre] if centre[0] >= 0 else -math.inf
            if centre == (row, column) and term > total - 40:
                total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
    for row in range(south, north):
        for column in range(west, east):  # only now the floor, as `total` may lie below it
            logs[row, column] = max(logs[row, column] - total, RULED_OUT)


@kernel
def undo_conditioning(nodes: Nodes, weights: Floats2, values: Floats2, window: Window) -> None:
    """The adjoint of `condition_on_captures`. `values` is in proportion to exp(its result)."""
    (south, north, west, east), weight, total = window, 0.0, 0.0
    for row in range(south, north):
        for column in range(west, east):
            centre = _centre_of(nodes, row, column, window)
            if centre == (row, column):
                total += values[centre]
            else:
                if centre[0] >= 0:
                    weights[centre] += weights[row, column]
                weights[row, column] = 0.0
    for row in range(south, north):
        for column in range(west, east):
            weight += weights[row, column]
    for row in range(south, north):
        for column in range(west, east):
            if _centre_of(nodes, row, column, window) == (row, column):
                weights[row, column] -= weight * values[row, column] / total
