"""A regular grid of quadrature nodes for activity centres, and what a survey does on it.

A *field* is an array with a value for each node. A *window* is a range of rows and a range of
columns, as (south, north, west, east), and its width is a whole number of SIMD vectors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from demoscape.ibm.state.landscape import Landscape, span
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2, Ints2, Struct

Window = tuple[int, int, int, int]
RULED_OUT = -1e4  # a log-likelihood of zero probability, finite so that differences are defined


class Nodes(Struct):
    """Equal rectangles tile the landscape, and each has one node: as a rule, at its middle."""

    land: Landscape
    x: Floats  # [column]
    y: Floats  # [row], and then enough more for a vector to run past the last
    rows: int
    width: float
    height: float
    cell: Ints2  # [row, column]: the habitat cell that holds the node, or -1


def new_nodes(land: Landscape, side: float, shape: tuple[int, int], within: Floats) -> Nodes:
    """`side` is in cells. `within` places each run of nodes, in shares of the run's length."""
    rows, columns = shape
    runs, places = np.divmod(np.arange(max(rows + WIDTH, columns)), len(within))
    along = (runs + within[places]) * len(within) * side
    number = np.pad(land.number, (0, 1), constant_values=-1)
    row, column = (
        np.minimum(along[:n].astype(int), most)
        for n, most in zip(shape, land.number.shape, strict=True)
    )
    return Nodes(
        land=land,
        x=land.left + along[:columns] * land.width,
        y=land.bottom + along[: rows + WIDTH] * land.height,
        rows=rows,
        width=side * land.width,
        height=side * land.height,
        cell=number[np.ix_(row, column)],
    )


@dataclass(frozen=True, kw_only=True)
class NodeKernels:
    """How the marginal engine uses a survey. The kernels take first the struct that `build` makes.

    That struct has the method `as_if_never_caught`, which says for each known animal and period
    whether its likelihood is that of an empty history. The compiled survey needs `view_of`.
    """

    # From the compiled survey, the nodes, and the cutoff of tails, in log units.
    build: Callable[[Any, Nodes, float], Any]
    # How many fields that would hold, from the compiled survey.
    fields: Callable[[Any], int]
    # Compute what all animals with those numeric covariates share, at the rates that are set.
    tabulate: Callable[[Any, Floats], None]
    # For a group, how far from that many captures their likelihood falls to that cutoff.
    margin: Callable[[Any, int, float, float], float]
    # Add to the field an animal's log-likelihood in a period, were it of that group.
    add_log: Callable[[Any, int, int, int, Window, Floats2], None]
    # Note the gradient of the same, times the weights in the field.
    note_gradient: Callable[[Any, int, int, int, Window, Floats2], None]
    # Add all that was noted to the gradients of the coefficients and of the numeric covariates.
    add_gradient: Callable[[Any, Floats, Floats], None]
    # Whether a centre matters only by its cell. No rectangle then lies in two.
    by_cell: bool = False


@inlined
def in_whole_vectors(first: int, end: int, columns: int) -> tuple[int, int]:
    width = (end - first + WIDTH - 1) // WIDTH * WIDTH
    first = min(first, columns - width)
    return first, first + width


@inlined
def columns_over(nodes: Nodes, west: float, east: float) -> tuple[int, int]:
    left = nodes.land.left
    return span((west - left) / nodes.width, (east - left) / nodes.width, len(nodes.x))


@kernel
def window_over(nodes: Nodes, south: float, north: float, west: float, east: float) -> Window:
    """The rectangles that meet a box, whose sides are in metres."""
    bottom, (first, end) = nodes.land.bottom, columns_over(nodes, west, east)
    low, high = span((south - bottom) / nodes.height, (north - bottom) / nodes.height, nodes.rows)
    first, end = in_whole_vectors(first, end, len(nodes.x))
    return low, high, first, end


@inlined
def whole_window(nodes: Nodes) -> Window:
    return 0, nodes.rows, 0, len(nodes.x)


@inlined
def add_at(values: Floats, at: int, vector: simd.SimdVector) -> None:
    simd.store(values, at, simd.load(values, at) + vector)


@kernel
def clear(field: Floats2, window: Window) -> None:
    south, north, west, east = window
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            simd.store(field[row], at, simd.filled(0.0))


@kernel
def set_scaled(field: Floats2, source: Floats2, by: float, window: Window) -> None:
    south, north, west, east = window
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            simd.store(field[row], at, by * simd.load(source[row], at))


@kernel
def add_scaled(field: Floats2, source: Floats2, by: float, window: Window) -> None:
    south, north, west, east = window
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            add_at(field[row], at, by * simd.load(source[row], at))


@kernel
def set_product(field: Floats2, first: Floats2, second: Floats2, by: float, window: Window) -> None:
    south, north, west, east = window
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            simd.store(field[row], at, by * simd.load(first[row], at) * simd.load(second[row], at))


@kernel
def add_product(field: Floats2, first: Floats2, second: Floats2, by: float, window: Window) -> None:
    south, north, west, east = window
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            add_at(field[row], at, by * simd.load(first[row], at) * simd.load(second[row], at))


@kernel
def inner_product(first: Floats2, second: Floats2, window: Window) -> float:
    (south, north, west, east), total = window, simd.filled(0.0)
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            total = total + simd.load(first[row], at) * simd.load(second[row], at)
    return simd.sum_of(total)
