"""The cells of a landscape. Separate areas are laid side by side, each as a panel of one grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import rasterio
from numpy.typing import NDArray

Bounds = tuple[float, float, float, float]  # left, bottom, right, top


@dataclass(frozen=True)
class Panel:
    name: str
    grid: "Grid"  # on the ground
    row: int  # of its first cell, in the grid that holds it
    column: int

    @property
    def window(self) -> tuple[slice, slice]:
        rows, columns = self.grid.shape
        return slice(self.row, self.row + rows), slice(self.column, self.column + columns)


@dataclass(frozen=True)
class Grid:
    """Rows run north from `bottom`, and columns east from `left`. `crs` is WKT, or None."""

    left: float
    bottom: float
    width: float  # of a cell, in metres
    height: float
    shape: tuple[int, int]
    crs: str | None
    panels: tuple[Panel, ...] = ()
    area: str = ""  # its name, if it is a panel's

    @property
    def bounds(self) -> Bounds:
        rows, columns = self.shape
        right, top = self.left + columns * self.width, self.bottom + rows * self.height
        return self.left, self.bottom, right, top

    @property
    def transform(self) -> rasterio.Affine:
        """For an image whose first row is the northernmost."""
        return rasterio.Affine(self.width, 0, self.left, 0, -self.height, self.bounds[3])

    @property
    def crs_name(self) -> str:
        if not self.crs:
            return "local coordinates"
        import pyproj

        return pyproj.CRS(self.crs).name

    @property
    def cell_area(self) -> float:
        """In km²."""
        return self.width * self.height / 1e6

    def centres(self, mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        rows, columns = np.nonzero(mask)
        x, y = self.left + (columns + 0.5) * self.width, self.bottom + (rows + 0.5) * self.height
        return np.column_stack([x, y])

    def mosaic(self, image_of: Callable[["Grid"], NDArray], outside: object) -> NDArray:
        """An image, from a function that knows only grids on the ground."""
        if not self.panels:
            return image_of(self)
        parts = [image_of(panel.grid) for panel in self.panels]
        image = np.full(self.shape, outside, np.result_type(*parts))
        for panel, part in zip(self.panels, parts, strict=True):
            image[panel.window] = part
        return image

    def shift_of(self, panel: Panel) -> NDArray[np.float64]:
        """What is added to coordinates on the ground, to give those in this grid."""
        corner = self.left + panel.column * self.width, self.bottom + panel.row * self.height
        return np.subtract(corner, panel.grid.bounds[:2])

    def on_ground(self, points: NDArray) -> NDArray[np.float64]:
        found = np.array(points, float)
        for panel in self.panels:
            own = points - self.shift_of(panel)
            inside = ((own >= panel.grid.bounds[:2]) & (own <= panel.grid.bounds[2:])).all(1)
            found[inside] = own[inside]
        return found
