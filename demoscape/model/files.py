"""Opening a study file, whose surveys may be of any registered kind."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from demoscape.observation.registry import IndividualStudySpec
from demoscape.observation.site_registry import SiteStudySpec
from demoscape.study.inputs import StudySource
from demoscape.study.reading import StudyFiles


def open_study(
    study: StudySource,
    tables: Mapping[str, pd.DataFrame] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> StudyFiles:
    return StudyFiles(IndividualStudySpec, SiteStudySpec, study, tables, overrides)
