"""Invented landscapes for the examples whose sizes and values follow a published study."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.runtime.random import generator
from demoscape.scenarios.examples.designs import coordinates
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.tables.text import write_csv

_SQUARE = Grid(0, 0, 100, 100, (50, 50), None)
_FLIGHT_DAYS = (7, 11, 14, 15, 13, 12, 10, 8)


def _pedigree(folder: Path) -> None:
    x, y = coordinates(_SQUARE)
    quality = 0.8 * np.exp(-((x - 3200) ** 2 + (y - 2900) ** 2) / (2 * 1900**2))
    write_raster(folder / "quality.tif", _SQUARE, {"quality": quality}, "float32")


def _competitors(folder: Path) -> None:
    x, y = coordinates(_SQUARE)
    climate = x / 2500 + 0.6 * np.sin(y / 900 + x / 2000)
    climate = np.round((climate - climate.mean()) / climate.std(), 2)
    write_raster(folder / "climate.tif", _SQUARE, {"climate": climate}, "float32")


def _range_edge(folder: Path) -> None:
    grid, rng, years = Grid(0, 0, 180, 180, (30, 30), None), generator("range"), range(2014, 2018)
    x, y = coordinates(grid)
    elevation = 1570 - 0.17 * np.hypot(x - 3700, y - 3700) + 45 * np.sin(x / 520) * np.cos(y / 610)
    write_raster(folder / "habitat.tif", grid, {"habitat": np.ones(grid.shape)}, "uint8")
    write_raster(folder / "elevation.tif", grid, {"elevation": elevation.round(-1)}, "float32")
    sites = [(700, 800), (1900, 600), (800, 2400), (2000, 1900), (3600, 1300)]
    sites += [(1700, 4200), (3000, 2700), (4700, 3000), (3600, 4000)]
    nets, effort = [], []
    for site, (east, north) in enumerate(sites):
        for net in range(20):
            row, column = divmod(net, 5)
            nets.append((f"S{site + 1}-{net + 1:02}", east + 30 * column, north + 50 * row))
            # Half of a site's nets run for two days, and then the other half.
            for year in years:
                for day in (1, 2) if net < 10 else (3, 4):
                    playback = day % 2 == 0 and column == 2
                    effort.append((nets[-1][0], year, day, 1, int(playback)))
    write_csv(pd.DataFrame(nets, columns=["detector", "x", "y"]), folder / "nets.csv")
    columns = ["detector", "period", "occasion", "effort", "playback"]
    write_csv(pd.DataFrame(effort, columns=columns), folder / "net-effort.csv")
    down, along = np.divmod(np.arange(109), 11)
    names = [f"P{n + 1:03}" for n in range(109)]
    points = pd.DataFrame({"point": names, "x": 200 + 500 * along, "y": 4950 - 500 * down})
    write_csv(points, folder / "points.csv")
    order = rng.permutation(names)
    visits = pd.DataFrame(
        [
            (point, year)
            for year, n in zip(years, (70, 71, 109, 109), strict=True)
            for point in sorted(order[:n])
        ],
        columns=["point", "period"],
    )
    date, time = rng.normal(size=(2, len(visits))).round(2)  # in standard deviations
    write_csv(visits.assign(effort=1, date=date, time=time), folder / "visits.csv")


def _shore(north: np.ndarray) -> np.ndarray:
    """A bight, deepest a little south of the middle."""
    return np.asarray(150e3 * (np.hypot((north - 340e3) / 380e3, 0.3) - 0.3))


def _whales(folder: Path) -> None:
    grid, rng = Grid(0, 0, 10e3, 10e3, (78, 25), None), generator("whales")
    x, y = coordinates(grid)
    offshore, shelf = x - _shore(y), 72e3 + 50e3 * np.sin(np.pi * y / 780e3) ** 2
    sea = (offshore > 0) & (offshore < shelf)
    write_raster(folder / "habitat.tif", grid, {"habitat": sea}, "uint8")
    depth = 70 * (offshore / shelf).clip(0, 1) ** 1.3
    write_raster(folder / "depth.tif", grid, {"depth": depth.round(1)}, "float32")
    sst, wind = {}, {}
    for t in range(len(_FLIGHT_DAYS)):
        chill = 3 * np.sin(np.pi * (t + 1) / 9)
        sst[str(t + 1)] = (22 - y / 65e3 + offshore / 22e3 - chill).round(1)
        gusts = 1.2 * np.sin(y / 70e3 + 1.7 * t) + 0.8 * np.cos(x / 45e3 + t)
        wind[str(t + 1)] = (5.5 + y / 500e3 + gusts).round(1)
    write_raster(folder / "sst.tif", grid, sst, "float32")
    write_raster(folder / "wind.tif", grid, wind, "float32")
    rows = []
    for t, days in enumerate(_FLIGHT_DAYS):
        for day in range(days):
            # Two or three of five blocks are flown, each of twelve lines out from the shore.
            for block in sorted(rng.choice(5, rng.integers(2, 4), replace=False)):
                platform = "otter" if block in (1, 3) else "skymaster"
                for line in range(12 * block, 12 * block + 12):
                    north = 190e3 + 5600 * line
                    for east in _shore(np.array(north)).round() + np.array([0, 55e3]):
                        rows.append((f"L{line + 1:02}", t + 1, day + 1, platform, east, north))
    columns = ["line", "period", "occasion", "platform", "x", "y"]
    write_csv(pd.DataFrame(rows, columns=columns), folder / "lines.csv")


PUBLISHED_DESIGNS: dict[str, Callable[[Path], None]] = {
    "pedigree": _pedigree,
    "competitors": _competitors,
    "range-edge": _range_edge,
    "unmarked-years": lambda folder: None,  # its study file describes it all
    "whales": _whales,
}
