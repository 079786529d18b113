"""R's vectors and data frames as cells of text."""

import datetime
import zoneinfo

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.study.tables.limits import check_shape
from demoscape.study.tables.r_files import RValue, how_to_name, is_a, well_formed
from demoscape.study.tables.sheets import Sheet, cell_text
from demoscape.study.tables.spelling import tidied

Columns = list[tuple[str, list[str]]]  # not a dict, since two may have one name
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_DAY = 86_400


def _times(value: RValue, seconds: NDArray, notes: list[str]) -> list[str]:
    """On the clock that R showed, if the file says which that was."""
    zone: datetime.tzinfo = datetime.UTC
    form = "%Y-%m-%d" if "Date" in value.classes else "%Y-%m-%d %H:%M:%S"
    try:
        zone = zone if "Date" in value.classes else zoneinfo.ZoneInfo(value.words("tzone")[0])
    except (LookupError, ValueError, OSError):
        note = (
            f"The times in {value.name} name no known time zone, and are read in UTC. To have "
            'days cut on the local clock, set attr(times, "tzone") in R.'
        )
        notes += [note] * (note not in notes)
    return [
        (_EPOCH + datetime.timedelta(seconds=time)).astimezone(zone).strftime(form)
        if np.isfinite(time)
        else ""
        for time in seconds.tolist()
    ]


def cells_of(value: RValue, notes: list[str]) -> list[str]:
    """A factor gives its labels, and NA an empty cell."""
    if value.type == "STR":
        return [tidied(text or "") for text in value.texts()]
    numbers = value.numbers().ravel(order="F")
    if "Date" in value.classes or "POSIXct" in value.classes:
        return _times(value, numbers * (_DAY if "Date" in value.classes else 1), notes)
    if "integer64" in value.classes:  # as data.table reads long tag numbers
        return [str(n) * (n != -(2**63)) for n in value.node.value.view(np.int64).tolist()]
    if "factor" in value.classes or value.type == "LGL":
        labels = ["FALSE", "TRUE"] if value.type == "LGL" else ["", *value.words("levels")]
        labels = [*map(tidied, labels), ""]
        return [labels[code] for code in np.nan_to_num(numbers, nan=-1).astype(int).tolist()]
    distinct, at = np.unique(numbers, return_inverse=True)
    return np.array([cell_text(number) for number in distinct.tolist()], object)[at].tolist()


def row_names(frame: RValue) -> list[str]:
    names = frame.attribute("row.names")
    if names is None or names.type == "STR":
        return cells_of(names, []) if names else []
    numbers = names.numbers()
    if len(numbers) == 2 and np.isnan(numbers[0]):  # R's short form of 1 to n
        check_shape(count := abs(int(numbers[1])), len(frame.items()), frame.where)
        return [str(number + 1) for number in range(count)]
    return cells_of(names, [])


def columns_of(frame: RValue | None, rows: int, notes: list[str]) -> Columns:
    """A column that is a matrix becomes name.1, name.2 ..., as in R's write.csv."""
    columns: Columns = []
    items = frame.items() if frame else []
    check_shape(rows, len(items), frame and frame.where)
    for name, column in items:
        if column.type not in ("STR", "LGL", "INT", "REAL"):
            note = f"The column {column.name} is of class {column.kind}, and is not read."
            notes += [note] * (note not in notes)
            continue
        check_shape(rows, len(columns) + len(column.node.value) // max(rows, 1), column.where)
        cells, name = cells_of(column, notes), tidied(name)
        if len(cells) == rows:
            columns.append((name, cells))
        else:
            width = column.numbers().shape[1] if column.type != "STR" else len(cells) // rows
            parts = np.array(cells, object).reshape(width, rows).tolist()
            columns += [(f"{name}.{number}", part) for number, part in enumerate(parts, 1)]
    return columns


def as_sheet(columns: Columns, name: str) -> Sheet:
    """Its rows are numbered from 1, as in R."""
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    return Sheet(name, [[header for header, _ in columns] or [""], *rows], [*range(len(rows) + 1)])


def by_session(value: RValue) -> list[tuple[str, RValue]]:
    """secr holds several sessions as a list that has the class of its elements."""
    if value.type == "VEC" and "data.frame" not in value.classes:
        return [(tidied(name), one) for name, one in value.items()]
    session = value.attribute("session")
    return [(next(iter(cells_of(session, []) if session else ()), "") or "1", value)]


def _frame_sheet(frame: RValue, notes: list[str]) -> Sheet:
    names, given = row_names(frame), frame.attribute("row.names")
    columns = columns_of(frame, len(names), notes)
    if is_a(frame, "traps") or is_a(frame, "mask"):
        covariates = columns_of(frame.attribute("covariates"), len(names), notes)
        columns = [("detector", names)] * is_a(frame, "traps") + columns
        taken = {header for header, _ in columns}
        columns += [(f"{h} (covariate)" if h.lower() in taken else h, c) for h, c in covariates]
    elif given and given.type == "STR":
        columns.insert(0, ("", names))  # as in R's write.csv
    return as_sheet(columns, frame.where)


def sheet_from_r(value: RValue, notes: list[str]) -> Sheet:
    """A data frame; or secr's traps or mask, with their covariates."""
    with well_formed(value):
        parts = [one for _, one in by_session(value)]
        first, *others = (_frame_sheet(one, notes) for one in parts)
    if any(other.rows != first.rows for other in others):
        remedy = f"Name one, as in {how_to_name(parts[0])}. For separate areas, write {{area}} "
        remedy += "in place of the session's name."
        raise refusal(value.where, "it differs between its sessions", remedy)
    first.name = value.where
    return first
