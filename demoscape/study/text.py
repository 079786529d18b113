"""Reading text files, and writing text that stays text in a spreadsheet."""

import codecs
import re
from pathlib import Path
from typing import Any

import pandas as pd

from demoscape.runtime.faults import refusal

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FORMULA_LIKE = re.compile(r"'*[=+\-@]")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def read_bytes(path: Path, where: str) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        remedy = "Check the name; paths in a study file are relative to that file."
        raise refusal(where, f"the file {path} does not exist", remedy) from None
    except OSError as error:
        cause = f"{path} cannot be read ({error.strerror})"
        raise refusal(where, cause, "Name a file that you may read.") from None


def decoded(content: bytes, name: object) -> str:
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
