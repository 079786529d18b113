"""The keys of a study file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.lessons import LessonSpec
from demoscape.study.schema.life_tables import (
    Capacity,
    Inbreeding,
    LifeTable,
    MetapopulationSpec,
    Start,
    SubpopulationSpec,
)
from demoscape.study.schema.scenarios import Mating, ScenariosSpec
from demoscape.study.schema.section import (
    MOST_PERIODS,
    File,
    Metres,
    Polygons,
    Positive,
    Rate,
    RateSpec,
    Section,
    Share,
    Some,
    as_label,
    short_for,
)
from demoscape.study.schema.uncertain import Value

STUDY_FORMAT = 1


def _labels(given: Any) -> Any:
    if isinstance(given, dict):
        ends = [given.get("first"), given.get("last")]
        if len(given) != 2 or not all(type(end) is int for end in ends):
            raise ValueError("a range of periods needs the whole numbers `first` and `last`")
        return [str(p) for p in range(given["first"], given["last"] + 1)[: MOST_PERIODS + 1]]
    if isinstance(given, list):
        return [as_label(label) for label in given]
    return given


class FecunditySpec(RateSpec):
    sex: Literal["F", "M"] | None = None
    min_age: Annotated[int, Field(ge=1, le=100)] | None = None


class RecruitmentSpec(FecunditySpec):
    source: Literal["parents", "expected"] = Field(default="parents", alias="from")


class DispersalSpec(Section):
    kernel: Literal["none", "independent", "normal", "selection"]
    scale: Rate | None = None
    gradient: str | None = None
    drift: Rate | None = None
    preference: str | None = None
    decay: Literal["normal", "exponential"] | None = None
    emigration: bool = False


Dispersal = Annotated[DispersalSpec, short_for("kernel")]


class AgeSpec(Section):
    oldest: Annotated[int, Field(ge=1, le=100)] = 2
    initial: Literal["classes", "poisson"] = "classes"


class CovariateSpec(Section):
    levels: Annotated[list[str], Field(min_length=2)] | None = None
    mean: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    sd: Positive | None = None


class LocalDensitySpec(Section):
    radius: Metres


class LifeSpec(Section):
    """How one species lives."""

    dynamics: Literal["open", "independent", "cjs", "pool"] = "open"
    density: Rate | None = None
    survival: Rate | None = None
    juvenile_survival: Rate | None = None
    recruitment: Annotated[RecruitmentSpec, short_for("formula")] | None = None
    fecundity: Annotated[FecunditySpec, short_for("formula")] | None = None
    parentage: Literal["mother-caught", "at-random"] | None = None
    immigration: Rate | None = None
    movement: Dispersal | None = None
    natal_dispersal: Dispersal | None = None
    local_density: LocalDensitySpec | None = None
    pool: Annotated[int, Field(ge=1, le=100_000)] | None = None
    arrival: Rate | None = None
    persistence: Rate | None = None
    mating: Mating | None = None
    life_table: LifeTable | None = None
    start: Start | None = None
    capacity: Capacity | None = None

    @property
    def breeding(self) -> FecunditySpec:
        return self.fecundity or self.recruitment or FecunditySpec()


class InhibitionSpec(Section):
    by: str


class SpeciesSpec(LifeSpec):
    inhibition: Annotated[InhibitionSpec, short_for("by")] | None = None


class PopulationSpec(LifeSpec, FilesSpec):
    """Beside several species, it holds only the keys below, which they share."""

    sex: bool = False
    groups: Annotated[list[str], Field(min_length=2, max_length=8)] | None = None
    age: AgeSpec | None = None
    covariates: dict[str, CovariateSpec] = {}
    unrecorded: dict[str, Share] = {}
    removals: File | None = None
    releases: File | None = None
    mate_radius: Metres | None = None
    inbreeding: Inbreeding | None = None


class LayerSpec(Section):
    file: File
    column: str | None = None
    band_per_period: bool = False
    categorical: bool = False
    levels: dict[str, str] | None = None


class LandscapeSpec(Section):
    habitat: Some[File] = []
    # Left out of copies of a study, which hold the habitat as a raster.
    extent: (
        Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(min_length=4, max_length=4)]
        | None
    ) = Field(default=None, exclude=True)
    buffer: Metres | None = None
    cell: Metres | None = None
    crs: str | None = None
    keep_crs: bool = False
    areas: str | None = None  # a column of the detectors or points
    layers: dict[str, Annotated[LayerSpec, short_for("file")]] = {}
    regions: Polygons | None = None


Price = Annotated[float, Field(ge=0, le=1e15)]


class CostsSpec(Section):
    fixed: Price = 0
    place: Price = 0  # for each detector, point, plot or site
    visit: Price = 0  # for each of those on each occasion
    record: Price = 0  # for each capture, or animal counted
    km: Price = 0


class PlanningSpec(Section):
    budget: Positive | None = None
    costs: dict[str, CostsSpec] = {}  # by survey


class StudySpec(ScenariosSpec):
    title: str = "Untitled study"
    periods: (
        Annotated[list[str], BeforeValidator(_labels), Field(min_length=1, max_length=MOST_PERIODS)]
        | None
    ) = None
    intervals: list[Positive] | None = None
    landscape: LandscapeSpec = LandscapeSpec()
    population: PopulationSpec = PopulationSpec()
    species: dict[str, SpeciesSpec] = {}
    subpopulations: Annotated[dict[str, SubpopulationSpec], Field(max_length=200)] = {}
    metapopulation: MetapopulationSpec = MetapopulationSpec()
    surveys: dict[str, Any] = {}  # a subclass says which kinds there are
    priors: dict[str, str] = {}
    values: dict[str, Value] = {}
    fixed: dict[str, float] = {}
    designs: dict[str, dict[str, Any]] = {}  # for `validate`: each replaces some of the keys above
    models: dict[str, dict[str, Any]] = {}  # likewise, for `compare`
    planning: PlanningSpec = PlanningSpec()
    lesson: LessonSpec = LessonSpec()  # for `app`

    @property
    def labels(self) -> list[str]:
        return self.periods or ["0" if self.population.life_table else "1"]

    @property
    def is_well_mixed(self) -> bool:
        """Of a life table with no map."""
        has_map = self.landscape.model_fields_set or self.surveys
        return self.population.life_table is not None and not has_map
