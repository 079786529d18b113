"""Predictions and activity centres, as files for a GIS."""

from pathlib import Path

import pandas as pd

from demoscape.inference.derived.uncertainty import COLUMNS
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import new_file
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.maps import write_polygons, write_raster
from demoscape.study.tables.text import write_csv


def write_centres(centres: pd.DataFrame, habitat: Habitat, path: Path) -> None:
    import geopandas

    points = geopandas.points_from_xy(centres["x"], centres["y"], crs=habitat.grid.crs)
    write_polygons(path, geopandas.GeoDataFrame(centres, geometry=points))


def check_prediction_file(path: Path, is_map: bool, overwrite: bool) -> None:
    if path.suffix.lower() not in (".csv", *(".tif", ".tiff") * is_map):
        remedy = "End its name in .csv, or in .tif for a map."
        raise refusal(path, "this prediction cannot be written in that form", remedy)
    if path.exists() and not overwrite:
        raise refusal(path, "it exists already", "Choose a new name, or pass --overwrite.")


def write_prediction(table: pd.DataFrame, habitat: Habitat | None, path: Path) -> None:
    """A table; or a raster with a band for each estimate, from a row for each habitat cell."""
    if path.suffix.lower() == ".csv":
        with new_file(path) as draft:
            write_csv(table, draft, 10)
        return
    assert habitat is not None
    if habitat.grid.panels:
        cause = "the study is in separate areas, which one raster cannot hold"
        raise refusal(path, cause, "End its name in .csv.")
    bands = {name: habitat.image(table[name].to_numpy()) for name in COLUMNS}
    with new_file(path) as draft:
        write_raster(draft, habitat.grid, bands, "float32")
