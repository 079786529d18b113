"""Detections are point counts of one band. Of the realised animals, their hazards add up."""

import math
from dataclasses import replace

from demoscape.ibm.state.animals import Animals
from demoscape.observation.common.detector_index import list_near
from demoscape.observation.data.counts import VISIT, Counts, add_one_pending
from demoscape.observation.surveys.point_counts import likelihood
from demoscape.observation.surveys.point_counts.likelihood import (
    probability_counted,
    setting_at,
    squared_from,
)
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.runtime.jit.kernels import kernel


@kernel
def _add_hazards(
    points: Points, counts: Counts, animals: Animals, row: int, t: int, sign: float
) -> None:
    """Each visit that found any animal is an entry of its own."""
    x, y = animals.x[row, t], animals.y[row, t]
    for point in counts.near[: list_near(counts, points.index, t, x, y, points.reach[1])]:
        squared = squared_from(points, points.index.slot[point], x, y)
        for n in range(counts.first_nonzero[t, point], counts.first_nonzero[t, point + 1]):
            setting = setting_at(points, counts, counts.nonzero[n, VISIT], animals.group[row, t])
            hazard = -math.log1p(-probability_counted(points, setting, squared, 1.0))
            add_one_pending(counts, n, hazard, sign)


KERNELS = replace(likelihood.KERNELS, add_means=_add_hazards)
