"""What a meeting opens on: a run, a forecast's folder, or a study that needs no fit."""

import json
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from demoscape.model.loading import AnyModel, load_study
from demoscape.report.forecast.storage import FORECAST, FORECAST_FORMAT
from demoscape.report.results import Run, read_run
from demoscape.runtime.faults import InputError, refusal
from demoscape.scenarios.forecasts.projection import Projection, Terms
from demoscape.study.tables.text import unguarded

_SEED = 1  # for a study, which has none of its own
_IN_A_RUN = (FORECAST, "earlier-forecasts")
_ITS_SOURCE = "Give the run folder or the study file that it was made from."


@dataclass(frozen=True)
class MeetingSource:
    path: Path | None  # what `demoscape forecast` would be given, if that is known
    model: AnyModel
    seed: int
    run: Run | None = None
    saved: Projection | None = None  # the forecast that was made from it

    @property
    def files(self) -> list[Path]:
        """Those on which the numbers depend."""
        if self.path is None:
            return []
        inputs = self.model.setting.inputs
        fit = [self.path / "posterior.nc"] if self.run else []
        return [path.absolute() for path in (*(inputs.folder / n for n in inputs.hashes), *fit)]


def _of_run(folder: Path) -> MeetingSource:
    run = read_run(folder)
    if rule := run._model.rule:
        cause = f"its animals follow the Python class {rule.name}, which the app cannot run"
        raise refusal(folder, cause, f"Forecast from Python, with animal={rule.name}.")
    saved = run.forecast._projection if run.forecast else None
    return MeetingSource(folder, run._model, run.seed, run, saved)


def _read_forecast(folder: Path) -> tuple[dict[str, Any], Projection]:
    """The keys of its study, and what it was asked and found."""
    try:
        record = json.loads((folder / "forecast.json").read_text("utf-8"))
        if record["format_version"] <= FORECAST_FORMAT:
            table = pd.read_csv(folder / "forecast.csv", converters={"scenario": unguarded})
            about = record["forecast"] | {"terms": Terms(**record["terms"])}
            found = Projection(table[["scenario", "mean"]], asked=record["asked"], **about)
            return dict(record["study"]), found
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise refusal(folder, f"this forecast is damaged ({error})", _ITS_SOURCE) from None
    raise refusal(folder, "a later release wrote it", "Upgrade demoscape.")


def _of_forecast(folder: Path) -> MeetingSource:
    study, saved = _read_forecast(folder)
    for run in (own := folder.resolve()).parents[:2]:
        if own.relative_to(run).parts[0] in _IN_A_RUN and (run / "run.json").is_file():
            return replace(_of_run(run), saved=saved)
    cause = "a forecast's folder keeps neither a fit nor the files that its study names"
    if study.get("surveys"):
        raise refusal(folder, cause, _ITS_SOURCE)
    # In an empty folder, so that no other file is taken for one that the study names.
    with tempfile.TemporaryDirectory() as empty:
        Path(empty, "study.toml").write_text(tomli_w.dumps(study), "utf-8")
        try:
            return MeetingSource(None, load_study(empty, None, False), saved.seed, None, saved)
        except InputError:
            raise refusal(folder, cause, _ITS_SOURCE) from None


def read_source(path: Path) -> MeetingSource:
    if not path.is_dir() or (path / "study.toml").exists():
        return MeetingSource(path, load_study(path, None, False), _SEED)
    return _of_forecast(path) if (path / "forecast.json").is_file() else _of_run(path)
