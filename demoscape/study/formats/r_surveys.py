"""A survey whose files are R's. The class of each object says how it is read."""

from collections.abc import Callable

import numpy as np

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats import r_secr
from demoscape.study.formats.files import Files
from demoscape.study.formats.r_secr import SecrSession
from demoscape.study.formats.r_unmarked import read_frame
from demoscape.study.formats.secr import DetectorLayout, read_captures, read_layout
from demoscape.study.formats.sessions import joined_sessions
from demoscape.study.formats.stations import stacked
from demoscape.study.schema.files import LayoutSpec
from demoscape.study.tables.r_files import RValue, is_a, is_r_file
from demoscape.study.tables.spelling import plain
from demoscape.study.tables.table import Table

Reader = Callable[[Files], dict[str, Table]]
_TIDY = ("individual", "period", "occasion", "detector")
_OF_TEXT = ("captures_by", "layouts", "usage", "capture_covariates", "detector_covariates")


def _alike(one: DetectorLayout, other: DetectorLayout) -> bool:
    return (
        one.table.headers == other.table.headers
        and np.array_equal(one.table.cells, other.table.cells)
        and np.array_equal(np.asarray(one.usage), np.asarray(other.usage))
    )


def _layouts(files: Files, sessions: list[SecrSession]) -> dict[str | None, DetectorLayout]:
    """Sessions with equal layouts share one, as they do when they share a file."""
    found: dict[str | None, DetectorLayout] = {}
    for session in sessions:
        layout = r_secr.layout_of(files, session)
        found[session.name] = next((one for one in found.values() if _alike(one, layout)), layout)
    files.spec.layouts = {one.name: LayoutSpec(file=files.spec.detectors) for one in sessions}
    return found


def _kept(files: Files, value: RValue) -> list[SecrSession]:
    """The sessions that the study uses, which must be among its periods."""
    sessions, periods = r_secr.sessions_of(value), files.inputs.spec.periods
    names = [one.name for one in sessions]
    if wanted := files.spec.keep.get("session"):
        if odd := [name for name in wanted if plain(name) not in map(plain, names)]:
            cause = f"{value.where} has no session {listing(odd)}"
            raise refusal(files.where("keep", "session"), cause, f"Use one of: {listing(names)}.")
        sessions = [one for one in sessions if plain(one.name) in map(plain, wanted)]
        names = [one.name for one in sessions]
    if files.spec.sessions == "areas" or max(len(names), len(periods or ())) == 1:
        return sessions
    if periods is None or not set(names) <= set(periods):
        cause = f"the sessions of {value.where} ({listing(names)}) are not all among the periods"
        remedy = (
            "List them, earliest first, as periods = [...] at the top of the study file; or add "
            f'sessions = "areas" for separate areas; or pick some, as '
            f'keep = {{ session = "{names[0]}" }} does.'
        )
        raise refusal(files.where(), cause, remedy)
    intervals = r_secr.intervals_of(value)
    if set(intervals) - {1} and not files.inputs.spec.intervals and not wanted:
        files.inputs.notes.append(
            f"The times between the sessions of {value.name or 'the capthist'} are not used. To "
            f"use them, add intervals = [{', '.join(f'{time:g}' for time in intervals)}]."
        )
    return sessions


def _own_layouts(files: Files, traps: RValue) -> dict[str | None, DetectorLayout]:
    """Of an object of class traps that the key `detectors` names."""
    is_shared = len(r_secr.sessions_of(traps)) == 1
    sessions = r_secr.sessions_of(traps) if is_shared else _kept(files, traps)
    r_secr.check_detector_type(files, sessions)
    return {None: r_secr.layout_of(files, sessions[0])} if is_shared else _layouts(files, sessions)


def _read_capthist(files: Files, capthist: RValue, traps: RValue | None) -> dict[str, Table]:
    spec, sessions = files.spec, _kept(files, capthist)
    if unused := [key for key in _OF_TEXT if key in spec.model_fields_set]:
        raise refusal(files.where(unused[0]), "a capthist has no use for it", "Remove it.")
    if traps is capthist:
        r_secr.check_detector_type(files, sessions)
        layouts = _layouts(files, sessions)
    elif traps and is_a(traps, "traps"):
        r_secr.detector_type(sessions)
        layouts = _own_layouts(files, traps)
    else:
        r_secr.check_detector_type(files, sessions)
        layouts = {None: read_layout(files, spec.detectors, None, False)}
    tables, held = r_secr.captures_of(files, sessions)
    captures = stacked(tables)
    captures.name = capthist.where
    if set(captures.peek("count")) == {"1"}:
        captures = captures.remade(captures.others("count"))
    periods = files.inputs.spec.periods or []
    order = sorted(held) if spec.sessions == "areas" or len(periods) < 2 else periods
    occasions = [held.get(name, 0) for name in order]
    if spec.occasions and spec.occasions * (len(order) // len(spec.occasions)) != occasions:
        cause = f"{capthist.where} has {listing(occasions)} occasions"
        raise refusal(files.where("occasions"), cause, "Remove it.")
    spec.occasions, spec.captures_by = occasions, "detector"
    return joined_sessions(files, layouts, captures)


def _read_design(files: Files, capthist: RValue) -> dict[str, Table]:
    """Its layouts and occasions alone, as for captures that were simulated."""
    tables = _read_capthist(files, capthist, capthist)
    del tables["captures"]
    return tables


def _read_traps(files: Files, traps: RValue) -> dict[str, Table]:
    """Beside captures in secr's columns."""
    layouts = _own_layouts(files, traps)
    has_captures = files.is_foreign("captures", *_TIDY)
    return joined_sessions(files, layouts, read_captures(files) if has_captures else None)


def _read_usage(files: Files, traps: RValue) -> dict[str, Table]:
    """Beside tidy tables, which would otherwise lose it."""
    first, *others = sessions = r_secr.sessions_of(traps)
    if others:
        cause = f"{traps.where} has a layout for each session"
        remedy = 'Add format = "secr", and give the captures in secr\'s columns.'
        raise refusal(files.where("detectors"), cause, remedy)
    if hasattr(files.spec, "detector"):
        r_secr.check_detector_type(files, sessions)
    effort = None if files.spec.effort else r_secr.effort_of(files, first)
    return {} if effort is None else {"effort": effort}


def _object(files: Files, key: str, *kinds: str) -> RValue | None:
    file = getattr(files.spec, key, None) or ""
    if not is_r_file(file) or (key != "detectors" and not files.inputs.has_file(file)):
        return None  # captures and counts may be yet to be simulated
    return files.r_object(key, file, (*kinds, "data.frame"))


def r_reader(files: Files) -> Reader | None:
    """If the survey has an object of secr's or unmarked's. It sets the survey's `format`."""
    spec = files.spec
    if spec.format in ("tidy", "unmarked"):
        frame = _object(files, "counts", "unmarkedFrame")
        if frame and is_a(frame, "unmarkedFrame"):
            spec.format = "unmarked"
            return lambda files: read_frame(files, frame)
    if spec.format not in ("tidy", "secr") or not hasattr(spec, "detectors"):
        return None
    captures = _object(files, "captures", "capthist")
    if captures and is_a(captures, "capthist"):
        spec.format = "secr"
        traps = (
            captures if spec.detectors == spec.captures else _object(files, "detectors", "traps")
        )
        return lambda files: _read_capthist(files, captures, traps)
    if spec.layouts:
        return None
    if not (layout := _object(files, "detectors", "traps", "capthist")) or is_a(
        layout, "data.frame"
    ):
        return None
    in_secr_columns = spec.format == "secr" and files.is_foreign("captures", *_TIDY)
    if is_a(layout, "capthist") and not in_secr_columns:
        spec.format = "secr"
        return lambda files: _read_design(files, layout)
    return lambda files: (_read_traps if spec.format == "secr" else _read_usage)(files, layout)
