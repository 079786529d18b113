"""The probability of each band of distance, and of each interval of first detection.

A realised animal is at Normal(centre, home_range²) when a point is visited. Its distance r from
the point has Rice's distribution, which is a Poisson mixture of gamma distributions in
r² / (2 home_range²). Detection is integrated against each of those once, whenever the rates change,
and the probability of a band is then a short series in the distance from point to centre. Its
distance from a straight line is the same mixture, of gamma distributions whose shapes are 1/2 less.
"""

import math

from demoscape.observation.common.detection import (
    FOR_A_COUNT,
    DetectionFunction,
    log_closeness,
    reach_of,
)
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.study.formulas.rates import rate_in_row, set_rate

NARROWEST = 1 / 22  # a home range below this share of the last break is out of range
MOST_TERMS = 400  # which is enough for that
_MOST_PANELS = 64  # of one band


@inlined
def panels_in(width: float, sigma: float, shape: float, home: float) -> int:
    """Of the quadrature over a band that wide."""
    finest = min(sigma * min(2 / shape, 1.0), home)
    return int(min(width / finest, _MOST_PANELS - 1.0)) + 1


@inlined
def ring_at(points: Points, band: int, panels: int, step: int) -> tuple[float, float]:
    """The distance at one step of that quadrature, and its area over pi (for a metre of line)."""
    node, inner = points.nodes[step % len(points.nodes)], points.breaks[band]
    width = points.breaks[band + 1] - inner
    r = inner + width * (step // len(points.nodes) + node[0]) / panels
    return r, 2 * (1 / math.pi if points.along_lines else r) * node[1] * width / panels


@kernel
def _integrate(points: Points, curve: int, sigma: float, shape: float, home: float) -> None:
    series, breaks, precision, terms = points.series[curve], points.breaks, 0.5 / home**2, 1
    if points.realised:
        edge = precision * breaks[-1] ** 2
        terms = min(int(edge + 9 * math.sqrt(edge) + 8), series.shape[1])
    points.terms[curve], points.precision[curve] = terms, precision
    peak = math.sqrt(math.pi * precision) if points.along_lines else precision  # times pi
    for band in range(len(series)):
        for k in range(terms):
            series[band, k] = 0.0
    for band in range(len(breaks) - 1):
        panels = panels_in(breaks[band + 1] - breaks[band], sigma, shape, home)
        for step in range(panels * len(points.nodes)):
            r, mass = ring_at(points, band, panels, step)
            mass *= math.exp(log_closeness(points.function, (r / sigma) ** 2, shape))
            reduced = precision * r * r
            mass *= peak * math.exp(-reduced) if points.realised else math.pi / 1e6
            for k in range(terms):
                series[band, k] += mass
                series[-1, k] += mass
                mass *= (
                    reduced / (k + 0.5) if points.along_lines else reduced * points.reciprocals[k]
                )


@inlined
def sigma_and_shape(points: Points, setting: int) -> tuple[float, float]:
    """With no sigma, detection does not fall with distance."""
    sigma = rate_in_row(points.sigma, setting) if len(points.sigma.columns) else math.inf
    has_shape = points.function == DetectionFunction.HAZARD_RATE
    return sigma, rate_in_row(points.shape, setting) if has_shape else 1.0


@kernel
def _set_curves(points: Points) -> bool:
    widest, highest, last = 0.0, 0.0, points.breaks[-1]
    for curve in range(len(points.curve_for)):
        setting = points.curve_for[curve]
        sigma, shape = sigma_and_shape(points, setting)
        home = rate_in_row(points.home_range, setting) if points.realised else math.inf
        if not (sigma > 0 and shape > 0 and home >= NARROWEST * last):
            return False
        _integrate(points, curve, sigma, shape, home)
        within = last / home if points.along_lines else 0.5 * (last / home) ** 2
        widest, highest = max(widest, home), max(highest, min(within, 1.0))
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
