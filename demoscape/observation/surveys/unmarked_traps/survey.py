"""Unmarked animals at traps: only the sum of their detections is known, or whether it is zero."""

from collections.abc import Iterable
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.curves import (
    STEPS,
    Curve,
    DetectionCurves,
    mean_curve,
    some_settings,
)
from demoscape.observation.common.detector_index import new_index
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import CountForm, Counts
from demoscape.observation.data.observations import Observations
from demoscape.observation.surveys.traps.keys import DetectorsSpec
from demoscape.observation.surveys.traps.state import (
    BASELINE,
    PRECISION,
    SHAPE,
    CountEntries,
    Traps,
    no_entries,
)
from demoscape.observation.surveys.traps.survey import TrapSurvey, deaths_in
from demoscape.runtime.faults import refusal
from demoscape.runtime.jit.simd import WIDTH
from demoscape.study.geo.habitat import Habitat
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

    def _entries(self, observations: Observations, number: int) -> tuple[CountEntries, NDArray]:
        """With their sums of counts. Visits of one detector, period, row and effort share one."""
        seen, traps = observations.counts.get(number), self.compiled
        if seen is None or not seen.any() or self.form == CountForm.ONCE_EACH:
            return no_entries(), np.zeros(0)
        period, occasion, place = self.visits[seen[:, 0] > 0].T
        at = period, occasion, traps.index.slot[place]
        keys = np.column_stack([period, place, traps.row[at], traps.effort[at]])
        keys, entry = np.unique(keys, axis=0, return_inverse=True)
        table = np.column_stack([keys[:, 2:], np.bincount(entry.ravel(), seen[seen > 0])])
        indexes, parts = [], []
        for t in range(len(self.occasions)):
            own = keys[:, 0] == t
            indexes.append(new_index(self.xy[keys[own, 1].astype(int) if own.any() else [0]]))
            dummy_last = np.vstack([table[own], np.zeros(3)])
            parts.append(dummy_last[indexes[-1].detector])
        row, effort, times = np.vstack(parts).T
        entries = CountEntries(
            indexes=tuple(indexes),
            first=np.cumsum([0, *map(len, parts[:-1])]),
            effort=effort,
            setting=row * traps.views,
            rates=np.zeros((traps.views, traps.table.shape[1], len(row))),
        )
        return entries, times

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Traps:
        traps = super().with_histories(observations, number, habitat)
        return traps.replace(entries=self._entries(observations, number)[0])

    def with_counts(self, observations: Observations, number: int, groups: int) -> Counts:
        counts, times = (
            super().with_counts(observations, number, groups),
            self._entries(observations, number)[1],
        )
        flags, tiles = np.zeros((2, len(times) // WIDTH), np.int64)
        return counts.replace(times=times, pending=0 * times, is_pending=flags, pending_tiles=tiles)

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
