"""Fixes about an activity centre: their log-likelihood and their draw (Sollmann et al. 2013).

How many fixes a collar gives, whether it lasts, and which of the caught animals get one, depend on
nothing latent, and so have no term in the likelihood.
"""

import math

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Fate, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape, cell_at, point_in
from demoscape.observation.common.nodes import RULED_OUT
from demoscape.observation.data.counts import Counts
from demoscape.observation.data.records import (
    DEAD,
    KNOWN_EXIT,
    PERIOD,
    Records,
    note_point,
    restart,
)
from demoscape.observation.surveys.telemetry.selection import (
    Totals,
    draw_selected,
    prepare_draws,
    set_columns,
    set_row,
    set_selection,
)
from demoscape.observation.surveys.telemetry.state import (
    FIXES,
    SCATTER,
    Collared,
    Collaring,
    Telemetry,
    X,
    Y,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import below, derive, event_key, normal, uniform
from demoscape.study.formulas.rates import rate_in_row, set_rate

_FITTING, _LASTING, _CENTRE = -1, -2, -3  # keys, beside those of the fixes


@kernel
def set_telemetry(telemetry: Telemetry, coefficients: Floats) -> bool:
    valid = set_rate(telemetry.sigma, coefficients) & set_rate(telemetry.probability, coefficients)
    fitting = 0  # the probability has rows only for the periods in which collars are fitted
    for period in range(len(telemetry.sigmas)):
        is_fitting = telemetry.collared == Collared.AT_RANDOM and telemetry.collars[period] > 0
        for view in range(telemetry.views):
            sigma = rate_in_row(telemetry.sigma, period * telemetry.views + view)
            telemetry.sigmas[period, view], valid = sigma, valid and sigma > 0
            if is_fitting:
                row = fitting * telemetry.views + view
                telemetry.probabilities[period, view] = rate_in_row(telemetry.probability, row)
        fitting += is_fitting
    selection, tracks = telemetry.selection, telemetry.tracks
    set_selection(selection, coefficients)
    for track in range(len(tracks.moments) if len(selection.weight) else 0):
        for view in range(telemetry.views):
            logs, total = (
                selection.log_weight[telemetry.surface_of[tracks.period[track], view]],
                0.0,
            )
            for cell in tracks.cells[tracks.first_fix[track] : tracks.first_fix[track + 1]]:
                total += logs[cell]
            tracks.log_weights[track, view] = total
    return valid


@inlined
def selects(telemetry: Telemetry) -> bool:
    return len(telemetry.selection.weight) > 0


@inlined
def squared_distances(moments: Floats, x: float, y: float) -> float:
    """Of a track's fixes from a centre, summed."""
    return moments[SCATTER] + moments[FIXES] * ((x - moments[X]) ** 2 + (y - moments[Y]) ** 2)


@inlined
def log_track(
    telemetry: Telemetry, track: int, view: int, x: float, y: float, total: float
) -> float:
    """`total` is that of selection about the centre, or 1 without it."""
    tracks = telemetry.tracks
    moments, variance = tracks.moments[track], telemetry.sigmas[tracks.period[track], view] ** 2
    if not total > 0:
        return RULED_OUT * moments[FIXES]
    log = tracks.log_weights[track, view] - squared_distances(moments, x, y) / (2 * variance)
    return log - moments[FIXES] * math.log(2 * math.pi * variance * total)


@inlined
def log_collaring(telemetry: Telemetry, animal: int, period: int, view: int) -> float:
    event = telemetry.tracks.collaring[animal, period]
    if event == Collaring.NOTHING:
        return 0.0
    probability = telemetry.probabilities[period, view]
    return math.log(probability) if event == Collaring.FITTED else math.log1p(-probability)


@inlined
def set_centre_columns(
    telemetry: Telemetry, totals: Totals, period: int, view: int, x: Floats
) -> None:
    surface, sigma = telemetry.surface_of[period, view], telemetry.sigmas[period, view]
    set_columns(telemetry.selection, totals, surface, sigma, x)


@kernel
def _total_at(telemetry: Telemetry, period: int, view: int, x: float, y: float) -> float:
    if not selects(telemetry):
        return 1.0
    telemetry.rule.terms[0] = x
    set_centre_columns(telemetry, telemetry.totals, period, view, telemetry.rule.terms[:1])
    set_row(telemetry.selection, telemetry.totals, y)
    return telemetry.totals.total[0]


@kernel
def log_fixes(
    telemetry: Telemetry,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    animal = min(i, len(telemetry.tracks.track_of) - 1)
    for t in range(first, last + 1):
        view, track = telemetry.view_of[animals.group[i, t]], telemetry.tracks.track_of[animal, t]
        out[t] = log_collaring(telemetry, animal, t, view)
        if track >= 0:
            x, y = animals.x[i, t], animals.y[i, t]
            out[t] += log_track(telemetry, track, view, x, y, _total_at(telemetry, t, view, x, y))


@kernel
def _draw_track(
    telemetry: Telemetry,
    records: Records,
    animal: int,
    period: int,
    group: int,
    fixes: int,
    x: float,
    y: float,
    key: int,
) -> Status:
    view, selection = telemetry.view_of[group], telemetry.selection
    sigma = telemetry.sigmas[period, view]
    if not _total_at(telemetry, period, view, x, y) > 0:
        return Status.OUT_OF_RANGE
    if selects(telemetry):
        prepare_draws(selection, telemetry.totals)
    place = group if telemetry.collared == Collared.UNIDENTIFIED else 0
    for fix in range(fixes):
        own = derive(key, fix)
        if selects(telemetry):
            east, north = draw_selected(selection, telemetry.totals, x, y, own)
        else:
            east, north = x + sigma * normal(derive(own, 0)), y + sigma * normal(derive(own, 1))
        cell = cell_at(selection.land, east, north)
        # Its number stands for its occasion, so that a table has the fixes in the order drawn.
        if not note_point(records, animal, period, fix, place, cell, east, north):
            return Status.FULL
    return Status.DONE


@kernel
def _draw_unidentified(telemetry: Telemetry, land: Landscape, period: int, key: int) -> Status:
    """Their centres are uniform over the habitat."""
    records, status = telemetry.unidentified, Status.DONE
    if period == 0:
        restart(records)
    for track in range(len(telemetry.planned)):
        when, group, fixes = telemetry.planned[track]
        if when == period and status == Status.DONE:
            own = event_key(key, telemetry.stream, period, track)
            cell = below(derive(own, _FITTING), len(land.place))
            x, y = point_in(land, cell, derive(own, _CENTRE))
            status = _draw_track(telemetry, records, track, period, group, fixes, x, y, own)
    return status


@inlined
def _can_be_fitted(telemetry: Telemetry, animals: Animals, i: int, period: int) -> bool:
    """`scratch` says who has been caught in this period."""
    is_at_hand = telemetry.collared == Collared.AT_RANDOM or animals.scratch[i] > 0
    return is_at_hand and is_exposed(animals, i, period) and telemetry.records.latest[i] < 0


@kernel
def draw_fixes(
    telemetry: Telemetry,
    counts: Counts,
    community: Community,
    animals: Animals,
    period: int,
    key: int,
) -> Status:
    """An animal is collared once at most. A collar that lasts a step tells of its fate."""
    if telemetry.collared == Collared.UNIDENTIFIED:
        return _draw_unidentified(telemetry, community.landscape, period, key)
    records, at = telemetry.records, column_of(animals, period)
    collars, candidates = telemetry.collars[period], 0
    for i in range(animals.count):
        candidates += _can_be_fitted(telemetry, animals, i, period)
    for i in range(animals.count):
        own, last = event_key(key, telemetry.stream, period, animals.identity[i]), records.latest[i]
        wears = last >= 0 and records.rows[last, PERIOD] == period - 1
        wears = wears and uniform(derive(own, _LASTING)) < telemetry.retention
        if wears and animals.exit[i] < period and animals.fate[i] == Fate.NATURAL:
            records.rows[last, DEAD] = KNOWN_EXIT
        if _can_be_fitted(telemetry, animals, i, period):
            probability = telemetry.probabilities[period, telemetry.view_of[animals.group[i, at]]]
            if telemetry.collared == Collared.AT_CAPTURE:  # a simple random sample, one by one
                probability = collars / candidates
            wears = uniform(derive(own, _FITTING)) < probability
            collars, candidates = collars - wears, candidates - 1
        if wears and is_exposed(animals, i, period):
            group, x, y = animals.group[i, at], animals.x[i, at], animals.y[i, at]
            status = _draw_track(
                telemetry, records, i, period, group, telemetry.fixes_each, x, y, own
            )
            if status != Status.DONE:
                return status
    return Status.DONE
