"""Reading text files, and writing text that stays text in a spreadsheet."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from demoscape.runtime.faults import nearest, refusal

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FORMULA_LIKE = re.compile(r"'*[=+\-@]")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def _remedy_for_absent(path: Path) -> str:
    if "\\" in path.name:
        return "Write / between folders, not a backslash."
    try:
        close = nearest(path.name, sorted(os.listdir(path.parent)))
    except (OSError, ValueError):
        close = None
    hint = f" The nearest there is '{close}'." if close else ""
    return f"Check the name; paths in a study file are relative to that file.{hint}"


def read_bytes(path: Path, where: str) -> bytes:
    if "\0" in str(path):
        raise refusal(where, f"{str(path)!r} is not a file name", "Correct it.")
    try:
        if path.exists() and not path.is_file():
            raise refusal(where, f"{path} is not a file", "Name a file.")
        return path.read_bytes()
    except FileNotFoundError:
        raise refusal(where, f"the file {path} does not exist", _remedy_for_absent(path)) from None
    except OSError as error:
        cause = f"{path} cannot be read ({error.strerror})"
        raise refusal(where, cause, "Name a file that you may read.") from None


def decoded(content: bytes, name: object) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        cause = "this is a workbook or an archive, not text"
        raise refusal(name, cause, "Save the sheet as CSV UTF-8, and name that file.")
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    remedy = "Save it as UTF-8 text (in a spreadsheet: CSV UTF-8)."
    try:
        text = content.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise refusal(f"{name}, row {line}", "this is not UTF-8 text", remedy) from None
    if "\0" in text:
        raise refusal(name, "this is not UTF-8 text", remedy)
    return text


def _guarded(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA_LIKE.match(cell) and not is_number(cell)
    return f"'{cell}" if risky else cell


def unguarded(cell: str) -> str:
    """Undo the apostrophe that `write_csv` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA_LIKE.match(cell) else cell


def write_csv(table: pd.DataFrame, path: Path, digits: int | None = None) -> None:
    table = table.rename(columns=_guarded)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(_guarded)
    style = f"%.{digits}g" if digits else None
    table.to_csv(path, index=False, float_format=style, lineterminator="\n")
