"""Populations whose life histories are a Poisson process: no animal moves or affects another.

The undetected animals are then a thinned Poisson process, which a sampler can marginalise and
redraw, as in the likelihood of Borchers & Efford (2008).
"""

from demoscape.ibm.logdensity.one_species import animals_move
from demoscape.ibm.processes.density import draw_place, total_of
from demoscape.ibm.processes.population import Dynamics, Population, RecruitsFrom
from demoscape.ibm.processes.recruitment import arrivals_of, surfaces_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.ibm.proposals.life_histories import set_group
from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import patch_area, patch_at
from demoscape.ibm.state.traits import older
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats3
from demoscape.runtime.random import derive, uniform


def has_independent_lives(population: Population) -> bool:
    alone = len(population.trend) == 1 or population.source == RecruitsFrom.EXPECTED
    plain = population.dynamics == Dynamics.INDEPENDENT or (
        population.dynamics == Dynamics.OPEN and alone
    )
    tied = population.inhibition.by >= 0 or population.removals.any() or population.family.splits
    return bool(plain and not (tied or animals_move(population) or len(population.traits.mean)))


@inlined
def last_exit(population: Population, entry: int) -> int:
    return len(population.trend) - 1 if population.dynamics == Dynamics.OPEN else entry


@kernel
def mean_undetected(population: Population, effective_area: Floats3) -> float:
    """Given each life's `effective_area[patch, group, entry * periods + exit]`."""
    periods, land, total = len(population.trend), population.landscape, 0.0
    for entry in range(periods):
        surfaces, last = surfaces_of(population, entry), last_exit(population, entry)
        for first_group in range(len(population.breeds)):
            mean = arrivals_of(population, entry, first_group, 0.0)
            if mean == 0:
                continue
            share = mean / total_of(surfaces, entry, first_group)
            values = surfaces.value[surfaces.of[entry, first_group]]
            for patch in range(len(values)):
                density, group, area = share * values[patch], first_group, patch_area(land, patch)
                for t in range(entry, last + 1):
                    survival = population.expected.survival[t, group, patch] if t < last else 0.0
                    missed = area - effective_area[patch, first_group, entry * periods + t]
                    total += density * (1 - survival) * missed
                    density, group = density * survival, older(population.traits, group)
    return total


@kernel
def draw_life(
    population: Population, animals: Animals, i: int, entry: int, group: int, key: int
) -> None:
    """Into row i, for an animal that enters then."""
    land = population.landscape
    x, y = draw_place(surfaces_of(population, entry), land, entry, group, derive(key, -1))
    animals.entry[i], animals.exit[i] = entry, last_exit(population, entry)
    patch = patch_at(land, x, y)
    set_group(population, animals, i, group)
    for t in range(entry, animals.exit[i] + 1):
        animals.x[i, t], animals.y[i, t] = x, y
        if t < animals.exit[i]:
            survival = survival_of(
                population, population.steps[t], animals.group[i, t], patch, 0.0, 0.0
            )
            if not uniform(derive(key, t)) < survival:
                animals.exit[i] = t
                break
