"""The likelihood and the draw of sightings from line transects (Gowan et al. 2021).

Each day an animal is in a cell that a selection kernel picks round the cell of its centre. On days
when it was not seen, that cell is summed out. The kernel separates into rows and columns, days are
vectorised, and each sum is made only when an animal first needs it. `weigh_unseen` and
`weigh_sightings` give the same likelihood for a centre in every cell at once.
"""

import math

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape, cell_at, point_in
from demoscape.observation.common.compiled import CompiledSurvey, SurveyKernels
from demoscape.observation.common.detection import DetectionFunction, log_closeness
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import (
    EAST,
    IN_A_METRE,
    NORTH,
    OCCASION,
    PERIOD,
    Records,
    note,
)
from demoscape.observation.surveys.transects.geometry import NODES, Flights, nearest_leg
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import SimdVector
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import Rate, rate_in_row, set_rate

DAY, IN_CELL, ROW = range(3)  # of a strip, and of a sighting
BASELINE, SIGMA, SHAPE = range(3)
DISTANCE_SUMS = 4  # for each platform: sightings, their distances, and their squares and roots
LEAST_MISSED = 1e-12  # the floor of a day's probability of going unseen
_VANISHING = 1e-250
_ROWS = 4  # or columns, of centres whose sums are made side by side


class Transects(CompiledSurvey):
    """Detection is tabled by covariate row * views + view, and daily places by *state*, which is
    period * views + view."""

    stream: int
    flights: Flights
    occasions: Ints  # [period]
    row: Ints2  # [day, leg]
    function: Ints  # [row]
    platform: Ints
    view_of: Ints
    views: int
    baseline: Rate
    sigma: Rate
    shape: Rate
    home_range: Rate  # by state
    preference: Rate  # by state and cell, with strides that leave out what it does not vary with
    cell_width: float
    cell_height: float
    nodes: Floats
    strips: Ints2
    weights: Floats2  # [strip, node]
    table: Floats2  # [setting, (BASELINE, SIGMA, SHAPE)]
    curve: Floats2  # [setting, node]
    detection: Floats3  # [state, cell, occasion]: its mean in the cell. The last column holds 1.
    selection: Floats2  # [state, cell]: at most 1
    across: Floats2  # [state, columns apart]
    up: Floats2
    by_row: Floats3  # [state * columns + the centre's column, row, occasion]
    # [state, the centre's cell, occasion]: the kernel's weight that goes unseen, and last its total
    missed: Floats3
    missed_always: Floats2  # a log probability
    inverse_missed: Floats3  # [state, occasion, the centre's cell]: see `weigh_sightings`
    has_inverse: Ints2
    centres: Floats2  # [(east, north), cell]
    has_by_row: Ints  # `epoch` where they are up to date
    has_missed: Ints2
    epoch: Ints  # one number, which copies of this struct must share
    # The data. The last animal is any that was never seen.
    sightings_of: Ints3  # [animal, period, (first, end)]; -1 where it was not there to be seen
    sightings: Ints2
    distances: Floats
    records: Records


@inlined
def squared_sigmas(distance: float, sigma: float) -> float:
    return max(distance / sigma, 1e-30) ** 2


@inlined
def log_detection(transects: Transects, row: int, view: int, distance: float) -> float:
    rates = transects.table[row * transects.views + view]
    squared = squared_sigmas(distance, rates[SIGMA])
    return math.log(rates[BASELINE]) + log_closeness(transects.function[row], squared, rates[SHAPE])


@inlined
def mean_in_strip(transects: Transects, n: int, view: int) -> float:
    """What a strip adds to the mean detection in its cell. The polynomial may dip below 0."""
    curve = transects.curve[transects.strips[n, ROW] * transects.views + view]
    weights, mean = transects.weights[n], simd.filled(0.0)
    for node in range(0, NODES, simd.WIDTH):
        mean = mean + simd.load(weights, node) * simd.load(curve, node)
    return max(simd.sum_of(mean), 0.0)


@kernel
def _set_detection(transects: Transects) -> bool:
    views, most = transects.views, len(transects.row) // len(transects.occasions)
    for setting in range(len(transects.table)):
        rates, row = transects.table[setting], setting // views
        rates[BASELINE] = rate_in_row(transects.baseline, setting)
        rates[SIGMA], rates[SHAPE] = rate_in_row(transects.sigma, setting), 1.0
        if transects.function[row] == DetectionFunction.HAZARD_RATE:
            rates[SHAPE] = rate_in_row(transects.shape, setting)
        if not (rates[BASELINE] >= 0 and rates[SIGMA] > 0 and rates[SHAPE] > 0):
            return False
        for node in range(NODES):
            log_seen = log_detection(transects, row, setting % views, transects.nodes[node])
            transects.curve[setting, node] = math.exp(log_seen)
    day = cell = -1
    for n in range(len(transects.strips)):
        strip = transects.strips[n]
        again = strip[DAY] == day and strip[IN_CELL] == cell
        day, cell = strip[DAY], strip[IN_CELL]
        period, occasion = day // most, day % most
        for view in range(views):
            own = transects.detection[period * views + view, cell]
            own[occasion] = mean_in_strip(transects, n, view) + (own[occasion] if again else 0.0)
    return True


@inlined
def first_preference(transects: Transects, state: int) -> int:
    """The row of that rate for the first cell."""
    preference, views = transects.preference, transects.views
    return state // views * preference.slot_stride + preference.group_row[state % views]


@kernel
def _set_selection(transects: Transects) -> None:
    preference, former = transects.preference, -1
    for state in range(len(transects.selection) if len(preference.columns) else 0):
        selection, best = transects.selection[state], -math.inf
        first = first_preference(transects, state)
        for cell in range(len(selection)):
            if first == former:
                selection[cell] = transects.selection[state - 1, cell]
            else:
                selection[cell] = rate_in_row(preference, first + cell)
            best = max(best, selection[cell])
        for cell in range(0 if first == former else len(selection)):
            selection[cell] = math.exp(max(selection[cell] - best, -300.0))
        former = first


@inlined
def _set_decay(decay: Floats, side: float, scale: float) -> None:
    for apart in range(len(decay)):
        weight = math.exp(-0.5 * (apart * side / scale) ** 2)
        decay[apart] = weight if weight > _VANISHING else 0.0


@kernel
def set_transects(transects: Transects, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    baseline, sigma, shape = transects.baseline, transects.sigma, transects.shape
    home, preference = transects.home_range, transects.preference
    for rate in (baseline, sigma, shape, home, preference):
        set_rate(rate, coefficients)
        transects.epoch[0] += rate.changed
    if (baseline.changed or sigma.changed or shape.changed) and not _set_detection(transects):
        return False
    baseline.changed = sigma.changed = shape.changed = 0
    for state in range(len(transects.across) * home.changed):
        scale = rate_in_row(home, state)
        if not scale > 0:
            return False
        _set_decay(transects.across[state], transects.cell_width, scale)
        _set_decay(transects.up[state], transects.cell_height, scale)
    if preference.changed:
        _set_selection(transects)
    home.changed = preference.changed = 0
    return True


@kernel
def _sum_rows(transects: Transects, land: Landscape, state: int, first: int) -> None:
    """For centres in that column, and in a few east of it, which read the same cells."""
    columns, across = land.number.shape[1], transects.across[state]
    sums = transects.by_row[state * columns : (state + 1) * columns]
    selection, detection = transects.selection[state], transects.detection[state]
    second, third = min(first + 1, columns - 1), min(first + 2, columns - 1)
    fourth = min(first + 3, columns - 1)
    for row in range(len(land.number)):
        for at_vector in range(0, sums.shape[2], simd.WIDTH):
            a = b = c = d = simd.filled(0.0)
            for at in range(columns):
                cell = land.number[row, at]
                if cell >= 0:
                    own = selection[cell] * simd.load(detection[cell], at_vector)
                    a, b = a + across[abs(at - first)] * own, b + across[abs(at - second)] * own
                    c, d = c + across[abs(at - third)] * own, d + across[abs(at - fourth)] * own
            for column, total in ((first, a), (second, b), (third, c), (fourth, d)):
                simd.store(sums[column, row], at_vector, total)
    for column in range(first, fourth + 1):
        transects.has_by_row[state * columns + column] = transects.epoch[0]


@inlined
def _sums_by_row(transects: Transects, land: Landscape, state: int, column: int) -> int:
    """Makes them if need be, and returns where they stand in `by_row`."""
    at = state * land.number.shape[1] + column
    if transects.has_by_row[at] != transects.epoch[0]:
        _sum_rows(transects, land, state, column // _ROWS * _ROWS)
    return at


@inlined
def _put_seen(
    missed: Floats2, land: Landscape, row: int, column: int, at_vector: int, seen: SimdVector
) -> None:
    if row < len(land.number) and land.number[row, column] >= 0:
        simd.store(missed[land.number[row, column]], at_vector, seen)


@kernel
def sum_misses(transects: Transects, land: Landscape, state: int, home: int) -> None:
    """For that centre's cell, and for a few north and south of it, which read the same sums."""
    first, column = land.place[home, 0] // _ROWS * _ROWS, land.place[home, 1]
    sums = transects.by_row[_sums_by_row(transects, land, state, column)]
    missed, up, top = transects.missed[state], transects.up[state], len(land.number) - 1
    for at_vector in range(0, missed.shape[1], simd.WIDTH):
        a = b = c = d = simd.filled(0.0)
        to_b, to_c, to_d = up[min(first + 1, top)], up[min(first + 2, top)], up[min(first + 3, top)]
        for row in range(len(sums)):
            own, to_a = simd.load(sums[row], at_vector), up[abs(row - first)]
            a, b, c, d = a + to_a * own, b + to_b * own, c + to_c * own, d + to_d * own
            to_b, to_c, to_d = to_a, to_b, to_c
        for above, seen in enumerate((a, b, c, d)):
            _put_seen(missed, land, first + above, column, at_vector, seen)
    for row in range(first, min(first + _ROWS, top + 1)):
        cell = land.number[row, column]
        if cell < 0:
            continue
        days, always = missed[cell], simd.filled(1.0)
        whole, days[-1] = days[-1], 0.0
        for at_vector in range(0, len(days), simd.WIDTH):
            unseen = max(whole - simd.load(days, at_vector), LEAST_MISSED * whole)
            simd.store(days, at_vector, unseen)
            always = always * unseen * (1 / whole)
        transects.missed_always[state, cell] = simd.sum_of(math.log(always))
        transects.has_missed[state, cell] = transects.epoch[0]


@inlined
def _log_place(transects: Transects, land: Landscape, state: int, home: int, cell: int) -> float:
    """Of the day's position, per km², before the kernel's divisor. Far away it never underflows."""
    up = (land.place[cell, 0] - land.place[home, 0]) * land.height
    across = (land.place[cell, 1] - land.place[home, 1]) * land.width
    scale = rate_in_row(transects.home_range, state)
    decay = (across * across + up * up) * (-0.5 / (scale * scale))
    return decay + math.log(transects.selection[state, cell] / land.cell_area)


@kernel
def log_sightings(
    transects: Transects,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Put in `out` the log-likelihood of animal i in each of those periods of its life."""
    animal = min(i, len(transects.sightings_of) - 1)
    for t in range(first, last + 1):
        own, out[t] = transects.sightings_of[animal, t], 0.0
        if own[0] < 0 or not transects.occasions[t]:
            continue
        view = transects.view_of[animals.group[i, t]]
        state, home = t * transects.views + view, cell_at(land, animals.x[i, t], animals.y[i, t])
        if transects.has_missed[state, home] != transects.epoch[0]:
            sum_misses(transects, land, state, home)
        missed, out[t] = transects.missed[state, home], transects.missed_always[state, home]
        for n in range(own[0], own[1]):
            sighting = transects.sightings[n]
            occasion = sighting[DAY] % (len(transects.row) // len(transects.occasions))
            out[t] += _log_place(transects, land, state, home, sighting[IN_CELL])
            out[t] += log_detection(transects, sighting[ROW], view, transects.distances[n])
            out[t] -= math.log(missed[occasion])


@kernel
def _draw_cell(transects: Transects, land: Landscape, state: int, home: int, key: int) -> int:
    column, across, up = land.place[home, 1], transects.across[state], transects.up[state]
    sums = transects.by_row[_sums_by_row(transects, land, state, column)]
    left = uniform(key) * transects.missed[state, home, -1]
    for row in range(len(sums)):
        decay = up[abs(row - land.place[home, 0])]
        if left > decay * sums[row, -1]:
            left -= decay * sums[row, -1]
            continue
        for other in range(land.number.shape[1]):
            cell = land.number[row, other]
            if cell >= 0:
                weight = across[abs(other - column)] * transects.selection[state, cell]
                left -= decay * weight
                if left <= 0:
                    return cell
    return home  # only by rounding


@kernel
def draw_sightings(
    transects: Transects,
    counts: Counts,
    community: Community,
    animals: Animals,
    period: int,
    key: int,
) -> Status:
    land, released = community.landscape, community.released > 0
    at, records = column_of(animals, period), transects.records
    first_day = period * (len(transects.row) // len(transects.occasions))
    for i in range(animals.count if transects.occasions[period] else 0):
        if not is_exposed(animals, i, period) or (released and animals.entry[i] == period):
            continue
        view = transects.view_of[animals.group[i, at]]
        state = period * transects.views + view
        home = cell_at(land, animals.x[i, at], animals.y[i, at])
        if transects.has_missed[state, home] != transects.epoch[0]:
            sum_misses(transects, land, state, home)
        for occasion in range(transects.occasions[period]):
            own = derive(event_key(key, transects.stream, period, animals.identity[i]), occasion)
            cell = _draw_cell(transects, land, state, home, derive(own, 0))
            if not transects.detection[state, cell, occasion] > 0:
                continue
            x, y = point_in(land, cell, derive(own, 1))
            leg, distance = nearest_leg(transects.flights, first_day + occasion, x, y)
            if not distance < transects.flights.truncation:
                continue
            row = transects.row[first_day + occasion, leg]
            if math.log(uniform(own)) < log_detection(transects, row, view, distance):
                if not note(records, i, period, occasion, leg, cell):
                    return Status.FULL
                written = records.rows[records.count - 1]
                written[EAST], written[NORTH] = round(x * IN_A_METRE), round(y * IN_A_METRE)
    return Status.DONE


@kernel
def tally_distances(transects: Transects, records: Records, out: Floats) -> None:
    """For summary statistics."""
    for at in range(len(out)):
        out[at] = 0.0
    for n in range(records.count):
        row = records.rows[n]
        day = row[PERIOD] * (len(transects.row) // len(transects.occasions)) + row[OCCASION]
        x, y = row[EAST] / IN_A_METRE, row[NORTH] / IN_A_METRE
        leg, distance = nearest_leg(transects.flights, day, x, y)
        at = DISTANCE_SUMS * transects.platform[transects.row[day, leg]]
        out[at], out[at + 1] = out[at] + 1, out[at + 1] + distance
        out[at + 2] += distance * distance
        out[at + 3] += math.sqrt(distance)


@kernel
def weigh_unseen(
    transects: Transects, land: Landscape, t: int, group: int, weights: Floats
) -> None:
    """Multiply each cell's weight by the probability that an animal centred there is never seen."""
    state = t * transects.views + transects.view_of[group]
    for column in range(land.number.shape[1] if transects.occasions[t] else 0):
        for row in range(len(land.number)):  # a column's cells read the same sums
            home = land.number[row, column]
            if home >= 0:
                if transects.has_missed[state, home] != transects.epoch[0]:
                    sum_misses(transects, land, state, home)
                weights[home] *= math.exp(transects.missed_always[state, home])


@inlined
def _nearness(east: SimdVector, north: SimdVector, precision: float) -> SimdVector:
    return math.exp(-precision * (east * east + north * north))


@kernel
def weigh_sightings(transects: Transects, i: int, t: int, group: int, weights: Floats) -> None:
    """After `weigh_unseen`, put known animal i's sightings in the place of those days' misses.

    Factors that are the same for every cell are left out, so only their mean place counts.
    """
    state, own = t * transects.views + transects.view_of[group], transects.sightings_of[i, t]
    east, north, x, y = transects.centres[0], transects.centres[1], 0.0, 0.0
    if own[0] == own[1]:
        return
    for n in range(own[0], own[1]):
        sighting = transects.sightings[n]
        occasion = sighting[DAY] % (len(transects.row) // len(transects.occasions))
        inverse_missed = transects.inverse_missed[state, occasion]
        if transects.has_inverse[state, occasion] != transects.epoch[0]:
            transects.has_inverse[state, occasion] = transects.epoch[0]
            for home in range(len(weights)):
                inverse_missed[home] = 1 / transects.missed[state, home, occasion]
        for home in range(len(weights)):
            weights[home] *= inverse_missed[home]
        x += east[sighting[IN_CELL]] / (own[1] - own[0])
        y += north[sighting[IN_CELL]] / (own[1] - own[0])
    precision = 0.5 * (own[1] - own[0]) / rate_in_row(transects.home_range, state) ** 2
    whole = len(weights) // simd.WIDTH * simd.WIDTH
    for home in range(0, whole, simd.WIDTH):
        near = _nearness(simd.load(east, home) - x, simd.load(north, home) - y, precision)
        simd.store(weights, home, simd.load(weights, home) * near)
    for home in range(whole, len(weights)):
        weights[home] *= _nearness(east[home] - x, north[home] - y, precision)


KERNELS = SurveyKernels(
    set_rates=set_transects,
    log_likelihood=log_sightings,
    draw=draw_sightings,
    tally=tally_distances,
    weigh_unseen=weigh_unseen,
    weigh_seen=weigh_sightings,
)
