"""The keys of a survey by telemetry."""

from typing import Annotated, Literal

from pydantic import Field

from demoscape.observation.surveys.telemetry.files import READER
from demoscape.study.schema.section import File, Positive, Share, Some
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRate, SurveyRateSpec


class TelemetrySpec(FieldSurveySpec):
    places_key = records_key = "fixes"
    reader = READER

    kind: Literal["telemetry"]
    fixes: File | None = None
    identified: bool = True
    collared: Literal["at-capture", "at-random"] | None = None
    thin: Positive | None = Field(default=None, exclude=True)  # hours; a copy holds what is left
    ignore_species: Some[str] = []
    sigma: SurveyRate = SurveyRateSpec()
    preference: SurveyRate | None = None
    probability: SurveyRate | None = None
    # For simulations. Those that are not given are taken from the fixes.
    collars: Some[Annotated[int, Field(ge=0, le=100_000)]] | None = None
    fixes_each: Annotated[int, Field(ge=1, le=100_000)] | None = None
    retention: Share | None = None
