"""The invented landscapes and field designs of the examples."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.runtime.random import generator
from demoscape.scenarios.examples import located
from demoscape.scenarios.examples.layouts import coordinates, detector_grid
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.tables.text import write_csv

Box = tuple[dict[str, str], tuple[float, float, float, float]]
_SQUARE = Grid(0, 0, 100, 100, (50, 50), None)
_FLIGHT_DAYS = (7, 11, 14, 15, 13, 12, 10, 8)


def _write_boxes(path: Path, boxes: list[Box]) -> None:
    """GeoJSON rectangles, each from its attributes and its (left, bottom, right, top)."""
    features = []
    for attributes, (w, s, e, n) in boxes:
        geometry = {"type": "Polygon", "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]]}
        features.append({"type": "Feature", "properties": attributes, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")


def _quickstart(folder: Path) -> None:
    write_csv(detector_grid(9, 8, 1000), folder / "detectors.csv")


def _natal_dispersal(folder: Path) -> None:
    grid = Grid(0, 0, 100, 100, (50, 50), None)
    x, y = coordinates(grid)
    elevation = np.round(1400 - 0.16 * np.hypot(np.hypot(x - 3800, y - 3600), 600))
    land = np.hypot(x - 1500, y - 3300) > 450  # round a lake
    write_raster(folder / "habitat.tif", grid, {"habitat": land}, "uint8")
    write_raster(folder / "elevation.tif", grid, {"elevation": elevation}, "float32")
    nets = detector_grid(10, 10, 480, 340)
    write_csv(nets[np.hypot(nets["x"] - 1500, nets["y"] - 3300) > 450], folder / "detectors.csv")
    _write_boxes(folder / "regions.geojson", [({"name": "summit"}, (2800, 2600, 4800, 4600))])


def _site_fidelity(folder: Path) -> None:
    grid = Grid(0, 0, 800, 800, (16, 20), None)
    rng = generator("site-fidelity")
    years = range(2017, 2023)
    x, y = coordinates(grid)
    climate = np.sin(x / 1700) + np.cos(y / 1400 + x / 5000) + (x - 8000) / 8000
    climate = (climate - climate.mean()) / climate.std()
    write_raster(folder / "climate.tif", grid, {"climate": climate}, "float32")
    write_raster(folder / "habitat.tif", grid, {"habitat": np.ones(grid.shape)}, "uint8")
    # Two blocks of four cells are searched hard, and seventeen single cells near them lightly.
    cells = {"P01": [(7, 8), (8, 8), (7, 9), (8, 9)], "P02": [(10, 6), (11, 6), (10, 7), (11, 7)]}
    taken = cells["P01"] + cells["P02"]
    free = [(c, r) for c in range(5, 14) for r in range(5, 11) if (c, r) not in taken]
    cells |= {
        f"P{n + 3:02}": [free[at]] for n, at in enumerate(rng.choice(len(free), 17, replace=False))
    }
    boxes: list[Box] = []
    effort: list[tuple] = []
    releases: list[tuple] = []
    for plot, own in cells.items():
        (left, bottom) = 800 * np.min(own, 0)
        (right, top) = 800 * (np.max(own, 0) + 1)
        intensive = len(own) > 1
        kind = "intensive" if intensive else "auxiliary"
        boxes.append(({"plot": plot, "type": kind}, (int(left), int(bottom), int(right), int(top))))
        for year in years[0 if intensive else 2 :]:
            effort.append((plot, year, 1))
            ages = [0] * (25 if intensive else 1) + [1] * (10 if intensive else 1)
            for age in ages * (year != years[-1]):
                place = rng.uniform((left + 1, bottom + 1), (right - 1, top - 1)).round()
                releases.append((f"B{len(releases) + 1:04}", year, *place, age))
    _write_boxes(folder / "plots.geojson", boxes)
    write_csv(pd.DataFrame(effort, columns=["plot", "period", "effort"]), folder / "effort.csv")
    columns = ["individual", "period", "x", "y", "age"]
    write_csv(pd.DataFrame(releases, columns=columns), folder / "releases.csv")


def _harvest(folder: Path) -> None:
    _quickstart(folder)
    _write_boxes(folder / "zones.geojson", [({"name": "refuge"}, (-2500, -2500, 1500, 9500))])


def _warming(folder: Path) -> None:
    grid = Grid(0, 0, 100, 100, (20, 20), None)
    x, y = coordinates(grid)
    elevation = np.round(1650 - 0.45 * np.hypot(np.hypot(x - 1450, y - 1400), 200))
    temperature = np.round((24 - 0.0065 * elevation) * 5) / 5
    layers = {"elevation": elevation, "temperature": temperature}
    for name, image in layers.items():
        write_raster(folder / f"{name}.tif", grid, {name: image}, "float64")
    write_raster(folder / "habitat.tif", grid, {"habitat": np.ones(grid.shape)}, "uint8")
    write_csv(detector_grid(10, 10, 200, 100), folder / "detectors.csv")
    zones = {"upper slopes": (700, 700, 2000, 2000), "summit": (1100, 1100, 1800, 1700)}
    _write_boxes(folder / "zones.geojson", [({"name": name}, box) for name, box in zones.items()])


# The sizes and values of the examples from here to the whales follow published studies.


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
    surveyed = zip(years, (70, 71, 109, 109), strict=True)
    rows = [(point, year) for year, n in surveyed for point in sorted(order[:n])]
    visits = pd.DataFrame(rows, columns=["point", "period"])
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


# What each example needs beside its study file and its captures.
DESIGNS: dict[str, Callable[[Path], None]] = {
    "quickstart": _quickstart,
    "natal-dispersal": _natal_dispersal,
    "site-fidelity": _site_fidelity,
    "harvest": _harvest,
    "warming": _warming,
    "pedigree": _pedigree,
    "competitors": _competitors,
    "range-edge": _range_edge,
    "unmarked-years": lambda folder: None,  # its study file describes it all
    "whales": _whales,
    "mark-resight": lambda folder: None,
    "area-searches": located.area_searches,
    "telemetry": located.telemetry,
}
