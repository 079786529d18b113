"""A life table's animals in one period, by age and sex or by subpopulation."""

import math

import numpy as np
from matplotlib.ticker import MaxNLocator

from demoscape.report.app import svg
from demoscape.report.app.chart import DASHED
from demoscape.report.app.lessons.life_table import LifeTablePopulation
from demoscape.report.app.svg import BLACK, GREY, SvgPicture, style
from demoscape.study.subpopulations import subpopulations_of

_WIDTH, _HEIGHT = 492, 446
_MIDDLE, _HALF, _TOP, _BOTTOM = 266, 206, 28, 400  # of the pyramid


def _rectangle(width: float, height: float) -> str:
    return f"h{width:.1f}v{height:.1f}h{-width:.1f}z"


def age_pyramid(population: LifeTablePopulation) -> str:
    counts, table = population.by_sex_and_age(-1), population.table
    oldest = table.oldest
    stable = table.stable[0].reshape(2, -1) * counts.sum()
    has_one_structure = np.allclose(table.stable, table.stable[0]) and table.growth[0] > 0
    most = max(counts.max(), stable.max() if has_one_structure else 0, 5)
    ticks = MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]).tick_values(0, most)
    picture, ages = SvgPicture(_WIDTH, _HEIGHT), np.arange(1, oldest + 1)
    height, scale = (_BOTTOM - _TOP) / oldest, _HALF / ticks[-1]
    y = _BOTTOM - height * (ages - 0.5)
    for sex, (name, side) in enumerate((("females", -1), ("males", 1))):
        for tick in ticks[sex:]:
            x = _MIDDLE + side * tick * scale
            picture.segments("", np.array([[x, _TOP, x, _BOTTOM]]), style("#dddddd", width=1))
            picture.parts.append(svg.text(x, _BOTTOM + 18, f"{tick:,.0f}"))
        picture.parts.append(svg.text(_MIDDLE + side * _HALF / 2, 13, name.capitalize()))
        for age in ages[counts[sex, ages] > 0]:
            is_adult = table.adult.reshape(2, -1)[sex, age] > 0
            kind = "of breeding age" if is_adult else "too young or too old to breed"
            look = style(svg.BLUE, svg.BLUE if is_adult else "white", 1)
            bar = _rectangle(side * counts[sex, age] * scale, 0.8 * height)
            picture.explain(kind, svg.BLOCK, look)
            picture.marks(kind, np.array([[_MIDDLE, y[age - 1] - 0.4 * height]]), bar, look)
        if has_one_structure:
            outline = np.column_stack([_MIDDLE + side * stable[sex, ages] * scale, y])
            picture.line(
                "stable age structure", outline, style(svg.VERMILION, width=2, more=DASHED)
            )
    labelled = ages[(ages == 1) | (ages % (5 * math.ceil(oldest / 50) if oldest > 15 else 1) == 0)]
    picture.parts += [svg.text(40, y[age - 1] + 4, age, "end") for age in labelled]
    picture.parts += [svg.text(4, 13, "Age", "start"), svg.text(_MIDDLE, 440, "Animals")]
    return picture.html(f"Animals by age, from 1: {', '.join(map(str, counts.sum(0)[ages]))}")


def subpopulation_panels(population: LifeTablePopulation) -> str:
    """A mark for each animal. They have no places, so they stand in rows."""
    frame, names = population.frames[-1], [s.name for s in subpopulations_of(population.model.spec)]
    picture, across = SvgPicture(_WIDTH, _HEIGHT), math.ceil(math.sqrt(len(names)))
    width, height = _WIDTH / across, _HEIGHT / math.ceil(len(names) / across)
    where, is_immigrant = frame.traits["subpopulation"], frame.traits["is_immigrant"]
    sizes, inside = np.bincount(where, minlength=len(names)), (width - 24, max(height - 44, 4))
    pitch = min(20, 0.8 * math.sqrt(inside[0] * inside[1] / max(sizes.max(), 1)))
    columns, xy = max(int(inside[0] / pitch), 1), np.zeros((len(where), 2))
    for n, name in enumerate(names):
        row, column = divmod(n, across)
        # The rows go back and forth, so that names which follow each other are side by side.
        x, y = width * (across - 1 - column if row % 2 else column), height * row
        look = style(GREY, "#f4f1e8" if sizes[n] else "white", 1, "" if sizes[n] else DASHED)
        picture.marks("", np.array([[x + 4, y + 24]]), _rectangle(width - 8, height - 30), look)
        picture.parts.append(svg.text(x + 6, y + 18, f"{name}: {sizes[n] or 'empty'}", "start"))
        place = np.column_stack(np.divmod(np.arange(sizes[n]), columns)[::-1])
        xy[where == n] = np.array([x + 12, y + 32]) + (place + 0.5) * pitch
    new = "new recruit" + " or released" * bool(frame.events["released"])
    radius = 0.34 * pitch
    kinds = (
        ("adult", ~frame.is_new & ~is_immigrant, svg.circle(radius), style("white", svg.BLUE, 0.6)),
        (new, frame.is_new & ~is_immigrant, svg.circle(radius), style(svg.BLUE, "white")),
        ("has just moved here", is_immigrant, svg.DIAMOND, style(BLACK, svg.ORANGE, 0.8)),
    )
    for name, which, shape, look in kinds:
        picture.marks(name, xy[which], shape, look)
    said = ", ".join(f"{name} {size}" for name, size in zip(names, sizes, strict=True))
    return picture.html(f"Animals in each subpopulation: {said}")
