"""The keys of a survey of unmarked animals at traps."""

from typing import ClassVar, Literal

from demoscape.observation.surveys.traps.keys import DetectorsSpec
from demoscape.study.schema.surveys import CountedSpec


class UnmarkedTrapsSpec(DetectorsSpec, CountedSpec):
    competition: ClassVar[str] = "hazards"
    deaths: ClassVar[bool] = False

    kind: Literal["unmarked-traps"]
    detector: Literal["proximity", "count"]
    binary: bool = False
