"""The built manual, opened from its folder with no server."""

import shutil
import subprocess
import sys

import pytest

from tests.report.app.browser import chromium
from tests.support import ROOT, skipped_without

pytestmark = [
    pytest.mark.slow,
    skipped_without(shutil.which("chromium"), "chromium is not on the path"),
]


def test_the_search_works_from_a_file_and_fetches_nothing(tmp_path):
    site = tmp_path / "the manual"
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", site]
    subprocess.run(build, cwd=ROOT, check=True)
    with chromium() as context:
        from playwright.sync_api import expect

        page, asked, failures = context.new_page(), [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("requestfailed", lambda request: failures.append(request.url))
        page.on("pageerror", lambda error: failures.append(error))
        page.goto((site / "tutorials/manager.html").as_uri())
        page.get_by_role("search").get_by_role("textbox").fill("lethal equivalents")
        page.keyboard.press("Enter")
        field, results = (page.locator(f"#mkdocs-search-{one}") for one in ("query", "results"))
        expect(results).to_contain_text("Life tables: Inbreeding")

        field.fill("xyzzy")
        expect(results).to_have_text("No results found")
        field.fill("~ period:recessive_share")  # which lunr's own syntax would refuse
        results.get_by_role("link", name="Life tables: Inbreeding").click()
        page.wait_for_url(f"{site.as_uri()}/life-tables.html#inbreeding")
        expect(page.get_by_role("heading", name="Inbreeding")).to_be_in_viewport()
    assert failures == []
    assert [url for url in asked if not url.startswith(site.as_uri())] == []
