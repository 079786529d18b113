"""Unmarked animals at traps: only the sum of their detections is known, or whether it is zero."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Animals
from demoscape.observation.common.curves import (
    STEPS,
    Curve,
    DetectionCurves,
    mean_curve,
    some_settings,
)
from demoscape.observation.common.detector_index import new_index
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import UNMARKED, UNREAD, CountForm, Counts, with_entries
from demoscape.observation.data.observations import Observations
from demoscape.observation.surveys.traps.state import (
    BASELINE,
    PRECISION,
    SHAPE,
    CountEntries,
    Traps,
    no_entries,
)
from demoscape.observation.surveys.traps.survey import TrapSurvey, deaths_in
from demoscape.observation.surveys.unmarked_traps.kernels import KERNELS
from demoscape.observation.surveys.unmarked_traps.keys import MarkReadSpec, UnmarkedTrapsSpec
from demoscape.observation.surveys.unmarked_traps.unread import (
    UnreadBins,
    new_unread_marks,
    read_unread,
    too_few_marked,
    with_sightings,
)
from demoscape.observation.surveys.unmarked_traps.visit_likelihood import log_visits
from demoscape.runtime.faults import refusal
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import PROBABILITY, Quantity
from demoscape.study.formulas.parser import parse_formula
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import Setting
from demoscape.study.tables.table import Table


class UnmarkedTraps(CountSurvey, TrapSurvey):
    keys: ClassVar[type[FieldSurveySpec]] = UnmarkedTrapsSpec
    kernels = KERNELS
    marks_animals = False

    @property
    def form(self) -> CountForm:
        if self.spec.binary:
            return CountForm.ANY
        return CountForm.SUMMED if self.spec.detector == "count" else CountForm.ONCE_EACH

    @property
    def misses_marks(self) -> bool:
        """Whether a mark can be seen and not read."""
        return "mark_read" in self.formulas

    @property
    def resights(self) -> bool:
        return self.identifies

    def log_visits(
        self, compiled: Traps, counts: Counts, animals: Animals, seen: Observations, number: int
    ) -> NDArray[np.float64]:
        return log_visits(compiled, counts, animals, seen, number)

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        spec, study, name = self.spec, self.inputs.spec, f"{self.name}.mark_read"
        if self.identifies and name in {*study.values, *study.priors, *study.fixed}:
            spec.mark_read = spec.mark_read or MarkReadSpec()
        if (given := spec.mark_read) is None or given.value == 1:
            return super().rate_specs()
        if not self.identifies:
            remedy = 'Use kind = "mark-resight", or remove it.'
            self.inputs.faults.add(self.where("mark_read"), "no mark is looked for", remedy)
            return super().rate_specs()
        if given.value is not None:
            study.fixed.setdefault(name, given.value)
        return super().rate_specs() | {"mark_read": given}

    def check_header(self, counts: Table) -> None:
        super().check_header(counts)
        if self.misses_marks:
            if not counts.has("unread") and self.with_data:
                cause = "there is no column 'unread', which mark_read needs"
                remedy = (
                    "Add the numbers of marks that were seen but not read, or remove mark_read."
                )
                raise refusal(counts.name, cause, remedy)
        elif counts.has("unread") and (unread := read_unread(counts) > 0).any():
            if not self.identifies:
                remedy = 'Use kind = "mark-resight"; or add them to count, and delete the column.'
                counts.complain(unread, "marks were seen, but this survey looks for none", remedy)
            elif self.spec.mark_read:
                counts.complain(unread, "a mark is unread, but mark_read is 1", "Remove mark_read.")
            else:
                self.spec.mark_read, self.links["mark_read"] = MarkReadSpec(), None
                self.formulas["mark_read"] = parse_formula("~ 1", self.where("mark_read"))
                said = f"Survey {self.name}: some marks were not read, so mark_read is estimated."
                self.inputs.understood.append(said)

    def counts_in(
        self, table: Table, visit: NDArray[np.int64], numbers: NDArray[np.int64]
    ) -> list[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        found = super().counts_in(table, visit, numbers)
        if not self.misses_marks:
            return found
        unread = read_unread(table)
        remedy = "Write 0 where every mark was read."
        table.complain(
            (unread < 0) & (numbers >= 0) & (table.used["unread"] == ""),
            "unread is missing",
            remedy,
        )
        cause, remedy = (
            "marks were seen at a visit that was not made",
            "Correct count or the effort.",
        )
        table.complain((unread > 0) & ((numbers < 0) | (visit < 0)), cause, remedy)
        return [*found, (np.full(len(table), UNREAD), unread.clip(0))]

    def check_observations(self, observations: Observations, number: int) -> None:
        if self.misses_marks and self.counts is not None:
            short = too_few_marked(self, observations, number)
            rows = np.append(short, False)[self.visit_numbers()[self._slots_of(self.counts)]]
            cause = "more marks were seen than other surveys had put on by then"
            remedy = "Correct unread, or list the survey that marked the animals above this one."
            self.counts.complain(rows, cause, remedy)

    def count_rows(
        self, observations: Observations, number: int
    ) -> tuple[NDArray[np.int64], dict[str, NDArray]]:
        seen = observations.counts[number]
        return np.arange(len(seen)), dict(zip(("count", "unread"), seen.T, strict=False))

    def describe_counts(self, seen: NDArray[np.int64]) -> str:
        said = super().describe_counts(seen[:, :UNREAD])
        return said + f"; {seen[:, UNREAD:].sum():,} marks seen but not read" * self.misses_marks

    def _quantity(self, rate: str, setting: Setting) -> Quantity:
        if rate != "mark_read":
            return super()._quantity(rate, setting)
        meaning = "chance of reading a mark that is seen"
        return Quantity(f"{self.name}.{rate}", meaning, PROBABILITY, Prior("uniform", 0, 1))

    def rate_groups(self) -> list[tuple[str, ...]]:
        apart = f"{self.name}.mark_read"
        groups = [tuple(one for one in group if one != apart) for group in super().rate_groups()]
        return groups + [(apart,)] * self.misses_marks

    def build(self, setting: Setting) -> None:
        if self.misses_marks:
            self.bins, formula = UnreadBins(), self.formulas["mark_read"]
            if odd := formula.names & {*setting.traits.names}:
                cause = f"mark_read cannot depend on {min(odd)}, which an unread mark does not show"
                raise formula.fault(cause, "Use covariates of the detectors or of the occasions.")
        self.choose_species(setting)
        if self.captures is not None and deaths_in(self.captures).any():
            cause = "deaths on capture cannot be fitted beside unmarked animals"
            raise refusal(self.captures.name, cause, "List those animals under removals.")
        super().build(setting)
        if self.misses_marks:
            self.compiled.unread = new_unread_marks(self, self.rates[f"{self.name}.mark_read"])

    def _entries(self, observations: Observations, number: int) -> tuple[CountEntries, NDArray]:
        """With their sums of counts. Visits of one detector, period, row and effort share one."""
        seen, traps = observations.counts.get(number), self.compiled
        if seen is None or not seen.any() or self.form == CountForm.ONCE_EACH:
            return no_entries(), np.zeros(0)
        seen = seen[:, UNMARKED]
        period, occasion, place = self.visits[seen > 0].T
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
        entries, times = self._entries(observations, number)
        if self.misses_marks:
            unread = with_sightings(self, observations, number).replace(first_entry=len(times))
            traps = traps.replace(unread=unread)
        return traps.replace(entries=entries)

    def with_counts(self, observations: Observations, number: int, groups: int) -> Counts:
        counts = super().with_counts(observations, number, groups)
        times = self._entries(observations, number)[1]
        if self.misses_marks:  # so the marked animals are in a count too
            counts = counts.replace(apart=~observations.present(number))
            unread = counts.seen[:, UNREAD] * (self.form != CountForm.ONCE_EACH)
            times = np.r_[times, unread[unread > 0]]
        return with_entries(counts, times)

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
