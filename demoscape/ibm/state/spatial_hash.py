"""A spatial hash of the animals' centres, for finding those near a point.

Squares are hashed, so its size follows the animals and not the extent of the map. Rows are stored
plus one, so that zeros are an empty index.
"""

import numpy as np

from demoscape.ibm.state.landscape import Landscape
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Ints, Ints2, Struct
from demoscape.runtime.jit.undo_log import UndoLog, write_whole

UNLISTED = 0
_ROW = (1 << 32) + 1021  # a square's number is row * _ROW + column; the low bits mix the two
_MOST_SQUARES = 1e6  # along a side


class SpatialHash(Struct):
    side: float
    mask: int  # the low bits of a square's number give its place in `head`
    head: Ints2  # [period, place]: the first animal
    after: Ints2  # [animal, period]: the next one in the same place
    square: Ints2  # [animal, period]
    near: Ints  # what `find_animals` found


def new_spatial_hash(capacity: int, periods: int, side: float = 1.0) -> SpatialHash:
    places = 1 << max(capacity, 1).bit_length()
    return SpatialHash(
        side=side,
        mask=places - 1,
        head=np.zeros((periods, places), np.int64),
        after=np.zeros((capacity, periods), np.int64),
        square=np.zeros((capacity, periods), np.int64),
        near=np.zeros(capacity, np.int64),
    )


@inlined
def square_at(spatial_hash: SpatialHash, land: Landscape, x: float, y: float) -> int:
    row = int((y - land.bottom) / spatial_hash.side)
    return row * _ROW + int((x - land.left) / spatial_hash.side) + 1


@kernel
def clear(spatial_hash: SpatialHash, land: Landscape, rows: int, side: float) -> None:
    """Empty a hash of one period, to hold up to that many rows."""
    extent = max(land.number.shape[0] * land.height, land.number.shape[1] * land.width)
    spatial_hash.side, spatial_hash.mask = max(side, extent / _MOST_SQUARES), 0
    while spatial_hash.mask < rows:
        spatial_hash.mask = 2 * spatial_hash.mask + 1
    for place in range(spatial_hash.mask + 1):
        spatial_hash.head[0, place] = 0
    for i in range(rows):
        spatial_hash.square[i, 0] = UNLISTED


@inlined
def insert(spatial_hash: SpatialHash, i: int, square: int) -> None:
    """Add to a hash of one period, bypassing the undo log."""
    place = square & spatial_hash.mask
    spatial_hash.square[i, 0], spatial_hash.after[i, 0] = square, spatial_hash.head[0, place]
    spatial_hash.head[0, place] = i + 1


@kernel
def relist(spatial_hash: SpatialHash, undo_log: UndoLog, i: int, t: int, square: int) -> None:
    """Put animal i in that square in period t, or in none."""
    old, head = spatial_hash.square[i, t], spatial_hash.head[t]
    if old == square:
        return
    if old != UNLISTED:
        k = head[old & spatial_hash.mask] - 1
        if k == i:
            write_whole(undo_log, head, old & spatial_hash.mask, spatial_hash.after[i, t])
        else:
            while spatial_hash.after[k, t] != i + 1:
                k = spatial_hash.after[k, t] - 1
            write_whole(undo_log, spatial_hash.after[k], t, spatial_hash.after[i, t])
    write_whole(undo_log, spatial_hash.square[i], t, square)
    if square != UNLISTED:
        write_whole(undo_log, spatial_hash.after[i], t, head[square & spatial_hash.mask])
        write_whole(undo_log, head, square & spatial_hash.mask, i + 1)


@kernel
def find_animals(
    spatial_hash: SpatialHash, land: Landscape, t: int, x: float, y: float, reach: float, rows: int
) -> int:
    """Fill `near` with every animal within `reach`, among others, and say how many there are."""
    x, y, per_side, found = x - land.left, y - land.bottom, 1 / spatial_hash.side, 0
    up, across = land.number.shape[0] * land.height, land.number.shape[1] * land.width
    south, north = max(y - reach, 0.0) * per_side, max(min(y + reach, up), 0.0) * per_side
    west, east = max(x - reach, 0.0) * per_side, max(min(x + reach, across), 0.0) * per_side
    if not (north - south + 1) * (east - west + 1) < 0.25 * rows:  # quicker to look at them all
        for i in range(rows):
            spatial_hash.near[found] = i
            found += spatial_hash.square[i, t] != UNLISTED
        return found
    for row in range(int(south), int(north) + 1):
        for column in range(int(west), int(east) + 1):
            square = row * _ROW + column + 1
            i = spatial_hash.head[t, square & spatial_hash.mask] - 1
            while i >= 0:
                if spatial_hash.square[i, t] == square:
                    spatial_hash.near[found] = i
                    found += 1
                i = spatial_hash.after[i, t] - 1
    return found
