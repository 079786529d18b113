"""Layers and named polygons, laid on the habitat's grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import Faults, listing, refusal, suggestion
from demoscape.study.formulas.design import level_label
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.maps import (
    Polygons,
    Raster,
    Source,
    for_area,
    open_by_area,
    open_geodata,
    write_polygons,
)
from demoscape.study.inputs import Inputs
from demoscape.study.schema.section import PolygonsSpec
from demoscape.study.schema.study import LayerSpec
from demoscape.study.tables.spelling import tidied
from demoscape.study.tables.table import Table, table_from_frame

MOST_LEVELS = 200
_MOST_FILLED = 0.1  # the share of the habitat that may borrow a value


@dataclass(frozen=True)
class Layer:
    """`images` has one grid, or one for each period. With `levels`, it holds their positions."""

    images: NDArray[np.float64]
    levels: list[str] | None

    def in_cells(self, habitat: Habitat) -> NDArray:
        values = self.images[:, habitat.mask]
        return np.array(self.levels, object)[values.astype(int)] if self.levels else values

    def gradient(self, habitat: Habitat) -> NDArray[np.float64]:
        """[image, cell, east or north], in units a metre; one-sided beside a gap or the edge."""
        padded = np.pad(self.images, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        here, parts = self.images, []
        for before, after, size in (
            (padded[:, 1:-1, :-2], padded[:, 1:-1, 2:], habitat.grid.width),
            (padded[:, :-2, 1:-1], padded[:, 2:, 1:-1], habitat.grid.height),
        ):
            sides = np.array([here - before, after - here])[:, :, habitat.mask]
            parts.append(np.nansum(sides, 0) / np.maximum(np.isfinite(sides).sum(0), 1) / size)
        return np.stack(parts, -1)


def _attribute(source: Polygons, column: str | None, habitat: Habitat) -> NDArray:
    columns = [name for name in source.frame.columns if name != source.frame.geometry.name]
    if column not in columns:
        cause = (
            f"{source.name} has no column '{column}'" if column else "the key 'column' is missing"
        )
        raise refusal(source.where, cause, suggestion(column or "", columns))
    values = source.frame[column]
    if pd.api.types.is_numeric_dtype(values):
        found = np.append(values.to_numpy(float, na_value=np.nan), np.nan)
        found[np.abs(found) > 1e30] = np.nan
    else:
        labels = [tidied(str(v)) or np.nan for v in values.astype(object).where(values.notna(), "")]
        found = np.array([*labels, np.nan], object)
    # Laid down in the order of their values, the highest is on top; in reverse, the lowest.
    codes = pd.factorize(found, use_na_sentinel=False)[0]
    order = np.argsort(codes[:-1])
    top, bottom = (source.rows_on(habitat.grid, rows) for rows in (order, order[::-1]))
    if len(clashes := habitat.grid.centres(habitat.mask & (codes[top] != codes[bottom]))):
        cause = f"polygons of {source.name} that differ in {column} overlap in "
        raise refusal(source.where, cause + _cells(clashes, habitat), "Trim them in a GIS.")
    return found[top]


def _cells(centres: NDArray, habitat: Habitat) -> str:
    centres = habitat.grid.on_ground(centres)
    (left, bottom), (right, top) = centres.min(0), centres.max(0)
    return (
        f"{len(centres):,} of the {len(habitat.centres):,} habitat cells, "
        f"within x {left:,.0f} to {right:,.0f} and y {bottom:,.0f} to {top:,.0f}"
    )


def _periods_of(inputs: Inputs, spec: LayerSpec) -> list[str]:
    varies = spec.band_per_period or "{period}" in spec.file + (spec.column or "")
    return inputs.spec.labels if varies else [""]


def check_layer_files(inputs: Inputs, name: str) -> None:
    """What can be checked without a habitat to lay the layer on."""
    spec = inputs.spec.landscape.layers[name]
    for file in dict.fromkeys(spec.file.replace("{period}", p) for p in _periods_of(inputs, spec)):
        with inputs.faults.gathering():
            open_by_area(inputs, file, "landscape", "layers", name)


def _rim_filled(inputs: Inputs, file: str, image: NDArray, habitat: Habitat) -> NDArray:
    """A map clipped to the habitat's outline often just misses the outermost cells."""
    from scipy import ndimage

    missing = pd.isna(image)
    if not (gaps := habitat.mask & missing).any() or missing.all():
        return image
    rim = habitat.mask & ~ndimage.binary_erosion(habitat.mask, np.ones((3, 3)))
    beside_a_value = ndimage.binary_dilation(~missing, np.ones((3, 3)))
    if (gaps & ~(rim & beside_a_value)).any() or gaps.sum() > _MOST_FILLED * habitat.mask.sum():
        return image
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    note = (
        f"{file} has no value at the habitat's rim, in "
        f"{_cells(habitat.grid.centres(gaps), habitat)}. Each takes its neighbour's value."
    )
    inputs.notes += [note] * (note not in inputs.notes)
    return np.where(gaps, image[tuple(nearest)], image)


def _image(inputs: Inputs, spec: LayerSpec, period: str, maps: Source, habitat: Habitat) -> NDArray:
    """A layer in one period, on the habitat of one area."""
    file, source = spec.file.replace("{period}", period), for_area(maps, habitat.grid.area)
    if isinstance(source, Raster):
        if spec.column:
            raise refusal(source.where, f"{file} is a raster and has no columns", "Remove column.")
        labels = inputs.spec.labels if spec.band_per_period else [period]
        if source.bands != len(labels):
            cause = f"{file} has {source.bands} bands, not {len(labels)}"
            remedy = "Give it one, or one a period with band_per_period = true."
            raise refusal(source.where, cause, remedy)
        smooth = not (spec.categorical or spec.levels)
        image = source.on(habitat.grid, smooth, labels.index(period) + 1)
    elif spec.band_per_period:
        remedy = 'Remove band_per_period, and write column = "name_{period}".'
        raise refusal(source.where, f"{file} holds polygons and has no bands", remedy)
    else:
        image = _attribute(source, spec.column and spec.column.replace("{period}", period), habitat)
    image = _rim_filled(inputs, file, image, habitat)
    if len(gaps := habitat.grid.centres(habitat.mask & pd.isna(image))):
        when = f" for period {period}" if period else ""
        cause = f"{file} has no value{when} in {_cells(gaps, habitat)}"
        remedy = "Extend or fill the layer, or cut the habitat to it."
        if source.crs and not habitat.grid.crs:
            remedy += f" It is in {source.crs.name}: to reproject it, give [landscape] a crs."
        raise refusal(source.where, cause, remedy)
    return image


def read_layer(inputs: Inputs, name: str, habitat: Habitat) -> Layer:
    spec, where = inputs.spec.landscape.layers[name], inputs.where("landscape", "layers", name)
    faults, by_period = Faults(), []
    for period in _periods_of(inputs, spec):
        with faults.gathering():
            file = spec.file.replace("{period}", period)
            maps = open_by_area(inputs, file, "landscape", "layers", name)
            by_period.append(habitat.mosaic(partial(_image, inputs, spec, period, maps)))
    faults.raise_any()
    if len({image.dtype for image in by_period}) > 1:
        cause = "it holds numbers in some periods and text in others"
        raise refusal(where, cause, "Store all its columns in the same way.")
    images = np.array(by_period)
    if images.dtype != object and not spec.categorical and not spec.levels:
        return Layer(images, None)
    codes, found = pd.factorize(np.where(habitat.mask, images, np.nan).ravel(), sort=False)
    if len(found) > MOST_LEVELS:
        cause = f"it has {len(found):,} categories, and the limit is {MOST_LEVELS}"
        raise refusal(where, cause, "Merge categories, or store the layer as numbers.")
    levels = [level_label(value) for value in found]
    if spec.levels:
        if unnamed := [level for level in levels if level not in spec.levels]:
            raise refusal(where, f"levels does not name {listing(unnamed)}", "Name every value.")
        levels = [spec.levels[level] for level in levels]
    return Layer(np.where(codes < 0, np.nan, codes).reshape(images.shape), levels)


@dataclass(frozen=True)
class NamedPolygons:
    source: Polygons
    table: Table  # their attributes
    names: NDArray[np.object_]  # of each polygon; several may share one

    def write(self, path: Path, crs: str | None) -> None:
        """As a GeoPackage in the landscape's CRS, with the attributes that were used."""
        shapes = self.source.placed(crs)
        write_polygons(path, shapes[[shapes.geometry.name]].assign(**self.table.used))

    def cells(self, habitat: Habitat) -> dict[str, NDArray[np.bool_]]:
        """For each name, the habitat cells whose centres it holds."""
        found = {
            name: self.source.rows_on(habitat.grid, self.names == name)[habitat.mask] >= 0
            for name in dict.fromkeys(self.names)
        }
        if empty := [f"'{name}'" for name, inside in found.items() if not inside.any()]:
            cause = f"no habitat cell has its centre in {listing(empty)}"
            remedy = "Check the CRS, use smaller cells, or leave those polygons out."
            raise refusal(self.source.where, cause, remedy)
        return found


def read_polygons(
    inputs: Inputs,
    spec: PolygonsSpec,
    label: str,
    *key: str,
    aliases: Mapping[str, str] | None = None,
) -> NamedPolygons:
    """Polygons named by `spec.column`, or by the column `label` if the study names none."""
    source = open_geodata(inputs, spec.file, *key)
    if not isinstance(source, Polygons):
        raise refusal(source.where, f"{spec.file} is a raster", "Give a file of polygons.")
    attributes = pd.DataFrame(source.frame.drop(columns=source.frame.geometry.name))
    aliases = dict(aliases or {}) | ({label: spec.column} if spec.column else {})
    table = table_from_frame(attributes, spec.file, inputs.faults, aliases)
    table.notes = inputs.notes
    table.rows += spec.file not in inputs.frames  # a GIS counts from 1
    if not table.has(label):
        cause = f"{spec.file} has no column '{spec.column or label}' to name its polygons"
        remedy = f'Write {key[-1]} = {{ file = "...", column = "..." }} with one of: '
        raise refusal(source.where, cause, f"{remedy}{listing(table.headers)}.")
    inputs.polygons[key] = named = NamedPolygons(source, table, table.text(label))
    return named
