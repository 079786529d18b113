"""The report's figures, as images to embed in a page.

Text in an image shrinks with it, so none is wider than `WIDEST`. A figure of several panels is cut
into an image for each, which a page sets side by side where there is room.
"""

import base64
import functools
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from demoscape.report.common.densities import PER_KM2, DensityUnit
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
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "figure.constrained_layout.use": True,
}
WIDEST = 4.4  # inches, at which 10-point text is 10 px high on a phone that is 360 px wide
_DPI = 150
_LETTERS = 11  # in an inch of a title
_collected = ContextVar[list[Figure] | None]("collected", default=None)
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Panels:
    """The images that one figure was cut into."""

    images: list[str]
    inches: float  # the width of each
    across: int
    legend: str = ""
    legend_inches: float = 0


def _uri(kind: str, content: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _box_of(part: Any) -> Bbox:
    return part.get_window_extent()


def _as_png(pixels: NDArray, part: Any) -> str:
    left, bottom, right, top = np.round(_box_of(part).extents).astype(int).clip(0)
    imsave(png := io.BytesIO(), pixels[::-1][bottom:top, left:right][::-1], format="png", dpi=_DPI)
    return _uri("png", png)


def _as_svg(figure: Figure, part: Any, parts: list[Any]) -> str:
    figure.set_layout_engine("none")
    for one in parts:
        one.set_visible(one is part)
    box = _box_of(part).transformed(figure.dpi_scale_trans.inverted())
    options: Any = {"dpi": _DPI, "bbox_inches": box, "metadata": {"Date": None}}
    figure.savefig(svg := io.BytesIO(), format="svg", **options)
    return _uri("svg+xml", svg)


def _encoded(figure: Figure, parts: list[Any]) -> list[str]:
    """PNG; or, if our font lacks some letter, SVG, whose text the reader's browser draws."""
    with warnings.catch_warnings(record=True) as said:
        warnings.filterwarnings("always", ".*missing from")
        figure.set_dpi(_DPI)
        (canvas := FigureCanvasAgg(figure)).draw()  # savefig would draw it twice
        if any("missing from" in str(one.message) for one in said):
            return [_as_svg(figure, part, parts) for part in parts]
        return [_as_png(np.asarray(canvas.buffer_rgba()), part) for part in parts]


def _placeholder(figure: Figure) -> str | None:
    """If figures are being collected."""
    if (drawn := _collected.get()) is None:
        return None
    drawn.append(figure)
    return f"figure:{len(drawn) - 1}"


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
            return _placeholder(figure) or _encoded(figure, [figure])[0]

    return image


def as_panels(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str | Panels]:
    """As `as_image`, for a figure that may have several `panels`."""

    @functools.wraps(draw)
    def images(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> str | Panels:
        with house_style():
            figure = draw(*arguments, **keywords)
            if placeholder := _placeholder(figure):
                return placeholder
            if not (cells := [one for one in figure.subfigs if one.axes]):
                return _encoded(figure, [figure])[0]
            found = _encoded(figure, [*cells, *figure.legends])
            across = round(figure.bbox.width / cells[0].bbox.width)
            legend = [(found.pop(), _box_of(one).width / _DPI) for one in figure.legends]
        return Panels(found, figure.get_figwidth() / across, across, *next(iter(legend), ()))

    return images


def panels(count: int, across: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    """Each of that size. Several have a subfigure each, which holds all that belongs to it."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(size[0] * across, size[1] * down))
    if count == 1:
        return figure, [figure.subplots()]
    figure.set_layout_engine("constrained", wspace=0, hspace=0, w_pad=0.06, h_pad=0.06)
    cells: Any = figure.subfigures(down, across, squeeze=False, wspace=0, hspace=0)
    return figure, [cell.subplots() for cell in cells.ravel()[:count]]


def line_wrapped(text: object, inches: float) -> str:
    """Over lines that fit that width. Taking out the line breaks gives the text again."""
    lines = textwrap.wrap(str(text), int(inches * _LETTERS), drop_whitespace=False)
    return "\n".join(lines)


def legend_above(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """In as many columns as `WIDEST` holds. The figure grows to make room."""
    names = [line_wrapped(name, WIDEST - 0.8) for name in names]
    widths = [0.5 + len(name) / 13 for name in names]
    across = len(names) if sum(widths) < WIDEST else max(int(WIDEST // max(widths)), 1)
    lines = math.ceil(len(names) / across) + sum(name.count("\n") for name in names)
    figure.set_figheight(figure.get_figheight() + 0.15 + 0.21 * lines)
    figure.legend(handles, names, loc="outside upper center", ncols=across)


def scaled_ticks(along: Any, factor: float) -> None:
    """Label an axis in another unit. The data keep theirs, in which they are exported."""
    if factor != 1:
        along.set_major_formatter(FuncFormatter(lambda value, _: f"{value * factor:,.6g}"))


def time_axis(axis: Any, labels: Sequence[str], most: int = 8) -> NDArray[np.float64]:
    if all(map(is_number, labels)):
        axis.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
        return np.array(labels, float)
    every = math.ceil(len(labels) / most)
    axis.set_xticks(range(0, len(labels), every), labels[::every])
    return np.arange(len(labels), dtype=float)


@as_image
def abundance(labels: list[str], sizes: pd.DataFrame, caught: NDArray, who: str) -> Figure:
    figure, (axis,) = panels(1, 1, (WIDEST, 2.5))
    x = time_axis(axis, labels, 6)
    axis.vlines(
        x, sizes["q025"], sizes["q975"], color=COLOURS[0], alpha=0.35, lw=9, label="95% interval"
    )
    axis.plot(x, sizes["q500"], "o-", color=COLOURS[0], label="Best estimate")
    axis.plot(x, np.where(caught, caught, np.nan), "s", color="#666666", ms=5, label="Identified")
    axis.set(ylabel=who, ylim=(0, None))
    axis.grid(axis="y", alpha=0.25)
    legend_above(figure, *axis.get_legend_handles_labels())
    return figure


@as_panels
def series(
    labels: list[str],
    found: dict[str, tuple[pd.DataFrame, NDArray | None]],
    what: str,
    raw: str = "Highest counts",
) -> Figure:
    """A panel for each title: estimates by period, and any raw counts beside them."""
    several = len(found) > 1
    size = (2.1, 1.9) if len(found) > 2 else (WIDEST - 0.2 * several, 2.5)
    figure, axes = panels(len(found), 4, size)
    for axis, (title, (rows, counted)) in zip(axes, found.items(), strict=True):
        x = time_axis(axis, labels, 2 if len(found) > 2 else 6)
        band = {"color": COLOURS[0], "alpha": 0.25, "lw": 0, "label": "95% interval"}
        axis.fill_between(x, rows["q025"], rows["q975"], **band)
        axis.plot(x, rows["q500"], color=COLOURS[0], label="Best estimate")
        if counted is not None:
            axis.plot(x, counted, "s", color="#666666", ms=4 - 2 * several, label=raw)
        axis.set(title=line_wrapped(title, size[0] - 0.6), ylabel=what, ylim=(0, None))
        axis.grid(axis="y", alpha=0.25)
    legend_above(figure, *axes[0].get_legend_handles_labels())
    return figure


def scale_bar(axis: Any, habitat: Habitat) -> None:
    left, bottom, right, top = habitat.grid.bounds
    unit = 10 ** math.floor(math.log10((right - left) / 3))
    length = unit * max(n for n in (1, 2, 5) if n * unit <= (right - left) / 3)
    y = bottom - 0.04 * (top - bottom)
    axis.plot([left, left + length], [y, y], color="black", lw=2, solid_capstyle="butt")
    words = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
    axis.annotate(words, (left + length, y), (4, 0), textcoords="offset points", va="center")


@as_panels
def maps(
    habitat: Habitat,
    images: dict[str, tuple[NDArray, str]],
    detectors: NDArray,
    alike: bool = False,
    per: DensityUnit = PER_KM2,
) -> Figure:
    """A panel for each title, from its cells' values and its unit. If `alike`, on one scale.

    Those whose unit is per km² are labelled in `per`.
    """
    left, bottom, right, top = habitat.grid.bounds
    height = float(np.clip(3.3 * (top - bottom) / (right - left), 1.8, 5)) + 0.6
    columns = 4 if alike and top - bottom > 2 * (right - left) else 2
    figure, axes = panels(len(images), columns, (8.4 / columns, height))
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
        axis.set_title(line_wrapped(title, 8.4 / columns - 0.9))
        axis.set_axis_off()
        label = line_wrapped(per.relabelled(unit), height - 0.3)
        key = axis.figure.colorbar(shown, ax=axis, label=label, shrink=0.75)
        scaled_ticks(key.ax.yaxis, per.factor_for(unit))
    return figure
