"""The gradient of the log-likelihood of counts on the expected density surface."""

import math

import numpy as np

from demoscape.ibm.processes.population import Community
from demoscape.observation.common.detection import (
    closeness_slopes,
    log_closeness,
)
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD, Counts
from demoscape.observation.surveys.point_counts.bands import panels_in, ring_at, sigma_and_shape
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.observation.surveys.point_counts.surface import (
    found_at,
    in_sigmas,
    mean_count,
    take_up_visit,
)
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Struct
from demoscape.study.formulas.rates import add_log_gradient, rate_in_row


class _Slopes(Struct):
    """With respect to the three factors of `mean_count`."""

    by_area: Floats2  # [curve, band]
    by_cue: Floats2  # [setting, interval]
    by_group: Floats  # of `Points.density`, at the visit in hand


@kernel
def _note_mean(
    points: Points, slopes: _Slopes, first: int, band: int, interval: int, by_mean: float
) -> None:
    for group in range(len(points.density)):
        setting, density = first + points.view_of[group], points.density[group]
        curve, cue = points.curve_of[setting], points.first_cue[setting, interval]
        area = points.series[curve, band, 0]
        slopes.by_area[curve, band] += by_mean * density * cue
        slopes.by_cue[setting, interval] += by_mean * density * area
        slopes.by_group[group] += by_mean * area * cue


@kernel
def _note_distance(
    points: Points, slopes: _Slopes, first: int, metres: float, interval: int, gradient: Floats
) -> None:
    by_found = 1 / found_at(points, first, metres, interval)
    for group in range(len(points.density)):
        setting, density = first + points.view_of[group], points.density[group]
        squared, shape = in_sigmas(points, setting, metres)
        weight = by_found * math.exp(log_closeness(points.function, squared, shape))
        cue = points.first_cue[setting, interval]
        slopes.by_cue[setting, interval] += weight * density
        slopes.by_group[group] += weight * cue
        with_sigma, with_shape = closeness_slopes(points.function, squared, shape)
        add_log_gradient(points.sigma, setting, weight * density * cue * with_sigma, gradient)
        add_log_gradient(points.shape, setting, weight * density * cue * with_shape, gradient)


@kernel
def _note_visits(
    points: Points,
    counts: Counts,
    community: Community,
    slopes: _Slopes,
    gradient: Floats,
    by_density: Floats3,
) -> None:
    """Term by term, as in `log_on_surface`."""
    intervals, done = max(len(points.lengths), 1), 0
    for visit in range(len(counts.visits)):
        first, seen, by_total = (
            take_up_visit(points, counts, community, visit),
            counts.seen[visit],
            -1.0,
        )
        if points.any_only and seen[0]:
            by_total = 1 / math.expm1(mean_count(points, first, -1, -1))
        _note_mean(points, slopes, first, -1, -1, by_total)
        for at in range(0 if points.any_only else len(seen)):
            band, interval = at // intervals, at % intervals
            if len(points.first_distance):
                for n in range(done, done + seen[at]):
                    _note_distance(points, slopes, first, points.distances[n], interval, gradient)
                done += seen[at]
            elif seen[at]:
                by_mean = seen[at] / mean_count(points, first, band, interval)
                _note_mean(points, slopes, first, band, interval, by_mean)
        t, place = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
        for group in range(community.groups):
            slope, slopes.by_group[group] = slopes.by_group[group] * counts.counted[group], 0.0
            for n in range(points.first_cell[place], points.first_cell[place + 1]):
                patch = community.landscape.patch[points.cell[n]]
                by_density[t, group, patch] += slope * points.cell_weight[n]


@kernel
def _add_areas_gradient(points: Points, by_area: Floats2, gradient: Floats) -> None:
    """By the quadrature that gave the areas."""
    function, breaks = points.function, points.breaks
    for curve in range(len(by_area)):
        setting, by_sigma, by_shape = points.curve_for[curve], 0.0, 0.0
        sigma, shape = sigma_and_shape(points, setting)
        for band in range(len(breaks) - 1):
            by_band = (by_area[curve, band] + by_area[curve, -1]) * math.pi / 1e6
            panels = panels_in(breaks[band + 1] - breaks[band], sigma, shape, math.inf)
            for step in range(panels * len(points.nodes)):
                r, ring = ring_at(points, band, panels, step)
                squared = (r / sigma) ** 2
                weight = by_band * ring * math.exp(log_closeness(function, squared, shape))
                with_sigma, with_shape = closeness_slopes(function, squared, shape)
                by_sigma, by_shape = by_sigma + weight * with_sigma, by_shape + weight * with_shape
        add_log_gradient(points.sigma, setting, by_sigma, gradient)
        add_log_gradient(points.shape, setting, by_shape, gradient)


@kernel
def _add_cues_gradient(points: Points, by_cue: Floats2, gradient: Floats) -> None:
    """A first cue's probability is a difference of (1 - availability) ** time, at two times."""
    for setting in range(len(by_cue) if len(points.lengths) else 0):
        availability = rate_in_row(points.availability, setting)
        quiet, time, before, total = max(1 - availability, 1e-300), 0.0, 0.0, 0.0
        for interval in range(len(points.lengths)):
            time += points.lengths[interval]
            slope = time * quiet ** (time - 1)  # of the probability of a cue by that time
            total += (by_cue[setting, interval] + by_cue[setting, -1]) * (slope - before)
            before = slope
        add_log_gradient(points.availability, setting, total * availability, gradient)


def add_visits_gradient(
    points: Points, counts: Counts, community: Community, gradient: Floats, by_density: Floats3
) -> None:
    """Of `log_shared`. The marginal engine never takes counts of the realised animals."""
    assert not points.realised
    by_area, by_cue = np.zeros(points.series.shape[:2]), np.zeros(points.first_cue.shape)
    slopes = _Slopes(by_area=by_area, by_cue=by_cue, by_group=np.zeros(len(points.density)))
    _note_visits(points, counts, community, slopes, gradient, by_density)
    _add_areas_gradient(points, slopes.by_area, gradient)
    _add_cues_gradient(points, slopes.by_cue, gradient)
