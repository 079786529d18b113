"""What a kind of survey gives to the compiled code: a struct, and kernels that take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.nodes import NodeKernels
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import Records
from demoscape.runtime.jit.structs import Floats, Floats3, Struct


class CompiledSurvey(Struct):
    """A survey's places, effort, rates and scratch. Its fields must include `records`.

    The methods say which of the sampler's shortcuts it allows. The defaults allow none.
    """

    def binds_centres(self) -> bool:
        """Whether a record says where an animal's centre is, and not only what it is near."""
        return False

    def scales_identified(self) -> bool:
        """Whether `squared_scale` says how far from its centre a known animal is detected."""
        return False

    def scales_counted(self) -> bool:
        """Likewise, for an animal that was only counted."""
        return False

    def is_smooth(self, counts: Counts) -> bool:
        """Whether the probability of detection has no edge or peak that a lattice would miss.

        If so, it needs the field `view_of`, which is equal for groups that it detects alike.
        """
        return False

    def least_sigma(self) -> float:
        """Of detecting marked animals, at the rates that are set."""
        return math.inf

    def least_spread(self) -> float:
        """The narrowest scale that a quadrature over a known animal's centre must follow."""
        return self.least_sigma()

    def follows_captures(self) -> bool:
        """Whether `draw` reads in `animals.scratch` who has been caught so far in the period."""
        return False

    def unidentified_records(self) -> NDArray[np.int64] | None:
        """Of the last draw, if it has any of that kind: see `Observations.unidentified`."""
        return None

    def design_in(self, period: int) -> bytes:
        """Equal for periods in which it detects marked animals alike."""
        return str(period).encode()


@dataclass(frozen=True, kw_only=True)
class SurveyKernels:
    """The first argument of each is the survey's own `CompiledSurvey`."""

    # Take up the model's coefficients. False if they put a rate out of its range.
    set_rates: Callable[[Any, Floats], bool]
    # Put in the array animal i's log-likelihood in each period from first to last.
    log_likelihood: Callable[[Any, Counts, Landscape, Animals, int, int, int, Floats], None]
    # Survey one period, with that random key.
    draw: Callable[[Any, Counts, Community, Animals, int, int], Status]

    # The part of the log-likelihood that belongs to no one animal, if it is more than `constant`.
    log_shared: Callable[[Any, Counts, Community], float] | None = None
    # Write the sums behind `Survey.further_statistics`, if it has any.
    tally: Callable[[Any, Records, Floats], None] | None = None

    # For counts of the realised animals. List in `counts.near` the places in reach of a centre, in
    # a period; and put in `counts.odds` what animal i adds to a visit, or return False for nothing.
    find_places: Callable[[Any, Counts, Landscape, int, float, float], int] | None = None
    find_odds: Callable[[Any, Counts, Landscape, Animals, int, int], bool] | None = None
    # Or, where their means add up: call `add_pending` with that row's in a period, and the sign.
    add_means: Callable[[Any, Counts, Animals, int, int, float], None] | None = None
    # For counts of the expected density: one visit's log-likelihood.
    log_visit: Callable[[Any, Counts, Community, int], float] | None = None

    # The square of a typical sigma, in a period and for a group.
    squared_scale: Callable[[Any, int, int], float] | None = None
    # Where the likelihood depends on a centre only by its cell: multiply each cell's weight by the
    # probability of no record, in a period and for a group; and by the odds of animal i's records.
    weigh_unseen: Callable[[Any, Landscape, int, int, Floats], None] | None = None
    weigh_seen: Callable[[Any, int, int, int, Floats], None] | None = None

    # For the marginal engine, which needs this of every survey of marked animals.
    on_nodes: NodeKernels | None = None
    # It also needs the gradient of `log_shared`. Add that to the gradient of the coefficients, and
    # to that of the expected density, [period, group, patch].
    add_shared_gradient: Callable[[Any, Counts, Community, Floats, Floats3], None] | None = None
