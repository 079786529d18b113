"""Inhibition between species, as a thinning of one by the other's centres (Gaya 2023, ch. 3).

Newcomers that are not kept stay in the table as *displaced* rows, which enter and never live.
Augmented with them, the newcomers are an ordinary Poisson process, each with a Bernoulli term for
being kept. So the integral of the thinned intensity is never needed, whatever the size of a cell.
"""

import math

from demoscape.ibm.state.animals import Animals, Event, column_of, is_alive
from demoscape.ibm.state.landscape import Landscape
from demoscape.ibm.state.spatial_hash import SpatialHash, clear, find_animals, insert, square_at
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Struct
from demoscape.runtime.random import event_key, uniform

REACH = 6.0  # ranges, past which a competitor has no effect in draw or density; it would be 2e-8
_ROUNDING = 1e-10  # a log probability this near zero is left over from competitors that have gone
_IMPOSSIBLE = -700.0  # finite, so that a move of several steps can pass through such a state


class Inhibition(Struct):
    by: int  # the competitor's species, or -1
    at: int  # the coefficient of the log of the range
    range: float  # metres


@kernel
def log_retention_by(inhibition: Inhibition, across: float, up: float) -> float:
    """The log probability that one competitor, that far away, lets a newcomer stay."""
    squared = (across * across + up * up) / (inhibition.range * inhibition.range)
    if not squared < REACH * REACH:
        return 0.0
    return math.log(max(-math.expm1(-0.5 * squared), 1e-100))


@kernel
def log_retention(
    inhibition: Inhibition,
    living: SpatialHash,
    land: Landscape,
    animals: Animals,
    period: int,
    x: float,
    y: float,
) -> float:
    """The log probability that a newcomer at (x, y) is kept. `living` lists the competitors."""
    at, total, reach = column_of(animals, period), 0.0, REACH * inhibition.range
    t = min(period, living.head.shape[0] - 1)
    for k in living.near[: find_animals(living, land, t, x, y, reach, animals.count)]:
        if animals.species[k] == inhibition.by:
            total += log_retention_by(inhibition, animals.x[k, at] - x, animals.y[k, at] - y)
    return total


@inlined
def log_outcome(retained: float, kept: bool) -> float:
    """Of being kept, or displaced, given the log probability of being kept."""
    if kept:
        return retained
    return math.log(-math.expm1(retained)) if retained < -_ROUNDING else _IMPOSSIBLE


@kernel
def displace(
    inhibition: Inhibition, land: Landscape, animals: Animals, species: int, period: int, key: int
) -> None:
    """Thin a species' newcomers of this period. The competitors must be at their new centres."""
    at, competitors = column_of(animals, period), animals.spatial_hash
    clear(competitors, land, animals.count, REACH * inhibition.range)
    for k in range(animals.count):
        if animals.species[k] == inhibition.by and is_alive(animals, k, period):
            insert(competitors, k, square_at(competitors, land, animals.x[k, at], animals.y[k, at]))
    for i in range(animals.count):
        if animals.species[i] == species and animals.entry[i] == period:
            x, y = animals.x[i, at], animals.y[i, at]
            retained = log_retention(inhibition, competitors, land, animals, period, x, y)
            own = event_key(key, Event.INHIBITION, period, animals.identity[i])
            if uniform(own) >= math.exp(retained):
                animals.exit[i] = period - 1
