"""The terms of one species' log-density: each animal's own, and each period's."""

import math

from demoscape.ibm.accounts import BIRTHS, BROOD, FATE, LOST, NEIGHBOURS, RECRUITMENT, Accounts
from demoscape.ibm.animals import NEVER, Animals, remains
from demoscape.ibm.claims import log_young
from demoscape.ibm.density import place_density
from demoscape.ibm.dispersal import aim
from demoscape.ibm.family import is_counted, log_lost
from demoscape.ibm.population import CJS, OPEN, POOL, Population
from demoscape.ibm.presence import log_presence
from demoscape.ibm.recruitment import (
    follows_parents,
    has_parents,
    log_entrants,
    recruitment_of,
    share_settling,
    surfaces_of,
)
from demoscape.ibm.releases import group_chance
from demoscape.ibm.removals import log_removals
from demoscape.ibm.simulator import fecundity_at, vital_rates
from demoscape.ibm.survival import kernel_of, log_survivals, survival_of
from demoscape.ibm.traits import log_measure
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import add, write


@inlined
def is_mortal(population: Population) -> bool:
    """Whether it has survival, rather than a new population in each period or a fixed pool."""
    return population.dynamics == OPEN or population.dynamics == CJS


@kernel
def log_origin(population: Population, animals: Animals, i: int) -> float:
    """What belongs to one animal alone: its measures, its presence and, as a rule, its place."""
    entry, releases, released = animals.entry[i], population.releases, population.dynamics == CJS
    if entry == NEVER:
        return 0.0
    total, group = 0.0, animals.group[i, entry]
    for measure in range(animals.measures.shape[1]):
        if not released or math.isnan(releases.measures[i, measure]):
            total += log_measure(population.traits, measure, animals.measures[i, measure])
    if released:
        return total + math.log(group_chance(population, i, group))
    if population.dynamics == POOL:
        total += log_presence(population.pool, animals, i)
    if follows_parents(population):
        if entry > 0:
            return total
        if animals.parent[i]:  # a founder has no parent in the study
            return -math.inf
    surfaces, x, y = surfaces_of(population, entry), animals.x[i, entry], animals.y[i, entry]
    return total + math.log(place_density(surfaces, population.landscape, entry, group, x, y))


@kernel
def assess(population: Population, accounts: Accounts, animals: Animals, i: int, t: int) -> None:
    """Bring one animal's survival and offspring in period t up to date, and their sums."""
    journal, own, step = accounts.journal, accounts.own[i, t], population.steps[t]
    fate = recruitment = births = 0.0
    if remains(animals, i, t):
        group, x, y = animals.group[i, t], animals.x[i, t], animals.y[i, t]
        n, stayed = accounts.alive[t], 1.0 * (animals.exit[i] > t)
        if t < len(accounts.term) - 1:
            survival, recruitment = vital_rates(population, step, group, x, y, n, own[NEIGHBOURS])
            movement, births = kernel_of(population, group), recruitment
            if movement.emigration and not stayed:  # it died, or it lived and left
                survival *= aim(movement, population.landscape, step, group, x, y)[4]
            fate = log_survivals(survival, stayed, 1 - stayed)
            if recruitment > 0 and population.natal.emigration:
                births *= share_settling(population, step, group, x, y)
        if is_counted(population.family, i, t):
            lost = fecundity_at(population, step, group, x, y, n, own[NEIGHBOURS]) - births
            write(journal, own, LOST, lost)
            fate += log_lost(population.family.kin.offspring[i, t] - own[BROOD], lost)
    add(journal, accounts.breeders, t, 1.0 * (births > 0) - (own[BIRTHS] > 0))
    add(journal, accounts.fates, t, write(journal, own, FATE, fate))
    add(journal, accounts.births, t, write(journal, own, BIRTHS, births))
    write(journal, own, RECRUITMENT, recruitment)


@kernel
def pooled_vitals(population: Population, accounts: Accounts, t: int) -> tuple[float, float]:
    """From the strata's tallies: the log chance of period t's fates, and its mean births."""
    fates = births = 0.0
    step, n = population.steps[t], accounts.alive[t]
    for stratum in range(population.strata):
        stayed, left = accounts.stayed[t, stratum], accounts.left[t, stratum]
        if stayed + left > 0:
            group, patch = population.stratum_is[stratum, 0], population.stratum_is[stratum, 1]
            survival = survival_of(population, step, group, patch, n, 0.0)
            fates += log_survivals(survival, stayed, left)
            if has_parents(population):
                births += (stayed + left) * recruitment_of(population, step, group, patch, n, 0.0)
    return fates, births


@kernel
def close_period(
    population: Population, accounts: Accounts, animals: Animals, period: int
) -> float:
    """Work out a period's term from the sums, and return by how much it rose."""
    total = births = 0.0
    if period > 0 and is_mortal(population):
        if population.strata:
            total, births = pooled_vitals(population, accounts, period - 1)
        else:
            total, births = accounts.fates[period - 1], accounts.births[period - 1]
            if accounts.breeders[period - 1] == 0:
                births *= 0.0  # clears rounding, and keeps the NaN of a rate out of range
    if period == len(accounts.term) - 1:  # offspring that were counted as the study ended
        total += accounts.fates[period]
    if period > 0 and follows_parents(population):
        total += log_young(population, accounts, animals, period, births)
    elif population.dynamics != CJS:
        total += log_entrants(population, period, accounts.entered[period], births)
    available = accounts.alive[period] - accounts.died_on_capture[period]
    total += log_removals(available, population.removals[period])
    return write(accounts.journal, accounts.term, period, total)
