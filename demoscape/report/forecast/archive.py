"""A run's earlier forecasts, which are kept in numbered folders and never written over."""

import filecmp
import shutil
from pathlib import Path

from demoscape.report.forecast.storage import FORECAST
from demoscape.runtime.files import claim_inner, new_folder, rename, unwritable

_ARCHIVE = "earlier-forecasts"


def _free_place(run: Path) -> Path:
    return next(path for n in range(1, 10**6) if not (path := run / _ARCHIVE / str(n)).exists())


def _copy_loose_files(run: Path, kept: Path) -> None:
    """Of a forecast that has no folder of its own, as in format 1."""
    for name in ("forecast.csv", "report.html", "run.json"):
        if (run / name).exists():
            shutil.copyfile(run / name, kept / name)


def carry_forecasts(folder: Path, draft: Path) -> None:
    """A fit that is extended keeps the forecasts that were made from it."""
    old, new = folder / "forecast.csv", draft / "forecast.csv"
    if (folder / _ARCHIVE).is_dir():
        shutil.copytree(folder / _ARCHIVE, draft / _ARCHIVE, copy_function=shutil.copyfile)
    if old.exists() and not (new.exists() and new.read_bytes() == old.read_bytes()):
        kept = _free_place(draft)
        if (folder / FORECAST).is_dir():
            shutil.copytree(folder / FORECAST, kept, copy_function=shutil.copyfile)
            return
        kept.mkdir(parents=True)
        _copy_loose_files(folder, kept)


def archive_forecast(run: Path) -> None:
    """Move any forecast of a run under earlier-forecasts, with whatever a user has added to it."""
    latest = run / FORECAST
    own = (latest / "forecast.csv").is_file() and (run / "forecast.csv").is_file()
    own = own and filecmp.cmp(latest / "forecast.csv", run / "forecast.csv", shallow=False)
    if (run / "forecast.csv").exists() and not own:
        with new_folder(kept := _free_place(run), overwrite=False) as draft:
            _copy_loose_files(run, draft)
        claim_inner(run, kept)
    if latest.exists():
        try:
            (run / _ARCHIVE).mkdir(exist_ok=True)
            claim_inner(run, rename(latest, _free_place(run)))
        except OSError as error:
            raise unwritable(latest, error) from None
