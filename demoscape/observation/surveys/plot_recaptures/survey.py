"""Plot recaptures: a marked animal whose centre lies in a searched plot may be found there."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.survey import Sightings, Survey
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    DEAD,
    OCCASION,
    PERIOD,
    PLACE,
    new_records,
)
from demoscape.observation.surveys.plot_recaptures.kernels import ABSENT, KERNELS, UNSEEN, Plots
from demoscape.observation.surveys.plot_recaptures.keys import PlotRecapturesSpec
from demoscape.observation.surveys.plot_recaptures.on_nodes import ON_NODES
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.random import named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import PROBABILITY, Quantity
from demoscape.study.formulas.rates import Link
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.layers import read_polygons
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import Setting
from demoscape.study.tables.table import Table, repeated


class PlotSurvey(Survey):
    keys: ClassVar[type[FieldSurveySpec]] = PlotRecapturesSpec
    kernels = replace(KERNELS, on_nodes=ON_NODES, log_shared=None)  # only counts have such a term
    place = "plot"
    spec: PlotRecapturesSpec
    compiled: Plots

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        return {"probability": self.spec.probability}

    def read_places(self) -> None:
        key, spec = ("surveys", self.name, "plots"), self.spec
        self.polygons = read_polygons(self.inputs, spec.plots, "plot", *key, aliases=spec.columns)
        found, self.place_rows = np.unique(self.polygons.names, return_index=True)
        self.places, self.names = self.polygons.table, found.tolist()
        self.is_placed = True

    def place_covariate(self, name: str, as_labels: bool) -> NDArray:
        values, names = super().place_covariate(name, as_labels), self.polygons.names
        cells = self.polygons.table.text(name, required=False)
        differ = cells != cells[self.place_rows[np.searchsorted(self.names, names)]]
        cause = f"the polygons of plot {{}} differ in {name}"
        self.polygons.table.complain_of(names, differ, cause, "Make them agree, or separate plots.")
        return values

    def points(self) -> NDArray[np.float64]:
        return np.zeros((0, 2))

    def usable_names(self, setting: Setting) -> dict[str, str | None]:
        reason = "A layer has no one value in a plot: give the plots a column instead."
        layers = self.inputs.spec.landscape.layers.keys() - self.column_names()
        return super().usable_names(setting) | dict.fromkeys(layers, reason)

    def build(self, setting: Setting) -> None:
        population = self.inputs.spec.population
        self.check_formulas(setting)
        if not setting.has_habitat or self.inputs.lacks("population", "releases"):
            raise InputError()
        if population.dynamics == "cjs" and not population.releases:
            cause = "plot recaptures need to know where each animal was marked"
            raise refusal(self.where(), cause, "Add a table of releases to [population].")
        inside = self.polygons.cells(setting.habitat)
        if (shared := np.sum(list(inside.values()), 0) > 1).any():
            pair = [name for name in self.names if (inside[name] & shared).any()]
            cause = f"plots {pair[0]} and {pair[1]} overlap others"
            raise refusal(self.where("plots"), cause, "Trim them.")
        plot = np.full(len(shared), -1)
        for n, name in enumerate(self.names):
            plot[inside[name]] = n
        formula = self.formulas["probability"]
        view_of, view_group = setting.traits.views(formula.names)
        row, variables, settings = self.covariate_rows(setting, formula.names, 1, view_group)
        meaning, even = "chance of finding an animal in a plot", Prior("uniform", 0, 1)
        quantity = Quantity(f"{self.name}.probability", meaning, PROBABILITY, even)
        probability = self.declare(setting, "probability", quantity, variables, settings)
        if len(probability.program) and probability.link not in (Link.LOGIT, Link.LOGISTIC):
            cause = "a numeric individual covariate needs the default link"
            raise formula.fault(cause, "Remove the link.")
        if self.captures is not None and self.captures.has("x") and self.captures.has("y"):
            self.spec.located = True
        self.compiled = Plots(
            stream=named_key("survey", self.name),
            located=self.spec.located,
            plot=plot,
            effort=self.effort,
            row=row,
            view_of=view_of,
            views=len(view_group),
            probability=probability,
            found_in=np.zeros((0, 0), np.int64),
            found_at=np.zeros((0, 0), np.int64),
            found_on=np.zeros((0, 0, 0), np.int64),
            records=new_records(0, 0),
        )

    def finish_records(
        self, table: Table, records: NDArray[np.int64], habitat: Habitat
    ) -> NDArray[np.int64]:
        records[:, CELL] = -1
        self.refuse_the_dead(table)
        if self.spec.located and self.compiled is not None:
            x, y = table.numbers("x", required=False), table.numbers("y", required=False)
            records[:, CELL] = habitat.cells_at(x, y)
            astray = np.append(self.compiled.plot, -1)[records[:, CELL]] != records[:, PLACE]
            cause = "x and y are not in a habitat cell of that plot"
            remedy = "Correct them, leave both empty, or use smaller cells."
            given = [table.text(axis, required=False) != "" for axis in "xy"]
            located = ~np.isnan(x + y) | (given[0] != given[1])
            table.complain(astray & located & (records[:, PLACE] >= 0), cause, remedy)
        # Rows with a fault must not look like repeats of each other.
        faulty = records[:, :DEAD].min(1) < 0
        visit = np.where(faulty, -1 - np.arange(len(table)), records[:, ANIMAL]), records[:, PERIOD]
        for field, what in ((PLACE, "plots"), (CELL, "cells")):
            rows = np.flatnonzero(records[:, field] >= 0)
            places = np.column_stack([*visit, records[:, field]])[rows]
            rows = rows[np.unique(places, axis=0, return_index=True)[1]]
            twice = rows[repeated(*(column[rows] for column in visit))]
            cause = f"an animal is in two {what} in one period, but it has one centre"
            table.complain(twice, cause, "Keep the one where it settled.")
        what = "an animal is found on one occasion"
        return self.once_each(what, *visit, records[:, OCCASION], records[:, PLACE])

    def own_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        xy = np.where(records[:, [CELL]] >= 0, habitat.centres[records[:, CELL]], np.nan)
        return {"x": xy[:, 0], "y": xy[:, 1]} if self.spec.located else {}

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Plots:
        records, present = observations.records[number], observations.present(number)
        found_in = np.where(np.vstack([present, np.ones(present.shape[1], bool)]), UNSEEN, ABSENT)
        found_at = np.full(found_in.shape, -1)
        found_on = np.zeros((*found_in.shape, self.effort.shape[1]))
        visit = records[:, ANIMAL], records[:, PERIOD]
        found_in[visit], found_on[(*visit, records[:, OCCASION])] = records[:, PLACE], 1
        np.maximum.at(found_at, visit, records[:, CELL])
        return self.compiled.replace(found_in=found_in, found_at=found_at, found_on=found_on)

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        middle = self.compiled.middle_cells()
        # A record that gives the cell comes last, and so prevails.
        records = records[np.argsort(records[:, CELL] >= 0, kind="stable")]
        cells = np.where(records[:, CELL] >= 0, records[:, CELL], middle[records[:, PLACE]])
        return Sightings(records[:, ANIMAL], records[:, PERIOD], habitat.centres[cells], True)
