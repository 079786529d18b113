"""Dates and times as they are written. Day and month are never guessed."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from demoscape.study.tables.table import Table

DAY = 86_400
_ORDERS = ("ymd", "dmy", "mdy")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DATE = re.compile(
    r"(?:(\d{4})(\d\d)(\d\d)|(\d{1,4}|[a-z]{3,9})[-/.:, ]*?(?<!\d(?=\d))"
    r"(\d{1,2}|[a-z]{3,9})[-/.:, ]*(?<!\d(?=\d))(\d{1,4}))\.?(?:(?:t|,? +)(.+))?",
    re.ASCII,
)
_TIME = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? *([ap]m)? *(z|utc|gmt|[-+]\d\d(?::?[0-5]\d)?)?",
    re.ASCII,
)
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Times:
    """Seconds since 1970 on the clock as written, NaN where missing or faulty."""

    clock: NDArray[np.float64]
    has_time: NDArray[np.bool_]
    offset: NDArray[np.float64]  # seconds ahead of UTC, or NaN

    def on(self, offset: float, hour: float = 0) -> NDArray[np.float64]:
        """On the clock with that offset, and at that hour where only the day is known."""
        return self.clock + np.nan_to_num(offset - self.offset) + ~self.has_time * hour * 3600


def _day(parts: list[str], order: str) -> int | None:
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(part)] for part in "ymd")
    try:
        full = int(year) + (len(year) == 2) * (2000 if int(year) < 69 else 1900)
        if len(year) not in (2, 4) or not 1800 < full < 2200:
            return None
        return date(full, _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def time_of_day(text: str) -> tuple[int, float] | None:
    """Seconds since midnight, and the offset from UTC."""
    if not (found := _TIME.fullmatch(text.lower())):
        return None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    half, zone = found.groups()[3:]
    if minute > 59 or second > 59 or (half and not 1 <= hour <= 12):
        return None
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    offset = np.nan if not zone else 0.0
    if zone and zone[0] in "+-":
        offset = int(f"{zone[0]}1") * (int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60)
    seconds = hour * 3600 + minute * 60 + second
    return (seconds, offset) if seconds <= DAY else None


def readings(text: str) -> dict[str, tuple[int, bool, float]]:
    """For each order that fits: the clock, whether a time was given, and the offset."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", " ".join(text.lower().split())))
    if len(text) > 60 or not (found := _DATE.fullmatch(text)):
        return {}
    parts = [part for part in found.groups()[:6] if part]
    if not (time := time_of_day(found[7]) if found[7] else (0, np.nan)):
        return {}
    days = {order: _day(parts, order) for order in _ORDERS}
    return {
        order: (day * DAY + time[0], bool(found[7]), time[1])
        for order, day in days.items()
        if day is not None
    }


def _orders(table: Table, read: dict[str, dict]) -> list[str]:
    """Those that fit all of the table's dates, or the one that fits most."""
    if table.spec.date_order:
        return [table.spec.date_order]
    fits = {order: sum(order in found for found in read.values()) for order in _ORDERS}
    best = [order for order in _ORDERS if fits[order] == max(fits.values())]
    # Spreadsheets write 5-Jan-24, and hardly anyone puts a short year first beside a month's name.
    if "dmy" in best and all(re.search("[a-z]{3}", cell.lower()) for cell in read):
        return ["dmy"]
    return best


def _half_converted(table: Table, read: dict[str, dict]) -> set[str]:
    """A spreadsheet set to the other order swaps 03/05/2024, and leaves 21/05/2024 as text."""
    converted = {cell for cell in read if re.match(r"\d{4}-\d\d-\d\d", cell)}
    typed = any(re.match(r"\d\d?[-/.]\d\d?[-/.]\d", cell) for cell in read)
    if table.delimiter or not typed or any(int(cell[8:10]) > 12 for cell in converted):
        return set()
    return {cell for cell in converted if cell[5:7] != cell[8:10]}


def read_dates(table: Table, *columns: str, optional: tuple[str, ...] = ()) -> list[Times]:
    """Columns of one table are written in one order, so each can settle the others."""
    columns = (*columns, *optional)
    texts = [table.text(column, required=False) for column in columns]
    read = {cell: readings(cell) for cell in set(np.concatenate(texts)) - {""}}
    orders, result = _orders(table, read), []
    torn = {c for c, found in read.items() if len({found[o][0] for o in orders if o in found}) > 1}
    swapped = _half_converted(table, read)
    for column, cells in zip(columns, texts, strict=True):
        name = table.header_of(column)
        cause = f"{name} is {{}}, among dates left as text, so day and month may have been swapped"
        remedy = "Check them against the field notes, and write all dates as 2024-05-31."
        table.complain_of(cells, np.array([c in swapped for c in cells], bool), cause, remedy)
        chosen = [read.get(cell, {}).get(orders[0], (np.nan, False, np.nan)) for cell in cells]
        clock, has_time, offset = np.array(chosen, float).reshape(-1, 3).T
        doubtful = np.array([cell in torn for cell in cells], bool)
        choices = " or ".join(f'"{order}"' for order in orders)
        cause = f"{name} is {{}}, where day and month cannot be told apart"
        table.complain_of(cells, doubtful, cause, f"Add date_order = {choices} to the survey.")
        cause = f"{name} is {{}}, not a date" + f" in the order {orders[0]}" * (len(orders) == 1)
        bad = np.isnan(clock) & (cells != "") & ~doubtful
        remedy = "Write it as 2024-05-31, or 2024-05-31 18:30."
        if any(re.fullmatch(r"\d{5}([.,]\d+)?", cell) for cell in cells[bad]):
            remedy += " In the spreadsheet, format the column as dates."
        table.complain_of(cells, bad, cause, remedy)
        if column not in optional:
            table.complain(cells == "", f"{name} is missing", "Fill it in, or delete the row.")
        result.append(Times(np.where(doubtful, np.nan, clock), has_time > 0, offset))
    return result


def read_times(table: Table) -> NDArray[np.float64] | None:
    """Seconds since 1970, from the column date, time, or both; None if it has neither."""
    if not (columns := [name for name in ("date", "time") if table.has(name)]):
        return None
    if len(columns) == 2 and any(readings(cell) for cell in table.peek("time")[:20]):
        columns = ["time"]  # it has the date too
    joined = [" ".join(parts).strip() for parts in zip(*map(table.peek, columns), strict=True)]
    header = table.header_of(columns[0])
    own = table.remade({header: np.array(joined, object)})
    own.aliases = {"time": header}
    return read_dates(own, "time")[0].on(0)
