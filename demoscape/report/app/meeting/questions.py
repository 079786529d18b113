"""The options and scenarios that a meeting starts from, and the files that they need."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from demoscape.model.loading import AnyModel
from demoscape.report.app.meeting.drafts import Keys, ScenarioDraft, drafts_of
from demoscape.scenarios.forecasts.projection import Projection
from demoscape.scenarios.simulation.study_copy import StudyFolder
from demoscape.study.fitted_values import write_draws
from demoscape.study.geo.maps import VECTOR_SUFFIXES, suffix_of
from demoscape.study.scenarios.export import write_request
from demoscape.study.scenarios.request import ForecastRequest
from demoscape.study.schema.scenarios import ForecastSpec, ScenariosSpec

_OF_FILES = ("zones", "file", "files", "column", "levels")
_ALWAYS_WRITTEN = {"horizon", "trajectories", "threshold", "focus"}
_FOLLOWS_LATEST = "The options and the baseline are those of the saved forecast, not the study's."
_FOLLOWS_STUDY = (
    "The saved forecast was not asked what the study asks, and named files that its folder does "
    "not keep. This page has the study's options and scenarios instead."
)


@dataclass(frozen=True)
class Question:
    options: Keys  # under [forecast]; whatever it leaves out is the study's
    named: dict[str, ScenarioDraft]
    baseline: str
    files: dict[str, bytes]  # future layers and draws, by the names that the scenarios give them
    notes: list[str]
    saved: Projection | None  # a forecast that was asked the same


def without_files(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: without_files(one) for key, one in value.items() if key not in _OF_FILES}
    if isinstance(value, list):
        return list(map(without_files, value))
    is_file = isinstance(value, str) and (
        value.lstrip().startswith(("fit(", "DataFrame ")) or suffix_of(value) in VECTOR_SUFFIXES
    )
    return "" if is_file else value


def _standing_alone(model: AnyModel, scenarios: Keys) -> tuple[Keys, dict[str, bytes]]:
    """The study's scenarios and their files, from memory: those on the disk may change."""
    inputs, keys = model.setting.inputs, {"scenarios": scenarios}
    with tempfile.TemporaryDirectory() as name:
        folder = StudyFolder(Path(name))
        write_request(replace(inputs.request, zones={}), keys, folder.path, folder.name)
        keys = write_draws(inputs, keys, folder.path, folder.name)
        return keys["scenarios"], {path.name: path.read_bytes() for path in folder.path.iterdir()}


def _changes(options: ForecastSpec, study: ForecastSpec) -> Keys:
    own, usual = (one.model_dump(by_alias=True, exclude_none=True) for one in (options, study))
    own = {k: v for k, v in own.items() if k in _ALWAYS_WRITTEN or v != usual.get(k)}
    # A sweep would forecast again at each of its points, after every change.
    return own | ({"sweep": {}} if options.sweep or study.sweep else {})


def question_of(model: AnyModel, request: ForecastRequest, saved: Projection | None) -> Question:
    """That of the saved forecast, whose report the meeting has read, or else the study's."""
    spec = ScenariosSpec(forecast=request.options, scenarios=request.written)
    own = spec.model_dump(by_alias=True, exclude_defaults=True)
    asked = saved.asked if saved and saved.asked else own
    is_same = without_files(asked) == without_files(own)
    given, usual = asked.get("forecast", {}), own.get("forecast", {})
    new = [{k: v for k, v in given.items() if v != usual.get(k)}, asked["scenarios"]]
    scenarios, files = _standing_alone(model, own["scenarios"])
    named, options, notes = drafts_of(scenarios), request.options, []
    baseline = request.scenarios[request.baseline].name
    if saved and not is_same:
        if without_files(new) == new:
            named |= drafts_of(asked["scenarios"])
            options = ForecastSpec.model_validate(given)
            baseline, notes = saved.terms.baseline, [_FOLLOWS_LATEST]
        else:
            saved, notes = None, [_FOLLOWS_STUDY]
    if all(draft.actions for draft in named.values()):
        named.setdefault("no action", ScenarioDraft())
    saved = saved if saved and saved.asked else None  # format 1 does not say what it was asked
    return Question(_changes(options, request.options), named, baseline, files, notes, saved)
