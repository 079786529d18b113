"""Which of the simulator's steps fall in each period of a forecast.

A forecast counts the animals once in each unit of time, and as a rule takes one step between
counts. Ages rise by one a step, and a rule in Python is written for one step, so those models take
steps of the fitted interval: several in a period, or one in several periods.
"""

import math

from demoscape.runtime.compiled import kernel
from demoscape.scenarios.forecasts.plans import Outlook


@kernel
def steps_before(outlook: Outlook, ahead: int) -> int:
    """Those that are over at that count, to the nearest step or period, whichever is shorter."""
    length = outlook.step_length
    return math.floor((ahead + min(length, 1.0) / 2) / length - 1e-9)


@kernel
def period_at(outlook: Outlook, ahead: int) -> int:
    """The number that the table of animals gives to the period of that count."""
    return outlook.last_period + max(steps_before(outlook, ahead), ahead)


@kernel
def first_period_of_step(outlook: Outlook, ahead: int) -> int:
    """Of the periods whose good and bad luck bears on a step that is taken in this one."""
    first = ahead
    while first and steps_before(outlook, first - 1) == steps_before(outlook, ahead):
        first -= 1
    return first
