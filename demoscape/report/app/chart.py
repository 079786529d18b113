"""Axes on which the app draws a number through time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from demoscape.report.app import svg
from demoscape.report.app.svg import BLACK, SvgPicture, style

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 466, 28, 400
DASHED, DOTTED = 'stroke-dasharray="6 4"', 'stroke-dasharray="2 3"'
INTERVAL = ["q025", "q500", "q975"]


class Chart(SvgPicture):
    def __init__(
        self, labels: Sequence[str], highest: float, time: str, axis: str = "Animals"
    ) -> None:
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
        self.parts += [svg.text(4, 13, axis, "start"), svg.text(261, 440, time)]
        # Whatever passes the top of the axis is cut off there, not flattened.
        self.parts.append(f'<svg y="{_TOP - 6}" height="999" viewBox="0 {_TOP - 6} 492 999">')

    def at(self, values: ArrayLike, first: int = 0) -> NDArray:
        heights = np.minimum(np.asarray(values, float) / self.highest, 100)
        x = _LEFT + (_RIGHT - _LEFT) * (first + 0.5 + np.arange(len(heights))) / self.periods
        return np.column_stack([x, _BOTTOM - (_BOTTOM - _TOP) * heights])

    def band(
        self, name: str, table: pd.DataFrame, colour: str, dashes: str = "", first: int = 0
    ) -> None:
        low, middle, high = (self.at(table[column], first) for column in INTERVAL)
        look = style(colour, colour, 1.2, f'fill-opacity="0.22" {dashes}')
        self.line(name, np.vstack([low, high[::-1], low[:1]]), look, svg.BLOCK)
        self.line("", middle, style(colour, width=2, more=dashes))

    def html(self, description: str) -> str:
        self.parts.append("</svg>")
        return super().html(description)
