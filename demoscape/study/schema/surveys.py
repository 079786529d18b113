"""The keys that surveys share. Each kind adds its own, in its folder of `observation.surveys`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.section import (
    File,
    Metres,
    Positive,
    RateSpec,
    Section,
    Some,
    short_for,
)

MOST_OCCASIONS = 10_000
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
    records_key: ClassVar[str] = "captures"  # of the table that names animals

    occasions: Some[Annotated[int, Field(ge=0, le=MOST_OCCASIONS)]] | None = None
    merge_repeats: bool = False

    @model_validator(mode="before")
    @classmethod
    def _layout_gives_places(cls, given: Any) -> Any:
        if isinstance(given, dict) and "layout" in given and "layout" in cls.model_fields:
            return {cls.places_key: LAID_OUT} | given
        return given


class MarkedSurveySpec(FieldSurveySpec):
    captures: File | None = None
    ignore_species: Some[str] = []


class CountedSpec(FieldSurveySpec):
    counts: File | None = None
    effort: File | None = None
    unlisted: Literal["zero", "missing"] | None = None
    species: str | None = None
