"""Reading text files, and writing text that stays text in a spreadsheet."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any

import pandas as pd

from demoscape.runtime.faults import nearest, refusal
from demoscape.study.tables.limits import TABLE_BYTES, check_size

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FORMULA_LIKE = re.compile(r"'*[=+\-@]")
_WINDOWS_1252 = {n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 160)}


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


@contextmanager
def opened(path: Path, where: str, most: int) -> Iterator[BufferedReader]:
    """An ordinary file of at most so many bytes."""
    if "\0" in str(path):
        raise refusal(where, f"{str(path)!r} is not a file name", "Correct it.")
    try:
        if path.exists() and not path.is_file():
            raise refusal(where, f"{path} is not a file", "Name a file.")
        check_size(path.stat().st_size, most, path.name, where)
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise refusal(where, f"the file {path} does not exist", _remedy_for_absent(path)) from None
    except OSError as error:
        cause = f"{path} cannot be read ({error.strerror})"
        raise refusal(where, cause, "Name a file that you may read.") from None


def read_bytes(path: Path, where: str, most: int = TABLE_BYTES) -> bytes:
    with opened(path, where, most) as file:
        return file.read()


def _wide_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero half of each digit, comma and Latin letter.
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if 8 * max(even, odd) > len(content[:2000]) and 10 * min(even, odd) < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_western(content: bytes, name: object, notes: list[str], advice: str) -> str:
    """Windows-1252, which keeps different names apart even if it is the wrong code page."""
    rows: dict[bool, int] = {}  # the first that is UTF-8, and the first that is not
    for row, line in enumerate(content.splitlines(), 1):
        if not line.isascii():
            rows.setdefault(line.decode(errors="ignore").encode() == line, row)
    if True in rows:  # one name could then be read in two ways
        cause = f"this is not UTF-8 text, though row {rows[True]} is"
        raise refusal(f"{name}, row {rows[False]}", cause, f"Retype its accents, or {advice}.")
    text = content.decode("latin-1").translate(_WINDOWS_1252)
    at = next(at for at, byte in enumerate(content) if byte > 127)
    word = re.split(r"[\s,;\"]", text[max(at - 20, 0) : at])[-1]
    word += re.split(r"[\s,;\"]", text[at : at + 20])[0]
    notes.append(
        f"{os.path.basename(str(name))} is not UTF-8, and was read as Windows-1252: row "
        f"{rows[False]} has {word!r}. If that is misspelt, {advice}."
    )
    return text


def decoded(
    content: bytes,
    name: object,
    encoding: str | None = None,
    notes: list[str] | None = None,
    advice: str = "save it as UTF-8",
) -> str:
    """The text, with plain line ends. `encoding` is for a file that is no kind of Unicode."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        cause = "this is an old workbook, a document or an archive, not text"
        raise refusal(name, cause, "Unpack it, or save it as text (a table: as CSV or .xlsx).")
    remedy = "Save it as UTF-8 text (in a spreadsheet: CSV UTF-8)."
    wide = _wide_encoding(content)
    try:
        try:
            text = content.decode(wide or "utf-8")
        except UnicodeDecodeError:
            if wide or b"\0" in content:
                raise
            if encoding:
                text = content.decode(encoding)
            else:
                text = _as_western(content, name, [] if notes is None else notes, advice)
    except UnicodeError:
        raise refusal(name, f"this is not {wide or encoding or 'plain'} text", remedy) from None
    if "\0" in text:
        raise refusal(name, "this is not plain text", remedy)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with that


def _guarded(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA_LIKE.match(cell) and not is_number(cell)
    return f"'{cell}" if risky else cell


def unguarded(cell: str) -> str:
    """Undo the apostrophe that `write_csv` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA_LIKE.match(cell) else cell


def write_csv(
    table: pd.DataFrame, path: Path, digits: int | None = None, for_excel: bool = True
) -> None:
    """In UTF-8. Excel takes it for that only after a byte-order mark, which ASCII does not need."""
    table = table.rename(columns=_guarded)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(_guarded)
    style = f"%.{digits}g" if digits else None
    text = table.to_csv(index=False, float_format=style, lineterminator="\n")
    path.write_bytes(text.encode("utf-8-sig" if for_excel and not text.isascii() else "utf-8"))
