"""Transects as the study file describes them. Their places are *legs*: stretches of one line that
were flown on one day with one set of covariates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.observation.common.curves import (
    STEPS,
    Bars,
    Curve,
    DetectionCurves,
    mean_curve,
    some_settings,
)
from demoscape.observation.common.detection import FUNCTIONS
from demoscape.observation.common.survey import Sightings, Survey
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    EAST,
    IN_A_METRE,
    NORTH,
    OCCASION,
    PERIOD,
    PLACE,
    new_records,
)
from demoscape.observation.summaries.statistics import Statistic, SurveyDesign
from demoscape.observation.surveys.transects.geometry import (
    NODES,
    Flights,
    nearest_leg,
    node_distances,
    strips_of,
)
from demoscape.observation.surveys.transects.keys import EVERY_PLATFORM, TransectsSpec
from demoscape.observation.surveys.transects.likelihood import (
    BASELINE,
    DISTANCE_SUMS,
    KERNELS,
    ROW,
    SHAPE,
    SIGMA,
    Transects,
)
from demoscape.observation.surveys.transects.lines import read_lines
from demoscape.observation.surveys.transects.on_nodes import ON_NODES
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.random import named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import ANY, POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import MOST_ENTRIES, Variable, check_names
from demoscape.study.formulas.rates import Rate, absent_rate
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import OCCASION_TREND, Setting
from demoscape.study.tables.table import Table

_OF_DETECTION = ("baseline", "sigma", "shape")
_MOST_SUMS = 60_000_000  # periods, groups, days and cells in the rectangle round the habitat
_BARS = 16


def _platform_curve(data: Transects, tables: Sequence[NDArray], platform: int, title: str) -> Curve:
    """Its fitted detection function over its sightings, from each draw's table of rates."""
    metres = np.linspace(0, data.flights.truncation, STEPS)
    rows = np.flatnonzero(data.platform == platform)
    settings = some_settings((rows[:, None] * data.views + np.arange(data.views)).ravel())
    function = data.function[rows[0]]
    rates = [table[settings][:, [BASELINE, SIGMA, SHAPE]] for table in tables]
    draws = np.array([mean_curve(function, metres, own) for own in rates])
    edges = np.linspace(0, metres[-1], _BARS + 1)
    own = data.distances[data.platform[data.sightings[:, ROW]] == platform]
    # Where lines lie close, little ground is far from all of them.
    weights = data.weights[data.platform[data.strips[:, ROW]] == platform].sum(0)
    within = np.interp(edges, data.nodes, np.cumsum(weights) - weights / 2, 0, weights.sum())
    ground = np.maximum(np.diff(within), 1e-3 * np.diff(within).max())
    total = ground @ np.interp((edges[1:] + edges[:-1]) / 2, metres, np.median(draws, 0))
    return Curve(title, metres, draws, Bars(edges, np.histogram(own, edges)[0], ground, total))


class TransectSurvey(Survey):
    keys: ClassVar[type[FieldSurveySpec]] = TransectsSpec
    kernels = replace(KERNELS, on_nodes=ON_NODES)
    place = "line"
    place_columns = "x", "y"
    spec: TransectsSpec
    compiled: Transects
    platforms: list[str]

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        spec = self.spec
        found = {"baseline": spec.baseline, "sigma": spec.sigma}
        found |= self.shape_spec("hazard-rate" in spec.detection.values())
        found["home_range"] = spec.home_range
        return found | ({"preference": spec.preference} if spec.preference else {})

    def _names_in(self, *rates: str) -> set[str]:
        return set().union(*(self.formulas[rate].names for rate in rates if rate in self.formulas))

    @property
    def _of_legs(self) -> set[str]:
        by_platform = self.spec.detection.keys() != {EVERY_PLATFORM}
        return self._names_in(*_OF_DETECTION) | ({"platform"} if by_platform else set())

    def read_places(self) -> None:
        table = read_lines(self.inputs, self.spec, "surveys", self.name, "lines")
        table.require_header("line", "x", "y", *self._of_legs & {"platform"})
        before = len(table.faults.found)
        xy = np.column_stack([table.numbers("x"), table.numbers("y")])
        huge = np.asarray((np.abs(xy) > 1e9).any(axis=1))
        table.complain(huge, "the coordinates are impossibly large", "Give metres.")
        keys = {name: table.text(name) for name in ("period", "occasion") if table.has(name)}
        keys["line"] = table.text("line")
        line = pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()
        order = np.lexsort((table.numbers("point") if table.has("point") else line, line))
        joined = (np.diff(line[order]) == 0) & np.diff(xy[order], axis=0).any(1)
        start, end = order[:-1][joined], order[1:][joined]
        cause, remedy = "line {} has no length", "Give two or more points along it, or delete it."
        table.complain_of(keys["line"], ~np.isin(line, line[start]), cause, remedy)
        if not len(table):
            raise refusal(table.name, "it lists no line", "Add a row for each point flown.")
        if len(table.faults.found) > before:
            raise InputError()
        covariates = sorted(name for name in self._of_legs if table.has(name))
        cells = [line, *(table.text(name, required=False) for name in covariates)]
        begins = np.r_[True, np.any([own[start][1:] != own[start][:-1] for own in cells], 0)]
        self.ends, self.leg = np.hstack([xy[start], xy[end]]), np.cumsum(begins) - 1
        self.places = table.part(start[begins])
        self.names = [f"leg {n + 1}" for n in range(begins.sum())]
        self.place_rows, self.is_placed = np.arange(begins.sum()), True

    def points(self) -> NDArray[np.float64]:
        return self.ends.reshape(-1, 2)

    def _timetables(self) -> list[Table | None]:
        return [self.places, self.captures]

    def _read_effort(self) -> None:
        legs = self.places
        assert legs is not None
        self.occasions, before = self._occasions(), len(legs.faults.found)
        periods, most = len(self.occasions), max(self.occasions.max(), 1)
        when = np.ones((periods, most, len(legs)), bool)
        period = np.full(len(legs), self.occasions.argmax())
        if legs.has("period"):
            period = legs.periods(self.inputs.spec.periods)
            when &= np.arange(periods)[:, None, None] == period
        if legs.has("occasion"):
            when &= np.arange(most)[:, None] == self._occasion_of(legs, period)
        if len(legs.faults.found) > before:
            raise InputError()
        self.effort = 1.0 * when * (np.arange(most) < self.occasions[:, None])[:, :, None]
        if not self.effort.any():
            raise refusal(self.where(), "no line was ever flown", "Check occasions.")
        if legs.has("occasion"):  # each period ends with its last flight
            self.occasions = (self.effort.any(2) * np.arange(1, most + 1)).max(1)
        flown = [np.flatnonzero(own[self.leg]) for own in self.effort.reshape(-1, len(legs))]
        self.flights = Flights(
            ends=self.ends,
            leg=self.leg,
            flown=np.concatenate(flown),
            first=np.cumsum([0, *map(len, flown)]),
            truncation=self.spec.truncation,
        )

    def check_formulas(self, setting: Setting) -> None:
        traits, layers = setting.traits, [*self.inputs.spec.landscape.layers, "x", "y"]
        shared: dict[str, str | None] = dict.fromkeys(["period", "trend", *traits.names])
        shared |= dict.fromkeys(traits.measures, "Transects take no numeric individual covariate.")
        of_legs = dict.fromkeys([*self.column_names(), "occasion", OCCASION_TREND])
        by_place = dict.fromkeys(layers, "Only preference can vary by place.")
        by_leg = dict.fromkeys(of_legs, "Only detection can vary by line or by day.")
        for rate, formula in self.formulas.items():
            names = {**of_legs, **by_place} if rate in _OF_DETECTION else {**by_leg, **by_place}
            names |= dict.fromkeys(layers if rate == "preference" else ())
            check_names(formula, names | shared, self.inputs.lost_names)
        if self.has_unread_formula or not setting.has_habitat:
            raise InputError()

    def _quantity(self, rate: str, setting: Setting) -> Quantity:
        name, half = f"{self.name}.{rate}", self.spec.truncation / 2
        wide = around(math.sqrt(setting.habitat.area * 1e6) / 5, 1.25)
        on_the_line = "chance of seeing an animal on the line"
        return {
            "baseline": Quantity(name, on_the_line, PROBABILITY, Prior("uniform", 0, 1)),
            "sigma": Quantity(name, "scale of detection", POSITIVE, around(half / 1.5, 1), "m"),
            "shape": Quantity(name, "steepness of detection", POSITIVE, around(3, 0.7)),
            "home_range": Quantity(name, "scale of daily movement", POSITIVE, wide, "m"),
            "preference": Quantity(name, "preference in daily movement", ANY, None),
        }[rate]

    def _of_movement(self, setting: Setting, rate: str, view_group: NDArray[np.int64]) -> Rate:
        """Home range has a row for each period and view; preference one for each cell, by those
        of the two that it varies with."""
        names, habitat, layers = self.formulas[rate].names, setting.habitat, setting.layers
        periods, cells, view_of = len(setting.labels), 1, np.arange(len(view_group))
        if rate == "preference":
            changing = any(len(layers[name].images) > 1 for name in names & layers.keys())
            periods = periods if changing or names & {"period", "trend"} else 1
            cells, view_of = len(habitat.centres), view_of * bool(names & {*setting.traits.names})
        period, view, cell = np.indices((periods, view_of.max() + 1, cells)).reshape(3, -1)
        of_animals = setting.traits.variables(view_group[view])
        variables = setting.time_variables(period, None) | of_animals
        for axis, name in enumerate("xy"):
            variables[name] = Variable(habitat.centres[:, axis], cell, "cells")
        for name in names & self.inputs.spec.landscape.layers.keys():
            variables[name] = setting.layer_variable(name, period, cell)
        built = self.declare(setting, rate, self._quantity(rate, setting), variables, len(cell))
        stride = (view_of.max() + 1) * cells * (periods > 1)
        return built.replace(slot_stride=stride, group_row=view_of * cells)

    def _platform_of_rows(self, variables: dict[str, Variable], rows: int) -> NDArray[np.int64]:
        """Also sets `platforms`. Without a column of that name in use, there is one."""
        if "platform" not in variables:
            self.platforms = [EVERY_PLATFORM]
            return np.zeros(rows, np.int64)
        values = variables["platform"].source[variables["platform"].at]
        names = [v if isinstance(v, str) else f"{v:g}" for v in values[:: len(values) // rows]]
        found, platform = np.unique(names, return_inverse=True)
        self.platforms, given = found.tolist(), self.spec.detection
        if EVERY_PLATFORM not in given and (odd := sorted({*self.platforms} ^ given.keys())):
            cause = f"the lines and this key do not both have platform {listing(odd)}"
            remedy = f"Give a function for each of {listing(self.platforms)}."
            raise refusal(self.where("detection"), cause, remedy)
        return platform

    def build(self, setting: Setting) -> None:
        spec, population, habitat = self.spec, self.inputs.spec.population, setting.habitat
        self.check_formulas(setting)
        if population.dynamics == "cjs" and not population.releases:
            cause = "transects need to know where each animal was marked"
            raise refusal(self.where(), cause, "Add a table of releases to [population].")
        view_of, view_group = setting.traits.views(self.used_names)
        views, (periods, most, _) = len(view_group), self.effort.shape
        (rows, columns), cells, states = habitat.grid.shape, len(habitat.centres), periods * views
        padded = WIDTH * (most // WIDTH + 1)
        if states * padded * rows * columns > _MOST_SUMS or states * cells > MOST_ENTRIES:
            cause = f"periods, groups, days and cells make over {_MOST_SUMS:,} combinations"
            remedy = "Use larger cells: they may be wider than the strip."
            raise refusal(self.where(), cause, remedy)
        row, variables, settings = self.covariate_rows(setting, self._of_legs, 1, view_group)
        built = {"shape": absent_rate(), "preference": absent_rate()}
        for rate in self.formulas:
            if rate in _OF_DETECTION:
                quantity = self._quantity(rate, setting)
                built[rate] = self.declare(setting, rate, quantity, variables, settings)
            else:
                built[rate] = self._of_movement(setting, rate, view_group)
        platform = self._platform_of_rows(variables, settings // views)
        row = row.reshape(-1, len(self.names))
        given = spec.detection
        function = [given.get(name) or given[EVERY_PLATFORM] for name in self.platforms]
        strips, weights = strips_of(self.flights, habitat, row)
        if not len(strips):
            cause = "no line comes within the truncation distance of the habitat"
            raise refusal(self.where("lines"), cause, "Check their coordinates and their CRS.")
        detection, self.habitat = np.zeros((states, cells, padded)), habitat
        detection[..., -1] = 1
        self.compiled = Transects(
            stream=named_key("survey", self.name),
            flights=self.flights,
            occasions=self.occasions,
            row=row,
            function=np.array([FUNCTIONS[name] for name in function])[platform],
            platform=platform,
            view_of=view_of,
            views=views,
            baseline=built["baseline"],
            sigma=built["sigma"],
            shape=built["shape"],
            home_range=built["home_range"],
            preference=built["preference"],
            cell_width=habitat.grid.width,
            cell_height=habitat.grid.height,
            nodes=node_distances(spec.truncation),
            strips=strips,
            weights=weights,
            table=np.zeros((settings, 3)),
            curve=np.zeros((settings, NODES)),
            detection=detection,
            selection=np.ones((states, cells)),
            across=np.zeros((states, columns)),
            up=np.zeros((states, rows)),
            by_row=np.zeros((states * columns, rows, padded)),
            missed=np.zeros((states, cells, padded)),
            missed_always=np.zeros((states, cells)),
            inverse_missed=np.zeros((states, most, cells)),
            has_inverse=np.zeros((states, most)),
            centres=np.ascontiguousarray(habitat.centres.T),
            has_by_row=np.zeros(states * columns),
            has_missed=np.zeros((states, cells)),
            epoch=np.ones(1),
            sightings_of=np.zeros((0, 0, 0)),
            sightings=np.zeros((0, 0)),
            distances=np.zeros(0),
            records=new_records(0, 0),
        )

    def rate_groups(self) -> list[tuple[str, ...]]:
        groups = _OF_DETECTION, ("home_range",), ("preference",)
        return [tuple(f"{self.name}.{rate}" for rate in rates) for rates in groups]

    def nearest(self, records: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Each record's leg and its distance from it."""
        days = records[:, PERIOD] * self.effort.shape[1] + records[:, OCCASION]
        xy = records[:, [EAST, NORTH]] / IN_A_METRE
        found = [nearest_leg(self.flights, day, x, y) for day, (x, y) in zip(days, xy, strict=True)]
        legs, distances = np.reshape(found, (-1, 2)).T
        return legs.astype(np.int64), distances

    def read_records(self, table: Table) -> NDArray[np.int64]:
        records = self.read_times(table)
        xy = np.column_stack([table.numbers("x"), table.numbers("y")])
        sound = np.isfinite(xy.sum(1)) & (records[:, [PERIOD, OCCASION]].min(1) >= 0)
        records[:, [EAST, NORTH]] = np.round(np.nan_to_num(xy).clip(-1e9, 1e9) * IN_A_METRE)
        legs, distances = self.nearest(records * sound[:, None])
        records[:, PLACE] = np.where(sound, legs, -1)
        remedy = "Correct its period or occasion, or add that day's lines."
        table.complain(sound & (legs < 0), "a sighting on a day with no flight", remedy)
        truncation = self.spec.truncation
        far = sound & (legs >= 0) & (distances >= truncation)
        cause = f"a sighting {{}} m from the nearest line, and truncation is {truncation:g}"
        remedy = "To truncate, delete those rows; or correct them, or raise truncation."
        table.complain_of(np.array([f"{d:,.0f}" for d in distances], object), far, cause, remedy)
        return records

    def finish_records(
        self, table: Table, records: NDArray[np.int64], habitat: Habitat
    ) -> NDArray[np.int64]:
        placed = records[:, PLACE] >= 0
        records[:, CELL] = habitat.cells_at(*(records[:, [EAST, NORTH]].T / IN_A_METRE))
        outside = placed & (records[:, CELL] < 0) & (self.compiled is not None)
        cause, remedy = "the sighting is outside the habitat", "Correct it, or extend the habitat."
        table.complain(outside, cause, remedy)
        self.refuse_the_dead(table)
        who = np.where(placed, records[:, ANIMAL], -1 - np.arange(len(table)))
        when = records[:, PERIOD], records[:, OCCASION]
        return self.once_each("an animal is seen on one day", who, *when)

    def where_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        return {"x": records[:, EAST] / IN_A_METRE, "y": records[:, NORTH] / IN_A_METRE}

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Any:
        records, sightings_of = observations.records[number], observations.rows_by_period(number)
        distances = self.nearest(records)[1]
        day = records[:, PERIOD] * self.effort.shape[1] + records[:, OCCASION]
        rows = self.compiled.row[day, records[:, PLACE]]
        sightings = np.column_stack([day, records[:, CELL], rows])
        return self.compiled.replace(
            sightings_of=sightings_of, sightings=sightings, distances=distances
        )

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        xy = records[:, [EAST, NORTH]] / IN_A_METRE
        return Sightings(records[:, ANIMAL], records[:, PERIOD], xy, False)

    def layout(self, setting: Setting) -> SurveyDesign:
        first = self.ends[np.unique(self.leg, return_index=True)[1]]
        covariates = self.covariates_of(self._of_legs, setting)
        middles = (first[:, :2] + first[:, 2:]) / 2
        return SurveyDesign(self.occasions, middles, covariates, self.effort, True)

    def typical_values(self, records: NDArray[np.int64]) -> dict[str, float]:
        if len(records) < 2:
            return {}
        spread = self.scatter(records, records[:, [EAST, NORTH]] / IN_A_METRE)
        sigma = math.sqrt(np.mean(self.nearest(records)[1] ** 2))
        found = {"sigma": max(sigma, self.spec.truncation / 10)}
        found |= {"home_range": max(spread, self.habitat.grid.width)} if spread else {}
        return {f"{self.name}.{rate}": value for rate, value in found.items()}

    def describe(self) -> str:
        lengths = np.hypot(*(self.ends[:, 2:] - self.ends[:, :2]).T)[self.flights.flown]
        days = int(self.effort.any(2).sum())
        return f"{lengths.sum() / 1000:,.0f} km flown on {days:,} day{'s' * (days > 1)}"

    def further_statistics(self) -> tuple[list[Statistic], int]:
        found, hint = [], "The detection function may have the wrong shape."
        for n, platform in enumerate(self.platforms):
            at, of = DISTANCE_SUMS * n, f" from {platform}" if len(self.platforms) > 1 else ""
            found += [
                Statistic(f"sightings{of}", at),
                Statistic(f"distance of sightings{of} (m)", at + 1, at, hint, True),
                Statistic(f"squared distance of sightings{of}", at + 2, at, hint, True),
                Statistic(f"root distance of sightings{of}", at + 3, at, None, True),
            ]
        return found, DISTANCE_SUMS * len(self.platforms)

    def detection_curves(
        self, at_draws: Iterable[Any], observations: Observations, number: int
    ) -> DetectionCurves:
        titles = self.platforms if len(self.platforms) > 1 else [""]
        data, tables = zip(*((one, one.table.copy()) for one in at_draws), strict=True)
        panels = [_platform_curve(data[0], tables, n, title) for n, title in enumerate(titles)]
        return DetectionCurves(panels, "Distance from the nearest line (m)")

    def lines(self, period: int | None = None) -> NDArray[np.float64]:
        if period is None:
            return self.ends[self.flights.flown]
        return self.ends[self.effort[period].any(0)[self.leg]]
