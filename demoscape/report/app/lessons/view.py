"""A lesson on the page: its words, its sliders, its pictures and its estimates."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import solara

from demoscape.report.app.controls import (
    Address,
    Number,
    OptionButtons,
    Slider,
    box,
    button,
    figure,
    say,
)
from demoscape.report.app.lessons import sentences
from demoscape.report.app.lessons.address import query_of, room_at
from demoscape.report.app.lessons.classroom import SEEDS, Classroom
from demoscape.report.app.lessons.estimates import HEADINGS, Estimate, FitRequest
from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.lesson import Lesson, up_to_date
from demoscape.report.app.lessons.life_table import LifeTablePopulation
from demoscape.report.app.lessons.pictures.charts import abundance_chart
from demoscape.report.app.lessons.pictures.views import picture_of
from demoscape.runtime.faults import InputError
from demoscape.study.schema.lessons import MOST_SEED

_SECONDS_A_STEP, _SECONDS_A_LOOK = 0.4, 0.1
Act = Callable[..., Callable[..., None]]


def _as_number(typed: str | None) -> float:
    try:
        return float(typed or "")
    except ValueError:
        return math.nan


def _settings(room: Classroom, act: Act) -> None:
    def sliders(some: list) -> None:
        for one in some:
            Slider(one, room.setting(one), act(room.turn, one.name)).key(f"{one.name} {one.words}")

    population, own = room.population, len(room.lesson.sliders)
    if isinstance(population, LifeTablePopulation) and len(room.scenarios) > 1:
        choose = act(lambda name: room.choose(scenario=name))
        OptionButtons("Scenario", room.scenarios, population.scenario.name, choose)
    sliders(room.sliders[:own])
    if survey := room.choices.survey:
        by_words = {one.words: key for key, one in FIELDWORK.items()}
        choose = act(lambda words: room.choose(survey=by_words[words]))
        OptionButtons("Survey", [*by_words], FIELDWORK[survey].words, choose)
    sliders(room.sliders[own:])
    with box("buttons"):
        has_moved = any(room.setting(one) != one.start for one in room.sliders)
        button("Reset the sliders", act(lambda: room.choose(settings={})), has_moved)
        if room.lesson.spec.sliders and not room.file_fault:
            path = room.lesson.path
            with solara.FileDownload(lambda: path.read_bytes(), path.name):
                button("Download the lesson")


def _estimate(room: Classroom, letter: str, request: FitRequest, found: Estimate, act: Act) -> None:
    with box("estimate", "section"):
        say(f"Fit {letter}. {sentences.heading_of(room, request)}", "h3")
        if sentences.is_of_other_survey(room, request):
            say("This is of an earlier survey, and not of the one that is chosen now.", kind="note")
        if not found.converged:
            say(
                "This fit had not converged when it stopped, so its intervals are rough. "
                "Download the study to fit it for longer.",
                kind="note",
            )
        with box("", "table"):
            for tag, cells in [("th", HEADINGS), *(("td", row) for row in found.rows)]:
                with box("", "tr"):
                    for cell in cells:
                        say(cell, tag)
        say(f"{sentences.design_of(room, request)} {found.method}", kind="small")
        button(f"Remove fit {letter}", act(room.fits.remove, request))


def _fitting(room: Classroom, act: Act) -> None:
    fit = room.fits.running
    with box("buttons"):
        if fit:
            button("Stop the fit", act(room.fits.stop))
        else:
            is_new = room.request not in room.fits.asked
            button("Fit the data so far", act(room.fit), room.has_data and is_new)
        if room.has_data:
            with solara.FileDownload(room.download, "study.zip", mime_type="application/zip"):
                button("Download the study")
    if fit:
        say("", "progress", value=f"{fit.share:.2f}", **{"aria-label": "Progress of the fit"})
        say(fit.message, kind="news")
    elif not (room.has_data or room.file_fault):
        say(f"The data can be fitted after the last {room.lesson.time}.", kind="small")


@solara.component
def _Room(room: Classroom, on_query: Callable[[str], None]) -> None:
    _, set_changes = solara.use_state(object())

    def act(change: Callable[..., None], *first: Any) -> Callable[..., None]:
        def handler(*rest: Any) -> None:
            with room.lock:
                room.follow_files()
                change(*first, *rest)
            set_changes(object())

        return handler

    def keep_going(cancel: threading.Event) -> None:
        next_step = time.monotonic()
        while not cancel.wait(_SECONDS_A_LOOK if room.is_playing or room.is_busy else 0.5):
            with room.lock:
                has_changed = room.follow_files() or room.is_busy
                room.work(2 * _SECONDS_A_LOOK)
                if room.is_playing and time.monotonic() >= next_step:
                    has_changed, next_step = True, time.monotonic() + _SECONDS_A_STEP - 0.05
                    room.step()
            if has_changed:
                set_changes(object())

    solara.use_thread(keep_going, [room.is_playing, room.is_busy], intrusive_cancel=False)
    lesson = room.lesson
    with room.lock, box("lesson"):
        on_query(query := query_of(room))
        Address(lesson.name, query)
        with box("brief", "header"):
            with box(""):
                say(lesson.title, "h1")
                say(lesson.spec.question, kind="question")
            with box("", "ul"):
                for sentence in lesson.spec.notes:
                    say(sentence, "li")
        with box("desk"):
            with box("settings", "section"):
                _settings(room, act)
            with box("", "section"):
                with box("buttons"):
                    words = "Pause" if room.is_playing else "Play"
                    button(words, act(room.toggle_play), room.can_step)
                    button("Step", act(room.step), room.can_step)
                    button("Reset", act(room.reset))
                    reseed = act(lambda typed: room.reseed(_as_number(typed)))
                    Number(words="Seed", value=room.choices.seed, event_entered=reseed)
                    button("New seed", act(lambda: room.reseed(room.choices.seed % MOST_SEED + 1)))
                    verb = "Run" if room.spread is None else "Hide the"
                    button(f"{verb} {SEEDS} seeds", act(room.toggle_spread))
                if len(room.views) > 1:
                    OptionButtons("Show", room.views, room.view, act(setattr, room, "view"))
                say(sentences.status_of(room), kind="status", role="status")
                say(sentences.note_of(room), kind="note", role="alert")
                with box("pictures"):
                    with box(""):
                        figure(picture_of(room), "map")
                        say(sentences.growth_of(room), kind="growth")
                    with box(""):
                        figure(abundance_chart(room), "chart")
                        say(sentences.spread_of(room), kind="spread")
                        if room.is_surveyed:
                            _fitting(room, act)
                with box("pictures"):
                    for request, found in room.fits.estimates.items():
                        _estimate(room, room.fits.letter(request), request, found, act)


@solara.component
def LessonView(lesson: Lesson, query: str, on_query: Callable[[str], None]) -> None:
    """`query` is the state in which it opens."""
    tries, set_tries = solara.use_state(0)

    def opened() -> Classroom | str:
        try:
            return room_at(up_to_date(lesson), query)
        except InputError as error:
            return str(error)

    room = solara.use_memo(opened, [tries])
    solara.use_effect(lambda: None if isinstance(room, str) else room.close, [tries])
    if isinstance(room, str):
        with box("lesson"):
            say(f"The study was edited, and cannot be opened. {room}", kind="note", role="alert")
            button("Read it again", lambda: set_tries(tries + 1))
    else:
        _Room(room, on_query)
