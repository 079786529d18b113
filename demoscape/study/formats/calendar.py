"""Cuts time into periods and occasions. Times are seconds since 1970, on one clock."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.schema.surveys import MOST_OCCASIONS
from demoscape.study.tables.dates import DAY, readings

Span = tuple[float, float]


def day_of(time: float) -> str:
    return str(np.datetime64(int(time), "s").astype("datetime64[D]"))


def without(spans: list[Span], start: float, end: float) -> list[Span]:
    pieces = [piece for a, b in spans for piece in ((a, min(b, start)), (max(a, end), b))]
    return [(a, b) for a, b in pieces if a < b]


@dataclass(frozen=True)
class OccasionCalendar:
    periods: dict[int, Span]  # those with a survey, in order; each ends before its second time
    count: int  # of the study's periods
    length: int  # of an occasion. The last of a period may be shorter

    @property
    def occasions(self) -> list[int]:
        spans = (self.periods.get(period, (0, 0)) for period in range(self.count))
        return [math.ceil((end - start) / self.length) for start, end in spans]

    def place(self, times: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The period and occasion of each time, from 0; or -1 outside the periods."""
        period, occasion = np.full((2, len(times)), -1)
        for at, (start, end) in self.periods.items():
            inside = (times >= start) & (times < end)
            period[inside], occasion[inside] = at, (times[inside] - start) // self.length
        return period, occasion

    def crossed(self, start: float, end: float) -> float:
        """Roughly how many occasions a span of time touches."""
        lengths = (min(end, b) - max(start, a) for a, b in self.periods.values())
        return sum(length / self.length + 1 for length in lengths if length > 0)

    def cut(self, start: float, end: float) -> NDArray[np.float64]:
        """The period, the occasion and the days, for each occasion that a span of time touches."""
        parts = [np.zeros((3, 0))]
        for at, (first, last) in self.periods.items():
            a, b = max(start, first) - first, min(end, last) - first
            if a < b:
                edges = np.arange(a // self.length, math.ceil(b / self.length) + 1)
                days = np.diff(np.clip(edges * self.length, a, b)) / DAY
                parts.append(np.array([np.full(len(days), at), edges[:-1], days]))
        return np.hstack(parts)

    def __str__(self) -> str:
        spans = [f"{day_of(start)} to {day_of(end - 1)}" for start, end in self.periods.values()]
        days = self.length / DAY
        return f"{listing(spans)} is cut into occasions of {days:g} day{'s' * (days != 1)}"


def _time(text: str, is_end: bool, offset: float, where: str) -> float:
    found = readings(text)
    if not text[:4].isdigit() or not found:
        raise refusal(where, f"'{text}' is not a date", "Write it as 2024-05-31, year first.")
    clock, has_time, own = found["ymd"]
    return clock + float(np.nan_to_num(offset - own)) + DAY * (is_end and not has_time)


def read_calendar(files: Files, first: float, last: float, offset: float) -> OccasionCalendar:
    """Without `period_dates`, one period takes in the days from `first` to `last`.

    Without `occasion_days`, each period is one occasion.
    """
    labels, given = files.inputs.spec.labels, files.spec.period_dates
    if not given and len(labels) > 1:
        remedy = f'Add period_dates = {{ "{labels[0]}" = ["2024-05-01", "2024-07-31"], ... }}.'
        raise refusal(files.where(), "the dates of the periods are not given", remedy)
    if odd := sorted(given.keys() - labels):
        remedy = "List it in periods = [...] at the top of the study file."
        raise refusal(files.where("period_dates", odd[0]), "there is no such period", remedy)
    periods = {} if given else {0: (first // DAY * DAY, (max(first, last) // DAY + 1) * DAY)}
    ended = -math.inf
    for at, label in enumerate(labels):
        if label in given:
            where = files.where("period_dates", label)
            start, end = (_time(text, n > 0, offset, where) for n, text in enumerate(given[label]))
            if not ended <= start < end:
                cause = "it ends before it starts, or starts before the period before has ended"
                raise refusal(where, cause, "Give its first day, then its last.")
            periods[at], ended = (start, end), end
    if given and (idle := [label for label in labels if label not in given]):
        files.inputs.notes.append(
            f"Survey {files.owner[-1]} has no period_dates for {listing(idle)}, so it is taken "
            "not to have run then."
        )
    length = files.spec.occasion_days or max(end - start for start, end in periods.values()) / DAY
    calendar = OccasionCalendar(periods, len(labels), round(length * DAY))
    if max(calendar.occasions) > MOST_OCCASIONS:
        cause = f"{calendar}: {max(calendar.occasions):,}, and the limit is {MOST_OCCASIONS:,}"
        raise refusal(files.where("occasion_days"), cause, "Lengthen them, or mend a wrong year.")
    return calendar
