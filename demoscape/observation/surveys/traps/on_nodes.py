"""The likelihood of `likelihood.py` at many activity centres at once, with its gradient.

The total hazard of each exposure is a field that all animals share, and an animal's captures are
corrections to it. Vectors run over nodes here, and over detectors there.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.detection import NEARLY_CERTAIN, DetectionFunction, log_closeness
from demoscape.observation.common.nodes import (
    NodeKernels,
    Nodes,
    Window,
    add_at,
    add_scaled,
    clear,
    set_scaled,
    whole_window,
    window_over,
)
from demoscape.observation.surveys.traps.measures import add_rates_gradient, tabulate_rates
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
    Traps,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, SimdVector
from demoscape.runtime.jit.structs import Floats, Floats2, Floats4, Ints, Ints2, Struct

_SMALL = 1e-4  # below which a ratio that tends to 1 is taken from its series
_SERIES_BELOW = 0.08  # a probability whose hazard six terms give to a relative 4e-8
_DEEPER = 3.0  # a detector's tail is cut this much lower than an animal's, as many add up


class TrapFields(Struct):
    traps: Traps
    nodes: Nodes
    depth: float
    field_of: Ints  # [exposure]: those that differ only by a factor in effort share one
    multiple: Floats  # [exposure]: that factor
    effort: Floats2  # [field, slot]
    setting: Ints2
    table: Floats2  # that of `traps`, for the numeric covariates in hand
    widest_sigma: float  # in it
    hazard: Floats4  # [field, view, row, column]
    by_hazard: Floats4  # the gradient of the log-likelihood with respect to that
    by_setting: Floats2  # [setting, (log baseline, log sigma, log shape)], likewise
    # Scratch.
    total: Floats2  # the hazard of one bout, or the gradient with respect to it
    across: Floats  # the two factors of a half-normal
    up: Floats

    def as_if_never_caught(self) -> NDArray[np.bool_]:
        bouts_of = self.traps.histories.bouts_of
        return np.asarray((bouts_of[:-1] == bouts_of[-1]).all(2))


def _distinct_exposures(traps: Traps) -> tuple[NDArray, NDArray, NDArray]:
    """The first of each field's exposures; each exposure's field; and its highest effort."""
    effort, setting = traps.histories.effort, traps.histories.setting
    multiple = effort.max(1, initial=0)
    shares = effort / multiple.clip(1e-300)[:, None]
    keys = [a.tobytes() + b.tobytes() for a, b in zip(shares, setting * (effort > 0), strict=True)]
    first, field_of = np.unique(np.array(list(map(keys.index, keys)), int), return_inverse=True)
    return first, field_of, multiple


def _field_count(traps: Traps) -> int:
    return 2 * traps.views * len(_distinct_exposures(traps)[0])


def new_trap_fields(traps: Traps, nodes: Nodes, depth: float) -> TrapFields:
    (first, field_of, multiple), histories = _distinct_exposures(traps), traps.histories
    shape = len(first), traps.views, nodes.rows, len(nodes.x)
    return TrapFields(
        traps=traps,
        nodes=nodes,
        depth=depth,
        field_of=field_of,
        multiple=multiple,
        effort=histories.effort[first] / multiple[first, None].clip(1e-300),
        setting=histories.setting[first],
        table=traps.table.copy(),
        widest_sigma=0,
        hazard=np.zeros(shape),
        by_hazard=np.zeros(shape),
        by_setting=np.zeros((len(traps.table), 3)),
        total=np.zeros(shape[2:]),
        across=np.zeros(len(nodes.x)),
        up=np.zeros(len(nodes.y)),
    )


@inlined
def _caught_per_hazard(hazard: SimdVector) -> SimdVector:
    """(1 - exp(-hazard)) / hazard."""
    least = max(hazard, _SMALL)
    return -math.expm1(-least) / least + (least - hazard) / 2


@inlined
def _hazard_per_probability(p: SimdVector) -> SimdVector:
    """-log(1 - p) / p."""
    least = min(max(p, _SMALL), NEARLY_CERTAIN)
    return -math.log1p(-least) / least - max(_SMALL - p, 0.0) / 2


@inlined
def _log_closeness(function: int, squared: SimdVector, shape: float) -> SimdVector:
    """As `log_closeness`, whose hazard-rate function would underflow in a vector."""
    if function != DetectionFunction.HAZARD_RATE:
        return log_closeness(function, squared, 1.0)
    log_hazard = min(-0.5 * shape * math.log(squared), 30.0)
    return log_hazard + math.log(_caught_per_hazard(math.exp(log_hazard)))


@inlined
def _slopes(function: int, squared: SimdVector, shape: float) -> tuple[SimdVector, SimdVector]:
    """Of the log of closeness, with respect to the logs of sigma and of shape."""
    if function == DetectionFunction.HALFNORMAL:
        return squared, simd.filled(0.0)
    if function == DetectionFunction.EXPONENTIAL:
        return math.sqrt(squared), simd.filled(0.0)
    log_hazard = min(-0.5 * shape * math.log(squared), 30.0)
    hazard = math.exp(log_hazard)
    slope = math.exp(-hazard) / _caught_per_hazard(hazard)
    return slope * shape, slope * log_hazard


@inlined
def _squared(fields: TrapFields, slot: int, row: int, at: int, precision: float) -> SimdVector:
    """(distance / sigma)², from a detector to a vector of nodes."""
    nodes, index = fields.nodes, fields.traps.index
    across, up = simd.load(nodes.x, at) - index.x[slot], nodes.y[row] - index.y[slot]
    return (across * across + up * up) * precision


@inlined
def _radius(function: int, shape: float, captures: float, depth: float) -> float:
    """In sigmas: the integral of closeness to the power `captures` has e^-depth beyond it."""
    if function == DetectionFunction.HALFNORMAL:
        return math.sqrt(2 * depth / captures)
    if function == DetectionFunction.EXPONENTIAL:
        return (depth + math.log1p(depth)) / captures
    return 2 * math.exp(min(depth / max(shape * captures - 2, 1e-9), 30.0))


@kernel
def margin(fields: TrapFields, captures: float, depth: float) -> float:
    traps = fields.traps
    return fields.widest_sigma * _radius(traps.function, traps.flattest_shape, captures, depth)


@inlined
def _window_of(fields: TrapFields, slot: int, rates: Floats) -> Window:
    """Round one detector. A half-normal's factors are put in `across` and `up`."""
    traps, nodes = fields.traps, fields.nodes
    x, y, half = traps.index.x[slot], traps.index.y[slot], -0.5 * rates[PRECISION]
    reach = _radius(traps.function, rates[SHAPE], 1.0, fields.depth + _DEEPER)
    reach = max(reach / math.sqrt(rates[PRECISION]) - min(nodes.width, nodes.height) / 2, 0.0)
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
def _detection(fields: TrapFields, slot: int, row: int, at: int, rates: Floats) -> SimdVector:
    """After `_window_of`."""
    function = fields.traps.function
    if function == DetectionFunction.HALFNORMAL:
        return fields.up[row] * simd.load(fields.across, at)
    squared = _squared(fields, slot, row, at, rates[PRECISION])
    return rates[BASELINE] * math.exp(_log_closeness(function, squared, rates[SHAPE]))


@kernel
def _add_detector(fields: TrapFields, slot: int, rates: Floats, effort: float, to: Floats2) -> None:
    south, north, west, east = _window_of(fields, slot, rates)
    is_probability, up, across = fields.traps.is_probability, fields.up, fields.across
    separates = fields.traps.function == DetectionFunction.HALFNORMAL
    for row in range(south, north):
        values, highest = to[row], up[row]
        if separates and not is_probability:
            for at in range(west, east, WIDTH):
                add_at(values, at, effort * highest * simd.load(across, at))
        elif separates and highest < _SERIES_BELOW:
            for at in range(west, east, WIDTH):
                p = highest * simd.load(across, at)
                tail = 1 / 4 + p * (1 / 5 + p * (1 / 6))
                add_at(values, at, effort * p * (1 + p * (1 / 2 + p * (1 / 3 + p * tail))))
        else:
            for at in range(west, east, WIDTH):
                p = _detection(fields, slot, row, at, rates)
                hazard = p * _hazard_per_probability(p) if is_probability else p
                add_at(values, at, effort * hazard)


@kernel
def tabulate(fields: TrapFields, measures: Floats) -> None:
    fields.widest_sigma = tabulate_rates(fields.traps, measures, fields.table)
    for field in range(len(fields.hazard)):
        effort, setting = fields.effort[field], fields.setting[field]
        for view in range(fields.traps.views):
            hazard = fields.hazard[field, view]
            clear(hazard, whole_window(fields.nodes))
            for slot in range(len(effort)):
                if effort[slot] > 0:
                    rates = fields.table[setting[slot] + view]
                    _add_detector(fields, slot, rates, effort[slot], hazard)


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
            squared = _squared(fields, entry[SLOT], row, at, rates[PRECISION])
            log_close = _log_closeness(traps.function, squared, rates[SHAPE])
            log_capture = rates[LOG_BASELINE] + log_close
            if missed or not is_plain:
                p = math.exp(log_capture)
                ratio = _hazard_per_probability(p) if traps.is_probability else simd.filled(1.0)
                add_at(fields.total[row], at, missed * p * ratio)
                if captures and not is_plain:
                    if at_most_once:
                        ratio = ratio * _caught_per_hazard(effort * p * ratio)
                    log_capture = log_capture + math.log(ratio)
            if captures:
                add_at(out[row], at, captures * log_capture + amount[CONSTANT])


@inlined
def _set_total(fields: TrapFields, bout: Ints, view: int, window: Window, out: Floats2) -> None:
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
        bout = traps.histories.bouts[number]
        _set_total(fields, bout, traps.view_of[group], window, out)
        for row in range(south, north):
            for at in range(west, east, WIDTH):
                hazard = max(simd.load(fields.total[row], at), 0.0)
                if traps.multinomial:
                    add_at(out[row], at, -bout[TIMES] * math.log1p(hazard))
                elif bout[CAUGHT]:
                    add_at(out[row], at, bout[TIMES] * math.log(_caught_per_hazard(hazard)))
                else:
                    add_at(out[row], at, -bout[TIMES] * hazard)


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
            squared = _squared(fields, entry[SLOT], row, at, rates[PRECISION])
            weight = entry[CAPTURES] * simd.load(weights[row], at)
            if missed or traps.is_probability or at_most_once:
                log_close = _log_closeness(traps.function, squared, rates[SHAPE])
                p = rates[BASELINE] * math.exp(log_close)
                ratio = rise = simd.filled(1.0)  # the hazard, and its slope in log p, each over p
                if traps.is_probability:
                    ratio, rise = _hazard_per_probability(p), 1 / (1 - min(p, NEARLY_CERTAIN))
                if at_most_once:
                    hazard = effort * p * ratio
                    weight = weight * math.exp(-hazard) / _caught_per_hazard(hazard)
                weight = rise * (weight / ratio + missed * p * simd.load(fields.total[row], at))
            with_sigma, with_shape = _slopes(traps.function, squared, rates[SHAPE])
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
        if traps.multinomial or bout[CAUGHT]:
            _set_total(fields, bout, view, window, total[:0])
            for row in range(south, north):
                for at in range(west, east, WIDTH):
                    hazard = max(simd.load(total[row], at), 0.0)
                    if traps.multinomial:
                        slope = -1 / (1 + hazard)
                    else:
                        hazard = max(hazard, _SMALL)
                        slope = (math.exp(-hazard) / _caught_per_hazard(hazard) - 1) / hazard
                    simd.store(total[row], at, bout[TIMES] * slope * simd.load(weights[row], at))
        else:
            set_scaled(total, weights, -bout[TIMES], window)
        shared = fields.by_hazard[fields.field_of[bout[EXPOSURE]], view]
        add_scaled(shared, total, fields.multiple[bout[EXPOSURE]], window)
        for n in range(bout[FIRST_ENTRY], bout[END_ENTRY]):
            _note_entry(fields, n, view, window, weights)


@kernel
def _note_detector(fields: TrapFields, slot: int, setting: int, effort: float, by: Floats2) -> None:
    """The reverse of `_add_detector`."""
    traps, rates = fields.traps, fields.table[setting]
    south, north, west, east = _window_of(fields, slot, rates)
    by_baseline = by_sigma = by_shape = simd.filled(0.0)
    for row in range(south, north):
        for at in range(west, east, WIDTH):
            weight = _detection(fields, slot, row, at, rates)
            if traps.is_probability:
                weight = weight / (1 - min(weight, NEARLY_CERTAIN))
            weight = weight * simd.load(by[row], at)
            squared = _squared(fields, slot, row, at, rates[PRECISION])
            with_sigma, with_shape = _slopes(traps.function, squared, rates[SHAPE])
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
            by_hazard = fields.by_hazard[field, view]
            for slot in range(len(effort)):
                if effort[slot] > 0:
                    _note_detector(fields, slot, setting[slot] + view, effort[slot], by_hazard)
            clear(by_hazard, whole_window(fields.nodes))
    add_rates_gradient(traps, fields.table, fields.by_setting, gradient, by_measure)


ON_NODES = NodeKernels(
    build=new_trap_fields,
    fields=_field_count,
    tabulate=tabulate,
    margin=margin,
    add_log=add_log,
    note_gradient=note_gradient,
    add_gradient=add_gradient,
)
