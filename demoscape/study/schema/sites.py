"""The keys of a study of counts at sites."""

from typing import Annotated, Any, Literal

from pydantic import Field

from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.section import File, Metres, Rate, RateSpec, Section, Some, short_for
from demoscape.study.schema.study import StudySpec
from demoscape.study.schema.surveys import Detection, DistanceBreaks, Intervals, SurveyRate


class SitesSpec(FilesSpec):
    table: File | None = None
    number: Annotated[int, Field(ge=1, le=100_000)] | None = None
    covariates: Some[File] = []
    radius: Metres | None = None


class InitialSpec(RateSpec):
    distribution: Literal["poisson", "negative-binomial", "zero-inflated"] = "poisson"
    size: Rate | None = None
    zero: Rate | None = None


class GainsSpec(Section):
    zero_inflated: Literal["period", "site"]
    zero: Rate | None = None


class NoiseSpec(Section):
    by: Literal["site", "region", "distance"]
    column: str | None = None


class SpeciesTraitsSpec(FilesSpec):
    table: File
    formula: str


Initial = Annotated[InitialSpec, short_for("formula")]


class AbundanceSpec(Section):
    dynamics: Literal[
        "constant", "autoregressive", "no-trend", "exponential", "ricker", "gompertz", "expected"
    ] = "constant"
    initial: Initial | None = None
    density: Initial | None = None
    survival: Rate | None = None
    recruitment: Rate | None = None
    growth: Rate | None = None
    capacity: Rate | None = None
    immigration: Rate | None = None
    gains: GainsSpec | None = None
    noise: Annotated[NoiseSpec, short_for("by")] | None = None
    generations: Annotated[int, Field(ge=1, le=20)] = 1
    species: Some[Annotated[str, Field(min_length=1)]] = []
    traits: SpeciesTraitsSpec | None = None


class SiteSurveySpec(FilesSpec):
    counts: File | None = None
    visits: Annotated[int, Field(ge=1, le=100)] | None = None
    merge_repeats: bool = False


class CountsSpec(SiteSurveySpec):
    kind: Literal["counts"]
    probability: SurveyRate | None = None


class SitePointCountsSpec(SiteSurveySpec):
    kind: Literal["point-counts"]
    distance_breaks: DistanceBreaks | None = None
    intervals: Intervals | None = None
    unlisted: Literal["zero", "missing"] | None = None
    sample_fraction: str | None = None
    detection: Detection = "halfnormal"
    sigma: SurveyRate | None = None
    shape: SurveyRate | None = None
    availability: SurveyRate | None = None


AnySurvey = Annotated[CountsSpec | SitePointCountsSpec, Field(discriminator="kind")]


class SiteStudySpec(StudySpec):
    sites: SitesSpec = SitesSpec()
    abundance: AbundanceSpec = AbundanceSpec()
    surveys: dict[str, AnySurvey] = {}


def spec_for(raw: dict[str, Any], of_individuals: type[StudySpec]) -> type[StudySpec]:
    surveys = raw["surveys"].values() if isinstance(raw.get("surveys"), dict) else ()
    counted = any(isinstance(one, dict) and one.get("kind") == "counts" for one in surveys)
    at_sites = "sites" in raw or "abundance" in raw or (counted and "population" not in raw)
    return SiteStudySpec if at_sites else of_individuals
