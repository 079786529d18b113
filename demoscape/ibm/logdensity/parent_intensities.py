"""The density of recruits, with unknown parents marginalised.

Recruits are a superposition of Poisson processes, one for each candidate parent, so each recruit
stores the sum of the candidates' intensities at the place where it settled. The sum leaves out
parents whose kernels have fallen to nothing there, and the spatial index finds the others. A
recruit to which those give little is *remote*, and its sum has every parent.
"""

import math

from demoscape.ibm.logdensity.sufficient_statistics import (
    ARRIVAL,
    INTENSITY,
    IS_REMOTE,
    KERNEL_SIZE,
    KERNELS,
    PEAK,
    REACH,
    RECRUITMENT,
    SufficientStatistics,
)
from demoscape.ibm.processes.density import place_density
from demoscape.ibm.processes.dispersal import DispersalKernel, kernel_at, log_kernel_weight
from demoscape.ibm.processes.parentage import parent_weight
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import immigrants_of
from demoscape.ibm.state.animals import NEVER, Animals, Step, remains
from demoscape.ibm.state.spatial_hash import find_animals
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.jit.undo_log import add, write

_CANCELLED = 1e-3  # a sum that falls by this factor has lost digits, and is recomputed
_CUT = 24.5  # a parent is left out below e^-_CUT of its kernel's peak: 7 scales of a normal one
_REMOTE = 1e-5  # of the highest intensity of any one parent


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
def _radius(population: Population, scale: float) -> float:
    """From the middle of a kernel."""
    natal, land = population.natal, population.landscape
    if natal.kind == DispersalKernel.INDEPENDENT:
        return math.inf
    by_cell = (land.width + land.height) * (natal.kind == DispersalKernel.SELECTION)
    return scale * (_CUT if natal.exponential else math.sqrt(2 * _CUT)) + by_cell


@kernel
def raise_bounds(
    population: Population, statistics: SufficientStatistics, animals: Animals, i: int, t: int
) -> None:
    """So that they hold for animal i's stored terms in period t."""
    own, bounds = statistics.own[i, t], statistics.bounds
    for at in range(KERNELS, len(own) if own[RECRUITMENT] > 0 else 0, KERNEL_SIZE):
        drift = abs(own[at] - animals.x[i, t]), abs(own[at + 1] - animals.y[i, t])
        reach = max(drift[0], drift[1]) + _radius(population, own[at + 2])
        peak = own[RECRUITMENT] * math.exp(-own[at + 3])
        if reach > bounds[REACH]:
            write(statistics.undo_log, bounds, REACH, reach)
        if peak > bounds[PEAK]:
            write(statistics.undo_log, bounds, PEAK, peak)


@inlined
def reaches(population: Population, own: Floats, group: int, x: float, y: float) -> bool:
    """Whether a parent with those stored terms has a kernel that reaches a recruit at (x, y)."""
    if not own[RECRUITMENT] > 0:
        return False
    at = KERNELS + KERNEL_SIZE * population.natal.view_of[group]
    return (x - own[at]) ** 2 + (y - own[at + 1]) ** 2 < _radius(population, own[at + 2]) ** 2


@inlined
def intensity_of(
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
def shared_factors(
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


@inlined
def _set_intensity(statistics: SufficientStatistics, k: int, intensity: float) -> None:
    """NaN has it summed afresh. The undo log needs only the first of its changes."""
    if statistics.is_stale[k]:
        statistics.own[k, 0, INTENSITY] = intensity
        return
    write(statistics.undo_log, statistics.own[k, 0], INTENSITY, intensity)
    statistics.is_stale[k], statistics.stale[statistics.stale_count] = 1, k
    statistics.stale_count += 1


@kernel
def _add_parent(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    parent: int,
    t: int,
    own: Floats,
    sign: float,
) -> None:
    """With those stored terms, to the sums of the recruits that it reaches."""
    newcomers, step, x, y = (
        statistics.newcomers,
        population.steps[t],
        own[KERNELS],
        own[KERNELS + 1],
    )
    reach = math.inf if statistics.remote[t + 1] else 0.0
    for at in range(KERNELS, len(own), KERNEL_SIZE):
        apart = max(abs(own[at] - x), abs(own[at + 1] - y))
        reach = max(reach, apart + _radius(population, own[at + 2]))
    found = find_animals(newcomers, population.landscape, t + 1, x, y, reach, animals.count)
    for k in newcomers.near[:found]:
        group, x, y = animals.group[k, t + 1], animals.x[k, t + 1], animals.y[k, t + 1]
        if animals.species[k] != population.species or k == parent:
            continue
        if statistics.own[k, 0, IS_REMOTE] or reaches(population, own, group, x, y):
            weight = parent_weight(population.family, animals, parent, k, t)
            if weight > 0:
                old = statistics.own[k, 0, INTENSITY]
                new = old + sign * weight * intensity_of(population, step, own, group, x, y)
                _set_intensity(statistics, k, new if new > _CANCELLED * old else math.nan)


@kernel
def update_intensities(
    population: Population, statistics: SufficientStatistics, animals: Animals, parent: int, t: int
) -> None:
    """The parent's stored terms for period t have changed from `statistics.was`."""
    own, was = statistics.own[parent, t], statistics.was
    raise_bounds(population, statistics, animals, parent, t)
    if own[RECRUITMENT] > 0:
        _add_parent(population, statistics, animals, parent, t, own, 1.0)
    if was[RECRUITMENT] > 0:
        _add_parent(population, statistics, animals, parent, t, was, -1.0)


@kernel
def invalidate_intensities(
    population: Population, statistics: SufficientStatistics, animals: Animals, period: int
) -> None:
    for k in range(animals.count):
        if _enters(population, animals, k, period):
            _set_intensity(statistics, k, math.nan)


@kernel
def renew_recruit(statistics: SufficientStatistics, k: int, old_entry: int, entry: int) -> None:
    """Animal k has another entry, place, group or label."""
    undo_log, own = statistics.undo_log, statistics.own[k, 0]
    if old_entry != NEVER:
        add(undo_log, statistics.arrivals, old_entry, write(undo_log, own, ARRIVAL, 0.0))
        add(undo_log, statistics.remote, old_entry, write(undo_log, own, IS_REMOTE, 0.0))
    if 0 < entry != NEVER:
        _set_intensity(statistics, k, math.nan)


@kernel
def renew_every_recruit(
    population: Population, statistics: SufficientStatistics, animals: Animals, afresh: bool
) -> None:
    """The parameters have changed. If not `afresh`, the parents' intensities are as they were."""
    undo_log = statistics.undo_log
    for t in range(len(statistics.term)):
        write(undo_log, statistics.arrivals, t, 0.0)
        write(undo_log, statistics.remote, t, 0.0 if afresh else statistics.remote[t])
    for k in range(animals.count):
        if animals.species[k] == population.species and 0 < animals.entry[k] != NEVER:
            own = statistics.own[k, 0]
            write(undo_log, own, ARRIVAL, 0.0)
            if afresh:
                write(undo_log, own, IS_REMOTE, 0.0)
            _set_intensity(statistics, k, math.nan if afresh else own[INTENSITY])


@inlined
def find_parents(
    population: Population,
    statistics: SufficientStatistics,
    rows: int,
    t: int,
    x: float,
    y: float,
    is_remote: bool,
) -> int:
    """List in `living.near` the parents that reach (x, y), among others."""
    reach = math.inf if is_remote else statistics.bounds[REACH]
    return find_animals(statistics.living, population.landscape, t, x, y, reach, rows)


@kernel
def _sum_intensities(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    k: int,
    is_remote: bool,
) -> float:
    t, near, found, total = animals.entry[k] - 1, statistics.living.near, 1, 0.0
    step, group = population.steps[t], animals.group[k, t + 1]
    x, y, near[0] = animals.x[k, t + 1], animals.y[k, t + 1], animals.parent[k] - 1
    if not animals.parent[k]:
        found = find_parents(population, statistics, animals.count, t, x, y, is_remote)
    for parent in near[:found]:
        own = statistics.own[parent, t]
        if own[RECRUITMENT] > 0 and (is_remote or reaches(population, own, group, x, y)):
            weight = parent_weight(population.family, animals, parent, k, t)
            if weight > 0:
                total += weight * intensity_of(population, step, own, group, x, y)
    return total


@kernel
def update_arrivals(
    population: Population, statistics: SufficientStatistics, animals: Animals
) -> None:
    """Of the stale recruits, once every parent's stored terms are up to date."""
    undo_log = statistics.undo_log
    for k in statistics.stale[: statistics.stale_count]:
        own, period, statistics.is_stale[k] = statistics.own[k, 0], animals.entry[k], 0
        group, x, y = animals.group[k, period], animals.x[k, period], animals.y[k, period]
        share, immigrants = shared_factors(population, population.steps[period - 1], group, x, y)
        immigrants = 0.0 if animals.parent[k] else immigrants
        if math.isnan(own[INTENSITY]):
            own[INTENSITY] = _sum_intensities(
                population, statistics, animals, k, own[IS_REMOTE] > 0
            )
        is_remote = (own[INTENSITY] - _REMOTE * statistics.bounds[PEAK]) * share + immigrants <= 0
        if is_remote != own[IS_REMOTE]:
            add(
                undo_log,
                statistics.remote,
                period,
                write(undo_log, own, IS_REMOTE, 1.0 * is_remote),
            )
            own[INTENSITY] = _sum_intensities(population, statistics, animals, k, is_remote)
        arrival = math.log(own[INTENSITY] * share + immigrants)
        add(undo_log, statistics.arrivals, period, write(undo_log, own, ARRIVAL, arrival))
    statistics.stale_count = 0


@kernel
def log_recruits(
    population: Population, statistics: SufficientStatistics, period: int, births: float
) -> float:
    """The density of a period's entrants, with their unnamed parents summed out."""
    step, total = population.steps[period - 1], statistics.arrivals[period] - births
    for group in range(len(population.breeds) * (len(population.immigration.columns) > 0)):
        total -= immigrants_of(population, step, group)
    return total
