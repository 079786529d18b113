"""The invented landscapes and field designs of the examples."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.runtime.random import generator
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.tables.text import write_csv

Box = tuple[dict[str, str], tuple[float, float, float, float]]


def _detector_grid(columns: int, rows: int, spacing: float, corner: float = 0) -> pd.DataFrame:
    row, column = np.divmod(np.arange(rows * columns), columns)
    names = [f"{chr(ord('A') + r)}{c + 1:02}" for r, c in zip(row, column, strict=True)]
    return pd.DataFrame(
        {"detector": names, "x": corner + spacing * column, "y": corner + spacing * row}
    )


def coordinates(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    x, y = grid.centres(np.ones(grid.shape, bool)).T
    return x.reshape(grid.shape), y.reshape(grid.shape)


def _write_boxes(path: Path, boxes: list[Box]) -> None:
    """GeoJSON rectangles, each from its attributes and its (left, bottom, right, top)."""
    features = [
        {
            "type": "Feature",
            "properties": attributes,
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]],
            },
        }
        for attributes, (w, s, e, n) in boxes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")


def _quickstart(folder: Path) -> None:
    write_csv(_detector_grid(9, 8, 1000), folder / "detectors.csv")


def _natal_dispersal(folder: Path) -> None:
    grid = Grid(0, 0, 100, 100, (50, 50), None)
    x, y = coordinates(grid)
    elevation = np.round(1400 - 0.16 * np.hypot(np.hypot(x - 3800, y - 3600), 600))
    land = np.hypot(x - 1500, y - 3300) > 450  # round a lake
    write_raster(folder / "habitat.tif", grid, {"habitat": land}, "uint8")
    write_raster(folder / "elevation.tif", grid, {"elevation": elevation}, "float32")
    nets = _detector_grid(10, 10, 480, 340)
    write_csv(nets[np.hypot(nets["x"] - 1500, nets["y"] - 3300) > 450], folder / "detectors.csv")
    _write_boxes(folder / "regions.geojson", [({"name": "summit"}, (2800, 2600, 4800, 4600))])


def _site_fidelity(folder: Path) -> None:
    grid = Grid(0, 0, 800, 800, (16, 20), None)
    rng = generator("site-fidelity")
    years = range(2017, 2023)
    x, y = coordinates(grid)
    climate = np.sin(x / 1700) + np.cos(y / 1400 + x / 5000) + (x - 8000) / 8000
    write_raster(
        folder / "climate.tif",
        grid,
        {"climate": (climate - climate.mean()) / climate.std()},
        "float32",
    )
    write_raster(folder / "habitat.tif", grid, {"habitat": np.ones(grid.shape)}, "uint8")
    # Two blocks of four cells are searched hard, and seventeen single cells near them lightly.
    cells = {"P01": [(7, 8), (8, 8), (7, 9), (8, 9)], "P02": [(10, 6), (11, 6), (10, 7), (11, 7)]}
    free = [
        (c, r)
        for c in range(5, 14)
        for r in range(5, 11)
        if all((c, r) not in own for own in cells.values())
    ]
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
    write_csv(
        pd.DataFrame(releases, columns=["individual", "period", "x", "y", "age"]),
        folder / "releases.csv",
    )


def _harvest(folder: Path) -> None:
    write_csv(_detector_grid(9, 8, 1000), folder / "detectors.csv")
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
    write_csv(_detector_grid(10, 10, 200, 100), folder / "detectors.csv")
    zones = {"upper slopes": (700, 700, 2000, 2000), "summit": (1100, 1100, 1800, 1700)}
    _write_boxes(folder / "zones.geojson", [({"name": name}, box) for name, box in zones.items()])


# What each example needs beside its study file and its captures.
DESIGNS: dict[str, Callable[[Path], None]] = {
    "quickstart": _quickstart,
    "natal-dispersal": _natal_dispersal,
    "site-fidelity": _site_fidelity,
    "harvest": _harvest,
    "warming": _warming,
}
