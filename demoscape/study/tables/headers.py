"""Finds a table's header below any title, and makes sure that no record is taken for a title."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import zip_longest

from demoscape.runtime.faults import listing, refusal
from demoscape.study.tables.sheets import OPENING_ROWS, SPACES, Sheet
from demoscape.study.tables.spelling import bare, looks_numeric
from demoscape.study.tables.text import is_number

# The columns by which each kind of table is known. Where there are several names, any will do.
_EAST, _NORTH = "x longitude long lon lng", "y latitude lat"
_MARKS = {
    "detectors": ("detector", _EAST, _NORTH),
    "points": ("point site", _EAST, _NORTH),
    "lines": ("line", _EAST, _NORTH),
    "plots": ("plot", _EAST, _NORTH),
    "routes": ("route", _EAST, _NORTH),
    "tracks": ("track", _EAST, _NORTH),
    "captures": ("individual", "detector plot"),
    "effort": ("detector plot route point site line", "effort"),
    "releases": ("individual", _EAST, _NORTH),
    "removals": ("period", "individual sex age"),
    "counts": ("site detector plot point line", "count period visit distance"),
    "covariates": ("period site",),
    "session_covariates": ("session period",),
}
_OTHERWISE = ("site species",)
_TOTALS: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(("total", "totals", "grandtotal", "sum"), sum),
    **dict.fromkeys(("mean", "average"), lambda values: sum(values) / len(values)),
}


class Heading:
    """What a header looks like: it has one name from each of some sets."""

    def __init__(self, *names: Collection[str]) -> None:
        self.names = [set(map(bare, choices)) for choices in names]

    @classmethod
    def of_table(cls, key: str, aliases: Mapping[str, str]) -> "Heading":
        marks = [choices.split() for choices in _MARKS.get(key, _OTHERWISE)]
        return cls(*([*names, *(aliases[n] for n in names if n in aliases)] for names in marks))

    def score(self, row: Sequence[str]) -> int:
        cells = set(map(bare, row))
        return sum(not cells.isdisjoint(choices) for choices in self.names)

    def positions(self, row: Sequence[str]) -> list[int]:
        return [at for at, cell in enumerate(row) if any(bare(cell) in n for n in self.names)]


def _is_record(row: list[str], header: list[str], needed: list[int], first: list[str]) -> bool:
    filled = [at for at, cell in enumerate(row) if cell]
    if row[0].startswith("#") and not re.match(r"#\d", row[0]):
        return False
    # Over a narrow table a title can fill every column, but it has words where numbers belong.
    wordy = any(" " in a and looks_numeric(b) for a, b in zip(row, first, strict=False))
    if (wordy or len(filled) < sum(map(bool, header))) and not any(map(looks_numeric, row)):
        return False  # a title with a comma in it
    return set(needed) <= set(filled) and (len(filled) > 1 or sum(map(bool, header)) == 1)


def refuse_totals(sheet: Sheet) -> None:
    """A last row of sums would pass for one more site or detector."""
    word = next(filter(None, sheet.rows[-1]), "") if sheet.rows else ""
    if summary := _TOTALS.get(bare(word)):
        for column in zip_longest(*sheet.rows, fillvalue=""):
            cells = [cell.replace(",", ".") for cell in column]
            above = [float(cell) for cell in cells[:-1] if is_number(cell)]
            stated = float(cells[-1]) if is_number(cells[-1]) else 0
            if above and stated and math.isclose(stated, summary(above), rel_tol=0.005):
                cause = f"'{word}' looks like a row of totals"
                raise refusal(sheet.where(-1), cause, "Delete the row, or rename it.")


def below_titles(sheet: Sheet, heading: Heading, notes: list[str]) -> Sheet:
    """The header and the records. A header that is repeated, as in joined files, is dropped."""
    scores = [heading.score(row) for row in sheet.rows[:OPENING_ROWS]]
    best = [at for at, score in enumerate(scores) if score == max(scores)]
    # A title may be just the name of a column.
    top = next((at for at in best if sum(map(bool, sheet.rows[at])) > 1), best[0])
    header = sheet.rows[top]
    if sheet.delimiter == SPACES and header[0].startswith("#"):
        remedy = 'If the file is for secr, add format = "secr"; if not, remove the #.'
        raise refusal(sheet.where(top), "the header is a comment", remedy)
    needed, first = heading.positions(header), next(iter(sheet.rows[top + 1 :]), [])
    for at, row in enumerate(sheet.rows[:top]):
        if needed and _is_record(row, header, needed, first):
            cause = f"this looks like a record, but the header is in row {sheet.numbers[top]}"
            remedy = "Move the header to the top; or, if this is a title, begin it with #."
            raise refusal(sheet.where(at), cause, remedy)
    if wide := [sheet.numbers[at] for at in range(top) if sum(map(bool, sheet.rows[at])) > 1]:
        notes.append(
            f"In {os.path.basename(sheet.name)}, what stands above the header is not read "
            f"(row{'s' * (len(wide) > 1)} {listing(wide)})."
        )
    kept, words = [top], {header[at].casefold() for at in needed}
    for at in range(top + 1, len(sheet.rows)):
        row = sheet.rows[at]
        if not needed or not words <= {cell.casefold() for cell in row}:
            kept.append(at)
        elif "\t".join(map(bare, row)).rstrip() != "\t".join(map(bare, header)).rstrip():
            cause = f"this is a second header, unlike the one in row {sheet.numbers[top]}"
            raise refusal(sheet.where(at), cause, "Keep one table, under one header.")
    for at in kept if sheet.delimiter == SPACES else ():
        if len(sheet.rows[at]) != len(header):  # blanks cannot show which cell is empty
            cause = f"there are {len(sheet.rows[at])} cells under a header of {len(header)}"
            remedy = "Write NA for a missing value, and quote text that has blanks."
            raise refusal(sheet.where(at), cause, remedy)
    rows, numbers = [sheet.rows[at] for at in kept], [sheet.numbers[at] for at in kept]
    refuse_totals(Sheet(sheet.name, rows[1:], numbers[1:]))
    return Sheet(sheet.name, rows, numbers, sheet.delimiter, sheet.empty)
