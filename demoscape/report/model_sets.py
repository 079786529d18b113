"""`compare`: on finished runs; or on a study, with a run for each of its models in one folder."""

import json
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.inference.assess.comparison import Fit, rank_models, ranking, set_side_by_side
from demoscape.inference.derived.averaging import averaged_table
from demoscape.inference.methods import Fitting
from demoscape.model.simulator import OwnStatistics
from demoscape.report.comparison import COMPARISON_FORMAT, RUNS, Comparison
from demoscape.report.record import new_record
from demoscape.report.results import Forecast, Run, read_run
from demoscape.runtime.faults import MethodError, refusal
from demoscape.runtime.files import distinct_stems, new_folder
from demoscape.runtime.progress import Show
from demoscape.runtime.workers import Workers
from demoscape.scenarios.forecasts.running import forecast_models
from demoscape.scenarios.model_sets import ModelSet, fit_models
from demoscape.study.scenarios.reading import Source

_LEAST_WEIGHT = 1e-4  # of a model that a forecast draws from


def _fit_all(
    found: ModelSet, fitting: Fitting, seed: int, workers: Workers, show: Show, folder: Path | None
) -> dict[str, Run]:
    """After Ctrl-C, those that were finished."""
    runs, stems, wanted = dict[str, Run](), distinct_stems(found.models), len(found.models)
    show(f"Models: 0 of {wanted} fitted", 0)
    with suppress(KeyboardInterrupt):
        for n, (name, posterior, seconds) in enumerate(
            fit_models(found.models, fitting, seed, workers), 1
        ):
            show(f"Models: {n} of {wanted} fitted", n / wanted)
            if isinstance(posterior, str):
                found.failures[name] = posterior
                continue
            model = found.models[name]
            run = Run(
                model, posterior, new_record(model, posterior, seed, {"fit": round(seconds, 2)})
            )
            if folder:
                run.save(folder / RUNS / stems[name])
            runs[name] = run
    for name in found.models.keys() - runs.keys():
        found.failures.setdefault(name, "It was interrupted.")
    return {name: runs[name] for name in found.models if name in runs}


def _is_finished(fit: Fit) -> bool:
    from demoscape.inference.abc.model_choice import is_finished  # it loads the whole of ABC

    return is_finished(fit.posterior)


def _by_abc(
    fits: list[Fit], statistics: OwnStatistics | None, seed: int, workers: Workers, show: Show
) -> tuple[pd.DataFrame, pd.DataFrame]:
    from demoscape.inference.abc.model_choice import choose_among

    named = {fit.name: (fit.model, fit.posterior) for fit in fits}
    return choose_among(named, statistics, seed, workers, show)


def compare_fits(
    fits: list[Fit], statistics: OwnStatistics | None, seed: int, workers: Workers, show: Show
) -> Comparison:
    agreement, chosen, unranked = set_side_by_side(fits)
    by_abc = bool(chosen) and chosen[0].posterior.method == "abc"
    if by_abc and agreement is not None and not all(map(_is_finished, chosen)):
        notes = ["The models are not ranked, because ABC did not finish them all in this release."]
        return Comparison(fits, agreement, None, unranked, notes=notes)
    if by_abc:
        ranked, confusion = _by_abc(chosen, statistics, seed, workers, show)
        return Comparison(fits, agreement, ranked, unranked, confusion=confusion)
    if statistics:
        cause = "they serve only a choice among different models that ABC fitted"
        raise refusal("statistics", cause, "Leave them out.")
    return Comparison(fits, agreement, ranking(chosen, seed) if chosen else None, unranked)


def _rank(
    fits: list[Fit], fitting: Fitting, seed: int, workers: Workers, show: Show
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, dict[str, str]]:
    """Also any table of confusion, and why each model that is left out has no rank."""
    if fitting.method != "abc":
        ranked, unscored = rank_models(fits, seed)
        return ranked, None, unscored
    unscored = {fit.name: "ABC did not finish it." for fit in fits if not _is_finished(fit)}
    if len(finished := [fit for fit in fits if fit.name not in unscored]) < 2:
        return None, None, unscored
    return *_by_abc(finished, fitting.statistics, seed, workers, show), unscored


def compare_models(
    found: ModelSet,
    fitting: Fitting,
    seed: int,
    workers: Workers,
    show: Show,
    out: Path | None,
    overwrite: bool,
) -> Comparison:
    with new_folder(out, overwrite) if out else nullcontext() as draft:
        runs = _fit_all(found, fitting, seed, workers, show, draft)
        if not runs:
            causes = "".join(f"\n{name}: {why}" for name, why in found.failures.items())
            raise MethodError(f"No model could be fitted.{causes}")
        show("Ranking the models", 1)
        fits = [run._as_fit(name) for name, run in runs.items()]
        ranked, confusion, unscored = _rank(fits, fitting, seed, workers, show)
        failures = found.failures | unscored
        result = Comparison(fits, None, ranked, [], failures, found.notes, confusion)
        result.runs, result._stems = runs, distinct_stems(found.models)
        if draft:
            result._write(draft)
    for run in runs.values() if out else ():
        assert out and run.folder
        run.folder = out / RUNS / run.folder.name
    return result


def _stored_models(folder: Path) -> list[tuple[Fit, float]]:
    try:
        about = json.loads((folder / "comparison.json").read_text("utf-8"))
        if about["format_version"] > COMPARISON_FORMAT:
            raise refusal(folder, "a later release wrote it", "Upgrade demoscape.")
        listed = [(one["name"], one["folder"], one["weight"]) for one in about.get("models", ())]
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
        cause = f"this comparison is damaged ({error})"
        raise refusal(folder, cause, "Restore it, or compare again.") from None
    found = []
    for name, own, weight in listed:
        found.append((read_run(folder / own)._as_fit(name), weight))
    return found


def forecast_from_models(
    source: Comparison | Path, scenarios: Source | None, seed: int, workers: Workers, show: Show
) -> Forecast:
    weighted = source._weighted if isinstance(source, Comparison) else _stored_models(source)
    if not (weighted := [(fit, weight) for fit, weight in weighted if weight >= _LEAST_WEIGHT]):
        remedy = "Forecast from one run, or from what `compare` made of a study's [models]."
        raise refusal("forecast", "this comparison holds no ranked models", remedy)
    fits, weights = zip(*weighted, strict=True)
    shortfall = " ".join(
        f"{f.name}: {f.posterior.shortfall}" for f in fits if f.posterior.shortfall
    )
    summary = averaged_table(fits, np.array(weights))
    averaged = replace(fits[0].posterior, summary=summary, shortfall=shortfall or None)
    projection = forecast_models(weighted, averaged, scenarios, seed, workers, show)
    doubts = [
        f"{fit.name}: {one}" for fit in fits for one in fit.posterior.details.get("doubts", ())
    ]
    return Forecast(fits[0].model, projection, (averaged, {"warnings": doubts}))
