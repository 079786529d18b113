"""The zones that scenarios name, and the grid that they are laid on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal, suggestion
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.habitat import MOST_CELLS, Habitat
from demoscape.study.geo.layers import NamedPolygons, read_polygons
from demoscape.study.geo.maps import VECTOR_SUFFIXES, Polygons, open_geodata, rasterized, suffix_of
from demoscape.study.inputs import Inputs
from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.schema.section import PolygonsSpec
from demoscape.study.subpopulations import SIDE

Shapes = dict[str, Any]  # by name: a geometry in the landscape's CRS, or a list of sites' names


def _by_name(named: NamedPolygons, crs: str | None) -> Shapes:
    geometry = named.source.placed(crs).geometry
    return {name: geometry[named.names == name].union_all() for name in dict.fromkeys(named.names)}


def read_zones(inputs: Inputs, spec: PolygonsSpec, features: ModelFeatures) -> Shapes:
    key = "forecast", "zones"
    is_polygons = hasattr(inputs.frames.get(spec.file), "geometry")
    if features.sites and not (is_polygons or suffix_of(spec.file) in VECTOR_SUFFIXES):
        table = inputs.table(spec.file, {"name": spec.column} if spec.column else {}, *key)
        table.require_header("site", "name")
        known = table.positions_in("site", features.sites, "Correct it.") >= 0
        sites, names = table.text("site")[known], table.text("name")[known]
        return {name: list(sites[names == name]) for name in dict.fromkeys(names)}
    return _by_name(read_polygons(inputs, spec, "name", *key), features.crs)


@dataclass(frozen=True)
class ExtendedGrid:
    """The fitted grid, with any margin that restored habitat needs."""

    habitat: Habitat  # as it was fitted, on the larger grid
    margins: tuple[tuple[int, int], tuple[int, int]]  # rows and columns added at each end

    def widened(self, images: NDArray) -> NDArray[np.float64]:
        """From [image, row, column] on the fitted grid to [image, place]."""
        padded = np.pad(images, ((0, 0), *self.margins), constant_values=np.nan)
        return padded.reshape(len(images), -1)


def extended_grid(habitat: Habitat, restored: list[tuple[Any, str]]) -> ExtendedGrid:
    """`restored` lists shapes, each with the key that names it."""
    grid, margin = habitat.grid, np.zeros(4, int)  # west, south, east and north
    size = np.array([grid.width, grid.height] * 2)
    for shape, where in restored:
        if grid.panels:
            cause = "habitat cannot be restored in a study of separate areas"
            raise refusal(where, cause, "Fit that area as a study of its own.")
        beyond = (np.array(shape.bounds) - grid.bounds) * (-1, -1, 1, 1)
        margin = np.maximum(margin, np.ceil(beyond / size - 1e-6).clip(0, 1e9).astype(int))
        cells = math.prod((margin[1::-1] + margin[:1:-1] + grid.shape).tolist())
        if beyond.max() > 2 * max(grid.shape * size[1::-1]) or cells > MOST_CELLS:
            cause = f"it reaches {beyond.max() / 1000:,.1f} km outside the landscape"
            raise refusal(where, cause, "Check its CRS, or restore habitat that is nearer.")
    west, south, east, north = margin.tolist()
    margins = (south, north), (west, east)
    mask = np.pad(habitat.mask, margins)
    left, bottom = grid.left - west * grid.width, grid.bottom - south * grid.height
    return ExtendedGrid(
        Habitat(replace(grid, left=left, bottom=bottom, shape=mask.shape), mask), margins
    )


def _span(left: float, bottom: float, right: float, top: float) -> str:
    return f"x {left:,.0f} to {right:,.0f}, y {bottom:,.0f} to {top:,.0f}"


def cells_of(shape: Any, grid: Grid) -> NDArray[np.bool_]:
    return grid.mosaic(lambda part: rasterized([(shape, 1)], part), -1).ravel() > 0


class Zones:
    """A zone is a name in `zones`, a region of the study, a site, or a file of polygons."""

    def __init__(self, inputs: Inputs, features: ModelFeatures, named: Shapes | None) -> None:
        """`named` is None if their file is at fault, so that no name can be judged."""
        self.inputs, self.features, self.sound = inputs, features, named is not None
        self.named = dict(named or {})
        self.regions = _by_name(features.regions, features.crs) if features.regions else {}
        study = features.inputs.spec
        self.is_well_mixed = study.is_well_mixed
        if self.is_well_mixed and study.subpopulations:
            import shapely

            for n, name in enumerate(study.subpopulations):
                self.regions[name] = shapely.box(n * SIDE, 0, (n + 1) * SIDE, SIDE)

    def shape(self, name: str, *key: str) -> Any:
        if name in self.named or name in self.regions:
            return self.named.get(name, self.regions.get(name))
        if self.is_well_mixed:
            remedy = "Add [subpopulations.NAME] tables, or a map."
            remedy = suggestion(name, self.regions) if self.regions else remedy
            raise refusal(self.inputs.where(*key), f"there is no subpopulation '{name}'", remedy)
        if name in self.features.sites:
            return [name]
        if name in self.inputs.frames or suffix_of(name) in VECTOR_SUFFIXES:
            source = open_geodata(self.inputs, name, *key)
            assert isinstance(source, Polygons)
            self.named[name] = source.placed(self.features.crs).union_all()
            return self.named[name]
        if not self.sound:
            raise InputError()
        remedy = 'Name a file of polygons, or add zones = "zones.geojson" under [forecast].'
        if known := [*self.named, *self.regions, *self.features.sites]:
            remedy = suggestion(name, known)
        raise refusal(self.inputs.where(*key), f"there is no zone '{name}'", remedy)

    def sites_in(self, name: str, *key: str) -> NDArray[np.bool_]:
        import shapely

        shape, points, where = self.shape(name, *key), self.features.points, self.inputs.where(*key)
        if isinstance(shape, list):
            return np.isin(np.array(self.features.sites, object), shape)
        if points is None:
            remedy = "Give the sites x and y, or list the sites' names in place of polygons."
            raise refusal(where, "it is not known where the sites are", remedy)
        if not (inside := shapely.intersects_xy(shape, *points.T)).any():
            sites = _span(*points.min(0), *points.max(0))
            cause = f"'{name}' ({_span(*shape.bounds)}) holds none of the sites ({sites})"
            raise refusal(where, cause, "Check its CRS, or draw it again.")
        return inside

    def cells_in(self, name: str, habitat: Habitat, *key: str) -> NDArray[np.bool_]:
        shape = self.shape(name, *key)
        inside = cells_of(shape, habitat.grid)
        if not (inside & habitat.mask.ravel()).any():
            cause = (
                f"'{name}' ({_span(*shape.bounds)}) is outside the landscape "
                f"({_span(*habitat.grid.bounds)}): it holds the centre of no cell of habitat"
            )
            raise refusal(self.inputs.where(*key), cause, "Check its CRS, or draw it again.")
        return inside
