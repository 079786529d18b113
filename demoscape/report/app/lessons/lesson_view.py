"""A lesson on the page: its words, its sliders, the map and the chart."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import solara

from demoscape.report.app.controls import Number, OptionButtons, Slider, box, button, figure, say
from demoscape.report.app.lessons.charts import lesson_chart
from demoscape.report.app.lessons.classroom import MOST_SEED, Classroom, Estimate
from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.lessons import Lesson
from demoscape.report.app.lessons.map import map_of
from demoscape.report.app.lessons.own_study import OwnStudy
from demoscape.report.common.words import number

_VIEWS = _THERE, _SEEN = ["What is there", "What the survey saw"]
_SECONDS_A_STEP = 0.4
Act = Callable[..., Callable[..., None]]


def _as_number(typed: str | None) -> float:
    try:
        return float(typed or "")
    except ValueError:
        return math.nan


def _status(room: Classroom, time: str) -> str:
    frame, species = room.population.frames[-1], room.population._study.setting.species
    alive = " and ".join(
        f"{frame.abundance[one.number]:,} {one.name or 'alive'}" for one in species
    )
    said = f"{time} {frame.label}: {alive}"
    if len(room.population.frames) > 1:
        said += f", {frame.is_new.sum():,} new, {len(frame.died):,} died"
    return said + f", {len(frame.taken):,} harvested" * bool(len(frame.taken))


def _settings(room: Classroom, act: Act) -> None:
    for span in room.lesson.dials:
        Slider(span, room.settings[span.name], act(room.turn, span.name))
    if room.fieldwork:
        by_words = {one.words: key for key, one in FIELDWORK.items()}
        survey_by = act(lambda words: room.survey_by(by_words[words]))
        OptionButtons("Survey", list(by_words), FIELDWORK[room.fieldwork].words, survey_by)
    for span in room.dials[len(room.lesson.dials) :]:
        Slider(span, room.settings[span.name], act(room.turn, span.name)).key(span.words)


def _estimate(room: Classroom, estimate: Estimate, time: str) -> None:
    truth = {
        name: value
        for name, value in room.population.values.items()
        if name in estimate.summary.index and name not in estimate.told
    }
    with box("estimate", "section"):
        say(f"{estimate.words}, up to {time.lower()} {room.labels[estimate.periods - 1]}", "h3")
        if estimate.shortfall:
            say(
                "This fit had not settled when it stopped, so its intervals are rough. "
                "Download the study to fit it for longer.",
                kind="note",
            )
        with box("", "table"):
            with box("", "tr"):
                for heading in ("Parameter", "Truth", "Estimate", "95% interval"):
                    say(heading, "th")
            for name, value in truth.items():
                low, middle, high = map(
                    number, estimate.summary.loc[name, ["q025", "q500", "q975"]]
                )
                with box("", "tr"):
                    for cell in (name, number(value), middle, f"{low} to {high}"):
                        say(cell, "td")
        if estimate.told:
            say(f"The fit was told the true {', '.join(estimate.told)}.")


def _fitting(room: Classroom, act: Act, pause: Callable[[], None]) -> None:
    def start() -> None:
        act(room.start_fit)()
        pause()

    with box("buttons"):
        if room.fit:
            button("Stop the fit", act(room.stop_fit))
        else:
            button("Fit the data so far", start, room.has_data)
        if room.has_data:
            with solara.FileDownload(room.download, "study.zip", mime_type="application/zip"):
                button("Download the study")
    if room.fit:
        say("", "progress", value=f"{room.fit.share:.2f}", **{"aria-label": "Progress of the fit"})
        say(room.fit.message, kind="news")


@solara.component
def LessonView(lesson: Lesson | OwnStudy) -> None:
    room = solara.use_memo(lambda: Classroom(lesson), [])
    solara.use_effect(lambda: room.close, [])
    view, set_view = solara.use_state(_THERE)
    playing, set_playing = solara.use_state(False)
    _, set_changes = solara.use_state(object())

    def act(change: Callable[..., None], *first: Any) -> Callable[..., None]:
        def handler(*rest: Any) -> None:
            with room.lock:
                change(*first, *rest)
            set_changes(object())

        return handler

    def keep_going(cancel: threading.Event) -> None:
        while (playing or room.fit) and not cancel.wait(_SECONDS_A_STEP):
            with room.lock:
                room.collect_fit()
                if playing:
                    room.step()
            set_changes(object())
            if playing and not room.can_step:
                set_playing(False)
                return

    solara.use_thread(keep_going, [playing, room.fit], intrusive_cancel=False)
    pause, time = partial(set_playing, False), "Year" if isinstance(lesson, Lesson) else "Period"

    def reset() -> None:
        act(room.reset)()
        pause()

    with room.lock, box("lesson"):
        with box("brief", "header"):
            with box(""):
                say(lesson.title, "h1")
                say(lesson.question, kind="question")
            with box("", "ul"):
                for sentence in lesson.notice:
                    say(sentence, "li")
        with box("desk"):
            with box("settings", "section"):
                _settings(room, act)
            with box("", "section"):
                with box("buttons"):
                    button(
                        "Pause" if playing else "Play",
                        partial(set_playing, not playing),
                        room.can_step,
                    )
                    button("Step", act(room.step), room.can_step)
                    button("Reset", reset)
                    reseed = act(lambda typed: room.reseed(_as_number(typed)))
                    Number(words="Seed", value=room.seed, event_entered=reseed)
                    button("New seed", act(lambda: room.reseed((room.seed + 1) % MOST_SEED)))
                    OptionButtons("Show", _VIEWS, view, set_view)
                say(_status(room, time), kind="status", role="status")
                say(room.note, kind="note", role="alert")
                with box("pictures"):
                    figure(map_of(room.population, view == _THERE), "map")
                    with box(""):
                        figure(lesson_chart(room, view == _SEEN, time), "chart")
                        _fitting(room, act, pause)
                with box("pictures"):
                    for estimate in room.estimates.values():
                        _estimate(room, estimate, time)
