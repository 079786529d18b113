"""The base class of surveys of individuals: formulas, covariates and, as a rule, captures."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals
from demoscape.observation.common.compiled import SurveyKernels
from demoscape.observation.common.curves import DetectionCurves
from demoscape.observation.common.fieldwork import Fieldwork
from demoscape.observation.common.shared_rates import scaling_of, shared_rate, shared_spec
from demoscape.observation.data.counts import Counts, no_counts
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, FIELDS, OCCASION, PERIOD, PLACE
from demoscape.observation.summaries.statistics import Statistic, SurveyDesign
from demoscape.runtime.faults import Faults, InputError, listing
from demoscape.study.formulas.declare import Quantity, declare_rate, has_intercept
from demoscape.study.formulas.design import Design, Variable, check_names
from demoscape.study.formulas.parser import Formula, label_names, parse_formula
from demoscape.study.formulas.rates import Rate
from demoscape.study.geo.habitat import Habitat
from demoscape.study.inputs import Inputs
from demoscape.study.schema.section import RateSpec
from demoscape.study.schema.surveys import FieldSurveySpec, SurveyRateSpec
from demoscape.study.setting import OCCASION_TREND, Setting
from demoscape.study.tables.table import KEY_COLUMNS, Table, repeated

_OF_SECR = {"t": "occasion", "T": OCCASION_TREND, "session": "period", "Session": "trend"}
_OF_SECR |= {"B": "b_last", "Bk": "bk_last"}


@dataclass(frozen=True)
class Sightings:
    """Where the captures put each animal. Its centre is near there, or, if `binding`, there."""

    animal: NDArray[np.int64]
    period: NDArray[np.int64]
    xy: NDArray[np.float64]
    binding: bool


class Survey(Fieldwork, ABC):
    """One kind of survey. `read` needs only the files; `build` makes the compiled form."""

    keys: ClassVar[type[FieldSurveySpec]]  # of its table in a study file
    kernels: ClassVar[SurveyKernels]
    detects: ClassVar[bool] = True  # its records come by chance and effort, and not by a schedule

    def __init__(self, inputs: Inputs, name: str, spec: Any, with_data: bool) -> None:
        super().__init__(inputs, name, spec, with_data)
        self.formulas: dict[str, Formula] = {}
        self.links: dict[str, str | None] = {}
        self.same_as: dict[str, str] = {}  # for each rate that is the same as another
        self.designs: dict[str, Design] = {}
        self.rates: dict[str, Rate] = {}  # by their full names, as `designs` are
        self.place_rows = np.zeros(0, np.int64)
        self.compiled: Any = None
        self.is_placed = False  # whether `points` can be trusted
        self.has_unread_formula = False

    @abstractmethod
    def rate_specs(self) -> dict[str, SurveyRateSpec]: ...

    @abstractmethod
    def read_places(self) -> None:
        """Set `places`, `names`, `place_rows` and `is_placed`."""

    @abstractmethod
    def points(self) -> NDArray[np.float64]:
        """The coordinates of its places."""

    def surrounded(self, buffer: float) -> NDArray[np.float64]:
        """The points that a buffer of that width surrounds."""
        return self.points()

    @abstractmethod
    def build(self, setting: Setting) -> None:
        """Declare the parameters, and set `compiled`."""

    def with_histories(self, observations: Observations, number: int, habitat: Habitat) -> Any:
        """The compiled survey, ready to give the likelihood of these observations."""
        return self.compiled

    def with_counts(self, observations: Observations, number: int, groups: int) -> Counts:
        return no_counts(groups)

    @abstractmethod
    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings: ...

    def typical_values(self, records: NDArray[np.int64]) -> dict[str, float]:
        """Rough estimates from the captures, for chains to start near."""
        return {}

    def node_spacing(self, records: NDArray[np.int64]) -> float:
        """For a quadrature over centres, if these records need one finer than sigma suggests."""
        return math.inf

    def range_function(self) -> str | None:
        """The detection function whose sigma is the scale of a home range, if it has one."""
        return str(self.spec.detection) if self.place == "detector" else None

    @staticmethod
    def scatter(records: NDArray[np.int64], xy: NDArray[np.float64]) -> float:
        """The standard deviation, along one axis, of an animal's places within a period."""
        stay = np.unique(records[:, [ANIMAL, PERIOD]], axis=0, return_inverse=True)[1].ravel()
        counts = np.bincount(stay)
        squares = sum(((v - (np.bincount(stay, v) / counts)[stay]) ** 2).sum() for v in xy.T)
        return math.sqrt(squares / max(2 * (len(stay) - len(counts)), 1))

    def finish_records(
        self, table: Table, records: NDArray[np.int64], habitat: Habitat
    ) -> NDArray[np.int64]:
        """Read this kind's own columns, check its rules, and give each row's number of records."""
        return np.ones(len(records), np.int64)

    def check_observations(self, observations: Observations, number: int) -> None:
        """Note what is wrong with its records beside those of the other surveys."""
        return

    def read_unidentified(self, setting: Setting) -> NDArray[np.int64] | None:
        """Its part of `Observations.unidentified`, if it has one."""
        return None

    def unidentified_table(self, records: NDArray[np.int64], setting: Setting) -> pd.DataFrame:
        """The reverse of `read_unidentified`."""
        raise NotImplementedError

    def log_unidentified(self, compiled: Any) -> list[float]:
        """The log-likelihood of each of those animals' records, at the rates that are set."""
        raise NotImplementedError

    @property
    def resights(self) -> bool:
        """Whether it sees marked and unmarked animals alike, and so has `log_visits`."""
        return False

    def log_visits(
        self, compiled: Any, counts: Counts, animals: Animals, seen: Observations, number: int
    ) -> NDArray[np.float64]:
        """The log-likelihood of each visit, given those animals and the rates that are set."""
        raise NotImplementedError

    @property
    def identifies(self) -> bool:
        """Whether it records who it found."""
        return True

    @property
    def reads_density(self) -> bool:
        """Whether its likelihood takes the expected density, and so the population's rates."""
        return False

    @property
    def place_columns(self) -> tuple[str, ...]:
        return (self.place,)

    def where_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        return {self.place: np.array(self.names, object)[records[:, PLACE]]}

    def describe(self) -> str:
        low, high = self.occasions.min(), self.occasions.max()
        each = (
            f"{low} to {high} occasions" if low < high else f"{high} occasion{'s' * int(high > 1)}"
        )
        return f"{len(self.names):,} {self.place}s, {each}{' a period' * (len(self.occasions) > 1)}"

    def own_columns(self, records: NDArray[np.int64], habitat: Habitat) -> dict[str, Any]:
        """The reverse of `finish_records`, for a table of captures."""
        return {}

    def layout(self, setting: Setting) -> SurveyDesign:
        """What this survey's summary statistics need to know of it."""
        everywhere = np.full((len(self.names), FIELDS), -1)
        everywhere[:, PLACE] = np.arange(len(self.names))
        places = self.sightings(everywhere, setting.habitat)
        covariates = self.covariates_of(self.used_names, setting)
        return SurveyDesign(self.occasions, places.xy, covariates, self.effort, places.binding)

    def further_statistics(self) -> tuple[list[Statistic], int]:
        """For ABC and predictive checks, beside who was where; and how many sums `tally` writes."""
        return [], 0

    def detection_curves(
        self, at_draws: Iterable[Any], observations: Observations, number: int
    ) -> DetectionCurves | None:
        """For the report, from the compiled survey with each of some draws' rates set in turn."""
        return None

    def lines(self, period: int | None = None) -> NDArray[np.float64] | None:
        """For maps, if it goes along lines: [leg that was travelled, (x, y, x, y)]."""
        return None

    def outlines(self) -> NDArray[np.float64] | None:
        """For maps, if its places are polygons or routes: [edge, (x, y, x, y)]."""
        return None

    def covariates_of(self, used: set[str], setting: Setting) -> dict[str, NDArray]:
        """The survey's own among those names, wherever effort is above 0."""
        names = sorted(used & (self.column_names() - {self.place} | {"occasion", OCCASION_TREND}))
        variables = {name: self._source(name, setting, np.nonzero(self.effort)) for name in names}
        return {name: v.source[v.at] for name, v in variables.items()}

    def shape_spec(self, is_hazard_rate: bool) -> dict[str, SurveyRateSpec]:
        """For `rate_specs`: the rate `shape`, if the detection function has one."""
        if is_hazard_rate:
            return {"shape": self.spec.shape or SurveyRateSpec()}
        if self.spec.shape and not self.lacks("detection"):
            cause = 'only detection = "hazard-rate" has a shape'
            self.inputs.faults.add(self.where("shape"), cause, "Remove it.")
        return {}

    def rate_groups(self) -> list[tuple[str, ...]]:
        """Rates to move together."""
        return [tuple(f"{self.name}.{rate}" for rate in self.formulas)]

    def bears_on_animals(self, rate: str) -> bool:
        """Whether a rate, its own or shared, is in each animal's own likelihood."""
        return True

    def declare(
        self,
        setting: Setting,
        rate: str,
        quantity: Quantity,
        variables: dict[str, Variable],
        rows: int,
    ) -> Rate:
        formula, link, source_rate = self.formulas[rate], self.links[rate], self.same_as.get(rate)
        scaling = scaling_of(setting, source_rate, self.where(rate)) if source_rate else {}
        intercept = has_intercept(formula, quantity, link)
        design = Design(formula, variables, rows, intercept, scaling=scaling)
        self.designs[quantity.name] = setting.designs[quantity.name] = design
        if source_rate:
            link = None if quantity.prior is None else link
            built = shared_rate(setting, quantity, design, link, source_rate)
        else:
            built = declare_rate(setting.parameters, quantity, design, link)
            setting.links[quantity.name] = built.link
        self.rates[quantity.name] = built
        return built

    def warnings(
        self,
        compiled: Any,
        community: Community,
        setting: Setting,
        observations: Observations,
        records: NDArray,
    ) -> list[str]:
        """What the fitted values, already set in `compiled`, say against the study's design."""
        return []

    def read(self) -> bool:
        """Read the formulas and tables, noting every fault. False if the survey cannot be built."""
        faults, rates = self.inputs.faults, self.rate_specs()
        for rate, spec in rates.items():
            with faults.gathering():
                own: RateSpec = spec
                if spec.same_as:
                    own = shared_spec(self.inputs, self.name, rate, spec)
                    self.same_as[rate] = spec.same_as
                self.formulas[rate] = parse_formula(own.formula, self.where(rate))
                self.links[rate] = own.link
        self.has_unread_formula = len(self.formulas) < len(rates)
        if any(self.lacks(key) for key in ("format", "captures_by", "columns", "layout")):
            return False  # its files cannot be understood
        with faults.gathering():
            self.read_places()
        if self.file("effort"):
            with faults.gathering():
                self.table("effort").require_header(self.place, "effort")
                self.effort_table = self.table("effort")
        self._read_findings()
        if self.places is None:
            return False
        with faults.gathering():
            self._read_effort()
            return True
        return False

    def _read_findings(self) -> None:
        if self.has_findings(self.keys.records_key):
            with self.inputs.faults.gathering():
                table = self.table(self.keys.records_key)
                table.require_header("individual", *self.place_columns)
                if (ignored := self.spec.ignore_species) and table.has("species"):
                    table.keep_rows(~np.isin(table.text("species", required=False), ignored))
                self.take_records(table)

    def take_records(self, table: Table) -> None:
        self.captures = table

    @property
    def used_names(self) -> set[str]:
        return set().union(*(formula.names for formula in self.formulas.values()))

    def check_formulas(self, setting: Setting) -> None:
        """Refuse every name that a formula may not use."""
        faults, usable, lost = Faults(), self.usable_names(setting), self.inputs.lost_names
        if self.effort_table is None and (self.file("effort") or self.lacks("effort")):
            lost |= self.used_names - usable.keys()  # they may be that table's columns
        for formula in self.formulas.values():
            with faults.gathering():
                check_names(formula, usable, lost)
        faults.raise_any()
        if self.has_unread_formula or self.used_names & lost:
            raise InputError()

    def column_names(self) -> set[str]:
        """The names in formulas that the tables of places and of effort answer to."""
        tables = [table for table in (self.places, self.effort_table) if table is not None]
        offered = {header for table in tables for header in table.headers} | self.used_names
        offered = {name for name in offered if name and name.lower() not in KEY_COLUMNS}
        return {name for name in offered if any(table.has(name) for table in tables)}

    def place_covariate(self, name: str, as_labels: bool) -> NDArray:
        assert self.places is not None
        return self.places.covariate(name, True, as_labels)

    def _source(self, name: str, setting: Setting, slots: Sequence[NDArray]) -> Variable:
        period, occasion, place = slots
        assert self.places is not None
        if name in ("period", "trend"):
            return setting.time_variables(period, None)[name]
        if name == "occasion":
            labels = np.arange(1, self.effort.shape[1] + 1).astype(str).astype(object)
            return Variable(labels, occasion, "occasions")
        if name == OCCASION_TREND and name not in {*self.column_names(), *setting.layers}:
            return Variable(np.arange(self.effort.shape[1], dtype=float), occasion, "occasions")
        if name == self.place:
            return Variable(np.array(self.names, object), place, "names")
        before = len(self.inputs.faults.found)
        as_labels = name in label_names(self.formulas.values())
        if (table := self.effort_table) is not None and table.has(name):
            values = table.covariate(name, False, as_labels)
            at = self.effort_row[period, occasion, place]
            absent = np.isin(np.arange(len(table)), at) & (table.text(name, required=False) == "")
            table.complain(absent, f"{name} is missing", "Fill it in, or set effort to 0.")
            variable = Variable(values, at, table.name)
        elif self.places.has(name):
            values = self.place_covariate(name, as_labels)
            variable = Variable(values, self.place_rows[place], self.places.name)
        else:
            cells = setting.habitat.tree.query(self.points())[1]
            variable = setting.layer_variable(name, period, cells[place])
        if len(self.inputs.faults.found) > before:
            raise InputError()
        return variable

    def usable_names(self, setting: Setting) -> dict[str, str | None]:
        traits, layers = setting.traits, self.inputs.spec.landscape.layers
        reason = "Detection cannot depend on other animals."
        names: dict[str, str | None] = dict.fromkeys(("N", "local_density"), reason)
        names |= {name: f"That is secr's name. Write {own}." for name, own in _OF_SECR.items()}
        usable = ["period", "trend", "occasion", OCCASION_TREND, *sorted(self.column_names())]
        usable += layers
        names |= dict.fromkeys([*usable, *traits.names, *traits.measures])
        for name in self.column_names() & {*traits.names, *traits.measures}:
            names[name] = f"It is both the animals' and the {self.place}s': rename one column."
        return names

    def covariate_rows(
        self, setting: Setting, names: set[str], states: int, view_group: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], dict[str, Variable], int]:
        """The covariate row of each period, occasion and place; the variables; the settings."""
        slots = np.nonzero(self.effort)
        own = sorted(names - {*setting.traits.names, *setting.traits.measures})
        variables = {}
        for name in own:
            with self.inputs.faults.gathering():
                variables[name] = self._source(name, setting, slots)
        if len(variables) < len(own):
            raise InputError()
        code = np.zeros(len(slots[0]), np.int64)
        for variable in variables.values():
            codes, found = pd.factorize(variable.source, use_na_sentinel=False)
            code = pd.factorize(code * len(found) + codes[variable.at])[0]
        first = np.unique(code, return_index=True)[1]
        row = np.full(self.effort.shape, -1)
        row[slots] = code
        # An idle place borrows a row, its own if it has one, so that like occasions look alike.
        for fill in (row.max(1, keepdims=True), row.max((1, 2), keepdims=True), 0):
            row = np.where(row < 0, fill, row)
        each = states * len(view_group)
        variables = {
            name: Variable(v.source, np.repeat(v.at[first], each), v.origin)
            for name, v in variables.items()
        }
        variables |= setting.traits.variables(np.tile(view_group, len(first) * states))
        return row, variables, len(first) * each

    def read_times(self, table: Table, has_occasions: bool = True) -> NDArray[np.int64]:
        """A record for each row of the captures, with only its time; -1 marks a fault."""
        records = np.zeros((len(table), FIELDS), np.int64)
        records[:, [PERIOD, OCCASION]] = -1
        with table.faults.gathering():
            records[:, PERIOD] = table.periods(self.inputs.spec.periods)
        with table.faults.gathering():
            numbered = has_occasions and (table.has("occasion") or self.occasions.max() > 1)
            records[:, OCCASION] = self._occasion_of(table, records[:, PERIOD]) if numbered else 0
        if not len(table):
            self.inputs.notes.append(f"Survey {self.name} has no {self.keys.records_key}.")
        alone = table.has("species") and not self.inputs.spec.species
        if alone and len(species := sorted(set(table.text("species")))) > 1:
            cause = f"it holds several species ({listing(species)})"
            remedy = "Give each a [species.NAME], or list all but one under ignore_species."
            table.faults.add(table.name, cause, remedy)
        return records

    def read_records(self, table: Table) -> NDArray[np.int64]:
        """As `read_times`, with its place too. Its animal is not yet numbered."""
        places, records = self._place_of(table), self.read_times(table)
        records[:, PLACE] = places
        effort = self.effort[records[:, PERIOD], records[:, OCCASION], records[:, PLACE]]
        idle = (records.min(1) >= 0) & (effort == 0) & self.effort_is_sound
        cause = f"a capture at {self.place} {{}}, which was not being run then"
        table.complain_of(table.used[self.place], idle, cause, "Correct the capture or the effort.")
        return records

    def refuse_the_dead(self, table: Table) -> None:
        """For surveys whose every row is one living animal."""
        if table.has("fate"):
            fates = table.text("fate", required=False)
            odd = np.array([fate.lower() not in ("", "alive", "released") for fate in fates], bool)
            kind = self.spec.kind.replace("-", " ")
            cause = f"fate is {{}}, but {kind} model only living animals"
            table.complain_of(fates, odd, cause, "Write alive, or delete the row.")
        if table.has("count"):
            odd = np.abs(table.numbers("count") - 1) > 0
            table.complain(odd, "count is not 1", "Give one row for each time it was found.")

    def once_each(self, what: str, *columns: NDArray) -> NDArray[np.int64]:
        """1 for the first row with these values and 0 for its repeats, if they may be merged."""
        assert self.captures is not None
        if not self.spec.merge_repeats:
            remedy = "Delete the repeats, or set merge_repeats = true to count them once."
            self.captures.complain(repeated(*columns), f"{what} more than once", remedy)
        return (~pd.DataFrame(dict(enumerate(columns))).duplicated()).to_numpy(np.int64)
