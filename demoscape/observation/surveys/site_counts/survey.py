"""A survey of counts at sites: its visits, its rates, and the draw of its counts.

At each visit the site's animals are counted independently, each in at most one bin.
`likelihood.py` has the likelihood, from the same cell probabilities.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.abundance.dynamics import binomial
from demoscape.observation.common.shared_rates import named_rate
from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_counts.cell_probabilities import Slopes, bin_probabilities
from demoscape.observation.surveys.site_counts.visits import Visits
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats3, Ints, Ints3
from demoscape.runtime.random import derive, named_key
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import check_names
from demoscape.study.formulas.parser import Formula, label_names, parse_formula
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.schema.section import RateSpec
from demoscape.study.schema.sites import CountsSpec, SitePointCountsSpec
from demoscape.study.schema.surveys import SurveyRateSpec
from demoscape.study.sites.predictors import declare_predictor, in_distinct_rows
from demoscape.study.sites.setting import SiteSetting

SurveySpec = CountsSpec | SitePointCountsSpec
_RATES = "probability", "sigma", "shape", "availability"


@kernel
def _draw_counts(
    abundance: Ints3,
    probabilities: Floats3,
    site: Ints,
    period: Ints,
    row: Ints,
    keys: Ints,
    counts: Ints3,
) -> None:
    for population in range(len(counts)):
        for visit in range(len(site)):
            left, rest = abundance[population, site[visit], period[visit]], 1.0
            key = derive(keys[population], visit)
            for place in range(counts.shape[2] if left else 0):
                probability = probabilities[population, row[visit], place]
                seen = binomial(derive(key, place), left, probability / max(rest, 1e-300))
                counts[population, visit, place] = seen
                left, rest = left - seen, rest - probability


@dataclass
class SiteSurvey:
    name: str
    bins: Bins
    function: str
    radius: float  # of a site, in metres
    visits: Visits
    predictors: dict[str, Predictor]  # all over the same distinct rows
    row: NDArray[np.int64]  # of each visit
    shares: NDArray[np.float64] | None = None  # as `bin_probabilities` takes them

    def rates(self, coefficients: NDArray) -> tuple[dict[str, NDArray], NDArray[np.bool_]]:
        """Each as [population, row], and whether each population's are in range."""
        rates = {name: one.values(coefficients) for name, one in self.predictors.items()}
        valid = np.ones(len(next(iter(rates.values()))), bool)
        for name, one in self.predictors.items():
            valid &= one.in_range(rates[name])
        return rates, valid

    def probabilities(self, rates: dict[str, NDArray]) -> tuple[NDArray[np.float64], Slopes]:
        return bin_probabilities(self.bins, self.function, self.radius, rates, self.shares)

    def initial_values(self, detection: float) -> dict[str, float]:
        """Rates under which about that share of the animals is counted, for a fit to start from."""
        reach, time = (self.bins.breaks or [0])[-1], sum(self.bins.lengths or [1])
        guessed = {"probability": detection, "sigma": reach * detection**0.5, "shape": 3.0}
        guessed["availability"] = 1 - (1 - detection**0.5) ** (1 / time)
        return {name: guessed[name] for name in self.predictors}

    def draw(
        self, coefficients: NDArray, abundance: NDArray, keys: NDArray
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """[population, visit, bin], and whether each population's rates are in range."""
        (rates, valid), visits = self.rates(coefficients), self.visits
        with np.errstate(all="ignore"):
            probabilities = np.ascontiguousarray(np.nan_to_num(self.probabilities(rates)[0]))
        counts = np.zeros((len(keys), *visits.counts.shape[1:]), np.int64)
        own = keys ^ named_key("survey", self.name)
        site, period = map(np.ascontiguousarray, (visits.site, visits.period))
        _draw_counts(abundance, probabilities, site, period, self.row, own, counts)
        counts *= np.tile(visits.made, (len(keys) // len(visits.made), 1))[..., None]
        return counts, valid

    def table(self, counts: NDArray, species: list[str]) -> pd.DataFrame:
        """The counts as a user would give them, with a row for each visit and bin."""
        visits, size = self.visits, self.bins.size
        table = visits.listed.loc[visits.listed.index.repeat(size)].reset_index(drop=True)
        table = table.assign(**self.bins.columns(np.arange(len(table)) % size))
        columns = {}
        counts = counts if visits.gaps is None else np.where(visits.gaps, np.nan, counts)
        for name, own, made in zip(species or ["count"], counts, visits.made, strict=True):
            column = np.full((len(visits.listed), size), np.nan)
            column[visits.among_listed[made]] = own[made]
            columns[name] = pd.array(column.ravel(), "Int64")
        return pd.concat([table, pd.DataFrame(columns)], axis=1)


def bins_of(setting: SiteSetting, name: str, spec: SurveySpec) -> Bins:
    if isinstance(spec, CountsSpec):
        return Bins()
    where, breaks = setting.inputs.where("surveys", name), spec.distance_breaks
    if breaks and not (np.diff(breaks) > 0).all():
        raise refusal(f"{where}.distance_breaks", "they do not rise", "List them from near to far.")
    if not breaks and not spec.intervals:
        cause = "point counts need distance_breaks, intervals or both"
        raise refusal(where, cause, 'Add them, or use kind = "counts".')
    if spec.unlisted and not spec.intervals:
        remedy = "Remove it. A band with no row is a zero, and a visit with no row was not made."
        raise refusal(f"{where}.unlisted", "it is for intervals with no row", remedy)
    if "detection" in spec.model_fields_set and not breaks:
        setting.inputs.notes.append(
            f"Survey {name} has no distance_breaks, so detection is not used."
        )
    return Bins(breaks, spec.intervals)


def _quantities(
    setting: SiteSetting, name: str, spec: SurveySpec, bins: Bins
) -> dict[str, Quantity]:
    even = Prior("uniform", 0, 1)
    if isinstance(spec, CountsSpec):
        meaning = "chance that an animal is counted on a visit"
        return {"probability": Quantity(f"{name}.probability", meaning, PROBABILITY, even)}
    found = {}
    if bins.breaks:
        prior = around(bins.breaks[-1] / 2, 1)
        found["sigma"] = Quantity(f"{name}.sigma", "scale of detection", POSITIVE, prior, "m")
    if bins.breaks and spec.detection == "hazard-rate":
        found["shape"] = Quantity(f"{name}.shape", "shape of detection", POSITIVE, around(3, 0.7))
    if bins.lengths:
        meaning = "chance that an animal gives a cue in one unit of time"
        found["availability"] = Quantity(f"{name}.availability", meaning, PROBABILITY, even)
    needs = {"sigma": "distance_breaks", "shape": 'detection = "hazard-rate"'}
    for key, needed in (needs | {"availability": "intervals"}).items():
        if getattr(spec, key) and key not in found:
            where = setting.inputs.where("surveys", name, key)
            setting.inputs.faults.add(where, f"it needs {needed}", "Add that, or remove this key.")
    return found


def _shared_spec(setting: SiteSetting, name: str, key: str, spec: SurveyRateSpec) -> RateSpec:
    where, surveys = setting.inputs.where("surveys", name, key, "same_as"), setting.spec.surveys
    above = [n for n in list(surveys)[: list(surveys).index(name)] if hasattr(surveys[n], key)]
    rates = {f"{n}.{key}": getattr(surveys[n], key) or SurveyRateSpec() for n in above}
    offered = {n: rate for n, rate in rates.items() if not rate.same_as}
    return named_rate(where, spec, offered, f"{key} of a survey above this one")


def _shared_predictor(
    setting: SiteSetting, source_rate: str, name: str, formula: Formula, variables: dict, rows: int
) -> Predictor:
    """The parameters and scaling of the `same_as` rate, over this survey's covariates."""
    if (shared := setting.survey_rates.get(source_rate)) is None or shared.design is None:
        if source_rate.startswith(tuple(setting.parameters.unbuilt)):
            raise InputError()  # its fault is already on the list
        raise refusal(formula.where, f"the model has no rate {source_rate}", "Remove same_as.")
    try:
        design = shared.design.carried(variables, rows)
    except InputError:
        cause = f"its covariates have values that {source_rate} has no parameter for"
        raise formula.fault(cause, "Give this rate a formula of its own.") from None
    return replace(shared, name=name, design=design, matrix=design.matrix)


def _formulas(setting: SiteSetting, name: str, spec: SurveySpec) -> dict[str, Formula]:
    formulas = {}
    for key in _RATES:
        rate = getattr(spec, key, None) or SurveyRateSpec()
        own = _shared_spec(setting, name, key, rate) if rate.same_as else rate
        formulas[key] = parse_formula(own.formula, setting.inputs.where("surveys", name, key))
    return formulas


def covariates_of(setting: SiteSetting, name: str, spec: SurveySpec) -> set[str]:
    try:
        return {one for formula in _formulas(setting, name, spec).values() for one in formula.names}
    except InputError:
        return set()  # `build_survey` reports it


def _shares(visits: Visits) -> NDArray[np.float64] | None:
    """[species, visit, bin]."""
    if visits.gaps is None and visits.fraction is None:
        return None
    shares: NDArray = np.ones(visits.counts.shape) if visits.gaps is None else 1.0 - visits.gaps
    return shares if visits.fraction is None else shares * visits.fraction[:, None]


def build_survey(
    setting: SiteSetting, name: str, spec: SurveySpec, bins: Bins, visits: Visits, radius: float
) -> SiteSurvey:
    quantities, inputs = _quantities(setting, name, spec, bins), setting.inputs
    specs = {key: getattr(spec, key) or SurveyRateSpec() for key in quantities}
    formulas = {key: one for key, one in _formulas(setting, name, spec).items() if key in specs}
    names: set[str] = set().union(*(formula.names for formula in formulas.values()))
    own = [*(visits.table.headers if visits.table else ()), *filter(visits.has, names), "visit"]
    outcomes = ("count", "distance", "interval", *setting.community.listed)
    known = dict.fromkeys(own) | setting.known_names(names)
    known |= dict.fromkeys(outcomes, "It is what the visit found, not a covariate.")
    for formula in formulas.values():
        check_names(formula, known, inputs.lost_names)
    labels = label_names(formulas.values())
    variables = {
        one: visits.variable(one, one in labels)
        if visits.has(one)
        else setting.variable(one, visits.site, visits.period, one in labels)
        for one in sorted(names)
    }
    shares = _shares(visits)
    apart = [] if shares is None else list(shares.swapaxes(0, 1).reshape(len(visits.site), -1).T)
    variables, row = in_distinct_rows(variables, len(visits.site), apart)
    predictors, rows = {}, row.max() + 1
    for key, quantity in quantities.items():
        formula, source_rate, link = formulas[key], specs[key].same_as, specs[key].link
        predictors[key] = setting.survey_rates[quantity.name] = (
            _shared_predictor(setting, source_rate, quantity.name, formula, variables, rows)
            if source_rate
            else declare_predictor(setting, quantity, formula, link, variables, rows, True)
        )
    shares = shares if shares is None else shares[:, np.unique(row, return_index=True)[1]]
    function = getattr(spec, "detection", "")
    return SiteSurvey(name, bins, function, radius, visits, predictors, row, shares)
