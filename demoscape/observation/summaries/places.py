"""Where each animal was found in each period, over all the surveys of marked animals."""

import numpy as np

from demoscape.observation.data.records import ANIMAL, PERIOD, Records
from demoscape.observation.summaries.capture_sums import Tallies, layer_at, place_of
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats3

# The last axis: sums over an animal's captures in a period. SCATTER is about their mean place.
CAPTURES, SCATTER, X, Y, LAYERS = range(5)


def new_places(tallies: Tallies, animals: int) -> Floats3:
    return np.zeros((animals, len(tallies.occasions), LAYERS + len(tallies.layers)))


@kernel
def add_places(tallies: Tallies, records: Records, places: Floats3) -> None:
    for row in range(records.count):
        t = records.rows[row, PERIOD]
        x, y, cell = place_of(tallies, records.rows[row])
        sums = places[records.rows[row, ANIMAL], t]
        before = sums[CAPTURES]
        if before:  # Welford's update
            squared = (x - sums[X] / before) ** 2 + (y - sums[Y] / before) ** 2
            sums[SCATTER] += squared * before / (before + 1)
        sums[CAPTURES] += 1
        sums[X] += x
        sums[Y] += y
        for n in range(len(tallies.layers)):
            sums[LAYERS + n] += layer_at(tallies, n, t, cell)


@kernel
def clear_places(places: Floats3, count: int) -> None:
    for i in range(count):
        for t in range(places.shape[1]):
            for n in range(places.shape[2]):
                places[i, t, n] = 0.0


@inlined
def nearest_visit(places: Floats3, i: int, period: int) -> int:
    """The period nearest to that one in which the animal was found, or -1."""
    best = -1
    for t in range(places.shape[1]):
        if places[i, t, CAPTURES] > 0 and (best < 0 or abs(t - period) < abs(best - period)):
            best = t
    return best


@inlined
def mean_place(places: Floats3, i: int, period: int) -> tuple[float, float]:
    """In a period in which the animal was found."""
    sums = places[i, period]
    return sums[X] / sums[CAPTURES], sums[Y] / sums[CAPTURES]
