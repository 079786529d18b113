"""A small sound study on disk, for tests to vary and spoil."""

import copy
import io
import warnings
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import openpyxl
import pytest
import rasterio
import shapely
import tomli_w

from demoscape import InputError
from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.study.tables.text import is_number

UTM = "EPSG:32617"
EAST, NORTH = 500_000, 4_000_000  # of the first detector, wherever a CRS is in play

DETECTORS = """detector,x,y,cover,height
A,0,0,open,1
B,100,0,wood,2
C,0,100,wood,4
D,100,100,scrub,9
"""
CAPTURES = """individual,period,occasion,detector,sex,weight
ann,2020,1,A,F,10
ann,2020,2,B,F,10
bob,2020,1,C,M,14
ann,2021,1,A,,
cat,2022,2,D,F,9
bob,2022,1,D,M,14
"""
KEYS = {
    "periods": [2020, 2021, 2022],
    "landscape": {"buffer": 200, "cell": 50},
    "surveys": {
        "nets": {
            "kind": "traps",
            "detector": "proximity",
            "occasions": 2,
            "detectors": "detectors.csv",
            "captures": "captures.csv",
        }
    },
}


def boxes(*corners: tuple, crs: str | None = None, **columns: list) -> geopandas.GeoDataFrame:
    """Rectangles, placed relative to the first detector."""
    frame = geopandas.GeoDataFrame(columns, geometry=[shapely.box(*c) for c in corners], crs=crs)
    return frame.set_geometry(frame.translate(EAST, NORTH)) if crs else frame


class Desk:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.keys: dict[str, Any] = copy.deepcopy(KEYS)
        self.write("detectors.csv", DETECTORS).write("captures.csv", CAPTURES)

    def section(self, key: str) -> dict[str, Any]:
        table = self.keys
        for step in filter(None, key.split(".")):
            table = table.setdefault(step, {})
        return table

    def set(self, key: str, /, **values: Any) -> "Desk":
        """None takes a key out."""
        table = self.section(key)
        for name, value in values.items():
            table[name] = value
            if value is None:
                del table[name]
        return self

    def nets(self, **values: Any) -> "Desk":
        return self.set("surveys.nets", **values)

    def population(self, **values: Any) -> "Desk":
        return self.set("population", **values)

    def write(self, name: str, content: str | bytes) -> "Desk":
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def captures(self, *rows: str) -> "Desk":
        """Add rows, the first of which is row 8."""
        return self.write("captures.csv", CAPTURES + "\n".join(rows))

    def effort(self, *rows: str) -> "Desk":
        return self.write("effort.csv", "\n".join(rows)).nets(effort="effort.csv")

    def in_utm(self) -> "Desk":
        rows = [line.split(",") for line in DETECTORS.splitlines()]
        for row in rows[1:]:
            row[1:3] = str(int(row[1]) + EAST), str(int(row[2]) + NORTH)
        return self.write("detectors.csv", "\n".join(map(",".join, rows)))

    def raster(
        self,
        name: str,
        values: Any,
        corner: tuple[float, float] = (-200, 300),
        cell: tuple[float, float] = (50, 50),
        crs: str | None = None,
    ) -> "Desk":
        """`values` is an image or a stack of them, north first; `corner` is the north-west."""
        bands = np.array(values, float, ndmin=3)
        west, north = np.add(corner, (EAST, NORTH)) if crs == UTM else corner
        transform = rasterio.Affine(cell[0], 0, west, 0, -cell[1], north)
        count, height, width = bands.shape
        with rasterio.open(
            self.folder / name, "w", "GTiff", width, height, count, crs, transform, "float64"
        ) as raster:
            raster.write(bands)
        return self

    def polygons(self, name: str, frame: geopandas.GeoDataFrame) -> "Desk":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            frame.to_file(self.folder / name)
        return self

    def with_plots(self) -> "Desk":
        """Turn it into a study of released animals, found again in two plots."""
        plots = boxes((0, 0, 100, 100), (100, 0, 200, 100), plot=["01", "02"], kind=["a", "b"])
        self.polygons("plots.gpkg", plots).raster("habitat.tif", np.ones((10, 10)))
        self.write("releases.csv", "individual,period,x,y,age\nann,2020,10,10,0\nbob,2020,0,-90,1")
        self.write("found.csv", "individual,period,plot\nann,2021,01\nann,2022,02\nbob,2022,01")
        survey = {"kind": "plot-recaptures", "plots": "plots.gpkg", "captures": "found.csv"}
        self.set("", landscape={"habitat": "habitat.tif"}, surveys={"search": survey})
        return self.population(dynamics="cjs", releases="releases.csv", movement="normal")

    @property
    def study(self) -> Path:
        self.write("study.toml", tomli_w.dumps(self.keys))
        return self.folder / "study.toml"

    def load(self, **options: Any) -> IndividualModel:
        return load_model(self.study, **options)

    def names(self) -> list[str]:
        return self.load().parameters.names

    def notes(self) -> str:
        return " ".join(self.load().setting.inputs.notes)

    def faults(self, **options: Any) -> list[str]:
        with pytest.raises(InputError) as caught:
            self.load(**options)
        assert all(fault.where and fault.cause and fault.remedy for fault in caught.value.faults)
        return [str(fault).replace(str(self.folder), "") for fault in caught.value.faults]

    def fault(self, **options: Any) -> str:
        """The only fault: one mistake must not bring others in its train."""
        faults = self.faults(**options)
        assert len(faults) == 1, "\n".join(faults)
        return faults[0]


def says(message: str, *parts: str) -> bool:
    return all(part in message for part in parts)


def essence(model: IndividualModel) -> dict[str, Any]:
    """All that makes two models the same, in a form that `np.testing.assert_equal` takes."""
    seen, habitat = model.observations, model.setting.habitat
    designs = model.built.designs | {k: d for s in model.surveys for k, d in s.designs.items()}
    releases = seen.releases and [seen.releases.period, seen.releases.x, seen.releases.level]
    return {
        "fingerprint": model.data_fingerprint(),
        "parameters": [(p.name, str(p.prior), p.link, p.fixed) for p in model.parameters],
        "values": model.parameters.given,
        "designs": {name: design.matrix.round(9) + 0 for name, design in designs.items()},
        "cells": habitat.centres.round(5),
        "crs": habitat.grid.crs_name,
        "layers": {name: layer.in_cells(habitat) for name, layer in model.setting.layers.items()},
        "regions": model.regions,
        "traits": [seen.levels, seen.measures, releases],
    }


def workbook(**sheets: list[list]) -> bytes:
    """Cells that a spreadsheet would take for numbers are stored as numbers."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append([float(c) if isinstance(c, str) and is_number(c) else c for c in row])
    book.save(stream)
    return stream.getvalue()
