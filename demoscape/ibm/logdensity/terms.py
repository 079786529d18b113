"""The terms of one species' log-density: each animal's own, and each period's."""

import math

from demoscape.ibm.logdensity.parent_intensities import log_recruits
from demoscape.ibm.logdensity.sufficient_statistics import (
    BIRTHS,
    BROOD,
    FATE,
    LOST,
    NEIGHBOURS,
    RECRUITMENT,
    SufficientStatistics,
)
from demoscape.ibm.processes.density import place_density
from demoscape.ibm.processes.dispersal import kernel_at
from demoscape.ibm.processes.parentage import is_counted, log_lost
from demoscape.ibm.processes.population import Dynamics, Population
from demoscape.ibm.processes.presence import log_presence
from demoscape.ibm.processes.recruitment import (
    follows_parents,
    group_probability,
    has_parents,
    log_entrants,
    recruitment_of,
    share_settling,
    surfaces_of,
)
from demoscape.ibm.processes.removals import log_removals
from demoscape.ibm.processes.survival import kernel_of, log_survivals, survival_of
from demoscape.ibm.simulator import fecundity_at, vital_rates
from demoscape.ibm.state.animals import NEVER, Animals, remains
from demoscape.ibm.state.traits import log_measure
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.undo_log import add, write


@inlined
def is_mortal(population: Population) -> bool:
    """Whether it has survival, rather than a new population in each period or a fixed pool."""
    return population.dynamics == Dynamics.OPEN or population.dynamics == Dynamics.CJS


@inlined
def log_origin(population: Population, animals: Animals, i: int) -> float:
    """What belongs to one animal alone: its measures, its presence and, as a rule, its place."""
    entry, released = animals.entry[i], population.dynamics == Dynamics.CJS
    if entry == NEVER:
        return 0.0
    total, group = 0.0, animals.group[i, entry]
    for measure in range(animals.measures.shape[1]):
        if not released or math.isnan(population.releases.measures[i, measure]):
            total += log_measure(population.traits, measure, animals.measures[i, measure])
    if released:
        return total + math.log(group_probability(population, i, group))
    if population.dynamics == Dynamics.POOL:
        total += log_presence(population.pool, animals, i)
    if follows_parents(population):
        if entry > 0:
            return total
        if animals.parent[i]:  # a founder has no parent in the study
            return -math.inf
    surfaces, x, y = surfaces_of(population, entry), animals.x[i, entry], animals.y[i, entry]
    return total + math.log(place_density(surfaces, population.landscape, entry, group, x, y))


@kernel
def update_vital_terms(
    population: Population, statistics: SufficientStatistics, animals: Animals, i: int, t: int
) -> None:
    """Bring one animal's survival and offspring in period t up to date, and their sums."""
    undo_log, own, step = statistics.undo_log, statistics.own[i, t], population.steps[t]
    fate = recruitment = births = 0.0
    if remains(animals, i, t):
        group, x, y = animals.group[i, t], animals.x[i, t], animals.y[i, t]
        n, stayed = statistics.alive[t], 1.0 * (animals.exit[i] > t)
        if t < len(statistics.term) - 1:
            survival, recruitment = vital_rates(population, step, group, x, y, n, own[NEIGHBOURS])
            movement, births = kernel_of(population, group), recruitment
            if movement.emigration and not stayed:  # it died, or it lived and left
                survival *= kernel_at(movement, population.landscape, step, group, x, y)[4]
            fate = log_survivals(survival, stayed, 1 - stayed)
            if recruitment > 0 and population.natal.emigration:
                births *= share_settling(population, step, group, x, y)
        if is_counted(population.family, i, t):
            lost = fecundity_at(population, step, group, x, y, n, own[NEIGHBOURS]) - births
            write(undo_log, own, LOST, lost)
            fate += log_lost(population.family.kin.offspring[i, t] - own[BROOD], lost)
    add(undo_log, statistics.breeders, t, 1.0 * (births > 0) - (own[BIRTHS] > 0))
    add(undo_log, statistics.fates, t, write(undo_log, own, FATE, fate))
    add(undo_log, statistics.births, t, write(undo_log, own, BIRTHS, births))
    write(undo_log, own, RECRUITMENT, recruitment)


@kernel
def pooled_vitals(
    population: Population, statistics: SufficientStatistics, t: int
) -> tuple[float, float]:
    """From the strata's tallies: the log probability of period t's fates, and its mean births."""
    fates = births = 0.0
    step, n = population.steps[t], statistics.alive[t]
    for stratum in range(population.strata):
        stayed, left = statistics.stayed[t, stratum], statistics.left[t, stratum]
        if stayed + left > 0:
            group, patch = population.stratum_is[stratum, 0], population.stratum_is[stratum, 1]
            survival = survival_of(population, step, group, patch, n, 0.0)
            fates += log_survivals(survival, stayed, left)
            if has_parents(population):
                births += (stayed + left) * recruitment_of(population, step, group, patch, n, 0.0)
    return fates, births


@kernel
def update_period_term(
    population: Population, statistics: SufficientStatistics, period: int
) -> float:
    """Work out a period's term from the sums, and return by how much it rose."""
    total = births = 0.0
    if period > 0 and is_mortal(population):
        if population.strata:
            total, births = pooled_vitals(population, statistics, period - 1)
        else:
            total, births = statistics.fates[period - 1], statistics.births[period - 1]
            if statistics.breeders[period - 1] == 0:
                births *= 0.0  # clears rounding, and keeps the NaN of a rate out of range
    if period == len(statistics.term) - 1:  # offspring that were counted as the study ended
        total += statistics.fates[period]
    if period > 0 and follows_parents(population):
        total += log_recruits(population, statistics, period, births)
    elif population.dynamics != Dynamics.CJS:
        total += log_entrants(population, period, statistics.entered[period], births)
    available = statistics.alive[period] - statistics.died_on_capture[period]
    total += log_removals(available, population.removals[period])
    return write(statistics.undo_log, statistics.term, period, total)
