"""Reads what the app was asked to show, so that any fault is told before a page opens."""

import importlib.metadata
import sys
from dataclasses import replace
from pathlib import Path

from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.lessons.estimates import FitRequest
from demoscape.report.app.lessons.fieldwork import FIELDWORK
from demoscape.report.app.lessons.fitting import get_ready
from demoscape.report.app.lessons.lesson import (
    BUILT_IN,
    Lesson,
    check_ends,
    lesson_files,
    read_lesson,
)
from demoscape.report.app.meeting.meeting import Meeting, open_meeting
from demoscape.runtime.faults import Faults, refusal
from demoscape.study.inputs import read_toml

_EXTRA = ("solara-ui", "solara-server", "solara-assets", "uvicorn")

# Solara finds the page by its module's name, so this is how the page learns what to show.
shown: dict[str, Lesson] | Meeting = {}


def _require_extra() -> None:
    try:
        for name in _EXTRA:
            importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        remedy = (
            'In a clone of demoscape, run: pip install ".[app]"\n'
            'From a wheel, run: pip install "FILE.whl[app]"\n'
            'From the repository, run: pip install "demoscape[app] @ git+URL"'
        )
        raise refusal("app", "it needs the extra demoscape[app]", remedy) from None


def _is_for_a_meeting(file: Path) -> bool:
    """A life table is written for its forecast, unless it has a [lesson]."""
    keys = read_toml(file)[0]
    population = keys.get("population")
    return isinstance(population, dict) and "life_table" in population and "lesson" not in keys


def open_lessons(files: list[Path]) -> dict[str, Lesson]:
    """Each is stepped once, which also compiles what the first clicks would wait for."""
    faults, lessons = Faults(), dict[str, Lesson]()
    for file in files:
        with faults.gathering():
            lesson = read_lesson(file)
            for other in lessons.values():
                if other.name == lesson.name or other.title == lesson.title:
                    cause = f"it has the name or the title of {other.path.name}"
                    raise refusal(file, cause, "Give each lesson its own.")
            if file.parent != BUILT_IN:
                check_ends(lesson)
            room = Classroom(lesson)
            room.step()
            room.close()
            lessons[lesson.name] = lesson
    faults.raise_any()
    return lessons


def _get_ready_to_fit() -> None:
    """On the first bundled lesson, which every survey can fit, as a teacher's may not be."""
    room, jobs = Classroom(read_lesson(lesson_files(BUILT_IN)[0])), []
    for survey in FIELDWORK:
        job = room.prepare_fit(FitRequest(survey, (), 2))[0]
        brief = tuple(replace(one, max_minutes=0.005) for one in job.methods)
        jobs.append(replace(job, methods=brief))
    room.close()
    get_ready(jobs)


def open_app(source: Path | None, port: int | None, browser: bool) -> None:
    global shown
    _require_extra()
    from demoscape.report.app.server import listening, serve

    with listening(port) as door:
        print("Getting ready. The first time, that takes up to a minute.", file=sys.stderr)
        files = lesson_files(source := source or BUILT_IN)
        if not files or (len(files) == 1 and _is_for_a_meeting(files[0])):
            shown = open_meeting(source)
        else:
            shown = open_lessons(files)
            if any(lesson.spec.survey for lesson in shown.values()):
                _get_ready_to_fit()
        serve(door, browser)
