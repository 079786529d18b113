"""The integral of the intensity that inhibition thins, where no animal outlives its period.

It gives the mean numbers of newcomers kept and displaced, by Gauss quadrature with two points along
each side of a square no wider than the range. A competitor's effect separates in x and y, so its
move costs few `exp`.
"""

import math

import numpy as np

from demoscape.ibm.processes.density import total_of
from demoscape.ibm.processes.inhibition import REACH
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import arrivals_of
from demoscape.ibm.state.animals import Animals, is_alive
from demoscape.ibm.state.landscape import Landscape
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Struct

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_CERTAIN = 1 + 1e-15  # so that a competitor on a node can be divided out again


class ThinningIntegral(Struct):
    species: int  # the inhibited one
    least_range: float  # that the nodes are close enough for; 0 if there are none
    in_use: int
    per_cell: int  # nodes along a side
    x: Floats  # [column of nodes], padded to whole SIMD vectors
    y: Floats
    newcomers: Floats3  # [period, row, column]: their mean number
    retention: Floats3  # their probability of being kept
    across: Floats2  # scratch, [(coming, going), column]
    up: Floats2


def new_thinning_integral(
    land: Landscape, periods: int, species: int, squares: int
) -> ThinningIntegral:
    """With that many squares along each side of a cell."""

    def nodes(start: float, cells: int, side: float) -> Floats:
        places = (np.arange(cells * squares)[:, None] + _GAUSS).ravel()
        return np.pad(start + places * side / squares, (0, -len(places) % simd.WIDTH), "edge")

    rows, columns = land.number.shape
    x, y = nodes(land.left, columns, land.width), nodes(land.bottom, rows, land.height)
    return ThinningIntegral(
        species=species,
        least_range=max(land.width, land.height) / squares,
        in_use=False,
        per_cell=2 * squares,
        x=x,
        y=y,
        newcomers=np.zeros((periods, len(y), len(x))),
        retention=np.ones((periods, len(y), len(x))),
        across=np.zeros((2, len(x))),
        up=np.zeros((2, len(y))),
    )


@kernel
def _closeness(nodes: Floats, at: float, range_: float, out: Floats) -> tuple[int, int]:
    """Along one axis; 0 for NaN. Returns the span of the SIMD vectors within reach."""
    first, end, sharpness = len(nodes), 0, -0.5 / range_**2
    for node in range(0, len(nodes), simd.WIDTH):
        if nodes[node] - REACH * range_ < at < nodes[node + simd.WIDTH - 1] + REACH * range_:
            apart = simd.load(nodes, node) - at
            simd.store(out, node, math.exp(apart * apart * sharpness))
            first, end = min(first, node), node + simd.WIDTH
        else:
            simd.store(out, node, simd.filled(0.0))
    return first, end


@kernel
def shift_competitor(
    thinning: ThinningIntegral,
    range_: float,
    t: int,
    to: tuple[float, float],
    away: tuple[float, float],
    for_good: bool,
) -> float:
    """The gain in newcomers kept, as one goes from `away` to `to`. Either may be NaN."""
    across, up, gain = thinning.across, thinning.up, simd.filled(0.0)
    coming, going = across[0], across[1]
    west, east = _closeness(thinning.x, to[0], range_, coming)
    old_west, old_east = _closeness(thinning.x, away[0], range_, going)
    south, north = _closeness(thinning.y, to[1], range_, up[0])
    old_south, old_north = _closeness(thinning.y, away[1], range_, up[1])
    for row in range(min(south, old_south), max(north, old_north)):
        retention, newcomers = thinning.retention[t, row], thinning.newcomers[t, row]
        for at in range(min(west, old_west), max(east, old_east), simd.WIDTH):
            old = simd.load(retention, at)
            new = old * (_CERTAIN - up[0, row] * simd.load(coming, at))
            if old_east:
                new = new / (_CERTAIN - up[1, row] * simd.load(going, at))
            gain = gain + simd.load(newcomers, at) * (new - old)
            if for_good:
                simd.store(retention, at, new)
    return simd.sum_of(gain)


@inlined
def place_of(animals: Animals, i: int, t: int) -> tuple[float, float]:
    return (animals.x[i, t], animals.y[i, t]) if is_alive(animals, i, t) else (math.nan, math.nan)


@kernel
def set_retention(thinning: ThinningIntegral, population: Population, animals: Animals) -> None:
    """Fill `retention`, for the present range and competitors."""
    inhibition = population.inhibition
    for t in range(len(thinning.retention)):
        for row in range(len(thinning.y)):
            for at in range(0, len(thinning.x), simd.WIDTH):
                simd.store(thinning.retention[t, row], at, simd.filled(1.0))
        for i in range(animals.count):
            if animals.species[i] == inhibition.by and is_alive(animals, i, t):
                place, nowhere = place_of(animals, i, t), (math.nan, math.nan)
                shift_competitor(thinning, inhibition.range, t, place, nowhere, True)


@kernel
def spread_newcomers(thinning: ThinningIntegral, population: Population) -> None:
    """Fill `newcomers`, for the present density."""
    land, surfaces, each = population.landscape, population.surfaces, thinning.per_cell
    for t in range(len(thinning.newcomers)):
        newcomers, fresh = thinning.newcomers[t], True
        for group in range(len(population.breeds)):
            mean = arrivals_of(population, t, group, 0.0)
            if mean == 0:
                continue
            share = mean / total_of(surfaces, t, group) * land.cell_area / each**2
            values = surfaces.value[surfaces.of[t, group]]
            for cell in range(len(land.patch)):
                south, west = each * land.place[cell, 0], each * land.place[cell, 1]
                value = share * values[land.patch[cell]]
                value += 0.0 if fresh else newcomers[south, west]
                for row in range(south, south + each):
                    for column in range(west, west + each):
                        newcomers[row, column] = value
            fresh = False


@kernel
def mean_newcomers(thinning: ThinningIntegral) -> tuple[float, float]:
    """Those kept, and those displaced."""
    kept = everyone = simd.filled(0.0)
    for t in range(len(thinning.retention)):
        for row in range(len(thinning.y)):
            retention, newcomers = thinning.retention[t, row], thinning.newcomers[t, row]
            for at in range(0, len(retention), simd.WIDTH):
                kept = kept + simd.load(newcomers, at) * simd.load(retention, at)
                everyone = everyone + simd.load(newcomers, at)
    return simd.sum_of(kept), simd.sum_of(everyone - kept)
