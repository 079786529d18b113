"""unmarked's wide table: a row for each site, and the counts in columns y.1, y.2, ..."""

import re

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.keep import groups_of, kept_with_zeros, rows_of_visits_made
from demoscape.study.tables.limits import check_shape
from demoscape.study.tables.spelling import bare
from demoscape.study.tables.table import KEY_COLUMNS, Table, as_cells, repeated

_NUMBERED = re.compile(r"(.*?[^\d._ ])([._ ]?)(\d{1,5})")


def _series(table: Table, counts: str) -> dict[str, list[int]]:
    """The positions of each set of numbered columns, in the order of their numbers."""
    found: dict[str, list[tuple[int, int]]] = {}
    for at, header in enumerate(table.headers):
        if numbered := _NUMBERED.fullmatch(header):
            name = "count" if bare(numbered[1]) == bare(counts) else numbered[1]
            if name == "count" or numbered[2]:
                found.setdefault(name, []).append((int(numbered[3]), at))
        elif re.fullmatch(rf"{re.escape(counts)}[._]\d+[._]\d+", header, re.IGNORECASE):
            remedy = f"Number them {counts}.1, {counts}.2, ... straight through, period by period."
            raise refusal(table.name, f"the column '{header}' has two numbers", remedy)
    series = {}
    for name, columns in found.items():
        numbers, positions = zip(*sorted(columns), strict=True)
        if numbers == tuple(range(1, len(numbers) + 1)):
            series[name] = list(positions)
        elif name == "count":
            cause = f"the columns of counts are not numbered 1 to {len(numbers)}, once each"
            raise refusal(table.name, cause, "Keep a column of NA for a visit that was not made.")
    if "count" not in series:
        remedy = 'Call them that, or give their stem, such as columns = { count = "C" }.'
        raise refusal(table.name, f"it has no columns {counts}.1, {counts}.2, ...", remedy)
    return series


def _surveyed(files: Files) -> list[str]:
    """The periods that have columns."""
    labels, given = files.inputs.spec.labels, files.spec.surveyed_periods
    if given and given != [label for label in labels if label in given]:
        cause = f"these are not among the periods ({listing(labels)}), once each and in order"
        raise refusal(files.where("surveyed_periods"), cause, "Correct them, or periods.")
    return given or labels


def _shape(files: Files, name: str, headers: list[str]) -> tuple[int, int, int]:
    """Periods, visits and bins. The columns run through the last of these fastest."""
    breaks, intervals = (getattr(files.spec, key, None) for key in ("distance_breaks", "intervals"))
    if breaks and intervals:
        cause = "a wide table cannot hold both distance bands and intervals"
        raise refusal(files.where("format"), cause, "Give a tidy table.")
    if not breaks and getattr(files.spec, "truncation", None):
        cause = "a wide table holds counts in bands, and not exact distances"
        raise refusal(
            files.where("format"), cause, "Give the edges of its bands as distance_breaks."
        )
    labels, columns = _surveyed(files), len(headers)
    periods, bins = len(labels), len(breaks[1:] if breaks else intervals or [1])
    visits = getattr(files.spec, "visits", None) or max(columns // (periods * bins), 1)
    skipped = "If some periods have no columns, list the others as surveyed_periods = [...]."
    if periods * visits * bins != columns:
        each = f"{visits} visits" + f" of {bins} bins" * (bins > 1)
        cause = f"its {columns} columns of counts are not {periods} periods of {each}"
        raise refusal(name, cause, f"Give every period the same columns. {skipped}")
    if len(files.inputs.spec.labels) > 1:
        spans = [
            f"{' to '.join(dict.fromkeys([own[0], own[-1]]))} for {label}"
            for label, own in zip(labels, np.reshape(headers, (periods, -1)), strict=True)
        ]
        files.tell(
            f"its {columns} columns are taken as {periods} periods of {visits} visits: "
            f"{', '.join(spans)}." + f" {skipped}" * (not files.spec.surveyed_periods)
        )
    return periods, visits, bins


def _numbered(files: Files, table: Table) -> tuple[Table, NDArray]:
    """Rows that have only their order to tell which of the study's sites they are."""
    sites = getattr(files.inputs.spec, "sites", None)
    joined = bool(sites and (sites.table or sites.covariates)) and not files.lists_sites()
    empty = [number for number in table.empty_rows if len(table) and number < table.rows[-1]]
    if joined and empty:
        table.note(
            f"a row with nothing in it ({listing(empty)}) is taken as a site that was not "
            "surveyed. If it is not a site, delete it."
        )
    numbers = np.arange(1, len(table) + 1) + joined * np.searchsorted(empty, table.rows)
    kept = files.kept(table)
    made = rows_of_visits_made(files, table, np.arange(len(table)))
    # One block of rows for each species numbers the sites afresh.
    numbers = numbers[kept] if joined and not made.all() else numbers[: kept.sum()]
    return table.part(kept), as_cells(numbers)


def _named(files: Files, table: Table, counts: list[int]) -> tuple[Table, NDArray]:
    if table.has("site") or "site" in files.spec.columns:
        table.require("site")
        table = kept_with_zeros(files, table, counts, groups_of(table, "site"))
        return table, table.text("site")
    if len(table) and not table.headers[0]:  # R's names of the rows
        table = table.part(files.kept(table))
        return table, table.cells[:, 0]
    return _numbered(files, table)


def _refuse_remarks(table: Table, names: NDArray, counts: list[int]) -> None:
    """A row of one cell is a site that was not surveyed only if that cell looks like its name."""
    lone = ((table.cells != "").sum(1) == 1) & (table.cells[:, counts] == "").all(1)
    words = np.array([len(name.split()) for name in names], np.int64)
    is_site = (table.cells == names[:, None]).any(1) & (words <= words[~lone].max(initial=1))
    remedy = "Delete the row if it is a remark; if it is a site, write NA for its counts."
    table.complain(lone & ~is_site, "the row has one cell, and no counts", remedy)
    if (lone & is_site).any():
        table.note(f"these sites have no counts: {listing(names[lone & is_site].tolist())}.")


def read_unmarked(files: Files) -> dict[str, Table]:
    if not files.is_foreign("counts", "site", "period", "visit"):
        return {}
    stem = files.spec.columns.get("count", "y")
    table = files.foreign("counts", {"site": "site", "first": f"{stem}.1"}, "site", "first")
    table.aliases = {name: h for name, h in table.aliases.items() if name not in ("first", "count")}
    files.found.add("count")
    return from_wide_table(files, table, _series(table, stem))


def from_wide_table(files: Files, table: Table, series: dict[str, list[int]]) -> dict[str, Table]:
    """`series` has the positions of the counts, and of each covariate with several columns."""
    width = len(headers := [table.headers[at] for at in series["count"]])
    periods, visits, bins = _shape(files, table.name, headers)
    with files.stopping_on_faults():
        table.require_header()
        if any(bare(header).startswith("primaryperiod") for header in table.headers):
            remedy = "Put each count in the columns of its own period, with NA in the others."
            files.faults.add(table.name, "primaryPeriod gives each site its own periods", remedy)
        table, names = _named(files, table, series["count"])
        twice = repeated(names) & (names != "")
        table.complain_of(names, twice, "site {} is listed twice", "Keep one row for each.")
        _refuse_remarks(table, names, series["count"])
    size, labels = len(table), np.array(files.inputs.spec.labels, object)
    held = np.flatnonzero(np.isin(labels, _surveyed(files)))
    # A covariate has a column for each count, for each visit, or for each period.
    sizes = width, periods * visits, periods, len(labels)
    series = {name: at for name, at in series.items() if len(at) in sizes}
    taken = {table.headers[at] for positions in series.values() for at in positions}
    own = {h: cells for h, cells in table.others("site").items() if h not in taken}
    check_shape(size * width, len(own) + len(series) + 4, table.name)
    row, column = np.divmod(np.arange(size * width), width)
    period, visit, band = np.unravel_index(column, (periods, visits, bins))
    reserved = KEY_COLUMNS | {"visit", "distance", "interval", "species"}
    columns = {h: cells[row] for h, cells in own.items() if h.lower() not in reserved}
    of_periods: dict[str, NDArray] = {}  # each as [site, period]
    for name, positions in series.items():
        if name != "count" and name.lower() in reserved:
            continue
        if name != "count" and len(positions) in (periods, len(labels)):
            if len(positions) == width != periods or len(positions) == periods * visits != periods:
                cause = f"the columns {name}.1, {name}.2, ... could be of visits or of periods"
                raise refusal(table.name, cause, "Give them in a tidy table of covariates.")
            yearly = np.full((size, len(labels)), "", object)
            filled = held if len(positions) == periods else slice(None)
            yearly[:, filled] = table.cells[:, positions]
            if files.among_covariates():
                of_periods[name] = yearly
            else:
                columns[name] = yearly[row, held[period]]
        else:
            columns[name] = table.cells[row, np.array(positions)[column * len(positions) // width]]
    columns |= {"site": names[row], "visit": as_cells(visit + 1)}
    columns |= files.period_column(held[period])
    if breaks := getattr(files.spec, "distance_breaks", None):
        columns["distance"] = as_cells((np.add(breaks[:-1], breaks[1:]) / 2)[band])
    elif bins > 1:
        columns["interval"] = as_cells(band + 1)
    tables = {"counts": table.remade(columns, row), "sites": table.remade({"site": names} | own)}
    row, period = np.divmod(np.arange(size * len(labels)), len(labels))
    columns = {name: cells.ravel() for name, cells in of_periods.items()} | {"site": names[row]}
    tables["covariates"] = table.remade(columns | files.period_column(period), row)
    return files.converted(tables, "site", "count")
