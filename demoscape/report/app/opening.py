"""Reads what the app was asked to show, so that any fault is told before a page opens."""

import importlib.metadata
import sys
from collections.abc import Callable
from pathlib import Path

from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.lessons.lessons import LESSONS, Lesson
from demoscape.report.app.lessons.own_study import OwnStudy, own_study
from demoscape.report.app.meeting.meeting import Meeting, open_meeting
from demoscape.report.results import Forecast
from demoscape.runtime.faults import refusal

_EXTRA = ("solara-ui", "solara-server", "solara-assets", "uvicorn")

# Solara finds the page by its module's name, so this is how the page learns what to show.
features: tuple[Lesson | OwnStudy, ...] | Meeting = LESSONS


def _require_extra() -> None:
    try:
        for name in _EXTRA:
            importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        remedy = 'In the clone of demoscape, run: pip install ".[app]"'
        raise refusal("app", "it needs the extra demoscape[app]", remedy) from None


def open_app(
    source: Path | None, port: int | None, browser: bool, forecast: Callable[..., Forecast]
) -> None:
    global features
    _require_extra()
    from demoscape.report.app.server import listening, serve

    with listening(port) as door:
        print("Getting ready. The first time, that takes up to a minute.", file=sys.stderr)
        if source and source.is_dir() and not (source / "study.toml").exists():
            features = open_meeting(source, forecast)
        else:
            features = (own_study(source),) if source else LESSONS
            for lesson in features:  # compiles now what the first clicks would wait for
                room = Classroom(lesson)
                room.step()
                room.close()
        serve(door, browser)
