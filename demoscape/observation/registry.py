"""The kinds of survey. The study file's keys and the compiled dispatch are built from this list."""

import functools
import operator
import pkgutil
from typing import Annotated, Any

from pydantic import Field

from demoscape.observation.common.survey import Survey
from demoscape.runtime.jit.switch import switch
from demoscape.study.schema.study import StudySpec

_REGISTRY = {
    "traps": "traps.survey:TrapSurvey",
    "unmarked-traps": "unmarked_traps.survey:UnmarkedTraps",
    "plot-recaptures": "plot_recaptures.survey:PlotSurvey",
    "plot-counts": "plot_counts.survey:PlotCounts",
    "point-counts": "point_counts.survey:PointCounts",
    "transects": "transects.survey:TransectSurvey",
    "area-searches": "area_searches.survey:AreaSearches",
    "telemetry": "telemetry.survey:TelemetrySurvey",
    "mark-resight": "mark_resight.survey:MarkResight",
    "known-marks": "known_marks.survey:KnownMarks",
    "line-counts": "line_counts.survey:LineCounts",
    "detections": "detections.survey:Detections",
}
KINDS: dict[str, type[Survey]] = {
    kind: pkgutil.resolve_name(f"{__package__}.surveys.{name}") for kind, name in _REGISTRY.items()
}
_AnyKeys: Any = functools.reduce(operator.or_, (kind.keys for kind in KINDS.values()))


class IndividualStudySpec(StudySpec):
    surveys: dict[str, Annotated[_AnyKeys, Field(discriminator="kind")]] = {}


def by_kind(name: str) -> Any:
    """That member of `SurveyKernels`, for a kernel to call with a kind's number first."""
    return switch(name, [getattr(kind.kernels, name) for kind in KINDS.values()])
