"""A visit covers a strip of twice the truncation, times the length that was walked."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_common.kind import SiteExtent, SiteFieldwork, SiteKind
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.observation.surveys.site_distances.building import build_distances
from demoscape.observation.surveys.site_distances.keys import DistancesSpec
from demoscape.observation.surveys.site_distances.reading import breaks_of, read_distances
from demoscape.runtime.faults import InputError, refusal
from demoscape.study.schema.files import METRES_IN, LengthUnit
from demoscape.study.schema.section import Metres
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table

_SHORTEST = 25  # metres: lines whose median is shorter were more likely measured in kilometres


class SiteLineCountsSpec(DistancesSpec):
    kind: Literal["line-counts"]
    length: Metres | None = None
    effort_unit: LengthUnit | None = None
    unlisted: Literal["zero", "missing"] | None = None


def _table_of_lengths(setting: SiteSetting, name: str, counts: Table | None) -> Table | None:
    """The one that has a column length, which is checked. None if the key gives all lengths."""
    spec, where = setting.spec.surveys[name], setting.inputs.where("surveys", name)
    tables = counts, setting.table, *(table for table, _ in setting.by_period)
    table = next((one for one in tables if one is not None and one.has("length")), None)
    if spec.length and (table is not None or spec.effort_unit not in (None, "m")):
        cause = "it is for lines that have no column length, and is in metres"
        raise refusal(f"{where}.length", cause, "Remove it, or the column and its effort_unit.")
    if spec.length and spec.length < _SHORTEST and not spec.effort_unit:
        remedy = 'Give it in metres. If it is in metres, add effort_unit = "m".'
        raise refusal(f"{where}.length", f"{spec.length:g} looks like kilometres", remedy)
    if table is None and not spec.length:
        remedy = (
            "Give the sites or the counts a column length, in metres; or name it, as in columns = "
            '{ length = "Effort" }; or give one length for all lines, as in length = 500.'
        )
        raise refusal(where, "the lengths of its lines are not given", remedy)
    return table


def _check_lengths(setting: SiteSetting, name: str, table: Table, reach: float) -> None:
    spec, lengths = setting.spec.surveys[name], table.numbers("length", required=False)
    table.complain(lengths <= 0, "length is not above 0", "Correct it, or leave the line out.")
    others = "x and y" if table.has("x") else "distance" * table.has("distance")
    if table.spec.length_unit and others and not spec.effort_unit:
        cause = f"length_unit is that of {others}, and may or may not be that of length"
        raise refusal(table.name, cause, f"Add effort_unit to the survey {name}.")
    spec.effort_unit = spec.effort_unit or table.spec.length_unit
    if spec.effort_unit or not len(given := lengths[lengths > 0]):
        return
    if np.median(given) < _SHORTEST or given.max() < reach:
        cause = f"lengths of {given.min():g} to {given.max():g} look like kilometres"
        remedy = f'If they are, add effort_unit = "km" to the survey {name}; if metres, "m".'
        table.faults.add(table.name, cause, remedy)


def _lengths(
    setting: SiteSetting, name: str, table: Table | None, fieldwork: SiteFieldwork
) -> tuple[NDArray, NDArray]:
    """In metres: each visit's, and each site's longest, which is 0 where it is not known."""
    spec, visits, sites = setting.spec.surveys[name], fieldwork.visits, len(setting.sites)
    if table is None:
        return np.full(len(visits.site), spec.length), np.full(sites, spec.length)
    if table is visits.table:
        variable = visits.variable("length", False)
    else:
        variable = setting.variable("length", visits.site, visits.period, False)
    if variable.source.dtype == object:
        raise InputError()  # what is not a number has been reported
    scale = METRES_IN[spec.effort_unit or "m"]
    walked, longest = variable.source[variable.at] * scale, np.zeros(sites)
    if table is setting.table:
        return walked, np.nan_to_num(variable.source) * scale
    np.maximum.at(longest, visits.site, walked)
    return walked, longest


def _read(setting: SiteSetting, name: str, table: Table | None, with_data: bool) -> SiteFieldwork:
    faults, lengths = setting.inputs.faults, None
    before = len(faults.found)
    if not (breaks := breaks_of(setting, name)):
        cause = "line counts need truncation or distance_breaks"
        remedy = "Add truncation, the farthest distance to be used, in metres."
        raise refusal(setting.inputs.where("surveys", name), cause, remedy)
    with faults.gathering():
        if (lengths := _table_of_lengths(setting, name, table)) is not None:
            _check_lengths(setting, name, lengths, breaks[-1])
    fieldwork = read_distances(setting, name, table, Bins(breaks), with_data, is_line=True)
    if len(faults.found) > before:
        raise InputError()
    walked, longest = _lengths(setting, name, lengths, fieldwork)
    fieldwork.visits.lengths, fieldwork.strips = walked, 2 * breaks[-1] * longest / 1e6
    return fieldwork


def _build(
    setting: SiteSetting, name: str, fieldwork: SiteFieldwork, extent: SiteExtent
) -> SiteSurvey:
    visits, reach = fieldwork.visits, (fieldwork.bins.breaks or [0.0])[-1]
    assert visits.lengths is not None and extent.areas is not None
    covered = 2 * reach * visits.lengths / 1e6 / extent.areas[visits.site]
    return build_distances(setting, name, fieldwork, reach, covered, is_line=True)


KIND = SiteKind(SiteLineCountsSpec, _read, _build)
