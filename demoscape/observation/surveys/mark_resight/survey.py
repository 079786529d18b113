"""Mark-resight: counts at traps, in which the animals that carry a mark are told apart."""

from typing import ClassVar, Literal

from pydantic import Field

from demoscape.observation.surveys.unmarked_traps.keys import CountsAtDetectorsSpec
from demoscape.observation.surveys.unmarked_traps.survey import UnmarkedTraps
from demoscape.runtime.faults import refusal
from demoscape.study.schema.section import File
from demoscape.study.schema.surveys import FieldSurveySpec, MarkedSurveySpec
from demoscape.study.setting import Setting


class MarkResightSpec(CountsAtDetectorsSpec):
    kind: Literal["mark-resight"]
    unread: File | None = Field(default=None, exclude=True)  # secr's Tm, as `counts` is its Tu


class MarkResight(UnmarkedTraps):
    keys: ClassVar[type[FieldSurveySpec]] = MarkResightSpec

    @property
    def identifies(self) -> bool:
        return True

    def read_places(self) -> None:
        if self.spec.unread and self.spec.format != "secr":
            remedy = 'Give the counts a column unread, or add format = "secr".'
            self.inputs.faults.add(self.where("unread"), "it names secr's file Tm", remedy)
        super().read_places()

    def build(self, setting: Setting) -> None:
        surveys = self.inputs.spec.surveys
        others = [
            one
            for name, one in surveys.items()
            if name != self.name
            and isinstance(one, MarkedSurveySpec)
            and not isinstance(one, CountsAtDetectorsSpec)
        ]
        if not others and not self.inputs.lacks("surveys"):
            remedy = (
                'Add the survey that marked them above this one: kind = "traps" for captures, or '
                'kind = "known-marks" for a list of the animals and where they were marked.'
            )
            raise refusal(self.where(), "nothing says how the animals came to be marked", remedy)
        super().build(setting)
