"""The polygons or routes that were searched, from a table of their points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.tables.table import PROJECT_THEM, Table

TIMES = "period", "occasion"
OF_SHAPES = {
    "x",
    "y",
    "part",
    "pass",
    "hole",
    "point",
    "date",
    "time",
}  # columns that are no covariates
_LEAST_EXTENT = 2.0  # metres; a searched area is seldom so small, nor so many degrees wide


@dataclass(frozen=True)
class Places:
    """In the order of their names. One that is drawn anew for each occasion is several places."""

    table: Table
    labels: NDArray[np.object_]  # as the table has them
    names: list[str]  # with the time, if several have one label
    shapes: NDArray[np.object_]  # of shapely
    place_of: NDArray[np.int64]  # [row]
    first_rows: NDArray[np.int64]
    passes: NDArray[np.float64]  # how many times over a plot was searched

    def edges(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """[edge, (x, y, x, y)], and each one's place. A polygon lies to the left of its edges."""
        import shapely

        parts, place = shapely.get_parts(self.shapes, return_index=True)
        if shapely.get_dimensions(parts[0]) == 2:
            oriented = [shapely.geometry.polygon.orient(part) for part in parts]
            parts, polygon = shapely.get_rings(oriented, return_index=True)
            place = place[polygon]
        xy, part = shapely.get_coordinates(parts, return_index=True)
        joined = (np.diff(part) == 0) & np.diff(xy, axis=0).any(1)
        return np.hstack([xy[:-1], xy[1:]])[joined], place[part[1:]][joined]

    def covering(self, spacing: float) -> NDArray[np.float64]:
        """Points along the outlines at that spacing, and inside them at twenty times as much."""
        import shapely

        whole = shapely.GeometryCollection(list(self.shapes))
        west, south, east, north = whole.bounds
        spacing = max(spacing, max(east - west, north - south) / 10_000)
        across, up = np.arange(west, east, 20 * spacing), np.arange(south, north, 20 * spacing)
        grid = np.reshape(np.meshgrid(across, up), (2, -1)).T
        inside = shapely.STRtree(self.shapes).query(shapely.points(grid), "within")[0]
        return np.vstack(
            [shapely.get_coordinates(shapely.segmentize(whole, spacing)), grid[inside]]
        )


def _polygon(rings: list[NDArray], holes: list[bool]) -> Any:
    """Each ring takes all that it encloses, even where it crosses itself."""
    import shapely

    filled = [
        shapely.make_valid(shapely.Polygon(xy), method="structure", keep_collapsed=False)
        if len(np.unique(xy, axis=0)) > 2
        else shapely.Polygon()
        for xy in rings
    ]
    whole = shapely.Polygon()
    for at in np.argsort(-shapely.area(filled), kind="stable"):  # an island may lie in a hole
        whole = whole.difference(filled[at]) if holes[at] else whole.union(filled[at])
    return whole


def _note_crossings(table: Table, label: str, rings: list[NDArray]) -> None:
    import shapely

    if not all(shapely.LinearRing(xy).is_simple for xy in rings if len(xy) > 3):
        table.note(
            f"the outline of '{label}' crosses itself, and is taken to cover all that it "
            "encloses. Check that its points are in their order round it."
        )


def _coordinates(table: Table, is_local: bool) -> NDArray[np.float64]:
    xy = np.column_stack([table.numbers("x"), table.numbers("y")])
    huge = np.asarray((np.abs(xy) > 1e9).any(axis=1))
    table.complain(huge, "the coordinates are impossibly large", "Give metres.")
    if not is_local and np.abs(xy).max() <= 360 and 0 < np.ptp(xy, axis=0).max() < _LEAST_EXTENT:
        remedy = f'{PROJECT_THEM} If they are metres, set crs = "local" in [landscape].'
        table.faults.add(table.name, "x and y look like longitude and latitude", remedy)
    return xy


def read_places(table: Table, column: str, is_local: bool) -> Places:
    """`column` names them: `plot` for polygons, and anything else for lines."""
    import shapely

    table.require_header(column, "x", "y")
    if not len(table):
        raise refusal(table.name, f"it lists no {column}", "Add a row for each of its points.")
    before, xy = len(table.faults.found), _coordinates(table, is_local)
    keys = pd.DataFrame({name: table.text(name) for name in (column, *filter(table.has, TIMES))})
    part, visit = (
        table.text(n) if table.has(n) else np.full(len(table), "") for n in ("part", "pass")
    )
    hole = table.whole_numbers("hole", 0) > 0 if table.has("hole") else np.zeros(len(table), bool)
    order = np.argsort(table.numbers("point") if table.has("point") else 0 * hole, kind="stable")
    if len(table.faults.found) > before:
        raise InputError()
    distinct, names = keys.drop_duplicates(), keys[column].to_numpy(object).copy()
    if (several := keys[column].isin(distinct[column][distinct.duplicated(column)])).any():
        names[several] += " (" + keys[several].drop(columns=column).agg(", ".join, axis=1) + ")"
    found, first_rows, place_of = np.unique(names, return_index=True, return_inverse=True)
    rows_of: list[dict[str, list[NDArray]]] = [{} for _ in found]
    for (place, each, _), rows in pd.Series(order).groupby(
        [own[order] for own in (place_of, visit, part)]
    ):
        rows_of[place].setdefault(each, []).append(rows.to_numpy())
    shapes, passes = np.empty(len(found), object), np.ones(len(found))
    for place, by_pass in enumerate(rows_of):
        lines = [xy[rows] for own in by_pass.values() for rows in own]
        if column != "plot":
            shapes[place] = shapely.MultiLineString([line for line in lines if len(line) > 1])
            continue
        _note_crossings(table, found[place], lines)
        covered = [
            _polygon([xy[rows] for rows in own], [hole[rows[0]] for rows in own])
            for own in by_pass.values()
        ]
        shapes[place] = covered[0] if len(covered) == 1 else shapely.union_all(covered)
        passes[place] = shapely.area(covered).sum() / (shapes[place].area or 1)
    size, what = (shapely.area, "area") if column == "plot" else (shapely.length, "length")
    remedy = "Give more of its points, in their order, or delete it."
    table.complain_of(names, size(shapes)[place_of] == 0, f"{column} {{}} has no {what}", remedy)
    if len(table.faults.found) > before:
        raise InputError()
    labels = keys[column].to_numpy(object)[first_rows]
    return Places(table, labels, found.tolist(), shapes, place_of, first_rows, passes)
