"""One replicate of a simulation study: draw a truth and its data, and estimate."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.animals import DONE
from demoscape.inference.methods import Fitting, calibrate
from demoscape.inference.model import Model
from demoscape.inference.posterior import Posterior, evenly
from demoscape.inference.quantities import abundance_name
from demoscape.observation.emulator import World
from demoscape.observation.individuals import read_observations
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Patience
from demoscape.runtime.random import generator, named_key
from demoscape.runtime.workers import Workers
from demoscape.scenarios.simulation import (
    draw_study,
    draw_with_room,
    observed,
    survey_tables,
    truth_of,
)
from demoscape.study.tables import table_from_frame

CHANGE = "N.change"  # abundance in the last period over that in the first
RANKS = 20  # a truth has one of this many places among the draws
_MOST_FROM_PRIOR = 20_000  # animals; a larger draw is drawn again
_PRIOR_TRIES = 1000

Estimator = Callable[[dict[str, pd.DataFrame]], Any]


@dataclass(frozen=True)
class Trial:
    """One design: the model that draws the data, and what estimates from them."""

    name: str
    true: Model
    fitted: Model | None  # None if it is the true one
    from_prior: bool
    fitting: Fitting
    estimator: Estimator | None
    seed: int


def draw_truth(trial: Trial, number: int) -> tuple[World, NDArray[np.float64], int]:
    """Designs share their keys, and so as much of their luck as they can."""
    model, world = trial.true, trial.true.world()
    if not trial.from_prior:
        return world, *draw_study(
            model, world, model.given_coefficients(), trial.seed, "replicate", number
        )
    rng = generator(trial.seed, "prior", number)
    for attempt in range(_PRIOR_TRIES):
        coefficients = model.parameters.draw(rng, 1)[0]
        key = named_key(trial.seed, "prior", number, attempt)
        if draw_with_room(model, world, coefficients, key, _MOST_FROM_PRIOR) == DONE:
            return world, coefficients, key
    cause = f"none of {_PRIOR_TRIES} draws from the priors could be simulated"
    raise refusal(model.setting.inputs.where("priors"), cause, "Narrow them.")


def _reading(model: Model, tables: dict[str, pd.DataFrame]) -> Model:
    """The model with these tables for its data, read as a user's would be."""
    model = copy.deepcopy(model)
    inputs = model.setting.inputs
    for survey in model.surveys:
        name = f"{survey.name}.captures"
        survey.captures = table_from_frame(tables[name], name, inputs.faults, {})
    if inputs.spec.population.removals:
        removals = table_from_frame(tables["population.removals"], "removals", inputs.faults, {})
        inputs.tables["population", "removals"] = removals
    observations = read_observations(model.setting, model.surveys, with_captures=True)
    inputs.faults.raise_any()
    return model.observing(observations)


def _ends(model: Model) -> list[str]:
    labels = model.setting.labels
    return [abundance_name(labels, labels[0]), abundance_name(labels, labels[-1])]


def _from_posterior(
    model: Model, posterior: Posterior, truth: pd.Series, rng: np.random.Generator
) -> dict[str, dict]:
    draws = dict(
        zip(posterior.names, posterior.draws.reshape(-1, len(posterior.names)).T, strict=True)
    )
    for parameter in model.parameters:
        if parameter.fixed is not None:
            del draws[parameter.name]
    if CHANGE in truth and all(name in draws for name in _ends(model)):
        first, last = (draws[name] for name in _ends(model))
        draws[CHANGE] = last / np.maximum(first, 1)
    found = {}
    for name, values in draws.items():
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975]).tolist()
        found[name] = {"estimate": middle, "lower": low, "upper": high}
        if name in truth:  # the draws are far apart, so nearly independent; ties are broken by lot
            few = np.array(evenly(list(values), RANKS - 1))
            found[name]["rank"] = int(
                (few < truth[name]).sum() + rng.integers((few == truth[name]).sum() + 1)
            )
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


def _design_tables(model: Model) -> dict[str, pd.DataFrame]:
    """Detectors, effort and releases, with their numbers as numbers."""
    tables = {
        ".".join(key[-2:]): table.as_used() for key, table in model.setting.inputs.tables.items()
    }
    for table in tables.values():
        for name in set(table.columns) - {"individual", "period", "detector", "plot"}:
            numbers = pd.to_numeric(table[name], errors="coerce")
            table[name] = numbers if numbers.notna().any() else table[name]
    return tables


def _truth(trial: Trial, world: World, coefficients: NDArray) -> pd.Series:
    truth = truth_of(trial.true, world, coefficients)
    first, last = _ends(trial.true)
    if first != last and first in truth:
        truth[CHANGE] = truth[last] / max(truth[first], 1)
    rates = {parameter.rate for parameter in trial.true.parameters}
    for parameter in trial.fitted.parameters if trial.fitted else ():
        if (
            parameter.name not in truth
            and parameter.rate in rates
            and parameter.name.startswith(f"{parameter.rate}[")
        ):
            truth[parameter.name] = 0.0  # an effect that the true model does not have
    return truth


def run_replicate(trial: Trial, number: int) -> dict[str, Any]:
    """Plain enough for JSON. A failure is a result too: it is counted, never dropped."""
    began = time.process_time()
    result: dict[str, Any] = {
        "design": trial.name,
        "replicate": number,
        "status": "converged",
        "message": "",
    }
    try:
        world, coefficients, key = draw_truth(trial, number)
        truth = _truth(trial, world, coefficients)
        observations = observed(trial.true, world, key)[0]
        if trial.estimator:
            tables = _design_tables(trial.true) | survey_tables(trial.true, observations)
            found = _from_estimator(trial.estimator(tables))
            if not found.keys() & set(truth.index):
                raise ValueError(f"the estimator's names are not among {', '.join(truth.index)}")
        else:
            model = trial.true.observing(observations)
            if trial.fitted:
                model = _reading(trial.fitted, survey_tables(trial.true, observations))
            seed = named_key(trial.seed, "fit", number)
            patience = Patience(trial.fitting.max_minutes)
            posterior = calibrate(model, trial.fitting, seed, Workers(1), patience)
            found = _from_posterior(model, posterior, truth, generator(seed, "ties"))
            if posterior.shortfall:
                result |= {"status": "not converged", "message": posterior.shortfall}
        result["estimates"] = {
            name: row | {"truth": float(truth[name])}
            for name, row in found.items()
            if name in truth
        }
    except Exception as error:
        result |= {
            "status": "failed",
            "message": f"{type(error).__name__}: {error}",
            "estimates": {},
        }
    return result | {"seconds": round(time.process_time() - began, 2)}
