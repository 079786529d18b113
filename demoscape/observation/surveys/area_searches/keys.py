"""The keys of a search of areas or routes."""

from typing import Annotated, Literal

from pydantic import Field

from demoscape.observation.surveys.area_searches.files import READER
from demoscape.study.schema.section import File, Polygons
from demoscape.study.schema.surveys import MarkedSurveySpec, SurveyRate, SurveyRateSpec


class AreaSearchesSpec(MarkedSurveySpec):
    places_key = "plots"
    reader = READER

    kind: Literal["area-searches"]
    detector: Literal["multi", "count"]
    plots: Polygons | None = None
    routes: File | None = None
    tracks: File | None = None
    effort: File | None = None
    tolerance: Annotated[float, Field(ge=0, le=1e6)] | None = None  # metres
    baseline: SurveyRate = SurveyRateSpec()
    sigma: SurveyRate = SurveyRateSpec()
