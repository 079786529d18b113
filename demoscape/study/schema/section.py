"""The types that the keys of a study file are made of."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MOST_PERIODS = 1000


def short_for(key: str) -> BeforeValidator:
    """Let a bare string stand for a table with that one key."""
    return BeforeValidator(lambda given: {key: given} if isinstance(given, str) else given)


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads the unquoted key `snares.sigma` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def as_label(given: Any) -> Any:
    if isinstance(given, float) and given.is_integer():
        return str(int(given))
    return given if isinstance(given, list | dict) else str(given).strip()


Item = TypeVar("Item")
Some = Annotated[list[Item], BeforeValidator(as_list)]  # a list, or its one item
Positive = Annotated[float, Field(gt=0, le=1e9)]
Metres = Annotated[float, Field(ge=0.001, le=10_000_000)]
File = Annotated[str, Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    # Deferred, since a section is validated only as a part of a whole study.
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class RateSpec(Section):
    formula: str = "~ 1"
    link: Literal["log", "logit", "identity", "logistic"] | None = None


Rate = Annotated[RateSpec, short_for("formula")]


class PolygonsSpec(Section):
    file: File
    column: str | None = None


Polygons = Annotated[PolygonsSpec, short_for("file")]
