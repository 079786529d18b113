"""A whole study drawn from its model: the population, and the surveys that watch it."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import (
    DONE,
    FULL,
    OUT_OF_RANGE,
    RECORDING,
    REMOVED,
    TOO_FEW,
    Animals,
    new_animals,
)
from demoscape.ibm.population import CJS, Population
from demoscape.ibm.removals import remove_number
from demoscape.ibm.simulator import advance, found, set_population
from demoscape.observation.dispatch import Surveys, draw_surveys, members, records_of, set_survey
from demoscape.observation.observations import Observations
from demoscape.observation.records import ANIMAL, DEAD, OCCASION, PERIOD, new_records, restart
from demoscape.runtime.bundle import Bundle, Floats
from demoscape.runtime.compiled import kernel
from demoscape.runtime.random import luck, uniform

MOST_ANIMALS = 5_000_000  # that ever live, in one simulation
_RECORDS_EACH = 8


class World(Bundle):
    population: Population
    surveys: Surveys
    animals: Animals
    unrecorded: Floats  # the chance that an animal lacks each class, and then each measure


def new_world(
    population: Population, surveys: Surveys, unrecorded: NDArray, capacity: int
) -> World:
    """A world with rates and scratch of its own, and room for `capacity` animals."""
    population, surveys = copy.deepcopy((population, surveys))
    world = World(
        population=population, surveys=surveys, animals=new_animals(0, 1, 0), unrecorded=unrecorded
    )
    make_room(world, capacity)
    return world


def make_room(world: World, capacity: int) -> None:
    population = world.population
    world.animals = new_animals(capacity, len(population.trend), len(population.traits.mean))
    for survey in members(world.surveys):
        given = survey.records.rows[: survey.records.given]
        survey.records = new_records(_RECORDS_EACH * capacity, capacity, given)


@kernel
def set_world(world: World, coefficients: Floats) -> bool:
    """Take up the coefficients and clear the records. False if a rate is out of its range."""
    valid = set_population(world.population, coefficients)
    for number in range(len(world.surveys.kind)):
        valid &= set_survey(world.surveys, number, coefficients)
        restart(records_of(world.surveys, number))
    return valid


@kernel
def watch(world: World, period: int, key: int) -> int:
    """Run one period's surveys, and then its known removals."""
    population, animals = world.population, world.animals
    released = population.dynamics == CJS
    status = draw_surveys(world.surveys, population.landscape, animals, period, released, key)
    wanted = population.removals[period]
    if status == DONE and remove_number(animals, period, wanted, key) < wanted:
        return TOO_FEW
    return status


@kernel
def emulate(world: World, coefficients: Floats, key: int) -> int:
    """Draw everything, into `world.animals` and each survey's records."""
    if not set_world(world, coefficients):
        return OUT_OF_RANGE
    population, periods = world.population, len(world.population.trend)
    status = found(population, world.animals, key)
    for period in range(periods):
        if status == DONE:
            status = watch(world, period, key)
        if status == DONE and period < periods - 1:
            status = advance(population, world.animals, population.steps[period], key)
    return status


def emulate_with_room(
    world: World,
    coefficients: Floats,
    key: int,
    most: int = MOST_ANIMALS,
    draw: Callable[[World, Floats, int], int] | None = None,
) -> int:
    """As `emulate`, growing the tables as needed. Keyed draws make every try the same."""
    while (status := (draw or emulate)(world, coefficients, key)) == FULL and len(
        world.animals.entry
    ) < most:
        make_room(world, min(4 * len(world.animals.entry), most))
    return status


@kernel
def is_recorded(world: World, identity: int, trait: int, key: int) -> bool:
    return uniform(luck(key, RECORDING, trait, identity)) >= world.unrecorded[trait]


def observe(world: World, key: int) -> tuple[Observations, NDArray[np.int64]]:
    """What the field crew would know of the last draw, and the rows of the known animals."""
    animals, population = world.animals, world.population
    records = [s.records.rows[: s.records.count].copy() for s in members(world.surveys)]
    caught = np.zeros(animals.count, bool)
    for rows in records:
        caught[rows[:, ANIMAL]] = True
    released, removed = population.dynamics == CJS, animals.fate[: animals.count] == REMOVED
    known = np.flatnonzero(caught | removed | released)
    for at, rows in enumerate(records):
        rows[:, ANIMAL] = np.searchsorted(known, rows[:, ANIMAL])
        for death in rows[rows[:, DEAD] == 1]:  # it holds for every row of its occasion
            rows[(rows[:, : OCCASION + 1] == death[: OCCASION + 1]).all(1), DEAD] = 1
        records[at] = rows[np.lexsort(rows.T[::-1])]
    classes, traits = len(population.traits.levels), len(world.unrecorded)
    noted = np.tile(world.unrecorded == 0, (len(known), 1))
    for trait in np.flatnonzero((world.unrecorded > 0) & (world.unrecorded < 1)):
        noted[:, trait] = [
            is_recorded(world, identity, int(trait), key) for identity in animals.identity[known]
        ]
    handled = np.zeros((len(known), len(population.trend)), bool)
    for rows in records:
        handled[rows[:, ANIMAL], rows[:, PERIOD]] = True
    handled[removed[known], animals.exit[known][removed[known]]] = True
    noted &= handled.any(1, keepdims=True)
    level = population.traits.level
    levels = np.where(
        noted[:, None, :classes], level[animals.group[known, animals.entry[known]]][:, None], -1
    )
    levels = np.repeat(levels, handled.shape[1], 1)
    levels[..., -1] = np.where(
        handled & noted[:, [classes - 1]], level[animals.group[known], -1], -1
    )
    measures = np.where(noted[:, classes:traits], animals.measures[known], np.nan)
    if released:
        given = population.releases
        levels[..., :-1] = np.maximum(levels[..., :-1], given.level[:, None, :-1])
        first = np.arange(len(known)), given.period, -1
        levels[first] = np.maximum(levels[first], given.level[:, -1])
        measures = np.where(np.isnan(given.measures), measures, given.measures)
    width = len(str(len(known)))
    names = [f"A{n + 1:0{width}}" if caught[row] or released else "" for n, row in enumerate(known)]
    exits = np.where(removed[known], animals.exit[known], -1)
    return Observations(
        names, records, levels, measures, exits, population.releases if released else None
    ), known
