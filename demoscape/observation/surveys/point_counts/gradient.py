"""The gradient of the log-likelihood of point counts on the expected density surface."""

import math

import numpy as np

from demoscape.ibm.processes.expected_density import expected_density
from demoscape.ibm.processes.population import Community
from demoscape.observation.common.detection import (
    DetectionFunction,
    closeness_slopes,
    log_closeness,
)
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD, ON_OCCASION, Counts
from demoscape.observation.surveys.point_counts.likelihood import (
    Points,
    mean_count,
    panels_in,
    ring_at,
)
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3
from demoscape.study.formulas.rates import add_log_gradient, rate_in_row


@kernel
def _note_visits(
    points: Points,
    counts: Counts,
    community: Community,
    by_area: Floats2,
    by_cue: Floats2,
    by_density: Floats3,
) -> None:
    """With respect to the three factors of `mean_count`."""
    intervals, each = max(len(points.lengths), 1), community.groups // len(community.members)
    for visit in range(len(counts.visits)):
        t, point = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
        first = points.row[t, counts.visits[visit, ON_OCCASION], point] * points.views
        patch = community.landscape.patch[points.cell[point]]
        for at in range(-1, counts.seen.shape[1]):
            band, interval, by_mean = -1, -1, -1.0  # first, the mean of the visit's whole count
            if at >= 0:
                if not counts.seen[visit, at]:
                    continue
                band, interval = at // intervals, at % intervals
                mean = mean_count(points, counts, community, visit, band, interval)
                by_mean = counts.seen[visit, at] / mean
            for group in range(community.groups):
                if counts.counted[group]:
                    setting = first + points.view_of[group]
                    curve, cue = points.curve_of[setting], points.first_cue[setting, interval]
                    area = points.series[curve, band, 0]
                    density = expected_density(community.members[group // each], t, group, patch)
                    by_area[curve, band] += by_mean * density * cue
                    by_cue[setting, interval] += by_mean * density * area
                    by_density[t, group, patch] += by_mean * area * cue


@kernel
def _add_areas_gradient(points: Points, by_area: Floats2, gradient: Floats) -> None:
    """By the quadrature that gave the areas."""
    function, breaks = points.function, points.breaks
    has_shape = function == DetectionFunction.HAZARD_RATE
    for curve in range(len(by_area)):
        setting, by_sigma, by_shape = points.curve_for[curve], 0.0, 0.0
        sigma = rate_in_row(points.sigma, setting)
        shape = rate_in_row(points.shape, setting) if has_shape else 1.0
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
    _note_visits(points, counts, community, by_area, by_cue, by_density)
    _add_areas_gradient(points, by_area, gradient)
    _add_cues_gradient(points, by_cue, gradient)
