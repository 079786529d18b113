"""The surveys that a class can send into any lesson's square kilometre."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from demoscape.report.app.slider_range import SliderRange

VISITS = SliderRange("visits", "Visits", "a year", 3, 1, 8, 1)
FADING = SliderRange("fading", "Loss of detectability", "% a year", 10, 0, 25, 1)


@dataclass(frozen=True)
class LessonSurvey:
    """`ease` sets the survey's rate of that name. A fit is told the rates in `known`."""

    words: str
    name: str
    keys: Mapping[str, Any]
    ease: SliderRange
    values: Mapping[str, float] = field(default_factory=dict)
    known: Mapping[str, float] = field(default_factory=dict)

    def study(self, dials: Mapping[str, float]) -> dict[str, Any]:
        keys, rate = {**self.keys, "occasions": int(dials[VISITS.name])}, self.ease.name
        values = {**self.values, rate: dials[rate]}
        if FADING.name in dials:
            keys[rate] = "~ trend"
            values[f"{rate}[trend]"] = math.log(1 - dials[FADING.name] / 100)
        return {
            "surveys": {self.name: keys},
            "values": {f"{self.name}.{key}": value for key, value in values.items()},
            "fixed": {f"{self.name}.{key}": value for key, value in self.known.items()},
        }


_GRID = {"detector": "proximity", "layout": {"rows": 8, "columns": 8, "spacing": 110}}
_NETS = LessonSurvey(
    "Nets, with rings",
    "nets",
    {"kind": "traps", **_GRID},
    SliderRange(
        "baseline", "Chance of capture at a net by its home", "a visit", 0.3, 0.02, 0.9, 0.02
    ),
    known={"sigma": 45},
)
FIELDWORK = {
    "nets": _NETS,
    # A survey's random key follows its name, so these are the same captures without identities.
    "unringed": replace(
        _NETS, words="Nets, without rings", keys={"kind": "unmarked-traps", **_GRID}
    ),
    "points": LessonSurvey(
        "Point counts",
        "points",
        {
            "kind": "point-counts",
            "of": "realised",
            "layout": {"spacing": 200},
            "distance_breaks": [0, 25, 50, 75, 100],
        },
        SliderRange("sigma", "Scale of hearing distance", "m", 55, 15, 100, 5),
        known={"home_range": 25},
    ),
    "transects": LessonSurvey(
        "Transects",
        "transects",
        {"kind": "transects", "layout": {"spacing": 250}, "truncation": 100},
        SliderRange("sigma", "Scale of sighting distance", "m", 40, 15, 100, 5),
        {"baseline": 0.7},
        known={"home_range": 40},
    ),
}
