"""The likelihood of collars with no identity, whose centres are flat and are integrated out.

Without preference the integral is over the plane, and has a closed form. With it, the integral is
over the habitat, by a composite Gauss-Legendre rule that breaks at the habitat's edges. The
integrand is log-concave, so a window holds all that matters once it is negligible on every side.
"""

import math

import numpy as np

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.landscape import Landscape, cell_at, span
from demoscape.observation.data.counts import Counts
from demoscape.observation.surveys.telemetry.likelihood import (
    log_track,
    selects,
    set_centre_columns,
    squared_distances,
)
from demoscape.observation.surveys.telemetry.selection import (
    add_selection_gradient,
    note_row,
    set_row,
)
from demoscape.observation.surveys.telemetry.state import (
    FIXES,
    SCATTER,
    CentreRule,
    Collared,
    Telemetry,
    X,
    Y,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3
from demoscape.study.formulas.rates import add_log_gradient

Box = tuple[float, float, float, float]  # west, east, south, north
_ORDER, _MOST_PIECES = 4, 60
_PIECE, _FIRST_REACH = 1.4, 8.0  # in standard errors of a track's mean
_CUTOFF = 18.0  # log units below the highest
_MOST_WINDOWS = 40


def new_centre_rule(land: Landscape, is_needed: bool) -> CentreRule:
    inside = land.number >= 0
    edges = max(int(np.diff(inside, axis=axis).any(1 - axis).sum()) for axis in (0, 1))
    size = _ORDER * (_MOST_PIECES + edges + 2) if is_needed else 1
    abscissae, shares = np.polynomial.legendre.leggauss(_ORDER)
    return CentreRule(
        nodes=np.zeros((2, size)),
        weights=np.zeros((2, size)),
        count=np.zeros(2),
        terms=np.zeros(size),
        abscissae=(abscissae + 1) / 2,
        shares=shares / 2,
    )


@kernel
def _add_nodes(rule: CentreRule, axis: int, low: float, high: float, longest: float) -> None:
    pieces = max(math.ceil((high - low) / longest), 1)
    length = (high - low) / pieces
    for piece in range(pieces):
        for node in range(_ORDER):
            at = rule.count[axis]
            rule.nodes[axis, at] = low + (piece + rule.abscissae[node]) * length
            rule.weights[axis, at], rule.count[axis] = rule.shares[node] * length, at + 1


@kernel
def _lay_nodes(rule: CentreRule, land: Landscape, box: Box, error: float) -> None:
    (west, east, south, north), number = box, land.number
    rows = span(
        (south - land.bottom) / land.height, (north - land.bottom) / land.height, len(number)
    )
    columns = span(
        (west - land.left) / land.width, (east - land.left) / land.width, number.shape[1]
    )
    for axis in range(2):
        low, high, origin = (south, north, land.bottom) if axis else (west, east, land.left)
        side, along, other = (land.height, rows, columns) if axis else (land.width, columns, rows)
        rule.count[axis], longest = 0, max(_PIECE * error, (high - low) / _MOST_PIECES)
        for line in range(along[0] + 1, along[1]):
            is_edge = False
            for at in range(other[0], other[1]):
                if axis:
                    is_edge |= (number[line, at] < 0) != (number[line - 1, at] < 0)
                else:
                    is_edge |= (number[at, line] < 0) != (number[at, line - 1] < 0)
            if is_edge and low < origin + line * side < high:
                _add_nodes(rule, axis, low, origin + line * side, longest)
                low = origin + line * side
        _add_nodes(rule, axis, low, high, longest)


@kernel
def _set_terms(telemetry: Telemetry, track: int, y: float) -> None:
    """The log of the integrand, along one row of nodes."""
    rule, totals, view = telemetry.rule, telemetry.totals, telemetry.tracks.view_of[track]
    set_row(telemetry.selection, totals, y)
    for n in range(rule.count[0]):
        rule.terms[n] = log_track(telemetry, track, view, rule.nodes[0, n], y, totals.total[n])


@kernel
def _sum_window(telemetry: Telemetry, track: int) -> tuple[float, float, float, float, float]:
    """The log of the integral, and the box round the nodes that are not negligible."""
    rule, tracks, land = telemetry.rule, telemetry.tracks, telemetry.selection.land
    across = rule.nodes[0, : rule.count[0]]
    set_centre_columns(
        telemetry, telemetry.totals, tracks.period[track], tracks.view_of[track], across
    )
    highest, total = -math.inf, 0.0
    west, east, south, north = math.inf, -math.inf, math.inf, -math.inf
    # From the middle outwards, so that the highest is soon known and the box is little too large.
    for step in range(rule.count[1]):
        row = rule.count[1] // 2 + (-(step + 1) // 2 if step % 2 else step // 2)
        y = rule.nodes[1, row]
        _set_terms(telemetry, track, y)
        for n in range(len(across)):
            if cell_at(land, across[n], y) >= 0:
                if rule.terms[n] > highest:
                    total, highest = total * math.exp(highest - rule.terms[n]), rule.terms[n]
                total += (
                    rule.weights[0, n] * rule.weights[1, row] * math.exp(rule.terms[n] - highest)
                )
        for n in range(len(across)):
            if rule.terms[n] > highest - _CUTOFF:
                west, east = min(west, across[n]), max(east, across[n])
                south, north = min(south, y), max(north, y)
    return highest + math.log(total), west, east, south, north


@inlined
def _within_grid(land: Landscape, box: Box) -> Box:
    rows, columns = land.number.shape
    right, top = land.left + columns * land.width, land.bottom + rows * land.height
    return max(box[0], land.left), min(box[1], right), max(box[2], land.bottom), min(box[3], top)


@kernel
def _log_integral(telemetry: Telemetry, track: int) -> float:
    """It leaves the nodes that it used in `rule`. NaN if no window would do."""
    rule, tracks, land = telemetry.rule, telemetry.tracks, telemetry.selection.land
    moments = tracks.moments[track]
    error = telemetry.sigmas[tracks.period[track], tracks.view_of[track]] / math.sqrt(
        moments[FIXES]
    )
    x, y, reach = moments[X], moments[Y], _FIRST_REACH * error
    box = _within_grid(land, (x - reach, x + reach, y - reach, y + reach))
    for _ in range(_MOST_WINDOWS):
        _lay_nodes(rule, land, box, error)
        log, west, east, south, north = _sum_window(telemetry, track)
        wide, high = box[1] - box[0], box[3] - box[2]
        wider = _within_grid(
            land,
            (
                box[0] - wide * (west <= rule.nodes[0, 0]),
                box[1] + wide * (east >= rule.nodes[0, rule.count[0] - 1]),
                box[2] - high * (south <= rule.nodes[1, 0]),
                box[3] + high * (north >= rule.nodes[1, rule.count[1] - 1]),
            ),
        )
        if wider == box:
            return log
        box = wider
    return math.nan


@kernel
def log_unidentified_track(telemetry: Telemetry, track: int) -> float:
    if selects(telemetry):
        return _log_integral(telemetry, track)
    tracks = telemetry.tracks
    moments, view = tracks.moments[track], tracks.view_of[track]
    variance = telemetry.sigmas[tracks.period[track], view] ** 2
    highest = log_track(telemetry, track, view, moments[X], moments[Y], 1.0)
    return highest + math.log(2 * math.pi * variance / moments[FIXES])


@kernel
def log_unidentified(telemetry: Telemetry, counts: Counts, community: Community) -> float:
    total = 0.0
    for track in range(len(telemetry.tracks.view_of)):
        total += log_unidentified_track(telemetry, track)
    return total


@kernel
def note_fixes(telemetry: Telemetry, track: int, view: int, weight: float) -> None:
    """The gradient of a track's `log_weights`."""
    tracks = telemetry.tracks
    noted = telemetry.selection.by_log_weight[telemetry.surface_of[tracks.period[track], view]]
    for cell in tracks.cells[tracks.first_fix[track] : tracks.first_fix[track + 1]]:
        noted[cell] += weight


@kernel
def _note_integral(telemetry: Telemetry, track: int, variance: float) -> float:
    """Returns the gradient with respect to log sigma."""
    rule, moments, land = telemetry.rule, telemetry.tracks.moments[track], telemetry.selection.land
    log, by_sigma = _log_integral(telemetry, track), -2 * moments[FIXES]
    for row in range(rule.count[1]):
        y = rule.nodes[1, row]
        _set_terms(telemetry, track, y)
        for n in range(rule.count[0]):
            x, area = rule.nodes[0, n], rule.weights[0, n] * rule.weights[1, row]
            rule.terms[n] = (
                area * math.exp(rule.terms[n] - log) if cell_at(land, x, y) >= 0 else 0.0
            )
            by_sigma += rule.terms[n] * squared_distances(moments, x, y) / variance
        by_sigma += note_row(telemetry.selection, telemetry.totals, rule.terms, -moments[FIXES])
    note_fixes(telemetry, track, telemetry.tracks.view_of[track], 1.0)
    return by_sigma


@kernel
def add_unidentified_gradient(
    telemetry: Telemetry,
    counts: Counts,
    community: Community,
    gradient: Floats,
    by_density: Floats3,
) -> None:
    tracks = telemetry.tracks
    for track in range(len(tracks.view_of)):
        period, view, moments = tracks.period[track], tracks.view_of[track], tracks.moments[track]
        variance = telemetry.sigmas[period, view] ** 2
        if selects(telemetry):
            by_sigma = _note_integral(telemetry, track, variance)
        else:
            by_sigma = moments[SCATTER] / variance - 2 * (moments[FIXES] - 1)
        add_log_gradient(telemetry.sigma, period * telemetry.views + view, by_sigma, gradient)
    if telemetry.collared == Collared.UNIDENTIFIED:
        add_selection_gradient(telemetry.selection, gradient)
