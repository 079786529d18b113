"""The keys of a survey by traps, nets or cameras."""

from typing import Literal

from pydantic import Field

from demoscape.study.schema.section import File
from demoscape.study.schema.surveys import GridSpec, MarkedSurveySpec, SurveyRate, SurveyRateSpec

OF_HAZARDS = "hazard-halfnormal", "hazard-exponential"  # their baseline is not a probability


class DetectorsSpec(MarkedSurveySpec):
    places_key = "detectors"

    detection: Literal[
        "halfnormal", "exponential", "hazard-rate", "hazard-halfnormal", "hazard-exponential"
    ] = "halfnormal"
    detectors: File
    layout: GridSpec | None = Field(default=None, exclude=True)  # a copy holds the detectors
    effort: File | None = None
    baseline: SurveyRate = SurveyRateSpec()
    sigma: SurveyRate = SurveyRateSpec()
    shape: SurveyRate | None = None
    # In secr's files: 1 for an occasion of marking, and 0 for one of sighting.
    markocc: list[Literal[-1, 0, 1]] | None = Field(default=None, exclude=True, min_length=1)


class TrapsSpec(DetectorsSpec):
    kind: Literal["traps"]
    detector: Literal["proximity", "count", "multi"]
    competition: Literal["hazards", "multinomial-logit"] = "hazards"
    deaths: bool = False
