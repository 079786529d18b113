"""Which animal got each mark, given the number of marks and where each was put on.

Each mark in turn goes to one of the animals that are still unmarked, in proportion to
exp(-d² / 2 sigma²), with d from its centre to that place. The marked animal's weight is its own
likelihood. The sum of all the weights divides it, and `count_sums` keeps that as the sum of means
of a count of -1.
"""

import math

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.compiled import CompiledSurvey, SurveyKernels
from demoscape.observation.data.counts import QUANTUM, Counts, add_one_pending, rounded_up
from demoscape.observation.data.records import Records, note
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import Rate, rate_in_row, set_rate


class Marks(CompiledSurvey):
    """Marks are numbered in the order in which they were put on."""

    stream: int
    xy: Floats2  # [mark]
    first: Ints  # [period], of its marks, and the end of the last
    setting: Ints  # [mark], for view 0
    view_of: Ints  # [group]
    sigma: Rate
    precision: Floats  # [setting]: 1 / (2 sigma²), or 0 for a random sample of the animals
    mark_of: Ints  # [known animal], or the number of marks if it has none
    records: Records


@kernel
def _set_marks(marks: Marks, coefficients: Floats) -> bool:
    set_rate(marks.sigma, coefficients)
    for setting in range(len(marks.precision) if len(marks.sigma.columns) else 0):
        sigma = rate_in_row(marks.sigma, setting)
        if not sigma > 0:
            return False
        marks.precision[setting] = 0.5 / (sigma * sigma)
    return True


@inlined
def _weight(marks: Marks, mark: int, animals: Animals, row: int, column: int) -> float:
    """Never 0, and rounded as the sums of means are, so that the probabilities add up to 1."""
    squared = (animals.x[row, column] - marks.xy[mark, 0]) ** 2
    squared += (animals.y[row, column] - marks.xy[mark, 1]) ** 2
    power = (
        squared * marks.precision[marks.setting[mark] + marks.view_of[animals.group[row, column]]]
    )
    return rounded_up(math.exp(-power)) if power < -math.log(QUANTUM) else QUANTUM


@inlined
def _mark_of(marks: Marks, i: int) -> int:
    return marks.mark_of[i] if i < len(marks.mark_of) else len(marks.xy)


@kernel
def _log_weight(
    marks: Marks,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    mark = _mark_of(marks, i)
    for t in range(first, last + 1):
        is_now = marks.first[t] <= mark < marks.first[t + 1]
        out[t] = math.log(_weight(marks, mark, animals, i, t)) if is_now else 0.0


@kernel
def _add_weights(
    marks: Marks, counts: Counts, animals: Animals, row: int, t: int, sign: float
) -> None:
    """An animal could have had any mark up to its own."""
    for mark in range(marks.first[t], min(marks.first[t + 1], _mark_of(marks, counts.in_hand) + 1)):
        add_one_pending(counts, mark, _weight(marks, mark, animals, row, t), sign)


@kernel
def _draw_marks(
    marks: Marks, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    """An animal's `scratch` says if it is marked."""
    column = column_of(animals, period)
    for mark in range(marks.first[period], marks.first[period + 1]):
        own, chosen, total = event_key(key, marks.stream, period, mark), -1, 0.0
        for i in range(animals.count):
            if is_exposed(animals, i, period) and not animals.scratch[i]:
                weight = _weight(marks, mark, animals, i, column)
                total += weight
                if uniform(derive(own, animals.identity[i])) * total < weight:  # a reservoir of one
                    chosen = i
        if chosen < 0:
            return Status.TOO_FEW
        if not note(marks.records, chosen, period, 0, mark, -1):
            return Status.FULL
        animals.scratch[chosen] = 1.0
    return Status.DONE


KERNELS = SurveyKernels(
    set_rates=_set_marks, log_likelihood=_log_weight, draw=_draw_marks, add_means=_add_weights
)
