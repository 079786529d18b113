"""Joins the captures and layouts of secr's or oSCR's sessions into tidy tables."""

import os

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import Faults, InputError, listing, refusal
from demoscape.study.distances import kd_tree
from demoscape.study.formats import r_secr, sightings, stations
from demoscape.study.formats.areas import map_areas, map_periods
from demoscape.study.formats.files import Files
from demoscape.study.formats.secr import NO_CAPTURES, DetectorLayout, read_captures, read_layout
from demoscape.study.schema.surveys import MOST_OCCASIONS
from demoscape.study.tables.r_files import is_a, is_r_file
from demoscape.study.tables.r_frames import sheet_from_r
from demoscape.study.tables.table import Table, as_cells

_SAME_PLACE = 1e-6  # in the files' own unit; secr asks for the very same coordinates
_FIELDS = ("session", "individual", "occasion", "detector", "x", "y")


def _share_names(layouts: list[Table]) -> None:
    """secr writes the names of the covariates only above the first session's layout."""
    for layout in layouts:
        unnamed = [f"V{n + 1}" for n in range(len(layout.headers) - 3)]
        offered = {tuple(other.headers[3:]) for other in layouts} - {tuple(unnamed)}
        if layout.headers[3:] == unnamed and [len(n) for n in offered] == [len(unnamed)]:
            layout.headers[3:] = offered.pop()


def _read_layout(files: Files, file: str, title: str | None, one_occasion: bool) -> DetectorLayout:
    if is_r_file(file):
        value = files.r_object("detectors", file, ("traps", "data.frame"))
        if is_a(value, "traps"):
            sheet_from_r(value, files.inputs.notes)  # which refuses several that differ
            r_secr.check_detector_type(files, sessions := r_secr.sessions_of(value))
            return r_secr.layout_of(files, sessions[0])
    return read_layout(files, file, title, one_occasion)


def _read_files(files: Files) -> tuple[dict[str | None, DetectorLayout], Table | None]:
    """The layout of each session, or under None that of them all; and the captures."""
    spec, faults = files.spec, Faults()
    named = {name: (one.file, one.sheet) for name, one in spec.layouts.items()}
    if named and spec.detectors not in [file for file, _ in named.values()]:
        cause = "layouts takes the place of detectors"
        remedy = "Remove it, and give every session a layout."
        raise refusal(files.where("detectors"), cause, remedy)
    named = named or {None: (spec.detectors, None)}
    read, captures = {}, None
    if has_captures := files.is_foreign("captures", "individual", "period", "occasion", "detector"):
        with faults.gathering():
            captures = read_captures(files)
    one_occasion = captures is not None and set(captures.cells[:, 2]) <= {"1", "-1"}
    for source in dict.fromkeys(named.values()):
        with faults.gathering():
            read[source] = _read_layout(files, *source, one_occasion)
    if (has_captures and captures is None) or len(read) < len(set(named.values())):
        raise InputError(*faults.found)
    _share_names([layout.table for layout in read.values()])
    return {name: read[source] for name, source in named.items()}, captures


def _sessions(files: Files, layouts: dict, captures: Table | None) -> list[str]:
    """In the order of the periods; or of their names, if they are areas."""
    periods, spec = files.inputs.spec.periods, files.spec
    found = {*([] if captures is None else captures.text("session")), *spec.layouts} - {""}
    if spec.sessions == "areas":
        if not spec.layouts or len(periods or ()) > 1:
            cause = "areas need a layout each, and a study of one period"
            remedy = 'Give layouts = { north = "north.txt", ... }, and remove periods.'
            raise refusal(files.where("sessions"), cause, remedy)
        return sorted(layouts)
    if len(periods or ()) < 2 and len(found) < 2:
        return list(found) or files.inputs.spec.labels
    if periods is None:
        cause = f"there are several sessions ({listing(sorted(found))}), but no periods"
        remedy = (
            "List them, earliest first, as periods = [...] at the top of the study file; or, for "
            'separate study areas, add sessions = "areas" and their layouts.'
        )
        raise refusal(files.where(), cause, remedy)
    if odd := sorted(spec.layouts.keys() - periods):
        cause = f"{listing(odd)} is not among the periods"
        raise refusal(files.where("layouts"), cause, "Use the labels that periods has.")
    return list(periods)


def _occasions(
    files: Files, sessions: list[str], layouts: list[DetectorLayout | None], last: NDArray | None
) -> list[int]:
    """From the usage, or the study, or else the `last` in each session's captures, as in secr."""
    given, result, guessed = files.spec.occasions, [], []
    if given and len(given) not in (1, len(sessions)):
        cause = f"there are {len(given)} numbers for {len(sessions)} sessions"
        raise refusal(files.where("occasions"), cause, "Give one number, or one for each session.")
    for at, (session, layout) in enumerate(zip(sessions, layouts, strict=True)):
        count = given[at % len(given)] if given else None
        if layout is None:
            if count != 0:
                remedy = "Give it one; or, if it had no survey, give it 0 in occasions = [...]."
                raise refusal(files.where("layouts"), f"session {session} has no layout", remedy)
        elif layout.usage is not None and count != 0:
            if count not in (None, used := layout.usage.shape[1]):
                cause = f"it says {count}, but the usage in {layout.table.name} is for {used}"
                raise refusal(files.where("occasions"), cause, "Correct one, or remove occasions.")
            count = used
        elif count is None:
            count = 1 if last is None else int(last[at])
            guessed += [count] * (last is not None)
        if last is not None and not last[at] and not given and not (count and files.spec.layouts):
            cause = (
                f"session {session} is not in the captures, and may or may not have been surveyed"
            )
            remedy = (
                f"If it caught nothing, add the row '{session} {NO_CAPTURES} 5 0', with its last "
                "occasion for 5; if it had no survey, give it 0 in occasions = [...]."
            )
            raise refusal(files.where("captures"), cause, remedy)
        result.append(count or 0)
    if max(result) > MOST_OCCASIONS:
        cause = f"there are {max(result):,} occasions, and the limit is {MOST_OCCASIONS:,}"
        raise refusal(files.where(), cause, "Number them 1, 2, 3 ... within each session.")
    if guessed:
        files.inputs.notes.append(
            f"Survey {files.owner[-1]} does not give its occasions, so they are taken to end with "
            f"the last capture ({listing(guessed)}). If that is wrong, add occasions = ..."
        )
    return result


def _at_coordinates(captures: Table, layout: Table) -> NDArray[np.int64]:
    """The layout's row for each capture; -1 where there is none, and -2 where there are two."""
    xy = np.column_stack([captures.numbers_as_written(axis) for axis in "xy"])
    tree = kd_tree(layout.cells[:, 1:3].astype(float))
    distance, row = tree.query(np.nan_to_num(xy, nan=1e40), 2)
    coincide = distance < _SAME_PLACE
    return np.select([coincide[:, 1], coincide[:, 0]], [-2, row[:, 0]], -1)


def _rows_in_layout(files: Files, captures: Table, layout: Table) -> NDArray[np.int64]:
    if files.spec.captures_by == "coordinates":
        rows = _at_coordinates(captures, layout)
        places = captures.used["x"] + " " + captures.used["y"]
        cause = f"no detector of {os.path.basename(layout.name)} stands at {{}}"
        captures.complain_of(places, rows == -1, cause, "Give the detector's very coordinates.")
        cause = "two detectors stand at {}"
        captures.complain_of(places, rows == -2, cause, "Record captures by detector.")
        return rows
    if not files.spec.captures_by and len(captures.headers) > 4:
        trial = captures.remade({"x": captures.cells[:, 3], "y": captures.cells[:, 4]})
        trial.faults = Faults()
        if (_at_coordinates(trial, layout) != -1).mean() > 0.9:
            cause = "its fourth and fifth fields look like the detectors' coordinates"
            remedy = 'Add captures_by = "coordinates" to the survey; or, if not, "detector".'
            raise refusal(captures.name, cause, remedy)
    remedy = f"Correct it, or add it to {layout.name}."
    return captures.positions_in("detector", layout.cells[:, 0].tolist(), remedy)


def _session_of(files: Files, captures: Table, sessions: list[str]) -> NDArray[np.int64]:
    labelled = captures.remade({"period": captures.text("session")})
    key = "layouts" if files.spec.sessions == "areas" else "periods"
    remedy = f"Correct the session, or add it to {key} ({listing(sessions)})."
    return labelled.positions_in("period", sessions, remedy)


def _signed_occasions(files: Files, captures: Table) -> NDArray[np.int64]:
    values = captures.numbers_as_written("occasion")
    good = (values == values.round()) & (values != 0) & (abs(values) < 1e9)
    good &= (values > 0) | (files.spec.format == "secr")
    remedy = "Number them 1, 2, 3 ... In secr's files, a minus marks a death."
    cause = "occasion is {}, not a whole number from 1"
    captures.complain_of(captures.used["occasion"], ~good & ~np.isnan(values), cause, remedy)
    added = np.array([cell.startswith("+") for cell in captures.used["occasion"]], bool)
    cause = "occasion is {}, and a plus marks an animal that was brought in"
    captures.complain_of(captures.used["occasion"], added, cause, "Leave such animals out.")
    return np.where(good, values, 0).astype(np.int64)


def _note_renumbering(files: Files, captures: Table, animals: NDArray, session: NDArray) -> None:
    """secr never matches animals between sessions, so their numbers may begin again in each."""
    by_session = [set(animals[session == at]) for at in np.unique(session)]
    again = all(names == {str(n + 1) for n in range(len(names))} for names in by_session)
    population = files.inputs.spec.population
    if again and len(by_session) > 1 and population.dynamics != "independent":
        captures.note(
            "every session numbers its animals 1, 2, 3 ..., and one number is taken to be one "
            'animal throughout. If it is not, set dynamics = "independent" in [population].'
        )


def _tidy_captures(
    files: Files, captures: Table, sessions: list[str], columns: dict[str, NDArray]
) -> Table:
    session, occasion = columns.pop("session"), columns.pop("occasion")
    animals = captures.identifiers()
    if files.spec.sessions == "areas":
        animals = np.array(sessions, object)[session] + ":" + animals
    else:
        _note_renumbering(files, captures, animals, session)
        columns |= files.period_column(session)
    columns |= {"individual": animals, "occasion": as_cells(abs(occasion))}
    if (occasion < 0).any():
        columns["fate"] = np.where(occasion < 0, "dead", "released")
    tidy = captures.remade(captures.others(*_FIELDS, "period", *columns) | columns)
    tidy.aliases = {}
    return tidy


def _layout_rows(
    files: Files,
    captures: Table,
    session: NDArray,
    occasion: NDArray,
    held: dict[int, DetectorLayout],
    start: dict[int, int],
    occasions: list[int],
) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Which rows are real captures, and the row of each of those among all the layouts."""
    real, row = captures.text("individual") != NO_CAPTURES, np.zeros(len(captures), np.int64)
    with files.stopping_on_faults():
        cause = f"{NO_CAPTURES} stands for a session with no captures, but this one has some"
        captures.complain(~real & np.isin(session, session[real]), cause, "Delete the row.")
        for at in np.unique(session[real]):
            own = real & (session == at)
            late = own & (occasion > occasions[at])
            cause = f"the occasion is past the last of its session, {occasions[at]}"
            captures.complain(late, cause, "Correct it, or the usage or occasions.")
            if at in held:
                row[own] = start[at] + _rows_in_layout(files, captures.part(own), held[at].table)
        captures.part(real).identifiers()
    return real, row[real]


def _effort_entries(
    files: Files, held: dict[int, DetectorLayout], start: dict[int, int], occasions: list[int]
) -> list[NDArray]:
    """Each time that a detector was run: its row among all layouts, session, occasion, effort."""
    size = sum(len(one.table) * occasions[at] for at, one in held.items())
    stations.check_effort_size(size, files.where())
    entries = []
    for at, one in held.items():
        usage = np.ones((len(one.table), occasions[at])) if one.usage is None else one.usage
        rows, when = np.nonzero(usage[:, : occasions[at]])
        entries.append([rows + start[at], np.full(len(rows), at), when, usage[rows, when]])
    return [np.concatenate(parts) for parts in zip(*entries, strict=True)]


def read_sessions(files: Files) -> dict[str, Table]:
    return joined_sessions(files, *_read_files(files))


def joined_sessions(
    files: Files, by_name: dict[str | None, DetectorLayout], captures: Table | None
) -> dict[str, Table]:
    """`by_name` has the layout of each session, or under None that of them all."""
    spec, areas = files.spec, files.spec.sessions == "areas"
    if markocc := getattr(spec, "markocc", None):
        spec.occasions = spec.occasions or [len(markocc)]
        captures = None if captures is None else sightings.without_unseen(files, captures)
    elif sightings.is_sighting(files):
        remedy = "Add markocc = [1, 0, 0, ...], with 1 for marking and 0 for sighting."
        raise refusal(files.where(), "it does not say which occasions are of sighting", remedy)
    if captures is not None and "session" in (kept_by := files.kept_by_column(captures)):
        captures = captures.part(kept_by["session"])
    with files.stopping_on_faults():
        sessions, last = _sessions(files, by_name, captures), None
        if captures is not None:
            session = _session_of(files, captures, sessions)
            occasion = _signed_occasions(files, captures)
            last = np.zeros(len(sessions), np.int64)
            np.maximum.at(last, session, abs(occasion))
            # Other animals' captures still show that those occasions were held.
            kept = files.kept(captures)
            captures, session, occasion = captures.part(kept), session[kept], occasion[kept]
    layouts = [by_name.get(name, by_name.get(None)) for name in sessions]
    occasions = _occasions(files, sessions, layouts, last)
    held = {at: layout for at, layout in enumerate(layouts) if layout}
    shared = len({id(layout) for layout in held.values()}) == 1 and not areas
    parts = [layout.table for layout in held.values()][: 1 if shared else None]
    joined, starts = stations.stacked(parts), np.cumsum([0, *map(len, parts)])
    start = {at: 0 if shared else starts[n] for n, at in enumerate(held)}
    labels = np.repeat(np.array(sessions, object)[list(held)][: len(parts)], np.diff(starts))
    names = labels + ":" + joined.cells[:, 0] if areas else stations.names_by_place(joined, labels)
    detectors, changing = stations.unique_detectors(joined, names)
    tables = {"detectors": detectors}
    if captures is not None:
        real, row = _layout_rows(files, captures, session, abs(occasion), held, start, occasions)
        columns = {"session": session[real], "occasion": occasion[real], "detector": names[row]}
        tables["captures"] = _tidy_captures(files, captures.part(real), sessions, columns)
    timed = {at: {} if spec.effort else one.by_occasion(occasions[at]) for at, one in held.items()}
    has_effort = not shared or any(one.usage is not None or timed[at] for at, one in held.items())
    if has_effort:
        if spec.effort:
            cause = "the layouts already say which detectors were run"
            raise refusal(files.where("effort"), cause, "Remove it, and give their usage there.")
        rows, period, when, effort = _effort_entries(files, held, start, occasions)
        columns = {h: cells[rows] for h, cells in ({"detector": names} | changing).items()}
        for at, covariates in timed.items():
            for header, cells in covariates.items():
                if header not in columns:  # a session may have one column for all its occasions
                    columns[header] = joined.others().get(header, np.full(len(joined), ""))[rows]
                own, columns[header] = period == at, columns[header].astype(object)
                columns[header][own] = cells[rows[own] - start[at], when[own]]
        columns |= {"occasion": as_cells(when + 1), "effort": as_cells(effort)}
        columns |= {} if areas else files.period_column(period)
        tables["effort"] = joined.remade(columns, rows)
    if has_effort or captures is not None:
        spec.occasions = [max(occasions)] if areas else occasions
    if markocc:
        own = {
            at: start[at] + np.arange(len(one.table)) for at, one in held.items() if occasions[at]
        }
        by_session = {sessions[at]: names[rows] for at, rows in own.items()}
        bare = joined.cells[np.concatenate(list(own.values())), 0]
        tables = sightings.own_part(files, tables, by_session, bare)
    if spec.format == "oscr" and spec.detector == "proximity":
        spec.merge_repeats = True  # as oSCR does
    if not areas:
        map_periods(files, joined, sessions)
    elif map_areas(files, joined, labels):
        detectors.add_column("session", labels[np.unique(names, return_index=True)[1]])
    if len(sessions) > 1:
        files.tell(f"its sessions, {listing(sessions)}, are {spec.sessions}.")
    return files.converted(tables, *_FIELDS, "period")
