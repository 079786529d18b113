"""Gives periods and occasions to the rows of a search's tables, from their dates and times."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.calendar import read_calendar
from demoscape.study.formats.files import Files
from demoscape.study.formats.keep import groups_of
from demoscape.study.tables.dates import DAY, read_times
from demoscape.study.tables.table import Table, as_cells

_LONGEST_GAP = 2 * 3600  # seconds between points that are joined


def _starts_anew(group: NDArray) -> NDArray[np.bool_]:
    return np.diff(group, prepend=-1) != 0


def number_passes(table: Table, column: str) -> None:
    """A line breaks at a gap in its times, and a plot is searched anew on each date."""
    trial = table.without_reporting()
    times = read_times(trial) if len(table) and table.has(column) else None
    if times is None or trial.faults.found or table.has("pass"):
        return
    if column == "plot":
        passes = np.unique(times // DAY, return_inverse=True)[1]
    else:
        order = np.argsort(line := groups_of(table, column, "part"), kind="stable")
        gaps = np.abs(np.diff(times[order], prepend=0)) > _LONGEST_GAP
        passes = np.cumsum(gaps | _starts_anew(line[order]), dtype=np.intp)[np.argsort(order)]
    table.add_column("pass", as_cells(passes + 1))


def _join_across_cuts(table: Table, column: str) -> Table:
    """The edge that crosses into the next occasion stays with the one in which it starts."""
    order = np.argsort(groups_of(table, column, "part", "pass"), kind="stable")
    table = table.part(order)
    line, time = groups_of(table, column, "part", "pass"), groups_of(table, "period", "occasion")
    cuts = np.flatnonzero(_starts_anew(time) & ~_starts_anew(line))
    joined = table.part(np.insert(np.arange(len(table)), cuts, cuts))
    for at in map(table.position, filter(table.has, ("period", "occasion"))):
        joined.cells[cuts + np.arange(len(cuts)), at] = table.cells[cuts - 1, at]
    return joined


def without_lone_points(table: Table, column: str) -> Table:
    """A receiver records some where it is only switched on."""
    if not (table.has("pass") and table.has("x") and table.has("y")):
        return table
    line = groups_of(table, column, "period", "occasion", "part", "pass")
    points = pd.Series(groups_of(table, "x", "y")).groupby(line).transform("nunique").to_numpy()
    if not 0 < (lone := int((points < 2).sum())) < len(table):
        return table
    table.note(f"points that are joined to no other are left out: {lone:,}.")
    return table.part(points > 1)


def _sum_effort(table: Table) -> Table:
    """Over the rows that differ only in their times."""
    others = list(table.others("effort", "date", "time"))
    group, effort = groups_of(table, *others), table.numbers_as_written("effort")
    if not (effort >= 0).all():
        return table  # its faults are for its reader to name
    first = np.unique(group, return_index=True)[1]
    summed = table.part(first)
    summed.cells[:, table.position("effort")] = as_cells(np.bincount(group, effort))
    return summed


def cut_into_occasions(files: Files, tables: dict[str, Table]) -> None:
    spec, undated = files.spec, {key for key, table in tables.items() if table.has("occasion")}
    with files.stopping_on_faults():
        timed = {key: read_times(table) for key, table in tables.items() if key not in undated}
    times = {key: own for key, own in timed.items() if own is not None}
    if not times or not (spec.period_dates or any(map(len, times.values()))):
        where = files.where("occasion_days" if spec.occasion_days else "period_dates")
        remedy = "Add a column date or time, or remove this key."
        raise refusal(where, "no table has times in place of occasions", remedy)
    every = np.concatenate(list(times.values()))
    calendar = read_calendar(files, every.min(initial=np.inf), every.max(initial=-np.inf), 0)
    if spec.occasions and np.any(np.resize(spec.occasions, calendar.count) != calendar.occasions):
        cause = f"the dates make {listing(calendar.occasions)}"
        remedy = "Remove it, and give the first and last days of the searches as period_dates."
        raise refusal(files.where("occasions"), cause, remedy)
    for key, own in times.items():
        table, (period, occasion) = tables[key], calendar.place(own)
        if outside := int((period < 0).sum()):
            files.tell(f"{outside:,} rows of {key} lie outside period_dates, and are not used.")
        columns = files.period_column(period) | {"occasion": as_cells(occasion + 1)}
        for name in [name for name in columns if not table.has(name)]:
            table.add_column(name, columns[name])
        table.keep_rows(period >= 0)
        if key in ("routes", "tracks") and table.has(key[:-1]):
            tables[key] = _join_across_cuts(table, key[:-1])
        elif key == "effort" and table.has("effort"):
            tables[key] = _sum_effort(table)
    if not spec.period_dates and not times.keys() - {"captures"}:
        files.inputs.notes.append(
            f"Survey {files.owner[-1]} has no period_dates, so it is taken to have searched from "
            "the day of its first find to that of its last."
        )
    spec.occasions = calendar.occasions
    files.tell(f"{calendar}." if spec.occasion_days else "each period is one occasion.")
