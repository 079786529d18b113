"""The neighbours of all the animals at once, for rules that are written on arrays."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import Landscape
from demoscape.ibm.state.spatial_hash import clear, find_animals, insert, square_at
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints

_FARTHEST = 1e9  # metres
_MARGIN = 1e-6  # metres, so that rounding hides no neighbour in the next square


@inlined
def _on_the_map(land: Landscape, x: float, y: float) -> tuple[float, float]:
    """A rule can put animals anywhere. Taking each to the map's edge moves no two apart."""
    right = land.left + land.number.shape[1] * land.width - _MARGIN
    top = land.bottom + land.number.shape[0] * land.height - _MARGIN
    x = min(x, right) if x > land.left else land.left
    y = min(y, top) if y > land.bottom else land.bottom
    return x, y


@inlined
def _list(land: Landscape, animals: Animals, i: int) -> None:
    x, y = _on_the_map(land, animals.x[i, 0], animals.y[i, 0])
    insert(animals.spatial_hash, i, square_at(animals.spatial_hash, land, x, y))


@inlined
def _reach(radius: float) -> float:
    return 0.0 if math.isnan(radius) else min(abs(radius), _FARTHEST) + _MARGIN


@kernel
def _begin(land: Landscape, animals: Animals, radius: Floats, listed: Ints) -> None:
    total = 0.0
    for i in range(animals.count):
        total += _reach(radius[i])
    clear(animals.spatial_hash, land, animals.count, 2 * total / max(animals.count, 1))
    for i in range(animals.count):
        if listed[i]:
            _list(land, animals, i)


@inlined
def _count(land: Landscape, animals: Animals, i: int, radius: float) -> int:
    index, x, y, total = animals.spatial_hash, animals.x[i, 0], animals.y[i, 0], 0
    east, north = _on_the_map(land, x, y)
    for n in range(find_animals(index, land, 0, east, north, _reach(radius), animals.count)):
        k = index.near[n]
        across, up = animals.x[k, 0] - x, animals.y[k, 0] - y
        total += (across * across + up * up <= radius * radius) & (k != i)
    return total


@kernel
def count_within(
    land: Landscape, animals: Animals, radius: Floats, among: Ints, counts: Ints
) -> None:
    _begin(land, animals, radius, among)
    for i in range(animals.count):
        counts[i] = _count(land, animals, i, radius[i])


@kernel
def inhibit_in_order(
    land: Landscape, animals: Animals, radius: Floats, settled: Ints, asking: Ints
) -> None:
    """Clear `asking` where there is no room: simple sequential inhibition (Diggle et al. 1976)."""
    _begin(land, animals, radius, settled)
    for i in range(animals.count):
        if asking[i]:
            if _count(land, animals, i, radius[i]):
                asking[i] = 0
            else:
                _list(land, animals, i)


def nearest_distances(x: NDArray, y: NDArray, among: NDArray[np.bool_]) -> NDArray[np.float64]:
    from scipy.spatial import KDTree

    places, found = np.column_stack([x, y]), np.full(len(x), np.inf)
    known = np.isfinite(x) & np.isfinite(y)
    tree = KDTree(places[among & known], balanced_tree=False)
    first, second = tree.query(places[known], 2)[0].T
    found[known] = np.where(among[known], second, first)  # one that is listed finds itself first
    return found
