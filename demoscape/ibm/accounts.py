"""The sums from which the population's log-density is read, and the terms that make them up.

The log-density is the sum of `term` over periods, and of ORIGIN and MOVE over the animals' `own`
books. Every change goes through the journal.
"""

import math

import numpy as np

from demoscape.ibm.animals import Animals, remains
from demoscape.ibm.density import place_density
from demoscape.ibm.dispersal import aim, log_pull
from demoscape.ibm.population import CJS, INDEPENDENT_PERIODS, Population
from demoscape.ibm.recruitment import (
    follows_parents,
    has_parents,
    immigrants_of,
    log_entrants,
    natal_intensity,
    recruitment_of,
    surfaces_of,
)
from demoscape.ibm.releases import group_chance
from demoscape.ibm.removals import log_removals
from demoscape.ibm.simulator import vital_rates
from demoscape.ibm.survival import kernel_of, log_survivals, survival_of
from demoscape.ibm.traits import log_measure
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, add, new_journal, write

# An animal's own books, for each period. ORIGIN and CLAIM are kept under period 0.
ORIGIN, MOVE, CLAIM, FATE, RECRUITMENT, BIRTHS, NEIGHBOURS, AIMS = range(8)
AIM_SIZE = 5


class Accounts(Bundle):
    journal: Journal
    term: Floats  # [period]: its log-density, given the period before
    alive: Floats
    died_on_capture: Floats
    entered: Floats2  # [period, group]
    # With strata, vital rates need only these tallies.
    stayed: Floats2  # [period, stratum]
    left: Floats2
    # Without, they need these sums of the animals' own books.
    fates: Floats
    births: Floats
    breeders: Floats
    own: Floats3  # [animal, period, book]


def new_accounts(population: Population, capacity: int, other_books: int) -> Accounts:
    """Empty accounts, whose journal also has room for `other_books` for each animal and period."""
    periods, groups = len(population.trend), len(population.breeds)
    books = CLAIM
    if not population.strata:
        books = AIMS + AIM_SIZE * len(population.natal.view_group) * follows_parents(population)
    writes = (capacity + groups + population.strata + 4) * periods * (2 * books + other_books + 8)
    return Accounts(
        journal=new_journal(writes),
        term=np.zeros(periods),
        alive=np.zeros(periods),
        died_on_capture=np.zeros(periods),
        entered=np.zeros((periods, groups)),
        stayed=np.zeros((periods, population.strata)),
        left=np.zeros((periods, population.strata)),
        fates=np.zeros(periods),
        births=np.zeros(periods),
        breeders=np.zeros(periods),
        own=np.zeros((capacity, periods, books)),
    )


@kernel
def log_origin(population: Population, animals: Animals, i: int) -> float:
    """What belongs to one animal's entry alone: its measures and, as a rule, its place."""
    entry, releases, released = animals.entry[i], population.releases, population.dynamics == CJS
    if entry > animals.exit[i]:
        return 0.0
    total, group = 0.0, animals.group[i, entry]
    for measure in range(animals.measures.shape[1]):
        if not released or math.isnan(releases.measures[i, measure]):
            total += log_measure(population.traits, measure, animals.measures[i, measure])
    if released:
        return total + math.log(group_chance(population, i, group))
    if entry > 0 and follows_parents(population):
        return total
    surfaces, x, y = surfaces_of(population, entry), animals.x[i, entry], animals.y[i, entry]
    return total + math.log(place_density(surfaces, population.landscape, entry, group, x, y))


@kernel
def aim_young(population: Population, accounts: Accounts, animals: Animals, i: int, t: int) -> None:
    """Note the natal kernel of each kind of recruit that animal i could have."""
    if remains(animals, i, t) and population.breeds[animals.group[i, t]]:
        natal, step, x, y = population.natal, population.steps[t], animals.x[i, t], animals.y[i, t]
        for view in range(len(natal.view_group)):
            aimed = aim(natal, population.landscape, step, natal.view_group[view], x, y)
            for n in range(AIM_SIZE):
                write(accounts.journal, accounts.own[i, t], AIMS + AIM_SIZE * view + n, aimed[n])


@kernel
def assess(population: Population, accounts: Accounts, animals: Animals, i: int, t: int) -> None:
    """Bring one animal's survival and recruitment in period t up to date, and their sums."""
    journal, own, step = accounts.journal, accounts.own[i, t], population.steps[t]
    fate = recruitment = births = 0.0
    if remains(animals, i, t):
        group, x, y = animals.group[i, t], animals.x[i, t], animals.y[i, t]
        n, stayed = accounts.alive[t], 1.0 * (animals.exit[i] > t)
        survival, recruitment = vital_rates(population, step, group, x, y, n, own[NEIGHBOURS])
        movement, births = kernel_of(population, group), recruitment
        if movement.emigration and not stayed:  # it died, or it lived and left
            survival *= aim(movement, population.landscape, step, group, x, y)[4]
        fate = log_survivals(survival, stayed, 1 - stayed)
        if recruitment > 0 and population.natal.emigration:
            births = 0.0
            for young in range(len(population.breeds)):
                settles = own[AIMS + AIM_SIZE * population.natal.view_of[young] + 4]
                births += recruitment * population.traits.offspring[group, young] * settles
    add(journal, accounts.breeders, t, 1.0 * (births > 0) - (own[BIRTHS] > 0))
    add(journal, accounts.fates, t, write(journal, own, FATE, fate))
    add(journal, accounts.births, t, write(journal, own, BIRTHS, births))
    write(journal, own, RECRUITMENT, recruitment)


@inlined
def claim_on(
    population: Population, accounts: Accounts, animals: Animals, parent: int, k: int, t: int
) -> float:
    """The intensity at which `parent`, in period t, has recruits where animal k entered."""
    own, natal, group = accounts.own[parent, t], population.natal, animals.group[k, t + 1]
    at = AIMS + AIM_SIZE * natal.view_of[group]
    land = population.landscape
    step = population.steps[t]
    x = animals.x[k, t + 1]
    y = animals.y[k, t + 1]
    pull = log_pull(natal, land, step, group, own[at], own[at + 1], own[at + 2], x, y)
    return own[RECRUITMENT] * math.exp(pull - own[at + 3])


@kernel
def _log_young(
    population: Population, accounts: Accounts, animals: Animals, period: int, births: float
) -> float:
    """The density of a period's entrants under a natal kernel, with their parents summed out."""
    step, total = population.steps[period - 1], -births
    for group in range(len(population.breeds)):
        total -= immigrants_of(population, step, group)
    for k in range(animals.count):
        if animals.entry[k] == period:
            if math.isnan(accounts.own[k, 0, CLAIM]):  # marked as out of date
                claim = 0.0
                for parent in range(animals.count):
                    if accounts.own[parent, period - 1, RECRUITMENT] > 0:
                        claim += claim_on(population, accounts, animals, parent, k, period - 1)
                write(accounts.journal, accounts.own[k, 0], CLAIM, claim)
            group, x, y = animals.group[k, period], animals.x[k, period], animals.y[k, period]
            total += math.log(
                natal_intensity(population, step, group, x, y, accounts.own[k, 0, CLAIM])
            )
    return total


@kernel
def _pooled_vitals(population: Population, accounts: Accounts, t: int) -> tuple[float, float]:
    fates = births = 0.0
    step, n = population.steps[t], accounts.alive[t]
    for stratum in range(population.strata):
        stayed, left = accounts.stayed[t, stratum], accounts.left[t, stratum]
        if stayed + left > 0:
            group, patch = population.stratum_is[stratum, 0], population.stratum_is[stratum, 1]
            fates += log_survivals(
                survival_of(population, step, group, patch, n, 0.0), stayed, left
            )
            if has_parents(population):
                births += (stayed + left) * recruitment_of(population, step, group, patch, n, 0.0)
    return fates, births


@kernel
def close_period(
    population: Population, accounts: Accounts, animals: Animals, period: int
) -> float:
    """Work out a period's term from the sums, and return by how much it rose."""
    total = births = 0.0
    if period > 0 and population.dynamics != INDEPENDENT_PERIODS:
        if population.strata:
            total, births = _pooled_vitals(population, accounts, period - 1)
        else:
            total, births = accounts.fates[period - 1], accounts.births[period - 1]
            if accounts.breeders[period - 1] == 0:
                births *= 0.0  # clears rounding, and keeps the NaN of a rate out of range
    if period > 0 and follows_parents(population):
        total += _log_young(population, accounts, animals, period, births)
    elif population.dynamics != CJS:
        total += log_entrants(population, period, accounts.entered[period], births)
    available = accounts.alive[period] - accounts.died_on_capture[period]
    total += log_removals(available, population.removals[period])
    return write(accounts.journal, accounts.term, period, total)
