"""A telemetry survey's table of fixes, and the design that it implies."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.observation.common.survey import Survey
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    DEAD,
    KNOWN_EXIT,
    PERIOD,
    PLACE,
    points_of,
    set_points,
)
from demoscape.observation.reading import trait_column
from demoscape.observation.surveys.telemetry.files import DEATHS, seconds_in
from demoscape.observation.surveys.telemetry.keys import TelemetrySpec
from demoscape.observation.surveys.telemetry.thinning import warn_of_dependence
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.geo.habitat import Habitat
from demoscape.study.setting import Setting
from demoscape.study.tables.table import Table, table_from_frame
from demoscape.study.unused import note_lookalikes

_FATES = {"": 0, "alive": 0, "released": 0} | dict.fromkeys(DEATHS, KNOWN_EXIT)
_FAR_SIGMAS, _FAR_CELLS = 10, 5  # from the habitat
_BIAS_TO_WARN_OF = 0.5  # standard errors


def _rough_sigma(track: NDArray, xy: NDArray) -> float:
    """From the median distance of fixes from their track's median, so that errors do not count."""
    points = pd.DataFrame(xy).groupby(track)
    apart = np.hypot(*(xy - points.transform("median").to_numpy()).T)
    apart = apart[(points.transform("size").to_numpy() > 1) & np.isfinite(apart)]
    return float(np.median(apart) / math.sqrt(2 * math.log(2))) if len(apart) else 0.0


def _warn_of_failures(table: Table, retention: float, deaths: int) -> None:
    """A collar must last a whole step to show a survival, but only about half to show a death."""
    excess = (1 + retention) / (2 * retention) if deaths else 1.0
    if math.log(excess) * math.sqrt(deaths) > _BIAS_TO_WARN_OF:
        table.note(
            f"{1 - retention:.0%} of the collars stop between one period and the next with no "
            "known fate. If deaths are recorded for collars that would have stopped too, the odds "
            f"of death are about {excess - 1:.0%} too high. Keep only the deaths of animals whose "
            "collars were due to work until the next period."
        )


class CollarFieldwork(Survey):
    place = "collar"
    place_columns = "x", "y"
    detects = False
    spec: TelemetrySpec
    fixes: Table | None = None
    rough_sigma = 0.0

    @property
    def identifies(self) -> bool:
        return self.spec.identified

    def take_records(self, table: Table) -> None:
        self.fixes, self.captures = table, table if self.spec.identified else None

    def read_places(self) -> None:
        self.names, self.place_rows = ["collars"], np.zeros(1, np.int64)
        self.places, self.is_placed = (
            table_from_frame(
                pd.DataFrame({"collar": self.names}), self.where(), self.inputs.faults, {}
            ),
            True,
        )

    def points(self) -> NDArray[np.float64]:
        return np.zeros((0, 2))

    def _read_effort(self) -> None:
        if "occasions" in self.spec.model_fields_set:
            raise refusal(self.where("occasions"), "fixes have no occasions", "Remove it.")
        self.occasions = np.ones(len(self.inputs.spec.labels), np.int64)
        self.effort = np.ones((len(self.occasions), 1, 1))

    def _fates(self, table: Table) -> NDArray[np.int64]:
        fates = table.text("fate", required=False) if table.has("fate") else np.full(len(table), "")
        codes = np.array([_FATES.get(fate.lower(), -1) for fate in fates], np.int64)
        table.complain_of(fates, codes < 0, "fate {} is unknown", "Write dead, or nothing.")
        return codes.clip(0)

    def read_records(self, table: Table) -> NDArray[np.int64]:
        """A death that has no place is marked by a PLACE of -1."""
        records = self.read_times(table, has_occasions=False)
        records[:, DEAD] = self._fates(table)
        xy = np.column_stack([table.numbers(axis, False) for axis in "xy"])
        empty = np.array([table.peek(axis) == "" for axis in "xy"])
        only_death = empty.all(0) & (records[:, DEAD] > 0)
        table.complain(
            empty.any(0) & ~only_death, "x or y is missing", "Fill it in, or delete the row."
        )
        set_points(records, np.nan_to_num(xy).clip(-1e9, 1e9))
        records[:, PLACE] = np.where(np.isnan(xy.sum(1)), -1, 0)
        return records

    def finish_records(
        self, table: Table, records: NDArray[np.int64], habitat: Habitat
    ) -> NDArray[np.int64]:
        if self.compiled is None:
            raise InputError()
        xy, kept = points_of(records), records[:, PLACE] >= 0
        track = np.unique(records[:, [ANIMAL, PERIOD]], axis=0, return_inverse=True)[1].ravel()
        records[:, CELL] = habitat.cells_at(*xy.T)
        if (outside := kept & (records[:, CELL] < 0)).any():
            distance = np.zeros(len(table))
            distance[outside] = habitat.distance_from(xy[outside])
            sigma = _rough_sigma(track[kept], xy[kept])
            far = distance > max(_FAR_SIGMAS * sigma, _FAR_CELLS * habitat.grid.width)
            remedy = "Correct it or delete it, check the CRS, or extend the habitat."
            metres = np.array([f"{one:,.0f}" for one in distance], object)
            table.complain_of(metres, far, "a fix lies {} m outside the habitat", remedy)
            if self.spec.preference:
                kept &= ~outside
                table.note(
                    f"{outside.sum():,} of {len(table):,} fixes lie outside the habitat, where "
                    "there is nothing to select, and are left out. To compare this model with one "
                    "that has no preference, delete those rows."
                )
        for row in np.flatnonzero((records[:, DEAD] > 0) & ~kept):
            if len(others := np.flatnonzero(kept & (track == track[row]))):
                last = others[np.lexsort(xy[others].T[::-1])[-1]]
                records[last, DEAD] = KNOWN_EXIT
            elif self.spec.identified and records[row, PERIOD] >= 0:
                cause = "a death is in a period in which the animal has no fix"
                table.complain(np.array([row]), cause, "Give it the period of its last fix.")
        return kept.astype(np.int64)

    def check_observations(self, observations: Observations, number: int) -> None:
        if self.spec.collared != "at-capture" or self.captures is None:
            return
        first = observations.first_periods(number)
        others = [observations.first_periods(n) for n in range(number)]
        caught = np.min(others or [np.full(len(first), len(self.occasions))], 0)
        if len(late := np.flatnonzero(first < caught)):
            names = self.captures.text("individual")
            cause = "{} wears a collar before any survey above this one has caught it"
            remedy = (
                "Correct its name, or add that capture. If it was caught in some other way, set "
                'identified = false; or collared = "at-random", if any animal of the habitat was '
                "as likely to be collared."
            )
            bad = np.isin(names, np.array(observations.names, object)[late])
            self.captures.complain_of(names, bad, cause, remedy)

    def _groups(self, table: Table, setting: Setting) -> NDArray[np.int64]:
        """For each row, a group that has its traits."""
        traits, fits = setting.traits, np.ones((len(table), len(setting.traits.level)), bool)
        for name in sorted(self.used_names & {*traits.classes}):
            table.require(name)
            level = trait_column(table, name, setting)
            remedy = "Fill it in: an unidentified animal's traits are not estimated."
            table.complain(table.peek(name) == "", f"{name} is missing", remedy)
            fits &= level[:, None] == traits.level_of(name)
        return np.asarray(fits.argmax(1))

    def read_unidentified(self, setting: Setting) -> NDArray[np.int64] | None:
        if self.spec.identified or (table := self.fixes) is None:
            return None
        records, names = self.read_records(table), table.identifiers()
        note_lookalikes(self.inputs, "collared animals", names)
        tracks = pd.DataFrame({"period": records[:, PERIOD], "name": names})
        records[:, ANIMAL] = tracks.groupby(["period", "name"]).ngroup()
        kept, group = (
            self.finish_records(table, records, setting.habitat) > 0,
            self._groups(table, setting),
        )
        if records[:, DEAD].any():
            table.note("deaths are not used, as the collared animals are not identified.")
        differ = pd.Series(group).groupby(records[:, ANIMAL]).transform("nunique").to_numpy() > 1
        traits = listing(sorted(self.used_names & {*setting.traits.classes}))
        table.complain_of(
            names, differ, f"the fixes of {{}} differ in {traits}", "Make them agree."
        )
        records[:, PLACE], records[:, DEAD] = group, 0
        records = records[kept]
        records[:, ANIMAL] = np.unique(records[:, ANIMAL], return_inverse=True)[1]
        return records[np.lexsort(records.T[::-1])]

    def unidentified_table(self, records: NDArray[np.int64], setting: Setting) -> pd.DataFrame:
        width, traits = len(str(records[:, ANIMAL].max(initial=0) + 1)), setting.traits
        columns: dict[str, Any] = {
            "individual": [f"C{n + 1:0{width}}" for n in records[:, ANIMAL]],
            "period": np.array(setting.labels, object)[records[:, PERIOD]],
        }
        columns |= self.where_columns(records, setting.habitat)
        for name in sorted(self.used_names & {*traits.classes}):
            levels = np.array(traits.classes[name], object)
            columns[name] = levels[traits.level_of(name)[records[:, PLACE]]]
        return pd.DataFrame(columns)

    def where_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        return dict(zip("xy", points_of(records).T, strict=True))

    def own_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        return {"fate": np.where(records[:, DEAD], "dead", "")} if len(self.occasions) > 1 else {}

    def complete_design(self) -> None:
        """Set the keys for simulations that the study leaves out, from its fixes."""
        spec, periods = self.spec, len(self.occasions)
        if spec.collars and len(spec.collars) not in (1, periods):
            cause = (
                f"there are {len(spec.collars)} numbers for {periods} period{'s' * (periods > 1)}"
            )
            raise refusal(self.where("collars"), cause, "Give one number, or one for each period.")
        if self.fixes is not None and len(self.fixes):
            self._design_from(self.fixes)
        if spec.collars is None or spec.fixes_each is None:
            if self.with_data and self.fixes is None:
                raise InputError()  # its fault is already on the list
            cause = (
                "it has no fixes to tell how many collars there are, and how many fixes each gives"
            )
            remedy = "Add, for example, collars = 10 and fixes_each = 50."
            raise refusal(self.where(), cause, remedy)
        spec.collars = spec.collars * (periods // len(spec.collars))

    def _design_from(self, table: Table) -> None:
        spec, periods, before = self.spec, len(self.occasions), len(table.faults.found)
        records, names = self.read_records(table), table.identifiers()
        if len(table.faults.found) > before:
            raise InputError()
        animal, placed = pd.factorize(names)[0], records[:, PLACE] >= 0
        fixes, died = np.zeros((2, animal.max() + 1, periods), np.int64)
        np.add.at(fixes, (animal, records[:, PERIOD]), placed)
        np.add.at(died, (animal, records[:, PERIOD]), records[:, DEAD])
        track = animal * periods + records[:, PERIOD]
        self.rough_sigma = _rough_sigma(track[placed], points_of(records)[placed])
        if self.with_data:
            times = seconds_in(table)[placed] if table.has("time") else None
            warn_of_dependence(table, track[placed], points_of(records)[placed], times)
        worn = fixes[fixes.any(1)] > 0
        fitted = np.bincount(worn.argmax(1), minlength=periods) if spec.identified else worn.sum(0)
        idle = (fitted > 0) & (np.array(spec.collars or 1) == 0)
        if idle.any() and spec.collared == "at-random" and self.with_data:
            labels = listing(list(np.array(self.inputs.spec.labels)[idle]))
            cause = f"it says that no collar was fitted in {labels}, but the fixes have some"
            raise refusal(self.where("collars"), cause, "Correct it, or remove it.")
        spec.collars = spec.collars or fitted.tolist()
        spec.fixes_each = spec.fixes_each or max(round(fixes.sum() / max(worn.sum(), 1)), 1)
        if spec.identified and worn[:, :-1].any():
            lasted = (fixes[:, 1:] > 0) | (died[:, :-1] > 0)
            retention = round(float(lasted[fixes[:, :-1] > 0].mean()), 4)
            spec.retention = retention if spec.retention is None else spec.retention
            if self.with_data:
                _warn_of_failures(table, retention, int((died * fixes > 0)[:, :-1].sum()))
