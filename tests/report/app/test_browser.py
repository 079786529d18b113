"""The app as a class would use it."""

import http.client
import re
import shutil
import zipfile
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.lessons.lessons import LESSONS
from demoscape.report.app.lessons.map import map_of
from tests.report.app.browser import chromium, press, serving, tab
from tests.support import command, skipped_without

pytestmark = [
    pytest.mark.slow,
    skipped_without(shutil.which("chromium"), "chromium is not on the path"),
]


def open_lesson(page, lesson):
    page.get_by_label(lesson.title, exact=True).check()
    expect(page.locator("h1")).to_have_text(lesson.title)
    expect(page.locator(".status")).to_contain_text("Year 1:")


def step_to(page, year):
    press(page, "Step")
    expect(page.locator(".status")).to_contain_text(f"Year {year}:")


def marks(page, name):
    return page.locator(f'.map path[data-shows="{name}"]').get_attribute("d").count("M")


def each_lesson_follows_its_slider(page):
    for lesson in LESSONS:
        open_lesson(page, lesson)
        expect(page.locator(".question")).to_have_text(lesson.question)
        span = lesson.dials[0]
        twin = Classroom(lesson, **{span.name: span.start + 2 * span.step})
        twin.step()
        page.get_by_role("slider").first.focus()
        for _ in range(2):
            page.keyboard.press("ArrowRight")
        page.get_by_role("button", name="Step").press("Enter")
        expect(page.locator(".dial b").first).to_have_text(f"{twin.settings[span.name]:g}")
        for truth, view in ((True, "What is there"), (False, "What the survey saw")):
            page.get_by_label(view, exact=True).check()
            drawn = re.findall(r' d="(M[^"]*)"', map_of(twin.population, truth).split("<ul")[0])
            page.wait_for_function(
                "drawn => [...document.querySelectorAll('.map > svg path')]"
                ".map(path => path.getAttribute('d')).filter(Boolean).join() == drawn",
                arg=",".join(drawn),
            )


def a_fit_is_drawn_and_its_study_runs(page, folder):
    open_lesson(page, LESSONS[5])
    step_to(page, 2)
    alive = marks(page, "adult") + marks(page, "new recruit")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the study").press("Enter")
    zipfile.ZipFile(download.value.path()).extractall(folder)

    press(page, "Fit the data so far")
    expect(page.locator("progress")).to_be_visible()
    page.get_by_label("What the survey saw", exact=True).check()
    expect(page.locator(".map")).to_contain_text("known animal")
    expect(page.locator("progress")).to_be_visible()  # so the page answered during the fit
    seen = marks(page, "known animal")
    expect(page.locator(".chart")).to_contain_text("estimate, 95%: nets, with rings")
    expect(page.locator(".estimate")).to_contain_text("survival")

    flags = "--ess", 50, "--chains", 2, "--seed", 1, "--workers", 1
    done = command("run", "study/study.toml", "--out", "run", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    captures = pd.read_csv(folder / "study/captures.csv")
    assert captures.query("period == 2")["individual"].nunique() == seen
    last = pd.read_csv(folder / "run/summary.csv", index_col=0).loc["N[2]"]
    assert seen < last["q025"] <= alive <= last["q975"]


def a_runaway_pauses_in_its_own_tab(page, other):
    open_lesson(page, LESSONS[0])
    open_lesson(other, LESSONS[0])
    at_first = other.locator(".status").inner_text()
    page.bring_to_front()
    for words, value in (("Founders", "300"), ("Recruitment", "2")):
        page.get_by_role("slider", name=words).fill(value)
    press(page, "Play")
    expect(page.get_by_role("alert")).to_contain_text("running away")
    expect(page.get_by_role("button", name="Play")).to_be_disabled()
    assert other.locator(".status").inner_text() == at_first
    expect(other.get_by_role("slider", name="Founders")).to_have_value("6")
    page.get_by_role("button", name="Reset").focus()
    for name in ("Seed", "New seed", "What is there"):
        page.keyboard.press("Tab")
        expect(page.locator(":focus")).to_have_accessible_name(name)
    press(page, "Reset")
    step_to(page, 2)
    page.get_by_role("spinbutton", name="Seed").fill("-3")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("whole number")


def status_of(address, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_a_class_works_through_the_lessons(tmp_path):
    with serving("--port", 0, "--no-browser") as address, chromium() as browser:
        with tab(browser, address) as page:
            each_lesson_follows_its_slider(page)
            with tab(browser, address) as other:
                a_runaway_pauses_in_its_own_tab(page, other)
            a_fit_is_drawn_and_its_study_runs(page, tmp_path)
        assert status_of(address, "/") == 200
        assert status_of(address, "/", Host="elsewhere.invalid") == 403
        assert status_of(address, "/", Origin="http://elsewhere.invalid") == 403
        assert status_of(address, "/_solara/cdn/not-installed.js") == 403
