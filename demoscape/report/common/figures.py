"""The report's figures, as images to embed in a page."""

import base64
import functools
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from demoscape.study.geo.habitat import Habitat
from demoscape.study.tables.text import is_number

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
_STYLE: Any = {
    "text.parse_math": False,  # a user's $ is a dollar sign
    "font.size": 10,
    "svg.fonttype": "none",
    "svg.hashsalt": "demoscape",  # so that the same figure has the same bytes
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
_DPI = 150
_collected = ContextVar[list[Figure] | None]("collected", default=None)
Arguments = ParamSpec("Arguments")


def _encoded(figure: Figure) -> tuple[str, bytes]:
    """PNG; or, if our font lacks some letter, SVG, whose text the reader's browser draws."""
    with warnings.catch_warnings(record=True) as said:
        warnings.filterwarnings("always", ".*missing from")
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(png := io.BytesIO())  # savefig would draw it twice
        if not any("missing from" in str(one.message) for one in said):
            return "png", png.getvalue()
        figure.savefig(svg := io.BytesIO(), format="svg", dpi=_DPI, metadata={"Date": None})
        return "svg+xml", svg.getvalue()


def house_style() -> AbstractContextManager:
    return matplotlib.rc_context(_STYLE)


@contextmanager
def collecting() -> Iterator[list[Figure]]:
    """Inside the block, figures go in this list, and a page gets only their places in it."""
    token = _collected.set(drawn := list[Figure]())
    try:
        yield drawn
    finally:
        _collected.reset(token)


def as_image(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    """Draw in the house style, and return a data URI."""

    @functools.wraps(draw)
    def image(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> str:
        with house_style():
            figure = draw(*arguments, **keywords)
            if (drawn := _collected.get()) is not None:
                drawn.append(figure)
                return f"figure:{len(drawn) - 1}"
            kind, content = _encoded(figure)
        return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"

    return image


def panels(count: int, across: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(size[0] * across, size[1] * down))
    axes = figure.subplots(down, across, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    return figure, list(axes[:count])


def time_axis(axis: Any, labels: Sequence[str], most: int = 8) -> NDArray[np.float64]:
    if all(map(is_number, labels)):
        axis.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
        return np.array(labels, float)
    every = math.ceil(len(labels) / most)
    axis.set_xticks(range(0, len(labels), every), labels[::every])
    return np.arange(len(labels), dtype=float)


@as_image
def abundance(labels: list[str], sizes: pd.DataFrame, caught: NDArray, who: str) -> Figure:
    figure, (axis,) = panels(1, 1, (7.8, 3.3))
    x = time_axis(axis, labels)
    axis.vlines(
        x, sizes["q025"], sizes["q975"], color=COLOURS[0], alpha=0.35, lw=9, label="95% interval"
    )
    axis.plot(x, sizes["q500"], "o-", color=COLOURS[0], label="Best estimate")
    axis.plot(x, np.where(caught, caught, np.nan), "s", color="#666666", ms=5, label="Identified")
    axis.set(ylabel=who, ylim=(0, None))
    axis.grid(axis="y", alpha=0.25)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@as_image
def series(
    labels: list[str],
    found: dict[str, tuple[pd.DataFrame, NDArray | None]],
    what: str,
    raw: str = "Highest counts",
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
            axis.plot(x, counted, "s", color="#666666", ms=4 - 2 * several, label=raw)
        axis.set(title=title, ylabel=what * (n % 4 == 0), ylim=(0, None))
        axis.grid(axis="y", alpha=0.25)
    figure.set_figheight(figure.get_figheight() + 0.4 * several)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def scale_bar(axis: Any, habitat: Habitat) -> None:
    left, bottom, right, top = habitat.grid.bounds
    unit = 10 ** math.floor(math.log10((right - left) / 3))
    length = unit * max(n for n in (1, 2, 5) if n * unit <= (right - left) / 3)
    y = bottom - 0.04 * (top - bottom)
    axis.plot([left, left + length], [y, y], color="black", lw=2, solid_capstyle="butt")
    words = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
    axis.annotate(
        words, (left + length, y), (4, 0), textcoords="offset points", va="center", fontsize=9
    )


@as_image
def maps(
    habitat: Habitat,
    images: dict[str, tuple[NDArray, str]],
    detectors: NDArray,
    alike: bool = False,
) -> Figure:
    """A panel for each title, from its cells' values and its unit. If `alike`, on one scale."""
    left, bottom, right, top = habitat.grid.bounds
    height = float(np.clip(3.3 * (top - bottom) / (right - left), 1.8, 5)) + 0.6
    columns = 4 if alike and top - bottom > 2 * (right - left) else 2
    figure, axes = panels(len(images), columns, (8.4 / columns, height))
    figure.set_layout_engine("compressed", h_pad=0.12, w_pad=0.12)
    limits = (0, max(values.max() for values, _ in images.values())) if alike else (None, None)
    for axis, (title, (values, unit)) in zip(axes, images.items(), strict=True):
        colours = "magma_r" if title.startswith("Uncertainty") else "viridis"
        shown = axis.imshow(
            habitat.image(values),
            colours,
            clim=limits,
            origin="lower",
            extent=(left, right, bottom, top),
            interpolation="nearest",
        )
        few = len(detectors) < 1000
        dots = {"s": 9, "lw": 0.5} if few else {"s": 0.12, "lw": 0, "alpha": 0.7}
        axis.scatter(*detectors.T, c="white", edgecolors="black", **dots)
        scale_bar(axis, habitat)
        axis.set_title(title.replace(" in ", "\nin ", 1) if columns > 2 else title)
        axis.set_axis_off()
        if not alike:
            figure.colorbar(shown, ax=axis, label=unit, shrink=0.75)
    if alike:
        figure.colorbar(shown, ax=list(axes), label=unit, shrink=0.4)
    return figure
