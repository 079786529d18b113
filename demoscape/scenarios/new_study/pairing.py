"""Which detectors and effort go with each table of captures."""

import re
from dataclasses import dataclass, field

from demoscape.scenarios.new_study.naming import in_order, likeness
from demoscape.scenarios.new_study.parts import InputPart, having
from demoscape.study.tables.spelling import plain


@dataclass
class TrapFiles:
    records: InputPart  # captures, or counts at detectors
    detectors: InputPart | None = None
    layouts: dict[str, InputPart] = field(default_factory=dict)  # by session, in place of detectors
    effort: InputPart | None = None
    by_coordinates: bool = False
    is_sure: bool = True  # whether only these detectors could be meant

    @property
    def format(self) -> str:
        parts = [self.records, self.detectors, *self.layouts.values()]
        formats = {part.format for part in parts if part} - {"tidy", "r"}
        if self.records.format == "r":
            return "tidy"
        if self.records.role == "counts at detectors" or "period" not in self.records.fields:
            formats -= {"oscr"}  # its encounters begin with the session
        if self.by_coordinates or "secr" in formats or (self.layouts and not formats):
            return "secr"
        is_plain = self.detectors and len(self.detectors.headers) == 3
        has_fields = {"period", "individual", "occasion"} <= self.records.fields.keys()
        if not formats and is_plain and has_fields and self.rival_headers and not self.effort:
            return "oscr"  # which finds each table's columns apart
        return min(formats, default="tidy")

    @property
    def rival_headers(self) -> list[str]:
        """Of the column of detectors, if they differ. A survey can give it only one other name."""
        parts = [p for p in (self.records, self.detectors, self.effort) if p and p.format != "r"]
        found = {plain(h): h for part in parts for h in part.renamed("detector").values()}
        return list(found.values()) * (len(found) > 1)


def _numbers(*columns: list[str]) -> list[tuple[str, ...]]:
    def short(cell: str) -> str:
        return re.sub(r"\.0*$|(\.\d*[1-9])0+$", r"\1", cell.replace(",", "."))

    return [tuple(map(short, row)) for row in zip(*columns, strict=False)]


def _shares(records: InputPart, layout: InputPart) -> tuple[float, float]:
    """Of the records that name one of its detectors, and that give the coordinates of one."""
    names, places = set(layout.column("detector")), set(_numbers(*map(layout.column, "xy")))
    given = [records.column(axis) for axis in "xy"]
    if records.format == "secr":
        given = [records.cells(3), records.cells(4)]
    named = sum(name in names for name in records.column("detector"))
    placed = sum(place in places for place in _numbers(*given)) if all(given) else 0
    return named / len(records.rows), placed / len(records.rows)


def _by_session(
    records: InputPart, layouts: list[InputPart], is_alone: bool
) -> tuple[dict[str, InputPart], bool]:
    """A layout for each session, and whether their names or detectors say which is which."""
    sessions = in_order(records.levels("period"))
    if min(len(sessions), len(layouts)) < 2:
        return {}, True
    named = {}
    pairs = set(zip(records.column("period"), records.column("detector"), strict=False))
    for session in sessions:
        word = rf"(?<!\d){re.escape(session.lower())}(?!\d)"
        used = {detector for own, detector in pairs if own == session}
        by_name = [one for one in layouts if re.search(word, one.stem.lower())]
        by_detectors = [one for one in layouts if used <= {*one.column("detector")}]
        if len(own := by_name if len(by_name) == 1 else by_detectors) == 1:
            named[session] = own[0]
    if len(set(named.values())) == len(sessions):
        return named, True
    if is_alone and len(layouts) == len(sessions):
        return dict(zip(sessions, layouts, strict=True)), False
    return {}, True


def _paired(records: InputPart, parts: list[InputPart], is_alone: bool) -> TrapFiles | None:
    layouts = having(parts, "detectors")
    for part in having(parts, "sites") if not layouts and records.role == "captures" else ():
        if {"x", "y"} <= part.fields.keys():
            part.fields["detector"] = part.fields["site"]
            layouts.append(part)
    shares = {layout: _shares(records, layout) for layout in layouts}
    by_coordinates = any(
        placed > 0.9 > named or (placed > 0.9 and records.format == "secr")
        for named, placed in shares.values()
    )
    if records.role == "locations":
        is_of_secr = by_coordinates and {"period", "occasion"} <= records.fields.keys()
        if not is_of_secr:
            return None
    fitting = [layout for layout in layouts if shares[layout][by_coordinates]] or layouts
    if records.role != "counts at detectors":
        by_session, is_sure = _by_session(records, fitting, is_alone)
        if by_session:
            return TrapFiles(records, None, by_session, None, by_coordinates, is_sure)
    best = max(
        fitting,
        key=lambda one: (round(shares[one][by_coordinates], 1), likeness(records, one)),
        default=None,
    )
    return TrapFiles(records, best, by_coordinates=by_coordinates, is_sure=len(fitting) < 2)


def _add_effort(surveys: list[TrapFiles], efforts: list[InputPart]) -> None:
    """A table of effort goes with the survey of most like name, if it has that survey's periods."""
    for survey in surveys:
        periods = set(survey.records.levels("period"))
        fitting = [
            one
            for one in efforts
            if "period" not in one.fields or not periods or periods & {*one.levels("period")}
        ]
        survey.effort = max(fitting, key=lambda one: likeness(survey.records, one), default=None)


def trap_surveys(parts: list[InputPart]) -> list[TrapFiles]:
    """Those at the same detectors as the first. Others would be of another study."""
    every = having(parts, "captures", "locations") + having(parts, "counts at detectors")
    every = [
        part
        for part in every
        if "detector" in part.fields or part.role == "locations" or part.format == "r"
    ]
    if capthists := [part for part in every if part.format == "r"]:
        found = [TrapFiles(part) for part in capthists]
        surveys = found[:1]
    else:
        found = list(filter(None, (_paired(part, parts, len(every) == 1) for part in every)))
        surveys = found[:1] + [
            one for one in found[1:] if one.detectors and one.detectors is found[0].detectors
        ]
        _add_effort([one for one in surveys if one.format == "tidy"], having(parts, "effort"))
    for one in found[len(surveys) > 0 :]:
        one.records.reason = "it seems to be of another study, or another form of the same data"
    return surveys
