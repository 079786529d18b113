"""Running totals at each visit that counted something, so that an animal costs only those near it.

A hit keeps the low coefficients of a polynomial with one factor for each animal in reach. The
highest of them is the summed odds of all the ways in which those animals could have given its
count. An animal comes by a multiplication and goes by a division. Division magnifies rounding
errors, so each hit keeps a bound on them, and is summed afresh when that passes a limit.
"""

import math

import numpy as np

from demoscape.ibm.animals import Animals, is_present
from demoscape.ibm.bookkeeping import differs
from demoscape.ibm.landscape import Landscape
from demoscape.observation.counts.state import (
    ANY,
    BAND,
    BINOMIAL,
    END,
    END_BAND,
    FIRST,
    FIRST_BAND,
    STRIDE,
    SUMMED,
    TOTAL,
    VISIT,
    Counts,
    is_counted,
)
from demoscape.observation.dispatch import Surveys, find_odds, find_places
from demoscape.runtime.bundle import Bundle, Floats, Ints
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, write

_MOST_WEAR = 1e5  # times the rounding error of one operation


class Census(Bundle):
    values: Floats  # [coefficient]
    term: Floats  # [hit]: what it adds to the log-likelihood
    wear: Floats


def new_census(counts: Counts) -> Census:
    hits = len(counts.hits) * (len(counts.lower) > 0)
    return Census(values=np.zeros(len(counts.lower)), term=np.zeros(hits), wear=np.ones(hits))


def most_writes(counts: Counts) -> int:
    """To the journal, by one proposal."""
    return 2 * (len(counts.lower) + 2 * len(counts.hits))


@inlined
def _multiply(counts: Counts, hit: Ints) -> None:
    values = counts.fresh
    for at in range(hit[END] - 1, hit[FIRST], -1):
        for n in range(hit[FIRST_BAND], hit[END_BAND]):
            if counts.lower[at] >> (n - hit[FIRST_BAND]) & 1:
                band = counts.bands[n]
                values[at] += counts.odds[band[BAND]] * values[at - band[STRIDE]]


@inlined
def _divide(counts: Counts, hit: Ints) -> float:
    """Returns the most by which a relative error can have grown."""
    values, growth, worst = counts.fresh, counts.growth, 1.0
    growth[hit[FIRST]] = 0.0
    for at in range(hit[FIRST] + 1, hit[END]):
        taken, error = 0.0, values[at]
        for n in range(hit[FIRST_BAND], hit[END_BAND]):
            if counts.lower[at] >> (n - hit[FIRST_BAND]) & 1:
                band = counts.bands[n]
                part = counts.odds[band[BAND]] * values[at - band[STRIDE]]
                taken, error = taken + part, error + part * growth[at - band[STRIDE]]
        values[at] -= taken
        if taken > 0 and not values[at] > 0:
            return math.inf
        growth[at] = error / values[at] if taken > 0 else 1.0
        worst = max(worst, growth[at])
    return worst


@inlined
def _log_hit(form: int, total: int, top: float) -> float:
    if form == SUMMED:
        return total * math.log(top)
    if form == ANY:
        return math.log(math.expm1(top)) if top < 40 else top
    if form == BINOMIAL:  # every animal has odds of 1 here, so `top` is their number
        return math.lgamma(top + 1) - math.lgamma(top - total + 1) if top >= total else -math.inf
    return math.log(top)


@inlined
def _book(counts: Counts, census: Census, journal: Journal, n: int, wear: float) -> float:
    hit = counts.hits[n]
    for at in range(hit[FIRST] + 1, hit[END]):
        write(journal, census.values, at, counts.fresh[at])
    if wear != census.wear[n]:
        write(journal, census.wear, n, wear)
    term = _log_hit(counts.form, hit[TOTAL], counts.fresh[hit[END] - 1])
    return write(journal, census.term, n, term)


@inlined
def is_in(counts: Counts, animals: Animals, row: int, i: int, t: int) -> bool:
    """Whether that row, which holds animal i as it is or was, is among those counted."""
    apart = i < len(counts.apart) and counts.apart[i, t] > 0
    return is_present(animals, row, t) and not apart and is_counted(counts, animals, row)


@inlined
def no_animals_yet(counts: Counts, hit: Ints) -> None:
    for at in range(hit[FIRST], hit[END]):
        counts.fresh[at] = 1.0 if at == hit[FIRST] else 0.0


@kernel
def _sum_afresh(
    surveys: Surveys, number: int, land: Landscape, animals: Animals, t: int, hit: Ints
) -> None:
    counts = surveys.counts[number]
    no_animals_yet(counts, hit)
    for i in range(animals.count):
        if is_in(counts, animals, i, i, t) and find_odds(
            surveys, number, land, animals, i, hit[VISIT]
        ):
            _multiply(counts, hit)


@kernel
def _come_or_go(
    surveys: Surveys,
    number: int,
    census: Census,
    journal: Journal,
    land: Landscape,
    everyone: Animals,
    animals: Animals,
    row: int,
    t: int,
    comes: bool,
) -> float:
    counts, change = surveys.counts[number], 0.0
    found = find_places(surveys, number, land, t, animals.x[row, t], animals.y[row, t])
    for place in counts.near[:found]:
        for n in range(counts.first_hit[t, place], counts.first_hit[t, place + 1]):
            hit, wear = counts.hits[n], census.wear[n]
            if not find_odds(surveys, number, land, animals, row, hit[VISIT]):
                continue
            counts.fresh[hit[FIRST]] = 1.0
            for at in range(hit[FIRST] + 1, hit[END]):
                counts.fresh[at] = census.values[at]
            if comes:
                _multiply(counts, hit)
            else:
                wear *= _divide(counts, hit)
            if not wear < _MOST_WEAR:
                _sum_afresh(surveys, number, land, everyone, t, hit)
                wear = 1.0
            change += _book(counts, census, journal, n, wear)
    return change


@kernel
def revise_census(
    surveys: Surveys,
    number: int,
    census: Census,
    journal: Journal,
    land: Landscape,
    animals: Animals,
    i: int,
    before: Animals,
) -> float:
    """Animal i has changed from the one row of `before`. Returns the change in log-likelihood."""
    counts, change = surveys.counts[number], 0.0
    for t in range(
        min(animals.entry[i], before.entry[0]), max(animals.exit[i], before.exit[0]) + 1
    ):
        if counts.first_hit[t, 0] < counts.first_hit[t, -1] and differs(animals, i, before, t):
            # It comes first, so that a short move never leaves a hit without its likeliest animal.
            if is_in(counts, animals, i, i, t):
                change += _come_or_go(
                    surveys, number, census, journal, land, animals, animals, i, t, True
                )
            if is_in(counts, before, 0, i, t):
                change += _come_or_go(
                    surveys, number, census, journal, land, animals, before, 0, t, False
                )
    return change


@kernel
def retake_census(
    surveys: Surveys,
    number: int,
    census: Census,
    journal: Journal,
    land: Landscape,
    animals: Animals,
) -> float:
    """From all the animals. Returns the change in log-likelihood."""
    counts, change = surveys.counts[number], 0.0
    for n in range(len(counts.hits)):
        no_animals_yet(counts, counts.hits[n])
    for i in range(animals.count):
        for t in range(animals.entry[i], animals.exit[i] + 1):
            if counts.first_hit[t, 0] == counts.first_hit[t, -1]:
                continue
            if not is_in(counts, animals, i, i, t):
                continue
            found = find_places(surveys, number, land, t, animals.x[i, t], animals.y[i, t])
            for place in counts.near[:found]:
                for n in range(counts.first_hit[t, place], counts.first_hit[t, place + 1]):
                    if find_odds(surveys, number, land, animals, i, counts.hits[n, VISIT]):
                        _multiply(counts, counts.hits[n])
    for n in range(len(counts.hits)):
        change += _book(counts, census, journal, n, 1.0)
    return change
