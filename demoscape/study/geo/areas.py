"""Separate study areas. Each has its own habitat, and no detector sees another area's animals.

They are laid side by side on one grid, whose size then follows the habitat however far apart they
are. They may also overlap on the ground.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.study.distances import kd_tree
from demoscape.study.formulas.design import sorted_levels
from demoscape.study.geo.grid import Grid, Panel
from demoscape.study.geo.habitat import (
    MOST_CELLS,
    MOST_HABITAT_CELLS,
    Habitat,
    cell_size,
    read_habitat,
)
from demoscape.study.geo.maps import Source, for_area
from demoscape.study.inputs import Inputs
from demoscape.study.species import species_of
from demoscape.study.tables.limits import within

_GAP = 3  # buffers, between the panels
_APART = 20  # buffers, between detectors that are taken to be in different areas
_FEWEST_DETECTORS = 3  # fewer, far from all others, have wrong coordinates
_MOST_AREAS = 200


def obstacle_to_areas(inputs: Inputs) -> str | None:
    """What in the model needs the true distance between areas."""
    for one in species_of(inputs.spec):
        for key in ("movement", "natal_dispersal"):
            kernel = getattr(one.spec, key)
            if kernel and kernel.kernel not in ("none", "independent"):
                return f"{key} by a kernel"
    if any(spec.places_key not in ("detectors", "points") for spec in inputs.spec.surveys.values()):
        return "a survey of plots or lines"
    return "a table of releases" if inputs.spec.population.releases else None


def distant_groups(points: NDArray, buffer: float) -> NDArray[np.object_] | None:
    """A name for each point's group, if they fall into a few that lie far apart."""
    squares, square = np.unique(points // (_APART * buffer), axis=0, return_inverse=True)
    pairs = kd_tree(squares).query_pairs(1.5, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(squares),) * 2)
    count, group = sparse.csgraph.connected_components(links, directed=False)
    group = group[square.ravel()]
    if not 1 < count <= _MOST_AREAS or np.bincount(group).min() < _FEWEST_DETECTORS:
        return None
    return np.array([f"area {n + 1}" for n in group], object)


def _side_by_side(parts: dict[str, Habitat], points: dict[str, NDArray], gap: float) -> Grid:
    """In rows, each with room for the detectors that stand outside its habitat."""
    first = next(iter(parts.values())).grid
    cell, room = np.array([first.width, first.height]), {}
    for name, part in parts.items():
        corners = np.reshape(part.grid.bounds, (2, 2))
        before = np.ceil((corners[0] - points[name].min(0)).clip(0) / cell)
        after = np.ceil(((points[name].max(0) - corners[1]).clip(0) + gap) / cell)
        room[name] = before.astype(int), (before + part.grid.shape[::-1] + after).astype(int)
    widest = 1.5 * math.sqrt(sum(float(size.prod()) for _, size in room.values()))
    panels, column, row, next_row = [], 0, 0, 0
    for name, (before, size) in room.items():
        if column and column + size[0] > widest:
            column, row = 0, next_row
        grid = replace(parts[name].grid, area=name)
        panels.append(Panel(name, grid, int(row + before[1]), int(column + before[0])))
        column, next_row = column + size[0], max(next_row, row + size[1])
    rows, columns = (max(panel.window[axis].stop for panel in panels) for axis in (0, 1))
    return Grid(0.0, 0.0, first.width, first.height, (rows, columns), first.crs, tuple(panels))


def read_areas(
    inputs: Inputs, sources: list[Source], crs: str | None, points: NDArray, names: NDArray
) -> Habitat:
    """`names` gives the area of each of the `points`."""
    where, landscape = inputs.where("landscape", "areas"), inputs.spec.landscape
    own = {name: points[names == name] for name in sorted_levels(names)[0]}
    within(len(own), _MOST_AREAS, "areas", where, "Merge some.")

    maps = {name: [for_area(source, name) for source in sources] for name in own}
    # All have the cells of the first area's raster, or those that one map of them all would have.
    first, extent = next(iter(maps.values())), np.ptp(points, axis=0) + 2 * (landscape.buffer or 0)
    if first and not landscape.buffer:
        extent = np.ptp(np.reshape(first[0].bounds(crs), (2, 2)), axis=0)
    cell = cell_size(inputs, first, crs, max(float(extent.prod()), 1), points)
    parts = {name: read_habitat(inputs, maps[name], crs, own[name], cell) for name in own}
    sides = [np.ptp(np.reshape(part.grid.bounds, (2, 2)), axis=0).max() for part in parts.values()]
    radii = [one.spec.local_density for one in species_of(inputs.spec)]
    gap = _GAP * landscape.buffer if landscape.buffer else max(sides)
    grid = _side_by_side(parts, own, max([gap, *(one.radius for one in radii if one)]))
    remedy = "Give a larger cell."
    within(math.prod(grid.shape), MOST_CELLS, "cells round its areas", where, remedy)
    mask = grid.mosaic(lambda part: parts[part.area].mask, False)
    within(int(mask.sum()), MOST_HABITAT_CELLS, "cells of habitat", where, remedy)
    inputs.understood.append(
        f"The {len(own)} areas are separate, and each has its own animals. Pictures show them "
        "side by side; maps are written for each in its true place."
    )
    return Habitat(grid, mask)


def cells_by_area(habitat: Habitat) -> dict[str, NDArray[np.bool_]]:
    grid, found = habitat.grid, {}
    for panel in grid.panels:
        image = np.zeros(grid.shape, bool)
        image[panel.window] = True
        found[panel.name] = image[habitat.mask]
    return found
