"""The surveys and the population of a study at traps, nets or cameras."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd

from demoscape.runtime.faults import listing
from demoscape.scenarios.new_study import naming
from demoscape.scenarios.new_study.draft import Draft, Section, as_toml, comment
from demoscape.scenarios.new_study.evidence import Evidence, evidence_of
from demoscape.scenarios.new_study.pairing import TrapFiles
from demoscape.scenarios.new_study.parts import InputPart
from demoscape.study.formats import r_secr
from demoscape.study.tables.r_frames import sheet_from_r
from demoscape.study.tables.text import is_number

_CAMERAS = ("camtrapR", "camtrap-dp")
_TYPES = (
    'Use "multi" for traps and nets that hold the animal, "proximity" for detectors that note it '
    'once an occasion, and "count" for those that count each visit.'
)


def _is_dated(files: TrapFiles) -> bool:
    deployed = files.detectors and {"start", "end"} <= files.detectors.fields.keys()
    by_date = "date" in files.records.fields and "occasion" not in files.records.fields
    return files.format in _CAMERAS or bool(deployed and by_date)


def _columns(files: TrapFiles) -> dict[str, str]:
    if files.format == "camtrapR" and files.detectors:
        found = files.detectors.renamed("x", "y") | files.records.renamed("individual")
        return {name: header for name, header in found.items() if header != f"utm_{name}"}
    if files.format != "tidy" or files.records.format == "r":
        return {}
    when = ("date",) if _is_dated(files) else ("period", "occasion")
    found = files.effort.renamed("detector", "period", "occasion") if files.effort else {}
    if files.detectors and files.detectors.format != "r":
        found |= files.detectors.renamed("detector", "x", "y", *["start", "end"] * _is_dated(files))
    return found | files.records.renamed("individual", "detector", "count", *when)


def _name_files(draft: Draft, section: Section, files: TrapFiles, others: list[InputPart]) -> None:
    records, is_marked = files.records, files.records.role != "counts at detectors"
    draft.set(section, "kind", "traps" if is_marked else "unmarked-traps")
    draft.need(section, "detector", "proximity", f"say how the detectors work. {_TYPES}")
    if files.format != "tidy":
        draft.set(section, "format", files.format)
    key = "captures" if is_marked else "counts"
    tables = {"detectors": files.detectors, key: records, "effort": files.effort}
    naming.name_tables(draft, section, tables, _columns(files))
    if files.layouts:
        layouts = {
            session: {"file": one, "sheet": one.sheet} if one.sheet else one
            for session, one in files.layouts.items()
        }
        how = (
            "by their names or detectors"
            if files.is_sure
            else "in the order in which they were given"
        )
        draft.guess(section, "layouts", layouts, f"the files are matched to the sessions {how}.")
    elif files.detectors and not files.is_sure:
        reason = "several files list these detectors, and this one fits the records best."
        draft.guess(section, "detectors", files.detectors, reason)
    elif not files.detectors and records.format != "r":
        reason = "none of the files lists the detectors. Name a table of detector, x and y."
        draft.need(section, "detectors", "detectors.csv", reason)
    if files.format == "tidy" and files.detectors and files.detectors.format == "oscr":
        reason = (
            f"{files.detectors.label} seems to say when each detector was run, as in oSCR. That "
            "is read only with this key, which needs a column session in the captures."
        )
        draft.need(section, "format", "oscr", reason)
    if files.format == "tidy" and files.rival_headers:
        reason = (
            f"the tables call the detector {listing(files.rival_headers)}. Give that column one "
            "name in them all, and take the # off the next line."
        )
        draft.need(section, "columns", _columns(files), reason)
    if others:
        reason = f"the first was taken. There is also {listing([one.label for one in others])}."
        draft.guess(section, key, records, reason)
    if files.by_coordinates:
        draft.set(section, "captures_by", "coordinates", "they give x and y, not a detector's name")
    if _is_dated(files):
        reason = "the records have dates, which are cut into weeks of one period. For several "
        draft.guess(section, "occasion_days", 7, f"{reason}periods, add periods and period_dates.")
    _choose_species(draft, section, records)


def _choose_species(draft: Draft, section: Section, records: InputPart) -> None:
    named = records.column("individual") or records.column("detector")
    pairs = zip(records.column("species"), named, strict=False)
    counted = Counter(species for species, name in pairs if species and name)
    if len(counted) > 1:
        reason = (
            f"the records are of several species ({listing(sorted(counted))}), and this is the "
            "commonest. To fit them together, give each a table [species.NAME] instead."
        )
        column = records.renamed("species") if records.format == "tidy" else {}
        keep = {column.get("species", "species"): counted.most_common(1)[0][0]}
        draft.guess(section, "keep", keep, reason)


def _are_apart(layouts: list[list[list[str]]]) -> bool:
    """Whether no two rectangles round these rows of name, x and y overlap."""
    places = [[row[1:3] for row in rows if len(row) > 2] for rows in layouts]
    points = [np.array([xy for xy in one if all(map(is_number, xy))], float) for one in places]
    if len(points) < 2 or not all(map(len, points)):
        return False
    return all(
        (a.min(0) > b.max(0)).any() or (b.min(0) > a.max(0)).any()
        for a, b in itertools.combinations(points, 2)
    )


def _sessions(files: TrapFiles) -> tuple[list[str], bool]:
    """In order; and whether they lie in different places."""
    if files.records.format == "r":
        sessions = r_secr.sessions_of(files.records.source)
        layouts = [sheet_from_r(one.traps, []).rows[1:] for one in sessions]
        return [one.name for one in sessions], _are_apart(layouts)
    layouts = [
        [list(row) for row in zip(*map(one.column, ("detector", "x", "y")), strict=True)]
        for one in files.layouts.values()
    ]
    labels = [] if _is_dated(files) else files.records.levels("period")
    labels += files.effort.levels("period") if files.effort else []
    return naming.in_order(set(labels)), _are_apart(layouts)


def write_periods(draft: Draft, labels: list[str], intervals: list[float]) -> None:
    periods = naming.as_periods(labels)
    if not all(map(naming.is_whole, labels)):
        reason = "these are taken to follow each other in this order, one unit of time apart."
        draft.guess((), "periods", periods, reason)
        gaps = []
    else:
        draft.set((), "periods", periods, "earliest first")
        gaps = np.diff(list(map(int, labels))).tolist()
    if len(intervals) == len(labels) - 1:
        draft.set((), "intervals", intervals, "the times between periods")
    elif set(gaps) - {1} and min(gaps) > 0:
        draft.guess((), "intervals", gaps, "the labels of the periods are taken to be their times.")


def _write_sessions(draft: Draft, surveys: dict[Section, TrapFiles]) -> list[str]:
    """Returns the periods, if there are several."""
    (section, first), *others = surveys.items()
    labels, are_apart = _sessions(first)
    if others:
        labels = naming.in_order({label for one in surveys.values() for label in _sessions(one)[0]})
    if len(labels) < 2:
        return []
    if are_apart:
        reason = (
            f"the sessions ({listing(labels)}) lie in different places, so they are taken as "
            "separate areas. If they are times, remove this and list them as periods."
        )
        draft.guess(section, "sessions", "areas", reason)
        return []
    is_capthist = first.records.format == "r"
    write_periods(draft, labels, r_secr.intervals_of(first.records.source) if is_capthist else [])
    return labels


def _write_detector(
    draft: Draft, section: Section, files: TrapFiles, seen: Evidence | None
) -> None:
    typed = next((p for p in (files.records, files.detectors) if p and p.format == "r"), None)
    theirs = r_secr.detector_type(r_secr.sessions_of(typed.source)) if typed else ""
    if theirs == "single":
        reason = "these are single-catch traps, which are fitted as multi-catch, as in secr."
        draft.guess(section, "detector", "multi", reason)
    elif theirs:
        draft.set(section, "detector", theirs, "as in the file")
    elif _is_dated(files) and files.format in _CAMERAS:
        draft.guess(section, "detector", "proximity", f"this is usual for cameras. {_TYPES}")
    elif seen is None:
        draft.guess(section, "detector", "proximity", f"the records do not show it. {_TYPES}")
    elif files.records.role == "counts at detectors":
        if is_binary := seen.records["count"].max() <= 1:
            reason = "every count is 0 or 1, so it is taken to say whether any animal was detected."
            draft.guess(section, "binary", True, reason)
        reason = 'use "proximity" if an animal counts once an occasion, or else "count".'
        draft.guess(section, "detector", "proximity" if is_binary else "count", reason)
    else:
        times = seen.records.groupby(["individual", "period", "occasion", "detector"])[
            "count"
        ].sum()
        if (times > 1).any():
            kind, reason = "count", "an animal was recorded twice at one detector on one occasion."
        elif (times.groupby(level=[0, 1, 2]).size() > 1).any():
            kind, reason = "proximity", "an animal was at two detectors on one occasion."
        else:
            kind, reason = "multi", "no animal was caught twice on one occasion."
        draft.guess(section, "detector", kind, f"{reason} {_TYPES}")
        if kind == "count" and len(times) < len(seen.records):
            draft.set(section, "merge_repeats", True, "repeated rows add up")


def _write_occasions(
    draft: Draft, section: Section, files: TrapFiles, seen: Evidence, periods: list[str]
) -> None:
    if files.records.format == "r" or _is_dated(files) or not len(seen.records):
        return
    effort = seen.effort if seen.effort and seen.effort.has("occasion") else None
    if effort and not files.layouts:
        return
    last = seen.records.groupby("period")["occasion"].max().astype(int)
    run = set(files.effort.levels("period")) if files.effort else set()
    found = [int(last.get(label, last.max() * (label in run))) for label in periods]
    found = seen.occasions or found or [int(last.to_numpy().max(initial=1))]
    value = found[0] if len(set(found)) == 1 else found
    if "occasion" not in files.records.fields:
        draft.set(section, "occasions", value, "the records name no occasion")
    else:
        reason = "this is the last occasion with a record. Raise it if later ones found nothing."
        reason += " A period with no record is taken as not surveyed." * (0 in found)
        draft.guess(section, "occasions", value, reason)


def _write_population(draft: Draft, records: pd.DataFrame | None, periods: list[str]) -> None:
    section = ("population",)
    draft.set(section, "density", "~ 1", "animals per km²")
    if not periods:
        return
    reason = ""
    if records is not None and len(records):
        named = records.groupby("period")["individual"].agg(set)
        if (records.groupby("individual")["period"].nunique() == 1).all():
            reason = "no animal was caught in two periods"
        elif all(names == {str(n + 1) for n in range(len(names))} for names in named):
            reason = "every period numbers its animals from 1"
    if reason:
        reason += ', so each has a population of its own. Use "open" to estimate survival.'
        draft.guess(section, "dynamics", "independent", reason)
        draft.set(section, "density", "~ period", "animals per km²")
        return
    reason = (
        "one identifier is taken to be one animal in every period. To give each period a "
        'population of its own, as secr does, use "independent" and remove the next two keys.'
    )
    draft.guess(section, "dynamics", "open", reason)
    draft.set(section, "survival", "~ 1")
    draft.set(section, "recruitment", {"formula": "~ 1", "from": "expected"}, "per animal")


def _offer_models(
    draft: Draft, section: Section, seen: Evidence | None, periods: list[str]
) -> None:
    rate, models = f"{'.'.join(section)}.baseline", {}
    if seen is None or seen.records["occasion"].max() > 1:
        models = {"b": "~ b", "bk": "~ bk", "t": "~ occasion"}
    elif periods:
        models = {"period": "~ period"}
    lines = [[f"[models.{name}]", f"{rate} = {as_toml(one)}"] for name, one in models.items()]
    shape = f'{".".join(section)}.detection = "exponential"'
    lines = [["[models.null]"], *lines, ["[models.exponential]", shape]]
    draft.ending += comment(
        "To compare models, take the # off the lines below. Each table changes some keys of the "
        "study above, and `demoscape compare STUDY --method ml --out FOLDER` fits and ranks them."
    )
    draft.ending += [f"# {line}".strip() for model in lines for line in ("", *model)]


def _read_in_metres(draft: Draft, section: Section) -> Evidence | None:
    seen = evidence_of(draft, section)
    if seen and 0 < seen.spacing < 0.5 and (abs(seen.places) <= (360, 90)).all():
        reason = "x and y look like longitude and latitude. If they are kilometres, write "
        draft.guess(section, "crs", "EPSG:4326", f'{reason}length_unit = "km" instead.')
        return evidence_of(draft, section)
    return seen


def write_traps(draft: Draft, found: list[TrapFiles], parts: list[InputPart]) -> list[Evidence]:
    """Returns what the surveys' files show, for those that could be read."""
    surveys: dict[Section, TrapFiles] = {}
    taken = ["density", "survival", "recruitment", "movement"]
    for files in found:
        name = naming.plain_name(files.records.stem * (len(found) > 1), "traps", taken)
        taken.append(name)
        surveys["surveys", name] = files
        rivals = [p for p in parts if p.role == "captures" and p not in [f.records for f in found]]
        _name_files(draft, ("surveys", name), files, rivals if files is found[0] else [])
    periods, first = _write_sessions(draft, surveys), next(iter(surveys))
    evidence = {section: _read_in_metres(draft, section) for section in surveys}
    for section, files in surveys.items():
        _write_detector(draft, section, files, seen := evidence[section])
        if seen:
            _write_occasions(draft, section, files, seen, periods)
        draft.set(
            section, "baseline", "~ 1", "detection at an animal's centre: secr's g0 or lambda0"
        )
        if section == first:
            draft.set(section, "sigma", "~ 1", "the scale of detection, in metres")
        else:
            reason = "the surveys are taken to watch the same animals, with one scale of movement."
            draft.guess(section, "sigma", {"same_as": f"{first[1]}.sigma"}, reason)
    marked = [
        seen
        for key, seen in evidence.items()
        if seen and surveys[key].records.role != "counts at detectors"
    ]
    _write_population(
        draft, pd.concat([one.records for one in marked]) if marked else None, periods
    )
    _offer_models(draft, first, evidence[first], periods)
    return marked or list(filter(None, evidence.values()))
