"""The page that Solara serves. Each browser tab renders its own."""

from pathlib import Path

import solara

from demoscape.report.app import opening
from demoscape.report.app.controls import OptionButtons, box
from demoscape.report.app.lessons.lesson_view import LessonView
from demoscape.report.app.meeting.meeting import Meeting
from demoscape.report.app.meeting.view import MeetingView

_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")


@solara.component
def Page() -> None:
    features = opening.features
    chosen, choose = solara.use_state(0)
    with box("demoscape", "main"):
        solara.Title("demoscape")
        solara.Style(_STYLE)
        if isinstance(features, Meeting):
            MeetingView(features)
            return
        titles = [lesson.title for lesson in features]
        if len(features) > 1:
            with box("lessons", "nav"):
                OptionButtons(
                    "Lesson", titles, titles[chosen], lambda title: choose(titles.index(title))
                )
        LessonView(features[chosen]).key(f"lesson {chosen}")


@solara.component
def Layout(children: list) -> None:
    """Solara finds this by its name, and uses it in place of its own frame."""
    solara.Div(children=children)
