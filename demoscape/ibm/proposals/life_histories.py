"""Metropolis-Hastings proposals of whole or partial life histories, from the model's processes."""

import math

from demoscape.ibm.processes.density import draw_place, place_density
from demoscape.ibm.processes.dispersal import DispersalKernel, Landing, scale_of
from demoscape.ibm.processes.population import Dynamics, Population
from demoscape.ibm.processes.presence import draw_presence, log_presence
from demoscape.ibm.processes.recruitment import arrivals_of, has_parents, surfaces_of
from demoscape.ibm.processes.survival import draw_move, kernel_of, survival_of
from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import cell_at, patch_at
from demoscape.ibm.state.traits import draw_measures, log_measure, older
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, normal, weighted

_TYPICAL_BIRTHS = 10.0  # weighs recruits against immigrants, in proposals only


@kernel
def set_group(population: Population, animals: Animals, i: int, group: int) -> None:
    """Give animal i that group at entry, and age it from there."""
    for t in range(animals.entry[i], max(animals.exit[i], animals.entry[i]) + 1):
        animals.group[i, t] = group
        group = older(population.traits, group)


@kernel
def draw_step(population: Population, animals: Animals, i: int, t: int, key: int) -> bool:
    """Draw animal i's centre in period t + 1 by its kernel. False if it does not land."""
    group, x, y = animals.group[i, t], animals.x[i, t], animals.y[i, t]
    x, y, landing = draw_move(population, population.steps[t], i, group, x, y, key)
    animals.x[i, t + 1], animals.y[i, t + 1] = x, y
    return landing == Landing.LANDED


@kernel
def draw_after(population: Population, animals: Animals, i: int, period: int, key: int) -> bool:
    """Draw the path from `period` to exit. Its density is the stored one of those moves."""
    t = period
    while t < animals.exit[i] and draw_step(population, animals, i, t, key):
        t += 1
    return t >= animals.exit[i]


@kernel
def rough_survival(
    population: Population, animals: Animals, i: int, period: int, t: int, n: float
) -> float:
    """Animal i's survival in period t, had it stayed alone where it was in `period`."""
    group, x, y = animals.group[i, period], animals.x[i, period], animals.y[i, period]
    for _ in range(period, t):
        group = older(population.traits, group)
    patch = patch_at(population.landscape, x, y)
    survival = survival_of(population, population.steps[t], group, patch, n, 0.0)
    return 0.5 if math.isnan(survival) else min(max(survival, 0.05), 0.95)


@inlined
def _backward_scale(population: Population, animals: Animals, i: int, t: int) -> float:
    land, movement = population.landscape, population.movement
    patch = patch_at(land, animals.x[i, t + 1], animals.y[i, t + 1])
    scale = scale_of(movement, population.steps[t], animals.group[i, t], patch)
    if movement.kind != DispersalKernel.SELECTION:
        return scale
    return math.sqrt(scale**2 * (3 if movement.exponential else 1) + land.width * land.height / 6)


@kernel
def draw_before(population: Population, animals: Animals, i: int, period: int, key: int) -> bool:
    """Draw the path back from `period` to entry, roughly as the kernel would have led there."""
    land, kind = population.landscape, population.movement.kind
    for t in range(period - 1, animals.entry[i] - 1, -1):
        x, y, own = animals.x[i, t + 1], animals.y[i, t + 1], derive(key, t)
        if kind == DispersalKernel.INDEPENDENT:
            x, y = draw_place(population.surfaces, land, t, animals.group[i, t], own)
        elif kind != DispersalKernel.NONE:
            scale = _backward_scale(population, animals, i, t)
            x, y = x + scale * normal(derive(own, 0)), y + scale * normal(derive(own, 1))
            if cell_at(land, x, y) < 0:
                return False
        animals.x[i, t], animals.y[i, t] = x, y
    return True


@kernel
def log_before(population: Population, animals: Animals, i: int, period: int) -> float:
    land, kind, total = population.landscape, population.movement.kind, 0.0
    for t in range(animals.entry[i], period):
        group, x, y = animals.group[i, t], animals.x[i, t], animals.y[i, t]
        if kind == DispersalKernel.INDEPENDENT:
            total += math.log(place_density(population.surfaces, land, t, group, x, y))
        elif kind != DispersalKernel.NONE:
            variance = _backward_scale(population, animals, i, t) ** 2
            squared = (x - animals.x[i, t + 1]) ** 2 + (y - animals.y[i, t + 1]) ** 2
            total -= squared / (2 * variance) + math.log(2e-6 * math.pi * variance)
    return total


@kernel
def _group_weights(population: Population, entry: int, weights: Floats) -> float:
    births, total = _TYPICAL_BIRTHS if entry > 0 and has_parents(population) else 0.0, 0.0
    for group in range(len(weights)):
        weights[group] = arrivals_of(population, entry, group, births)
        total += weights[group]
    return total


@kernel
def draw_new_animal(
    population: Population, animals: Animals, i: int, weights: Floats, key: int
) -> bool:
    """Fill in a row whose entry and exit are set. `weights` is scratch, one for each group."""
    entry, group = animals.entry[i], 0
    animals.species[i], animals.parent[i] = population.species, 0
    if len(weights) > 1:
        _group_weights(population, entry, weights)
        group = weighted(derive(key, 0), weights)
    set_group(population, animals, i, group)
    surfaces, land = surfaces_of(population, entry), population.landscape
    animals.x[i, entry], animals.y[i, entry] = draw_place(
        surfaces, land, entry, group, derive(key, 1)
    )
    draw_measures(population.traits, animals, i, derive(key, 2))
    for t in range(animals.away.shape[1]):
        draw_presence(population.pool, animals, i, t, derive(key, 4))
    return draw_after(population, animals, i, entry, derive(key, 3))


@kernel
def log_new_animal(population: Population, animals: Animals, i: int, weights: Floats) -> float:
    """The density of `draw_new_animal`, apart from the moves."""
    entry = animals.entry[i]
    group, x, y = animals.group[i, entry], animals.x[i, entry], animals.y[i, entry]
    probability = place_density(
        surfaces_of(population, entry), population.landscape, entry, group, x, y
    )
    if len(weights) > 1:
        everyone = _group_weights(population, entry, weights)
        probability *= weights[group] / everyone
    total = math.log(probability)
    if population.dynamics == Dynamics.POOL:
        total += log_presence(population.pool, animals, i)
    for measure in range(animals.measures.shape[1]):
        total += log_measure(population.traits, measure, animals.measures[i, measure])
    return total


@inlined
def is_fixed_step(population: Population, animals: Animals, i: int, t: int) -> bool:
    """Whether animal i has no kernel from period t to the next, and so must stay where it is."""
    return kernel_of(population, animals.group[i, t]).kind == DispersalKernel.NONE
