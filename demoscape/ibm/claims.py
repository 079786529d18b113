"""The claims that possible parents have on each recruit: their intensities where it settled."""

import math

from demoscape.ibm.accounts import AIM_SIZE, AIMS, BROOD, CLAIM, LOST, RECRUITMENT, Accounts
from demoscape.ibm.animals import NEVER, Animals, Step, remains
from demoscape.ibm.density import place_density
from demoscape.ibm.dispersal import INDEPENDENT, aim, log_pull
from demoscape.ibm.family import agreement, entitlement, is_counted
from demoscape.ibm.population import Population
from demoscape.ibm.recruitment import immigrants_of
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import write
from demoscape.runtime.random import weighted

_CANCELLED = 1e-3  # a claim that falls by this factor has lost digits, and is summed afresh


@kernel
def aim_young(population: Population, accounts: Accounts, animals: Animals, i: int, t: int) -> None:
    """Note the natal kernel of each kind of recruit that animal i could have."""
    if remains(animals, i, t) and population.breeds[animals.group[i, t]]:
        natal, step, x, y = population.natal, population.steps[t], animals.x[i, t], animals.y[i, t]
        for view in range(len(natal.view_group)):
            aimed = aim(natal, population.landscape, step, natal.view_group[view], x, y)
            for n in range(AIM_SIZE):
                write(accounts.journal, accounts.own[i, t], AIMS + AIM_SIZE * view + n, aimed[n])


@inlined
def _claim(
    population: Population, step: Step, own: Floats, group: int, x: float, y: float
) -> float:
    """Of a parent with these books, on a recruit at (x, y), but for what all parents share."""
    natal = population.natal
    if natal.kind == INDEPENDENT or not own[RECRUITMENT] > 0:
        return own[RECRUITMENT]
    at, land = AIMS + AIM_SIZE * natal.view_of[group], population.landscape
    pull = log_pull(natal, land, step, group, own[at], own[at + 1], own[at + 2], x, y)
    return own[RECRUITMENT] * math.exp(pull - own[at + 3])


@inlined
def _shared(
    population: Population, step: Step, group: int, x: float, y: float
) -> tuple[float, float]:
    """What a claim is multiplied by to give an intensity, and the intensity of immigrants."""
    share, immigrants = population.traits.offspring[0, group], len(population.immigration.columns)
    if population.natal.kind != INDEPENDENT and not immigrants:
        return share, 0.0
    settling = place_density(population.surfaces, population.landscape, step.next_slot, group, x, y)
    share *= settling if population.natal.kind == INDEPENDENT else 1.0
    return share, immigrants_of(population, step, group) * settling


@inlined
def _enters(population: Population, animals: Animals, k: int, period: int) -> bool:
    return animals.entry[k] == period and animals.species[k] == population.species


@kernel
def shift_claims(
    population: Population, accounts: Accounts, animals: Animals, parent: int, t: int
) -> None:
    """The parent's books for period t are no longer as `accounts.was` has them."""
    own, was, step = accounts.own[parent, t], accounts.was, population.steps[t]
    for k in range(animals.count if own[RECRUITMENT] > 0 or was[RECRUITMENT] > 0 else 0):
        if _enters(population, animals, k, t + 1) and k != parent:
            weight = entitlement(population.family, animals, parent, k, t)
            if weight > 0:
                group, x, y = animals.group[k, t + 1], animals.x[k, t + 1], animals.y[k, t + 1]
                gain = _claim(population, step, own, group, x, y)
                gain -= _claim(population, step, was, group, x, y)
                old = accounts.own[k, 0, CLAIM]
                new = old + weight * gain
                new = new if new > _CANCELLED * old else math.nan
                write(accounts.journal, accounts.own[k, 0], CLAIM, new)


@kernel
def void_claims(population: Population, accounts: Accounts, animals: Animals, period: int) -> None:
    for k in range(animals.count):
        if _enters(population, animals, k, period):
            write(accounts.journal, accounts.own[k, 0], CLAIM, math.nan)


@kernel
def _sum_claims(population: Population, accounts: Accounts, animals: Animals, k: int) -> float:
    t, named, total = animals.entry[k] - 1, animals.parent[k], 0.0
    step, group = population.steps[t], animals.group[k, t + 1]
    for parent in range(max(named - 1, 0), named if named else animals.count):
        own = accounts.own[parent, t]
        if own[RECRUITMENT] > 0:
            weight = entitlement(population.family, animals, parent, k, t)
            if weight > 0:
                x, y = animals.x[k, t + 1], animals.y[k, t + 1]
                total += weight * _claim(population, step, own, group, x, y)
    return total


@kernel
def log_young(
    population: Population, accounts: Accounts, animals: Animals, period: int, births: float
) -> float:
    """The density of a period's entrants, with their unnamed parents summed out."""
    step, total, product = population.steps[period - 1], -births, 1.0
    for group in range(len(population.breeds) * (len(population.immigration.columns) > 0)):
        total -= immigrants_of(population, step, group)
    for k in range(animals.count):
        if _enters(population, animals, k, period):
            own = accounts.own[k, 0]
            if math.isnan(own[CLAIM]):  # marked as out of date
                write(accounts.journal, own, CLAIM, _sum_claims(population, accounts, animals, k))
            group, x, y = animals.group[k, period], animals.x[k, period], animals.y[k, period]
            share, immigrants = _shared(population, step, group, x, y)
            intensity = own[CLAIM] * share + (0.0 if animals.parent[k] else immigrants)
            if 1e-200 < product * intensity < 1e200:  # one log of a product, not one for each
                product *= intensity
            else:
                total += math.log(intensity)
    return total + math.log(product)


@kernel
def weigh_parents(
    population: Population,
    accounts: Accounts,
    rows: int,
    k: int,
    young: Animals,
    row: int,
    booked: int,
    name_all: bool,
) -> float:
    """Put in `accounts.weights` the odds of each label for animal k, were it as `young[row]` is.

    Label 0 is no parent, or any that need not be named. `booked` is the label that the books have
    for it in this period. Returns the total.
    """
    family, weights, t = population.family, accounts.weights, young.entry[row] - 1
    step, group = population.steps[t], young.group[row, t + 1]
    x, y = young.x[row, t + 1], young.y[row, t + 1]
    share, weights[0] = _shared(population, step, group, x, y)
    total = weights[0]
    for parent in range(rows):
        own, weights[parent + 1] = accounts.own[parent, t], 0.0
        if own[RECRUITMENT] > 0 and parent != k:
            weight = share * agreement(family, parent, k, t)
            counted = is_counted(family, parent, t)
            if counted:
                spare = family.kin.offspring[parent, t] - own[BROOD] + (booked == parent + 1)
                weight *= spare / max(own[LOST], 1e-9)
            if weight > 0:
                weight *= _claim(population, step, own, group, x, y)
                weights[parent + 1 if counted or name_all else 0] += weight
                total += weight
    return total


@kernel
def propose_parent(
    population: Population, accounts: Accounts, animals: Animals, k: int, before: Animals, key: int
) -> float:
    """Label animal k, which the books still have as it was `before`. Returns the log chance."""
    animals.parent[k] = 0
    if animals.entry[k] == 0 or animals.entry[k] == NEVER:
        return 0.0
    booked = before.parent[0] * (before.entry[0] == animals.entry[k])
    total = weigh_parents(population, accounts, animals.count, k, animals, k, booked, False)
    if not total > 0:  # the move may itself make a parent possible, as through local density
        return 0.0
    animals.parent[k] = weighted(key, accounts.weights[: len(population.family.kin.parent) + 1])
    return math.log(accounts.weights[animals.parent[k]] / total)


@kernel
def log_former_parent(
    population: Population, accounts: Accounts, animals: Animals, k: int, before: Animals
) -> float:
    """The log chance that `propose_parent` would give back the label that animal k had."""
    if before.entry[0] == 0 or before.entry[0] == NEVER:
        return 0.0
    booked = animals.parent[k] * (before.entry[0] == animals.entry[k])
    total = weigh_parents(population, accounts, animals.count, k, before, 0, booked, False)
    if not total > 0:
        return -math.inf if before.parent[0] else 0.0
    return math.log(accounts.weights[before.parent[0]] / total)
