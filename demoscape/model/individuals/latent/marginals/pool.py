"""Marginalising a pool's centres, its presence in each period, and the classes of the undetected.

Where centres are independent between periods they are summed over cells. Presence is then a hidden
Markov chain, handled by forward filtering and backward sampling (Chib 1996).
"""

import math

import numpy as np

from demoscape.ibm.logdensity.all_species import EVERY_SPECIES, recompute_species
from demoscape.ibm.logdensity.one_species import EVERYTHING
from demoscape.ibm.processes.density import draw_place, place_density, total_of
from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.population import Dynamics
from demoscape.ibm.processes.presence import draw_presence_given, log_presence, sum_over_presence
from demoscape.ibm.proposals.life_histories import set_group
from demoscape.ibm.state.animals import is_away
from demoscape.ibm.state.landscape import cell_at, point_in
from demoscape.model.individuals.latent.log_density import survey_changed
from demoscape.model.individuals.latent.state import (
    Chain,
    Summed,
    Target,
    known_count,
    nothing_marginalised,
    population_of,
)
from demoscape.observation.dispatch import weigh_cells_seen, weigh_cells_unseen
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import total_in
from demoscape.runtime.jit.structs import Floats, Floats3
from demoscape.runtime.jit.undo_log import keep
from demoscape.runtime.random import (
    derive,
    next_key,
    weighted,
    weighted_among_many,
)

# Here `effective_area[period, group]` holds the log probability of being present and unseen.
_UNSEEN, _CELLS = range(2)  # and, in its first row, `_log_without_centres`


@kernel
def _weigh_cells(target: Target, chain: Chain, table: Floats3) -> None:
    """For an animal that was there but not seen, in each period and group."""
    sums, community = chain.marginalised, target.community
    land, each = community.landscape, community.groups // len(community.members)
    for t in range(len(sums.cell_weights)):
        for group in range(community.groups):
            surfaces = community.members[group // each].surfaces
            weights = sums.cell_weights[t, group]
            values = surfaces.value[surfaces.of[t, group]]
            for cell in range(len(weights)):
                weights[cell] = values[land.patch[cell]]
            weigh_cells_unseen(target.surveys, land, t, group, weights)
            total = sums.totals[t, group] = total_in(weights)
            table[t, group, _UNSEEN] = math.log(
                total * land.cell_area / total_of(surfaces, t, group)
            )


@kernel
def _cell_weights(target: Target, chain: Chain, i: int, t: int) -> tuple[Floats, float]:
    """The weight of each cell for the centre of an animal that was there, and their total."""
    sums, group = chain.marginalised, chain.animals.group[i, t]
    if i >= known_count(target) or not target.known.seen[i, t]:
        return sums.cell_weights[t, group], sums.totals[t, group]
    weights, unseen = sums.weights, sums.cell_weights[t, group]
    for cell in range(len(weights)):
        weights[cell] = unseen[cell]
    weigh_cells_seen(target.surveys, i, t, group, weights)
    return weights, total_in(weights)


@kernel
def _log_without_centres(target: Target, chain: Chain) -> float:
    """Minus the log probability of the present cells, given all else."""
    animals, land, total = chain.animals, target.community.landscape, 0.0
    for i in range(animals.count):
        surfaces = population_of(target, animals, i).surfaces
        for t in range(animals.entry[i], animals.exit[i] + 1):
            x, y = animals.x[i, t], animals.y[i, t]
            if is_away(animals, i, t):
                total -= math.log(place_density(surfaces, land, t, animals.group[i, t], x, y))
            else:
                weights, whole = _cell_weights(target, chain, i, t)
                total += math.log(whole / weights[cell_at(land, x, y)])
    return total


@inlined
def _note_sightings(target: Target, chain: Chain, table: Floats3, i: int, group: int) -> None:
    """Put in `terms` when animal i was seen, and in `by_period` the log probability of a miss."""
    for t in range(len(chain.terms)):
        chain.terms[t] = target.known.seen[i, t] if i < known_count(target) else 0.0
        chain.by_period[t] = table[t, group, _UNSEEN]


@kernel
def _weigh_groups(target: Target, chain: Chain, table: Floats3, i: int) -> float:
    """Put in `weights` the probability of being of each group and never seen, and sum them."""
    population, total = population_of(target, chain.animals, i), 0.0
    for group in range(len(chain.weights)):
        chain.weights[group] = population.traits.founder[group]
        if chain.weights[group] > 0:
            _note_sightings(target, chain, table, i, group)
            unseen = sum_over_presence(population.pool, group, chain.by_period, chain.terms)
            chain.weights[group] *= math.exp(unseen)
        total += chain.weights[group]
    return total


@kernel
def _log_without_presence(target: Target, chain: Chain, table: Floats3) -> float:
    """Minus the log probability of the current presence histories and the undetected's groups."""
    animals, total, weighed, log_unseen = chain.animals, 0.0, -1, 0.0
    for i in range(animals.count):
        population, group = population_of(target, animals, i), animals.group[i, 0]
        if i >= known_count(target):
            if weighed != animals.species[i]:
                weighed = animals.species[i]
                log_unseen = math.log(_weigh_groups(target, chain, table, i))
            total += log_unseen - math.log(population.traits.founder[group])
        _note_sightings(target, chain, table, i, group)
        if i < known_count(target):
            total += sum_over_presence(population.pool, group, chain.by_period, chain.terms)
        total -= log_presence(population.pool, animals, i)
        for t in range(len(chain.terms)):
            if not (chain.terms[t] or is_away(animals, i, t)):
                total -= chain.by_period[t]
    return total


@kernel
def draw_centres(target: Target, chain: Chain) -> None:
    """And, before them, the groups of the undetected and every animal's presence history."""
    animals = chain.animals
    land = target.community.landscape
    table = chain.marginalised.effective_area
    _weigh_cells(target, chain, table)
    for i in range(animals.count):
        population = population_of(target, animals, i)
        if i >= known_count(target) and _weigh_groups(target, chain, table, i) > 0:
            set_group(population, animals, i, weighted(next_key(chain.stream), chain.weights))
        _note_sightings(target, chain, table, i, animals.group[i, 0])
        key = next_key(chain.stream)
        draw_presence_given(population.pool, animals, i, chain.by_period, chain.terms, key)
        surfaces = population_of(target, animals, i).surfaces
        for t in range(animals.entry[i], animals.exit[i] + 1):
            key, x, y = next_key(chain.stream), animals.x[i, t], animals.y[i, t]
            if is_away(animals, i, t):
                x, y = draw_place(surfaces, land, t, animals.group[i, t], key)
            else:
                weights, whole = _cell_weights(target, chain, i, t)
                if whole > 0:  # which fails only at an extreme initial state
                    cell = weighted_among_many(key, weights, whole)
                    x, y = point_in(land, cell, derive(key, 0))
            animals.x[i, t], animals.y[i, t] = x, y
    change = recompute_species(
        target.community, chain.incremental, animals, EVERY_SPECIES, EVERYTHING
    )
    for survey in range(len(chain.shared)):
        change += survey_changed(target, chain, survey, True)
    chain.log_density += change
    keep(chain.incremental.undo_log)


_MOST_WEIGHTS = 3e6  # animals seen in a period, times cells


def can_sum_centres(target: Target) -> bool:
    """Each period's centre is independent of all others, and matters only by its cell."""
    community = target.community
    apart = all(
        m.dynamics == Dynamics.POOL and m.movement.kind == DispersalKernel.INDEPENDENT
        for m in community.members
    )
    few = target.known.seen.sum() * len(community.landscape.patch) < _MOST_WEIGHTS
    apart &= not len(community.members[0].traits.mean)
    return bool(apart and few and target.surveys.is_by_cell.all())


def sum_centres(target: Target, chain: Chain) -> None:
    shape = len(chain.terms), target.community.groups, len(target.community.landscape.patch)
    chain.marginalised = nothing_marginalised().replace(
        kind=Summed.CENTRES,
        effective_area=np.zeros((*shape[:2], 2)),
        proposed=np.zeros((*shape[:2], 2)),
        cell_weights=np.zeros(shape),
        totals=np.zeros(shape[:2]),
        weights=np.zeros(shape[2]),
    )


@kernel
def log_without_pool(target: Target, chain: Chain, table: Floats3, surveys_changed: bool) -> float:
    if surveys_changed:
        _weigh_cells(target, chain, table)
        table[0, 0, _CELLS] = _log_without_centres(target, chain)
    return table[0, 0, _CELLS] + _log_without_presence(target, chain, table)
