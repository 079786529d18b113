"""secr's habitat mask: the centres of square cells, and their covariates."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.distances import neighbour_distances
from demoscape.study.formats.files import Files
from demoscape.study.inputs import Inputs
from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.study import LayerSpec
from demoscape.study.tables import sheets
from demoscape.study.tables.headers import Heading
from demoscape.study.tables.r_files import OBJECT_NAME, R_SUFFIXES
from demoscape.study.tables.spelling import looks_numeric
from demoscape.study.tables.table import Table

MASK_SUFFIXES = (".txt", ".csv", *R_SUFFIXES)
_HEADING = Heading(["x"], ["y"])


def _score(row: list[str]) -> int:
    """A header shows the delimiter, and so do a record's two coordinates."""
    return max(_HEADING.score(row), sum(map(looks_numeric, row[:2])))


def _parse(text: str, name: str) -> sheets.Sheet:
    text = re.sub(r"(?m)^\s*#.*$", "", text)
    sheet = sheets.sheet_from_text(text, name, sheets.delimiter_of(text, _score))
    if any(map(_HEADING.score, sheet.rows[: sheets.OPENING_ROWS])):
        top = max(sheet.rows[: sheets.OPENING_ROWS], key=_HEADING.score)
        at = sheet.rows.index(top)
        sheet.rows, sheet.numbers = sheet.rows[at:], sheet.numbers[at:]
    header, width = sheet.rows[0], len(sheet.rows[-1])
    if all(map(looks_numeric, header[:2])):
        sheet.rows.insert(0, ["x", "y", *(f"V{n + 1}" for n in range(width - 2))])
        sheet.numbers.insert(0, 0)
    elif len(header) == width - 1:  # R's write.table gives the rows names, and them no header
        sheet.rows[0] = ["", *header]
    return sheet


def _table(inputs: Inputs, file: str, *key: str) -> Table:
    files = Files(inputs, key[:-1], FilesSpec())
    table = files.table(files.sheet(key[-1], file, _parse, r_class="mask"), {})
    table.require_header("x", "y")
    return table


def _spacing(points: NDArray) -> float:
    """Coordinates may have been rounded, so it is averaged over the whole mask if it can be."""
    nearest = float(np.median(neighbour_distances(points)))
    if not 0 < nearest < np.inf:
        return 0.0
    across = points - points.min(0)
    steps = np.round(across / nearest)
    if abs(across - steps * nearest).max() > nearest / 4:
        return nearest
    return float(f"{(steps * across).sum() / (steps**2).sum():.6g}")


def read_mask(inputs: Inputs, file: str, *key: str) -> tuple[Any, float]:
    """Its cells as polygons with their covariates, and the side of one."""
    import geopandas
    import shapely

    table = _table(inputs, file, *key)
    with Files(inputs, (), FilesSpec()).stopping_on_faults():
        points = np.column_stack([table.numbers_as_written(axis) for axis in "xy"])
        layers = inputs.spec.landscape.layers.values()
        names = [
            one.column
            for one in layers
            if file in (one.file, *inputs.files_by_area(one.file).values())
        ]
        columns = {name: table.covariate(name, False) for name in names if name and table.has(name)}
    if len(points) < 2 or not (side := _spacing(points)):
        cause = "it is not a mask: the centres of square cells, once each"
        raise refusal(table.name, cause, "Give a row for each cell, or a raster or polygons.")
    steps = (points - points.min(0)) / side
    if abs(steps - steps.round()).max() < 0.25:
        points = points.min(0) + steps.round() * side
    cells = shapely.box(*(points - side / 2).T, *(points + side / 2).T)
    return geopandas.GeoDataFrame(columns, geometry=cells), side


def add_mask_layers(inputs: Inputs) -> None:
    """A mask's covariates are layers, if a formula uses them."""
    landscape = getattr(inputs.spec, "landscape", None)
    if landscape is None:  # a file of scenarios
        return
    for file in landscape.habitat:
        if Path(file.partition(OBJECT_NAME)[0]).suffix.lower() in MASK_SUFFIXES:
            with contextlib.suppress(InputError):  # reading the habitat will report it
                first = next(iter(inputs.files_by_area(file).values()), file)
                table = _table(inputs, first, "landscape", "habitat")
                used = Files(inputs, (), FilesSpec()).named_in_formulas(table, "x", "y")
                added = {name: LayerSpec(file=file, column=name) for name in used}
                landscape.layers = added | landscape.layers
