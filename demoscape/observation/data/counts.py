"""A survey's counts as the kernels see them. A *visit* is one place on one occasion.

Each animal's own likelihood is that of going uncounted everywhere. A non-zero count corrects it by
a coefficient of a generating function: the product, over animals, of 1 + sum(odds of the band * the
band's variable). See `count_totals`. Where the animals' means just add up, see `count_sums`.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from demoscape.ibm.state.animals import Animals, column_of
from demoscape.observation.data.records import ANIMAL, CELL, OCCASION, PERIOD, PLACE, Records, note
from demoscape.runtime.faults import refusal
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, SimdVector
from demoscape.runtime.jit.structs import Floats, Ints, Ints2, Ints3, Struct

IN_PERIOD, ON_OCCASION, AT_PLACE = range(3)  # of a visit: its period, occasion and place
VISIT, TOTAL, FIRST, END, FIRST_BAND, END_BAND = range(6)  # of `nonzero`; FIRST:END, coefficients
BAND, STRIDE = range(2)
UNMARKED, UNREAD = range(2)  # the bands of a survey that sees marks and cannot read them all
NOT_READ = -2  # in the CELL of a simulated sighting
MOST_ONCE_EACH = 60  # animals at one visit, past which products of odds could overflow
MOST_COEFFICIENTS = 20_000  # of one visit
QUANTUM = 2.0**-44  # whose multiples add up exactly, to 512


class CountForm(Choice):
    NONE = 0
    EXPECTED = 1  # Poisson on the density surface; the rest are of the realised animals
    SUMMED = 2  # sums of Poisson detections
    ANY = 3  # whether there was any detection
    ONCE_EACH = 4  # animals, each counted at most once
    BINOMIAL = 5  # likewise, where all are detected alike


class Counts(Struct):
    form: CountForm
    identifies: int  # animals that were marked earlier are recorded, and left out of the counts
    counted: Ints  # [group]
    visit: Ints3  # [period, occasion, place], or -1
    visits: Ints2  # in the order of period, place and occasion
    drawn: Ints2  # [visit, band * intervals + interval]
    # The data.
    seen: Ints2
    constant: float
    apart: Ints2  # [known animal, period]: it is not in the counts
    nonzero: Ints2
    first_nonzero: Ints2  # [period, place], and the end of the last
    bands: Ints2  # those in which a non-zero count found something
    lower: Ints  # [coefficient]: a bit for each of its visit's bands in which it has a power
    # Where means add up, non-zero counts that every animal has the same mean at are one *entry*.
    times: Floats  # [entry]: their sum. A *tile* is one SIMD vector of entries
    # Scratch.
    in_hand: int  # the animal whose odds or means are asked for, which may be in a row of a copy
    pending: Floats  # [entry]: a change to its sum of means
    is_pending: Ints  # [tile]
    pending_tiles: Ints
    pending_count: int
    near: Ints  # places
    odds: Floats  # [band]
    fresh: Floats  # [coefficient]
    growth: Floats


def no_counts(groups: int) -> Counts:
    return Counts.empty().replace(counted=np.ones(groups))


@inlined
def is_counted(counts: Counts, animals: Animals, i: int) -> bool:
    """Of the species that the survey is for."""
    return counts.counted[animals.group[i, column_of(animals, animals.entry[i])]] > 0


@inlined
def set_odds(counts: Counts, hazard: float) -> bool:
    """From an animal's hazard of being detected at a visit. False if it is 0."""
    counts.odds[0] = math.expm1(hazard) if counts.form == CountForm.ONCE_EACH else hazard
    return hazard > 0


@inlined
def _note_pending(counts: Counts, tile: int) -> None:
    if not counts.is_pending[tile]:
        counts.is_pending[tile], counts.pending_tiles[counts.pending_count] = 1, tile
        counts.pending_count += 1


@inlined
def add_pending(counts: Counts, at: int, means: SimdVector, sign: float) -> None:
    """One animal's, at the tile that starts there. They are rounded up, so that sums are exact."""
    rounded = -sign * QUANTUM * math.floor(means * (-1 / QUANTUM))
    simd.store(counts.pending, at, simd.load(counts.pending, at) + rounded)
    _note_pending(counts, at // WIDTH)


@inlined
def rounded_up(mean: float) -> float:
    return QUANTUM * np.ceil(mean / QUANTUM)


@inlined
def add_one_pending(counts: Counts, entry: int, mean: float, sign: float) -> None:
    """As `add_pending`, at a single entry."""
    counts.pending[entry] += sign * rounded_up(mean)
    _note_pending(counts, entry // WIDTH)


def with_entries(counts: Counts, times: NDArray) -> Counts:
    """Make room for sums of means, in whole tiles."""
    times = np.pad(np.asarray(times, float), (0, -len(times) % WIDTH))
    flags, tiles = np.zeros((2, len(times) // WIDTH), np.int64)
    return counts.replace(times=times, pending=0 * times, is_pending=flags, pending_tiles=tiles)


@kernel
def clear_counts(counts: Counts) -> None:
    for visit in range(len(counts.drawn)):
        for at in range(counts.drawn.shape[1]):
            counts.drawn[visit, at] = 0


@kernel
def count_records(counts: Counts, records: Records, start: int, animals: Animals) -> None:
    """Turn the records from `start` into counts, but for animals whose `scratch` says marked."""
    end = records.count
    for at in range(end - 1, start - 1, -1):
        records.latest[records.rows[at, ANIMAL]] = records.earlier[at]
    records.count = start
    for at in range(start, end):
        row = records.rows[at]
        i, period, occasion, place = row[ANIMAL], row[PERIOD], row[OCCASION], row[PLACE]
        if not is_counted(counts, animals, i):
            continue
        if counts.identifies and animals.scratch[i] and row[CELL] != NOT_READ:
            note(records, i, period, occasion, place, row[CELL])
        else:
            drawn = counts.drawn[counts.visit[period, occasion, place]]
            band = UNREAD if row[CELL] == NOT_READ else UNMARKED
            drawn[band] = 1 if counts.form == CountForm.ANY else drawn[band] + 1


def by_band(seen: NDArray[np.int64], shape: tuple[int, int]) -> NDArray[np.int64]:
    return np.asarray(seen.reshape(-1, *shape).sum(2))


def too_many(seen: NDArray[np.int64], shape: tuple[int, int]) -> NDArray[np.bool_]:
    """[visit]: whether there are too many ways to share its count out among the animals."""
    found = by_band(seen, shape)
    ways = np.log1p(found).sum(1)
    return np.asarray((found.sum(1) > MOST_ONCE_EACH) | (ways > math.log(MOST_COEFFICIENTS)))


def with_nonzero(counts: Counts, shape: tuple[int, int]) -> Counts:
    """Lay out the non-zero counts, and their polynomials' coefficients, for `count_totals`."""
    found, form = by_band(counts.seen, shape), counts.form
    constant = -gammaln(counts.seen + 1).sum() * (form != CountForm.ANY)
    if form == CountForm.ONCE_EACH:  # the animals of a band are shared among the intervals
        constant += gammaln(found + 1).sum()
    if form == CountForm.ONCE_EACH and too_many(counts.seen, shape).any():  # in simulated data
        cause = "a visit counted too many animals to share out exactly among individuals"
        raise refusal("counts", cause, "Lower density or detection, or use fewer bands.")
    nonzero: list[tuple] = []
    bands: list[tuple] = []
    lower: list[int] = []
    visits = np.flatnonzero(found.any(1) & (form != CountForm.EXPECTED))
    for visit in visits:
        own = np.flatnonzero(found[visit])
        sizes = found[visit, own] + 1 if form == CountForm.ONCE_EACH else [2]
        first, first_band = len(lower), len(bands)
        bands += [(band, math.prod(sizes[n + 1 :])) for n, band in enumerate(own)]
        for powers in itertools.product(*map(range, sizes)) if form >= CountForm.ONCE_EACH else ():
            lower.append(sum(1 << n for n, power in enumerate(powers) if power))
        nonzero.append((visit, found[visit].sum(), first, len(lower), first_band, len(bands)))
    periods, _, places = counts.visit.shape
    period, _, place = counts.visits[visits].T
    starts = np.arange(periods)[:, None] * places + np.arange(places + 1)
    return counts.replace(
        constant=constant,
        nonzero=np.reshape(nonzero, (-1, 6)),
        first_nonzero=np.searchsorted(period * places + place, starts),
        bands=np.reshape(bands, (-1, 2)),
        lower=np.array(lower),
        fresh=np.zeros(len(lower)),
        growth=np.zeros(len(lower)),
    )
