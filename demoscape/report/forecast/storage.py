"""A forecast's tables, maps and record, as files.

A run's earlier forecasts are kept in numbered folders, and never written over.
"""

import filecmp
import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio

from demoscape.report.record import write_json
from demoscape.runtime.files import claim_inner, distinct_stems, new_folder, rename, unwritable
from demoscape.scenarios.forecasts.projection import TABLES, ForecastMap, Projection, Terms
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.tables.text import unguarded, write_csv

FORECAST = "forecast"  # the folder of a run's latest one
_ARCHIVE = "earlier-forecasts"
FORECAST_FORMAT = 2  # format 1 had forecast.csv alone
DIGITS = 8
_TEXT: tuple[str, ...] = ("scenario", "period", "species", "site", "parameter", "meaning", "words")
_TEXT += ("subpopulation", "input", "second_input", "attribute")
_SUMMARY = ("scenarios", "trajectories", "seed", "assumptions", "warnings")
_USUAL_TERM = "counted", Terms().counted  # left out, so that earlier releases read the file


def summary_of(projection: Projection) -> dict[str, Any]:
    """What run.json says of its forecast."""
    return {name: getattr(projection, name) for name in _SUMMARY}


def _write_maps(maps: list[ForecastMap], folder: Path) -> list[dict[str, str]]:
    listed = []
    scenarios = distinct_stems(one.scenario for one in maps)
    species = distinct_stems(one.species for one in maps if one.species)
    for one in maps:
        parts = scenarios[one.scenario], species.get(one.species), one.kind
        file = f"maps/{'.'.join(filter(None, parts))}.tif"
        (folder / "maps").mkdir(exist_ok=True)
        write_raster(folder / file, one.grid, one.bands, "float32")
        listed.append(
            {"file": file, "scenario": one.scenario, "species": one.species, "kind": one.kind}
        )
    return listed


def write_projection(projection: Projection, folder: Path, about: dict[str, Any]) -> None:
    for name, table in ({"forecast": projection.table} | projection.tables).items():
        write_csv(table, folder / f"{name}.csv", DIGITS)
    record = {"format_version": FORECAST_FORMAT, **about, "forecast": summary_of(projection)}
    record |= {
        "asked": projection.asked,
        "terms": {k: v for k, v in asdict(projection.terms).items() if (k, v) != _USUAL_TERM},
        "inputs": projection.inputs,
    }
    record |= {"tables": list(projection.tables), "maps": _write_maps(projection.maps, folder)}
    write_json(record, folder / "forecast.json")


def as_stored(projection: Projection) -> Projection:
    """With the digits that its files keep, so that a run that is read back draws the same page."""

    def rounded(table: pd.DataFrame) -> pd.DataFrame:
        numbers = table.select_dtypes("floating").map(lambda value: float(f"{value:.{DIGITS}g}"))
        return table.assign(**numbers)

    return replace(projection, tables={name: rounded(t) for name, t in projection.tables.items()})


def _read_table(path: Path) -> pd.DataFrame:
    """Only an empty number is missing: a scenario may be called None or NA."""
    headers = pd.read_csv(path, nrows=0).columns
    return pd.read_csv(
        path,
        converters=dict.fromkeys(_TEXT, unguarded),
        keep_default_na=False,
        na_values={name: [""] for name in headers if name not in _TEXT},
    )


def _read_map(folder: Path, file: str, **names: str) -> ForecastMap:
    with rasterio.open(folder / "maps" / Path(file).name, driver="GTiff") as raster:
        crs = raster.crs.to_wkt() if raster.crs else None
        (left, bottom, _, _), (width, height) = raster.bounds, raster.res
        grid = Grid(left, bottom, width, height, raster.shape, crs)
        bands = dict(zip(raster.descriptions, raster.read()[:, ::-1], strict=True))
    return ForecastMap(grid=grid, bands=bands, **names)


def _of_format_1(table: pd.DataFrame, summary: dict[str, Any]) -> Projection:
    """Its one table gives what it can of the later ones."""
    periods = table.assign(extinction_se=np.nan)
    last = periods[periods["period"] == periods["period"].iloc[-1]].reset_index(drop=True)
    focus = last["species"][last["extinction"].idxmax()] if "species" in last else ""
    tables = {"outcomes": last, "periods": periods}
    return Projection(table, **summary, terms=Terms(focus=focus), tables=tables)


def read_projection(run: Path, summary: dict[str, Any]) -> Projection:
    """Of a run folder, whose run.json gave the summary."""
    projection, folder = _of_format_1(_read_table(run / "forecast.csv"), summary), run / FORECAST
    if not (folder / "forecast.json").is_file():
        return projection
    record = json.loads((folder / "forecast.json").read_text("utf-8"))
    if record["format_version"] != FORECAST_FORMAT or record["forecast"] != summary:
        return projection  # it is another forecast, which was given that folder as its own
    return replace(
        projection,
        terms=Terms(**record["terms"]),
        tables={n: _read_table(folder / f"{n}.csv") for n in record["tables"] if n in TABLES},
        maps=[_read_map(folder, **entry) for entry in record["maps"]],
        asked=record["asked"],
        inputs=record.get("inputs", {}),
    )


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
