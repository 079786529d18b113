"""Searches of plots: the log-likelihood and the draw, for marked animals and for counts."""

import math

import numpy as np

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status, column_of, is_exposed
from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.observation.common.compiled import CompiledSurvey, SurveyKernels
from demoscape.observation.common.detection import hazard_of
from demoscape.observation.data.counts import (
    AT_PLACE,
    IN_PERIOD,
    ON_OCCASION,
    TOTAL,
    VISIT,
    CountForm,
    Counts,
    set_odds,
)
from demoscape.observation.data.records import Records, note
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Ints, Ints2, Ints3
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import Rate, rate_in_row, set_rate

UNSEEN, ABSENT = -1, -2


class Plots(CompiledSurvey):
    stream: int
    located: int  # records give the cell, not only the plot
    plot: Ints  # [cell], or -1
    effort: Floats3  # [period, occasion, plot]
    row: Ints3
    view_of: Ints
    views: int
    probability: Rate  # by row * views + view
    # The last animal is any that was never found.
    found_in: Ints2  # [animal, period]: a plot, _UNSEEN or _ABSENT
    found_at: Ints2  # a cell, or -1
    found_on: Ints3  # [animal, period, occasion]
    records: Records

    def binds_centres(self) -> bool:
        return True

    def middle_cells(self) -> Ints:
        """[plot]: the cell that stands for it, where a record gives none."""
        members = (np.flatnonzero(self.plot == n) for n in range(self.effort.shape[2]))
        return np.array([cells[len(cells) // 2] for cells in members])


@kernel
def _hazard_in_plot(
    plots: Plots, animals: Animals, i: int, period: int, occasion: int, plot: int
) -> float:
    effort = plots.effort[period, occasion, plot]
    if effort == 0:
        return 0.0
    for measure in range(animals.measures.shape[1]):
        plots.probability.live[measure] = animals.measures[i, measure]
    view = plots.view_of[animals.group[i, column_of(animals, period)]]
    row = plots.row[period, occasion, plot] * plots.views + view
    return effort * hazard_of(1, rate_in_row(plots.probability, row))


@inlined
def _shared_odds(plots: Plots, period: int, occasion: int, plot: int) -> float:
    """Of being found, where they are the same for every animal."""
    probability = rate_in_row(plots.probability, plots.row[period, occasion, plot])
    return math.expm1(plots.effort[period, occasion, plot] * hazard_of(1, probability))


@kernel
def log_recaptures(
    plots: Plots,
    counts: Counts,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    animal = min(i, len(plots.found_in) - 1)
    for t in range(first, last + 1):
        cell, out[t] = cell_at(land, animals.x[i, t], animals.y[i, t]), 0.0
        plot = plots.plot[cell]
        found_in = plots.found_in[animal, t]
        found_at = plots.found_at[animal, t]
        if (found_in >= 0 and plot != found_in) or (found_at >= 0 and cell != found_at):
            out[t] = -math.inf
        elif plot >= 0 and found_in != ABSENT:
            for occasion in range(plots.effort.shape[1]):
                hazard = _hazard_in_plot(plots, animals, i, t, occasion, plot)
                found = plots.found_on[animal, t, occasion]
                out[t] += math.log(-math.expm1(-hazard)) if found else -hazard


@kernel
def draw_recaptures(
    plots: Plots, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    land, released = community.landscape, community.released > 0
    at = column_of(animals, period)
    for i in range(animals.count):
        if is_exposed(animals, i, period) and not (released and animals.entry[i] == period):
            cell = cell_at(land, animals.x[i, at], animals.y[i, at])
            noted = cell if plots.located else -1
            plot, own = plots.plot[cell], event_key(key, plots.stream, period, animals.identity[i])
            for occasion in range(plots.effort.shape[1] if plot >= 0 else 0):
                hazard = _hazard_in_plot(plots, animals, i, period, occasion, plot)
                found = uniform(derive(own, occasion)) < -math.expm1(-hazard)
                if found and not note(plots.records, i, period, occasion, plot, noted):
                    return Status.FULL
    return Status.DONE


@kernel
def _set_plots(plots: Plots, coefficients: Floats) -> bool:
    return set_rate(plots.probability, coefficients)


@kernel
def _log_binomial_odds(plots: Plots, counts: Counts, community: Community) -> float:
    total = counts.constant
    for n in range(len(counts.nonzero) if counts.form == CountForm.BINOMIAL else 0):
        own = counts.visits[counts.nonzero[n, VISIT]]
        odds = _shared_odds(plots, own[IN_PERIOD], own[ON_OCCASION], own[AT_PLACE])
        total += counts.nonzero[n, TOTAL] * math.log(odds)
    return total


@kernel
def _find_plot(plots: Plots, counts: Counts, land: Landscape, t: int, x: float, y: float) -> int:
    counts.near[0] = plots.plot[cell_at(land, x, y)]
    return int(counts.near[0] >= 0)


@kernel
def _find_odds(
    plots: Plots, counts: Counts, land: Landscape, animals: Animals, i: int, visit: int
) -> bool:
    own = counts.visits[visit]
    t, occasion, plot = own[IN_PERIOD], own[ON_OCCASION], own[AT_PLACE]
    if plots.plot[cell_at(land, animals.x[i, t], animals.y[i, t])] != plot:
        return set_odds(counts, 0.0)
    if counts.form == CountForm.BINOMIAL:  # the odds that all share are in `_log_binomial_odds`
        return set_odds(counts, 1.0)
    return set_odds(counts, _hazard_in_plot(plots, animals, i, t, occasion, plot))


KERNELS = SurveyKernels(
    set_rates=_set_plots,
    log_likelihood=log_recaptures,
    draw=draw_recaptures,
    log_shared=_log_binomial_odds,
    find_places=_find_plot,
    find_odds=_find_odds,
)
