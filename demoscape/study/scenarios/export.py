"""Writes a `ForecastRequest`'s zones and future layers, so that its keys need no other files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demoscape.study.geo.maps import by_area, write_polygons, write_raster
from demoscape.study.scenarios.layers import LayerChange
from demoscape.study.scenarios.request import ForecastRequest
from demoscape.study.tables.text import write_csv

Namer = Callable[[str, str], str]  # from a stem and a suffix to a free, safe file name


def _write_zones(request: ForecastRequest, folder: Path, name: Namer) -> str:
    import geopandas
    import shapely

    features = request.features
    if features.sites:
        sites, points, rows = np.array(features.sites, object), features.points, []
        for zone, shape in request.zones.items():
            if isinstance(shape, list):
                rows += [(zone, site) for site in shape]
            elif points is not None:
                rows += [(zone, site) for site in sites[shapely.intersects_xy(shape, *points.T)]]
        file = name("zones", ".csv")
        write_csv(pd.DataFrame(rows, columns=["name", "site"]), folder / file)
        return file
    shapes = {"name": list(request.zones), "geometry": list(request.zones.values())}
    file = name("zones", ".gpkg")
    write_polygons(folder / file, geopandas.GeoDataFrame(shapes, crs=features.crs))
    return file


def _write_layer(
    request: ForecastRequest, change: LayerChange, folder: Path, name: Namer
) -> dict[str, Any]:
    label, stem = request.calendar.label, f"future-{change.name}"
    keys: dict[str, Any] = {}
    if change.levels:
        keys["levels"] = {str(code): level for code, level in enumerate(change.levels)}
    if request.ground is None:
        tables = [
            pd.DataFrame({"period": label(at), "site": request.features.sites, "value": values})
            for at, values in change.known.items()
        ]
        table = pd.concat(tables).dropna()
        table = table.astype({"value": int}) if change.levels else table
        write_csv(table, folder / (file := name(stem, ".csv")))
        return keys | {"file": file, "column": "value"}
    grid, files = request.ground.habitat.grid, {}
    for at, values in change.known.items():
        files[label(at)] = by_area(file := name(f"{stem[:40]}-{label(at)}", ".tif"), grid)
        write_raster(folder / file, grid, {label(at): values.reshape(grid.shape)}, "float64")
    return keys | {"files": files}


def write_request(
    request: ForecastRequest, keys: dict[str, Any], folder: Path, name: Namer
) -> None:
    """Write the files, and point the `keys` of [forecast] and [scenarios] at them."""
    if request.zones:
        keys.setdefault("forecast", {})["zones"] = _write_zones(request, folder, name)
    changes = {change.key: change for one in request.scenarios for change in one.changes}
    for (_, scenario, _, layer, *place), change in changes.items():
        if change.known:
            entry = keys["scenarios"][scenario]["layers"][layer][int(place[0]) if place else 0]
            for key in ("file", "files", "column", "levels"):
                entry.pop(key, None)
            entry |= _write_layer(request, change, folder, name)
