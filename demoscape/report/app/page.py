"""The page that Solara serves. Each browser tab renders its own."""

from pathlib import Path

import solara

from demoscape.report.app import opening
from demoscape.report.app.controls import Choice, box
from demoscape.report.app.lesson_view import LessonView
from demoscape.report.app.meeting import Meeting
from demoscape.report.app.meeting_view import MeetingView

_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")


@solara.component
def Page() -> None:
    subject = opening.subject
    chosen, choose = solara.use_state(0)
    with box("demoscape", "main"):
        solara.Title("demoscape")
        solara.Style(_STYLE)
        if isinstance(subject, Meeting):
            MeetingView(subject)
            return
        titles = [lesson.title for lesson in subject]
        if len(subject) > 1:
            with box("lessons", "nav"):
                Choice("Lesson", titles, titles[chosen], lambda title: choose(titles.index(title)))
        LessonView(subject[chosen]).key(f"lesson {chosen}")


@solara.component
def Layout(children: list) -> None:
    solara.Div(children=children)
