"""The accounts of all species, and the terms by which one inhibits another.

`revise_animal` and `recount_species` are all that a sampler knows of the animals' log-density.
Each returns the change in it.
"""

import math

from demoscape.ibm.accounts import SETTLED, SPARED, Accounts, books_of, new_accounts
from demoscape.ibm.animals import NEVER, Animals, is_alive, is_displaced
from demoscape.ibm.bookkeeping import SETTLING, TALLIES, differs, enters_otherwise, recount, revise
from demoscape.ibm.inhibition import REACH, log_outcome, log_spared, log_spared_by
from demoscape.ibm.landscape import Landscape, cell_at
from demoscape.ibm.population import Community, Population
from demoscape.ibm.roster import UNLISTED, Roster, find_animals, new_roster, relist, square_at
from demoscape.runtime.bundle import Bundle
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, keep, new_journal, write

EVERY_SPECIES = -1


class Ledger(Bundle):
    journal: Journal
    living: Roster
    newcomers: Roster
    accounts: tuple[Accounts, ...]  # [species]


def new_ledger(
    community: Community, capacity: int, lists_animals: bool, other_books: int, other_writes: int
) -> Ledger:
    """Empty accounts. Their journal also has room for `other_books` for each animal and period."""
    members, periods, land = community.members, len(community.trend), community.landscape
    radius = max(member.crowding.radius for member in members)
    rows = capacity + community.groups + max(member.strata for member in members) + 4
    books = 3 * sum(map(books_of, members)) + other_books + 24
    journal = new_journal(rows * periods * books + other_writes)
    spacing = math.sqrt(len(land.patch) * land.width * land.height * periods / max(capacity, 1))
    listed = lists_animals or radius > 0 or community.inhibited
    living = new_roster(capacity, periods * listed, max(radius, 2 * spacing))
    newcomers = new_roster(capacity, periods * community.inhibited, 2 * spacing)
    accounts = [new_accounts(member, capacity, journal, living, newcomers) for member in members]
    return Ledger(journal=journal, living=living, newcomers=newcomers, accounts=tuple(accounts))


def enlarged(community: Community, ledger: Ledger, fresh: Ledger, animals: Animals) -> Ledger:
    """The accounts of `ledger`, in the larger tables of `fresh`."""
    kept = []
    for old, new in zip(ledger.accounts, fresh.accounts, strict=True):
        new.own[: animals.count] = old.own[: animals.count]
        shared = {name: getattr(new, name) for name in ("journal", "living", "newcomers")}
        kept.append(old.replace(own=new.own, weights=new.weights, **shared))
    fresh.accounts = tuple(kept)
    relist_all(community, fresh, animals)
    keep(fresh.journal)
    return fresh


@inlined
def _square_of(
    roster: Roster, land: Landscape, animals: Animals, i: int, t: int, listed: bool
) -> int:
    return square_at(roster, land, animals.x[i, t], animals.y[i, t]) if listed else UNLISTED


@kernel
def _relist(community: Community, ledger: Ledger, animals: Animals, i: int) -> None:
    living, newcomers, land = ledger.living, ledger.newcomers, community.landscape
    inhibited = community.members[animals.species[i]].inhibition.by >= 0
    for t in range(len(living.head)):
        square = _square_of(living, land, animals, i, t, is_alive(animals, i, t))
        if square != living.square[i, t]:
            relist(living, ledger.journal, i, t, square)
        if inhibited:
            square = _square_of(newcomers, land, animals, i, t, animals.entry[i] == t)
            if square != newcomers.square[i, t]:
                relist(newcomers, ledger.journal, i, t, square)


@kernel
def relist_all(community: Community, ledger: Ledger, animals: Animals) -> None:
    for i in range(animals.count if len(ledger.living.head) else 0):
        _relist(community, ledger, animals, i)


@inlined
def _book_outcome(accounts: Accounts, animals: Animals, i: int, spared: float) -> float:
    write(accounts.journal, accounts.own[i, 0], SPARED, spared)
    outcome = log_outcome(spared, not is_displaced(animals, i))
    return write(accounts.journal, accounts.own[i, 0], SETTLED, outcome)


@kernel
def _book_settling(population: Population, accounts: Accounts, animals: Animals, i: int) -> float:
    t, spared = animals.entry[i], 0.0
    if t != NEVER:
        inhibition, land = population.inhibition, population.landscape
        x, y = animals.x[i, t], animals.y[i, t]
        spared = log_spared(inhibition, accounts.living, land, animals, t, x, y)
    return _book_outcome(accounts, animals, i, spared)


@kernel
def _press(
    population: Population,
    accounts: Accounts,
    animals: Animals,
    t: int,
    x: float,
    y: float,
    sign: float,
) -> float:
    """A competitor has come to (x, y), or gone from there. Only the newcomers near it notice."""
    newcomers, inhibition, change = accounts.newcomers, population.inhibition, 0.0
    reach, land = REACH * inhibition.range, population.landscape
    for k in newcomers.near[: find_animals(newcomers, land, t, x, y, reach, animals.count)]:
        if animals.species[k] == population.species:
            term = log_spared_by(inhibition, animals.x[k, t] - x, animals.y[k, t] - y)
            if term != 0:
                spared = accounts.own[k, 0, SPARED] + sign * term
                change += _book_outcome(accounts, animals, k, spared)
    return change


@kernel
def _revise_inhibition(
    community: Community, ledger: Ledger, animals: Animals, i: int, before: Animals
) -> float:
    change = 0.0
    first, last = min(animals.entry[i], before.entry[0]), max(animals.exit[i], before.exit[0])
    for species in range(len(community.members)):
        population, accounts = community.members[species], ledger.accounts[species]
        if population.inhibition.by == animals.species[i]:
            for t in range(first, last + 1):
                if differs(animals, i, before, t):
                    if is_alive(animals, i, t):
                        x, y = animals.x[i, t], animals.y[i, t]
                        change += _press(population, accounts, animals, t, x, y, 1.0)
                    if is_alive(before, 0, t):
                        x, y = before.x[0, t], before.y[0, t]
                        change += _press(population, accounts, animals, t, x, y, -1.0)
        elif (
            population.inhibition.by >= 0
            and species == animals.species[i]
            and enters_otherwise(animals, i, before)
        ):
            change += _book_settling(population, accounts, animals, i)
    return change


@inlined
def revise_animal(
    community: Community, ledger: Ledger, animals: Animals, i: int, before: Animals
) -> float:
    """Animal i has changed from the one row of `before`. Either may be a row with no life."""
    species = animals.species[i]
    for t in range(animals.entry[i], animals.exit[i] + 1):
        if cell_at(community.landscape, animals.x[i, t], animals.y[i, t]) < 0:
            return -math.inf
    if len(ledger.living.head):
        _relist(community, ledger, animals, i)
    change = revise(community.members[species], ledger.accounts[species], animals, i, before)
    if community.inhibited and change > -math.inf:
        change += _revise_inhibition(community, ledger, animals, i, before)
    return change


@kernel
def recount_species(
    community: Community, ledger: Ledger, animals: Animals, which: int, parts: int
) -> float:
    """The parameters of one species, or EVERY_SPECIES, have changed: see `recount`."""
    change = 0.0
    if parts & TALLIES:
        relist_all(community, ledger, animals)
    for species in range(len(community.members)):
        population, accounts = community.members[species], ledger.accounts[species]
        if which == species or which == EVERY_SPECIES:
            change += recount(population, accounts, animals, parts)
            for i in range(
                animals.count if parts & SETTLING and population.inhibition.by >= 0 else 0
            ):
                if animals.species[i] == species:
                    change += _book_settling(population, accounts, animals, i)
    return change


@kernel
def move_books(ledger: Ledger, source: int, row: int) -> None:
    """Move an animal's books to a row that holds no life, and leave its old ones empty."""
    for species in range(len(ledger.accounts)):
        own = ledger.accounts[species].own
        for t in range(own.shape[1]):
            for book in range(own.shape[2]):
                own[row, t, book] = own[source, t, book]
                own[source, t, book] = 0.0
    for roster in (ledger.living, ledger.newcomers):
        for t in range(len(roster.head)):
            square = roster.square[source, t]
            if square != UNLISTED:
                relist(roster, ledger.journal, source, t, UNLISTED)
                relist(roster, ledger.journal, row, t, square)
    keep(ledger.journal)
