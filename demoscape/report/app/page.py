"""The page that Solara serves. Each browser tab renders its own."""

from functools import partial
from pathlib import Path

import solara

from demoscape.report.app import opening
from demoscape.report.app.controls import OpeningAddress, OptionButtons, box, say
from demoscape.report.app.lessons.address import lesson_in
from demoscape.report.app.lessons.lesson import Lesson
from demoscape.report.app.lessons.view import LessonView
from demoscape.report.app.meeting.meeting import Meeting
from demoscape.report.app.meeting.view import MeetingView

_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")


@solara.component
def _Lessons(lessons: dict[str, Lesson]) -> None:
    queries: dict[str, str] = solara.use_memo(dict, [])  # each lesson's state, as it was left
    (name, fault), choose = solara.use_state(("", ""))

    def opened(query: str, kept: dict[str, str]) -> None:
        asked, first = lesson_in(query), next(iter(lessons))
        if asked is None:
            queries[first] = query
            choose((first, ""))
        elif asked in lessons:
            queries.update(kept | {asked: query})
            choose((asked, ""))
        else:
            choose((first, f"The link is to a lesson called {asked}, which is not one of these."))

    if not name:
        OpeningAddress(opened)
        return
    titles = {lesson.title: own for own, lesson in lessons.items()}

    def show(title: str) -> None:
        choose((titles[title], ""))

    with box(""):
        if len(lessons) > 1:
            with box("lessons", "nav"):
                OptionButtons("Lesson", [*titles], lessons[name].title, show)
        if fault:
            say(fault, kind="note")
        keep = partial(queries.__setitem__, name)
        LessonView(lessons[name], queries.get(name, ""), keep).key(f"lesson {name}")


@solara.component
def Page() -> None:
    with box("demoscape", "main"):
        solara.Title("demoscape")
        solara.Style(_STYLE)
        if isinstance(opening.shown, Meeting):
            MeetingView(opening.shown)
        else:
            _Lessons(opening.shown)


@solara.component
def Layout(children: list) -> None:
    """Solara finds this by its name, and uses it in place of its own frame."""
    solara.Div(children=children)
