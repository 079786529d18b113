"""Fixes from collars: a tidy table, Movebank's CSV file, or secr's, with their times."""

import os

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.observation.surveys.telemetry.thinning import thinned
from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.calendar import read_calendar
from demoscape.study.formats.files import Files
from demoscape.study.formats.located import of_capthist, secr_records
from demoscape.study.formats.r_located import fixes_of
from demoscape.study.schema.files import OwnReader
from demoscape.study.tables.dates import DAY, read_times
from demoscape.study.tables.table import Table

DEATHS = "dead", "died"
# Movebank's names come after the usual ones.
_NAMES = {
    "individual": "individual individual-local-identifier animal-id",
    "x": "x longitude long lon lng location-long",
    "y": "y latitude lat location-lat",
    "time": "time timestamp date-time",
    "sex": "sex animal-sex",
    "species": "species individual-taxon-canonical-name",
}
_OWN_KEYS = frozenset({"period_dates", "date_order", "capture_covariates"})


def _leave_out(files: Files, table: Table, dropped: NDArray[np.bool_], what: str) -> None:
    if dropped.any():
        files.tell(f"{dropped.sum():,} of {len(table):,} rows {what}, and are left out.")
        table.keep_rows(~dropped)


def _is_death(table: Table) -> NDArray[np.bool_]:
    fates = table.peek("fate") if table.has("fate") else [""] * len(table)
    return np.array([fate.lower() in DEATHS for fate in fates], bool)


def _keep_only_the_fate(table: Table, rows: NDArray[np.bool_]) -> None:
    for axis in "xy":
        table.cells[rows, table.position(axis)] = ""


def seconds_in(table: Table) -> NDArray[np.float64]:
    """Of a table that has been through `read_fixes`."""
    return table.text("time").astype("datetime64[s]").astype(float)


def _rewrite_times(table: Table, times: NDArray[np.float64]) -> None:
    """As one column that needs no date_order, which a copy of the study does not have."""
    for name in ("date", "time"):
        while table.has(name):
            table.headers[table.position(name)] = ""
    table.aliases = {k: v for k, v in table.aliases.items() if k not in ("date", "time")}
    table.add_column("time", times.astype("datetime64[s]").astype(str).astype(object))


def _put_in_order(files: Files, table: Table) -> None:
    """By animal and time, and check that order."""
    columns = [table.peek("y"), table.peek("x"), _is_death(table), seconds_in(table)]
    table.keep_rows(np.lexsort([*columns, table.peek("individual")]))
    times, animal, death = seconds_in(table), table.peek("individual"), _is_death(table)
    end = pd.Series(np.where(death, times, 1e18)).groupby(animal).transform("min").to_numpy()
    end = np.where(end % DAY == 0, end + DAY - 1, end)  # only its day is known
    remedy = "Correct the time, or delete the row."
    table.complain(times > end, "a fix is later than the animal's death", remedy)
    if (times % DAY > 0).any():
        rows = pd.DataFrame(
            dict(enumerate([animal, times, table.peek("x"), table.peek("y"), death]))
        )
        _leave_out(files, table, rows.duplicated().to_numpy(), "repeat another")


def _give_periods(files: Files, table: Table) -> None:
    if table.has("period"):
        cause = f"{os.path.basename(table.name)} has a column period too"
        raise refusal(files.where("period_dates"), cause, "Remove one.")
    times = seconds_in(table)
    calendar = read_calendar(files, times.min(), times.max(), 0)
    period = calendar.place(times)[0]
    # A death follows the period of the last fix, if it comes before the end of the next.
    animal, death = table.peek("individual"), _is_death(table)
    is_fix = (period >= 0) & (table.peek("x") != "")
    earlier = pd.Series(np.where(is_fix, period, -1)).groupby(animal).cummax().to_numpy()
    ends = [calendar.periods.get(n, (0, -np.inf))[1] for n in range(1, calendar.count)]
    follows = (earlier >= 0) & ((period == earlier) | (times < np.append(ends, np.inf)[earlier]))
    _keep_only_the_fate(table, death & (period != earlier))
    period = np.where(death, np.where(follows, earlier, -1), period)
    if len(unplaced := animal[death & ~follows & (earlier >= 0)]):
        table.note(
            f"the deaths of {listing(sorted(set(unplaced)), 5)} may not be in the step after their "
            "last fixes, and are not used. Survival may therefore be too high."
        )
    for name, cells in files.period_column(period).items():
        table.add_column(name, cells)
    _leave_out(files, table, period < 0, "are outside period_dates")


def _thin(files: Files, table: Table, hours: float) -> None:
    track = table.peek("individual") + "\n" + (table.peek("period") if table.has("period") else "")
    kept, death = thinned(track, seconds_in(table), hours), _is_death(table)
    _keep_only_the_fate(table, death & ~kept)
    _leave_out(files, table, ~kept & ~death, f"are within {hours:g} hours of an earlier fix")


def _open(files: Files) -> Table:
    spec = files.spec
    if capthist := of_capthist(files, "fixes"):
        return fixes_of(files, capthist)
    if spec.format == "secr" and files.is_foreign("fixes", "individual", "period", "x", "y"):
        return secr_records(files, "fixes")
    table = files.foreign("fixes", _NAMES, "individual", "x", "y")
    if table.aliases["x"].lower().startswith("location") and not spec.crs:
        table.spec = spec.model_copy(update={"crs": "EPSG:4326"})
    if crs := getattr(files.inputs.frames.get(spec.fixes), "attrs", {}).get("crs"):  # as simulated
        table.spec = spec.model_copy(update={"crs": crs, "length_unit": None})
    return table


def read_fixes(files: Files) -> dict[str, Table]:
    spec, is_frame = files.spec, files.spec.fixes in files.inputs.frames
    if not spec.fixes or not files.inputs.has_file(spec.fixes):
        return {}
    table = _open(files)
    with files.stopping_on_faults():
        table.require_header("individual", "x", "y")
    if not is_frame or all(map(table.has, spec.keep)):  # a simulated table has only what was kept
        table = table.part(files.kept(table))
    # Movebank names the species even where there is only one.
    if table.has("species") and not files.inputs.spec.species:
        is_alone = len(set(table.peek("species")) - {""}) < 2
        table.headers[table.position("species")] *= not is_alone
    if table.has("visible"):
        hidden = [cell.lower() in ("false", "0") for cell in table.text("visible", False)]
        _leave_out(files, table, np.array(hidden, bool), "are marked as outliers")
    failed = (table.peek("x") == "") & (table.peek("y") == "") & ~_is_death(table)
    _leave_out(files, table, failed, "have no position")
    with files.stopping_on_faults():
        times = read_times(table) if len(table) else None
    if times is None:
        for key in ("thin", "period_dates") if len(table) and not is_frame else ():
            if getattr(spec, key):
                remedy = 'Add one, or name it: columns = { time = "..." }.'
                raise refusal(files.where(key), f"{table.name} has no column time", remedy)
        return {"fixes": table}
    _rewrite_times(table, times)
    spec.columns = {k: v for k, v in spec.columns.items() if k not in ("date", "time")}
    _put_in_order(files, table)
    if spec.period_dates or (len(files.inputs.spec.labels) > 1 and not table.has("period")):
        _give_periods(files, table)
    if spec.thin:
        _thin(files, table, spec.thin)
    return {"fixes": table}


READER = OwnReader(read_fixes, ("tidy", "secr", "movebank"), _OWN_KEYS)
