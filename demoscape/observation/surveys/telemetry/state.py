"""A telemetry survey as the kernels see it.

A *track* is one animal's fixes in one period. Rates are tabled by period * views + view.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.compiled import CompiledSurvey
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import Records
from demoscape.observation.surveys.telemetry.selection import Selection, Totals
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Struct
from demoscape.study.formulas.rates import Rate

FIXES, X, Y, SCATTER = range(4)  # of a track: its mean, and the sum of squared distances from that


class Collared(Choice):
    UNIDENTIFIED = 0
    AT_CAPTURE = 1
    AT_RANDOM = 2


class Collaring(Choice):
    """What befell an animal in a period, where collars are fitted at random."""

    NOTHING = 0
    MISSED = 1
    FITTED = 2


class Tracks(Struct):
    moments: Floats2  # [track]
    cells: Ints  # of each fix
    first_fix: Ints  # [track], and the end of the last
    log_weights: Floats2  # [track, view]: the sum over its fixes
    period: Ints  # [track]
    view_of: Ints  # of those that are unidentified
    # The last animal is any that never wore a collar.
    track_of: Ints2  # [animal, period], or -1
    collaring: Ints2


class CentreRule(Struct):
    """Scratch, for the quadrature over an unidentified animal's centre."""

    nodes: Floats2  # [axis, node]
    weights: Floats2
    count: Ints  # [axis]
    terms: Floats  # [node along x]
    abscissae: Floats  # of a Gauss-Legendre rule on 0 to 1
    shares: Floats


class Telemetry(CompiledSurvey):
    stream: int
    collared: Collared
    view_of: Ints  # [group]
    views: int
    sigma: Rate
    probability: Rate
    sigmas: Floats2  # [period, view]
    probabilities: Floats2  # 0 where no collar is fitted
    selection: Selection  # with no surface, if there is no preference
    surface_of: Ints2  # [period, view]
    tracks: Tracks
    records: Records
    unidentified: Records  # in which the animal is a track, and the place is a group of its view
    # The design, for simulations.
    collars: Ints  # [period]: how many are fitted
    fixes_each: int
    retention: float
    planned: Ints2  # [unidentified track, (period, group, fixes)]
    layers: Floats3  # [(at a cell, averaged round it) for each layer, period, cell], for statistics
    totals: Totals
    rule: CentreRule

    def is_smooth(self, counts: Counts) -> bool:
        return True

    def design_in(self, period: int) -> bytes:
        return str(period).encode() * (self.collared == Collared.AT_RANDOM)

    def least_spread(self) -> float:
        if self.collared == Collared.UNIDENTIFIED:
            return math.inf
        return float(self.sigmas.min() / self.tracks.moments[:, FIXES].max(initial=1) ** 0.5)

    def follows_captures(self) -> bool:
        return self.collared == Collared.AT_CAPTURE

    def unidentified_records(self) -> NDArray[np.int64] | None:
        rows = self.unidentified.rows[: self.unidentified.count]
        return rows[np.lexsort(rows.T[::-1])] if self.collared == Collared.UNIDENTIFIED else None
