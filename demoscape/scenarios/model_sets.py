"""The `[models]` of a study: read, checked against each other, and fitted side by side."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from demoscape.inference.assess.comparison import mismatch
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.files import open_study
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel, load_study
from demoscape.model.posterior import Posterior
from demoscape.runtime.faults import Fault, Faults, InputError, listing, refusal
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from demoscape.study.inputs import StudySource, overlaid

Tables = Mapping[str, pd.DataFrame] | None


@dataclass
class ModelSet:
    models: dict[str, AnyModel] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)  # by name: why it has no fit
    notes: list[str] = field(default_factory=list)


def _shared_traits(models: Mapping[str, AnyModel]) -> dict[str, Any]:
    """Likelihoods compare only if all explain the same records, so what one uses, all declare."""
    having = [model for model in models.values() if isinstance(model, IndividualModel)]
    keys: dict[str, Any] = {}
    for model in having:
        for name in model.setting.traits.observable:
            if all(name in other.setting.traits.observable for other in having):
                continue
            if name == "sex":
                keys["sex"] = True
            elif covariate := model.spec.population.covariates.get(name):
                keys.setdefault("covariates", {})[name] = covariate.model_dump(exclude_none=True)
    return keys


def _load_each(
    study: StudySource, tables: Tables, changes: Mapping[str, Any], fitting: Fitting | None
) -> ModelSet:
    found, faults = ModelSet(), dict[str, tuple[Fault, ...]]()
    for name, own in changes.items():
        try:
            model = load_study(study, tables, True if fitting else None, None, own)
            if fitting:
                fitting.check_model(model)
            found.models[name] = model
        except InputError as error:
            faults[name], found.failures[name] = error.faults, str(error)
    if not found.models:
        raise InputError(*dict.fromkeys(fault for own in faults.values() for fault in own))
    return found


def load_models(study: StudySource, tables: Tables, fitting: Fitting | None) -> ModelSet:
    """A model with a fault of its own is noted, and left out."""
    inputs = open_study(study, tables)
    if len(changes := inputs.spec.models) < 2:
        inputs.faults.raise_any()
        remedy = "Add a [models.NAME] for each candidate, or give two or more run folders."
        raise refusal(inputs.where("models"), "there are not two models to compare", remedy)
    found = _load_each(study, tables, changes, fitting)
    if traits := _shared_traits(found.models):
        changes = {name: overlaid({"population": traits}, own) for name, own in changes.items()}
        found = _load_each(study, tables, changes, fitting)
        names = listing([*["sex"] * ("sex" in traits), *traits.get("covariates", ())])
        found.notes.append(
            f"Every model explains the records of {names}, because one of them does."
        )
    faults, (first, model), seen = Faults(), next(iter(found.models.items())), dict[str, str]()
    for name, other in list(found.models.items()):
        if why := mismatch(first, model, other):
            faults.add(inputs.where("models", name), *why)
        elif (earlier := seen.setdefault(other.fingerprint(), name)) != name:
            found.failures[name] = f"It is the same model as {earlier}."
            del found.models[name]
    faults.raise_any()
    return found


def _fit_one(
    name: str, model: AnyModel, fitting: Fitting, seed: int
) -> tuple[str, Posterior | str, float]:
    began = time.perf_counter()
    try:
        found: Posterior | str = calibrate(
            model, fitting, seed, Workers(1), Deadline(fitting.max_minutes)
        )
    except Exception as error:  # whatever it was, the other models go on
        found = str(error) or type(error).__name__
    return name, found, time.perf_counter() - began


def fit_models(
    models: Mapping[str, AnyModel], fitting: Fitting, seed: int, workers: Workers
) -> Iterator[tuple[str, Posterior | str, float]]:
    """As they finish: each one's name, its fit or why it has none, and the seconds that it took."""
    tasks = [(name, model, fitting, seed) for name, model in models.items()]
    return workers.map(_fit_one, tasks, in_order=False)
