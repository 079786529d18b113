"""The files of secr, DENSITY and oSCR, whose fields are known by their positions."""

import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.stations import with_plain_coordinates
from demoscape.study.tables import sheets
from demoscape.study.tables.headers import refuse_totals
from demoscape.study.tables.sheets import SPACES, Sheet
from demoscape.study.tables.spelling import MISSING, bare, looks_numeric
from demoscape.study.tables.table import Table, degrees_named, repeated

NO_CAPTURES = "NONE"
_COMMENT = re.compile(r'"[^"\n]*"|((?<![^\s,;])#(?!N/A|[A-Z/0]+[!?]).*)', re.MULTILINE)
_CAPTURE_FIELDS = {
    "session": "session sess sessionid year season period",
    "individual": "id individual animal animalid individualid ind indid",
    "occasion": "occasion occ so day night visit week",
    "detector": "detector trap trapid detectorid station trapname locid camera cam net snare",
    "x": "x east easting longitude lon long",
    "y": "y north northing latitude lat",
}
_ALSO_COVARIATES = {"year", "season", "day", "night", "visit", "week", "camera", "cam", "net"}
_ALSO_COVARIATES |= {"snare", *_CAPTURE_FIELDS["x"].split(), *_CAPTURE_FIELDS["y"].split()}
_NO_CAPTURE_CODES = {"0", "999", "9999", "99999", "-1", "-999", "-9999"}


@dataclass
class DetectorLayout:
    table: Table  # detector, x, y, covariates
    usage: NDArray[np.float64] | None  # [detector, occasion]

    def by_occasion(self, occasions: int) -> dict[str, NDArray]:
        """[detector, occasion] for each covariate with a column for each: bait.1, bait.2 ..."""
        columns = dict(zip(self.table.headers, self.table.cells.T, strict=True))
        stems = [name[:-2] for name in columns if name.endswith(".1")]
        series = {stem: [f"{stem}.{n + 1}" for n in range(occasions)] for stem in stems}
        return {
            stem: np.column_stack([columns[name] for name in names])
            for stem, names in series.items()
            if names and stem not in columns and set(names) <= columns.keys()
        }


def _delimiter(lines: list[str]) -> str:
    def of(line: str) -> str:
        words = re.sub(r'"[^"]*"', "word", line).split()
        if line.count(";") > 1:
            return ";"
        # Among blanks, a comma is a decimal mark or parts the usage.
        parted = len(words) < 3 or "," in words[0] or words[1][0] == "," or words[1][-1] == ","
        return "," if line.count(",") > 1 and parted else SPACES

    found = Counter(map(of, lines)).most_common(1)[0][0] if lines else SPACES
    tabs = Counter(line.count("\t") for line in lines).most_common(1)
    # Tabs from a spreadsheet keep empty cells, and blanks within names; typed ones only align.
    regular = tabs and tabs[0][0] > 1 and tabs[0][1] >= max(len(lines) - 1, 1)
    aligned = any("\t\t" in line.rstrip() for line in lines) and all(
        "\t\t" in "\t".join(line.split("\t")[:5]).rstrip() for line in lines[1:]
    )
    return "\t" if found == SPACES and regular and not aligned else found


def records_of(text: str, name: str) -> Sheet:
    """Without the comments."""
    text = _COMMENT.sub(lambda found: "" if found[1] else found[0], text)
    return sheets.sheet_from_text(text, name, _delimiter(sheets.opening_lines(text)))


def _is_remark(row: list[str]) -> bool:
    """In quotes or in a workbook, #12 may be a name, as it is to R."""
    is_record = len(row) > 2 and looks_numeric(row[2]) and not row[0].startswith("# ")
    return row[0].startswith("#") and not is_record


def _rows(
    files: Files, key: str, file: str, title: str | None, is_header: Callable[[list[str]], bool]
) -> tuple[Sheet, list[str], list[str]]:
    """The records; their header; and failing that, the words of the comment above them."""
    remarks: list[str] = []

    def parse(text: str, name: str) -> Sheet:
        sheets.check_text_shape(text, name)
        for line in sheets.opening_lines(text):
            if not line.lstrip().startswith("#"):
                break
            remarks[:] = re.findall(r"[^\s,;#]+", line)
        return records_of(text, name)

    sheet = files.sheet(key, file, parse, title)
    kept = [at for at, row in enumerate(sheet.rows) if row and not _is_remark(row)]
    top = next((at for at in kept[: sheets.OPENING_ROWS] if is_header(sheet.rows[at])), None)
    top = 0 if files.is_frame(file) else top
    header = [] if top is None else sheet.rows[top]
    if top is not None:
        for at in kept[: kept.index(top)] if top in kept else ():
            if len(row := sheet.rows[at]) > 2 and looks_numeric(row[2]):
                cause = f"this looks like a record, but the header is in row {sheet.numbers[top]}"
                remedy = "Move the header to the top; or, if this is a title, begin it with #."
                raise refusal(sheet.where(at), cause, remedy)
        kept = [at for at in kept if at > top and sheet.rows[at] != header]
    rows = [sheet.rows[at] for at in kept]
    # R's write.csv adds the numbers of the rows, under an empty name.
    while rows and not (header or ["", ""])[0] and (header or not any(row[0] for row in rows)):
        header, rows = header[1:], [row[1:] or [""] for row in rows]
        if not any(map(any, rows)):
            break
    while header and not header[-1]:
        header = header[:-1]
    width = max((n for row in rows for n, cell in enumerate(row, 1) if cell), default=0)
    if sheet.delimiter != SPACES:
        rows = [(row + [""] * width)[: max(width, len(header))] for row in rows]
    sheet = Sheet(sheet.name, rows, [sheet.numbers[at] for at in kept], sheet.delimiter)
    refuse_totals(sheet)
    return sheet, header, remarks


def _table(
    files: Files, sheet: Sheet, header: list[str], rows: list[list[str]], **aliases: str
) -> Table:
    headed = Sheet(sheet.name, [header, *rows], [0, *sheet.numbers], sheet.delimiter)
    return files.table(headed, aliases)


def _covariate_names(
    files: Files, key: str, count: int, offered: list[str], name: str
) -> list[str]:
    if not (given := getattr(files.spec, key)):
        names = offered if len(offered) == count else [""] * count
        return [own or f"V{n}" for n, own in enumerate(names, 1)]
    if len(given) != count:
        cause = f"it names {len(given)} covariates, but {name} has {count}"
        raise refusal(files.where(key), cause, "Name each one, in order.")
    return given


def _check_widths(table: Table, widths: list[int], what: str) -> None:
    usual = Counter(widths).most_common(1)[0][0] if widths else 0
    remedy = "Write NA for a missing one, quote names with blanks, and begin remarks with #."
    cause = f"the number of {what} is not {usual}, as in the other rows"
    table.complain(np.array(widths) != usual, cause, remedy)


def _field_named_in(header: str) -> str | None:
    """The one field that the words of a header point to, as those of Sampling_occasion do."""
    words = set(map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", header))) - {"id", "so"}
    found = [field for field, names in _CAPTURE_FIELDS.items() if words & {*names.split()}]
    return found[0] if len(found) == 1 else None


def _is_capture_header(files: Files, row: list[str]) -> bool:
    names = {bare(header) for header in files.spec.columns.values()}
    names |= {name for choices in _CAPTURE_FIELDS.values() for name in choices.split()}
    known = sum(bare(cell) in names or bool(_field_named_in(cell)) for cell in row)
    return known > 1 and not any(bare(cell).isdigit() for cell in row[:5])


def _fields_by_name(files: Files, fields: list[str], header: list[str]) -> dict[str, int]:
    words, named = [bare(cell) for cell in header], {}
    for field in fields:
        for key in (field, "period") if field == "session" else (field,):
            if key in files.spec.columns and bare(files.spec.columns[key]) in words:
                named[field] = words.index(bare(files.spec.columns[key]))
                files.found.add(key)
    leading = range(min(len(fields), len(words)))
    for field in fields:
        found = [words.index(name) for name in _CAPTURE_FIELDS[field].split() if name in words]
        # A covariate called year or day must not displace the field that stands in its place.
        found = [
            at
            for at in found
            if at in leading or words[at] not in _ALSO_COVARIATES or words[at] == field
        ]
        found += [at for at in leading if _field_named_in(header[at]) == field]
        if field not in named and (found := [at for at in found if at not in named.values()]):
            named[field] = found[0]
    return named


def _capture_positions(files: Files, fields: list[str], header: list[str], name: str) -> list[int]:
    """By name where the header has one that is known, and otherwise in secr's order."""
    named = _fields_by_name(files, fields, header)
    free = [at for at in range(len(fields)) if at not in named.values()]
    for at, field in enumerate(fields):
        if field in named:
            continue
        remedy = f'Order them as {", ".join(fields)}; or add columns = {{ {field} = "..." }}.'
        if len(named) == len(fields) - 1 == len(fields) - len(free) and len(header) >= len(fields):
            named[field] = at = free[0]  # the only field left, and the only place
        elif at not in free or len(header) in range(1, len(fields)):
            raise refusal(name, f"none of its columns can be told to be the {field}", remedy)
        if rivals := [cell for cell in header[len(fields) :] if _field_named_in(cell) == field]:
            files.inputs.notes.append(
                f"In {os.path.basename(name)}, the {field} is taken from the column '{header[at]}'"
                f". If it is '{rivals[0]}', add columns = {{ {field} = \"{rivals[0]}\" }}."
            )
    return [named.get(field, at) for at, field in enumerate(fields)]


def _mark_empty_sessions(files: Files, sheet: Sheet, session: int, animal: int) -> None:
    """secr lets its user choose the code for a session with no captures."""
    rows = [row for row in sheet.rows if len(row) > max(session, animal)]
    sizes, missing = Counter(row[session] for row in rows), set(files.spec.missing)
    for row in (row for row in rows if sizes[row[session]] == 1 and len(sizes) > 1):
        if row[animal] in missing:
            row[animal] = NO_CAPTURES
        elif row[animal] in _NO_CAPTURE_CODES:
            files.inputs.notes.append(
                f"In {os.path.basename(sheet.name)}, session {row[session]} has one capture, of "
                f"'{row[animal]}'. If that stands for no captures, add missing = [{row[animal]}]."
            )


def read_captures(files: Files) -> Table:
    """session, individual, occasion; detector, or x and y; covariates."""
    spec = files.spec
    sheet, header, remarks = _rows(
        files, "captures", spec.captures, None, lambda row: _is_capture_header(files, row)
    )
    place = ["x", "y"] if spec.captures_by == "coordinates" else ["detector"]
    fields = ["session", "individual", "occasion", *place]
    positions = _capture_positions(files, fields, header, sheet.name)
    _mark_empty_sessions(files, sheet, *positions[:2])
    real = np.array([row[positions[1] :][:1] != [NO_CAPTURES] for row in sheet.rows], bool)
    widths = [len(row) for row, is_real in zip(sheet.rows, real, strict=True) if is_real]
    width = Counter(widths).most_common(1)[0][0] if widths else max(len(header), len(fields))
    numbered = _table(files, sheet, [], [[] for _ in sheet.rows])
    if width <= max(positions):
        cause = f"its rows have {width} fields, where {len(fields)} are needed"
        raise refusal(sheet.name, cause, f"Give the {', '.join(fields)}.")
    with files.stopping_on_faults():
        _check_widths(numbered.part(real), widths, "fields")
    rest = [at for at in range(width) if at not in positions]
    if not header and remarks[:1] in (["Session"], ["session"]):
        header, named = remarks, _fields_by_name(files, fields, remarks)
        if moved := [field for field, at in named.items() if at != fields.index(field)]:
            numbered.note(
                f"the comment above the records puts the {listing(moved)} elsewhere, but they are "
                "read in secr's order. To go by those names, take away the #."
            )
    offered = [header[at] for at in rest] if len(header) == width else []
    if widths:
        names = _covariate_names(files, "capture_covariates", len(rest), offered, sheet.name)
    else:
        names = spec.capture_covariates
        rest = list(range(width, width + len(names)))
    names = [f"{name} (covariate)" if name.lower() in fields else name for name in names]
    rows = [[row[at] if at < len(row) else "" for at in positions + rest] for row in sheet.rows]
    return _table(files, sheet, fields + names, rows)


def read_by_occasion(files: Files, key: str, occasions: int) -> Table:
    """A file such as Tu: a row for each detector, of its session and a count for each occasion."""

    def is_header(row: list[str]) -> bool:
        numbered = row[-occasions:] == [str(n + 1) for n in range(occasions)]
        if numbered and len(row) > occasions and bare(row[0]) in ("", "session", "detector"):
            return True
        named = [cell for cell in row[-occasions:] if re.fullmatch(r"[^\W\d][\w .]*\d", cell)]
        return len(row) > 1 and len(named) == occasions

    sheet = _rows(files, key, getattr(files.spec, key), None, is_header)[0]
    widths = [len(row) for row in sheet.rows]
    with files.stopping_on_faults():
        _check_widths(_table(files, sheet, [], [[] for _ in widths]), widths, "fields")
    if (width := max(widths, default=0)) != occasions + 1:
        cause = f"its rows have {width} fields, but markocc has {occasions} occasions"
        raise refusal(sheet.name, cause, "Give the session, and then a count for each occasion.")
    header = ["session", *(f"occasion {n + 1}" for n in range(occasions))]
    return _table(files, sheet, header, sheet.rows)


def _is_layout_header(row: list[str]) -> bool:
    row = row[1:] if len(row) > 3 and not row[0] else row
    if len(row) < 3 or any(looks_numeric(c) or c.lower() in MISSING for c in row[1:3]):
        return False
    axes = r"(?<![a-z])[xy]|[xy]$|east|north|lon|lat|coord"
    return all(re.search(axes, cell.lower()) for cell in row[1:3])


def _split_usage(row: list[str], delimiter: str) -> tuple[list[str], list[str]]:
    """What follows the coordinates: the usage, and after a slash the covariates."""
    at = next((at for at in range(3, len(row)) if "/" in row[at]), len(row))
    before, _, after = row[at].partition("/") if at < len(row) else ("", "", "")
    usage = [*row[3:at], *before.split()]
    if delimiter == SPACES:
        usage = [cell.strip(",") for cell in usage if cell.strip(",")]
        if all(re.fullmatch("[01]+|[01](,[01]){2,}", cell) for cell in usage):
            usage = [code for cell in usage for code in cell.split(",")]
    elif any(" " in cell for cell in usage):
        usage = [code for cell in usage for code in cell.split() or [""]]
    return usage, [*after.split(), *row[at + 1 :]]


def _is_binary(files: Files, table: Table, usage: list[list[str]], one_occasion: bool) -> bool:
    """secr must be told whether 2 2 10 is effort or four codes. Often only one reading fits.

    With `one_occasion`, all captures are on the first, so 10 may be that occasion's effort.
    """
    if files.spec.usage:
        return bool(files.spec.usage == "binary")
    codes, counts = {code for row in usage for code in row}, set(map(len, usage))
    lengths = {len("".join(row)) for row in usage}
    if files.spec.format == "oscr" or not all(code.isdigit() for code in codes):
        return False
    if codes <= {"0", "1"}:
        return True
    if max(counts) == 1 and set("".join(codes)) <= {"0", "1"}:
        is_number = all(code == str(int(code)) for code in codes)
        is_round = files.spec.detector == "count" or any(code[-1] == "0" for code in codes)
        if files.spec.occasions or not (one_occasion and is_number and is_round):
            return files.spec.occasions != [1]
    elif len(lengths) > 1 and len(counts) == 1:
        return False
    cause = "what follows the coordinates could be codes for used and unused, or amounts of effort"
    remedy = 'Add usage = "binary" or usage = "effort" to the survey. Covariates need a / first.'
    raise refusal(table.name, cause, remedy)


def _usage(
    files: Files, table: Table, usage: list[list[str]], one_occasion: bool
) -> NDArray[np.float64] | None:
    if not any(map(any, usage)):
        return None
    if _is_binary(files, table, usage, one_occasion):
        usage = [[code for cell in row for code in cell.replace(",", "") or [""]] for row in usage]
        usage = [["1" if code in set("23456789") else code for code in row] for row in usage]
    lengths = np.array([len(row) for row in usage])
    if (short := lengths != (usual := np.bincount(lengths).argmax())).any():
        cause = f"the usage is not for {usual} occasions, as in the other rows"
        remedy = (
            "Give a code for each. A spreadsheet drops leading zeros unless the cells are text."
        )
        table.complain(short, cause, remedy)
        return None
    each = table.remade({"usage": np.concatenate(usage)}, np.repeat(np.arange(len(table)), usual))
    cells = each.cells[:, 0]
    words = np.array([bool(cell) and not looks_numeric(cell) for cell in cells], bool)
    remedy = "Write 0 where it was not run, and a / before any covariates."
    each.complain_of(cells, words, "usage is {}, not a number", remedy)
    if words.any():
        return None
    values = each.numbers_as_written("usage")
    each.complain(values < 0, "usage is negative", "Write 0 where it was not run.")
    return values.reshape(len(table), usual)


def _axes(header: list[str], name: str) -> list[str]:
    """The headers of x and y, which may say that they are degrees."""
    if not header:
        return ["x", "y"]
    axes = [bare(cell) for cell in header[1:3]]
    if len(axes) < 2 or axes[0] == axes[1] or "detector" in axes:
        raise refusal(name, "its first columns are not a name, x and y", "Put them in that order.")
    northern = r"(?<![a-z])y(?![a-z])|north"
    if degrees_named(header[1]) == "y" or re.search(northern, header[1].lower()):
        cause = f"its second column is '{header[1]}', where x must stand"
        raise refusal(name, cause, "Put x, or longitude, before y.")
    return header[1:3]


def _named_places(files: Files, header: list[str]) -> list[int] | None:
    """Where the name, x and y stand, if `columns` or their usual names say so."""
    words, given = [bare(cell) for cell in header], files.spec.columns
    found = []
    for field in ("detector", "x", "y"):
        usual = _CAPTURE_FIELDS[field].split()
        if field == "detector":
            usual = [*(w for w in words if w in {*usual} - _ALSO_COVARIATES), *words[:1]]
        names = [bare(given[field]), *usual] if field in given else usual
        found.append(next((words.index(name) for name in names if name in words), -1))
    return found if min(found) >= 0 and len(set(found)) == 3 else None


def _in_order(files: Files, sheet: Sheet, header: list[str]) -> list[str]:
    """Put the columns as secr has them: name, x, y, usage, a slash and covariates."""
    if any(len(row) != len(header) for row in sheet.rows):
        return header
    places = _named_places(files, header) or [0, 1, 2]
    if places[1:] == [2, 1] and "x" not in files.spec.columns:
        return header  # the usual order may be meant, under the wrong names
    rest = [at for at in range(len(header)) if at not in places]
    before = [at for at in rest if at < max(places[1:])]
    after = [at for at in rest if at not in before]
    is_parted = any("/" in cell for row in sheet.rows for cell in row[max(places[1:]) + 1 :])
    numbered = [bool(re.search(r"\d", header[at])) for at in after]
    if not is_parted and any(numbered) and not numbered[-1]:  # d1, d2, d3, cover
        count = len(numbered) - numbered[::-1].index(True)
        after, before = after[:count], after[count:] + before
    order = [*places, *after, *[-1] * (bool(before) and not is_parted), *before]
    sheet.rows = [[[*row, "/"][at] for at in order] for row in sheet.rows]
    return [[*header, "/"][at] for at in order]


def checked_detectors(table: Table) -> Table:
    detectors = table.text("detector")
    cause = "detector {} is given more than once"
    twice = repeated(detectors) & (detectors != "")
    table.complain_of(detectors, twice, cause, "Keep one row, or rename the other.")
    return with_plain_coordinates(table, detectors)


def read_layout(
    files: Files, file: str, title: str | None, one_occasion: bool, key: str = "detectors"
) -> DetectorLayout:
    """Under any other key, its rows are the vertices of polygons or transects."""

    def is_header(row: list[str]) -> bool:
        return _is_layout_header(row) or bool(_named_places(files, row[not row[0] :]))

    sheet, header, remarks = _rows(files, key, file, title, is_header)
    if not sheet.rows:
        raise refusal(sheet.name, "it lists no detector", "Add a row for each.")
    header = _in_order(files, sheet, header) if len(header) > 2 else header
    if not header and len(remarks) > 2 and re.match("detector|trap", remarks[0].lower()):
        header = remarks if _is_layout_header(remarks) else []
    x, y = _axes(header, sheet.name)
    split = [_split_usage(row, sheet.delimiter) for row in sheet.rows]
    usage, covariates = zip(*split, strict=True)
    numbered = _table(files, sheet, [], [[] for _ in sheet.rows])
    with files.stopping_on_faults():
        short = np.array([len(row) < 3 or not looks_numeric(row[1] or "0") for row in sheet.rows])
        remedy = "Give all three, quote a name with blanks, and begin remarks with #."
        numbered.complain(short, "this is not a detector's name, x and y", remedy)
        if not short.any():
            _check_widths(numbered, [len(row) for row in covariates], "covariates")
    count, offered = len(covariates[0]), [cell.strip("/") for cell in header[3:]]
    offered = offered[len(offered) - count :] if len(offered) >= count else []
    if {"usage", "covariates", "effort"} & set(map(bare, offered)):
        offered = []
    names = _covariate_names(files, "detector_covariates", count, offered, sheet.name)
    # oSCR numbers even a covariate that is the same on every occasion.
    lone = {n for n in names if n.endswith(".1") and not {n[:-2], f"{n[:-1]}2"} & set(names)}
    names = [name[:-2] if name in lone else name for name in names]
    rows = [row[:3] + rest for row, rest in zip(sheet.rows, covariates, strict=True)]
    table = _table(files, sheet, ["detector", x, y, *names], rows, x=x, y=y)
    files.found |= {c for c, h in files.spec.columns.items() if bare(h) in map(bare, header[:3])}
    with files.stopping_on_faults():
        plain = checked_detectors(table) if key == "detectors" else table
        return DetectorLayout(plain, _usage(files, table, list(usage), one_occasion))
