"""Lines that were flown, from a map or from a table of points along them."""

from typing import Any

import numpy as np
import pandas as pd

from demoscape.runtime.faults import refusal
from demoscape.study.geo.maps import (
    VECTOR_SUFFIXES,
    crs_of,
    open_vector_file,
    read_features,
    suffix_of,
)
from demoscape.study.inputs import Inputs
from demoscape.study.tables.table import Table, table_from_frame


def read_lines(inputs: Inputs, spec: Any, *key: str, named: bool = False) -> Table:
    """A row for each point. A map's features become lines, with their attributes on every row.

    If other tables refer to them, they are `named` by an attribute, and have a column `part`.
    """
    import geopandas

    file, where = spec.lines, inputs.where(*key)
    frame = inputs.frames.get(file)
    if frame is None and suffix_of(file) in VECTOR_SUFFIXES:
        frame = read_features(open_vector_file(inputs, file, *key), file, where, "lines")
    if not isinstance(frame, geopandas.GeoDataFrame):
        return inputs.table(file, spec.columns, *key)
    frame = frame.reset_index(drop=True)
    frame = frame[frame.geometry.notna() & ~frame.geometry.is_empty]
    if not len(frame) or set(frame.geom_type) - {"LineString", "MultiLineString"}:
        raise refusal(where, f"{file} holds something other than lines", "Give lines alone.")
    parts = frame.explode()
    features, xy = parts.index.to_numpy(), parts.reset_index(drop=True).get_coordinates()
    attributes = pd.DataFrame(parts.drop(columns=parts.geometry.name)).iloc[xy.index]
    made = {"part" if named else "line": xy.index + 1} | {
        axis: xy[axis].to_numpy() for axis in "xy"
    }
    own = [name for name in attributes if str(name).casefold() in ("point", *made)]
    points = attributes.drop(columns=own).assign(**made)
    aliases = {k: v for k, v in spec.columns.items() if k not in ("point", *made)}
    table = table_from_frame(points.reset_index(drop=True), file, inputs.faults, aliases)
    table.rows = np.asarray(features[xy.index] + (file not in inputs.frames))  # a GIS counts from 1
    crs = crs_of(frame)
    table.spec = spec.model_copy(update={"crs": crs.to_wkt(), "length_unit": None}) if crs else spec
    table.notes, table.locate = inputs.notes, inputs.projection.locate
    inputs.tables[key] = table
    return table
