"""The state space: the grid of habitat cells, as compiled code sees it."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct
from demoscape.runtime.random import derive, uniform

NORMAL_REACH = 6.5  # standard deviations, beyond which lies 4e-11 of a normal distribution
_BLOCK = 256  # cells


class Landscape(Struct):
    left: float
    bottom: float
    width: float
    height: float
    cell_area: float  # km²
    number: Ints2  # [row, column]: the habitat cell, or -1
    place: Ints2  # [cell, (row, column)]
    # The same by row, small enough for the processor's cache, for points all over a large map.
    row_start: Ints  # [row]: its first cell
    row_west: Ints  # [row]: that cell's column, or -1 if the row's habitat has gaps
    row_of_block: Ints  # [cell // _BLOCK]: the row of the block's first cell
    # A patch is the cells, not always adjacent, that no formula of the model can tell apart.
    patch: Ints  # [cell]
    by_patch: Ints  # cells, in the order of their patches
    patch_start: Ints
    # For integrals over habitat: bands of identical rows, each made of runs of habitat.
    band: Ints  # [row]
    band_edge: Floats  # y
    run_start: Ints  # [band]
    runs: Floats2  # [run, (west, east)]
    clearance: Floats  # [cell]: no point of the cell is nearer than this to non-habitat


def new_landscape(
    mask: NDArray[np.bool_],
    corner: tuple[float, float],
    size: tuple[float, float],
    patch: NDArray[np.int64],
    with_clearance: bool,
) -> Landscape:
    (left, bottom), (width, height) = corner, size
    number = np.full(mask.shape, -1)
    number[mask] = np.arange(mask.sum())
    begins_band = np.r_[True, (mask[1:] != mask[:-1]).any(1)]
    bands, edges = np.nonzero(np.diff(mask[begins_band], prepend=False, append=False))
    clearance = np.zeros(0)
    if with_clearance:
        from scipy.ndimage import distance_transform_edt

        between_centres = distance_transform_edt(np.pad(mask, 1), (height, width))[1:-1, 1:-1]
        clearance = between_centres[mask] - math.hypot(width, height)
    row_start = np.r_[0, np.cumsum(mask.sum(1))]
    runs_in_row = np.diff(mask, prepend=False, append=False).sum(1) // 2
    return Landscape(
        left=left,
        bottom=bottom,
        width=width,
        height=height,
        cell_area=width * height / 1e6,
        number=number,
        place=np.argwhere(mask),
        row_start=row_start,
        row_west=np.where(runs_in_row == 1, mask.argmax(1), -1),
        row_of_block=np.searchsorted(row_start, np.arange(0, row_start[-1], _BLOCK), "right") - 1,
        patch=patch,
        by_patch=np.argsort(patch, kind="stable"),
        patch_start=np.r_[0, np.cumsum(np.bincount(patch))],
        band=np.cumsum(begins_band) - 1,
        band_edge=bottom + height * np.r_[np.flatnonzero(begins_band), len(mask)],
        run_start=np.searchsorted(bands[::2], np.arange(begins_band.sum() + 1)),
        runs=left + width * edges.reshape(-1, 2),
        clearance=clearance,
    )


@inlined
def cell_at(land: Landscape, x: float, y: float) -> int:
    """The habitat cell that holds a point, or -1."""
    row, column = (y - land.bottom) / land.height, (x - land.left) / land.width
    if 0 <= row < land.number.shape[0] and 0 <= column < land.number.shape[1]:
        return land.number[int(row), int(column)]
    return -1


@inlined
def cell_by_row(land: Landscape, x: float, y: float) -> int:
    """As `cell_at`. It is quicker where each point is far from the last."""
    row, column = (y - land.bottom) / land.height, (x - land.left) / land.width
    if not (0 <= row < land.number.shape[0] and 0 <= column < land.number.shape[1]):
        return -1
    west, first = land.row_west[int(row)], land.row_start[int(row)]
    if west < 0:
        return land.number[int(row), int(column)]
    cell = first + int(column) - west
    return cell if first <= cell < land.row_start[int(row) + 1] else -1


@inlined
def patch_at(land: Landscape, x: float, y: float) -> int:
    """Of a point that is in habitat."""
    return land.patch[cell_at(land, x, y)] if len(land.patch_start) > 2 else 0


@inlined
def patch_area(land: Landscape, patch: int) -> float:
    return (land.patch_start[patch + 1] - land.patch_start[patch]) * land.cell_area


@inlined
def centre_of(land: Landscape, cell: int) -> tuple[float, float]:
    row, column = land.place[cell, 0], land.place[cell, 1]
    return land.left + (column + 0.5) * land.width, land.bottom + (row + 0.5) * land.height


@inlined
def _row_and_column(land: Landscape, cell: int) -> tuple[int, int]:
    if cell >= 0 and len(land.place) > _BLOCK * _BLOCK:
        row = land.row_of_block[cell // _BLOCK]
        while land.row_start[row + 1] <= cell:
            row += 1
        if land.row_west[row] >= 0:
            return row, land.row_west[row] + cell - land.row_start[row]
    return land.place[cell, 0], land.place[cell, 1]


@kernel
def point_in(land: Landscape, cell: int, key: int) -> tuple[float, float]:
    row, column = _row_and_column(land, cell)
    x, y = land.left + (column + 0.5) * land.width, land.bottom + (row + 0.5) * land.height
    inner = 1 - 1e-7  # so that rounding never carries a point into the next cell
    x += (uniform(derive(key, 0)) - 0.5) * land.width * inner
    return x, y + (uniform(derive(key, 1)) - 0.5) * land.height * inner


@kernel
def distance_in_habitat(
    land: Landscape, x: float, y: float, east: float, north: float, most: float
) -> float:
    """Along a unit vector from a point, up to `most`, cell by cell (Amanatides and Woo 1987)."""
    if cell_at(land, x, y) < 0:
        return 0.0
    row, column = int((y - land.bottom) / land.height), int((x - land.left) / land.width)
    # The distances that it takes to cross a column and a row, and at which it next leaves one.
    across, up = land.width / max(abs(east), 1e-100), land.height / max(abs(north), 1e-100)
    next_across = across * abs(column + (east > 0) - (x - land.left) / land.width)
    next_up = up * abs(row + (north > 0) - (y - land.bottom) / land.height)
    while min(next_across, next_up) < most:
        distance = min(next_across, next_up)
        if next_across < next_up:
            column, next_across = column + (1 if east > 0 else -1), next_across + across
        else:
            row, next_up = row + (1 if north > 0 else -1), next_up + up
        inside = 0 <= row < land.number.shape[0] and 0 <= column < land.number.shape[1]
        if not (inside and land.number[row, column] >= 0):
            return distance
    return most


@inlined
def span(low: float, high: float, count: int) -> tuple[int, int]:
    return int(min(max(low, 0.0), count)), int(min(max(high + 1, 0.0), count))


@kernel
def window(land: Landscape, x: float, y: float, reach: float) -> tuple[int, int, int, int]:
    """The ranges of rows and of columns that come within `reach` of a point."""
    up, across = y - land.bottom, x - land.left
    south, north = span((up - reach) / land.height, (up + reach) / land.height, len(land.number))
    columns = land.number.shape[1]
    west, east = span((across - reach) / land.width, (across + reach) / land.width, columns)
    return south, north, west, east


@inlined
def normal_below(z: float) -> float:
    if abs(z) > NORMAL_REACH:
        return 1.0 if z > 0 else 0.0
    return 0.5 * math.erfc(-z * 0.5**0.5)


@kernel
def share_in_habitat(land: Landscape, x: float, y: float, scale: float) -> float:
    """How much of a circular normal distribution lies in habitat."""
    cell = cell_at(land, x, y)
    if cell >= 0 and land.clearance[cell] > NORMAL_REACH * scale:
        return 1.0
    south, north, _, _ = window(land, x, y, NORMAL_REACH * scale)
    if south >= north:
        return 0.0
    total, beneath = 0.0, normal_below((land.band_edge[land.band[south]] - y) / scale)
    for band in range(land.band[south], land.band[north - 1] + 1):
        across = 0.0
        for run in range(land.run_start[band], land.run_start[band + 1]):
            across += normal_below((land.runs[run, 1] - x) / scale)
            across -= normal_below((land.runs[run, 0] - x) / scale)
        above = normal_below((land.band_edge[band + 1] - y) / scale)
        total += across * (above - beneath)
        beneath = above
    return total
