"""The command line. Each command is a thin call of the public function of its name."""

import gc
import io
import itertools
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from demoscape.runtime.faults import (
    ConvergenceWarning,
    InputError,
    MethodError,
    PredictionWarning,
    refusal,
)
from demoscape.runtime.garbage_collection import no_collecting
from demoscape.runtime.version import __version__

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Study = Annotated[Path, typer.Argument(help="The study file.")]
RunFolder = Annotated[Path, typer.Argument(help="The folder of a finished fit.")]
Out = Annotated[Path, typer.Option(help="A new folder for the results.")]
Method = Annotated[
    str, typer.Option(help="How to fit: mcmc (exact), abc, or ml (maximum likelihood).")
]
EngineName = Annotated[
    str | None,
    typer.Option(help="For MCMC on individuals: marginal or augmented. By default, as check says."),
]
Ess = Annotated[float, typer.Option(help="The effective sample size that every quantity needs.")]
Chains = Annotated[int, typer.Option(help="How many chains, whatever the number of workers.")]
Minutes = Annotated[float, typer.Option(help="Stop then, converged or not.")]
Seed = Annotated[int | None, typer.Option(help="Fixes every number. By default one is picked.")]
WorkerCount = Annotated[int | None, typer.Option(help="Processes to use. By default, one a core.")]
Simulations = Annotated[int, typer.Option(help="ABC's budget.")]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume",
        help="Go on with the fit in the folder, or extend it to a higher --ess. "
        "It keeps its own seed and options where they are left out.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(help="A Dask scheduler's address, to use its workers.")
]
Unused = Annotated[int | None, typer.Option(help="No effect: this job needs one process.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only faults and failure to converge.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]


def _api() -> Any:
    """Loaded only when a command runs, so that --help answers at once."""
    with no_collecting():
        from demoscape import api

        gc.freeze()  # what was imported stays until the end, so it need never be looked through
    return api


def _finish(result: Any, quiet: bool, last_line: str = "") -> None:
    converged = getattr(result, "converged", True) and not getattr(result, "_failure", None)
    if not quiet:
        print(f"{result}\n\n{last_line}".rstrip())
    elif not converged:
        print(str(result).partition("\n\n")[0], file=sys.stderr)
    if not converged:
        raise typer.Exit(NOT_CONVERGED)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"demoscape {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate, fit and forecast wildlife populations from one study file.

    To begin: demoscape example quickstart, then demoscape run quickstart/study.toml --out run
    """


def _was_typed(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name != "DEFAULT"


def _fitting_command(name: str, description: str) -> None:
    @app.command(name, help=description)
    def command(
        context: typer.Context,
        study: Study,
        out: Out,
        method: Method = "mcmc",
        engine: EngineName = None,
        ess: Ess = 400,
        chains: Chains = 4,
        max_minutes: Minutes = 60,
        max_simulations: Simulations = 2_000_000,
        resume: Resume = False,
        seed: Seed = None,
        workers: WorkerCount = None,
        scheduler: Scheduler = None,
        quiet: Quiet = False,
        overwrite: Overwrite = False,
    ) -> None:
        # Only what was typed, so that a resumed fit keeps the rest of its own options.
        options = {key: value for key, value in locals().items() if _was_typed(context, key)}
        result = getattr(_api(), name)(**options)
        said = f"Report: {out / 'report.html'}"
        if result.forecast:
            said += f"\nFor the decision alone: {out / 'forecast' / 'report.html'}"
        said += "\nTo go on with this fit, add --resume." * result._can_go_on
        _finish(result, quiet, said)


_fitting_command("run", "Check, fit, forecast the study's scenarios, and report.")
_fitting_command("fit", "Calibrate the model to the data, and report.")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Which one.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(help="Where to write it. By default, NAME.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Draws the example's data.")] = 1,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
) -> None:
    """List the bundled examples, or write one with its simulated data."""
    if name is None:
        print("\n".join(f"{example:16} {title}" for example, title in _api().example().items()))
        return
    study = _api().example(name, folder, seed=seed, overwrite=overwrite)
    if (study.parent / "truth.csv").exists():
        _finish(
            f"Wrote {study}, with simulated data.", quiet, f"Next: demoscape run {study} --out run"
        )
    else:
        _finish(
            f"Wrote {study}, with invented rates.",
            quiet,
            f"Next: demoscape forecast {study} --out forecast",
        )


@app.command()
def new(
    files: Annotated[list[Path], typer.Argument(help="Your data files, or folders of them.")],
    out: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.toml"),
    quiet: Quiet = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Write a first study file from your own files, and mark what had to be guessed."""
    _finish(_api().new(*files, out=out, overwrite=overwrite), quiet)


@app.command()
def check(study: Study, quiet: Quiet = False) -> None:
    """Read everything, report all faults at once, and describe the data."""
    _finish(_api().check(study), quiet)


@app.command()
def simulate(
    study: Study,
    out: Out,
    seed: Seed = None,
    workers: Unused = None,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
    format: Annotated[
        str, typer.Option(help="Also write the data for another program: secr or unmarked.")
    ] = "tidy",
) -> None:
    """Draw a population and its surveys from the study's [values]."""
    result = _api().simulate(study, out, seed=seed, overwrite=overwrite, format=format)
    _finish(result, quiet, f"Wrote {out / 'study.toml'}, its data, and {out / 'truth.csv'}.")


@app.command()
def forecast(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RUN-or-STUDY",
            help="A run, a comparison of models, or a study with a life table or [values].",
        ),
    ],
    scenarios: Annotated[
        Path | None, typer.Option(help="A file of scenarios, in place of the study's.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder. By default, the run's own.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Fixes every number. By default, the run's.")
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
) -> None:
    """Forecast scenarios from a finished fit, a life table, or a study's [values]."""
    options = dict(locals())
    replaces = out is None and (source / "forecast.csv").exists()
    result = _api().forecast(**options)
    folder = out or (source / "forecast" if (source / "run.json").exists() else None)
    if folder:
        said = f"Report: {folder / 'report.html'}"
    else:
        said = "Add --out FOLDER to keep the tables, the maps and a report."
    said += f"\nThe earlier forecast is kept in {source / 'earlier-forecasts'}." * replaces
    _finish(result, quiet, said)


@app.command()
def validate(
    study: Study,
    out: Annotated[
        Path, typer.Option(help="A folder for the results. The same command carries on there.")
    ],
    replicates: Annotated[int, typer.Option(help="How many, for each design.")] = 100,
    truth: Annotated[
        str, typer.Option(help="Take it from the study's values, or draw it from the prior.")
    ] = "values",
    fit_with: Annotated[
        Path | None, typer.Option(help="Another study, to fit in place of the true one.")
    ] = None,
    method: Method = "mcmc",
    engine: EngineName = None,
    ess: Ess = 100,
    chains: Chains = 4,
    max_minutes: Annotated[float, typer.Option(help="Stop each fit then, converged or not.")] = 10,
    max_simulations: Simulations = 2_000_000,
    seed: Seed = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate, fit and repeat: bias, error, coverage and power."""
    options = dict(locals())
    _finish(_api().validate(**options), quiet, f"Report: {out / 'report.html'}")


@app.command()
def plan(
    study: Study,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for a page and the tables.")
    ] = None,
    seed: Seed = None,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
) -> None:
    """Give each design's expected animals, precision and cost, and the best spacing."""
    options = dict(locals())
    _finish(_api().plan(**options), quiet, f"Report: {out / 'report.html'}" if out else "")


@app.command()
def compare(
    context: typer.Context,
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="STUDY or RUN RUN...",
            help="A study with [models] to fit, or run folders of the same data.",
        ),
    ],
    out: Annotated[Path | None, typer.Option(help="A new folder. By default, comparison.")] = None,
    method: Annotated[
        str, typer.Option(help="How to fit a study's models: mcmc, ml or abc.")
    ] = "mcmc",
    ess: Ess = 400,
    chains: Chains = 4,
    max_minutes: Annotated[float, typer.Option(help="Stop each fit then, converged or not.")] = 60,
    seed: Annotated[
        int | None, typer.Option(help="Fixes every number. For runs, by default the first's.")
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit and rank a study's models, rank finished runs, or set ABC beside MCMC."""
    options = {key: value for key, value in locals().items() if _was_typed(context, key)}
    names = (Path("comparison" + f"-{n}" * (n > 1)) for n in itertools.count(1))
    options["out"] = out = out or next(name for name in names if not name.exists())
    result = _api().compare(*options.pop("runs"), **options)
    _finish(result, quiet, f"Report: {out / 'report.html'}")


def _pairs(option: str, typed: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for name, has_value, value in (one.partition("=") for one in typed or ()):
        if not has_value:
            raise refusal(option, f"'{name}' has no value", f"Write {option} NAME=VALUE.")
        pairs.setdefault(name.strip(), []).append(value.strip())
    return pairs


@app.command()
def predict(
    run: RunFolder,
    rate: Annotated[str, typer.Argument(help="Such as survival or snares.sigma.")],
    at: Annotated[Path | None, typer.Option(help="A table of covariates.")] = None,
    value: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="In place of a table. Every combination is used."),
    ] = None,
    as_map: Annotated[bool, typer.Option("--map", help="For every habitat cell.")] = False,
    layer: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FILE", help="A new layer, for a map.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A .csv file, or a .tif for a map.")] = None,
    quiet: Quiet = False,
    overwrite: Overwrite = False,
) -> None:
    """Give a fitted rate at chosen covariates, or as a map."""
    if at and value:
        raise refusal("--value", "--at gives the covariates already", "Keep one of them.")
    values = _pairs("--value", value)
    rows = zip(*itertools.product(*values.values()), strict=True)
    files = {name: given[-1] for name, given in _pairs("--layer", layer).items()}
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", PredictionWarning)
        table = (_api().open_run(run)).predict(
            rate,
            at or dict(zip(values, rows, strict=True)),
            layers=files if files or as_map else None,
            out=out,
            overwrite=overwrite,
        )
    for note in notes:
        print(f"Note: {note.message}", file=sys.stderr)
    shown = table.to_string(index=False, max_rows=40, float_format="{:.6g}".format)
    _finish(f"Wrote {out}." if out else shown, quiet)


@app.command()
def export(run: RunFolder, out: Out, quiet: Quiet = False, overwrite: Overwrite = False) -> None:
    """Write a run's figures, draws, residuals, centres and methods paragraph as files."""
    _api().open_run(run).export(out, overwrite=overwrite)
    _finish(f"Wrote the figures, the tables and methods.txt in {out}.", quiet)


@app.command("app")
def teaching_app(
    source: Annotated[
        Path | None,
        typer.Argument(metavar="[LESSON, STUDY or RUN]", help="To show in place of the lessons."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="By default 8765, or any free one if that is taken.")
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Open the teaching app in a browser."""
    _api().app(source, port=port, browser=not no_browser)


def main() -> None:
    # The matrices here are tiny, and a pool of BLAS threads would only compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.simplefilter("ignore", ConvergenceWarning)  # the output says so, first
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="demoscape")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MethodError as error:
        print(error, file=sys.stderr)
        sys.exit(NOT_CONVERGED)
    finally:
        gc.freeze()  # so that the collector is not run at exit
