"""Draws the family records of a simulated study, by the rules in `ibm.processes.parentage`."""

import numpy as np

from demoscape.ibm.processes.local_density import count_neighbours
from demoscape.ibm.processes.parentage import (
    BLANK,
    NOT_COUNTED,
    NOT_EXAMINED,
    Kin,
    draw_lost,
    probability_of_record,
)
from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.processes.recruitment import share_settling
from demoscape.ibm.simulator import fecundity_at, vital_rates
from demoscape.ibm.state.animals import Animals, Event, abundance, remains
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, event_key, uniform


def new_kin(community: Community, capacity: int) -> Kin:
    """With a row for every animal of a simulation, or none if no species has family records."""
    rows = capacity * any(one.family.rule or one.family.splits for one in community.members)
    by_period = np.zeros((rows, len(community.trend)))
    return Kin(
        parent=np.zeros(rows), offspring=by_period, caught=by_period, ever_caught=np.zeros(rows)
    )


@kernel
def is_recorded(unrecorded: Floats, identity: int, trait: int, key: int) -> bool:
    return uniform(event_key(key, Event.RECORDING, trait, identity)) >= unrecorded[trait]


@kernel
def _seems_to_breed(
    population: Population, animals: Animals, i: int, t: int, unrecorded: Floats, key: int
) -> bool:
    """Whether what is recorded of it allows it. Only that decides whose offspring are counted."""
    level, own = population.traits.level, animals.group[i, t]
    for group in range(len(level)):
        alike = population.breeds[group] > 0
        for trait in range(level.shape[1] if alike else 0):
            if level[group, trait] != level[own, trait]:
                alike &= not is_recorded(unrecorded, animals.identity[i], trait, key)
        if alike:
            return True
    return False


@kernel
def _count_lost(
    population: Population,
    animals: Animals,
    kin: Kin,
    t: int,
    unrecorded: Floats,
    uncounted: float,
    key: int,
) -> None:
    """Start each count of period t with the offspring that never became recruits."""
    species, step, last = population.species, population.steps[t], len(population.trend) - 1
    n = float(abundance(animals, species, t))
    if population.neighbourhood.radius > 0:
        count_neighbours(population.neighbourhood, population.landscape, animals, species, t)
    for i in range(animals.count):
        if kin.caught[i, t] and animals.species[i] == species and remains(animals, i, t):
            own = event_key(key, Event.PARENTAGE, t, animals.identity[i])
            counted = uniform(derive(own, 0)) >= uncounted
            if counted and _seems_to_breed(population, animals, i, t, unrecorded, key):
                group, near = animals.group[i, t], animals.scratch[i]
                x, y = animals.x[i, t], animals.y[i, t]
                births = vital_rates(population, step, group, x, y, n, near)[1] if t < last else 0.0
                if births > 0 and population.natal.emigration:
                    births *= share_settling(population, step, group, x, y)
                lost = fecundity_at(population, step, group, x, y, n, near) - births
                kin.offspring[i, t] = draw_lost(max(lost, 0.0), animals.identity[i], t, key)


@inlined
def _row_of(animals: Animals, identity: int, start: int) -> int:
    """Broods follow each other as their parents do, so the search starts at the last parent."""
    row = start
    while animals.identity[row] != identity:
        row = (row + 1) % animals.count
    return row


@kernel
def draw_families(
    community: Community,
    animals: Animals,
    kin: Kin,
    unrecorded: Floats,
    unexamined: Floats,
    key: int,
) -> None:
    """Fill in `kin.parent` and `kin.offspring`, given who was caught when."""
    for i in range(animals.count):
        for t in range(kin.offspring.shape[1]):
            kin.offspring[i, t] = NOT_COUNTED
    for species in range(len(community.members)):
        population = community.members[species]
        for t in range(kin.offspring.shape[1] * population.family.splits):
            _count_lost(population, animals, kin, t, unrecorded, unexamined[1], key)
    parent = 0
    for i in range(animals.count):
        family = community.members[animals.species[i]].family
        own = event_key(key, Event.PARENTAGE, -1, animals.identity[i])
        examinable = family.rule > 0 and kin.ever_caught[i] > 0
        examined = examinable and uniform(derive(own, 0)) >= unexamined[0]
        kin.parent[i] = BLANK if examined else NOT_EXAMINED
        if animals.parent[i] != 0:
            parent, t = _row_of(animals, animals.parent[i], parent), animals.entry[i] - 1
            kin.offspring[parent, t] += kin.offspring[parent, t] != NOT_COUNTED
            caught, ever_caught = kin.caught[parent, t] > 0, kin.ever_caught[parent] > 0
            probability = probability_of_record(family, caught, ever_caught)
            if examined and uniform(derive(own, 1)) < probability:
                kin.parent[i] = parent
