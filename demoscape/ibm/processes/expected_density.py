"""Recruitment from expected density, mu' = mu (survival + recruitment): Chandler et al. 2018."""

import math

from demoscape.ibm.processes.convolution import spread
from demoscape.ibm.processes.density import accumulate, total_of
from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel
from demoscape.ibm.processes.population import Dynamics, Population
from demoscape.ibm.processes.recruitment import immigrants_of, recruitment_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import patch_area
from demoscape.ibm.state.traits import older
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import add_scaled, total_in
from demoscape.runtime.jit.structs import Floats
from demoscape.study.formulas.rates import Rate


@kernel
def _add_placed(population: Population, slot: int, group: int, count: float, to: Floats) -> None:
    """Add `count` animals, laid out in proportion to density."""
    surfaces = population.surfaces
    if count != 0:
        values = surfaces.value[surfaces.of[slot, group]]
        add_scaled(to, values, count / total_of(surfaces, slot, group))


@kernel
def _add_moved(
    population: Population, dispersal: Dispersal, step: Step, group: int, new_group: int, to: Floats
) -> bool:
    """Add `expected.values`, passed through a kernel."""
    land, values = population.landscape, population.expected.values
    whole = total_in(values)
    if not 0 < whole < math.inf:
        return whole == 0
    if dispersal.kind == DispersalKernel.INDEPENDENT:
        count = 0.0
        for patch in range(len(values)):
            count += values[patch] * patch_area(land, patch)
        _add_placed(population, step.next_slot, new_group, count, to)
        return True
    grid, moves = population.expected.grid, dispersal.kind != DispersalKernel.NONE
    if moves and not spread(dispersal, grid, land, step, group, values):
        return False
    add_scaled(to, values, 1.0)
    return True


@inlined
def _is_steady(rate: Rate) -> bool:
    return rate.slot_stride == 0 and len(rate.program) == 0


@inlined
def _fill_from(values: Floats, first: int) -> None:
    rest, value = values[first:], values[0]
    for at in range(len(rest)):
        rest[at] = value


@kernel
def _table_rates(population: Population, period: int, group: int) -> None:
    survival, recruitment = population.expected.survival, population.expected.recruitment
    step, young = population.steps[period], population.juvenile_survival
    steady = _is_steady(population.survival) and _is_steady(population.recruitment)
    if steady and _is_steady(young) and period and step.length == population.steps[0].length:
        for patch in range(survival.shape[2]):
            survival[period, group, patch] = survival[0, group, patch]
            recruitment[period, group, patch] = recruitment[0, group, patch]
        return
    lives, breeds = survival[period, group], recruitment[period, group]
    places = len(lives) if population.survival.patch_stride or young.patch_stride else 1
    for patch in range(places):
        lives[patch] = survival_of(population, step, group, patch, 0.0, 0.0)
    _fill_from(lives, places)
    places = len(lives) if population.recruitment.patch_stride or young.patch_stride else 1
    for patch in range(places):
        breeds[patch] = recruitment_of(population, step, group, patch, 0.0, 0.0)
    _fill_from(breeds, places)


@kernel
def _recruit(population: Population, step: Step, old: int, group: int, to: Floats) -> bool:
    values, present = population.expected.values, population.expected.present
    for patch in range(len(values)):
        values[patch] = to[patch] = 0.0
    for parent in range(len(population.breeds)):
        share = population.traits.offspring[parent, group]
        rates, parents = population.expected.recruitment[old, parent], present[old, parent]
        for patch in range(len(values) if share > 0 else 0):
            values[patch] += share * rates[patch] * parents[patch]
    _add_placed(population, step.next_slot, group, immigrants_of(population, step, group), to)
    return _add_moved(population, population.natal, step, group, group, to)


@kernel
def _survive(population: Population, step: Step, old: int, group: int) -> bool:
    values, present = population.expected.values, population.expected.present
    rates, new_group = population.expected.survival[old, group], older(population.traits, group)
    for patch in range(len(values)):
        values[patch] = rates[patch] * present[old, group, patch]
    to = present[old + 1, new_group]
    return _add_moved(population, population.movement, step, group, new_group, to)


@kernel
def set_expected(population: Population) -> bool:
    """Work out the recruits' intensity in every period. False if a rate is out of range."""
    recruits, present = population.expected.recruits, population.expected.present
    surfaces, (_, groups, patches) = population.surfaces, present.shape
    for group in range(groups):
        for patch in range(patches):
            density = surfaces.value[surfaces.of[0, group], patch]
            present[0, group, patch] = population.traits.founder[group] * density
    last = len(population.trend) - 2
    for period in range(last + 1):
        step = population.steps[period]
        for group in range(groups):
            _table_rates(population, period, group)
        for group in range(groups):
            surface = recruits.of[period + 1, group]
            if not _recruit(population, step, period, group, recruits.value[surface]):
                return False
            accumulate(recruits, population.landscape, surface)
            for patch in range(patches):
                present[period + 1, group, patch] = recruits.value[surface, patch]
        for group in range(groups if period < last or population.expected.watched else 0):
            if not _survive(population, step, period, group):
                return False
    return True


@inlined
def expected_density(population: Population, period: int, group: int, patch: int) -> float:
    """Per km², where periods are independent or recruits come from the expected density."""
    if period > 0 and population.dynamics == Dynamics.OPEN:
        return population.expected.present[period, group, patch]
    surfaces = population.surfaces
    return population.traits.founder[group] * surfaces.value[surfaces.of[period, group], patch]
