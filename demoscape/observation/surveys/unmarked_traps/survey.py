"""Unmarked animals at traps: only the sum of their detections is known, or whether it is zero."""

from collections.abc import Iterable
from typing import Any, ClassVar, Literal

import numpy as np

from demoscape.observation.common.curves import (
    STEPS,
    Curve,
    DetectionCurves,
    mean_curve,
    some_settings,
)
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import CountForm
from demoscape.observation.data.observations import Observations
from demoscape.observation.surveys.traps.keys import DetectorsSpec
from demoscape.observation.surveys.traps.state import BASELINE, PRECISION, SHAPE
from demoscape.observation.surveys.traps.survey import TrapSurvey, deaths_in
from demoscape.runtime.faults import refusal
from demoscape.study.schema.surveys import CountedSpec
from demoscape.study.setting import Setting


class UnmarkedTrapsSpec(DetectorsSpec, CountedSpec):
    competition: ClassVar[str] = "hazards"
    deaths: ClassVar[bool] = False

    kind: Literal["unmarked-traps"]
    detector: Literal["proximity", "count"]
    binary: bool = False


class UnmarkedTraps(CountSurvey, TrapSurvey):
    keys = UnmarkedTrapsSpec
    marks_animals = False

    @property
    def form(self) -> CountForm:
        if self.spec.binary:
            return CountForm.ANY
        return CountForm.SUMMED if self.spec.detector == "count" else CountForm.ONCE_EACH

    def build(self, setting: Setting) -> None:
        self.choose_species(setting)
        if self.captures is not None and deaths_in(self.captures).any():
            cause = "deaths on capture cannot be fitted beside unmarked animals"
            raise refusal(self.captures.name, cause, "List those animals under removals.")
        super().build(setting)

    def detection_curves(
        self, at_draws: Iterable[Any], observations: Observations, number: int
    ) -> DetectionCurves:
        tables, function = np.array([one.table.copy() for one in at_draws]), self.compiled.function
        metres = np.linspace(0, 4 * np.median(tables[..., PRECISION]) ** -0.5, STEPS)
        draws = []
        for table in tables:
            rates = [(r[BASELINE], r[PRECISION] ** -0.5, r[SHAPE]) for r in some_settings(table)]
            draws.append(mean_curve(function, metres, rates))
        labels = "Distance from an animal's centre (m)", "Detection on one occasion"
        return DetectionCurves([Curve("", metres, np.array(draws))], *labels)
