"""A forecast's figures. Each is one small panel, so that a page can reflow them on a phone."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from demoscape.report.common import words
from demoscape.report.common.densities import PER_KM2, DensityUnit
from demoscape.report.common.figures import (
    COLOURS,
    as_image,
    line_wrapped,
    scale_bar,
    scaled_ticks,
    time_axis,
)
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.habitat import Habitat

_DASHES = ("-", "--", "-.", ":")
_GREY = "#555555"


def _panel(width: float, height: float, title: str, *margins: float) -> tuple[Figure, Any]:
    """With margins (left, bottom and right, in inches), it is drawn in half the time."""
    figure = Figure(figsize=(width, height))
    if margins:
        figure.set_layout_engine("none")
        left, bottom, right = margins
        size = 1 - (left + right) / width, 1 - (bottom + 0.32) / height
        axis = figure.add_axes((left / width, bottom / height, *size))
    else:
        axis = figure.subplots()
    most = int(width * 10.5)
    if not margins:
        title = line_wrapped(title, width - 0.7)
    elif len(title) > most:
        title = title[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"
    axis.set_title(title, y=1)
    return figure, axis


def _colour_bar(figure: Figure, shown: Any, per: DensityUnit = PER_KM2) -> None:
    key = figure.colorbar(shown, cax=figure.add_axes((0.79, 0.14, 0.035, 0.68)))
    scaled_ticks(key.ax.yaxis, per.km2)
    if per != PER_KM2:  # an exported figure has no caption to say so
        figure.text(0.99, 0.01, per.words, ha="right", va="bottom")


@as_image
def fan(
    rows: pd.DataFrame,
    number: int,
    past: pd.DataFrame | None,
    baseline: pd.DataFrame | None,
    threshold: float,
    top: float,
    counted: str,
) -> Figure:
    """`past` has the fitted periods, of which the last may also begin `rows`."""
    left = 0.35 + 0.09 * len(f"{top:.0f}")
    figure, axis = _panel(3.2, 2.4, rows["scenario"].iloc[0], left, 0.3, 0.2)
    labels = list(dict.fromkeys([*(() if past is None else past["period"]), *rows["period"]]))
    x, colour = time_axis(axis, labels, 4), COLOURS[number % len(COLOURS)]
    if past is not None:
        axis.fill_between(x[: len(past)], past["q025"], past["q975"], color=_GREY, alpha=0.2, lw=0)
        axis.plot(x[: len(past)], past["q500"], color=_GREY)
    x = x[-len(rows) :]
    for low, high in (("q025", "q975"), ("q250", "q750")):
        if low in rows:
            axis.fill_between(x, rows[low], rows[high], color=colour, alpha=0.22, lw=0)
    axis.plot(x, rows["q500"], color=colour, lw=2)
    if baseline is not None:
        axis.plot(x, baseline["q500"], "--", color="black", lw=1)
    if threshold > 0:
        axis.axhline(threshold, color="#B2182B", ls=":", lw=1.3)
    axis.set(ylim=(0, top), ylabel=counted)
    axis.grid(axis="y", alpha=0.25)
    return figure


def _as_percent(axis: Any, highest: float) -> None:
    axis.set_ylim(0, min(max(1.1 * highest, 0.05), 1))
    axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axis.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


@as_image
def lines(
    rows: pd.DataFrame, column: str, title: str, is_risk: bool, banded: bool = False
) -> Figure:
    """One for each scenario. A risk has a band of two Monte Carlo errors, and `banded` of 95%."""
    scenarios = list(rows.groupby("scenario", sort=False))
    across = 1 + (max(len(str(name)) for name, _ in scenarios) < 20)
    figure, axis = _panel(4.4, 2.7 + 0.22 * -(-len(scenarios) // across), title)
    drawn, names = [], []
    for n, (name, own) in enumerate(scenarios):
        x, colour = time_axis(axis, list(own["period"]), 5), COLOURS[n % len(COLOURS)]
        drawn += axis.plot(x, own[column], _DASHES[n % 4], color=colour, lw=2, clip_on=False)
        names.append(f" {str(name)[:45]}")  # matplotlib drops a name that starts with _
        if f"{column}_se" in own:
            error = 2 * own[f"{column}_se"]
            axis.fill_between(
                x, own[column] - error, own[column] + error, color=colour, alpha=0.15, lw=0
            )
        if banded:
            axis.fill_between(x, own["q025"], own["q975"], color=colour, alpha=0.15, lw=0)
    if is_risk:
        _as_percent(axis, rows[column].max())
    elif column == "heterozygosity":
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    elif column != "position" and not banded:
        axis.set_ylim(0, None)
    axis.grid(axis="y", alpha=0.25)
    figure.legend(drawn, names, loc="outside lower center", ncols=across)
    return figure


@as_image
def search(tried: pd.DataFrame, answer: dict[str, Any], unit: str) -> Figure:
    figure, axis = _panel(4.4, 2.9, answer["scenario"])
    full = tried["trajectories"] == tried["trajectories"].max()
    for rows, colour in ((tried[~full], "#AAAAAA"), (tried[full], COLOURS[0])):
        axis.errorbar(
            rows["amount"], rows["risk"], 2 * rows["risk_se"], fmt="o", ms=4, color=colour
        )
    axis.axhline(answer["limit"], color="#B2182B", ls=":", lw=1.3)
    if answer["met"]:
        axis.axvline(answer["amount"], color=COLOURS[0], lw=1)
    if answer["way"] == "rate":
        axis.xaxis.set_major_formatter(PercentFormatter(1))
    done = {"harvest": "taken", "release": "released", "removal": "removed"}[answer["action"]]
    amount = "Share" if answer["way"] == "rate" else "Animals"
    axis.set(xlabel=f"{amount} {done} in a {unit}", ylabel="Risk")
    _as_percent(axis, max((tried["risk"] + 2 * tried["risk_se"]).max(), 1.5 * answer["limit"]))
    axis.grid(axis="y", alpha=0.25)
    return figure


@as_image
def sweep_lines(rows: pd.DataFrame, risk: str, title: str) -> Figure:
    scenarios = list(rows.groupby("scenario", sort=False))
    figure, axis = _panel(4.4, 2.9 + 0.22 * len(scenarios), title)
    drawn = [
        axis.errorbar(
            own["value"],
            own[risk],
            2 * own[f"{risk}_se"],
            fmt=f"o{_DASHES[n % 4]}",
            ms=4,
            color=COLOURS[n % len(COLOURS)],
        )
        for n, (_, own) in enumerate(scenarios)
    ]
    axis.set_xlabel(rows["input"].iloc[0])
    _as_percent(axis, (rows[risk] + 2 * rows[f"{risk}_se"]).max())
    axis.grid(axis="y", alpha=0.25)
    names = [f" {str(name)[:45]}" for name, _ in scenarios]
    figure.legend(drawn, names, loc="outside lower center")
    return figure


@as_image
def sweep_grid(rows: pd.DataFrame, risk: str) -> Figure:
    figure, axis = _panel(4.4, 3.3, rows["scenario"].iloc[0])
    grid = 100 * rows.pivot(index="second_value", columns="value", values=risk)
    shown = axis.imshow(grid, origin="lower", aspect="auto", cmap="OrRd", vmin=0, vmax=100)
    for ticks, values in ((axis.set_xticks, grid.columns), (axis.set_yticks, grid.index)):
        every = -(-len(values) // 7)
        ticks(range(0, len(values), every), [f"{value:g}" for value in values[::every]])
    if max(grid.shape) > 10:
        figure.colorbar(shown)
    else:
        for (row, column), value in np.ndenumerate(grid.to_numpy()):
            text = "<1" if value < 1 else ">99" if value >= 99.5 else words.number(value, 2)
            colour = "white" if value > 60 else "black"
            axis.text(column, row, text, ha="center", va="center", color=colour)
    axis.set(xlabel=rows["input"].iloc[0], ylabel=rows["second_input"].iloc[0])
    return figure


def _colours(top: float, is_change: bool) -> dict[str, Any]:
    top = top if top > 0 else 1.0
    return {"cmap": "RdBu" if is_change else "viridis", "vmin": -top * is_change, "vmax": top}


@as_image
def surface(
    title: str, image: NDArray, grid: Grid, top: float, is_change: bool, per: DensityUnit
) -> Figure:
    """The values are per km², and are labelled in `per`."""
    left, bottom, right, north = grid.bounds
    height = float(np.clip(2.3 * (north - bottom) / (right - left), 1.2, 3.6)) + 0.55
    figure, axis = _panel(3.2, height, title, 0.08, 0.1, 0.78)
    known, extent = np.isfinite(image), (left, right, bottom, north)
    shown = axis.imshow(
        image, origin="lower", extent=extent, interpolation="nearest", **_colours(top, is_change)
    )
    if is_change:  # no change is nearly white, so the habitat needs an outline
        around = left - grid.width, right + grid.width, bottom - grid.height, north + grid.height
        axis.contour(
            np.pad(known, 1), [0.5], origin="lower", extent=around, colors=_GREY, linewidths=0.5
        )
    scale_bar(axis, Habitat(grid, known))
    axis.set_axis_off()
    _colour_bar(figure, shown, per)
    return figure


@as_image
def dots(title: str, values: NDArray, points: NDArray, top: float, is_change: bool) -> Figure:
    figure, axis = _panel(3.2, 2.7, title, 0.08, 0.1, 0.78)
    size = float(np.clip(2500 / len(points), 3, 45))
    shown = axis.scatter(
        *points.T, size, values, edgecolors=_GREY, lw=0.3, **_colours(top, is_change)
    )
    axis.set_aspect("equal", "datalim")
    axis.set_axis_off()
    _colour_bar(figure, shown)
    return figure
