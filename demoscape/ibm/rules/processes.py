"""The study's own processes, one at a time, on a table of the living.

The array simulator takes each animal through them all at once. Here a rule can come between any
two. The draws have the same keys, so the order changes no number.
"""

from demoscape.ibm.processes.dispersal import DispersalKernel, Landing
from demoscape.ibm.processes.population import Community, Dynamics
from demoscape.ibm.processes.presence import draw_presence
from demoscape.ibm.processes.recruitment import draw_brood
from demoscape.ibm.processes.survival import draw_move, kernel_of, survives
from demoscape.ibm.simulator import (
    bear_litters,
    breed,
    may_grow_older,
    refuses,
    set_vital_rates,
    vital_rates,
)
from demoscape.ibm.state.animals import Animals, Fate, Status, Step, abundance, is_alive, remains
from demoscape.ibm.state.landscape import Landscape, cell_by_row
from demoscape.ibm.state.traits import older
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Ints

GONE = -1  # the exit of an animal that is yet to be dropped from the table


@kernel
def find_cells(land: Landscape, x: Floats, y: Floats, cells: Ints) -> None:
    for i in range(len(cells)):
        cells[i] = cell_by_row(land, x[i], y[i])


@kernel
def set_study_rates(community: Community, animals: Animals, step: Step, key: int) -> None:
    """A rate that is out of its range is left as NaN, since the rule may not use it."""
    for i in range(animals.count):
        animals.rates[i, 0], animals.rates[i, 1] = 1.0, 0.0
        if community.members[animals.species[i]].dynamics == Dynamics.INDEPENDENT:
            animals.fate[i] = Fate.REMOVED
    for species in range(len(community.members)):
        population, n = community.members[species], float(abundance(animals, species, step.period))
        if set_vital_rates(population, animals, step, n, key):
            continue
        for i in range(animals.count):
            if animals.species[i] == species and remains(animals, i, step.period):
                group, x, y = animals.group[i, 0], animals.x[i, 0], animals.y[i, 0]
                rates = vital_rates(population, step, group, x, y, n, animals.scratch[i])
                animals.rates[i, 0], animals.rates[i, 1] = rates


@kernel
def draw_births(community: Community, animals: Animals, step: Step, most: int, key: int) -> Status:
    """Add the young after the last row."""
    for i in range(animals.count):
        in_habitat = cell_by_row(community.landscape, animals.x[i, 0], animals.y[i, 0]) >= 0
        if not (in_habitat and remains(animals, i, step.period)):
            continue
        if animals.rates[i, 1] > most:
            return Status.FULL
        population, status = community.members[animals.species[i]], Status.DONE
        if not population.life_table.ages:
            brood = draw_brood(animals.rates[i, 1], key, step.period, animals.identity[i])
            if brood:
                status = breed(population, animals, step, i, brood, key)
        elif animals.rates[i, 1] > 0:
            status = bear_litters(population, animals, step, i, key)
        if status != Status.DONE:
            return status
    return Status.DONE


@kernel
def draw_deaths(community: Community, animals: Animals, period: int, key: int) -> None:
    table = community.members[0].life_table
    for i in range(animals.count):
        lives = survives(animals.rates[i, 0], key, period, animals.identity[i])
        if table.ages:
            lives &= may_grow_older(table, animals.group[i, 0])
        if not (lives and remains(animals, i, period)):
            animals.exit[i] = GONE
        animals.fate[i] = Fate.NATURAL


@kernel
def draw_moves(community: Community, animals: Animals, step: Step, key: int) -> Status:
    for i in range(animals.count):
        population = community.members[animals.species[i]]
        group, x, y = animals.group[i, 0], animals.x[i, 0], animals.y[i, 0]
        if kernel_of(population, group).kind == DispersalKernel.NONE:
            continue
        if not is_alive(animals, i, step.period) or cell_by_row(community.landscape, x, y) < 0:
            continue
        x, y, landing = draw_move(population, step, animals.identity[i], group, x, y, key)
        if refuses(population, landing):
            return Status.OUT_OF_RANGE
        animals.x[i, 0], animals.y[i, 0] = x, y
        if landing == Landing.EMIGRATED:
            animals.exit[i] = GONE
    return Status.DONE


@kernel
def grow_older(community: Community, animals: Animals, period: int, key: int) -> None:
    """Into that period, in which an animal of a pool may be away."""
    for i in range(animals.count):
        population = community.members[animals.species[i]]
        animals.group[i, 0] = older(population.traits, animals.group[i, 0])
        if population.dynamics == Dynamics.POOL:
            draw_presence(population.pool, animals, i, period, key)
