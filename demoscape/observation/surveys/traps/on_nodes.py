"""The likelihood of `likelihood.py` at many activity centres at once.

The total hazard of each exposure is a field that all animals share, and an animal's captures are
corrections to it. Vectors run over nodes here, and over detectors there.
"""

import math

import numpy as np

from demoscape.observation.common.detection import (
    NEARLY_CERTAIN,
    SMALL,
    DetectionFunction,
    caught_per_hazard,
    log_closeness,
)
from demoscape.observation.common.nodes import (
    Window,
    add_at,
    add_scaled,
    clear,
    columns_over,
    in_whole_vectors,
    set_scaled,
    whole_window,
    window_over,
)
from demoscape.observation.surveys.traps.measures import tabulate_rates
from demoscape.observation.surveys.traps.node_fields import SERIES_TERMS, TrapFields
from demoscape.observation.surveys.traps.state import (
    BASELINE,
    CAPTURES,
    CAUGHT,
    CONSTANT,
    EFFORT,
    END_ENTRY,
    EXPOSURE,
    FIRST_ENTRY,
    LOG_BASELINE,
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
from demoscape.runtime.jit.structs import Floats, Floats2, Ints

_SERIES_BELOW = 0.08  # a probability whose hazard six terms give to a relative 4e-8
_RECIPROCALS = 1 / np.arange(1, SERIES_TERMS + 1)
_LEAST_BASELINE = 1e-100  # that can be divided by
_FURTHER = 3.0  # a detector's tail is cut this much lower than an animal's, as many add up


@inlined
def hazard_per_probability(p: SimdVector) -> SimdVector:
    """-log(1 - p) / p."""
    least = min(max(p, SMALL), NEARLY_CERTAIN)
    return -math.log1p(-least) / least - max(SMALL - p, 0.0) / 2


@inlined
def log_closeness_at(function: int, squared: SimdVector, shape: float) -> SimdVector:
    """As `log_closeness`, whose hazard-rate function would underflow in a vector."""
    if function != DetectionFunction.HAZARD_RATE:
        return log_closeness(function, squared, 1.0)
    log_hazard = min(-0.5 * shape * math.log(squared), 30.0)
    return log_hazard + math.log(caught_per_hazard(math.exp(log_hazard)))


@inlined
def slopes_at(function: int, squared: SimdVector, shape: float) -> tuple[SimdVector, SimdVector]:
    """Of the log of closeness, with respect to the logs of sigma and of shape."""
    if function == DetectionFunction.HALFNORMAL:
        return squared, simd.filled(0.0)
    if function == DetectionFunction.EXPONENTIAL:
        return math.sqrt(squared), simd.filled(0.0)
    log_hazard = min(-0.5 * shape * math.log(squared), 30.0)
    hazard = math.exp(log_hazard)
    slope = math.exp(-hazard) / caught_per_hazard(hazard)
    return slope * shape, slope * log_hazard


@inlined
def squared_at(fields: TrapFields, slot: int, row: int, at: int, precision: float) -> SimdVector:
    """(distance / sigma)², from a detector to a vector of nodes."""
    nodes, index = fields.nodes, fields.traps.index
    across, up = simd.load(nodes.x, at) - index.x[slot], nodes.y[row] - index.y[slot]
    return (across * across + up * up) * precision


@inlined
def _radius(function: int, shape: float, captures: float, cutoff: float) -> float:
    """In sigmas: the integral of closeness to the power `captures` has e^-cutoff beyond it."""
    if function == DetectionFunction.HALFNORMAL:
        return math.sqrt(2 * cutoff / captures)
    if function == DetectionFunction.EXPONENTIAL:
        return (cutoff + math.log1p(cutoff)) / captures
    return 2 * math.exp(min(cutoff / max(shape * captures - 2, 1e-9), 30.0))


@kernel
def margin(fields: TrapFields, group: int, captures: float, cutoff: float) -> float:
    traps = fields.traps
    return fields.widest_sigma[traps.view_of[group]] * _radius(
        traps.function, traps.flattest_shape, captures, cutoff
    )


@inlined
def _reach(fields: TrapFields, rates: Floats) -> float:
    """Of a detector, in metres."""
    nodes, cutoff = fields.nodes, fields.cutoff + _FURTHER
    radius = _radius(fields.traps.function, rates[SHAPE], 1.0, cutoff) / math.sqrt(rates[PRECISION])
    return max(radius - min(nodes.width, nodes.height) / 2, 0.0)


@inlined
def window_of(fields: TrapFields, slot: int, rates: Floats) -> Window:
    """Round one detector. A half-normal's factors are put in `across` and `up`."""
    traps, nodes = fields.traps, fields.nodes
    x, y, half = traps.index.x[slot], traps.index.y[slot], -0.5 * rates[PRECISION]
    reach = _reach(fields, rates)
    south, north, west, east = window_over(nodes, y - reach, y + reach, x - reach, x + reach)
    if traps.function == DetectionFunction.HALFNORMAL:
        for at in range(west, east, WIDTH):
            apart = simd.load(nodes.x, at) - x
            simd.store(fields.across, at, math.exp(half * apart * apart))
        for at in range(south, north, WIDTH):
            apart = simd.load(nodes.y, at) - y
            simd.store(fields.up, at, rates[BASELINE] * math.exp(half * apart * apart))
    return south, north, west, east


@inlined
def detection_at(fields: TrapFields, slot: int, row: int, at: int, rates: Floats) -> SimdVector:
    """After `window_of`."""
    function = fields.traps.function
    if function == DetectionFunction.HALFNORMAL:
        return fields.up[row] * simd.load(fields.across, at)
    squared = squared_at(fields, slot, row, at, rates[PRECISION])
    return rates[BASELINE] * math.exp(log_closeness_at(function, squared, rates[SHAPE]))


@inlined
def _terms_for(fields: TrapFields, rates: Floats) -> int:
    """Of the hazard's series in detection, each of which separates; or 0 if they will not do."""
    traps = fields.traps
    if traps.function != DetectionFunction.HALFNORMAL:
        return 0
    return len(fields.series) * (rates[BASELINE] < _SERIES_BELOW) if traps.is_probability else 1


@kernel
def _add_detector(fields: TrapFields, slot: int, rates: Floats, effort: float, to: Floats2) -> None:
    south, north, west, east = window_of(fields, slot, rates)
    is_probability, up, across = fields.traps.is_probability, fields.up, fields.across
    separates = fields.traps.function == DetectionFunction.HALFNORMAL
    for row in range(south, north):
        values, highest = to[row], up[row]
        if separates and highest < _SERIES_BELOW:
            for at in range(west, east, WIDTH):
                p = highest * simd.load(across, at)
                tail = 1 / 4 + p * (1 / 5 + p * (1 / 6))
                add_at(values, at, effort * p * (1 + p * (1 / 2 + p * (1 / 3 + p * tail))))
        else:
            for at in range(west, east, WIDTH):
                p = detection_at(fields, slot, row, at, rates)
                hazard = p * hazard_per_probability(p) if is_probability else p
                add_at(values, at, effort * hazard)


@kernel
def _add_row(fields: TrapFields, field: int, view: int, first: int) -> int:
    """Add a run of detectors that lie side by side and share sigma. Returns the place of the next.

    The northward factor of each term is the same for them all, so the eastward ones are summed.
    """
    traps, nodes, series, slots = fields.traps, fields.nodes, fields.series, fields.by_row
    effort, setting, n = fields.effort[field], fields.setting[field], first
    rates = fields.table[setting[slots[first]] + view]
    south, north, west, east = window_of(fields, slots[first], rates)
    terms, y, precision = _terms_for(fields, rates), traps.index.y[slots[first]], rates[PRECISION]
    unit, reach = 1 / rates[BASELINE], _reach(fields, rates)
    while n < len(slots) and traps.index.y[slots[n]] == y:
        slot, x = slots[n], traps.index.x[slots[n]]
        if effort[slot] > 0:
            rates = fields.table[setting[slot] + view]
            start, end = columns_over(nodes, x - reach, x + reach)
            start, end = in_whole_vectors(start, end, len(nodes.x))
            if start > east or rates[PRECISION] != precision or _terms_for(fields, rates) != terms:
                break
            west, east = min(west, start), max(east, end)
            for at in range(start, end, WIDTH):
                apart = simd.load(nodes.x, at) - x
                power = p = rates[BASELINE] * math.exp(-0.5 * precision * apart * apart)
                for term in range(terms):
                    add_at(series[term], at, effort[slot] * power)
                    power = power * p
        n += 1
    west, east = in_whole_vectors(west, east, len(nodes.x))
    for row in range(south, north):
        values, closeness = fields.hazard[field, view, row], unit * fields.up[row]
        for at in range(west, east, WIDTH):
            total = simd.filled(0.0)
            for term in range(terms - 1, -1, -1):
                total = closeness * (total + _RECIPROCALS[term] * simd.load(series[term], at))
            add_at(values, at, total)
    clear(series, (0, terms, west, east))
    return n


@kernel
def tabulate(fields: TrapFields, measures: Floats) -> None:
    tabulate_rates(fields.traps, measures, fields.table, fields.widest_sigma)
    for field in range(len(fields.hazard)):
        effort, setting = fields.effort[field], fields.setting[field]
        for view in range(fields.traps.views):
            hazard, n = fields.hazard[field, view], 0
            clear(hazard, whole_window(fields.nodes))
            while n < len(fields.by_row):
                slot, n = fields.by_row[n], n + 1
                if effort[slot] > 0:
                    rates = fields.table[setting[slot] + view]
                    if _terms_for(fields, rates) and rates[BASELINE] > _LEAST_BASELINE:
                        n = _add_row(fields, field, view, n - 1)
                    else:
                        _add_detector(fields, slot, rates, effort[slot], hazard)
            for row in range(len(hazard) if len(fields.log_caught) else 0):
                for at in range(0, hazard.shape[1], WIDTH):
                    total = fields.usual_multiple[field] * simd.load(hazard[row], at)
                    simd.store(
                        fields.log_caught[field, view, row], at, math.log(caught_per_hazard(total))
                    )


@kernel
def _add_entry(fields: TrapFields, n: int, view: int, window: Window, out: Floats2) -> None:
    """Correct `total` at one detector and, unless `out` is empty, add its captures to that."""
    traps, (south, north, west, east) = fields.traps, window
    entry, amount = traps.histories.entries[n], traps.histories.amounts[n]
    rates, missed, effort = fields.table[entry[SETTING] + view], amount[MISSED], amount[EFFORT]
    captures = entry[CAPTURES] if len(out) else 0
    at_most_once = traps.detector == Detector.PROXIMITY
    # As in `_log_detected`, a capture is often as likely as detection itself.
    is_plain = at_most_once and effort == 1 if traps.is_probability else not at_most_once
    for row in range(south, north if captures or missed else south):
        for at in range(west, east, WIDTH):
            squared = squared_at(fields, entry[SLOT], row, at, rates[PRECISION])
            log_close = log_closeness_at(traps.function, squared, rates[SHAPE])
            log_capture = rates[LOG_BASELINE] + log_close
            if missed or not is_plain:
                p = math.exp(log_capture)
                ratio = hazard_per_probability(p) if traps.is_probability else simd.filled(1.0)
                add_at(fields.total[row], at, missed * p * ratio)
                if captures and not is_plain:
                    if at_most_once:
                        ratio = ratio * caught_per_hazard(effort * p * ratio)
                    log_capture = log_capture + math.log(ratio)
            if captures:
                add_at(out[row], at, captures * log_capture + amount[CONSTANT])


@inlined
def set_total(fields: TrapFields, bout: Ints, view: int, window: Window, out: Floats2) -> None:
    shared = fields.hazard[fields.field_of[bout[EXPOSURE]], view]
    set_scaled(fields.total, shared, fields.multiple[bout[EXPOSURE]], window)
    for n in range(bout[FIRST_ENTRY], bout[END_ENTRY]):
        _add_entry(fields, n, view, window, out)


@kernel
def add_log(
    fields: TrapFields, animal: int, period: int, group: int, window: Window, out: Floats2
) -> None:
    traps, (south, north, west, east) = fields.traps, window
    first, end = traps.histories.bouts_of[animal, period]
    for number in range(first, end):
        bout, view = traps.histories.bouts[number], traps.view_of[group]
        field = fields.field_of[bout[EXPOSURE]]
        if bout[FIRST_ENTRY] == bout[END_ENTRY] and not traps.multinomial:
            add_scaled(
                out,
                fields.hazard[field, view],
                -bout[TIMES] * fields.multiple[bout[EXPOSURE]],
                window,
            )
            continue
        if fields.is_usual[number]:
            add_scaled(out, fields.log_caught[field, view], bout[TIMES], window)
            for n in range(bout[FIRST_ENTRY], bout[END_ENTRY]):
                _add_entry(fields, n, view, window, out)
            continue
        set_total(fields, bout, view, window, out)
        for row in range(south, north):
            for at in range(west, east, WIDTH):
                hazard = max(simd.load(fields.total[row], at), 0.0)
                if traps.multinomial:
                    add_at(out[row], at, -bout[TIMES] * math.log1p(hazard))
                elif bout[CAUGHT]:
                    add_at(out[row], at, bout[TIMES] * math.log(caught_per_hazard(hazard)))
                else:
                    add_at(out[row], at, -bout[TIMES] * hazard)
