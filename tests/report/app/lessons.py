"""The app's lessons, opened without a browser."""

import functools
from xml.etree import ElementTree

import tomli_w

from demoscape.report.app.lessons.address import room_at
from demoscape.report.app.lessons.fitting import fit_job
from demoscape.report.app.lessons.lesson import BUILT_IN, lesson_files, read_lesson
from demoscape.report.app.lessons.pictures.charts import abundance_chart
from demoscape.report.app.lessons.pictures.views import picture_of
from demoscape.study.inputs import overlaid

FILES = {path.stem.partition("-")[2]: path for path in lesson_files(BUILT_IN)}
SURVEYED = [*FILES][:6]
STUDY = {
    "periods": [1, 2, 3],
    "landscape": {"extent": [0, 0, 1000, 1000], "cell": 25},
    "population": {"survival": "~ 1", "recruitment": "~ 1"},
    "surveys": {
        "nets": {"kind": "traps", "detector": "proximity", "occasions": 3}
        | {"layout": {"rows": 8, "columns": 8, "spacing": 110}}
    },
    "values": {"density": 40, "survival": 0.6, "recruitment": 0.4, "nets.baseline": 0.3},
    "fixed": {"nets.sigma": 45},
}


@functools.cache
def lesson(name):
    return read_lesson(FILES[name])


def opened(name, query=""):
    room = room_at(lesson(name), query)
    assert not room.fault
    return room


def written(folder, changes=(), **replaced):
    (folder / "study.toml").write_text(tomli_w.dumps(overlaid(STUDY, dict(changes)) | replaced))
    return folder / "study.toml"


def taught(folder, changes):
    """A lesson of four years, with the lessons' surveys."""
    values = {"density": 120, "survival": 0.6, "recruitment": 0.4} | changes.get("values", {})
    own = {"periods": [1, 2, 3, 4], "surveys": {}, "fixed": {}, "lesson": {"survey": "nets"}}
    return written(folder, changes, values=values, **own)


def pictures(room):
    """Those of every view, and last the chart."""
    drawn = [picture_of(room) for room.view in room.views] + [abundance_chart(room)]
    assert not any("nan " in picture.replace("dominant", "") for picture in drawn)
    return [ElementTree.fromstring(f"<p>{picture}</p>") for picture in drawn]


def estimate(room):
    """In this process."""
    job, finish = room.prepare_fit(room.request)
    result = fit_job(job, lambda *_: None)
    assert not isinstance(result, str), result
    return finish(result)


def finish_fits(room):
    while room.fits.running:
        assert room.fits.running.done.wait(300)
        room.work(0)
