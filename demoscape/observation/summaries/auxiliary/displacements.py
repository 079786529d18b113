"""Regressions of displacements on a layer's gradient: of young from their recorded parents, and of
animals from one period to the next. The slope tells of drift, and the residuals of scale."""

import math
from collections.abc import Iterator

from demoscape.ibm.processes.parentage import Kin
from demoscape.observation.summaries.auxiliary.found import FoundAnimals, gradient_at
from demoscape.observation.summaries.places import CAPTURES, mean_place, nearest_visit
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Struct

# Sums, in units of `FoundAnimals.unit`, which `_regress` turns into the statistics.
_COUNT, _ALONG, _SLOPES, _SQUARES, _ERRORS, _LOGS = range(6)
DISPLACEMENT_SUMS = 6
_SMALL = 0.02  # a squared length that keeps logs finite


class Gradients(Struct):
    """Of one species' kernels, each over its typical size."""

    natal: Floats3
    movement: Floats3


def displacement_statistics(of: str, drifts: bool, at: int) -> Iterator[Statistic]:
    yield Statistic(f"{of}: number", at + _COUNT)
    yield Statistic(f"{of}: log of the residual variance", at + _SQUARES)
    yield Statistic(f"{of}: share of that which few captures explain", at + _ERRORS)
    yield Statistic(f"{of}: mean log length", at + _LOGS)
    if drifts:
        yield Statistic(f"{of}: drift", at + _ALONG)
        yield Statistic(f"{of}: error of the drift", at + _SLOPES)


@kernel
def _add(
    found: FoundAnimals, gradient: Floats3, k: int, old: int, i: int, new: int, out: Floats
) -> None:
    """From animal k in period `old` to animal i in period `new`."""
    (x, y), (to_x, to_y) = mean_place(found.places, k, old), mean_place(found.places, i, new)
    across, up = (to_x - x) / found.unit, (to_y - y) / found.unit
    east, north = gradient_at(found, gradient, old, x, y)
    out[_COUNT] += 1
    out[_ALONG] += across * east + up * north
    out[_SLOPES] += east**2 + north**2
    out[_SQUARES] += across**2 + up**2
    out[_ERRORS] += 1 / found.places[k, old, CAPTURES] + 1 / found.places[i, new, CAPTURES]
    out[_LOGS] += math.log(across**2 + up**2 + _SMALL)


@kernel
def _regress(out: Floats) -> None:
    slopes, count = out[_SLOPES] + 0.1, out[_COUNT] + 0.1  # so that none at all gives a number
    variance = (max(out[_SQUARES] - out[_ALONG] ** 2 / slopes, 0.0) + _SMALL) / count
    out[_ALONG], out[_SLOPES] = out[_ALONG] / slopes, math.sqrt(variance / slopes)
    out[_SQUARES], out[_ERRORS] = math.log(variance) / 10, out[_ERRORS] / count / variance
    out[_LOGS] /= 10 * count  # tenths, where `Summaries.features` is linear


@kernel
def tally_natal(
    found: FoundAnimals, kin: Kin, species: int, gradient: Floats3, out: Floats
) -> None:
    for i in range(found.count):
        if found.species[i] == species and kin.parent[i] >= 0:
            before = nearest_visit(found.places, kin.parent[i], found.first[i] - 1)
            if before >= 0:
                _add(found, gradient, kin.parent[i], before, i, found.first[i], out)
    _regress(out)


@kernel
def tally_moves(found: FoundAnimals, species: int, gradient: Floats3, out: Floats) -> None:
    for i in range(found.count):
        for t in range(found.first[i], found.last[i] if found.species[i] == species else -1):
            if found.places[i, t, CAPTURES] > 0 and found.places[i, t + 1, CAPTURES] > 0:
                _add(found, gradient, i, t, i, t + 1, out)
    _regress(out)
