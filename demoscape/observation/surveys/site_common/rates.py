"""Declares the rates of a survey at sites, over the distinct rows of its visits' covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.shared_rates import named_rate
from demoscape.observation.surveys.site_common.visits import Visits
from demoscape.runtime.faults import InputError, refusal
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import PROBABILITY, Quantity
from demoscape.study.formulas.design import Variable, check_names
from demoscape.study.formulas.parser import Formula, label_names, parse_formula
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.schema.section import RateSpec
from demoscape.study.schema.surveys import SurveyRateSpec
from demoscape.study.sites.predictors import declare_predictor, in_distinct_rows
from demoscape.study.sites.setting import SiteSetting


def probability(name: str, meaning: str) -> Quantity:
    return Quantity(name, meaning, PROBABILITY, Prior("uniform", 0, 1))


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


def _spec_of(setting: SiteSetting, name: str, key: str) -> SurveyRateSpec:
    return getattr(setting.spec.surveys[name], key, None) or SurveyRateSpec()


def formulas_of(setting: SiteSetting, name: str, keys: Iterable[str]) -> dict[str, Formula]:
    formulas = {}
    for key in keys:
        rate = _spec_of(setting, name, key)
        own = _shared_spec(setting, name, key, rate) if rate.same_as else rate
        formulas[key] = parse_formula(own.formula, setting.inputs.where("surveys", name, key))
    return formulas


def covariates_of(setting: SiteSetting, name: str) -> set[str]:
    """Those that the survey's formulas name."""
    keys = [key for key, one in setting.spec.surveys[name] if isinstance(one, SurveyRateSpec)]
    try:
        return {
            one for formula in formulas_of(setting, name, keys).values() for one in formula.names
        }
    except InputError:
        return set()  # building the survey reports it


def variables_at(
    setting: SiteSetting, visits: Visits, formulas: list[Formula], but: Iterable[str] = ()
) -> dict[str, Variable]:
    """By visit, all that the formulas name; `but` names those that the caller supplies."""
    names: set[str] = set().union(*(formula.names for formula in formulas))
    own = [*(visits.table.headers if visits.table else ()), *filter(visits.has, names), "visit"]
    outcomes = ("count", "distance", "interval", *setting.community.listed)
    known = dict.fromkeys([*own, *but]) | setting.known_names(names)
    known |= dict.fromkeys(outcomes, "It is what the visit found, not a covariate.")
    for formula in formulas:
        check_names(formula, known, setting.inputs.lost_names)
    labels = label_names(formulas) | setting.categories
    found, wanted = {}, sorted(names - {*but})
    for one in wanted:
        with setting.inputs.faults.gathering():
            if visits.has(one):
                found[one] = visits.variable(one, one in labels)
            else:
                found[one] = setting.variable(one, visits.site, visits.period, one in labels)
    if len(found) < len(wanted):
        raise InputError()
    return found


def declare(
    setting: SiteSetting,
    name: str,
    key: str,
    quantity: Quantity,
    formula: Formula,
    variables: Mapping[str, Variable],
    rows: int,
) -> Predictor:
    spec = _spec_of(setting, name, key)
    predictor = setting.survey_rates[quantity.name] = (
        _shared_predictor(setting, spec.same_as, quantity.name, formula, dict(variables), rows)
        if spec.same_as
        else declare_predictor(setting, quantity, formula, spec.link, variables, rows, True)
    )
    return predictor


def _shares(visits: Visits, covered: NDArray | None) -> NDArray[np.float64] | None:
    """[species, visit, bin]."""
    parts = [part for part in (visits.fraction, covered) if part is not None]
    if visits.gaps is None and not parts:
        return None
    shares: NDArray = np.ones(visits.counts.shape) if visits.gaps is None else 1.0 - visits.gaps
    for part in parts:
        shares = shares * part[:, None]
    return shares


def declare_rates(
    setting: SiteSetting,
    name: str,
    visits: Visits,
    quantities: dict[str, Quantity],
    covered: NDArray | None = None,
) -> tuple[dict[str, Predictor], NDArray[np.int64], NDArray[np.float64] | None]:
    """A `SiteSurvey`'s predictors, row and shares. `covered`: each visit's share of its site."""
    formulas = formulas_of(setting, name, quantities)
    variables = variables_at(setting, visits, list(formulas.values()))
    shares = _shares(visits, covered)
    apart = [] if shares is None else list(shares.swapaxes(0, 1).reshape(len(visits.site), -1).T)
    variables, row = in_distinct_rows(variables, len(visits.site), apart)
    predictors = {
        key: declare(setting, name, key, quantity, formulas[key], variables, row.max() + 1)
        for key, quantity in quantities.items()
    }
    first = np.unique(row, return_index=True)[1]
    return predictors, row, None if shares is None else shares[:, first]
