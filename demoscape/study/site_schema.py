"""The keys of a study of counts at sites."""

from typing import Any

from demoscape.study.schema import StudySpec


def spec_for(raw: dict[str, Any]) -> type[StudySpec]:
    return StudySpec
