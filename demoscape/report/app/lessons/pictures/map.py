"""The landscape in one period: what is there, or what the surveys saw."""

import base64
import io
import math
from collections.abc import Mapping

import numpy as np
from matplotlib.image import imsave
from numpy.typing import NDArray

from demoscape.report.app import svg
from demoscape.report.app.lessons.expectation import local_growth
from demoscape.report.app.lessons.frames import Findings, Frame, LessonPopulation
from demoscape.report.app.lessons.population import ShownPopulation
from demoscape.report.app.svg import BLACK, GREY, SvgPicture, style

_SIDE, _MARGIN, _MARK = 480, 6, 9
_PLAIN, _SOURCE, _DARK = (244, 241, 232), (166, 217, 196), (176, 176, 176)


def _swatch(colour: tuple[int, int, int]) -> str:
    return style(GREY, f"rgb{colour}", 0.5)


class _Map(SvgPicture):
    def __init__(self, population: LessonPopulation) -> None:
        self.population, self.setting = population, population.model.setting
        self.left, bottom, right, self.top = self.setting.habitat.grid.bounds
        self.scale = _SIDE / max(right - self.left, self.top - bottom)
        self.size = (right - self.left) * self.scale, (self.top - bottom) * self.scale
        super().__init__(_SIDE + 2 * _MARGIN, self.size[1] + 2 * _MARGIN + 20)

    def at(self, metres: NDArray) -> NDArray:
        """Of points, or of segments."""
        placed = (metres.reshape(-1, 2) - (self.left, self.top)) * (self.scale, -self.scale)
        return placed.reshape(metres.shape) + _MARGIN

    def _colours(self, shows_truth: bool) -> NDArray:
        population, habitat = self.population, self.setting.habitat
        period, n = len(population.frames) - 1, sum(population.frames[-1].abundance)
        growth = None
        if shows_truth and isinstance(population, ShownPopulation):
            growth = local_growth(population.model, population._world, period, n)
        if growth is not None:
            self.explain("source", svg.BLOCK, _swatch(_SOURCE))
            self.explain("sink", svg.BLOCK, _swatch(_PLAIN))
            return np.where(growth[:, None] > 1, _SOURCE, _PLAIN)
        for name, layer in self.setting.layers.items():
            if not layer.levels:
                values = layer.images[min(period, len(layer.images) - 1)][habitat.mask]
                self.explain(f"high {name}", svg.BLOCK, _swatch(_DARK))
                share = (values - values.min()) / (np.ptp(values) or 1)
                return _PLAIN + share[:, None] * np.subtract(_DARK, _PLAIN)
        return np.array(_PLAIN)

    def ground(self, shows_truth: bool) -> None:
        mask = self.setting.habitat.mask
        image = np.full((*mask.shape, 3), 255, np.uint8)
        image[mask] = self._colours(shows_truth)
        every = math.ceil(max(mask.shape) / _SIDE)
        imsave(png := io.BytesIO(), image[::-every, ::every], format="png")
        box = f'x="{_MARGIN}" y="{_MARGIN}" width="{self.size[0]:.1f}" height="{self.size[1]:.1f}"'
        self.parts += [
            f'<image {box} preserveAspectRatio="none" style="image-rendering:pixelated" '
            f'href="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"/>',
            f"<rect {box} {style(GREY, width=0.5)}/>",
        ]
        metres, y = 10 ** math.floor(math.log10(_SIDE / self.scale / 3)), self.height - 10
        end = _MARGIN + metres * self.scale
        self.segments("", np.array([[_MARGIN, y, end, y]]), style(BLACK, width=2))
        length = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        self.parts.append(svg.text(end + 6, y + 4, length, "start"))

    def reach(self, frame: Frame, values: Mapping[str, float]) -> None:
        """Round each competitor, the distance at which it drives off half of the newcomers."""
        numbers = {one.name: one.number for one in self.setting.species}
        width, height = (f"{side:.1f}" for side in self.size)
        box = f"{_MARGIN} {_MARGIN} {width} {height}"
        self.parts.append(
            f'<svg x="{_MARGIN}" y="{_MARGIN}" width="{width}" height="{height}" viewBox="{box}">'
        )
        for one in (one for one in self.setting.species if one.competitor):
            number, name = numbers[one.competitor or ""], f"reach of a {one.competitor}"
            radius = values[f"{one.prefix}inhibition"] * math.sqrt(2 * math.log(2)) * self.scale
            colour = svg.look_of(number)[0]
            look = style(colour, colour, 0.5, 'fill-opacity="0.13" stroke-opacity="0.5"')
            self.explain(name, svg.circle(7), look)
            centres = self.at(frame.animals[frame.species == number])
            self.marks(name, centres, svg.circle(radius), look)
        self.parts.append("</svg>")

    def animals(self, frame: Frame) -> None:
        if len(frame.journeys):
            self.segments("dispersal", self.at(frame.journeys), style(GREY, width=0.8))
        # A life table's trajectory does not say which of its animals an action took or added.
        also = {name: f" or {name}" for name, n in frame.events.items() if n and frame.traits}
        self.marks(f"died{also.get('harvested', '')}", self.at(frame.died), svg.CROSS, style(GREY))
        if len(frame.taken):
            self.marks("harvested", self.at(frame.taken), svg.PLUS, style(svg.VERMILION, width=2.5))
        for one in self.setting.species:
            (colour, shape), own = svg.look_of(one.number), frame.species == one.number
            old, new = (
                self.at(frame.animals[own & which]) for which in (~frame.is_new, frame.is_new)
            )
            self.marks(one.name or "adult", old, shape, style("white", colour, 0.6))
            self.marks(
                f"new {one.name or 'recruit'}{also.get('released', '')}",
                new,
                shape,
                style(colour, "white"),
            )

    def findings(self, found: Findings, place: str) -> None:
        if len(found.lines):
            self.segments("transect", self.at(found.lines), style(BLACK, width=1))
        places = self.at(found.places)
        if found.counts is not None:
            self.marks(f"{place}, none counted", places[found.counts == 0], svg.PLUS, style(GREY))
            ring, look = svg.circle(12), style(BLACK, "#f6d999", 1)
            self.marks("", places[found.counts > 0], ring, look)
            self.explain("count, over all visits", svg.CIRCLE, look)
            for (x, y), count in zip(places, found.counts, strict=True):
                self.parts += [svg.text(x, y + 4.5, count)] * int(count > 0)
            return
        if len(places):
            self.marks(place, places, svg.PLUS, style(GREY))
        pitch = min(_MARK, math.sqrt(self.size[0] * self.size[1] / (2 * len(found.animals) + 1)))
        animals = _side_by_side(self.at(found.animals), pitch, self.size)
        links = np.hstack([animals[found.who], self.at(found.detections)])
        self.segments("where it was detected", links, style(GREY, width=0.7))
        look = style(BLACK, svg.ORANGE, 0.6)
        self.marks("one animal that was seen", animals, svg.circle(0.44 * pitch), look)


def _side_by_side(xy: NDArray, pitch: float, size: tuple[float, float]) -> NDArray:
    """Each point moved to the nearest free node of a grid, so that no mark hides another."""
    axes = (np.arange(_MARGIN + pitch / 2, _MARGIN + max(side, pitch), pitch) for side in size)
    nodes = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    taken, found = np.zeros(len(nodes)), np.zeros_like(xy)
    for n, (x, y) in enumerate(xy):
        nearest = np.argmin((nodes[:, 0] - x) ** 2 + (nodes[:, 1] - y) ** 2 + taken)
        found[n], taken[nearest] = nodes[nearest], taken[nearest] + 1e9
    return found


def map_of(population: LessonPopulation, shows_truth: bool) -> str:
    picture, frame = _Map(population), population.frames[-1]
    picture.ground(shows_truth)
    if shows_truth:
        if isinstance(population, ShownPopulation):
            picture.reach(frame, population.values)
        picture.animals(frame)
        return picture.html(f"Map of the {sum(frame.abundance):,} animals that are there")
    for survey, found in zip(population.model.surveys, frame.findings, strict=True):
        picture.findings(found, survey.place)
    return picture.html("Map of what the survey saw")
