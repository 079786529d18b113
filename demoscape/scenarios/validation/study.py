"""Setting up a simulation study's designs, and running its replicates."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from demoscape.inference.methods import Fitting
from demoscape.model.files import open_study
from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.rule import Rule
from demoscape.model.legacy_fingerprints import is_fingerprint_of
from demoscape.model.loading import AnyModel, load_study
from demoscape.model.sites.loading import is_of_sites, load_sites
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.code_identity import code_identity
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.runtime.progress import Show
from demoscape.runtime.workers import Workers
from demoscape.scenarios.simulation.individuals import observed, survey_tables
from demoscape.scenarios.validation.replicates import (
    Estimator,
    Trial,
    draw_counts,
    draw_truth,
    run_replicate,
)
from demoscape.scenarios.validation.store import Store, earlier_settings
from demoscape.study.inputs import StudySource, overlaid
from demoscape.study.schema.section import flattened

AS_WRITTEN = "as written"
_OF_THE_DESIGN = ("periods", "intervals", "landscape", "surveys")


def _fitted_at_sites(trial: Trial, study: StudySource, changes: Mapping[str, Any]) -> SiteModel:
    """It may leave some surveys out."""
    shared = (*_OF_THE_DESIGN, "sites") if isinstance(trial.true, SiteModel) else ("periods",)
    tables = draw_counts(trial, 0)[1]
    inputs, offered = open_study(study), [name.rpartition(".")[0] for name in tables]
    if odd := [name for name in inputs.spec.surveys if name not in offered]:
        cause = f"the true study has no survey called {listing(odd)}"
        raise refusal(inputs.where("surveys"), cause, f"Name it after one of {listing(offered)}.")
    own = {f"{name}.counts": tables[f"{name}.counts"] for name in inputs.spec.surveys}
    return load_sites(study, own, True, {name: changes[name] for name in shared if name in changes})


def _fitted_model(trial: Trial, study: StudySource, changes: Mapping[str, Any]) -> AnyModel:
    """The other model, read with one replicate's tables so that it knows their columns."""
    if is_of_sites(study):
        return _fitted_at_sites(trial, study, changes)
    if isinstance(trial.true, SiteModel):
        cause = "counts at sites tell no animal from another, so a model of individuals has no data"
        raise refusal("fit_with", cause, "Give a study with [sites] and [abundance].")
    world, _, key = draw_truth(trial, 0)
    changes = {name: changes[name] for name in _OF_THE_DESIGN if name in changes}
    kills = {
        name: {"deaths": True}
        for name, survey in trial.true.spec.surveys.items()
        if getattr(survey, "deaths", False)
    }
    tables = survey_tables(trial.true, observed(trial.true, world, key)[0])
    fitted = load_model(study, tables, True, None, overlaid(changes, {"surveys": kills}))
    if [survey.name for survey in fitted.surveys] != [survey.name for survey in trial.true.surveys]:
        where = fitted.setting.inputs.where("surveys")
        raise refusal(where, "they are not those of the true study", "Give both the same surveys.")
    return fitted


def _check_varied(model: AnyModel, changes: Mapping[str, Any]) -> None:
    """A design that varies the value or the prior of a fixed parameter would vary nothing."""
    fixed = {"".join(name.split()) for name in model.spec.fixed}
    for section in ("values", "priors"):
        for name, _ in flattened(changes.get(section, {})):
            if "".join(name.split()) in fixed - {n for n, _ in flattened(changes.get("fixed", {}))}:
                cause = "that parameter is under [fixed], which overrides it"
                remedy = f'Write fixed."{name}" in the design, or take it out of [fixed].'
                raise refusal(model.setting.inputs.where(section, name), cause, remedy)


def new_trials(
    study: StudySource,
    tables: Mapping[str, pd.DataFrame] | None,
    rule: Rule | None,
    fitted: StudySource | None,
    from_prior: bool,
    fitting: Fitting,
    estimator: Estimator | None,
    seed: int,
) -> list[Trial]:
    """The study as written, and then each of its `[designs]`."""
    base, trials = load_study(study, tables, False, rule), []
    if not base.surveys:
        where = base.setting.inputs.where("surveys")
        raise refusal(where, "there is no survey to estimate from", "Add one.")
    designs: dict[str, dict[str, Any]] = {AS_WRITTEN: {}}
    for name, changes in (designs | base.spec.designs).items():
        try:
            model = load_study(study, tables, False, rule, changes) if changes else base
            _check_varied(model, changes)
            trial = Trial(name, model, None, from_prior, fitting, estimator, seed)
            # So that missing or impossible values are known at once:
            (draw_counts if isinstance(model, SiteModel) else draw_truth)(trial, 0)
            if fitted is not None:  # the user's rule made the data; the other study is as written
                trial = replace(trial, fitted=_fitted_model(trial, fitted, changes))
        except InputError as error:
            prefix = f"design {name}: " * bool(changes)
            faults = [replace(one, where=prefix + one.where) for one in error.faults]
            raise InputError(*faults) from None
        if estimator is None:
            fitting.check_model(trial.fitted or model)
        trials.append(trial)
    return trials


def _settings(trials: list[Trial]) -> dict[str, Any]:
    """All that decides a replicate's numbers, so that a folder never mixes two studies."""
    first, fitting = trials[0], trials[0].fitting
    return {
        "seed": first.seed,
        "truth": "prior" if first.from_prior else "values",
        "method": code_identity(first.estimator) if first.estimator else fitting.method,
        "statistics": fitting.statistics and fitting.statistics.identity,
        "stopping": [float(fitting.ess), fitting.rhat, fitting.chains, fitting.max_simulations],
        "designs": {trial.name: trial.true.work_fingerprint() for trial in trials},
        "values": [None if trial.from_prior else trial.true.parameters.given for trial in trials],
        "fitted": [trial.fitted and trial.fitted.work_fingerprint() for trial in trials],
    }


def _changed_settings(trials: list[Trial], earlier: dict[str, Any]) -> list[str]:
    """The names of those that a folder's replicates were not made with."""
    settings = json.loads(json.dumps(_settings(trials)))
    same = {name for name, value in settings.items() if earlier.get(name) == value}
    if list(earlier["designs"]) == list(settings["designs"]):  # perhaps of an older version
        models: dict[str, list] = {"designs": [one.true for one in trials]}
        models["fitted"] = [one.fitted for one in trials]
        stored = {"designs": earlier["designs"].values(), "fitted": earlier["fitted"]}
        same |= {name for name in models if all(map(_is_stored, models[name], stored[name]))}
    else:
        same.discard("designs")  # their order numbers the replicates' files
    return [name for name in settings if name not in same]


def _is_stored(model: AnyModel | None, stored: str | None) -> bool:
    return is_fingerprint_of(model, "work", stored) if model and stored else not (model or stored)


def open_store(folder: Path, trials: list[Trial], about: dict[str, Any], overwrite: bool) -> Store:
    earlier = None if overwrite else earlier_settings(folder)
    if earlier and (changed := _changed_settings(trials, earlier)):
        cause = f"it holds replicates made with other settings ({', '.join(changed)})"
        raise refusal(folder, cause, "Choose a new folder, or pass --overwrite to start again.")
    return Store(folder, _settings(trials), about, overwrite)


def run_trials(
    trials: list[Trial], replicates: int, store: Store | None, workers: Workers, show: Show
) -> list[dict[str, Any]]:
    """The results in order. After Ctrl-C, those that were finished."""
    results = store.expect(replicates) if store else []
    done, wanted = {(one["design"], one["replicate"]) for one in results}, replicates * len(trials)
    shared = {trial.name: workers.share(trial) for trial in trials}
    tasks = [
        (shared[name], n) for n in range(replicates) for name in shared if (name, n) not in done
    ]
    try:
        show(f"Replicates: {len(results)} of {wanted}", len(results) / wanted)
        for result in workers.map(run_replicate, tasks, in_order=False):
            if store:
                store.keep(result)
            results.append(result)
            show(f"Replicates: {len(results)} of {wanted}", len(results) / wanted)
    except KeyboardInterrupt:
        if not results:
            raise
    return sorted(results, key=lambda one: (list(shared).index(one["design"]), one["replicate"]))
