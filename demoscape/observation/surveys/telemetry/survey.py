"""Telemetry as the study file describes it."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.landscape import new_landscape
from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.common.survey import Sightings
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    FIELDS,
    PERIOD,
    PLACE,
    Records,
    new_records,
    points_of,
    restart,
)
from demoscape.observation.summaries.statistics import Statistic, SurveyDesign, standard_layers
from demoscape.observation.surveys.telemetry.fieldwork import CollarFieldwork
from demoscape.observation.surveys.telemetry.keys import TelemetrySpec
from demoscape.observation.surveys.telemetry.likelihood import draw_fixes, log_fixes, set_telemetry
from demoscape.observation.surveys.telemetry.on_nodes import ON_NODES
from demoscape.observation.surveys.telemetry.refusals import check_keys, check_shared_sigma
from demoscape.observation.surveys.telemetry.selection import new_selection, new_totals
from demoscape.observation.surveys.telemetry.state import Collared, Collaring, Telemetry, Tracks
from demoscape.observation.surveys.telemetry.statistics import (
    fix_statistics,
    smoothed_layers,
    tally_fixes,
)
from demoscape.observation.surveys.telemetry.unidentified import (
    add_unidentified_gradient,
    log_unidentified,
    log_unidentified_track,
    new_centre_rule,
)
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.random import named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import ANY, POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import MOST_ENTRIES, Variable, check_names
from demoscape.study.formulas.parser import parse_formula
from demoscape.study.formulas.rates import Rate, absent_rate
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import Setting

_COLLARED = {None: Collared.UNIDENTIFIED, "at-capture": Collared.AT_CAPTURE}
_COLLARED |= {"at-random": Collared.AT_RANDOM}
_NODES_APART = 1.4  # standard errors of a track's mean; the midpoint rule then errs by 1e-4


def track_moments(records: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """`Tracks.moments` and `Tracks.first_fix`, of records that are in order."""
    xy, changes = points_of(records), np.diff(records[:, [ANIMAL, PERIOD]], axis=0, prepend=-1)
    track, first = np.cumsum(changes.any(1)) - 1, np.flatnonzero(changes.any(1))
    fixes = np.bincount(track)
    means = np.transpose([np.bincount(track, along) for along in xy.T]) / fixes[:, None]
    scatter = np.bincount(track, ((xy - means[track]) ** 2).sum(1))
    return np.column_stack([fixes, means, scatter]), np.append(first, len(records))


class TelemetrySurvey(CollarFieldwork):
    keys: ClassVar[type[FieldSurveySpec]] = TelemetrySpec
    kernels = SurveyKernels(
        set_rates=set_telemetry,
        log_likelihood=log_fixes,
        draw=draw_fixes,
        log_shared=log_unidentified,
        tally=tally_fixes,
        on_nodes=ON_NODES,
        add_shared_gradient=add_unidentified_gradient,
    )
    compiled: Telemetry
    layers: list[str]  # of the statistics

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        spec, found = self.spec, {"sigma": self.spec.sigma}
        check_keys(self)
        found |= {"preference": spec.preference} if spec.preference else {}
        if spec.collared == "at-random":
            found["probability"] = spec.probability or SurveyRateSpec()
        return found

    def check_formulas(self, setting: Setting) -> None:
        traits, layers = setting.traits, [*self.inputs.spec.landscape.layers, "x", "y"]
        names: dict[str, str | None] = dict.fromkeys(["period", "trend", *traits.names])
        names |= dict.fromkeys(traits.measures, "Telemetry takes no numeric individual covariate.")
        if not self.spec.identified:
            latent = {*traits.names} - {*traits.observable}
            names |= dict.fromkeys(latent, "An unidentified animal's class cannot be estimated.")
        for rate, formula in self.formulas.items():
            reason = None if rate == "preference" else "Only preference can vary by place."
            own = names | dict.fromkeys(layers, reason)
            if rate == "preference" and self.same_as.get(rate, "").endswith(".baseline"):
                remedy = 'Give the terms to share, as { same_as = "...", formula = "~ layer" }.'
                own = dict.fromkeys(formula.names, remedy) | own
            check_names(formula, own, self.inputs.lost_names)
        if self.has_unread_formula or not setting.has_habitat:
            raise InputError()

    def _declare_by_period(
        self, setting: Setting, quantity: Quantity, periods: NDArray, view_group: NDArray
    ) -> Rate:
        period, view = np.indices((len(periods), len(view_group))).reshape(2, -1)
        variables = setting.time_variables(periods[period], None)
        variables["period"] = Variable(np.array(setting.labels, object)[periods], period, "periods")
        variables |= setting.traits.variables(view_group[view])
        rate = quantity.name.rpartition(".")[2]
        return self.declare(setting, rate, quantity, variables, len(view))

    def _probability(self, setting: Setting, view_group: NDArray) -> Rate:
        """By default each period has its own, so that how many were collared says nothing."""
        if not len(periods := np.flatnonzero(self.spec.collars or ())):
            raise refusal(self.where(), "no collar was ever fitted", "Check fixes and collars.")
        if len(periods) > 1 and not self.spec.probability:
            self.formulas["probability"] = parse_formula("~ period", self.where("probability"))
        meaning, prior = "chance that an animal is collared", Prior("logitnormal", -2.5, 2.5)
        quantity = Quantity(f"{self.name}.probability", meaning, PROBABILITY, prior)
        return self._declare_by_period(setting, quantity, periods, view_group)

    def _preference(self, setting: Setting, view_group: NDArray) -> tuple[Rate, NDArray[np.int64]]:
        """The rate, and the surface of each period and view."""
        names, layers, centres = (
            self.formulas["preference"].names,
            setting.layers,
            setting.habitat.centres,
        )
        changes = any(len(layers[name].images) > 1 for name in names & layers.keys())
        periods = len(setting.labels) if changes or names & {"period", "trend"} else 1
        views = len(view_group) if names & {*setting.traits.names} else 1
        if periods * views * len(centres) > MOST_ENTRIES:
            cause = f"periods, groups and cells make over {MOST_ENTRIES:,} combinations"
            raise refusal(self.where("preference"), cause, "Use larger cells.")
        period, view, cell = np.indices((periods, views, len(centres))).reshape(3, -1)
        variables = setting.time_variables(period, None) | setting.traits.variables(
            view_group[view]
        )
        variables |= {axis: Variable(centres[:, n], cell, "cells") for n, axis in enumerate("xy")}
        for name in names & self.inputs.spec.landscape.layers.keys():
            variables[name] = setting.layer_variable(name, period, cell)
        quantity = Quantity(f"{self.name}.preference", "use within a home range", ANY, None)
        rate = self.declare(setting, "preference", quantity, variables, len(cell))
        surfaces = np.arange(periods * views).reshape(periods, views)
        return rate, np.broadcast_to(surfaces, (len(setting.labels), len(view_group)))

    def build(self, setting: Setting) -> None:
        spec, habitat, periods = self.spec, setting.habitat, len(setting.labels)
        self.check_formulas(setting)
        if self.lacks("identified") or (spec.identified and not spec.collared):
            raise InputError()
        check_shared_sigma(self)
        self.complete_design()
        view_of, view_group = setting.traits.views(self.used_names)
        typical = math.sqrt(habitat.area * 1e6) / 15
        quantity = Quantity(
            f"{self.name}.sigma", "scale of a home range", POSITIVE, around(typical, 1.5), "m"
        )
        sigma = self._declare_by_period(setting, quantity, np.arange(periods), view_group)
        preference, surface_of = absent_rate(), np.full((periods, len(view_group)), -1)
        layers = {}
        if spec.preference:
            preference, surface_of = self._preference(setting, view_group)
            used = self.formulas["preference"].names
            layers = {n: v for n, v in standard_layers(setting).items() if n.split("=")[0] in used}
        grid, self.layers = habitat.grid, list(layers)
        corner, size = (grid.left, grid.bottom), (grid.width, grid.height)
        land = new_landscape(habitat.mask, corner, size, np.zeros(len(habitat.centres), int), False)
        selection = new_selection(land, preference, surface_of.max() + 1)
        rule = new_centre_rule(land, bool(spec.preference) and not spec.identified)
        fitted = np.repeat(np.arange(periods), spec.collars or 0)[: 0 if spec.identified else None]
        groups = np.resize(view_group, len(fitted))
        self.compiled = Telemetry(
            stream=named_key("survey", self.name),
            collared=_COLLARED[spec.collared],
            view_of=view_of,
            views=len(view_group),
            sigma=sigma,
            probability=self._probability(setting, view_group)
            if spec.collared == "at-random"
            else absent_rate(),
            sigmas=np.zeros(surface_of.shape),
            probabilities=np.zeros(surface_of.shape),
            selection=selection,
            surface_of=surface_of,
            tracks=Tracks.empty(),
            records=new_records(0, 0),
            unidentified=Records.empty(),
            collars=np.array(spec.collars),
            fixes_each=spec.fixes_each or 0,
            retention=1.0 if spec.retention is None else spec.retention,
            planned=np.column_stack([fitted, groups, np.full(len(fitted), spec.fixes_each)]),
            layers=smoothed_layers(
                [*layers.values()], habitat, self.rough_sigma or typical, periods
            ),
            totals=new_totals(selection, len(rule.terms)),
            rule=rule,
        )

    def bears_on_animals(self, rate: str) -> bool:
        return self.spec.identified

    def _collaring(self, observations: Observations, number: int) -> NDArray[np.int64]:
        periods = np.arange(len(self.occasions))
        first = np.append(observations.first_periods(number), len(periods))[:, None]
        present = np.vstack([observations.present(number), np.ones(len(periods), bool)])
        events = np.select(
            [first == periods, present & (first > periods)], [Collaring.FITTED, Collaring.MISSED]
        )
        return np.asarray(
            events * (self.compiled.collars > 0) * (self.spec.collared == "at-random")
        )

    def with_histories(
        self, observations: Observations, number: int, habitat: Habitat
    ) -> Telemetry:
        telemetry, seen = self.compiled, observations.unidentified.get(number)
        records = observations.records[number] if seen is None else seen
        moments, first_fix = track_moments(records)
        first = records[first_fix[:-1]]
        track_of = np.full((len(observations.names) + 1, len(self.occasions)), -1)
        if seen is None:
            track_of[first[:, ANIMAL], first[:, PERIOD]] = np.arange(len(first))
            planned, seen = telemetry.planned, np.zeros((0, FIELDS), np.int64)
        else:  # simulations then have just the tracks that the data have
            planned = np.column_stack([first[:, PERIOD], first[:, PLACE], np.diff(first_fix)])
        unidentified = new_records(planned[:, 2].sum() - len(seen), len(planned), seen)
        restart(unidentified)
        unidentified.given = 0
        tracks = Tracks(
            moments=moments,
            cells=records[:, CELL],
            first_fix=first_fix,
            log_weights=np.zeros((len(moments), telemetry.views)),
            period=first[:, PERIOD],
            view_of=telemetry.view_of[first[: 0 if self.spec.identified else None, PLACE]],
            track_of=track_of,
            collaring=self._collaring(observations, number),
        )
        return telemetry.replace(tracks=tracks, planned=planned, unidentified=unidentified)

    def range_function(self) -> str:
        return "halfnormal"

    def log_unidentified(self, compiled: Any) -> list[float]:
        return [log_unidentified_track(compiled, n) for n in range(len(compiled.tracks.view_of))]

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        return Sightings(records[:, ANIMAL], records[:, PERIOD], points_of(records), False)

    def layout(self, setting: Setting) -> SurveyDesign:
        return SurveyDesign(self.occasions, setting.habitat.centres[:1], {}, self.effort, True)

    def further_statistics(self) -> tuple[list[Statistic], int]:
        return fix_statistics(self.inputs.spec.labels, self.layers, self.spec.identified)

    def typical_values(self, records: NDArray[np.int64]) -> dict[str, float]:
        sigma = self.scatter(records, points_of(records)) or self.rough_sigma
        return {self.same_as.get("sigma", f"{self.name}.sigma"): sigma} if sigma else {}

    def node_spacing(self, records: NDArray[np.int64]) -> float:
        sigma, fixes = self.scatter(records, points_of(records)), np.diff(track_moments(records)[1])
        return _NODES_APART * sigma / math.sqrt(fixes.max()) if sigma else math.inf

    def describe(self) -> str:
        how: dict[Any, str] = {"at-capture": "fitted at capture", "at-random": "fitted at random"}
        return f"collars {how.get(self.spec.collared, 'on animals that are not identified')}"
