"""Passing a whole surface through a movement kernel, as expected density needs.

Expected density is constant within a cell. What a cell holds leaves from its centre, and each
cell receives the kernel's exact integral over it.
"""

import math

from demoscape.ibm.animals import Step
from demoscape.ibm.dispersal import (
    LEAST_IN_HABITAT,
    NORMAL,
    Dispersal,
    heading,
    scale_of,
    selection_total,
    selection_weights,
    selection_window,
)
from demoscape.ibm.landscape import (
    NORMAL_REACH,
    Landscape,
    centre_of,
    normal_below,
    share_in_habitat,
    window,
)
from demoscape.runtime import lanes
from demoscape.runtime.bundle import Bundle, Floats, Floats2
from demoscape.runtime.compiled import inlined, kernel


class Canvas(Bundle):
    """Scratch grids, padded on the east so that lanes can run past the last column."""

    image: Floats2
    half: Floats2
    weights: Floats
    inside: Floats2  # [remembered scale, cell]: the share of its kernel that is in habitat
    scales: Floats
    oldest: int


@kernel
def _clear(image: Floats2) -> None:
    for row in range(image.shape[0]):
        for column in range(0, image.shape[1], lanes.WIDTH):
            lanes.store(image[row], column, lanes.filled(0.0))


@inlined
def _slice_of_normal(offset: float, size: float, scale: float) -> float:
    return normal_below((offset + size / 2) / scale) - normal_below((offset - size / 2) / scale)


@kernel
def _set_slices(weights: Floats, size: float, scale: float, cells: int) -> int:
    """The kernel's share in a cell, by how many away that is. Returns the farthest."""
    reach = int(min(NORMAL_REACH * scale / size + 0.5, cells - 1.0))
    for apart in range(reach + 1):
        weights[apart] = _slice_of_normal(apart * size, size, scale)
    return reach


@kernel
def _blur(canvas: Canvas, land: Landscape, scale: float) -> None:
    """Convolve `image` with a normal kernel: northwards and then eastwards."""
    rows, columns = land.number.shape
    image, half, weights = canvas.image, canvas.half, canvas.weights
    reach = _set_slices(weights, land.height, scale, rows)
    for row in range(rows):
        for column in range(0, columns, lanes.WIDTH):
            north, south = weights[0] * lanes.load(image[row], column), lanes.filled(0.0)
            for apart in range(1, min(reach, rows - 1 - row) + 1):
                north = north + weights[apart] * lanes.load(image[row + apart], column)
            for apart in range(1, min(reach, row) + 1):
                south = south + weights[apart] * lanes.load(image[row - apart], column)
            lanes.store(half[row], columns + column, north + south)
        lanes.store(half[row], 2 * columns, lanes.filled(0.0))  # lanes ran past the last column
    reach = _set_slices(weights, land.width, scale, columns)
    for row in range(rows):
        for at in range(columns, 2 * columns, lanes.WIDTH):
            total = weights[0] * lanes.load(half[row], at)
            for apart in range(1, reach + 1):
                pair = lanes.load(half[row], at - apart) + lanes.load(half[row], at + apart)
                total = total + weights[apart] * pair
            lanes.store(image[row], at - columns, total)


@kernel
def _remember_inside(canvas: Canvas, land: Landscape, scale: float) -> int:
    """The row of `inside` for this scale. Most proposals leave the scales as they were."""
    for row in range(len(canvas.scales)):
        if canvas.scales[row] == scale:
            return row
    row = canvas.oldest
    canvas.oldest, canvas.scales[row] = (row + 1) % len(canvas.scales), scale
    _clear(canvas.image)
    for cell in range(len(land.place)):
        canvas.image[land.place[cell, 0], land.place[cell, 1]] = 1.0
    _blur(canvas, land, scale)
    for cell in range(len(land.place)):
        canvas.inside[row, cell] = canvas.image[land.place[cell, 0], land.place[cell, 1]]
    return row


@kernel
def _spread_evenly(
    dispersal: Dispersal, canvas: Canvas, land: Landscape, scale: float, values: Floats
) -> bool:
    """One normal kernel for every cell, which separates in x and y."""
    image, place = canvas.image, land.place
    if not dispersal.emigration:
        inside = canvas.inside[_remember_inside(canvas, land, scale)]
        for cell in range(len(values)):
            if not inside[cell] >= LEAST_IN_HABITAT:
                return False
            values[cell] /= inside[cell]
    _clear(image)
    for cell in range(len(values)):
        image[place[cell, 0], place[cell, 1]] = values[cell]
    _blur(canvas, land, scale)
    return True


@kernel
def _add_normal(
    canvas: Canvas, land: Landscape, x: float, y: float, scale: float, amount: float
) -> None:
    south, north, west, east = window(land, x, y, NORMAL_REACH * scale)
    for column in range(west, east):
        offset = land.left + (column + 0.5) * land.width - x
        canvas.weights[column] = _slice_of_normal(offset, land.width, scale)
    for row in range(south, north):
        weight = _slice_of_normal(land.bottom + (row + 0.5) * land.height - y, land.height, scale)
        lanes.add_scaled(canvas.image[row, west:east], canvas.weights[west:east], weight * amount)


@kernel
def _add_selection(
    dispersal: Dispersal,
    canvas: Canvas,
    land: Landscape,
    surface: int,
    x: float,
    y: float,
    scale: float,
    amount: float,
) -> None:
    amount /= selection_total(dispersal, land, surface, x, y, scale)
    south, north, west, east = selection_window(dispersal, land, surface, x, y, scale)
    for row in range(south, north):
        up, image = land.bottom + (row + 0.5) * land.height - y, canvas.image[row]
        for column in range(west, east, lanes.WIDTH):
            weights = selection_weights(dispersal, surface, row, column, x, up, scale)
            lanes.store(image, column, lanes.load(image, column) + amount * weights)


@kernel
def spread(
    dispersal: Dispersal, canvas: Canvas, land: Landscape, step: Step, group: int, values: Floats
) -> bool:
    """Move `values`, one for each cell, by a normal or selection kernel. False if out of range."""
    if dispersal.kind == NORMAL and not (len(dispersal.gradient) or dispersal.scale.patch_stride):
        scale = scale_of(dispersal, step, group, 0)
        if not (scale > 0 and _spread_evenly(dispersal, canvas, land, scale, values)):
            return False
    else:
        _clear(canvas.image)
        for cell in range(len(values)):
            x, y = centre_of(land, cell)
            x, y, scale = heading(dispersal, land, step, group, x, y)
            if not 0 < scale < math.inf:
                return False
            if dispersal.kind == NORMAL:
                inside = 1.0 if dispersal.emigration else share_in_habitat(land, x, y, scale)
                if not inside >= LEAST_IN_HABITAT:
                    return False
                _add_normal(canvas, land, x, y, scale, values[cell] / inside)
            else:
                surface = dispersal.liking_of[step.slot, group]
                _add_selection(dispersal, canvas, land, surface, x, y, scale, values[cell])
    for cell in range(len(values)):
        values[cell] = canvas.image[land.place[cell, 0], land.place[cell, 1]]
    return True
