"""Point counts: the log-likelihood and the draw, above all of the realised animals."""

import math

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.common.detection import (
    NEARLY_CERTAIN,
)
from demoscape.observation.common.detector_index import find_near, list_near
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD, ON_OCCASION, Counts, is_counted
from demoscape.observation.surveys.point_counts.bands import probability_of_band, set_points
from demoscape.observation.surveys.point_counts.gradient import add_visits_gradient
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.observation.surveys.point_counts.surface import draw_on_surface, log_on_surface
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, filled, load, store
from demoscape.runtime.jit.structs import Floats, Ints
from demoscape.runtime.random import derive, event_key, uniform, weighted


@inlined
def probability_counted(points: Points, setting: int, squared: float, between_ends: float) -> float:
    """`between_ends` is the probability of being between a line's ends, and 1 at a point."""
    curve, every_band = points.curve_of[setting], len(points.breaks) - 1
    probability = between_ends * probability_of_band(points, curve, every_band, squared)
    return min(probability * points.first_cue[setting, -1], NEARLY_CERTAIN)


@inlined
def squared_from(points: Points, slot: int, x: float, y: float) -> float:
    return (points.index.x[slot] - x) ** 2 + (points.index.y[slot] - y) ** 2


@inlined
def _list_in_reach(points: Points, x: float, y: float) -> int:
    """Fill `near` and `squared`, without a branch, as one would be mispredicted."""
    index, farthest, found = points.index, points.reach[0] ** 2, 0
    find_near(index, x, y, points.reach[0])
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            squared, point = squared_from(points, slot, x, y), index.detector[slot]
            points.near[found], points.squared[found] = point, squared
            found += (point >= 0) & (squared <= farthest)
    return found


@inlined
def _log_missed_with_one_curve(
    points: Points, first: int, end: int, view: int, found: int, out: Floats
) -> None:
    """The same sums as in `_log_missed`, with `probability_of_band` for eight points at once."""
    series, precision, heard = points.series[0, -1], points.precision[0], points.heard
    for n in range(0, found, WIDTH):
        reduced, total = load(points.squared, n) * precision, filled(0.0)
        for k in range(points.terms[0] - 1, -1, -1):
            total = series[k] + total * (reduced * points.reciprocals[k])
        store(heard, n, total)
    for n in range(found):
        heard[n] *= math.exp(-(points.squared[n] * precision))
    for t in range(first, end):
        rows, log, missed, n, occasion = points.row[t], 0.0, 1.0, 0, 0
        for _ in range(found * len(rows)):  # one loop, as there is often only one occasion
            setting = rows[occasion, points.near[n]] * points.views + view
            cue = points.first_cue[max(setting, 0), -1] * (setting >= 0)
            missed *= 1 - min(heard[n] * cue, NEARLY_CERTAIN)
            if missed < 1e-200:
                log, missed = log + math.log(missed), 1.0
            n, occasion = (n + 1, 0) if occasion + 1 == len(rows) else (n, occasion + 1)
        out[t] = log + math.log(missed)


@kernel
def _log_missed(
    points: Points, first: int, end: int, view: int, x: float, y: float, out: Floats
) -> None:
    """In those periods, computing each point's probability of hearing a cue only once."""
    missed, found = points.missed, _list_in_reach(points, x, y)
    if len(points.curve_for) == 1:
        _log_missed_with_one_curve(points, first, end, view, found, out)
        return
    for t in range(first, end):
        out[t], missed[t] = 0.0, 1.0
    for n in range(found):
        point, squared, curve, heard = points.near[n], points.squared[n], -1, 0.0
        for t in range(first, end):
            for occasion in range(points.row.shape[1]):
                setting = points.row[t, occasion, point] * points.views + view
                if setting < 0:
                    continue
                if points.curve_of[setting] != curve:
                    curve = points.curve_of[setting]
                    heard = probability_of_band(points, curve, len(points.breaks) - 1, squared)
                missed[t] *= 1 - min(heard * points.first_cue[setting, -1], NEARLY_CERTAIN)
                if missed[t] < 1e-200:
                    out[t], missed[t] = out[t] + math.log(missed[t]), 1.0
    for t in range(first, end):
        out[t] += math.log(missed[t])


@kernel
def log_uncounted(
    points: Points,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Put in `out` the log probability that no point counted animal i, in each of those periods."""
    since = first  # the period from which it has been the same, and in the same place
    for t in range(first, last + 1 if points.realised else 0):
        view, x, y = points.view_of[animals.group[i, t]], animals.x[i, t], animals.y[i, t]
        stays = t < last and animals.x[i, t + 1] == x and animals.y[i, t + 1] == y
        if not (stays and points.view_of[animals.group[i, t + 1]] == view):
            _log_missed(points, since, t + 1, view, x, y, out)
            since = t + 1
    for t in range(first, last + 1):
        if not points.realised or (i < len(counts.apart) and counts.apart[i, t]):
            out[t] = 0.0


@inlined
def setting_at(points: Points, counts: Counts, visit: int, group: int) -> int:
    own = counts.visits[visit]
    row = points.row[own[IN_PERIOD], own[ON_OCCASION], own[AT_PLACE]]
    return row * points.views + points.view_of[group]


@inlined
def set_band_odds(
    points: Points, counts: Counts, visit: int, setting: int, squared: float, between_ends: float
) -> None:
    """Of each band against going uncounted, if it gives a cue."""
    curve, intervals = points.curve_of[setting], max(len(points.lengths), 1)
    against = between_ends / (1 - probability_counted(points, setting, squared, between_ends))
    for band in range(len(points.breaks) - 1):
        found = 0
        for interval in range(intervals):
            found += counts.seen[visit, band * intervals + interval]
        counts.odds[band] = (
            against * probability_of_band(points, curve, band, squared) if found else 0.0
        )


@kernel
def odds_at_point(
    points: Points, counts: Counts, land: Landscape, animals: Animals, i: int, visit: int
) -> bool:
    """False if it is out of reach."""
    t, point = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
    squared = squared_from(points, points.index.slot[point], animals.x[i, t], animals.y[i, t])
    if squared > points.reach[1] ** 2:
        return False
    setting = setting_at(points, counts, visit, animals.group[i, t])
    set_band_odds(points, counts, visit, setting, squared, 1.0)
    return True


@kernel
def log_visit(points: Points, counts: Counts, community: Community, visit: int) -> float:
    """What a visit adds that is in neither the animals' own likelihoods nor the count totals."""
    if not points.realised:
        return log_on_surface(points, counts, community, visit)
    intervals, total = max(len(points.lengths), 1), 0.0
    for at in range(0 if points.any_only else counts.seen.shape[1]):
        if counts.seen[visit, at]:
            cue = points.first_cue[setting_at(points, counts, visit, 0), at % intervals]
            total += counts.seen[visit, at] * math.log(cue)
    return total


@inlined
def draw_at_visit(
    points: Points, drawn: Ints, setting: int, squared: float, between_ends: float, key: int
) -> None:
    if uniform(key) < probability_counted(points, setting, squared, between_ends):
        curve, intervals = points.curve_of[setting], max(len(points.lengths), 1)
        for band in range(len(points.weights)):
            points.weights[band] = probability_of_band(points, curve, band, squared)
        at = weighted(derive(key, 0), points.weights) * intervals
        at += weighted(derive(key, 1), points.first_cue[setting, :intervals])
        drawn[at] = 1 if points.any_only else drawn[at] + 1


@kernel
def _draw_animal(
    points: Points, counts: Counts, period: int, view: int, x: float, y: float, key: int
) -> None:
    index = points.index
    find_near(index, x, y, points.reach[0])
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            squared, point = squared_from(points, slot, x, y), index.detector[slot]
            if point < 0 or squared > points.reach[0] ** 2:
                continue
            for occasion in range(points.row.shape[1]):
                setting = points.row[period, occasion, point] * points.views + view
                if setting >= 0:
                    drawn = counts.drawn[counts.visit[period, occasion, point]]
                    own = derive(derive(key, point), occasion)
                    draw_at_visit(points, drawn, setting, squared, 1.0, own)


@kernel
def draw_point_counts(
    points: Points, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    if not points.realised:
        return draw_on_surface(points, counts, community, period, key)
    at = column_of(animals, period)
    for i in range(animals.count):
        if is_exposed(animals, i, period) and is_counted(counts, animals, i):
            own = event_key(key, points.stream, period, animals.identity[i])
            view = points.view_of[animals.group[i, at]]
            _draw_animal(points, counts, period, view, animals.x[i, at], animals.y[i, at], own)
    return Status.DONE


@kernel
def _log_visits(points: Points, counts: Counts, community: Community) -> float:
    total = counts.constant
    for visit in range(len(counts.visits)):
        total += log_visit(points, counts, community, visit)
    return total


@kernel
def _find_points(
    points: Points, counts: Counts, land: Landscape, t: int, x: float, y: float
) -> int:
    return list_near(counts, points.index, t, x, y, points.reach[1])


@kernel
def _squared_home_range(points: Points, period: int, group: int) -> float:
    return 0.5 / points.precision[0]


KERNELS = SurveyKernels(
    set_rates=set_points,
    log_likelihood=log_uncounted,
    draw=draw_point_counts,
    log_shared=_log_visits,
    find_places=_find_points,
    find_odds=odds_at_point,
    log_visit=log_visit,
    squared_scale=_squared_home_range,
    add_shared_gradient=add_visits_gradient,
)
