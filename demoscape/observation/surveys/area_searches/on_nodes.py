"""The likelihood of `likelihood.py` at many activity centres at once, with its gradient.

The total hazard of each exposure is a field that all animals share.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.landscape import NORMAL_REACH
from demoscape.observation.common.detection import caught_per_hazard, log_caught_slope
from demoscape.observation.common.nodes import (
    NodeKernels,
    Nodes,
    Window,
    add_at,
    add_scaled,
    clear,
    inner_product,
    whole_window,
    window_over,
)
from demoscape.observation.surveys.area_searches.geometry import log_kernel, overlap
from demoscape.observation.surveys.area_searches.likelihood import (
    BASELINE,
    FOUND,
    LOG_BASELINE,
    LOG_EFFORT,
    LOG_SIGMA,
    MISSED,
    ROW,
    SIGMA,
    STATE,
    Searches,
    X,
    Y,
    count_occasions,
    setting_of,
    take_measures,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, SimdVector
from demoscape.runtime.jit.structs import Floats, Floats2, Floats4, Struct
from demoscape.study.formulas.rates import add_live_gradient, add_log_gradient


class SearchFields(Struct):
    searches: Searches
    nodes: Nodes
    hazard: Floats4  # [exposure, state * views + view, row, column]
    by_hazard: Floats4  # the gradient of the log-likelihood with respect to that
    by_log_rate: Floats2  # [setting, (BASELINE, SIGMA)], likewise
    # The overlap with one place at one sigma, and its slope in log sigma.
    place: int
    sigma: float
    overlap: Floats2
    slope: Floats2

    def as_if_never_caught(self) -> NDArray[np.bool_]:
        searches, (periods, occasions, _) = self.searches, self.searches.effort.shape
        first, end = np.moveaxis(searches.finds_of[:-1], -1, 0)
        naive = searches.first_found[:-1, None] >= np.arange(periods) * occasions
        alike = (first == end) & (first >= 0) & (naive | (searches.states == 1))
        return np.asarray(alike | ~searches.effort.any((1, 2)))


def _new_fields(searches: Searches, nodes: Nodes, cutoff: float) -> SearchFields:
    shape = len(searches.hazard), searches.states * searches.views, nodes.rows, len(nodes.x)
    return SearchFields(
        searches=searches,
        nodes=nodes,
        hazard=np.zeros(shape),
        by_hazard=np.zeros(shape),
        by_log_rate=np.zeros((len(searches.table), 2)),
        place=-1,
        sigma=0,
        overlap=np.zeros(shape[2:]),
        slope=np.zeros(shape[2:]),
    )


@kernel
def margin(fields: SearchFields, group: int, captures: float, cutoff: float) -> float:
    searches, widest = fields.searches, 0.0
    for setting in range(searches.view_of[group], len(searches.table), searches.views):
        widest = max(widest, searches.table[setting, SIGMA])
    return widest * math.sqrt(2 * cutoff / captures)


@kernel
def _set_overlap(fields: SearchFields, place: int, sigma: float, with_slope: bool) -> Window:
    nodes, outlines, reach = fields.nodes, fields.searches.outlines, NORMAL_REACH * sigma
    west, south, east, north = outlines.place_box[place]
    window = window_over(nodes, south - reach, north + reach, west - reach, east + reach)
    if (place, sigma) != (fields.place, fields.sigma):
        fields.place, fields.sigma = place, sigma
        for row in range(window[0], window[1]):
            for column in range(window[2], window[3]):
                found = overlap(outlines, place, nodes.x[column], nodes.y[row], sigma, with_slope)
                fields.overlap[row, column], fields.slope[row, column] = found
    return window


@kernel
def tabulate(fields: SearchFields, measures: Floats) -> None:
    searches, fields.place = fields.searches, -1
    take_measures(searches, measures)
    for kind in range(fields.hazard.shape[1]):
        state, view = divmod(kind, searches.views)
        for exposure in range(len(fields.hazard)):
            clear(fields.hazard[exposure, kind], whole_window(fields.nodes))
        for n in range(len(searches.entries)):
            place, row, exposure = searches.entries[n]
            rates = searches.table[setting_of(searches, row, state, view)]
            window = _set_overlap(fields, place, rates[SIGMA], False)
            scale = searches.entry_effort[n] * rates[BASELINE]
            add_scaled(fields.hazard[exposure, kind], fields.overlap, scale, window)


@inlined
def _squared_at(nodes: Nodes, point: Floats, row: int, at: int, sigma: float) -> SimdVector:
    across, up = simd.load(nodes.x, at) - point[X], nodes.y[row] - point[Y]
    return (across * across + up * up) * (1 / (sigma * sigma))


@kernel
def add_log(
    fields: SearchFields, animal: int, period: int, group: int, window: Window, out: Floats2
) -> None:
    searches, (south, north, west, east) = fields.searches, window
    view = searches.view_of[group]
    count_occasions(searches, animal, period)
    for exposure in range(searches.first_exposure[period], searches.first_exposure[period + 1]):
        for state in range(searches.states):
            hazard = fields.hazard[exposure, state * searches.views + view]
            missed, found = (
                searches.times[exposure, state, MISSED],
                searches.times[exposure, state, FOUND],
            )
            if missed:
                add_scaled(out, hazard, -missed, window)
            for row in range(south, north if found else south):
                for at in range(west, east, WIDTH):
                    add_at(
                        out[row],
                        at,
                        found * math.log(caught_per_hazard(simd.load(hazard[row], at))),
                    )
    for n in range(searches.finds_of[animal, period, 0], searches.finds_of[animal, period, 1]):
        find, point = searches.finds[n], searches.find_points[n]
        rates = searches.table[setting_of(searches, find[ROW], find[STATE], view)]
        constant = point[LOG_EFFORT] + rates[LOG_BASELINE]
        for row in range(south, north):
            for at in range(west, east, WIDTH):
                squared = _squared_at(fields.nodes, point, row, at, rates[SIGMA])
                add_at(
                    out[row],
                    at,
                    constant + log_kernel(searches.outlines, squared, rates[LOG_SIGMA]),
                )


@kernel
def note_gradient(
    fields: SearchFields, animal: int, period: int, group: int, window: Window, weights: Floats2
) -> None:
    searches, (south, north, west, east) = fields.searches, window
    view = searches.view_of[group]
    count_occasions(searches, animal, period)
    for exposure in range(searches.first_exposure[period], searches.first_exposure[period + 1]):
        for state in range(searches.states):
            hazard = fields.hazard[exposure, state * searches.views + view]
            by_hazard = fields.by_hazard[exposure, state * searches.views + view]
            missed, found = (
                searches.times[exposure, state, MISSED],
                searches.times[exposure, state, FOUND],
            )
            if missed:
                add_scaled(by_hazard, weights, -missed, window)
            for row in range(south, north if found else south):
                for at in range(west, east, WIDTH):
                    slope = found * log_caught_slope(simd.load(hazard[row], at))
                    add_at(by_hazard[row], at, slope * simd.load(weights[row], at))
    for n in range(searches.finds_of[animal, period, 0], searches.finds_of[animal, period, 1]):
        setting = setting_of(searches, searches.finds[n, ROW], searches.finds[n, STATE], view)
        point, sigma = searches.find_points[n], searches.table[setting, SIGMA]
        total = squares = simd.filled(0.0)
        for row in range(south, north):
            for at in range(west, east, WIDTH):
                weight = simd.load(weights[row], at)
                total = total + weight
                squares = squares + weight * _squared_at(fields.nodes, point, row, at, sigma)
        dimensions = 2 - searches.outlines.are_routes
        fields.by_log_rate[setting, BASELINE] += simd.sum_of(total)
        fields.by_log_rate[setting, SIGMA] += simd.sum_of(squares - dimensions * total)


@kernel
def add_gradient(fields: SearchFields, gradient: Floats, by_measure: Floats) -> None:
    """It also clears what was noted."""
    searches, by_log_rate, fields.place = fields.searches, fields.by_log_rate, -1
    for kind in range(fields.hazard.shape[1]):
        state, view = divmod(kind, searches.views)
        for n in range(len(searches.entries)):
            place, row, exposure = searches.entries[n]
            setting, by_hazard = (
                setting_of(searches, row, state, view),
                fields.by_hazard[exposure, kind],
            )
            window = _set_overlap(fields, place, searches.table[setting, SIGMA], True)
            scale = searches.entry_effort[n] * searches.table[setting, BASELINE]
            by_log_rate[setting, BASELINE] += scale * inner_product(
                by_hazard, fields.overlap, window
            )
            by_log_rate[setting, SIGMA] += scale * inner_product(by_hazard, fields.slope, window)
        for exposure in range(len(fields.hazard)):
            clear(fields.by_hazard[exposure, kind], whole_window(fields.nodes))
    for setting in range(len(by_log_rate)):
        for column, rate in ((BASELINE, searches.baseline), (SIGMA, searches.sigma)):
            add_log_gradient(rate, setting, by_log_rate[setting, column], gradient)
            # Numeric covariates are allowed only with the log link.
            add_live_gradient(rate, setting, by_log_rate[setting, column], by_measure)
            by_log_rate[setting, column] = 0.0


ON_NODES = NodeKernels(
    build=_new_fields,
    fields=lambda searches: 2 * searches.hazard.size * searches.views + 2,
    tabulate=tabulate,
    margin=margin,
    add_log=add_log,
    note_gradient=note_gradient,
    add_gradient=add_gradient,
)
