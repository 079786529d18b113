"""The one reader of tidy tables. Cells stay text until a column is asked for."""

import copy
import os
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import Fault, Faults, InputError, listing, nearest, refusal
from demoscape.study.schema.files import FilesSpec
from demoscape.study.tables import spelling
from demoscape.study.tables.limits import MOST_MARKED, within
from demoscape.study.tables.sheets import Sheet, sheet_from_frame
from demoscape.study.tables.spelling import MISSING, PERHAPS_MISSING, likeness, plain
from demoscape.study.tables.text import is_number

KEY_COLUMNS = frozenset({"individual", "period", "occasion", "effort", "fate", "count"})
_DEGREES = {
    "x": re.compile(r"(decimal ?)?(lon|long|lng|longitude)\b.*"),
    "y": re.compile(r"(decimal ?)?(lat|latitude)\b.*"),
}
PROJECT_THEM = 'If they are, set crs = "EPSG:4326" in [landscape], to have them projected.'


def degrees_named(header: str) -> str | None:
    """x if the header says longitude, y if latitude."""
    name = plain(header).replace("_", " ")
    return next((axis for axis, form in _DEGREES.items() if form.fullmatch(name)), None)


def as_level(cell: str) -> str:
    """R, pandas and spreadsheets each spell true and false in their own way."""
    return cell.upper() if cell.lower() in ("true", "false") else cell


class Table:
    """Text cells under headers, with the row numbers that the user would see."""

    def __init__(self, sheet: Sheet, faults: Faults, aliases: Mapping[str, str]) -> None:
        """The sheet's first row is the header."""
        self.name, self.delimiter = sheet.name, sheet.delimiter
        self.faults, self.aliases = faults, aliases
        self.headers, self.rows = list(sheet.rows[0]), np.array(sheet.numbers[1:], np.int64)
        records, width = sheet.rows[1:], len(self.headers)
        self.cells: NDArray[np.object_] = np.full((len(records), width), "", object)
        for at, row in enumerate(records):
            self.cells[at, : len(row)] = row[:width]
        # A column with no header is a margin for remarks in a workbook, but in text a stray comma.
        self.overlong = np.array([any(row[width:]) for row in records], bool) & bool(self.delimiter)
        self.spec = FilesSpec()  # how its cells are written
        self.notes: list[str] = []
        self.files: NDArray | None = None  # of each row, in a table joined from several
        self.locate: Callable[[Table], NDArray | None] | None = None  # gives x and y in metres
        self._located: list[NDArray | None] = []
        self.used: dict[str, NDArray] = {}
        # The numbers of the rows that have cells, but nothing in them.
        self.empty_rows = [number for number in sheet.empty if number > sheet.numbers[0]]

    def __len__(self) -> int:
        return len(self.rows)

    def _positions(self, column: str) -> list[int]:
        # One mapping serves all of a survey's tables, and some may have the usual name already.
        taken = {plain(name) for other, name in self.aliases.items() if other != column}
        for name in [self.aliases.get(column, column), *[column] * (plain(column) not in taken)]:
            exact = [at for at, header in enumerate(self.headers) if header == name]
            loose = [at for at, header in enumerate(self.headers) if plain(header) == plain(name)]
            if loose:
                return exact or loose
        if column in _DEGREES and column not in self.aliases:
            axes = [degrees_named(header) for header in self.headers]
            if {"x", "y"} <= set(axes):
                return [at for at, axis in enumerate(axes) if axis == column]
        return []

    def keep_rows(self, kept: NDArray) -> None:
        """By a mask, or by their places in a new order."""
        self.cells = self.cells[kept]
        self.rows, self.overlong = self.rows[kept], self.overlong[kept]
        self.files = None if self.files is None else self.files[kept]
        self.used = {column: values[kept] for column, values in self.used.items()}
        self._located = [None if points is None else points[kept] for points in self._located]

    def add_column(self, header: str, cells: NDArray) -> None:
        self.headers, self.cells = [*self.headers, header], np.column_stack([self.cells, cells])

    def position(self, column: str) -> int:
        return self._positions(column)[0]

    def header_of(self, column: str) -> str:
        return self.headers[self.position(column)]

    @property
    def _missing(self) -> frozenset[str]:
        return MISSING | {code.lower() for code in self.spec.missing}

    @property
    def blank(self) -> NDArray[np.bool_]:
        """[row, column]: whether the cell is missing."""
        missing = self._missing
        return np.vectorize(lambda cell: cell.lower() in missing, [bool])(self.cells)

    def others(self, *columns: str) -> dict[str, NDArray]:
        """The cells under every header but those of these columns, and of namesakes."""
        taken = {at for column in columns for at in self._positions(column)}
        names = {plain(column) for column in columns} | {""}
        for at, header in enumerate(self.headers):
            if at not in taken and self.headers.count(header) > 1 and plain(header) not in names:
                names.add(plain(header))  # neither of two can be meant
        return {
            header: self.cells[:, at]
            for at, header in enumerate(self.headers)
            if at not in taken and plain(header) not in names
        }

    def remade(self, columns: Mapping[str, NDArray], rows: NDArray | None = None) -> "Table":
        """Other columns, whose faults still point at these rows of this file."""
        table = self.part(np.arange(len(self)) if rows is None else rows, with_cells=False)
        table.headers = list(columns)
        table.cells = np.empty((len(table), len(columns)), object)
        for at, cells in enumerate(columns.values()):
            table.cells[:, at] = np.asarray(cells, object)
        return table

    def part(self, rows: NDArray, with_cells: bool = True) -> "Table":
        table = copy.copy(self)
        table.rows, table.overlong = self.rows[rows], self.overlong[rows]
        table.files = None if self.files is None else self.files[rows]
        table.used, table._located = {}, []
        if with_cells:
            table.cells = self.cells[rows]
        return table

    def without_reporting(self) -> "Table":
        """A copy whose faults are kept apart, for a reading that comes before the real one."""
        table = self.part(np.arange(len(self)))
        table.faults = Faults()
        return table

    def note(self, sentence: str) -> None:
        if (note := f"In {os.path.basename(self.name)}, {sentence}") not in self.notes:
            self.notes.append(note)

    def has(self, column: str) -> bool:
        return bool(self._positions(column))

    def has_header(self, name: str) -> bool:
        return plain(name) in map(plain, self.headers)

    def _absent(self, column: str, others: Sequence[str]) -> Fault:
        wanted = self.aliases.get(column, column)
        used = {at for other in others for at in self._positions(other)}
        free = [header for at, header in enumerate(self.headers) if at not in used]
        other = nearest(wanted, free) or "its name"
        cause = f"there is no column '{wanted}' (the header has {listing(self.headers)})"
        remedy = f'Add it, or map it in the study file: columns = {{ {column} = "{other}" }}.'
        return Fault(self.name, cause, remedy)

    def require_header(self, *columns: str) -> None:
        """As `require`, for a table's first use: a wrong header would explain every other fault."""
        if not all(map(self.has, columns)) and len(self.headers) == 1 < len(columns):
            cause = f"the first row, '{self.headers[0][:60]}', is not a header of a CSV table"
            remedy = (
                f"Begin with a row such as {','.join(columns)}, and separate by commas; "
                'or name the program that the file is for, such as format = "secr".'
            )
            raise refusal(self.name, cause, remedy)
        cause = f"there are more cells than the header's {len(self.headers)}"
        self.complain(self.overlong, cause, "Quote any text that holds a comma.")
        self.require(*columns)

    def require(self, *columns: str) -> None:
        problems = []
        for column in columns:
            if len(found := self._positions(column)) > 1:
                cause = f"{len(found)} columns are called '{self.headers[found[0]]}'"
                problems.append(Fault(self.name, cause, "Keep one."))
            elif not found:
                problems.append(self._absent(column, columns))
        if problems:
            raise InputError(*problems)

    def complain(self, rows: NDArray, cause: str, remedy: str) -> None:
        """Note a fault at the rows that a mask or a list of positions picks, if it picks any."""
        numbers = self.rows[rows]
        files = np.full(len(numbers), self.name, object) if self.files is None else self.files[rows]
        for file in dict.fromkeys(files):
            own = sorted(set(numbers[files == file].tolist()))
            self.faults.add(f"{file}, row{'s' * (len(own) > 1)} {listing(own)}", cause, remedy)

    def complain_of(self, cells: NDArray, bad: NDArray, cause: str, remedy: str) -> None:
        """As `complain`, with the offending cells quoted in place of {} in the cause."""
        quoted = [f"'{str(cell)[:60]}'" for cell in dict.fromkeys(cells[bad])]
        self.complain(bad, cause.replace("{}", listing(quoted, 5), 1), remedy)

    def _written(self, column: str) -> NDArray[np.object_]:
        """A column with the study's `codes` put into words."""
        self.require(column)
        cells = self.cells[:, self.position(column)]
        if codes := {plain(code): word for code, word in self.spec.codes.get(column, {}).items()}:
            cells = np.array([codes.get(plain(cell), cell) for cell in cells], object)
        if errors := {cell for cell in set(cells) if cell.lower() in spelling.SPREADSHEET_ERRORS}:
            bad = np.array([cell in errors for cell in cells], bool)
            cause = f"{column} is {{}}, a spreadsheet's error"
            self.complain_of(cells, bad, cause, "Mend the formula, or empty the cell.")
        return cells

    def _blanked(self, column: str, lenient: bool | None = None) -> NDArray[np.object_]:
        """With missing values empty. If `lenient`, a dash and the like are missing too."""
        cells = self._written(column)
        missing = self._missing
        words = {cell: "" if cell.lower() in missing else cell for cell in set(cells)}
        doubtful = {cell for cell, word in words.items() if word.lower() in PERHAPS_MISSING}
        if doubtful and lenient is None:
            rest = set(words.values()) - doubtful - {""}
            lenient = column in ("individual", "sex") or (
                column != "count" and 2 * sum(map(spelling.looks_numeric, rest)) > len(rest)
            )
        if lenient:
            words |= dict.fromkeys(doubtful, "")
        if column in self.spec.fill:
            words = {cell: word or self.spec.fill[column] for cell, word in words.items()}
        if column == "sex":
            words = {c: spelling.SEX_SPELLINGS.get(word.lower(), word) for c, word in words.items()}
        return np.array([words[cell] for cell in cells], object)

    def text(self, column: str, required: bool = True) -> NDArray[np.object_]:
        """A column as written. Where it is not `required`, a missing value comes back empty."""
        cells = self._written(column) if required else self._blanked(column)
        self.used.setdefault(column, cells)
        if required:
            self.complain(cells == "", f"{column} is empty", "Fill it in, or delete the row.")
        return cells

    def peek(self, column: str) -> NDArray[np.object_]:
        """As `text` that is not required, without counting the column as used."""
        return self._blanked(column)

    def identifiers(self) -> NDArray[np.object_]:
        """The column `individual`. R's NA would otherwise be one animal, caught all over."""
        cells = self.text("individual")
        within(len(set(cells)), MOST_MARKED, "animals", self.name, "Split the study by area.")
        unnamed = (self._blanked("individual") == "") & (cells != "")
        remedy = "Delete captures of unidentified animals; if that is its name, rename it."
        self.complain_of(cells, unnamed, "individual is {}, which means missing", remedy)
        if rounded := sorted({c for c in set(cells) if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", c)}):
            self.note(
                f"individual is {listing(rounded, 3)}. A spreadsheet rounds long tag numbers like "
                "that, which makes several animals into one: export the column again, as text."
            )
        return np.where(unnamed, "", cells)

    def _normalised(self, column: str, cells: NDArray) -> tuple[NDArray, NDArray[np.bool_]]:
        """The cells with decimal points and without separators, and those that are in doubt."""
        usual: str | None = "," if self.delimiter == ";" else "."
        # A workbook's numbers have points, whatever mark its owner sees.
        given = self.spec.decimal if self.delimiter or "," in "".join(cells) else None
        if self.delimiter not in ("", ",") and any(usual in cell for cell in cells):
            shown = spelling.marks_shown(set(self.cells[:1000].ravel()))
            usual = None if shown and usual not in shown else usual
        points = spelling.with_points(set(cells), usual, given)
        doubtful = np.array([points[cell] is None for cell in cells], bool)
        cause = f"{column} is {{}}, where the mark could be for decimals or thousands"
        remedy = 'Add decimal = "." or decimal = "," to the study, beside the name of the file.'
        self.complain_of(cells, doubtful, cause, remedy)
        return np.array([points[cell] or "" for cell in cells], object), doubtful

    def numbers_as_written(
        self, column: str, required: bool = True, lenient: bool | None = None
    ) -> NDArray[np.float64]:
        cells = self._blanked(column, column != "count" if lenient is None else lenient)
        dotted, doubtful = self._normalised(column, cells)
        value_of = {cell: float(cell) if is_number(cell) else np.nan for cell in set(dotted)}
        values = np.array([value_of[cell] for cell in dotted], float)
        values[np.abs(values) > 1e30] = np.nan  # a GIS writes 3.4e38 for no value
        errors = np.array([cell.startswith("#") for cell in cells], bool)
        errors[errors] = [cell.lower() in spelling.SPREADSHEET_ERRORS for cell in cells[errors]]
        bad = np.isnan(values) & (cells != "") & ~doubtful & ~errors
        remedy = "Write it plainly, as 1234.5."
        self.complain_of(cells, bad, f"{column} is {{}}, not a number", remedy)
        if required:
            self.complain(cells == "", f"{column} is missing", "Fill it in, or delete the row.")
        self.used[column] = dotted
        return values

    def numbers(self, column: str, required: bool = True) -> NDArray[np.float64]:
        """A column of numbers, with NaN where one is missing or faulty."""
        values = self.numbers_as_written(column, required)
        if column in _DEGREES:
            if self.locate and not self._located and self.has("x") and self.has("y"):
                self._located = [self.locate(self.part(np.arange(len(self))))]
            if self._located and (xy := self._located[0]) is not None:
                values = xy[:, "xy".index(column)].copy()
                self.used[column] = as_cells(values)
        elif column not in KEY_COLUMNS and spelling.STAND_INS & set(cells := self.used[column]):
            bad = np.isin(cells, list(spelling.STAND_INS))
            code = cells[bad][0]
            remedy = f"If so, add missing = [{code}] to the study; if not, write {code}.0."
            self.complain_of(cells, bad, f"{column} is {{}}, which may mean missing", remedy)
        return values

    def whole_numbers(self, column: str, least: int, required: bool = True) -> NDArray[np.int64]:
        """A column of integers, with `least - 1` where one is missing or faulty."""
        # In a column of counts, a dash may stand for none as well as for not counted.
        values = self.numbers_as_written(column, required, lenient=column == "age")
        good = (values >= least) & (values == np.round(values)) & (values < 1e9)
        cause = f"{column} is {{}}, not a whole number of at least {least}"
        self.complain_of(self.used[column], ~good & ~np.isnan(values), cause, "Correct it.")
        return np.where(good, values, least - 1).astype(np.int64)

    def covariate(self, column: str, required: bool = True, as_labels: bool = False) -> NDArray:
        """Numbers if most cells are numbers, so that one typo cannot make a factor; else text."""
        cells = self.text(column, required=False)
        given = cells[cells != ""]
        numeric = sum(map(spelling.looks_numeric, given))
        if 2 * numeric > len(given) and not as_labels:
            return self.numbers(column, required)
        if required:
            self.complain(cells == "", f"{column} is missing", "Fill it in, or delete the row.")
        if doubtful := sorted({c for c in given if c.lower() in PERHAPS_MISSING - {"none"}}):
            self.note(
                f"'{doubtful[0]}' counts as a category of {column}. If it means that nothing was "
                f'recorded, add missing = ["{doubtful[0]}"].'
            )
        return np.array([as_level(cell) for cell in cells], object)

    def positions_in(self, column: str, known: Sequence[str], remedy: str) -> NDArray[np.int64]:
        """Where each cell of a column stands in `known`, or -1 with a fault."""
        cells, at = self.text(column), {name: n for n, name in enumerate(known)}
        if column == "period":  # pandas writes the year 2020 as 2020.0 once a cell is empty
            whole = [(name, n) for name, n in at.items() if name.isdigit()]
            at = {name + end: n for name, n in whole for end in (".0", ",0", ".00", ",00")} | at
        found = np.array([at.get(cell, -1) for cell in cells], np.int64)
        if (unknown := (found < 0) & (cells != "")).any():
            alike = {likeness(name): name for name in known}
            if near := next((cell for cell in cells[unknown] if likeness(cell) in alike), None):
                remedy += f" Case, spaces and leading zeros count: '{near}' is not "
                remedy += f"'{alike[likeness(near)]}'."
            self.complain_of(cells, unknown, f"{column} {{}} is unknown", remedy)
        return found

    def periods(self, labels: Sequence[str] | None) -> NDArray[np.int64]:
        """Each row's period, as a position in the study's `periods`."""
        if labels is not None and (len(labels) > 1 or self.has("period")):
            remedy = f"Correct it, or add it to periods ({listing(labels)})."
            return self.positions_in("period", labels, remedy)
        if self.has("period") and len(found := sorted(set(self.text("period")))) > 1:
            cause = f"it has several periods ({listing(found)}), but the study lists none"
            self.faults.add(self.name, cause, "Add periods = [...] at the top of the study file.")
            return np.full(len(self), -1)
        self.used.pop("period", None)
        return np.zeros(len(self), np.int64)

    def as_used(self) -> pd.DataFrame:
        return pd.DataFrame(self.used)


def repeated(*columns: NDArray) -> NDArray[np.bool_]:
    """The rows whose values in these columns stand in another row too."""
    return pd.DataFrame(dict(enumerate(columns))).duplicated(keep=False).to_numpy()


def as_cells(values: NDArray) -> NDArray[np.object_]:
    """Numbers as text that gives the same numbers back, whatever the file's decimal mark."""

    def written(value: float) -> str:
        text = "" if np.isnan(value) else repr(value).removesuffix(".0")
        return text + "0" * bool(re.search(r"\.\d{3}$", text))  # or it could be thousands

    found, at = np.unique(np.asarray(values, float), return_inverse=True)
    return np.array([written(value) for value in found.tolist()], object)[at]


def table_from_frame(
    frame: pd.DataFrame, name: str, faults: Faults, aliases: Mapping[str, str]
) -> Table:
    return Table(sheet_from_frame(frame, name), faults, aliases)
