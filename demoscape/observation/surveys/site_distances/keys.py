"""The keys that distance sampling has at points and at lines."""

from typing import Annotated

from pydantic import Field

from demoscape.study.schema.files import Texts
from demoscape.study.schema.section import Metres
from demoscape.study.schema.sites import SiteSurveySpec
from demoscape.study.schema.surveys import Detection, DistanceBreaks, SurveyRate

MOST_SIZE = 100_000


class DistancesSpec(SiteSurveySpec):
    distance_breaks: DistanceBreaks | None = None
    truncation: Metres | None = None
    detection: Detection = "halfnormal"
    sigma: SurveyRate | None = None
    shape: SurveyRate | None = None
    groups: bool | None = None
    size_minus_one: SurveyRate | None = None
    max_size: Annotated[int, Field(ge=2, le=MOST_SIZE)] | None = None
    detection_covariates: dict[str, Texts] = {}
