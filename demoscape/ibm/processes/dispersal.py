"""Movement and natal dispersal kernels for activity centres, normalised over habitat.

A kernel is normal, proportional to density, or a discrete choice among cells by distance and
habitat preference (Gowan et al. 2021; Gaya 2023).
"""

import math

from demoscape.ibm.processes.density import LIVE_TREND, Surfaces, draw_place, place_density
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import (
    Landscape,
    cell_at,
    centre_of,
    point_in,
    share_in_habitat,
    window,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Ints, Ints2, Struct
from demoscape.runtime.random import derive, normal, uniform
from demoscape.study.formulas.rates import Rate, rate_at, set_rate


class DispersalKernel(Choice):
    NONE = 0
    INDEPENDENT = 1
    NORMAL = 2
    SELECTION = 3


# A renormalised normal kernel with less than this in habitat is out of range, in every method.
LEAST_IN_HABITAT = 1e-4
_SELECTION_CUT = 25.0  # a cell is left out of a sum where its weight is e^-25 of staying put


class Landing(Choice):
    LANDED = 0
    EMIGRATED = 1
    NO_ROOM = 2


class Dispersal(Struct):
    kind: DispersalKernel
    exponential: int  # a selection kernel falls as exp(-d / scale)
    emigration: int
    scale: Rate
    drift: Rate
    preference: Rate
    # [slot, cell, (east, north)]; one slot if the layer is fixed, none if no drift
    gradient: Floats3
    selection_of: Ints2  # [slot, group]
    selection_for: Ints2  # [surface, (slot, group)]
    selection: Floats3  # exp(preference) on the grid, at most 1, and 0 outside habitat
    column_x: Floats  # like `selection`, padded so that SIMD vectors can run past the last column
    row_weight: Floats  # scratch
    memo: Floats3  # [surface, cell, (scale, the selection kernel's total at that scale)]
    view_of: Ints  # [group]: groups that these formulas cannot tell apart share a view
    view_group: Ints


@kernel
def set_dispersal(dispersal: Dispersal, land: Landscape, coefficients: Floats) -> bool:
    if dispersal.kind < DispersalKernel.NORMAL:
        return True
    preference = dispersal.preference
    set_rate(preference, coefficients)
    for surface in range(len(dispersal.selection) * preference.changed):
        slot, group = dispersal.selection_for[surface, 0], dispersal.selection_for[surface, 1]
        selection, best = dispersal.selection[surface], -math.inf
        for cell in range(len(land.patch)):
            value = rate_at(preference, slot, group, land.patch[cell])
            selection[land.place[cell, 0], land.place[cell, 1]] = value
            best = max(best, value)
        for cell in range(len(land.patch)):
            row, column = land.place[cell, 0], land.place[cell, 1]
            selection[row, column] = math.exp(max(selection[row, column] - best, -400.0))
            dispersal.memo[surface, cell, 0] = 0.0
    preference.changed = 0
    return set_rate(dispersal.drift, coefficients) & set_rate(dispersal.scale, coefficients)


@kernel
def scale_of(dispersal: Dispersal, step: Step, group: int, patch: int) -> float:
    dispersal.scale.live[LIVE_TREND] = step.trend
    return rate_at(dispersal.scale, step.slot, group, patch) * math.sqrt(step.length)


@kernel
def heading(
    dispersal: Dispersal, land: Landscape, step: Step, group: int, x: float, y: float
) -> tuple[float, float, float]:
    """The middle and the scale of the kernel of an animal at (x, y)."""
    if dispersal.kind < DispersalKernel.NORMAL:
        return x, y, 0.0
    if dispersal.kind == DispersalKernel.NORMAL and not (
        len(dispersal.gradient) or dispersal.scale.patch_stride
    ):
        return x, y, scale_of(dispersal, step, group, 0)  # which saves a look-up in the map
    cell = cell_at(land, x, y)
    if dispersal.kind == DispersalKernel.SELECTION:
        x, y = centre_of(land, cell)
    elif len(dispersal.gradient):
        dispersal.drift.live[LIVE_TREND] = step.trend
        drift = rate_at(dispersal.drift, step.slot, group, land.patch[cell]) * step.length
        slot = min(step.slot, len(dispersal.gradient) - 1)
        x += drift * dispersal.gradient[slot, cell, 0]
        y += drift * dispersal.gradient[slot, cell, 1]
    return x, y, scale_of(dispersal, step, group, land.patch[cell])


@inlined
def log_decay(dispersal: Dispersal, squared_distance: float, scale: float) -> float:
    if dispersal.exponential:
        return math.sqrt(squared_distance) * (-1 / scale)
    return squared_distance * (-0.5 / (scale * scale))


@kernel
def selection_window(
    dispersal: Dispersal, land: Landscape, surface: int, x: float, y: float, scale: float
) -> tuple[int, int, int, int]:
    cell = cell_at(land, x, y)
    here = dispersal.selection[surface, land.place[cell, 0], land.place[cell, 1]]
    cut = _SELECTION_CUT - math.log(here)
    return window(land, x, y, scale * (cut if dispersal.exponential else math.sqrt(2 * cut)))


@inlined
def selection_weights(
    dispersal: Dispersal, surface: int, row: int, column: int, x: float, up: float, scale: float
) -> simd.SimdVector:
    """Of the cells from `column` eastwards in a row that lies `up` metres from the animal."""
    across = simd.load(dispersal.column_x, column) - x
    decay = math.exp(log_decay(dispersal, across * across + up * up, scale))
    return decay * simd.load(dispersal.selection[surface, row], column)


@kernel
def selection_total(
    dispersal: Dispersal, land: Landscape, surface: int, x: float, y: float, scale: float
) -> float:
    south, north, west, east = selection_window(dispersal, land, surface, x, y, scale)
    total = 0.0
    for row in range(south, north):
        up, weights = land.bottom + (row + 0.5) * land.height - y, simd.filled(0.0)
        for column in range(west, east, simd.WIDTH):
            weights = weights + selection_weights(dispersal, surface, row, column, x, up, scale)
        dispersal.row_weight[row] = simd.sum_of(weights)
        total += dispersal.row_weight[row]
    return total


@inlined
def _remembered_total(
    dispersal: Dispersal, land: Landscape, surface: int, x: float, y: float, scale: float
) -> float:
    memo = dispersal.memo[surface, cell_at(land, x, y)]
    if memo[0] != scale:
        memo[0], memo[1] = scale, selection_total(dispersal, land, surface, x, y, scale)
    return memo[1]


@inlined
def _log_selection(
    dispersal: Dispersal, land: Landscape, surface: int, cell: int, x: float, y: float, scale: float
) -> float:
    to_x, to_y = centre_of(land, cell)
    selection = dispersal.selection[surface, land.place[cell, 0], land.place[cell, 1]]
    return math.log(selection) + log_decay(dispersal, (to_x - x) ** 2 + (to_y - y) ** 2, scale)


@kernel
def _select(
    dispersal: Dispersal, land: Landscape, surface: int, x: float, y: float, scale: float, key: int
) -> int:
    home = cell_at(land, x, y)  # tried first: most animals stay, and need no search
    staying = dispersal.selection[surface, land.place[home, 0], land.place[home, 1]]
    left = uniform(key) * _remembered_total(dispersal, land, surface, x, y, scale) - staying
    if left <= 0:
        return home
    selection_total(dispersal, land, surface, x, y, scale)
    dispersal.row_weight[land.place[home, 0]] -= staying
    row, north, west, east = selection_window(dispersal, land, surface, x, y, scale)
    while row < north - 1 and left > dispersal.row_weight[row]:
        left -= dispersal.row_weight[row]
        row += 1
    for column in range(west, east):
        cell = land.number[row, column]
        if cell >= 0 and cell != home:
            left -= math.exp(_log_selection(dispersal, land, surface, cell, x, y, scale))
            if left <= 0:
                return cell
    return home  # only by rounding


@kernel
def draw_landing(
    dispersal: Dispersal,
    land: Landscape,
    density: Surfaces,
    step: Step,
    group: int,
    new_group: int,
    x: float,
    y: float,
    key: int,
) -> tuple[float, float, Landing]:
    """Where an animal that sets out from (x, y) settles, and whether it does."""
    if dispersal.kind == DispersalKernel.NONE:
        return x, y, Landing.LANDED
    if dispersal.kind == DispersalKernel.INDEPENDENT:
        x, y = draw_place(density, land, step.next_slot, new_group, key)
        return x, y, Landing.LANDED
    mid_x, mid_y, scale = heading(dispersal, land, step, group, x, y)
    if not scale > 0:
        return x, y, Landing.NO_ROOM
    if dispersal.kind == DispersalKernel.SELECTION:
        surface = dispersal.selection_of[step.slot, group]
        cell = _select(dispersal, land, surface, mid_x, mid_y, scale, derive(key, 0))
        x, y = point_in(land, cell, derive(key, 1))
        return x, y, Landing.LANDED
    tries = 0
    while True:
        to_x = mid_x + scale * normal(derive(key, 2 * tries))
        to_y = mid_y + scale * normal(derive(key, 2 * tries + 1))
        if cell_at(land, to_x, to_y) >= 0:
            return to_x, to_y, Landing.LANDED
        if dispersal.emigration:
            return x, y, Landing.EMIGRATED
        if tries == 0 and not share_in_habitat(land, mid_x, mid_y, scale) >= LEAST_IN_HABITAT:
            return x, y, Landing.NO_ROOM
        tries += 1


@kernel
def kernel_at(
    dispersal: Dispersal, land: Landscape, step: Step, group: int, x: float, y: float
) -> tuple[float, float, float, float, float]:
    """The `heading`, the log of the kernel's divisor, and the probability of not emigrating."""
    x, y, scale = heading(dispersal, land, step, group, x, y)
    if dispersal.kind < DispersalKernel.NORMAL:
        return x, y, scale, 0.0, 1.0
    if not scale > 0:
        return x, y, 1.0, math.inf, 1.0
    if dispersal.kind == DispersalKernel.SELECTION:
        surface = dispersal.selection_of[step.slot, group]
        total = _remembered_total(dispersal, land, surface, x, y, scale)
        return x, y, scale, math.log(total * land.cell_area), 1.0
    inside, whole = share_in_habitat(land, x, y, scale), 2e-6 * math.pi * scale * scale
    if dispersal.emigration:
        return x, y, scale, math.log(whole), inside
    return x, y, scale, math.log(whole * inside) if inside >= LEAST_IN_HABITAT else math.inf, 1.0


@inlined
def log_kernel_weight(
    dispersal: Dispersal,
    land: Landscape,
    step: Step,
    group: int,
    x: float,
    y: float,
    scale: float,
    to_x: float,
    to_y: float,
) -> float:
    """A normal or selection kernel with this heading, before its divisor."""
    if dispersal.kind == DispersalKernel.NORMAL:
        return log_decay(dispersal, (to_x - x) ** 2 + (to_y - y) ** 2, scale)
    surface = dispersal.selection_of[step.slot, group]
    return _log_selection(dispersal, land, surface, cell_at(land, to_x, to_y), x, y, scale)


@kernel
def log_landing(
    dispersal: Dispersal,
    land: Landscape,
    density: Surfaces,
    step: Step,
    group: int,
    new_group: int,
    x: float,
    y: float,
    to_x: float,
    to_y: float,
) -> float:
    """The density of `draw_landing`, per km², between two points in habitat."""
    if dispersal.kind == DispersalKernel.NONE:
        return 0.0
    if dispersal.kind == DispersalKernel.INDEPENDENT:
        return math.log(place_density(density, land, step.next_slot, new_group, to_x, to_y))
    x, y, scale, log_divisor, _ = kernel_at(dispersal, land, step, group, x, y)
    return log_kernel_weight(dispersal, land, step, group, x, y, scale, to_x, to_y) - log_divisor
