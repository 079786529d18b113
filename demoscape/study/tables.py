"""The one reader of tidy tables. Cells stay text until a column is asked for."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import Fault, Faults, InputError, listing, nearest, refusal
from demoscape.study.text import decoded, is_number, unguarded

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})


def _plain(header: str) -> str:
    return " ".join(header.split()).casefold()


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
        decimal_comma: bool = False,
    ) -> None:
        self.name, self.headers, self.cells, self.rows = name, list(headers), cells, rows
        self.faults, self.aliases, self.decimal_comma = faults, aliases, decimal_comma
        self.used: dict[str, NDArray] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def _positions(self, column: str) -> list[int]:
        for name in (self.aliases.get(column, column), column):
            exact = [at for at, header in enumerate(self.headers) if header == name]
            loose = [at for at, header in enumerate(self.headers) if _plain(header) == _plain(name)]
            if loose:
                return exact or loose
        return []

    def has(self, column: str) -> bool:
        return bool(self._positions(column))

    def require(self, *columns: str) -> None:
        problems = []
        for column in columns:
            wanted, found = self.aliases.get(column, column), len(self._positions(column))
            if found > 1:
                problems.append(
                    Fault(self.name, f"{found} columns are called '{wanted}'", "Keep one.")
                )
            elif not found:
                other = nearest(wanted, self.headers) or "its name"
                cause = f"there is no column '{wanted}' (the header has {listing(self.headers)})"
                remedy = (
                    f'Add it, or map it in the study file: columns = {{ {column} = "{other}" }}.'
                )
                problems.append(Fault(self.name, cause, remedy))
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

    def _dotted(self, cells: NDArray) -> list[str]:
        return [cell.replace(",", ".") for cell in cells] if self.decimal_comma else list(cells)

    def numbers(self, column: str, required: bool = True) -> NDArray[np.float64]:
        """A column of numbers, with NaN where one is missing or faulty."""
        cells = self.text(column, required=False)
        dotted = self._dotted(cells)
        values = np.array([float(cell) if is_number(cell) else np.nan for cell in dotted])
        values[np.isinf(values)] = np.nan
        bad = np.isnan(values) & (cells != "")
        self.complain_of(cells, bad, f"{column} is {{}}, not a number", "Write a plain number.")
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

    def covariate(self, column: str, required: bool = True) -> NDArray:
        """Numbers if most cells are numbers, so that one typo cannot make a factor; else text."""
        cells = self.text(column, required=False)
        given = self._dotted(cells[cells != ""])
        if 2 * sum(
            bool(re.fullmatch(r"[-+−]?[\d.,\s]*\d([eE][-+]?\d+)?%?", c)) for c in given
        ) > len(given):
            return self.numbers(column, required)
        if required:
            self.complain(cells == "", f"{column} is missing", "Fill it in, or delete the row.")
        return cells

    def positions_in(self, column: str, known: Sequence[str], remedy: str) -> NDArray[np.int64]:
        """Where each cell of a column stands in `known`, or -1 with a fault."""
        cells, at = self.text(column), {name: n for n, name in enumerate(known)}
        found = np.array([at.get(cell, -1) for cell in cells], np.int64)
        self.complain_of(cells, (found < 0) & (cells != ""), f"{column} {{}} is unknown", remedy)
        return found

    def periods(self, labels: Sequence[str] | None) -> NDArray[np.int64]:
        """Each row's period, as a position in the study's `periods`."""
        if labels is not None and (len(labels) > 1 or self.has("period")):
            return self.positions_in(
                "period", labels, f"The study's periods are {listing(labels)}."
            )
        if self.has("period") and len(found := sorted(set(self.text("period")))) > 1:
            cause = f"it has several periods ({listing(found)}), but the study lists none"
            self.faults.add(self.name, cause, "Add periods = [...] at the top of the study file.")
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
    delimiter = max(",;\t", key=header.count)
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers = [], []
    try:
        for row in reader:
            if any(cells := [unguarded(cell.strip()) for cell in row]):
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
    table = Table(name, rows[0], _grid(rows[1:], width), lines, faults, aliases, delimiter != ",")
    overlong = np.array([any(row[width:]) for row in rows[1:]], bool)
    remedy = "Put the header in the first row, and quote any text that holds a comma."
    table.complain(overlong, f"there are more cells than the header's {width}", remedy)
    return table


def _cell_text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    # pandas turns whole numbers into floats as soon as one is missing.
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def table_from_frame(
    frame: pd.DataFrame, name: str, faults: Faults, aliases: Mapping[str, str]
) -> Table:
    frame = frame.reset_index(drop=not frame.index.name or frame.index.name in frame.columns)
    rows = [[_cell_text(cell) for cell in row] for row in frame.itertuples(index=False)]
    headers = [str(header) for header in frame.columns]
    return Table(name, headers, _grid(rows, len(headers)), np.arange(len(rows)), faults, aliases)
