"""The likelihood of `kernels.py` at many activity centres at once, with its gradient.

A centre matters only by its plot, so the sums over occasions are made once for each plot.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.detection import NEARLY_CERTAIN, hazard_of
from demoscape.observation.common.nodes import RULED_OUT, NodeKernels, Nodes, Window
from demoscape.observation.surveys.plot_recaptures.kernels import UNSEEN, Plots
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints2, Struct
from demoscape.study.formulas.rates import add_live_gradient, add_log_gradient, rate_in_row


class PlotFields(Struct):
    """A *setting* is a covariate row * views + view."""

    plots: Plots
    nodes: Nodes
    plot_at: Ints2  # [row, column]: the node's plot, or the number of plots where it is in none
    reach: float  # from a sighting to the farthest side of its plot, or of its cell if it gives one
    hazard: Floats  # [setting], for one unit of effort
    missed: Floats3  # [period, view, plot and last none]: the hazard of all occasions together
    by_hazard: Floats  # the gradient of the log-likelihood with respect to each of those two
    by_missed: Floats3

    def as_if_never_caught(self) -> NDArray[np.bool_]:
        return np.asarray((self.plots.found_in[:-1] == UNSEEN) | ~self.plots.effort.any((1, 2)))


def _reach(plots: Plots, nodes: Nodes) -> float:
    land = nodes.land
    cells = np.flatnonzero(
        (plots.plot >= 0) & np.isin(plots.plot, plots.found_in[plots.found_at < 0])
    )
    apart = abs(land.place[cells] - land.place[plots.middle_cells()[plots.plot[cells]]])
    return float(np.max((apart.max(0, initial=0) + 0.5) * (land.height, land.width)))


def new_plot_fields(plots: Plots, nodes: Nodes, cutoff: float) -> PlotFields:
    (periods, _, count), settings = plots.effort.shape, len(plots.probability.design)
    plot_at = np.append(plots.plot, -1)[nodes.cell]
    return PlotFields(
        plots=plots,
        nodes=nodes,
        plot_at=np.where(plot_at < 0, count, plot_at),
        reach=_reach(plots, nodes),
        hazard=np.zeros(settings),
        missed=np.zeros((periods, plots.views, count + 1)),
        by_hazard=np.zeros(settings),
        by_missed=np.zeros((periods, plots.views, count + 1)),
    )


@kernel
def margin(fields: PlotFields, group: int, captures: float, cutoff: float) -> float:
    return fields.reach


@inlined
def _visit(plots: Plots, period: int, occasion: int, plot: int, view: int) -> tuple[float, int]:
    """Its effort and its setting."""
    setting = plots.row[period, occasion, plot] * plots.views + view
    return plots.effort[period, occasion, plot], setting


@kernel
def tabulate(fields: PlotFields, measures: Floats) -> None:
    plots, (periods, occasions, count) = fields.plots, fields.plots.effort.shape
    for measure in range(len(measures)):
        plots.probability.live[measure] = measures[measure]
    for setting in range(len(fields.hazard)):
        fields.hazard[setting] = hazard_of(1, rate_in_row(plots.probability, setting))
    for period in range(periods):
        for view in range(plots.views):
            for plot in range(count):
                total = 0.0
                for occasion in range(occasions):
                    effort, setting = _visit(plots, period, occasion, plot, view)
                    total += effort * fields.hazard[setting]
                fields.missed[period, view, plot] = total


@inlined
def _allows(fields: PlotFields, plot: int, cell: int, row: int, column: int) -> bool:
    """Whether an animal found in that plot, and in that cell unless it is -1, can be at a node."""
    in_cell = cell < 0 or fields.nodes.cell[row, column] == cell
    return in_cell and fields.plot_at[row, column] == plot


@kernel
def add_log(
    fields: PlotFields, animal: int, period: int, group: int, window: Window, out: Floats2
) -> None:
    plots, view, (south, north, west, east) = fields.plots, fields.plots.view_of[group], window
    plot, cell = plots.found_in[animal, period], plots.found_at[animal, period]
    missed = fields.missed[period, view]
    if plot == UNSEEN:
        for row in range(south, north):
            values, plot_at = out[row, west:east], fields.plot_at[row, west:east]
            for at in range(east - west):
                values[at] -= missed[plot_at[at]]
    elif plot >= 0:
        total = 0.0
        for occasion in range(plots.effort.shape[1]):
            effort, setting = _visit(plots, period, occasion, plot, view)
            hazard = effort * fields.hazard[setting]
            found = plots.found_on[animal, period, occasion]
            total += math.log(-math.expm1(-hazard)) if found else -hazard
        for row in range(south, north):
            for column in range(west, east):
                out[row, column] += total if _allows(fields, plot, cell, row, column) else RULED_OUT


@kernel
def note_gradient(
    fields: PlotFields, animal: int, period: int, group: int, window: Window, weights: Floats2
) -> None:
    plots, view, (south, north, west, east) = fields.plots, fields.plots.view_of[group], window
    plot, cell = plots.found_in[animal, period], plots.found_at[animal, period]
    by_missed, none = fields.by_missed[period, view], plots.effort.shape[2]
    if plot == UNSEEN:
        for row in range(south, north):
            values, plot_at = weights[row, west:east], fields.plot_at[row, west:east]
            for at in range(east - west):
                if plot_at[at] != none:
                    by_missed[plot_at[at]] -= values[at]
    elif plot >= 0:
        total = 0.0
        for row in range(south, north):
            for column in range(west, east):
                total += weights[row, column] if _allows(fields, plot, cell, row, column) else 0.0
        for occasion in range(plots.effort.shape[1]):
            effort, setting = _visit(plots, period, occasion, plot, view)
            hazard = effort * fields.hazard[setting]
            found = plots.found_on[animal, period, occasion]
            fields.by_hazard[setting] += total * effort * (1 / math.expm1(hazard) if found else -1)


@kernel
def add_gradient(fields: PlotFields, gradient: Floats, by_measure: Floats) -> None:
    """It also clears what was noted."""
    plots, (periods, occasions, count) = fields.plots, fields.plots.effort.shape
    for period in range(periods):
        for view in range(plots.views):
            by_missed = fields.by_missed[period, view]
            for plot in range(count):
                for occasion in range(occasions):
                    effort, setting = _visit(plots, period, occasion, plot, view)
                    fields.by_hazard[setting] += effort * by_missed[plot]
                by_missed[plot] = 0.0
    rate = plots.probability
    for setting in range(len(fields.hazard)):
        p = rate_in_row(rate, setting)
        by_log = fields.by_hazard[setting] * p / (1 - p) if p < NEARLY_CERTAIN else 0.0
        add_log_gradient(rate, setting, by_log, gradient)
        # Numeric covariates are allowed only with the logit and logistic links.
        add_live_gradient(rate, setting, by_log * (1 - p / rate.ceiling), by_measure)
        fields.by_hazard[setting] = 0.0


ON_NODES = NodeKernels(
    build=new_plot_fields,
    fields=lambda plots: 1,
    tabulate=tabulate,
    margin=margin,
    add_log=add_log,
    note_gradient=note_gradient,
    add_gradient=add_gradient,
    by_cell=True,
)
