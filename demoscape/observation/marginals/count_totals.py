"""The likelihood of non-zero counts, summed over their allocation to animals, as running totals.

Each count keeps the low coefficients of a generating function with one factor for each animal in
reach. The highest is the summed odds of all the ways in which they could have given the count.
Adding an animal multiplies, and removing one divides, so either touches only nearby counts.
Division magnifies rounding errors, so each count bounds them, and is recomputed past a limit.
"""

import math

import numpy as np

from demoscape.ibm.logdensity.one_species import differs
from demoscape.ibm.state.animals import Animals, is_present
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.data.counts import (
    BAND,
    END,
    END_BAND,
    FIRST,
    FIRST_BAND,
    STRIDE,
    TOTAL,
    VISIT,
    CountForm,
    Counts,
    is_counted,
)
from demoscape.observation.dispatch import Surveys, find_odds, find_places
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints, Struct
from demoscape.runtime.jit.undo_log import UndoLog, write

_MOST_ERROR = 1e5  # times the rounding error of one operation


class CountTotals(Struct):
    values: Floats  # [coefficient]; in `count_sums`, [entry]
    term: Floats  # [non-zero count, or tile]: what it adds to the log-likelihood
    error_bound: Floats


def _sizes(counts: Counts) -> tuple[int, int]:
    if len(counts.times):
        return len(counts.times), len(counts.is_pending)
    return len(counts.lower), len(counts.nonzero) * (len(counts.lower) > 0)


def new_count_totals(counts: Counts) -> CountTotals:
    values, terms = _sizes(counts)
    return CountTotals(values=np.zeros(values), term=np.zeros(terms), error_bound=np.ones(terms))


def most_writes(counts: Counts) -> int:
    """To the undo log, by one proposal."""
    values, terms = _sizes(counts)
    return 2 * (values + 2 * terms)


@inlined
def _multiply(counts: Counts, nonzero: Ints) -> None:
    values = counts.fresh
    for at in range(nonzero[END] - 1, nonzero[FIRST], -1):
        for n in range(nonzero[FIRST_BAND], nonzero[END_BAND]):
            if counts.lower[at] >> (n - nonzero[FIRST_BAND]) & 1:
                band = counts.bands[n]
                values[at] += counts.odds[band[BAND]] * values[at - band[STRIDE]]


@inlined
def _divide(counts: Counts, nonzero: Ints) -> float:
    """Returns the most by which a relative error can have grown."""
    values, growth, worst = counts.fresh, counts.growth, 1.0
    growth[nonzero[FIRST]] = 0.0
    for at in range(nonzero[FIRST] + 1, nonzero[END]):
        taken, error = 0.0, values[at]
        for n in range(nonzero[FIRST_BAND], nonzero[END_BAND]):
            if counts.lower[at] >> (n - nonzero[FIRST_BAND]) & 1:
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
def _log_nonzero(form: int, total: int, top: float) -> float:
    if form == CountForm.BINOMIAL:  # every animal has odds of 1 here, so `top` is their number
        return math.lgamma(top + 1) - math.lgamma(top - total + 1) if top >= total else -math.inf
    return math.log(top)


@inlined
def _store(
    counts: Counts, count_totals: CountTotals, undo_log: UndoLog, n: int, error_bound: float
) -> float:
    nonzero = counts.nonzero[n]
    for at in range(nonzero[FIRST] + 1, nonzero[END]):
        write(undo_log, count_totals.values, at, counts.fresh[at])
    if error_bound != count_totals.error_bound[n]:
        write(undo_log, count_totals.error_bound, n, error_bound)
    term = _log_nonzero(counts.form, nonzero[TOTAL], counts.fresh[nonzero[END] - 1])
    return write(undo_log, count_totals.term, n, term)


@inlined
def is_in(counts: Counts, animals: Animals, row: int, i: int, t: int) -> bool:
    """Whether that row, which holds animal i as it is or was, is among those counted."""
    apart = i < len(counts.apart) and counts.apart[i, t] > 0
    return is_present(animals, row, t) and not apart and is_counted(counts, animals, row)


@inlined
def has_nonzero(counts: Counts, t: int) -> bool:
    return counts.first_nonzero[t, 0] < counts.first_nonzero[t, -1]


@inlined
def reset_polynomial(counts: Counts, nonzero: Ints) -> None:
    for at in range(nonzero[FIRST], nonzero[END]):
        counts.fresh[at] = 1.0 if at == nonzero[FIRST] else 0.0


@kernel
def _sum_afresh(
    surveys: Surveys, number: int, land: Landscape, animals: Animals, t: int, nonzero: Ints
) -> None:
    counts = surveys.counts[number]
    reset_polynomial(counts, nonzero)
    for i in range(animals.count):
        among = is_in(counts, animals, i, i, t)
        if among and find_odds(surveys, number, land, animals, i, i, nonzero[VISIT]):
            _multiply(counts, nonzero)


@kernel
def _add_or_remove(
    surveys: Surveys,
    number: int,
    count_totals: CountTotals,
    undo_log: UndoLog,
    land: Landscape,
    everyone: Animals,
    animals: Animals,
    row: int,
    i: int,
    t: int,
    comes: bool,
) -> float:
    counts, change = surveys.counts[number], 0.0
    found = find_places(surveys, number, land, t, animals.x[row, t], animals.y[row, t])
    for place in counts.near[:found]:
        for n in range(counts.first_nonzero[t, place], counts.first_nonzero[t, place + 1]):
            nonzero, error_bound = counts.nonzero[n], count_totals.error_bound[n]
            if not find_odds(surveys, number, land, animals, row, i, nonzero[VISIT]):
                continue
            counts.fresh[nonzero[FIRST]] = 1.0
            for at in range(nonzero[FIRST] + 1, nonzero[END]):
                counts.fresh[at] = count_totals.values[at]
            if comes:
                _multiply(counts, nonzero)
            else:
                error_bound *= _divide(counts, nonzero)
            if not error_bound < _MOST_ERROR:
                _sum_afresh(surveys, number, land, everyone, t, nonzero)
                error_bound = 1.0
            change += _store(counts, count_totals, undo_log, n, error_bound)
    return change


@kernel
def update_totals(
    surveys: Surveys,
    number: int,
    count_totals: CountTotals,
    undo_log: UndoLog,
    land: Landscape,
    animals: Animals,
    i: int,
    before: Animals,
) -> float:
    """Animal i has changed from the one row of `before`. Returns the change in log-likelihood."""
    counts, change = surveys.counts[number], 0.0
    first, last = min(animals.entry[i], before.entry[0]), max(animals.exit[i], before.exit[0])
    for t in range(first, last + 1):
        if has_nonzero(counts, t) and differs(animals, i, before, t):
            # Add first, so that a short move never leaves a count without its likeliest animal.
            if is_in(counts, animals, i, i, t):
                change += _add_or_remove(
                    surveys, number, count_totals, undo_log, land, animals, animals, i, i, t, True
                )
            if is_in(counts, before, 0, i, t):
                change += _add_or_remove(
                    surveys, number, count_totals, undo_log, land, animals, before, 0, i, t, False
                )
    return change


@kernel
def recompute_totals(
    surveys: Surveys,
    number: int,
    count_totals: CountTotals,
    undo_log: UndoLog,
    land: Landscape,
    animals: Animals,
) -> float:
    """From all the animals. Returns the change in log-likelihood."""
    counts, change = surveys.counts[number], 0.0
    for n in range(len(counts.nonzero)):
        reset_polynomial(counts, counts.nonzero[n])
    for i in range(animals.count):
        for t in range(animals.entry[i], animals.exit[i] + 1):
            if not (has_nonzero(counts, t) and is_in(counts, animals, i, i, t)):
                continue
            found = find_places(surveys, number, land, t, animals.x[i, t], animals.y[i, t])
            for place in counts.near[:found]:
                for n in range(counts.first_nonzero[t, place], counts.first_nonzero[t, place + 1]):
                    if find_odds(surveys, number, land, animals, i, i, counts.nonzero[n, VISIT]):
                        _multiply(counts, counts.nonzero[n])
    for n in range(len(counts.nonzero)):
        change += _store(counts, count_totals, undo_log, n, 1.0)
    return change
