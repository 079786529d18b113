"""Shifts the surveys of separate study areas to where those areas lie on the common grid."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.stations import Stations
from demoscape.observation.common.survey import Survey
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, PLACE
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.geo.areas import distant_groups, obstacle_to_areas, read_areas
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.maps import Source
from demoscape.study.inputs import Inputs
from demoscape.study.setting import Setting

_COLUMN = "separate_area"


def name_distant_areas(inputs: Inputs, surveys: list[Survey], points: NDArray) -> bool:
    """Give the places a column of areas, if they fall into distant groups that can be separate."""
    buffer = inputs.spec.landscape.buffer
    if not buffer or obstacle_to_areas(inputs) or (names := distant_groups(points, buffer)) is None:
        return False
    inputs.spec.landscape.areas = _COLUMN
    for survey in surveys:
        assert survey.places is not None
        column = np.full(len(survey.places), "", object)
        column[survey.place_rows], names = np.split(names, [len(survey.names)])
        survey.places.add_column(_COLUMN, column)
    return True


def _areas_of(survey: Survey) -> NDArray[np.object_]:
    assert survey.places is not None
    if "" in (names := survey.places.text(survey.inputs.spec.landscape.areas or "")):
        raise InputError()
    return names[survey.place_rows]


def place_in_areas(
    inputs: Inputs, surveys: list[Survey], sources: list[Source], crs: str | None
) -> Habitat:
    if (obstacle := obstacle_to_areas(inputs)) or not surveys:
        cause = f"separate areas cannot be fitted with {obstacle or 'no survey'}"
        raise refusal(inputs.where("landscape", "areas"), cause, "Fit each as a study of its own.")
    names = [_areas_of(survey) for survey in surveys]
    points = np.vstack([survey.points() for survey in surveys])
    habitat = read_areas(inputs, sources, crs, points, np.concatenate(names))
    shifts = {panel.name: habitat.grid.shift_of(panel) for panel in habitat.grid.panels}
    for survey, own in zip(surveys, names, strict=True):
        assert isinstance(survey, Stations)
        survey.xy = survey.xy + [shifts[name] for name in own]
    return habitat


def check_areas(setting: Setting, surveys: list[Survey], seen: Observations) -> None:
    if not setting.habitat.grid.panels or setting.inputs.faults.found:
        return
    pairs = {
        pair
        for survey, records in zip(surveys, seen.records, strict=True)
        for pair in zip(records[:, ANIMAL], _areas_of(survey)[records[:, PLACE]], strict=True)
    }
    twice = np.flatnonzero(np.bincount([animal for animal, _ in pairs], minlength=1) > 1)
    if names := [f"'{seen.names[animal]}'" for animal in twice]:
        cause = f"{listing(names, 5)} were caught in more than one of the separate areas"
        remedy = "Correct those captures; if they are different animals, name them apart."
        setting.inputs.faults.add(setting.inputs.where("surveys"), cause, remedy)
