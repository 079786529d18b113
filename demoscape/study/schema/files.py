"""The keys that say how a section's files are laid out."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from demoscape.study.schema.section import File, Section, Some, short_for

METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "cm": 0.01, "mi": 1609.344, "nmi": 1852.0}
LengthUnit = Literal["m", "km", "ft", "cm", "mi", "nmi"]


def _as_text(given: Any) -> Any:
    if isinstance(given, datetime.date):
        return given.isoformat()
    return str(given) if type(given) in (int, float) else given


def _code_page(name: str) -> str:
    try:
        if b"a,1\n".decode(name) == "a,1\n" or name.lower().startswith("utf"):
            return name
    except (LookupError, ValueError):
        if name.lower().replace("_", "-").startswith(("utf-16", "utf-32")):
            return name
    raise ValueError('it should name a code page, such as "cp1250" or "shift-jis"')


def _unsaved(default: Any = None) -> Any:
    """Copies of a study hold tidy tables, which these keys would misdescribe."""
    return Field(default=default, exclude=True)


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Some[Text]
Format = Literal[
    "tidy", "secr", "oscr", "camtrapr", "camtrap-dp", "unmarked", "distance", "movebank"
]


@dataclass(frozen=True)
class OwnReader:
    """Of a kind of survey that opens its files itself."""

    read: Callable[[Any], dict[str, Any]]  # from `Files` to its tidy tables, by their keys
    formats: tuple[Format, ...]
    keys: frozenset[str]  # those that it uses, among the keys for sessions and for dates


class LayoutSpec(Section):
    file: File
    sheet: Text | None = None


class FilesSpec(Section):
    """What every section that names tables has."""

    reader: ClassVar[OwnReader | None] = None

    columns: dict[str, str] = {}
    format: Format = _unsaved("tidy")
    # For any table.
    sheets: dict[str, Text] = _unsaved({})
    encoding: Annotated[str, AfterValidator(_code_page)] | None = _unsaved()
    decimal: Literal[".", ","] | None = _unsaved()
    missing: Texts = _unsaved([])
    codes: dict[str, dict[str, Text]] = _unsaved({})
    fill: dict[str, Text] = _unsaved({})
    keep: dict[str, Texts] = _unsaved({})
    unkept: Literal["zero", "missing"] | None = _unsaved()
    crs: str | None = _unsaved()
    length_unit: LengthUnit | None = _unsaved()
    # For secr and oSCR.
    captures_by: Literal["detector", "coordinates"] | None = _unsaved()
    sessions: Literal["periods", "areas"] = _unsaved("periods")
    layouts: dict[str, Annotated[LayoutSpec, short_for("file")]] = _unsaved({})
    usage: Literal["binary", "effort"] | None = _unsaved()
    capture_covariates: Texts = _unsaved([])
    detector_covariates: Texts = _unsaved([])
    session_covariates: File | None = _unsaved()
    # For unmarked.
    surveyed_periods: Texts = _unsaved([])
    # For records with dates.
    occasion_days: Annotated[float, Field(ge=0.01, le=10_000)] | None = _unsaved()
    period_dates: dict[str, Annotated[list[Text], Field(min_length=2, max_length=2)]] = _unsaved({})
    date_order: Literal["dmy", "mdy", "ymd"] | None = _unsaved()
    same_place: Annotated[float, Field(ge=0, le=1e6)] | None = _unsaved()  # metres
    same_event: Annotated[float, Field(ge=0, le=1e6)] | None = _unsaved()  # seconds
