"""Abundance through time: a lesson's truth with its estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from demoscape.report.app import svg
from demoscape.report.app.lessons.classroom import Classroom
from demoscape.report.app.svg import BLACK, GREY, SvgPicture, style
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


class _Chart(SvgPicture):
    def __init__(self, labels: Sequence[str], highest: float, time: str) -> None:
        super().__init__(492, 446)
        ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, max(highest, 5))
        self.periods, self.highest = len(labels), ticks[-1]
        for tick in ticks:
            y = self.at([tick])[0, 1]
            self.segments(
                "", np.array([[_LEFT, y, _RIGHT, y]]), style("#dddddd" if tick else BLACK, width=1)
            )
            self.parts.append(svg.text(_LEFT - 6, y + 4, f"{tick:,.0f}", "end"))
        every = -(-len(labels) * (max(map(len, labels)) + 3) // 50)
        for at in range(0, len(labels), every):
            self.parts.append(svg.text(self.at([0], at)[0, 0], _BOTTOM + 18, labels[at]))
        self.parts += [svg.text(4, 12, "Animals", "start"), svg.text(261, 440, time)]
        # Whatever passes the top of the axis is cut off there, not flattened.
        self.parts.append(f'<svg y="{_TOP - 6}" height="999" viewBox="0 {_TOP - 6} 492 999">')

    def at(self, values: ArrayLike, first: int = 0) -> NDArray:
        heights = np.minimum(np.asarray(values, float) / self.highest, 100)
        x = _LEFT + (_RIGHT - _LEFT) * (first + 0.5 + np.arange(len(heights))) / self.periods
        return np.column_stack([x, _BOTTOM - (_BOTTOM - _TOP) * heights])

    def band(
        self, name: str, table: pd.DataFrame, colour: str, dashes: str = "", first: int = 0
    ) -> None:
        low, middle, high = (self.at(table[column], first) for column in _INTERVAL)
        look = style(colour, colour, 1.2, f'fill-opacity="0.22" {dashes}')
        self.line(name, np.vstack([low, high[::-1], low[:1]]), look, svg.BLOCK)
        self.line("", middle, style(colour, width=2, more=dashes))

    def html(self, description: str) -> str:
        self.parts.append("</svg>")
        return super().html(description)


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
    chart = _Chart(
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
