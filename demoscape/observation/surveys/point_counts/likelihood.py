"""Point counts: cell probabilities by band and interval, the log-likelihood and the draw.

A realised animal is at Normal(centre, home_range²) when a point is visited. Its distance r from
the point has Rice's distribution, which is a Poisson mixture of gamma distributions in
r² / (2 home_range²). Detection is integrated against each of those once, whenever the rates change,
and the probability of a band is then a short series in the distance from point to centre.
"""

import math

from demoscape.ibm.processes.expected_density import expected_density
from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.compiled import CompiledSurvey, SurveyKernels
from demoscape.observation.common.detection import (
    FOR_A_COUNT,
    NEARLY_CERTAIN,
    DetectionFunction,
    log_closeness,
    reach_of,
)
from demoscape.observation.common.detector_index import DetectorIndex, find_near, list_near
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD, ON_OCCASION, Counts, is_counted
from demoscape.observation.data.records import Records
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, filled, load, store
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints3
from demoscape.runtime.random import derive, event_key, poisson, uniform, weighted
from demoscape.study.formulas.rates import Rate, rate_in_row, set_rate

NARROWEST = 1 / 22  # a home range below this share of the last break is out of range
MOST_TERMS = 400  # which is enough for that
_MOST_PANELS = 64  # of one band


class Points(CompiledSurvey):
    """Rates are tabled by *setting*: covariate row * views + view."""

    stream: int
    function: DetectionFunction
    realised: int
    index: DetectorIndex
    cell: Ints  # [point]
    breaks: Floats
    lengths: Floats  # of the intervals; none if every animal is available
    row: Ints3  # [period, occasion, point], or -1 where there was no visit
    view_of: Ints
    views: int
    sigma: Rate
    shape: Rate
    home_range: Rate
    availability: Rate
    nodes: Floats2  # [node, (place, weight)] of a quadrature over 0 to 1
    curve_of: Ints  # [setting]: settings that differ only in availability share a curve
    curve_for: Ints  # [curve]: a setting
    # [curve, band and last all bands, term]. On the expected surface, the one term is an area.
    series: Floats3
    terms: Ints  # [curve]
    precision: Floats  # [curve]: 1 / (2 home_range²)
    first_cue: Floats2  # [setting, interval and last any]
    reach: Floats  # for an animal's own likelihood, and for a non-zero count
    reciprocals: Floats
    weights: Floats  # scratch, [band]
    missed: Floats  # scratch, [period]
    near: Ints  # scratch, as are the next two: the points in reach of a centre
    squared: Floats
    heard: Floats
    records: Records  # always empty

    def scales_counted(self) -> bool:
        return bool(self.realised)

    def is_smooth(self, counts: Counts) -> bool:
        return True


@inlined
def panels_in(width: float, sigma: float, shape: float, home: float) -> int:
    """Of the quadrature over a band that wide."""
    finest = min(sigma * min(2 / shape, 1.0), home)
    return int(min(width / finest, _MOST_PANELS - 1.0)) + 1


@inlined
def ring_at(points: Points, band: int, panels: int, step: int) -> tuple[float, float]:
    """The radius at one step of that quadrature, and the area that it stands for, over pi."""
    node, inner = points.nodes[step % len(points.nodes)], points.breaks[band]
    width = points.breaks[band + 1] - inner
    r = inner + width * (step // len(points.nodes) + node[0]) / panels
    return r, 2 * r * node[1] * width / panels


@kernel
def _integrate(points: Points, curve: int, sigma: float, shape: float, home: float) -> None:
    series, breaks, precision, terms = points.series[curve], points.breaks, 0.5 / home**2, 1
    if points.realised:
        edge = precision * breaks[-1] ** 2
        terms = min(int(edge + 9 * math.sqrt(edge) + 8), series.shape[1])
    points.terms[curve], points.precision[curve] = terms, precision
    for band in range(len(series)):
        for k in range(terms):
            series[band, k] = 0.0
    for band in range(len(breaks) - 1):
        panels = panels_in(breaks[band + 1] - breaks[band], sigma, shape, home)
        for step in range(panels * len(points.nodes)):
            r, mass = ring_at(points, band, panels, step)
            mass *= math.exp(log_closeness(points.function, (r / sigma) ** 2, shape))
            reduced = precision * r * r
            mass *= precision * math.exp(-reduced) if points.realised else math.pi / 1e6
            for k in range(terms):
                series[band, k] += mass
                series[-1, k] += mass
                mass *= reduced * points.reciprocals[k]


@kernel
def _set_curves(points: Points) -> bool:
    widest, highest, last = 0.0, 0.0, points.breaks[-1]
    has_shape = points.function == DetectionFunction.HAZARD_RATE
    for curve in range(len(points.curve_for)):
        setting = points.curve_for[curve]
        sigma = rate_in_row(points.sigma, setting)
        shape = rate_in_row(points.shape, setting) if has_shape else 1.0
        home = rate_in_row(points.home_range, setting) if points.realised else math.inf
        if not (sigma > 0 and shape > 0 and home >= NARROWEST * last):
            return False
        _integrate(points, curve, sigma, shape, home)
        widest, highest = max(widest, home), max(highest, min(0.5 * (last / home) ** 2, 1.0))
    exposure, normal = highest * points.row.size, DetectionFunction.HALFNORMAL
    points.reach[0] = last + reach_of(normal, widest, 1.0, exposure)
    points.reach[1] = last + reach_of(normal, widest, 1.0, exposure * FOR_A_COUNT)
    return True


@kernel
def set_points(points: Points, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    sigma, shape = points.sigma, points.shape
    home, availability = points.home_range, points.availability
    for rate in (sigma, shape, home, availability):
        set_rate(rate, coefficients)
    if (sigma.changed or shape.changed or home.changed) and not _set_curves(points):
        return False
    sigma.changed = shape.changed = home.changed = 0
    stale = len(points.lengths) > 0 and availability.changed != 0
    for setting in range(len(points.first_cue) if stale else 0):
        quiet, silent = 1 - rate_in_row(availability, setting), 1.0
        if math.isnan(quiet):
            return False
        for interval in range(len(points.lengths)):
            length = points.lengths[interval]
            still = silent * (quiet if length == 1 else quiet**length)
            points.first_cue[setting, interval], silent = silent - still, still
        points.first_cue[setting, -1] = 1 - silent
    availability.changed = 0
    return True


@inlined
def probability_of_band(points: Points, curve: int, band: int, squared: float) -> float:
    """For an animal that gives a cue, whose centre is at that squared distance."""
    series, reduced = points.series[curve, band], squared * points.precision[curve]
    total = 0.0
    for k in range(points.terms[curve] - 1, -1, -1):
        total = series[k] + total * (reduced * points.reciprocals[k])
    return total * math.exp(-reduced)


@inlined
def _probability_counted(points: Points, setting: int, squared: float) -> float:
    curve, every_band = points.curve_of[setting], len(points.breaks) - 1
    probability = probability_of_band(points, curve, every_band, squared)
    return min(probability * points.first_cue[setting, -1], NEARLY_CERTAIN)


@inlined
def _squared_from(points: Points, slot: int, x: float, y: float) -> float:
    return (points.index.x[slot] - x) ** 2 + (points.index.y[slot] - y) ** 2


@inlined
def _list_in_reach(points: Points, x: float, y: float) -> int:
    """Fill `near` and `squared`, without a branch, as one would be mispredicted."""
    index, farthest, found = points.index, points.reach[0] ** 2, 0
    find_near(index, x, y, points.reach[0])
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            squared, point = _squared_from(points, slot, x, y), index.detector[slot]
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


@kernel
def odds_at_point(
    points: Points, counts: Counts, land: Landscape, animals: Animals, i: int, visit: int
) -> bool:
    """Of each band against going uncounted, if it gives a cue. False if it is out of reach."""
    t, point = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
    squared = _squared_from(points, points.index.slot[point], animals.x[i, t], animals.y[i, t])
    if squared > points.reach[1] ** 2:
        return False
    setting = points.row[t, counts.visits[visit, ON_OCCASION], point] * points.views
    setting += points.view_of[animals.group[i, t]]
    curve, intervals = points.curve_of[setting], max(len(points.lengths), 1)
    against = 1 / (1 - _probability_counted(points, setting, squared))
    for band in range(len(points.breaks) - 1):
        found = 0
        for interval in range(intervals):
            found += counts.seen[visit, band * intervals + interval]
        counts.odds[band] = (
            against * probability_of_band(points, curve, band, squared) if found else 0.0
        )
    return True


@inlined
def mean_count(
    points: Points, counts: Counts, community: Community, visit: int, band: int, interval: int
) -> float:
    """On the expected density surface. The last band and the last interval stand for all."""
    t, point = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
    first = points.row[t, counts.visits[visit, ON_OCCASION], point] * points.views
    patch, each = community.landscape.patch[points.cell[point]], community.groups
    each //= len(community.members)
    total = 0.0
    for group in range(community.groups):
        if counts.counted[group]:
            setting = first + points.view_of[group]
            area = points.series[points.curve_of[setting], band, 0]
            density = expected_density(community.members[group // each], t, group, patch)
            total += density * area * points.first_cue[setting, interval]
    return total


@kernel
def log_visit(points: Points, counts: Counts, community: Community, visit: int) -> float:
    """What a visit adds that is in neither the animals' own likelihoods nor the count totals."""
    intervals, total = max(len(points.lengths), 1), 0.0
    if not points.realised:
        total -= mean_count(points, counts, community, visit, -1, -1)
    for at in range(counts.seen.shape[1]):
        if counts.seen[visit, at] and points.realised:
            own = counts.visits[visit]
            setting = points.row[own[IN_PERIOD], own[ON_OCCASION], own[AT_PLACE]] * points.views
            total += counts.seen[visit, at] * math.log(points.first_cue[setting, at % intervals])
        elif counts.seen[visit, at]:
            mean = mean_count(points, counts, community, visit, at // intervals, at % intervals)
            total += counts.seen[visit, at] * math.log(mean)
    return total


@kernel
def _draw_animal(
    points: Points, counts: Counts, period: int, view: int, x: float, y: float, key: int
) -> None:
    index, intervals = points.index, max(len(points.lengths), 1)
    find_near(index, x, y, points.reach[0])
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            squared, point = _squared_from(points, slot, x, y), index.detector[slot]
            if point < 0 or squared > points.reach[0] ** 2:
                continue
            for occasion in range(points.row.shape[1]):
                setting = points.row[period, occasion, point] * points.views + view
                own = derive(derive(key, point), occasion)
                if setting >= 0 and uniform(own) < _probability_counted(points, setting, squared):
                    for band in range(len(points.weights)):
                        curve = points.curve_of[setting]
                        points.weights[band] = probability_of_band(points, curve, band, squared)
                    at = weighted(derive(own, 0), points.weights) * intervals
                    at += weighted(derive(own, 1), points.first_cue[setting, :intervals])
                    counts.drawn[counts.visit[period, occasion, point], at] += 1


@kernel
def draw_point_counts(
    points: Points, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    at, intervals = column_of(animals, period), max(len(points.lengths), 1)
    for i in range(animals.count if points.realised else 0):
        if is_exposed(animals, i, period) and is_counted(counts, animals, i):
            own = event_key(key, points.stream, period, animals.identity[i])
            view = points.view_of[animals.group[i, at]]
            _draw_animal(points, counts, period, view, animals.x[i, at], animals.y[i, at], own)
    for visit in range(0 if points.realised else len(counts.visits)):
        if counts.visits[visit, IN_PERIOD] == period:
            own = event_key(key, points.stream, period, visit)
            for n in range(counts.drawn.shape[1]):
                mean = mean_count(points, counts, community, visit, n // intervals, n % intervals)
                counts.drawn[visit, n] = poisson(derive(own, n), min(mean, 1e9))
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
)
