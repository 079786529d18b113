"""Who has a mate, and who it is. Pairs are formed afresh in each step."""

from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.subpopulations import subpopulation_of
from demoscape.ibm.state.animals import Animals, Event, remains
from demoscape.ibm.state.spatial_hash import clear, find_animals, insert, square_at
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import below, derive, event_key
from demoscape.scenarios.forecasts.individuals.state import (
    EITHER_SEX,
    NO_MATE,
    ForecastSetup,
    Mates,
    MatingSystem,
)

_TRIES = 8  # at random, before all the animals in reach are looked through


@inlined
def _sex_of(mates: Mates, population: Population, animals: Animals, i: int, period: int) -> int:
    """0 unless it is there to breed."""
    if animals.species[i] != population.species or not remains(animals, i, period):
        return 0
    table, group = population.life_table, animals.group[i, 0]
    return table.adult[group] if table.ages else mates.sex[population.species, group]


@kernel
def _require_both_sexes(setup: ForecastSetup, population: Population, animals: Animals) -> None:
    """Polygyny where all can meet: one animal of breeding age of each sex is enough."""
    mates, period, found = setup.mates, setup.step.period, 0
    for i in range(animals.count):
        found |= _sex_of(mates, population, animals, i, period)
        if found == 3:
            return
    for i in range(animals.count):
        if animals.species[i] == population.species and remains(animals, i, period):
            setup.recorded.unmated[population.species] |= animals.rates[i, 1] > 0
            animals.rates[i, 1] = 0.0


@kernel
def _sort_into_pools(mates: Mates, population: Population, animals: Animals, period: int) -> None:
    """A pool is the adults of one sex in one subpopulation. A radius takes no heed of those."""
    land, begins = population.landscape, mates.begins
    for pool in range(len(begins)):
        begins[pool] = 0
    for i in range(animals.count):
        mates.mate[i], mates.pool[i] = NO_MATE, -1
        sex = _sex_of(mates, population, animals, i, period)
        if sex:
            k = subpopulation_of(population.subpopulations, land, animals, i, period)
            mates.pool[i] = 2 * k * (mates.radius == 0) + (sex == 2)
            begins[mates.pool[i]] += 1
    for pool in range(len(begins) - 1):
        begins[pool + 1] += begins[pool]
        mates.ends[pool] = begins[pool]
    for i in range(animals.count):
        if mates.pool[i] >= 0:
            begins[mates.pool[i]] -= 1
            mates.order[begins[mates.pool[i]]] = i
    if mates.radius > 0:
        clear(animals.spatial_hash, land, animals.count, mates.radius)
        for n in range(begins[len(begins) - 1]):
            i = mates.order[n]
            square = square_at(animals.spatial_hash, land, animals.x[i, 0], animals.y[i, 0])
            insert(animals.spatial_hash, i, square)


@inlined
def _is_in_reach(mates: Mates, animals: Animals, i: int, j: int) -> bool:
    across, up = animals.x[i, 0] - animals.x[j, 0], animals.y[i, 0] - animals.y[j, 0]
    return i != j and (mates.radius == 0 or across * across + up * up <= mates.radius**2)


@kernel
def _find_mate(
    mates: Mates, population: Population, animals: Animals, i: int, pool: int, key: int
) -> int:
    """At random among those of that pool that are in reach, and free if that matters."""
    pairs, tries, draws = mates.system[population.species] == MatingSystem.MONOGAMOUS, 0, 0
    while tries < _TRIES or mates.radius == 0:
        size = mates.ends[pool] - mates.begins[pool]
        if size <= (pool == mates.pool[i]):
            return NO_MATE
        at = mates.begins[pool] + below(derive(key, draws), size)
        j, draws = mates.order[at], draws + 1
        if pairs and mates.mate[j] != NO_MATE:
            mates.ends[pool] -= 1
            mates.order[at] = mates.order[mates.ends[pool]]
        elif _is_in_reach(mates, animals, i, j):
            return j
        else:
            tries += 1
    index, x, y, free = animals.spatial_hash, animals.x[i, 0], animals.y[i, 0], 0
    for n in range(find_animals(index, population.landscape, 0, x, y, mates.radius, animals.count)):
        j = index.near[free] = index.near[n]
        is_free = not pairs or mates.mate[j] == NO_MATE
        free += mates.pool[j] == pool and is_free and _is_in_reach(mates, animals, i, j)
    return index.near[below(derive(key, -1), free)] if free else NO_MATE


@kernel
def _pair_off(
    mates: Mates, population: Population, animals: Animals, period: int, key: int
) -> None:
    """The females choose in a random order, whether or not they go on to breed."""
    for pool in range(0, len(mates.ends), 2):
        for n in range(mates.begins[pool], mates.ends[pool]):
            at = n + below(event_key(key, Event.MATING, -1 - period, n), mates.ends[pool] - n)
            i, mates.order[at] = mates.order[at], mates.order[n]
            own = event_key(key, Event.MATING, period, animals.identity[i])
            j = _find_mate(mates, population, animals, i, pool + 1, own)
            if j != NO_MATE:
                mates.mate[i], mates.mate[j] = j, i


@kernel
def choose_mates(setup: ForecastSetup, population: Population, animals: Animals, key: int) -> None:
    """Those that need a mate and have none do not breed."""
    mates, period, species = setup.mates, setup.step.period, population.species
    system = mates.system[species]
    if len(mates.mate) == 0:
        _require_both_sexes(setup, population, animals)
        return
    _sort_into_pools(mates, population, animals, period)
    if system == MatingSystem.MONOGAMOUS:
        _pair_off(mates, population, animals, period, key)
    for i in range(animals.count):
        if mates.pool[i] < 0 or animals.rates[i, 1] == 0:
            continue
        if system != MatingSystem.MONOGAMOUS:
            pool = mates.pool[i] ^ (_sex_of(mates, population, animals, i, period) != EITHER_SEX)
            own = event_key(key, Event.MATING, period, animals.identity[i])
            mates.mate[i] = _find_mate(mates, population, animals, i, pool, own)
        if mates.mate[i] == NO_MATE and system != MatingSystem.NONE:
            setup.recorded.unmated[species], animals.rates[i, 1] = 1, 0.0
