"""Each visit counts each of the site's animals with one probability."""

from typing import Literal

from demoscape.observation.counts.bins import Bins
from demoscape.observation.counts.warnings import of_another_kind
from demoscape.observation.surveys.site_common.kind import (
    SiteExtent,
    SiteFieldwork,
    SiteKind,
    visits_of,
)
from demoscape.observation.surveys.site_common.rates import declare_rates, probability
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.study.schema.sites import SiteSurveySpec
from demoscape.study.schema.surveys import SurveyRate
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table


class CountsSpec(SiteSurveySpec):
    kind: Literal["counts"]
    probability: SurveyRate | None = None


def _read(setting: SiteSetting, name: str, table: Table | None, with_data: bool) -> SiteFieldwork:
    visits = visits_of(setting, name, table, bins := Bins(), with_data)
    if with_data:
        setting.inputs.notes += of_another_kind(name, bins, visits.counts[visits.made])
    return SiteFieldwork(bins, visits)


def _build(
    setting: SiteSetting, name: str, fieldwork: SiteFieldwork, extent: SiteExtent
) -> SiteSurvey:
    rate = probability(f"{name}.probability", "chance that an animal is counted on a visit")
    rates = declare_rates(setting, name, fieldwork.visits, {"probability": rate})
    return SiteSurvey(name, fieldwork.bins, "", extent.radius or 0.0, fieldwork.visits, *rates)


KIND = SiteKind(CountsSpec, _read, _build)
