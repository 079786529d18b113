"""Weights of moves that differ from one origin to the next, as with drift.

Each origin has a factor for every row and one for every column. A move's weight is their product
or, where the kernel decays exponentially, exp(-sqrt(their sum)).
"""

import math

from demoscape.observation.common.nodes import Window, add_at, clear
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, SimdVector
from demoscape.runtime.jit.structs import Floats2, Floats3, Ints, Ints3, Struct


class OriginWeights(Struct):
    """The first two axes are the origin's row and column."""

    exponential: int
    up: Floats3  # [.., the destination's row]
    across: Floats3
    reach: Ints3  # a window beyond which the weights are negligible; empty outside the habitat
    # The gradient of the log-likelihood. If exponential, `by_up` adds up to that in the log scale.
    by_up: Floats3
    by_across: Floats3


@inlined
def _destinations(weights: OriginWeights, row: int, column: int, of: Window, cut: int) -> Window:
    """A known animal's steps are never cut, so that no observed move is ruled out."""
    reach, (south, north, west, east) = weights.reach[row, column], of
    if not cut and reach[0] < reach[1]:
        return of
    west += max(reach[2] - west, 0) // WIDTH * WIDTH
    return max(south, reach[0]), min(north, reach[1]), west, min(east, reach[3])


@inlined
def _weight(exponential: int, up: float, across: SimdVector) -> SimdVector:
    return math.exp(-math.sqrt(up + across)) if exponential else up * across


@kernel
def sum_over_destinations(
    weights: OriginWeights, out: Floats2, origins: Window, values: Floats2, of: Window, cut: int
) -> None:
    for row in range(origins[0], origins[1]):
        for column in range(origins[2], origins[3]):
            up = weights.up[row, column]
            across = weights.across[row, column]
            total = simd.filled(0.0)
            south, north, west, east = _destinations(weights, row, column, of, cut)
            for other in range(south, north):
                for at in range(west, east, WIDTH):
                    weight = _weight(weights.exponential, up[other], simd.load(across, at))
                    total = total + weight * simd.load(values[other], at)
            out[row, column] = simd.sum_of(total)


@kernel
def sum_over_origins(
    weights: OriginWeights, out: Floats2, to: Window, values: Floats2, origins: Window, cut: int
) -> None:
    clear(out, to)
    for row in range(origins[0], origins[1]):
        for column in range(origins[2], origins[3]):
            up = weights.up[row, column]
            across = weights.across[row, column]
            value = values[row, column]
            south, north, west, east = _destinations(weights, row, column, to, cut)
            for other in range(south, north if value else south):
                for at in range(west, east, WIDTH):
                    weight = _weight(weights.exponential, up[other], simd.load(across, at))
                    add_at(out[other], at, value * weight)


@kernel
def note_gradient(
    weights: OriginWeights,
    leaving: Floats2,
    origins: Window,
    landing: Floats2,
    to: Window,
    cut: int,
) -> None:
    """Of the sum, over all moves, of the weight times those two fields at its ends."""
    for row in range(origins[0], origins[1]):
        for column in range(origins[2], origins[3]):
            up = weights.up[row, column]
            across = weights.across[row, column]
            value = leaving[row, column]
            south, north, west, east = _destinations(weights, row, column, to, cut)
            for other in range(south, north if value else south):
                by_up = simd.filled(0.0)
                for at in range(west, east, WIDTH):
                    ends = value * simd.load(landing[other], at)
                    if weights.exponential:
                        distance = math.sqrt(up[other] + simd.load(across, at))
                        by_up = by_up + ends * distance * math.exp(-distance)
                    else:
                        by_up = by_up + ends * simd.load(across, at)
                        add_at(weights.by_across[row, column], at, ends * up[other])
                weights.by_up[row, column, other] += simd.sum_of(by_up)


@kernel
def pick_end(
    weights: OriginWeights,
    first: Floats2,
    second: Floats2,
    of: Window,
    forwards: bool,
    left: float,
    node: Ints,
) -> float:
    """As `pick_node`, among the destinations of moves from `node`, or origins of those to it."""
    here = node[0], node[1]
    for row in range(of[0], of[1]):
        for column in range(of[2], of[3]):
            term = first[row, column] * second[row, column]
            if term > 0:
                origin, to = (here, (row, column)) if forwards else ((row, column), here)
                up, across = weights.up[origin][to[0]], weights.across[origin][to[1]]
                left -= term * _weight(weights.exponential, up, across)
                if left <= 0:
                    node[0], node[1] = row, column
                    return 0.0
    return left
