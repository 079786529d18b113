"""Rasters and polygons: reading them, and laying them on a grid."""

from __future__ import annotations

import hashlib
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio
import rasterio.features
import rasterio.warp
import rasterio.windows
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal, suggestion
from demoscape.runtime.files import safe_stem
from demoscape.study.formats.masks import MASK_SUFFIXES, read_mask
from demoscape.study.geo.grid import Bounds, Grid
from demoscape.study.inputs import LAYER_NAME, Inputs
from demoscape.study.tables import limits
from demoscape.study.tables.projection import transformer
from demoscape.study.tables.r_files import OBJECT_NAME

if TYPE_CHECKING:
    import pyproj  # slow to import, and a study in local coordinates has no need of it

# How each kind of file begins. GDAL goes by content, and would open anything that it knows.
VECTOR_SUFFIXES = {".gpkg": b"SQLite", ".shp": b"\0\0\x27\n", ".geojson": b"{", ".json": b"{"}
_NO_VALUE = (-9999, -32768)  # rasters often use these without saying so
# Formats that hold their own values. Others, such as VRT, can point GDAL at any file or address.
RASTER_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".img": "HFA"}
_ANY_PLANE = "EPSG:3857"  # GDAL resamples only with a CRS; the same one at both ends is none


def _real_crs(crs: Any) -> pyproj.CRS | None:
    if not crs:
        return None
    import pyproj

    crs = pyproj.CRS.from_user_input(crs)
    return crs if crs.is_projected or crs.is_geographic else None


def _differ(source: pyproj.CRS | None, target: str | None) -> bool:
    if source is None or target is None or source.equals(target):
        return False
    import pyproj

    code = source.to_epsg()  # programs word the same CRS differently
    return code is None or code != pyproj.CRS(target).to_epsg()


def _checked(bounds: Any, name: str, where: str) -> Bounds:
    if not (np.abs(bounds) < 1e9).all():
        cause = f"{name} cannot be placed in the landscape's CRS"
        raise refusal(where, cause, "Check the CRS that the file declares, and the study's crs.")
    return tuple(map(float, bounds))  # type: ignore[return-value]


def _shifted(transform: Any, columns: int, rows: int) -> Any:
    a, b, c, d, e, f = transform[:6]
    return rasterio.Affine(a, b, c + a * columns + b * rows, d, e, f + d * columns + e * rows)


class Raster:
    def __init__(self, path: Path, where: str) -> None:
        self.path, self.where = path, where
        try:
            with self._open() as source:
                self.crs, self.transform = _real_crs(source.crs), source.transform
                self.extent, self.cell, self.bands = source.bounds, source.res, source.count
        except rasterio.errors.RasterioError:
            raise self._unreadable() from None
        if self.transform.is_identity or not 0 < abs(self.transform.determinant) < np.inf:
            cause = f"{path.name} does not say where on the ground it lies"
            raise refusal(where, cause, "Export it from a GIS as a GeoTIFF.")

    def _open(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(self.path, driver=RASTER_DRIVERS[self.path.suffix.lower()])

    def _unreadable(self) -> Exception:
        cause = f"{self.path.name} cannot be read as a raster"
        return refusal(self.where, cause, "Export it again from a GIS, as a GeoTIFF.")

    def some_values(self) -> NDArray[np.float64]:
        """The distinct values of the first band, in a sample of its pixels."""
        try:
            with self._open() as source:
                shape = min(source.height, 500), min(source.width, 500)
                values = source.read(1, out_shape=shape, masked=True).compressed().astype(float)
        except rasterio.errors.RasterioError:
            raise self._unreadable() from None
        return np.unique(values[~np.isin(values, _NO_VALUE) & (np.abs(values) <= 1e30)])

    def is_aligned_to(self, crs: str | None) -> bool:
        return not _differ(self.crs, crs) and self.transform.b == self.transform.d == 0

    def bounds(self, crs: str | None) -> Bounds:
        left, bottom, right, top = self.extent
        bounds = (left, min(bottom, top), right, max(bottom, top))
        if _differ(self.crs, crs):
            bounds = transformer(self.crs, crs).transform_bounds(*bounds)
        return _checked(bounds, self.path.name, self.where)

    def _window(self, grid: Grid, source: Any, transform: Any) -> Any:
        """The part under the grid, with a margin for interpolation: a map may be a continent's."""
        bounds: Any = grid.bounds
        if _differ(self.crs, grid.crs):
            bounds = transformer(grid.crs, self.crs).transform_bounds(*bounds)
        size = np.array([source.width, source.height])
        low, high = np.zeros(2), size
        if np.isfinite(bounds).all() and bounds[0] < bounds[2]:
            corners = [(x, y, 1) for x in bounds[::2] for y in bounds[1::2]]
            pixels = np.array(corners) @ np.reshape(~transform, (3, 3))[:2].T
            margin = 4 + 2 * np.ptp(pixels, axis=0).max() / min(grid.shape)
            low = np.clip(np.floor(pixels.min(0) - margin), 0, size - 1)
            high = np.clip(np.ceil(pixels.max(0) + margin), low + 1, size)
        what, remedy = "pixels under the habitat", "Resample it to larger pixels in a GIS."
        limits.within((high - low).prod(dtype=float), limits.MOST_PIXELS, what, self.where, remedy)
        start, extent = low.astype(int).tolist(), (high - low).astype(int).tolist()
        return rasterio.windows.Window(*start, *extent)

    def on(self, grid: Grid, smooth: bool = False, band: int = 1) -> NDArray[np.float64]:
        """The value at each cell's centre, NaN where there is none; `smooth` interpolates."""
        return grid.mosaic(lambda part: self._on_ground(part, smooth, band), np.nan)

    def _on_ground(self, grid: Grid, smooth: bool, band: int) -> NDArray[np.float64]:
        image = self._resampled(grid, smooth, band, self.transform)
        if self.crs and self.crs.is_geographic and self.extent.right > 180:  # from 0 to 360
            west = rasterio.Affine(*np.add(self.transform[:6], (0, 0, -360, 0, 0, 0)))
            return np.where(np.isnan(image), self._resampled(grid, smooth, band, west), image)
        return image

    def _resampled(self, grid: Grid, smooth: bool, band: int, whole: Any) -> NDArray[np.float64]:
        moved = _differ(self.crs, grid.crs)
        image = np.full(grid.shape, np.nan)
        try:
            with self._open() as source:
                window = self._window(grid, source, whole)
                transform = _shifted(whole, window.col_off, window.row_off)
                values = source.read(band, window=window, masked=True).astype(float).filled(np.nan)
                values[np.isin(values, _NO_VALUE) | (np.abs(values) > 1e30)] = np.nan
                values = values * source.scales[band - 1] + source.offsets[band - 1]
        except rasterio.errors.RasterioError:
            raise self._unreadable() from None
        same_cells = not moved and np.allclose(self.cell, (grid.width, grid.height), rtol=1e-9)
        offset = np.reshape(~self.transform, (3, 3))[:2] @ (grid.left, grid.bottom, 1)
        smooth &= not (same_cells and np.allclose(offset, offset.round(), atol=1e-6))
        rasterio.warp.reproject(
            values,
            image,
            src_transform=transform,
            src_crs=self.crs if moved else _ANY_PLANE,
            src_nodata=np.nan,
            dst_transform=grid.transform,
            dst_crs=grid.crs if moved else _ANY_PLANE,
            dst_nodata=np.nan,
            resampling=rasterio.warp.Resampling["bilinear" if smooth else "nearest"],
        )
        return image[::-1]


def _beside(path: Path, suffix: str) -> str | None:
    """The suffix, in the case in which it is written, of a file that accompanies `path`."""
    return next((s for s in (suffix, suffix.upper()) if path.with_suffix(s).is_file()), None)


def suffix_of(file: str) -> str:
    return Path(file.partition(LAYER_NAME)[0].partition(OBJECT_NAME)[0]).suffix.lower()


def layers_in(path: Path) -> list[str]:
    """A GeoPackage may also hold tables with no shapes, such as QGIS's styles.

    Raises RuntimeError, as GDAL does, for a file that is not what its suffix says.
    """
    import geopandas

    with path.open("rb") as file:
        start = file.read(1024).lstrip(b"\xef\xbb\xbf \t\r\n")
    if not start.startswith(VECTOR_SUFFIXES[path.suffix.lower()]):
        raise RuntimeError
    listed = geopandas.list_layers(path)
    shaped = listed["name"][listed["geometry_type"].notna()]
    return list(shaped.tolist() or listed["name"].tolist())


def _layer_of(path: Path, name: str, where: str) -> str | None:
    layers = layers_in(path)
    file, _, layer = name.partition(LAYER_NAME)
    if layer and layer not in layers:
        raise refusal(where, f"{file} has no layer '{layer}'", suggestion(layer, layers))
    if not layer and len(layers) > 1:
        remedy = f'Name one: {{ file = "{file}", layer = "{layers[0]}" }}.'
        raise refusal(where, f"{file} holds several layers ({', '.join(layers)})", remedy)
    return layer or next(iter(layers), None)


def read_features(path: Path, name: str, where: str, what: str) -> Any:
    import geopandas
    from shapely.errors import ShapelyError

    if path.suffix.lower() == ".shp" and not _beside(path, ".shx"):
        cause = f"{name} is only one part of a shapefile"
        raise refusal(where, cause, "Put its .shx, .dbf and .prj files beside it.")
    try:
        layer = _layer_of(path, name, where)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Non closed ring")
            return geopandas.read_file(path, layer=layer, on_invalid="fix")
    except (RuntimeError, UnicodeError, ShapelyError):
        cause = f"{name} cannot be read as {what}"
        raise refusal(where, cause, "Export it again from a GIS.") from None


def crs_of(features: Any) -> pyproj.CRS | None:
    crs = _real_crs(features.crs)
    # GeoJSON that names no CRS is read as degrees, even where its numbers cannot be.
    return None if crs and crs.is_geographic and np.abs(features.total_bounds).max() > 360 else crs


class Polygons:
    def __init__(self, frame: Any, name: str, where: str) -> None:
        import geopandas
        import shapely

        self.name, self.where = name, where
        self.cell: tuple[float, float] | None = None  # if they are the cells of a mask
        features = len(frame)
        if isinstance(frame, geopandas.GeoDataFrame):
            frame = frame[frame.geometry.notna() & ~frame.geometry.is_empty]
        if not isinstance(frame, geopandas.GeoDataFrame) or not len(frame):
            raise refusal(where, f"{name} holds no polygons", "Give a file of polygons.")
        if kinds := set(frame.geom_type) - {"Polygon", "MultiPolygon"}:
            cause = f"{name} holds a {min(kinds)}, where only polygons have a meaning"
            raise refusal(where, cause, "Give a file of polygons alone.")
        self.crs = crs_of(frame)
        self.frame = frame.reset_index(drop=True)
        invalid = ~self.frame.is_valid.to_numpy()
        self.mended = int(invalid.sum())
        if self.mended:
            # Each takes all that its outlines enclose, less its holes, even where they cross.
            shapes = frame.geometry.to_numpy().copy()
            mended = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
            shapes[invalid] = mended
            self.frame[frame.geometry.name] = geopandas.GeoSeries(shapes, crs=frame.crs)
            self.frame = self.frame[~self.frame.is_empty].reset_index(drop=True)
            if not len(self.frame):
                raise refusal(where, f"the polygons of {name} have no area", "Draw them again.")
        self.shapeless = features - len(self.frame)

    def placed(self, crs: str | None) -> Any:
        """The polygons in the landscape's coordinates."""
        if _differ(self.crs, crs):
            placed = self.frame.set_crs(self.crs, allow_override=True)
            # An edge that is straight in one CRS is a curve in another.
            longest = np.ptp(placed.total_bounds.reshape(2, 2), axis=0).max() / 200
            placed = placed.set_geometry(placed.segmentize(longest)).to_crs(crs)
        else:
            placed = self.frame.set_crs(crs, allow_override=True)
        _checked(placed.total_bounds, self.name, self.where)
        return placed

    def is_aligned_to(self, crs: str | None) -> bool:
        return self.cell is not None and not _differ(self.crs, crs)

    def bounds(self, crs: str | None) -> Bounds:
        return tuple(self.placed(crs).total_bounds)

    def rows_on(self, grid: Grid, rows: Any = None) -> NDArray[np.int64]:
        """The row of the last polygon (among `rows`) that holds each cell's centre, or -1."""
        geometry = self.placed(grid.crs).geometry
        geometry = geometry if rows is None else geometry.iloc[rows]
        shapes = list(zip(geometry, geometry.index, strict=True))
        return grid.mosaic(lambda part: rasterized(shapes, part), -1)


def rasterized(shapes: list[tuple[Any, int]], grid: Grid) -> NDArray[np.int64]:
    """The number of the last shape that holds each cell's centre, or -1."""
    image = rasterio.features.rasterize(
        shapes, grid.shape, fill=-1, transform=grid.transform, dtype="int32"
    )
    return image[::-1].astype(np.int64)


Map = Raster | Polygons


@dataclass
class ByArea:
    """A map for each separate area, from a file name with {area} in it."""

    file: str
    where: str
    maps: dict[str, Map]

    @property
    def crs(self) -> pyproj.CRS | None:
        return next(iter(self.maps.values())).crs

    def bounds(self, crs: str | None) -> Bounds:
        return next(iter(self.maps.values())).bounds(crs)


Source = Map | ByArea


def for_area(source: Source, area: str) -> Map:
    if not isinstance(source, ByArea):
        return source
    if not area:
        cause = f"{source.file} has {{area}} in it, but the study has no separate areas"
        raise refusal(source.where, cause, "Give [landscape] the key areas, or one file.")
    if (found := source.maps.get(area) or source.maps.get(area_stem(area))) is None:
        cause = f"{source.file} is there for {listing(sorted(source.maps))}, but not for {area}"
        raise refusal(source.where, cause, "Add a file for each area.")
    return found


def area_stem(area: str) -> str:
    """For the names of files. A digest tells apart the areas whose names no file could have."""
    plain = re.fullmatch(r"[a-z\d-]+( [a-z\d-]+)*", area)
    digest = hashlib.sha256(area.encode()).hexdigest()[:4]
    return area.replace(" ", "_") if plain else f"{safe_stem(area)}-{digest}"


def open_vector_file(inputs: Inputs, file: str, *key: str) -> Path:
    path = inputs.path(file.partition(LAYER_NAME)[0], *key, most=limits.POLYGON_BYTES)
    if path.suffix.lower() == ".shp":  # so that the record of inputs covers all of it
        for other in filter(None, (_beside(path, part) for part in (".dbf", ".prj"))):
            inputs.path(str(Path(file).with_suffix(other)), *key, most=limits.POLYGON_BYTES)
    return path


def _open(inputs: Inputs, file: str, *key: str) -> Map:
    where, suffix = inputs.where(*key), suffix_of(file)
    if file in inputs.frames:
        return Polygons(inputs.frames[file], file, where)
    if suffix in VECTOR_SUFFIXES:
        path = open_vector_file(inputs, file, *key)
        return Polygons(read_features(path, file, where, "polygons"), file, where)
    if suffix in MASK_SUFFIXES:
        cells, side = read_mask(inputs, file, *key)
        mask = Polygons(cells, file, where)
        mask.cell = side, side
        return mask
    path = inputs.path(file, *key)
    if suffix in RASTER_DRIVERS:
        return Raster(path, where)
    known = ", ".join([*RASTER_DRIVERS, *sorted(VECTOR_SUFFIXES), *MASK_SUFFIXES])
    raise refusal(where, f"{file} is not a kind of map that can be read", f"Use one of: {known}.")


def open_by_area(inputs: Inputs, file: str, *key: str) -> Source:
    if "{area}" not in file:
        return open_geodata(inputs, file, *key)
    files = inputs.files_by_area(file)
    maps = {area: open_geodata(inputs, name, *key) for area, name in files.items()}
    if not maps:
        raise refusal(inputs.where(*key), f"no file is named like {file}", "Correct it.")
    return ByArea(file, inputs.where(*key), maps)


def open_geodata(inputs: Inputs, file: str, *key: str) -> Map:
    source = _open(inputs, file, *key)
    source.crs = source.crs or inputs.projection.of_plain_maps
    if isinstance(source, Polygons) and source.mended:
        note = (
            f"{source.mended} of the polygons in {file} cross or overlap themselves. Each is taken "
            "to cover all that its outlines enclose, less its holes."
        )
        inputs.notes += [note] * (note not in inputs.notes)
    if isinstance(source, Polygons) and source.shapeless:
        note = f"Features of {file} that have no shape or no area are left out: {source.shapeless}."
        inputs.notes += [note] * (note not in inputs.notes)
    return source


def write_polygons(path: Path, shapes: Any) -> None:
    """A GeoDataFrame as a GeoPackage."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        # By way of memory, so that a full disk is an OSError like any other.
        shapes.to_file(content := io.BytesIO(), driver="GPKG", layer=path.stem)
    path.write_bytes(content.getbuffer())


def by_area(file: str, grid: Grid) -> str:
    """The name by which a study finds what `write_raster` wrote."""
    return f"{Path(file).stem}@{{area}}{Path(file).suffix}" if grid.panels else file


def write_raster(path: Path, grid: Grid, bands: dict[str, NDArray], dtype: str) -> None:
    """A GeoTIFF with a named band for each image; or one for each area, named as by `by_area`."""
    for panel in grid.panels:
        own = {name: image[panel.window] for name, image in bands.items()}
        name = by_area(path.name, grid).replace("{area}", area_stem(panel.name))
        write_raster(path.with_name(name), panel.grid, own, dtype)
    if grid.panels:
        return
    rows, columns = grid.shape
    nodata = np.nan if dtype.startswith("float") else None
    shape = columns, rows, len(bands)
    # By way of memory, because GDAL cuts a file short, with no error, when the disk fills.
    with rasterio.MemoryFile() as content:
        with content.open(
            "GTiff", *shape, grid.crs, grid.transform, dtype, nodata, compress="deflate"
        ) as raster:
            for band, (name, image) in enumerate(bands.items(), 1):
                raster.write(image[::-1].astype(dtype), band)
                raster.set_band_description(band, name)
        path.write_bytes(content.getbuffer())
