"""Counts on the expected density surface, which are Poisson: the log-likelihood and the draw.

Exact distances are a Poisson process along the axis of distance. They are drawn by band, and then
within each band.
"""

import math

from demoscape.ibm.processes.expected_density import expected_density
from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Status
from demoscape.observation.common.detection import log_closeness
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD, ON_OCCASION, Counts
from demoscape.observation.surveys.point_counts.bands import sigma_and_shape
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, event_key, poisson, uniform

_NEAREST = 1e-9  # sigmas, as the hazard-rate function takes the log of a distance


@inlined
def take_up_visit(points: Points, counts: Counts, community: Community, visit: int) -> int:
    """Fill `density`. Returns the visit's setting for the first view."""
    t, place = counts.visits[visit, IN_PERIOD], counts.visits[visit, AT_PLACE]
    each = community.groups // len(community.members)
    for group in range(community.groups):
        population, total = community.members[group // each], 0.0
        end = points.first_cell[place + 1] if counts.counted[group] else 0
        for n in range(points.first_cell[place], end):
            patch = community.landscape.patch[points.cell[n]]
            total += points.cell_weight[n] * expected_density(population, t, group, patch)
        points.density[group] = total
    return points.row[t, counts.visits[visit, ON_OCCASION], place] * points.views


@inlined
def mean_count(points: Points, first: int, band: int, interval: int) -> float:
    """At the visit in hand. The last band and the last interval stand for all."""
    total = 0.0
    for group in range(len(points.density)):
        setting = first + points.view_of[group]
        area = points.series[points.curve_of[setting], band, 0]
        total += points.density[group] * area * points.first_cue[setting, interval]
    return total


@inlined
def in_sigmas(points: Points, setting: int, metres: float) -> tuple[float, float]:
    """The two numbers that `log_closeness` takes."""
    sigma, shape = sigma_and_shape(points, setting)
    return max(metres / sigma, _NEAREST) ** 2, shape


@kernel
def found_at(points: Points, first: int, metres: float, interval: int) -> float:
    """The density of the animals that the visit in hand finds at that distance."""
    total = 0.0
    for group in range(len(points.density)):
        setting = first + points.view_of[group]
        squared, shape = in_sigmas(points, setting, metres)
        closeness = math.exp(log_closeness(points.function, squared, shape))
        total += points.density[group] * closeness * points.first_cue[setting, interval]
    return total


@kernel
def log_on_surface(points: Points, counts: Counts, community: Community, visit: int) -> float:
    """Of an exact distance, the factor for the ground that lies so far off is left out."""
    first, intervals = take_up_visit(points, counts, community, visit), max(len(points.lengths), 1)
    total, seen = -mean_count(points, first, -1, -1), counts.seen[visit]
    if points.any_only:
        return math.log(-math.expm1(total)) if seen[0] else total
    done = 0
    for at in range(len(seen)):
        if len(points.first_distance):
            for n in range(done, done + seen[at]):
                metres = points.distances[points.first_distance[visit] + n]
                total += math.log(found_at(points, first, metres, at % intervals))
            done += seen[at]
        elif seen[at]:
            total += seen[at] * math.log(mean_count(points, first, at // intervals, at % intervals))
    return total


@kernel
def draw_on_surface(
    points: Points, counts: Counts, community: Community, period: int, key: int
) -> Status:
    intervals = max(len(points.lengths), 1)
    for visit in range(len(counts.visits)):
        if counts.visits[visit, IN_PERIOD] == period:
            first = take_up_visit(points, counts, community, visit)
            own = event_key(key, points.stream, period, visit)
            for n in range(counts.drawn.shape[1]):
                mean = mean_count(points, first, n // intervals, n % intervals)
                count = poisson(derive(own, n), min(mean, 1e9))
                counts.drawn[visit, n] = min(count, 1) if points.any_only else count
    return Status.DONE


@kernel
def _draw_in_band(points: Points, first: int, band: int, interval: int, key: int) -> float:
    """By rejection, since detection is highest at a band's near edge."""
    near, far, tries = points.breaks[band], points.breaks[band + 1], 0
    highest, power = found_at(points, first, near, interval), 1 if points.along_lines else 2
    while True:
        share = uniform(derive(key, 2 * tries))
        metres = (near**power + share * (far**power - near**power)) ** (1 / power)
        level = highest * uniform(derive(key, 2 * tries + 1))
        if not level > found_at(points, first, metres, interval):
            return metres
        tries += 1


@kernel
def draw_distances(
    points: Points, counts: Counts, community: Community, key: int, out: Floats
) -> None:
    """One for each animal of `counts.drawn`, in its order."""
    intervals, done = max(len(points.lengths), 1), 0
    for visit in range(len(counts.visits)):
        first = take_up_visit(points, counts, community, visit)
        for at in range(counts.drawn.shape[1]):
            for _ in range(counts.drawn[visit, at]):
                own = event_key(key, points.stream, -1, done)
                out[done] = _draw_in_band(points, first, at // intervals, at % intervals, own)
                done += 1
