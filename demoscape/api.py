"""The public functions. Each joins the package's parts for one job, as the command of its name."""

import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, overload

import pandas as pd

from demoscape.inference.methods import Fitting, calibrate
from demoscape.inference.model import Model, load_model
from demoscape.report.record import new_record
from demoscape.report.results import Description, Forecast, Run, read_run
from demoscape.runtime.faults import ConvergenceWarning, Faults, refusal
from demoscape.runtime.files import check_destination
from demoscape.runtime.progress import Patience, progress_bar
from demoscape.runtime.random import fresh_seed
from demoscape.runtime.workers import Workers
from demoscape.scenarios.examples import titles, write_example
from demoscape.scenarios.forecasts import read_scenarios, run_forecast
from demoscape.scenarios.simulation import Simulation, simulate_study
from demoscape.study.inputs import StudySource

Folder = str | os.PathLike[str]
Tables = Mapping[str, pd.DataFrame] | None


def _check_options(
    faults: Faults, out: Folder | None, overwrite: bool, workers: int | None = None
) -> None:
    if workers is not None and workers < 1:
        faults.add("workers", f"{workers} is out of range", "Give 1 or more.")
    if out is not None:
        with faults.gathering():
            check_destination(Path(out), overwrite)


def _load(faults: Faults, study: StudySource, tables: Tables, with_data: bool) -> Model:
    """The model, unless it or anything already in `faults` is wrong."""
    with faults.gathering():
        model = load_model(study, tables, with_data)
    faults.raise_any()
    return model


def check(study: StudySource, *, tables: Tables = None) -> Description:
    """Read a study and all its files, and describe them.

    Args:
        study: the path of a study file, or a dict with the same keys. In a dict, a DataFrame may
            stand for any table and a GeoDataFrame for any polygons.
        tables: DataFrames that replace the study's files, under names like `"snares.captures"`.

    Raises:
        InputError: with every fault that was found. So do all the functions here.
    """
    return Description(load_model(study, tables, with_data=None))


def simulate(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Draw the population and its surveys from the study's `[values]`, and save them in `out`."""
    faults = Faults()
    _check_options(faults, out, overwrite)
    model = _load(faults, study, tables, with_data=False)
    simulation = simulate_study(model, fresh_seed() if seed is None else seed)
    if out is not None:
        simulation.save(Path(out), overwrite=overwrite)
    return simulation


def _fit(
    study: StudySource,
    out: Folder | None,
    tables: Tables,
    fitting: Fitting,
    seed: int | None,
    workers: int | None,
    quiet: bool,
    overwrite: bool,
    then_forecast: bool,
) -> Run:
    began, faults, seed = time.perf_counter(), Faults(), fresh_seed() if seed is None else seed
    fitting.check(faults)
    _check_options(faults, out, overwrite, workers)
    model = _load(faults, study, tables, with_data=True)
    loaded, patience = time.perf_counter(), Patience(fitting.max_minutes)
    # Ctrl-C is heard until the draws are safe on disk.
    with Workers(workers) as pool, progress_bar(quiet) as show, patience.listening():
        posterior = calibrate(model, fitting, seed, pool, patience, show)
        fitted = time.perf_counter()
        timings = {"read": round(loaded - began, 2), "fit": round(fitted - loaded, 2)}
        result = Run(model, posterior, new_record(model, posterior, seed, timings))
        if then_forecast and model.spec.scenarios and not patience.interrupted:
            spec = read_scenarios(model, None)
            projection = run_forecast(model, posterior, spec, seed, pool, show, patience)
            result.forecast = result._with(projection) if projection else None
            timings["forecast"] = round(time.perf_counter() - fitted, 2)
        if out is not None:
            show("Writing the report", 1)
            result.save(Path(out), overwrite=overwrite)
    if posterior.shortfall:
        warnings.warn(posterior.shortfall, ConvergenceWarning, stacklevel=3)
    return result


def fit(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    method: str = "mcmc",
    ess: float = 400,
    chains: int = 4,
    max_minutes: float = 60,
    seed: int | None = None,
    workers: int | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Run:
    """Calibrate the study's model to its data, and save the run in `out` if that is given.

    Args:
        study: as for `check`.
        out: a new folder for the results.
        tables: as for `check`.
        method: `"mcmc"`.
        ess: sample until every quantity has this effective size, and an R-hat below 1.01.
        chains: how many, whatever the number of workers.
        max_minutes: stop then, converged or not. Ctrl-C also stops, and keeps the draws so far.
        seed: fixes every number, on any number of workers. By default one is picked and recorded.
        workers: processes to use; by default, one for each core.
        quiet: show no progress.
        overwrite: replace `out` if it holds earlier results and nothing else.

    Warns:
        ConvergenceWarning: if the fit stopped short.
    """
    fitting = Fitting(method, ess, chains=chains, max_minutes=max_minutes)
    return _fit(study, out, tables, fitting, seed, workers, quiet, overwrite, then_forecast=False)


def run(
    study: StudySource,
    out: Folder | None = None,
    *,
    tables: Tables = None,
    method: str = "mcmc",
    ess: float = 400,
    chains: int = 4,
    max_minutes: float = 60,
    seed: int | None = None,
    workers: int | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Run:
    """Check, fit, forecast if the study has scenarios, and report. The arguments are `fit`'s."""
    fitting = Fitting(method, ess, chains=chains, max_minutes=max_minutes)
    return _fit(study, out, tables, fitting, seed, workers, quiet, overwrite, then_forecast=True)


def open_run(folder: Folder) -> Run:
    """Read a run folder back. It needs none of the files that it was made from."""
    return read_run(Path(folder))


def forecast(
    source: Run | StudySource,
    out: Folder | None = None,
    *,
    scenarios: Folder | Mapping[str, Any] | None = None,
    tables: Tables = None,
    seed: int | None = None,
    workers: int | None = None,
    quiet: bool = False,
    overwrite: bool = False,
) -> Forecast:
    """Carry a population into the future under each scenario.

    Args:
        source: a `Run` or its folder; or a study, whose `[values]` are then taken as known.
        out: a new folder for the forecast. Without it, a saved run takes the forecast into its own
            folder, and keeps any earlier one under `earlier-forecasts`.
        scenarios: a file or dict with `[forecast]` and `[scenarios]`, in place of the study's.
        seed: by default the run's own, so that forecasts of one run share their luck.

    The other arguments are `fit`'s.
    """
    faults = Faults()
    _check_options(faults, out, overwrite, workers)
    if isinstance(source, str | os.PathLike) and (Path(source) / "run.json").exists():
        faults.raise_any()
        source = open_run(source)
    if isinstance(source, Run):
        if tables:
            raise refusal("tables", "a finished run has its own data", "Fit again to change them.")
        faults.raise_any()
        fitted, model, posterior = source, source._model, source._posterior
    else:
        fitted, model, posterior = None, _load(faults, source, tables, with_data=False), None
    if scenarios is not None:
        scenarios = dict(scenarios) if isinstance(scenarios, Mapping) else Path(scenarios)
    spec = read_scenarios(model, scenarios)
    seed = seed if seed is not None else fitted.seed if fitted else fresh_seed()
    with Workers(workers) as pool, progress_bar(quiet) as show:
        projection = run_forecast(model, posterior, spec, seed, pool, show)
    assert projection is not None
    result = fitted._with(projection) if fitted else Forecast(model, projection)
    if out is not None:
        result.save(Path(out), overwrite=overwrite)
    elif fitted:
        fitted.forecast = result
        if fitted.folder:
            fitted._save_forecast()
    return result


@overload
def example(name: None = None) -> dict[str, str]: ...
@overload
def example(name: str, folder: Folder | None = None, *, overwrite: bool = False) -> Path: ...
def example(
    name: str | None = None, folder: Folder | None = None, *, overwrite: bool = False
) -> dict[str, str] | Path:
    """List the bundled examples with their titles, or write one and return its study file.

    The folder is called `name` unless one is given. All the examples' data are simulated.
    """
    return titles() if name is None else write_example(name, Path(folder or name), overwrite)
