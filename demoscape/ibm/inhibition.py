"""Inhibition: a newcomer of one species is kept with a chance that falls near the other's centres.

Those that are not kept stay in the table as *displaced* rows, which enter and never live. With
them the newcomers are an ordinary Poisson process, and each has a term of its own for being kept
or not. So the integral of the inhibited intensity is never needed, whatever the size of a cell.
"""

import math

from demoscape.ibm.animals import INHIBITION, Animals, column_of, is_alive
from demoscape.ibm.landscape import Landscape
from demoscape.ibm.roster import Roster, clear, enlist, find_animals, square_at
from demoscape.runtime.bundle import Bundle
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import luck, uniform

REACH = 6.0  # ranges, past which a competitor has no effect in draw or density; it would be 2e-8
_ROUNDING = 1e-10  # a log chance this near zero is left over from competitors that have gone
_IMPOSSIBLE = -700.0  # finite, so that a move of several steps can pass through such a state


class Inhibition(Bundle):
    by: int  # the competitor's species, or -1
    at: int  # the coefficient of the log of the range
    range: float  # metres


@kernel
def log_spared_by(inhibition: Inhibition, across: float, up: float) -> float:
    """The log of the chance that one competitor, that far away, lets a newcomer stay."""
    squared = (across * across + up * up) / (inhibition.range * inhibition.range)
    if not squared < REACH * REACH:
        return 0.0
    return math.log(max(-math.expm1(-0.5 * squared), 1e-100))


@kernel
def log_spared(
    inhibition: Inhibition,
    living: Roster,
    land: Landscape,
    animals: Animals,
    period: int,
    x: float,
    y: float,
) -> float:
    """The log of the chance that a newcomer at (x, y) is kept. `living` lists the competitors."""
    at, total, reach = column_of(animals, period), 0.0, REACH * inhibition.range
    t = min(period, living.head.shape[0] - 1)
    for k in living.near[: find_animals(living, land, t, x, y, reach, animals.count)]:
        if animals.species[k] == inhibition.by:
            total += log_spared_by(inhibition, animals.x[k, at] - x, animals.y[k, at] - y)
    return total


@inlined
def log_outcome(spared: float, kept: bool) -> float:
    """Of being kept, or displaced, given the log of the chance of being kept."""
    if kept:
        return spared
    return math.log(-math.expm1(spared)) if spared < -_ROUNDING else _IMPOSSIBLE


@kernel
def list_competitors(
    inhibition: Inhibition, land: Landscape, animals: Animals, period: int
) -> None:
    at, roster = column_of(animals, period), animals.roster
    clear(roster, land, animals.count, REACH * inhibition.range)
    for k in range(animals.count):
        if animals.species[k] == inhibition.by and is_alive(animals, k, period):
            enlist(roster, k, square_at(roster, land, animals.x[k, at], animals.y[k, at]))


@kernel
def displace(
    inhibition: Inhibition, land: Landscape, animals: Animals, species: int, period: int, key: int
) -> None:
    """Thin a species' newcomers of this period. The competitors must be at their new centres."""
    at = column_of(animals, period)
    list_competitors(inhibition, land, animals, period)
    for i in range(animals.count):
        if animals.species[i] == species and animals.entry[i] == period:
            x, y = animals.x[i, at], animals.y[i, at]
            spared = log_spared(inhibition, animals.roster, land, animals, period, x, y)
            if uniform(luck(key, INHIBITION, period, animals.identity[i])) >= math.exp(spared):
                animals.exit[i] = period - 1
