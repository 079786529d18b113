"""Polygons and lines as a table of their points, from a map or from a GPS receiver's GPX file."""

import os
from typing import Any

import numpy as np
import pandas as pd

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.tables.sheets import Sheet, sheet_from_frame
from demoscape.study.tables.spelling import plain
from demoscape.study.tables.table import Table

_OF_POINTS = "x", "y", "part", "hole", "point"


def from_features(
    files: Files, features: Any, crs: Any, file: str, column: str, label: str
) -> Table:
    """A row for each point, with its feature's attributes. `label` is the column that names it."""
    import shapely

    parts, feature = shapely.get_parts(features.geometry.to_numpy(), return_index=True)
    hole = np.zeros(len(parts), bool)
    if column == "plot":
        parts, polygon = shapely.get_rings(parts, return_index=True)
        feature, hole = feature[polygon], np.diff(polygon, prepend=-1) == 0
    xy, part = shapely.get_coordinates(parts, return_index=True)
    attributes = pd.DataFrame(features.drop(columns=features.geometry.name))
    attributes = attributes[[name for name in attributes if plain(str(name)) not in _OF_POINTS]]
    if plain(label) not in map(plain, map(str, attributes)):
        if label != column or (files.spec.effort and len(features) > 1):
            cause = f"{file} has no column '{label}' to name its {column}s"
            remedy = (
                f'Add columns = {{ {column} = "..." }}, with one of: {listing(list(attributes))}.'
            )
            raise refusal(files.where(f"{column}s"), cause, remedy)
        attributes[label] = np.arange(1, len(features) + 1)
    points = attributes.iloc[feature[part]].assign(part=part + 1, x=xy[:, 0], y=xy[:, 1])
    points = points.assign(hole=hole[part].astype(int)) if hole.any() else points
    aliases = {k: v for k, v in files.spec.columns.items() if k not in _OF_POINTS}
    sheet = sheet_from_frame(points.reset_index(drop=True), file)
    table = files.table(sheet, aliases | {column: label})
    table.rows = feature[part] + (file not in files.inputs.frames)  # a GIS counts from 1
    if crs and files.inputs.projection.name != "local":
        table.spec = files.spec.model_copy(update={"crs": crs.to_wkt(), "length_unit": None})
    return table


def from_gpx(files: Files, key: str, file: str, column: str) -> Table:
    """Its tracks, or failing those its routes. Rows are numbered as its points are."""
    from defusedxml import DefusedXmlException, ElementTree

    name = os.path.normpath(files.inputs.folder / file)
    try:
        root = ElementTree.fromstring(files.inputs.content(file, *files.owner, key))
    except (ElementTree.ParseError, DefusedXmlException, ValueError, LookupError):
        raise refusal(name, "it cannot be read as GPX", "Export it again.") from None
    rows, parts = [], 0
    for number, track in enumerate(root.findall("{*}trk") or root.findall("{*}rte"), 1):
        label = (track.findtext("{*}name") or "").strip() or str(number)
        for segment in track.findall("{*}trkseg") or [track]:
            parts += 1
            for point in segment.findall("{*}trkpt") or segment.findall("{*}rtept"):
                time = (point.findtext("{*}time") or "").strip()
                rows.append([label, str(parts), point.get("lon", ""), point.get("lat", ""), time])
    if not rows:
        raise refusal(name, "it holds no track", "Export the tracks, not only the waypoints.")
    header = [column, "part", "longitude", "latitude", "time"]
    table = files.table(Sheet(name, [header, *rows], [*range(len(rows) + 1)]), {})
    table.spec = files.spec.model_copy(update={"crs": None, "length_unit": None, "decimal": "."})
    return table
