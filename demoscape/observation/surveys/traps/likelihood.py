"""Capture histories given activity centres: the rates, the log-likelihood and the draw.

Detectors are Bernoulli, Poisson, or multi-catch with competing hazards (Borchers & Efford 2008).
"""

import math

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Fate, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape, cell_at, centre_of, point_in, window
from demoscape.observation.common.detection import (
    FOR_A_COUNT,
    NEARLY_CERTAIN,
    DetectionFunction,
    hazard_of,
    log_closeness,
    one_hazard,
    reach_of,
)
from demoscape.observation.common.detector_index import DetectorIndex, find_near
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import DEAD, OCCASION, PERIOD, PLACE, note
from demoscape.observation.surveys.traps.measures import (
    has_measures,
    set_factors,
    set_measures,
    with_factor,
)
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
    Experience,
    Traps,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import SimdVector
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import Link, inverse_link, rate_in_row, set_rate

_HAZARD = LOG_BASELINE  # the row of `gathered` that holds hazards


@kernel
def set_traps(traps: Traps, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    set_rate(traps.baseline, coefficients)
    set_rate(traps.sigma, coefficients)
    set_rate(traps.shape, coefficients)
    set_rate(traps.own_baseline, coefficients)
    set_rate(traps.own_sigma, coefficients)
    if traps.mortality_at >= 0:
        traps.mortality = inverse_link(Link.LOGIT, coefficients[traps.mortality_at])
    highest, widest, flattest = 0.0, 0.0, math.inf
    has_shape = traps.function == DetectionFunction.HAZARD_RATE
    for setting in range(len(traps.table)):
        baseline, sigma = rate_in_row(traps.baseline, setting), rate_in_row(traps.sigma, setting)
        shape = rate_in_row(traps.shape, setting) if has_shape else 1.0
        if not (baseline >= 0 and sigma > 0 and shape > 0):
            return False
        row = traps.table[setting]
        row[BASELINE], row[LOG_BASELINE] = baseline, math.log(baseline)
        row[PRECISION], row[SHAPE] = 1 / (sigma * sigma), shape
        highest, widest, flattest = max(highest, baseline), max(widest, sigma), min(flattest, shape)
    traps.highest_baseline, traps.widest_sigma, traps.flattest_shape = highest, widest, flattest
    exposure = traps.total_effort * highest
    traps.reach = reach_of(traps.function, widest, flattest, exposure)
    traps.count_reach = reach_of(traps.function, widest, flattest, exposure * FOR_A_COUNT)
    _set_histories(traps)
    entries = traps.entries
    for view in range(len(entries.rates)):
        for column in (BASELINE, PRECISION, SHAPE):
            for n in range(len(entries.setting)):
                entries.rates[view, column, n] = traps.table[entries.setting[n] + view, column]
    return True


@kernel
def _set_histories(traps: Traps) -> None:
    """Lay the tabled rates out by detector, for SIMD loads."""
    histories, table = traps.histories, traps.table
    has_shape = traps.function == DetectionFunction.HAZARD_RATE
    for view in range(traps.views):
        for exposure in range(len(histories.effort)):
            effort, setting = histories.effort[exposure], histories.setting[exposure]
            baseline = histories.baseline[exposure, view]
            for slot in range(len(effort)):
                baseline[slot] = table[setting[slot] + view, BASELINE] * (effort[slot] > 0)
        for pattern in range(len(histories.precision)):
            setting = histories.pattern_setting[pattern]
            precision = histories.precision[pattern, view]
            for slot in range(1 if histories.is_plain[pattern] else len(setting)):
                precision[slot] = table[setting[slot] + view, PRECISION]
            for slot in range(len(setting) if has_shape else 0):
                histories.shape[pattern, view, slot] = table[setting[slot] + view, SHAPE]
        for animal in range(len(histories.log_first)):
            histories.log_first[animal, view] = math.nan


@kernel
def _take_measures(traps: Traps, animals: Animals, i: int, period: int, view: int) -> None:
    set_measures(traps, animals.measures[i])
    set_factors(traps, traps.any_row[period] * traps.states * traps.views + view)
    exposure = traps.total_effort * traps.highest_baseline * max(traps.baseline_factor, 1.0)
    sigma = traps.widest_sigma / math.sqrt(traps.precision_factor)
    traps.reach = reach_of(traps.function, sigma, traps.flattest_shape, exposure)


@inlined
def closeness_at(
    function: int,
    index: DetectorIndex,
    slot: int,
    x: float,
    y: float,
    precision: SimdVector,
    shape: SimdVector,
) -> SimdVector:
    across, up = simd.load(index.x, slot) - x, simd.load(index.y, slot) - y
    return math.exp(log_closeness(function, (across * across + up * up) * precision, shape))


@inlined
def _show(traps: Traps, pattern: int, view: int, x: float, y: float) -> None:
    """Fill `closeness` for the detectors that `find_near` listed."""
    histories, index, closeness = traps.histories, traps.index, traps.closeness
    precisions, shapes = histories.precision[pattern, view], histories.shape[pattern, view]
    near, traps.shown = index.near[: index.found], pattern * traps.views + view
    if histories.is_plain[pattern]:
        even = precisions[0] * traps.precision_factor
        for slot in near:
            close = closeness_at(DetectionFunction.HALFNORMAL, index, slot, x, y, even, 1.0)
            simd.store(closeness, slot, close)
        return
    for slot in near:
        precision = simd.load(precisions, slot) * traps.precision_factor
        shape = simd.load(shapes, slot)
        simd.store(
            closeness, slot, closeness_at(traps.function, index, slot, x, y, precision, shape)
        )


@kernel
def _total_hazard(traps: Traps, exposure: int, view: int, x: float, y: float) -> float:
    """Over the detectors that `find_near` listed."""
    histories, index, closeness = traps.histories, traps.index, traps.closeness
    pattern, near = histories.pattern[exposure], index.near[: index.found]
    if not len(near):
        return 0.0
    if traps.shown != pattern * traps.views + view:
        _show(traps, pattern, view, x, y)
    baseline, effort = histories.baseline[exposure, view], histories.effort[exposure]
    if traps.is_probability and histories.even_effort[exposure] > 0 and traps.baseline_factor == 1:
        missed = simd.filled(1.0)  # one log of a product, not a log for each detector
        for slot in near:
            detection = simd.load(baseline, slot) * simd.load(closeness, slot)
            missed = missed * (1 - min(detection, NEARLY_CERTAIN))
        product = simd.product_of(missed)
        if product > 1e-280:
            return -histories.even_effort[exposure] * math.log(product)
    total = simd.filled(0.0)
    if not traps.is_probability:
        for slot in near:
            hazard = simd.load(baseline, slot) * simd.load(closeness, slot)
            total = total + simd.load(effort, slot) * hazard
        return traps.baseline_factor * simd.sum_of(total)
    for slot in near:
        detection = with_factor(traps, simd.load(baseline, slot)) * simd.load(closeness, slot)
        total = total + simd.load(effort, slot) * hazard_of(True, detection)
    return simd.sum_of(total)


@inlined
def _log_detected(
    traps: Traps, detection: float, log_detection: float, hazard: float, effort: float
) -> float:
    """Of one capture, less the entry's constant, log(effort). Far away it never underflows."""
    if detection < 1e-13 or not (traps.is_probability or traps.detector == Detector.PROXIMITY):
        return log_detection
    if traps.detector != Detector.PROXIMITY:
        return math.log(hazard)
    if traps.is_probability and effort == 1:
        return log_detection
    return math.log(-math.expm1(-effort * hazard) / effort)


@kernel
def _log_period(traps: Traps, animal: int, period: int, view: int, x: float, y: float) -> float:
    histories, index, total = traps.histories, traps.index, 0.0
    exposure, exposed = -1, 0.0
    for at in range(histories.bouts_of[animal, period, 0], histories.bouts_of[animal, period, 1]):
        bout = histories.bouts[at]
        if bout[EXPOSURE] != exposure:
            exposure = bout[EXPOSURE]
            exposed = _total_hazard(traps, exposure, view, x, y)
        hazards, slot, precision, shape, log_close, close = exposed, -1, 0.0, 0.0, 0.0, 0.0
        for n in range(bout[FIRST_ENTRY], bout[END_ENTRY]):
            entry, amount = histories.entries[n], histories.amounts[n]
            rates = traps.table[entry[SETTING] + view]
            if entry[SLOT] != slot or rates[PRECISION] != precision or rates[SHAPE] != shape:
                slot, precision, shape = entry[SLOT], rates[PRECISION], rates[SHAPE]
                squared = ((index.x[slot] - x) ** 2 + (index.y[slot] - y) ** 2) * precision
                log_close = log_closeness(traps.function, squared * traps.precision_factor, shape)
                close = math.exp(log_close)
            baseline = with_factor(traps, rates[BASELINE])
            hazard = one_hazard(traps.is_probability, baseline * close)
            hazards += amount[MISSED] * hazard
            if entry[CAPTURES]:
                is_tabled = traps.baseline_factor == 1
                log_baseline = rates[LOG_BASELINE] if is_tabled else math.log(baseline)
                detected = _log_detected(
                    traps, baseline * close, log_close + log_baseline, hazard, amount[EFFORT]
                )
                total += entry[CAPTURES] * detected + amount[CONSTANT]
        if traps.multinomial:
            total -= bout[TIMES] * math.log1p(hazards)
        elif not bout[CAUGHT]:
            total -= bout[TIMES] * hazards
        elif hazards > 1e-13:  # caught somewhere, shared among the nets by their hazards
            total += bout[TIMES] * math.log(-math.expm1(-hazards) / hazards)
    return total


@inlined
def _look_from(traps: Traps, x: float, y: float) -> None:
    find_near(traps.index, x, y, traps.reach)
    traps.shown = -1


@kernel
def _log_in_cell(
    traps: Traps, land: Landscape, animal: int, period: int, view: int, cell: int
) -> float:
    x, y = centre_of(land, cell)
    _look_from(traps, x, y)
    return _log_period(traps, animal, period, view, x, y)


@kernel
def _sum_first_cells(
    traps: Traps, land: Landscape, animal: int, period: int, view: int, until: float
) -> tuple[float, int]:
    """The log of the first period's probability summed over cells, and the cell it stopped at."""
    box, total, cell = traps.histories.first_box[animal], -math.inf, -1
    south, north, west, east = window(land, box[0], box[1], box[2] + traps.reach)
    for row in range(south, north):
        for column in range(west, east):
            if land.number[row, column] >= 0 and total < until:
                cell = land.number[row, column]
                term = _log_in_cell(traps, land, animal, period, view, cell)
                if term > total - 40:
                    total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
    return total, cell


@kernel
def _log_first_centre(
    traps: Traps, land: Landscape, animal: int, period: int, view: int, x: float, y: float
) -> float:
    """The density of a first centre, given that period's captures."""
    memo = traps.histories.log_first[animal]
    if math.isnan(memo[view]):
        memo[view] = _sum_first_cells(traps, land, animal, period, view, math.inf)[0]
    here = _log_in_cell(traps, land, animal, period, view, cell_at(land, x, y))
    return here - memo[view] - math.log(land.cell_area)


@kernel
def log_captures(
    traps: Traps,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Put in `out` the log-likelihood of animal i in each of those periods of its life."""
    animal, x, y = min(i, len(traps.histories.bouts_of) - 1), math.nan, math.nan
    for t in range(first, last + 1):
        view = traps.view_of[animals.group[i, t]]
        if has_measures(traps):
            _take_measures(traps, animals, i, t, view)
        if traps.conditioned and t == animals.entry[i]:
            out[t] = _log_first_centre(
                traps, land, animal, t, view, animals.x[i, t], animals.y[i, t]
            )
            continue
        if animals.x[i, t] != x or animals.y[i, t] != y or has_measures(traps):
            x, y = animals.x[i, t], animals.y[i, t]
            _look_from(traps, x, y)
        out[t] = _log_period(traps, animal, t, view, x, y)


@inlined
def hazard_at_detector(
    traps: Traps, animals: Animals, i: int, period: int, occasion: int, detector: int
) -> float:
    """Of an animal with no experience of capture; 0 out of reach."""
    index, slot = traps.index, traps.index.slot[detector]
    squared = (index.x[slot] - animals.x[i, period]) ** 2
    squared += (index.y[slot] - animals.y[i, period]) ** 2
    if squared > traps.count_reach**2:
        return 0.0
    view = traps.view_of[animals.group[i, period]]
    rates = traps.table[traps.row[period, occasion, slot] * traps.views + view]
    close = math.exp(log_closeness(traps.function, squared * rates[PRECISION], rates[SHAPE]))
    hazard = one_hazard(traps.is_probability, rates[BASELINE] * close)
    return traps.effort[period, occasion, slot] * hazard


@kernel
def squared_scale(traps: Traps, period: int, group: int) -> float:
    """A typical sigma² for an animal of that group."""
    setting = traps.any_row[period] * traps.states * traps.views + traps.view_of[group]
    return 1 / traps.table[setting, PRECISION]


@kernel
def log_deaths(traps: Traps, counts: Counts, community: Community) -> float:
    """Whether a caught animal lives does not depend on anything latent."""
    released, died = traps.histories.released, traps.histories.died
    total = released * math.log1p(-traps.mortality) if released > 0 else 0.0
    return counts.constant + (total + died * math.log(traps.mortality) if died > 0 else total)


@kernel
def _hazards_now(
    traps: Traps, period: int, occasion: int, experience: int, view: int, x: float, y: float
) -> float:
    """Fill in the hazard of each near detector on one occasion, and return their sum."""
    gathered, effort, total = traps.gathered, traps.effort[period, occasion], simd.filled(0.0)
    near, row = traps.index.near[: traps.index.found], traps.row[period, occasion]
    common = traps.common_row[period, occasion]
    usual_state = traps.state[experience, Experience.NAIVE]
    usual = traps.table[(max(common, 0) * traps.states + usual_state) * traps.views + view]
    is_usual = common >= 0 and traps.states == 1  # everywhere, so there is nothing to gather
    for first in near[: 0 if is_usual else len(near)]:
        alike = common >= 0
        for slot in range(first, first + simd.WIDTH):
            alike &= traps.visited[slot] == Experience.NAIVE
        if alike:
            simd.store(gathered[BASELINE], first, simd.filled(usual[BASELINE]))
            simd.store(gathered[PRECISION], first, simd.filled(usual[PRECISION]))
            simd.store(gathered[SHAPE], first, simd.filled(usual[SHAPE]))
            continue
        for slot in range(first, first + simd.WIDTH):
            state = traps.state[experience, traps.visited[slot]]
            rates = traps.table[(row[slot] * traps.states + state) * traps.views + view]
            gathered[BASELINE, slot], gathered[PRECISION, slot] = rates[BASELINE], rates[PRECISION]
            gathered[SHAPE, slot] = rates[SHAPE]
    for slot in near:
        if is_usual:
            detection, shape = simd.filled(usual[BASELINE]), simd.filled(usual[SHAPE])
            precision = simd.filled(usual[PRECISION])
        else:
            detection, shape = simd.load(gathered[BASELINE], slot), simd.load(gathered[SHAPE], slot)
            precision = simd.load(gathered[PRECISION], slot)
        detection, precision = with_factor(traps, detection), precision * traps.precision_factor
        close = closeness_at(traps.function, traps.index, slot, x, y, precision, shape)
        detection = detection * close
        hazard = simd.load(effort, slot) * hazard_of(traps.is_probability, detection)
        simd.store(gathered[_HAZARD], slot, hazard)
        total = total + hazard
    return simd.sum_of(total)


@kernel
def _draw_occasion(
    traps: Traps, i: int, period: int, occasion: int, total: float, key: int
) -> bool:
    """Captures are the points of a Poisson process laid along the detectors' hazards."""
    draws, ahead = 0, -math.log(uniform(key))
    if traps.multinomial:
        ahead = math.expm1(ahead)  # below the summed odds with probability odds / (1 + odds)
    if not ahead < total:
        return True
    if traps.detector == Detector.MULTI:
        ahead = total * uniform(derive(key, 0))
    for first in traps.index.near[: traps.index.found]:
        in_tile = simd.sum_of(simd.load(traps.gathered[_HAZARD], first))
        if ahead >= in_tile:
            ahead -= in_tile
            continue
        for slot in range(first, first + simd.WIDTH):
            ahead -= traps.gathered[_HAZARD, slot]
            while ahead < 0:
                if not note(traps.records, i, period, occasion, traps.index.detector[slot], -1):
                    return False
                if traps.detector == Detector.MULTI:
                    return True
                draws += 1
                ahead = ahead * (traps.detector == Detector.COUNT) - math.log(
                    uniform(derive(key, draws))
                )
    return True


@kernel
def _recall(traps: Traps, i: int, period: int, occasion: int, marking: bool) -> int:
    """Mark, or unmark, the detectors where animal i was caught. Returns its experience."""
    records, experience, row = traps.records, Experience.NAIVE, traps.records.latest[i]
    while row >= 0:
        is_now = records.rows[row, PERIOD] == period
        when = Experience.CAUGHT_THIS_PERIOD if is_now else Experience.CAUGHT_EARLIER
        if is_now and records.rows[row, OCCASION] == occasion - 1:
            when = Experience.CAUGHT_LAST_OCCASION
        slot, experience = traps.index.slot[records.rows[row, PLACE]], max(experience, when)
        traps.visited[slot] = max(traps.visited[slot], when) * marking
        row = records.earlier[row]
    return experience


@kernel
def _draw_animal(
    traps: Traps, animals: Animals, i: int, period: int, first: int, end: int, view: int, key: int
) -> bool:
    """On the occasions from `first` up to `end`."""
    at, records, responds = column_of(animals, period), traps.records, traps.states > 1
    x, y, total, stale = animals.x[i, at], animals.y[i, at], 0.0, True
    experience: int = Experience.NAIVE
    find_near(traps.index, x, y, traps.reach)
    for occasion in range(first, end if traps.index.found else 0):
        if stale or not traps.repeats[period, occasion]:
            if responds:
                experience = _recall(traps, i, period, occasion, True)
            total = _hazards_now(traps, period, occasion, experience, view, x, y)
            if responds:
                _recall(traps, i, period, occasion, False)
        before = records.count
        if not _draw_occasion(traps, i, period, occasion, total, derive(key, 2 * occasion)):
            return False
        stale = responds and (
            records.count > before or experience == Experience.CAUGHT_LAST_OCCASION
        )
        if records.count > before and uniform(derive(key, 2 * occasion + 1)) < traps.mortality:
            records.rows[records.count - 1, DEAD], animals.fate[i] = 1, Fate.DIED_ON_CAPTURE
            break
    return True


@kernel
def _draw_first_centre(
    traps: Traps, land: Landscape, animals: Animals, i: int, period: int, view: int, key: int
) -> None:
    total = _sum_first_cells(traps, land, i, period, view, math.inf)[0]
    cell = _sum_first_cells(traps, land, i, period, view, total + math.log(uniform(key)))[1]
    animals.x[i, period], animals.y[i, period] = point_in(land, cell, key)
    if traps.records.rows[traps.records.latest[i], DEAD]:
        animals.fate[i] = Fate.DIED_ON_CAPTURE


@kernel
def _draw_animals(
    traps: Traps,
    community: Community,
    animals: Animals,
    period: int,
    first: int,
    end: int,
    key: int,
) -> Status:
    """Where animals are released, each is exposed from the period after."""
    land, released = community.landscape, community.released > 0
    for i in range(animals.count):
        if is_exposed(animals, i, period):
            view = traps.view_of[animals.group[i, column_of(animals, period)]]
            own = event_key(key, traps.stream, period, animals.identity[i])
            if has_measures(traps):
                _take_measures(traps, animals, i, period, view)
            if not (released and animals.entry[i] == period):
                if not _draw_animal(traps, animals, i, period, first, end, view, own):
                    return Status.FULL
            elif traps.conditioned:
                _draw_first_centre(traps, land, animals, i, period, view, own)
    return Status.DONE


@kernel
def draw_captures(
    traps: Traps, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    """Where detectors respond, all the animals go through one occasion before the next."""
    occasions, records, start = traps.occasions[period], traps.records, traps.records.count
    if not traps.detectors_respond:
        return _draw_animals(traps, community, animals, period, 0, occasions, key)
    for occasion in range(occasions):
        row = traps.row[period, occasion]
        for slot in range(len(row)):
            row[slot] -= row[slot] % 2
        for n in range(start, records.count):
            row[traps.index.slot[records.rows[n, PLACE]]] |= 1
        status = _draw_animals(traps, community, animals, period, occasion, occasion + 1, key)
        if status != Status.DONE:
            return status
    return Status.DONE
