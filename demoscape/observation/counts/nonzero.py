"""Lays out the non-zero counts, and their polynomials' coefficients, for `count_totals`."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from demoscape.observation.data.counts import CountForm, Counts
from demoscape.runtime.faults import refusal

MOST_ONCE_EACH = 60  # animals at one visit, past which products of odds could overflow
MOST_COEFFICIENTS = 20_000  # of one visit


def by_band(seen: NDArray[np.int64], shape: tuple[int, int]) -> NDArray[np.int64]:
    return np.asarray(seen.reshape(-1, *shape).sum(2))


def too_many(seen: NDArray[np.int64], shape: tuple[int, int]) -> NDArray[np.bool_]:
    """[visit]: whether there are too many ways to share its count out among the animals."""
    found = by_band(seen, shape)
    ways = np.log1p(found).sum(1)
    return np.asarray((found.sum(1) > MOST_ONCE_EACH) | (ways > math.log(MOST_COEFFICIENTS)))


def with_nonzero(counts: Counts, shape: tuple[int, int]) -> Counts:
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
        for powers in itertools.product(*map(range, sizes)):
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
