"""A sheet of an .xlsx workbook, as the text that its cells show."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from demoscape.runtime.faults import InputError, listing, refusal, suggestion
from demoscape.study.tables.limits import TABLE_BYTES, check_shape, check_size
from demoscape.study.tables.sheets import Sheet, cell_text, gathered
from demoscape.study.tables.spelling import plain
from demoscape.study.tables.text import unguarded


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        has_time = value.time() != datetime.time() or "h" in cell.number_format.lower()
        return value.isoformat(" ") if has_time else value.date().isoformat()
    if type(value) is int and value >= 0 and re.fullmatch("0{2,}", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # 7, shown as 007
    return unguarded(cell_text(value))


def _chosen(book: Any, name: str, sheet: str | None, key: str) -> str:
    titles = [page.title for page in book.worksheets]
    if sheet is not None:
        if found := [title for title in titles if plain(title) == plain(sheet)]:
            return sheet if sheet in found else found[0]
        raise refusal(name, f"it has no sheet '{sheet}'", suggestion(sheet, titles))
    filled = [
        page.title
        for page in book.worksheets
        if any(cell.value is not None for row in _rows(page, name) for cell in row)
    ]
    if len(filled) > 1:
        remedy = f'Name one in the study file: sheets = {{ {key} = "..." }}.'
        raise refusal(name, f"it has several sheets ({listing(filled)})", remedy)
    return (filled or titles)[0]


def _rows(page: Any, name: str) -> Iterator[Any]:
    page.reset_dimensions()  # some programs record too few rows, and the rest would be lost
    cells = 0
    for number, row in enumerate(page.iter_rows(), 1):
        cells += len(row)
        check_shape(number, cells // number, name)
        yield row


def _records(values: Any, formulas: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    written = _rows(formulas, name) if formulas else None
    for number, row in enumerate(_rows(values, name), 1):
        for cell, source in zip(row, next(written) if written else (), strict=False):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                cause = f"the formula in {source.coordinate} has never been worked out"
                raise refusal(name, cause, "Open the workbook in a spreadsheet, and save it.")
        yield number, [_shown(cell) for cell in row]


def sheet_from_workbook(content: bytes, name: str, sheet: str | None, key: str) -> Sheet:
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
            title = _chosen(book := load(True), name, sheet, key)
            name = f"{name}, sheet {title}"
            return gathered(_records(book[title], has_formulas and load(False)[title], name), name)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file can raise anything from zip, zlib, XML or openpyxl
        cause = "this is a damaged workbook, or an archive of another kind"
        raise refusal(name, cause, "Save the sheet again, as .xlsx or as CSV.") from None
