"""A study's deterministic expectation: abundance through time, and growth on the map."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.population import Dynamics, Population, RecruitsFrom
from demoscape.ibm.processes.recruitment import immigrants_of, recruitment_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.emulator import World, set_world
from demoscape.report.app.lessons.sliders import Keys
from demoscape.study.inputs import overlaid

_MOST_PATCHES = 5000  # each is a call from Python


def _growth(population: Population, period: int, group: int, patch: int, n: float) -> float:
    rates = population, population.steps[period], group, patch, n, 0.0
    return survival_of(*rates) + recruitment_of(*rates)


def _is_even(population: Population) -> bool:
    return not (population.survival.patch_stride or population.recruitment.patch_stride)


def _only_group(model: IndividualModel, population: Population) -> int | None:
    """None unless all its animals are alike, and no neighbour matters to any."""
    groups = np.flatnonzero(model.setting.traits.species_of_group == population.species)
    plain = population.dynamics == Dynamics.OPEN and not population.neighbourhood.radius
    return int(groups[0]) if plain and len(groups) == 1 else None


def _patch_areas(population: Population) -> NDArray[np.float64]:
    return np.diff(population.landscape.patch_start) * population.landscape.cell_area


def _by_recursion(population: Population, group: int, harvest: int) -> NDArray[np.float64]:
    """It ends early if growth has no bound."""
    surfaces = population.surfaces
    density = surfaces.value[surfaces.of[0, group]] * population.traits.founder[group]
    path = [float(density @ _patch_areas(population))]
    for period in range(len(population.trend) - 1):
        left = max(path[-1] - harvest - population.removals[period], 0)
        arrivals = immigrants_of(population, population.steps[period], group)
        if not (size := left * _growth(population, period, group, 0, path[-1]) + arrivals) < 1e15:
            break
        path.append(size)
    return np.array(path)


def _by_density(
    study: Path, keys: Keys, model: IndividualModel, coefficients: NDArray
) -> NDArray[np.float64] | None:
    """The package's own expected density, which recruits `from = "expected"` follow."""
    spec = model.spec.population
    breeding = spec.breeding.model_dump(by_alias=True, exclude_none=True) | {"from": "expected"}
    changes = overlaid(keys, {"population": {"recruitment": breeding}})
    world = load_model(study, None, False, None, changes).world()
    population = world.community.members[0]
    population.expected.watched = 1
    if not set_world(world, coefficients):
        return None
    return population.expected.present.sum(1) @ _patch_areas(population)


def expected_abundance(
    study: Path, keys: Keys, model: IndividualModel, world: World, coefficients: NDArray
) -> list[NDArray[np.float64] | None]:
    """For each species, where the study has a deterministic counterpart."""
    found: list[NDArray[np.float64] | None] = []
    harvest = model.spec.lesson.harvest
    for population, species in zip(world.community.members, model.setting.species, strict=True):
        group, path = _only_group(model, population), None
        leaks = population.natal.emigration or population.movement.emigration
        if group is None or species.competitor or species.spec.capacity:
            pass
        elif _is_even(population) and not leaks:
            path = _by_recursion(population, group, harvest)
        elif (
            not (population.follows_abundance or harvest or population.removals.any())
            and not (model.spec.species or species.spec.fecundity or species.spec.parentage)
            and (
                population.source == RecruitsFrom.EXPECTED
                or population.natal.kind != DispersalKernel.NONE
            )
        ):
            path = _by_density(study, keys, model, coefficients)
        found.append(path)
    return found


def local_growth(
    model: IndividualModel, world: World, period: int, n: float
) -> NDArray[np.float64] | None:
    """Survival plus recruitment in each habitat cell, if one species' rates differ by place."""
    population, *others = world.community.members
    group, patches = _only_group(model, population), len(population.landscape.patch_start) - 1
    if others or group is None or _is_even(population) or patches > _MOST_PATCHES:
        return None
    period = max(min(period, len(population.trend) - 2), 0)
    growth = [_growth(population, period, group, patch, n) for patch in range(patches)]
    return np.array(growth)[population.landscape.patch]
