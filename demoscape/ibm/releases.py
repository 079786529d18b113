"""Marked animals that enter by release, as in a Cormack-Jolly-Seber model."""

import math

from demoscape.ibm.animals import ARRIVAL, DONE, FULL, Animals, add_animal
from demoscape.ibm.population import Population
from demoscape.ibm.traits import draw_measures
from demoscape.runtime.compiled import kernel
from demoscape.runtime.random import luck, uniform


@kernel
def group_chance(population: Population, release: int, group: int) -> float:
    """Classes that the release gives are certain; the others follow their shares."""
    traits, chance = population.traits, 1.0
    for trait in range(len(traits.levels)):
        given, level = population.releases.level[release, trait], traits.level[group, trait]
        chance *= traits.shares[trait, level] if given < 0 else 1.0 * (given == level)
    return chance


@kernel
def draw_releases(population: Population, animals: Animals, key: int) -> int:
    """Add them all to an empty table, so that row and release have the same number."""
    releases = population.releases
    for release in range(len(releases.period)):
        identity = luck(0, ARRIVAL, 0, release)
        left, chosen = uniform(luck(key, ARRIVAL, 0, identity)), 0
        for group in range(len(population.breeds)):
            chance = group_chance(population, release, group)
            if chance > 0 and left > 0:
                chosen = group
            left -= chance
        period, x, y = releases.period[release], releases.x[release], releases.y[release]
        if add_animal(animals, 0, identity, 0, period, chosen, x, y) < 0:
            return FULL
        draw_measures(population.traits, animals, release, key)
        for measure in range(animals.measures.shape[1]):
            if not math.isnan(releases.measures[release, measure]):
                animals.measures[release, measure] = releases.measures[release, measure]
    return DONE
