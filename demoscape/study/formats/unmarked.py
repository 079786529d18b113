"""unmarked's wide table: a row for each site, and the counts in columns y.1, y.2, ..."""

import re

import numpy as np

from demoscape.runtime.faults import refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.spelling import bare
from demoscape.study.limits import check_shape
from demoscape.study.tables import KEY_COLUMNS, Table, as_cells, repeated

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


def _shape(files: Files, name: str, columns: int) -> tuple[int, int, int]:
    """Periods, visits and bins. The columns run through the last of these fastest."""
    breaks, intervals = (getattr(files.spec, key, None) for key in ("distance_breaks", "intervals"))
    if breaks and intervals:
        cause = "a wide table cannot hold both distance bands and intervals"
        raise refusal(files.where("format"), cause, "Give a tidy table.")
    periods, bins = len(files.inputs.spec.labels), len(breaks[1:] if breaks else intervals or [1])
    visits = getattr(files.spec, "visits", None) or max(columns // (periods * bins), 1)
    if periods * visits * bins != columns:
        each = f"{visits} visits" + f" of {bins} bins" * (bins > 1)
        cause = f"its {columns} columns of counts are not {periods} periods of {each}"
        raise refusal(name, cause, "Check periods, and give every period the same columns.")
    if periods > 1 and not getattr(files.spec, "visits", None):
        files.tell(f"its {columns} columns are taken as {periods} periods of {visits} visits.")
    return periods, visits, bins


def read_unmarked(files: Files) -> dict[str, Table]:
    if not files.is_foreign("counts", "site", "period", "visit"):
        return {}
    stem = files.spec.columns.get("count", "y")
    table = files.foreign("counts", {"site": "site", "first": f"{stem}.1"}, "site", "first")
    table.aliases = {name: h for name, h in table.aliases.items() if name not in ("first", "count")}
    table = table.part(files.kept(table))
    series, size = _series(table, stem), len(table)
    files.found.add("count")
    periods, visits, bins = _shape(files, table.name, width := len(series["count"]))
    with files.sound():
        table.require_header()
        if any(bare(header).startswith("primaryperiod") for header in table.headers):
            remedy = "Put each count in the columns of its own period, with NA in the others."
            files.faults.add(table.name, "primaryPeriod gives each site its own periods", remedy)
        if table.has("site") or "site" in files.spec.columns:
            names = table.text("site")
        elif size and not table.headers[0]:  # R's names of the rows
            names = table.cells[:, 0]
        else:
            names = as_cells(np.arange(1, size + 1))
        twice = repeated(names) & (names != "")
        table.complain_of(names, twice, "site {} is listed twice", "Keep one row for each.")
        bare_name = ((table.cells != "").sum(1) == 1) & (table.cells[:, series["count"]] == "").all(
            1
        )
        remedy = "Delete the row if it is a remark; if it is a site, write NA for its counts."
        table.complain(bare_name, "the row has one cell, and no counts", remedy)
    # A covariate has a column for each count, for each visit, or for each period.
    series = {n: at for n, at in series.items() if len(at) in (width, periods * visits, periods)}
    taken = {table.headers[at] for positions in series.values() for at in positions}
    own = {h: cells for h, cells in table.others("site").items() if h not in taken}
    check_shape(size * width, len(own) + len(series) + 4, table.name)
    row, column = np.divmod(np.arange(size * width), width)
    period, visit, band = np.unravel_index(column, (periods, visits, bins))
    reserved = KEY_COLUMNS | {"visit", "distance", "interval", "species"}
    columns = {
        header: cells[row] for header, cells in own.items() if header.lower() not in reserved
    }
    of_periods: dict[str, np.ndarray] = {}
    for name, positions in series.items():
        if name == "count" or name.lower() not in reserved:
            cells = table.cells[row, np.array(positions)[column * len(positions) // width]]
            yearly = name != "count" and len(positions) == periods and files.among_covariates()
            (of_periods if yearly else columns)[name] = cells
    columns |= {"site": names[row], "visit": as_cells(visit + 1)}
    if labels := files.inputs.spec.periods:
        columns["period"] = np.array(labels, object)[period]
    if breaks := getattr(files.spec, "distance_breaks", None):
        columns["distance"] = as_cells((np.add(breaks[:-1], breaks[1:]) / 2)[band])
    elif bins > 1:
        columns["interval"] = as_cells(band + 1)
    tables = {"counts": table.remade(columns, row), "sites": table.remade({"site": names} | own)}
    of_periods |= {key: columns[key] for key in ("site", "period") if key in columns}
    once = np.flatnonzero((visit == 0) & (band == 0))
    tables["covariates"] = table.remade(of_periods, row).part(once)
    return files.converted(tables, "site", "count")
