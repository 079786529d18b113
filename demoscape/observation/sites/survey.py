"""A survey of counts at sites: its visits, its rates, and the draw of its counts.

At each visit the site's animals are counted independently, each in at most one bin.
`evidence.py` has the likelihood, from the same chances.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.sites.dynamics import binomial
from demoscape.observation.sites.chances import Slopes, bin_chances
from demoscape.runtime.bundle import Floats3, Ints, Ints3
from demoscape.runtime.compiled import kernel
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.random import derive, named_key
from demoscape.study.declare import POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.design import check_names
from demoscape.study.formula import Formula, label_names, parse_formula
from demoscape.study.priors import Prior
from demoscape.study.section import RateSpec
from demoscape.study.site_schema import CountsSpec, SitePointCountsSpec
from demoscape.study.sites.layout import Layout
from demoscape.study.sites.predictors import Predictor, declare_predictor, in_distinct_rows
from demoscape.study.sites.visits import Bins, Visits

SurveySpec = CountsSpec | SitePointCountsSpec
_RATES = "probability", "sigma", "shape", "availability"


@kernel
def _draw_counts(
    abundance: Ints3,
    chances: Floats3,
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
                chance = chances[population, row[visit], place]
                seen = binomial(derive(key, place), left, chance / max(rest, 1e-300))
                counts[population, visit, place] = seen
                left, rest = left - seen, rest - chance


@dataclass
class SiteSurvey:
    name: str
    bins: Bins
    function: str
    radius: float  # of a site, in metres
    visits: Visits
    predictors: dict[str, Predictor]  # all over the same distinct rows
    row: NDArray[np.int64]  # of each visit

    def rates(self, coefficients: NDArray) -> tuple[dict[str, NDArray], NDArray[np.bool_]]:
        """Each as [population, row], and whether each population's are in range."""
        rates = {name: one.values(coefficients) for name, one in self.predictors.items()}
        valid = np.ones(len(next(iter(rates.values()))), bool)
        for name, one in self.predictors.items():
            valid &= one.in_range(rates[name])
        return rates, valid

    def chances(self, rates: dict[str, NDArray]) -> tuple[NDArray[np.float64], Slopes]:
        return bin_chances(self.bins, self.function, self.radius, rates)

    def guesses(self, detection: float) -> dict[str, float]:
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
            chances = np.ascontiguousarray(np.nan_to_num(self.chances(rates)[0]))
        counts = np.zeros((len(keys), *visits.counts.shape[1:]), np.int64)
        own = keys ^ named_key("survey", self.name)
        site, period = map(np.ascontiguousarray, (visits.site, visits.period))
        _draw_counts(abundance, chances, site, period, self.row, own, counts)
        counts *= np.tile(visits.made, (len(keys) // len(visits.made), 1))[..., None]
        return counts, valid

    def table(self, counts: NDArray, species: list[str]) -> pd.DataFrame:
        """The counts as a user would give them, with a row for each visit and bin."""
        visits, size = self.visits, self.bins.size
        table = visits.listed.loc[visits.listed.index.repeat(size)].reset_index(drop=True)
        band, interval = np.divmod(np.arange(len(table)) % size, self.bins.shape[1])
        if breaks := self.bins.breaks:
            table["distance"] = (np.add(breaks[:-1], breaks[1:]) / 2)[band]
        if self.bins.lengths:
            table["interval"] = interval + 1
        columns = {}
        for name, own, made in zip(species or ["count"], counts, visits.made, strict=True):
            column = np.full((len(visits.listed), size), np.nan)
            column[visits.among_listed[made]] = own[made]
            columns[name] = pd.array(column.ravel(), "Int64")
        return pd.concat([table, pd.DataFrame(columns)], axis=1)


def bins_of(layout: Layout, name: str, spec: SurveySpec) -> Bins:
    if isinstance(spec, CountsSpec):
        return Bins()
    where, breaks = layout.inputs.where("surveys", name), spec.distance_breaks
    if breaks and not (np.diff(breaks) > 0).all():
        raise refusal(f"{where}.distance_breaks", "they do not rise", "List them from near to far.")
    if not breaks and not spec.intervals:
        cause = "point counts need distance_breaks, intervals or both"
        raise refusal(where, cause, 'Add them, or use kind = "counts".')
    return Bins(breaks, spec.intervals)


def _quantities(layout: Layout, name: str, spec: SurveySpec, bins: Bins) -> dict[str, Quantity]:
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
            where = layout.inputs.where("surveys", name, key)
            layout.inputs.faults.add(where, f"it needs {needed}", "Add that, or remove this key.")
    return found


def _formulas(layout: Layout, name: str, spec: SurveySpec) -> dict[str, Formula]:
    rates = {key: getattr(spec, key, None) for key in _RATES}
    return {
        key: parse_formula((rate or RateSpec()).formula, layout.inputs.where("surveys", name, key))
        for key, rate in rates.items()
    }


def covariates_of(layout: Layout, name: str, spec: SurveySpec) -> set[str]:
    try:
        return {one for formula in _formulas(layout, name, spec).values() for one in formula.names}
    except InputError:
        return set()  # `build_survey` reports it


def build_survey(
    layout: Layout, name: str, spec: SurveySpec, bins: Bins, visits: Visits, radius: float
) -> SiteSurvey:
    quantities, inputs = _quantities(layout, name, spec, bins), layout.inputs
    specs = {key: getattr(spec, key) or RateSpec() for key in quantities}
    formulas = {key: one for key, one in _formulas(layout, name, spec).items() if key in specs}
    names: set[str] = set().union(*(formula.names for formula in formulas.values()))
    own = [*(visits.table.headers if visits.table else ()), *filter(visits.has, names), "visit"]
    outcomes = ("count", "distance", "interval", *layout.community.listed)
    known = dict.fromkeys(own) | layout.known_names(names)
    known |= dict.fromkeys(outcomes, "It is what the visit found, not a covariate.")
    for formula in formulas.values():
        check_names(formula, known, inputs.lost_names)
    labels = label_names(formulas.values())
    variables = {
        one: visits.variable(one, one in labels)
        if visits.has(one)
        else layout.variable(one, visits.site, visits.period, one in labels)
        for one in sorted(names)
    }
    variables, row = in_distinct_rows(variables, len(visits.site))
    predictors = {
        key: declare_predictor(
            layout, quantity, formulas[key], specs[key].link, variables, row.max() + 1, True
        )
        for key, quantity in quantities.items()
    }
    function = getattr(spec, "detection", "")
    return SiteSurvey(name, bins, function, radius, visits, predictors, row)
