"""Searches of polygons and routes (Royle & Young 2008; Efford 2011): the likelihood and the draw.

The hazard of a find is the baseline times the kernel's overlap with the place. An *exposure* is the
occasions of a period that search the same places alike, or all of them where hazards just add up.
A *setting* is (covariate row * states + whether the animal has been found before) * views + view.
"""

import math

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.observation.common.compiled import CompiledSurvey, SurveyKernels
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import Records, note_point
from demoscape.observation.surveys.area_searches.geometry import (
    Outlines,
    draw_point,
    log_kernel,
    overlap,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import Rate, rate_in_row, set_rate

BASELINE, SIGMA, LOG_BASELINE, LOG_SIGMA = range(4)
PLACE, ROW, EXPOSURE = range(3)  # of an entry
OCCASION, STATE = 0, 2  # of a find, beside its ROW
X, Y, LOG_EFFORT = range(3)
MISSED, FOUND = range(2)


class Searches(CompiledSurvey):
    stream: int
    at_most_once: int  # on an occasion
    outlines: Outlines
    effort: Floats3  # [period, occasion, place]
    row: Ints3  # of covariates
    searched: Ints  # the places of each occasion in turn
    first_searched: Ints  # [period * occasions + occasion], and the end of the last
    exposure_of: Ints2  # [period, occasion], or -1 if it adds none
    first_exposure: Ints  # [period], and the end of the last
    entries: Ints2  # each place and row of each exposure, by period and then by place
    entry_effort: Floats
    first_entry: Ints  # [period]
    states: int
    view_of: Ints  # [group]
    views: int
    baseline: Rate
    sigma: Rate
    typical_measures: Floats  # for which the rates are tabled, until an animal's own are taken
    table: Floats2  # [setting]
    # The last animal is any that was never found.
    finds_of: Ints3  # [animal, period, (first, end)]; -1 where it was not there to be found
    finds: Ints2
    find_points: Floats2  # [find, (X, Y, LOG_EFFORT)]
    first_found: Ints  # [animal]: period * occasions + occasion, or past the last
    records: Records
    # Scratch.
    times: Floats3  # [exposure, state, (MISSED, FOUND)]
    hazard: Floats2  # [exposure, state]
    last_overlap: Floats2  # [place, (sigma, the overlap at that)]

    def scales_identified(self) -> bool:
        return True

    def is_smooth(self, counts: Counts) -> bool:
        return True

    def least_sigma(self) -> float:
        return float(self.table[:, SIGMA].min())

    def design_in(self, period: int) -> bytes:
        return self.effort[period].tobytes() + self.row[period].tobytes()


@inlined
def setting_of(searches: Searches, row: int, state: int, view: int) -> int:
    return (row * searches.states + state) * searches.views + view


@inlined
def _set_measures(rate: Rate, measures: Floats) -> None:
    for measure in range(len(measures)):
        rate.live[measure] = measures[measure]


@kernel
def _fill_table(searches: Searches, measures: Floats) -> bool:
    _set_measures(searches.baseline, measures)
    _set_measures(searches.sigma, measures)
    for setting in range(len(searches.table)):
        rates = searches.table[setting]
        rates[BASELINE] = rate_in_row(searches.baseline, setting)
        rates[SIGMA] = rate_in_row(searches.sigma, setting)
        if not (rates[BASELINE] >= 0 and rates[SIGMA] > 0):
            return False
        rates[LOG_BASELINE], rates[LOG_SIGMA] = math.log(rates[BASELINE]), math.log(rates[SIGMA])
    return True


@kernel
def _set_searches(searches: Searches, coefficients: Floats) -> bool:
    set_rate(searches.baseline, coefficients)
    set_rate(searches.sigma, coefficients)
    return _fill_table(searches, searches.typical_measures)


@kernel
def take_measures(searches: Searches, measures: Floats) -> None:
    """Table the rates for those numeric covariates, if they have any."""
    if len(searches.baseline.program) or len(searches.sigma.program):
        _fill_table(searches, measures)


@inlined
def _forget_overlaps(searches: Searches) -> None:
    for place in range(len(searches.last_overlap)):
        searches.last_overlap[place, 0] = 0.0


@inlined
def _hazard_at(searches: Searches, place: int, rates: Floats, x: float, y: float) -> float:
    """For one unit of effort. `_forget_overlaps` must follow a change of centre."""
    last = searches.last_overlap[place]
    if last[0] != rates[SIGMA]:
        last[0] = rates[SIGMA]
        last[1] = overlap(searches.outlines, place, x, y, rates[SIGMA], False)[0]
    return rates[BASELINE] * last[1]


@kernel
def count_occasions(searches: Searches, animal: int, period: int) -> None:
    """Fill `times` for that period. Where finds are counted, every occasion is as one missed."""
    times, exposure_of = searches.times, searches.exposure_of[period]
    first, end = searches.finds_of[animal, period]
    for exposure in range(searches.first_exposure[period], searches.first_exposure[period + 1]):
        for state in range(searches.states):
            times[exposure, state, MISSED] = times[exposure, state, FOUND] = 0.0
    for occasion in range(len(exposure_of) if first >= 0 else 0):
        if exposure_of[occasion] >= 0:
            is_later = period * len(exposure_of) + occasion > searches.first_found[animal]
            times[exposure_of[occasion], min(int(is_later), searches.states - 1), MISSED] += 1
    for n in range(first, end if searches.at_most_once else first):
        own = times[exposure_of[searches.finds[n, OCCASION]], searches.finds[n, STATE]]
        own[MISSED], own[FOUND] = own[MISSED] - 1, own[FOUND] + 1


@kernel
def _log_period(
    searches: Searches, animal: int, period: int, view: int, x: float, y: float
) -> float:
    hazard, times, total = searches.hazard, searches.times, 0.0
    count_occasions(searches, animal, period)
    for n in range(searches.first_entry[period], searches.first_entry[period + 1]):
        place, row, exposure = searches.entries[n]
        for state in range(searches.states):
            if times[exposure, state, MISSED] or times[exposure, state, FOUND]:
                rates = searches.table[setting_of(searches, row, state, view)]
                own = _hazard_at(searches, place, rates, x, y)
                hazard[exposure, state] += searches.entry_effort[n] * own
    for exposure in range(searches.first_exposure[period], searches.first_exposure[period + 1]):
        for state in range(searches.states):
            whole, hazard[exposure, state] = hazard[exposure, state], 0.0
            total -= times[exposure, state, MISSED] * whole
            if times[exposure, state, FOUND] and whole > 1e-13:  # the places compete by hazards
                total += times[exposure, state, FOUND] * math.log(-math.expm1(-whole) / whole)
    for n in range(searches.finds_of[animal, period, 0], searches.finds_of[animal, period, 1]):
        find, point = searches.finds[n], searches.find_points[n]
        rates = searches.table[setting_of(searches, find[ROW], find[STATE], view)]
        squared = ((point[X] - x) ** 2 + (point[Y] - y) ** 2) / rates[SIGMA] ** 2
        total += point[LOG_EFFORT] + rates[LOG_BASELINE]
        total += log_kernel(searches.outlines, squared, rates[LOG_SIGMA])
    return total


@kernel
def log_finds(
    searches: Searches,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    animal = min(i, len(searches.finds_of) - 1)
    take_measures(searches, animals.measures[i])
    x = y = math.nan
    for t in range(first, last + 1):
        if animals.x[i, t] != x or animals.y[i, t] != y:
            x, y = animals.x[i, t], animals.y[i, t]
            _forget_overlaps(searches)
        out[t] = _log_period(searches, animal, t, searches.view_of[animals.group[i, t]], x, y)


@kernel
def _draw_occasion(
    searches: Searches,
    land: Landscape,
    animals: Animals,
    i: int,
    period: int,
    occasion: int,
    key: int,
) -> Status:
    """Finds are the points of a Poisson process along the places' hazards, laid end to end."""
    at, day = column_of(animals, period), period * searches.effort.shape[1] + occasion
    x, y, view = animals.x[i, at], animals.y[i, at], searches.view_of[animals.group[i, at]]
    state, total = min(int(searches.records.latest[i] >= 0), searches.states - 1), 0.0
    places = searches.searched[searches.first_searched[day] : searches.first_searched[day + 1]]
    effort, row = searches.effort[period, occasion], searches.row[period, occasion]
    for place in places:
        rates = searches.table[setting_of(searches, row[place], state, view)]
        total += effort[place] * _hazard_at(searches, place, rates, x, y)
    ahead, found = -math.log(uniform(key)), 0
    if not ahead < total:
        return Status.DONE
    if searches.at_most_once:
        ahead = total * uniform(derive(key, 0))
    for place in places:
        rates = searches.table[setting_of(searches, row[place], state, view)]
        ahead -= effort[place] * _hazard_at(searches, place, rates, x, y)
        while ahead < 0:
            found += 1
            own = derive(key, 2 * found)
            east, north = draw_point(searches.outlines, place, x, y, rates[SIGMA], own)
            if math.isnan(east):
                return Status.OUT_OF_RANGE
            cell = cell_at(land, east, north)
            if not note_point(searches.records, i, period, occasion, place, cell, east, north):
                return Status.FULL
            if searches.at_most_once:
                return Status.DONE
            ahead -= math.log(uniform(derive(key, 2 * found + 1)))
    return Status.DONE


@kernel
def draw_finds(
    searches: Searches,
    counts: Counts,
    community: Community,
    animals: Animals,
    period: int,
    key: int,
) -> Status:
    land, released = community.landscape, community.released > 0
    for i in range(animals.count):
        if is_exposed(animals, i, period) and not (released and animals.entry[i] == period):
            own = event_key(key, searches.stream, period, animals.identity[i])
            take_measures(searches, animals.measures[i])
            _forget_overlaps(searches)
            for occasion in range(searches.effort.shape[1]):
                status = _draw_occasion(
                    searches, land, animals, i, period, occasion, derive(own, occasion)
                )
                if status != Status.DONE:
                    return status
    return Status.DONE


@kernel
def _squared_scale(searches: Searches, period: int, group: int) -> float:
    _set_measures(searches.sigma, searches.typical_measures)
    setting = setting_of(searches, searches.row[period, 0, 0], 0, searches.view_of[group])
    return rate_in_row(searches.sigma, setting) ** 2


KERNELS = SurveyKernels(
    set_rates=_set_searches, log_likelihood=log_finds, draw=draw_finds, squared_scale=_squared_scale
)
