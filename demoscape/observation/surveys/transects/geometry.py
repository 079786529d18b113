"""Distances to the lines flown, and how the area of each cell is spread over those distances.

The mean detection in a cell is an integral over it. A lattice of points finds, once, how much of
the cell lies at each distance from its nearest line. That becomes a weight for each of a few
distances, so that a new detection function needs only its values at those.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats2, Ints, Struct
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.habitat import Habitat

NODES = 24  # a multiple of the SIMD width
_BINS = 512
_POINTS_ACROSS = 3200  # in a cell as wide as the truncation distance; more in a wider one
_FIBONACCI = (377, 610, 987, 1597, 2584, 4181, 6765, 10946, 17711, 28657, 46368)


class Flights(Struct):
    ends: Floats2  # [segment, (x, y, x, y)]
    leg: Ints  # [segment]: the part of a line, with one set of covariates, that it belongs to
    flown: Ints  # segments, day by day
    first: Ints  # [day], in `flown`, and the end of the last; day = period * occasions + occasion
    truncation: float


@inlined
def squared_distance(flights: Flights, segment: int, x: float, y: float) -> float:
    ends = flights.ends[segment]
    across, up, x, y = ends[2] - ends[0], ends[3] - ends[1], x - ends[0], y - ends[1]
    along = min(max((x * across + y * up) / (across * across + up * up), 0.0), 1.0)
    return (x - along * across) ** 2 + (y - along * up) ** 2


@inlined
def _nearest_of(flights: Flights, segments: Ints, x: float, y: float) -> tuple[int, float]:
    best, least = -1, math.inf
    for segment in segments:
        squared = squared_distance(flights, segment, x, y)
        if squared < least * (1 - 1e-9):  # where two meet, rounding must not choose between them
            best, least = segment, squared
    return best, math.sqrt(least)


@kernel
def nearest_leg(flights: Flights, day: int, x: float, y: float) -> tuple[int, float]:
    """Of those flown that day, and the distance to it. With none, -1."""
    segments = flights.flown[flights.first[day] : flights.first[day + 1]]
    segment, distance = _nearest_of(flights, segments, x, y)
    return flights.leg[segment] if segment >= 0 else -1, distance


@kernel
def _spread_cell(
    flights: Flights,
    day: int,
    x: float,
    y: float,
    half: float,
    lattice: Floats2,
    near: Ints,
    part: Ints,
    shares: Floats2,
) -> int:
    """Fill `shares[part of the nearest leg, bin of distance]`. 0 if no line comes near.

    The cell has its middle at (x, y), and its corners `half` from there.
    """
    found = 0
    reach = min(flights.truncation, nearest_leg(flights, day, x, y)[1] + half) + half
    for segment in flights.flown[flights.first[day] : flights.first[day + 1]]:
        near[found] = segment
        found += squared_distance(flights, segment, x, y) <= reach * reach
    for n in range(len(lattice) if found else 0):
        at_x, at_y = x + lattice[n, 0], y + lattice[n, 1]
        segment, distance = _nearest_of(flights, near[:found], at_x, at_y)
        if distance < flights.truncation:
            place = distance / flights.truncation * _BINS
            own, below = shares[part[flights.leg[segment]]], int(place)
            own[below] += (below + 1 - place) / len(lattice)
            own[below + 1] += (place - below) / len(lattice)
    return found


def node_distances(truncation: float) -> NDArray[np.float64]:
    """Chebyshev nodes, through which one polynomial follows a detection function closely."""
    return truncation * (1 - np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2


def _lattice(grid: Grid, truncation: float) -> NDArray[np.float64]:
    """A Fibonacci lattice with the tent transform, which suits integrands that are not periodic."""
    wanted = _POINTS_ACROSS * max(grid.width, grid.height) / truncation
    at = int(np.clip(np.searchsorted(_FIBONACCI, wanted), 1, len(_FIBONACCI) - 1))
    count = _FIBONACCI[at]
    plain = (np.outer(np.arange(count), (1, _FIBONACCI[at - 1])) + 0.25) % count / count
    return (0.5 - abs(2 * plain - 1)) * (grid.width, grid.height)


def strips_of(
    flights: Flights, habitat: Habitat, rows: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each (day, cell, covariate row) that the lines reach, and its weight at each node."""
    centres, lattice = habitat.centres, _lattice(habitat.grid, flights.truncation)
    half = math.hypot(habitat.grid.width, habitat.grid.height) / 2
    chebyshev = np.polynomial.chebyshev.chebvander
    at_nodes = chebyshev(2 * node_distances(1.0) - 1, NODES - 1)
    basis = chebyshev(np.linspace(-1, 1, _BINS + 1), NODES - 1) @ np.linalg.inv(at_nodes)
    near, margin = np.zeros(len(flights.leg) + 1, np.int64), flights.truncation + half
    strips, weights = [], []
    alike: dict[bytes, list[tuple]] = {}
    for day, row in enumerate(rows):
        segments = flights.flown[flights.first[day] : flights.first[day + 1]]
        if not len(segments):
            continue
        used, part = np.unique(row[flights.leg[segments]], return_inverse=True)
        part_of = np.zeros(len(row), np.int64)
        part_of[flights.leg[segments]] = part
        # Lines are often flown again just as before, if in other weather.
        if (key := flights.ends[segments].tobytes() + part.tobytes()) not in alike:
            ends, shares = flights.ends[segments].reshape(-1, 2), np.zeros((len(used), _BINS + 1))
            inside = ((centres > ends.min(0) - margin) & (centres < ends.max(0) + margin)).all(1)
            alike[key] = []
            for cell in np.flatnonzero(inside).tolist():
                x, y = centres[cell]
                if _spread_cell(flights, day, x, y, half, lattice, near, part_of, shares):
                    reached = np.flatnonzero(shares.any(1))
                    alike[key] += [(cell, n, shares[n] @ basis) for n in reached]
                    shares[:] = 0
        strips += [(day, cell, used[n]) for cell, n, _ in alike[key]]
        weights += [own for _, _, own in alike[key]]
    return np.reshape(strips, (-1, 3)).astype(np.int64), np.reshape(weights, (-1, NODES))
