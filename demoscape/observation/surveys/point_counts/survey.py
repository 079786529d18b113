"""Point counts as the study file describes them."""

from typing import ClassVar

from demoscape.observation.common.stations import Stations
from demoscape.observation.surveys.point_counts.distance_counts import DistanceCounts
from demoscape.observation.surveys.point_counts.keys import PointCountsSpec
from demoscape.observation.surveys.point_counts.likelihood import KERNELS
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec


class PointCounts(DistanceCounts, Stations):
    keys: ClassVar[type[FieldSurveySpec]] = PointCountsSpec
    kernels = KERNELS
    place = "point"
    cue = "availability"

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        cues = "availability", self.spec.intervals, "intervals"
        return {"sigma": self.spec.sigma} | self.rates_needed(cues)
