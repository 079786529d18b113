"""Applying one of the proposals of `one_animal`, and finding what it does to the log-density."""

import math

from demoscape.ibm.logdensity.one_species import differs, entry_differs, log_path
from demoscape.ibm.logdensity.parent_labels import log_former_parent, propose_parent
from demoscape.ibm.logdensity.thinning_integral import place_of, shift_competitor
from demoscape.ibm.processes.parentage import has_recorded_parent
from demoscape.ibm.processes.population import Dynamics
from demoscape.ibm.proposals.life_histories import is_fixed_step
from demoscape.ibm.state.animals import NEVER, Fate, add_blank_row, copy_animal, is_displaced
from demoscape.model.individuals.latent.log_density import animal_changed
from demoscape.model.individuals.latent.proposals import one_animal
from demoscape.model.individuals.latent.state import (
    ONE_CENTRE,
    Chain,
    Target,
    known_count,
    population_of,
)
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import derive, next_key, uniform

_FULL_SEARCHES = 10  # of all the parents, for as many proposals of a parent as there are animals


class Update(Choice):
    """The ways in which one animal can change."""

    SHIFT_PATH = 0  # its whole path, by a random walk
    SHIFT_CENTRE = 1  # its centre in one period, by a random walk
    CENTRE_FROM_KERNEL = 2  # its centre in one period, from the movement kernel
    ENTRY = 3
    EXIT = 4
    GROUP = 5
    MEASURE = 6
    BIRTH = 7
    DEATH = 8
    INDEPENDENT_PATH = 9  # its whole path, by an independence proposal
    PARENT = 10
    PRESENCE = 11
    REPLACE = 12  # another undetected animal replaces it


@inlined
def _propose(
    target: Target, chain: Chain, move: Update, i: int, t: int, key: int
) -> tuple[float, int, int]:
    """The Hastings ratio, and the periods between which the moves were drawn from the kernel."""
    animals, end = chain.animals, len(chain.terms) - 1
    if move == Update.SHIFT_PATH:
        return one_animal.shift(target, chain, i, key), 0, 0
    if move == Update.INDEPENDENT_PATH:
        return one_animal.independent_centre(target, chain, i, key), 0, 0
    if move == Update.SHIFT_CENTRE:
        until = one_animal.fixed_until(target, animals, i, t)
        return one_animal.walk(chain, i, ONE_CENTRE, t, until, key), 0, 0
    if move == Update.CENTRE_FROM_KERNEL:
        return one_animal.centre_from_kernel(target, chain, i, t, key), t - 1, t
    if move == Update.ENTRY:
        return one_animal.new_entry(target, chain, i, key), 0, 0
    if move == Update.EXIT and i < known_count(target):
        return one_animal.new_exit(target, chain, i, key), target.known.last_seen[i], end
    if move == Update.EXIT:
        old = animals.exit[i]
        exit = old + (1 if uniform(derive(key, -2)) < 0.5 else -1)
        return one_animal.next_exit(target, chain, i, exit, key), max(min(old, exit), 0), end
    if move == Update.GROUP:
        return one_animal.new_group(target, chain, i, key), 0, 0
    if move == Update.MEASURE:
        return one_animal.new_measures(target, chain, i, key), 0, 0
    if move == Update.PRESENCE:
        return one_animal.new_presence(target, chain, i, key), 0, 0
    if move == Update.REPLACE:
        return one_animal.renew(target, chain, i, key), 0, end
    if move == Update.BIRTH:
        return one_animal.birth(target, chain, i, key), 0, end
    if move == Update.DEATH:
        return one_animal.death(target, chain, i), 0, end
    return 0.0, 0, 0


@kernel
def _log_undisplaced(target: Target, chain: Chain, i: int, for_good: bool) -> float:
    """What animal i's change adds to the log-density through the displaced, who are summed out."""
    animals, before, thinning, total = chain.animals, chain.before, chain.thinning, 0.0
    inhibition = target.community.members[thinning.species].inhibition
    if is_displaced(animals, i):
        return -math.inf
    for t in range(len(chain.terms) if animals.species[i] == inhibition.by else 0):
        if differs(animals, i, before, t):
            to, away = place_of(animals, i, t), place_of(before, 0, t)
            total -= shift_competitor(thinning, inhibition.range, t, to, away, for_good)
    return total


@inlined
def is_open_to(target: Target, chain: Chain, move: Update, i: int) -> bool:
    """Whether the move has anything to change. No move alters its own answer."""
    known, animals = target.known, chain.animals
    if move == Update.PARENT:
        return animals.entry[i] > 0
    if i >= known_count(target):
        if move == Update.ENTRY or move == Update.EXIT:
            is_open = population_of(target, animals, i).dynamics == Dynamics.OPEN
            return is_open and not is_displaced(animals, i)
        return not is_displaced(animals, i)
    if move == Update.ENTRY:
        return known.first_seen[i] > 0 and not known.entry_is_seen[i]
    if move == Update.EXIT:
        ended = known.fate[i] != Fate.NATURAL or known.last_seen[i] == len(chain.terms) - 1
        return not (ended or known.exit_is_seen[i])
    return move != Update.GROUP or known.uncertain_group[i] > 0


@inlined
def propose_update(
    target: Target, chain: Chain, move: Update, i: int, t: int
) -> tuple[bool, float, float]:
    """Change animal i, in period t for a single centre.

    Returns whether anything was proposed, the change in log-density, and the log Hastings ratio.
    """
    animals, before, key = chain.animals, chain.before, next_key(chain.stream)
    copy_animal(animals, i, before, 0)
    correction, first, last = _propose(target, chain, move, i, t, key)
    if math.isnan(correction):
        return False, 0.0, 0.0
    population = population_of(target, animals, i)
    statistics = chain.incremental.statistics[animals.species[i]]
    # A recruit that arrives elsewhere, or at another time, is given a parent that suits it.
    relabel = population.family.splits > 0 and not has_recorded_parent(population.family, i)
    relabel = relabel and (move == Update.PARENT or entry_differs(animals, i, before))
    # Without a look at every parent now and then, a far one could never be given up.
    from_all = move == Update.PARENT and uniform(derive(key, -4)) * animals.count < _FULL_SEARCHES
    if relabel:
        correction -= propose_parent(
            population, statistics, animals, i, before, from_all, derive(key, -3)
        )
    if move == Update.PARENT and animals.parent[i] == before.parent[0]:
        return False, 0.0, 0.0
    correction += log_path(statistics, i, first, last)
    change = animal_changed(target, chain, i)
    if relabel and change > -math.inf:
        correction += log_former_parent(population, statistics, animals, i, before, from_all)
    if chain.thinning.in_use and change > -math.inf:
        correction += _log_undisplaced(target, chain, i, False)
    return True, change, correction - log_path(statistics, i, first, last)


@inlined
def finish_update(target: Target, chain: Chain, i: int, accepted: bool) -> None:
    if not accepted:
        copy_animal(chain.before, 0, chain.animals, i)
    elif chain.thinning.in_use:
        _log_undisplaced(target, chain, i, True)


@inlined
def add_vacant_row(chain: Chain) -> int:
    i = add_blank_row(chain.animals, 0, 0)
    chain.animals.entry[i], chain.animals.exit[i] = NEVER, -1
    return i


@inlined
def follows_last_centre(target: Target, chain: Chain, i: int, t: int) -> bool:
    """Whether the animal cannot have moved since the period before."""
    animals = chain.animals
    if t <= animals.entry[i]:
        return False
    return is_fixed_step(population_of(target, animals, i), animals, i, t - 1)
