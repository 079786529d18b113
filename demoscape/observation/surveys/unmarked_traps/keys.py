"""The keys of a survey that counts unmarked animals at traps."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from demoscape.observation.surveys.traps.keys import DetectorsSpec
from demoscape.study.schema.section import Share
from demoscape.study.schema.surveys import CountedSpec, SurveyRateSpec


class MarkReadSpec(SurveyRateSpec):
    value: Share | None = None  # where it is known


def _formula_or_value(given: Any) -> Any:
    if isinstance(given, str):
        return {"formula": given}
    return {"value": given} if type(given) in (int, float) else given


class CountsAtDetectorsSpec(DetectorsSpec, CountedSpec):
    competition: ClassVar[str] = "hazards"
    deaths: ClassVar[bool] = False

    detector: Literal["proximity", "count"]
    binary: bool = False
    mark_read: Annotated[MarkReadSpec, BeforeValidator(_formula_or_value)] | None = None


class UnmarkedTrapsSpec(CountsAtDetectorsSpec):
    kind: Literal["unmarked-traps"]
