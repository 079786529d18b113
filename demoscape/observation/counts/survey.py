"""The base class of surveys of unmarked animals: a table of counts, and its visits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.observation.common.survey import Survey
from demoscape.observation.counts.bins import Bins, read_numbers
from demoscape.observation.counts.warnings import of_another_kind, passes_not_made
from demoscape.observation.data.counts import (
    MOST_ONCE_EACH,
    CountForm,
    Counts,
    too_many,
    with_nonzero,
)
from demoscape.observation.data.observations import Observations
from demoscape.runtime.faults import InputError, refusal, suggestion
from demoscape.study.formulas.design import MOST_ENTRIES
from demoscape.study.setting import BEHAVIOUR, Setting
from demoscape.study.tables.table import Table, repeated

MOST_COUNT = 1_000_000
_INSTEAD = {
    "detector": 'Use detector = "count".',
    "plot": "Take the animals' traits out of the formula of probability.",
    "point": 'Use fewer bands, or of = "expected".',
    "line": 'Use fewer bands, shorter lines, or of = "expected".',
}
Slots = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]


class CountSurvey(Survey):
    spec: Any
    counts: Table | None = None
    visits: NDArray[np.int64]  # [visit, (period, occasion, place)]
    visit_columns: list[str]  # covariates that the table of counts gives
    counted: NDArray[np.bool_]  # [group]
    bins = Bins()
    distances: NDArray[np.float64] | None = None  # if they are exact: see `Observations`
    counts_title = "Count for each unit of effort"  # of the report's map

    @property
    def form(self) -> CountForm:
        raise NotImplementedError

    @property
    def identifies(self) -> bool:
        return bool(self.file("captures"))

    def _read_findings(self) -> None:
        if self.identifies:
            super()._read_findings()
        if self.has_findings("counts"):
            with self.inputs.faults.gathering():
                table = self.table("counts")
                for column, other in ((self.place, "site"), ("occasion", "visit")):
                    if not table.has(column) and table.has(other):
                        table.aliases = {**table.aliases, column: table.header_of(other)}
                self.check_header(table)
                self.counts = table

    def check_header(self, counts: Table) -> None:
        counts.require_header(self.place, "count")

    def _timetables(self) -> list[Table | None]:
        return [self.effort_table, self.counts, self.captures]

    def _slots_of(self, table: Table) -> Slots:
        before = len(table.faults.found)
        place, period = self._place_of(table), table.periods(self.inputs.spec.periods)
        occasion = np.zeros(len(table), np.int64)
        if table.has("occasion") or self.occasions.max() > 1:
            occasion = self._occasion_of(table, period)
        elif (idle := (self.occasions[period] == 0) & (period >= 0)).any():
            table.complain(idle, "its period has no occasions", "Correct it, or occasions.")
        if len(table.faults.found) > before:
            raise InputError()
        return period, occasion, place

    def _meaning_of_unlisted(self, numbers: NDArray[np.int64], how_many: int) -> str:
        has_zeros, has_effort = (numbers == 0).any(), self.effort_table is not None
        if self.spec.unlisted or has_zeros != has_effort:
            return str(self.spec.unlisted or ("zero" if has_effort else "missing"))
        cause = f"{how_many:,} visits have no row in the counts, and could be zeros or not made"
        remedy = 'Add unlisted = "zero" or unlisted = "missing" to the survey.'
        raise refusal(self.where(), cause, remedy)

    def _match_visits(self, table: Table) -> None:
        """The counts say which visits were made and, without a table of effort, in what weather."""
        before = len(table.faults.found)
        slots, numbers = self._slots_of(table), read_numbers(table, "count", MOST_COUNT)
        listed, empty = np.zeros((2, *self.effort.shape), bool)
        listed[tuple(slot[numbers >= 0] for slot in slots)] = True
        empty[tuple(slot[numbers < 0] for slot in slots)] = True
        if len(table.faults.found) == before:
            cause = "one visit has both a count and an empty count"
            remedy = (
                "Write 0 if none was found. If that part was not surveyed, move such visits to a "
                "survey with fewer intervals or bands, whose rates are the same_as this one's."
            )
            table.complain((listed & empty)[slots], cause, remedy)
        if self.effort_table is None and not self.file("effort"):
            self.effort_row = np.zeros(self.effort.shape, np.int64)
            self.effort_row[tuple(slot[::-1] for slot in slots)] = np.arange(len(table))[::-1]
            if table.has("effort"):
                effort = table.numbers("effort", required=False)
                bad = ~(effort >= 0) & (numbers >= 0)
                table.complain(bad, "effort is missing or negative", "Correct it.")
                self.effort[slots] = np.nan_to_num(effort[self.effort_row[slots]]).clip(0)
        idle = (self.effort[slots] == 0) & (numbers > 0) & self.effort_is_sound
        cause = f"a count at {self.place} {{}}, which was not being run then"
        table.complain_of(table.used[self.place], idle, cause, "Correct the count or the effort.")
        unlisted = (self.effort > 0) & ~listed & ~empty
        if unlisted.any() and self._meaning_of_unlisted(numbers, unlisted.sum()) == "missing":
            empty, unlisted = empty | unlisted, unlisted & False
        self.effort = self.effort * ~(empty & ~listed)
        if self.effort_table is None and not self.file("effort"):
            self._take_covariates(table, slots, numbers >= 0, unlisted.any())
        if not self.effort.any() and len(table.faults.found) == before:
            raise refusal(table.name, "every count is empty", "Write 0 where nothing was found.")

    def _take_covariates(self, table: Table, slots: Slots, made: NDArray, has_gaps: bool) -> None:
        assert self.places is not None
        own = [n for n in sorted(self.used_names) if table.has(n) and not self.places.has(n)]
        own = [n for n in own if n not in ("period", "occasion", "species", "count", "effort")]
        if own and has_gaps:
            cause = f"visits with no row in the counts would have no {own[0]}"
            raise refusal(self.where(), cause, "List every visit, or give a table of effort.")
        for name in own + ["effort"] * table.has("effort"):
            cells = table.text(name, required=False)
            cause = f"{name} differs from an earlier row of the same visit"
            odd = (cells != cells[self.effort_row[slots]]) & made
            table.complain(odd, cause, "Give it one value for each visit.")
        self.visit_columns = own
        self.effort_table = table if own else None

    def _read_effort(self) -> None:
        super()._read_effort()
        self.visit_columns = []
        if self.counts is not None:
            self._match_visits(self.counts)
        period, place, occasion = np.nonzero(self.effort.transpose(0, 2, 1))
        self.visits = np.column_stack([period, occasion, place])
        if not len(self.visits):
            raise InputError()

    def usable_names(self, setting: Setting) -> dict[str, str | None]:
        names = super().usable_names(setting)
        reason = "Counts cannot depend on a numeric individual covariate."
        names |= dict.fromkeys(setting.traits.measures, reason)
        names |= dict.fromkeys(("distance", "interval"), "It is what a visit found.")
        reason = "Unmarked animals have no history of captures to respond to."
        return names | dict.fromkeys(BEHAVIOUR, reason)

    def choose_species(self, setting: Setting) -> None:
        """Set `counted`, and refuse what no count can be fitted with."""
        if self.inputs.spec.population.dynamics == "cjs":
            cause = "a Cormack-Jolly-Seber model has no unmarked animals to count"
            raise refusal(self.where(), cause, 'Use dynamics = "open", or remove this survey.')
        names, wanted = list(self.inputs.spec.species), self.spec.species
        if wanted is not None and wanted not in names:
            remedy = suggestion(wanted, names) if names else "Remove it."
            raise refusal(self.where("species"), f"the study has no species '{wanted}'", remedy)
        of_group = setting.traits.species_of_group
        self.counted = of_group == names.index(wanted) if wanted else of_group >= 0
        table = self.counts
        if table is not None and table.has("species"):
            found = set(table.part(np.arange(len(table))).text("species", required=False)) - {""}
            if len(found) > 1 or (found and names and found != {wanted}):
                remedy = 'Give each a survey, with species = "..." and keep = { species = "..." }.'
                raise refusal(table.name, "its rows are by species", remedy)
        if len(self.visits) * self.bins.size > MOST_ENTRIES:
            cause = f"visits, bands and intervals make over {MOST_ENTRIES:,} combinations"
            raise refusal(self.where(), cause, "Use fewer bands or intervals.")

    def visit_numbers(self) -> NDArray[np.int64]:
        visit = np.full(self.effort.shape, -1)
        visit[tuple(self.visits.T)] = np.arange(len(self.visits))
        return visit

    def _bin_of(self, table: Table, found: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Of each row. Only those that `found` something need to say."""
        (bands, intervals), breaks = self.bins.shape, self.bins.breaks
        band = interval = np.zeros(len(table), np.int64)
        if breaks and (table.has("distance") or (bands > 1 and found.any())):
            metres = table.numbers("distance", required=False)
            remedy = "Give the distance alone, without a sign for the side."
            table.complain_of(table.used["distance"], metres < 0, "distance {} is negative", remedy)
            absent = found & (table.used["distance"] == "")
            table.complain(absent, "distance is missing", "Fill it in, or set the count to 0.")
            cause = f"distance {{}} is outside the breaks, {breaks[0]:g} to {breaks[-1]:g} m"
            remedy = "To truncate, add truncation, or set near counts to 0; or extend the breaks."
            outside = found & (metres >= 0) & ((metres < breaks[0]) | (metres > breaks[-1]))
            table.complain_of(table.used["distance"], outside, cause, remedy)
            self.bins.check_edges(table, metres[found])
            band = self.bins.band_of(np.nan_to_num(metres))
        if self.bins.lengths and (table.has("interval") or (intervals > 1 and found.any())):
            interval = table.whole_numbers("interval", 1, required=False) - 1
            absent = found & (table.used["interval"] == "")
            table.complain(absent, "interval is missing", "Give that of the first detection.")
            cause, remedy = f"interval {{}} is past the last, {intervals}", "Correct it."
            late = found & (interval >= intervals)
            table.complain_of(table.used["interval"], late, cause, remedy)
        return np.asarray(band * intervals + interval.clip(0, intervals - 1))

    def counts_in(
        self, table: Table, visit: NDArray[np.int64], numbers: NDArray[np.int64]
    ) -> list[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        """Each row's bin and number, for each column of counts. `visit` is each row's, or -1."""
        return [(self._bin_of(table, (visit >= 0) & (numbers > 0)), numbers)]

    def read_counts(self) -> NDArray[np.int64]:
        """[visit, band * intervals + interval]."""
        table, seen = self.counts, np.zeros((len(self.visits), self.bins.size), np.int64)
        assert table is not None
        visit = self.visit_numbers()[self._slots_of(table)]
        numbers = read_numbers(table, "count", MOST_COUNT)
        made = (visit >= 0) & (numbers >= 0)
        adds_up = self.form == CountForm.SUMMED or self.bins.breaks
        for bins, own in self.counts_in(table, visit, numbers):
            (np.add if adds_up else np.maximum).at(seen, (visit[made], bins[made]), own[made])
        if not adds_up:  # so rows of one visit are repeats
            remedy = "Delete the repeats, or set merge_repeats = true to take the highest."
            twice = np.flatnonzero(made)[repeated(visit[made]) & (not self.spec.merge_repeats)]
            table.complain(twice, "one visit is given more than once", remedy)
        if self.form == CountForm.ONCE_EACH:
            cause = "a visit counted too many animals to share out exactly among individuals"
            instead = _INSTEAD[self.place]
            remedy = f"The limit is {MOST_ONCE_EACH}, or fewer in many bands. {instead}"
            table.complain(made & too_many(seen, self.bins.shape)[visit], cause, remedy)
        self.inputs.notes += self._data_warnings(table, visit, seen)
        return seen.clip(0, 1 if self.form == CountForm.ANY else None)

    @staticmethod
    def draw_distances(
        compiled: Any, counts: Counts, community: Community, key: int
    ) -> NDArray[np.float64] | None:
        """Where they are exact, those of the animals that a simulation has just counted."""
        return None

    def _data_warnings(self, table: Table, visit: NDArray, seen: NDArray) -> Iterator[str]:
        """`visit` is each row's, or -1."""
        if self.form != CountForm.ANY:
            yield from of_another_kind(self.name, self.bins, seen)
        if (intervals := self.bins.shape[1]) > 1 and table.has("interval"):
            interval = table.whole_numbers("interval", 1, required=False) - 1
            rows = (visit >= 0) & (interval >= 0) & (interval < intervals)
            listed = np.zeros((len(seen), intervals), bool)
            listed[visit[rows], interval[rows]] = True
            found = seen.reshape(-1, *self.bins.shape).sum(1)
            remedy = "move those visits to a survey with fewer intervals, and use same_as."
            yield from passes_not_made(self.name, listed, found, remedy)

    def count_rows(
        self, observations: Observations, number: int
    ) -> tuple[NDArray[np.int64], dict[str, NDArray]]:
        """The visit and the findings of each row: one for each bin with a count, or one of 0."""
        seen = observations.counts[number]
        shown = seen > 0
        shown[:, 0] |= ~shown.any(1)
        visit, bins = np.nonzero(shown)
        columns, found = self.bins.columns(bins), seen[visit, bins] > 0
        if self.bins.breaks:
            columns["distance"] = np.where(found, columns["distance"], np.nan)
        if self.bins.lengths:
            columns["interval"] = np.where(found, columns["interval"].astype(str), "").astype(
                object
            )
        return visit, columns | {"count": seen[visit, bins]}

    def count_table(self, observations: Observations, number: int) -> pd.DataFrame:
        """The reverse of `read_counts`."""
        visit, findings = self.count_rows(observations, number)
        slots = period, occasion, place = tuple(self.visits[visit].T)
        columns = {
            self.place: np.array(self.names, object)[place],
            "period": np.array(self.inputs.spec.labels, object)[period],
            "occasion": occasion + 1,
        }
        columns |= findings
        if self.counts is not None and not self.file("effort"):
            for name in self.visit_columns:
                columns[name] = self.counts.used[name][self.effort_row[slots]]
            if (self.effort[slots] != 1).any():
                columns["effort"] = self.effort[slots]
        return pd.DataFrame(columns)

    def describe_counts(self, seen: NDArray[np.int64]) -> str:
        return f"{seen.sum():,} counted, at {seen.any(1).sum():,} of {len(seen):,} visits"

    def with_counts(self, observations: Observations, number: int, groups: int) -> Counts:
        apart = ~observations.present(number)
        if self.identifies:
            apart |= observations.marked(number)
        blank = np.zeros((len(self.visits), self.bins.size), np.int64)
        counts = Counts.empty().replace(
            form=self.form,
            identifies=self.identifies,
            counted=self.counted,
            visit=self.visit_numbers(),
            visits=self.visits,
            drawn=blank.copy(),
            seen=observations.counts.get(number, blank),
            apart=apart,
            near=np.zeros(len(self.names)),
            odds=np.zeros(self.bins.shape[0]),
        )
        return with_nonzero(counts, self.bins.shape)
