"""secr's mark-resight data: occasions of marking and of sighting (markocc), Tu and Tm.

One set of files serves two surveys. That of traps takes the occasions of marking, and that of
mark-resight takes the others.
"""

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.secr import read_by_occasion
from demoscape.study.tables.table import Table, as_cells

COLUMNS = {"counts": "count", "unread": "unread"}  # for the keys that name Tu and Tm
TWO_SURVEYS = (
    'Name it in two surveys: first one of kind = "traps", or "known-marks" if there is no '
    'occasion of marking, and then one of kind = "mark-resight".'
)


def is_sighting(files: Files) -> bool:
    return bool(files.spec.kind == "mark-resight")


def has_survey(files: Files, kind: str) -> bool:
    return any(one.kind == kind for one in files.inputs.spec.surveys.values())


def own_occasions(files: Files) -> NDArray[np.bool_]:
    """[secr's occasion]: whether it is this survey's."""
    markocc, where = np.array(files.spec.markocc), files.where("markocc")
    if (markocc < 0).any():
        cause = "occasions on which marked and unmarked animals look alike (-1) cannot be fitted"
        remedy = 'Give those counts to a survey of kind = "unmarked-traps", as a tidy table.'
        raise refusal(where, cause, remedy)
    if (np.diff(markocc) > 0).any():
        cause = "marking after an occasion of sighting cannot be fitted from secr's files"
        remedy = "Give each spell of marking or sighting a survey, in order, with tidy tables."
        raise refusal(where, cause, remedy)
    own = markocc == (0 if is_sighting(files) else 1)
    if not own.any() or not (markocc.all() or has_survey(files, "mark-resight")):
        what = "resighting, which no survey takes" if own.any() else "no use to this survey"
        raise refusal(where, f"it has occasions of {what}", TWO_SURVEYS)
    surveys = files.inputs.spec.surveys.values()
    lists = [one.captures for one in surveys if one.kind == "known-marks"]
    if markocc.any() and files.spec.captures in lists:
        cause = "its animals were marked by capture, so they are not a known list"
        raise refusal(where, cause, 'Give the survey that marked them kind = "traps".')
    if files.spec.effort:
        raise refusal(files.where("effort"), "markocc renumbers occasions", "Give usage instead.")
    return own


def check_unseen(files: Files, where: str) -> None:
    """For captures that hold an all-zero history."""
    if not has_survey(files, "known-marks"):
        cause = "it has marked animals that were never detected, and nothing says how they were"
        remedy = 'Add a survey of kind = "known-marks" above this one, with the same captures.'
        raise refusal(where, f"{cause} marked", remedy)


def without_unseen(files: Files, captures: Table) -> Table:
    """secr gives a marked animal that was never seen one row, on occasion 0."""
    if (unseen := captures.peek("occasion") == "0").any():
        check_unseen(files, captures.name)
    return captures.part(~unseen)


def _renumbered(table: Table, own: NDArray[np.bool_]) -> Table:
    occasion = table.peek("occasion").astype(int) - 1
    kept = table.part(own[occasion])
    kept.cells[:, kept.position("occasion")] = as_cells(own.cumsum()[occasion[own[occasion]]])
    return kept


def _in_layout_order(table: Table, detectors: dict[str, NDArray], bare: NDArray) -> NDArray:
    """Its rows, for each session's detectors in turn. `bare` has their names in the layouts."""
    labels = table.peek("session")
    if len(detectors) == 1 and len(table) == len(bare) > 1 and set(labels) == set(bare):
        return np.array([labels.tolist().index(name) for name in bare])
    if len(detectors) == 1 and len(set(labels)) == 1:  # secr does not look at a lone label
        labels = np.full(len(table), next(iter(detectors)), object)
    if odd := sorted(set(labels) - detectors.keys()):
        remedy = f"Begin each row with its session, one of: {listing(list(detectors))}."
        raise refusal(table.name, f"it has the sessions {listing(odd, 5)}", remedy)
    for session, names in detectors.items():
        if (rows := (labels == session).sum()) != len(names):
            cause = f"session {session} has {rows:,} rows for {len(names):,} detectors"
            raise refusal(table.name, cause, "Give one row for each, in the order of the layout.")
    return np.concatenate([np.flatnonzero(labels == session) for session in detectors])


def _matrix(files: Files, key: str, occasions: int) -> Table | None:
    file = getattr(files.spec, key)
    if key in files.sightings and file in (None, files.spec.captures):
        return files.sightings[key]
    if file and (key == "unread" or files.is_foreign(key, "detector", "count")):
        return read_by_occasion(files, key, occasions)
    return None


def _counts(
    files: Files, own: NDArray[np.bool_], detectors: dict[str, NDArray], bare: NDArray
) -> Table | None:
    if (unmarked := _matrix(files, "counts", len(own))) is None:
        return None
    columns, rows, highest = {}, {}, 0
    with files.stopping_on_faults():
        for key, table in (("counts", unmarked), ("unread", _matrix(files, "unread", len(own)))):
            if table is not None:
                rows[key] = _in_layout_order(table, detectors, bare)
                each = [table.whole_numbers(h, 0, required=False) for h in table.headers[1:]]
                numbers, remedy = np.column_stack(each), "Write 0 there, or correct markocc."
                marking = np.asarray((numbers[:, ~own] > 0).any(1))
                table.complain(marking, "it has sightings on an occasion of marking", remedy)
                numbers, highest = numbers[rows[key]][:, own].ravel(), max(highest, numbers.max())
                columns[COLUMNS[key]] = as_cells(np.where(numbers < 0, np.nan, numbers))
    spec, each_row = files.spec, int(own.sum())
    if spec.detector == "proximity" and "binary" not in spec.model_fields_set and highest < 2:
        spec.binary = True
        files.tell("as in secr, a 1 at a proximity detector means one or more animals.")
    columns["detector"] = np.concatenate(list(detectors.values())).repeat(each_row)
    columns["occasion"] = as_cells(np.tile(np.arange(each_row) + 1, len(bare)))
    if len(periods := files.inputs.spec.periods or ()) > 1:
        sizes = [len(names) * each_row for names in detectors.values()]
        columns["period"] = np.repeat(np.array(list(detectors), object), sizes)
    elif periods:
        columns["period"] = np.full(len(columns["detector"]), periods[0], object)
    spec.counts = spec.counts or spec.detectors
    return unmarked.remade(columns, rows["counts"].repeat(each_row))


def own_part(
    files: Files, tables: dict[str, Table], detectors: dict[str, NDArray], bare: NDArray
) -> dict[str, Table]:
    """The tidy tables of this survey's occasions. `detectors` has the names in each session."""
    spec, own = files.spec, own_occasions(files)
    if odd := sorted({*spec.occasions} - {0, len(own)}):
        cause = f"it is for {len(own)} occasions, but there are {listing(odd)}"
        raise refusal(files.where("markocc"), cause, "Give a 1 or a 0 for each occasion.")
    spec.occasions = [int(own.sum()) * bool(count) for count in spec.occasions]
    tables |= {key: _renumbered(tables[key], own) for key in {"captures", "effort"} & tables.keys()}
    numbers = listing((np.flatnonzero(own) + 1).tolist())
    files.tell(
        f"it takes secr's occasions of {('marking', 'sighting')[is_sighting(files)]}: {numbers}."
    )
    counts = _counts(files, own, detectors, bare) if is_sighting(files) else None
    return tables if counts is None else tables | {"counts": counts}
