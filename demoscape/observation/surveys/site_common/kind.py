"""What a kind of survey at sites gives to the registry.

A survey is read first and built later, since the area of a site depends on all its surveys.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_common.rates import covariates_of
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.observation.surveys.site_common.visits import Visits, planned_visits, read_visits
from demoscape.study.schema.sites import SiteSurveySpec
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table


@dataclass
class SiteFieldwork:
    """A survey as it was read."""

    bins: Bins
    visits: Visits
    radius: float | None = None  # of the circle that it covers, in metres
    strips: NDArray[np.float64] | None = None  # [site]: the km² that it covers; 0 if unknown
    has_groups: bool = False
    details: Any = None  # what else its kind needs to build it


@dataclass(frozen=True)
class SiteExtent:
    """Of the sites."""

    radius: float | None  # in metres, where they have circles
    areas: NDArray[np.float64] | None  # [site], in km², where they have strips

    @property
    def circle(self) -> float | None:
        return self.radius and np.pi * self.radius**2 / 1e6

    @property
    def mean_area(self) -> float | None:
        return self.circle if self.areas is None else float(self.areas.mean())


@dataclass(frozen=True)
class SiteKind:
    keys: type[SiteSurveySpec]
    # From the survey's name, its table or None for planned visits, and whether data are needed.
    read: Callable[[SiteSetting, str, Table | None, bool], SiteFieldwork]
    build: Callable[[SiteSetting, str, SiteFieldwork, SiteExtent], SiteSurvey]
    allows_occupancy: bool = False


def visits_of(
    setting: SiteSetting, name: str, table: Table | None, bins: Bins, with_data: bool
) -> Visits:
    if table is None:
        return planned_visits(setting, setting.spec.surveys[name].visits or 1, bins)
    return read_visits(setting, table, name, bins, with_data, covariates_of(setting, name))
