"""An index of animals by square of the landscape, for finding those near a point.

Squares are hashed, so its size follows the animals and not the extent of the map. Rows are stored
plus one, so that zeros are an empty index.
"""

import numpy as np

from demoscape.ibm.landscape import Landscape
from demoscape.runtime.bundle import Bundle, Ints, Ints2
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, write_whole

UNLISTED = 0
_ROW = (1 << 32) + 1021  # a square's number is row * _ROW + column; the low bits mix the two
_MOST_SQUARES = 1e6  # along a side


class Roster(Bundle):
    side: float
    mask: int  # the low bits of a square's number give its place in `head`
    head: Ints2  # [period, place]: the first animal
    after: Ints2  # [animal, period]: the next one in the same place
    square: Ints2  # [animal, period]
    near: Ints  # what `find_animals` found


def new_roster(capacity: int, periods: int, side: float = 1.0) -> Roster:
    places = 1 << max(capacity, 1).bit_length()
    return Roster(
        side=side,
        mask=places - 1,
        head=np.zeros((periods, places), np.int64),
        after=np.zeros((capacity, periods), np.int64),
        square=np.zeros((capacity, periods), np.int64),
        near=np.zeros(capacity, np.int64),
    )


@inlined
def square_at(roster: Roster, land: Landscape, x: float, y: float) -> int:
    return int((y - land.bottom) / roster.side) * _ROW + int((x - land.left) / roster.side) + 1


@kernel
def clear(roster: Roster, land: Landscape, rows: int, side: float) -> None:
    """Empty a roster of one period, to hold up to that many rows."""
    extent = max(land.number.shape[0] * land.height, land.number.shape[1] * land.width)
    roster.side, roster.mask = max(side, extent / _MOST_SQUARES), 0
    while roster.mask < rows:
        roster.mask = 2 * roster.mask + 1
    for place in range(roster.mask + 1):
        roster.head[0, place] = 0
    for i in range(rows):
        roster.square[i, 0] = UNLISTED


@inlined
def enlist(roster: Roster, i: int, square: int) -> None:
    """Add to a roster of one period, with no way back."""
    place = square & roster.mask
    roster.square[i, 0], roster.after[i, 0] = square, roster.head[0, place]
    roster.head[0, place] = i + 1


@kernel
def relist(roster: Roster, journal: Journal, i: int, t: int, square: int) -> None:
    """Put animal i in that square in period t, or in none."""
    old, head = roster.square[i, t], roster.head[t]
    if old == square:
        return
    if old != UNLISTED:
        k = head[old & roster.mask] - 1
        if k == i:
            write_whole(journal, head, old & roster.mask, roster.after[i, t])
        else:
            while roster.after[k, t] != i + 1:
                k = roster.after[k, t] - 1
            write_whole(journal, roster.after[k], t, roster.after[i, t])
    write_whole(journal, roster.square[i], t, square)
    if square != UNLISTED:
        write_whole(journal, roster.after[i], t, head[square & roster.mask])
        write_whole(journal, head, square & roster.mask, i + 1)


@kernel
def find_animals(
    roster: Roster, land: Landscape, t: int, x: float, y: float, reach: float, rows: int
) -> int:
    """Fill `near` with every animal within `reach`, among others, and say how many there are."""
    x, y, per_side, found = x - land.left, y - land.bottom, 1 / roster.side, 0
    up, across = land.number.shape[0] * land.height, land.number.shape[1] * land.width
    south, north = max(y - reach, 0.0) * per_side, max(min(y + reach, up), 0.0) * per_side
    west, east = max(x - reach, 0.0) * per_side, max(min(x + reach, across), 0.0) * per_side
    if not (north - south + 1) * (east - west + 1) < 0.25 * rows:  # quicker to look at them all
        for i in range(rows):
            roster.near[found] = i
            found += roster.square[i, t] != UNLISTED
        return found
    for row in range(int(south), int(north) + 1):
        for column in range(int(west), int(east) + 1):
            square = row * _ROW + column + 1
            i = roster.head[t, square & roster.mask] - 1
            while i >= 0:
                if roster.square[i, t] == square:
                    roster.near[found] = i
                    found += 1
                i = roster.after[i, t] - 1
    return found
