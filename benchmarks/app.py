"""How long the teaching app takes to redraw a step of about 1,000 animals, in Chromium.

Usage, from the clone's root: python -m benchmarks.app

A step is timed inside the browser, from the click to the painted frame that shows the next year.
"""

import re
import statistics

from playwright.sync_api import expect

from demoscape.report.app.lessons.lessons import LESSONS, YEARS
from tests.report.app.browser import chromium, press, serving, tab

_UNTIMED = 10  # years, in which the population grows to its carrying capacity
_TIME_A_STEP = """() => new Promise(done => {
  const map = () => document.querySelector('.map').innerHTML, before = map();
  const began = performance.now();
  [...document.querySelectorAll('button')].find(one => one.innerText == 'Step').click();
  const look = () => map() == before
    ? requestAnimationFrame(look) : setTimeout(() => done(performance.now() - began));
  look();
})"""


def main() -> None:
    with (
        serving("--port", 0, "--no-browser") as address,
        chromium() as browser,
        tab(browser, address) as page,
    ):
        page.get_by_label(LESSONS[1].title).check()
        status = page.locator(".status")
        page.get_by_role("slider", name="Carrying capacity").fill("1000")
        page.get_by_role("slider", name="Founders").fill("300")
        expect(status).to_contain_text(re.compile(r"Year 1: \d{3} alive"))
        for year in range(2, _UNTIMED + 1):
            press(page, "Step")
            expect(status).to_contain_text(f"Year {year}:")
        times, sizes = [], []
        for _ in range(_UNTIMED, YEARS):
            times.append(page.evaluate(_TIME_A_STEP))
            sizes.append(int(status.inner_text().split()[2].replace(",", "")))
    print(f"{len(times)} steps with {min(sizes):,} to {max(sizes):,} animals")
    print(f"median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms")


if __name__ == "__main__":
    main()
