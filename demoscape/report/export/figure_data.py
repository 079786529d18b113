"""The numbers that a figure shows, read back from it, so that the two cannot differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import FixedLocator
from numpy.typing import NDArray

from demoscape.report.common.densities import PER_KM2, UNITS

_COLUMNS = ["panel", "series", "kind", "label", "x", "y", "x_end", "y_end", "value"]


def _of_image(image: AxesImage) -> dict[str, Any]:
    values: NDArray = np.ma.filled(np.ma.asarray(image.get_array(), float), np.nan)
    values = values if image.origin == "lower" else values[::-1]
    (left, right, bottom, top), (rows, columns) = image.get_extent(), values.shape
    row, column = np.nonzero(np.isfinite(values))
    x = left + (column + 0.5) * (right - left) / columns
    return {"x": x, "y": bottom + (row + 0.5) * (top - bottom) / rows, "value": values[row, column]}


def _numbers(artist: Any, axis: Any) -> tuple[str, dict[str, Any]] | None:
    if isinstance(artist, AxesImage):
        return "cell", _of_image(artist)
    if isinstance(artist, Line2D) and artist.get_transform() == axis.transData:
        kind = "point" if artist.get_linestyle() == "None" else "line"
        return kind, dict(zip("xy", np.transpose(artist.get_xydata()), strict=True))
    if isinstance(artist, PathCollection):
        x, y = np.reshape(artist.get_offsets(), (-1, 2)).T
        return "point", {"x": x, "y": y, "value": artist.get_array()}
    if isinstance(artist, LineCollection):
        ends = np.reshape([one[[0, -1]] for one in artist.get_segments() if len(one)], (-1, 4))
        return "segment", dict(zip(("x", "y", "x_end", "y_end"), ends.T, strict=True))
    if isinstance(artist, PolyCollection) and artist.get_paths():  # a band between two curves
        x, y = np.vstack([path.vertices for path in artist.get_paths()]).T
        ends = pd.Series(y).groupby(x).agg(["min", "max"])
        return "band", {"x": ends.index, "y": ends["min"].array, "y_end": ends["max"].array}
    if isinstance(artist, Rectangle) and artist is not axis.patch:
        x, y, x_end, y_end = np.reshape(artist.get_bbox().extents, (4, 1))
        return "bar", {"x": x, "y": y, "x_end": x_end, "y_end": y_end}
    return None


def _unwrapped(label: str) -> str:
    return label.replace("\n", "")


def _axis_label(along: Any) -> str:
    """Densities are drawn per km², whatever unit their ticks are labelled in."""
    label = _unwrapped(along.get_label_text())
    for unit in UNITS:
        label = label.replace(unit.words, PER_KM2.words)
    return label


def _categories(along: Any, places: pd.Series) -> pd.Series | None:
    """The name at each place, if the axis names them all."""
    if not isinstance(along.get_major_locator(), FixedLocator) or not len(along.get_ticklocs()):
        return None
    names = [_unwrapped(text.get_text()) for text in along.get_ticklabels()]
    found = places.round().map(dict(zip(along.get_ticklocs(), names, strict=True)))
    return found if found.notna().all() else None


def _parts(figure: Figure) -> Iterator[pd.DataFrame]:
    for number, axis in enumerate(figure.axes, 1):
        title, across = _unwrapped(axis.get_title()), _axis_label(axis.xaxis)
        panel = title or _axis_label(axis.yaxis) or str(number)
        panel += f", by {across}" * bool(across and not title)
        is_key = axis.get_label() == "<colorbar>" or hasattr(axis, "_colorbar")
        found = [] if is_key else [(one, _numbers(one, axis)) for one in axis.get_children()]
        for n, (artist, (kind, columns)) in enumerate(((a, b) for a, b in found if b), 1):
            name, part = str(artist.get_label()), pd.DataFrame(columns)
            labels = (_categories(axis.xaxis, part["x"]), _categories(axis.yaxis, part["y"]))
            yield part.assign(
                panel=panel,
                series=name if name and not name.startswith("_") else str(n),
                kind=kind,
                label=next((one for one in labels if one is not None), None),
            )


def data_of(figure: Figure) -> pd.DataFrame:
    """A row for each point, segment, bar or cell, and for each place along a line or a band."""
    parts = [part.dropna(axis=1, how="all") for part in _parts(figure) if len(part)]
    table = pd.concat(parts or [pd.DataFrame(columns=_COLUMNS)], ignore_index=True)
    return table[[name for name in _COLUMNS if name in table]]
