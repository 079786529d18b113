"""Tells what a table holds: from its header, or else from the order of secr's fields."""

import re

from demoscape.scenarios.new_study.parts import InputPart, Role
from demoscape.study.tables.sheets import OPENING_ROWS
from demoscape.study.tables.spelling import bare, looks_numeric
from demoscape.study.tables.table import degrees_named

# The names that a column may have, the surest first.
_NAMES = {
    "individual": "individual individualid animal animalid ind indid ring band tag eartag id",
    "detector": "detector detectorid trap trapid trapname trapno station stationid camera "
    "cameraid net snare locid deploymentid",
    "site": "site siteid sitename point pointid samplelabel",
    "plot": "plot plotid",
    "period": "period session sessionid sess year season",
    "occasion": "occasion occ so visit night day week replicate rep round",
    "x": "x east easting utmx utme xcoord",
    "y": "y north northing utmy utmn ycoord",
    "count": "count counts n abundance number",
    "effort": "effort",
    "distance": "distance dist",
    "interval": "interval",
    "species": "species scientificname",
    "date": "date datetime datetimeoriginal eventstart",
    "start": "start setupdate setup deploymentstart startdate",
    "end": "end retrievaldate retrieval deploymentend enddate",
}
_KNOWN = {name for names in _NAMES.values() for name in names.split()}
_NUMBERED = re.compile(r"(.*?[^\d._ ])[._ ]?(\d{1,5})")
_NOT_SPECIES = r"date|time|hour|min|day|year|month|temp|wind|rain|cloud|obs|elev|area|length|julian"


def score(row: list[str]) -> int:
    """How much a row looks like a header."""
    return sum(bare(c) in _KNOWN or bare(c) == "y1" or bool(degrees_named(c)) for c in set(row))


def header_row(rows: list[list[str]]) -> int | None:
    scores = [
        (score(row), sum(map(bool, row)) > 1) if not any(map(looks_numeric, row[1:3])) else (0, 0)
        for row in rows[:OPENING_ROWS]
    ]
    best = max(scores, default=(0, 0))
    return scores.index(best) if best[0] else None


def _fields(headers: list[str]) -> dict[str, int]:
    words, found = [bare(re.sub(r"\((m|km|ft)\)", "", header)) for header in headers], {}
    for field, names in _NAMES.items():
        if known := [words.index(name) for name in names.split() if name in words]:
            found[field] = known[0]
    axes = [degrees_named(header) for header in headers]
    if not {"x", "y"} <= found.keys() and {"x", "y"} <= set(axes):
        found |= {axis: axes.index(axis) for axis in "xy"}
    elif {"x", "y"} <= found.keys() and headers[0] == "X" and "x" in headers:
        found["x"] = headers.index("x")  # R's read.csv calls a column of row names X
    return found


def _is_unique(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _are_counts(cells: list[str]) -> bool:
    given = set(cells) - {""}
    return bool(given) and all(re.fullmatch(r"\d+([.,]0+)?", cell) for cell in given)


def numbered_columns(part: InputPart) -> dict[str, list[int]]:
    """The positions of each set of columns like y.1, y.2 ..., by its stem."""
    found: dict[str, dict[int, int]] = {}
    for at, header in enumerate(part.headers):
        if numbered := _NUMBERED.fullmatch(header):
            found.setdefault(numbered[1], {})[int(numbered[2])] = at
    return {stem: list(at.values()) for stem, at in found.items() if {1, 2} <= at.keys()}


def stem_of_counts(part: InputPart) -> str | None:
    stems = [
        stem
        for stem, columns in numbered_columns(part).items()
        if bare(stem) == "y" or all(_are_counts([*part.cells(at), "0"]) for at in columns)
    ]
    usual = [
        stem for name in ("y", "count", "c", "n", "visit") for stem in stems if bare(stem) == name
    ]
    return next(iter(usual), None)


def species_columns(part: InputPart) -> list[str]:
    """In a table with no column `count`: those of whole numbers, some of them zero."""
    return [
        header
        for header in part.other_headers()
        if not re.match(_NOT_SPECIES, header.lower())
        and _are_counts(cells := part.cells(part.headers.index(header)))
        and "0" in cells
    ]


def _of_another_program(part: InputPart) -> tuple[Role, str] | None:
    words = set(map(bare, part.headers))
    if "deploymentid" in words and words & {"deploymentstart", "individualid"}:
        return "detectors" if "deploymentstart" in words else "captures", "camtrap-dp"
    if "station" in words and words & {"setupdate", "datetimeoriginal"}:
        return "detectors" if "setupdate" in words else "captures", "camtrapR"
    if {"samplelabel", "effort"} <= words:
        return "counts", "distance"
    return None


def _name_places(part: InputPart) -> None:
    """A table of points may call their names anything, if they come first."""
    fields = part.fields
    is_id = "individual" in fields and bare(part.headers[fields["individual"]]) == "id"
    names = fields.get("detector", fields.get("site", fields.get("individual", 0)))
    if not {"x", "y"} <= fields.keys() or not _is_unique(part.cells(names)):
        return
    if is_id and "occasion" not in fields:
        del fields["individual"]
    is_free = names not in fields.values() and part.headers[names]
    if is_free and not fields.keys() & {"individual", "detector", "site"}:
        fields["detector"] = names


def _role(part: InputPart) -> tuple[Role, str]:
    fields = part.fields
    if not fields.keys() & {"count", "detector"} and stem_of_counts(part):
        if "site" not in fields and (name := {"individual", "plot"} & fields.keys()):
            fields["site"] = fields.pop(min(name))
        return "counts", "unmarked"
    _name_places(part)
    is_placed = {"x", "y"} <= fields.keys()
    if "individual" in fields:
        if "site" in fields and not fields.keys() & {"detector", "plot", "distance", "count"}:
            fields["detector"] = fields.pop("site")
        if fields.keys() & {"detector", "plot"}:
            return "captures", "tidy"
        if is_placed and "site" not in fields:
            return "locations", "tidy"
    if "detector" in fields and is_placed and "count" not in fields:
        if "usage" in map(bare, part.headers):
            return "detectors", "secr"
        has_usage = any("/" in row for row in part.rows[:5]) or any(
            all(set(part.cells(at)) <= {"0", "1"} for at in columns)
            for columns in numbered_columns(part).values()
        )
        return "detectors", "oscr" if has_usage and "start" not in fields else "tidy"
    if "detector" in fields and "count" in fields:
        return "counts at detectors", "tidy"
    if fields.keys() & {"detector", "plot"} and "effort" in fields and "count" not in fields:
        return "effort", "tidy"
    if "site" not in fields and "plot" in fields:
        fields["site"] = fields.pop("plot")
    if "site" in fields:
        repeats = not _is_unique(part.column("site"))
        of_species = repeats and "occasion" in fields and species_columns(part)
        if "count" in fields or (repeats and "distance" in fields) or of_species:
            return "counts", "tidy"
        return "covariates" if repeats and "period" in fields else "sites", "tidy"
    if is_placed:
        return "mask", "tidy"
    is_of_periods = "period" in fields and "individual" not in fields
    return "covariates" if is_of_periods and _is_unique(
        part.column("period")
    ) else "unknown", "tidy"


def read_headed(part: InputPart, headers: list[str], rows: list[list[str]]) -> None:
    part.headers, part.rows = headers, [row for row in rows if row != headers]
    part.fields = _fields(headers)
    if part.rows:
        part.role, part.format = _of_another_program(part) or _role(part)
    else:
        part.reason = "it has a header and no rows"


def _are_numbers(cells: list[str]) -> bool:
    return 10 * sum(map(looks_numeric, cells)) > 9 * len(cells)


def read_by_position(part: InputPart, rows: list[list[str]]) -> None:
    """secr's captures repeat their session, and its detectors each have a name of their own."""
    part.rows, part.format = rows, "secr"
    first, second, third, fourth = (part.cells(at) for at in range(4))
    is_occasion = all(re.fullmatch(r"[-+]?\d{1,4}", cell) for cell in third)
    is_grid = _are_numbers(first) and _are_numbers(second) and len(set(first)) > 2
    is_grid &= len(set(zip(first, second, strict=True))) == len(rows) > len(set(second))
    if len(rows) < 2:
        return
    if _is_unique(first) and _are_numbers(second) and _are_numbers(third):
        part.role, part.fields = "detectors", {"detector": 0, "x": 1, "y": 2}
    elif is_grid:
        part.role, part.fields = "mask", {"x": 0, "y": 1}
    elif is_occasion and all(fourth) and 2 * len(set(first)) <= len(rows) + 1:
        part.role = "captures"
        part.fields = {"period": 0, "individual": 1, "occasion": 2, "detector": 3}
