"""Distances from points to places. A small study's take less time than importing a k-d tree."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_MOST_PAIRS = 1_000_000  # that are compared without a tree
_MOST_PLACES = 300  # whose distances from each other are sorted without one


def kd_tree(places: NDArray, **options: Any) -> "KDTree":
    from scipy.spatial import KDTree

    return KDTree(places, **options)


def are_few(points: NDArray, places: NDArray) -> bool:
    return len(points) * len(places) <= _MOST_PAIRS


def _squared_distances(points: NDArray, places: NDArray) -> NDArray[np.float64]:
    across, up = (np.subtract.outer(points[:, n], places[:, n], dtype=float) for n in (0, 1))
    return across**2 + up**2


def nearest_distance(points: NDArray, places: NDArray, limit: float = np.inf) -> NDArray:
    """From each point to the nearest place; infinite if none is nearer than `limit`."""
    if not are_few(points, places):
        return kd_tree(places).query(points, distance_upper_bound=limit)[0]
    distance = np.sqrt(_squared_distances(points, places).min(1, initial=np.inf))
    return np.where(distance < limit, distance, np.inf)


def neighbour_distances(places: NDArray, count: int = 1) -> NDArray[np.float64]:
    """[place, n]: to the nth nearest of the others; infinite if there are too few."""
    if len(places) > _MOST_PLACES:
        return kd_tree(places).query(places, count + 1)[0][:, 1:]
    padding = np.full((len(places), count), np.inf)
    squared = np.hstack([_squared_distances(places, places), padding])
    return np.sqrt(np.sort(squared)[:, 1 : count + 1])


def count_within(points: NDArray, places: NDArray, radius: float) -> NDArray[np.int64]:
    """How many of the places are within that distance of each point."""
    if not are_few(points, places):
        return kd_tree(places).query_ball_point(points, radius, return_length=True)
    return (_squared_distances(points, places) <= radius**2).sum(1)
