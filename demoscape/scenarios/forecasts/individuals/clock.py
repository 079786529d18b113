"""Which of the simulator's steps fall in each period of a forecast.

A forecast counts the animals once in each unit of time, and as a rule takes one step between
counts. Ages rise by one a step, and a rule in Python is written for one step, so those models take
steps of the fitted interval: several in a period, or one in several periods.
"""

import math

from demoscape.runtime.jit.kernels import kernel
from demoscape.scenarios.forecasts.individuals.state import ForecastSetup


@kernel
def steps_before(setup: ForecastSetup, ahead: int) -> int:
    """Those that are over at that count, to the nearest step or period, whichever is shorter."""
    length = setup.step_length
    return math.floor((ahead + min(length, 1.0) / 2) / length - 1e-9)


@kernel
def period_at(setup: ForecastSetup, ahead: int) -> int:
    """The number that the table of animals gives to the period of that count."""
    return setup.last_period + max(steps_before(setup, ahead), ahead)


@kernel
def first_period_of_step(setup: ForecastSetup, ahead: int) -> int:
    """Of the periods whose environmental variation bears on a step that is taken in this one."""
    first = ahead
    while first and steps_before(setup, first - 1) == steps_before(setup, ahead):
        first -= 1
    return first
