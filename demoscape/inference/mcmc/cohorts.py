"""Renewing at once many of the undetected animals that entered in one period.

Some of them go. Newcomers are drawn as the model would draw them, given the earlier periods, and
those that no survey would have found stay. Only what a cohort does to later rates, by way of N, is
left to judge, so abundance can take in one move a step that needs hundreds of single births.
It serves animals that stay put, and bear on each other only through their number.
"""

import math

import numpy as np

from demoscape.ibm.accounts import Accounts
from demoscape.ibm.animals import NEVER, add_blank_row, copy_animal
from demoscape.ibm.bookkeeping import revise_own
from demoscape.ibm.lives import draw_stranger, log_stranger
from demoscape.ibm.population import OPEN, Population
from demoscape.ibm.recruitment import arrivals_of
from demoscape.ibm.simulator import stratum_of
from demoscape.ibm.survival import survival_of
from demoscape.ibm.terms import close_period, pooled_vitals
from demoscape.ibm.traits import older
from demoscape.ibm.unrelated import last_exit
from demoscape.inference.mcmc.animal_moves import close_gap
from demoscape.inference.mcmc.books import decide, rescore
from demoscape.inference.mcmc.proposals import known_count
from demoscape.inference.mcmc.state import MOST_ANIMALS, Chain, Target, make_room
from demoscape.runtime.bundle import Bundle, Floats, Floats3
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import undo, undo_since
from demoscape.runtime.random import derive, next_key, poisson, uniform

_SLACK = 20  # a move may bring twice as many as it takes, and this many more
_ACCEPTANCE = 0.6
_RAREST = 1e-4  # every life must be possible, whatever N makes of survival
_STAYS, _LOG_STAYS, _LOG_LEAVES = range(3)


class Cohorts(Bundle):
    species: int
    shares: Floats  # [entry]: of the cohort, that one move renews
    typical: Floats  # [period]: the abundance at which lives are drawn, as warm-up found it
    fates: Floats3  # scratch, [period, stratum, (_STAYS, _LOG_STAYS, _LOG_LEAVES)]


def new_cohorts(population: Population) -> Cohorts:
    periods = len(population.trend)
    return Cohorts(
        species=population.species,
        shares=np.full(periods, 0.5),
        typical=np.ones(periods),
        fates=np.zeros((periods, population.strata, 3)),
    )


@kernel
def _table_fates(population: Population, cohorts: Cohorts) -> None:
    for t in range(last_exit(population, 0)):
        for stratum in range(population.strata):
            group, patch = population.stratum_is[stratum, 0], population.stratum_is[stratum, 1]
            stays = survival_of(
                population, population.steps[t], group, patch, cohorts.typical[t], 0
            )
            stays = 0.5 if math.isnan(stays) else min(max(stays, _RAREST), 1 - _RAREST)
            own = cohorts.fates[t, stratum]
            own[_STAYS], own[_LOG_STAYS], own[_LOG_LEAVES] = (
                stays,
                math.log(stays),
                math.log1p(-stays),
            )


@kernel
def _draw_life(population: Population, chain: Chain, cohorts: Cohorts, i: int, key: int) -> None:
    """Into row i, whose entry and exit are the cohort's period."""
    animals, entry = chain.animals, chain.animals.entry[i]
    draw_stranger(population, animals, i, chain.weights, key)
    group, x, y = animals.group[i, entry], animals.x[i, entry], animals.y[i, entry]
    for t in range(entry, last_exit(population, entry)):
        stays = cohorts.fates[t, stratum_of(population, group, x, y), _STAYS]
        if not uniform(derive(key, -2 - t)) < stays:
            return
        group, animals.exit[i] = older(population.traits, group), t + 1
        animals.group[i, t + 1], animals.x[i, t + 1], animals.y[i, t + 1] = group, x, y


@kernel
def _log_life(population: Population, chain: Chain, cohorts: Cohorts, i: int) -> float:
    """The density of `_draw_life`."""
    animals, entry = chain.animals, chain.animals.entry[i]
    total = log_stranger(population, animals, i, chain.weights)
    for t in range(entry, min(animals.exit[i] + 1, last_exit(population, entry))):
        stratum = stratum_of(population, animals.group[i, t], animals.x[i, t], animals.y[i, t])
        total += cohorts.fates[t, stratum, _LOG_STAYS if t < animals.exit[i] else _LOG_LEAVES]
    return total


@kernel
def _rescore_life(target: Target, chain: Chain, i: int, first: int, last: int) -> float:
    change = 0.0
    for survey in range(len(chain.shared)):
        change += rescore(target, chain, survey, i, first, last)
    return change


@inlined
def _mean_entrants(population: Population, accounts: Accounts, entry: int) -> float:
    """It owes nothing to the cohort itself, so a move and its reverse agree on it."""
    mean = births = 0.0
    if entry > 0 and population.dynamics == OPEN:
        births = pooled_vitals(population, accounts, entry - 1)[1]
    for group in range(len(population.breeds)):
        mean += arrivals_of(population, entry, group, births)
    return min(mean, MOST_ANIMALS)


@kernel
def _take(target: Target, chain: Chain, cohorts: Cohorts, entry: int) -> tuple[int, float, float]:
    """How many go, the change in their own books, and the log chance of drawing them back.

    Their rows stay in place, with no life. `backup.rows` lists them.
    """
    population, animals = target.community.members[cohorts.species], chain.animals
    accounts, taken, change, back = chain.ledger.accounts[cohorts.species], 0, 0.0, 0.0
    for i in range(known_count(target), animals.count):
        belongs = animals.entry[i] == entry and animals.species[i] == cohorts.species
        if belongs and uniform(next_key(chain.stream)) < cohorts.shares[entry]:
            exit, drawn = animals.exit[i], _log_life(population, chain, cohorts, i)
            chain.backup.rows[taken], chain.backup.exit[i] = i, exit
            copy_animal(animals, i, chain.before, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
            log_missed = -_rescore_life(target, chain, i, entry, exit)
            change += revise_own(population, accounts, animals, i, chain.before)[0] - log_missed
            taken, back = taken + 1, back + drawn + log_missed
    return taken, change, back


@kernel
def _add(
    target: Target, chain: Chain, cohorts: Cohorts, entry: int, candidates: int, most: int
) -> tuple[int, float, float]:
    """The reverse of `_take`. It gives up at one more than `most`."""
    population, animals = target.community.members[cohorts.species], chain.animals
    accounts, added, change, forth = chain.ledger.accounts[cohorts.species], 0, 0.0, 0.0
    chain.before.entry[0], chain.before.exit[0] = NEVER, -1
    for _ in range(candidates):
        key, mark = next_key(chain.stream), chain.ledger.journal.length
        i = add_blank_row(animals, cohorts.species, entry)
        _draw_life(population, chain, cohorts, i, key)
        log_missed = _rescore_life(target, chain, i, entry, animals.exit[i])
        if not math.log(uniform(next_key(chain.stream))) < log_missed:
            undo_since(chain.ledger.journal, mark)
            animals.count -= 1
            continue
        change += revise_own(population, accounts, animals, i, chain.before)[0] + log_missed
        added, forth = added + 1, forth + _log_life(population, chain, cohorts, i) + log_missed
        if added > most:
            break
    return added, change, forth


@kernel
def _renew(target: Target, chain: Chain, cohorts: Cohorts, entry: int) -> bool:
    population, animals = target.community.members[cohorts.species], chain.animals
    accounts, count = chain.ledger.accounts[cohorts.species], animals.count
    mean = _mean_entrants(population, accounts, entry)
    if not mean > 0:
        return False
    taken, lost, back = _take(target, chain, cohorts, entry)
    candidates = poisson(next_key(chain.stream), cohorts.shares[entry] * mean)
    added, gained, forth = _add(target, chain, cohorts, entry, candidates, 2 * taken + _SLACK)
    change, accepted = lost + gained, False
    for period in range(entry, last_exit(population, entry) + 1):
        change += close_period(population, accounts, animals, period)
    if added <= 2 * taken + _SLACK and taken <= 2 * added + _SLACK:
        accepted = decide(chain, change, back - forth + (taken - added) * math.log(mean))
    undo(chain.ledger.journal)
    if not accepted:
        animals.count = count
    for n in range(taken - 1, -1, -1):
        i = chain.backup.rows[n]
        if accepted:
            close_gap(chain, i)
        else:
            animals.entry[i], animals.exit[i] = entry, chain.backup.exit[i]
    return accepted


@kernel
def _renew_from(target: Target, chain: Chain, cohorts: Cohorts, first: int) -> int:
    """Each cohort in turn, for as long as there is room. Returns the first that is left."""
    animals, shares = chain.animals, cohorts.shares
    _table_fates(target.community.members[cohorts.species], cohorts)
    for entry in range(first, len(shares)):
        if _room_needed(target, chain) > len(animals.entry):
            return entry
        accepted = _renew(target, chain, cohorts, entry)
        shares[entry] = min(shares[entry] * math.exp(chain.gain * (accepted - _ACCEPTANCE)), 1.0)
        alive = chain.ledger.accounts[cohorts.species].alive[entry]
        cohorts.typical[entry] += chain.gain * (alive - cohorts.typical[entry])
    return len(shares)


@inlined
def _room_needed(target: Target, chain: Chain) -> int:
    return 3 * chain.animals.count - 2 * known_count(target) + _SLACK + 1


def renew_cohorts(target: Target, chain: Chain, cohorts: Cohorts, repeats: int) -> None:
    for _ in range(repeats):
        entry = 0
        while entry < len(cohorts.shares) and chain.animals.count <= MOST_ANIMALS:
            make_room(target, chain, _room_needed(target, chain))
            entry = _renew_from(target, chain, cohorts, entry)
