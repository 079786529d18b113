"""The likelihood of `likelihood.py` at many activity centres at once, with its gradient.

An animal's sightings take the place of those days' misses, which all animals share. The product of
their kernels is one normal curve round their mean place.
"""

import math

from demoscape.ibm.state.landscape import centre_of
from demoscape.observation.common.nodes import NodeKernels, Window, add_at, add_scaled
from demoscape.observation.surveys.transects.likelihood import (
    DAY,
    IN_CELL,
    ROW,
    first_preference,
    log_detection,
)
from demoscape.observation.surveys.transects.misses import add_gradient, note_detection, tabulate
from demoscape.observation.surveys.transects.node_fields import (
    TransectFields,
    field_count,
    new_transect_fields,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats2


@kernel
def margin(fields: TransectFields, group: int, captures: float, cutoff: float) -> float:
    """The kernel's divisor can favour a far centre, by as much as it varies."""
    land, transects, widest = fields.nodes.land, fields.transects, 0.0
    for state in range(transects.view_of[group], len(fields.home_range), transects.views):
        widest = max(widest, fields.home_range[state])
    scales = math.sqrt(2 * (cutoff / max(captures, 1.0) + fields.log_range))
    return widest * scales + max(land.width, land.height)


@inlined
def _is_surveyed(fields: TransectFields, animal: int, period: int) -> bool:
    flown = fields.first_design[period] < fields.first_design[period + 1]
    return flown and fields.transects.sightings_of[animal, period, 0] >= 0


@inlined
def _scatter(fields: TransectFields, first: int, end: int) -> tuple[float, float, float]:
    """The mean of those sightings' cells, and the sum of their squared distances from it."""
    mean_x = mean_y = squares = 0.0
    for n in range(first, end):
        x, y = centre_of(fields.nodes.land, fields.transects.sightings[n, IN_CELL])
        across, up, share = x - mean_x, y - mean_y, 1 / (n - first + 1)
        mean_x, mean_y = mean_x + share * across, mean_y + share * up
        squares += (1 - share) * (across * across + up * up)
    return mean_x, mean_y, squares


@inlined
def _design_of(fields: TransectFields, sighting: int) -> int:
    return fields.design_of[fields.transects.sightings[sighting, DAY]]


@kernel
def add_log(
    fields: TransectFields, animal: int, period: int, group: int, window: Window, out: Floats2
) -> None:
    if not _is_surveyed(fields, animal, period):
        return
    transects, (south, north, west, east) = fields.transects, window
    view, (first, end) = transects.view_of[group], transects.sightings_of[animal, period]
    state = period * transects.views + view
    never_seen = fields.log_never_seen[state]
    if first == end:
        add_scaled(out, never_seen, 1.0, window)
        return
    (x, y, squares), half = _scatter(fields, first, end), -0.5 / fields.home_range[state] ** 2
    constant, curvature = half * squares, half * (end - first)
    for n in range(first, end):
        sighting = transects.sightings[n]
        selection = transects.selection[state, sighting[IN_CELL]]
        constant += math.log(selection / fields.nodes.land.cell_area)
        constant += log_detection(transects, sighting[ROW], view, transects.distances[n])
    missed = fields.log_missed[_design_of(fields, first), view]
    for row in range(south, north):
        in_row = constant + curvature * (fields.y[row] - y) ** 2
        for at in range(west, east, WIDTH):
            across = simd.load(fields.x, at) - x
            shared = simd.load(never_seen[row], at) - simd.load(missed[row], at)
            add_at(out[row], at, shared + (in_row + curvature * across * across))
    for n in range(first + 1, end):
        add_scaled(out, fields.log_missed[_design_of(fields, n), view], -1.0, window)


@kernel
def note_gradient(
    fields: TransectFields, animal: int, period: int, group: int, window: Window, weights: Floats2
) -> None:
    if not _is_surveyed(fields, animal, period):
        return
    transects, (south, north, west, east) = fields.transects, window
    view, (first, end) = transects.view_of[group], transects.sightings_of[animal, period]
    state = period * transects.views + view
    fields.is_noted[state], weight = 1, fields.weight[state]
    if first == end:
        add_scaled(weight, weights, 1.0, window)
        return
    x, y, squares = _scatter(fields, first, end)
    seen = fields.weight_seen[_design_of(fields, first), view]
    sums = moments = simd.filled(0.0)
    for row in range(south, north):
        up = (fields.y[row] - y) ** 2
        for at in range(west, east, WIDTH):
            own, across = simd.load(weights[row], at), simd.load(fields.x, at) - x
            add_at(weight[row], at, own)
            add_at(seen[row], at, own)
            sums, moments = sums + own, moments + own * (across * across + up)
    for n in range(first + 1, end):
        add_scaled(fields.weight_seen[_design_of(fields, n), view], weights, 1.0, window)
    total = simd.sum_of(sums)
    squares = total * squares + (end - first) * simd.sum_of(moments)
    fields.by_home_range[state] += squares / fields.home_range[state] ** 2
    for n in range(first, end):
        sighting = transects.sightings[n]
        note_detection(fields, sighting[ROW], view, transects.distances[n], total)
        if len(transects.preference.columns):
            fields.by_preference[first_preference(transects, state) + sighting[IN_CELL]] += total


ON_NODES = NodeKernels(
    build=new_transect_fields,
    fields=field_count,
    tabulate=tabulate,
    margin=margin,
    add_log=add_log,
    note_gradient=note_gradient,
    add_gradient=add_gradient,
    by_cell=True,
)
