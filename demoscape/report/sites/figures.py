"""The figures of a report on counts at sites."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from demoscape.report.common.figures import COLOURS, as_image, panels, time_axis


@as_image
def series(
    labels: list[str], found: dict[str, tuple[pd.DataFrame, NDArray | None]], what: str
) -> Figure:
    """A panel for each title: estimates by period, and any raw counts beside them."""
    several = len(found) > 1
    figure, axes = panels(len(found), 4, (max(2.1, 7.8 / len(found)), 1.9 if several else 3.3))
    for n, (axis, (title, (rows, counted))) in enumerate(zip(axes, found.items(), strict=True)):
        x = time_axis(axis, labels, 3 if several else 8)
        band = {"color": COLOURS[0], "alpha": 0.25, "lw": 0, "label": "95% interval"}
        axis.fill_between(x, rows["q025"], rows["q975"], **band)
        axis.plot(x, rows["q500"], color=COLOURS[0], label="Best estimate")
        if counted is not None:
            axis.plot(x, counted, "s", color="#666666", ms=4 - 2 * several, label="Highest counts")
        axis.set(title=title, ylabel=what * (n % 4 == 0), ylim=(0, None))
        axis.grid(axis="y", alpha=0.25)
    figure.set_figheight(figure.get_figheight() + 0.4 * several)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@as_image
def ranked(rows: pd.DataFrame, what: str, is_trend: bool) -> Figure:
    """The species from the last row down, each with its interval."""
    figure, (axis,) = panels(1, 1, (7, 1 + 0.26 * len(rows)))
    y = np.arange(len(rows))
    fell, rose = rows["q975"] < 0, rows["q025"] > 0
    colours = np.select([fell, rose], [COLOURS[4], COLOURS[0]], "#666666")
    axis.hlines(y, rows["q025"], rows["q975"], colours, lw=2)
    axis.scatter(rows["q500"], y, c=colours, zorder=3)
    axis.axvline(0, color="#888888", lw=1)
    axis.set_yticks(y, list(rows.index))
    axis.set(xlabel=what, ylim=(-0.7, len(rows) - 0.3))
    if is_trend:
        axis.xaxis.set_major_formatter(PercentFormatter(1))
    axis.grid(axis="x", alpha=0.25)
    return figure
