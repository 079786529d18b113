"""The public functions. Each joins the package's parts for one job, as the command of its name."""

import dataclasses
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import pandas as pd

from demoscape.inference.assess.comparison import Fit
from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.individuals.rule import AbsentRule, Rule
from demoscape.model.loading import AnyModel, load_study
from demoscape.model.sites.model import SiteModel
from demoscape.report.comparison import Comparison
from demoscape.report.description import Description
from demoscape.report.model_sets import compare_fits, compare_models, forecast_from_models
from demoscape.report.planning import SurveyPlan
from demoscape.report.record import new_record, versions
from demoscape.report.results import Forecast, Run, read_run
from demoscape.report.resuming import earlier_fit, under_way
from demoscape.report.validation import Validation
from demoscape.runtime.code_identity import code_identity
from demoscape.runtime.faults import ConvergenceWarning, Faults, listing, refusal, suggestion
from demoscape.runtime.files import check_destination, reserved
from demoscape.runtime.progress import Deadline, progress_bar
from demoscape.runtime.random import fresh_seed
from demoscape.runtime.workers import Workers
from demoscape.scenarios.examples import titles, write_example
from demoscape.scenarios.forecasts.running import (
    compile_forecast_ahead,
    read_scenarios,
    run_forecast,
)
from demoscape.scenarios.model_sets import load_models
from demoscape.scenarios.own_statistics import FunctionStatistics, StatisticsFunction
from demoscape.scenarios.planning.designs import plan_study
from demoscape.scenarios.simulation.individuals import Simulation, simulate_study
from demoscape.scenarios.simulation.sites import simulate_sites
from demoscape.scenarios.simulation.study_copy import resolved_keys
from demoscape.scenarios.validation.replicates import Estimator
from demoscape.scenarios.validation.store import earlier_settings
from demoscape.scenarios.validation.study import new_trials, open_store, run_trials
from demoscape.study.inputs import StudySource

if TYPE_CHECKING:
    from demoscape.ibm.agents import Animal
    from demoscape.ibm.rules.arrays import AnimalArrays
    from demoscape.inference.abc.pyabc_problem import PyabcProblem
    from demoscape.scenarios.new_study.writing import NewStudy

Folder = str | os.PathLike[str]
Tables = Mapping[str, pd.DataFrame] | None
_VALIDATION_RHAT = 1.05
_NO_FORECAST = "There is no forecast yet, because of Ctrl-C. `demoscape forecast RUN` makes it."
_FORECAST_FAILED = "The fit is kept, but its forecast failed:"


def _rule(animal: "type[Animal | AnimalArrays] | None") -> Rule | None:
    if animal is None:
        return None
    from demoscape.scenarios.rules.rule import ClassRule

    return ClassRule(animal)


def _own(statistics: StatisticsFunction | None) -> FunctionStatistics | None:
    return None if statistics is None else FunctionStatistics(statistics)


def _option_faults(
    out: Folder | None, overwrite: bool, workers: int | None, *sources: object
) -> Faults:
    faults = Faults()
    if workers is not None and workers < 1:
        faults.add("workers", f"{workers} is out of range", "Give 1 or more.")
    if out is None:
        return faults
    paths = [source.folder if isinstance(source, Run) else source for source in sources]
    inside = [
        path
        for path in paths
        if isinstance(path, str | os.PathLike)
        and Path(path).resolve().is_relative_to(Path(out).resolve())
    ]
    with faults.gathering():
        check_destination(Path(out), overwrite or bool(inside))
        if inside:
            cause = f"it holds the input {inside[0]}, which would be lost"
            raise refusal(out, cause, "Choose a new folder.")
    return faults


def _load(
    faults: Faults,
    study: StudySource,
    tables: Tables,
    with_data: bool,
    animal: "type[Animal | AnimalArrays] | None",
) -> AnyModel:
    """The model, unless it or anything already in `faults` is wrong."""
    with faults.gathering():
        model = load_study(study, tables, with_data, _rule(animal))
    faults.raise_any()
    return model


def check(
    study: StudySource,
    *,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
) -> Description:
    """Read a study and all its files, and describe them.

    Args:
        study: the path of a study file, or a dict with the same keys. In a dict, a DataFrame may
            stand for any table and a GeoDataFrame for any polygons.
        tables: DataFrames that replace the study's files, under names like `"snares.captures"`.
        animal: a subclass of `Animal` or `AnimalArrays`, whose rules the animals then follow.

    Raises:
        InputError: with every fault that was found. So do all the functions here.
    """
    model = load_study(study, tables, None, _rule(animal))
    if model.spec.scenarios or model.spec.forecast.sweep or model.spec.population.life_table:
        read_scenarios(model)
    if model.spec.population.life_table and not model.surveys:
        model.given_coefficients()  # it can only be forecast, which needs every value
    description = Description(model)
    if len(model.spec.models) > 1:
        found = load_models(study, tables, None)
        description.data += [f"Models to compare: {listing(list(found.models), 20)}.", *found.notes]
        description.warnings += [
            f"The model {n} cannot be fitted. {why}" for n, why in found.failures.items()
        ]
    return description


def new(*files: Folder, out: Folder = "study.toml", overwrite: bool = False) -> "NewStudy":
    """Work out what some files or folders hold, and write a commented study file for them."""
    from demoscape.scenarios.new_study.writing import start_study

    return start_study([Path(file) for file in files], Path(out), overwrite)


def simulate(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
    seed: int | None = None,
    overwrite: bool = False,
    format: str = "tidy",
) -> Simulation:
    """Draw the population and its surveys from the study's `[values]`, and save them in `out`.

    With `format` "secr" or "unmarked", `out` also gets the data as that program reads them.
    """
    model = _load(_option_faults(out, overwrite, None, study), study, tables, False, animal)
    draw: Any = simulate_sites if isinstance(model, SiteModel) else simulate_study
    simulation = draw(model, fresh_seed() if seed is None else int(seed))
    if out is not None:
        simulation.save(Path(out), overwrite=overwrite, format=format)
    return simulation


def _fit(
    study: StudySource,
    out: Folder | None,
    then_forecast: bool,
    *,
    tables: Tables,
    animal: "type[Animal | AnimalArrays] | None",
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
    quiet: bool,
    overwrite: bool,
    resume: bool,
    statistics: StatisticsFunction | None,
    **options: Any,
) -> Run:
    began, folder = time.perf_counter(), None if out is None else Path(out)
    # Ctrl-C is heard until the draws are safe on disk, and the folder is held as long.
    with ExitStack() as stack:
        stack.enter_context(reserved(folder))
        earlier = earlier_fit(folder, resume, overwrite)
        given = {name: value for name, value in options.items() if value is not None}
        given["statistics"] = _own(statistics)
        fitting = Fitting(**((earlier.about["options"] if earlier else {}) | given))
        faults = _option_faults(out, overwrite or resume, workers, study)
        fitting.check(faults)
        model = _load(faults, study, tables, True, animal)
        fitting.check_model(model)
        request = read_scenarios(model) if then_forecast and model.spec.scenarios else None
        seed = int(seed) if seed is not None else earlier.about["seed"] if earlier else fresh_seed()
        loaded, deadline = time.perf_counter(), Deadline(fitting.max_minutes)
        checkpoint = stack.enter_context(under_way(folder, model, fitting, seed, earlier))
        del earlier  # it can be large
        pool = stack.enter_context(Workers(workers, scheduler))
        show = stack.enter_context(progress_bar(quiet))
        stack.enter_context(deadline.listening())
        posterior = calibrate(model, fitting, seed, pool, deadline, show, checkpoint)
        cut_short = bool(checkpoint and posterior.shortfall and deadline.reason_to_stop())
        seconds = checkpoint.seconds if checkpoint else time.perf_counter() - loaded
        timings = {"read": round(loaded - began, 2), "fit": round(seconds, 2)}
        if request and not deadline.interrupted:
            compile_forecast_ahead(model, pool)
        show("Checking the fit against the data", 1)
        result = Run(model, posterior, new_record(model, posterior, seed, timings))
        result._can_go_on = cut_short
        if request and not deadline.interrupted:
            checked = time.perf_counter()
            try:
                projection = run_forecast(model, posterior, request, seed, pool, show, deadline)
                result._take_forecast(projection, drawn=folder is not None)
            except Exception as error:  # whatever it was, the fit must not be lost with it
                result._failure = f"{_FORECAST_FAILED} {str(error) or type(error).__name__}"
                result.warnings.append(result._failure)
            timings["forecast"] = round(time.perf_counter() - checked, 2)
        if request and not (result.forecast or result._failure):
            result.warnings.append(_NO_FORECAST)
        if folder is not None:
            show("Writing the report", 1)
            result._checkpoint = checkpoint.path.read_bytes() if checkpoint else None
            result._write(folder, overwrite or bool(checkpoint), resume)
    if failure := posterior.shortfall or result._failure:
        warnings.warn(failure, ConvergenceWarning, stacklevel=3)
    return result


def fit(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
    method: str | None = None,
    engine: str | None = None,
    ess: float | None = None,
    chains: int | None = None,
    max_minutes: float = 60,
    max_simulations: int | None = None,
    statistics: StatisticsFunction | None = None,
    resume: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Run:
    """Calibrate the study's model to its data, and save the run in `out` if that is given.

    Args:
        study, tables, animal: as for `check`.
        out: a new folder for the results.
        method: `"mcmc"`, the default, which is exact; `"abc"`, which needs only the simulator; or
            `"ml"`, which is maximum likelihood, for counts at sites and for independent lives.
        engine: for MCMC on individuals, `"marginal"` or `"augmented"`, in place of the one that
            `check` names. Both have the same posterior.
        ess: MCMC goes on until every quantity has this effective size (400 by default), and an
            R-hat below 1.01. ABC has at least 2.5 times as many particles.
        chains: how many (4 by default), whatever the number of workers.
        max_minutes: stop then, converged or not. Ctrl-C also stops, and keeps the draws so far.
        max_simulations: ABC's budget (2,000,000 by default).
        statistics: for ABC, a function of your own. It takes a study's tables, as `validate`'s
            `estimator` does, and returns a dict of numbers. They join the built-in statistics.
        resume: go on with the fit in `out`, or extend it to a higher `ess`. It keeps its seed,
            method, `ess`, chains and budget where those are left out.
        seed: fixes every number, on any number of workers. By default one is picked and recorded.
        workers: processes to use; by default, one for each core.
        scheduler: the address of a Dask scheduler, whose workers are then used instead.
        quiet: show no progress.
        overwrite: replace `out` if it holds earlier results and nothing else.

    Warns:
        ConvergenceWarning: if the fit stopped short, or if the forecast of `run` failed.
    """
    return _fit(**locals(), then_forecast=False)


def run(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
    method: str | None = None,
    engine: str | None = None,
    ess: float | None = None,
    chains: int | None = None,
    max_minutes: float = 60,
    max_simulations: int | None = None,
    statistics: StatisticsFunction | None = None,
    resume: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Run:
    """Check, fit, forecast if the study has scenarios, and report. The arguments are `fit`'s."""
    return _fit(**locals(), then_forecast=True)


def open_run(folder: Folder) -> Run:
    """Read a run folder back. It needs none of the files that it was made from."""
    return read_run(Path(folder))


def _following(model: AnyModel, animal: "type[Animal | AnimalArrays] | None") -> AnyModel:
    """A fitted model with its rule, which a run folder cannot hold, given back to it."""
    if (rule := _rule(animal)) is None:
        return model
    if isinstance(model, SiteModel):
        raise refusal("animal", "a study of counts at sites has no individuals", "Leave it out.")
    if list(rule.parameters) != list(model.rule.parameters if model.rule else ()):
        cause = f"{rule.name} has other parameters than the rule that was fitted"
        raise refusal("animal", cause, "Pass the class that the run was fitted with.")
    rule.bind(model)
    return dataclasses.replace(model, rule=rule)


def forecast(
    source: Run | Comparison | StudySource,
    out: Folder | None = None,
    *,
    scenarios: Folder | Mapping[str, Any] | None = None,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Forecast:
    """Carry a population into the future under each scenario.

    Args:
        source: a `Run` or its folder; a `Comparison` or its folder, whose models are then drawn by
            weight; or a study with a life table or `[values]`.
        out: a new folder for the forecast. Without it, a saved run takes the forecast into its own
            folder `forecast`, and keeps any earlier one under `earlier-forecasts`.
        scenarios: a file or dict with `[forecast]` and `[scenarios]`, in place of the study's. In a
            dict, a GeoDataFrame may stand for a zone.
        seed: by default the run's own, so that forecasts of one run share their random numbers.

    The other arguments are `fit`'s.
    """
    faults = _option_faults(out, overwrite, workers, source, scenarios)
    if scenarios is not None:
        scenarios = dict(scenarios) if isinstance(scenarios, Mapping) else Path(scenarios)
    models = Path(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(models, Comparison) or (
        isinstance(models, Path) and (models / "comparison.json").exists()
    ):
        if tables or animal:
            faults.add("forecast", "finished runs have their own data and rules", "Leave them out.")
        faults.raise_any()
        with Workers(workers, scheduler) as pool, progress_bar(quiet) as show:
            seed = fresh_seed() if seed is None else int(seed)
            result = forecast_from_models(models, scenarios, seed, pool, show)
        if out is not None:
            result.save(Path(out), overwrite=overwrite)
        return result
    if isinstance(source, str | os.PathLike) and not _is_study(source):
        source = open_run(source)
    if isinstance(source, Run):
        if tables:
            faults.add("tables", "a finished run has its own data", "Fit again to change them.")
        faults.raise_any()
        fitted, model, posterior = source, _following(source._model, animal), source._posterior
    else:
        assert not isinstance(source, Comparison)
        fitted, model, posterior = None, _load(faults, source, tables, False, animal), None
    request = read_scenarios(model, scenarios)
    seed = int(seed) if seed is not None else fitted.seed if fitted else fresh_seed()
    with Workers(workers, scheduler) as pool, progress_bar(quiet) as show:
        projection = run_forecast(model, posterior, request, seed, pool, show)
    assert projection is not None
    if fitted and out is None:
        outdated = _NO_FORECAST, _FORECAST_FAILED
        fitted.warnings[:] = [said for said in fitted.warnings if not said.startswith(outdated)]
    result = fitted._with(projection) if fitted else Forecast(model, projection)
    if out is not None:
        result.save(Path(out), overwrite=overwrite)
    elif fitted:
        fitted.forecast = result
        if fitted.folder:
            with reserved(fitted.folder):
                fitted._save_forecast()
    return result


def validate(
    study: StudySource,
    out: Folder | None = None,
    *,
    replicates: int = 100,
    truth: Literal["values", "prior"] = "values",
    fit_with: StudySource | None = None,
    estimator: Estimator | None = None,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
    method: str = "mcmc",
    engine: str | None = None,
    ess: float = 100,
    chains: int = 4,
    max_minutes: float = 10,
    max_simulations: int = 2_000_000,
    statistics: StatisticsFunction | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Validation:
    """Simulate, fit and repeat, for the study as written and for each of its `[designs]`.

    Args:
        out: keeps each replicate as it is finished. The same call carries on from there, and a
            call with more replicates adds to them.
        replicates: how many, for each design.
        truth: the study's `[values]`, or a new draw from its priors for each replicate.
        fit_with: another study of the same surveys, to fit in place of the true one. It may be
            of counts at sites where the true one is of individuals.
        estimator: a function of your own, in place of a fit. It takes a dict of DataFrames, under
            names like `"snares.captures"`, and returns a dict from parameter names to an estimate
            or to (estimate, lower, upper).
        ess: each fit stops at this effective size and an R-hat below 1.05.
        max_minutes: for each fit.

    The other arguments are `fit`'s.
    """
    earlier = earlier_settings(Path(out)) if out is not None and not overwrite else None
    faults = _option_faults(None if earlier else out, overwrite, workers, study, fit_with)
    stopping = ess, _VALIDATION_RHAT, chains, max_minutes, max_simulations
    fitting = Fitting(method, *stopping, engine, _own(statistics))
    fitting.check(faults)
    if not 0 < replicates < 100_000:
        faults.add("replicates", f"{replicates} is out of range", "Give a number from 1 to 99,999.")
    if truth not in ("values", "prior"):
        faults.add("truth", f"'{truth}' is unknown", suggestion(truth, ("values", "prior")))
    if estimator and fit_with:
        faults.add("estimator", "it takes the place of a fit", "Leave out fit_with.")
    seed = int(seed) if seed is not None else earlier["seed"] if earlier else fresh_seed()
    with faults.gathering():
        trials = new_trials(
            study, tables, _rule(animal), fit_with, truth == "prior", fitting, estimator, seed
        )
    faults.raise_any()
    with reserved(out), Workers(workers, scheduler) as pool, progress_bar(quiet) as show:
        about = {"study": resolved_keys(trials[0].true), "versions": versions()}
        store = None if out is None else open_store(Path(out), trials, about, overwrite)
        result = Validation(trials, run_trials(trials, replicates, store, pool, show), replicates)
        if out is not None:
            result._write(Path(out))
    return result


def plan(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    seed: int | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> SurveyPlan:
    """The animals, recaptures, precision and cost to expect of the study and of its `[designs]`.

    They follow from the likelihood at the study's `[values]`, and nothing is fitted. For a `layout`
    of traps it also finds the most precise spacing for the budget. The arguments are `fit`'s.
    """
    _option_faults(out, overwrite, None, study).raise_any()
    seed = fresh_seed() if seed is None else int(seed)
    with progress_bar(quiet) as show:
        result = SurveyPlan(plan_study(study, tables, seed, show), seed)
    if out is not None:
        result.save(Path(out), overwrite=overwrite)
    return result


def _is_study(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Mapping)
    return not Path(source).is_dir() or Path(source, "study.toml").exists()


def compare(
    *runs: Run | Folder | StudySource,
    out: Folder | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    tables: Tables = None,
    method: str | None = None,
    ess: float | None = None,
    chains: int | None = None,
    max_minutes: float | None = None,
    statistics: StatisticsFunction | None = None,
    animals: "Sequence[type[Animal | AnimalArrays]]" = (),
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Comparison:
    """Set runs of the same data side by side, or fit and rank the `[models]` of a study.

    Runs of one model, such as one by ABC and one by MCMC, are checked against each other. Different
    models are ranked by leave-one-out cross-validation, by AIC if they were fitted by ML, or by
    their probabilities if they were fitted by ABC. What they share is averaged.

    Args:
        runs: `Run`s or their folders; or one study, whose models are fitted in parallel.
        out: a new folder for the page and the tables, and for a study's runs.
        seed: for the fits, and for the integrals in the score. For runs, by default the first's.
        statistics: your own, for a choice among models by ABC.
        animals: for that choice among run folders, the classes of the rules that they follow.

    The other arguments are `fit`'s. `tables`, `method`, `ess`, `chains` and `max_minutes` are for a
    study alone, and the last is for each model.
    """
    options = {"method": method, "ess": ess, "chains": chains, "max_minutes": max_minutes}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if len(runs) != 1 or not _is_study(runs[0]):
        if odd := [*given, *["tables"] * bool(tables)]:
            raise refusal(odd[0], "finished runs are not fitted again", "Leave it out.")
        fits, first_seed = _as_fits(_option_faults(out, overwrite, workers, *runs), runs, animals)
        seed = first_seed if seed is None else int(seed)
        with Workers(workers, scheduler) as pool, progress_bar(quiet) as show:
            result = compare_fits(fits, _own(statistics), seed, pool, show)
        if out is not None:
            result.save(Path(out), overwrite=overwrite)
        return result
    study: Any = runs[0]
    faults = _option_faults(out, overwrite, workers, study)
    fitting = Fitting(**given, statistics=_own(statistics))
    fitting.check(faults)
    if animals:
        faults.add(
            "animals", "a study's models follow no rule", "Fit each rule, and give the runs."
        )
    faults.raise_any()
    found, seed = load_models(study, tables, fitting), fresh_seed() if seed is None else int(seed)
    with Workers(workers, scheduler) as pool, progress_bar(quiet) as show:
        folder = None if out is None else Path(out)
        return compare_models(found, fitting, seed, pool, show, folder, overwrite)


def _with_its_rule(model: AnyModel, animals: "Sequence[type[Animal | AnimalArrays]]") -> AnyModel:
    if not isinstance(rule := model.rule, AbsentRule):
        return model
    named = [animal for animal in animals if animal.__name__ == rule.name]
    same = [animal for animal in named if code_identity(animal) == rule.identity]
    if named and not same:
        cause = f"the code of {rule.name} is not that which was fitted"
        raise refusal("animals", cause, "Pass the class as it was, or fit it again.")
    return _following(model, same[0] if same else None)


def _as_fits(
    faults: Faults, runs: tuple[Any, ...], animals: "Sequence[type[Animal | AnimalArrays]]"
) -> tuple[list[Fit], int]:
    """Each with a name of its own, and its rule if that is given; and the first one's seed."""
    opened = []
    for one in runs:
        with faults.gathering():
            opened.append(one if isinstance(one, Run) else open_run(one))
    faults.raise_any()
    rules = [one._model.rule.name if one._model.rule else "" for one in opened]
    if odd := [animal.__name__ for animal in animals if animal.__name__ not in rules]:
        raise refusal("animals", f"no run follows {listing(odd)}", "Pass the fitted classes.")
    names = [str(one.folder or rules[n] or f"run {n + 1}") for n, one in enumerate(opened)]
    if len({Path(name).name for name in names}) == len(names):
        names = [Path(name).name for name in names]
    names = [name + f" ({n})" * (names.count(name) > 1) for n, name in enumerate(names, 1)]
    fits = [
        dataclasses.replace(one._as_fit(name), model=_with_its_rule(one._model, animals))
        for name, one in zip(names, opened, strict=True)
    ]
    return fits, opened[0].seed if opened else 0


def to_pyabc(
    study: StudySource,
    *,
    tables: Tables = None,
    animal: "type[Animal | AnimalArrays] | None" = None,
    statistics: StatisticsFunction | None = None,
) -> "PyabcProblem":
    """The study's simulator, statistics and priors, to hand to a pyABC script of your own.

    The arguments are `fit`'s.
    """
    from demoscape.inference.abc.pyabc_problem import PyabcProblem  # pyABC takes seconds to load

    model = load_study(study, tables, True, _rule(animal))
    Fitting("abc").check_model(model)
    return PyabcProblem(model, _own(statistics))


def app(source: Folder | None = None, *, port: int | None = None, browser: bool = True) -> None:
    """Serve the teaching app to this machine alone, until Ctrl-C. It needs `demoscape[app]`.

    Args:
        source: what to show in place of the lessons: a lesson, a folder of them, a study with
            `[values]` or a life table to step through, or the folder of a run or a forecast.
        port: by default 8765, or any free one if that is taken.
        browser: open the page, as well as printing its address.
    """
    from demoscape.report.app.opening import open_app  # Mesa is loaded only for those who use it

    open_app(None if source is None else Path(source), port, browser)


@overload
def example(name: None = None) -> dict[str, str]: ...
@overload
def example(
    name: str, folder: Folder | None = None, *, seed: int = 1, overwrite: bool = False
) -> Path: ...
def example(
    name: str | None = None, folder: Folder | None = None, *, seed: int = 1, overwrite: bool = False
) -> dict[str, str] | Path:
    """List the bundled examples with their titles, or write one and return its study file.

    The folder is called `name` unless one is given. All the examples' data are simulated.
    """
    return titles() if name is None else write_example(name, Path(folder or name), overwrite, seed)
