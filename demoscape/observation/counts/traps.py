"""Unmarked animals at traps: only the sum of their detections is known, or whether it is zero."""

from typing import Any

from numpy.typing import NDArray

from demoscape.ibm.population import Community
from demoscape.observation.counts.state import ANY, ONCE_EACH, SUMMED
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.observations import Observations
from demoscape.observation.traps import cautions
from demoscape.observation.traps.survey import TrapSurvey
from demoscape.runtime.faults import refusal
from demoscape.study.setting import Setting


class UnmarkedTraps(CountSurvey, TrapSurvey):
    @property
    def form(self) -> int:
        return ANY if self.spec.binary else SUMMED if self.spec.detector == "count" else ONCE_EACH

    def build(self, setting: Setting) -> None:
        self.choose_species(setting)
        if self.captures is not None and self.captures.has("fate") and self._deaths().any():
            cause = "deaths on capture cannot be fitted beside unmarked animals"
            raise refusal(self.captures.name, cause, "List those animals under removals.")
        super().build(setting)

    def warnings(
        self,
        compiled: Any,
        community: Community,
        setting: Setting,
        observations: Observations,
        records: NDArray,
    ) -> list[str]:
        return [*cautions.small_buffer(self.name, compiled, self.xy, community, setting)]
