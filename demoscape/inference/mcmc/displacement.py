"""Summing out the displaced newcomers, where no life lasts.

A long range with many newcomers fits about as well as a short one with few, and the displaced would
pin a chain to its place on that ridge. They are summed out while the range is one that `clearings`
can resolve, and no move made then takes it lower. Ordinary moves carry it across that limit.
"""

import math

from demoscape.ibm.animals import NEVER, add_animal, copy_animal, is_displaced
from demoscape.ibm.bookkeeping import ORIGINS, SETTLING
from demoscape.ibm.clearings import clear_ground, mean_newcomers, new_clearings, spread_newcomers
from demoscape.ibm.inhibition import log_spared
from demoscape.ibm.ledger import recount_species
from demoscape.ibm.lives import draw_stranger
from demoscape.ibm.recruitment import arrivals_of
from demoscape.ibm.simulator import set_population
from demoscape.inference.mcmc.animal_moves import close_gap
from demoscape.inference.mcmc.books import animal_changed
from demoscape.inference.mcmc.collapse import Call
from demoscape.inference.mcmc.parameter_moves import Block, conclude, propose
from demoscape.inference.mcmc.proposals import known_count
from demoscape.inference.mcmc.state import MOST_ANIMALS, Chain, Target, make_room
from demoscape.runtime.compiled import kernel
from demoscape.runtime.journal import keep
from demoscape.runtime.random import derive, next_key, normal, poisson, uniform
from demoscape.study.priors import log_prior

_FEW_DISPLACED = 0.2  # their share of the newcomers, below which they pin little
_MOST_NODES = 2000  # for each competitor


def lay_clearings(target: Target, chain: Chain, species: int) -> None:
    """Fine enough for any range at which many are displaced, unless that is too costly."""
    land, periods = target.community.landscape, len(chain.terms)
    by = target.community.members[species].inhibition.by
    competitors = 1 + chain.ledger.accounts[by].alive.mean()
    area = len(land.patch) * land.width * land.height
    least_range = math.sqrt(_FEW_DISPLACED * area / (2 * math.pi * competitors))
    squares = math.ceil(max(land.width, land.height) / least_range)
    if land.number.size * (2 * squares) ** 2 < _MOST_NODES * competitors:
        chain.clearings = new_clearings(land, periods, species, squares)


@kernel
def _drop_displaced(target: Target, chain: Chain) -> None:
    animals, population = chain.animals, target.community.members[chain.clearings.species]
    for i in range(animals.count - 1, known_count(target) - 1, -1):
        if is_displaced(animals, i):
            copy_animal(animals, i, chain.before, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
            chain.log_density += animal_changed(target, chain, i)
            keep(chain.ledger.journal)
            close_gap(chain, i)
    clear_ground(chain.clearings, population, animals)
    spread_newcomers(chain.clearings, population)


@kernel
def _count_newcomers(target: Target, chain: Chain, t: int) -> int:
    population, mean = target.community.members[chain.clearings.species], 0.0
    for group in range(len(chain.weights)):
        mean += arrivals_of(population, t, group, 0.0)
    return poisson(next_key(chain.stream), min(mean, 2.0 * MOST_ANIMALS))


@kernel
def _draw_displaced(target: Target, chain: Chain, t: int, newcomers: int) -> None:
    """Of that many fresh newcomers, those that the competitors would displace."""
    animals, population = chain.animals, target.community.members[chain.clearings.species]
    chain.before.entry[0], chain.before.exit[0] = NEVER, -1
    for _ in range(newcomers):
        i, key = (
            add_animal(animals, population.species, 0, 0, 0, 0, 0.0, 0.0),
            next_key(chain.stream),
        )
        if i < 0:  # past the most that a chain may hold, which ends the run
            return
        animals.entry[i], animals.exit[i] = t, t - 1
        draw_stranger(population, animals, i, chain.weights, key)
        x, y, land = animals.x[i, t], animals.y[i, t], population.landscape
        spared = log_spared(population.inhibition, chain.ledger.living, land, animals, t, x, y)
        if uniform(derive(key, -2)) < -math.expm1(spared):
            chain.log_density += animal_changed(target, chain, i)
            keep(chain.ledger.journal)
        else:
            animals.entry[i], animals.exit[i] = NEVER, -1
            animals.count -= 1


def move_undisplaced(target: Target, chain: Chain, calls: list[Call], repeats: int) -> None:
    clearings = chain.clearings
    range_ = target.community.members[clearings.species].inhibition.range
    clearings.in_use = range_ >= clearings.least_range
    if clearings.in_use:
        _drop_displaced(target, chain)
    for move, what, times in calls * repeats:
        move(target, chain, what, times)
    for t in range(len(chain.terms) if clearings.in_use else 0):
        newcomers = _count_newcomers(target, chain, t)
        make_room(target, chain, chain.animals.count + min(newcomers, MOST_ANIMALS + 1))
        _draw_displaced(target, chain, t, newcomers)
    clearings.in_use = False


@kernel
def move_range(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    """The range and density, whose intercept, the first member, steps in the log number kept."""
    clearings, animals, proposed = chain.clearings, chain.animals, chain.proposed
    if not clearings.in_use:
        return
    population, intercept = target.community.members[clearings.species], block.members[0]
    kept, displaced = mean_newcomers(clearings)
    residents, accepted = 1.0, True
    for alive in chain.ledger.accounts[clearings.species].alive:
        residents += alive
    for _ in range(repeats):
        correction, change, prior = propose(chain, block), -math.inf, -math.inf
        proposed[intercept], new_kept, new_displaced = chain.coefficients[intercept], 0.0, 0.0
        valid = set_population(population, proposed)
        if valid and population.inhibition.range >= clearings.least_range:
            clear_ground(clearings, population, animals)
            spread_newcomers(clearings, population)
            new_kept, new_displaced = mean_newcomers(clearings)
        if new_kept > 0:
            factor = kept / new_kept * math.exp(normal(next_key(chain.stream)) / residents**0.5)
            new_kept, new_displaced = factor * new_kept, factor * new_displaced
            proposed[intercept] += math.log(factor)
            prior = log_prior(target.priors, proposed)
        bounded = new_displaced < 2 * MOST_ANIMALS  # past that the run ends, and digits are lost
        if prior > -math.inf and bounded and set_population(population, proposed):
            parts = ORIGINS | SETTLING
            change = recount_species(target.community, chain.ledger, animals, block.species, parts)
        accepted = conclude(chain, block, prior, change, correction + new_displaced - displaced)
        if accepted:
            kept, displaced = new_kept, new_displaced
    if not accepted:
        set_population(population, chain.coefficients)
        clear_ground(clearings, population, animals)
    spread_newcomers(clearings, population)
