"""The invented field designs of the examples whose records are points."""

from pathlib import Path

import numpy as np
import pandas as pd

from demoscape.scenarios.examples.layouts import coordinates, detector_grid
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
from demoscape.study.tables.text import write_csv


def area_searches(folder: Path) -> None:
    corners = {
        "heath": [(0, 0), (1400, 0), (1400, 900), (600, 1300), (0, 1300)],
        "marsh": [(1800, 200), (3000, 200), (3000, 1400), (1800, 1400)],
        "wood": [(500, 1700), (2400, 1800), (2200, 2800), (400, 2600)],
    }
    rows = [(name, *xy) for name, own in corners.items() for xy in own]
    write_csv(pd.DataFrame(rows, columns=["plot", "x", "y"]), folder / "plots.csv")
    tracks = []
    for n, (name, own) in enumerate(corners.items()):
        (west, south), (east, north) = np.min(own, 0), np.max(own, 0)
        for occasion in (1, 2, 3):  # each is a zigzag, with its own number of turns
            turns = 3 + 2 * ((n + occasion) % 3)
            for turn, y in enumerate(np.linspace(south, north, turns + 1).round()):
                tracks.append((name, occasion, (west, east)[turn % 2], y))
    write_csv(pd.DataFrame(tracks, columns=["track", "occasion", "x", "y"]), folder / "tracks.csv")


def telemetry(folder: Path) -> None:
    grid = Grid(0, 0, 100, 100, (55, 60), None)
    x, y = coordinates(grid)
    forest = np.sin(x / 330) + np.cos(y / 270 + x / 900)
    write_raster(folder / "habitat.tif", grid, {"habitat": np.ones(grid.shape)}, "uint8")
    write_raster(folder / "forest.tif", grid, {"forest": forest.round(2)}, "float32")
    write_csv(detector_grid(7, 6, 600, 1230), folder / "detectors.csv")
