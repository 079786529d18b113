"""Choosing animals, trying one of the `proposals` on each, and deciding."""

import math

from demoscape.ibm.animals import (
    NATURAL,
    NEVER,
    add_blank_row,
    copy_animal,
    is_displaced,
)
from demoscape.ibm.bookkeeping import differs, enters_otherwise, log_path
from demoscape.ibm.claims import log_former_parent, propose_parent
from demoscape.ibm.clearings import place_of, shift_competitor
from demoscape.ibm.family import has_recorded_parent
from demoscape.ibm.ledger import move_books
from demoscape.ibm.lives import is_fixed_step
from demoscape.ibm.population import OPEN
from demoscape.inference.mcmc import proposals
from demoscape.inference.mcmc.books import animal_changed, decide
from demoscape.inference.mcmc.proposals import kind_of, known_count
from demoscape.inference.mcmc.state import ONE_CENTRE, WHOLE_PATH, Chain, Target
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import below, derive, next_key, uniform

SHIFT, NUDGE, RESTEP, ENTRY, EXIT, GROUP, MEASURE, BIRTH, DEATH, HOME = range(10)
PARENT, PRESENCE, RENEW = range(10, 13)
_ACCEPTANCE = 0.35  # the best for a random walk in two dimensions


@inlined
def _propose(
    target: Target, chain: Chain, move: int, i: int, t: int, key: int
) -> tuple[float, int, int]:
    """The Hastings ratio, and the periods between which the moves were drawn from the kernel."""
    animals, end = chain.animals, len(chain.terms) - 1
    if move == SHIFT:
        return proposals.shift(target, chain, i, key), 0, 0
    if move == HOME:
        return proposals.go_home(target, chain, i, key), 0, 0
    if move == NUDGE:
        until = proposals.tied_until(target, animals, i, t)
        return proposals.walk(chain, i, ONE_CENTRE, t, until, key), 0, 0
    if move == RESTEP:
        return proposals.restep(target, chain, i, t, key), t - 1, t
    if move == ENTRY:
        return proposals.new_entry(target, chain, i, key), 0, 0
    if move == EXIT and i < known_count(target):
        return proposals.new_exit(target, chain, i, key), target.known.last_seen[i], end
    if move == EXIT:
        old = animals.exit[i]
        exit = old + (1 if uniform(derive(key, -2)) < 0.5 else -1)
        return proposals.next_exit(target, chain, i, exit, key), max(min(old, exit), 0), end
    if move == GROUP:
        return proposals.new_group(target, chain, i, key), 0, 0
    if move == MEASURE:
        return proposals.new_measures(target, chain, i, key), 0, 0
    if move == PRESENCE:
        return proposals.new_presence(target, chain, i, key), 0, 0
    if move == RENEW:
        return proposals.renew(target, chain, i, key), 0, end
    if move == BIRTH:
        return proposals.give_birth(target, chain, i, key), 0, end
    if move == DEATH:
        return proposals.take_away(target, chain, i), 0, end
    return 0.0, 0, 0


@kernel
def _log_undisplaced(target: Target, chain: Chain, i: int, for_good: bool) -> float:
    """What animal i's change adds to the log-density through the displaced, who are summed out."""
    animals, before, clearings, total = chain.animals, chain.before, chain.clearings, 0.0
    inhibition = target.community.members[clearings.species].inhibition
    if is_displaced(animals, i):
        return -math.inf
    for t in range(len(chain.terms) if animals.species[i] == inhibition.by else 0):
        if differs(animals, i, before, t):
            to, away = place_of(animals, i, t), place_of(before, 0, t)
            total -= shift_competitor(clearings, inhibition.range, t, to, away, for_good)
    return total


@kernel
def _attempt(target: Target, chain: Chain, move: int, i: int, t: int) -> bool:
    """Propose one move for animal i, which for NUDGE and RESTEP is in period t, and decide."""
    animals, before, key = chain.animals, chain.before, next_key(chain.stream)
    copy_animal(animals, i, before, 0)
    correction, first, last = _propose(target, chain, move, i, t, key)
    if not math.isnan(correction):
        population, accounts = (
            kind_of(target, animals, i),
            chain.ledger.accounts[animals.species[i]],
        )
        # A recruit that arrives elsewhere, or at another time, is given a parent that suits it.
        relabel = population.family.splits > 0 and not has_recorded_parent(population.family, i)
        relabel = relabel and (move == PARENT or enters_otherwise(animals, i, before))
        if relabel:
            correction -= propose_parent(population, accounts, animals, i, before, derive(key, -3))
        if move == PARENT and animals.parent[i] == before.parent[0]:
            return False
        correction += log_path(accounts, i, first, last)
        change = animal_changed(target, chain, i)
        if relabel and change > -math.inf:
            correction += log_former_parent(population, accounts, animals, i, before)
        if chain.clearings.in_use and change > -math.inf:
            correction += _log_undisplaced(target, chain, i, False)
        if decide(chain, change, correction - log_path(accounts, i, first, last)):
            if chain.clearings.in_use:
                _log_undisplaced(target, chain, i, True)
            return True
    copy_animal(before, 0, animals, i)
    return False


@kernel
def close_gap(chain: Chain, row: int) -> None:
    """Move the last animal, and its books, to a row that holds no life."""
    animals = chain.animals
    animals.count -= 1
    if row < animals.count:
        copy_animal(animals, animals.count, animals, row)
        move_books(chain.ledger, animals.count, row)
        for survey in range(len(chain.shared)):
            for t in range(len(chain.terms)):
                chain.seen[row, survey, t] = chain.seen[animals.count, survey, t]
                chain.seen[animals.count, survey, t] = 0.0


@inlined
def _tune(chain: Chain, i: int, kind: int, accepted: bool) -> None:
    if chain.gain > 0:
        row = min(i, len(chain.step) - 1)
        chain.step[row, kind] *= math.exp(chain.gain * (accepted - _ACCEPTANCE))


@inlined
def _is_open_to(target: Target, chain: Chain, move: int, i: int) -> bool:
    """Whether the move has anything to change. No move alters its own answer."""
    known, animals = target.known, chain.animals
    if move == PARENT:
        return animals.entry[i] > 0
    if i >= known_count(target):
        if move == ENTRY or move == EXIT:
            return kind_of(target, animals, i).dynamics == OPEN and not is_displaced(animals, i)
        return not is_displaced(animals, i)
    if move == ENTRY:
        return known.first_seen[i] > 0 and not known.entry_is_seen[i]
    if move == EXIT:
        ended = known.fate[i] != NATURAL or known.last_seen[i] == len(chain.terms) - 1
        return not (ended or known.exit_is_seen[i])
    return move != GROUP or known.uncertain_group[i] > 0


@kernel
def move_animals(target: Target, chain: Chain, move: int, strangers: int) -> None:
    """One kind of move for every known animal, and for that many undetected ones at random.

    BIRTH stands for births and deaths of undetected animals alike, and needs room for them all.
    """
    animals, known, count = chain.animals, target.known, known_count(target)
    for n in range(count if move == BIRTH or move == RENEW else 0, count + strangers):
        i, undetected, kind = n, animals.count - count, move
        if move == BIRTH and uniform(next_key(chain.stream)) < 0.5:
            i = add_blank_row(animals, 0, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
        elif n >= count:
            if not undetected:
                continue
            i = count + below(next_key(chain.stream), undetected)
            kind = DEATH if move == BIRTH else move
        if move != BIRTH and not _is_open_to(target, chain, move, i):
            continue
        first = last = 0
        if move == NUDGE or move == RESTEP:
            first, last = animals.entry[i] + (known.pinned or move == RESTEP), animals.exit[i]
            if n < count:  # EXIT renews what follows the last sighting
                last = known.last_seen[i]
        for t in range(first, last + 1):
            if t > animals.entry[i] and is_fixed_step(
                kind_of(target, animals, i), animals, i, t - 1
            ):
                continue
            accepted = _attempt(target, chain, kind, i, t)
            if move == SHIFT or move == NUDGE:
                _tune(chain, i, WHOLE_PATH if move == SHIFT else ONE_CENTRE, accepted)
        if animals.entry[i] == NEVER:  # a death, or a birth that was refused
            close_gap(chain, i)
