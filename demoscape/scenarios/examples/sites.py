"""The invented field designs of the examples at sites."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.runtime.random import generator
from demoscape.scenarios.examples.layouts import coordinates
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.tables.text import write_csv


def _count_series(folder: Path) -> None:
    rng, names = generator("count-series"), [f"P{n + 1:02}" for n in range(50)]
    sites = pd.DataFrame({"site": names, "forest": rng.integers(20, 100, len(names))})
    write_csv(sites, folder / "sites.csv")
    visits = [
        (name, year, visit, rng.integers(4))
        for n, name in enumerate(names)
        for year in range(2014 if n < 40 else 2017, 2026)
        for visit in (1, 2, 3)
        if year != 2020 and rng.random() > 0.05
    ]
    columns = ["site", "period", "visit", "wind"]
    write_csv(pd.DataFrame(visits, columns=columns), folder / "counts.csv")


def _community(folder: Path) -> None:
    grid, rng = Grid(0, 0, 100, 100, (50, 60), None), generator("community")
    x, y = coordinates(grid)
    elevation = np.round(1500 - 0.2 * np.hypot(x - 3900, 1.2 * (y - 3100)) + 60 * np.sin(x / 500))
    write_raster(folder / "habitat.tif", grid, {"habitat": np.ones(grid.shape)}, "uint8")
    write_raster(folder / "elevation.tif", grid, {"elevation": elevation}, "float32")
    row, column = np.divmod(np.arange(80), 10)
    sites = pd.DataFrame({"site": [f"P{n + 1:02}" for n in range(80)]})
    sites["x"], sites["y"] = 300 + 600 * np.array([column, row]) + rng.integers(-150, 150, (2, 80))
    write_csv(sites, folder / "sites.csv")
    years = pd.DataFrame({"period": range(2018, 2026)})
    write_csv(sites[["site"]].merge(years, how="cross"), folder / "counts.csv")
    ranges = dict.fromkeys(("flycatcher", "tanager", "vireo", "wren"), "core")
    ranges |= dict.fromkeys(("finch", "pipit", "thrush", "warbler"), "edge")
    write_csv(pd.DataFrame(ranges.items(), columns=["species", "range"]), folder / "traits.csv")


def _occupancy(folder: Path) -> None:
    rng, names = generator("occupancy"), [f"pond{n + 1:03}" for n in range(120)]
    sites = pd.DataFrame({"site": names, "shade": rng.integers(0, 90, len(names))})
    write_csv(sites, folder / "sites.csv")
    visits = [
        (name, year, visit, rng.integers(6, 20))
        for name in names
        for year in range(2018, 2026)
        for visit in (1, 2, 3)
        if rng.random() > 0.1
    ]
    columns = ["site", "period", "visit", "warmth"]
    write_csv(pd.DataFrame(visits, columns=columns), folder / "detections.csv")


def _detections(folder: Path) -> None:
    rng, names = generator("detections"), [f"P{n + 1:03}" for n in range(150)]
    sites = pd.DataFrame({"site": names, "scrub": rng.integers(0, 100, len(names))})
    write_csv(sites, folder / "sites.csv")
    visits = pd.DataFrame({"visit": range(1, 9)})
    write_csv(sites[["site"]].merge(visits, how="cross"), folder / "detections.csv")


def _line_counts(folder: Path) -> None:
    rng, strata = generator("line-counts"), {"plain": 420, "woodland": 180}
    sites = pd.DataFrame({"site": [f"L{n + 1:02}" for n in range(40)]})
    sites["length"] = 100 * rng.integers(20, 60, len(sites))
    sites["stratum"] = np.repeat(list(strata), 20)
    write_csv(sites.assign(stratum_area=sites["stratum"].map(strata)), folder / "lines.csv")
    write_csv(sites[["site"]], folder / "counts.csv")


# Each writes its table of counts as a plan of visits, which the simulated counts then replace.
SITE_DESIGNS: dict[str, Callable[[Path], None]] = {
    "count-series": _count_series,
    "community": _community,
    "occupancy": _occupancy,
    "detections": _detections,
    "line-counts": _line_counts,
}
