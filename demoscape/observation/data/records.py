"""The capture records of a survey of marked animals: one row for each capture."""

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Ints, Ints2, Struct

ANIMAL, PERIOD, OCCASION, PLACE, DEAD, CELL = range(6)  # CELL is -1 unless it was noted
EAST, NORTH = range(6, 8)  # where a survey notes the very place
IN_A_METRE = 1e6
FIELDS = 8
KNOWN_EXIT = 2  # for DEAD, where 1 is a death on capture: it did not live to the next period


class Records(Struct):
    rows: Ints2
    count: int
    given: int  # the first rows are part of the design, and every simulation starts from them
    earlier: Ints  # [row]: the same animal's row before it, or -1
    latest: Ints  # [animal]: its last row, or -1


def new_records(capacity: int, animals: int, given: Ints2 | None = None) -> Records:
    given = np.zeros((0, FIELDS), np.int64) if given is None else given
    rows = np.concatenate([given, np.zeros((capacity, FIELDS), np.int64)])
    earlier, latest = np.zeros(len(rows), np.int64), np.zeros(animals, np.int64)
    return Records(rows=rows, count=0, given=len(given), earlier=earlier, latest=latest)


@kernel
def note(records: Records, animal: int, period: int, occasion: int, place: int, cell: int) -> bool:
    """False if there is no room."""
    if records.count == len(records.rows):
        return False
    row = records.rows[records.count]
    row[ANIMAL], row[PERIOD], row[OCCASION] = animal, period, occasion
    row[PLACE], row[DEAD], row[CELL], row[EAST], row[NORTH] = place, 0, cell, 0, 0
    records.earlier[records.count], records.latest[animal] = records.latest[animal], records.count
    records.count += 1
    return True


@kernel
def note_point(
    records: Records,
    animal: int,
    period: int,
    occasion: int,
    place: int,
    cell: int,
    x: float,
    y: float,
) -> bool:
    """As `note`, with the very place."""
    if not note(records, animal, period, occasion, place, cell):
        return False
    row = records.rows[records.count - 1]
    row[EAST], row[NORTH] = round(x * IN_A_METRE), round(y * IN_A_METRE)
    return True


def points_of(records: NDArray[np.int64]) -> NDArray[np.float64]:
    return records[:, [EAST, NORTH]] / IN_A_METRE


def set_points(records: NDArray[np.int64], xy: NDArray[np.float64]) -> None:
    records[:, [EAST, NORTH]] = np.round(xy * IN_A_METRE)


@kernel
def restart(records: Records) -> None:
    for animal in range(len(records.latest)):
        records.latest[animal] = -1
    for row in range(records.given):
        animal = records.rows[row, ANIMAL]
        records.earlier[row], records.latest[animal] = records.latest[animal], row
    records.count = records.given
