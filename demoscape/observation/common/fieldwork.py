"""A survey's design, read from its files: places, occasions and effort."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.formulas.design import MOST_ENTRIES
from demoscape.study.inputs import Inputs
from demoscape.study.schema.surveys import MOST_OCCASIONS
from demoscape.study.tables.table import Table, repeated


class Fieldwork:
    place: str  # the column that says where: "detector", "plot"

    def __init__(self, inputs: Inputs, name: str, spec: Any, with_data: bool) -> None:
        self.inputs, self.name, self.spec, self.with_data = inputs, name, spec, with_data
        self.places: Table | None = None
        self.effort_table: Table | None = None
        self.captures: Table | None = None
        self.names: list[str] = []  # of the places, sorted, so that row order changes nothing
        self.effort_is_sound = True

    def where(self, *key: str) -> str:
        return self.inputs.where("surveys", self.name, *key)

    def lacks(self, key: str) -> bool:
        return self.inputs.lacks("surveys", self.name, key)

    def file(self, key: str) -> str:
        """Empty if the study names none, or if this kind of survey has no such key."""
        return getattr(self.spec, key, None) or ""

    def has_findings(self, key: str) -> bool:
        """Of captures or counts. Without data, the file may be one that is yet to be simulated."""
        if file := self.file(key):
            exists = self.inputs.has_file(file)
            return self.with_data or exists
        if self.with_data and not self.inputs.lacks("surveys", self.name):
            remedy = f"Name the table of {key}, or draw one with `demoscape simulate`."
            self.inputs.faults.add(self.where(), f"the key '{key}' is missing", remedy)
        return False

    def table(self, key: str) -> Table:
        return self.inputs.table(self.file(key), self.spec.columns, "surveys", self.name, key)

    def _timetables(self) -> list[Table | None]:
        """The tables that can tell how many occasions there were, the surest first."""
        return [self.effort_table, self.captures]

    def _last_occasion(self) -> int:
        tables = [t for t in self._timetables() if t and t.has("occasion")]
        last = 1
        for table in tables:
            occasion = table.whole_numbers("occasion", 1)
            cause = f"occasion {{}} is over the limit of {MOST_OCCASIONS:,}"
            remedy = "Number the occasions 1, 2, 3 ... within each period."
            table.complain_of(table.used["occasion"], occasion > MOST_OCCASIONS, cause, remedy)
            last = max(last, int(occasion.max(initial=1)))
        if last > MOST_OCCASIONS:
            raise InputError()
        if tables and tables[0] is self.captures:
            self.inputs.notes.append(
                f"Survey {self.name} does not give its occasions, so every period is taken to "
                f"have {last}, the last with a capture. If that is wrong, add occasions = ..."
            )
        return last

    def _occasions(self) -> NDArray[np.int64]:
        periods, given = len(self.inputs.spec.labels), self.spec.occasions
        if given is not None and len(given) not in (1, periods):
            cause = f"there are {len(given)} numbers for {periods} period{'s' * (periods > 1)}"
            remedy = "Give one number, or one for each period."
            self.inputs.faults.add(self.where("occasions"), cause, remedy)
            given = None
        self.spec.occasions = given = given or [self._last_occasion()]
        if periods * max(given) * len(self.names) > MOST_ENTRIES:
            cause = f"periods, occasions and {self.place}s make over {MOST_ENTRIES:,} combinations"
            raise refusal(self.where("occasions"), cause, "Pool occasions, and give their effort.")
        return np.broadcast_to(given, periods).copy()

    def _occasion_of(self, table: Table, periods: NDArray[np.int64]) -> NDArray[np.int64]:
        occasion = table.whole_numbers("occasion", 1) - 1
        late = occasion >= np.where(periods < 0, self.occasions.max(), self.occasions[periods])
        cause = "occasion {} is past the last of its period"
        remedy = "Correct it, or raise occasions in the study."
        table.complain_of(table.used["occasion"], late, cause, remedy)
        return np.where(late, -1, occasion)

    def _place_of(self, table: Table) -> NDArray[np.int64]:
        assert self.places is not None
        remedy = f"Correct it, or add it to {self.places.name}."
        return table.positions_in(self.place, self.names, remedy)

    def _read_effort(self) -> None:
        """Set `effort[period, occasion, place]`, and the row of the effort table behind each."""
        self.occasions = self._occasions()
        shape = len(self.occasions), max(self.occasions.max(), 1), len(self.names)
        held = (np.arange(shape[1]) < self.occasions[:, None])[:, :, None]
        self.effort, self.effort_row = np.ones(shape) * held, np.zeros(shape, np.int64)
        if (table := self.effort_table) is not None:
            before = len(table.faults.found)
            keys: list[Any] = [slice(None), slice(None), self._place_of(table)]
            if table.has("period"):
                keys[0] = table.periods(self.inputs.spec.periods)
            if table.has("occasion"):
                longest = np.full(len(table), self.occasions.argmax())
                keys[1] = self._occasion_of(table, keys[0] if table.has("period") else longest)
            effort = table.numbers("effort")
            remedy = f"Write 0 for a {self.place} that was not run."
            table.complain(effort < 0, "effort is negative", remedy)
            given = [key for key in keys if not isinstance(key, slice)]
            cause = f"the same {self.place} and time are given more than once"
            remedy = "Keep one row for each"
            if absent := [name for name in ("period", "occasion") if not table.has(name)]:
                remedy += f", or tell them apart by a column called {' or '.join(absent)}"
            table.complain(repeated(*given) & (np.min(given, 0) >= 0), cause, f"{remedy}.")
            self.effort_is_sound = len(table.faults.found) == before and not table.overlong.any()
            sizes = [1 if isinstance(k, slice) else n for k, n in zip(keys, shape, strict=True)]
            row = np.full(sizes, -1)
            good = np.flatnonzero((np.min(given, 0) >= 0) & (effort > 0))
            row[tuple(0 if isinstance(key, slice) else key[good] for key in keys)] = good
            self.effort_row = np.broadcast_to(row, shape)
            self.effort = np.append(effort, 0.0)[self.effort_row] * held
        if not self.effort.any() and not self.effort_is_sound:
            self.effort, self.effort_table = np.ones(shape) * held, None  # to check the rest
        if not self.effort.any():
            cause = f"no {self.place} was ever run"
            raise refusal(self.where(), cause, "Check effort and occasions.")
