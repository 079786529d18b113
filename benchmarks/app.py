"""How long the teaching app takes to step, to fit and to run a hundred seeds, in Chromium.

Usage, from the clone's root: python -m benchmarks.app

A step is timed inside the browser, from the click to the painted frame that shows the next year.
The others are timed from the click until the page holds their result.
"""

import statistics
import time

from playwright.sync_api import expect

from demoscape.report.app.lessons.fieldwork import FIELDWORK
from tests.report.app.browser import chromium, press, serving, tab
from tests.report.app.lessons import FILES, SURVEYED

_YEARS, _NO_INTERVAL = 25, "too few independent draws"
_UNTIMED = 10  # years, in which the population grows to its carrying capacity
_TIME_A_STEP = """() => new Promise(done => {
  const map = () => document.querySelector('.map').innerHTML, before = map();
  const began = performance.now();
  [...document.querySelectorAll('button')].find(one => one.innerText == 'Step').click();
  const look = () => map() == before
    ? requestAnimationFrame(look) : setTimeout(() => done(performance.now() - began));
  look();
})"""


def time_steps(page, address):
    page.goto(f"{address}/?lesson=harvest&founders=300&halving=600&step={_UNTIMED - 1}")
    status, times, sizes = page.locator(".status"), [], []
    expect(status).to_contain_text(f"Year {_UNTIMED}:")
    for _ in range(_UNTIMED, _YEARS):
        times.append(page.evaluate(_TIME_A_STEP))
        sizes.append(int(status.inner_text().split()[2].replace(",", "")))
    print(f"{len(times)} steps with {min(sizes):,} to {max(sizes):,} animals")
    print(f"median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms")


def seconds(page, url, button, result):
    page.goto(url)
    page.locator(".status").wait_for()
    began = time.perf_counter()
    press(page, button)
    page.wait_for_function("text => RegExp(text).test(document.body.innerText)", arg=result)
    if _NO_INTERVAL in page.inner_text("body"):
        print(f"No interval at {url}")
    return time.perf_counter() - began


def report(what, times):
    slowest = max(times, key=times.get)
    middle = statistics.median(times.values())
    print(f"{what}: median {middle:.1f} s, slowest {times[slowest]:.1f} s ({slowest})", flush=True)


def main() -> None:
    with (
        serving("--port", 0, "--no-browser") as address,
        chromium() as browser,
        tab(browser, address) as page,
    ):
        lessons = {name: f"{address}/?lesson={name}" for name in FILES}
        seeds = "Run 100 seeds", "Of 100 seeds"
        report("100 seeds", {name: seconds(page, url, *seeds) for name, url in lessons.items()})
        time_steps(page, address)
        fit = "Fit the data so far", f"Fit A|{_NO_INTERVAL}"
        for survey in FIELDWORK:
            fitted = [name for name in SURVEYED if (name, survey) != ("moving-range", "unringed")]
            for year in (3, _YEARS):
                state = f"&survey={survey}&step={year - 1}"
                times = {name: seconds(page, lessons[name] + state, *fit) for name in fitted}
                report(f"{survey}, year {year}", times)


if __name__ == "__main__":
    main()
