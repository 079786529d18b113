"""Keeping one species' accounts true when an animal changes (`revise`) or the parameters do.

Each returns the change in log-density.
"""

import math

from demoscape.ibm.accounts import BIRTHS, BROOD, CLAIM, FATE, MOVE, NEIGHBOURS, ORIGIN, Accounts
from demoscape.ibm.animals import DIED_ON_CAPTURE, Animals, is_alive, is_away, remains
from demoscape.ibm.claims import aim_young, shift_claims, void_claims
from demoscape.ibm.crowding import are_neighbours, count_neighbours
from demoscape.ibm.dispersal import NONE
from demoscape.ibm.family import is_counted
from demoscape.ibm.population import CJS, Population
from demoscape.ibm.recruitment import follows_parents
from demoscape.ibm.roster import find_animals
from demoscape.ibm.simulator import stratum_of
from demoscape.ibm.survival import log_move
from demoscape.ibm.terms import assess, close_period, is_mortal, log_origin
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, add, write

# What a change of parameters puts out of date, beyond the periods' terms.
ORIGINS, MOVES, VITALS, NATAL_AIMS, TALLIES, CLAIMS, SETTLING = 1, 2, 4, 8, 16, 32, 64
EVERYTHING = 127


@inlined
def animals_move(population: Population) -> bool:
    disperse = population.dynamics == CJS and population.natal.kind != NONE
    return disperse or population.movement.kind != NONE


@inlined
def differs(animals: Animals, i: int, before: Animals, t: int) -> bool:
    """Whether animal i in period t is not as the one row of `before` has it."""
    alive = is_alive(animals, i, t)
    if alive != is_alive(before, 0, t):
        return True
    return alive and (
        animals.x[i, t] != before.x[0, t]
        or animals.y[i, t] != before.y[0, t]
        or animals.group[i, t] != before.group[0, t]
        or is_away(animals, i, t) != is_away(before, 0, t)
    )


@inlined
def enters_otherwise(animals: Animals, i: int, before: Animals) -> bool:
    return animals.entry[i] != before.entry[0] or differs(animals, i, before, animals.entry[i])


@inlined
def _assessed_periods(population: Population, accounts: Accounts) -> int:
    """Nothing follows the last period, but offspring may have been counted in it."""
    return (len(accounts.term) - 1 + population.family.splits) * is_mortal(population)


@inlined
def _tally_of(population: Population, animals: Animals, i: int, t: int) -> int:
    """Twice the stratum, plus one if the animal lives on; -1 if it has no vital rates."""
    if not remains(animals, i, t):
        return -1
    stratum = stratum_of(population, animals.group[i, t], animals.x[i, t], animals.y[i, t])
    return 2 * stratum + (animals.exit[i] > t)


@inlined
def _count(accounts: Accounts, t: int, tally: int, sign: float) -> None:
    if tally >= 0:
        tallies = accounts.stayed[t] if tally & 1 else accounts.left[t]
        add(accounts.journal, tallies, tally >> 1, sign)


@inlined
def _book_move(
    population: Population, accounts: Accounts, animals: Animals, i: int, t: int
) -> float:
    moves = animals.entry[i] <= t < animals.exit[i]
    term = log_move(population, animals, i, t) if moves else 0.0
    return write(accounts.journal, accounts.own[i, t], MOVE, term)


@inlined
def _is_near(
    population: Population, animals: Animals, k: int, one: Animals, i: int, t: int
) -> bool:
    across, up = one.x[i, t] - animals.x[k, t], one.y[i, t] - animals.y[k, t]
    return is_alive(one, i, t) and are_neighbours(population.crowding, across, up)


@kernel
def _tell_neighbours(
    population: Population, accounts: Accounts, animals: Animals, i: int, before: Animals, t: int
) -> float:
    """Assess those that animal i has come near to or left. Returns how many it is near now."""
    living, land, others = accounts.living, population.landscape, 0.0
    for gained in (1.0, -1.0):
        here, row = (animals, i) if gained > 0 else (before, 0)
        there, other_row = (before, 0) if gained > 0 else (animals, i)
        if is_alive(here, row, t):
            x, y, radius = here.x[row, t], here.y[row, t], population.crowding.radius
            for k in living.near[: find_animals(living, land, t, x, y, radius, animals.count)]:
                alike = k != i and animals.species[k] == population.species
                if alike and _is_near(population, animals, k, here, row, t):
                    others += gained > 0
                    if not _is_near(population, animals, k, there, other_row, t):
                        add(accounts.journal, accounts.own[k, t], NEIGHBOURS, gained)
                        assess(population, accounts, animals, k, t)
    return others


@kernel
def _reassess(
    population: Population, accounts: Accounts, animals: Animals, i: int, before: Animals, t: int
) -> None:
    """Assess animal i in period t, and everyone whose rates its change alters."""
    own, crowded = accounts.own[i, t], population.crowding.radius > 0
    natal = follows_parents(population) and t < len(accounts.term) - 1
    everyone = population.follows_abundance and is_alive(animals, i, t) != is_alive(before, 0, t)
    if natal:
        for book in range(len(own)):
            accounts.was[book] = own[book]
        aim_young(population, accounts, animals, i, t)
    if crowded:
        others = _tell_neighbours(population, accounts, animals, i, before, t)
        write(accounts.journal, own, NEIGHBOURS, others)
    for k in range(animals.count if everyone else 0):
        if k != i and is_alive(animals, k, t) and animals.species[k] == population.species:
            assess(population, accounts, animals, k, t)
    assess(population, accounts, animals, i, t)
    if natal and (everyone or crowded):
        void_claims(population, accounts, animals, t + 1)
    elif natal:
        shift_claims(population, accounts, animals, i, t)


@kernel
def _tell_parent(
    population: Population,
    accounts: Accounts,
    animals: Animals,
    label: int,
    entry: int,
    sign: float,
) -> None:
    if (
        label
        and 0 < entry < len(accounts.term)
        and is_counted(population.family, label - 1, entry - 1)
    ):
        add(accounts.journal, accounts.own[label - 1, entry - 1], BROOD, sign)
        assess(population, accounts, animals, label - 1, entry - 1)


@kernel
def revise_own(
    population: Population, accounts: Accounts, animals: Animals, i: int, before: Animals
) -> tuple[float, int, int]:
    """All of `revise` but the periods' terms. Also returns the first and last that it outdates."""
    journal, periods = accounts.journal, len(accounts.term)
    entry, old_entry = animals.entry[i], before.entry[0]
    change = write(journal, accounts.own[i, 0], ORIGIN, log_origin(population, animals, i))
    first, last = periods, -1  # the periods whose terms change
    if enters_otherwise(animals, i, before) or animals.parent[i] != before.parent[0]:
        if old_entry < periods:
            add(journal, accounts.entered[old_entry], before.group[0, old_entry], -1.0)
            first = last = old_entry
        if entry < periods:
            add(journal, accounts.entered[entry], animals.group[i, entry], 1.0)
            first, last = min(first, entry), max(last, entry)
        if follows_parents(population):
            write(journal, accounts.own[i, 0], CLAIM, math.nan)
            if population.family.splits:
                _tell_parent(population, accounts, animals, before.parent[0], old_entry, -1.0)
                _tell_parent(population, accounts, animals, animals.parent[i], entry, 1.0)
        elif entry == old_entry and animals.group[i, entry] == before.group[0, entry]:
            first, last = periods, -1
    assessed = _assessed_periods(population, accounts)
    for t in range(min(entry, old_entry), max(animals.exit[i], before.exit[0]) + 1):
        gained = 1.0 * is_alive(animals, i, t) - is_alive(before, 0, t)
        if gained != 0:
            add(journal, accounts.alive, t, gained)
            first, last = min(first, t), max(last, t + (t < assessed))
        here = differs(animals, i, before, t)
        moves = animals_move(population) and t < periods - 1
        if moves and (here or differs(animals, i, before, t + 1)):
            change += _book_move(population, accounts, animals, i, t)
        if t >= assessed:
            continue
        if population.strata:
            was, now = _tally_of(population, before, 0, t), _tally_of(population, animals, i, t)
            if was == now:
                continue
            _count(accounts, t, was, -1.0)
            _count(accounts, t, now, 1.0)
        elif here:
            _reassess(population, accounts, animals, i, before, t)
        elif (animals.exit[i] == t) != (before.exit[0] == t):
            assess(population, accounts, animals, i, t)
        else:
            continue
        first, last = min(first, t + 1, periods - 1), max(last, t + 1)
    return change, first, min(last, periods - 1)


@inlined
def revise(
    population: Population, accounts: Accounts, animals: Animals, i: int, before: Animals
) -> float:
    """Animal i has changed from the one row of `before`. Either may be a row with no life."""
    change, first, last = revise_own(population, accounts, animals, i, before)
    for period in range(first, last + 1):
        change += close_period(population, accounts, animals, period)
    return change


@kernel
def _zero(journal: Journal, values: Floats) -> None:
    for at in range(len(values)):
        write(journal, values, at, 0.0)


@kernel
def _retally(population: Population, accounts: Accounts, animals: Animals) -> None:
    journal, species, family = accounts.journal, population.species, population.family
    _zero(journal, accounts.alive)
    _zero(journal, accounts.died_on_capture)
    for t in range(len(accounts.term)):
        _zero(journal, accounts.entered[t])
        _zero(journal, accounts.stayed[t])
        _zero(journal, accounts.left[t])
        if population.crowding.radius > 0:
            count_neighbours(population.crowding, population.landscape, animals, species, t)
            for i in range(animals.count):
                write(journal, accounts.own[i, t], NEIGHBOURS, animals.scratch[i])
        for i in range(len(family.kin.offspring) * family.splits):
            write(journal, accounts.own[i, t], BROOD, 0.0)
    # The journal has the old values now, so these additions need no entries.
    assessed = _assessed_periods(population, accounts)
    for i in range(animals.count):
        if animals.species[i] != species:
            continue
        entry, parent = animals.entry[i], animals.parent[i] - 1
        accounts.entered[entry, animals.group[i, entry]] += 1
        if animals.fate[i] == DIED_ON_CAPTURE:
            accounts.died_on_capture[animals.exit[i]] += 1
        if family.splits and parent >= 0 and entry > 0 and is_counted(family, parent, entry - 1):
            accounts.own[parent, entry - 1, BROOD] += 1
        for t in range(entry, animals.exit[i] + 1):
            accounts.alive[t] += 1
            tally = _tally_of(population, animals, i, t) if population.strata else -1
            if tally >= 0 and t < assessed:
                (accounts.stayed if tally & 1 else accounts.left)[t, tally >> 1] += 1


@kernel
def _reassess_all(population: Population, accounts: Accounts, animals: Animals, parts: int) -> None:
    journal, natal = accounts.journal, follows_parents(population)
    _zero(journal, accounts.fates)
    _zero(journal, accounts.births)
    _zero(journal, accounts.breeders)
    assessed = _assessed_periods(population, accounts)
    for i in range(animals.count):
        if animals.species[i] != population.species:
            continue
        if natal and parts & CLAIMS:
            write(journal, accounts.own[i, 0], CLAIM, math.nan)
        for t in range(animals.entry[i], min(animals.exit[i] + 1, assessed)):
            write(journal, accounts.own[i, t], FATE, 0.0)
            write(journal, accounts.own[i, t], BIRTHS, 0.0)
            if natal and parts & NATAL_AIMS and t < len(accounts.term) - 1:
                aim_young(population, accounts, animals, i, t)
            assess(population, accounts, animals, i, t)


@kernel
def recount(population: Population, accounts: Accounts, animals: Animals, parts: int) -> float:
    """The parameters have changed. `parts` says which of the animals' books that touches."""
    change, moves = 0.0, parts & MOVES and animals_move(population)
    if parts & TALLIES:
        _retally(population, accounts, animals)
    for i in range(animals.count if moves or parts & ORIGINS else 0):
        if animals.species[i] == population.species:
            if parts & ORIGINS:
                origin = log_origin(population, animals, i)
                change += write(accounts.journal, accounts.own[i, 0], ORIGIN, origin)
            for t in range(animals.entry[i], animals.exit[i] if moves else 0):
                change += _book_move(population, accounts, animals, i, t)
    if parts & VITALS and not population.strata:
        _reassess_all(population, accounts, animals, parts)
    for period in range(len(accounts.term)):
        change += close_period(population, accounts, animals, period)
    return change


@kernel
def log_path(accounts: Accounts, i: int, first: int, last: int) -> float:
    """The booked density of animal i's moves from period `first` to period `last`."""
    total = 0.0
    for t in range(first, last):
        total += accounts.own[i, t, MOVE]
    return total
