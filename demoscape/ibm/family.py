"""Family records: who is known to be whose parent, and how many offspring a parent had.

A fit names a recruit's parent only where it must: where the parent was recorded, or had its
offspring counted in that period. `Animals.parent` is then that known animal's row plus one. At 0
it stands for all the other possible parents, which are summed over.
"""

import math

import numpy as np

from demoscape.ibm.animals import OFFSPRING, Animals
from demoscape.runtime.bundle import Bundle, Ints, Ints2
from demoscape.runtime.compiled import inlined
from demoscape.runtime.random import luck, poisson

# How a parent comes to be known, given that its young was caught.
NEVER_KNOWN, MOTHER_CAUGHT, AT_RANDOM = range(3)
RULES = {None: NEVER_KNOWN, "mother-caught": MOTHER_CAUGHT, "at-random": AT_RANDOM}
BLANK, NOT_EXAMINED = -1, -2  # in place of a recorded parent
NOT_COUNTED = -1


class Kin(Bundle):
    """The family records of the known animals."""

    parent: Ints  # a row, BLANK or NOT_EXAMINED
    offspring: Ints2  # [animal, period], or NOT_COUNTED
    caught: Ints2  # [animal, period]
    ever_caught: Ints


def no_kin() -> Kin:
    nothing = np.zeros((0, 0))
    return Kin(parent=np.zeros(0), offspring=nothing, caught=nothing, ever_caught=np.zeros(0))


class Family(Bundle):
    rule: int
    chance_at: int  # the coefficient of the chance of a record AT_RANDOM, or -1
    chance: float
    splits: int  # recruitment is fecundity times juvenile survival
    kin: Kin


@inlined
def chance_of_record(family: Family, caught_then: bool, ever_caught: bool) -> float:
    """That a parent is recorded for a caught recruit. `caught_then` is in the period it bred."""
    if family.rule == AT_RANDOM:
        return family.chance * ever_caught
    return 1.0 * (family.rule == MOTHER_CAUGHT and caught_then)


@inlined
def is_counted(family: Family, i: int, t: int) -> bool:
    return i < len(family.kin.offspring) and family.kin.offspring[i, t] != NOT_COUNTED


@inlined
def has_recorded_parent(family: Family, k: int) -> bool:
    return k < len(family.kin.parent) and family.kin.parent[k] >= 0


@inlined
def agreement(family: Family, parent: int, k: int, t: int) -> float:
    """The chance of what is recorded of animal k's parent, were it `parent`, breeding in t."""
    kin = family.kin
    if k >= len(kin.parent) or kin.parent[k] == NOT_EXAMINED:
        return 1.0
    if parent >= len(kin.parent):
        return 1.0 * (kin.parent[k] == BLANK)
    chance = chance_of_record(family, kin.caught[parent, t] > 0, kin.ever_caught[parent] > 0)
    return 1 - chance if kin.parent[k] == BLANK else chance * (kin.parent[k] == parent)


@inlined
def entitlement(family: Family, animals: Animals, parent: int, k: int, t: int) -> float:
    """The weight of `parent` in the sum over those that animal k's label stands for."""
    if len(family.kin.parent) == 0:
        return 1.0
    named = animals.parent[k]
    if named != parent + 1 if named else is_counted(family, parent, t):
        return 0.0
    return agreement(family, parent, k, t)


@inlined
def draw_lost(mean: float, identity: int, period: int, key: int) -> int:
    """The offspring that never became recruits. Thinning makes them independent of the others."""
    return poisson(luck(key, OFFSPRING, period, identity), mean)


@inlined
def log_lost(number: float, mean: float) -> float:
    if number < 0:
        return -math.inf
    return (number * math.log(mean) if number > 0 else 0.0) - mean - math.lgamma(number + 1)
