"""A traps survey as the study file describes it."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.observation.common.detection import FUNCTIONS
from demoscape.observation.common.detector_index import new_index
from demoscape.observation.common.stations import Stations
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
from demoscape.observation.surveys.traps import fit_warnings
from demoscape.observation.surveys.traps.histories import build_histories
from demoscape.observation.surveys.traps.kernels import KERNELS
from demoscape.observation.surveys.traps.keys import OF_HAZARDS, TrapsSpec
from demoscape.observation.surveys.traps.state import (
    DETECTORS,
    Experience,
    Histories,
    Traps,
    no_entries,
    no_unread_marks,
)
from demoscape.runtime.faults import refusal
from demoscape.runtime.random import named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import Variable
from demoscape.study.formulas.rates import Link, Rate, absent_rate
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import BEHAVIOUR, DETECTOR_RESPONSE, TRANSIENT, Setting
from demoscape.study.tables.table import Table, repeated

MOST_CAPTURES = 5_000_000
_OF_ANIMALS = *BEHAVIOUR, *TRANSIENT
_FATES = {"dead": 1, "died": 1, "released": 0, "alive": 0, "": 0}


def _behavioural_states(used: set[str]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The state for each experience of an animal, overall and at a detector, and its terms."""
    count = Experience.CAUGHT_LAST_OCCASION + 1
    animal, here = np.divmod(np.arange(count**2), count)
    here = np.minimum(here, animal)
    ever, now = Experience.CAUGHT_EARLIER, Experience.CAUGHT_THIS_PERIOD
    last = Experience.CAUGHT_LAST_OCCASION
    terms = np.column_stack(
        [animal >= ever, animal >= now, here >= ever, here >= now, animal == last, here == last]
    )
    is_used = [name in used for name in _OF_ANIMALS]
    terms, state = np.unique(terms * is_used, axis=0, return_inverse=True)
    return state.reshape(count, count), terms.astype(float)


def deaths_in(table: Table) -> NDArray[np.bool_]:
    """For each row of the captures."""
    if not table.has("fate"):
        return np.zeros(len(table), bool)
    fates = table.text("fate", required=False)
    codes = np.array([_FATES.get(fate.lower(), -1) for fate in fates], np.int64)
    table.complain_of(fates, codes < 0, "fate {} is unknown", "Write dead or released.")
    return codes == 1


class TrapSurvey(Stations):
    keys: ClassVar[type[FieldSurveySpec]] = TrapsSpec
    kernels = KERNELS
    place = "detector"
    marks_animals = True
    spec: TrapsSpec
    compiled: Traps

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        spec, faults = self.spec, self.inputs.faults
        found = {"baseline": spec.baseline, "sigma": spec.sigma}
        found |= self.shape_spec(spec.detection == "hazard-rate")
        if spec.competition != "hazards" and spec.detector != "multi":
            faults.add(self.where("competition"), 'only "multi" detectors compete', "Remove it.")
        if spec.markocc and spec.format != "secr":
            remedy = 'Add format = "secr"; or remove it, and give each survey its own occasions.'
            faults.add(self.where("markocc"), "it is for secr's files", remedy)
        return found

    @property
    def offered_responses(self) -> set[str]:
        """The terms for responses to capture, but for those whose names the study has taken."""
        spec, tables = self.inputs.spec, (self.places, self.effort_table, self.captures)
        taken = {*spec.landscape.layers, *spec.population.covariates}
        return {*BEHAVIOUR} | {
            name
            for name in ((*TRANSIENT, DETECTOR_RESPONSE) if self.marks_animals else ())
            if name not in taken and not any(one is not None and one.has(name) for one in tables)
        }

    @property
    def responses(self) -> set[str]:
        return super().used_names & self.offered_responses

    @property
    def used_names(self) -> set[str]:
        return super().used_names - self.responses

    @property
    def is_resighted(self) -> bool:
        """Whether resightings of its animals tell of its sigma too."""
        return any(
            one.kind == "mark-resight" and one.sigma.same_as == f"{self.name}.sigma"
            for one in self.inputs.spec.surveys.values()
        )

    @property
    def is_probability(self) -> bool:
        spec = self.spec
        is_hazard = spec.detector == "count" or spec.detection in OF_HAZARDS
        return not is_hazard and spec.competition == "hazards"

    def usable_names(self, setting: Setting) -> dict[str, str | None]:
        names = super().usable_names(setting) | dict.fromkeys(sorted(self.offered_responses))
        if self.inputs.spec.population.dynamics == "cjs" and DETECTOR_RESPONSE in self.responses:
            names[DETECTOR_RESPONSE] = (
                "A model of marked animals leaves out the captures of others."
            )
        reason = "It is both a column and the built-in response to capture: rename the column."
        tables = [table for table in (self.places, self.effort_table) if table is not None]
        return names | {b: reason for b in BEHAVIOUR if any(b in t.headers for t in tables)}

    def _quantity(self, rate: str, setting: Setting) -> Quantity:
        name = f"{self.name}.{rate}"
        if rate == "sigma":
            typical = self.spacing or math.sqrt(setting.habitat.area * 1e6) / 10
            return Quantity(name, "scale of detection", POSITIVE, around(typical, 1.5), "m")
        if rate == "shape":
            return Quantity(name, "steepness of detection", POSITIVE, around(4, 0.75))
        typical = min(0.1 / float(self.effort[self.effort > 0].mean()), 0.5)
        if self.is_probability:
            prior = Prior("logitnormal", round(math.log(typical / (1 - typical)), 2), 2)
            return Quantity(name, "chance of capture at the centre", PROBABILITY, prior)
        meaning = "rate" if self.spec.competition == "hazards" else "odds"
        return Quantity(name, f"{meaning} of capture at the centre", POSITIVE, around(typical, 2))

    def _split(self, rate: str, compiled: Rate, setting: Setting) -> tuple[Rate, Rate]:
        """A rate without its terms in numeric individual covariates, and those terms alone."""
        design, traits = self.designs[f"{self.name}.{rate}"], setting.traits
        live = np.array([bool(program) for program in design.programs])
        if not live.any():
            return compiled, absent_rate().replace(live=np.zeros(len(compiled.live)))
        beside = {name for at in np.flatnonzero(live) for name in design.columns[at].names}
        if odd := beside - {"period", "trend", *traits.names, *traits.measures}:
            cause = f"a numeric individual covariate cannot be combined with {min(odd)} in one term"
            raise design.formula.fault(cause, "Add them as separate terms.")
        natural = Link.LOGIT if rate == "baseline" and self.is_probability else Link.LOG
        if rate == "shape" or compiled.link != natural:
            cause = "a numeric individual covariate needs baseline or sigma, with the default link"
            raise design.formula.fault(cause, "Remove the link, or the covariate.")
        shared, own = (compiled.replace(design=design.matrix * part) for part in (~live, live))
        return shared, own

    def build(self, setting: Setting) -> None:
        spec = self.spec
        self.check_formulas(setting)
        state, terms = _behavioural_states(self.responses)
        levels = 1 + (DETECTOR_RESPONSE in self.responses)
        view_of, view_group = setting.traits.views(self.used_names)
        row, variables, settings = self.covariate_rows(
            setting, self.used_names, levels * len(terms), view_group
        )
        state_of = np.arange(settings) // len(view_group) % len(terms)
        for name, values in zip(_OF_ANIMALS, terms.T, strict=True):
            if name in self.responses:
                variables[name] = Variable(values, state_of, "behaviour")
        if levels > 1:
            has_caught = np.arange(settings) // len(view_group) // len(terms) % levels
            variables[DETECTOR_RESPONSE] = Variable(np.arange(2.0), has_caught, "detectors")
        built = {"shape": (absent_rate(), absent_rate())}
        for rate in self.formulas:
            whole = self.declare(setting, rate, self._quantity(rate, setting), variables, settings)
            built[rate] = self._split(rate, whole, setting)
        if self.captures is not None and deaths_in(self.captures).any():
            spec.deaths = True
        mortality = Quantity(
            f"{self.name}.mortality", "chance of dying on capture", PROBABILITY, Prior("beta", 1, 9)
        )
        index = new_index(self.xy)
        effort = self.effort[:, :, index.detector] * (index.detector >= 0)
        row = row[:, :, index.detector] * levels
        same = (np.diff(effort, axis=1) == 0) & (np.diff(row, axis=1) == 0) & (levels == 1)
        population = self.inputs.spec.population
        self.compiled = Traps(
            stream=named_key("survey", self.name),
            detector=DETECTORS[spec.detector],
            function=FUNCTIONS[spec.detection],
            is_probability=self.is_probability,
            multinomial=spec.competition != "hazards",
            conditioned=population.dynamics == "cjs" and not population.releases,
            index=index,
            occasions=self.occasions,
            effort=effort,
            row=row,
            detectors_respond=levels > 1,
            common_row=np.where((np.ptp(row, axis=2) == 0) & (levels == 1), row[:, :, 0], -1),
            repeats=np.pad(same.all(-1), ((0, 0), (1, 0))),
            state=state,
            states=len(terms),
            view_of=view_of,
            views=len(view_group),
            baseline=built["baseline"][0],
            sigma=built["sigma"][0],
            shape=built["shape"][0],
            own_baseline=built["baseline"][1],
            own_sigma=built["sigma"][1],
            any_row=row.max((1, 2)),
            mortality_at=setting.parameters.add(mortality.parameter()) if spec.deaths else -1,
            mortality=0,
            table=np.zeros((settings, 4)),
            total_effort=effort.sum(),
            highest_baseline=0,
            widest_sigma=0,
            flattest_shape=0,
            reach=0,
            count_reach=0,
            entries=no_entries(),
            unread=no_unread_marks(),
            histories=Histories.empty(),
            records=new_records(0, 0),
            baseline_factor=1,
            precision_factor=1,
            shown=-1,
            closeness=np.zeros(len(index.x)),
            gathered=np.zeros((4, len(index.x))),
            visited=np.zeros(len(index.x), np.int64),
        )

    def rate_groups(self) -> list[tuple[str, ...]]:
        return [*super().rate_groups(), (f"{self.name}.mortality",)]

    def bears_on_animals(self, rate: str) -> bool:
        return rate != f"{self.name}.mortality"

    def finish_records(
        self, table: Table, records: NDArray[np.int64], habitat: Habitat
    ) -> NDArray[np.int64]:
        records[:, DEAD], records[:, CELL] = deaths_in(table), -1
        when = records[:, ANIMAL], records[:, PERIOD], records[:, OCCASION]
        for row in np.flatnonzero(records[:, DEAD]):  # a death holds for all rows of its occasion
            records[np.all([column == column[row] for column in when], 0), DEAD] = 1
        counts = np.ones(len(table), np.int64)
        if table.has("count"):
            counts = table.whole_numbers("count", 0).clip(0)
        if table.has("fate") and table.has("count"):
            uncaught = deaths_in(table) & (table.numbers("count") == 0)
            table.complain(uncaught, "a death has a count of 0", "List the animal under removals.")
        if self.spec.detector == "count":
            if counts.sum() > MOST_CAPTURES:
                cause = f"it holds over {MOST_CAPTURES:,} captures"
                raise refusal(table.name, cause, "Check the counts.")
            return counts
        if not self.spec.merge_repeats:
            remedy = 'Use detector = "count", or set merge_repeats = true to count it once.'
            cause = f"a {self.spec.detector} detector cannot give a count above 1"
            table.complain(counts > 1, cause, remedy)
        # Rows with a fault, or a count of 0, must not look like repeats of each other.
        apart = np.where((records[:, :DEAD].min(1) < 0) | (counts == 0), np.arange(len(table)), -1)
        what = "an animal is at one detector on one occasion"
        once = self.once_each(what, *when, records[:, PLACE], apart)
        if self.spec.detector == "multi":
            twice = np.flatnonzero(once)[repeated(*(column[once > 0] for column in (*when, apart)))]
            cause = "an animal is in two nets on one occasion, which multi detectors rule out"
            table.complain(twice, cause, 'Keep its first capture, or use detector = "proximity".')
        return once * (counts > 0)

    def own_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        return {"fate": np.where(records[:, DEAD], "dead", "released")} if self.spec.deaths else {}

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Traps:
        records, boxes, given = observations.records[number], np.zeros((0, 3)), None
        if self.compiled.conditioned and observations.releases:
            given = records[records[:, PERIOD] == observations.releases.period[records[:, ANIMAL]]]
            xy = self.xy[given[:, PLACE]]
            points = np.vstack([xy, habitat.centres[habitat.tree.query(xy)[1]]])
            low, high = (np.full((len(observations.names), 2), end) for end in (np.inf, -np.inf))
            np.minimum.at(low, np.tile(given[:, ANIMAL], 2), points)
            np.maximum.at(high, np.tile(given[:, ANIMAL], 2), points)
            boxes = np.column_stack([(low + high) / 2, (high - low).max(1) / 2])
        traps = self.compiled
        if traps.detectors_respond:
            caught = np.zeros(traps.row.shape, bool)
            caught[
                records[:, PERIOD], records[:, OCCASION], traps.index.slot[records[:, PLACE]]
            ] = True
            traps = traps.replace(row=traps.row + (caught.cumsum(1) > caught))
        histories = build_histories(traps, records, observations.present(number), boxes)
        return traps.replace(histories=histories, records=new_records(0, 0, given))

    def typical_values(self, records: NDArray[np.int64]) -> dict[str, float]:
        sigma = self.scatter(records, self.xy[records[:, PLACE]])
        return {f"{self.name}.sigma": max(sigma, self.spacing / 2)} if sigma or self.spacing else {}

    def warnings(
        self,
        compiled: Any,
        community: Community,
        setting: Setting,
        observations: Observations,
        records: NDArray,
    ) -> list[str]:
        found = list(fit_warnings.small_buffer(self.name, compiled, self.xy, community, setting))
        if self.marks_animals:
            found += fit_warnings.far_recaptures(
                self.name, compiled, self.xy, community, observations, records
            )
        if self.marks_animals and not self.is_resighted:
            found += fit_warnings.no_spatial_recaptures(self.name, records)
        return found
