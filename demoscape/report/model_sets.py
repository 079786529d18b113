"""`compare` on a study: a run for each of its models, and their comparison, in one folder."""

from contextlib import nullcontext, suppress
from pathlib import Path

from demoscape.inference.assess.comparison import Fit, rank_models
from demoscape.inference.methods import Fitting
from demoscape.report.comparison import RUNS, Comparison
from demoscape.report.record import new_record
from demoscape.report.results import Run
from demoscape.runtime.faults import MethodError
from demoscape.runtime.files import distinct_stems, new_folder
from demoscape.runtime.progress import Show
from demoscape.runtime.workers import Workers
from demoscape.scenarios.model_sets import ModelSet, fit_models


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
        fits = [
            Fit(n, r._model, r._posterior, r._record["model_fingerprint"]) for n, r in runs.items()
        ]
        ranking, unscored = rank_models(fits, seed)
        result = Comparison(fits, None, ranking, [], found.failures | unscored, found.notes)
        result.runs = runs
        if draft:
            result._write(draft)
    for run in runs.values() if out else ():
        assert out and run.folder
        run.folder = out / RUNS / run.folder.name
    return result
