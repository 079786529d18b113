"""One replicate of a simulation study: draw a truth and its data, and estimate."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.base import abundance_name
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel
from demoscape.model.posterior import Posterior, evenly
from demoscape.model.sites.batches import Drawn
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import by_period, trend_of
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.emulator import World
from demoscape.observation.reading import read_observations
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Deadline
from demoscape.runtime.random import generator, named_key
from demoscape.runtime.workers import Workers
from demoscape.scenarios.simulation.individuals import (
    Simulation,
    draw_study,
    draw_with_room,
    observed,
    simulation_of,
    survey_tables,
    truth_of,
)
from demoscape.scenarios.simulation.sites import count_tables, draw_sites, site_truth
from demoscape.scenarios.simulation.study_copy import design_tables
from demoscape.scenarios.validation.truths import truth_for
from demoscape.study.tables.table import table_from_frame

CHANGE = "N.change"  # abundance in the last period over that in the first
RANKS = 20  # a truth has one of this many places among the draws
_MOST_FROM_PRIOR = 20_000  # animals; a larger draw is drawn again
_MOST_AT_A_SITE = 1000  # likewise
_PRIOR_TRIES = 1000

Tables = dict[str, pd.DataFrame]
Estimator = Callable[[Tables], Any]


@dataclass(frozen=True)
class Trial:
    """One design: the model that draws the data, and what estimates from them."""

    name: str
    true: AnyModel
    fitted: AnyModel | None  # None if it is the true one
    from_prior: bool
    fitting: Fitting
    estimator: Estimator | None
    seed: int


def _prior_draws(trial: Trial, number: int) -> Iterator[tuple[NDArray[np.float64], int]]:
    """Coefficients and a key, until the caller finds some that can be simulated."""
    rng = generator(trial.seed, "prior", number)
    for attempt in range(_PRIOR_TRIES):
        yield trial.true.parameters.draw(rng, 1)[0], named_key(trial.seed, "prior", number, attempt)
    cause = f"none of {_PRIOR_TRIES} draws from the priors could be simulated"
    raise refusal(trial.true.setting.inputs.where("priors"), cause, "Narrow them.")


def draw_truth(trial: Trial, number: int) -> tuple[World, NDArray[np.float64], int]:
    """Designs share their keys, so they use common random numbers as far as they can."""
    model = trial.true
    assert isinstance(model, IndividualModel)
    world = model.world()
    if not trial.from_prior:
        names = trial.seed, "replicate", number
        return world, *draw_study(model, world, model.drawn_coefficients(*names), *names)
    for coefficients, key in _prior_draws(trial, number):
        if draw_with_room(model, world, coefficients, key, _MOST_FROM_PRIOR) == Status.DONE:
            break
    return world, coefficients, key


def _draw_site_truth(model: SiteModel, trial: Trial, number: int) -> tuple[pd.Series, Drawn]:
    if trial.from_prior:
        for coefficients, key in _prior_draws(trial, number):
            if (drawn := model.draw(coefficients[None], np.array([key]), _MOST_AT_A_SITE)).sound[0]:
                break
    else:
        coefficients, drawn = draw_sites(model, trial.seed, "replicate", number)
    return site_truth(model, coefficients, drawn), drawn


def _counts_of_animals(model: IndividualModel, simulation: Simulation) -> Tables:
    """Captures without their marks: each plot or detector is a site, and each occasion a visit."""
    labels, tables = np.array(model.setting.labels, object), {}
    for survey in model.surveys:
        if (captures := simulation.tables.get(f"{survey.name}.captures")) is None:
            continue
        period, occasion, place = np.nonzero(survey.effort > 0)
        visits = [np.array(survey.names, object)[place], labels[period], occasion + 1]
        made = pd.MultiIndex.from_arrays(visits, names=["site", "period", "visit"])
        seen = captures.groupby([survey.place, "period", "occasion"])["individual"].nunique()
        table = made.to_frame(index=False).assign(count=seen.reindex(made, fill_value=0).to_numpy())
        tables[f"{survey.name}.counts"] = table.assign(
            effort=survey.effort[period, occasion, place]
        )
    return tables


def _truth_at_sites(model: IndividualModel, fitted: SiteModel, simulation: Simulation) -> pd.Series:
    """Of a population of individuals, what means the same in a model of sites.

    Plots hold a known number of animals. A detector does not, so there only the trend is known.
    """
    rates = ["survival", "density", *(f"{survey.name}.probability" for survey in fitted.surveys)]
    rates += ["recruitment"] * (fitted.spec.abundance.dynamics == "autoregressive")  # per animal
    truth = simulation.truth[[p.name for p in model.parameters if p.rate in rates]].copy()
    animals, habitat = simulation.animals, model.setting.habitat
    named = {survey.name for survey in fitted.surveys}
    plots = [getattr(survey, "polygons", None) for survey in model.surveys if survey.name in named]
    if all(plots):
        inside = np.any([mask for one in plots if one for mask in one.cells(habitat).values()], 0)
        animals = animals[inside[habitat.cells_at(*animals[["x", "y"]].to_numpy().T)]]
    totals = animals.groupby("period").size().reindex(model.setting.labels, fill_value=0).to_numpy()
    if all(plots):
        truth = pd.concat([truth, pd.Series(totals, by_period(fitted.setting, "N"))])
    if len(totals) > 1:
        truth["trend"] = trend_of(totals)
    return truth


def _reading_counts(model: SiteModel, tables: Tables) -> SiteModel:
    """The model with these tables for its counts, read as a user's would be."""
    setting, surveys = model.setting, []
    for survey in model.surveys:
        name, spec = f"{survey.name}.counts", model.spec.surveys[survey.name]
        table = table_from_frame(tables[name], name, setting.inputs.faults, spec.columns)
        surveys.append(survey.reading(setting, table))
    return model.observing([one.visits.counts for one in surveys], [one.records for one in surveys])


def _reading(model: IndividualModel, tables: Tables) -> IndividualModel:
    """The model with these tables for its data, read as a user's would be."""
    model = copy.deepcopy(model)
    inputs = model.setting.inputs
    for survey in model.surveys:
        if (name := f"{survey.name}.{survey.keys.records_key}") in tables:
            survey.take_records(table_from_frame(tables[name], name, inputs.faults, {}))
        if isinstance(survey, CountSurvey) and (name := f"{survey.name}.counts") in tables:
            survey.counts = table_from_frame(tables[name], name, inputs.faults, {})
    if inputs.spec.population.removals:
        removals = table_from_frame(tables["population.removals"], "removals", inputs.faults, {})
        inputs.tables["population", "removals"] = removals
    observations = read_observations(model.setting, model.surveys, with_captures=True)
    inputs.faults.raise_any()
    return model.observing(observations)


def abundance_ends(model: AnyModel) -> list[str]:
    labels = model.setting.labels
    # Of several species, the change and the precision are those of the first.
    of = f"{model.setting.species[0].prefix}N" if isinstance(model, IndividualModel) else "N"
    return [abundance_name(labels, label, of=of) for label in (labels[0], labels[-1])]


def _from_posterior(
    model: AnyModel, posterior: Posterior, truth: pd.Series, rng: np.random.Generator
) -> dict[str, dict]:
    columns = posterior.draws.reshape(-1, len(posterior.names)).T
    draws = dict(zip(posterior.names, columns, strict=True))
    for parameter in model.parameters:
        if parameter.fixed is not None:
            del draws[parameter.name]
    if CHANGE in truth and all(name in draws for name in abundance_ends(model)):
        first, last = (draws[name] for name in abundance_ends(model))
        draws[CHANGE] = last / np.maximum(first, 1)
    found = {}
    for name, values in draws.items():
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975]).tolist()
        if posterior.method == "ml" and name in posterior.summary.index:
            # An estimate on a boundary has no interval. Leaving it out would inflate the coverage.
            row = posterior.summary.loc[name, ["q025", "q500", "q975"]]
            low, middle, high = row.fillna(row["q500"]).tolist()
        found[name] = {"estimate": middle, "lower": low, "upper": high}
        if name in truth:  # the draws are far apart, so nearly independent; ties break at random
            few = np.array(evenly(list(values), RANKS - 1))
            below, ties = (few < truth[name]).sum(), (few == truth[name]).sum()
            found[name]["rank"] = int(below + rng.integers(ties + 1))
    return found


def _from_estimator(result: Any) -> dict[str, dict]:
    if isinstance(result, pd.DataFrame):
        table = result.set_index("parameter") if "parameter" in result else result
        table = table.rename(columns={"q500": "estimate", "q025": "lower", "q975": "upper"})
        result = {
            name: row.reindex(["estimate", "lower", "upper"]).tolist()
            for name, row in table.iterrows()
        }
    if not isinstance(result, Mapping | pd.Series):
        raise TypeError(
            f"the estimator returned a {type(result).__name__}, not a dict or a DataFrame"
        )
    found = {}
    for name, value in result.items():
        numbers = np.atleast_1d(np.asarray(value, float)).tolist()
        if len(numbers) not in (1, 3):
            raise ValueError(
                f"the estimator gave {name} neither one number nor (estimate, lower, upper)"
            )
        if math.isfinite(numbers[0]):
            found[str(name)] = dict(zip(("estimate", "lower", "upper"), numbers, strict=False))
    if not found:
        raise ValueError("the estimator gave no finite estimate")
    return found


def _completed(trial: Trial, truth: pd.Series) -> pd.Series:
    first, last = abundance_ends(trial.true)
    if first != last and first in truth:
        truth[CHANGE] = truth[last] / max(truth[first], 1)
    return truth_for(trial.true, trial.fitted, truth) if trial.fitted else truth


def draw_counts(trial: Trial, number: int) -> tuple[pd.Series, Tables]:
    """The truth and the counts at sites, from a true model of either kind."""
    if isinstance(true := trial.true, SiteModel):
        truth, drawn = _draw_site_truth(true, trial, number)
        return truth, count_tables(true, drawn)
    simulation = simulation_of(true, *draw_truth(trial, number), trial.seed)
    truth = simulation.truth
    if isinstance(trial.fitted, SiteModel):
        truth = _truth_at_sites(true, trial.fitted, simulation)
    return truth, _counts_of_animals(true, simulation)


def _drawn(trial: Trial, number: int) -> tuple[pd.Series, Tables, AnyModel]:
    """The truth, the data as tables if they will be needed so, and the model to fit to them."""
    true, fitted = trial.true, trial.fitted
    if isinstance(true, SiteModel) and not (fitted or trial.estimator):
        truth, drawn = _draw_site_truth(true, trial, number)
        return truth, {}, true.observing_drawn(drawn)
    if isinstance(true, SiteModel) or isinstance(fitted, SiteModel):
        truth, tables = draw_counts(trial, number)
        model = _reading_counts(fitted, tables) if isinstance(fitted, SiteModel) else true
        return truth, tables, model
    world, coefficients, key = draw_truth(trial, number)
    truth, observations = truth_of(true, world, coefficients), observed(true, world, key)[0]
    tables = survey_tables(true, observations) if fitted or trial.estimator else {}
    return truth, tables, _reading(fitted, tables) if fitted else true.observing(observations)


def run_replicate(trial: Trial, number: int) -> dict[str, Any]:
    """Plain enough for JSON. A failure is a result too: it is counted, never dropped."""
    began = time.process_time()
    result: dict[str, Any] = {"design": trial.name, "replicate": number}
    result |= {"status": "converged", "message": ""}
    try:
        truth, tables, model = _drawn(trial, number)
        truth = _completed(trial, truth)
        if trial.estimator:
            found = _from_estimator(trial.estimator(design_tables(trial.true) | tables))
            if not found.keys() & set(truth.index):
                raise ValueError(f"the estimator's names are not among {', '.join(truth.index)}")
        else:
            seed = named_key(trial.seed, "fit", number)
            deadline = Deadline(trial.fitting.max_minutes)
            posterior = calibrate(model, trial.fitting, seed, Workers(1), deadline)
            found = _from_posterior(model, posterior, truth, generator(seed, "ties"))
            if posterior.shortfall:
                result |= {"status": "not converged", "message": posterior.shortfall}
        result["estimates"] = {
            name: row | {"truth": float(truth[name])}
            for name, row in found.items()
            if name in truth
        }
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        result |= {"status": "failed", "message": message, "estimates": {}}
    return result | {"seconds": round(time.process_time() - began, 2)}
