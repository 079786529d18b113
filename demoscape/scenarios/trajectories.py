"""One future of one population, by the same simulator that draws its past."""

import math

from demoscape.ibm.animals import DONE, HARVEST, YEARS, Animals, Step, forget_the_dead
from demoscape.ibm.population import INDEPENDENT_PERIODS, Population
from demoscape.ibm.removals import remove_number, remove_share
from demoscape.ibm.simulator import advance, set_population
from demoscape.runtime.bundle import Bundle, Floats, Ints, Ints2
from demoscape.runtime.compiled import kernel
from demoscape.runtime.random import below, luck, normal, poisson

NO_HARVEST, POISSON_NUMBER, FIXED_NUMBER, SHARE = range(4)


class Outlook(Bundle):
    """What every trajectory of a forecast shares."""

    population: Population
    step: Step
    last_period: int
    last_trend: float
    most_animals: int
    slots: int  # fitted periods, from which each future one borrows its layers and effects
    effects: Ints2  # [random effect of period, (its coefficient, that of its log deviation)]
    coefficients: Floats


class Actions(Bundle):
    harvest: int
    amount: float


@kernel
def take_actions(actions: Actions, animals: Animals, period: int, key: int) -> int:
    """Mark the animals that are taken, and return how many."""
    if actions.harvest == NO_HARVEST:
        return 0
    if actions.harvest == SHARE:
        return remove_share(animals, period, actions.amount, key)
    number = int(actions.amount)
    if actions.harvest == POISSON_NUMBER:
        number = poisson(luck(key, HARVEST, period, 0), actions.amount)
    return remove_number(animals, period, number, key)


@kernel
def is_open_to_actions(outlook: Outlook, period: int) -> bool:
    """If the study lists removals in its last period, that period's harvest is already taken."""
    return period > outlook.last_period or outlook.population.removals[outlook.last_period] == 0


@kernel
def set_future_step(outlook: Outlook, ahead: int, key: int) -> None:
    """Make `outlook.step` the one that starts `ahead` periods after the last fitted one."""
    population, step, period = outlook.population, outlook.step, outlook.last_period + ahead
    step.period, step.trend = period, outlook.last_trend + ahead
    step.slot = below(luck(key, YEARS, period, -1), outlook.slots)
    step.next_slot = min(step.slot + 1, len(population.trend) - 1)
    for n in range(len(outlook.effects)):
        spread = math.exp(outlook.coefficients[outlook.effects[n, 1]])
        outlook.coefficients[outlook.effects[n, 0]] = spread * normal(luck(key, YEARS, period, n))
    independent = population.dynamics == INDEPENDENT_PERIODS
    if independent:
        step.next_slot, population.trend[step.slot] = step.slot, step.trend + 1
        population.density.changed = 1
    if ahead == 0 or independent or len(outlook.effects):
        set_population(population, outlook.coefficients)


@kernel
def project(outlook: Outlook, actions: Actions, animals: Animals, key: int, out: Ints) -> int:
    """Put each period's abundance in `out`, the start included. Returns how many it reached."""
    out[0] = animals.count
    for ahead in range(len(out) - 1):
        period = outlook.last_period + ahead
        set_future_step(outlook, ahead, key)
        if is_open_to_actions(outlook, period):
            take_actions(actions, animals, period, key)
        status = advance(outlook.population, animals, outlook.step, key)
        forget_the_dead(animals, period + 1)
        if status != DONE or animals.count > outlook.most_animals:
            return ahead + 1
        out[ahead + 1] = animals.count
    return len(out)
