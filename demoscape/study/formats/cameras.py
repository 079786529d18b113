"""Records with dates, and detectors with the dates that they ran: camtrapR, Camtrap DP, or tidy."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.formats import stations
from demoscape.study.formats.calendar import OccasionCalendar, Span, day_of, read_calendar, without
from demoscape.study.formats.files import Files
from demoscape.study.tables.dates import DAY, Times, read_dates
from demoscape.study.tables.spelling import bare
from demoscape.study.tables.table import Table, as_cells, repeated

_STATIONS = {
    "tidy": {"detector": "detector", "x": "x", "y": "y", "start": "start", "end": "end"},
    "camtrapr": {
        "detector": "Station",
        "x": "utm_x x",
        "y": "utm_y y",
        "start": "Setup_date Setup",
        "end": "Retrieval_date Retrieval",
    },
    "camtrap-dp": {
        "deployment": "deploymentID",
        "detector": "locationID locationName",
        "start": "deploymentStart",
        "end": "deploymentEnd",
        "locationName": "locationName",
        "locationID": "locationID",
        "timestampIssues": "timestampIssues",
    },
}
_RECORDS = {
    "tidy": {"individual": "individual", "detector": "detector", "date": "date datetime"},
    "camtrapr": {
        "individual": "Individual",
        "detector": "Station",
        "date": "DateTimeOriginal Date",
        "species": "Species",
    },
    "camtrap-dp": {
        "individual": "individualID",
        "deployment": "deploymentID",
        "date": "eventStart",
        "species": "scientificName",
        "observationLevel": "observationLevel",
        "eventID": "eventID",
    },
}
_RENAMED = ("detector", "x", "y", "start", "end", "deployment", "individual", "date", "species")
_SAME_EVENT = 60.0  # seconds


class _Deployments:
    """The rows of the table of stations: which detector, and from when to when."""

    def __init__(self, files: Files) -> None:
        names = _STATIONS[files.spec.format]
        self.link = link = "deployment" if "deployment" in names else "detector"
        table = files.foreign("detectors", names, link, "start", "end")
        with files.stopping_on_faults():
            table.require_header(link, "x", "y", "start", "end")
        if not len(table):
            raise refusal(table.name, "it lists no detector", "Add a row for each.")
        problems = [h for h in table.headers if re.fullmatch(r"problem\d+(from|to)", bare(h))]
        problems.sort(key=bare)
        with files.stopping_on_faults():
            self.links = table.text(link)
            places = self.links
            if link == "deployment":
                cause = "deployment {} is given more than once"
                table.complain_of(places, repeated(places), cause, "Keep one row.")
                for header in ("locationName", "locationID", table.aliases.get("detector", "")):
                    if header and table.has(header):
                        given = table.text(header, required=False)
                        places = np.where(given == "", places, given)
            plain = stations.with_plain_coordinates(table, places, "start", "end", *problems)
            start, end, *times = read_dates(table, "start", "end", optional=tuple(problems))
        # Times are cut on one clock, that of the first deployment, or a day could have 23 hours.
        self.offset = start.offset[np.lexsort([start.offset, start.on(0)])[0]]
        self.start, self.end = start.on(self.offset, 12), end.on(self.offset, 12)
        self.earliest, self.latest = start.on(self.offset), end.on(self.offset, 24)
        with files.stopping_on_faults():
            table.complain(self.end < self.start, "it ends before it starts", "Correct the dates.")
            self.running = [[span] for span in zip(self.start, self.end, strict=True)]
            self.problems: list[list[Span]] = [[] for _ in self.running]
            self._subtract_problems(table, dict(zip(map(bare, problems), times, strict=True)))
            stations.merge_positions(files, plain, self.start)
            days = np.array([day_of(time) for time in self.start], object)
            self.names = stations.names_by_place(plain, days)
        self.table = plain
        if table.has("timestampIssues"):
            flags = table.text("timestampIssues", required=False)
            flagged = [n for n, f in zip(self.links, flags, strict=True) if f.lower() == "true"]
            if flagged:
                table.note(f"the clocks of {listing(flagged)} are marked as wrong, yet are used.")

    def _subtract_problems(self, table: Table, problems: dict[str, Times]) -> None:
        """A problem that has only dates takes both of those days whole, as in camtrapR."""
        nothing = Times(self.start * np.nan, np.ones(len(table), bool), self.start * np.nan)
        for name in sorted({re.sub("(from|to)$", "", name) for name in problems}):
            began = problems.get(f"{name}from", nothing).on(self.offset)
            ended = problems.get(f"{name}to", nothing).on(self.offset, 24)
            cause = f"{name} has only one of its two dates"
            table.complain(np.isnan(began) != np.isnan(ended), cause, "Give both, or neither.")
            odd = (ended < began) | (ended < self.earliest) | (began > self.latest)
            cause = f"{name} ends before it starts, or lies outside the deployment"
            table.complain(odd, cause, "Correct the dates.")
            for row in np.flatnonzero(ended >= began):
                self.running[row] = without(self.running[row], began[row], ended[row])
                self.problems[row].append((began[row], ended[row]))

    def cameras_at(self, names: NDArray, when: NDArray) -> tuple[NDArray, NDArray]:
        """For each record: how many cameras its station had then, and how many had a problem."""
        cameras, failed = np.zeros((2, len(when)), np.int64)
        by_name = pd.Series(names).groupby(names).indices
        for row, name in enumerate(self.names):
            at = by_name.get(name, np.zeros(0, np.int64))
            at = at[(when[at] >= self.earliest[row]) & (when[at] <= self.latest[row])]
            cameras[at] += 1
            down = [(began <= when[at]) & (when[at] < ended) for began, ended in self.problems[row]]
            failed[at] += np.any(down, 0)
        return cameras, failed

    def row_of(self, records: Table, when: NDArray, whole_day: NDArray) -> NDArray[np.int64]:
        """The deployment that made each record, or -1 with a fault."""
        known = sorted(set(self.links))
        remedy = f"Correct it, or add it to {self.table.name}."
        link = records.positions_in(self.link, known, remedy)
        found, torn = np.full(len(records), -1), np.zeros(len(records), bool)
        by_link = pd.Series(link).groupby(link).indices
        for row, number in enumerate(np.searchsorted(np.array(known, object), self.links)):
            at = by_link.get(number, np.zeros(0, np.int64))
            until = when[at] + whole_day[at] * (DAY - 1)
            at = at[(until >= self.earliest[row]) & (when[at] <= self.latest[row])]
            torn[at] |= (found[at] >= 0) & (self.names[found[at]] != self.names[row])
            found[at] = row
        cells = records.used[self.link]
        cause = f"the date is outside the time that {self.link} {{}} was set"
        remedy = "Correct the camera's clock or the deployment's dates, or delete the record."
        records.complain_of(cells, (found < 0) & (link >= 0), cause, remedy)
        cause = "detector {} stood in two places then"
        records.complain_of(cells, torn, cause, "Give the times at which it was moved.")
        return found


def _identified(files: Files, table: Table) -> Table:
    """One row for each time that a known animal of the one species was seen."""
    table = table.part(files.kept(table))
    if files.spec.format == "tidy":
        return table
    named = table.text("individual", required=False) != ""
    if not named.all():
        table.note(
            f"{(~named).sum():,} of {len(table):,} records name no individual, and are left out."
        )
    table = table.part(named)
    species = sorted(set(table.text("species", False)) - {""}) if table.has("species") else []
    if len(species) > 1:
        cause = f"it holds animals of several species ({listing(species)})"
        raise refusal(table.name, cause, f'Choose one: keep = {{ species = "{species[0]}" }}.')
    if table.has("observationLevel") and files.spec.detector == "count":
        levels = np.array([cell.lower() for cell in table.text("observationLevel")], object)
        event, odd = levels == "event", ~np.isin(levels, ["event", "media", ""])
        table.complain_of(levels, odd, "observationLevel is {}", "Write event or media.")
        if event.any() and not event.all():
            table.note(
                f"events are counted, and not the {(~event).sum():,} records of single media."
            )
            return table.part(event)
        if not event.all():
            events = table.text("eventID", False) if table.has("eventID") else table.text("date")
            times = table.text("date")
            keys = pd.DataFrame({"event": np.where(events == "", times, events), "time": times})
            keys = keys.assign(who=table.text("individual"), where=table.text("deployment"))
            again = keys.sort_values("time").duplicated(["event", "who", "where"]).sort_index()
            return table.part(~again.to_numpy())
    return table


def _open_records(files: Files) -> tuple[Table, Times] | None:
    if not files.is_foreign("captures", "individual", "period", "occasion", "detector"):
        return None
    names = _RECORDS[files.spec.format]
    needed = list(names)[:3]
    table = files.foreign("captures", names, *needed)
    with files.stopping_on_faults():
        table.require_header(*needed)
    table = _identified(files, table)
    if table.has("time") and not any(":" in cell for cell in table.text("date", False)):
        dates, times = table.text("date", False), table.text("time", False)
        joined = np.where(dates == "", "", dates + " " + times)
        table.cells[:, table.headers.index(table.header_of("date"))] = joined
    with files.stopping_on_faults():
        return table, read_dates(table, "date")[0]


def _once_for_each_event(files: Files, records: Table, events: pd.DataFrame) -> NDArray[np.bool_]:
    """Of the records that two cameras of a station made together, those of one camera.

    `events` has each record's `detector`, `individual`, `camera` and `time`.
    """
    gap = _SAME_EVENT if files.spec.same_event is None else files.spec.same_event
    if records.has("eventID"):  # the cameras' clocks may differ
        named = records.text("eventID", required=False)
        keys = [events["detector"], events["individual"], named]
        first = events["time"].groupby(keys).transform("min")
        joined = (named != "") & (events["time"] - first < 60 * gap)
        events = events.assign(time=np.where(joined, first, events["time"]))
    events = events.sort_values(["detector", "individual", "time", "camera"])
    follows = events.groupby(["detector", "individual"])["time"].diff() < gap
    events = events.assign(event=(~follows).cumsum())
    sizes = events.groupby(["event", "camera"]).size().rename("records").reset_index()
    busiest = sizes.loc[sizes.groupby("event")["records"].idxmax()].set_index("event")["camera"]
    kept = (events["camera"] == events["event"].map(busiest)).sort_index().to_numpy()
    if not kept.all():
        files.tell(
            "an event that several cameras of a station recorded counts once, which leaves "
            f"{kept.sum():,} of {len(kept):,} records. To count them all, add same_event = 0."
        )
    return kept


def _captures(
    files: Files, table: Table, dates: Times, out: _Deployments, calendar: OccasionCalendar
) -> Table:
    when, whole_day = dates.on(out.offset), ~dates.has_time
    with files.stopping_on_faults():
        row = out.row_of(table, when, whole_day)
    # A record at the very moment of retrieval belongs to the occasion that ends then.
    when = when - (~whole_day & (when == out.end[row]))
    period, occasion = calendar.place(when)
    late = calendar.place(when + whole_day * (DAY - 1))
    with files.stopping_on_faults():
        cause = "the record has no time of day, and its day is in two occasions"
        unsure = (period != late[0]) | (occasion != late[1])
        table.complain(unsure, cause, "Give the time, or let occasions begin at midnight.")
    if (outside := period < 0).any():
        table.note(f"{outside.sum():,} records lie outside period_dates, and are left out.")
    # The last picture before a failure often gives the failure its time.
    moment = when + np.where(whole_day, DAY / 2, -0.5 * (when % DAY > 0))
    cameras, failed = out.cameras_at(out.names[row], moment)
    if (idle := (failed == cameras) & (failed > 0) & ~outside).any():
        table.note(
            f"records made while their camera had a problem are left out (rows "
            f"{listing(table.rows[idle].tolist())}). A problem with no time takes whole days."
        )
    kept = ~outside & ~idle
    if files.spec.detector == "count":
        camera = np.where((cameras > 1) & ~whole_day, np.arange(len(table)).astype(str), "")
        if named := next(filter(table.has, ("deployment", "camera")), None):
            camera = np.where(whole_day, "", table.text(named, required=False))
        events = {"detector": out.names[row], "individual": table.text("individual")}
        events |= {"camera": camera, "time": when}
        frame = pd.DataFrame(events)[kept].reset_index(drop=True)
        kept[kept] = _once_for_each_event(files, table.part(kept), frame)
    columns = {"detector": out.names[row], "occasion": as_cells(occasion + 1)}
    columns["individual"] = table.text("individual")
    columns |= files.period_column(period)
    # A camera's count is of the animals in the picture, not of this one's visits.
    dropped = ["period"] if files.spec.format == "tidy" else ["period", "species", "count"]
    tidy = table.remade(table.others(*columns, *dropped) | columns).part(kept)
    tidy.aliases = {}
    return tidy


def _effort(files: Files, out: _Deployments, calendar: OccasionCalendar, changing: dict) -> Table:
    """Days in each occasion on which any camera of a station was working."""
    spans = [(row, *span) for row, running in enumerate(out.running) for span in running]
    stations.check_effort_size(sum(calendar.crossed(*span[1:]) for span in spans), files.where())
    parts, covered = [np.zeros((4, 0))], dict[str, float]()
    for row, start, end in sorted(spans, key=lambda span: span[1]):
        name = out.names[row]
        period, occasion, days = calendar.cut(start, end)
        new = calendar.cut(max(start, covered.get(name, start)), end)[2]
        fresh = np.concatenate([np.zeros(len(days) - len(new)), new])
        parts.append(np.array([np.full(len(days), row), period, occasion, fresh]))
        covered[name] = max(end, covered.get(name, end))
    row, period, occasion, days = np.hstack(parts)
    row, period, occasion = row.astype(int), period.astype(int), occasion.astype(int)
    keys = pd.DataFrame({"detector": out.names[row], "period": period, "occasion": occasion})
    group = keys.groupby(list(keys.columns)).ngroup().to_numpy(np.int64)
    first = np.unique(group, return_index=True)[1]
    columns = {"detector": out.names[row[first]]}
    for header, cells in changing.items():  # one that changes within an occasion has no value there
        mixed = np.bincount(group, cells[row] != cells[row[first]][group], len(first)) > 0
        columns[header] = np.where(mixed, "", cells[row[first]])
    effort = np.bincount(group, days, len(first)).round(9)
    columns |= {"occasion": as_cells(occasion[first] + 1), "effort": as_cells(effort)}
    return out.table.remade(columns | files.period_column(period[first]), row[first])


def read_cameras(files: Files) -> dict[str, Table]:
    spec, out, records, stopped = files.spec, None, None, True
    with files.stopping_on_faults():
        if not spec.occasion_days:
            remedy = "Add it: the length of an occasion in days, such as occasion_days = 7."
            files.faults.add(files.where(), "the key 'occasion_days' is missing", remedy)
        for key in ("effort", "occasions"):
            if getattr(spec, key):
                files.faults.add(files.where(key), "it is worked out from the dates", "Remove it.")
        with files.faults.gathering():
            out = _Deployments(files)
        with files.faults.gathering():
            records, stopped = _open_records(files), False
    if out is None or stopped:
        raise InputError()
    calendar = read_calendar(files, out.start.min(), out.latest.max() - 1, out.offset)
    detectors, changing = stations.unique_detectors(out.table, out.names)
    tables = {"detectors": detectors, "effort": _effort(files, out, calendar, changing)}
    if records:
        tables["captures"] = _captures(files, *records, out, calendar)
    spec.occasions = calendar.occasions
    if spec.format != "tidy" and spec.detector == "proximity":
        spec.merge_repeats = True  # a camera takes many pictures of one visit
    clock = "" if np.isnan(out.offset) else f" on the clock of UTC{out.offset / 3600:+g}"
    files.tell(f"{calendar}{clock}, and effort is in days.")
    return files.converted(tables, *_RENAMED)
