"""Landscapes and survey layouts that a few keys describe, for planning without files."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.geo.habitat import Habitat, open_habitat, read_habitat
from demoscape.study.inputs import Inputs
from demoscape.study.schema.surveys import LAID_OUT, GridSpec, ParallelLinesSpec
from demoscape.study.tables import limits

_MOST_TRIED = 5_000_000  # places, in the rectangle round the habitat
_STEPS_IN_A_CELL = 8  # along a line, to find where it leaves the habitat


def _add_extent(inputs: Inputs) -> None:
    import geopandas
    import shapely

    landscape = inputs.spec.landscape
    left, bottom, right, top = landscape.extent or [0.0] * 4
    if left < right and bottom < top:
        box = shapely.box(left, bottom, right, top)
        inputs.frames["the extent"] = geopandas.GeoDataFrame(geometry=[box])
        landscape.habitat = [*landscape.habitat, "the extent"]
    else:
        remedy = "Write [left, bottom, right, top]."
        inputs.faults.add(inputs.where("landscape", "extent"), "it encloses nothing", remedy)
        inputs.lost.add(("landscape", "extent"))


def _whole_habitat(inputs: Inputs) -> Habitat | None:
    """As it is before a buffer cuts it, for the buffer follows the layout."""
    landscape = inputs.spec.landscape
    if inputs.lacks("landscape", "habitat") or inputs.lacks("landscape", "extent"):
        raise InputError()
    if not landscape.habitat:
        return None
    buffer, landscape.buffer = landscape.buffer, None
    try:
        return read_habitat(inputs, *open_habitat(inputs), np.zeros((0, 2)))
    finally:
        landscape.buffer = buffer


def _centred(count: int, spacing: float) -> NDArray[np.float64]:
    return (np.arange(count) - (count - 1) / 2) * spacing


def _too_many(where: str, tried: float) -> None:
    if tried > _MOST_TRIED:
        cause = f"it would try {tried:,.0f} places, and the limit is {_MOST_TRIED:,}"
        raise refusal(where, cause, "Widen the spacing, which is in metres.")


def _grid(spec: GridSpec, habitat: Habitat | None, place: str, where: str) -> pd.DataFrame:
    """In the middle of the habitat. Without rows and columns it fills it."""
    sized = spec.rows and spec.columns
    if spec.cluster_spacing and not (sized and habitat):
        remedy = "Give rows and columns for one cluster, and a habitat or an extent to fill."
        raise refusal(where, "clusters need a size and a landscape", remedy)
    if not (habitat or sized):
        remedy = "Give rows and columns, or a habitat or an extent in [landscape]."
        raise refusal(where, "there is nothing for the grid to fill", remedy)
    left, bottom, right, top = habitat.grid.bounds if habitat else (0, 0, 0, 0)
    sides, given = (right - left, top - bottom), (spec.columns, spec.rows)
    each = [n or max(int(side / spec.spacing), 1) for n, side in zip(given, sides, strict=True)]
    apart = spec.cluster_spacing or math.inf
    if apart <= (max(each) - 1) * spec.spacing:
        remedy = "Raise cluster_spacing, between their middles."
        raise refusal(where, "the clusters overlap", remedy)
    clusters = [max(int(side / apart), 1) for side in sides]
    _too_many(where, math.prod(each) * math.prod(clusters))
    up, across, row, column = np.indices((*clusters[::-1], *each[::-1])).reshape(4, -1)
    x, y = _centred(each[0], spec.spacing)[column], _centred(each[1], spec.spacing)[row]
    x += (left + right) / 2 + _centred(clusters[0], spec.cluster_spacing or 0)[across]
    y += (bottom + top) / 2 + _centred(clusters[1], spec.cluster_spacing or 0)[up]
    kept = habitat.cells_at(x, y) >= 0 if habitat else np.ones(len(x), bool)
    count = int(kept.sum())
    limits.within(count, limits.MOST_DETECTORS, f"{place}s", where, "Widen the spacing.")
    names = [f"{place[0].upper()}{n + 1:0{len(str(count))}}" for n in range(count)]
    table = pd.DataFrame({place: names, "x": x[kept], "y": y[kept]})
    if spec.cluster_spacing:
        table["cluster"] = [f"C{n + 1}" for n in pd.factorize((up * clusters[0] + across)[kept])[0]]
    return table


def _lines(spec: ParallelLinesSpec, habitat: Habitat | None, where: str) -> pd.DataFrame:
    """Each stretch over habitat is a line of its own, given by its two ends."""
    if habitat is None:
        raise refusal(where, "lines need a landscape to cross", "Give a habitat or an extent.")
    grid, angle = habitat.grid, math.radians(spec.bearing)
    along = np.array([math.sin(angle), math.cos(angle)])
    aside, corners = np.array([-along[1], along[0]]), np.reshape(grid.bounds, (2, 2))
    sides, step = np.ptp(corners, axis=0), min(grid.width, grid.height) / _STEPS_IN_A_CELL
    count, steps = max(int(sides @ abs(aside) / spec.spacing), 1), round(sides @ abs(along) / step)
    _too_many(where, count * steps / _STEPS_IN_A_CELL)
    ends = []
    for offset in _centred(count, spec.spacing):
        path = corners.mean(0) + offset * aside + _centred(steps, step)[:, None] * along
        inside = habitat.cells_at(*path.T) >= 0
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        ends += list(path[0] + (edges[:, None] - 0.5) * step * along)
    xy, width = np.round(np.reshape(ends, (-1, 2)), 3), len(str(len(ends) // 2))
    names = [f"L{n // 2 + 1:0{width}}" for n in range(len(xy))]
    return pd.DataFrame({"line": names, "x": xy[:, 0], "y": xy[:, 1]})


def lay_out(inputs: Inputs) -> None:
    """Put a table or a polygon in the place of each `layout` and of the `extent`."""
    if inputs.spec.landscape.extent:
        _add_extent(inputs)
    for name, spec in inputs.spec.surveys.items():
        key, where = spec.places_key, inputs.where("surveys", name, "layout")
        if (layout := getattr(spec, "layout", None)) is None:
            continue
        if getattr(spec, key) != LAID_OUT:  # a file, or a table from Python, takes precedence
            inputs.notes.append(f"Survey {name} gives its {key}, so its layout is not used.")
            continue
        with inputs.faults.gathering():
            habitat = _whole_habitat(inputs)
            if isinstance(layout, GridSpec):
                table = _grid(layout, habitat, key.removesuffix("s"), where)
            else:
                table = _lines(layout, habitat, where)
            if not len(table):
                raise refusal(where, "none of it falls in the habitat", "Narrow the spacing.")
            table.attrs["crs"] = habitat.grid.crs if habitat and inputs.projection.fitted else None
            setattr(spec, key, f"the layout of {name}")
            inputs.frames[f"the layout of {name}"] = table
        if getattr(spec, key) == LAID_OUT:
            inputs.lost.add(("surveys", name, "layout"))
