"""Updates one species' log-density when an animal changes, or when the parameters do.

Only the affected terms are recomputed. Each function returns the change in log-density.
"""

from demoscape.ibm.logdensity.parent_intensities import (
    invalidate_intensities,
    raise_bounds,
    renew_every_recruit,
    renew_recruit,
    store_natal_kernels,
    update_arrivals,
    update_intensities,
)
from demoscape.ibm.logdensity.sufficient_statistics import (
    BIRTHS,
    BROOD,
    FATE,
    MOVE,
    NEIGHBOURS,
    ORIGIN,
    SufficientStatistics,
)
from demoscape.ibm.logdensity.terms import (
    is_mortal,
    log_origin,
    update_period_term,
    update_vital_terms,
)
from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.local_density import are_neighbours, count_neighbours
from demoscape.ibm.processes.parentage import is_counted
from demoscape.ibm.processes.population import Dynamics, Population
from demoscape.ibm.processes.recruitment import follows_parents
from demoscape.ibm.processes.survival import log_move
from demoscape.ibm.simulator import stratum_of
from demoscape.ibm.state.animals import Animals, Fate, is_alive, is_away, remains
from demoscape.ibm.state.spatial_hash import find_animals
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.jit.undo_log import UndoLog, add, write

# What a change of parameters puts out of date, beyond the periods' terms.
ORIGINS, MOVES, VITALS, NATAL_KERNELS, TALLIES, INTENSITIES, SETTLING = 1, 2, 4, 8, 16, 32, 64
EVERYTHING = 127


@inlined
def animals_move(population: Population) -> bool:
    disperse = population.dynamics == Dynamics.CJS and population.natal.kind != DispersalKernel.NONE
    return disperse or population.movement.kind != DispersalKernel.NONE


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
def entry_differs(animals: Animals, i: int, before: Animals) -> bool:
    return animals.entry[i] != before.entry[0] or differs(animals, i, before, animals.entry[i])


@inlined
def _assessed_periods(population: Population, statistics: SufficientStatistics) -> int:
    """Nothing follows the last period, but offspring may have been counted in it."""
    return (len(statistics.term) - 1 + population.family.splits) * is_mortal(population)


@inlined
def _tally_of(population: Population, animals: Animals, i: int, t: int) -> int:
    """Twice the stratum, plus one if the animal lives on; -1 if it has no vital rates."""
    if not remains(animals, i, t):
        return -1
    stratum = stratum_of(population, animals.group[i, t], animals.x[i, t], animals.y[i, t])
    return 2 * stratum + (animals.exit[i] > t)


@inlined
def _count(statistics: SufficientStatistics, t: int, tally: int, sign: float) -> None:
    if tally >= 0:
        tallies = statistics.stayed[t] if tally & 1 else statistics.left[t]
        add(statistics.undo_log, tallies, tally >> 1, sign)


@inlined
def _update_move(
    population: Population, statistics: SufficientStatistics, animals: Animals, i: int, t: int
) -> float:
    moves = animals.entry[i] <= t < animals.exit[i]
    term = log_move(population, animals, i, t) if moves else 0.0
    return write(statistics.undo_log, statistics.own[i, t], MOVE, term)


@inlined
def _is_near(
    population: Population, animals: Animals, k: int, one: Animals, i: int, t: int
) -> bool:
    across, up = one.x[i, t] - animals.x[k, t], one.y[i, t] - animals.y[k, t]
    return is_alive(one, i, t) and are_neighbours(population.neighbourhood, across, up)


@kernel
def _update_animal_terms(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    i: int,
    t: int,
    has_moved: bool,
) -> None:
    """Its vital terms in period t, and its part in the intensities of the next one's recruits."""
    own, natal = statistics.own[i, t], follows_parents(population) and t < len(statistics.term) - 1
    for column in range(len(own) * natal):
        statistics.was[column] = own[column]
    if natal and has_moved:
        store_natal_kernels(population, statistics, animals, i, t)
    update_vital_terms(population, statistics, animals, i, t)
    if natal:
        update_intensities(population, statistics, animals, i, t)


@kernel
def _update_neighbours(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    i: int,
    before: Animals,
    t: int,
) -> float:
    """Recompute those that animal i has come near to or left. Returns how many it is near now."""
    living, land, others = statistics.living, population.landscape, 0.0
    for gained in (1.0, -1.0):
        here, row = (animals, i) if gained > 0 else (before, 0)
        there, other_row = (before, 0) if gained > 0 else (animals, i)
        if is_alive(here, row, t):
            x, y, radius = here.x[row, t], here.y[row, t], population.neighbourhood.radius
            for k in living.near[: find_animals(living, land, t, x, y, radius, animals.count)]:
                alike = k != i and animals.species[k] == population.species
                if alike and _is_near(population, animals, k, here, row, t):
                    others += gained > 0
                    if not _is_near(population, animals, k, there, other_row, t):
                        add(statistics.undo_log, statistics.own[k, t], NEIGHBOURS, gained)
                        _update_animal_terms(population, statistics, animals, k, t, False)
    return others


@kernel
def _update_affected(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    i: int,
    before: Animals,
    t: int,
) -> None:
    """Recompute the terms of animal i in period t, and of every animal whose rates it alters."""
    natal = follows_parents(population) and t < len(statistics.term) - 1
    everyone = population.follows_abundance and is_alive(animals, i, t) != is_alive(before, 0, t)
    if population.neighbourhood.radius > 0:
        others = _update_neighbours(population, statistics, animals, i, before, t)
        write(statistics.undo_log, statistics.own[i, t], NEIGHBOURS, others)
    _update_animal_terms(population, statistics, animals, i, t, True)
    for k in range(animals.count if everyone else 0):
        if k != i and is_alive(animals, k, t) and animals.species[k] == population.species:
            update_vital_terms(population, statistics, animals, k, t)
            if natal:
                raise_bounds(population, statistics, animals, k, t)
    if natal and everyone:
        invalidate_intensities(population, statistics, animals, t + 1)


@kernel
def _update_parent(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    label: int,
    entry: int,
    sign: float,
) -> None:
    parent, t = label - 1, entry - 1
    if label and 0 < entry < len(statistics.term) and is_counted(population.family, parent, t):
        add(statistics.undo_log, statistics.own[parent, t], BROOD, sign)
        update_vital_terms(population, statistics, animals, parent, t)


@inlined
def update_own_terms(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    i: int,
    before: Animals,
) -> tuple[float, int, int]:
    """Animal i has changed from `before`. Also returns the first and last period it outdates."""
    undo_log, periods = statistics.undo_log, len(statistics.term)
    entry, old_entry = animals.entry[i], before.entry[0]
    change = write(undo_log, statistics.own[i, 0], ORIGIN, log_origin(population, animals, i))
    first, last = periods, -1  # the periods whose terms change
    if entry_differs(animals, i, before) or animals.parent[i] != before.parent[0]:
        if old_entry < periods:
            add(undo_log, statistics.entered[old_entry], before.group[0, old_entry], -1.0)
            first = last = old_entry
        if entry < periods:
            add(undo_log, statistics.entered[entry], animals.group[i, entry], 1.0)
            first, last = min(first, entry), max(last, entry)
        if follows_parents(population):
            renew_recruit(statistics, i, old_entry, entry)
            if population.family.splits:
                _update_parent(population, statistics, animals, before.parent[0], old_entry, -1.0)
                _update_parent(population, statistics, animals, animals.parent[i], entry, 1.0)
        elif entry == old_entry and animals.group[i, entry] == before.group[0, entry]:
            first, last = periods, -1
    assessed = _assessed_periods(population, statistics)
    for t in range(min(entry, old_entry), max(animals.exit[i], before.exit[0]) + 1):
        gained = 1.0 * is_alive(animals, i, t) - is_alive(before, 0, t)
        if gained != 0:
            add(undo_log, statistics.alive, t, gained)
            first, last = min(first, t), max(last, t + (t < assessed))
        here = differs(animals, i, before, t)
        moves = animals_move(population) and t < periods - 1
        if moves and (here or differs(animals, i, before, t + 1)):
            change += _update_move(population, statistics, animals, i, t)
        if t >= assessed:
            continue
        if population.strata:
            was, now = _tally_of(population, before, 0, t), _tally_of(population, animals, i, t)
            if was == now:
                continue
            _count(statistics, t, was, -1.0)
            _count(statistics, t, now, 1.0)
        elif here:
            _update_affected(population, statistics, animals, i, before, t)
        elif (animals.exit[i] == t) != (before.exit[0] == t):
            update_vital_terms(population, statistics, animals, i, t)
        else:
            continue
        first, last = min(first, t + 1, periods - 1), max(last, t + 1)
    if statistics.stale_count:
        update_arrivals(population, statistics, animals)
    return change, first, min(last, periods - 1)


@kernel
def _zero(undo_log: UndoLog, values: Floats) -> None:
    for at in range(len(values)):
        write(undo_log, values, at, 0.0)


@kernel
def _retally(population: Population, statistics: SufficientStatistics, animals: Animals) -> None:
    undo_log, species, family = statistics.undo_log, population.species, population.family
    _zero(undo_log, statistics.alive)
    _zero(undo_log, statistics.died_on_capture)
    for t in range(len(statistics.term)):
        _zero(undo_log, statistics.entered[t])
        _zero(undo_log, statistics.stayed[t])
        _zero(undo_log, statistics.left[t])
        if population.neighbourhood.radius > 0:
            count_neighbours(population.neighbourhood, population.landscape, animals, species, t)
            for i in range(animals.count):
                write(undo_log, statistics.own[i, t], NEIGHBOURS, animals.scratch[i])
        for i in range(len(family.kin.offspring) * family.splits):
            write(undo_log, statistics.own[i, t], BROOD, 0.0)
    # The undo log has the old values now, so these additions need no entries.
    assessed = _assessed_periods(population, statistics)
    for i in range(animals.count):
        if animals.species[i] != species:
            continue
        entry, parent = animals.entry[i], animals.parent[i] - 1
        statistics.entered[entry, animals.group[i, entry]] += 1
        if animals.fate[i] == Fate.DIED_ON_CAPTURE:
            statistics.died_on_capture[animals.exit[i]] += 1
        if family.splits and parent >= 0 and entry > 0 and is_counted(family, parent, entry - 1):
            statistics.own[parent, entry - 1, BROOD] += 1
        for t in range(entry, animals.exit[i] + 1):
            statistics.alive[t] += 1
            tally = _tally_of(population, animals, i, t) if population.strata else -1
            if tally >= 0 and t < assessed:
                (statistics.stayed if tally & 1 else statistics.left)[t, tally >> 1] += 1


@kernel
def _update_all_vital_terms(
    population: Population, statistics: SufficientStatistics, animals: Animals, parts: int
) -> None:
    undo_log, natal = statistics.undo_log, follows_parents(population)
    _zero(undo_log, statistics.fates)
    _zero(undo_log, statistics.births)
    _zero(undo_log, statistics.breeders)
    _zero(undo_log, statistics.bounds)
    assessed = _assessed_periods(population, statistics)
    for i in range(animals.count):
        if animals.species[i] != population.species:
            continue
        for t in range(animals.entry[i], min(animals.exit[i] + 1, assessed)):
            write(undo_log, statistics.own[i, t], FATE, 0.0)
            write(undo_log, statistics.own[i, t], BIRTHS, 0.0)
            if natal and parts & NATAL_KERNELS and t < len(statistics.term) - 1:
                store_natal_kernels(population, statistics, animals, i, t)
            update_vital_terms(population, statistics, animals, i, t)
            if natal and t < len(statistics.term) - 1:
                raise_bounds(population, statistics, animals, i, t)


@kernel
def recompute(
    population: Population, statistics: SufficientStatistics, animals: Animals, parts: int
) -> float:
    """The parameters have changed. `parts` says which of the animals' stored terms are stale."""
    change, moves = 0.0, parts & MOVES and animals_move(population)
    if parts & TALLIES:
        _retally(population, statistics, animals)
    for i in range(animals.count if moves or parts & ORIGINS else 0):
        if animals.species[i] == population.species:
            if parts & ORIGINS:
                origin = log_origin(population, animals, i)
                change += write(statistics.undo_log, statistics.own[i, 0], ORIGIN, origin)
            for t in range(animals.entry[i], animals.exit[i] if moves else 0):
                change += _update_move(population, statistics, animals, i, t)
    if parts & VITALS and not population.strata:
        _update_all_vital_terms(population, statistics, animals, parts)
    if follows_parents(population):
        renew_every_recruit(population, statistics, animals, parts & INTENSITIES > 0)
        update_arrivals(population, statistics, animals)
    for period in range(len(statistics.term)):
        change += update_period_term(population, statistics, period)
    return change


@inlined
def log_path(statistics: SufficientStatistics, i: int, first: int, last: int) -> float:
    """The stored log-density of animal i's moves from period `first` to period `last`."""
    total = 0.0
    for t in range(first, last):
        total += statistics.own[i, t, MOVE]
    return total
