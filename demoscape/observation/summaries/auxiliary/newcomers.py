"""Where new animals turned up, against those found before: what tells of natal dispersal.

The auxiliary model (Drovandi, Pettitt and Lee 2015) puts each newcomer near one earlier animal,
shifted along the layer's gradient, or else anywhere that animals are. It knows nothing of detection
or of the habitat's edge. Its estimates, made on a grid, are the statistics.
"""

import math
from collections.abc import Iterator

import numpy as np

from demoscape.ibm.state.spatial_hash import clear, find_animals
from demoscape.observation.summaries.auxiliary.found import (
    FoundAnimals,
    gradient_at,
    list_animal,
    stride_for,
)
from demoscape.observation.summaries.places import CAPTURES, X, Y, nearest_visit
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints2, Struct

# Lengths are in units of `FoundAnimals.unit`.
_RADII = 0.25 * 2 ** (np.arange(8) / 2)  # of the biweight kernel, before the errors of places
_COUNT = len(_RADII)
_TO_RADIUS = 8  # a biweight kernel's squared radius, over its variance along one axis
_SHIFTS = np.linspace(-1.5, 1.5, 13)  # where the gradient is typical
_NEAR_A_PARENT = 0.75  # the share of newcomers
_MAY_LIVE = 0.2  # the weight of an animal that was found one period too early or too late
_EAST, _NORTH, _WEIGHT, _ERROR = range(2, 6)  # of `FoundAnimals.listed`
_ESTIMATES = ("scale", "uncertainty of scale", "drift", "uncertainty of drift", "fit")
_MANY = 2000  # for each so many in `FoundAnimals.many`, a smaller share of the newcomers will do
_FITS = 2  # each with a flatter likelihood than the one before
_EACH = len(_ESTIMATES)
NEWCOMER_SUMS = _FITS * _EACH + 2 * len(_RADII)


class Newcomers(Struct):
    species: int
    stays: int  # its adults keep their centres, so all their captures place them
    non_breeding: Ints2  # [class, level]: no animal of that level breeds
    gradient: Floats3  # as a kernel's, over its typical size
    area: float  # of the habitat
    squares: Floats  # of the radii
    shifts: Floats
    inverse: Floats  # scratch: of the squared radii, for one pair of animals
    # Scratch, [shift, radius].
    density: Floats2
    log_likelihood: Floats2


def new_newcomers(
    species: int, stays: bool, non_breeding: Ints2, gradient: Floats3, area: float
) -> Newcomers:
    shifts = _SHIFTS if len(gradient) else np.zeros(1)
    return Newcomers(
        species=species,
        stays=stays,
        non_breeding=non_breeding,
        gradient=gradient,
        area=area,
        squares=_RADII**2,
        inverse=np.zeros(len(_RADII)),
        shifts=shifts,
        density=np.zeros((len(shifts), len(_RADII))),
        log_likelihood=np.zeros((len(shifts), len(_RADII))),
    )


def newcomer_statistics(newcomers: Newcomers, unit: float, of: str, at: int) -> Iterator[Statistic]:
    drifts = len(newcomers.gradient) > 0
    for fit in range(_FITS):
        for n, name in enumerate(_ESTIMATES):
            if drifts or "drift" not in name:
                label = f"newcomers{of}: {'tempered ' * fit}{name}"
                yield Statistic(label, at + fit * _EACH + n)
    for n, radius in enumerate(_RADII):
        label, first = f"newcomers{of}: fit within {radius * unit:.3g} m", at + _FITS * _EACH
        yield Statistic(label, first + 2 * n)
        if drifts:
            yield Statistic(f"{label}, with drift", first + 2 * n + 1)


@inlined
def _place(
    newcomers: Newcomers, found: FoundAnimals, i: int, period: int
) -> tuple[float, float, float]:
    """Its centre, and what the error of that adds to a squared radius."""
    captures = x = y = 0.0
    first, last = found.first[i], found.last[i]
    if not newcomers.stays:
        first = last = nearest_visit(found.places, i, period)
    for t in range(first, last + 1):
        sums = found.places[i, t]
        captures, x, y = captures + sums[CAPTURES], x + sums[X], y + sums[Y]
    return x / captures, y / captures, _TO_RADIUS * found.variance / captures / found.unit**2


@kernel
def _list_parents(newcomers: Newcomers, found: FoundAnimals, period: int, reach: float) -> float:
    """Those that may have bred in that period. Returns their total weight."""
    clear(found.index, found.land, found.count, reach)
    total = 0.0
    for k in range(found.count):
        breeds = found.species[k] == newcomers.species
        breeds &= found.first[k] - 1 <= period <= found.last[k] + 1
        for trait in range(len(newcomers.non_breeding) if breeds else 0):
            level = found.level[k, trait]
            breeds &= level < 0 or not newcomers.non_breeding[trait, level]
        if breeds:
            row = found.listed[k]
            x, y, row[_ERROR] = _place(newcomers, found, k, period)
            row[_WEIGHT] = 1.0 if found.first[k] <= period <= found.last[k] else _MAY_LIVE
            row[_EAST], row[_NORTH] = gradient_at(found, newcomers.gradient, period, x, y)
            total += row[_WEIGHT]
            list_animal(found, k, x, y)
    return total


@kernel
def _add_newcomer(
    newcomers: Newcomers, found: FoundAnimals, i: int, reach: float, parents: float
) -> None:
    density, inverse, shifts = newcomers.density, newcomers.inverse, newcomers.shifts
    x, y, error = _place(newcomers, found, i, found.first[i])
    for k in found.index.near[: find_animals(found.index, found.land, 0, x, y, reach, found.count)]:
        row = found.listed[k]
        across, up, weight = (x - row[0]) / found.unit, (y - row[1]) / found.unit, row[_WEIGHT]
        if k == i or across**2 + up**2 > (reach / found.unit) ** 2:
            continue
        for r in range(_COUNT):
            inverse[r] = 1 / (newcomers.squares[r] + error + row[_ERROR])
        for s in range(len(shifts)):
            squared = (across - shifts[s] * row[_EAST]) ** 2 + (up - shifts[s] * row[_NORTH]) ** 2
            if squared * inverse[-1] < 1:
                for r in range(_COUNT):
                    density[s, r] += weight * inverse[r] * max(1 - squared * inverse[r], 0.0) ** 2
    each = 3 / (math.pi * parents)  # which makes the sums of biweight kernels a density
    anywhere = each * density[len(shifts) // 2, -1] + 0.5 / newcomers.area
    odds = each / anywhere * _NEAR_A_PARENT / (1 - _NEAR_A_PARENT)
    for s in range(len(shifts)):
        for r in range(_COUNT):
            if density[s, r] > 0:
                newcomers.log_likelihood[s, r] += math.log(1 + odds * density[s, r])
                density[s, r] = 0.0


@kernel
def _estimate(newcomers: Newcomers, power: float, out: Floats) -> None:
    """Means and deviations over the grid, under a power of the likelihood."""
    logs, best = newcomers.log_likelihood, 0.0
    for s in range(logs.shape[0]):
        for r in range(logs.shape[1]):
            best = max(best, logs[s, r])
    total = scale = scale_squared = drift = drift_squared = 0.0
    for s in range(logs.shape[0]):
        for r in range(logs.shape[1]):
            weight, shift = math.exp(power * (logs[s, r] - best)), newcomers.shifts[s]
            place = r / logs.shape[1] - 0.5  # the log of the radius, near 0
            total += weight
            scale, scale_squared = scale + weight * place, scale_squared + weight * place**2
            drift, drift_squared = drift + weight * shift, drift_squared + weight * shift**2
    out[0], out[2] = scale / total, drift / total
    out[1] = math.sqrt(max(scale_squared / total - out[0] ** 2, 0.0) + 1e-4)
    out[3] = math.sqrt(max(drift_squared / total - out[2] ** 2, 0.0) + 1e-4)
    out[4] = (power * best + math.log(total)) / 20


@kernel
def tally_newcomers(newcomers: Newcomers, found: FoundAnimals, out: Floats) -> None:
    logs, widest = newcomers.log_likelihood, math.sqrt(newcomers.squares[-1])
    reach, count = (widest + newcomers.shifts[-1]) * found.unit, 0
    for t in range(1, found.places.shape[1]):
        parents, new = _list_parents(newcomers, found, t - 1, reach), 0
        stride = max(stride_for(found, int(parents)), int(found.many / _MANY))
        for i in range(found.count if parents else 0):
            if found.species[i] == newcomers.species and found.first[i] == t:
                if new % stride == 0:
                    _add_newcomer(newcomers, found, i, reach, parents)
                    count += 1
                new += 1
    for fit in range(_FITS):
        # As if from few newcomers, so that the estimates fall between the points of the grid.
        power = min(30 / 3**fit / (count + 1), 1 / (1 + fit))
        _estimate(newcomers, power, out[fit * _EACH : (fit + 1) * _EACH])
    for r in range(logs.shape[1]):
        at = _FITS * _EACH + 2 * r
        out[at] = logs[len(logs) // 2, r] / (count + 1)
        for s in range(len(logs)):
            out[at + 1] = max(out[at + 1], logs[s, r] / (count + 1))
            logs[s, r] = 0.0
