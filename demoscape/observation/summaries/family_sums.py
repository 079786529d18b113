"""The summary statistics of family records: whose parent is known, how far off, how many young."""

import math

import numpy as np

from demoscape.ibm.processes.parentage import NOT_COUNTED, NOT_EXAMINED, Kin
from demoscape.observation.data.records import ANIMAL, PERIOD, PLACE, Records
from demoscape.observation.summaries.capture_sums import Tallies, layer_at
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3

_EXAMINED, _PAIRS, _DISTANCE, _SQUARED, _COUNTED, _OFFSPRING, _OFFSPRING_SQUARED = range(7)
_SUMS = 7  # and then, for each layer: what the young gained; a parent's value; that times its count
_CAPTURES, _X, _Y, _LAYERS = range(4)  # of an animal's captures in a period, summed
_PARENTS = "Parents may be recorded by another rule than the study's parentage."
_NATAL = "The young may disperse differently than natal_dispersal allows."
_BROODS = "Some parents may have more offspring than others: try a term in fecundity."


def new_places(tallies: Tallies, animals: int) -> Floats3:
    return np.zeros((animals, len(tallies.occasions), _LAYERS + len(tallies.layers)))


def kin_statistics(layers: list[str], at: int) -> tuple[list[Statistic], int]:
    """The statistics whose sums start at `at`, and how many sums there are."""
    largest = "largest broods (squared offspring over offspring)"
    ratios = [
        ("share with a recorded parent", _PAIRS, _EXAMINED, _PARENTS),
        ("distance from parent to young (m)", _DISTANCE, _PAIRS, _NATAL),
        ("squared distance from parent to young", _SQUARED, _PAIRS, None),
        ("offspring for each parent", _OFFSPRING, _COUNTED, _BROODS),
        (largest, _OFFSPRING_SQUARED, _OFFSPRING, _BROODS),
    ]
    found = [Statistic(label, at + a, at + b, hint, True) for label, a, b, hint in ratios]
    for n, layer in enumerate(layers):
        first = at + _SUMS + 3 * n
        found += [
            Statistic(f"{layer} gained by the young", first, at + _PAIRS),
            Statistic(f"{layer} of parents", first + 1, at + _COUNTED),
            Statistic(f"{layer} of each offspring's parent", first + 2, at + _OFFSPRING),
        ]
    return found, _SUMS + 3 * len(layers)


@kernel
def add_places(tallies: Tallies, records: Records, places: Floats3) -> None:
    for row in range(records.count):
        t, place = records.rows[row, PERIOD], records.rows[row, PLACE]
        sums = places[records.rows[row, ANIMAL], t]
        sums[_CAPTURES] += 1
        sums[_X] += tallies.place_x[place]
        sums[_Y] += tallies.place_y[place]
        for n in range(len(tallies.layers)):
            sums[_LAYERS + n] += layer_at(tallies, n, t, tallies.place_cell[place])


@inlined
def _nearest_visit(places: Floats3, i: int, period: int) -> int:
    best = -1
    for t in range(places.shape[1]):
        if places[i, t, _CAPTURES] > 0 and (best < 0 or abs(t - period) < abs(best - period)):
            best = t
    return best


@kernel
def tally_kin(kin: Kin, count: int, places: Floats3, out: Floats) -> None:
    """Of the first `count` rows. It leaves `places` empty again."""
    layers = places.shape[2] - _LAYERS
    for at in range(_SUMS + 3 * layers):
        out[at] = 0.0
    for i in range(count):
        out[_EXAMINED] += kin.parent[i] != NOT_EXAMINED
        if kin.parent[i] >= 0:
            first = _nearest_visit(places, i, 0)
            young = places[i, first]
            parent = places[kin.parent[i], _nearest_visit(places, kin.parent[i], first - 1)]
            squared = 0.0
            for n in range(_X, places.shape[2]):
                gain = young[n] / young[_CAPTURES] - parent[n] / parent[_CAPTURES]
                if n < _LAYERS:
                    squared += gain * gain
                else:
                    out[_SUMS + 3 * (n - _LAYERS)] += gain
            out[_PAIRS] += 1
            out[_DISTANCE] += math.sqrt(squared)
            out[_SQUARED] += squared
        for t in range(places.shape[1]):
            if kin.offspring[i, t] != NOT_COUNTED:
                out[_COUNTED] += 1
                out[_OFFSPRING] += kin.offspring[i, t]
                out[_OFFSPRING_SQUARED] += kin.offspring[i, t] ** 2
                for n in range(layers):
                    value = places[i, t, _LAYERS + n] / places[i, t, _CAPTURES]
                    out[_SUMS + 3 * n + 1] += value
                    out[_SUMS + 3 * n + 2] += value * kin.offspring[i, t]
    for i in range(count):
        for t in range(places.shape[1]):
            for n in range(places.shape[2]):
                places[i, t, n] = 0.0
