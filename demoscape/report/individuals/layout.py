"""What `check` adds to the description of the data: moves, effort, cautions, and the layout."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.data.records import PLACE, points_of
from demoscape.observation.surveys.traps.data_warnings import (
    cautions_before_fitting,
    moves_of,
    rough_sigma,
)
from demoscape.observation.surveys.traps.survey import TrapSurvey
from demoscape.report.common.figures import COLOURS, WIDEST, as_image, line_wrapped
from demoscape.report.common.words import number

_COLUMNS, _ROWS = 72, 22  # of characters, each twice as tall as it is wide


def _trap_surveys(model: IndividualModel) -> list[tuple[TrapSurvey, NDArray[np.int64]]]:
    pairs = zip(model.surveys, model.observations.records, strict=True)
    return [(survey, records) for survey, records in pairs if type(survey) is TrapSurvey]


def has_detectors(model: IndividualModel) -> bool:
    return bool(_trap_surveys(model))


def describe_fieldwork(model: IndividualModel) -> list[str]:
    said = list(dict.fromkeys(model.setting.inputs.understood))
    for survey in model.surveys:
        if survey.place in ("line", "mark") or not survey.detects:  # it has no places to run
            continue
        run, slots = np.count_nonzero(survey.effort), survey.occasions.sum() * len(survey.names)
        line = f"Effort in {survey.name}: {run:,} of {slots:,} {survey.place}-occasions were run"
        if (total := survey.effort.sum()) != run:
            line += f", with an effort of {number(total)} in all"
        if idle := int((survey.effort.sum((0, 1)) == 0).sum()):
            line += f"; {survey.place}s never run: {idle:,}"
        said.append(line + ".")
    for survey, records in _trap_surveys(model):
        if len((moves := moves_of(survey, records)).metres):
            moved = moves.metres[moves.metres > 0]
            line = f"Recaptures in {survey.name}: {len(moves.metres):,}, of which {len(moved):,} "
            line += "at another detector"
            if len(moved):
                line += f"; those moved a median of {number(np.median(moved))} m"
                line += f" and at most {number(moved.max())} m"
            said.append(line + ".")
        if survey.spacing:
            line = f"Spacing in {survey.name}: {number(survey.spacing)} m between detectors"
            if moves.metres[moves.within].any():
                sigma = number(rough_sigma(survey, records))
                line += f"; the captures suggest a sigma of about {sigma} m"
            said.append(line + ".")
    return said


def fieldwork_cautions(model: IndividualModel) -> list[str]:
    setting, names = model.setting, model.observations.names
    return [
        caution
        for survey, records in _trap_surveys(model)
        for caution in cautions_before_fitting(survey, setting, records, names)
    ]


def _places(model: IndividualModel) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Every detector, and whether it caught anything."""
    surveys = _trap_surveys(model)
    xy = np.vstack([np.zeros((0, 2)), *(survey.xy for survey, _ in surveys)])
    caught = [np.isin(np.arange(len(one.xy)), records[:, PLACE]) for one, records in surveys]
    return xy, np.concatenate([np.zeros(0, bool), *caught])


def _marks(model: IndividualModel) -> dict[str, NDArray[np.float64]]:
    """The points to draw, by their sign and its meaning. Later ones cover earlier ones."""
    (xy, caught), seen = _places(model), model.observations
    edges, points = [np.zeros((0, 4))], [np.zeros((0, 2))]
    for n, survey in enumerate(model.surveys):
        if (outlines := survey.outlines()) is not None:
            edges.append(outlines)
        if outlines is not None or not survey.detects:
            points.append(points_of(seen.unidentified.get(n, seen.records[n])))
    ends = np.vstack(edges)
    along = np.linspace(ends[:, :2], ends[:, 2:], max(2, min(_COLUMNS, 100_000 // (len(ends) + 1))))
    marks = {"- searched edge or route": along.reshape(-1, 2), "o find or fix": np.vstack(points)}
    marks |= {"+ detector": xy[~caught], "# with captures": xy[caught]}
    return {key: own for key, own in marks.items() if len(own)}


def layout_in_text(model: IndividualModel) -> str:
    """The habitat and the surveys, to scale and north up, for a terminal."""
    habitat, marks = model.setting.habitat, _marks(model)
    corners = np.vstack([np.reshape(habitat.grid.bounds, (2, 2)), *marks.values()])
    low, size = corners.min(0), np.ptp(corners, axis=0)
    step = max(size[0] / _COLUMNS, size[1] / _ROWS / 2) * np.array([1, 2])
    shape = np.maximum(np.ceil(size / step - 1e-9), 1).astype(int)
    x, y = np.meshgrid(*(low[n] + (np.arange(shape[n]) + 0.5) * step[n] for n in (0, 1)))
    picture = np.where(habitat.cells_at(x, y) >= 0, ".", " ")
    for key, points in marks.items():
        column, row = np.minimum((points - low) // step, shape - 1).astype(int).T
        picture[row, column] = key[0]
    across = "areas side by side" if habitat.grid.panels else f"{number(size[0])} m across"
    title = f"Layout, {across}, north up ({', '.join(['. habitat', *marks])}):"
    return "\n".join([title, *(f"  {''.join(row)}".rstrip() for row in picture[::-1])])


@as_image
def layout_image(model: IndividualModel) -> Figure:
    habitat, (xy, caught) = model.setting.habitat, _places(model)
    left, bottom, right, top = habitat.grid.bounds
    figure = Figure(figsize=(WIDEST, 4.4))
    axes = figure.subplots()
    every = max(habitat.grid.shape) // 1500 + 1
    axes.imshow(
        habitat.mask[::every, ::every],
        cmap=ListedColormap(["white", "#E3EBDD"]),
        vmin=0,
        vmax=1,
        extent=(left, right, bottom, top),
        origin="lower",
        interpolation="nearest",
    )
    size = float(np.clip(1600 / max(len(xy), 1), 0.15, 16))
    for points, label, marker, colour in (
        (xy[~caught], "detector", "+", "#666666"),
        (xy[caught], "with captures", "o", COLOURS[0]),
    ):
        if len(points):
            area = size if marker == "+" else max(size, 4)
            x, y = points.T
            axes.scatter(x, y, area, colour, marker=marker, linewidths=0.7, label=label, zorder=3)
    lines = []
    for survey, records in _trap_surveys(model):
        moves = moves_of(survey, records)
        lines += list(survey.xy[np.column_stack([moves.start, moves.end])[moves.metres > 0]])
    if lines:
        joins = LineCollection(lines, colors=COLOURS[4], lw=0.8, alpha=0.6, label="move", zorder=2)
        axes.add_collection(joins)
    if len(xy):
        figure.legend(loc="outside lower center", ncols=3)
    axes.update_datalim([(left, bottom), (right, top)])
    axes.autoscale()
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.ticklabel_format(style="plain")
    frame = "with the areas side by side" if habitat.grid.panels else f"in {habitat.grid.crs_name}"
    for panel in habitat.grid.panels:
        corner = np.add(panel.grid.bounds[:2], habitat.grid.shift_of(panel))
        axes.annotate(panel.name, tuple(corner), parse_math=False)
    axes.set(xlabel=line_wrapped(f"x (m), {frame}", 3), ylabel="y (m)")
    return figure
