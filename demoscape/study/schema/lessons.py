"""The keys under [lesson], which only the teaching app reads."""

from typing import Annotated, Literal

from pydantic import Field

from demoscape.study.schema.section import Section, Some

MOST_SEED = 999_999_999


class SliderSpec(Section):
    label: Annotated[str, Field(min_length=1)]
    unit: str = ""
    range: Annotated[list[float], Field(min_length=2, max_length=2)]
    step: Annotated[int | float, Field(gt=0)] | None = None
    start: float | None = None
    sets: dict[str, str] | Some[str] | None = None


class LessonSpec(Section):
    question: str = ""
    notes: Some[str] = []
    sliders: dict[str, SliderSpec] = {}
    survey: Literal["nets", "unringed", "points", "transects"] | None = None
    detection_loss: Annotated[float, Field(ge=0, le=25)] | None = None
    harvest: Annotated[int, Field(ge=0, le=1_000_000)] = 0
    seed: Annotated[int, Field(ge=0, le=MOST_SEED)] = 1
