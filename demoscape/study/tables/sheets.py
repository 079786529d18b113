"""A text file, a workbook's sheet or a DataFrame as rows of text that have no meaning yet."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from demoscape.runtime.faults import InputError, listing, refusal, suggestion
from demoscape.study.tables.limits import MOST_COLUMNS, TABLE_BYTES, check_shape, check_size
from demoscape.study.tables.spelling import plain, tidied
from demoscape.study.tables.text import unguarded

SPACES = " "  # as a delimiter, any run of blanks and tabs
DELIMITERS = (",", ";", "\t", "|", SPACES)
OPENING_ROWS = 50  # in which a header is looked for
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[ ,;\t]*\n', re.IGNORECASE)


@dataclass
class Sheet:
    """The rows that are not empty, with the numbers that the user would see beside them."""

    name: str
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str = ""  # empty unless it was text
    empty: list[int] = field(default_factory=list)  # numbers of rows left out, but for blank lines

    def where(self, at: int) -> str:
        return f"{self.name}, row {self.numbers[at]}"


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        cells = [word or quoted.replace('""', '"') for quoted, word in _WORD.findall(line)]
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    return [unguarded(tidied(cell)) for cell in cells]


def opening_lines(text: str) -> list[str]:
    lines = (line for line in text[:2_000_000].split("\n") if line.strip(" ,;\t"))
    return [line for line, _ in zip(lines, range(OPENING_ROWS), strict=False)]


def delimiter_of(text: str, score: Callable[[list[str]], int]) -> str:
    """The one that shows the best header, by `score`; of equals, the one that parts most cells."""
    if declared := _DECLARED.match(text):
        return declared[1]
    best, lines = (-1, 0, 0), opening_lines(text)
    found = ","
    for at, line in enumerate(lines):
        for delimiter in DELIMITERS:
            if delimiter != "," and delimiter not in line:
                continue
            cells = split_line(line, delimiter)[: MOST_COLUMNS + 1]
            points = score(cells)
            # A title has spaces too, and may well hold the name of a column.
            if delimiter == SPACES and (points < 2 or re.search("[,;\t|]", line)):
                continue
            if (merit := (points, -at, len(cells))) > best:
                best, found = merit, delimiter
    return found


def _text_records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACES:
        for number, line in enumerate(text.split("\n"), 1):
            yield number, split_line(line, SPACES)
        return
    # Spaces after a closing quote are harmless, but the strict reader stops at them.
    text = re.sub(rf'(?<=[^"{delimiter}\n ])" +(?=[{delimiter}\n]|\Z)', '"', text)
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    read = 0
    try:
        for row in reader:
            yield read + 1, [unguarded(tidied(cell)) for cell in row]
            read = reader.line_num
    except csv.Error as error:
        cause = f"this is not valid CSV ({error})"
        raise refusal(f"{name}, row {read + 1}", cause, "Check its quotes.") from None


def check_text_shape(text: str, name: str, delimiter: str = "") -> None:
    """Counting is far quicker than parsing."""
    rows = text.count("\n")
    check_shape(rows, 1, name)
    if delimiter.strip(SPACES):
        for line in re.finditer(rf"^.{{{MOST_COLUMNS},}}", text, re.MULTILINE):
            check_shape(1, text.count(delimiter, *line.span()) + 1, name)
        check_shape(rows, text.count(delimiter) // (rows + 1), name)


def sheet_from_text(text: str, name: str, delimiter: str) -> Sheet:
    check_text_shape(text, name, delimiter)
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    return _sheet_of(_text_records(text, name, delimiter), name, delimiter)


def _sheet_of(records: Iterator[tuple[int, list[str]]], name: str, delimiter: str = "") -> Sheet:
    sheet, widest = Sheet(name, [], [], delimiter), 0
    for number, cells in records:
        if any(cells):
            sheet.rows.append(cells)
            sheet.numbers.append(number)
            if len(cells) > widest or len(sheet.rows) % 1000 == 0:
                widest = max(widest, len(cells))
                check_shape(len(sheet.rows), widest, name)
        elif len(cells) > 1 or not delimiter or widest == 1:
            sheet.empty.append(number)
    if not sheet.rows:
        remedy = "Give it a header row, then a row for each record."
        raise refusal(name, "the file is empty", remedy)
    return sheet


def cell_text(cell: Any) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    # pandas turns whole numbers into floats as soon as one is missing.
    return tidied(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


def sheet_from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    """The header is its first row, and the others are numbered from 0."""
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    check_shape(len(frame), len(frame.columns), name)
    rows = [[cell_text(cell) for cell in row] for row in frame.to_numpy(object)]
    headers = [tidied(str(header)) for header in frame.columns]
    return Sheet(name, [headers, *rows], list(range(-1, len(rows))))


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _displayed_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        has_time = value.time() != datetime.time() or "h" in cell.number_format.lower()
        return value.isoformat(" ") if has_time else value.date().isoformat()
    if type(value) is int and value >= 0 and re.fullmatch("0{2,}", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # 7, shown as 007
    return unguarded(cell_text(value))


def _filled(book: Any, name: str) -> list[str]:
    return [
        page.title
        for page in book.worksheets
        if any(cell.value is not None for row in _worksheet_rows(page, name) for cell in row)
    ]


def _sheet_title(book: Any, name: str, sheet: str | None, key: str) -> str:
    titles = [page.title for page in book.worksheets]
    if sheet is not None:
        if found := [title for title in titles if plain(title) == plain(sheet)]:
            return sheet if sheet in found else found[0]
        raise refusal(name, f"it has no sheet '{sheet}'", suggestion(sheet, titles))
    if len(filled := _filled(book, name)) > 1:
        remedy = f'Name one in the study file: sheets = {{ {key} = "..." }}.'
        raise refusal(name, f"it has several sheets ({listing(filled)})", remedy)
    return (filled or titles)[0]


def _worksheet_rows(page: Any, name: str) -> Iterator[Any]:
    page.reset_dimensions()  # some programs record too few rows, and the rest would be lost
    cells = 0
    for number, row in enumerate(page.iter_rows(), 1):
        cells += len(row)
        check_shape(number, cells // number, name)
        yield row


def _worksheet_records(values: Any, formulas: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    written = _worksheet_rows(formulas, name) if formulas else None
    for number, row in enumerate(_worksheet_rows(values, name), 1):
        for cell, source in zip(row, next(written) if written else (), strict=False):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                cause = f"the formula in {source.coordinate} has never been worked out"
                raise refusal(name, cause, "Open the workbook in a spreadsheet, and save it.")
        yield number, [_displayed_text(cell) for cell in row]


@contextmanager
def _workbook(content: bytes, name: str) -> Iterator[tuple[Any, Any]]:
    """With its values; and if it has any formulas, with those."""
    import openpyxl

    def load(data_only: bool) -> Any:
        stream = io.BytesIO(content)
        return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(part.file_size for part in archive.infolist())
            check_size(size, TABLE_BYTES, "unpacked, the workbook", name)
            parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and drop-down lists, which hold no data
            yield load(True), has_formulas and load(False)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file can raise anything from zip, zlib, XML or openpyxl
        cause = "this is a damaged workbook, or an archive of another kind"
        raise refusal(name, cause, "Save the sheet again, as .xlsx or as CSV.") from None


def filled_sheets(content: bytes, name: str) -> list[str]:
    with _workbook(content, name) as (book, _):
        return _filled(book, name)


def sheet_from_workbook(content: bytes, name: str, sheet: str | None, key: str) -> Sheet:
    """A sheet of an .xlsx workbook, as the text that its cells show."""
    with _workbook(content, name) as (book, formulas):
        title = _sheet_title(book, name, sheet, key)
        name = f"{name}, sheet {title}"
        return _sheet_of(_worksheet_records(book[title], formulas and formulas[title], name), name)
