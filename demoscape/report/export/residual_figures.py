"""Residuals on a map where they have a place, and otherwise in a row."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from demoscape.report.common.figures import COLOURS, house_style, panels, time_axis
from demoscape.runtime.files import distinct_stems

_LABEL = "Pearson residual"


def _figure(rows: pd.DataFrame, title: str) -> Figure:
    is_placed = rows["x"].notna().all()
    figure, (axis,) = panels(1, 1, (6.5, 5.5 if is_placed else 3.3))
    axis.set_title(title)
    if is_placed:
        size = float(np.clip(6000 / len(rows), 2, 70))
        style = {"cmap": "RdBu_r", "vmin": -3, "vmax": 3, "edgecolors": "#666666", "lw": size / 150}
        dots = axis.scatter(rows["x"], rows["y"], size, rows["residual"], **style)
        figure.colorbar(dots, ax=axis, label=_LABEL, extend="both", shrink=0.8)
        axis.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axis.ticklabel_format(style="plain")
        axis.locator_params(nbins=5)
    else:
        axis.axhline(0, color="#888888", lw=1)
        axis.plot(time_axis(axis, list(rows["name"])), rows["residual"], "o", color=COLOURS[0])
        axis.set(xlabel=rows["by"].iloc[0].capitalize(), ylabel=_LABEL)
    return figure


def residual_figures(residuals: pd.DataFrame) -> dict[str, Figure]:
    stems = distinct_stems(residuals["survey"])
    groups = residuals.dropna(subset="residual").groupby(["survey", "by"], sort=False)
    with house_style():
        return {
            f"residuals-{stems[survey]}-by-{by}": _figure(rows, f"Survey {survey}, by {by}")
            for (survey, by), rows in groups
        }
