"""The keys under [forecast] and [scenarios.NAME]."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from demoscape.study.schema.life_tables import Capacity, Inbreeding
from demoscape.study.schema.section import (
    MOST_PERIODS,
    File,
    Metres,
    Polygons,
    Section,
    Some,
    as_label,
    flattened,
    short_for,
)
from demoscape.study.schema.uncertain import Chance, uncertain

LARGEST, SMALLEST = "largest", "smallest"
AMOUNTS = ("mean", "number", "rate")
RATE_CHANGES = ("scale", "catastrophe", "variation")
ACTIONS = ("habitat", "harvest", "translocation", "release", "removal", *RATE_CHANGES)
RATES: tuple[str, ...] = (
    *("survival", "mortality", "recruitment", "immigration", "growth", "capacity"),
    *("colonisation", "extinction"),
)
EVERY_LAYER = "*"
LAYER_WAYS = ("trend", "add", "value", "file", "files")


def _number_or(word: str, most: float, whole: bool = False) -> tuple[Any, ...]:
    """One plain message, where a union would give one for each of its members."""

    def checked(given: Any) -> Any:
        is_number = type(given) is int or (type(given) is float and not whole)
        if given == word or (is_number and 0 <= given <= most):
            return given
        kind = "a whole number" if whole else "a number"
        raise ValueError(f'it should be {kind} from 0 to {most:,.0f}, or "{word}"')

    return BeforeValidator(checked), *uncertain(0, most)


def _level(given: Any) -> Any:
    if isinstance(given, str) or (type(given) in (int, float) and abs(given) <= 1e30):
        return given
    raise ValueError('it should be a number, or a category in "quotes"')


def _thresholds(given: Any) -> Any:
    counts = given.values() if isinstance(given, dict) else [given]
    if all(type(count) is int and 1 <= count <= 10**9 for count in counts):
        return given
    raise ValueError("it should be a whole number of animals, or a table of them by species")


def _with_dotted_names(given: Any) -> Any:
    return dict(flattened(given)) if isinstance(given, dict) else given


Continuation = Literal["resample", "hold", "extrapolate"]
Mating = Literal["polygynous", "monogamous", "none"]
Label = Annotated[str, BeforeValidator(as_label)]
Zone = Annotated[Some[Label], Field(min_length=1)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Age = Annotated[int, Field(ge=0, le=100)]
Factor = Annotated[float, Field(ge=0, le=1000), *uncertain(0, 1000)]
Spread = Annotated[float, Field(ge=0, le=5), *uncertain(0, 5)]
Change = Annotated[float, Field(ge=-1e30, le=1e30)]


class TimedSpec(Section):
    start: Label | None = None
    stop: Label | None = None
    every: Annotated[int, Field(ge=1, le=MOST_PERIODS)] = 1


class TargetedSpec(TimedSpec):
    """An action on some of the animals."""

    species: str | None = None
    sex: Literal["F", "M"] | None = None
    min_age: Age | None = None
    max_age: Age | None = None


class HarvestSpec(TargetedSpec):
    mean: Annotated[float | Literal["largest"], *_number_or(LARGEST, 1e9)] | None = None
    number: Annotated[int | Literal["largest"], *_number_or(LARGEST, 1e9, True)] | None = None
    rate: Annotated[float | Literal["largest"], *_number_or(LARGEST, 1)] | None = None
    zone: Zone | None = None
    none_below: Count | None = None
    leave: Count | None = None
    leave_total: Count | None = None
    at_most: Count | None = None


class ReleaseSpec(TimedSpec):
    mean: Annotated[float | Literal["smallest"], *_number_or(SMALLEST, 1e7)] | None = None
    number: Annotated[int | Literal["smallest"], *_number_or(SMALLEST, 1e7, True)] | None = None
    species: str | None = None
    sex: Literal["F", "M"] | None = None
    age: Age | None = None
    zone: Zone | None = None
    survival: Chance = 1
    only_below: Count | None = None


class TranslocationSpec(TargetedSpec):
    mean: Annotated[float, Field(ge=0, le=1e9), *uncertain(0, 1e9)] | None = None
    number: Annotated[Count, *uncertain(0, 1e9)] | None = None
    rate: Chance | None = None
    zone: Zone | None = Field(default=None, alias="from")
    to: Zone
    survival: Chance = 1


class RemovalSpec(TargetedSpec):
    rate: Annotated[float | Literal["smallest"], *_number_or(SMALLEST, 1)] = 1.0
    zone: Zone | None = None


class HabitatSpec(TimedSpec):
    lose: Zone | None = None
    restore: Zone | None = None
    protect: Zone | None = None


class MultipliersSpec(TargetedSpec):
    survival: Factor | None = None
    mortality: Factor | None = None
    recruitment: Factor | None = None
    immigration: Factor | None = None
    growth: Factor | None = None
    capacity: Factor | None = None
    colonisation: Factor | None = None
    extinction: Factor | None = None
    zone: Zone | None = None


class ScaleSpec(MultipliersSpec):
    cumulative: bool = False


class CatastropheSpec(MultipliersSpec):
    chance: Chance


class VariationSpec(TargetedSpec):
    survival: Spread | None = None
    recruitment: Spread | None = None
    growth: Spread | None = None
    zone: Zone | None = None


class FutureLayerSpec(TimedSpec):
    trend: Change | None = None
    add: Change | None = None
    value: Annotated[float | str, BeforeValidator(_level)] | None = None
    file: File | None = None
    files: Annotated[dict[Label, File], Field(min_length=1)] | None = None
    column: str | None = None
    levels: dict[str, str] | None = None
    zone: Zone | None = None


class LimitSpec(Section):
    risk: Annotated[float, Field(gt=0, lt=1)]
    below: Annotated[int, Field(ge=1, le=10**9)] = 1
    species: str | None = None


class ScenarioSpec(Section):
    based_on: str | None = None
    harvest: Some[HarvestSpec] = []
    release: Some[ReleaseSpec] = []
    translocation: Some[TranslocationSpec] = []
    removal: Some[RemovalSpec] = []
    habitat: Some[HabitatSpec] = []
    scale: Some[ScaleSpec] = []
    catastrophe: Some[CatastropheSpec] = []
    variation: Some[VariationSpec] = []
    layers: dict[str, Some[FutureLayerSpec]] = {}
    limit: LimitSpec | None = None


class ForecastSpec(Section):
    horizon: Annotated[int, Field(ge=1, le=MOST_PERIODS)] = 20
    trajectories: Annotated[int, Field(ge=1, le=1_000_000)] = 4000
    max_animals: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    baseline: str | None = None
    threshold: Annotated[int | dict[str, int], BeforeValidator(_thresholds)] | None = None
    focus: str | None = None
    along: str | None = None
    occupancy_cell: Metres | None = None
    zones: Polygons | None = None
    future_layers: Annotated[dict[str, Continuation], short_for(EVERY_LAYER)] = {}
    mating: Mating | None = None
    mate_radius: Metres | None = None
    capacity: Capacity | None = None
    inbreeding: Inbreeding | None = None
    extinct_when: Literal["none-left", "one-sex"] = "none-left"
    sweep: Annotated[
        dict[str, Annotated[list[Change], Field(min_length=2, max_length=50)]],
        BeforeValidator(_with_dotted_names),
        Field(max_length=2),
    ] = {}


class ScenariosSpec(Section):
    """What a file of scenarios holds; a study file may hold the same keys."""

    format_version: Literal[1] = 1
    forecast: ForecastSpec = ForecastSpec()
    scenarios: dict[str, ScenarioSpec] = {}
