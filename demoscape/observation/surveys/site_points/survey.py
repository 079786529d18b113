"""Counts within a circle, by distance or by the interval in which each animal is first noticed."""

from typing import Literal

from demoscape.observation.counts.bins import Bins
from demoscape.observation.counts.warnings import of_another_kind
from demoscape.observation.surveys.site_common.kind import SiteExtent, SiteFieldwork, SiteKind
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.observation.surveys.site_distances.building import build_distances
from demoscape.observation.surveys.site_distances.keys import DistancesSpec
from demoscape.observation.surveys.site_distances.reading import breaks_of, read_distances
from demoscape.runtime.faults import refusal
from demoscape.study.schema.surveys import Intervals, SurveyRate
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table


class SitePointCountsSpec(DistancesSpec):
    kind: Literal["point-counts"]
    intervals: Intervals | None = None
    unlisted: Literal["zero", "missing"] | None = None
    sample_fraction: str | None = None
    availability: SurveyRate | None = None


def _bins(setting: SiteSetting, name: str) -> Bins:
    spec, where = setting.spec.surveys[name], setting.inputs.where("surveys", name)
    breaks = breaks_of(setting, name)
    if not breaks and not spec.intervals:
        cause = "point counts need distance_breaks, intervals or both"
        remedy = 'Add them, or truncation if distances are exact, or use kind = "counts".'
        raise refusal(where, cause, remedy)
    for key in () if breaks else ("groups", "size_minus_one", "max_size", "detection_covariates"):
        if getattr(spec, key):
            raise refusal(f"{where}.{key}", "it needs distances", "Remove it.")
    if "detection" in spec.model_fields_set and not breaks:
        setting.inputs.notes.append(
            f"Survey {name} has no distance_breaks, so detection is not used."
        )
    return Bins(breaks, spec.intervals)


def _read(setting: SiteSetting, name: str, table: Table | None, with_data: bool) -> SiteFieldwork:
    bins = _bins(setting, name)
    fieldwork = read_distances(setting, name, table, bins, with_data, is_line=False)
    fieldwork.radius, visits = bins.breaks[-1] if bins.breaks else None, fieldwork.visits
    if with_data:
        setting.inputs.notes += of_another_kind(name, bins, visits.counts[visits.made])
    return fieldwork


def _build(
    setting: SiteSetting, name: str, fieldwork: SiteFieldwork, extent: SiteExtent
) -> SiteSurvey:
    covered = None
    if fieldwork.radius and extent.circle and extent.areas is not None:
        covered = extent.circle / extent.areas[fieldwork.visits.site]
    return build_distances(setting, name, fieldwork, extent.radius or 0.0, covered, is_line=False)


KIND = SiteKind(SitePointCountsSpec, _read, _build)
