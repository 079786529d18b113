"""Rates for steps of one unit of time, that grow as fast as those fitted to other intervals.

Over an interval d, survival is s^d and recruitment is r d. A population of one class therefore
grows by g = (s^d + r d)^(1/d) in a unit of time, and not by s + r. A step of one unit keeps s, and
recruits at g - s. With several classes, g is the root of the Euler-Lotka equation (Caswell 2001).
"""

from demoscape.ibm.processes.density import draw_place
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import recruitment_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import patch_at
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import derive, weighted

_PLACES = 16  # over which the growth of immigrants is averaged


@kernel
def _growth_over_interval(
    population: Population, step: Step, group: int, patch: int, n: float, local: float
) -> float:
    """g^d, for the descendants of one group, were they all to live at that place."""
    rates, interval, growth = population.by_group, step.interval, 0.0
    for young in range(len(rates)):
        share = population.traits.offspring[group, young]
        rates[young, 0] = rates[young, 1] = 0.0
        if share > 0:
            recruits = recruitment_of(population, step, young, patch, n, local)
            rates[young, 0] = survival_of(population, step, young, patch, n, local) ** interval
            rates[young, 1] = share * recruits * interval
        if rates[young, 1] > 0:
            growth = max(growth, rates[young, 0] + rates[young, 1])
    if growth == 0:
        return survival_of(population, step, group, patch, n, local) ** interval
    # The sum falls and is convex, so Newton's method rises to the root from here.
    for _ in range(50):
        total = slope = 0.0
        for young in range(len(rates)):
            if rates[young, 1] > 0:
                gap = max(growth - rates[young, 0], rates[young, 1])
                total, slope = total + rates[young, 1] / gap, slope + rates[young, 1] / gap / gap
        if total < 1 + 1e-12:
            break
        growth += (total - 1) / slope
    return growth


@inlined
def _per_unit_time(interval: float, growth: float, other: float) -> float:
    """d (g - x) / (g^d - x^d), given g^d and x^d. It is 1 for an interval of 1."""
    if abs(growth - other) < 1e-9 * other:
        return other ** (1 / interval - 1)
    if growth == other:
        return 1.0
    return interval * (growth ** (1 / interval) - other ** (1 / interval)) / (growth - other)


@kernel
def recruitment_factor(
    population: Population, step: Step, group: int, patch: int, n: float, local: float
) -> float:
    """What one animal's recruitment is multiplied by."""
    growth = _growth_over_interval(population, step, group, patch, n, local)
    survival = survival_of(population, step, group, patch, n, local) ** step.interval
    return _per_unit_time(step.interval, growth, survival)


@kernel
def immigration_factor(population: Population, step: Step, n: float) -> float:
    """Likewise for immigrants, whom the fit adds at the end of an interval and not along it."""
    land, total = population.landscape, 0.0
    local = n / (len(land.patch) * land.width * land.height / 1e6)
    for place in range(_PLACES):
        group = weighted(derive(0, 2 * place), population.traits.founder)
        x, y = draw_place(population.surfaces, land, step.next_slot, group, derive(1, place))
        growth = _growth_over_interval(population, step, group, patch_at(land, x, y), n, local)
        total += _per_unit_time(step.interval, growth, 1.0)
    return total / _PLACES
