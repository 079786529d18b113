"""The surveys that a class can send into any lesson's square kilometre."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from demoscape.report.app.lessons.sliders import Conversion, KeyPath, Keys, LessonSlider

SQUARE = [0, 0, 1000, 1000]
LOSS = "detection_loss"
_HALF_DISTANCE = "value / sqrt(2 * log(2))"  # the scale of a half-normal curve that halves there


@functools.cache  # each redraw asks for them, and a conversion parses a formula
def _slider(
    name: str, words: str, unit: str, ends: tuple[float, ...], path: KeyPath, text: str
) -> LessonSlider:
    start, low, high, step = ends
    targets = ((path, Conversion(text, low, high, name)),)
    return LessonSlider(name, words, unit, start, low, high, step, targets, is_of_survey=True)


@dataclass(frozen=True)
class LessonSurvey:
    """`detection` sets the survey's `rate`. A fit is told the values in `known`."""

    words: str
    name: str
    keys: Mapping[str, Any]
    rate: str
    detection: LessonSlider
    loss_of: str  # that rate, in words
    known: Mapping[str, float]
    values: Mapping[str, float] = field(default_factory=dict)

    def sliders(self, loss: float | None) -> list[LessonSlider]:
        """`loss` is the percentage by which the rate falls each year, if it does."""
        occasions = "surveys", self.name, "occasions"
        found = [_slider("visits", "Visits", "a year", (3, 1, 8, 1), occasions, "value")]
        if loss is None:
            found.append(self.detection)
        else:
            found.append(replace(self.detection, unit=f"{self.detection.unit}, in the first year"))
            words, slope = f"Fall in {self.loss_of}", f"{self.name}.{self.rate}[trend]"
            sets = ("values", slope), "log(1 - value / 100)"
            found.append(_slider(LOSS, words, "% a year", (loss, 0, 25, 0.5), *sets))
        return found

    def study(self, has_loss: bool) -> Keys:
        """Its keys, but for those that its sliders set."""
        return {
            "surveys": {self.name: {**self.keys} | ({self.rate: "~ trend"} if has_loss else {})},
            "values": {f"{self.name}.{key}": value for key, value in self.values.items()},
            "fixed": {f"{self.name}.{key}": value for key, value in self.known.items()},
        }


_GRID = {"detector": "count", "layout": {"rows": 8, "columns": 8, "spacing": 110}}
_NETS = LessonSurvey(
    "Nets, with rings",
    "nets",
    {"kind": "traps", **_GRID},
    "baseline",
    _slider(
        "capture",
        "Chance that a net at the middle of a bird's range catches it",
        "on one visit",
        (0.3, 0.02, 0.9, 0.02),
        ("values", "nets.baseline"),
        "-log(1 - value)",
    ),
    "the rate at which a net catches a bird",
    {"sigma": 45},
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
        "sigma",
        _slider(
            "hearing",
            "Distance that halves the chance of hearing a bird",
            "m",
            (65, 15, 120, 5),
            ("values", "points.sigma"),
            _HALF_DISTANCE,
        ),
        "the distance at which a bird is heard",
        {"home_range": 25},
    ),
    "transects": LessonSurvey(
        "Transects",
        "transects",
        {"kind": "transects", "layout": {"spacing": 250}, "truncation": 100},
        "sigma",
        _slider(
            "sighting",
            "Distance that halves the chance of seeing a bird",
            "m",
            (45, 15, 120, 5),
            ("values", "transects.sigma"),
            _HALF_DISTANCE,
        ),
        "the distance at which a bird is seen",
        {"home_range": 40},
        {"baseline": 0.7},
    ),
}
