"""Point counts as the study file describes them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.build.formulas import recruits_from_expected
from demoscape.observation.common.curves import (
    STEPS,
    Bars,
    Curve,
    DetectionCurves,
    mean_curve,
    some_settings,
)
from demoscape.observation.common.detection import FUNCTIONS
from demoscape.observation.common.detector_index import new_index
from demoscape.observation.common.stations import Stations
from demoscape.observation.counts.bins import Bins
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import CountForm
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import new_records
from demoscape.observation.surveys.point_counts.gradient import add_visits_gradient
from demoscape.observation.surveys.point_counts.keys import PointCountsSpec
from demoscape.observation.surveys.point_counts.likelihood import KERNELS, MOST_TERMS, Points
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.random import named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import MOST_ENTRIES
from demoscape.study.formulas.rates import absent_rate, rate_in_row
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import Setting

_NODES = 8  # in each panel of a band


class PointCounts(CountSurvey, Stations):
    keys: ClassVar[type[FieldSurveySpec]] = PointCountsSpec
    kernels = replace(KERNELS, add_shared_gradient=add_visits_gradient)
    place = "point"
    spec: PointCountsSpec
    compiled: Points

    @property
    def form(self) -> CountForm:
        return CountForm.ONCE_EACH if self.spec.of == "realised" else CountForm.EXPECTED

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        spec, found = self.spec, {"sigma": self.spec.sigma}
        for key, is_needed, need in (
            ("shape", spec.detection == "hazard-rate", 'detection = "hazard-rate"'),
            ("availability", spec.intervals, "intervals"),
            ("home_range", spec.of == "realised", 'of = "realised"'),
        ):
            if is_needed:
                found[key] = getattr(spec, key) or SurveyRateSpec()
            elif getattr(spec, key) and not self.inputs.lacks("surveys", self.name):
                self.inputs.faults.add(self.where(key), f"it needs {need}", "Add that, or drop it.")
        return found

    def _quantity(self, rate: str) -> Quantity:
        name, last = f"{self.name}.{rate}", self.spec.distance_breaks[-1]
        cue = "chance that an animal gives a cue in one unit of time"
        return {
            "sigma": Quantity(name, "scale of detection", POSITIVE, around(last / 2, 1), "m"),
            "shape": Quantity(name, "steepness of detection", POSITIVE, around(3, 0.7)),
            "availability": Quantity(name, cue, PROBABILITY, Prior("uniform", 0, 1)),
            "home_range": Quantity(name, "scale of the home range", POSITIVE, around(last, 1), "m"),
        }[rate]

    def _check_surface(self, setting: Setting, cells: NDArray[np.int64]) -> None:
        remedy = 'Use of = "realised" to count the animals themselves'
        for one in setting.species:
            brief = len(setting.labels) == 1 and one.spec.dynamics == "open"
            smooth = brief or one.spec.dynamics == "independent" or recruits_from_expected(one.spec)
            if self.spec.species in (None, one.name) and (one.competitor or not smooth):
                cause = f"{one.name or 'this population'} has no expected density surface"
                if one.spec.dynamics == "open" and not one.competitor:
                    remedy += ', or recruitment = { from = "expected" }'
                raise refusal(self.where("of"), cause, f"{remedy}.")
        assert self.places is not None
        if (outside := (cells < 0) & self.effort.any((0, 1)) & setting.has_habitat).any():
            cause = "the point is outside the habitat, where there is no expected density"
            remedy += ", or extend the habitat."
            self.places.complain(self.place_rows[outside], cause, remedy)
            raise InputError()

    def _check(self, setting: Setting) -> None:
        if not (np.diff(self.spec.distance_breaks) > 0).all():
            where = self.where("distance_breaks")
            raise refusal(where, "they do not rise", "List them from near to far.")
        if not np.isin(self.effort, (0, 1)).all():
            cause = "the effort of a point count is 1 or 0"
            raise refusal(self.where(), cause, "Put a duration in the formula of availability.")
        cues = self.formulas.get("availability")
        if cues and self.spec.of == "realised" and (odd := cues.names & {*setting.traits.names}):
            cause = f"availability by {min(odd)} cannot be fitted to counts of realised animals"
            raise cues.fault(cause, 'Put it in sigma, or use of = "expected".')

    def build(self, setting: Setting) -> None:
        spec, realised = self.spec, self.spec.of == "realised"
        self.bins = Bins(spec.distance_breaks, spec.intervals)
        bands, intervals = self.bins.shape
        self.choose_species(setting)
        self.check_formulas(setting)
        self._check(setting)
        cells = setting.habitat.cells_at(*self.xy.T)
        if not realised:
            self._check_surface(setting, cells)
        view_of, view_group = setting.traits.views(self.used_names)
        row, variables, settings = self.covariate_rows(setting, self.used_names, 1, view_group)
        built = {key: absent_rate() for key in ("sigma", "shape", "home_range", "availability")}
        for rate in self.formulas:
            built[rate] = self.declare(setting, rate, self._quantity(rate), variables, settings)
        of_curves = [built[key].design for key in self.formulas if key != "availability"]
        _, curve_for, curve_of = np.unique(
            np.hstack(of_curves), axis=0, return_index=True, return_inverse=True
        )
        series = len(curve_for), bands + 1, MOST_TERMS if realised else 1
        if math.prod(series) > MOST_ENTRIES:
            cause = f"its covariates give {len(curve_for):,} detection functions, which is too many"
            raise refusal(self.where(), cause, "Round the covariates of sigma and home_range.")
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        self.compiled = Points(
            stream=named_key("survey", self.name),
            function=FUNCTIONS[spec.detection],
            realised=realised,
            index=new_index(self.xy),
            cell=cells,
            breaks=np.array(spec.distance_breaks),
            lengths=np.array(spec.intervals or []),
            row=np.where(self.effort > 0, row, -1),
            view_of=view_of,
            views=len(view_group),
            sigma=built["sigma"],
            shape=built["shape"],
            home_range=built["home_range"],
            availability=built["availability"],
            nodes=np.column_stack([nodes + 1, weights]) / 2,
            curve_of=curve_of.ravel(),
            curve_for=curve_for,
            series=np.zeros(series),
            terms=np.zeros(len(curve_for)),
            precision=np.zeros(len(curve_for)),
            first_cue=np.ones((settings, intervals + 1)),
            reach=np.zeros(2),
            reciprocals=1 / np.arange(1.0, MOST_TERMS + 1),
            weights=np.zeros(bands),
            missed=np.zeros(len(self.occasions)),
            near=np.zeros(len(self.xy) + 1),
            squared=np.zeros(len(self.xy) + WIDTH),
            heard=np.zeros(len(self.xy) + WIDTH),
            records=new_records(0, 0),
        )

    def bears_on_animals(self, rate: str) -> bool:
        return self.spec.of == "realised"

    @property
    def reads_density(self) -> bool:
        return self.spec.of == "expected"

    def rate_groups(self) -> list[tuple[str, ...]]:
        if self.reads_density:
            return super().rate_groups()
        near = tuple(f"{self.name}.{rate}" for rate in ("sigma", "shape", "availability"))
        return [near, (f"{self.name}.home_range",)]

    def detection_curves(
        self, at_draws: Iterable[Any], observations: Observations, number: int
    ) -> DetectionCurves:
        breaks = np.array(self.spec.distance_breaks)
        metres, draws = np.linspace(breaks[0], breaks[-1], STEPS), []
        for one in at_draws:
            shapes = len(one.shape.columns) > 0
            rates = [
                (1.0, rate_in_row(one.sigma, at), rate_in_row(one.shape, at if shapes else 0))
                for at in some_settings(one.curve_for)
            ]
            draws.append(mean_curve(one.function, metres, rates))
        found = observations.counts[number].reshape(-1, *self.bins.shape).sum((0, 2))
        total = np.trapezoid(2 * metres * np.median(draws, 0), metres)
        bars = Bars(breaks, found, np.diff(breaks**2), float(total))
        curve = Curve("", metres, np.array(draws), bars)
        return DetectionCurves([curve], "Distance from the point (m)")
