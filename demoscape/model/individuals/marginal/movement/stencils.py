"""Convolution of a field with weights that depend only on how far apart two nodes are."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.nodes import Window, add_at, clear
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct


class Stencil(Struct):
    """If it separates, it is a sum of terms, each the product of `up` and `across`.

    If not, `up` is empty, and `across` has a row for each number of rows apart.
    """

    up: Floats2  # [term, rows apart]
    across: Floats2  # [term, columns + the signed number of columns apart]
    rows_apart: int  # beyond which the weights are negligible
    columns_apart: int
    spans: Ints2  # [row, (west, east)]: outside these, no field matters
    line: Floats  # scratch, [column]


def new_stencil(spans: NDArray[np.int64], columns: int, terms: int) -> Stencil:
    """With no terms, one that does not separate. Every weight starts at 1."""
    rows = len(spans)
    return Stencil(
        up=np.ones((terms, rows)),
        across=np.ones((terms or rows, 2 * columns + 1)),
        rows_apart=rows,
        columns_apart=columns,
        spans=spans,
        line=np.zeros(columns),
    )


@inlined
def _reach(stencil: Stencil, cut: int) -> tuple[int, int]:
    """A known animal's steps are never cut, so that no observed move is ruled out."""
    if cut:
        return stencil.rows_apart, stencil.columns_apart
    return len(stencil.spans), len(stencil.line)


@inlined
def _add_line(
    target: Floats,
    first: int,
    end: int,
    source: Floats,
    west: int,
    east: int,
    weights: Floats,
    reach: int,
) -> None:
    """The convolution of one row."""
    middle = len(weights) // 2
    for at in range(first, end, WIDTH):
        even = odd = simd.filled(0.0)  # two sums, so that neither waits for the other
        low, high = max(west, at - reach), min(east, at + WIDTH + reach)
        for column in range(low, high - 1, 2):
            even = even + source[column] * simd.load(weights, middle + at - column)
            odd = odd + source[column + 1] * simd.load(weights, middle + at - column - 1)
        if high > low and (high - low) % 2:
            even = even + source[high - 1] * simd.load(weights, middle + at - high + 1)
        add_at(target, at, even + odd)


@kernel
def convolve(
    stencil: Stencil, target: Floats2, to: Window, source: Floats2, of: Window, cut: int
) -> None:
    """Fill the window `to` of the target, from the window `of` of the source."""
    (south, north, west, east), spans = of, stencil.spans
    rows_apart, columns_apart = _reach(stencil, cut)
    clear(target, to)
    for row in range(to[0], to[1]):
        low, high = max(south, row - rows_apart), min(north, row + rows_apart + 1)
        first = to[2] + max(spans[row, 0] - to[2], 0) // WIDTH * WIDTH
        end = min(to[3], spans[row, 1])
        for term in range(len(stencil.up) if first < end else 0):
            up, line = stencil.up[term], stencil.line
            for at in range(west, east, WIDTH):
                total = simd.filled(0.0)
                for other in range(low, high):
                    total = total + up[abs(row - other)] * simd.load(source[other], at)
                simd.store(line, at, total)
            weights = stencil.across[term]
            _add_line(target[row], first, end, line, west, east, weights, columns_apart)
        for other in range(low, low if len(stencil.up) else high):
            start, stop = max(west, spans[other, 0]), min(east, spans[other, 1])
            weights = stencil.across[abs(row - other)]
            _add_line(target[row], first, end, source[other], start, stop, weights, columns_apart)


@kernel
def pick_node(
    stencil: Stencil, first: Floats2, second: Floats2, of: Window, cut: int, left: float, node: Ints
) -> float:
    """Go through the terms of the convolution of `first` times `second` at `node` (row, column).

    If they add up to `left`, `node` becomes the one at which they do. Returns what is still left.
    """
    (south, north, west, east), (rows_apart, columns_apart) = of, _reach(stencil, cut)
    west += max(node[1] - columns_apart - west, 0) // WIDTH * WIDTH
    east, middle = min(east, node[1] + columns_apart + 1), len(stencil.line) - node[1]
    for row in range(max(south, node[0] - rows_apart), min(north, node[0] + rows_apart + 1)):
        apart, separates = abs(row - node[0]), len(stencil.up) > 0
        weights = stencil.across[0 if separates else apart]
        factor = stencil.up[0, apart] if separates else 1.0
        for at in range(west, east, WIDTH):
            terms = simd.load(first[row], at) * simd.load(second[row], at)
            terms = terms * (factor * simd.load(weights, middle + at))
            total = simd.sum_of(terms)
            if total < left or not total > 0:
                left -= total
                continue
            simd.store(stencil.line, 0, terms)
            for lane in range(WIDTH):
                if stencil.line[lane] > 0 and left > 0:
                    node[0], node[1], left = row, at + lane, left - stencil.line[lane]
            return 0.0
    return left
