"""Detectors that are listed several times, once for each session or deployment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.study.tables.limits import MOST_ROWS, within
from demoscape.study.tables.table import KEY_COLUMNS, Table, as_cells


def stacked(tables: Sequence[Table]) -> Table:
    """One under another. They begin with the same three columns: name, x and y."""
    first = tables[0]
    parts = [
        dict(zip([*first.headers[:3], *t.headers[3:]], t.cells.T, strict=True)) for t in tables
    ]
    columns = {
        header: np.concatenate(
            [
                part.get(header, np.full(len(t), "", object))
                for part, t in zip(parts, tables, strict=True)
            ]
        )
        for header in dict.fromkeys(header for part in parts for header in part)
    }
    table = first.remade(columns, np.zeros(sum(map(len, tables)), np.int64))
    table.rows = np.concatenate([one.rows for one in tables])
    table.files = np.concatenate([np.full(len(one), one.name, object) for one in tables])
    return table


def with_plain_coordinates(table: Table, names: NDArray, *others_but: str) -> Table:
    """Name, x, y and covariates. x and y keep their headers, which may say what they are."""
    columns = {"detector": names}
    columns |= {table.header_of(axis): as_cells(table.numbers_as_written(axis)) for axis in "xy"}
    others = table.others("detector", "x", "y", *others_but)
    plain = table.remade(
        columns | {h: c for h, c in others.items() if h.lower() not in KEY_COLUMNS}
    )
    plain.aliases = {axis: table.header_of(axis) for axis in "xy"}
    return plain


def told_apart(table: Table, labels: NDArray) -> NDArray[np.object_]:
    """The rows' detectors. One that moved is another in each place, named by its first label."""
    frame = pd.DataFrame(table.cells[:, :3], columns=["name", "x", "y"]).assign(label=labels)
    places = frame.drop_duplicates(["name", "x", "y"])["name"]
    first = frame.groupby(["name", "x", "y"])["label"].transform("min")
    moved = frame["name"].isin(places[places.duplicated()]).to_numpy()
    names = np.where(moved, frame["name"] + " (" + first + ")", frame["name"]).astype(object)
    spots = frame.assign(name=names).drop_duplicates(["name", "x", "y"])["name"]
    cause = "detector {} is in two places at once"
    clash = np.isin(names, spots[spots.duplicated()].to_numpy(object))
    table.complain_of(table.cells[:, 0], clash, cause, "Give its rows the same coordinates.")
    return names


def each_once(table: Table, names: NDArray) -> tuple[Table, dict[str, NDArray]]:
    """A table of detectors; and the covariates that change at some detector, for the effort."""
    _, first, detector = np.unique(names, return_index=True, return_inverse=True)
    columns = dict(zip(table.headers, table.cells.T, strict=True)) | {"detector": names}
    changing = {h: cells for h, cells in columns.items() if (cells != cells[first][detector]).any()}
    fixed = {header: cells[first] for header, cells in columns.items() if header not in changing}
    return table.remade(fixed, first), changing


def check_effort_size(rows: float, where: str) -> None:
    remedy = "Pool occasions into longer ones."
    within(rows, MOST_ROWS, "combinations of detector and occasion", where, remedy)


def effort_table(
    table: Table,
    rows: NDArray,
    columns: dict[str, NDArray],
    labels: Sequence[str] | None,
    period: NDArray,
    occasion: NDArray,
    effort: NDArray,
) -> Table:
    """An entry for each of the `rows` of `table`; periods and occasions count from 0."""
    timing = {"occasion": as_cells(occasion + 1), "effort": as_cells(effort)}
    if labels:
        timing["period"] = np.array(labels, object)[period]
    return table.remade(columns | timing, rows)
