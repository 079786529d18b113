"""Area searches as the study file describes them."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.observation.common.survey import Sightings
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    OCCASION,
    PERIOD,
    PLACE,
    new_records,
    points_of,
)
from demoscape.observation.summaries.statistics import SurveyDesign
from demoscape.observation.surveys.area_searches.fieldwork import SearchFieldwork
from demoscape.observation.surveys.area_searches.geometry import new_outlines
from demoscape.observation.surveys.area_searches.keys import AreaSearchesSpec
from demoscape.observation.surveys.area_searches.likelihood import KERNELS, SIGMA, Searches
from demoscape.observation.surveys.area_searches.on_nodes import ON_NODES
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.random import named_key
from demoscape.study.formulas.declare import POSITIVE, Quantity, around
from demoscape.study.formulas.design import Variable
from demoscape.study.formulas.rates import Link
from demoscape.study.geo.habitat import Habitat
from demoscape.study.inputs import Inputs
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import BEHAVIOUR, Setting
from demoscape.study.tables.table import Table, repeated

_LEAST_BUFFER = 3.0  # sigmas


def _exposures(effort: NDArray, row: NDArray, are_summed: bool) -> dict[str, NDArray]:
    """The fields of `Searches` that describe them."""
    exposure_of, first_exposure = np.full(effort.shape[:2], -1), [0]
    parts = [np.zeros((0, 5))]
    for period, (efforts, rows) in enumerate(zip(effort, row, strict=True)):
        found: dict[bytes, int] = {}
        for occasion in np.flatnonzero(efforts.any(1)):
            own, place = efforts[occasion], np.flatnonzero(efforts[occasion])
            key = b"" if are_summed else own.tobytes() + rows[occasion, place].tobytes()
            is_new, exposure = (
                key not in found,
                first_exposure[-1] + found.setdefault(key, len(found)),
            )
            if is_new or not are_summed:
                exposure_of[period, occasion] = exposure
            if is_new or are_summed:
                columns = period, place, rows[occasion, place], exposure, own[place]
                parts.append(np.column_stack(np.broadcast_arrays(*columns)))
        first_exposure.append(first_exposure[-1] + len(found))
    listed = np.vstack(parts)
    entries, which = np.unique(listed[:, :4].astype(np.int64), axis=0, return_inverse=True)
    return {
        "exposure_of": exposure_of,
        "first_exposure": np.array(first_exposure),
        "entries": entries[:, 1:],
        "entry_effort": np.bincount(which.ravel(), listed[:, 4]),
        "first_entry": np.searchsorted(entries[:, 0], np.arange(len(effort) + 1)),
    }


class AreaSearches(SearchFieldwork):
    keys: ClassVar[type[FieldSurveySpec]] = AreaSearchesSpec
    kernels = replace(KERNELS, on_nodes=ON_NODES)
    compiled: Searches

    def __init__(self, inputs: Inputs, name: str, spec: Any, with_data: bool) -> None:
        super().__init__(inputs, name, spec, with_data)
        self.place = "route" if spec.routes else "plot"

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        return {"baseline": self.spec.baseline, "sigma": self.spec.sigma}

    @property
    def used_names(self) -> set[str]:
        return super().used_names - {*BEHAVIOUR}

    def usable_names(self, setting: Setting) -> dict[str, str | None]:
        layers = self.inputs.spec.landscape.layers.keys() - self.column_names()
        reason = f"A layer has no one value in a {self.place}: give them a column instead."
        responses = dict.fromkeys(BEHAVIOUR, "In area searches, the only response to capture is b.")
        return (
            super().usable_names(setting) | dict.fromkeys(layers, reason) | responses | {"b": None}
        )

    def _quantity(self, rate: str, setting: Setting) -> Quantity:
        name, buffer = f"{self.name}.{rate}", self.inputs.spec.landscape.buffer
        if rate == "sigma":
            typical = buffer / 4 if buffer else math.sqrt(setting.habitat.area * 1e6) / 15
            return Quantity(name, "scale of detection", POSITIVE, around(typical, 1.5), "m")
        where = "on a long, straight route" if self.spec.routes else "deep inside a plot"
        prior = around(0.3 / float(self.effort[self.effort > 0].mean()), 2)
        return Quantity(name, f"rate of finding an animal that lives {where}", POSITIVE, prior)

    def build(self, setting: Setting) -> None:
        population, (periods, occasions, places) = self.inputs.spec.population, self.effort.shape
        self.check_formulas(setting)
        if not setting.has_habitat:
            raise InputError()
        if population.dynamics == "cjs" and not population.releases:
            cause = "area searches need to know where each animal was marked"
            raise refusal(self.where(), cause, "Add a table of releases to [population].")
        states = 1 + any("b" in formula.names for formula in self.formulas.values())
        view_of, view_group = setting.traits.views(self.used_names)
        row, variables, settings = self.covariate_rows(setting, self.used_names, states, view_group)
        state = np.arange(settings) // len(view_group) % states
        variables["b"] = Variable(np.arange(2.0), state, "behaviour")
        rates = {}
        for name, formula in self.formulas.items():
            rate = self.declare(setting, name, self._quantity(name, setting), variables, settings)
            if len(rate.program) and rate.link != Link.LOG:
                cause = "a numeric individual covariate needs the default link"
                raise formula.fault(cause, "Remove the link.")
            rates[name] = rate
        at_most_once = self.spec.detector == "multi"
        exposures = _exposures(self.effort, row, not at_most_once and states == 1)
        day, searched = np.nonzero(self.effort.reshape(-1, places))
        self.compiled = Searches(
            stream=named_key("survey", self.name),
            at_most_once=at_most_once,
            outlines=new_outlines(*self.searched.edges(), bool(self.spec.routes)),
            effort=self.effort,
            row=row,
            searched=searched,
            first_searched=np.searchsorted(day, np.arange(periods * occasions + 1)),
            **exposures,
            states=states,
            view_of=view_of,
            views=len(view_group),
            baseline=rates["baseline"],
            sigma=rates["sigma"],
            typical_measures=np.array([mean for mean, _ in setting.traits.measures.values()]),
            table=np.zeros((settings, 4)),
            finds_of=np.zeros((0, 0, 0)),
            finds=np.zeros((0, 0)),
            find_points=np.zeros((0, 0)),
            first_found=np.zeros(0),
            records=new_records(0, 0),
            times=np.zeros((exposures["first_exposure"][-1], states, 2)),
            hazard=np.zeros((exposures["first_exposure"][-1], states)),
            last_overlap=np.zeros((places, 2)),
        )

    def finish_records(
        self, table: Table, records: NDArray[np.int64], habitat: Habitat
    ) -> NDArray[np.int64]:
        records[:, CELL] = habitat.cells_at(*points_of(records).T)
        self.refuse_the_dead(table)
        who = np.where(records[:, PLACE] >= 0, records[:, ANIMAL], -1 - np.arange(len(table)))
        when = records[:, PERIOD], records[:, OCCASION]
        if self.spec.detector == "multi":
            remedy = 'Keep its first find, or use detector = "count".'
            cause = "an animal is found in two places on one occasion, which multi rules out"
            apart = np.unique(
                np.column_stack([who, *when, points_of(records)]), axis=0, return_index=True
            )[1]
            table.complain(
                apart[repeated(*(column[apart] for column in (who, *when)))], cause, remedy
            )
            return self.once_each("a find is given", who, *when, *points_of(records).T)
        return np.ones(len(table), np.int64)

    def where_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        x, y = points_of(records).T
        return super().where_columns(records, habitat) | {"x": x, "y": y}

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Searches:
        records, searches = observations.records[number], self.compiled
        animal, *slot = records[:, [ANIMAL, PERIOD, OCCASION, PLACE]].T
        day = slot[0] * self.effort.shape[1] + slot[1]
        first_found = np.full(len(observations.names) + 1, self.effort[..., 0].size)
        np.minimum.at(first_found, animal, day)
        state = (day > first_found[animal]) & (searches.states > 1)
        return searches.replace(
            finds_of=observations.rows_by_period(number),
            finds=np.column_stack([slot[1], searches.row[*slot], state]),
            find_points=np.column_stack([points_of(records), np.log(self.effort[*slot])]),
            first_found=first_found,
        )

    def range_function(self) -> str:
        return "halfnormal"

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        return Sightings(records[:, ANIMAL], records[:, PERIOD], points_of(records), False)

    def layout(self, setting: Setting) -> SurveyDesign:
        import shapely

        middles = shapely.get_coordinates(shapely.point_on_surface(self.searched.shapes))
        covariates = self.covariates_of(self.used_names, setting)
        return SurveyDesign(self.occasions, middles, covariates, self.effort, False, True)

    def typical_values(self, records: NDArray[np.int64]) -> dict[str, float]:
        sigma = self.scatter(records, points_of(records))
        return {f"{self.name}.sigma": sigma} if sigma else {}

    def describe(self) -> str:
        import shapely

        shapes = self.searched.shapes
        size, unit = (
            (shapely.length(shapes) / 1e3, "km")
            if self.spec.routes
            else (shapely.area(shapes) / 1e6, "km²")
        )
        return f"{super().describe()}, {float(f'{size.sum():.3g}'):,g} {unit} in all"

    def outlines(self) -> NDArray[np.float64]:
        return self.compiled.outlines.ends

    def warnings(
        self,
        compiled: Any,
        community: Community,
        setting: Setting,
        observations: Observations,
        records: NDArray,
    ) -> list[str]:
        found, buffer = [], self.inputs.spec.landscape.buffer
        sigma = float(compiled.table[:, SIGMA].max())
        if buffer and buffer < _LEAST_BUFFER * sigma:
            found.append(
                f"The buffer of {buffer:,g} m is only {buffer / sigma:.1f} times the sigma of "
                f"{self.name}, so animals that live beyond it could be found, and density may be "
                f"too high. Use a buffer of at least {4 * sigma:,.0f} m."
            )
        if not self.scatter(records, points_of(records)) and "sigma" not in self.same_as:
            found.append(
                f"In {self.name}, no animal was found at two points in one period, so the data say "
                "little of sigma, and density depends on its prior."
            )
        return found
