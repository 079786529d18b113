"""Which cells are habitat: a raster, polygons, a buffer round the detectors, or their overlap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import Faults, InputError, listing, refusal
from demoscape.study.distances import are_few, kd_tree, nearest_distance, neighbour_distances
from demoscape.study.geo.grid import Bounds, Grid
from demoscape.study.geo.maps import ByArea, Map, Polygons, Source, for_area, open_by_area
from demoscape.study.inputs import Inputs
from demoscape.study.tables.projection import GPS, moved, name_of
from demoscape.study.tables.table import PROJECT_THEM

if TYPE_CHECKING:
    from scipy.spatial import KDTree

MOST_CELLS = 25_000_000  # in the rectangle round the habitat
MOST_HABITAT_CELLS = 5_000_000
_COARSER = 8
_DEFAULT_CELLS, _MOST_DEFAULT_CELLS = 20_000, 640_000
_LEAST_SIDE = 5  # no habitat is so few metres across, and most are fewer degrees


class TooWide(InputError):
    """The rectangle round the habitat has too many cells, though the habitat itself may not."""


@dataclass(frozen=True)
class Habitat:
    grid: Grid
    mask: NDArray[np.bool_]

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """Habitat cells are numbered in this order everywhere."""
        return self.grid.centres(self.mask)

    @cached_property
    def on_ground(self) -> NDArray[np.float64]:
        """The centres' true coordinates, which differ only in separate areas."""
        return self.grid.on_ground(self.centres) if self.grid.panels else self.centres

    @cached_property
    def tree(self) -> "KDTree":
        return kd_tree(self.centres, balanced_tree=False)

    def distance_from(self, points: NDArray) -> NDArray[np.float64]:
        """From each point to the nearest centre of a habitat cell."""
        if are_few(points, self.centres):
            return nearest_distance(points, self.centres)
        return self.tree.query(points)[0]

    @property
    def area(self) -> float:
        return len(self.centres) * self.grid.cell_area

    def image(self, values: NDArray, outside: float = np.nan) -> NDArray:
        """One value for each habitat cell, laid on the grid."""
        image = np.full(self.grid.shape, outside)
        image[self.mask] = values
        return image

    def mosaic(self, image_of: Callable[["Habitat"], NDArray]) -> NDArray:
        """As `Grid.mosaic`."""
        masks = {panel.name: self.mask[panel.window] for panel in self.grid.panels}
        return self.grid.mosaic(
            lambda part: image_of(Habitat(part, masks.get(part.area, self.mask))), np.nan
        )

    def cells_at(self, x: NDArray, y: NDArray) -> NDArray[np.int64]:
        """The habitat cell that holds each point, or -1."""
        grid = self.grid
        rows, columns = (y - grid.bottom) / grid.height, (x - grid.left) / grid.width
        inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
        cells = np.full(np.shape(x), -1)
        cells[inside] = self.numbers[rows[inside].astype(int), columns[inside].astype(int)]
        return cells

    @cached_property
    def numbers(self) -> NDArray[np.int64]:
        return self.image(np.arange(len(self.centres)), -1)


def _choose_crs(inputs: Inputs, sources: list[Source]) -> str | None:
    crs = inputs.projection.landscape_crs(sources)
    if crs is None:
        for source in sources if inputs.spec.landscape.crs != "local" else ():
            left, bottom, right, top = bounds = source.bounds(None)
            if np.abs(bounds).max() <= 360 and max(right - left, top - bottom) < _LEAST_SIDE:
                cause = f"it has no CRS, and looks like longitude and latitude ({_span(bounds)})"
                remedy = f'{PROJECT_THEM} If they are metres, set crs = "local".'
                raise refusal(source.where, cause, remedy)
        return None
    for source in sources:
        for one in source.maps.values() if isinstance(source, ByArea) else [source]:
            one.crs = one.crs or inputs.projection.of_plain_maps
    for name in sorted({name_of(s.crs) for s in sources if s.crs} - {crs.name}):
        inputs.understood.append(f"The habitat is projected from {name} to {crs.name}.")
    return crs.to_wkt()


def _span(bounds: Bounds) -> str:
    left, bottom, right, top = bounds
    form = ",.0f" if max(right - left, top - bottom) > _LEAST_SIDE else ",.3f"
    return f"x {left:{form}} to {right:{form}}, y {bottom:{form}} to {top:{form}}"


def _bounds_of(points: NDArray, margin: float = 0) -> Bounds:
    low, high = points.min(0) - margin, points.max(0) + margin
    return low[0], low[1], high[0], high[1]


def _likely_slip(inputs: Inputs, habitat: Bounds, detectors: NDArray, crs: str | None) -> str:
    """The remedy that would bring most of the detectors into the habitat's rectangle."""
    swap = "They would fit if x and y were swapped: exchange them."
    trials = [
        (detectors[:, ::-1], swap),
        (detectors * 0.3048, 'They would fit as feet: give their crs, or length_unit = "ft".'),
        (detectors * 1000, 'They would fit as kilometres: add length_unit = "km" to the survey.'),
        (detectors / 0.3048, "They would fit if the habitat were in feet: give its file a CRS."),
    ]
    if crs and inputs.projection.in_degrees:
        degrees = moved(detectors, crs, GPS)
        trials = [
            (moved(degrees[:, ::-1], GPS, crs), swap.replace("x and y", "longitude and latitude")),
            (moved(degrees * (-1, 1), GPS, crs), "They would fit if longitude had the other sign."),
            (moved(degrees * (1, -1), GPS, crs), "They would fit if latitude had the other sign."),
        ]
    elif crs:
        trials.append((moved(detectors, GPS, crs), f"They would fit as degrees. {PROJECT_THEM}"))
    for points, remedy in trials:
        if ((points >= habitat[:2]) & (points <= habitat[2:])).all(1).mean() > 0.5:
            return remedy
    return "Give both in the same CRS, in metres, and check that x and y are not swapped."


def _elsewhere(inputs: Inputs, habitat: Bounds, detectors: NDArray, crs: str | None) -> Exception:
    cause = (
        f"the habitat ({_span(habitat)}) lies nowhere near the detectors "
        f"({_span(_bounds_of(detectors))})"
    )
    remedy = _likely_slip(inputs, habitat, detectors, crs)
    return refusal(inputs.where("landscape", "habitat"), cause, remedy)


def _round_size(size: float) -> float:
    unit = 10 ** math.floor(math.log10(size))
    return unit * max(step for step in (1, 2, 5) if step * unit <= size * (1 + 1e-9))


def _too_fine(inputs: Inputs, cause: str) -> InputError:
    cell = inputs.spec.landscape.cell
    remedy = "Give a larger cell, in metres, and look for a detector with wrong coordinates."
    if cell and cell < 10:
        remedy = f"Lengths are metres: for {cell:g} km, write cell = {cell * 1000:g}."
    return refusal(inputs.where("landscape", "cell"), cause, remedy)


def cell_size(
    inputs: Inputs, sources: list[Map], crs: str | None, area: float, detectors: NDArray
) -> tuple[float, float]:
    """`area` is that of the rectangle round the habitat."""
    given, buffer = inputs.spec.landscape.cell, inputs.spec.landscape.buffer
    if given:
        return given, given
    if own := next((source.cell for source in sources if source.is_aligned_to(crs)), None):
        return own
    size = min(math.sqrt(area / _DEFAULT_CELLS), (buffer or math.inf) / 8)
    places = np.unique(detectors, axis=0)
    # A buffer far wider than the array says nothing of sigma, but the spacing does.
    if buffer and len(places) > 1 and buffer > 5 * np.ptp(places, axis=0).max():
        spacing = np.median(neighbour_distances(places))
        size = min(size, max(spacing / 2, math.sqrt(area / _MOST_DEFAULT_CELLS)))
    return _round_size(size), _round_size(size)


def _lay_grid(
    inputs: Inputs, bounds: Bounds, sources: list[Map], crs: str | None, cell: tuple[float, float]
) -> Grid:
    left, bottom, right, top = bounds
    raster = next((s for s in sources if s.is_aligned_to(crs)), None)
    # A raster's own cells need no resampling; other grids start at the habitat's corner.
    x0, y0 = raster.bounds(crs)[:2] if raster else (left, bottom)
    width, height = cell
    left = x0 + width * math.floor((left - x0) / width + 1e-6)
    bottom = y0 + height * math.floor((bottom - y0) / height + 1e-6)
    shape = math.ceil((top - bottom) / height - 1e-6), math.ceil((right - left) / width - 1e-6)
    if shape[0] * shape[1] > MOST_CELLS:
        cause = (
            f"cells of {width:g} m over {_span(bounds)} would number {shape[0] * shape[1]:,}, "
            f"and the limit is {MOST_CELLS:,}"
        )
        raise TooWide(*_too_fine(inputs, cause).faults)
    return Grid(left, bottom, width, height, (max(shape[0], 1), max(shape[1], 1)), crs)


def _mask_of(source: Map, grid: Grid) -> NDArray[np.bool_]:
    if isinstance(source, Polygons):
        return source.rows_on(grid) >= 0
    if source.bands != 1:
        cause = f"{source.path.name} has {source.bands} bands"
        raise refusal(source.where, cause, "Export the one that marks habitat.")
    values = source.on(grid)
    if odd := np.unique(values[(values != 0) & (values != 1) & ~np.isnan(values)]).tolist():
        cause = f"{source.path.name} holds values other than 0 and 1 ({listing(odd, 4)})"
        raise refusal(source.where, cause, "Reclassify it: 1 for habitat, 0 or missing elsewhere.")
    return values == 1


def _mask(
    grid: Grid, sources: list[Map], detectors: NDArray, buffer: float | None
) -> NDArray[np.bool_]:
    mask = np.ones(grid.shape, bool)
    for source in sources:
        mask &= _mask_of(source, grid)
    if buffer:
        step = max(1_000_000 // grid.shape[1], 1)
        for row in range(0, grid.shape[0], step):  # in strips, to save memory
            strip = mask[row : row + step]
            centres = replace(grid, bottom=grid.bottom + row * grid.height).centres(strip)
            distance = nearest_distance(centres, detectors, 2 * buffer)
            strip[strip] = distance <= buffer * (1 + 1e-9)
    return mask


def _check_size(inputs: Inputs, grid: Grid, sources: list, detectors: NDArray) -> None:
    """Counts the habitat's cells on a coarser grid, before they can fill the memory."""
    if math.prod(grid.shape) <= MOST_HABITAT_CELLS:
        return
    rows, columns = (math.ceil(side / _COARSER) for side in grid.shape)
    width, height = grid.width * _COARSER, grid.height * _COARSER
    coarse = replace(grid, width=width, height=height, shape=(rows, columns))
    cells = int(_mask(coarse, sources, detectors, inputs.spec.landscape.buffer).sum()) * _COARSER**2
    if cells > MOST_HABITAT_CELLS:
        cause = f"the habitat would have about {round(cells, -4):,} cells of {grid.width:g} m"
        raise _too_fine(inputs, f"{cause}, and the limit is {MOST_HABITAT_CELLS:,}")


def _cropped(grid: Grid, mask: NDArray[np.bool_]) -> Habitat:
    rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
    mask = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    left, bottom = grid.left + columns[0] * grid.width, grid.bottom + rows[0] * grid.height
    return Habitat(replace(grid, left=float(left), bottom=float(bottom), shape=mask.shape), mask)


def open_habitat(inputs: Inputs) -> tuple[list[Source], str | None]:
    """The habitat's files, and the landscape's CRS."""
    faults, sources = Faults(), []
    for file in inputs.spec.landscape.habitat:
        with faults.gathering():
            sources.append(open_by_area(inputs, file, "landscape", "habitat"))
    if len(sources) < len(inputs.spec.landscape.habitat):
        raise InputError(*faults.found)
    return sources, _choose_crs(inputs, sources)


def read_habitat(
    inputs: Inputs,
    maps: Sequence[Source],
    crs: str | None,
    detectors: NDArray,
    cell: tuple[float, float] | None = None,
) -> Habitat:
    """`cell` is given for an area that must have the cells of another."""
    sources = [for_area(source, "") for source in maps]
    buffer, where = inputs.spec.landscape.buffer, inputs.where("landscape")
    if not sources and not buffer:
        remedy = (
            "Give habitat (a raster or polygons), buffer (metres round the detectors), or both."
        )
        raise refusal(where, "the study does not say where the animals can live", remedy)
    if buffer and not len(detectors):
        raise refusal(where, "a buffer needs detectors to surround", "Give habitat instead.")
    extents = [source.bounds(crs) for source in sources]
    limits = np.array(extents + ([_bounds_of(detectors, buffer)] if buffer else []))
    (left, bottom), (right, top) = limits[:, :2].max(0), limits[:, 2:].min(0)
    empty = refusal(
        where,
        "no cell's centre is habitat in all of the study's habitat files and its buffer",
        "Check that they overlap, that habitat is marked 1, and that cell is small enough.",
    )
    if not (left < right and bottom < top):
        for extent in extents if buffer else ():
            if (limits[-1, :2] >= extent[2:]).any() or (limits[-1, 2:] <= extent[:2]).any():
                raise _elsewhere(inputs, extent, detectors, crs)
        raise empty
    cell = cell or cell_size(inputs, sources, crs, (right - left) * (top - bottom), detectors)
    grid = _lay_grid(inputs, (left, bottom, right, top), sources, crs, cell)
    _check_size(inputs, grid, sources, detectors)
    if not (mask := _mask(grid, sources, detectors, buffer)).any():
        raise empty
    habitat = _cropped(grid, mask)
    if len(detectors):
        # Detectors may stand outside habitat, but not all of them farther than their own spread.
        spread = np.ptp(detectors, axis=0).max() or math.sqrt(habitat.area * 1e6)
        if habitat.distance_from(detectors).min() > max(spread, buffer or 0) + grid.width:
            raise _elsewhere(inputs, habitat.grid.bounds, detectors, crs)
    return habitat
