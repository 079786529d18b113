"""The report's figures, as images to embed in a page."""

import base64
import functools
import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from demoscape.report.common.sections import RateCurve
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
Arguments = ParamSpec("Arguments")


def _encoded(figure: Figure) -> tuple[str, bytes]:
    """PNG; or, if our font lacks some letter, SVG, whose text the reader's browser draws."""
    with warnings.catch_warnings(record=True) as said:
        warnings.filterwarnings("always", ".*missing from")
        figure.savefig(png := io.BytesIO(), format="png", dpi=150)
        if not any("missing from" in str(one.message) for one in said):
            return "png", png.getvalue()
        figure.savefig(svg := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
        return "svg+xml", svg.getvalue()


def as_image(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    """Draw in the house style, and return a data URI."""

    @functools.wraps(draw)
    def image(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> str:
        with matplotlib.rc_context(_STYLE):
            kind, content = _encoded(draw(*arguments, **keywords))
        return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"

    return image


def panels(
    count: int, across: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Any]]:
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(size[0] * across, size[1] * down))
    axes = figure.subplots(down, across, squeeze=False, **sharing).ravel()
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


@as_image
def curves(found: list[RateCurve]) -> Figure:
    figure, axes = panels(len(found), 2, (4.2 if len(found) > 1 else 7.8, 3))
    names = {"N": "Animals in the population", "local_density": "Local density (animals per km²)"}
    for axis, curve in zip(axes, found, strict=True):
        for n, (sex, (low, middle, high)) in enumerate(curve.bands.items()):
            label, colour = {"F": "Females", "M": "Males"}.get(sex), COLOURS[2 * n]
            if curve.x.dtype == object:
                x = np.arange(len(curve.x)) + 0.15 * n
                axis.errorbar(
                    x, middle, [middle - low, high - middle], fmt="o", color=colour, label=label
                )
                axis.set_xticks(range(len(x)), curve.x)
            else:
                axis.fill_between(curve.x, low, high, color=colour, alpha=0.25, lw=0)
                axis.plot(curve.x, middle, color=colour, label=label)
        title = curve.rate.replace("_", " ").replace(".", " ")
        title = title[0].upper() + title[1:]
        axis.set(
            xlabel=names.get(curve.along, curve.along),
            ylabel=title + f"\n({curve.unit})" * bool(curve.unit),
        )
        if len(curve.bands) > 1:
            axis.legend()
    return figure
