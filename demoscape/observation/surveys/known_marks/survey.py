"""A known list of marks as the study file describes it. Its places are the marks, in order."""

import math
import re
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.survey import Sightings, Survey
from demoscape.observation.data.counts import Counts, no_counts, with_entries
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, CELL, FIELDS, PERIOD, PLACE, new_records
from demoscape.observation.surveys.known_marks.kernels import KERNELS, Marks
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.random import named_key
from demoscape.study.formats.mark_lists import read_mark_list
from demoscape.study.formulas.declare import POSITIVE, Quantity, around
from demoscape.study.formulas.rates import absent_rate
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.files import OwnReader
from demoscape.study.schema.section import File
from demoscape.study.schema.surveys import (
    FieldSurveySpec,
    MarkedSurveySpec,
    SurveyRate,
    SurveyRateSpec,
)
from demoscape.study.setting import Setting
from demoscape.study.tables.table import Table, repeated

_RESIGHTING = "mark-resight", "unmarked-traps"


class KnownMarksSpec(MarkedSurveySpec):
    places_key = "captures"
    reader = OwnReader(
        read_mark_list, ("tidy", "secr"), frozenset({"captures_by", "capture_covariates"})
    )

    kind: Literal["known-marks"]
    captures: File
    at_random: bool = False
    sigma: SurveyRate = SurveyRateSpec()


def _as_numbered(name: str) -> list[str]:
    """A key by which F9 comes before F10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)] + [
        name
    ]


class KnownMarks(Survey):
    keys: ClassVar[type[FieldSurveySpec]] = KnownMarksSpec
    kernels = KERNELS
    place = "mark"
    place_columns = ()
    spec: KnownMarksSpec
    compiled: Marks

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        if self.spec.at_random and self.spec.sigma != SurveyRateSpec():
            cause = "a random sample of the animals has no sigma"
            self.inputs.faults.add(self.where("sigma"), cause, "Remove it, or at_random.")
        if {*(self.spec.occasions or ())} - {1}:
            remedy = "Remove it. A column order can say which animal was marked first."
            self.inputs.faults.add(self.where("occasions"), "a list has no occasions", remedy)
        return {} if self.spec.at_random else {"sigma": self.spec.sigma}

    def read_places(self) -> None:
        table = self.table("captures")
        table.require_header("individual")
        if not (self.spec.at_random or (table.has("x") and table.has("y"))):
            remedy = (
                "Give each its x and y. If they are a random sample of all the animals in the "
                "habitat, add at_random = true to the survey."
            )
            raise refusal(table.name, "it does not say where its animals were marked", remedy)
        if (ignored := self.spec.ignore_species) and table.has("species"):
            table.keep_rows(~np.isin(table.text("species", required=False), ignored))
        if not len(table):
            raise refusal(table.name, "it lists no animal", "Add a row for each that was marked.")
        before, names = len(table.faults.found), table.identifiers()
        period, xy = table.periods(self.inputs.spec.periods), np.zeros((len(table), 2))
        if not self.spec.at_random:
            xy = np.column_stack([table.numbers("x"), table.numbers("y")])
        apart = period * (self.inputs.spec.population.dynamics == "independent")
        twice = repeated(names, apart) & (names != "")
        table.complain_of(names, twice, "{} is listed more than once", "Keep its first marking.")
        order = table.numbers("order") if table.has("order") else np.zeros(len(table))
        self.refuse_the_dead(table)
        if len(table.faults.found) > before:
            raise InputError()
        rows = sorted(
            range(len(table)), key=lambda n: (period[n], order[n], _as_numbered(str(names[n])))
        )
        self.places, self.place_rows, self.is_placed = table, np.array(rows), True
        self.xy, self.period = xy[rows], period[rows]
        self.names = [f"mark {n + 1}" for n in range(len(rows))]

    def points(self) -> NDArray[np.float64]:
        return self.xy[:0] if self.spec.at_random else self.xy

    def _read_effort(self) -> None:
        periods = np.arange(len(self.inputs.spec.labels))
        self.occasions = np.ones(len(periods), np.int64)
        self.effort = 1.0 * (periods[:, None, None] == self.period)

    def column_names(self) -> set[str]:
        """The list's columns describe the animals."""
        return set()

    def usable_names(self, setting: Setting) -> dict[str, str | None]:
        reason = "The sigma of a list can depend only on the period and on the animals' classes."
        names: dict[str, str | None] = dict.fromkeys(super().usable_names(setting), reason)
        names |= dict.fromkeys(setting.traits.measures, reason)
        return names | dict.fromkeys(["period", "trend", *setting.traits.names])

    def describe(self) -> str:
        how = "at random" if self.spec.at_random else "at known places"
        return f"a list of {len(self.names):,} animals, marked {how}"

    def _check(self, setting: Setting) -> None:
        kinds = [one.kind for one in self.inputs.spec.surveys.values()]
        if not ({*kinds} & {*_RESIGHTING} or self.inputs.lacks("surveys")):
            remedy = 'Add a survey of kind = "mark-resight" below it.'
            raise refusal(self.where(), "no survey looks for these marks", remedy)
        if setting.has_habitat and self.places is not None and not self.spec.at_random:
            habitat = setting.habitat
            side = math.sqrt(habitat.area * 1e6)
            far = habitat.tree.query(self.xy)[0] > habitat.grid.width + side / 4
            remedy = "Correct x and y, or extend the habitat."
            self.places.complain(self.place_rows[far], "it was marked far from the habitat", remedy)

    def build(self, setting: Setting) -> None:
        self.check_formulas(setting)
        self._check(setting)
        view_of, view_group = setting.traits.views(self.used_names)
        row, variables, settings = self.covariate_rows(setting, self.used_names, 1, view_group)
        sigma = absent_rate()
        if self.formulas:
            typical = around(math.sqrt(setting.habitat.area * 1e6) / 15, 1.5)
            meaning = "scale of the distance from a centre to the place of marking"
            quantity = Quantity(f"{self.name}.sigma", meaning, POSITIVE, typical, "m")
            sigma = self.declare(setting, "sigma", quantity, variables, settings)
        self.compiled = Marks(
            stream=named_key("survey", self.name),
            xy=self.xy,
            first=np.searchsorted(self.period, np.arange(len(self.occasions) + 1)),
            setting=row[self.period, 0, np.arange(len(self.names))] * len(view_group),
            view_of=view_of,
            sigma=sigma,
            precision=np.zeros(settings),
            mark_of=np.zeros(0),
            records=new_records(0, 0),
        )

    def read_records(self, table: Table) -> NDArray[np.int64]:
        records = np.zeros((len(table), FIELDS), np.int64)
        records[self.place_rows, PERIOD], records[:, CELL] = self.period, -1
        records[self.place_rows, PLACE] = np.arange(len(table))
        return records

    def check_observations(self, observations: Observations, number: int) -> None:
        assert self.places is not None
        records = observations.records[number]
        again = observations.marked(number)[records[:, ANIMAL], records[:, PERIOD]]
        cause = "another survey had already marked this animal"
        remedy = "Delete the row, or move this list above that survey."
        self.places.complain(self.place_rows[records[again, PLACE]], cause, remedy)

    def where_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        x, y = self.xy[records[:, PLACE]].T
        return {"order": records[:, PLACE] + 1} | ({} if self.spec.at_random else {"x": x, "y": y})

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        if self.spec.at_random:  # which puts no animal anywhere
            records = records[records[:, ANIMAL] < 0]
        return Sightings(records[:, ANIMAL], records[:, PERIOD], self.xy[records[:, PLACE]], False)

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Marks:
        records = observations.records[number]
        mark_of = np.full(len(observations.names), len(self.names))
        mark_of[records[:, ANIMAL]] = records[:, PLACE]
        return self.compiled.replace(mark_of=mark_of)

    def with_counts(self, observations: Observations, number: int, groups: int) -> Counts:
        first = self.compiled.first
        counts = no_counts(groups).replace(
            identifies=True,
            apart=~observations.present(number) | observations.marked(number),
            first_nonzero=np.column_stack([first[:-1], first[1:]]),
        )
        return with_entries(counts, -np.ones(len(self.names)))
