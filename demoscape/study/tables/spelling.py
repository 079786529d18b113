"""How people write names, missing values, sexes and numbers."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>", "n.a.", "\\n"})
# Among numbers, sexes or animals these are missing too. Among categories they may be meant.
PERHAPS_MISSING = frozenset(
    {"-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "nd", "n.d.", "none", "missing", "unknown"}
    | {"unk", "unidentified", "not recorded"}
)
STAND_INS = frozenset({"-999", "-9999", "-99999"})
SPREADSHEET_ERRORS = frozenset({"#ref!", "#value!", "#div/0!", "#name?", "#num!", "#null!"})
SEX_SPELLINGS = (
    dict.fromkeys(("\N{FEMALE SIGN}", "f.", "fem", "fem.", "females"), "F")
    | dict.fromkeys(("\N{MALE SIGN}", "m.", "males"), "M")
    | dict.fromkeys(("undetermined", "indeterminate", "indet", "indet.", "unsexed"), "")
)

_INVISIBLE = str.maketrans("\xa0", " ", "\u200b\u200e\u200f\u2060\ufeff")
_LOOKS_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,\s'\u2019]*\d([eE][-+]?\d+)?%?")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([\s'\u2019]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d*([eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
OTHER_MARK = {".": ",", ",": "."}


def plain(header: str) -> str:
    return " ".join(header.split()).casefold()


def bare(name: str) -> str:
    """Only the letters and digits: R writes Sample.Label where a person wrote Sample label."""
    return re.sub(r"[\W_]+", "", name.casefold())


def likeness(name: str) -> str:
    """Equal for identifiers that differ only by case, spaces, leading zeros or a last full stop."""
    name = unicodedata.normalize("NFKC", name).rstrip(".")
    return re.sub(r"(?<![\d.])0+(?=\d)", "", "".join(name.casefold().split()))


def lookalikes(names: Iterable[str]) -> list[str]:
    """Each set of these names that share a `likeness`, quoted for a message."""
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(likeness(name), []).append(f"'{name}'")
    return [" and ".join(group) for group in alike.values() if len(group) > 1]


def tidied(cell: str) -> str:
    """Without the differences that nobody can see, which would make one animal into two."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()


def looks_numeric(cell: str) -> bool:
    return len(cell) < 400 and _LOOKS_NUMERIC.fullmatch(cell) is not None


def _mark_shown(cell: str) -> tuple[str, bool] | None:
    """The decimal mark that a number proves, and whether it also separates its thousands."""
    if _EITHER.fullmatch(cell):
        return None
    if found := _DECIMAL.fullmatch(cell):
        return found[1], False
    return next(((mark, True) for mark, form in _GROUPED.items() if form.fullmatch(cell)), None)


def marks_shown(cells: Iterable[str]) -> set[str]:
    return {shown[0] for cell in cells if len(cell) > 1 and (shown := _mark_shown(cell))}


def with_points(
    cells: Iterable[str], usual: str | None, given: str | None
) -> dict[str, str | None]:
    """Each of a column's numbers with a decimal point and no separators; None where in doubt.

    1,250 may be either of two numbers. It is settled by the mark that the study has `given`, or by
    the rest of the column, or if it has the mark that is `usual` in such a file.
    """
    signed = {cell: cell.replace("\N{MINUS SIGN}", "-") for cell in cells}
    shown = {found for cell in signed.values() if (found := _mark_shown(cell))}
    marks = {mark for mark, _ in shown}
    decimal = given or (usual if not marks else min(marks) if len(marks) == 1 else None)
    grouped = bool(given) or (decimal, True) in shown
    result: dict[str, str | None] = {}
    for cell, number in signed.items():
        if _SPACED.fullmatch(number):
            result[cell] = re.sub(r"[\s'\u2019]", "", number).replace(",", ".")
        elif either := _EITHER.fullmatch(number):
            thousands = number.replace(either[1], "") if grouped else None
            result[cell] = number.replace(",", ".") if either[1] == decimal else thousands
        elif found := _mark_shown(number):
            result[cell] = number.replace(OTHER_MARK[found[0]], "").replace(",", ".")
        else:
            result[cell] = number
    return result
