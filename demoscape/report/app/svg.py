"""The marks of the app's pictures. They are SVG, which a browser redraws in milliseconds."""

from collections.abc import Iterable
from html import escape

import numpy as np
from numpy.typing import NDArray

from demoscape.report.common.figures import COLOURS

BLUE, GREEN, ORANGE, PINK, VERMILION, SKY, BLACK = COLOURS
GREY = "#666666"
# No two marks differ by colour alone. Each path starts from the mark's middle.
CIRCLE = "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0"
SQUARE = "m-3.5-3.5h7v7h-7z"
TRIANGLE = "m0-5l4.5 8h-9z"
DIAMOND = "m0-5l5 5l-5 5l-5-5z"
CROSS = "m-3-3l6 6m0-6l-6 6"
PLUS = "m-4.5 0h9m-4.5-4.5v9"
LINE = "m-11 0h22"
BLOCK = "m-9-6h18v12h-18z"
_SPECIES = ((BLUE, CIRCLE), (VERMILION, SQUARE), (GREEN, TRIANGLE), (PINK, DIAMOND))


def circle(radius: float) -> str:
    half = f"a{radius:.1f} {radius:.1f} 0 1 0"
    across = 2 * round(radius, 1)
    return f"m-{radius:.1f} 0{half} {across:.1f} 0{half}-{across:.1f} 0"


def look_of(species: int) -> tuple[str, str]:
    return _SPECIES[species % len(_SPECIES)][0], _SPECIES[(species + species // 4) % 4][1]


def style(stroke: str, fill: str = "none", width: float = 1.5, more: str = "") -> str:
    return f'stroke="{stroke}" fill="{fill}" stroke-width="{width}" {more}'


def text(x: float, y: float, words: object, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(str(words))}</text>'


class SvgPicture:
    """Whatever is drawn under a name also enters the legend."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.parts: list[str] = []
        self._legend: dict[str, str] = {}

    def explain(self, name: str, shape: str, look: str) -> None:
        if name:
            self._legend.setdefault(name, f'<path d="M12 8{shape}" {look}/>')

    def _path(self, name: str, steps: Iterable[str], look: str) -> None:
        self.parts.append(f'<path data-shows="{escape(name)}" d="{"".join(steps)}" {look}/>')

    def marks(self, name: str, xy: NDArray, shape: str, look: str) -> None:
        self._path(name, (f"M{x:.1f} {y:.1f}{shape}" for x, y in xy.tolist()), look)
        self.explain(name, shape, look)

    def segments(self, name: str, ends: NDArray, look: str) -> None:
        self._path(
            name, ("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*row) for row in ends.tolist()), look
        )
        self.explain(name, LINE, look)

    def line(self, name: str, xy: NDArray, look: str, shape: str = LINE) -> None:
        joints = np.where(np.arange(len(xy)), "L", "M")
        self._path(
            name, (f"{j}{x:.1f} {y:.1f}" for j, (x, y) in zip(joints, xy, strict=True)), look
        )
        self.explain(name, shape, look)

    def lines(self, name: str, runs: Iterable[NDArray], look: str) -> None:
        """Each is a path of its own, so that faint ones darken where they cross."""
        for xy in runs:
            self.line(name, xy, look)

    def html(self, description: str) -> str:
        legend = "".join(
            f'<li><svg width="24" height="16" aria-hidden="true">{mark}</svg>{escape(name)}</li>'
            for name, mark in self._legend.items()
        )
        return (
            f'<svg viewBox="0 0 {self.width:.0f} {self.height:.0f}" role="img" '
            f'aria-label="{escape(description)}">{"".join(self.parts)}</svg>'
            f'<ul class="legend">{legend}</ul>'
        )
