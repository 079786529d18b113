"""The keys of a survey along transects."""

from typing import Annotated, Literal

from pydantic import Field

from demoscape.study.schema.section import File, Metres, short_for
from demoscape.study.schema.surveys import (
    Detection,
    MarkedSurveySpec,
    ParallelLinesSpec,
    SurveyRate,
    SurveyRateSpec,
)

EVERY_PLATFORM = "*"


class TransectsSpec(MarkedSurveySpec):
    places_key = "lines"

    kind: Literal["transects"]
    lines: File
    layout: ParallelLinesSpec | None = Field(default=None, exclude=True)
    truncation: Metres
    detection: Annotated[dict[str, Detection], short_for(EVERY_PLATFORM), Field(min_length=1)] = {
        EVERY_PLATFORM: "halfnormal"
    }
    baseline: SurveyRate = SurveyRateSpec()
    sigma: SurveyRate = SurveyRateSpec()
    shape: SurveyRate | None = None
    home_range: SurveyRate = SurveyRateSpec()
    preference: SurveyRate | None = None
