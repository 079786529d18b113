"""The report's section on each survey of counts or of transects: its detection and its effort."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.observation.common.curves import DetectionCurves
from demoscape.observation.common.survey import Survey
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.counts import AT_PLACE, UNMARKED
from demoscape.observation.data.records import ANIMAL, PLACE
from demoscape.observation.dispatch import set_survey
from demoscape.observation.surveys.known_marks.survey import KnownMarks
from demoscape.observation.surveys.line_counts.survey import LineCounts
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    as_panels,
    line_wrapped,
    panels,
    scale_bar,
)
from demoscape.report.common.sections import Picture, ReportSection
from demoscape.study.geo.habitat import Habitat

_DRAWS = 100
_GREY = "#cccccc"


def _at_draws(model: IndividualModel, posterior: Posterior, number: int) -> Iterator[Any]:
    """The compiled survey, with each of some draws' rates in turn."""
    surveys = copy.deepcopy(model.compiled_surveys)
    for coefficients in posterior.some_coefficients(_DRAWS):
        if set_survey(surveys, number, coefficients):
            yield surveys.own[number]


@as_panels
def _detection(curves: DetectionCurves) -> Figure:
    columns = min(len(curves.panels), 2)
    figure, axes = panels(len(curves.panels), columns, (4.2 if columns > 1 else WIDEST, 3))
    for axis, curve in zip(axes, curves.panels, strict=True):
        metres, (low, middle, high) = curve.metres, np.quantile(curve.draws, [0.025, 0.5, 0.975], 0)
        axis.fill_between(metres, low, high, color=COLOURS[0], alpha=0.25, lw=0, zorder=3)
        axis.plot(metres, middle, color=COLOURS[0], zorder=4)
        if bars := curve.bars:  # detections for each unit of ground
            heights = bars.found / bars.ground * bars.total / max(bars.found.sum(), 1)
            left, widths = bars.edges[:-1], np.diff(bars.edges)
            axis.bar(left, heights, widths, align="edge", color=_GREY, edgecolor="white")
        axis.set(
            xlabel=line_wrapped(curves.distance_label, 3.5), title=line_wrapped(curve.title, 3.5)
        )
        axis.set_ylabel(line_wrapped(curves.detection_label, 2.4))
        axis.locator_params(axis="x", nbins=5)
        axis.set(xlim=(metres[0], metres[-1]), ylim=(0, None))
    return figure


def _map_axes(habitat: Habitat, titles: tuple[str, ...]) -> tuple[Figure, list[Any]]:
    left, bottom, right, top = habitat.grid.bounds
    height = float(np.clip(3.3 * (top - bottom) / (right - left), 1.8, 6)) + 0.6
    figure, axes = panels(2, 2, (4.2, height))
    for axis, title in zip(axes, titles, strict=True):
        ground = habitat.image(np.zeros(len(habitat.centres)))
        axis.imshow(
            ground, "Greys", vmin=-1, vmax=7, origin="lower", extent=(left, right, bottom, top)
        )
        scale_bar(axis, habitat)
        axis.set_title(line_wrapped(title, 3.3))
        axis.set_axis_off()
    return figure, axes


def _map_values(axis: Any, survey: CountSurvey, xy: NDArray, values: NDArray) -> None:
    """One for each place, which is NaN if it was never visited."""
    run = ~np.isnan(values)
    if isinstance(survey, LineCounts):
        each = [len(own) for own in survey.segments]
        shown = LineCollection(list(np.vstack(survey.segments)), array=values.repeat(each), lw=2)
        axis.add_collection(shown, autolim=False)
    else:
        size = float(np.clip(4000 / run.sum(), 2, 45))
        shown = axis.scatter(*xy[run].T, c=values[run], s=size, lw=0)
    shown.set(cmap="viridis", clim=(0, np.nanmax(values) or 1))
    axis.figure.colorbar(shown, ax=axis, shrink=0.75)


@as_panels
def _count_maps(model: IndividualModel, survey: CountSurvey, n: int) -> Figure:
    xy, effort = survey.layout(model.setting).xy, survey.effort.sum((0, 1))
    seen, place = model.observations.counts[n], survey.visits[:, AT_PLACE]
    effort = np.where(effort > 0, effort, np.nan)
    found = np.bincount(place, seen.sum(1), len(xy))
    maps = {"Effort": effort, survey.counts_title: found / effort}
    if isinstance(survey, LineCounts):
        maps = {"Times walked": effort, survey.counts_title: 1000 * found / effort / survey.lengths}
    elif survey.identifies:
        unmarked = np.bincount(place, seen[:, UNMARKED], len(xy))
        read = np.bincount(model.observations.records[n][:, PLACE], minlength=len(xy))
        marked = (read + found - unmarked) / effort
        maps = {"Unmarked, for each unit of effort": unmarked / effort}
        maps["Marked, for each unit of effort"] = marked
    figure, axes = _map_axes(model.setting.habitat, tuple(maps))
    for axis, values in zip(axes, maps.values(), strict=True):
        _map_values(axis, survey, xy, values)
    return figure


@as_panels
def _mark_maps(model: IndividualModel, survey: KnownMarks, n: int) -> Figure:
    habitat, observations = model.setting.habitat, model.observations
    figure, (marked, seen) = _map_axes(habitat, ("Places of marking", "Places of read sightings"))
    for axis in (marked, seen):
        axis.scatter(*survey.xy.T, s=14, color=COLOURS[4], lw=0, zorder=3)
    start = np.full((len(observations.names), 2), np.nan)
    start[observations.records[n][:, ANIMAL]] = survey.xy[observations.records[n][:, PLACE]]
    for other, records in zip(model.surveys, observations.records, strict=True):
        if isinstance(other, CountSurvey):
            found = other.sightings(records, habitat)
            ends = np.unique(np.stack([start[found.animal], found.xy], 1), axis=0)
            lines = LineCollection(list(ends), color=COLOURS[0], lw=0.6)
            seen.add_collection(lines, autolim=False)
    return figure


@as_panels
def _line_maps(model: IndividualModel, survey: Survey, n: int, legs: NDArray[np.float64]) -> Figure:
    habitat = model.setting.habitat
    figure, (flown, seen) = _map_axes(habitat, ("Lines flown", "Sightings"))
    ends, days = np.unique(legs, axis=0, return_counts=True)
    lines = LineCollection(list(ends.reshape(-1, 2, 2)), array=days, cmap="viridis", linewidths=1)
    lines.set_clim(0, None)
    flown.add_collection(lines, autolim=False)
    flown.figure.colorbar(lines, ax=flown, label="days", shrink=0.75)
    xy = survey.sightings(model.observations.records[n], habitat).xy
    seen.scatter(*xy.T, s=3, color=COLOURS[4], lw=0)
    return figure


def _pictures(model: IndividualModel, posterior: Posterior, n: int) -> Iterator[Picture]:
    survey, caption = model.surveys[n], "The fitted curve with its 95% interval"
    if curves := survey.detection_curves(_at_draws(model, posterior, n), model.observations, n):
        if curves.panels[0].bars:
            caption += (
                ", over the distances observed. Each bar allows for the ground that it covers."
            )
        else:
            caption += ". No distance is observed for an unmarked animal."
        yield Picture(_detection(curves), "Detection by distance", caption)
    if isinstance(survey, KnownMarks) and not survey.spec.at_random:
        caption = "A line joins an animal's place of marking to each place where its mark was read."
        yield Picture(_mark_maps(model, survey, n), "Maps of the marked animals", caption)
    if survey.identifies and (legs := survey.lines()) is not None:
        maps = _line_maps(model, survey, n, legs)
        yield Picture(maps, "Maps of effort and sightings", "All periods.")
    if isinstance(survey, CountSurvey):
        caption = "All periods." + " Marked animals count whether or not they were read." * (
            survey.identifies
        )
        yield Picture(_count_maps(model, survey, n), "Maps of effort and counts", caption)


def survey_sections(model: IndividualModel, posterior: Posterior) -> list[ReportSection]:
    found = [(one.name, [*_pictures(model, posterior, n)]) for n, one in enumerate(model.surveys)]
    return [ReportSection(f"Survey: {name}", [], own) for name, own in found if own]
