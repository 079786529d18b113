"""The app as a class would use it."""

import http.client
import re
import shutil
import zipfile
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

from demoscape.report.app.lessons.pictures.views import picture_of
from tests.report.app.browser import FIREFOX, chromium, firefox, press, serving, tab
from tests.report.app.lessons import FILES, lesson, opened, written
from tests.support import command, skipped_without

pytestmark = [
    pytest.mark.slow,
    skipped_without(shutil.which("chromium"), "chromium is not on the path"),
    skipped_without(FIREFOX, "firefox is not on the path"),
]


def open_lesson(page, name):
    page.get_by_label(lesson(name).title, exact=True).check()
    expect(page.locator("h1")).to_have_text(lesson(name).title)


def step_to(page, year):
    press(page, "Step")
    expect(page.locator(".status")).to_contain_text(f"Year {year}:")


def marks(page, name):
    return page.locator(f'.map path[data-shows="{name}"]').get_attribute("d").count("M")


def each_lesson_follows_its_slider(page):
    for name in FILES:
        open_lesson(page, name)
        expect(page.locator(".question")).to_have_text(lesson(name).spec.question)
        slider = lesson(name).sliders[0]
        twin = opened(name, f"{slider.name}={slider.start + 2 * slider.step:g}&step=1")
        page.get_by_role("slider").first.focus()
        for _ in range(2):
            page.keyboard.press("ArrowRight")
        page.get_by_role("button", name="Step").press("Enter")
        expect(page.locator(".dial label input").first).to_have_value(f"{twin.setting(slider):g}")
        for view in twin.views:
            twin.view = view
            if len(twin.views) > 1:
                page.get_by_role("group", name="Show").get_by_label(view, exact=True).check()
            drawn = re.findall(r' d="(M[^"]*)"', picture_of(twin).split("<ul")[0])
            page.wait_for_function(
                "drawn => [...document.querySelectorAll('.map > svg path')]"
                ".map(path => path.getAttribute('d')).filter(Boolean).join() == drawn",
                arg=",".join(drawn),
            )


def a_lesson_keeps_its_state(page, address):
    """They were all left at their second step, with a slider moved."""
    open_lesson(page, "harvest")
    expect(page).to_have_url(f"{address}/?lesson=harvest&harvest=2&step=1&view=seen")
    page.get_by_role("spinbutton", name="Chance of survival").fill("0.73")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("survival=0.73"))
    press(page, "Run 100 seeds")
    expect(page.locator(".spread")).to_contain_text("Of 100 seeds, by year 25")
    url, shown = page.url, page.locator(".lesson").inner_text()
    page.reload()
    expect(page.locator(".lesson")).to_have_text(shown, use_inner_text=True)
    assert page.url == url
    open_lesson(page, "competition")
    expect(page).to_have_url(f"{address}/?lesson=competition&reach=55&step=1&view=seen")
    page.goto(f"{address}/?lesson=absent")
    expect(page.locator(".demoscape")).to_contain_text("a lesson called absent")
    page.goto(address)


def a_double_click_acts_once(page):
    open_lesson(page, "counts")
    page.get_by_role("button", name="Step").dblclick()
    page.get_by_role("button", name="New seed").dblclick()
    page.get_by_label("What the survey saw", exact=True).check()  # which is heard after them
    expect(page).to_have_url(re.compile("view=seen"))
    assert urlsplit(page.url).query == "lesson=counts&seed=2&step=1&view=seen&earlier=1"
    page.get_by_role("spinbutton", name="Visits").fill("2.5")
    page.keyboard.press("Enter")
    step_to(page, 3)
    assert "visits" not in page.url


def a_fit_is_drawn_and_its_study_runs(page, folder):
    open_lesson(page, "marking")
    step_to(page, 2)
    alive = marks(page, "adult") + marks(page, "new recruit")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the study").press("Enter")
    zipfile.ZipFile(download.value.path()).extractall(folder)

    page.get_by_role("button", name="Fit the data so far").dblclick()  # and does not stop it
    page.get_by_label("What the survey saw", exact=True).check()
    expect(page.locator(".map")).to_contain_text("one animal that was seen")
    seen = marks(page, "one animal that was seen")
    expect(page.locator(".status")).to_contain_text(f"{seen} different animals seen")
    expect(page.locator(".chart")).to_contain_text("fit A, 95%: nets, with rings")
    expect(page.locator(".estimate")).to_contain_text("Chance of survival")
    page.get_by_label("Point counts", exact=True).check()
    expect(page.locator(".estimate")).to_contain_text("of an earlier survey")
    page.reload()
    expect(page.locator(".estimate h3")).to_contain_text("Fit A. Nets, with rings")
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.querySelector('.demoscape').scrollWidth") <= 360
    assert page.locator(".chart text").first.bounding_box()["height"] >= 10

    flags = "--ess", 50, "--chains", 2, "--seed", 1, "--workers", 1
    done = command("run", "study/study.toml", "--out", "run", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    captures = pd.read_csv(folder / "study/captures.csv")
    assert captures.query("period == 2")["individual"].nunique() == seen
    last = pd.read_csv(folder / "run/summary.csv", index_col=0).loc["N[2]"]
    assert seen < last["q025"] <= alive <= last["q975"]


def a_runaway_pauses_in_its_own_tab(page, other):
    open_lesson(page, "chance")
    at_first = other.locator(".status").inner_text()
    page.bring_to_front()
    for words, value in (("Founders", "300"), ("Recruitment", "2")):
        page.get_by_role("slider", name=words).fill(value)
    press(page, "Play")
    expect(page.get_by_role("alert")).to_contain_text("would pass 3,000")
    expect(page.get_by_role("button", name="Play")).to_be_disabled()
    assert other.locator(".status").inner_text() == at_first
    expect(other.get_by_role("slider", name="Founders")).to_have_value("6")
    page.get_by_role("button", name="Reset", exact=True).focus()
    for name in ("Seed", "New seed", "Run 100 seeds", "What is there"):
        page.keyboard.press("Tab")
        expect(page.locator(":focus")).to_have_accessible_name(name)
    press(page, "Reset")
    step_to(page, 2)
    page.get_by_role("spinbutton", name="Seed").fill("-3")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("whole number")


def firefox_loads_steps_and_fits(address, profile):
    with firefox(profile) as page:
        page.goto(f"{address}/?lesson=marking&founders=60")
        page.wait_for_text(".status", "Year 1:")
        page.press("Step")
        alive = opened("marking", "founders=60&step=1").population.frames[-1].abundance[0]
        page.wait_for_text(".status", f"Year 2: {alive} alive")
        page.press("Fit the data so far")
        page.wait_for_text(".estimate", "Chance of survival")
        query = "?lesson=marking&founders=60&step=1&fit=nets,1,3,0.3"
        assert page.wait_for("location.search") == query


def status_of(address, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_a_class_works_through_the_lessons(tmp_path_factory):
    with serving("--port", 0, "--no-browser") as address:
        with chromium() as browser, tab(browser, address) as page:
            each_lesson_follows_its_slider(page)
            a_lesson_keeps_its_state(page, address)
            a_double_click_acts_once(page)
            with tab(browser, address) as other:
                a_runaway_pauses_in_its_own_tab(page, other)
            a_fit_is_drawn_and_its_study_runs(page, tmp_path_factory.mktemp("download"))
        firefox_loads_steps_and_fits(address, tmp_path_factory.mktemp("firefox"))
        assert status_of(address, "/") == 200
        assert status_of(address, "/", Host="elsewhere.invalid") == 403
        assert status_of(address, "/", Origin="http://elsewhere.invalid") == 403
        assert status_of(address, "/_solara/cdn/not-installed.js") == 403


def test_the_page_follows_a_study_that_is_being_edited(tmp_path):
    text = "<img src=x> {{ 1 + 1 }}"
    slider = {"label": text, "unit": text, "range": [0.1, 0.9]}
    keys = {"title": text, "lesson": {"question": text, "sliders": {"survival": slider}}}
    path = written(tmp_path, keys)
    with (
        serving(path, "--port", 0, "--no-browser") as address,
        chromium() as browser,
        tab(browser, address) as page,
    ):
        expect(page.locator(".question")).to_have_text(text)
        expect(page.locator(".dial")).to_have_text(f"{text}: {text}")
        path.write_text("survival = ")
        expect(page.get_by_role("alert")).to_contain_text("not valid TOML")
        page.reload()
        expect(page.get_by_role("alert")).to_contain_text("cannot be opened")
        written(tmp_path, keys | {"values": {"survival": 0.25}})
        press(page, "Read it again")
        expect(page.locator(".dial label input")).to_have_value("0.25")
        written(tmp_path, keys | {"values": {"survival": 0.875}})
        expect(page.locator(".dial label input")).to_have_value("0.875")
