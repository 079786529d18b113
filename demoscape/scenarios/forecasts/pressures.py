"""What a forecast does to the fitted rates: the scenario's multipliers, mates and the cap."""

import math

from demoscape.ibm.animals import CEILING, YEARS, Animals, is_alive, remains
from demoscape.ibm.growth import immigration_factor
from demoscape.ibm.population import OPEN, Population
from demoscape.ibm.recruitment import newcomers_of
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import luck, normal, uniform
from demoscape.scenarios.forecasts.actions import is_aimed_at, key_of
from demoscape.scenarios.forecasts.clock import first_period_of_step
from demoscape.scenarios.forecasts.plans import (
    MULTIPLIERS,
    ON_IMMIGRATION,
    ON_MORTALITY,
    ON_ODDS,
    ON_RECRUITMENT,
    ON_SURVIVAL,
    VARIATION,
    Ledger,
    Outlook,
    Plan,
)

_MOST_BORN = 4  # times the cap, of which most would not be kept


@kernel
def draw_pressures(outlook: Outlook, plan: Plan, ahead: int, key: int) -> None:
    """Whether each catastrophe strikes in that period, and how good a year it is."""
    period = outlook.last_period + ahead
    for n in range(len(plan.pressures)):
        deed = plan.pressures[n]
        own = key_of(deed, key)
        strikes = deed.active[ahead] and uniform(luck(own, YEARS, period, 0)) < deed.chance
        for rate in range(MULTIPLIERS):
            factor = deed.factors[rate]
            if deed.kind == VARIATION:
                # A good year is good for both rates, and adds nothing to mean recruitment.
                shift = factor * factor / 2 if rate == ON_RECRUITMENT else 0.0
                factor = math.exp(factor * normal(luck(own, YEARS, period, 1)) - shift)
            deed.drawn[ahead, rate] = factor if strikes else 1.0


@inlined
def _in_one_period(
    outlook: Outlook, plan: Plan, animals: Animals, i: int, ahead: int, survival: float
) -> tuple[float, float]:
    """An animal's survival for a unit of time, and the multiplier of its recruitment."""
    odds = mortality = factor = recruitment = 1.0
    for n in range(len(plan.pressures)):
        deed = plan.pressures[n]
        if deed.active[ahead] and is_aimed_at(deed, outlook.atlas, animals, i):
            odds *= deed.drawn[ahead, ON_ODDS]
            mortality *= deed.drawn[ahead, ON_MORTALITY]
            factor *= deed.drawn[ahead, ON_SURVIVAL]
            recruitment *= deed.drawn[ahead, ON_RECRUITMENT]
    if odds != 1:
        survival *= odds / (1 + survival * (odds - 1))
    if mortality != 1:
        survival = 1 - (1 - survival) * mortality
    return survival * factor, recruitment


@kernel
def _multiply_rates(
    outlook: Outlook, plan: Plan, population: Population, animals: Animals, ahead: int
) -> None:
    """A step that spans several periods is spent in equal parts in each."""
    first, length = first_period_of_step(outlook, ahead), outlook.step.length
    periods = ahead + 1 - first
    for i in range(animals.count):
        if animals.species[i] != population.species or not remains(animals, i, outlook.step.period):
            continue
        usual = animals.rates[i, 0] if length == 1 else animals.rates[i, 0] ** (1 / length)
        survival, recruitment = 1.0, 0.0
        for period in range(first, ahead + 1):
            own, factor = _in_one_period(outlook, plan, animals, i, period, usual)
            population.survival.clamped += not -1e-12 <= own <= 1 + 1e-12
            survival, recruitment = survival * min(max(own, 0.0), 1.0), recruitment + factor
        animals.rates[i, 0] = survival if length == periods else survival ** (length / periods)
        animals.rates[i, 1] *= recruitment / periods


@kernel
def _require_mates(outlook: Outlook, animals: Animals, species: int, ledger: Ledger) -> None:
    """Polygyny: one animal of breeding age of each sex is enough."""
    sexes, period, found = outlook.mates[species], outlook.step.period, 0
    for i in range(animals.count):
        if remains(animals, i, period):
            found |= sexes[animals.group[i, 0]]
            if found == 3:
                return
    for i in range(animals.count):
        if animals.species[i] == species and remains(animals, i, period):
            ledger.unmated[species] |= animals.rates[i, 1] > 0
            animals.rates[i, 1] = 0.0


@kernel
def _set_inflow(outlook: Outlook, plan: Plan, population: Population, ahead: int, n: float) -> None:
    first, step, total = first_period_of_step(outlook, ahead), outlook.step, 0.0
    for period in range(first, ahead + 1):
        factor = 1.0
        for k in range(len(plan.pressures)):
            if plan.pressures[k].species == population.species:
                factor *= plan.pressures[k].drawn[period, ON_IMMIGRATION]
        total += factor
    population.inflow = total / (ahead + 1 - first)
    if step.interval != 1 and len(population.immigration.columns):
        population.inflow *= immigration_factor(population, step, n)


@kernel
def _limit_births(outlook: Outlook, population: Population, animals: Animals) -> None:
    """A population far beyond the cap need not be drawn whole, and might not fit in memory."""
    step, mean = outlook.step, 0.0
    for group in range(len(population.breeds)):
        mean += newcomers_of(population, step, step.period + 1, group) * population.inflow
    for i in range(animals.count if population.dynamics == OPEN else 0):
        if animals.species[i] == population.species and remains(animals, i, step.period):
            mean += animals.rates[i, 1]
    share = (_MOST_BORN * outlook.most_animals + 100) / mean
    if share < 1:
        population.inflow *= share
        for i in range(animals.count):
            if animals.species[i] == population.species:
                animals.rates[i, 1] *= share


@kernel
def adjust_rates(
    outlook: Outlook,
    plan: Plan,
    population: Population,
    animals: Animals,
    ahead: int,
    n: float,
    ledger: Ledger,
) -> None:
    """Change `animals.rates` and the inflow of one species, of which `n` were counted."""
    if population.dynamics == OPEN:
        if len(plan.pressures):
            _multiply_rates(outlook, plan, population, animals, ahead)
        needs_mates = False
        for sex in outlook.mates[population.species]:
            needs_mates |= sex > 0
        if needs_mates:
            _require_mates(outlook, animals, population.species, ledger)
    _set_inflow(outlook, plan, population, ahead, n)
    _limit_births(outlook, population, animals)


@kernel
def hold_at_cap(
    outlook: Outlook, animals: Animals, species: int, period: int, key: int, ledger: Ledger
) -> None:
    """Keep a random sample of `most_animals`, by selection sampling (Knuth 1997, 3.4.2)."""
    left, wanted = 0, outlook.most_animals
    for i in range(animals.count if animals.count > wanted else 0):
        left += animals.species[i] == species and is_alive(animals, i, period)
    if left <= wanted:
        return
    ledger.capped[species] = 1
    for i in range(animals.count):
        if animals.species[i] == species and is_alive(animals, i, period):
            if uniform(luck(key, CEILING, period, animals.identity[i])) * left < wanted:
                wanted -= 1
            else:
                animals.exit[i] = period - 1
            left -= 1
