"""New animals: founders, the young of parents, recruits of an expected density, and immigrants.

In a Cormack-Jolly-Seber model they are the marked animals, which enter by release.
"""

import math

from demoscape.ibm.processes.density import Surfaces, draw_place, total_of
from demoscape.ibm.processes.dispersal import DispersalKernel, Landing, draw_landing, kernel_at
from demoscape.ibm.processes.population import Dynamics, Population, RecruitsFrom
from demoscape.ibm.processes.survival import vital_rate
from demoscape.ibm.state.animals import Animals, Event, Status, Step, add_animal
from demoscape.ibm.state.landscape import cell_at, point_in
from demoscape.ibm.state.traits import draw_measures
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, event_key, poisson, uniform, weighted


@inlined
def has_parents(population: Population) -> bool:
    return population.dynamics == Dynamics.OPEN and population.source != RecruitsFrom.EXPECTED


@inlined
def follows_expected(population: Population) -> bool:
    return population.dynamics == Dynamics.OPEN and population.source == RecruitsFrom.EXPECTED


@inlined
def follows_parents(population: Population) -> bool:
    """Whether it matters who a recruit's parent is: for its place, or for the family records."""
    return has_parents(population) and population.natal.kind != DispersalKernel.NONE


@inlined
def fecundity_of(
    population: Population, step: Step, group: int, patch: int, n: float, local: float
) -> float:
    """One animal's mean number of offspring over the step; of recruits, if that is not split."""
    if not population.breeds[group]:
        return 0.0
    return vital_rate(population.recruitment, step, group, patch, n, local) * step.length


@kernel
def recruitment_of(
    population: Population, step: Step, group: int, patch: int, n: float, local: float
) -> float:
    """One animal's mean number of recruits over the step."""
    mean = fecundity_of(population, step, group, patch, n, local)
    if population.family.splits and mean > 0:
        mean *= vital_rate(population.juvenile_survival, step, group, patch, n, local)
    return mean


@kernel
def share_settling(population: Population, step: Step, group: int, x: float, y: float) -> float:
    """Of the recruits of a parent at (x, y), the share that do not emigrate."""
    total = 0.0
    for young in range(len(population.breeds)):
        if population.traits.offspring[group, young] > 0:
            settles = kernel_at(population.natal, population.landscape, step, young, x, y)[4]
            total += population.traits.offspring[group, young] * settles
    return total


@inlined
def draw_brood(recruitment: float, key: int, period: int, identity: int) -> int:
    return poisson(event_key(key, Event.RECRUITMENT, period, identity), recruitment)


@inlined
def recruit_identity(parent: int, period: int, birth_order: int) -> int:
    """It does not depend on other families, so removing one animal renames no other."""
    return event_key(parent, Event.RECRUITMENT, period, birth_order)


@inlined
def place_recruit(
    population: Population, step: Step, group: int, x: float, y: float, key: int
) -> tuple[float, float, Landing]:
    """Where a recruit of that group settles, whose parent is at (x, y)."""
    natal, land, surfaces = population.natal, population.landscape, population.surfaces
    if natal.kind != DispersalKernel.NONE:
        return draw_landing(natal, land, surfaces, step, group, group, x, y, key)
    if population.source == RecruitsFrom.IN_PLACE:
        x, y = point_in(land, cell_at(land, x, y), key)
    else:
        x, y = draw_place(surfaces, land, step.next_slot, group, key)
    return x, y, Landing.LANDED


@kernel
def draw_recruit(
    population: Population, step: Step, identity: int, group: int, x: float, y: float, key: int
) -> tuple[int, float, float, Landing]:
    """The group, place and landing of the recruit `identity`, of a parent of `group` at (x, y)."""
    key = event_key(key, Event.SETTLEMENT, step.period + 1, identity)
    group = weighted(derive(key, 0), population.traits.offspring[group])
    x, y, landing = place_recruit(population, step, group, x, y, derive(key, 1))
    return group, x, y, landing


@inlined
def founders_of(population: Population, slot: int, group: int) -> float:
    if population.dynamics == Dynamics.POOL:
        return population.traits.founder[group] * population.pool.size * (slot == 0)
    return population.traits.founder[group] * total_of(population.surfaces, slot, group)


@kernel
def immigrants_of(population: Population, step: Step, group: int) -> float:
    """Their mean number. They come in the mix of groups that density gives."""
    if not len(population.immigration.columns):
        return 0.0
    everyone = 0.0
    for other in range(len(population.breeds)):
        everyone += founders_of(population, step.next_slot, other)
    mean = vital_rate(population.immigration, step, 0, 0, 0.0, 0.0) * step.length
    return mean * founders_of(population, step.next_slot, group) / everyone


@inlined
def surfaces_of(population: Population, period: int) -> Surfaces:
    """What places the animals that enter in a period, unless a natal kernel does."""
    from_expected = period > 0 and follows_expected(population)
    return population.expected.recruits if from_expected else population.surfaces


@kernel
def newcomers_of(population: Population, step: Step, period: int, group: int) -> float:
    """The mean number that enter without a parent, in period 0 or at the end of `step`."""
    if period == 0:
        return founders_of(population, 0, group)
    if population.dynamics != Dynamics.OPEN:
        return founders_of(population, step.next_slot, group)
    if population.source == RecruitsFrom.EXPECTED:
        return total_of(population.expected.recruits, step.next_slot, group)
    return immigrants_of(population, step, group)


@kernel
def _share_of_pool(population: Population, group: int, key: int) -> int:
    """How many of a pool of fixed size are in one group."""
    number, key = 0, event_key(key, Event.ARRIVAL, -1, population.species)
    for n in range(int(population.pool.size)):
        number += weighted(derive(key, n), population.traits.founder) == group
    return number


@kernel
def draw_newcomers(
    population: Population, animals: Animals, step: Step, period: int, key: int
) -> Status:
    surfaces, slot = surfaces_of(population, period), step.next_slot if period else 0
    land, traits = population.landscape, population.traits
    counted_out = population.dynamics == Dynamics.POOL and population.pool.size_at < 0
    for group in range(len(population.breeds)):
        mean = newcomers_of(population, step, period, group) * population.inflow
        if math.isnan(mean):
            return Status.OUT_OF_RANGE
        if mean > 2 * len(animals.entry) + 100:
            return Status.FULL
        if counted_out:
            number = _share_of_pool(population, group, key)
        else:
            number = poisson(event_key(key, Event.ARRIVAL, period, group), mean)
        for n in range(number):
            identity = event_key(0, Event.ARRIVAL, period, (group << 32) + n)
            own = event_key(key, Event.SETTLEMENT, period, identity)
            x, y = draw_place(surfaces, land, slot, group, own)
            i = add_animal(animals, traits.species, identity, 0, period, group, x, y)
            if i < 0:
                return Status.FULL
            draw_measures(traits, animals, i, key)
    return Status.DONE


@kernel
def arrivals_of(population: Population, period: int, group: int, births: float) -> float:
    """The mean number of a group that enter, given the mean number of `births` to parents."""
    mean = newcomers_of(population, population.steps[max(period - 1, 0)], period, group)
    return mean + births * population.traits.offspring[0, group]


@kernel
def log_entrants(population: Population, period: int, entered: Floats, births: float) -> float:
    """The density of the set that entered, by group, apart from its places.

    Which animal was whose parent is summed out: a sum of Poisson broods is Poisson.
    """
    total = 0.0
    for group in range(len(entered)):
        mean = arrivals_of(population, period, group, births)
        total += (entered[group] * math.log(mean) if entered[group] > 0 else 0.0) - mean
    return total


@kernel
def group_probability(population: Population, release: int, group: int) -> float:
    """Classes that the release gives are certain; the others follow their shares."""
    traits, probability = population.traits, 1.0
    for trait in range(len(traits.levels)):
        given, level = population.releases.level[release, trait], traits.level[group, trait]
        probability *= traits.shares[trait, level] if given < 0 else 1.0 * (given == level)
    return probability


@kernel
def draw_releases(population: Population, animals: Animals, key: int) -> Status:
    """Add them all to an empty table, so that row and release have the same number."""
    releases = population.releases
    for release in range(len(releases.period)):
        identity = event_key(0, Event.ARRIVAL, 0, release)
        left, chosen = uniform(event_key(key, Event.ARRIVAL, 0, identity)), 0
        for group in range(len(population.breeds)):
            probability = group_probability(population, release, group)
            if probability > 0 and left > 0:
                chosen = group
            left -= probability
        period, x, y = releases.period[release], releases.x[release], releases.y[release]
        if add_animal(animals, 0, identity, 0, period, chosen, x, y) < 0:
            return Status.FULL
        draw_measures(population.traits, animals, release, key)
        for measure in range(animals.measures.shape[1]):
            if not math.isnan(releases.measures[release, measure]):
                animals.measures[release, measure] = releases.measures[release, measure]
    return Status.DONE
