"""Abundance through time: a lesson's truth with its estimates."""

import numpy as np

from demoscape.report.app import svg
from demoscape.report.app.chart import Chart
from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.svg import BLACK, GREY, style
from demoscape.report.common.words import by_period

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 466, 24, 400
_DASHED, _DOTTED = 'stroke-dasharray="6 4"', 'stroke-dasharray="2 3"'
_INTERVAL = ["q025", "q500", "q975"]
_ESTIMATES = (
    (svg.GREEN, ""),
    (svg.PINK, _DOTTED),
    (svg.SKY, _DASHED),
    (GREY, 'stroke-dasharray="9 2 2 2"'),
)


def lesson_chart(room: Classroom, shows_counts: bool, time: str) -> str:
    frames, species = room.population.frames, room.population._study.setting.species
    truth = np.array([frame.abundance for frame in frames])
    # The axis grows with the run, so that a few years' estimate is not a sliver.
    shown = min(len(room.labels), max(6, len(frames) + 2, *map(len, room.earlier)))
    bands = [
        (fit.words, n, table)
        for n, fit in enumerate(room.estimates.values())
        for one in species
        if len(table := by_period(fit.summary, room.labels[: fit.periods], f"{one.prefix}N"))
    ]
    tallies = np.array([[found.tally for found in frame.findings] for frame in frames])
    lines = [truth.max(), *map(max, room.earlier), tallies.max(initial=0) * shows_counts]
    others = [path[:shown].max() for path in room.expected if path is not None]
    others += [table["q975"].max() for *_, table in bands]
    chart = Chart(
        room.labels[:shown], max(*lines, min(max(others, default=0), 4 * max(lines) + 20)), time
    )
    for run in room.earlier:
        chart.line("other seeds", chart.at(run), style("#aaaaaa", width=1))
    for words, n, table in bands:
        chart.band(f"estimate, 95%: {words.lower()}", table, *_ESTIMATES[n])
    for one, path in zip(species, room.expected, strict=True):
        colour, shape = svg.look_of(one.number)
        if path is not None:
            chart.line("without chance", chart.at(path[:shown]), style(BLACK, more=_DASHED))
        chart.line("", chart.at(truth[:, one.number]), style(colour, width=2))
        name = f"true abundance{': ' * bool(one.name)}{one.name or ''}"
        chart.marks(name, chart.at(truth[:, one.number]), shape, style("white", colour, 0.6))
    for n, survey in enumerate(room.population._study.surveys if shows_counts else ()):
        what = "different animals seen" if survey.identifies else "count on an average visit"
        own, look = chart.at(tallies[:, n]), style(BLACK, (svg.ORANGE, "white")[n % 2], 0.8)
        chart.line("", own, style(svg.ORANGE))
        chart.marks(f"{survey.name}: {what}", own, (svg.DIAMOND, svg.TRIANGLE)[n // 2 % 2], look)
    return chart.html(f"True abundance so far: {', '.join(map(str, truth.sum(1)))}")
