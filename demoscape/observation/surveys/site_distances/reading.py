"""Reads the bands or the exact distances of a survey, at points or at lines."""

import re

import numpy as np
import pandas as pd

from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_common.kind import SiteFieldwork, visits_of
from demoscape.observation.surveys.site_distances.records import (
    Attributes,
    read_attributes,
    read_sizes,
)
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.formats.keep import groups_of
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table, as_cells

_BANDS = 5  # into which the summary statistics sort exact distances
_DATE = r"\d[-/. ]\w|\d{3}"  # as in 2024-05-01 and 3 May, or a day of the year


def breaks_of(setting: SiteSetting, name: str) -> list[float] | None:
    """Out to the truncation. Exact distances get even bands."""
    spec, where = setting.spec.surveys[name], setting.inputs.where("surveys", name)
    breaks, truncation = spec.distance_breaks, spec.truncation
    if breaks and not (np.diff(breaks) > 0).all():
        raise refusal(f"{where}.distance_breaks", "they do not rise", "List them from near to far.")
    if not truncation:
        return breaks
    if not breaks:
        return np.linspace(0, truncation, _BANDS + 1).tolist()
    if truncation not in breaks[1:]:
        cause = "it is not the far edge of one of the bands of distance_breaks"
        raise refusal(f"{where}.truncation", cause, "Make it so, or remove it.")
    return breaks[: breaks.index(truncation) + 1]


def _peeked(table: Table, column: str) -> np.ndarray:
    """Numbers whose faults are left for the reading of the visits."""
    return table.without_reporting().numbers_as_written(column, required=False)


def _add_unlisted(setting: SiteSetting, name: str, table: Table, columns: list[str]) -> None:
    """A list of detections has no row for a site at which there was none."""
    spec, periods = setting.spec.surveys[name], setting.spec.periods
    trial = table.without_reporting()
    site, period = setting.site_of(trial), trial.periods(periods)
    labels = table.peek("visit") if table.has("visit") else np.full(len(table), "", object)
    visit, labels = pd.factorize(labels)
    listed = np.zeros((*setting.shape, len(labels)), bool)
    listed[site, period, visit] = True
    if trial.faults.found or listed.all() or spec.unlisted == "missing":
        return
    site, period, visit = np.nonzero(~listed)
    names = listing(list(dict.fromkeys(np.array(setting.sites, object)[site])))
    if spec.unlisted is None:
        only_found = (np.sum([_peeked(table, one) for one in columns], 0) > 0).all()
        if not (only_found or spec.keep):  # whose zeros need not be the file's own
            return  # it writes its zeros
        cause = "it lists only detections, and has" if only_found else "it has"
        cause += f" no row for the site {names}"
        remedy = 'Add unlisted = "zero" if they were surveyed, or unlisted = "missing" if not.'
        if listed.shape[1:] == (1, 1) and not table.has("visit"):
            raise refusal(table.name, cause, remedy)
        table.note(f"{cause} on some visit. Those visits are taken as not made. {remedy}")
        return
    if len(labels) > 1 and (dates := [one for one in labels if re.search(_DATE, one)]):
        cause = f"its visits are dates, such as '{dates[0]}', which need not be those of every site"
        remedy = "Number each site's visits from 1, or give every visit a row and remove unlisted."
        raise refusal(table.name, cause, remedy)
    cells = {"site": np.array(setting.sites, object)[site], **dict.fromkeys(columns, "0")}
    cells |= {"period": np.array(setting.labels, object)[period], "visit": labels[visit]}
    size = len(table)
    table.keep_rows(np.append(np.arange(size), np.full(len(site), size - 1)))
    table.cells[size:], table.used = "", {}
    for column in filter(table.has, cells):
        table.cells[size:, table.position(column)] = cells[column]
    said = f"Survey {name}: {len(site):,} visits with no row count as zeros, at the site {names}."
    setting.inputs.understood.append(said)


def _check_blank_rows(setting: SiteSetting, name: str, table: Table, columns: list[str]) -> None:
    """An empty count is a visit that was not made, unless it may be the file's way to write 0."""
    spec = setting.spec.surveys[name]
    if not table.has("distance") or spec.unlisted == "missing":
        return
    counts = np.array([_peeked(table, one) for one in columns])
    blank = np.all([table.peek(one) == "" for one in ("distance", *columns)], 0)
    if blank.any() and ((counts == 0).any() or spec.counts in setting.inputs.frames):
        spec.unlisted = spec.unlisted or "missing"  # so that a copy says the same, with any data
    elif blank.any():
        cause = "the count is empty, and no row of the file has a count of 0"
        remedy = 'Write 0 if the visit found nothing. If it was not made, add unlisted = "missing".'
        table.complain(blank, cause, remedy)
        raise InputError()


def _as_detections(setting: SiteSetting, name: str, table: Table, with_data: bool) -> None:
    """Where rows are single detections, they need no count, and two may be alike."""
    spec, species = setting.spec.surveys[name], setting.community.listed
    columns = species if species and not table.has("species") else ["count"]
    if columns == ["count"] and not table.has("count") and table.has("distance"):
        found = table.peek("distance") != ""
        if table.has("size"):  # so that a group with no distance is reported
            found |= (_peeked(table, "size") > 0) & (not spec.keep)
        # A blank distance marks a visit with no detection, so it cannot stand beside one.
        visit = groups_of(table, "site", "period", "visit", "species", "interval")
        table.add_column("count", as_cells(np.isin(visit, visit[found])))
    if not all(map(table.has, columns)):
        return
    singly = not any((_peeked(table, one) > 1).any() for one in columns)
    has_attributes = table.has("size") or spec.detection_covariates
    spec.merge_repeats |= bool(singly or has_attributes or not spec.distance_breaks)
    if with_data and not getattr(spec, "intervals", None):
        _check_blank_rows(setting, name, table, columns)
        _add_unlisted(setting, name, table, columns)


def _check_unit(name: str, table: Table, reach: float) -> None:
    farthest = pd.Series(_peeked(table, "distance")).max() if table.has("distance") else 0
    if 0 < farthest < reach / 100:
        cause = f"no distance is above {farthest:g}, but survey {name} reaches {reach:g} m"
        table.faults.add(table.name, cause, "Give distances in metres, or lower the truncation.")


def _lists_detections(setting: SiteSetting, name: str, table: Table) -> bool:
    """At points. Otherwise each of its rows is the count of a band."""
    spec = setting.spec.surveys[name]
    if spec.truncation or spec.groups or (spec.unlisted and not spec.intervals):
        return True
    return table.has("distance") and not any(map(table.has, ["count", *setting.community.listed]))


def read_distances(
    setting: SiteSetting, name: str, table: Table | None, bins: Bins, with_data: bool, is_line: bool
) -> SiteFieldwork:
    spec, attributes = setting.spec.surveys[name], Attributes()
    if table is not None and bins.breaks and (is_line or _lists_detections(setting, name, table)):
        _as_detections(setting, name, table, with_data)
        _check_unit(name, table, bins.breaks[-1])
    # In a wide table, a column is of the site and not of a detection.
    sizes_are_groups = spec.format == "distance" or (is_line and spec.format != "unmarked")
    try:
        visits = visits_of(setting, name, table, bins, with_data)
    except InputError:
        wanted = sizes_are_groups if spec.groups is None else spec.groups
        if wanted and table is not None and table.has("size") and table.has("distance"):
            counted = _peeked(table, "count") > 0 if table.has("count") else True
            read_sizes(table, (table.peek("distance") != "") & counted)  # to report all at once
        raise
    if bins.breaks:
        attributes = read_attributes(setting, name, visits, sizes_are_groups)
    return SiteFieldwork(bins, visits, has_groups=attributes.max_size > 1, details=attributes)
