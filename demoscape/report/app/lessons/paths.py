"""A seed's abundance through time, by the compiled simulator.

Keyed draws make it the run that the agents follow. It takes milliseconds, so it serves for a
hundred seeds, and it tells beforehand of a step that would make too many agents.
"""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.removals import remove_number
from demoscape.ibm.simulator import advance, found
from demoscape.ibm.state.animals import Animals, Status
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.emulator import World, make_room, run_surveys, set_world
from demoscape.report.app.lessons.frames import AbundancePath
from demoscape.runtime.random import generator, named_key
from demoscape.scenarios.agents import MOST_AGENTS

MOST_SHOWN = 3000  # past this a population is paused, unless it began large


def _counts(animals: Animals, period: int, species: int) -> NDArray[np.int64]:
    rows = slice(animals.count)
    here = (animals.entry[rows] <= period) & (period <= animals.exit[rows])
    if animals.away.shape[1]:
        here &= animals.away[rows, period] == 0
    return np.bincount(animals.species[rows][here], minlength=species)


def _limit(sizes: list[NDArray]) -> int:
    return max(MOST_SHOWN, 3 * int(np.sum(sizes[:1])))


def _run(world: World, key: int, harvest: int) -> tuple[list[NDArray], Status | None]:
    """The status is None if the population passed its limit."""
    community, animals, sizes = world.community, world.animals, list[NDArray]()
    status, periods = found(community, animals, key), len(community.trend)
    for period in range(periods):
        if status != Status.DONE:
            break
        counts = _counts(animals, period, len(community.members))
        if sizes and counts.sum() > _limit(sizes):
            return sizes, None
        if (status := run_surveys(world, period, key)) == Status.DONE:
            sizes.append(counts)
        if status == Status.DONE and period < periods - 1:
            remove_number(animals, 0, period, harvest, key)
            status = advance(community, animals, community.steps[period], key)
    return sizes, status


def abundance_path(model: IndividualModel, world: World, seed: int, harvest: int) -> AbundancePath:
    names = seed, "replicate", 0
    given, sizes = model.drawn_coefficients(*names), list[NDArray]()
    coefficients = model.parameters.with_effects(given, generator(*names))
    status: Status | None = Status.OUT_OF_RANGE
    while set_world(world, coefficients):
        sizes, status = _run(world, named_key(*names), harvest)
        if status != Status.FULL or (room := len(world.animals.entry)) >= MOST_AGENTS:
            break
        make_room(world, min(4 * room, MOST_AGENTS))
    table = np.reshape(sizes, (-1, len(world.community.members))).astype(np.int64)
    return AbundancePath(table, table == 0, _limit(sizes), status in (None, Status.FULL))
