"""One future of one population, by the same simulator that draws its past."""

import math

from demoscape.ibm.animals import DONE, HARVEST, YEARS, Animals, Step, abundance, forget_the_dead
from demoscape.ibm.population import INDEPENDENT_PERIODS, Community
from demoscape.ibm.removals import remove_number, remove_share
from demoscape.ibm.simulator import advance, set_population
from demoscape.runtime.bundle import Bundle, Floats, Ints2
from demoscape.runtime.compiled import kernel
from demoscape.runtime.random import below, luck, normal, poisson

NO_HARVEST, POISSON_NUMBER, FIXED_NUMBER, SHARE = range(4)


class Outlook(Bundle):
    """What every trajectory of a forecast shares."""

    community: Community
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
    species: int


@kernel
def take_actions(actions: Actions, animals: Animals, period: int, key: int) -> int:
    """Mark the animals that are taken, and return how many."""
    if actions.harvest == NO_HARVEST:
        return 0
    if actions.harvest == SHARE:
        return remove_share(animals, actions.species, period, actions.amount, key)
    number = int(actions.amount)
    if actions.harvest == POISSON_NUMBER:
        number = poisson(luck(key, HARVEST, period, 0), actions.amount)
    return remove_number(animals, actions.species, period, number, key)


@kernel
def is_open_to_actions(outlook: Outlook, actions: Actions, period: int) -> bool:
    """If the study lists removals in its last period, that period's harvest is already taken."""
    removals = outlook.community.members[actions.species].removals
    return period > outlook.last_period or removals[outlook.last_period] == 0


@kernel
def set_future_step(outlook: Outlook, ahead: int, key: int) -> None:
    """Make `outlook.step` the one that starts `ahead` periods after the last fitted one."""
    community, step, period = outlook.community, outlook.step, outlook.last_period + ahead
    step.period, step.trend = period, outlook.last_trend + ahead
    step.slot = below(luck(key, YEARS, period, -1), outlook.slots)
    step.next_slot = min(step.slot + 1, len(community.trend) - 1)
    for n in range(len(outlook.effects)):
        spread = math.exp(outlook.coefficients[outlook.effects[n, 1]])
        outlook.coefficients[outlook.effects[n, 0]] = spread * normal(luck(key, YEARS, period, n))
    if outlook.slots == len(community.trend):  # every species starts afresh in each period
        step.next_slot = step.slot
    for species in range(len(community.members)):
        population = community.members[species]
        independent = population.dynamics == INDEPENDENT_PERIODS
        if independent:
            population.trend[step.next_slot] = step.trend + 1
            population.density.changed = 1
        if ahead == 0 or independent or len(outlook.effects):
            set_population(population, outlook.coefficients)


@kernel
def project(outlook: Outlook, actions: Actions, animals: Animals, key: int, out: Ints2) -> int:
    """Put abundance in `out[period, species]`, the start included. Returns the periods reached."""
    for ahead in range(len(out)):
        period = outlook.last_period + ahead
        if ahead > 0:
            set_future_step(outlook, ahead - 1, key)
            if is_open_to_actions(outlook, actions, period - 1):
                take_actions(actions, animals, period - 1, key)
            status = advance(outlook.community, animals, outlook.step, key)
            forget_the_dead(animals, period)
            if status != DONE or animals.count > outlook.most_animals:
                return ahead
        for species in range(out.shape[1]):
            out[ahead, species] = abundance(animals, species, period)
    return len(out)
