"""The incremental log-density of all species, with the terms by which one inhibits another.

`update_animal` and `recompute_species` are all that a sampler knows of the animals' log-density.
Each returns the change in it.
"""

import math

from demoscape.ibm.logdensity.one_species import (
    SETTLING,
    TALLIES,
    differs,
    entry_differs,
    recompute,
    update_own_terms,
)
from demoscape.ibm.logdensity.sufficient_statistics import (
    RETENTION,
    SETTLED,
    SufficientStatistics,
    columns_for,
    new_statistics,
)
from demoscape.ibm.logdensity.terms import update_period_term
from demoscape.ibm.processes.inhibition import REACH, log_outcome, log_retention, log_retention_by
from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.processes.recruitment import follows_parents
from demoscape.ibm.state.animals import NEVER, Animals, is_alive, is_displaced
from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.ibm.state.spatial_hash import (
    UNLISTED,
    SpatialHash,
    find_animals,
    new_spatial_hash,
    relist,
    square_at,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Struct
from demoscape.runtime.jit.undo_log import UndoLog, keep, new_undo_log, write

EVERY_SPECIES = -1


class IncrementalDensity(Struct):
    undo_log: UndoLog
    living: SpatialHash
    newcomers: SpatialHash
    statistics: tuple[SufficientStatistics, ...]  # [species]


def new_incremental_density(
    community: Community, capacity: int, lists_animals: bool, other_terms: int, other_writes: int
) -> IncrementalDensity:
    """With no animals. The undo log also has room for `other_terms` for each animal and period."""
    members, periods, land = community.members, len(community.trend), community.landscape
    radius = max(member.neighbourhood.radius for member in members)
    rows = capacity + community.groups + max(member.strata for member in members) + 4
    columns = 3 * sum(map(columns_for, members)) + other_terms + 24
    undo_log = new_undo_log(rows * periods * columns + other_writes)
    spacing = math.sqrt(len(land.patch) * land.width * land.height * periods / max(capacity, 1))
    finds_newcomers = community.inhibited or any(map(follows_parents, members))
    listed = lists_animals or radius > 0 or finds_newcomers
    living = new_spatial_hash(capacity, periods * listed, max(radius, 2 * spacing))
    newcomers = new_spatial_hash(capacity, periods * finds_newcomers, 2 * spacing)
    statistics = [
        new_statistics(member, capacity, undo_log, living, newcomers) for member in members
    ]
    return IncrementalDensity(
        undo_log=undo_log, living=living, newcomers=newcomers, statistics=tuple(statistics)
    )


def enlarged(
    community: Community,
    incremental: IncrementalDensity,
    fresh: IncrementalDensity,
    animals: Animals,
) -> IncrementalDensity:
    """The stored terms of `incremental`, in the larger tables of `fresh`."""
    kept = []
    for old, new in zip(incremental.statistics, fresh.statistics, strict=True):
        new.own[: animals.count] = old.own[: animals.count]
        grown = "undo_log", "living", "newcomers", "own", "weights", "stale", "is_stale"
        kept.append(old.replace(**{name: getattr(new, name) for name in grown}))
    fresh.statistics = tuple(kept)
    relist_all(community, fresh, animals)
    keep(fresh.undo_log)
    return fresh


@inlined
def _square_of(
    spatial_hash: SpatialHash, land: Landscape, animals: Animals, i: int, t: int, listed: bool
) -> int:
    return square_at(spatial_hash, land, animals.x[i, t], animals.y[i, t]) if listed else UNLISTED


@kernel
def _relist(
    community: Community, incremental: IncrementalDensity, animals: Animals, i: int
) -> None:
    living, newcomers, land = incremental.living, incremental.newcomers, community.landscape
    population = community.members[animals.species[i]]
    for t in range(len(living.head)):
        square = _square_of(living, land, animals, i, t, is_alive(animals, i, t))
        if square != living.square[i, t]:
            relist(living, incremental.undo_log, i, t, square)
        if population.inhibition.by >= 0 or follows_parents(population):
            square = _square_of(newcomers, land, animals, i, t, animals.entry[i] == t)
            if square != newcomers.square[i, t]:
                relist(newcomers, incremental.undo_log, i, t, square)


@kernel
def relist_all(community: Community, incremental: IncrementalDensity, animals: Animals) -> None:
    for i in range(animals.count if len(incremental.living.head) else 0):
        _relist(community, incremental, animals, i)


@inlined
def _update_outcome(
    statistics: SufficientStatistics, animals: Animals, i: int, retention: float
) -> float:
    write(statistics.undo_log, statistics.own[i, 0], RETENTION, retention)
    outcome = log_outcome(retention, not is_displaced(animals, i))
    return write(statistics.undo_log, statistics.own[i, 0], SETTLED, outcome)


@kernel
def _update_settling(
    population: Population, statistics: SufficientStatistics, animals: Animals, i: int
) -> float:
    t, retention = animals.entry[i], 0.0
    if t != NEVER:
        inhibition, land = population.inhibition, population.landscape
        x, y = animals.x[i, t], animals.y[i, t]
        retention = log_retention(inhibition, statistics.living, land, animals, t, x, y)
    return _update_outcome(statistics, animals, i, retention)


@kernel
def _competitor_changed(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    t: int,
    x: float,
    y: float,
    sign: float,
) -> float:
    """A competitor has come to (x, y), or gone from there. Only the newcomers near it change."""
    newcomers, inhibition, change = statistics.newcomers, population.inhibition, 0.0
    reach, land = REACH * inhibition.range, population.landscape
    for k in newcomers.near[: find_animals(newcomers, land, t, x, y, reach, animals.count)]:
        if animals.species[k] == population.species:
            term = log_retention_by(inhibition, animals.x[k, t] - x, animals.y[k, t] - y)
            if term != 0:
                retention = statistics.own[k, 0, RETENTION] + sign * term
                change += _update_outcome(statistics, animals, k, retention)
    return change


@kernel
def _revise_inhibition(
    community: Community, incremental: IncrementalDensity, animals: Animals, i: int, before: Animals
) -> float:
    change = 0.0
    first, last = min(animals.entry[i], before.entry[0]), max(animals.exit[i], before.exit[0])
    for species in range(len(community.members)):
        population, statistics = community.members[species], incremental.statistics[species]
        by = population.inhibition.by
        if by == animals.species[i]:
            for t in range(first, last + 1):
                if not differs(animals, i, before, t):
                    continue
                if is_alive(animals, i, t):
                    x, y = animals.x[i, t], animals.y[i, t]
                    change += _competitor_changed(population, statistics, animals, t, x, y, 1.0)
                if is_alive(before, 0, t):
                    x, y = before.x[0, t], before.y[0, t]
                    change += _competitor_changed(population, statistics, animals, t, x, y, -1.0)
        elif by >= 0 and species == animals.species[i] and entry_differs(animals, i, before):
            change += _update_settling(population, statistics, animals, i)
    return change


@inlined
def update_animal(
    community: Community, incremental: IncrementalDensity, animals: Animals, i: int, before: Animals
) -> float:
    """Animal i has changed from the one row of `before`. Either may be a row with no life."""
    species = animals.species[i]
    population, statistics = community.members[species], incremental.statistics[species]
    for t in range(animals.entry[i], animals.exit[i] + 1):
        if cell_at(community.landscape, animals.x[i, t], animals.y[i, t]) < 0:
            return -math.inf
    if len(incremental.living.head):
        _relist(community, incremental, animals, i)
    change, first, last = update_own_terms(population, statistics, animals, i, before)
    for period in range(first, last + 1):
        change += update_period_term(population, statistics, period)
    if community.inhibited and change > -math.inf:
        change += _revise_inhibition(community, incremental, animals, i, before)
    return change


@kernel
def recompute_species(
    community: Community, incremental: IncrementalDensity, animals: Animals, which: int, parts: int
) -> float:
    """The parameters of one species, or EVERY_SPECIES, have changed: see `recompute`."""
    change = 0.0
    if parts & TALLIES:
        relist_all(community, incremental, animals)
    for species in range(len(community.members)):
        population, statistics = community.members[species], incremental.statistics[species]
        if which == species or which == EVERY_SPECIES:
            change += recompute(population, statistics, animals, parts)
            if parts & SETTLING and population.inhibition.by >= 0:
                for i in range(animals.count):
                    if animals.species[i] == species:
                        change += _update_settling(population, statistics, animals, i)
    return change


@kernel
def move_terms(incremental: IncrementalDensity, source: int, row: int) -> None:
    """Move an animal's stored terms to a row that holds no life, and leave its old ones empty."""
    for species in range(len(incremental.statistics)):
        own = incremental.statistics[species].own
        for t in range(own.shape[1]):
            for column in range(own.shape[2]):
                own[row, t, column] = own[source, t, column]
                own[source, t, column] = 0.0
    for spatial_hash in (incremental.living, incremental.newcomers):
        for t in range(len(spatial_hash.head)):
            square = spatial_hash.square[source, t]
            if square != UNLISTED:
                relist(spatial_hash, incremental.undo_log, source, t, UNLISTED)
                relist(spatial_hash, incremental.undo_log, row, t, square)
    keep(incremental.undo_log)
