"""The probability of going unseen on each day, for a centre at every node, and its gradient.

All animals share these fields. `node_fields.py` explains the terms.
"""

import math

from demoscape.observation.common.detection import closeness_slopes
from demoscape.observation.common.nodes import RULED_OUT, add_at, clear, set_product, whole_window
from demoscape.observation.surveys.transects.geometry import NODES
from demoscape.observation.surveys.transects.kernel_sums import (
    cells_of,
    reverse_sum,
    set_kernel,
    sum_over_kernel,
)
from demoscape.observation.surveys.transects.likelihood import (
    BASELINE,
    IN_CELL,
    LEAST_MISSED,
    ROW,
    SHAPE,
    SIGMA,
    first_preference,
    mean_in_strip,
    squared_sigmas,
)
from demoscape.observation.surveys.transects.node_fields import (
    END_STRIP,
    FIRST_STRIP,
    NODE_ROW,
    OCCASION,
    TIMES,
    TransectFields,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats
from demoscape.study.formulas.rates import add_log_gradient, add_predictor_gradient, rate_in_row


@inlined
def _tiles_at(fields: TransectFields, at: int) -> slice:
    """The part of `tiles` that begins at that column of nodes."""
    return slice(fields.first_tile[at // WIDTH, 0], fields.first_tile[at // WIDTH, -1])


@inlined
def _designs_in(fields: TransectFields, state: int) -> tuple[int, int, int]:
    """The first and the end of its period's, and its view."""
    period, view = divmod(state, fields.transects.views)
    return fields.first_design[period], fields.first_design[period + 1], view


@kernel
def _set_source(fields: TransectFields, state: int, design: int) -> None:
    selection, detection = fields.transects.selection[state], fields.transects.detection[state]
    occasion = fields.designs[design, OCCASION]
    for cell in fields.cells[cells_of(fields, design, 0, -1)]:
        fields.source[cell] = selection[cell] * detection[cell, occasion]


@kernel
def _set_whole(fields: TransectFields, state: int) -> None:
    """From the kernel's total. Outside the habitat nothing is seen, and no sighting is possible."""
    whole, _, view = _designs_in(fields, state)
    log_whole, inverse = fields.log_missed[whole, view], fields.inverse[whole, view]
    highest = minus_lowest = simd.filled(-math.inf)
    for at in range(0, len(fields.x), WIDTH):
        for row in fields.tiles[_tiles_at(fields, at), NODE_ROW]:
            inside = simd.load(fields.inside[row], at)
            total = simd.load(fields.total[row], at) + (1 - inside)
            value, outside = math.log(total), RULED_OUT * (1 - inside)
            simd.store(log_whole[row], at, value - outside)
            simd.store(inverse[row], at, inside / total)
            simd.store(fields.log_never_seen[state, row], at, simd.filled(0.0))
            highest = max(highest, outside + value)
            minus_lowest = max(minus_lowest, outside - value)
    log_range = simd.highest_of(highest) + simd.highest_of(minus_lowest)
    fields.log_range = max(fields.log_range, log_range)


@kernel
def _set_missed(fields: TransectFields, state: int, design: int) -> None:
    """From the kernel's weight that is seen."""
    whole, _, view = _designs_in(fields, state)
    log_whole, over_whole = fields.log_missed[whole, view], fields.inverse[whole, view]
    log_missed, inverse = fields.log_missed[design, view], fields.inverse[design, view]
    never_seen, times = fields.log_never_seen[state], float(fields.designs[design, TIMES])
    for at in range(0, len(fields.x), WIDTH):
        for row in fields.tiles[_tiles_at(fields, at), NODE_ROW]:
            share = 1 - simd.load(fields.total[row], at) * simd.load(over_whole[row], at)
            held = max(share, LEAST_MISSED)
            log_share = math.log(held)
            simd.store(log_missed[row], at, log_share + simd.load(log_whole[row], at))
            # Where the share is held at its floor, it has no slope.
            simd.store(
                inverse[row], at, simd.zero_unless_above(share, LEAST_MISSED) / (held * held)
            )
            add_at(never_seen[row], at, times * log_share)


@kernel
def tabulate(fields: TransectFields, measures: Floats) -> None:
    transects = fields.transects
    if fields.epoch == transects.epoch[0]:  # only the covariates of other surveys are new
        return
    fields.epoch, fields.log_range = transects.epoch[0], 0.0
    for state in range(len(fields.home_range)):
        fields.home_range[state] = rate_in_row(transects.home_range, state)
        whole, end, _ = _designs_in(fields, state)
        set_kernel(fields, state)
        for design in range(whole, end):
            _set_source(fields, state, design)
            sum_over_kernel(fields, design)
            if design == whole:
                _set_whole(fields, state)
            else:
                _set_missed(fields, state, design)


@kernel
def _reverse_missed(fields: TransectFields, state: int, design: int) -> None:
    """Put in `total` the gradient in the weight that is seen, and add to `by_whole`."""
    whole, _, view = _designs_in(fields, state)
    over_whole, inverse = fields.inverse[whole, view], fields.inverse[design, view]
    weight, weight_seen = fields.weight[state], fields.weight_seen[design, view]
    times = float(fields.designs[design, TIMES])
    for at in range(0, len(fields.x), WIDTH):
        for row in fields.tiles[_tiles_at(fields, at), NODE_ROW]:
            seen, over_share = simd.load(weight_seen[row], at), simd.load(inverse[row], at)
            by_log_share = times * simd.load(weight[row], at) - seen
            by_seen = -by_log_share * over_share * simd.load(over_whole[row], at)
            simd.store(fields.total[row], at, by_seen)
            add_at(fields.by_whole[row], at, by_log_share * max(over_share - 1, 0.0) - seen)
    clear(weight_seen, whole_window(fields.nodes))


@kernel
def _note_cells(fields: TransectFields, state: int, design: int) -> None:
    """From the gradient in `total` to those in the home range, the preference and the curves."""
    transects, view, own = fields.transects, state % fields.transects.views, fields.designs[design]
    selection, detection = transects.selection[state], transects.detection[state]
    _set_source(fields, state, design)
    fields.by_home_range[state] += reverse_sum(fields, design)
    if len(transects.preference.columns):
        by_preference = fields.by_preference[first_preference(transects, state) :]
        for cell in fields.cells[cells_of(fields, design, 0, -1)]:
            seen = selection[cell] * detection[cell, own[OCCASION]]
            by_preference[cell] += fields.source[cell] * seen
    for n in range(own[FIRST_STRIP], own[END_STRIP]):
        cell, setting = transects.strips[n, IN_CELL], transects.strips[n, ROW] * transects.views
        if mean_in_strip(transects, n, view) > 0:
            by_mean = fields.source[cell] * selection[cell]
            by_curve = fields.by_curve[setting + view]
            for at in range(0, NODES, WIDTH):
                add_at(by_curve, at, by_mean * simd.load(transects.weights[n], at))


@kernel
def _reverse_state(fields: TransectFields, state: int) -> None:
    (whole, end, view), everywhere = _designs_in(fields, state), whole_window(fields.nodes)
    set_kernel(fields, state)
    clear(fields.by_whole, everywhere)
    for design in range(whole + 1, end):
        _reverse_missed(fields, state, design)
        _note_cells(fields, state, design)
    set_product(fields.total, fields.by_whole, fields.inverse[whole, view], 1.0, everywhere)
    _note_cells(fields, state, whole)
    clear(fields.weight[state], everywhere)


@kernel
def note_detection(
    fields: TransectFields, row: int, view: int, distance: float, weight: float
) -> None:
    """The gradient of the log of detection at that distance, times the weight."""
    transects, setting = fields.transects, row * fields.transects.views + view
    rates, noted = transects.table[setting], fields.by_table[setting]
    squared = squared_sigmas(distance, rates[SIGMA])
    with_sigma, with_shape = closeness_slopes(transects.function[row], squared, rates[SHAPE])
    noted[BASELINE] += weight
    noted[SIGMA] += weight * with_sigma
    noted[SHAPE] += weight * with_shape


@kernel
def add_gradient(fields: TransectFields, gradient: Floats, by_measure: Floats) -> None:
    """It also clears what was noted."""
    transects = fields.transects
    for state in range(len(fields.is_noted)):
        if fields.is_noted[state]:
            _reverse_state(fields, state)
            add_log_gradient(transects.home_range, state, fields.by_home_range[state], gradient)
            fields.is_noted[state], fields.by_home_range[state] = 0, 0.0
    for row in range(len(fields.by_preference)):
        add_predictor_gradient(transects.preference, row, fields.by_preference[row], gradient)
        fields.by_preference[row] = 0.0
    for setting in range(len(fields.by_table)):
        by_curve, noted = fields.by_curve[setting], fields.by_table[setting]
        row, view = divmod(setting, transects.views)
        for at in range(NODES):
            weight, by_curve[at] = by_curve[at] * transects.curve[setting, at], 0.0
            note_detection(fields, row, view, transects.nodes[at], weight)
        add_log_gradient(transects.baseline, setting, noted[BASELINE], gradient)
        add_log_gradient(transects.sigma, setting, noted[SIGMA], gradient)
        add_log_gradient(transects.shape, setting, noted[SHAPE], gradient)
        noted[BASELINE] = noted[SIGMA] = noted[SHAPE] = 0.0
