"""A study of marked animals that were found by searching, and not at detectors."""

from demoscape.scenarios.new_study import naming
from demoscape.scenarios.new_study.draft import Draft
from demoscape.scenarios.new_study.parts import InputPart, having
from demoscape.scenarios.new_study.traps import write_periods
from demoscape.study.tables.spelling import bare

_SECTION = ("surveys", "searches")


def write_searches(draft: Draft, captures: InputPart, parts: list[InputPart]) -> None:
    if len(labels := naming.in_order(captures.levels("period"))) > 1:
        write_periods(draft, labels, [])
    draft.set(("population",), "density", "~ 1", "animals per km²")
    if "plot" in captures.fields:
        draft.set(_SECTION, "kind", "plot-recaptures")
    else:
        reason = (
            f"{captures.label} says where animals were, but names no detector or plot. Searches "
            "of an area cannot be fitted as they are: lay a grid of detectors over it, give each "
            'record its nearest in a column detector, and use "traps". For sightings from lines, '
            'use "transects", with lines and truncation.'
        )
        draft.need(_SECTION, "kind", "traps", reason)
    effort = next((part for part in having(parts, "effort") if "plot" in part.fields), None)
    columns = captures.renamed("individual", "plot", "period", "occasion", "x", "y")
    naming.name_tables(draft, _SECTION, {"captures": captures, "effort": effort}, columns)
    if last := max((int(n) for n in captures.levels("occasion") if naming.is_whole(n)), default=0):
        reason = "this is the last occasion with a record. Raise it if later ones found nothing."
        draft.guess(_SECTION, "occasions", last, reason)
    if "plot" not in captures.fields:
        return
    names = set(captures.levels("plot"))
    for part in having(parts, "polygons"):
        for column in sorted(part.headers, key=lambda header: bare(header) != "plot"):
            if names <= set(map(str, part.source[column])):
                draft.set(
                    _SECTION,
                    "plots",
                    part if column == "plot" else {"file": part, "column": column},
                )
                return
    reason = "no file has polygons with the names of the plots. Name one that has a column plot."
    draft.need(_SECTION, "plots", "plots.gpkg", reason)
