"""The kernels of point counts."""

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.counts.nearby import list_near
from demoscape.observation.data.counts import Counts
from demoscape.observation.surveys.point_counts.likelihood import (
    Points,
    draw_point_counts,
    log_uncounted,
    log_visit,
    odds_at_point,
    set_points,
)
from demoscape.runtime.jit.kernels import kernel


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
