"""The one reader of tidy tables. Cells stay text until a column is asked for."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import Fault, Faults, InputError, listing, nearest, refusal
from demoscape.study.text import decoded, is_number, unguarded

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})
KEY_COLUMNS = frozenset({"individual", "period", "occasion", "effort", "fate", "count"})
_LOOKS_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,\s]*\d([eE][-+]?\d+)?%?")
_DEGREES = re.compile(r"(decimal)?(lon|long|lng|longitude|lat|latitude)\b.*")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
PROJECT_THEM = "Project them to metres, such as UTM, in a GIS; call the columns x and y."


def _plain(header: str) -> str:
    return " ".join(header.split()).casefold()


def tidied(cell: str) -> str:
    """Without the differences that nobody can see, which would make one animal into two."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()


def as_level(cell: str) -> str:
    """R, pandas and spreadsheets each spell true and false in their own way."""
    return cell.upper() if cell.lower() in ("true", "false") else cell


class Table:
    """Text cells under headers, with the row numbers that the user would see."""

    def __init__(
        self,
        name: str,
        headers: Sequence[str],
        cells: NDArray[np.object_],
        rows: NDArray[np.int64],
        faults: Faults,
        aliases: Mapping[str, str],
        delimiter: str = ",",
    ) -> None:
        self.name, self.headers, self.cells, self.rows = name, list(headers), cells, rows
        self.faults, self.aliases, self.delimiter = faults, aliases, delimiter
        self.overlong = np.zeros(len(rows), bool)
        self.opening = ""  # the start of the file, where a misplaced header would be
        self.used: dict[str, NDArray] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def _positions(self, column: str) -> list[int]:
        # One mapping serves all of a survey's tables, and some may have the usual name already.
        taken = {_plain(name) for other, name in self.aliases.items() if other != column}
        for name in [self.aliases.get(column, column), *[column] * (_plain(column) not in taken)]:
            exact = [at for at, header in enumerate(self.headers) if header == name]
            loose = [at for at, header in enumerate(self.headers) if _plain(header) == _plain(name)]
            if loose:
                return exact or loose
        return []

    def keep_rows(self, kept: NDArray[np.bool_]) -> None:
        self.cells, self.rows, self.overlong = (
            self.cells[kept],
            self.rows[kept],
            self.overlong[kept],
        )
        self.used = {column: values[kept] for column, values in self.used.items()}

    def has(self, column: str) -> bool:
        return bool(self._positions(column))

    def has_header(self, name: str) -> bool:
        return _plain(name) in map(_plain, self.headers)

    def in_degrees(self) -> bool:
        """Whether the headers say that the coordinates are longitude and latitude."""
        found = [self.headers[at] for axis in "xy" for at in self._positions(axis)]
        names = [_plain(header).replace("_", " ") for header in found or self.headers]
        return sum(bool(_DEGREES.fullmatch(name)) for name in names) > 1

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
        if "x" in columns and self.in_degrees():
            cause = "the coordinates are longitude and latitude, which are not supported"
            raise refusal(self.name, cause, PROJECT_THEM)
        if not all(map(self.has, columns)):
            wanted = {_plain(self.aliases.get(column, column)) for column in columns}
            words = set(map(_plain, re.split(r'[,;\t"\r\n]', self.opening)))
            if not any(map(self.has, columns)) and wanted <= words:
                cause = f"the header is not the first row, which begins '{self.headers[0][:60]}'"
                raise refusal(self.name, cause, "Delete whatever stands above the header.")
            if len(self.headers) == 1 < len(columns):
                cause = f"the first row, '{self.headers[0][:60]}', is not a header of a CSV table"
                remedy = f"Begin with a row such as {','.join(columns)}, and separate by commas."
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
        if numbers := self.rows[rows].tolist():
            word = "row" if len(numbers) == 1 else "rows"
            self.faults.add(f"{self.name}, {word} {listing(numbers)}", cause, remedy)

    def complain_of(self, cells: NDArray, bad: NDArray, cause: str, remedy: str) -> None:
        """As `complain`, with the offending cells quoted in place of {} in the cause."""
        quoted = [f"'{cell}'" for cell in dict.fromkeys(cells[bad])]
        self.complain(bad, cause.replace("{}", listing(quoted, 5), 1), remedy)

    def text(self, column: str, required: bool = True) -> NDArray[np.object_]:
        """A column as written. Where it is not `required`, a missing value comes back empty."""
        self.require(column)
        cells = self.cells[:, self._positions(column)[0]]
        self.used.setdefault(column, cells)
        if required:
            self.complain(cells == "", f"{column} is empty", "Fill it in, or delete the row.")
            return cells
        return np.array(["" if cell.lower() in MISSING else cell for cell in cells], object)

    def identifiers(self) -> NDArray[np.object_]:
        """The column `individual`. R's NA would otherwise be one animal, caught all over."""
        cells = self.text("individual")
        unnamed = np.array([cell.lower() in MISSING - {""} for cell in cells], bool)
        remedy = "Delete captures of unidentified animals; if that is its name, rename it."
        self.complain_of(cells, unnamed, "individual is {}, which means missing", remedy)
        return np.where(unnamed, "", cells)

    def _dotted(self, column: str, cells: NDArray) -> list[str]:
        """Files that commas do not separate may use them as decimal marks."""
        plain = [cell.replace("\N{MINUS SIGN}", "-") for cell in cells]
        if self.delimiter == ",":
            return plain
        mark = "." if self.delimiter == ";" else ","
        marked = np.array([mark in cell for cell in plain], bool)
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        if all(grouped.fullmatch(cell) for cell in plain if mark in cell):
            cause = f"{column} is {{}}, where '{mark}' could mark decimals or thousands"
            remedy = "Write no thousands separators, and save with commas between the cells."
            self.complain_of(cells, marked, cause, remedy)
        return [cell.replace(",", ".") for cell in plain]

    def numbers(self, column: str, required: bool = True) -> NDArray[np.float64]:
        """A column of numbers, with NaN where one is missing or faulty."""
        cells = self.text(column, required=False)
        dotted = self._dotted(column, cells)
        values = np.array([float(cell) if is_number(cell) else np.nan for cell in dotted])
        values[np.abs(values) > 1e30] = np.nan  # a GIS writes 3.4e38 for no value
        bad = np.isnan(values) & (cells != "")
        self.complain_of(
            cells, bad, f"{column} is {{}}, not a number", "Write it plainly, as 1234.5."
        )
        if required:
            self.complain(cells == "", f"{column} is missing", "Fill it in, or delete the row.")
        self.used[column] = np.array(dotted, object)
        return values

    def whole_numbers(self, column: str, least: int, required: bool = True) -> NDArray[np.int64]:
        """A column of integers, with `least - 1` where one is missing or faulty."""
        values = self.numbers(column, required)
        good = (values >= least) & (values == np.round(values)) & (values < 1e9)
        cause = f"{column} is {{}}, not a whole number of at least {least}"
        self.complain_of(self.used[column], ~good & ~np.isnan(values), cause, "Correct it.")
        return np.where(good, values, least - 1).astype(np.int64)

    def covariate(self, column: str, required: bool = True, as_labels: bool = False) -> NDArray:
        """Numbers if most cells are numbers, so that one typo cannot make a factor; else text."""
        cells = self.text(column, required=False)
        given = cells[cells != ""]
        numeric = sum(bool(_LOOKS_NUMERIC.fullmatch(cell)) for cell in given)
        if 2 * numeric > len(given) and not as_labels:
            return self.numbers(column, required)
        if required:
            self.complain(cells == "", f"{column} is missing", "Fill it in, or delete the row.")
        return np.array([as_level(cell) for cell in cells], object)

    def positions_in(self, column: str, known: Sequence[str], remedy: str) -> NDArray[np.int64]:
        """Where each cell of a column stands in `known`, or -1 with a fault."""
        cells, at = self.text(column), {name: n for n, name in enumerate(known)}
        if column == "period":  # pandas writes the year 2020 as 2020.0 once a cell is empty
            at = {f"{name}.0": n for name, n in at.items() if name.isdigit()} | at
        found = np.array([at.get(cell, -1) for cell in cells], np.int64)
        self.complain_of(cells, (found < 0) & (cells != ""), f"{column} {{}} is unknown", remedy)
        return found

    def periods(self, labels: Sequence[str] | None) -> NDArray[np.int64]:
        """Each row's period, as a position in the study's `periods`."""
        if labels is not None and (len(labels) > 1 or self.has("period")):
            return self.positions_in(
                "period", labels, f"Correct it, or add it to periods ({listing(labels)})."
            )
        if self.has("period") and len(found := sorted(set(self.text("period")))) > 1:
            cause = f"it has several periods ({listing(found)}), but the study lists none"
            self.faults.add(self.name, cause, "Add periods = [...] at the top of the study file.")
            return np.full(len(self), -1)
        return np.zeros(len(self), np.int64)

    def as_used(self) -> pd.DataFrame:
        return pd.DataFrame(self.used)


def repeated(*columns: NDArray) -> NDArray[np.bool_]:
    """The rows whose values in these columns stand in another row too."""
    return pd.DataFrame(dict(enumerate(columns))).duplicated(keep=False).to_numpy()


def _grid(rows: list[list[str]], width: int) -> NDArray[np.object_]:
    cells = np.full((len(rows), width), "", object)
    for at, row in enumerate(rows):
        cells[at, : len(row)] = row[:width]
    return cells


def table_from_csv(content: bytes, name: str, faults: Faults, aliases: Mapping[str, str]) -> Table:
    text = decoded(content, name)
    header = next((line for line in text.splitlines() if line.strip(" ,;\t")), "")
    delimiter = max(",;\t", key=re.sub(r'"[^"]*"', "", header).count)
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers = [], []
    try:
        for row in reader:
            if any(cells := [unguarded(tidied(cell)) for cell in row]):
                rows.append(cells)
                numbers.append(reader.line_num)
    except csv.Error as error:
        where = f"{name}, row {numbers[-1] + 1 if numbers else 1}"
        raise refusal(where, f"this is not valid CSV ({error})", "Check its quotes.") from None
    if not rows:
        raise refusal(
            name, "the file is empty", "Give it a header row, then a row for each record."
        )
    width = len(rows[0])
    lines = np.array(numbers[1:], np.int64)
    table = Table(name, rows[0], _grid(rows[1:], width), lines, faults, aliases, delimiter)
    table.opening = text[:5000]
    table.overlong = np.array([any(row[width:]) for row in rows[1:]], bool)
    return table


def _cell_text(cell: Any) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    # pandas turns whole numbers into floats as soon as one is missing.
    return tidied(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def table_from_frame(
    frame: pd.DataFrame, name: str, faults: Faults, aliases: Mapping[str, str]
) -> Table:
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    rows = [[_cell_text(cell) for cell in row] for row in frame.to_numpy(object)]
    headers = [tidied(str(header)) for header in frame.columns]
    return Table(name, headers, _grid(rows, len(headers)), np.arange(len(rows)), faults, aliases)
