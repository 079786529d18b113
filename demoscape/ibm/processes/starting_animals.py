"""The first animals of a life table: listed, counted by age and sex, or at the stable structure."""

from demoscape.ibm.processes.density import draw_place
from demoscape.ibm.processes.life_table import START, value_of
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.subpopulations import cell_in
from demoscape.ibm.state.animals import Animals, Event, Status, add_animal
from demoscape.ibm.state.landscape import point_in
from demoscape.ibm.state.traits import draw_measures
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Ints
from demoscape.runtime.random import derive, event_key, uniform


@inlined
def _listed_identity(row: int) -> int:
    return event_key(0, Event.ARRIVAL, -2, row)


@kernel
def listed_identities(identities: Ints) -> None:
    for row in range(len(identities)):
        identities[row] = _listed_identity(row)


@kernel
def _highest_density(population: Population, k: int) -> float:
    subpopulations, values, highest = population.subpopulations, population.surfaces.value, 0.0
    if len(subpopulations.of) == 0 or not population.density.patch_stride:
        return 0.0
    for n in range(subpopulations.begins[k], subpopulations.begins[k + 1]):
        for surface in range(len(values)):
            patch = population.landscape.patch[subpopulations.cells[n]]
            highest = max(highest, values[surface, patch])
    return highest


@kernel
def _place(
    population: Population, k: int, group: int, highest: float, key: int
) -> tuple[float, float]:
    """In proportion to density; within a subpopulation, by rejection."""
    land, surfaces, tries = population.landscape, population.surfaces, 0
    if len(population.subpopulations.of) == 0:
        return draw_place(surfaces, land, 0, group, key)
    while True:
        cell = cell_in(population.subpopulations, k, derive(key, 2 * tries))
        density = surfaces.value[surfaces.of[0, group], land.patch[cell]]
        if uniform(derive(key, 2 * tries + 1)) * highest <= density:
            return point_in(land, cell, derive(key, -1))
        tries += 1


@kernel
def _add(
    population: Population,
    animals: Animals,
    k: int,
    group: int,
    identity: int,
    highest: float,
    key: int,
) -> int:
    x, y = _place(population, k, group, highest, event_key(key, Event.SETTLEMENT, 0, identity))
    i = add_animal(animals, 0, identity, 0, 0, group, x, y)
    if i >= 0:
        draw_measures(population.traits, animals, i, key)
    return i


@kernel
def draw_start(population: Population, animals: Animals, key: int) -> Status:
    """Systematic sampling gives the exact total, and each group its share to within one animal."""
    table = population.life_table
    for k in range(len(table.at)):
        highest, total = _highest_density(population, k), int(value_of(table, k, START) + 0.5)
        reached, placed = uniform(event_key(key, Event.ARRIVAL, 0, k)), 0
        for group in range(2 * table.ages):
            reached += total * table.stable[k, group]
            own = min(int(reached), total) - placed
            placed += own
            for n in range(own + int(table.inputs.value[table.start_at[k, group]] + 0.5)):
                identity = event_key(k, Event.ARRIVAL, 0, (group << 32) + n)
                if _add(population, animals, k, group, identity, highest, key) < 0:
                    return Status.FULL
        for row in range(len(table.listed)):
            if table.listed[row, 1] == k:
                group, place = table.listed[row, 0], table.listed_places[row]
                i = _add(population, animals, k, group, _listed_identity(row), highest, key)
                if i < 0:
                    return Status.FULL
                if place[0] == place[0]:  # not NaN
                    animals.x[i, 0], animals.y[i, 0] = place[0], place[1]
    return Status.DONE
