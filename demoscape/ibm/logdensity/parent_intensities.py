"""The density of recruits, with unknown parents marginalised.

Recruits are a superposition of Poisson processes, one for each candidate parent, so each recruit
stores the sum of the candidates' intensities at the place where it settled.
"""

import math

from demoscape.ibm.logdensity.sufficient_statistics import (
    BROOD,
    INTENSITY,
    KERNEL_SIZE,
    KERNELS,
    LOST,
    RECRUITMENT,
    SufficientStatistics,
)
from demoscape.ibm.processes.density import place_density
from demoscape.ibm.processes.dispersal import DispersalKernel, kernel_at, log_kernel_weight
from demoscape.ibm.processes.parentage import agreement, is_counted, parent_weight
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import immigrants_of
from demoscape.ibm.state.animals import NEVER, Animals, Step, remains
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.jit.undo_log import write
from demoscape.runtime.random import weighted

_CANCELLED = 1e-3  # a sum that falls by this factor has lost digits, and is recomputed


@kernel
def store_natal_kernels(
    population: Population, statistics: SufficientStatistics, animals: Animals, i: int, t: int
) -> None:
    """Note the natal kernel of each kind of recruit that animal i could have."""
    if remains(animals, i, t) and population.breeds[animals.group[i, t]]:
        natal, step, x, y = population.natal, population.steps[t], animals.x[i, t], animals.y[i, t]
        land, own = population.landscape, statistics.own[i, t]
        for view in range(len(natal.view_group)):
            values = kernel_at(natal, land, step, natal.view_group[view], x, y)
            for n in range(KERNEL_SIZE):
                write(statistics.undo_log, own, KERNELS + KERNEL_SIZE * view + n, values[n])


@inlined
def _intensity(
    population: Population, step: Step, own: Floats, group: int, x: float, y: float
) -> float:
    """Of a parent with stored terms `own`, on a recruit at (x, y), but for the shared factor."""
    natal = population.natal
    if natal.kind == DispersalKernel.INDEPENDENT or not own[RECRUITMENT] > 0:
        return own[RECRUITMENT]
    at, land = KERNELS + KERNEL_SIZE * natal.view_of[group], population.landscape
    mid_x, mid_y, scale, log_divisor = own[at], own[at + 1], own[at + 2], own[at + 3]
    log_weight = log_kernel_weight(natal, land, step, group, mid_x, mid_y, scale, x, y)
    return own[RECRUITMENT] * math.exp(log_weight - log_divisor)


@inlined
def _shared(
    population: Population, step: Step, group: int, x: float, y: float
) -> tuple[float, float]:
    """The factor that all parents' intensities share, and the intensity of immigrants."""
    share, immigrants = population.traits.offspring[0, group], len(population.immigration.columns)
    if population.natal.kind != DispersalKernel.INDEPENDENT and not immigrants:
        return share, 0.0
    settling = place_density(population.surfaces, population.landscape, step.next_slot, group, x, y)
    share *= settling if population.natal.kind == DispersalKernel.INDEPENDENT else 1.0
    return share, immigrants_of(population, step, group) * settling


@inlined
def _enters(population: Population, animals: Animals, k: int, period: int) -> bool:
    return animals.entry[k] == period and animals.species[k] == population.species


@kernel
def update_intensities(
    population: Population, statistics: SufficientStatistics, animals: Animals, parent: int, t: int
) -> None:
    """The parent's stored terms for period t have changed from `statistics.was`."""
    own, was, step = statistics.own[parent, t], statistics.was, population.steps[t]
    for k in range(animals.count if own[RECRUITMENT] > 0 or was[RECRUITMENT] > 0 else 0):
        if _enters(population, animals, k, t + 1) and k != parent:
            weight = parent_weight(population.family, animals, parent, k, t)
            if weight > 0:
                group, x, y = animals.group[k, t + 1], animals.x[k, t + 1], animals.y[k, t + 1]
                gain = _intensity(population, step, own, group, x, y)
                gain -= _intensity(population, step, was, group, x, y)
                old = statistics.own[k, 0, INTENSITY]
                new = old + weight * gain
                new = new if new > _CANCELLED * old else math.nan
                write(statistics.undo_log, statistics.own[k, 0], INTENSITY, new)


@kernel
def invalidate_intensities(
    population: Population, statistics: SufficientStatistics, animals: Animals, period: int
) -> None:
    for k in range(animals.count):
        if _enters(population, animals, k, period):
            write(statistics.undo_log, statistics.own[k, 0], INTENSITY, math.nan)


@kernel
def _sum_intensities(
    population: Population, statistics: SufficientStatistics, animals: Animals, k: int
) -> float:
    t, named, total = animals.entry[k] - 1, animals.parent[k], 0.0
    step, group = population.steps[t], animals.group[k, t + 1]
    for parent in range(max(named - 1, 0), named if named else animals.count):
        own = statistics.own[parent, t]
        if own[RECRUITMENT] > 0:
            weight = parent_weight(population.family, animals, parent, k, t)
            if weight > 0:
                x, y = animals.x[k, t + 1], animals.y[k, t + 1]
                total += weight * _intensity(population, step, own, group, x, y)
    return total


@kernel
def log_recruits(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    period: int,
    births: float,
) -> float:
    """The density of a period's entrants, with their unnamed parents summed out."""
    step, total, product = population.steps[period - 1], -births, 1.0
    for group in range(len(population.breeds) * (len(population.immigration.columns) > 0)):
        total -= immigrants_of(population, step, group)
    for k in range(animals.count):
        if _enters(population, animals, k, period):
            own = statistics.own[k, 0]
            if math.isnan(own[INTENSITY]):  # marked as out of date
                summed = _sum_intensities(population, statistics, animals, k)
                write(statistics.undo_log, own, INTENSITY, summed)
            group, x, y = animals.group[k, period], animals.x[k, period], animals.y[k, period]
            share, immigrants = _shared(population, step, group, x, y)
            intensity = own[INTENSITY] * share + (0.0 if animals.parent[k] else immigrants)
            if 1e-200 < product * intensity < 1e200:  # one log of a product, not one for each
                product *= intensity
            else:
                total += math.log(intensity)
    return total + math.log(product)


@kernel
def weigh_parents(
    population: Population,
    statistics: SufficientStatistics,
    rows: int,
    k: int,
    young: Animals,
    row: int,
    stored: int,
    name_all: bool,
) -> float:
    """Put in `statistics.weights` the odds of each label for animal k, were it as `young[row]` is.

    Label 0 is no parent, or any that need not be named. `stored` is the label that the stored terms
    assume for it in this period. Returns the total.
    """
    family, weights, t = population.family, statistics.weights, young.entry[row] - 1
    step, group = population.steps[t], young.group[row, t + 1]
    x, y = young.x[row, t + 1], young.y[row, t + 1]
    share, weights[0] = _shared(population, step, group, x, y)
    total = weights[0]
    for parent in range(rows):
        own, weights[parent + 1] = statistics.own[parent, t], 0.0
        if own[RECRUITMENT] > 0 and parent != k:
            weight = share * agreement(family, parent, k, t)
            counted = is_counted(family, parent, t)
            if counted:
                spare = family.kin.offspring[parent, t] - own[BROOD] + (stored == parent + 1)
                weight *= spare / max(own[LOST], 1e-9)
            if weight > 0:
                weight *= _intensity(population, step, own, group, x, y)
                weights[parent + 1 if counted or name_all else 0] += weight
                total += weight
    return total


@kernel
def propose_parent(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    k: int,
    before: Animals,
    key: int,
) -> float:
    """Label animal k, whose stored terms are those of `before`. Returns the log probability."""
    animals.parent[k] = 0
    if animals.entry[k] == 0 or animals.entry[k] == NEVER:
        return 0.0
    stored = before.parent[0] * (before.entry[0] == animals.entry[k])
    total = weigh_parents(population, statistics, animals.count, k, animals, k, stored, False)
    if not total > 0:  # the move may itself make a parent possible, as through local density
        return 0.0
    animals.parent[k] = weighted(key, statistics.weights[: len(population.family.kin.parent) + 1])
    return math.log(statistics.weights[animals.parent[k]] / total)


@kernel
def log_former_parent(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    k: int,
    before: Animals,
) -> float:
    """The log probability that `propose_parent` would give back the label that animal k had."""
    if before.entry[0] == 0 or before.entry[0] == NEVER:
        return 0.0
    stored = animals.parent[k] * (before.entry[0] == animals.entry[k])
    total = weigh_parents(population, statistics, animals.count, k, before, 0, stored, False)
    if not total > 0:
        return -math.inf if before.parent[0] else 0.0
    return math.log(statistics.weights[before.parent[0]] / total)
