"""The likelihood of non-zero counts that depend only on the sum of the animals' means.

Those are sums of Poisson detections, and records of whether there was any. Each entry of `Counts`
keeps that sum, so an animal's move touches only the tiles near it.
"""

import math

from demoscape.ibm.logdensity.one_species import differs
from demoscape.ibm.state.animals import Animals
from demoscape.observation.common.detection import caught_per_hazard
from demoscape.observation.data.counts import CountForm, Counts
from demoscape.observation.dispatch import Surveys, add_means
from demoscape.observation.marginals.count_totals import CountTotals, has_nonzero, is_in
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.undo_log import UndoLog, write


@kernel
def _store_pending(counts: Counts, totals: CountTotals, undo_log: UndoLog) -> float:
    """Returns the change in log-likelihood."""
    change, values = 0.0, totals.values
    for tile in counts.pending_tiles[: counts.pending_count]:
        at, is_possible = tile * WIDTH, True
        sums = simd.load(values, at) + simd.load(counts.pending, at)
        for entry in range(at, at + WIDTH):
            write(undo_log, values, entry, values[entry] + counts.pending[entry])
            is_possible &= values[entry] > 0 or counts.times[entry] == 0
        if counts.form == CountForm.ANY:  # the log of expm1, for small sums and large
            logs = sums + math.log(sums * caught_per_hazard(sums))
        else:
            logs = math.log(sums)
        term = simd.sum_of(simd.load(counts.times, at) * logs) if is_possible else -math.inf
        change += write(undo_log, totals.term, tile, term)
        simd.store(counts.pending, at, simd.filled(0.0))
        counts.is_pending[tile] = 0
    counts.pending_count = 0
    return change


@kernel
def update_sums(
    surveys: Surveys,
    number: int,
    totals: CountTotals,
    undo_log: UndoLog,
    animals: Animals,
    i: int,
    before: Animals,
) -> float:
    """Animal i has changed from the one row of `before`. Returns the change in log-likelihood."""
    counts = surveys.counts[number]
    first, last = min(animals.entry[i], before.entry[0]), max(animals.exit[i], before.exit[0])
    for t in range(first, last + 1):
        if has_nonzero(counts, t) and differs(animals, i, before, t):
            if is_in(counts, animals, i, i, t):
                add_means(surveys, number, animals, i, i, t, 1.0)
            if is_in(counts, before, 0, i, t):
                add_means(surveys, number, before, 0, i, t, -1.0)
    return _store_pending(counts, totals, undo_log)


@kernel
def recompute_sums(
    surveys: Surveys, number: int, totals: CountTotals, undo_log: UndoLog, animals: Animals
) -> float:
    """From all the animals. Returns the change in log-likelihood."""
    counts = surveys.counts[number]
    counts.pending_count = len(totals.term)
    for tile in range(len(totals.term)):
        counts.is_pending[tile], counts.pending_tiles[tile] = 1, tile
    for entry in range(len(totals.values)):
        write(undo_log, totals.values, entry, 0.0)
    for i in range(animals.count):
        for t in range(animals.entry[i], animals.exit[i] + 1):
            if has_nonzero(counts, t) and is_in(counts, animals, i, i, t):
                add_means(surveys, number, animals, i, i, t, 1.0)
    return _store_pending(counts, totals, undo_log)
