"""The mean number of newcomers that competitors keep away, where no life lasts.

It is a quadrature with two Gauss points along each side of a square no wider than the range. A
competitor's effect is a product of one factor across and one up, so its move costs few `exp`.
"""

import math

import numpy as np

from demoscape.ibm.animals import Animals, is_alive
from demoscape.ibm.density import total_of
from demoscape.ibm.inhibition import REACH
from demoscape.ibm.landscape import Landscape
from demoscape.ibm.population import Population
from demoscape.ibm.recruitment import arrivals_of
from demoscape.runtime import lanes
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3
from demoscape.runtime.compiled import inlined, kernel

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_CERTAIN = 1 + 1e-15  # so that a competitor on a node can be divided out again


class Clearings(Bundle):
    species: int  # the inhibited one
    least_range: float  # that the nodes are close enough for; 0 if there are none
    in_use: int
    per_cell: int  # nodes along a side
    x: Floats  # [column of nodes], padded to whole lanes
    y: Floats
    newcomers: Floats3  # [period, row, column]: their mean number
    spared: Floats3  # their chance of being kept
    across: Floats2  # scratch, [(coming, going), column]
    up: Floats2


def new_clearings(land: Landscape, periods: int, species: int, squares: int) -> Clearings:
    """With that many squares along each side of a cell."""

    def nodes(start: float, cells: int, side: float) -> Floats:
        places = (np.arange(cells * squares)[:, None] + _GAUSS).ravel()
        return np.pad(start + places * side / squares, (0, -len(places) % lanes.WIDTH), "edge")

    rows, columns = land.number.shape
    x, y = nodes(land.left, columns, land.width), nodes(land.bottom, rows, land.height)
    return Clearings(
        species=species,
        least_range=max(land.width, land.height) / squares,
        in_use=False,
        per_cell=2 * squares,
        x=x,
        y=y,
        newcomers=np.zeros((periods, len(y), len(x))),
        spared=np.ones((periods, len(y), len(x))),
        across=np.zeros((2, len(x))),
        up=np.zeros((2, len(y))),
    )


@kernel
def _closeness(nodes: Floats, at: float, range_: float, out: Floats) -> tuple[int, int]:
    """Along one axis; 0 for NaN. Returns the span of the lanes within reach."""
    first, end, sharpness = len(nodes), 0, -0.5 / range_**2
    for node in range(0, len(nodes), lanes.WIDTH):
        if nodes[node] - REACH * range_ < at < nodes[node + lanes.WIDTH - 1] + REACH * range_:
            apart = lanes.load(nodes, node) - at
            lanes.store(out, node, math.exp(apart * apart * sharpness))
            first, end = min(first, node), node + lanes.WIDTH
        else:
            lanes.store(out, node, lanes.filled(0.0))
    return first, end


@kernel
def shift_competitor(
    clearings: Clearings,
    range_: float,
    t: int,
    to: tuple[float, float],
    away: tuple[float, float],
    for_good: bool,
) -> float:
    """The gain in newcomers kept, as one goes from `away` to `to`. Either may be NaN."""
    across, up, gain = clearings.across, clearings.up, lanes.filled(0.0)
    coming, going = across[0], across[1]
    west, east = _closeness(clearings.x, to[0], range_, coming)
    old_west, old_east = _closeness(clearings.x, away[0], range_, going)
    south, north = _closeness(clearings.y, to[1], range_, up[0])
    old_south, old_north = _closeness(clearings.y, away[1], range_, up[1])
    for row in range(min(south, old_south), max(north, old_north)):
        spared, newcomers = clearings.spared[t, row], clearings.newcomers[t, row]
        for at in range(min(west, old_west), max(east, old_east), lanes.WIDTH):
            old = lanes.load(spared, at)
            new = old * (_CERTAIN - up[0, row] * lanes.load(coming, at))
            if old_east:
                new = new / (_CERTAIN - up[1, row] * lanes.load(going, at))
            gain = gain + lanes.load(newcomers, at) * (new - old)
            if for_good:
                lanes.store(spared, at, new)
    return lanes.sum_of(gain)


@inlined
def place_of(animals: Animals, i: int, t: int) -> tuple[float, float]:
    return (animals.x[i, t], animals.y[i, t]) if is_alive(animals, i, t) else (math.nan, math.nan)


@kernel
def clear_ground(clearings: Clearings, population: Population, animals: Animals) -> None:
    """Fill `spared`, for the present range and competitors."""
    inhibition = population.inhibition
    for t in range(len(clearings.spared)):
        for row in range(len(clearings.y)):
            for at in range(0, len(clearings.x), lanes.WIDTH):
                lanes.store(clearings.spared[t, row], at, lanes.filled(1.0))
        for i in range(animals.count):
            if animals.species[i] == inhibition.by and is_alive(animals, i, t):
                place, nowhere = place_of(animals, i, t), (math.nan, math.nan)
                shift_competitor(clearings, inhibition.range, t, place, nowhere, True)


@kernel
def spread_newcomers(clearings: Clearings, population: Population) -> None:
    """Fill `newcomers`, for the present density."""
    land, surfaces, each = population.landscape, population.surfaces, clearings.per_cell
    for t in range(len(clearings.newcomers)):
        newcomers, fresh = clearings.newcomers[t], True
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
def mean_newcomers(clearings: Clearings) -> tuple[float, float]:
    """Those kept, and those displaced."""
    kept = everyone = lanes.filled(0.0)
    for t in range(len(clearings.spared)):
        for row in range(len(clearings.y)):
            spared, newcomers = clearings.spared[t, row], clearings.newcomers[t, row]
            for at in range(0, len(spared), lanes.WIDTH):
                kept = kept + lanes.load(newcomers, at) * lanes.load(spared, at)
                everyone = everyone + lanes.load(newcomers, at)
    return lanes.sum_of(kept), lanes.sum_of(everyone - kept)
