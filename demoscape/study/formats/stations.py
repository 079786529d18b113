"""Detectors that are listed several times, once for each session or deployment."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import listing
from demoscape.study.distances import neighbour_distances
from demoscape.study.formats.files import Files
from demoscape.study.tables.limits import MOST_ROWS, within
from demoscape.study.tables.table import KEY_COLUMNS, Table, as_cells

_SHARE_OF_SPACING, _FARTHEST = 0.1, 100.0  # metres; a greater change of position is a move


def stacked(tables: Sequence[Table]) -> Table:
    """One under another. They begin with the same three columns: name, x and y."""
    first, starts = tables[0], np.cumsum([0, *map(len, tables)])
    columns: dict[str, NDArray] = defaultdict(lambda: np.full(starts[-1], "", object))
    for one, start in zip(tables, starts[:-1], strict=True):
        for header, cells in zip([*first.headers[:3], *one.headers[3:]], one.cells.T, strict=True):
            columns[header][start : start + len(one)] = cells
    table = first.remade(columns, np.zeros(starts[-1], np.int64))
    table.rows = np.concatenate([one.rows for one in tables])
    table.files = np.concatenate([np.full(len(one), one.name, object) for one in tables])
    return table


def with_plain_coordinates(table: Table, names: NDArray, *others_but: str) -> Table:
    """Name, x, y and covariates. x and y keep their headers, which may say what they are."""
    columns = {"detector": names}
    columns |= {table.header_of(axis): as_cells(table.numbers_as_written(axis)) for axis in "xy"}
    others = table.others("detector", "x", "y", *others_but)
    columns |= {h: cells for h, cells in others.items() if h.lower() not in KEY_COLUMNS}
    plain = table.remade(columns)
    plain.aliases = {axis: table.header_of(axis) for axis in "xy"}
    return plain


def _tolerance(xy: NDArray, names: NDArray) -> float:
    middles = pd.DataFrame(xy).groupby(names).mean().to_numpy()
    spacing = np.median(neighbour_distances(middles))
    return float(min(_SHARE_OF_SPACING * spacing, _FARTHEST))


def merge_positions(files: Files, stations: Table, start: NDArray) -> None:
    """Give a station's rows the first of the positions that are all but the same."""
    names, cells = stations.cells[:, 0], stations.cells
    places = pd.DataFrame(cells[:, :3]).drop_duplicates()[0]
    if not (several := set(places[places.duplicated()])):
        return
    located = stations.part(np.arange(len(stations)))
    xy = np.column_stack([located.numbers(axis) for axis in "xy"])
    if np.isnan(xy).any():
        return
    most = _tolerance(xy, names) if files.spec.same_place is None else files.spec.same_place
    kept: dict[str, list[int]] = {name: [] for name in several}
    merged: dict[str, float] = {}
    for row in np.lexsort((*xy.T, start)):
        if names[row] in several:
            apart = np.hypot(*(xy[kept[names[row]]] - xy[row]).T)
            if not len(apart) or apart.min() > most:
                kept[names[row]].append(row)
            elif apart.min():
                cells[row, 1:3] = cells[kept[names[row]][apart.argmin()], 1:3]
                merged[names[row]] = max(apart.min(), merged.get(names[row], 0))
    if merged:
        files.tell(
            f"positions of one station up to {max(merged.values()):.2g} m apart are taken as its "
            f"first ({listing(sorted(merged))}). To take them as moves, add same_place = 0."
        )


def names_by_place(table: Table, labels: NDArray) -> NDArray[np.object_]:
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


def unique_detectors(table: Table, names: NDArray) -> tuple[Table, dict[str, NDArray]]:
    """A table of detectors; and the covariates that change at some detector, for the effort."""
    _, first, detector = np.unique(names, return_index=True, return_inverse=True)
    columns = dict(zip(table.headers, table.cells.T, strict=True)) | {"detector": names}
    changing = {h: cells for h, cells in columns.items() if (cells != cells[first][detector]).any()}
    fixed = {header: cells[first] for header, cells in columns.items() if header not in changing}
    return table.remade(fixed, first), changing


def check_effort_size(rows: float, where: str) -> None:
    remedy = "Pool occasions into longer ones."
    within(rows, MOST_ROWS, "combinations of detector and occasion", where, remedy)
