"""Resource selection within a home range (Johnson et al. 2008; Royle et al. 2013).

A fix has the normal density about its centre, times the weight exp(Xb) of its cell, over their
*total* on the habitat. The normal's share of a cell is a product of two factors, so totals are
found for a row of centres at a time: `set_columns` once, and then `set_row` for each y.
"""

import math

import numpy as np

from demoscape.ibm.state.landscape import NORMAL_REACH, Landscape, span
from demoscape.observation.common.normal import (
    between_tails,
    draw_between,
    normal_density,
    normal_tail,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints2, Struct
from demoscape.runtime.random import derive, weighted
from demoscape.study.formulas.rates import Rate, add_predictor_gradient, linear_predictor, set_rate

_LOWEST = -200.0  # the log of a weight, beside the highest
_OUT_OF_REACH = 1e-8  # of the least weight: no centre in habitat has so small a total


class Selection(Struct):
    """A *surface* is the weights in the periods, and for the groups, that share them."""

    land: Landscape
    preference: Rate  # by surface * cells + cell
    log_weight: Floats2  # [surface, cell], at most 0
    weight: Floats3  # [surface, row, column], and 0 outside the habitat
    contrast: Floats  # [surface]: the range of `log_weight`
    by_log_weight: Floats2  # the gradient of the log-likelihood with respect to that


class Totals(Struct):
    """Scratch, for one surface and one sigma. Slopes are in log sigma."""

    surface: int
    sigma: float
    count: int  # of the centres in a row
    across: Floats3  # [centre, (the share of each column, its slope), column]
    columns: Ints2  # [centre, (first, end)]: those within its reach
    up: Floats2  # the same for the rows, of the one y in hand
    south: int
    north: int
    west: int
    east: int
    by_column: Floats  # the weights, summed over the rows by their shares
    back: Floats  # the gradient with respect to that
    total: Floats  # [centre], or 0 if it is out of reach of the habitat


def new_selection(land: Landscape, preference: Rate, surfaces: int) -> Selection:
    return Selection(
        land=land,
        preference=preference,
        log_weight=np.zeros((surfaces, len(land.place))),
        weight=np.zeros((surfaces, *land.number.shape)),
        contrast=np.zeros(surfaces),
        by_log_weight=np.zeros((surfaces, len(land.place))),
    )


def new_totals(selection: Selection, centres: int) -> Totals:
    """With room for that many in a row."""
    rows, columns = selection.weight.shape[1:] if len(selection.weight) else (0, 0)
    return Totals(
        **dict.fromkeys(("surface", "sigma", "count", "south", "north", "west", "east"), 0),
        across=np.zeros((centres, 2, columns)),
        columns=np.zeros((centres, 2)),
        up=np.zeros((2, rows)),
        by_column=np.zeros(max(rows, columns)),
        back=np.zeros(columns),
        total=np.zeros(centres),
    )


@kernel
def set_selection(selection: Selection, coefficients: Floats) -> None:
    preference, place = selection.preference, selection.land.place
    set_rate(preference, coefficients)
    for surface in range(len(selection.weight) * preference.changed):
        logs, highest, lowest = selection.log_weight[surface], -math.inf, 0.0
        for cell in range(len(logs)):
            logs[cell] = linear_predictor(preference, surface * len(logs) + cell)
            highest = max(highest, logs[cell])
        for cell in range(len(logs)):
            logs[cell] = max(logs[cell] - highest, _LOWEST)
            selection.weight[surface, place[cell, 0], place[cell, 1]] = math.exp(logs[cell])
            lowest = min(lowest, logs[cell])
        selection.contrast[surface] = -lowest
    preference.changed = 0


@kernel
def _set_shares(offset: float, side: float, reach: float, out: Floats2) -> tuple[int, int]:
    """Along one axis, in sigmas, for a centre that far from the first cell's near edge."""
    first, end = span((offset - reach) / side, (offset + reach) / side, out.shape[1])
    low = first * side - offset
    of_low, at_low = normal_tail(low), low * normal_density(low)
    for cell in range(first, end):
        high = (cell + 1) * side - offset
        of_high, at_high = normal_tail(high), high * normal_density(high)
        out[0, cell], out[1, cell] = between_tails(low, high, of_low, of_high), at_low - at_high
        low, of_low, at_low = high, of_high, at_high
    return first, end


@inlined
def _reach(selection: Selection, surface: int) -> float:
    """In sigmas. A distant cell may count, if it is much preferred."""
    return math.sqrt(NORMAL_REACH**2 + 2 * selection.contrast[surface])


@kernel
def _dot(one: Floats, other: Floats) -> float:
    whole, sums = len(one) // simd.WIDTH * simd.WIDTH, simd.filled(0.0)
    for at in range(0, whole, simd.WIDTH):
        sums = sums + simd.load(one, at) * simd.load(other, at)
    total = simd.sum_of(sums)
    for at in range(whole, len(one)):
        total += one[at] * other[at]
    return total


@kernel
def set_columns(
    selection: Selection, totals: Totals, surface: int, sigma: float, x: Floats
) -> None:
    land, reach = selection.land, _reach(selection, surface)
    totals.surface, totals.sigma, totals.count = surface, sigma, len(x)
    totals.west, totals.east = land.number.shape[1], 0
    for n in range(len(x)):
        offset = (x[n] - land.left) / sigma
        first, end = _set_shares(offset, land.width / sigma, reach, totals.across[n])
        totals.columns[n, 0], totals.columns[n, 1] = first, end
        totals.west, totals.east = min(totals.west, first), max(totals.east, end)


@kernel
def set_row(selection: Selection, totals: Totals, y: float) -> None:
    land, surface, sigma = selection.land, totals.surface, totals.sigma
    reach, west, east = _reach(selection, surface), totals.west, totals.east
    rows = _set_shares((y - land.bottom) / sigma, land.height / sigma, reach, totals.up)
    totals.south, totals.north = rows
    for column in range(west, east):
        totals.by_column[column] = 0.0
    for row in range(totals.south, totals.north):
        weights = selection.weight[surface, row, west:east]
        simd.add_scaled(totals.by_column[west:east], weights, totals.up[0, row])
    least = _OUT_OF_REACH * math.exp(-selection.contrast[surface])
    for n in range(totals.count):
        first, end = totals.columns[n]
        total = _dot(totals.by_column[first:end], totals.across[n, 0, first:end])
        totals.total[n] = total if total > least else 0.0


@kernel
def note_row(selection: Selection, totals: Totals, by_log_total: Floats, factor: float) -> float:
    """The reverse of `set_row`, for that gradient times the factor. Returns that of log sigma."""
    surface, west, east, by_sigma = totals.surface, totals.west, totals.east, 0.0
    for column in range(west, east):
        totals.back[column] = 0.0
    for n in range(totals.count):
        if totals.total[n] and by_log_total[n]:
            (first, end), by_total = totals.columns[n], factor * by_log_total[n] / totals.total[n]
            simd.add_scaled(totals.back[first:end], totals.across[n, 0, first:end], by_total)
            by_sigma += by_total * _dot(totals.by_column[first:end], totals.across[n, 1, first:end])
    for row in range(totals.south, totals.north):
        weights, cells = selection.weight[surface, row], selection.land.number[row]
        by_sigma += totals.up[1, row] * _dot(weights[west:east], totals.back[west:east])
        for column in range(west, east):
            if cells[column] >= 0:
                term = totals.up[0, row] * weights[column] * totals.back[column]
                selection.by_log_weight[surface, cells[column]] += term
    return by_sigma


@kernel
def add_selection_gradient(selection: Selection, gradient: Floats) -> None:
    """It also clears what was noted."""
    for surface in range(len(selection.by_log_weight)):
        noted = selection.by_log_weight[surface]
        for cell in range(len(noted)):
            row = surface * len(noted) + cell
            add_predictor_gradient(selection.preference, row, noted[cell], gradient)
            noted[cell] = 0.0


@kernel
def prepare_draws(selection: Selection, totals: Totals) -> None:
    """After `set_row` for one centre. It leaves each row's part of the total in `up[1]`."""
    (first, end), weight = totals.columns[0], selection.weight[totals.surface]
    for row in range(totals.south, totals.north):
        in_row = _dot(weight[row, first:end], totals.across[0, 0, first:end])
        totals.up[1, row] = totals.up[0, row] * in_row


@inlined
def _draw_within(key: int, offset: float, side: float, sigma: float) -> float:
    """A distance from the centre, in a cell whose near edge is at that offset from it."""
    inner = min(1e-5, side / 4)  # metres, so that rounding never carries a fix into the next cell
    return sigma * draw_between(key, (offset + inner) / sigma, (offset + side - inner) / sigma)


@kernel
def draw_selected(
    selection: Selection, totals: Totals, x: float, y: float, key: int
) -> tuple[float, float]:
    """One fix about the centre of `prepare_draws`."""
    land, (first, end) = selection.land, totals.columns[0]
    row = totals.south + weighted(derive(key, 0), totals.up[1, totals.south : totals.north])
    for column in range(first, end):
        totals.back[column] = (
            selection.weight[totals.surface, row, column] * totals.across[0, 0, column]
        )
    column = first + weighted(derive(key, 1), totals.back[first:end])
    across = _draw_within(
        derive(key, 2), land.left + column * land.width - x, land.width, totals.sigma
    )
    up = _draw_within(
        derive(key, 3), land.bottom + row * land.height - y, land.height, totals.sigma
    )
    return x + across, y + up
