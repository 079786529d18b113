"""Sessions that are separate study areas, laid on one landscape."""

import itertools

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.study.formats.files import Files
from demoscape.study.schema import LayerSpec
from demoscape.study.section import PolygonsSpec
from demoscape.study.tables import Table

_BEYOND = 1e6  # metres: how far past the detectors the map of areas goes


def map_areas(files: Files, detectors: Table, sessions: NDArray) -> None:
    """Give each place to the nearest area, as the layer `session` and as regions to report."""
    import geopandas
    import shapely

    inputs = files.inputs
    landscape = inputs.spec.landscape
    with files.sound():
        xy = np.column_stack([detectors.numbers("x"), detectors.numbers("y")])
    arrays = {name: shapely.multipoints(xy[sessions == name]) for name in sorted(set(sessions))}
    for one, other in itertools.combinations(arrays, 2):
        apart = arrays[one].convex_hull.distance(arrays[other].convex_hull)
        if apart <= 2 * (landscape.buffer or 0):
            cause = f"{one} and {other} are {apart:,.0f} m apart, so they could share animals"
            remedy = (
                "Give the areas' true coordinates; or remove this key, list the sessions as "
                'periods, and set dynamics = "independent" in [population].'
            )
            raise refusal(files.where("sessions"), cause, remedy)
    points, first = np.unique(xy, axis=0, return_index=True)
    frame = shapely.box(*(points.min(0) - _BEYOND), *(points.max(0) + _BEYOND))
    nearest = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=frame, ordered=True)
    cells = shapely.make_valid(shapely.get_parts(nearest))
    shapes = [shapely.union_all(cells[sessions[first] == name]) for name in arrays]
    if len(arrays) == 1:
        shapes = [frame]
    name = f"the areas of survey {files.owner[-1]}"
    inputs.frames[name] = geopandas.GeoDataFrame(
        {"name": list(arrays)}, geometry=shapes, crs=inputs.projection.used
    )
    landscape.layers = {"session": LayerSpec(file=name, column="name")} | landscape.layers
    landscape.regions = landscape.regions or PolygonsSpec(file=name)
