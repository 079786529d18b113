"""The keys of life tables, ceilings, inbreeding and subpopulations."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.section import File, Section, Some, short_for
from demoscape.study.schema.uncertain import Chance, is_call, uncertain

OLDEST, LARGEST_LITTER, MOST_AT_START = 150, 1000, 5_000_000
MEAN = "mean"  # of a litter that is given as one number


def _number_for(key: str) -> BeforeValidator:
    """Let a bare number or distribution stand for a table with that one key."""

    def expanded(given: Any) -> Any:
        return {key: given} if type(given) in (int, float) or is_call(given) else given

    return BeforeValidator(expanded)


def _litter(given: Any) -> Any:
    if isinstance(given, list):
        raise ValueError("it should name each size, as in { 1 = 0.4, 2 = 0.6 }")
    return {str(size): share for size, share in given.items()} if isinstance(given, dict) else given


Years = Annotated[int, Field(ge=1, le=OLDEST), *uncertain(1, OLDEST)]
Ages = Annotated[Some[Years], Field(min_length=1, max_length=2)]  # the first, and the last
ByAge = Annotated[Some[Chance], Field(min_length=1, max_length=OLDEST + 1)]
Number = Annotated[int, Field(ge=0, le=MOST_AT_START), *uncertain(0, MOST_AT_START)]
Size = Annotated[float, Field(ge=0, le=1e9), *uncertain(0, 1e9)]
Young = Annotated[float, Field(ge=0, le=LARGEST_LITTER), *uncertain(0, LARGEST_LITTER)]
Litter = Annotated[dict[str, Young], BeforeValidator(_litter), _number_for(MEAN)]


class LifeTableSpec(Section):
    file: File | None = None
    survival: ByAge | None = None
    survival_sd: ByAge | None = None
    male_survival: ByAge | None = None
    male_survival_sd: ByAge | None = None
    oldest: Years | None = None
    breeding_ages: Ages | None = None
    male_breeding_ages: Ages | None = None
    breeding: ByAge | None = None
    breeding_sd: Chance | None = None
    litter: Litter | None = None
    sex_ratio: Chance | None = None
    correlation: Annotated[float, Field(ge=-1, le=1), *uncertain(-1, 1)] | None = None
    breeding_at_capacity: Chance | None = None
    steepness: Annotated[float, Field(ge=0.01, le=100), *uncertain(0.01, 100)] | None = None
    allee: Size | None = None


class StartSpec(Section):
    number: Number | None = None
    F: Annotated[list[Number], Field(max_length=OLDEST)] | None = None
    M: Annotated[list[Number], Field(max_length=OLDEST)] | None = None
    file: File | None = None


class CapacitySpec(Section):
    ceiling: Size | None = None
    density: Size | None = None
    layer: str | None = None
    sd: Size | None = None


class InbreedingSpec(Section):
    lethal_equivalents: Annotated[float, Field(ge=0, le=50), *uncertain(0, 50)]
    recessive_share: Chance | None = None


LifeTable = Annotated[LifeTableSpec, short_for("file")]
Start = Annotated[StartSpec, short_for("file"), _number_for("number")]
Capacity = Annotated[CapacitySpec, _number_for("ceiling")]
Inbreeding = Annotated[InbreedingSpec, _number_for("lethal_equivalents")]


class SubpopulationSpec(FilesSpec):
    start: Start | None = None
    capacity: Capacity | None = None
    life_table: LifeTable | None = None
    dispersal: dict[str, Chance] = {}  # to each of the others, in a period


class MetapopulationSpec(Section):
    correlation: Chance | None = None
    dispersal_ages: Annotated[
        Some[Annotated[int, Field(ge=1, le=OLDEST)]], Field(min_length=1, max_length=2)
    ] = [1]
    dispersal_sex: Literal["F", "M"] | None = None
    dispersal_survival: Chance | None = None
