"""The latent allocation of counts to animals, drawn from its full conditional.

`count_totals` sums over all allocations. Given one, the animals that were never counted affect no
count, and can be marginalised.
"""

import math

import numpy as np

from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.data.counts import (
    BAND,
    END,
    END_BAND,
    FIRST,
    FIRST_BAND,
    IN_PERIOD,
    STRIDE,
    TOTAL,
    VISIT,
    Counts,
)
from demoscape.observation.dispatch import Surveys, find_odds, find_places
from demoscape.observation.marginals.count_totals import CountTotals, is_in, reset_polynomial
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats2, Ints, Ints2, Struct
from demoscape.runtime.jit.undo_log import UndoLog, write
from demoscape.runtime.random import Stream, next_key, uniform

EVERY_ANIMAL = -1


class Allocation(Struct):
    first: Ints  # [non-zero count], of its detections, and the end of the last
    animal: Ints  # [detection]
    band: Ints
    # Scratch, [coefficient]: one allocation in its sum. Its length, then animal * bands + band.
    way: Ints2
    xy: Floats2  # [place]
    rim: float  # of the disc round a place: see `non_centred_centres`


def new_allocation(counts: Counts, xy: Floats2, rim: float) -> Allocation:
    totals = counts.nonzero[:, TOTAL] if len(counts.lower) else np.zeros(0, np.int64)
    return Allocation(
        first=np.r_[0, totals.cumsum()],
        animal=np.zeros(totals.sum()),
        band=np.zeros(totals.sum()),
        way=np.zeros((len(counts.lower), 1 + totals.max(initial=0))),
        xy=xy,
        rim=rim,
    )


@inlined
def _offer(counts: Counts, allocation: Allocation, nonzero: Ints, i: int, stream: Stream) -> None:
    """Multiply by animal i's factor, and reservoir-sample one allocation for each coefficient."""
    values = counts.fresh
    for at in range(nonzero[END] - 1, nonzero[FIRST], -1):
        for n in range(nonzero[FIRST_BAND], nonzero[END_BAND]):
            if counts.lower[at] >> (n - nonzero[FIRST_BAND]) & 1:
                band = counts.bands[n]
                term = counts.odds[band[BAND]] * values[at - band[STRIDE]]
                values[at] += term
                if term > 0 and uniform(next_key(stream)) * values[at] <= term:
                    way, shorter = allocation.way[at], allocation.way[at - band[STRIDE]]
                    way[0] = shorter[0] + 1
                    for k in range(1, way[0]):
                        way[k] = shorter[k]
                    way[way[0]] = i * len(counts.odds) + band[BAND]


@kernel
def draw_allocation(
    surveys: Surveys,
    number: int,
    allocation: Allocation,
    land: Landscape,
    animals: Animals,
    stream: Stream,
) -> None:
    counts = surveys.counts[number]
    for n in range(len(counts.nonzero)):
        reset_polynomial(counts, counts.nonzero[n])
    for i in range(animals.count):
        for t in range(animals.entry[i], animals.exit[i] + 1):
            if not is_in(counts, animals, i, i, t):
                continue
            found = find_places(surveys, number, land, t, animals.x[i, t], animals.y[i, t])
            for place in counts.near[:found]:
                for n in range(counts.first_nonzero[t, place], counts.first_nonzero[t, place + 1]):
                    if find_odds(surveys, number, land, animals, i, i, counts.nonzero[n, VISIT]):
                        _offer(counts, allocation, counts.nonzero[n], i, stream)
    for n in range(len(counts.nonzero)):
        way = allocation.way[counts.nonzero[n, END] - 1]
        for at in range(allocation.first[n], allocation.first[n + 1]):
            both = way[1 + at - allocation.first[n]]
            allocation.animal[at], allocation.band[at] = divmod(both, len(counts.odds))


@kernel
def log_allocated(
    surveys: Surveys,
    number: int,
    allocation: Allocation,
    count_totals: CountTotals,
    undo_log: UndoLog,
    land: Landscape,
    animals: Animals,
    only: int,
) -> float:
    """Update the terms of that animal's counts, or EVERY_ANIMAL's. Returns the total change."""
    counts, change = surveys.counts[number], 0.0
    for n in range(len(counts.nonzero)):
        involved, visit, term = only == EVERY_ANIMAL, counts.nonzero[n, VISIT], 0.0
        for at in range(allocation.first[n], allocation.first[n + 1]):
            involved |= allocation.animal[at] == only
        if not involved:
            continue
        for at in range(allocation.first[n], allocation.first[n + 1]):
            i, t = allocation.animal[at], counts.visits[visit, IN_PERIOD]
            among = is_in(counts, animals, i, i, t)
            if not (among and find_odds(surveys, number, land, animals, i, i, visit)):
                return -math.inf
            term += math.log(counts.odds[allocation.band[at]])
        change += write(undo_log, count_totals.term, n, term)
    return change
