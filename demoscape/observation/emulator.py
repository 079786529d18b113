"""Simulates a whole study from its model: the population, and the surveys of it."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.parentage import Kin, no_kin
from demoscape.ibm.processes.population import Community, animals_for
from demoscape.ibm.processes.removals import remove_among, remove_number
from demoscape.ibm.simulator import advance, found, set_community
from demoscape.ibm.state.animals import Animals, Fate, Status
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import clear_counts
from demoscape.observation.data.family_simulation import draw_families, is_recorded, new_kin
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, DEAD, OCCASION, PERIOD, new_records, restart
from demoscape.observation.dispatch import Surveys, draw_surveys, set_survey
from demoscape.observation.registry import KINDS
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Ints2, Struct
from demoscape.runtime.random import derive

MOST_ANIMALS = 5_000_000  # that ever live, in one simulation
_RECORDS_EACH = 8


class World(Struct):
    community: Community
    surveys: Surveys
    animals: Animals
    unrecorded: Floats  # the probability that an animal lacks each class, and then each measure
    unexamined: Floats  # and that it lacks a record of its parent; a count of its offspring
    kin: Kin  # by row of `animals`, once `note_families` has run
    # Empty, for removals at random; or [kind of removal, (period, number, its groups...)].
    listed_removals: Ints2


def new_world(
    community: Community, surveys: Surveys, unrecorded: NDArray, unexamined: NDArray, capacity: int
) -> World:
    """A world with rates and scratch of its own, and room for `capacity` animals."""
    community, surveys = copy.deepcopy((community, surveys))
    world = World(
        community=community,
        surveys=surveys,
        animals=animals_for(community, 0),
        unrecorded=unrecorded,
        unexamined=unexamined,
        kin=no_kin(),
        listed_removals=np.zeros((0, 0)),
    )
    make_room(world, capacity)
    return world


def make_room(world: World, capacity: int) -> None:
    world.animals = animals_for(world.community, capacity)
    world.kin = new_kin(world.community, capacity)
    for records in world.surveys.records:  # in place, since each survey holds them too
        fresh = new_records(_RECORDS_EACH * capacity, capacity, records.rows[: records.given])
        for name, value in fresh.fields().items():
            setattr(records, name, value)


@kernel
def set_world(world: World, coefficients: Floats) -> bool:
    """Take up the coefficients and clear the records. False if a rate is out of its range."""
    valid = set_community(world.community, coefficients)
    for number in range(len(world.surveys.kind)):
        valid &= set_survey(world.surveys, number, coefficients)
        restart(world.surveys.records[number])
        clear_counts(world.surveys.counts[number])
    return valid


@kernel
def run_surveys(world: World, period: int, key: int) -> Status:
    """Run one period's surveys, and then its known removals."""
    community, animals = world.community, world.animals
    status = draw_surveys(world.surveys, community, animals, period, key)
    if status != Status.DONE:
        return status
    for kind in range(len(world.listed_removals)):
        listed = world.listed_removals[kind]
        if listed[0] == period:
            own_key = derive(key, kind)  # or the later kinds would find only high priorities left
            if remove_among(animals, listed[2:], period, listed[1], own_key) < listed[1]:
                return Status.TOO_FEW
    for species in range(0 if len(world.listed_removals) else len(community.members)):
        wanted = community.members[species].removals[period]
        if remove_number(animals, species, period, wanted, key) < wanted:
            return Status.TOO_FEW
    return status


@kernel
def emulate(world: World, coefficients: Floats, key: int) -> Status:
    """Draw everything, into `world.animals` and each survey's records."""
    if not set_world(world, coefficients):
        return Status.OUT_OF_RANGE
    community, periods = world.community, len(world.community.trend)
    status = found(community, world.animals, key)
    for period in range(periods):
        if status == Status.DONE:
            status = run_surveys(world, period, key)
        if status == Status.DONE and period < periods - 1:
            status = advance(community, world.animals, community.steps[period], key)
    return status


def emulate_with_room(
    world: World,
    coefficients: Floats,
    key: int,
    most: int = MOST_ANIMALS,
    draw: Callable[[World, Floats, int], Status] | None = None,
) -> Status:
    """As `emulate`, growing the tables as needed. Keyed draws make every try the same."""
    draw = draw or emulate
    while (status := draw(world, coefficients, key)) == Status.FULL:
        if len(world.animals.entry) >= most:
            break
        make_room(world, min(4 * len(world.animals.entry), most))
    return status


@kernel
def note_families(world: World, key: int) -> None:
    """Draw the family records of the last draw, which had that key."""
    kin, animals = world.kin, world.animals
    for i in range(animals.count):
        kin.ever_caught[i] = 0
        for t in range(kin.caught.shape[1]):
            kin.caught[i, t] = 0
    for survey in range(len(world.surveys.kind)):
        records = world.surveys.records[survey]
        for row in range(records.count):
            i = records.rows[row, ANIMAL]
            kin.ever_caught[i] = kin.caught[i, records.rows[row, PERIOD]] = 1
    draw_families(world.community, animals, kin, world.unrecorded, world.unexamined, key)


def _family_records(world: World, known: NDArray, key: int) -> dict[str, Any]:
    if not len(world.kin.parent):
        return {}
    note_families(world, key)
    parents = world.kin.parent[known]
    parents = np.where(parents < 0, parents, np.searchsorted(known, parents))
    return {"parents": parents, "offspring": world.kin.offspring[known]}


def _distances(world: World, key: int) -> dict[int, NDArray[np.float64]]:
    surveys, kinds, found = world.surveys, list(KINDS.values()), {}
    for n, (own, counts) in enumerate(zip(surveys.own, surveys.counts, strict=True)):
        if issubclass(kind := kinds[surveys.kind[n]], CountSurvey):
            found[n] = kind.draw_distances(own, counts, world.community, key)
    return {n: metres for n, metres in found.items() if metres is not None}


def observe(world: World, key: int) -> tuple[Observations, NDArray[np.int64]]:
    """What the field crew would know of the last draw, and the rows of the known animals."""
    animals, population = world.animals, world.community.members[0]  # for what all species share
    records = [own.rows[: own.count].copy() for own in world.surveys.records]
    caught = np.zeros(animals.count, bool)
    for rows in records:
        caught[rows[:, ANIMAL]] = True
    released = bool(world.community.released)
    removed = animals.fate[: animals.count] == Fate.REMOVED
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
            is_recorded(world.unrecorded, identity, int(trait), key)
            for identity in animals.identity[known]
        ]
    handled = np.zeros((len(known), len(population.trend)), bool)
    for rows in records:
        handled[rows[:, ANIMAL], rows[:, PERIOD]] = True
    handled[removed[known], animals.exit[known][removed[known]]] = True
    noted &= handled.any(1, keepdims=True)
    level = population.traits.level
    at_entry = level[animals.group[known, animals.entry[known]]]
    levels = np.repeat(np.where(noted[:, :classes], at_entry, -1)[:, None], handled.shape[1], 1)
    ages = level[animals.group[known], -1]
    levels[..., -1] = np.where(handled & noted[:, [classes - 1]], ages, -1)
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
    releases = population.releases if released else None
    counts = {n: own.drawn.copy() for n, own in enumerate(world.surveys.counts) if own.form}
    others = (own.unidentified_records() for own in world.surveys.own)
    unidentified = {n: rows for n, rows in enumerate(others) if rows is not None}
    found = Observations(names, records, levels, measures, exits, releases, counts=counts)
    found = replace(found, unidentified=unidentified, distances=_distances(world, key))
    return replace(found, **_family_records(world, known, key)), known
