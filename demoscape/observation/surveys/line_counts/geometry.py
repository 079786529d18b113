"""The segments of lines, and how they lie on the habitat."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.study.geo.habitat import Habitat


def lengths_of(segments: NDArray[np.float64]) -> NDArray[np.float64]:
    """`segments` is [segment, (start, end), (x, y)], here and below."""
    return np.hypot(*(segments[:, 1] - segments[:, 0]).T)


def along(segments: NDArray[np.float64], shares: NDArray) -> NDArray[np.float64]:
    """The points at those shares of a line's length."""
    lengths = lengths_of(segments)
    ends, metres = lengths.cumsum(), shares * lengths.sum()
    at = np.searchsorted(ends, metres).clip(None, len(ends) - 1)
    back = ((ends[at] - metres) / lengths[at])[:, None]
    return np.asarray(back * segments[at, 0] + (1 - back) * segments[at, 1])


def metres_in_cells(
    segments: NDArray[np.float64], habitat: Habitat
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The habitat cells that a line crosses, and its length in each."""
    grid, middles, lengths = habitat.grid, [], []
    corner, side = np.array([grid.left, grid.bottom]), np.array([grid.width, grid.height])
    for (start, end), length in zip((segments - corner) / side, lengths_of(segments), strict=True):
        cuts = [np.array([0.0, 1.0])]
        for a, b, count in zip(start, end, grid.shape[::-1], strict=True):
            edges = np.arange(max(math.floor(min(a, b)) + 1, 0), min(max(a, b), count + 1))
            cuts.append((edges - a) / (b - a or 1))
        shares = np.unique(np.concatenate(cuts))
        middles.append(start + (end - start) * (shares[:-1, None] + shares[1:, None]) / 2)
        lengths.append(length * np.diff(shares))
    cells = habitat.cells_at(*(corner + side * np.vstack(middles)).T)
    found, at = np.unique(cells[cells >= 0], return_inverse=True)
    return found, np.bincount(at, np.concatenate(lengths)[cells >= 0]).astype(float)


def course_of(segments: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """The straight line between its ends, as in `Points.courses`; and the most that it departs
    from that, to one side or in its length, in metres."""
    start, end = segments[0, 0], segments[-1, 1]
    length = math.dist(start, end)
    east, north = (end - start) / (length or 1)
    aside = abs((segments - start) @ [north, -east]).max()
    gaps = np.hypot(*(segments[1:, 0] - segments[:-1, 1]).T).sum()
    departure = max(aside, gaps, lengths_of(segments).sum() - length)
    return np.array([*(start + end) / 2, east, north, length / 2]), float(departure)
