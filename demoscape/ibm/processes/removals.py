"""Taking animals out: a harvest in a forecast, or known removals in the fitted years."""

import math

from demoscape.ibm.state.animals import Animals, Event, Fate, column_of, remains
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Ints
from demoscape.runtime.random import event_key, uniform

NO_PRIORITY = 2.0


@kernel
def draw_priorities(animals: Animals, species: int, period: int, key: int) -> int:
    """Give each remaining animal of the species its own number in (0, 1), in `scratch`."""
    remaining = 0
    for i in range(animals.count):
        animals.scratch[i] = NO_PRIORITY
        if remains(animals, i, period) and animals.species[i] == species:
            animals.scratch[i] = uniform(event_key(key, Event.HARVEST, period, animals.identity[i]))
            remaining += 1
    return remaining


@inlined
def priorities_below(animals: Animals, limit: float) -> int:
    under = 0
    for i in range(animals.count):
        under += animals.scratch[i] < limit
    return under


@kernel
def priority_limit(animals: Animals, number: int, holders: int) -> float:
    """The level below which that many priorities lie, or all: a larger harvest is a superset."""
    if number <= 0:
        return 0.0
    low, high, under_low, under_high = 0.0, 1.0, 0, holders
    while under_high > number and high - low > 1e-15:
        limit = low + (high - low) * (number - under_low + 0.5) / (under_high - under_low + 1)
        under = priorities_below(animals, limit)
        if under >= number:
            high, under_high = limit, under
        else:
            low, under_low = limit, under
    return high


@kernel
def remove_below(animals: Animals, limit: float) -> int:
    taken = 0
    for i in range(animals.count):
        if animals.scratch[i] < limit:
            animals.fate[i] = Fate.REMOVED
            taken += 1
    return taken


@kernel
def remove_number(animals: Animals, species: int, period: int, number: int, key: int) -> int:
    """Take that many at random, or all that remain. Returns how many were taken."""
    if number == 0:
        return 0
    holders = draw_priorities(animals, species, period, key)
    return remove_below(animals, priority_limit(animals, number, holders))


@kernel
def remove_among(animals: Animals, groups: Ints, period: int, number: int, key: int) -> int:
    """As `remove_number`, of those in the groups that are marked."""
    holders, at = 0, column_of(animals, period)
    for i in range(animals.count):
        animals.scratch[i] = NO_PRIORITY
        if remains(animals, i, period) and groups[animals.group[i, at]]:
            animals.scratch[i] = uniform(event_key(key, Event.HARVEST, period, animals.identity[i]))
            holders += 1
    return remove_below(animals, priority_limit(animals, number, holders))


@inlined
def log_removals(available: float, number: int) -> float:
    """The probability that `remove_number` takes one particular set."""
    if number == 0:
        return 0.0
    ways = math.lgamma(available + 1) - math.lgamma(available - number + 1)
    return math.lgamma(number + 1.0) - ways
