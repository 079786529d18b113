"""The six lessons. Each is an ordinary study, whose keys its sliders set."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from demoscape.report.app.lessons.fieldwork import FADING, FIELDWORK
from demoscape.report.app.slider_range import SliderRange
from demoscape.study.inputs import overlaid

YEARS = 25
Dials = Mapping[str, float]


@dataclass(frozen=True)
class Lesson:
    title: str
    question: str
    notice: tuple[str, ...]
    dials: tuple[SliderRange, ...]
    keys: Callable[[Dials], dict[str, Any]]
    fieldwork: str = "nets"
    seed: int = 1

    def study(self, dials: Dials, fieldwork: str, years: int = YEARS) -> dict[str, Any]:
        common = {
            "title": f"{self.title} (simulated data)",
            "periods": {"first": 1, "last": years},
            "landscape": {"extent": [0, 0, 1000, 1000], "cell": 25},
        }
        return overlaid(overlaid(common, self.keys(dials)), FIELDWORK[fieldwork].study(dials))


def _founders(start: float, most: float = 300) -> SliderRange:
    return SliderRange("founders", "Founders, on average", "birds", start, 2, most, 2)


def _survival(start: float, low: float = 0.05, words: str = "Chance of survival") -> SliderRange:
    return SliderRange("survival", words, "a year", start, low, 0.95, 0.05)


def _recruitment(start: float, low: float = 0.05, words: str = "Recruitment") -> SliderRange:
    return SliderRange("recruitment", words, "young a bird a year", start, low, 2, 0.05)


def _capacity(start: float) -> SliderRange:
    return SliderRange("capacity", "Carrying capacity", "birds", start, 20, 1000, 10)


def _dispersal(start: float) -> SliderRange:
    return SliderRange("dispersal", "Scale of dispersal of the young", "m", start, 20, 300, 10)


def _levelling(
    founders: float, survival: float, recruitment: float, capacity: float, prefix: str = ""
) -> dict[str, float]:
    """Values under which recruits just replace deaths at the carrying capacity."""
    values = {"density": founders, "survival": survival, "recruitment": recruitment}
    values["recruitment[N]"] = math.log((1 - survival) / recruitment) / capacity
    return {prefix + name: value for name, value in values.items()}


def _chance(dials: Dials) -> dict[str, Any]:
    return {
        "population": {"survival": "~ 1", "recruitment": "~ 1", "natal_dispersal": "normal"},
        "values": {"density": dials["founders"]}
        | {name: dials[name] for name in ("survival", "recruitment")},
        "fixed": {"natal_dispersal.scale": 120},
    }


def _crowding(dials: Dials) -> dict[str, Any]:
    given = (dials[name] for name in ("founders", "survival", "recruitment", "capacity"))
    founders, survival, recruitment, capacity = given
    return {
        "population": {"survival": "~ 1", "recruitment": "~ N"},
        "values": _levelling(founders, survival, recruitment, capacity),
    }


def _moving_range(dials: Dials) -> dict[str, Any]:
    at_first = "I(((x - 250) / 200)^2)"
    away = f"I(((x - 250 - {dials['speed']:g} * trend) / 200)^2)"
    return {
        "population": {
            "density": f"~ {at_first}",
            "survival": f"~ {away}",
            "recruitment": "~ 1",
            "natal_dispersal": "normal",
        },
        "values": {
            "density": 160,
            f"density[{at_first}]": -1,
            "survival": dials["survival"],
            f"survival[{away}]": -1,
            "recruitment": dials["recruitment"],
        },
        "fixed": {"natal_dispersal.scale": dials["dispersal"]},
    }


def _competition(dials: Dials) -> dict[str, Any]:
    life, strong = {"survival": "~ 1", "recruitment": "~ N"}, dials["dominant"]
    return {
        "species": {"dominant": life, "subordinate": life | {"inhibition": "dominant"}},
        "values": _levelling(10, 0.6, 0.9, strong, "dominant.")
        | _levelling(60, 0.6, dials["recruitment"], 60, "subordinate.")
        | {"subordinate.inhibition": dials["reach"]},
    }


def _steady(dials: Dials) -> dict[str, Any]:
    values = _levelling(dials["capacity"], 0.6, 0.9, dials["capacity"])
    # Counts say little of turnover, and this lesson is about detection.
    known = {name: values.pop(name) for name in ("survival", "recruitment")}
    return {
        "population": {"survival": "~ 1", "recruitment": "~ N"},
        "values": values,
        "fixed": known,
    }


def _turnover(dials: Dials) -> dict[str, Any]:
    return {
        "population": {"survival": "~ 1", "recruitment": "~ 1"},
        "values": {
            "density": dials["founders"],
            "survival": dials["survival"],
            "recruitment": round(1 - dials["survival"], 9),
        },
    }


LESSONS = (
    Lesson(
        "Chance and extinction",
        "Births outnumber deaths on average. Can the population still die out?",
        (
            "Play to the end, then press New seed several times. Earlier runs stay in grey.",
            "The dashed expectation always rises, yet some runs end at zero, for good.",
            "With 60 founders, runs keep closer to the expectation and seldom die out.",
        ),
        (_founders(6), _survival(0.6), _recruitment(0.5)),
        _chance,
    ),
    Lesson(
        "Density dependence and harvest",
        "How many birds can be taken every year, for ever?",
        (
            "Without harvest, growth slows as the square fills, and stops at carrying capacity.",
            "Play to the end, and raise the harvest. A small one only lowers the plateau.",
            "Past the largest surplus there is no plateau. Just short of it, bad luck can "
            "bring down a population that the dashed line says is safe.",
        ),
        (
            SliderRange("harvest", "Harvest", "birds a year", 0, 0, 40, 1),
            _capacity(120),
            _founders(60),
            _survival(0.6, 0.4),
            _recruitment(1.3, 0.7, "Recruitment when rare"),
        ),
        _crowding,
    ),
    Lesson(
        "Sources, sinks and a moving range",
        "The best climate moves east. Can the population keep up?",
        (
            "Green ground is a source, where births exceed deaths. Birds live in the "
            "sinks too, because the young keep arriving.",
            "Adults never move. The range shifts by dispersal and death, so it lags.",
            "Double the speed, then change dispersal. Too little leaves the young behind, and "
            "too much scatters them into the sinks.",
        ),
        (
            SliderRange("speed", "Speed of the climate", "m a year", 15, 0, 40, 5),
            _dispersal(100),
            _survival(0.7, words="Chance of survival in the best climate"),
            _recruitment(0.5),
        ),
        _moving_range,
    ),
    Lesson(
        "Competition",
        "A newcomer keeps the young of another species from settling near it. Can both stay?",
        (
            "As the dominant species spreads, the subordinate falls, though no adult is harmed.",
            "The subordinate lives on in the gaps. Widen the reach, and the gaps close.",
            "More young help it to find the gaps that remain: raise its recruitment.",
        ),
        (
            SliderRange("reach", "Reach of a dominant bird", "m", 50, 5, 150, 5),
            SliderRange("dominant", "Carrying capacity of the dominant", "birds", 60, 20, 300, 10),
            _recruitment(0.9, 0.5, "Recruitment of the subordinate when rare"),
        ),
        _competition,
    ),
    Lesson(
        "A count is not an abundance",
        "The counts fall every year. Is the population falling?",
        (
            "Step to year 5, and switch to what the survey saw. Most birds are missed.",
            "A road grows louder, so birds are heard less far. Counts fall, but not abundance.",
            "Fit the data. The distances show that hearing has shrunk, and the estimate "
            "allows for it.",
        ),
        (FADING, _capacity(80)),
        _steady,
        "points",
    ),
    Lesson(
        "What marking buys",
        "The same nets catch the same birds. What do we learn from ringing them?",
        (
            "Step to year 3 and fit. Then choose nets without rings, and fit again.",
            "Without rings, many birds caught seldom look like few birds caught often, so the "
            "interval is far wider.",
            "Recruits replace deaths here, so counts say little of survival. Recaptures do.",
        ),
        (_founders(40), _survival(0.6)),
        _turnover,
    ),
)
