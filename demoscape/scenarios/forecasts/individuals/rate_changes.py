"""What a forecast does to the fitted rates: the scenario's multipliers, mates and the cap."""

import math

from demoscape.ibm.processes.life_table import NEWBORN
from demoscape.ibm.processes.population import Dynamics, Population
from demoscape.ibm.processes.recruitment import newcomers_of
from demoscape.ibm.processes.unit_interval_rates import immigration_factor
from demoscape.ibm.state.animals import Animals, Event, is_alive, remains
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import event_key, normal, uniform
from demoscape.scenarios.forecasts.individuals.actions import applies_as, key_of
from demoscape.scenarios.forecasts.individuals.clock import first_period_of_step
from demoscape.scenarios.forecasts.individuals.mating import choose_mates
from demoscape.scenarios.forecasts.individuals.state import (
    MULTIPLIERS,
    ON_CAPACITY,
    ON_IMMIGRATION,
    ON_MORTALITY,
    ON_ODDS,
    ON_RECRUITMENT,
    ON_SURVIVAL,
    ActionKind,
    ForecastSetup,
)

_MOST_BORN = 4  # times the cap, of which most would not be kept


@kernel
def draw_rate_changes(setup: ForecastSetup, ahead: int, key: int) -> None:
    """Whether each catastrophe strikes in that period, and how good a year it is."""
    period, changes = setup.last_period + ahead, setup.plan.rate_changes
    for n in range(len(changes)):
        action = changes[n]
        own = key_of(action, key)
        strikes = (
            action.active[ahead] and uniform(event_key(own, Event.YEARS, period, 0)) < action.chance
        )
        for rate in range(MULTIPLIERS):
            factor = action.factors[rate]
            if action.kind == ActionKind.VARIATION:
                # A good year is good for both rates, and adds nothing to mean recruitment.
                shift = factor * factor / 2 if rate == ON_RECRUITMENT else 0.0
                factor = math.exp(factor * normal(event_key(own, Event.YEARS, period, 1)) - shift)
            action.drawn[ahead, rate] = factor if strikes else 1.0
        if action.cumulative and ahead:
            action.drawn[ahead, ON_CAPACITY] *= action.drawn[ahead - 1, ON_CAPACITY]


@inlined
def _in_one_period(
    setup: ForecastSetup, animals: Animals, i: int, group: int, ahead: int, survival: float
) -> tuple[float, float]:
    """An animal's survival for a unit of time, and the multiplier of its recruitment."""
    odds = mortality = factor = recruitment = 1.0
    for n in range(len(setup.plan.rate_changes)):
        action = setup.plan.rate_changes[n]
        if action.active[ahead] and applies_as(setup, action, animals, i, group):
            odds *= action.drawn[ahead, ON_ODDS]
            mortality *= action.drawn[ahead, ON_MORTALITY]
            factor *= action.drawn[ahead, ON_SURVIVAL]
            recruitment *= action.drawn[ahead, ON_RECRUITMENT]
    if odds != 1:
        survival *= odds / (1 + survival * (odds - 1))
    if mortality != 1:
        survival = 1 - (1 - survival) * mortality
    return survival * factor, recruitment


@kernel
def _multiply_rates(
    setup: ForecastSetup, population: Population, animals: Animals, ahead: int
) -> None:
    """A step that spans several periods is spent in equal parts in each."""
    first, length = first_period_of_step(setup, ahead), setup.step.length
    periods = ahead + 1 - first
    for i in range(animals.count):
        if animals.species[i] != population.species or not remains(animals, i, setup.step.period):
            continue
        usual = animals.rates[i, 0] if length == 1 else animals.rates[i, 0] ** (1 / length)
        survival, recruitment = 1.0, 0.0
        for period in range(first, ahead + 1):
            own, factor = _in_one_period(setup, animals, i, animals.group[i, 0], period, usual)
            # Of a life table, an animal that is too old to live has no survival to raise.
            population.survival.clamped += not -1e-12 <= own <= 1 + 1e-12 and usual > 0
            survival, recruitment = survival * min(max(own, 0.0), 1.0), recruitment + factor
        animals.rates[i, 0] = survival if length == periods else survival ** (length / periods)
        animals.rates[i, 1] *= recruitment / periods
        ages = population.life_table.ages
        for sex in range(2 * (ages > 0 and animals.rates[i, 1] > 0)):
            usual = animals.rates[i, NEWBORN + sex]
            own = _in_one_period(setup, animals, i, sex * ages, ahead, usual)[0]
            population.survival.clamped += not -1e-12 <= own <= 1 + 1e-12
            animals.rates[i, NEWBORN + sex] = own


@kernel
def scale_ceiling(setup: ForecastSetup, population: Population, ahead: int) -> None:
    """An action on a zone changes the share of the ceiling that the zone supports."""
    factor, shares = population.ceiling.factor, setup.plan.ceiling_shares
    for k in range(len(population.ceiling.at)):
        factor[k] = 0.0
        for part in range(shares.shape[2]):
            own = shares[min(ahead, len(shares) - 1), k, part]
            for n in range(len(setup.plan.rate_changes)):
                action = setup.plan.rate_changes[n]
                in_zone = len(action.parts) == 0 or action.parts[part] > 0
                if action.species == population.species and in_zone:
                    own *= action.drawn[ahead, ON_CAPACITY]
            factor[k] += own


@kernel
def _set_inflow(setup: ForecastSetup, population: Population, ahead: int, n: float) -> None:
    first, step, total = first_period_of_step(setup, ahead), setup.step, 0.0
    for period in range(first, ahead + 1):
        factor = 1.0
        for k in range(len(setup.plan.rate_changes)):
            if setup.plan.rate_changes[k].species == population.species:
                factor *= setup.plan.rate_changes[k].drawn[period, ON_IMMIGRATION]
        total += factor
    population.inflow = total / (ahead + 1 - first)
    if step.interval != 1 and len(population.immigration.columns):
        population.inflow *= immigration_factor(population, step, n)


@kernel
def _limit_births(setup: ForecastSetup, population: Population, animals: Animals) -> None:
    """A population far beyond the cap need not be drawn whole, and might not fit in memory."""
    step, mean = setup.step, 0.0
    for group in range(len(population.breeds)):
        mean += newcomers_of(population, step, step.period + 1, group) * population.inflow
    for i in range(animals.count if population.dynamics == Dynamics.OPEN else 0):
        if animals.species[i] == population.species and remains(animals, i, step.period):
            mean += animals.rates[i, 1]
    share = (_MOST_BORN * setup.most_animals + 100) / mean
    if share < 1:
        population.inflow *= share
        for i in range(animals.count):
            if animals.species[i] == population.species:
                animals.rates[i, 1] *= share


@kernel
def adjust_rates(
    setup: ForecastSetup, population: Population, animals: Animals, ahead: int, n: float, key: int
) -> None:
    """Change `animals.rates` and the inflow of one species, of which `n` were counted."""
    if population.dynamics == Dynamics.OPEN:
        if len(setup.plan.rate_changes):
            _multiply_rates(setup, population, animals, ahead)
        if setup.mates.system[population.species] or len(setup.mates.mate):
            choose_mates(setup, population, animals, key)
    _set_inflow(setup, population, ahead, n)
    _limit_births(setup, population, animals)


@kernel
def hold_at_cap(
    setup: ForecastSetup, animals: Animals, species: int, period: int, key: int
) -> None:
    """Keep a random sample of `most_animals`, by selection sampling (Knuth 1997, 3.4.2)."""
    left, wanted = 0, setup.most_animals
    for i in range(animals.count if animals.count > wanted else 0):
        left += animals.species[i] == species and is_alive(animals, i, period)
    if left <= wanted:
        return
    setup.recorded.capped[species] = 1
    for i in range(animals.count):
        if animals.species[i] == species and is_alive(animals, i, period):
            if uniform(event_key(key, Event.CEILING, period, animals.identity[i])) * left < wanted:
                wanted -= 1
            else:
                animals.exit[i] = period - 1
            left -= 1
