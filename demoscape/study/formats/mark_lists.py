"""The animals of secr's sighting data, as a known list: those that were seen, and the others."""

import numpy as np
import pandas as pd

from demoscape.runtime.faults import refusal
from demoscape.study.formats import r_secr
from demoscape.study.formats.files import Files
from demoscape.study.formats.secr import NO_CAPTURES, read_captures
from demoscape.study.tables.r_files import is_a, is_r_file
from demoscape.study.tables.table import Table


def _secr_animals(files: Files) -> Table | None:
    """A session, an individual and covariates, in one or more rows for each."""
    file = files.spec.captures
    if is_r_file(file):
        value = files.r_object("captures", file, ("capthist", "data.frame"))
        if is_a(value, "capthist"):
            return r_secr.animals_of(files, value)
    if files.spec.format != "secr" or not files.is_foreign("captures", "individual", "order"):
        return None
    captures = read_captures(files)
    captures = captures.part(captures.peek("individual") != NO_CAPTURES)
    place = ("x", "y") if files.spec.captures_by == "coordinates" else ("detector",)
    return captures.remade(captures.others("occasion", *place))


def read_mark_list(files: Files) -> dict[str, Table]:
    """Nothing, if the list is a tidy table."""
    if (animals := _secr_animals(files)) is None:
        return {}
    animals, periods = animals.part(files.kept(animals)), files.inputs.spec.periods or ()
    session, names = animals.peek("session"), animals.peek("individual")
    if len(periods) < 2 and len(set(session)) > 1:
        remedy = 'List them as periods, or pick one with keep = { session = "..." }.'
        raise refusal(animals.name, "it has several sessions, but the study has one period", remedy)
    columns = animals.others("session", "period") | ({"period": session} if periods[1:] else {})
    anew = files.inputs.spec.population.dynamics == "independent"
    time = np.array([periods.index(one) if one in periods else 0 for one in session], np.int64)
    order = np.argsort(time, kind="stable")  # an animal is marked by its first session
    first = order[~pd.DataFrame({"name": names, "time": time * anew}).iloc[order].duplicated()]
    files.tell(f"the {len(first):,} animals of its file are taken to be all that were marked.")
    listed = animals.remade({header: cells[first] for header, cells in columns.items()}, first)
    return files.converted({"captures": listed}, "session", "individual", "period")
