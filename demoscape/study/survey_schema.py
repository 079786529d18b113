"""The keys of the surveys that watch individuals on a landscape."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from demoscape.study.formats.schema import FilesSpec
from demoscape.study.section import (
    File,
    Metres,
    Polygons,
    Positive,
    RateSpec,
    Section,
    as_list,
    short_for,
)

MOST_OCCASIONS = 10_000
EVERY_PLATFORM = "*"
LAID_OUT = "layout"  # stands for the file of places, until a layout has made them
_MOST_INTERVALS = 100


def _equal_lengths(given: Any) -> Any:
    return [1.0] * min(given, _MOST_INTERVALS + 1) if type(given) is int else given


Detection = Literal["halfnormal", "exponential", "hazard-rate"]
DistanceBreaks = Annotated[
    list[Annotated[float, Field(ge=0, le=1e7)]], Field(min_length=2, max_length=200)
]
Intervals = Annotated[
    list[Positive],
    BeforeValidator(_equal_lengths),
    Field(min_length=1, max_length=_MOST_INTERVALS),
]


class SurveyRateSpec(RateSpec):
    same_as: str | None = None  # another rate, whose formula and parameters this one takes


SurveyRate = Annotated[SurveyRateSpec, short_for("formula")]


class GridSpec(Section):
    spacing: Metres
    rows: Annotated[int, Field(ge=1, le=1000)] | None = None
    columns: Annotated[int, Field(ge=1, le=1000)] | None = None
    cluster_spacing: Metres | None = None


class ParallelLinesSpec(Section):
    spacing: Metres
    bearing: Annotated[float, Field(ge=0, le=360)] = 90


class FieldSurveySpec(FilesSpec):
    places_key: ClassVar[str]

    occasions: (
        Annotated[list[Annotated[int, Field(ge=0, le=MOST_OCCASIONS)]], BeforeValidator(as_list)]
        | None
    ) = None
    merge_repeats: bool = False

    @model_validator(mode="before")
    @classmethod
    def _layout_gives_places(cls, given: Any) -> Any:
        if isinstance(given, dict) and "layout" in given and "layout" in cls.model_fields:
            return {cls.places_key: LAID_OUT} | given
        return given


class MarkedSurveySpec(FieldSurveySpec):
    captures: File | None = None
    ignore_species: Annotated[list[str], BeforeValidator(as_list)] = []


class CountedSpec(FieldSurveySpec):
    counts: File | None = None
    effort: File | None = None
    unlisted: Literal["zero", "missing"] | None = None
    species: str | None = None


class DetectorsSpec(MarkedSurveySpec):
    places_key = "detectors"

    detection: Literal["halfnormal", "exponential", "hazard-rate", "hazard-halfnormal"] = (
        "halfnormal"
    )
    detectors: File
    layout: GridSpec | None = Field(default=None, exclude=True)  # a copy holds the detectors
    effort: File | None = None
    baseline: SurveyRate = SurveyRateSpec()
    sigma: SurveyRate = SurveyRateSpec()
    shape: SurveyRate | None = None


class TrapsSpec(DetectorsSpec):
    kind: Literal["traps"]
    detector: Literal["proximity", "count", "multi"]
    competition: Literal["hazards", "multinomial-logit"] = "hazards"
    deaths: bool = False


class UnmarkedTrapsSpec(DetectorsSpec, CountedSpec):
    competition: ClassVar[str] = "hazards"
    deaths: ClassVar[bool] = False

    kind: Literal["unmarked-traps"]
    detector: Literal["proximity", "count"]
    binary: bool = False


class PlotsSpec(FieldSurveySpec):
    places_key = "plots"

    plots: Polygons
    effort: File | None = None
    probability: SurveyRate = SurveyRateSpec()


class PlotRecapturesSpec(PlotsSpec, MarkedSurveySpec):
    kind: Literal["plot-recaptures"]
    located: bool = False


class PlotCountsSpec(PlotsSpec, CountedSpec):
    located: ClassVar[bool] = False

    kind: Literal["plot-counts"]


class PointCountsSpec(CountedSpec):
    places_key = "points"

    kind: Literal["point-counts"]
    points: File
    layout: GridSpec | None = Field(default=None, exclude=True)
    of: Literal["expected", "realised"] = "expected"
    distance_breaks: DistanceBreaks
    intervals: Intervals | None = None
    detection: Detection = "halfnormal"
    sigma: SurveyRate = SurveyRateSpec()
    shape: SurveyRate | None = None
    availability: SurveyRate | None = None
    home_range: SurveyRate | None = None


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


SurveySpec = (
    TrapsSpec
    | UnmarkedTrapsSpec
    | PlotRecapturesSpec
    | PlotCountsSpec
    | PointCountsSpec
    | TransectsSpec
)
