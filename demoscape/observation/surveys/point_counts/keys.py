"""The keys of point counts of individuals."""

from typing import Literal

from pydantic import Field

from demoscape.study.schema.section import File, Metres
from demoscape.study.schema.surveys import (
    CountedSpec,
    Detection,
    DistanceBreaks,
    GridSpec,
    Intervals,
    SurveyRate,
    SurveyRateSpec,
)


class PointCountsSpec(CountedSpec):
    places_key = "points"

    kind: Literal["point-counts"]
    points: File
    layout: GridSpec | None = Field(default=None, exclude=True)
    of: Literal["expected", "realised"] = "expected"
    distance_breaks: DistanceBreaks | None = None
    truncation: Metres | None = None
    intervals: Intervals | None = None
    detection: Detection = "halfnormal"
    sigma: SurveyRate = SurveyRateSpec()
    shape: SurveyRate | None = None
    availability: SurveyRate | None = None
    home_range: SurveyRate | None = None
