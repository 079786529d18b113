"""Counts of the realised animals from straight lines: the log-likelihood and the draw.

An animal's place is normal about its centre, so its distance from the line and its position along
the line are independent. It can be counted only between the line's ends.
"""

import math
from dataclasses import replace

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD, Counts, is_counted
from demoscape.observation.surveys.point_counts import likelihood
from demoscape.observation.surveys.point_counts.likelihood import (
    draw_at_visit,
    probability_counted,
    set_band_odds,
    setting_at,
)
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.observation.surveys.point_counts.surface import draw_on_surface
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, event_key

_X, _Y, _EAST, _NORTH, _HALF = range(5)  # of `Points.courses`


@inlined
def _offsets(lines: Points, line: int, x: float, y: float) -> tuple[float, float]:
    """A centre's squared distance from the line, and how far it lies beyond the nearer end."""
    course = lines.courses[line]
    east, north = x - course[_X], y - course[_Y]
    across = east * course[_NORTH] - north * course[_EAST]
    return across * across, abs(east * course[_EAST] + north * course[_NORTH]) - course[_HALF]


@inlined
def _is_within(squared: float, beyond: float, reach: float) -> bool:
    return squared <= reach * reach and beyond <= reach


@inlined
def _probability_between_ends(lines: Points, line: int, setting: int, beyond: float) -> float:
    """The probability that the animal is between the line's ends."""
    scale = math.sqrt(lines.precision[lines.curve_of[setting]])
    farther = beyond + 2 * lines.courses[line, _HALF]
    return 0.5 * (math.erfc(beyond * scale) - math.erfc(farther * scale))


@kernel
def _log_uncounted(
    lines: Points,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    for t in range(first, last + 1):
        out[t] = 0.0
        if not lines.realised or (i < len(counts.apart) and counts.apart[i, t]):
            continue
        view = lines.view_of[animals.group[i, t]]
        for line in range(len(lines.courses)):
            squared, beyond = _offsets(lines, line, animals.x[i, t], animals.y[i, t])
            if not _is_within(squared, beyond, lines.reach[0]):
                continue
            latest, log_missed = -1, 0.0
            for occasion in range(lines.row.shape[1]):
                setting = lines.row[t, occasion, line] * lines.views + view
                if setting < 0:
                    continue
                if setting != latest:
                    between_ends, latest = (
                        _probability_between_ends(lines, line, setting, beyond),
                        setting,
                    )
                    log_missed = math.log1p(
                        -probability_counted(lines, setting, squared, between_ends)
                    )
                out[t] += log_missed


@kernel
def _find_lines(lines: Points, counts: Counts, land: Landscape, t: int, x: float, y: float) -> int:
    found = 0
    for line in range(len(lines.courses)):
        if counts.first_nonzero[t, line] < counts.first_nonzero[t, line + 1]:
            squared, beyond = _offsets(lines, line, x, y)
            counts.near[found] = line
            found += _is_within(squared, beyond, lines.reach[1])
    return found


@kernel
def _odds_on_line(
    lines: Points, counts: Counts, land: Landscape, animals: Animals, i: int, visit: int
) -> bool:
    t, line = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
    squared, beyond = _offsets(lines, line, animals.x[i, t], animals.y[i, t])
    if not _is_within(squared, beyond, lines.reach[1]):
        return False
    setting = setting_at(lines, counts, visit, animals.group[i, t])
    set_band_odds(
        lines,
        counts,
        visit,
        setting,
        squared,
        _probability_between_ends(lines, line, setting, beyond),
    )
    return True


@kernel
def _draw_animal(
    lines: Points, counts: Counts, period: int, view: int, x: float, y: float, key: int
) -> None:
    for line in range(len(lines.courses)):
        squared, beyond = _offsets(lines, line, x, y)
        for occasion in range(lines.row.shape[1] * _is_within(squared, beyond, lines.reach[0])):
            setting = lines.row[period, occasion, line] * lines.views + view
            if setting >= 0:
                drawn = counts.drawn[counts.visit[period, occasion, line]]
                own = derive(derive(key, line), occasion)
                share = _probability_between_ends(lines, line, setting, beyond)
                draw_at_visit(lines, drawn, setting, squared, share, own)


@kernel
def _draw_line_counts(
    lines: Points, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    if not lines.realised:
        return draw_on_surface(lines, counts, community, period, key)
    at = column_of(animals, period)
    for i in range(animals.count):
        if is_exposed(animals, i, period) and is_counted(counts, animals, i):
            own = event_key(key, lines.stream, period, animals.identity[i])
            view = lines.view_of[animals.group[i, at]]
            _draw_animal(lines, counts, period, view, animals.x[i, at], animals.y[i, at], own)
    return Status.DONE


KERNELS = replace(
    likelihood.KERNELS,
    log_likelihood=_log_uncounted,
    draw=_draw_line_counts,
    find_places=_find_lines,
    find_odds=_odds_on_line,
)
