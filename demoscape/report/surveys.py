"""The report's section on each survey of counts or of transects: its detection and its effort."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.inference.model import Model
from demoscape.inference.posterior import Posterior, evenly
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.detection import log_closeness
from demoscape.observation.dispatch import members, set_survey
from demoscape.observation.points.survey import PointCounts
from demoscape.observation.transects.process import BASELINE, ROW, SHAPE, SIGMA
from demoscape.observation.transects.survey import TransectSurvey
from demoscape.observation.traps import state
from demoscape.observation.traps.survey import TrapSurvey
from demoscape.report.figures import COLOURS, as_image, panels, scale_bar
from demoscape.report.sections import Picture, Section
from demoscape.study.habitat import Habitat
from demoscape.study.rates import rate_in_row

_DRAWS, _STEPS, _SETTINGS = 100, 40, 12
_GREY = "#cccccc"


def _at_draws(model: Model, posterior: Posterior, number: int) -> Iterator[Any]:
    """The compiled survey, with each of some draws' rates in turn."""
    surveys = copy.deepcopy(model.compiled_surveys)
    for coefficients in posterior.some_coefficients(_DRAWS):
        if set_survey(surveys, number, coefficients):
            yield members(surveys)[number]


def _falling(function: int, metres: NDArray, sigma: float, shape: float) -> NDArray[np.float64]:
    squared = np.maximum(metres / sigma, 1e-9) ** 2
    return np.exp([log_closeness(function, one, shape) for one in squared])


def _draw_curve(axis: Any, metres: NDArray, curves: NDArray, label: str) -> NDArray[np.float64]:
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    axis.fill_between(metres, low, high, color=COLOURS[0], alpha=0.25, lw=0, zorder=3)
    axis.plot(metres, middle, color=COLOURS[0], zorder=4)
    axis.set(xlabel=label, ylabel="Chance of detection", xlim=(metres[0], metres[-1]))
    return np.asarray(middle)


def _draw_bars(axis: Any, edges: NDArray, found: NDArray, sizes: NDArray, total: float) -> None:
    """Detections for each unit of ground, scaled to hold as much as the curve does."""
    heights = found / sizes * total / max(found.sum(), 1)
    axis.bar(edges[:-1], heights, np.diff(edges), align="edge", color=_GREY, edgecolor="white")
    axis.set_ylim(0, None)


@as_image
def _point_detection(model: Model, posterior: Posterior, survey: PointCounts, n: int) -> Figure:
    figure, (axis,) = panels(1, 1, (7.8, 3))
    breaks = np.array(survey.spec.distance_breaks)
    metres, curves = np.linspace(breaks[0], breaks[-1], _STEPS), []
    for one in _at_draws(model, posterior, n):
        own = [
            _falling(
                one.function,
                metres,
                rate_in_row(one.sigma, at),
                rate_in_row(one.shape, at * bool(len(one.shape.columns))),
            )
            for at in evenly(list(one.curve_for), _SETTINGS)
        ]
        curves.append(np.mean(own, 0))
    middle = _draw_curve(axis, metres, np.array(curves), "Distance from the point (m)")
    found = model.observations.counts[n].reshape(-1, *survey.shape).sum((0, 2))
    _draw_bars(axis, breaks, found, np.diff(breaks**2), np.trapezoid(2 * metres * middle, metres))
    return figure


@as_image
def _line_detection(model: Model, posterior: Posterior, survey: TransectSurvey, n: int) -> Figure:
    figure, axes = panels(len(survey.platforms), 2, (7.8 / min(len(survey.platforms), 2), 3))
    metres, data = (
        np.linspace(0, survey.spec.truncation, _STEPS),
        members(model.compiled_surveys)[n],
    )
    tables = [one.table.copy() for one in _at_draws(model, posterior, n)]
    for platform, (axis, name) in enumerate(zip(axes, survey.platforms, strict=True)):
        rows = np.flatnonzero(data.platform == platform)
        settings = evenly(
            list((rows[:, None] * data.views + np.arange(data.views)).ravel()), _SETTINGS
        )
        function = data.function[rows[0]]
        curves = [
            np.mean(
                [
                    r[BASELINE] * _falling(function, metres, r[SIGMA], r[SHAPE])
                    for r in table[settings]
                ],
                0,
            )
            for table in tables
        ]
        middle = _draw_curve(axis, metres, np.array(curves), "Distance from the nearest line (m)")
        own = data.distances[data.platform[data.sightings[:, ROW]] == platform]
        edges = np.linspace(0, metres[-1], 17)
        # Where lines lie close, little ground is far from all of them.
        weights = data.weights[data.platform[data.strips[:, ROW]] == platform].sum(0)
        ground = np.diff(
            np.interp(edges, data.nodes, np.cumsum(weights) - weights / 2, 0, weights.sum())
        )
        ground = np.maximum(ground, 1e-3 * ground.max())
        total = ground @ np.interp((edges[1:] + edges[:-1]) / 2, metres, middle)
        _draw_bars(axis, edges, np.histogram(own, edges)[0], ground, total)
        axis.set_title(name if len(axes) > 1 else "")
    return figure


@as_image
def _trap_detection(model: Model, posterior: Posterior, n: int) -> Figure:
    figure, (axis,) = panels(1, 1, (7.8, 3))
    tables = np.array([one.table.copy() for one in _at_draws(model, posterior, n)])
    function = members(model.compiled_surveys)[n].function
    metres = np.linspace(0, 4 * np.median(tables[..., state.PRECISION]) ** -0.5, _STEPS)
    curves = [
        np.mean(
            [
                r[state.BASELINE]
                * _falling(function, metres, r[state.PRECISION] ** -0.5, r[state.SHAPE])
                for r in evenly(list(table), _SETTINGS)
            ],
            0,
        )
        for table in tables
    ]
    _draw_curve(axis, metres, np.array(curves), "Distance from an animal's centre (m)")
    axis.set(ylabel="Detection on one occasion", ylim=(0, None))
    return figure


def _map_axes(habitat: Habitat, titles: tuple[str, str]) -> tuple[Figure, list[Any]]:
    left, bottom, right, top = habitat.grid.bounds
    height = float(np.clip(3.3 * (top - bottom) / (right - left), 1.8, 6)) + 0.6
    figure, axes = panels(2, 2, (4.2, height))
    for axis, title in zip(axes, titles, strict=True):
        ground = habitat.image(np.zeros(len(habitat.centres)))
        axis.imshow(
            ground, "Greys", vmin=-1, vmax=7, origin="lower", extent=(left, right, bottom, top)
        )
        scale_bar(axis, habitat)
        axis.set_title(title)
        axis.set_axis_off()
    return figure, axes


@as_image
def _count_maps(model: Model, survey: CountSurvey, n: int) -> Figure:
    figure, axes = _map_axes(model.setting.habitat, ("Effort", "Count for each unit of effort"))
    xy, effort = survey.layout(model.setting).xy, survey.effort.sum((0, 1))
    found = np.bincount(survey.visits[:, 2], model.observations.counts[n].sum(1), len(xy))
    run = effort > 0
    for axis, values in zip(axes, (effort[run], found[run] / effort[run]), strict=True):
        size = float(np.clip(4000 / run.sum(), 2, 45))
        dots = axis.scatter(*xy[run].T, c=values, s=size, cmap="viridis", vmin=0, lw=0)
        figure.colorbar(dots, ax=axis, shrink=0.75)
    return figure


@as_image
def _flight_maps(model: Model, survey: TransectSurvey, n: int) -> Figure:
    habitat = model.setting.habitat
    figure, (flown, seen) = _map_axes(habitat, ("Lines flown", "Sightings"))
    ends, days = np.unique(survey.ends[survey.flights.flown], axis=0, return_counts=True)
    lines = LineCollection(list(ends.reshape(-1, 2, 2)), array=days, cmap="viridis", linewidths=1)
    lines.set_clim(0, None)
    flown.add_collection(lines, autolim=False)
    figure.colorbar(lines, ax=flown, label="days", shrink=0.75)
    xy = survey.sightings(model.observations.records[n], habitat).xy
    seen.scatter(*xy.T, s=3, color=COLOURS[4], lw=0)
    return figure


def _pictures(model: Model, posterior: Posterior, n: int) -> Iterator[Picture]:
    survey, fitted = model.surveys[n], "The fitted curve with its 95% interval"
    over = f"{fitted}, over the distances observed. Each bar allows for the ground that it covers."
    if isinstance(survey, PointCounts):
        yield Picture(_point_detection(model, posterior, survey, n), "Detection by distance", over)
    elif isinstance(survey, TransectSurvey):
        yield Picture(_line_detection(model, posterior, survey, n), "Detection by distance", over)
        yield Picture(
            _flight_maps(model, survey, n), "Maps of effort and sightings", "All periods."
        )
    elif isinstance(survey, CountSurvey) and isinstance(survey, TrapSurvey):
        caption = f"{fitted}. No distance is observed for an unmarked animal."
        yield Picture(_trap_detection(model, posterior, n), "Detection by distance", caption)
    if isinstance(survey, CountSurvey):
        yield Picture(_count_maps(model, survey, n), "Maps of effort and counts", "All periods.")


def survey_sections(model: Model, posterior: Posterior) -> list[Section]:
    found = [(one.name, [*_pictures(model, posterior, n)]) for n, one in enumerate(model.surveys)]
    return [Section(f"What the survey {name} saw", [], own) for name, own in found if own]
