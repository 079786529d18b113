"""secr's objects of polygons, transects and telemetry, as tidy tables."""

import numpy as np

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.located import with_periods
from demoscape.study.formats.secr import DetectorLayout
from demoscape.study.formats.stations import stacked
from demoscape.study.tables.r_files import RValue, is_a, well_formed
from demoscape.study.tables.r_frames import (
    Columns,
    as_sheet,
    by_session,
    cells_of,
    columns_of,
    row_names,
)
from demoscape.study.tables.table import KEY_COLUMNS, Table, as_cells

# For each of secr's types: what is searched, and the key `detector`.
_TYPES = {"polygonX": ("plot", "multi"), "polygon": ("plot", "count")}
_TYPES |= {"transectX": ("route", "multi"), "transect": ("route", "count")}


def _points(value: RValue) -> np.ndarray:
    """Of a data frame or a matrix, whose first two columns they are."""
    if value.type == "VEC":
        return np.column_stack([column.numbers() for _, column in value.items()[:2]])
    return value.numbers()[:, :2]


def _records(
    files: Files, session: str, capthist: RValue, animal: np.ndarray, own: Columns
) -> Table:
    count = len(capthist.numbers())
    names = np.array(capthist.names_along(0) or [str(n + 1) for n in range(count)], object)
    columns = [("session", [session] * len(animal)), ("individual", names[animal].tolist()), *own]
    taken = KEY_COLUMNS | {name for name, _ in columns}
    for name, cells in columns_of(capthist.attribute("covariates"), count, files.inputs.notes):
        header = f"{name} (covariate)" if name.lower() in taken else name
        columns.append((header, [cells[at] for at in animal]))
    sheet = as_sheet(columns, capthist.where)
    sheet.numbers[1:] = (animal + 1).tolist()
    return files.table(sheet, {})


def _coordinates(xy: np.ndarray) -> Columns:
    return [(axis, as_cells(values).tolist()) for axis, values in zip("xy", xy.T, strict=True)]


def _joined(files: Files, tables: list[Table], where: str) -> Table:
    table = stacked(tables)
    table.name = where
    return with_periods(files, table)


def fixes_of(files: Files, value: RValue) -> Table:
    """What read.telemetry or addTelemetry put in a capthist."""
    tables = []
    with well_formed(value):
        for session, capthist in by_session(value):
            if tracks := capthist.attribute("telemetryxy"):
                points = {name: _points(one) for name, one in tracks.items()}
                animal = [capthist.names_along(0).index(name) for name in points]
                rows = np.repeat(animal, [len(xy) for xy in points.values()])
                own = _coordinates(np.vstack(list(points.values())))
                tables.append(_records(files, session, capthist, rows, own))
    if not tables:
        raise refusal(value.where, "it holds no telemetry", "Add the fixes by addTelemetry().")
    return _joined(files, tables, value.where)


def _traps_of(value: RValue) -> RValue:
    traps = value if is_a(value, "traps") else value.attribute("traps")
    if (
        traps is None
        or not set(types := traps.words("detector")) <= _TYPES.keys()
        or len(set(types)) != 1
    ):
        cause = f"its detectors are not of one of the types {listing(list(_TYPES))}"
        raise refusal(value.where, cause, 'For detectors at points, use kind = "traps".')
    return traps


def _labels(traps: RValue) -> tuple[list[str], list[str]]:
    """Of each vertex, and of each polygon or transect."""
    labels = traps.attribute("polyID")
    if labels is None:
        raise ValueError
    return cells_of(labels, []), labels.words("levels")


def outlines_of(files: Files, value: RValue, column: str) -> DetectorLayout:
    """A row for each vertex, with the usage and covariates of its polygon or transect."""
    with well_formed(value):
        layouts = []
        for _, one in by_session(value):
            traps = _traps_of(one)
            theirs = traps.words("detector")[0]
            if _TYPES[theirs] != (column, files.spec.detector):
                what, detector = _TYPES[theirs]
                remedy = f'Name it under {what}s, with detector = "{detector}".'
                raise refusal(value.where, f"its detectors are of type {theirs}", remedy)
            labels, levels = _labels(traps)
            at = [levels.index(label) for label in labels]
            columns = [(column, labels), *_coordinates(_points(traps))]
            if covariates := traps.attribute("covariates"):
                found = columns_of(covariates, len(row_names(covariates)), files.inputs.notes)
                columns += [(name, [cells[n] for n in at]) for name, cells in found]
            usage = traps.attribute("usage")
            table = files.table(as_sheet(columns, traps.where), {})
            layouts.append(DetectorLayout(table, usage.numbers()[at] if usage else None))
    first = layouts[0]
    for other in layouts[1:]:
        same = np.array_equal(first.table.cells, other.table.cells)
        if not (same and np.array_equal(np.asarray(first.usage), np.asarray(other.usage))):
            remedy = f"Give them as a table with the columns {column}, period, x and y."
            raise refusal(value.where, f"its {column}s differ between sessions", remedy)
    return first


def finds_of(files: Files, value: RValue, column: str) -> tuple[Table, dict[str, int]]:
    """The captures, and each session's occasions."""
    tables, occasions = [], {}
    with well_formed(value):
        for session, capthist in by_session(value):
            history, levels = capthist.numbers(), _labels(_traps_of(capthist))[1]
            # secr lists the coordinates by detector, then by occasion, then by animal.
            place, occasion, animal = np.nonzero(history.T)
            counts = history[animal, occasion, place].astype(np.int64)
            place, occasion, animal, sign = (
                np.repeat(a, abs(counts)) for a in (place, occasion, animal, counts)
            )
            points = capthist.attribute("detectedXY")
            xy = _points(points) if points else np.zeros((0, 2))
            own = [("occasion", as_cells(occasion + 1).tolist()), *_coordinates(xy)]
            own += [(column, [levels[at] for at in place])]
            own += [("fate", np.where(sign < 0, "dead", "").tolist())] * bool((sign < 0).any())
            tables.append(_records(files, session, capthist, animal, own))
            occasions[session] = history.shape[1]
    return _joined(files, tables, value.where), occasions
