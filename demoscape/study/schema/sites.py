"""The keys of a study of counts at sites."""

from typing import Annotated, Any, Literal

from pydantic import Field

from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.section import File, Metres, Rate, RateSpec, Section, Some, short_for
from demoscape.study.schema.study import StudySpec

STRATUM, AREA = "stratum", "stratum_area"  # columns of the sites
KM2_IN = {"km2": 1.0, "ha": 0.01, "m2": 1e-6, "mi2": 1.609344**2, "nmi2": 1.852**2}


class SitesSpec(FilesSpec):
    table: File | None = None
    number: Annotated[int, Field(ge=1, le=100_000)] | None = None
    covariates: Some[File] = []
    radius: Metres | None = None
    area_unit: Literal["km2", "ha", "m2", "mi2", "nmi2"] | None = None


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
        "constant",
        "autoregressive",
        "no-trend",
        "exponential",
        "ricker",
        "gompertz",
        "expected",
        "occupancy",
    ] = "constant"
    initial: Initial | None = None
    density: Initial | None = None
    survival: Rate | None = None
    recruitment: Rate | None = None
    growth: Rate | None = None
    capacity: Rate | None = None
    immigration: Rate | None = None
    colonisation: Rate | None = None
    extinction: Rate | None = None
    gains: GainsSpec | None = None
    noise: Annotated[NoiseSpec, short_for("by")] | None = None
    generations: Annotated[int, Field(ge=1, le=20)] = 1
    species: Some[Annotated[str, Field(min_length=1)]] = []
    traits: SpeciesTraitsSpec | None = None


class SiteSurveySpec(FilesSpec):
    counts: File | None = None
    visits: Annotated[int, Field(ge=1, le=100)] | None = None
    merge_repeats: bool = False


class StudyAtSitesSpec(StudySpec):
    """The registry of surveys at sites completes it with their keys."""

    sites: SitesSpec = SitesSpec()
    abundance: AbundanceSpec = AbundanceSpec()
    surveys: dict[str, Any] = {}


def spec_for(
    raw: dict[str, Any], of_individuals: type[StudySpec], of_sites: type[StudySpec]
) -> type[StudySpec]:
    surveys = raw["surveys"].values() if isinstance(raw.get("surveys"), dict) else ()
    counted = any(isinstance(one, dict) and one.get("kind") == "counts" for one in surveys)
    at_sites = "sites" in raw or "abundance" in raw or (counted and "population" not in raw)
    return of_sites if at_sites else of_individuals
