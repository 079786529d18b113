"""Sums over capture histories, from which a marked survey's summary statistics are made."""

import math

from demoscape.observation.data.records import (
    CELL,
    DEAD,
    EAST,
    IN_A_METRE,
    NORTH,
    OCCASION,
    PERIOD,
    PLACE,
    Records,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3, Struct

# Sums for all animals, and again for each level of each class. A *visit* is a period in which an
# animal was caught or released, and a *return* is a visit that follows another.
ANIMALS, CAPTURES, CAPTURES_SQUARED, VISITS, SINGLES, DOUBLES, SPAN, DEATHS, REMOVED = range(9)
SUCCESSIVE, SAME_PLACE, STRIDES, FIRST_TIMING, TIMING, OCCASIONS_AFTER, CAUGHT_AFTER = range(9, 16)
SCATTER, SCATTER_FREEDOM, LIFE_SCATTER, LIFE_FREEDOM = range(16, 20)
COULD_RETURN, RETURNS, GAPS, MOVED, MOVED_SQUARED = range(20, 25)
FIRST_RETURNS, FIRST_MOVED, NEWCOMERS = range(25, 28)
ANIMAL_SUMS = 28
# For each layer, after those.
AT_VISIT, AT_VISIT_SQUARED, AT_CAPTURE, BEFORE_RETURN, AT_NEWCOMER = range(5)
LAYER_GAIN, FIRST_LAYER_GAIN, AT_CAPTURE_SQUARED = range(5, 8)
LAYER_SUMS = 8
# For each period; then one for each layer.
PRESENT, NEW, PERIOD_CAPTURES, PLACES, NEW_PLACES, SEEN_AGAIN, MISSED = range(7)
PERIOD_SUMS = 7
# For each measure.
MEASURED, MEASURE, MEASURE_SQUARED, MEASURED_CAPTURES, MEASURE_AT_CAPTURE = range(5)


class Noted(Struct):
    """What was written down about each animal, beside its captures."""

    count: int
    level: Ints2  # [animal, class] when first handled, or -1
    measures: Floats2
    removed: Ints
    release_period: Ints  # or -1
    release_cell: Ints


class Tallies(Struct):
    occasions: Ints
    names_points: int
    place_x: Floats
    place_y: Floats
    place_cell: Ints
    centres: Floats2  # [cell, (x, y)]; empty unless records or releases name cells
    layers: Floats3  # [layer, period, cell], standardised
    covariates: Floats2  # [row, covariate], standardised
    row: Ints3  # [period, occasion, place]
    part: Ints2  # [class, level]: its row of `by_animal`
    by_animal: Floats2
    by_period: Floats2
    by_measure: Floats2
    by_covariate: Floats
    # Scratch.
    own: Floats
    order: Ints  # one animal's rows, latest first
    met: Ints2  # [place, (the visit, the animal)] that last used it
    stamp: int
    visits: Floats2  # [period, (x, y, cell)] of one animal


@inlined
def place_of(tallies: Tallies, row: Ints) -> tuple[float, float, int]:
    if tallies.names_points:
        cell = row[CELL] if row[CELL] >= 0 else tallies.place_cell[row[PLACE]]
        return row[EAST] / IN_A_METRE, row[NORTH] / IN_A_METRE, cell
    if row[CELL] >= 0:
        return tallies.centres[row[CELL], 0], tallies.centres[row[CELL], 1], row[CELL]
    return tallies.place_x[row[PLACE]], tallies.place_y[row[PLACE]], tallies.place_cell[row[PLACE]]


@inlined
def layer_at(tallies: Tallies, layer: int, period: int, cell: int) -> float:
    return tallies.layers[layer, min(period, tallies.layers.shape[1] - 1), cell]


@kernel
def _tally_captures(tallies: Tallies, records: Records, count: int) -> None:
    """What each capture adds, against the one before it and the places already used."""
    own, life = tallies.own, tallies.stamp
    last_period, last_occasion, last_x, last_y, first_period = -1, -1, 0.0, 0.0, -1
    here, mean_x, mean_y, ever, life_x, life_y = 0, 0.0, 0.0, 0, 0.0, 0.0
    for n in range(count - 1, -1, -1):
        row = records.rows[tallies.order[n]]
        period, occasion, place = row[PERIOD], row[OCCASION], row[PLACE]
        x, y, cell = place_of(tallies, row)
        timing = (occasion + 0.5) / tallies.occasions[period]
        if first_period < 0:
            first_period, own[FIRST_TIMING] = period, timing
            own[OCCASIONS_AFTER] = tallies.occasions[period] - occasion - 1
        elif period == first_period and occasion > last_occasion:
            own[CAUGHT_AFTER] += 1
        if period != last_period:
            tallies.stamp += 1
            here = 0
        else:
            stride = math.sqrt((x - last_x) ** 2 + (y - last_y) ** 2)
            own[SUCCESSIVE] += 1
            own[STRIDES] += stride
        own[TIMING] += timing
        own[DEATHS] = max(own[DEATHS], row[DEAD])
        tallies.by_period[period, PERIOD_CAPTURES] += 1
        own[SAME_PLACE] += tallies.met[place, 0] == tallies.stamp
        # Welford's running scatter, over distinct places so that trap response stays out.
        if tallies.met[place, 0] != tallies.stamp or tallies.names_points:
            here += 1
            own[SCATTER] += ((x - mean_x) ** 2 + (y - mean_y) ** 2) * (here - 1) / here
            own[SCATTER_FREEDOM] += here > 1
            mean_x, mean_y = mean_x + (x - mean_x) / here, mean_y + (y - mean_y) / here
            tallies.by_period[period, PLACES] += 1
        if tallies.met[place, 1] != life or tallies.names_points:
            ever += 1
            own[LIFE_SCATTER] += ((x - life_x) ** 2 + (y - life_y) ** 2) * (ever - 1) / ever
            own[LIFE_FREEDOM] += ever > 1
            life_x, life_y = life_x + (x - life_x) / ever, life_y + (y - life_y) / ever
            tallies.by_period[period, NEW_PLACES] += 1
        tallies.met[place, 0], tallies.met[place, 1] = tallies.stamp, life
        for layer in range(len(tallies.layers)):
            at, value = ANIMAL_SUMS + LAYER_SUMS * layer, layer_at(tallies, layer, period, cell)
            own[at + AT_CAPTURE] += value
            own[at + AT_CAPTURE_SQUARED] += value * value
        for covariate in range(len(tallies.by_covariate)):
            value = tallies.covariates[tallies.row[period, occasion, place], covariate]
            tallies.by_covariate[covariate] += value
        last_period, last_occasion, last_x, last_y = period, occasion, x, y
    own[CAPTURES], own[CAPTURES_SQUARED] = count, count * count


@kernel
def _tally_visit(tallies: Tallies, period: int, x: float, y: float, cell: int, before: int) -> None:
    """`before` is the period of the animal's previous visit, or -1."""
    own, sums = tallies.own, tallies.by_period[period]
    sums[PRESENT] += 1
    sums[NEW] += before < 0
    own[VISITS] += 1
    own[NEWCOMERS] += before < 0 < period
    own[COULD_RETURN] += period < len(tallies.occasions) - 1
    first_return, from_cell = own[RETURNS] == 0, 0
    if before >= 0:
        origin = tallies.visits[before]
        squared, from_cell = (x - origin[0]) ** 2 + (y - origin[1]) ** 2, int(origin[2])
        own[RETURNS] += 1
        own[GAPS] += period - before - 1
        own[SPAN] += period - before
        own[MOVED] += math.sqrt(squared)
        own[MOVED_SQUARED] += squared
        if first_return:
            own[FIRST_RETURNS], own[FIRST_MOVED] = 1, math.sqrt(squared)
        tallies.by_period[before, SEEN_AGAIN] += 1
        for between in range(before + 1, period):
            tallies.by_period[between, MISSED] += 1
    visit = tallies.visits[period]
    visit[0], visit[1], visit[2] = x, y, cell
    for layer in range(len(tallies.layers)):
        at, value = ANIMAL_SUMS + LAYER_SUMS * layer, layer_at(tallies, layer, period, cell)
        sums[PERIOD_SUMS + layer] += value
        own[at + AT_VISIT] += value
        own[at + AT_VISIT_SQUARED] += value * value
        own[at + AT_NEWCOMER] += value * (before < 0 < period)
        if before >= 0:
            own[at + BEFORE_RETURN] += layer_at(tallies, layer, before, from_cell)
            own[at + LAYER_GAIN] += value - layer_at(tallies, layer, period, from_cell)
            if first_return:
                own[at + FIRST_LAYER_GAIN] = own[at + LAYER_GAIN]


@kernel
def _tally_visits(
    tallies: Tallies, records: Records, noted: Noted, animal: int, count: int
) -> None:
    before, caught, total_x, total_y = noted.release_period[animal], 0, 0.0, 0.0
    if before >= 0:
        cell = noted.release_cell[animal]
        _tally_visit(tallies, before, tallies.centres[cell, 0], tallies.centres[cell, 1], cell, -1)
    for n in range(count - 1, -1, -1):
        row = records.rows[tallies.order[n]]
        x, y, cell = place_of(tallies, row)
        caught, total_x, total_y = caught + 1, total_x + x, total_y + y
        if n == 0 or records.rows[tallies.order[n - 1], PERIOD] != row[PERIOD]:
            _tally_visit(tallies, row[PERIOD], total_x / caught, total_y / caught, cell, before)
            tallies.own[SINGLES] += caught == 1
            tallies.own[DOUBLES] += caught == 2
            before, caught, total_x, total_y = row[PERIOD], 0, 0.0, 0.0


@kernel
def _add_traits(tallies: Tallies, noted: Noted, animal: int) -> None:
    own = tallies.own
    for trait in range(-1, noted.level.shape[1]):
        if trait < 0 or (noted.level[animal, trait] >= 0 and tallies.part[trait, 0] > 0):
            part = 0 if trait < 0 else tallies.part[trait, noted.level[animal, trait]]
            for at in range(len(own)):
                tallies.by_animal[part, at] += own[at]
    for measure in range(len(tallies.by_measure)):
        value, sums = noted.measures[animal, measure], tallies.by_measure[measure]
        if not math.isnan(value):
            sums[MEASURED] += 1
            sums[MEASURE] += value
            sums[MEASURE_SQUARED] += value * value
            sums[MEASURED_CAPTURES] += own[CAPTURES]
            sums[MEASURE_AT_CAPTURE] += value * own[CAPTURES]


@kernel
def _move_out(sums: Floats, out: Floats, at: int) -> int:
    for n in range(len(sums)):
        out[at + n], sums[n] = sums[n], 0.0
    return at + len(sums)


@kernel
def _move_table_out(table: Floats2, out: Floats, at: int) -> int:
    for row in range(len(table)):
        at = _move_out(table[row], out, at)
    return at


@inlined
def _insert(tallies: Tallies, at: int, records: Records, row: int) -> None:
    """Within an occasion, rows go by place: data and simulations list them differently."""
    order, new = tallies.order, records.rows[row]
    while at > 0:
        old = records.rows[order[at - 1]]
        is_later = old[PLACE] >= new[PLACE]
        if tallies.names_points and old[PLACE] == new[PLACE]:
            is_later = old[EAST] >= new[EAST]
        if old[PERIOD] != new[PERIOD] or old[OCCASION] != new[OCCASION] or is_later:
            break
        order[at], at = order[at - 1], at - 1
    order[at] = row


@kernel
def tally(tallies: Tallies, records: Records, noted: Noted, out: Floats, at: int) -> int:
    """Write all the sums into `out` from `at`, and return where they end."""
    for animal in range(noted.count):
        count, row = 0, records.latest[animal]
        while row >= 0:
            _insert(tallies, count, records, row)
            count, row = count + 1, records.earlier[row]
        if count or noted.release_period[animal] >= 0:
            for n in range(len(tallies.own)):
                tallies.own[n] = 0.0
            tallies.own[ANIMALS], tallies.own[REMOVED] = 1, noted.removed[animal]
            tallies.stamp += 1
            _tally_captures(tallies, records, count)
            _tally_visits(tallies, records, noted, animal, count)
            _add_traits(tallies, noted, animal)
    at = _move_table_out(tallies.by_animal, out, at)
    at = _move_table_out(tallies.by_period, out, at)
    at = _move_table_out(tallies.by_measure, out, at)
    return _move_out(tallies.by_covariate, out, at)
