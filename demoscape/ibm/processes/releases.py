"""Marked animals that enter by release, as in a Cormack-Jolly-Seber model."""

import math

from demoscape.ibm.processes.population import Population
from demoscape.ibm.state.animals import Animals, Event, Status, add_animal
from demoscape.ibm.state.traits import draw_measures
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.random import event_key, uniform


@kernel
def group_probability(population: Population, release: int, group: int) -> float:
    """Classes that the release gives are certain; the others follow their shares."""
    traits, probability = population.traits, 1.0
    for trait in range(len(traits.levels)):
        given, level = population.releases.level[release, trait], traits.level[group, trait]
        probability *= traits.shares[trait, level] if given < 0 else 1.0 * (given == level)
    return probability


@kernel
def draw_releases(population: Population, animals: Animals, key: int) -> Status:
    """Add them all to an empty table, so that row and release have the same number."""
    releases = population.releases
    for release in range(len(releases.period)):
        identity = event_key(0, Event.ARRIVAL, 0, release)
        left, chosen = uniform(event_key(key, Event.ARRIVAL, 0, identity)), 0
        for group in range(len(population.breeds)):
            probability = group_probability(population, release, group)
            if probability > 0 and left > 0:
                chosen = group
            left -= probability
        period, x, y = releases.period[release], releases.x[release], releases.y[release]
        if add_animal(animals, 0, identity, 0, period, chosen, x, y) < 0:
            return Status.FULL
        draw_measures(population.traits, animals, release, key)
        for measure in range(animals.measures.shape[1]):
            if not math.isnan(releases.measures[release, measure]):
                animals.measures[release, measure] = releases.measures[release, measure]
    return Status.DONE
