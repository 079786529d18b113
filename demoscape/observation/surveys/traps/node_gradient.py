"""The gradient of the likelihood in `on_nodes.py`, by running it in reverse."""

import math

from demoscape.observation.common.detection import (
    NEARLY_CERTAIN,
    caught_per_hazard,
    log_caught_slope,
)
from demoscape.observation.common.nodes import (
    Window,
    add_at,
    add_scaled,
    clear,
    set_scaled,
    whole_window,
)
from demoscape.observation.surveys.traps.measures import add_rates_gradient
from demoscape.observation.surveys.traps.node_fields import TrapFields
from demoscape.observation.surveys.traps.on_nodes import (
    detection_at,
    hazard_per_probability,
    log_closeness_at,
    set_total,
    slopes_at,
    squared_at,
    window_of,
)
from demoscape.observation.surveys.traps.state import (
    BASELINE,
    CAPTURES,
    CAUGHT,
    EFFORT,
    END_ENTRY,
    EXPOSURE,
    FIRST_ENTRY,
    MISSED,
    PRECISION,
    SETTING,
    SHAPE,
    SLOT,
    TIMES,
    Detector,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, SimdVector
from demoscape.runtime.jit.structs import Floats, Floats2


@inlined
def _note_slopes(
    fields: TrapFields, setting: int, baseline: SimdVector, sigma: SimdVector, shape: SimdVector
) -> None:
    fields.by_setting[setting, 0] += simd.sum_of(baseline)
    fields.by_setting[setting, 1] += simd.sum_of(sigma)
    fields.by_setting[setting, 2] += simd.sum_of(shape)


@kernel
def _note_entry(fields: TrapFields, n: int, view: int, window: Window, weights: Floats2) -> None:
    """`total` holds the gradient with respect to the bout's hazard."""
    traps, (south, north, west, east) = fields.traps, window
    entry, amount = traps.histories.entries[n], traps.histories.amounts[n]
    rates, missed, effort = fields.table[entry[SETTING] + view], amount[MISSED], amount[EFFORT]
    at_most_once = traps.detector == Detector.PROXIMITY
    by_baseline = by_sigma = by_shape = simd.filled(0.0)
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            squared = squared_at(fields, entry[SLOT], row, at, rates[PRECISION])
            weight = entry[CAPTURES] * simd.load(weights[row], at)
            if missed or traps.is_probability or at_most_once:
                log_close = log_closeness_at(traps.function, squared, rates[SHAPE])
                p = rates[BASELINE] * math.exp(log_close)
                ratio = rise = simd.filled(1.0)  # the hazard, and its slope in log p, each over p
                if traps.is_probability:
                    ratio, rise = hazard_per_probability(p), 1 / (1 - min(p, NEARLY_CERTAIN))
                if at_most_once:
                    hazard = effort * p * ratio
                    weight = weight * math.exp(-hazard) / caught_per_hazard(hazard)
                weight = rise * weight / ratio
                if missed:
                    weight = weight + rise * missed * p * simd.load(fields.total[row], at)
            with_sigma, with_shape = slopes_at(traps.function, squared, rates[SHAPE])
            by_baseline = by_baseline + weight
            by_sigma, by_shape = by_sigma + weight * with_sigma, by_shape + weight * with_shape
    _note_slopes(fields, entry[SETTING] + view, by_baseline, by_sigma, by_shape)


@kernel
def note_gradient(
    fields: TrapFields, animal: int, period: int, group: int, window: Window, weights: Floats2
) -> None:
    traps, (south, north, west, east) = fields.traps, window
    first, end = traps.histories.bouts_of[animal, period]
    for number in range(first, end):
        bout, view, total = traps.histories.bouts[number], traps.view_of[group], fields.total
        field = fields.field_of[bout[EXPOSURE]]
        if fields.is_usual[number]:
            add_scaled(fields.by_log_caught[field, view], weights, bout[TIMES], window)
        elif traps.multinomial or bout[CAUGHT]:
            set_total(fields, bout, view, window, total[:0])
            for row in range(south, north):
                for at in range(west, east, WIDTH):
                    hazard = max(simd.load(total[row], at), 0.0)
                    slope = -1 / (1 + hazard) if traps.multinomial else log_caught_slope(hazard)
                    simd.store(total[row], at, bout[TIMES] * slope * simd.load(weights[row], at))
        else:
            set_scaled(total, weights, -bout[TIMES], window)
        if not fields.is_usual[number]:
            add_scaled(
                fields.by_hazard[field, view], total, fields.multiple[bout[EXPOSURE]], window
            )
        for n in range(bout[FIRST_ENTRY], bout[END_ENTRY]):
            _note_entry(fields, n, view, window, weights)


@kernel
def _note_detector(fields: TrapFields, slot: int, setting: int, effort: float, by: Floats2) -> None:
    """The reverse of `_add_detector`."""
    traps, rates = fields.traps, fields.table[setting]
    south, north, west, east = window_of(fields, slot, rates)
    by_baseline = by_sigma = by_shape = simd.filled(0.0)
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            weight = detection_at(fields, slot, row, at, rates)
            if traps.is_probability:
                weight = weight / (1 - min(weight, NEARLY_CERTAIN))
            weight = weight * simd.load(by[row], at)
            squared = squared_at(fields, slot, row, at, rates[PRECISION])
            with_sigma, with_shape = slopes_at(traps.function, squared, rates[SHAPE])
            by_baseline = by_baseline + weight
            by_sigma, by_shape = by_sigma + weight * with_sigma, by_shape + weight * with_shape
    _note_slopes(fields, setting, effort * by_baseline, effort * by_sigma, effort * by_shape)


@kernel
def add_gradient(fields: TrapFields, gradient: Floats, by_measure: Floats) -> None:
    """It also clears what was noted."""
    traps = fields.traps
    for field in range(len(fields.hazard)):
        effort, setting = fields.effort[field], fields.setting[field]
        for view in range(traps.views):
            by_hazard, multiple = fields.by_hazard[field, view], fields.usual_multiple[field]
            for row in range(len(by_hazard) if len(fields.log_caught) else 0):
                hazard = fields.hazard[field, view, row]
                noted = fields.by_log_caught[field, view, row]
                for at in range(0, len(noted), WIDTH):
                    slope = multiple * log_caught_slope(multiple * simd.load(hazard, at))
                    add_at(by_hazard[row], at, slope * simd.load(noted, at))
                    simd.store(noted, at, simd.filled(0.0))
            for slot in range(len(effort)):
                if effort[slot] > 0:
                    _note_detector(fields, slot, setting[slot] + view, effort[slot], by_hazard)
            clear(by_hazard, whole_window(fields.nodes))
    add_rates_gradient(traps, fields.table, fields.by_setting, gradient, by_measure)
