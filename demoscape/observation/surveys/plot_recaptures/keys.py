"""The keys of a search of plots for marked animals."""

from typing import Literal

from demoscape.study.schema.section import File, Polygons
from demoscape.study.schema.surveys import (
    FieldSurveySpec,
    MarkedSurveySpec,
    SurveyRate,
    SurveyRateSpec,
)


class PlotsSpec(FieldSurveySpec):
    places_key = "plots"

    plots: Polygons
    effort: File | None = None
    probability: SurveyRate = SurveyRateSpec()


class PlotRecapturesSpec(PlotsSpec, MarkedSurveySpec):
    kind: Literal["plot-recaptures"]
    located: bool = False
