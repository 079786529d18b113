"""Distance's flat file: a row for each detection, and one for each point or line with none."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.keep import groups_of, rows_of_visits_made
from demoscape.study.schema.files import METRES_IN
from demoscape.study.schema.sites import AREA, STRATUM, SiteSurveySpec
from demoscape.study.tables.spelling import bare
from demoscape.study.tables.table import Table, as_cells, repeated

_NAMES = {
    "site": "Sample.Label",
    "effort": "Effort",
    "region": "Region.Label",
    "distance": "distance",
    "near": "distbegin",
    "far": "distend",
    "size": "size",
    "object": "object",
    "fraction": "Sample.Fraction",
    "area": "Area",
}
# Distance can divide density by these. Here they have no part.
_MULTIPLIERS = "multiplier multipliers cuerate searchtime detected creationrate decayrate"
FRACTION = "sample_fraction"
_MOST_VISITS = 100
_SURELY_METRES = 300  # a median Effort below this is as likely to be in kilometres or miles


def _sites(table: Table) -> NDArray[np.object_]:
    """Distance lets each stratum number its points from 1."""
    names = table.text("site")
    if table.has("region"):
        regions = table.text("region", required=False)
        if len(set(zip(regions, names, strict=True))) > len(set(names)):
            return regions + ":" + names
    return names


def _metres(files: Files, table: Table, breaks: list[float]) -> NDArray[np.float64]:
    scale = METRES_IN[files.spec.length_unit or "m"]
    is_exact = table.has("distance") and not getattr(files.spec, "distance_breaks", None)
    if is_exact or not (table.has("near") and table.has("far")):
        # Rounded, or 0.15 km would fall just past a break at 150 m.
        return (table.numbers_as_written("distance", required=False) * scale).round(6)
    if not getattr(files.spec, "distance_breaks", None):
        cause = "distbegin and distend are bands, but the survey has no distance_breaks"
        raise refusal(table.name, cause, "List their edges as distance_breaks, in metres.")
    near, far = (table.numbers_as_written(end, required=False) * scale for end in ("near", "far"))
    band = [np.searchsorted(breaks, end) for end in (near + 1e-6, far - 1e-6)]
    split = (band[0] != band[1]) | (near >= far) | (np.isnan(near) != np.isnan(far))
    cause = "distbegin to distend does not lie within one band of distance_breaks"
    table.complain(split, cause, "Use the file's own bands, in metres; or give length_unit.")
    return (near + far) / 2


def _visits(
    table: Table, site: NDArray, found: NDArray, can_pool: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """For each row: its point's visits, which of them it is of, and how many are pooled in each."""
    effort = table.numbers_as_written("effort")
    odd = ((effort != effort.round()) | (effort < 1) | (effort > _MOST_VISITS)) & ~np.isnan(effort)
    remedy = 'If these are line transects, write kind = "line-counts".'
    table.complain_of(table.used["effort"], odd, "Effort is {}, not a number of visits", remedy)
    varies = pd.Series(effort).groupby(site).transform("nunique").to_numpy() > 1
    table.complain(varies, "Effort differs between the rows of a point", "Give it one value.")
    if not table.has("visit"):
        if not odd.any() and not can_pool:
            cause = "Effort is above 1, but the file does not say on which visit each was detected"
            remedy = "Add a column visit, from 1."
            table.complain(effort > 1, cause, remedy)
        elif (effort > 1).any():
            table.note(
                "Effort is above 1 and there is no column visit, so each point's visits are "
                "pooled, as in Distance. If Effort is the length of a line, density is wrong: "
                'write kind = "line-counts".'
            )
        return np.ones(len(table)), np.ones(len(table)), effort
    visit = table.whole_numbers("visit", 1, required=False)
    unknown = (found & (table.text("visit", required=False) == "")) | (visit > effort)
    table.complain(unknown, "visit is missing, or above Effort", "Number the visits from 1.")
    return effort, visit, np.ones(len(table))


def _visits_of_lines(files: Files, table: Table, line: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """As `_visits`, but for the last, which is the line's length. Its visits are pooled."""
    effort, ones = table.numbers_as_written("effort"), np.ones(len(table))
    table.complain(effort <= 0, "Effort is not above 0", "Correct it, or delete the line.")
    varies = pd.Series(effort).groupby(line).transform("nunique").to_numpy() > 1
    table.complain(varies, "Effort differs between the rows of a line", "Give it one value.")
    if not files.spec.effort_unit and len(given := effort[effort > 0]):
        choices = 'effort_unit = "km", or "m", "mi" or "nmi"'
        if np.median(given) < _SURELY_METRES:
            cause = f"Effort of {given.min():g} to {given.max():g} looks like kilometres"
            files.faults.add(table.name, cause, f"Say what it is in: {choices}.")
        else:
            table.note(f"Effort is taken to be in metres. To settle it, add {choices}.")
    if table.has("visit"):
        table.note("visit is not used: Effort is the length of all visits, which are pooled.")
    return ones, ones, effort


def _strata(files: Files, table: Table) -> dict[str, NDArray]:
    """Their columns, for the sites. Distance writes an Area of 0 where only density is wanted."""
    found = {STRATUM: table.text("region", required=False)} if table.has("region") else {}
    sites = getattr(files.inputs.spec, "sites", None)
    if not table.has("area") or not ((areas := table.numbers_as_written("area", False)) > 0).any():
        return found
    if sites and sites.area_unit:
        return found | {AREA: as_cells(areas)}
    said = "Area is not used. For the abundance in each stratum, say what it is in, under [sites]: "
    files.tell(said + 'area_unit = "km2", or "ha", "m2", "mi2" or "nmi2".')
    return found


def _fractions(table: Table, can_use: bool) -> NDArray[np.float64]:
    passed = [h for h in table.headers if bare(h) in _MULTIPLIERS.split()]
    passed = [h for h in passed if set(table.cells[:, table.position(h)]) - {"1", "1.0", "", "NA"}]
    fractions = np.ones(len(table))
    if table.has("fraction"):
        fractions = table.numbers_as_written("fraction")
        cause = "Sample.Fraction is not above 0 and at most 1"
        table.complain((fractions <= 0) | (fractions > 1), cause, "Correct it.")
        passed += [table.header_of("fraction")] * (not can_use and bool((fractions != 1).any()))
    if passed:
        table.note(f"density is not adjusted for {listing(passed)}, as it would be by Distance.")
    return fractions


def read_distance(files: Files) -> dict[str, Table]:
    at_sites = isinstance(files.spec, SiteSurveySpec)
    is_line = getattr(files.spec, "kind", None) == "line-counts"
    if is_line and not at_sites:
        cause = "a flat file does not say where its lines are, which a study of individuals needs"
        raise refusal(files.where("format"), cause, "Add [abundance], to make it a study of sites.")
    truncation = getattr(files.spec, "truncation", None) if at_sites else None
    breaks = getattr(files.spec, "distance_breaks", None) or ([0, truncation] if truncation else [])
    if not breaks:
        cause = "a flat file is for distance sampling, with distance bands or a truncation"
        remedy = 'Give kind = "point-counts" or "line-counts", and distance_breaks or truncation.'
        raise refusal(files.where("format"), cause, remedy)
    if not files.is_foreign("counts", "site", "period", "visit"):
        if hasattr(files.spec, FRACTION) and FRACTION in files.inputs.frames.get(
            files.spec.counts, ()
        ):  # as simulated
            files.spec.sample_fraction = FRACTION
        return {}
    table = files.foreign("counts", _NAMES, "site", "effort")
    with files.stopping_on_faults():
        table.require_header("site", "effort")
        names, metres = _sites(table), _metres(files, table, breaks)
        period = table.periods(files.inputs.spec.periods)
        point = pd.DataFrame({"site": names, "period": period}).groupby(["site", "period"]).ngroup()
        point = point.to_numpy(np.int64)
        groups = groups_of(table, "region", "site", "period", "visit")
        wanted = rows_of_visits_made(files, table, groups)
        kept, partly_kept = files.kept(table)[wanted], set(point[~wanted])
        names, metres, period, point = names[wanted], metres[wanted], period[wanted], point[wanted]
        table = table.part(wanted)
        found = ~np.isnan(metres)
        size = np.full(len(table), np.nan)
        if table.has("size"):
            size = table.numbers_as_written("size", required=False)
        # A blank distance marks a point with no detection, so it cannot stand beside one.
        lost = ~found & ((size > 0) | np.isin(point, point[found]))
        cause = "distance is missing, though something was detected there"
        table.complain(lost & kept & (size != 0), cause, "Fill it in, or delete the row.")
        found &= kept
        remedy = "Animals in a group are not found apart. Rename the column, to estimate groups."
        in_groups = found & (size != 1) & ~np.isnan(size)
        table.complain(in_groups & (not at_sites), "size is not 1", remedy)
        if table.has("count") and set(table.peek("count")[found]) - {"1", ""}:
            table.note("count is not used: each row is one detection. A group's is its size.")
        if table.has("object"):
            objects = table.text("object", required=False)
            twice = repeated(point, objects, found) & found & (objects != "")
            cause = "object {} is listed twice, as by two observers"
            table.complain_of(objects, twice, cause, "Keep one row for each.")
        if is_line:
            effort, visit, pooled = _visits_of_lines(files, table, point)
        else:
            effort, visit, pooled = _visits(table, point, found, at_sites)
        fractions = _fractions(table, at_sites) * pooled
        strata = _strata(files, table) if at_sites else {}
        if not (is_line or truncation or AREA in strata):
            strata = {}  # bands at points have the column region
    farthest = metres[found].max(initial=-np.inf)
    if found.any() and not files.spec.length_unit and farthest < breaks[-1] / 100:
        cause = f"no distance is above {farthest:g}, but the survey reaches {breaks[-1]:g} m"
        raise refusal(table.name, cause, 'If they are kilometres, add length_unit = "km".')
    # A zero for every visit says that it was made. It stands on a row of that visit, if any.
    own = {(p, v): at for at, (p, v) in enumerate(zip(point, visit, strict=True))}
    first = np.unique(point, return_index=True)[1]
    made = [(at, v + 1) for at in first for v in range(int(effort[at]))]
    made = [(at, v) for at, v in made if (point[at], v) in own or point[at] not in partly_kept]
    rows = np.array([*(own.get((point[at], v), at) for at, v in made), *np.flatnonzero(found)], int)
    visits = np.array([*(v for _, v in made), *visit[found]], float)
    own_names = [name for name in _NAMES if name != "area" or AREA in strata]
    others = table.others(*own_names, *["length"] * is_line, "visit", "count", "period", "species")
    others |= {"region": table.text("region", required=False)} if table.has("region") else {}
    others = strata | others
    columns, of_sites = {}, {}
    for header, cells in others.items():
        cells = table.remade({"cells": cells}).text("cells", required=False)
        given = pd.Series(cells).replace("", None).groupby(names)
        if (given.nunique() <= 1).all():
            of_sites[header] = cells = given.transform("first").fillna("").to_numpy(object)
            columns[header] = cells[rows]
        else:
            columns[header] = np.where(visit[rows] == visits, cells[rows], "")
    if at_sites and in_groups.any():
        columns["size"] = as_cells(np.concatenate([np.full(len(made), np.nan), size[found]]))
    if is_line:  # Distance halves the Effort of a line that is searched on one side
        columns["length"] = as_cells(fractions[rows])
    elif at_sites and not files.spec.sample_fraction and (fractions != 1).any():
        files.spec.sample_fraction, columns[FRACTION] = FRACTION, as_cells(fractions[rows])
    columns |= {"site": names[rows], "visit": as_cells(visits)}
    columns["count"] = as_cells(np.arange(len(rows)) >= len(made))
    columns["distance"] = as_cells(np.concatenate([np.full(len(made), np.nan), metres[found]]))
    if table.has("species"):  # a visit's own zero is of them all
        species = table.text("species", required=False)[rows]
        columns["species"] = np.where(np.arange(len(rows)) >= len(made), species, "")
    columns |= files.period_column(period[rows])
    once = np.unique(names, return_index=True)[1]
    sites = table.remade({"site": names} | of_sites).part(once)
    files.spec.merge_repeats = True  # two animals may be at one distance
    files.spec.length_unit = None
    return files.converted({"counts": table.remade(columns, rows), "sites": sites}, *_NAMES)
