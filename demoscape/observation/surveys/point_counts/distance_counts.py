"""The base class of surveys that count animals by their distance from points or from lines."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.build.formulas import recruits_from_expected
from demoscape.ibm.processes.population import Community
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
from demoscape.observation.counts.bins import Bins
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import CountForm, Counts
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import new_records
from demoscape.observation.surveys.point_counts.bands import MOST_TERMS
from demoscape.observation.surveys.point_counts.state import Points
from demoscape.observation.surveys.point_counts.surface import draw_distances
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.random import named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import MOST_ENTRIES
from demoscape.study.formulas.rates import absent_rate, rate_in_row
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.surveys import SurveyRateSpec
from demoscape.study.setting import Setting
from demoscape.study.tables.table import Table

_NODES = 8  # in each panel of a band
_BANDS = 10  # in which exact distances are summarised
_SEVERAL = 10


class DistanceCounts(CountSurvey):
    along_lines: ClassVar[bool] = False
    any_only: ClassVar[bool] = False
    cue: ClassVar[str] = "probability"  # the rate that says whether an animal can be found at all
    xy: NDArray[np.float64]  # [place]
    breaks: list[float]
    compiled: Points

    @property
    def form(self) -> CountForm:
        return CountForm.ONCE_EACH if self.spec.of == "realised" else CountForm.EXPECTED

    @property
    def is_exact(self) -> bool:
        return not (self.any_only or self.spec.distance_breaks)

    def rates_needed(self, *rules: tuple[str, object, str]) -> dict[str, SurveyRateSpec]:
        """For `rate_specs`. A rule is a rate's key, whether the model has it, and what it needs."""
        spec, found = self.spec, {}
        for key, is_needed, need in (
            ("shape", spec.detection == "hazard-rate", 'detection = "hazard-rate"'),
            *rules,
            ("home_range", spec.of == "realised", 'of = "realised"'),
        ):
            if is_needed:
                found[key] = getattr(spec, key) or SurveyRateSpec()
            elif getattr(spec, key) and not self.inputs.lacks("surveys", self.name):
                self.inputs.faults.add(self.where(key), f"it needs {need}", "Add that, or drop it.")
        return found

    def cells_of(self, habitat: Habitat) -> list[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """For each place, the habitat cells whose expected density it takes, and their weights."""
        cells = habitat.cells_at(*self.xy.T)[:, None]
        return [(own[own >= 0], np.ones(1)[own >= 0]) for own in cells]

    def courses(self) -> NDArray[np.float64]:
        """See `Points.courses`."""
        return np.zeros((0, 5))

    def _choose_breaks(self) -> list[float]:
        breaks, last = getattr(self.spec, "distance_breaks", None), self.spec.truncation
        if self.lacks("distance_breaks") or self.lacks("truncation"):
            raise InputError()
        if not (breaks or last):
            remedy = "Give distance_breaks for bands, or truncation for exact distances."
            raise refusal(self.where(), "it does not say how far off animals were counted", remedy)
        if self.is_exact and self.spec.of == "realised":
            cause = "exact distances cannot be fitted to counts of the realised animals"
            raise refusal(self.where("of"), cause, 'Add distance_breaks, or use of = "expected".')
        if not breaks:
            return np.linspace(0, last, 2 if self.any_only else _BANDS + 1).tolist()
        if not (np.diff(breaks) > 0).all():
            where = self.where("distance_breaks")
            raise refusal(where, "they do not rise", "List them from near to far.")
        if last and last not in breaks[1:]:
            cause = f"{last:g} m is not the far edge of a band"
            raise refusal(self.where("truncation"), cause, "Use one of distance_breaks.")
        return breaks[: breaks.index(last) + 1] if last else breaks

    def _quantity(self, rate: str) -> Quantity:
        name, last = f"{self.name}.{rate}", self.breaks[-1]
        nearest = f"chance of finding an animal at 0 m from the {self.place}"
        nearest = nearest if "sigma" in self.formulas else "chance of finding an animal in range"
        cue = "chance that an animal gives a cue in one unit of time"
        return {
            "sigma": Quantity(name, "scale of detection", POSITIVE, around(last / 2, 1), "m"),
            "shape": Quantity(name, "steepness of detection", POSITIVE, around(3, 0.7)),
            "availability": Quantity(name, cue, PROBABILITY, Prior("uniform", 0, 1)),
            "probability": Quantity(name, nearest, PROBABILITY, Prior("uniform", 0, 1)),
            "home_range": Quantity(name, "scale of the home range", POSITIVE, around(last, 1), "m"),
        }[rate]

    def _check_surface(self, setting: Setting, cells: NDArray[np.int64]) -> None:
        """`cells` is the number that each place has."""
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
        if (outside := (cells == 0) & self.effort.any((0, 1)) & setting.has_habitat).any():
            cause = f"the {self.place} is outside the habitat, where there is no expected density"
            remedy += ", or extend the habitat."
            self.places.complain(self.place_rows[outside], cause, remedy)
            raise InputError()

    def _check(self, setting: Setting) -> None:
        if not np.isin(self.effort, (0, 1)).all():
            cause = f"the effort of a {self.place} count is 1 or 0"
            remedy = f"Give each visit an occasion, or put a duration in the formula of {self.cue}."
            raise refusal(self.where(), cause, remedy)
        cues, once_each = self.formulas.get(self.cue), self.form == CountForm.ONCE_EACH
        if cues and once_each and (odd := cues.names & {*setting.traits.names}):
            cause = f"{self.cue} by {min(odd)} cannot be fitted to counts of realised animals"
            raise cues.fault(cause, 'Put it in sigma, or use of = "expected".')

    def build(self, setting: Setting) -> None:
        spec, realised = self.spec, self.spec.of == "realised"
        self.breaks, lengths = self._choose_breaks(), getattr(spec, "intervals", None)
        self.bins = Bins() if self.any_only else Bins(self.breaks, lengths)
        bands, intervals = self.bins.shape
        self.choose_species(setting)
        self.check_formulas(setting)
        self._check(setting)
        cells, cell_weights = zip(*self.cells_of(setting.habitat), strict=True)
        if not realised:
            self._check_surface(setting, np.array([len(own) for own in cells]))
        view_of, view_group = setting.traits.views(self.used_names)
        row, variables, settings = self.covariate_rows(setting, self.used_names, 1, view_group)
        built = {key: absent_rate() for key in ("sigma", "shape", "home_range", self.cue)}
        for rate in self.formulas:
            built[rate] = self.declare(setting, rate, self._quantity(rate), variables, settings)
        of_curves = [built[key].design for key in self.formulas if key != self.cue]
        _, curve_for, curve_of = np.unique(
            np.hstack(of_curves or [np.zeros((settings, 1))]),
            axis=0,
            return_index=True,
            return_inverse=True,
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
            along_lines=self.along_lines,
            courses=self.courses(),
            first_cell=np.cumsum([0, *map(len, cells)]),
            cell=np.concatenate(cells),
            cell_weight=np.concatenate(cell_weights),
            any_only=self.any_only,
            distances=np.zeros(0),
            first_distance=np.zeros(len(self.visits) + 1 if self.is_exact else 0),
            breaks=np.array(self.breaks),
            lengths=np.array(lengths or [1.0] * (self.cue in self.formulas)),
            row=np.where(self.effort > 0, row, -1),
            view_of=view_of,
            views=len(view_group),
            sigma=built["sigma"],
            shape=built["shape"],
            home_range=built["home_range"],
            availability=built[self.cue],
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
            density=np.zeros(len(view_of)),
            missed=np.zeros(len(self.occasions)),
            near=np.zeros(len(self.xy) + 1),
            squared=np.zeros(len(self.xy) + WIDTH),
            heard=np.zeros(len(self.xy) + WIDTH),
            records=new_records(0, 0),
        )

    def _kept(self, table: Table, visit: NDArray, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each row's number, or 0 beyond the truncation."""
        last = self.spec.truncation
        if self.any_only or not (last and table.has("distance")):
            return numbers
        metres, found = table.numbers("distance", required=False), (visit >= 0) & (numbers > 0)
        if dropped := numbers[found & (metres > last)].sum():
            self.inputs.understood.append(
                f"Survey {self.name}: {dropped:,} of {numbers[found].sum():,} distances are beyond "
                f"the truncation of {last:g} m, and are left out."
            )
        if numbers[found].sum() >= _SEVERAL and (metres[found] < last / 200).all():
            cause = f"the distances look like kilometres, as none is above {metres[found].max():g}"
            table.faults.add(table.name, cause, "Give metres, as truncation does.")
        return np.where(found & (metres > last), 0, numbers)

    def counts_in(
        self, table: Table, visit: NDArray[np.int64], numbers: NDArray[np.int64]
    ) -> list[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        [(bins, numbers)] = super().counts_in(table, visit, self._kept(table, visit, numbers))
        if self.is_exact:
            rows = np.repeat(np.arange(len(table)), numbers.clip(0) * (visit >= 0))
            metres = table.numbers("distance", required=False)[rows] if len(rows) else np.zeros(0)
            self.distances = metres[np.lexsort((metres, bins[rows], visit[rows]))]
        return [(bins, numbers)]

    @staticmethod
    def draw_distances(
        compiled: Points, counts: Counts, community: Community, key: int
    ) -> NDArray[np.float64] | None:
        if not len(compiled.first_distance):
            return None
        metres = np.zeros(counts.drawn.sum())
        draw_distances(compiled, counts, community, key, metres)
        bins = np.repeat(np.arange(counts.drawn.size), counts.drawn.ravel())
        return metres[np.lexsort((metres, bins))]

    def count_rows(
        self, observations: Observations, number: int
    ) -> tuple[NDArray[np.int64], dict[str, NDArray]]:
        visit, columns = super().count_rows(observations, number)
        if not self.is_exact:
            return visit, columns
        rows = np.repeat(np.arange(len(visit)), columns["count"].clip(1))
        columns = {name: column[rows] for name, column in columns.items()}
        columns["distance"][columns["count"] > 0] = observations.distances[number]
        return visit[rows], columns | {"count": columns["count"].clip(0, 1)}

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Points:
        if number not in observations.distances:
            return self.compiled
        first = np.r_[0, observations.counts[number].sum(1).cumsum()]
        return self.compiled.replace(distances=observations.distances[number], first_distance=first)

    def bears_on_animals(self, rate: str) -> bool:
        return self.spec.of == "realised"

    @property
    def reads_density(self) -> bool:
        return self.spec.of == "expected"

    def rate_groups(self) -> list[tuple[str, ...]]:
        if self.reads_density:
            return super().rate_groups()
        near = tuple(f"{self.name}.{rate}" for rate in ("sigma", "shape", self.cue))
        return [near, (f"{self.name}.home_range",)]

    def detection_curves(
        self, at_draws: Iterable[Any], observations: Observations, number: int
    ) -> DetectionCurves | None:
        if "sigma" not in self.formulas:
            return None
        breaks, power = np.array(self.breaks), 1 if self.along_lines else 2
        metres, draws = np.linspace(breaks[0], breaks[-1], STEPS), []
        for one in at_draws:
            shapes = len(one.shape.columns) > 0
            rates = [
                (1.0, rate_in_row(one.sigma, at), rate_in_row(one.shape, at if shapes else 0))
                for at in some_settings(one.curve_for)
            ]
            draws.append(mean_curve(one.function, metres, rates))
        found = observations.counts[number].reshape(-1, *self.bins.shape).sum((0, 2))
        total = np.trapezoid(power * metres ** (power - 1) * np.median(draws, 0), metres)
        bars = None if self.any_only else Bars(breaks, found, np.diff(breaks**power), float(total))
        curves = [Curve("", metres, np.array(draws), bars)]
        across = f"Distance from the {self.place} (m)"
        if "probability" in self.formulas:
            return DetectionCurves(curves, across, "Detection, relative to 0 m")
        return DetectionCurves(curves, across)
