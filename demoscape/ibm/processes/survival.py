"""Bernoulli survival from one period to the next, and the move of a survivor's activity centre."""

import math

from demoscape.ibm.processes.density import LIVE_LOCAL_DENSITY, LIVE_N, LIVE_TREND
from demoscape.ibm.processes.dispersal import (
    Dispersal,
    DispersalKernel,
    Landing,
    draw_landing,
    log_landing,
)
from demoscape.ibm.processes.population import Population
from demoscape.ibm.state.animals import Animals, Event, Step
from demoscape.ibm.state.traits import older
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import event_key, uniform
from demoscape.study.formulas.rates import Rate, rate_at


@inlined
def vital_rate(rate: Rate, step: Step, group: int, patch: int, n: float, local: float) -> float:
    rate.live[LIVE_N], rate.live[LIVE_LOCAL_DENSITY], rate.live[LIVE_TREND] = n, local, step.trend
    return rate_at(rate, step.slot, group, patch)


@kernel
def survival_of(
    population: Population, step: Step, group: int, patch: int, n: float, local: float
) -> float:
    """The probability of living through the step, at abundance `n` and that local density."""
    rate = population.juvenile_survival if population.nestling[group] else population.survival
    survival = vital_rate(rate, step, group, patch, n, local)
    return survival if step.length == 1 else survival**step.length


@inlined
def survives(survival: float, key: int, period: int, identity: int) -> bool:
    return uniform(event_key(key, Event.SURVIVAL, period, identity)) < survival


@inlined
def log_survivals(survival: float, stayed: float, left: float) -> float:
    total = stayed * math.log(survival) if stayed > 0 else 0.0
    return total + left * math.log1p(-survival) if left > 0 else total


@inlined
def takes_natal_kernel(population: Population, group: int) -> bool:
    return population.nestling[group] > 0 and population.natal.kind != DispersalKernel.NONE


@inlined
def kernel_of(population: Population, group: int) -> Dispersal:
    return population.natal if takes_natal_kernel(population, group) else population.movement


@kernel
def draw_move(
    population: Population, step: Step, identity: int, group: int, x: float, y: float, key: int
) -> tuple[float, float, Landing]:
    dispersal, land = kernel_of(population, group), population.landscape
    new_group = older(population.traits, group)
    own = event_key(key, Event.MOVEMENT, step.period, identity)
    return draw_landing(dispersal, land, population.surfaces, step, group, new_group, x, y, own)


@kernel
def log_move(population: Population, animals: Animals, i: int, t: int) -> float:
    """Of animal i's move from period t to the next."""
    group, x, y = animals.group[i, t], animals.x[i, t], animals.y[i, t]
    new_group, to_x, to_y = animals.group[i, t + 1], animals.x[i, t + 1], animals.y[i, t + 1]
    dispersal, step = kernel_of(population, group), population.steps[t]
    land, density = population.landscape, population.surfaces
    return log_landing(dispersal, land, density, step, group, new_group, x, y, to_x, to_y)
