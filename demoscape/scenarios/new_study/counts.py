"""The sites, the surveys and the abundance of a study of counts at sites."""

import math

import numpy as np

from demoscape.runtime.faults import listing
from demoscape.scenarios.new_study import naming, roles
from demoscape.scenarios.new_study.draft import Draft, Section
from demoscape.scenarios.new_study.parts import InputPart, having
from demoscape.study.formats.r_unmarked import design_of
from demoscape.study.schema.section import MOST_PERIODS
from demoscape.study.tables.spelling import bare
from demoscape.study.tables.text import is_number

_ABUNDANCE = ("abundance",)
_MOST_VISITS = 100
_OF_LINES = {"length", "tlength", "linelength", "transectlength"}


def _numbers(cells: list[str]) -> list[float]:
    dotted = {cell.replace(",", ".") for cell in cells}
    return sorted({float(cell) for cell in dotted if is_number(cell) and 0 <= float(cell) < 1e7})


def _breaks(counts: InputPart) -> tuple[list[float], str]:
    edges = [at for at, h in enumerate(counts.headers) if bare(h) in ("distbegin", "distend")]
    if len(given := _numbers([cell for at in edges for cell in counts.cells(at)])) > 1:
        return given, "these are the file's own bands, taken to be in metres."
    found = _numbers(counts.column("distance"))
    middles = len(found) > 1 and found[0] > 0 and np.array(found) / (2 * found[0]) + 0.5
    if middles is not False and np.allclose(middles, np.round(middles)) and max(middles) <= 12:
        breaks = [round(2 * found[0] * n, 6) for n in range(round(max(middles)) + 1)]
        return breaks, "the distances are taken to be the middles of these bands, in metres."
    width = max([*found, 1]) / 5
    step = 10.0 ** math.floor(math.log10(width)) / 2
    breaks = [round(math.ceil(width / step) * step * n, 6) for n in range(6)]
    return breaks, "five equal bands hold all the distances, which are taken to be in metres."


def _length_column(part: InputPart) -> dict[str, str]:
    found = [header for header in part.headers if bare(header) in _OF_LINES]
    return {"length": found[0]} if found and bare(found[0]) != "length" else {}


def _has_lengths_for_effort(counts: InputPart) -> bool:
    efforts = [at for at, header in enumerate(counts.headers) if bare(header) == "effort"]
    found = _numbers([cell for at in efforts for cell in counts.cells(at)])
    return counts.format == "distance" and any(one % 1 or one > _MOST_VISITS for one in found)


def _counts_in(counts: InputPart) -> list[float]:
    if counts.format != "unmarked":
        return _numbers(counts.column("count"))
    stem = bare(roles.stem_of_counts(counts) or "y")
    own = [at for at, h in enumerate(counts.headers) if bare(h).rstrip("0123456789") == stem]
    return _numbers([cell for at in own for cell in counts.cells(at)])


def _write_kind(draft: Draft, section: Section, counts: InputPart, sites: InputPart | None) -> None:
    has_distances = "distance" in counts.fields or counts.format == "distance"
    passes = _numbers(counts.column("interval"))
    lengths = [h for part in (counts, sites) if part for h in part.headers if bare(h) in _OF_LINES]
    if has_distances and lengths:
        reason = f"the column {lengths[0]} suggests line transects, and is taken as their length."
        draft.guess(section, "kind", "line-counts", reason)
    elif has_distances and _has_lengths_for_effort(counts):
        reason = "Effort is not a number of visits, so it is taken as the length of a line."
        draft.guess(section, "kind", "line-counts", reason)
        draft.need(section, "effort_unit", "km", 'say what Effort is in: "km", "m", "mi" or "nmi".')
    elif has_distances:
        reason = 'the distances are taken to be from points. For lines, write "line-counts".'
        draft.guess(section, "kind", "point-counts", reason)
    elif not passes and _counts_in(counts) == [0, 1]:
        reason = (
            "every count is 0 or 1, so they are taken to say only whether the species was found. "
            'If they are numbers of animals, write "counts".'
        )
        draft.guess(section, "kind", "detections", reason)
    else:
        draft.set(section, "kind", "point-counts" if passes else "counts")
    if has_distances:
        draft.guess(section, "distance_breaks", *_breaks(counts))
    if passes:
        reason = "the intervals are taken to be equally long. If not, list their lengths."
        draft.guess(section, "intervals", int(passes[-1]), reason)


def _write_table(
    draft: Draft, section: Section, counts: InputPart, sites: InputPart | None
) -> None:
    _write_kind(draft, section, counts, sites)
    columns = {}
    if counts.format == "unmarked":
        stem = roles.stem_of_counts(counts) or "y"
        columns = counts.renamed("site") | ({"count": stem} if stem != "y" else {})
        reason = (
            f"the {len(roles.numbered_columns(counts)[stem])} columns of counts are taken as "
            "visits in one period. If they span several, list those as periods."
        )
        draft.guess(section, "format", "unmarked", reason)
    elif counts.format == "distance":
        draft.set(section, "format", "distance")
        columns = counts.renamed("period")
    else:
        if "occasion" in counts.fields:
            counts.fields["visit"] = counts.fields.pop("occasion")
        columns = counts.renamed("site", "period", "visit", "count", "distance", "species")
    columns |= _length_column(counts)
    naming.name_tables(draft, section, {"counts": counts}, columns)
    if counts.format == "tidy" and "distance" in counts.fields:
        draft.set(section, "merge_repeats", True, "rows of one visit and band add up")


def _write_rates(draft: Draft, section: Section, has_distances: bool, has_passes: bool) -> None:
    if has_distances:
        draft.set(section, "sigma", "~ 1", "the scale of detection, in metres")
    if has_passes:
        draft.set(section, "availability", "~ 1", "the chance of being found in one interval")
    if not has_distances and not has_passes:
        is_count = draft.value(section, "kind") == "counts"
        meaning = "of counting an animal on a visit" if is_count else "of a detection on a visit"
        draft.set(section, "probability", "~ 1", meaning)


def _write_periods(draft: Draft, surveys: list[InputPart]) -> int:
    """Returns how many there are. Every period passes, surveyed or not."""
    if surveys[0].format == "r":
        design = design_of(surveys[0].source)
        if design.periods > 1:
            draft.set((), "periods", {"first": 1, "last": design.periods})
        elif design.primaries > 1:
            reason = f"the {design.primaries} primary periods are taken as visits to the same "
            reason += (
                f"animals. If they are years, write {{ first = 1, last = {design.primaries} }}."
            )
            draft.guess((), "periods", [1], reason)
        return design.periods
    labelled = [part for part in surveys if part.format != "unmarked"]
    labels = naming.in_order({label for part in labelled for label in part.levels("period")})
    if len(labels) < 2:
        return 1
    if all(map(naming.is_whole, labels)) and int(labels[-1]) - int(labels[0]) < MOST_PERIODS:
        span = {"first": int(labels[0]), "last": int(labels[-1])}
        draft.set((), "periods", span, "surveyed or not")
    else:
        reason = "these are taken to follow each other in this order, one step apart."
        draft.guess((), "periods", labels, reason)
    return len(labels)


def _write_species(draft: Draft, counts: InputPart) -> None:
    if counts.format == "tidy" and not counts.fields.keys() & {"count", "distance"}:
        reason = "there is no column count, so these columns are taken as the counts of species."
        reason += " Leave one name to fit that species alone."
        draft.guess(_ABUNDANCE, "species", roles.species_columns(counts), reason)
    elif counts.format != "unmarked" and len(species := sorted(counts.levels("species"))) > 1:
        reason = "these are fitted as a community. Leave one name to fit that species alone."
        draft.guess(_ABUNDANCE, "species", species, reason)


def _write_sites(draft: Draft, counts: InputPart, parts: list[InputPart]) -> InputPart | None:
    names = set(counts.column("site")) or {str(n + 1) for n in range(len(counts.rows))}
    tables = [part for part in having(parts, "sites") if names & {*part.column("site")}]
    sites = max(tables, key=lambda part: len(names & {*part.column("site")}), default=None)
    if sites is None and counts.format != "tidy":
        naming.name_tables(draft, ("sites",), {"table": counts}, {})
    changing = next(iter(having(parts, "covariates")), None) if draft.value((), "periods") else None
    columns = changing.renamed("site", "period") if changing else {}
    columns |= sites.renamed("site", "x", "y") | _length_column(sites) if sites else {}
    if sites or changing:
        naming.name_tables(draft, ("sites",), {"table": sites, "covariates": changing}, columns)
    return sites


def write_counts(draft: Draft, parts: list[InputPart]) -> InputPart | None:
    """Returns the table of sites, if there is one beside the counts."""
    every = sorted(having(parts, "counts"), key=lambda part: part.format != "r")
    first, taken = every[0], ["initial", "density", "survival", "recruitment"]
    shared = set(first.column("site"))
    is_tidy = [part.format == first.format == "tidy" for part in every]
    surveys = [first] + [
        part
        for part, tidy in zip(every[1:], is_tidy[1:], strict=True)
        if tidy and shared & {*part.column("site")}
    ]
    periods, sites = _write_periods(draft, surveys), _write_sites(draft, first, parts)
    has_area = False
    for counts in surveys:
        taken.append(naming.plain_name(counts.stem * (len(surveys) > 1), "visits", taken))
        section = ("surveys", taken[-1])
        if counts.format == "r":
            design = design_of(counts.source)
            draft.set(section, "kind", design.kind)
            draft.set(section, "counts", counts)
            breaks, passes = design.breaks, design.passes
        else:
            _write_table(draft, section, counts, sites)
            breaks, passes = (draft.value(section, key) for key in ("distance_breaks", "intervals"))
        if counts is not first:
            reason = f"it is taken as another survey of the same animals as {first.label}."
            draft.guess(section, "counts", counts, reason)
        elif others := [part.label for part in every if part not in surveys]:
            draft.guess(
                section, "counts", counts, f"the first was taken. There is also {listing(others)}."
            )
        _write_rates(draft, section, bool(breaks), bool(passes))
        has_area |= bool(breaks)
    for part in every:
        part.reason = "it seems to be of another study, or another form of the same data"
    _write_species(draft, first)
    is_occupancy = all(draft.value(("surveys", name), "kind") == "detections" for name in taken[4:])
    if is_occupancy:
        reason = "a site is occupied or not. Without this line, abundance is fitted instead."
        draft.guess(_ABUNDANCE, "dynamics", "occupancy", reason)
    elif periods > 1:
        reason = (
            'this is survival with a constant number of recruits. Others are "autoregressive", '
        )
        reason += '"no-trend", "exponential", "ricker", "gompertz" and "expected".'
        draft.guess(_ABUNDANCE, "dynamics", "constant", reason)
    meaning = "animals per km²" if has_area else "animals at a site"
    meaning = "the chance that a site is occupied" if is_occupancy else meaning
    if sites and sites.other_headers():
        meaning += f"; the formula may use {listing(sites.other_headers(), 5)}"
    draft.set(_ABUNDANCE, "density" if has_area else "initial", "~ 1", meaning)
    return sites
