"""secr's captures by their own coordinates, as its polygons, transects and telemetry have them."""

import numpy as np

from demoscape.study.formats.files import Files
from demoscape.study.formats.secr import NO_CAPTURES, read_captures
from demoscape.study.tables.r_files import RValue, is_a, is_r_file
from demoscape.study.tables.table import Table


def of_capthist(files: Files, key: str) -> RValue | None:
    """If that key names one of R's files, which holds a capthist."""
    file = getattr(files.spec, key) or ""
    if not is_r_file(file) or not files.inputs.has_file(file):
        return None
    found = files.r_object(key, file, ("capthist", "data.frame"))
    return found if is_a(found, "capthist") else None


def with_periods(files: Files, table: Table) -> Table:
    """Its sessions are the study's periods. A lone session's name does not matter."""
    if "session" in (kept_by := files.kept_by_column(table)):
        table = table.part(kept_by["session"])
    sessions = table.peek("session")
    if len(set(sessions)) > 1 or len(files.inputs.spec.labels) > 1:
        table.add_column("period", sessions)
    return table.part(np.flatnonzero(table.peek("individual") != NO_CAPTURES))


def secr_records(files: Files, key: str) -> Table:
    """Session, individual, occasion, x, y and covariates."""
    update = {"captures": getattr(files.spec, key), "captures_by": "coordinates"}
    table = read_captures(Files(files.inputs, files.owner, files.spec.model_copy(update=update)))
    table.spec = files.spec
    return with_periods(files, table)
