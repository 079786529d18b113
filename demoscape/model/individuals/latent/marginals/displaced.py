"""Marginalising the newcomers that a competitor displaced, where no life lasts.

They are the points that a thinning removed, so they form a Poisson process (Kingman 1993) whose
mean is the thinning integral. They are summed out while the range of inhibition is one that the
quadrature can resolve, and no move made then takes it lower. Other moves carry it across the limit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from demoscape.ibm.logdensity.thinning_integral import (
    mean_newcomers,
    new_thinning_integral,
    set_retention,
    spread_newcomers,
)
from demoscape.ibm.processes.inhibition import log_retention
from demoscape.ibm.processes.recruitment import arrivals_of
from demoscape.ibm.proposals.life_histories import draw_new_animal
from demoscape.ibm.state.animals import NEVER, add_animal, copy_animal, is_displaced
from demoscape.model.individuals.latent.log_density import animal_changed
from demoscape.model.individuals.latent.state import (
    MOST_ANIMALS,
    Chain,
    Target,
    close_gap,
    known_count,
    make_room,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.undo_log import keep
from demoscape.runtime.random import derive, next_key, poisson, uniform

_FEW_DISPLACED = 0.2  # their share of the newcomers, below which they constrain little
_MOST_NODES = 2000  # for each competitor


def prepare_thinning(target: Target, chain: Chain, species: int) -> None:
    """Fine enough for any range at which many are displaced, unless that is too costly."""
    land, periods = target.community.landscape, len(chain.terms)
    by = target.community.members[species].inhibition.by
    competitors = 1 + chain.incremental.statistics[by].alive.mean()
    area = len(land.patch) * land.width * land.height
    least_range = math.sqrt(_FEW_DISPLACED * area / (2 * math.pi * competitors))
    squares = math.ceil(max(land.width, land.height) / least_range)
    if land.number.size * (2 * squares) ** 2 < _MOST_NODES * competitors:
        chain.thinning = new_thinning_integral(land, periods, species, squares)


@kernel
def _drop_displaced(target: Target, chain: Chain) -> None:
    animals, population = chain.animals, target.community.members[chain.thinning.species]
    for i in range(animals.count - 1, known_count(target) - 1, -1):
        if is_displaced(animals, i):
            copy_animal(animals, i, chain.before, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
            chain.log_density += animal_changed(target, chain, i)
            keep(chain.incremental.undo_log)
            close_gap(chain, i)
    set_retention(chain.thinning, population, animals)
    spread_newcomers(chain.thinning, population)


@kernel
def _count_newcomers(target: Target, chain: Chain, t: int) -> int:
    population, mean = target.community.members[chain.thinning.species], 0.0
    for group in range(len(chain.weights)):
        mean += arrivals_of(population, t, group, 0.0)
    return poisson(next_key(chain.stream), min(mean, 2.0 * MOST_ANIMALS))


@kernel
def _draw_displaced(target: Target, chain: Chain, t: int, newcomers: int) -> None:
    """Of that many fresh newcomers, those that the competitors would displace."""
    animals, population = chain.animals, target.community.members[chain.thinning.species]
    chain.before.entry[0], chain.before.exit[0] = NEVER, -1
    for _ in range(newcomers):
        i = add_animal(animals, population.species, 0, 0, 0, 0, 0.0, 0.0)
        key = next_key(chain.stream)
        if i < 0:  # past the most that a chain may hold, which ends the run
            return
        animals.entry[i], animals.exit[i] = t, t - 1
        draw_new_animal(population, animals, i, chain.weights, key)
        x, y, land = animals.x[i, t], animals.y[i, t], population.landscape
        retained = log_retention(
            population.inhibition, chain.incremental.living, land, animals, t, x, y
        )
        if uniform(derive(key, -2)) < -math.expm1(retained):
            chain.log_density += animal_changed(target, chain, i)
            keep(chain.incremental.undo_log)
        else:
            animals.entry[i], animals.exit[i] = NEVER, -1
            animals.count -= 1


@contextmanager
def without_displaced(target: Target, chain: Chain) -> Iterator[None]:
    thinning = chain.thinning
    range_ = target.community.members[thinning.species].inhibition.range
    thinning.in_use = range_ >= thinning.least_range
    if thinning.in_use:
        _drop_displaced(target, chain)
    yield
    for t in range(len(chain.terms) if thinning.in_use else 0):
        newcomers = _count_newcomers(target, chain, t)
        make_room(target, chain, chain.animals.count + min(newcomers, MOST_ANIMALS + 1))
        _draw_displaced(target, chain, t, newcomers)
    thinning.in_use = False


@inlined
def integrate_thinning(target: Target, chain: Chain, range_changed: bool) -> tuple[float, float]:
    """The mean numbers of newcomers retained and displaced, at the rates that are set."""
    population = target.community.members[chain.thinning.species]
    if range_changed:
        set_retention(chain.thinning, population, chain.animals)
    spread_newcomers(chain.thinning, population)
    return mean_newcomers(chain.thinning)


@inlined
def current_thinning(chain: Chain) -> tuple[float, float]:
    """As `integrate_thinning` last found them, and as the competitors' moves have changed them."""
    return mean_newcomers(chain.thinning)
