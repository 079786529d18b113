"""Layers and named polygons, laid on the habitat's grid."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal, suggestion
from demoscape.study.geodata import Polygons, Raster, open_geodata
from demoscape.study.habitat import Habitat
from demoscape.study.inputs import Inputs
from demoscape.study.schema import LayerSpec, PolygonsSpec
from demoscape.study.tables import Table, table_from_frame

MOST_LEVELS = 200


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
        return np.append(values.to_numpy(float, na_value=np.nan), np.nan)[
            source.rows_on(habitat.grid)
        ]
    labels = [np.nan if pd.isna(v) or not str(v).strip() else str(v).strip() for v in values]
    return np.array([*labels, np.nan], object)[source.rows_on(habitat.grid)]


def _image(inputs: Inputs, name: str, spec: LayerSpec, habitat: Habitat, period: str) -> NDArray:
    file = spec.file.replace("{period}", period)
    source = open_geodata(inputs, file, "landscape", "layers", name)
    if isinstance(source, Raster):
        if spec.column:
            raise refusal(source.where, f"{file} is a raster and has no columns", "Remove column.")
        labels = inputs.spec.labels if spec.band_per_period else [period]
        if source.bands != len(labels):
            cause = f"{file} has {source.bands} bands, not {len(labels)}"
            raise refusal(
                source.where, cause, "Give it one, or one a period with band_per_period = true."
            )
        smooth = not (spec.categorical or spec.levels)
        image = source.on(habitat.grid, smooth, labels.index(period) + 1)
        image[np.isinf(image)] = np.nan
    else:
        image = _attribute(source, spec.column and spec.column.replace("{period}", period), habitat)
    if len(gaps := habitat.grid.centres(habitat.mask & pd.isna(image))):
        (left, bottom), (right, top) = gaps.min(0), gaps.max(0)
        cause = (
            f"{file} has no value in {len(gaps):,} of the {len(habitat.centres):,} habitat cells, "
            f"within x {left:,.0f} to {right:,.0f} and y {bottom:,.0f} to {top:,.0f}"
        )
        raise refusal(source.where, cause, "Extend or fill the layer, or cut the habitat to it.")
    return image


def read_layer(inputs: Inputs, name: str, habitat: Habitat) -> Layer:
    spec, where = inputs.spec.landscape.layers[name], inputs.where("landscape", "layers", name)
    varies = spec.band_per_period or "{period}" in spec.file + (spec.column or "")
    periods = inputs.spec.labels if varies else [""]
    images = np.array([_image(inputs, name, spec, habitat, period) for period in periods])
    if images.dtype != object and not spec.categorical and not spec.levels:
        return Layer(images, None)
    codes, found = pd.factorize(np.where(habitat.mask, images, np.nan).ravel(), sort=False)
    if len(found) > MOST_LEVELS:
        cause = f"it has {len(found):,} categories, and the limit is {MOST_LEVELS}"
        raise refusal(where, cause, "Merge categories, or store the layer as numbers.")
    levels = [value if isinstance(value, str) else f"{value:.15g}" for value in found]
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
        shapes = shapes[[shapes.geometry.name]].assign(**self.table.used)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            shapes.to_file(path)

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


def read_polygons(inputs: Inputs, spec: PolygonsSpec, label: str, *key: str) -> NamedPolygons:
    """Polygons named by `spec.column`, or by the column `label` if the study names none."""
    source = open_geodata(inputs, spec.file, *key)
    if not isinstance(source, Polygons):
        raise refusal(source.where, f"{spec.file} is a raster", "Give a file of polygons.")
    attributes = pd.DataFrame(source.frame.drop(columns=source.frame.geometry.name))
    table = table_from_frame(attributes, spec.file, inputs.faults, {label: spec.column or label})
    if not table.has(label):
        cause = f"{spec.file} has no column '{spec.column or label}' to name its polygons"
        remedy = f'Write {key[-1]} = {{ file = "...", column = "..." }} with one of: '
        raise refusal(source.where, cause, f"{remedy}{listing(table.headers)}.")
    inputs.polygons[key] = named = NamedPolygons(source, table, table.text(label))
    return named
