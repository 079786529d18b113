"""The kinds of survey at sites. The study file's keys are built from this list."""

import functools
import operator
import pkgutil
from typing import Annotated, Any

from pydantic import Field

from demoscape.observation.surveys.site_common.kind import SiteKind
from demoscape.study.schema import sites

_REGISTRY = {
    "counts": "site_counts",
    "point-counts": "site_points",
    "line-counts": "site_lines",
    "detections": "site_detections",
}
SITE_KINDS: dict[str, SiteKind] = {
    kind: pkgutil.resolve_name(f"{__package__}.surveys.{folder}.survey:KIND")
    for kind, folder in _REGISTRY.items()
}
_AnyKeys: Any = functools.reduce(operator.or_, (kind.keys for kind in SITE_KINDS.values()))


class SiteStudySpec(sites.StudyAtSitesSpec):
    surveys: dict[str, Annotated[_AnyKeys, Field(discriminator="kind")]] = {}
