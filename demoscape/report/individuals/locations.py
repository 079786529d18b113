"""The report's section on each survey whose records are points: finds in a search, and fixes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.inference.derived.areas import DERIVED_DRAWS
from demoscape.inference.derived.rates import fitted_rates
from demoscape.inference.derived.uncertainty import estimate
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.observation.common.survey import Survey
from demoscape.observation.data.records import ANIMAL, DEAD, PERIOD, points_of
from demoscape.report.common.figures import COLOURS, WIDEST, as_image, panels, scale_bar
from demoscape.report.common.sections import Picture, ReportSection
from demoscape.report.common.words import number
from demoscape.study.formulas.rates import Link
from demoscape.study.geo.habitat import Habitat

_RANGE = math.sqrt(-2 * math.log(0.05))  # the radius, in sigmas, that holds 95% of a normal range
_DRAWS, _FEWEST_FOR_A_HISTOGRAM = 200, 20


def _records_of(model: IndividualModel, n: int) -> NDArray[np.int64]:
    return model.observations.unidentified.get(n, model.observations.records[n])


def _tracks(records: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray, NDArray]:
    """Each record's animal and period, as one number; and for those, the count and mean place."""
    track = np.unique(records[:, [ANIMAL, PERIOD]], axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(track)
    sums = np.transpose([np.bincount(track, along) for along in points_of(records).T])
    return track, counts, sums / counts[:, None]


def _ground(habitat: Habitat) -> tuple[Figure, Any]:
    left, bottom, right, top = habitat.grid.bounds
    height = float(np.clip(4.2 * (top - bottom) / (right - left), 1.8, 5.5))
    figure, (axis,) = panels(1, 1, (WIDEST, height))
    ground = habitat.image(np.zeros(len(habitat.centres)))
    axis.imshow(ground, "Greys", vmin=-1, vmax=9, origin="lower", extent=(left, right, bottom, top))
    scale_bar(axis, habitat)
    axis.set_axis_off()
    return figure, axis


def _colours(animals: NDArray[np.int64]) -> NDArray:
    return np.array(COLOURS[:-1])[np.unique(animals, return_inverse=True)[1] % (len(COLOURS) - 1)]


@as_image
def _finds(habitat: Habitat, records: NDArray[np.int64], outlines: NDArray) -> Figure:
    (figure, axis), xy = _ground(habitat), points_of(records)
    axis.add_collection(LineCollection(list(outlines.reshape(-1, 2, 2)), colors="#444444", lw=0.8))
    (track, _, means), colours = _tracks(records), _colours(records[:, ANIMAL])
    axis.add_collection(LineCollection(list(np.stack([xy, means[track]], 1)), colors=colours, lw=1))
    axis.scatter(*xy.T, s=float(np.clip(1500 / len(xy), 2, 10)), c=colours, lw=0, zorder=3)
    return figure


@as_image
def _fixes(habitat: Habitat, records: NDArray[np.int64], sigma: float) -> Figure:
    (figure, axis), xy = _ground(habitat), points_of(records)
    (track, _, means), colours = _tracks(records), _colours(records[:, ANIMAL])
    axis.scatter(*xy.T, s=float(np.clip(1500 / len(xy), 0.5, 6)), c=colours, lw=0)
    width, edges = 2 * _RANGE * sigma, colours[np.unique(track, return_index=True)[1]]
    style: dict[str, Any] = {"offsets": means, "offset_transform": axis.transData, "lw": 1.2}
    axis.add_collection(
        EllipseCollection(width, width, 0, units="xy", facecolors="none", edgecolors=edges, **style)
    )
    return figure


@as_image
def _distances(metres: NDArray, sigmas: NDArray) -> Figure:
    """`sigmas` is [draw, row of the rate]. About a normal range, distances are Rayleigh."""
    figure, (axis,) = panels(1, 1, (WIDEST, 2.7))
    edges = np.linspace(0, max(metres.max(), 3.5 * sigmas.mean()), 25)
    axis.hist(metres, list(edges), color="#cccccc", edgecolor="white")
    along, variances = np.linspace(0, edges[-1], 80), sigmas[..., None] ** 2
    density = (along / variances * np.exp(-(along**2) / (2 * variances))).mean(1)
    low, middle, high = np.quantile(density * len(metres) * edges[1], [0.025, 0.5, 0.975], 0)
    axis.fill_between(along, low, high, color=COLOURS[0], alpha=0.25, lw=0, zorder=3)
    axis.plot(along, middle, color=COLOURS[0], zorder=4)
    axis.set(xlabel="Distance from the animal's mean fix (m)", ylabel="Fixes", xlim=(0, edges[-1]))
    return figure


def _of_collars(model: IndividualModel, posterior: Posterior, n: int) -> ReportSection:
    survey, records = model.surveys[n], _records_of(model, n)
    rate = model.named_predictors()[name := f"{survey.name}.sigma"]
    sigmas = np.vstack([rate.values(one) for one in posterior.some_coefficients(_DRAWS)])
    sigmas, differ = np.unique(sigmas, axis=1), np.ptp(sigmas, axis=1).any()
    low, sigma, high = np.quantile(sigmas.mean(1), [0.025, 0.5, 0.975])
    if not differ:  # as the table of derived quantities has it
        function = fitted_rates(model, posterior)[name].function({}, 1)
        low, sigma, high = estimate(posterior, function, Link.LOG, DERIVED_DRAWS)[0, 2:]
    area = [number(math.pi * (_RANGE * one) ** 2 / 1e6) for one in (sigma, low, high)]
    selects = "preference" in survey.formulas
    said = [
        f"An animal {'would spend' if selects else 'spends'} 95% of its time within about "
        f"{number(_RANGE * sigma)} m of its centre{', if all habitat were alike' * selects}. That "
        f"is a home range of {area[0]} km² (95% interval {area[1]} to {area[2]})."
        + " These are for the mean of sigma, which differs by class or period."
        * bool(differ)
    ]
    if deaths := int((records[:, DEAD] > 0).sum()):
        said.append(f"Collared animals that are known to have died: {deaths:,}.")
    caption = (
        "Each animal's fixes, and a circle of the fitted 95% range about their mean in each period."
    )
    pictures = [
        Picture(_fixes(model.setting.habitat, records, sigma), "Map of fixes and ranges", caption)
    ]
    track, counts, means = _tracks(records)
    if (repeated := counts[track] > 1).sum() >= _FEWEST_FOR_A_HISTOGRAM and not selects:
        # A mean of n fixes lies nearer to them than the centre does.
        wider = np.sqrt(counts / (counts - 1).clip(1))[track]
        metres = (np.hypot(*(points_of(records) - means[track]).T) * wider)[repeated]
        caption = "The fixes, and what a normal home range of the fitted size would give."
        pictures.append(Picture(_distances(metres, sigmas), "Distances of fixes", caption))
    return ReportSection(f"Survey: {survey.name}", said, pictures)


def _of_searches(
    model: IndividualModel, survey: Survey, n: int, outlines: NDArray
) -> ReportSection:
    image = _finds(model.setting.habitat, _records_of(model, n), outlines)
    caption = (
        f"The {survey.place}s that were searched, and the finds. Lines join those of one animal "
        "in one period. Colours only help to tell neighbours apart."
    )
    return ReportSection(f"Survey: {survey.name}", [], [Picture(image, "Map of finds", caption)])


def location_sections(model: IndividualModel, posterior: Posterior) -> Iterator[ReportSection]:
    for n, survey in enumerate(model.surveys):
        if not len(_records_of(model, n)):
            continue
        if not survey.detects:
            yield _of_collars(model, posterior, n)
        elif (outlines := survey.outlines()) is not None:
            yield _of_searches(model, survey, n, outlines)
