"""The model of family records: observed parents and counts of offspring (Gaya 2023, ch. 5).

A fit names a recruit's parent only where it must: where the parent was recorded, or had its
offspring counted in that period. `Animals.parent` is then that known animal's row plus one. At 0
it stands for all the other possible parents, which are summed over.
"""

import math

from demoscape.ibm.state.animals import Animals, Event
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.structs import Ints, Ints2, Struct
from demoscape.runtime.random import event_key, poisson


class ParentKnown(Choice):
    """How a parent comes to be known, given that its young was caught."""

    NEVER = 0
    MOTHER_CAUGHT = 1
    AT_RANDOM = 2


RULES = {
    None: ParentKnown.NEVER,
    "mother-caught": ParentKnown.MOTHER_CAUGHT,
    "at-random": ParentKnown.AT_RANDOM,
}
BLANK, NOT_EXAMINED = -1, -2  # in place of a recorded parent
NOT_COUNTED = -1


class Kin(Struct):
    """The family records of the known animals."""

    parent: Ints  # a row, BLANK or NOT_EXAMINED
    offspring: Ints2  # [animal, period], or NOT_COUNTED
    caught: Ints2  # [animal, period]
    ever_caught: Ints


def no_kin() -> Kin:
    return Kin.empty()


class Family(Struct):
    rule: ParentKnown
    probability_at: int  # the coefficient of the probability of a record AT_RANDOM, or -1
    probability: float
    splits: int  # recruitment is fecundity times juvenile survival
    kin: Kin


@inlined
def probability_of_record(family: Family, caught_then: bool, ever_caught: bool) -> float:
    """That a parent is recorded for a caught recruit. `caught_then` is in the period it bred."""
    if family.rule == ParentKnown.AT_RANDOM:
        return family.probability * ever_caught
    return 1.0 * (family.rule == ParentKnown.MOTHER_CAUGHT and caught_then)


@inlined
def is_counted(family: Family, i: int, t: int) -> bool:
    return i < len(family.kin.offspring) and family.kin.offspring[i, t] != NOT_COUNTED


@inlined
def has_recorded_parent(family: Family, k: int) -> bool:
    return k < len(family.kin.parent) and family.kin.parent[k] >= 0


@inlined
def agreement(family: Family, parent: int, k: int, t: int) -> float:
    """The probability of what is recorded of animal k's parent, were it `parent`, breeding in t."""
    kin = family.kin
    if k >= len(kin.parent) or kin.parent[k] == NOT_EXAMINED:
        return 1.0
    if parent >= len(kin.parent):
        return 1.0 * (kin.parent[k] == BLANK)
    recorded = probability_of_record(family, kin.caught[parent, t] > 0, kin.ever_caught[parent] > 0)
    return 1 - recorded if kin.parent[k] == BLANK else recorded * (kin.parent[k] == parent)


@inlined
def parent_weight(family: Family, animals: Animals, parent: int, k: int, t: int) -> float:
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
    return poisson(event_key(key, Event.OFFSPRING, period, identity), mean)


@inlined
def log_lost(number: float, mean: float) -> float:
    if number < 0:
        return -math.inf
    return (number * math.log(mean) if number > 0 else 0.0) - mean - math.lgamma(number + 1)
