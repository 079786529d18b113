"""A lesson's state as the query of its address. What is as the lesson starts is left out."""

import math
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import parse_qsl, urlencode

from demoscape.report.app.lessons.classroom import (
    EARLIER_RUNS,
    SEEDS,
    SEEN,
    THERE,
    Classroom,
    first_choices,
)
from demoscape.report.app.lessons.estimates import FitRequest
from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.fits import MOST_FITS
from demoscape.report.app.lessons.lesson import Lesson
from demoscape.report.app.lessons.sliders import LessonSlider
from demoscape.report.app.slider_range import SliderRange
from demoscape.runtime.faults import InputError, listing
from demoscape.study.schema.lessons import MOST_SEED

_NO_SUCH = "this lesson has nothing of that name"
_SEED = SliderRange("seed", "", "", 0, 0, MOST_SEED, 1)


def _word(view: str) -> str:
    return {THERE: "there", SEEN: "seen"}.get(view, view.lower())


def _sliders(lesson: Lesson) -> dict[str, LessonSlider]:
    """Of every survey, as each keeps its place while another is chosen."""
    surveys = FIELDWORK if lesson.spec.survey else [""]
    return {one.name: one for survey in surveys for one in lesson.all_sliders(survey)}


def _pairs(room: Classroom) -> Iterator[tuple[str, object]]:
    first = first_choices(room.lesson)
    yield "lesson", room.lesson.name
    for name in ("survey", "scenario", "seed"):
        if (value := getattr(room.choices, name)) != getattr(first, name):
            yield name, value
    for slider in _sliders(room.lesson).values():
        if (value := room.setting(slider)) != slider.start:
            yield slider.name, f"{value:.15g}"
    if room.periods > 1:
        yield "step", room.periods - 1
    if room.view != room.views[0]:
        yield "view", _word(room.view)
    if room.spread is not None:
        yield "seeds", SEEDS
    if room.earlier:
        yield "earlier", ",".join(map(str, room.earlier))
    for request in room.fits.asked:
        values = (f"{value:.15g}" for _, value in request.settings)
        yield "fit", ",".join([request.survey, str(request.periods - 1), *values])


def query_of(room: Classroom) -> str:
    return urlencode(list(_pairs(room)), safe=",")


def lesson_in(query: str) -> str | None:
    return dict(parse_qsl(query)).get("lesson")


def _value(text: str, span: SliderRange) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not span.low <= value <= span.high or (span.is_whole and value != int(value)):
        kind = "whole number" if span.is_whole else "number"
        raise ValueError(f"it must be a {kind} from {span.low:,.10g} to {span.high:,.10g}")
    return value


def _one_of(text: str, options: list[str]) -> str:
    if text not in options:
        raise ValueError(f"it must be one of {listing(options)}" if options else _NO_SUCH)
    return text


def _steps(text: str, room: Classroom) -> int:
    return int(_value(text, replace(_SEED, high=len(room.population.labels) - 1)))


def _request(text: str, room: Classroom) -> FitRequest:
    survey, steps, *values = [*text.split(","), ""] if "," not in text else text.split(",")
    _one_of(survey, [*FIELDWORK] if room.choices.survey else [""] * room.is_surveyed)
    sliders = [one for one in room.lesson.all_sliders(survey) if one.is_of_survey]
    periods = _steps(steps, room) + 1
    has_data = room.can_fit_to(periods) and periods <= len(room.population.path.sizes)
    if len(values) != len(sliders) or not has_data:
        raise ValueError("it is not a fit of this lesson")
    if len(room.fits.asked) == MOST_FITS:
        raise ValueError(f"a page holds {MOST_FITS} fits")
    settings = ((one.name, _value(v, one)) for one, v in zip(sliders, values, strict=True))
    return FitRequest(survey, tuple(settings), periods)


def _take_up(room: Classroom, name: str, text: str) -> None:
    """The parts of an address that need the population."""
    if name == "step":
        room.step_to(_steps(text, room) + 1)
    elif name == "view":
        views = {_word(view): view for view in room.views}
        room.view = views[_one_of(text, [*views])]
    elif name == "seeds":
        _one_of(text, [str(SEEDS)])
        room.spread = []
    elif name == "earlier":
        seeds = [int(_value(one, _SEED)) for one in text.split(",")[-EARLIER_RUNS:]]
        room.earlier = {seed: room.population.path_of(seed) for seed in seeds}
    elif name == "fit":
        room.fits.ask(_request(text, room))
    elif name == "scenario":
        room.choose(scenario=_one_of(text, room.scenarios))
    elif name != "lesson":
        raise ValueError(_NO_SUCH)


def room_at(lesson: Lesson, query: str) -> Classroom:
    """Whatever in the query cannot be used is named on the page."""
    choices, unused, later = first_choices(lesson), [], []
    sliders = _sliders(lesson)
    for name, text in sorted(parse_qsl(query, True), key=lambda pair: pair[0] != "scenario"):
        try:
            if name == "survey":
                offered = [*FIELDWORK] if lesson.spec.survey else []
                choices = replace(choices, survey=_one_of(text, offered))
            elif name == "seed":
                choices = replace(choices, seed=int(_value(text, _SEED)))
            elif name in sliders:
                settings = {**choices.settings, name: _value(text, sliders[name])}
                choices = replace(choices, settings=settings)
            else:
                later.append((name, text))
        except ValueError as error:
            unused.append(f"The link's {name}={text} was not used: {error}.")
    try:
        room = Classroom(lesson, choices)
    except InputError as error:
        room, later = Classroom(lesson), []
        unused.append(f"The link's values were not used. {error}")
    for name, text in later:
        try:
            _take_up(room, name, text)
        except (ValueError, InputError) as error:
            unused.append(f"The link's {name}={text} was not used: {error}.")
    room.fault = "\n".join(filter(None, [*unused, room.fault]))
    return room
