"""The meeting view shows what `demoscape forecast` gives."""

import re
import shutil

import pytest
from playwright.sync_api import expect

import demoscape
from demoscape.report.app.meeting.meeting import Meeting
from tests.report.app.browser import chromium, serving, tab
from tests.support import ROOT, skipped_without


def test_a_meeting_can_harvest_counts_at_sites(tmp_path):
    run = shutil.copytree(ROOT / "tests/stored/sites-format-1", tmp_path / "run")
    meeting = Meeting(demoscape.open_run(run), demoscape.forecast)
    for span in meeting.dials.values():
        alone, taken = (meeting.under(span, n, None).table["mean"] for n in (0, span.high))
        assert taken.iloc[0] < 0.7 * alone.iloc[0]


@pytest.mark.slow
@skipped_without(shutil.which("chromium"), "chromium is not on the path")
def test_a_meeting_tries_a_harvest_and_leaves_the_run_alone(tmp_path):
    run = shutil.copytree(ROOT / "tests/stored/run-format-1", tmp_path / "run")
    study, title = run / "study/study.toml", "<img src=x> {{ 1 + 1 }}"
    study.write_text(re.sub(r"(?m)^title = .*", f'title = "{title}"', study.read_text()))
    before = {path: path.read_bytes() for path in run.rglob("*.*")}
    with (
        serving(run, "--port", 0, "--no-browser") as address,
        chromium() as browser,
        tab(browser, address) as page,
    ):
        expect(page.locator("h1")).to_have_text(title)
        page.get_by_label("A share").check()
        page.get_by_role("slider", name="% of the animals").fill("50")
        expect(page.get_by_role("status")).to_contain_text("With this harvest")
        expect(page.locator(".chart")).to_contain_text("with this harvest")
        alone, taken = re.findall(r"about ([\d,]+) animals", page.inner_text(".demoscape"))
        assert int(taken) < int(alone) / 2
    assert {path: path.read_bytes() for path in run.rglob("*.*")} == before
