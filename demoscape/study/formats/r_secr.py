"""secr's objects capthist and traps, as the captures and layouts that its text files give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats import sightings
from demoscape.study.formats.files import Files
from demoscape.study.formats.secr import NO_CAPTURES, DetectorLayout, checked_detectors
from demoscape.study.formats.stations import check_effort_size
from demoscape.study.tables.limits import check_shape
from demoscape.study.tables.r_files import RValue, is_a, well_formed
from demoscape.study.tables.r_frames import (
    Columns,
    as_sheet,
    by_session,
    cells_of,
    columns_of,
    row_names,
    sheet_from_r,
)
from demoscape.study.tables.sheets import Sheet, cell_text
from demoscape.study.tables.table import KEY_COLUMNS, Table, as_cells

DETECTOR_TYPES = {"single": "multi", "multi": "multi", "proximity": "proximity", "count": "count"}
_UNFITTED = {
    "Tn": "sightings that may or may not have been of marked animals",
    "nontarget": "detections of other species",
    "n.mash": "clusters of detectors that mash() laid over each other",
}
_TAKEN = KEY_COLUMNS | {"session", "detector", "x", "y"}


@dataclass
class SecrSession:
    name: str
    traps: RValue
    capthist: RValue | None = None
    occasions: slice | None = None  # its part of a capthist that has several primary sessions


def _traps_of(capthist: RValue) -> RValue:
    for attribute, what in _UNFITTED.items():
        if capthist.attribute(attribute):
            cause = f"it holds {what} ({attribute}), which cannot be fitted"
            raise refusal(capthist.where, cause, "Give a capthist of plain captures.")
    if (traps := capthist.attribute("traps")) is None:
        cause = "it has no traps, and only spatial capture histories can be fitted"
        raise refusal(capthist.where, cause, "Make it with its detectors, by make.capthist().")
    return traps


def intervals_of(value: RValue) -> list[float]:
    """The times between sessions, if openCR was given them."""
    with well_formed(value):
        given = value.attribute("intervals")
        return [time for time in given.numbers().tolist() if time > 0] if given else []


def sessions_of(value: RValue) -> list[SecrSession]:
    """Of a capthist, or of traps."""
    with well_formed(value):
        parts = by_session(value)
        if len({name for name, _ in parts}) < max(len(parts), 1):
            cause = "its sessions do not have a name each"
            raise refusal(value.where, cause, "Give them different names in R, by session().")
        if is_a(value, "traps"):
            return [SecrSession(name, one) for name, one in parts]
        given = value.attribute("intervals")
        if value.type == "VEC" or given is None or not intervals_of(value):
            return [SecrSession(name, _traps_of(one), one) for name, one in parts]
        # In openCR, occasions with no time between them make one primary session.
        starts = [0, *(np.flatnonzero(given.numbers() > 0) + 1).tolist()]
        labels = value.attribute("sessionlabels")
        names = cells_of(labels, []) if labels else [str(n + 1) for n in range(len(starts))]
        return [
            SecrSession(name, _traps_of(value), value, slice(start, end))
            for name, start, end in zip(names, starts, [*starts[1:], None], strict=True)
        ]


def _markocc_of(sessions: list[SecrSession]) -> list[int]:
    """Empty if every occasion is of marking."""
    found = set()
    for one in sessions:
        with well_formed(one.traps):
            given = one.traps.attribute("markocc")
            found.add(tuple(given.numbers().astype(int).tolist()) if given else ())
    if all(min(one, default=1) > 0 for one in found):
        return []
    if len(found) > 1 or sessions[0].occasions:
        cause = "its occasions of resighting (markocc) differ between its sessions"
        raise refusal(sessions[0].traps.where, cause, "Give the sightings as tidy tables.")
    return list(found.pop())


def detector_type(sessions: list[SecrSession], own: NDArray[np.bool_] | None = None) -> str:
    """As secr names it. Of mark-resight data, on the occasions that are a survey's `own`."""
    where, each = sessions[0].traps.where, [one.traps.words("detector") for one in sessions]
    if own is not None:
        each = [np.array(one)[own].tolist() if len(one) == len(own) else one for one in each]
    elif _markocc_of(sessions):
        raise refusal(where, "it has occasions of resighting (markocc)", sightings.TWO_SURVEYS)
    types = sorted({word for one in each for word in one})
    if odd := [word for word in types if word not in DETECTOR_TYPES]:
        cause = f"its detectors are of type {listing(odd)}, which cannot be fitted as traps"
        remedy = (
            'Polygons and transects need kind = "area-searches", and fixes kind = "telemetry". '
            "Traps may be single, multi, proximity or count detectors."
        )
        raise refusal(where, cause, remedy)
    if len({DETECTOR_TYPES[word] for word in types}) > 1:
        cause = f"it has detectors of several types ({listing(types)})"
        raise refusal(where, cause, "Make a capthist and a survey for each type.")
    return types[-1] if types else ""


def check_detector_type(files: Files, sessions: list[SecrSession]) -> None:
    spec, own = files.spec, None
    if (markocc := _markocc_of(sessions)) and sightings.has_survey(files, "mark-resight"):
        if spec.markocc not in (None, markocc):
            cause = f"{sessions[0].traps.where} has {listing(markocc)}"
            raise refusal(files.where("markocc"), cause, "Remove it.")
        if spec.format != "secr":
            cause = f"{sessions[0].traps.where} has occasions of resighting (markocc)"
            raise refusal(files.where(), cause, 'Add format = "secr", and use secr\'s columns.')
        spec.markocc = markocc
        own = sightings.own_occasions(files)
    theirs, ours = detector_type(sessions, own), spec.detector
    said = f"Survey {files.owner[-1]} has detectors that secr calls {theirs}"
    if theirs and DETECTOR_TYPES[theirs] != ours:
        files.inputs.notes.append(f'{said}, but the study says detector = "{ours}".')
    elif theirs == "single":
        files.inputs.notes.append(
            f"{said}. They are fitted as multi-catch traps, as secr fits them, which makes "
            "baseline too low where many traps are filled."
        )


def _by_occasion(traps: RValue, table: Table, occasions: slice) -> None:
    """secr lists the columns of a covariate that changes; ours are called name.1, name.2 ..."""
    changing, covariates = traps.attribute("timevaryingcov"), traps.attribute("covariates")
    for name, which in changing.items() if changing and covariates else ():
        columns = covariates.items() if covariates else []
        if which.type == "STR":
            picked = [dict(columns)[header or ""] for header in which.texts()]
        else:
            picked = [columns[int(at) - 1][1] for at in which.numbers()]
        headers = {f"{name}.{n}": one for n, one in enumerate(picked[occasions], 1)}
        kept = [at for at, h in enumerate(table.headers) if at < 3 or h not in {name, *headers}]
        table.headers, table.cells = [table.headers[at] for at in kept], table.cells[:, kept]
        for header, column in headers.items():
            table.add_column(header, np.array(cells_of(column, []), object))


def layout_of(files: Files, session: SecrSession) -> DetectorLayout:
    traps, occasions = session.traps, session.occasions or slice(None)
    table = files.table(sheet_from_r(traps, files.inputs.notes), {})
    with files.stopping_on_faults():
        table.require_header("detector", "x", "y")
        table = checked_detectors(table)
    with well_formed(traps):
        _by_occasion(traps, table, occasions)
        if (given := traps.attribute("usage")) is None:
            return DetectorLayout(table, None)
        usage = given.numbers().reshape(len(table), given.numbers().shape[1])[:, occasions]
    with files.stopping_on_faults():
        bad = np.nonzero(~np.isfinite(usage) | (usage < 0))[0]
        table.complain(bad, "usage is missing or negative", "Write 0 where it was not run.")
    return DetectorLayout(table, usage)


def effort_of(files: Files, session: SecrSession) -> Table | None:
    """The usage as a tidy table."""
    layout = layout_of(files, session)
    if layout.usage is None:
        return None
    check_effort_size(layout.usage.size, session.traps.where)
    row, occasion = np.nonzero(layout.usage)
    columns = {h: c[row, occasion] for h, c in layout.by_occasion(layout.usage.shape[1]).items()}
    columns |= {"detector": layout.table.cells[row, 0], "occasion": as_cells(occasion + 1)}
    return layout.table.remade(columns | {"effort": as_cells(layout.usage[row, occasion])}, row)


def _detections(capthist: RValue, traps: int) -> tuple[NDArray, ...]:
    """Animal, occasion and detector from 0, and the count, which is negative for a death."""
    history = capthist.numbers()
    if not (history == history.round()).all() or (abs(history) > 1e9).any():
        cause = "it has values that are missing, or are not whole numbers"
        raise refusal(capthist.where, cause, "Write 0 where an animal was not detected.")
    check_shape(int(np.count_nonzero(history)), 1, capthist.where)
    at = np.nonzero(history)
    if history.ndim == 2:  # before version 3, secr gave the number of the trap
        return (*at, abs(history[at]).astype(int) - 1, np.sign(history[at]))
    if history.shape[2:] != (traps,):
        raise ValueError
    return (*at, history[at])


def _names_of(capthist: RValue) -> NDArray[np.object_]:
    animals = len(capthist.numbers())
    names = np.array(capthist.names_along(0) or [str(n + 1) for n in range(animals)], object)
    if len(set(names)) < animals or NO_CAPTURES in names:
        cause = f"its animals do not have a name each, other than {NO_CAPTURES}"
        raise refusal(capthist.where, cause, "Give it different row names in R.")
    return names


def animals_of(files: Files, value: RValue) -> Table:
    """A capthist's, with their covariates, whether or not they were ever detected."""
    rows: list[dict[str, str]] = []
    for session in sessions_of(value):
        assert session.capthist
        with well_formed(capthist := session.capthist):
            names = _names_of(capthist).tolist()
            given = capthist.attribute("covariates") if names else None
            covariates = columns_of(given, len(names), files.inputs.notes)
        own = {h: cells for h, cells in covariates if h.lower() not in _TAKEN - {"x", "y"}}
        own |= {"session": [session.name] * len(names), "individual": names}
        rows += [dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)]
    headers = dict.fromkeys(["session", "individual", *(header for row in rows for header in row)])
    columns = [(header, [row.get(header, "") for row in rows]) for header in headers]
    return files.table(as_sheet(columns, value.where), {})


def _sightings_of(files: Files, capthists: dict[str, RValue], attribute: str) -> Table | None:
    """Tu or Tm, laid out as its text file is."""
    found = {name: one.attribute(attribute) for name, one in capthists.items()}
    if not any(found.values()):
        return None
    where, occasions = next(iter(capthists.values())).where, len(files.spec.markocc or ())
    if not occasions:
        raise refusal(where, f"it holds sightings ({attribute})", sightings.TWO_SURVEYS)
    rows: list[list[str]] = []
    for name, given in found.items():
        with well_formed(capthists[name]):
            if given is None or given.numbers().shape[1:] != (occasions,):
                cause = f"its {attribute} is not given by detector and occasion in session {name}"
                raise refusal(where, cause, "Give it a full matrix, as totals cannot be fitted.")
            rows += [[name, *as_cells(row)] for row in given.numbers()]
    header = ["session", *(f"occasion {n + 1}" for n in range(occasions))]
    return files.table(Sheet(f"{where}, {attribute}", [header, *rows], [*range(len(rows) + 1)]), {})


def _session_captures(files: Files, session: SecrSession, capthist: RValue) -> tuple[Table, int]:
    detectors, notes = np.array(row_names(session.traps), object), files.inputs.notes
    animals, total = capthist.numbers().shape[:2]
    names = _names_of(capthist)
    found = _detections(capthist, len(detectors))
    if (unseen := animals - len(set(found[0]))) and files.spec.markocc:
        sightings.check_unseen(files, capthist.where)
    elif unseen:
        note = f"Animals of {capthist.name or 'the capthist'} that were never detected are left "
        note += f"out: {unseen}."
        notes += [note] * (note not in notes)
    first, end, _ = (session.occasions or slice(None)).indices(total)
    animal, occasion, detector, count = (a[(found[1] >= first) & (found[1] < end)] for a in found)
    columns: Columns = [
        ("session", [session.name] * len(animal)),
        ("individual", names[animal].tolist()),
        ("occasion", [cell_text(n) for n in ((occasion - first + 1) * np.sign(count)).tolist()]),
        ("detector", detectors[detector].tolist()),
        ("count", [cell_text(n) for n in abs(count).tolist()]),
    ]
    for name, cells in columns_of(
        capthist.attribute("covariates") if animals else None, animals, notes
    ):
        header = f"{name} (covariate)" if name.lower() in _TAKEN else name
        columns.append((header, [cells[at] for at in animal]))
    sheet = as_sheet(columns, capthist.where)
    sheet.numbers[1:] = (animal + 1).tolist()
    if not len(animal):
        sheet.rows.append([session.name, NO_CAPTURES, str(end - first), "0", "1"])
        sheet.numbers.append(0)
    return files.table(sheet, {}), end - first


def captures_of(files: Files, sessions: list[SecrSession]) -> tuple[list[Table], dict[str, int]]:
    """Each session's captures, whose faults name the animals' rows; and its occasions."""
    tables, occasions = [], {}
    capthists = {one.name: one.capthist for one in sessions if one.capthist}
    for key, attribute in (("counts", "Tu"), ("unread", "Tm")):
        if (matrix := _sightings_of(files, capthists, attribute)) is not None:
            files.sightings[key] = matrix
    for one in sessions:
        if one.capthist:
            with well_formed(one.capthist):
                table, occasions[one.name] = _session_captures(files, one, one.capthist)
            tables.append(table)
    return tables, occasions
