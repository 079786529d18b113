"""The forward simulator: the order of events, with every draw left to its process."""

import math

from demoscape.ibm.processes.ceiling import truncate
from demoscape.ibm.processes.density import set_density
from demoscape.ibm.processes.dispersal import DispersalKernel, Landing, set_dispersal
from demoscape.ibm.processes.expected_density import set_expected
from demoscape.ibm.processes.inhibition import displace
from demoscape.ibm.processes.life_table import (
    NEWBORN,
    SEX_RATIO,
    LifeTable,
    draw_young,
    set_life_table,
    set_year_rates,
    value_of,
)
from demoscape.ibm.processes.local_density import count_neighbours, local_density
from demoscape.ibm.processes.population import Community, Dynamics, Population
from demoscape.ibm.processes.presence import draw_presence, set_pool
from demoscape.ibm.processes.recruitment import (
    draw_brood,
    draw_newcomers,
    draw_recruit,
    draw_releases,
    fecundity_of,
    follows_expected,
    has_parents,
    place_recruit,
    recruit_identity,
    recruitment_of,
)
from demoscape.ibm.processes.starting_animals import draw_start
from demoscape.ibm.processes.subpopulations import disperse, subpopulation_of
from demoscape.ibm.processes.survival import draw_move, kernel_of, survival_of, survives
from demoscape.ibm.processes.unit_interval_rates import recruitment_factor
from demoscape.ibm.state.animals import (
    Animals,
    Event,
    Status,
    Step,
    abundance,
    add_animal,
    column_of,
    remains,
)
from demoscape.ibm.state.input_values import set_inputs
from demoscape.ibm.state.landscape import patch_at
from demoscape.ibm.state.traits import draw_measures, older, set_traits
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import event_key, uniform
from demoscape.study.formulas.rates import Link, inverse_link, set_rate


@kernel
def set_population(population: Population, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    land = population.landscape
    family, inhibition = population.family, population.inhibition
    if family.probability_at >= 0:
        family.probability = inverse_link(Link.LOGIT, coefficients[family.probability_at])
    if inhibition.by >= 0:
        inhibition.range = math.exp(coefficients[inhibition.at])
    valid = set_traits(population.traits, coefficients)
    valid &= set_rate(population.density, coefficients)
    valid &= set_density(population.surfaces, population.density, land, population.trend)
    valid &= set_rate(population.survival, coefficients)
    valid &= set_rate(population.juvenile_survival, coefficients)
    valid &= set_rate(population.recruitment, coefficients)
    valid &= set_rate(population.immigration, coefficients)
    valid &= set_dispersal(population.movement, land, coefficients)
    valid &= set_dispersal(population.natal, land, coefficients)
    if population.dynamics == Dynamics.POOL:
        valid &= set_pool(population.pool, population.trend, coefficients)
    if population.life_table.ages:
        set_life_table(population.life_table, coefficients)
        set_inputs(population.subpopulations.inputs, coefficients)
    if len(population.ceiling.at):
        set_inputs(population.ceiling.inputs, coefficients)
    if valid and follows_expected(population):
        return set_expected(population)
    return valid


@kernel
def set_community(community: Community, coefficients: Floats) -> bool:
    valid = True
    for species in range(len(community.members)):
        valid &= set_population(community.members[species], coefficients)
    return valid


@kernel
def vital_rates(
    population: Population, step: Step, group: int, x: float, y: float, n: float, others: float
) -> tuple[float, float]:
    """An animal's survival and recruitment, with `n` alive and `others` of them near it."""
    patch = patch_at(population.landscape, x, y)
    local = local_density(population.neighbourhood, population.landscape, others, x, y)
    survival = survival_of(population, step, group, patch, n, local)
    if not has_parents(population):
        return survival, 0.0
    recruitment = recruitment_of(population, step, group, patch, n, local)
    if step.interval != 1 and recruitment > 0:
        recruitment *= recruitment_factor(population, step, group, patch, n, local)
    return survival, recruitment


@kernel
def fecundity_at(
    population: Population, step: Step, group: int, x: float, y: float, n: float, others: float
) -> float:
    patch = patch_at(population.landscape, x, y)
    local = local_density(population.neighbourhood, population.landscape, others, x, y)
    return fecundity_of(population, step, group, patch, n, local)


@inlined
def stratum_of(population: Population, group: int, x: float, y: float) -> int:
    stratum = population.group_stratum[group]
    if population.patch_stratum:
        stratum += population.patch_stratum * patch_at(population.landscape, x, y)
    return stratum


@inlined
def refuses(population: Population, landing: int) -> bool:
    """Whether a kernel with no room ends the simulation. In a forecast the animal stays put."""
    if landing != Landing.NO_ROOM:
        return False
    population.survival.clamped += 1
    return not population.survival.clamping


@kernel
def breed(
    population: Population, animals: Animals, step: Step, i: int, brood: int, key: int
) -> Status:
    parent, at = animals.identity[i], column_of(animals, step.period)
    species, entry = population.species, step.period + 1
    for birth_order in range(brood):
        identity = recruit_identity(parent, step.period, birth_order)
        group, x, y = animals.group[i, at], animals.x[i, at], animals.y[i, at]
        group, x, y, landing = draw_recruit(population, step, identity, group, x, y, key)
        if refuses(population, landing):
            return Status.OUT_OF_RANGE
        if landing != Landing.EMIGRATED:
            recruit = add_animal(animals, species, identity, parent, entry, group, x, y)
            if recruit < 0:
                return Status.FULL
            draw_measures(population.traits, animals, recruit, key)
    return Status.DONE


@inlined
def _live_on(population: Population, animals: Animals, step: Step, i: int, key: int) -> bool:
    """Move and age a survivor, unless it emigrates. False if its kernel is out of range."""
    old, new = column_of(animals, step.period), column_of(animals, step.period + 1)
    group, x, y = animals.group[i, old], animals.x[i, old], animals.y[i, old]
    landing = Landing.LANDED
    if kernel_of(population, group).kind != DispersalKernel.NONE:
        x, y, landing = draw_move(population, step, animals.identity[i], group, x, y, key)
    if landing != Landing.EMIGRATED:
        animals.exit[i], animals.group[i, new] = step.period + 1, older(population.traits, group)
        animals.x[i, new], animals.y[i, new] = x, y
    return not refuses(population, landing)


@kernel
def _advance_pool(population: Population, animals: Animals, step: Step, key: int) -> Status:
    for i in range(animals.count):
        if remains(animals, i, step.period) and animals.species[i] == population.species:
            if not _live_on(population, animals, step, i, key):
                return Status.OUT_OF_RANGE
            draw_presence(population.pool, animals, i, step.period + 1, key)
    return Status.DONE


@kernel
def bear_litters(population: Population, animals: Animals, step: Step, i: int, key: int) -> Status:
    """Of a life table. Only the young that live to be counted are given rows."""
    table, land, period = population.life_table, population.landscape, step.period
    k = subpopulation_of(population.subpopulations, land, animals, i, period)
    mother, at = animals.identity[i], column_of(animals, period)
    own = event_key(key, Event.RECRUITMENT, period, mother)
    for birth_order in range(draw_young(table, k, animals.rates[i, 1], own)):
        identity = recruit_identity(mother, period, birth_order)
        sex = int(
            uniform(event_key(key, Event.SEX, period, identity)) < value_of(table, k, SEX_RATIO)
        )
        if not survives(animals.rates[i, NEWBORN + sex], key, period, identity):
            continue
        group, x, y = sex * table.ages + 1, animals.x[i, at], animals.y[i, at]
        own = event_key(key, Event.SETTLEMENT, period + 1, identity)
        x, y, landing = place_recruit(population, step, group, x, y, own)
        if refuses(population, landing):
            return Status.OUT_OF_RANGE
        if landing != Landing.EMIGRATED:
            recruit = add_animal(animals, 0, identity, mother, period + 1, group, x, y)
            if recruit < 0:
                return Status.FULL
            if animals.measures.shape[1]:
                draw_measures(population.traits, animals, recruit, key)
    return Status.DONE


@inlined
def may_grow_older(table: LifeTable, group: int) -> bool:
    """No scenario or rule, however it lowers mortality, takes an animal past the oldest age."""
    return group - table.ages * (group >= table.ages) < table.oldest


@kernel
def _advance_life_table(population: Population, animals: Animals, step: Step, key: int) -> Status:
    period, table = step.period, population.life_table
    for i in range(animals.count):
        if not remains(animals, i, period):
            continue
        if animals.rates[i, 1] > 0:
            status = bear_litters(population, animals, step, i, key)
            if status != Status.DONE:
                return status
        lives = may_grow_older(table, animals.group[i, column_of(animals, period)])
        lives &= survives(animals.rates[i, 0], key, period, animals.identity[i])
        if lives and not _live_on(population, animals, step, i, key):
            return Status.OUT_OF_RANGE
    return Status.DONE


@kernel
def set_vital_rates(
    population: Population, animals: Animals, step: Step, n: float, key: int
) -> bool:
    """Fill in `animals.rates` for those that remain of `n`. False if one is out of its range."""
    period, memo, species = step.period, population.memo, population.species
    if population.dynamics == Dynamics.POOL or population.dynamics == Dynamics.INDEPENDENT:
        return True
    if population.life_table.ages:
        table, land, ceiling = population.life_table, population.landscape, population.ceiling
        set_year_rates(table, population.subpopulations, ceiling, land, animals, step, key)
        return True
    if population.neighbourhood.radius > 0:
        count_neighbours(population.neighbourhood, population.landscape, animals, species, period)
    for stratum in range(population.strata):
        memo[stratum, 0] = math.nan
    old = column_of(animals, period)
    for i in range(animals.count):
        if not remains(animals, i, period) or animals.species[i] != species:
            continue
        group, x, y = animals.group[i, old], animals.x[i, old], animals.y[i, old]
        stratum = stratum_of(population, group, x, y) if population.strata else 0
        if not population.strata or math.isnan(memo[stratum, 0]):
            rates = vital_rates(population, step, group, x, y, n, animals.scratch[i])
            memo[stratum, 0], memo[stratum, 1] = rates
            if math.isnan(rates[0] + rates[1]):
                return False
        animals.rates[i, 0], animals.rates[i, 1] = memo[stratum, 0], memo[stratum, 1]
    return True


@kernel
def _advance(population: Population, animals: Animals, step: Step, key: int) -> Status:
    period = step.period
    if population.dynamics == Dynamics.POOL:
        return _advance_pool(population, animals, step, key)
    if population.life_table.ages:
        return _advance_life_table(population, animals, step, key)
    if population.dynamics == Dynamics.INDEPENDENT:
        return draw_newcomers(population, animals, step, period + 1, key)
    for i in range(animals.count):
        if not remains(animals, i, period) or animals.species[i] != population.species:
            continue
        identity = animals.identity[i]
        survival, recruitment = animals.rates[i, 0], animals.rates[i, 1]
        if recruitment > 2 * len(animals.entry) + 100:
            return Status.FULL
        brood = draw_brood(recruitment, key, period, identity)
        if brood:
            status = breed(population, animals, step, i, brood, key)
            if status != Status.DONE:
                return status
        lives = survives(survival, key, period, identity)
        if lives and not _live_on(population, animals, step, i, key):
            return Status.OUT_OF_RANGE
    if population.dynamics == Dynamics.CJS:
        return Status.DONE
    return draw_newcomers(population, animals, step, period + 1, key)


@inlined
def _displace(population: Population, animals: Animals, period: int, key: int) -> None:
    if population.inhibition.by >= 0:
        land = population.landscape
        displace(population.inhibition, land, animals, population.species, period, key)


@kernel
def draw_founders(population: Population, animals: Animals, key: int) -> Status:
    """Add one species' first period, before thinning by any competitor."""
    if population.dynamics == Dynamics.CJS:
        return draw_releases(population, animals, key)
    if population.life_table.ages:
        return draw_start(population, animals, key)
    first = animals.count
    status = draw_newcomers(population, animals, population.steps[0], 0, key)
    for i in range(first, animals.count if population.dynamics == Dynamics.POOL else 0):
        draw_presence(population.pool, animals, i, 0, key)
    return status


@kernel
def found(community: Community, animals: Animals, key: int) -> Status:
    """Empty the table and draw the first period."""
    animals.count = 0
    for species in community.order:
        status = draw_founders(community.members[species], animals, key)
        if status != Status.DONE:
            return status
        _displace(community.members[species], animals, 0, key)
    return Status.DONE


@kernel
def advance_species(population: Population, animals: Animals, step: Step, key: int) -> Status:
    """One species' next period, at the rates in `animals.rates`."""
    status = _advance(population, animals, step, key)
    if status == Status.DONE:
        _displace(population, animals, step.period + 1, key)
    return status


@inlined
def exchange_dispersers(population: Population, animals: Animals, step: Step, key: int) -> None:
    """Between subpopulations, once the animals have grown older."""
    if len(population.subpopulations.disperses):
        disperse(population.subpopulations, population.landscape, animals, step.period + 1, key)


@inlined
def apply_ceiling(population: Population, animals: Animals, step: Step, key: int) -> None:
    if len(population.ceiling.at):
        ceiling, land, species = population.ceiling, population.landscape, population.species
        truncate(ceiling, population.subpopulations, land, animals, species, step, key)


@kernel
def advance(community: Community, animals: Animals, step: Step, key: int) -> Status:
    """Draw the next period. Any removals must already be marked in `animals.fate`."""
    for species in community.order:
        population = community.members[species]
        n = float(abundance(animals, species, step.period))
        if not set_vital_rates(population, animals, step, n, key):
            return Status.OUT_OF_RANGE
        status = advance_species(population, animals, step, key)
        if status != Status.DONE:
            return status
        exchange_dispersers(population, animals, step, key)
        apply_ceiling(population, animals, step, key)
    return Status.DONE
