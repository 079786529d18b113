"""A grid index of detectors, packed so that SIMD code can run over those near an animal.

Detectors are sorted into strips from south to north, and from west to east within a strip. Each
strip is padded to whole *tiles*, of one SIMD vector each, with dummies that have no effort.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.data.counts import Counts
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct

_FEW_TILES = 64  # up to which it is quicker to try them all than to search the strips
_WEST, _EAST, _SOUTH, _NORTH, _GAP = range(5)


class DetectorIndex(Struct):
    x: Floats  # [slot]
    y: Floats
    detector: Ints  # [slot], or -1 for a dummy
    slot: Ints  # [detector]
    left: float
    bottom: float
    width: float  # of a column
    height: float  # of a strip
    first: Ints2  # [strip, column]: its first slot in or east of that column
    boxes: Floats2  # [its four sides and last scratch, tile], padded to whole vectors
    near: Ints  # the first slots of the tiles that `find_near` found
    found: int


def new_index(places: NDArray[np.float64]) -> DetectorIndex:
    (left, bottom), (across, up) = places.min(0), np.ptp(places, axis=0) + 1e-3
    tiles = math.ceil(len(places) / WIDTH)
    # Square tiles, were the detectors to fill the part of their bounds that they occupy.
    side = math.sqrt(across * up / tiles)
    occupied = len(np.unique(((places - (left, bottom)) // side).astype(int), axis=0))
    strips = int(np.clip(round(up / side * math.sqrt(max(tiles / occupied, 1))), 1, tiles))
    columns = min(8 * math.ceil(tiles / strips) + 8, 4096)
    width, height = across / columns, up / strips
    strip = ((places[:, 1] - bottom) / height).astype(int)
    detector: list[int] = []
    first = np.zeros((strips, columns + 1), np.int64)
    for n in range(strips):
        members = np.flatnonzero(strip == n)
        members = members[np.argsort(places[members, 0], kind="stable")]
        column = ((places[members, 0] - left) / width).astype(int)
        first[n] = len(detector) + np.searchsorted(column, np.arange(columns + 1))
        detector += [*members, *[-1] * (-len(members) % WIDTH)]
    order = np.array(detector)
    slot = np.zeros(len(places), np.int64)
    slot[order[order >= 0]] = np.flatnonzero(order >= 0)
    real = np.where(order[:, None] >= 0, places[order], np.nan).T.reshape(2, -1, WIDTH)
    (west, south), (east, north) = np.nanmin(real, 2), np.nanmax(real, 2)
    return DetectorIndex(
        x=places[order, 0],
        y=places[order, 1],
        detector=order,
        slot=slot,
        left=left,
        bottom=bottom,
        width=width,
        height=height,
        first=first,
        boxes=np.pad([west, east, south, north], ((0, 1), (0, -len(west) % WIDTH))),
        near=np.zeros(len(order) // WIDTH, np.int64),
        found=0,
    )


@inlined
def _try_boxes(index: DetectorIndex, x: float, y: float, reach: float) -> int:
    boxes, found = index.boxes, 0
    for tile in range(0, boxes.shape[1], WIDTH):
        across = max(simd.load(boxes[_WEST], tile) - x, x - simd.load(boxes[_EAST], tile))
        up = max(simd.load(boxes[_SOUTH], tile) - y, y - simd.load(boxes[_NORTH], tile))
        across, up = max(across, 0.0), max(up, 0.0)
        simd.store(boxes[_GAP], tile, across * across + up * up)
    for tile in range(len(index.near)):  # branch-free, as a branch would be mispredicted
        index.near[found] = tile * WIDTH
        found += boxes[_GAP, tile] <= reach * reach
    return found


@inlined
def _search_strips(index: DetectorIndex, x: float, y: float, reach: float) -> int:
    strips, columns = index.first.shape[0], index.first.shape[1] - 1
    x, y, per_column, found = x - index.left, y - index.bottom, 1 / index.width, 0
    height = index.height
    south = int(min(max((y - reach) / height, 0.0), strips))
    north = int(min(max((y + reach) / height + 1, 0.0), strips))
    for strip in range(south, north):
        gap = max(strip * height - y, y - (strip + 1) * height, 0.0)
        half = math.sqrt(max(reach * reach - gap * gap, 0.0))
        start = index.first[strip, int(min(max((x - half) * per_column, 0.0), columns))]
        end = index.first[strip, int(min(max((x + half) * per_column + 1, 0.0), columns))]
        if start < end:
            for slot in range(start - start % WIDTH, end, WIDTH):
                index.near[found] = slot
                found += 1
    return found


@kernel
def find_near(index: DetectorIndex, x: float, y: float, reach: float) -> None:
    """List tiles that hold, among others, every detector within `reach`."""
    if len(index.near) <= _FEW_TILES:
        index.found = _try_boxes(index, x, y, reach)
    else:
        index.found = _search_strips(index, x, y, reach)


@inlined
def list_near(
    counts: Counts, index: DetectorIndex, t: int, x: float, y: float, reach: float
) -> int:
    """List in `counts.near` the places within reach that have a count above zero in period t."""
    find_near(index, x, y, reach)
    # The margin leaves a place at the very edge to the survey's own test, however that rounds.
    first_nonzero, farthest, found = counts.first_nonzero[t], (1 + 1e-9) * reach * reach, 0
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            place = index.detector[slot]
            if place >= 0:
                in_reach = (index.x[slot] - x) ** 2 + (index.y[slot] - y) ** 2 <= farthest
                counts.near[found] = place
                found += in_reach & (first_nonzero[place] < first_nonzero[place + 1])
    return found
