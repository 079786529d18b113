"""Keeping the accounts true when one animal changes (`revise`) or the parameters do (`recount`).

These two are all that a sampler knows of the population. Each returns the change in log-density.
"""

import math

from demoscape.ibm.accounts import (
    BIRTHS,
    CLAIM,
    FATE,
    MOVE,
    NEIGHBOURS,
    ORIGIN,
    RECRUITMENT,
    Accounts,
    aim_young,
    assess,
    claim_on,
    close_period,
    log_origin,
)
from demoscape.ibm.animals import DIED_ON_CAPTURE, Animals, is_alive, remains
from demoscape.ibm.crowding import are_neighbours, count_neighbours
from demoscape.ibm.dispersal import NONE
from demoscape.ibm.landscape import cell_at
from demoscape.ibm.population import CJS, Population
from demoscape.ibm.recruitment import follows_parents
from demoscape.ibm.simulator import stratum_of
from demoscape.ibm.survival import log_move
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, add, write

# What a change of parameters puts out of date, beyond the periods' terms.
ORIGINS, MOVES, VITALS, NATAL_AIMS, TALLIES, CLAIMS = 1, 2, 4, 8, 16, 32
EVERYTHING = 63

_CANCELLED = 1e-3  # a claim that falls by this factor has lost digits, and is summed afresh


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
    )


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
        add(
            accounts.journal,
            accounts.stayed[t] if tally & 1 else accounts.left[t],
            tally >> 1,
            sign,
        )


@inlined
def _book_move(
    population: Population, accounts: Accounts, animals: Animals, i: int, t: int
) -> float:
    moves = animals.entry[i] <= t < animals.exit[i]
    term = log_move(population, animals, i, t) if moves else 0.0
    return write(accounts.journal, accounts.own[i, t], MOVE, term)


@kernel
def _shift_claims(
    population: Population, accounts: Accounts, animals: Animals, parent: int, t: int, sign: float
) -> None:
    if accounts.own[parent, t, RECRUITMENT] > 0:
        for k in range(animals.count):
            if animals.entry[k] == t + 1 and k != parent:
                was = accounts.own[k, 0, CLAIM]
                now = was + sign * claim_on(population, accounts, animals, parent, k, t)
                now = now if now > _CANCELLED * was else math.nan
                write(accounts.journal, accounts.own[k, 0], CLAIM, now)


@kernel
def _void_claims(accounts: Accounts, animals: Animals, period: int) -> None:
    for k in range(animals.count):
        if animals.entry[k] == period:
            write(accounts.journal, accounts.own[k, 0], CLAIM, math.nan)


@kernel
def _reassess(
    population: Population, accounts: Accounts, animals: Animals, i: int, before: Animals, t: int
) -> None:
    """Assess animal i in period t, and everyone whose rates its change alters."""
    journal, crowding, natal = accounts.journal, population.crowding, follows_parents(population)
    now, was = is_alive(animals, i, t), is_alive(before, 0, t)
    everyone = population.follows_abundance and now != was
    spreads = everyone or crowding.radius > 0
    if natal:
        if spreads:
            _void_claims(accounts, animals, t + 1)
        else:
            _shift_claims(population, accounts, animals, i, t, -1.0)
        aim_young(population, accounts, animals, i, t)
    others = 0.0
    for k in range(animals.count if spreads else 0):
        if k != i and is_alive(animals, k, t):
            gained = 0.0
            if crowding.radius > 0:
                x, y = animals.x[k, t], animals.y[k, t]
                if now and are_neighbours(crowding, animals.x[i, t] - x, animals.y[i, t] - y):
                    others, gained = others + 1, 1.0
                if was and are_neighbours(crowding, before.x[0, t] - x, before.y[0, t] - y):
                    gained -= 1
            if gained != 0 or everyone:
                add(journal, accounts.own[k, t], NEIGHBOURS, gained)
                assess(population, accounts, animals, k, t)
    write(journal, accounts.own[i, t], NEIGHBOURS, others)
    assess(population, accounts, animals, i, t)
    if natal and not spreads:
        _shift_claims(population, accounts, animals, i, t, 1.0)


@kernel
def revise(
    population: Population, accounts: Accounts, animals: Animals, i: int, before: Animals
) -> float:
    """Animal i has changed from the one row of `before`. Either may be a row with no life."""
    journal, periods = accounts.journal, len(accounts.term)
    entry, old_entry = animals.entry[i], before.entry[0]
    for t in range(entry, animals.exit[i] + 1):
        if cell_at(population.landscape, animals.x[i, t], animals.y[i, t]) < 0:
            return -math.inf
    change = write(journal, accounts.own[i, 0], ORIGIN, log_origin(population, animals, i))
    first, last = periods, -1  # the periods whose terms change
    if entry != old_entry or differs(animals, i, before, entry):
        if old_entry < periods:
            add(journal, accounts.entered[old_entry], before.group[0, old_entry], -1.0)
            first = last = old_entry
        if entry < periods:
            add(journal, accounts.entered[entry], animals.group[i, entry], 1.0)
            first, last = min(first, entry), max(last, entry)
        if follows_parents(population):
            write(journal, accounts.own[i, 0], CLAIM, math.nan)
        elif entry == old_entry and animals.group[i, entry] == before.group[0, entry]:
            first, last = periods, -1
    for t in range(min(entry, old_entry), max(animals.exit[i], before.exit[0]) + 1):
        gained = 1.0 * is_alive(animals, i, t) - is_alive(before, 0, t)
        if gained != 0:
            add(journal, accounts.alive, t, gained)
            first, last = min(first, t), max(last, t + 1)
        if t == periods - 1:
            break
        here = differs(animals, i, before, t)
        if animals_move(population) and (here or differs(animals, i, before, t + 1)):
            change += _book_move(population, accounts, animals, i, t)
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
        first, last = min(first, t + 1), max(last, t + 1)
    for period in range(first, min(last + 1, periods)):
        change += close_period(population, accounts, animals, period)
    return change


@kernel
def _zero(journal: Journal, values: Floats) -> None:
    for at in range(len(values)):
        write(journal, values, at, 0.0)


@kernel
def _retally(population: Population, accounts: Accounts, animals: Animals) -> None:
    journal = accounts.journal
    _zero(journal, accounts.alive)
    _zero(journal, accounts.died_on_capture)
    for t in range(len(accounts.term)):
        _zero(journal, accounts.entered[t])
        _zero(journal, accounts.stayed[t])
        _zero(journal, accounts.left[t])
        if population.crowding.radius > 0:
            count_neighbours(population.crowding, population.landscape, animals, t)
            for i in range(animals.count):
                write(journal, accounts.own[i, t], NEIGHBOURS, animals.scratch[i])
    # The journal has the old values now, so these additions need no entries.
    for i in range(animals.count):
        accounts.entered[animals.entry[i], animals.group[i, animals.entry[i]]] += 1
        accounts.died_on_capture[animals.exit[i]] += animals.fate[i] == DIED_ON_CAPTURE
        for t in range(animals.entry[i], animals.exit[i] + 1):
            accounts.alive[t] += 1
            tally = _tally_of(population, animals, i, t) if population.strata else -1
            if tally >= 0 and t < len(accounts.term) - 1:
                (accounts.stayed if tally & 1 else accounts.left)[t, tally >> 1] += 1


@kernel
def _reassess_all(population: Population, accounts: Accounts, animals: Animals, parts: int) -> None:
    journal, natal = accounts.journal, follows_parents(population)
    _zero(journal, accounts.fates)
    _zero(journal, accounts.births)
    _zero(journal, accounts.breeders)
    for i in range(animals.count):
        if natal and parts & CLAIMS:
            write(journal, accounts.own[i, 0], CLAIM, math.nan)
        for t in range(animals.entry[i], min(animals.exit[i] + 1, len(accounts.term) - 1)):
            write(journal, accounts.own[i, t], FATE, 0.0)
            write(journal, accounts.own[i, t], BIRTHS, 0.0)
            if natal and parts & NATAL_AIMS:
                aim_young(population, accounts, animals, i, t)
            assess(population, accounts, animals, i, t)


@kernel
def recount(population: Population, accounts: Accounts, animals: Animals, parts: int) -> float:
    """The parameters have changed. `parts` says which of the animals' books that touches."""
    change = 0.0
    if parts & TALLIES:
        _retally(population, accounts, animals)
    for i in range(animals.count if parts & ORIGINS else 0):
        origin = log_origin(population, animals, i)
        change += write(accounts.journal, accounts.own[i, 0], ORIGIN, origin)
    for i in range(animals.count if parts & MOVES and animals_move(population) else 0):
        for t in range(animals.entry[i], animals.exit[i]):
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
