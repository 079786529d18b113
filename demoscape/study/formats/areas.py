"""secr's sessions as separate study areas, and the covariates of sessions as layers."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.schema.section import PolygonsSpec
from demoscape.study.schema.study import LayerSpec
from demoscape.study.tables.table import Table, repeated

_BEYOND = 1e6  # metres: how far past the detectors the map of areas goes


def _session_covariates(files: Files, sessions: list[str]) -> dict[str, NDArray]:
    """Each has a value for each session. Rows without the sessions' names are in their order."""
    if not (file := files.spec.session_covariates):
        return {}
    table = files.tidy("session_covariates", file, {})
    column = next(filter(table.has, ("session", "period")), None)
    rows = np.arange(len(table))
    if column or (len(table) and set(table.cells[:, 0]) == set(sessions)):
        table.headers[0] = table.headers[0] if column else "session"
        with files.stopping_on_faults():
            at = table.positions_in(column or "session", sessions, "Correct it.")
            table.complain(repeated(at) & (at >= 0), "the session is given twice", "Keep one row.")
        rows = np.argsort(at)
    elif files.spec.sessions == "areas":
        raise refusal(table.name, "it does not name the areas", "Add a column session.")
    if len(table) != len(sessions):
        cause = f"it has {len(table)} rows, for the {len(sessions)} sessions {listing(sessions)}"
        raise refusal(table.name, cause, "Give a row for each.")
    with files.stopping_on_faults():
        names = files.named_in_formulas(table, "session", "period")
        return {name: table.covariate(name)[rows] for name in names}


def _frame(files: Files, columns: dict[str, Any], shapes: list) -> Any:
    import geopandas

    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=files.inputs.projection.used)


def _places(files: Files, detectors: Table) -> tuple[NDArray, Any]:
    """The detectors' coordinates, and a rectangle that holds any habitat round them."""
    import shapely

    with files.stopping_on_faults():
        xy = np.column_stack([detectors.numbers("x"), detectors.numbers("y")])
    return xy, shapely.box(*(xy.min(0) - _BEYOND), *(xy.max(0) + _BEYOND))


def map_periods(files: Files, detectors: Table, sessions: list[str]) -> None:
    """Make each covariate of the sessions a layer that has one value in each period."""
    if covariates := _session_covariates(files, sessions):
        landscape, name = files.inputs.spec.landscape, f"the sessions of survey {files.owner[-1]}"
        columns = {
            f"{covariate} {label}": [value]
            for covariate, values in covariates.items()
            for label, value in zip(files.inputs.spec.labels, values, strict=True)
        }
        files.inputs.frames[name] = _frame(files, columns, [_places(files, detectors)[1]])
        added = {one: LayerSpec(file=name, column=f"{one} {{period}}") for one in covariates}
        landscape.layers = added | landscape.layers


def _nearest_ground(xy: NDArray, sessions: NDArray, frame: Any) -> list:
    """For each area, the ground that is nearer to it than to any other."""
    import shapely

    if len(names := sorted(set(sessions))) == 1:
        return [frame]
    points, first = np.unique(xy, axis=0, return_index=True)
    nearest = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=frame, ordered=True)
    cells = shapely.make_valid(shapely.get_parts(nearest))
    return [shapely.union_all(cells[sessions[first] == name]) for name in names]


def map_areas(files: Files, detectors: Table, sessions: NDArray) -> bool:
    """Make the layer `session`, and the regions to report.

    Returns whether the areas are too near to share one map, on which the detectors of one would
    catch the animals of another.
    """
    import shapely

    inputs, landscape, names = files.inputs, files.inputs.spec.landscape, sorted(set(sessions))
    (xy, frame), file = _places(files, detectors), f"the areas of survey {files.owner[-1]}"
    hulls = [shapely.multipoints(xy[sessions == name]).convex_hull for name in names]
    apart = min((a.distance(b) for a, b in itertools.combinations(hulls, 2)), default=np.inf)
    reach = landscape.buffer or max(map(shapely.minimum_bounding_radius, hulls))
    columns = {"session": np.array(names, object)} | _session_covariates(files, names)
    if is_near := bool(apart <= 2 * reach or any("{area}" in one for one in landscape.habitat)):
        landscape.areas, file = "session", f"{file}: {{area}}"
        divided = apart and not landscape.buffer and "{area}" not in "".join(landscape.habitat)
        shapes = _nearest_ground(xy, sessions, frame) if divided else [frame] * len(names)
        for at, name in enumerate(names):
            own = {column: values[at : at + 1] for column, values in columns.items()}
            inputs.frames[file.replace("{area}", name)] = _frame(files, own, [shapes[at]])
        landscape.habitat = [*landscape.habitat, *[file] * bool(divided and landscape.habitat)]
    else:
        inputs.frames[file] = _frame(files, columns, _nearest_ground(xy, sessions, frame))
        landscape.regions = landscape.regions or PolygonsSpec(file=file, column="session")
    landscape.layers = {one: LayerSpec(file=file, column=one) for one in columns} | landscape.layers
    return is_near
