"""A survey's detectors, effort and capture histories, as the kernels see them.

Rates are tabled by *setting*: (covariate row * behavioural states + state) * views + view.
"""

import numpy as np

from demoscape.observation.common.compiled import CompiledSurvey
from demoscape.observation.common.detection import DetectionFunction
from demoscape.observation.common.detector_index import DetectorIndex
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import Records
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3, Struct
from demoscape.study.formulas.rates import Rate, absent_rate


class Detector(Choice):
    PROXIMITY = 0
    COUNT = 1
    MULTI = 2


DETECTORS = {"proximity": Detector.PROXIMITY, "count": Detector.COUNT, "multi": Detector.MULTI}
BASELINE, LOG_BASELINE, PRECISION, SHAPE = range(4)  # precision is 1 / sigma²
EXPOSURE, TIMES, CAUGHT, FIRST_ENTRY, END_ENTRY = range(5)  # of a bout
SLOT, SETTING, CAPTURES = range(3)  # of an entry
MISSED, EFFORT, CONSTANT = range(3)


class Experience(Choice):
    """Of an animal, overall or at one detector."""

    NAIVE = 0
    CAUGHT_EARLIER = 1
    CAUGHT_THIS_PERIOD = 2
    CAUGHT_LAST_OCCASION = 3


class Histories(Struct):
    """Captures as sparse corrections to histories of zeros.

    An *exposure* is an effort and a setting for every detector. An animal's period is a few
    *bouts*, each an exposure that it went through, and the bout's *entries* correct single
    detectors: where it was caught, and where having been caught changes the rate.
    """

    bouts_of: Ints3  # [animal, period, (first, end)]; the last animal is any that was never caught
    bouts: Ints2
    entries: Ints2
    amounts: Floats2  # [entry, (MISSED, EFFORT, CONSTANT)]
    effort: Floats2  # [exposure, slot]
    even_effort: Floats  # [exposure]: the effort of every detector that ran, or 0 if they differ
    setting: Ints2  # [exposure, slot], for view 0
    pattern: Ints  # [exposure]: exposures with the same sigma and shape share one
    pattern_setting: Ints2  # [pattern, slot]
    is_plain: Ints  # [pattern]: one half-normal serves every detector, so slot 0 stands for all
    baseline: Floats3  # [exposure, view, slot]
    precision: Floats3  # [pattern, view, slot]
    shape: Floats3
    released: float  # occasions on which an animal was caught and lived
    died: float
    # Conditioning on first capture: a box round each animal's first captures, and a memo.
    first_box: Floats2  # [animal, (x, y, half its side)]
    log_first: Floats2  # [animal, view]


class CountEntries(Struct):
    """The entries of `Counts`, where unmarked animals' means add up. If not, there are none."""

    indexes: tuple[DetectorIndex, ...]  # [period]: its slots are that period's entries
    first: Ints  # [period]: its first entry
    effort: Floats  # [entry]
    setting: Ints  # for view 0
    rates: Floats3  # [view, the columns of `Traps.table`, entry]


def no_entries() -> CountEntries:
    nothing = np.zeros(0)
    return CountEntries(
        indexes=(), first=nothing, effort=nothing, setting=nothing, rates=np.zeros((0, 0, 0))
    )


class UnreadMarks(Struct):
    """Where a sighting of a marked animal may go unread. If none can, the arrays are empty."""

    stream: int
    mark_read: Rate
    setting: Ints  # [visit]
    read: Floats  # [visit]: the probability
    # The data.
    times_read: Floats  # [visit]
    marked: Ints2  # [known animal, period]
    visits: Ints  # those with an unread mark
    first: Ints  # [period], of those, and the end of the last
    position: Ints  # [visit], among those, or -1
    was_read: Ints2  # [known animal, position]
    first_entry: int  # where means add up, the entry of the first of those


def no_unread_marks() -> UnreadMarks:
    return UnreadMarks.empty(mark_read=absent_rate())


class Traps(CompiledSurvey):
    stream: int
    detector: Detector
    function: DetectionFunction
    is_probability: int  # the baseline is a probability, not a hazard, a mean or odds
    multinomial: int
    conditioned: int  # on each animal's first period
    index: DetectorIndex
    occasions: Ints  # [period]
    effort: Floats3  # [period, occasion, slot]
    row: Ints3  # of covariates
    # Whether rates change once a detector has caught any animal, which makes its row odd.
    detectors_respond: int
    common_row: Ints2  # [period, occasion]: the row of every detector, or -1 if they differ
    repeats: Ints2  # [period, occasion]: effort and rows are those of the occasion before
    state: Ints2  # [the animal's experience, its experience of this detector]
    states: int
    view_of: Ints  # [group]
    views: int
    baseline: Rate
    sigma: Rate
    shape: Rate
    # The terms in numeric individual covariates, which are the same at every detector.
    own_baseline: Rate
    own_sigma: Rate
    any_row: Ints  # [period]
    mortality_at: int  # a coefficient, or -1
    mortality: float
    table: Floats2  # [setting, (BASELINE, LOG_BASELINE, PRECISION, SHAPE)]
    total_effort: float
    highest_baseline: float
    widest_sigma: float
    flattest_shape: float
    reach: float
    count_reach: float  # of a count of unmarked animals
    histories: Histories
    entries: CountEntries
    unread: UnreadMarks
    records: Records
    # Scratch, for the animal in hand.
    baseline_factor: float  # what its covariates multiply the baseline, or its odds, by
    precision_factor: float  # and the precision
    shown: int  # the pattern that `closeness` holds, or -1
    closeness: Floats  # [slot]
    gathered: Floats2  # [(BASELINE, hazard, PRECISION, SHAPE), slot]
    visited: Ints  # [slot]

    def scales_identified(self) -> bool:
        return True

    def is_smooth(self, counts: Counts) -> bool:
        return self.function == DetectionFunction.HALFNORMAL and not counts.form

    def least_sigma(self) -> float:
        return float(self.table[:, PRECISION].max() ** -0.5)

    def design_in(self, period: int) -> bytes:
        return self.effort[period].tobytes() + self.row[period].tobytes()
