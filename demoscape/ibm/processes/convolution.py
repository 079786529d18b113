"""Convolution of an expected density surface with a movement kernel.

Expected density is constant within a cell. A cell's mass leaves from its centre, and each cell
receives the kernel's exact integral over it.
"""

import math

from demoscape.ibm.processes.dispersal import (
    LEAST_IN_HABITAT,
    Dispersal,
    DispersalKernel,
    heading,
    log_decay,
    scale_of,
    selection_total,
    selection_weights,
    selection_window,
)
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import (
    NORMAL_REACH,
    Landscape,
    centre_of,
    normal_below,
    share_in_habitat,
    window,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Struct


class ConvolutionGrid(Struct):
    """Scratch grids, padded on the east so that SIMD vectors can run past the last column."""

    image: Floats2
    half: Floats2
    weights: Floats
    decay: Floats2  # [rows apart, columns + columns apart], of a selection kernel
    inside: Floats2  # [cached scale, cell]: the share of its kernel that is in habitat
    scales: Floats
    oldest: int


@kernel
def _clear(image: Floats2) -> None:
    for row in range(image.shape[0]):
        for column in range(0, image.shape[1], simd.WIDTH):
            simd.store(image[row], column, simd.filled(0.0))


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
def _convolve(grid: ConvolutionGrid, land: Landscape, scale: float) -> None:
    """Convolve `image` with a normal kernel: northwards and then eastwards."""
    rows, columns = land.number.shape
    image, half, weights = grid.image, grid.half, grid.weights
    reach = _set_slices(weights, land.height, scale, rows)
    for row in range(rows):
        for column in range(0, columns, simd.WIDTH):
            north, south = weights[0] * simd.load(image[row], column), simd.filled(0.0)
            for apart in range(1, min(reach, rows - 1 - row) + 1):
                north = north + weights[apart] * simd.load(image[row + apart], column)
            for apart in range(1, min(reach, row) + 1):
                south = south + weights[apart] * simd.load(image[row - apart], column)
            simd.store(half[row], columns + column, north + south)
        simd.store(half[row], 2 * columns, simd.filled(0.0))  # vectors ran past the last column
    reach = _set_slices(weights, land.width, scale, columns)
    for row in range(rows):
        for at in range(columns, 2 * columns, simd.WIDTH):
            total = weights[0] * simd.load(half[row], at)
            for apart in range(1, reach + 1):
                pair = simd.load(half[row], at - apart) + simd.load(half[row], at + apart)
                total = total + weights[apart] * pair
            simd.store(image[row], at - columns, total)


@kernel
def _remember_inside(grid: ConvolutionGrid, land: Landscape, scale: float) -> int:
    """The row of `inside` for this scale. Most proposals leave the scales as they were."""
    for row in range(len(grid.scales)):
        if grid.scales[row] == scale:
            return row
    row = grid.oldest
    grid.oldest, grid.scales[row] = (row + 1) % len(grid.scales), scale
    _clear(grid.image)
    for cell in range(len(land.place)):
        grid.image[land.place[cell, 0], land.place[cell, 1]] = 1.0
    _convolve(grid, land, scale)
    for cell in range(len(land.place)):
        grid.inside[row, cell] = grid.image[land.place[cell, 0], land.place[cell, 1]]
    return row


@kernel
def _spread_evenly(
    dispersal: Dispersal, grid: ConvolutionGrid, land: Landscape, scale: float, values: Floats
) -> bool:
    """One normal kernel for every cell, which separates in x and y."""
    image, place = grid.image, land.place
    if not dispersal.emigration:
        inside = grid.inside[_remember_inside(grid, land, scale)]
        for cell in range(len(values)):
            if not inside[cell] >= LEAST_IN_HABITAT:
                return False
            values[cell] /= inside[cell]
    _clear(image)
    for cell in range(len(values)):
        image[place[cell, 0], place[cell, 1]] = values[cell]
    _convolve(grid, land, scale)
    return True


@kernel
def _add_normal(
    grid: ConvolutionGrid, land: Landscape, x: float, y: float, scale: float, amount: float
) -> None:
    south, north, west, east = window(land, x, y, NORMAL_REACH * scale)
    for column in range(west, east):
        offset = land.left + (column + 0.5) * land.width - x
        grid.weights[column] = _slice_of_normal(offset, land.width, scale)
    for row in range(south, north):
        weight = _slice_of_normal(land.bottom + (row + 0.5) * land.height - y, land.height, scale)
        simd.add_scaled(grid.image[row, west:east], grid.weights[west:east], weight * amount)


@kernel
def _add_selection(
    dispersal: Dispersal,
    grid: ConvolutionGrid,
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
        up, image = land.bottom + (row + 0.5) * land.height - y, grid.image[row]
        for column in range(west, east, simd.WIDTH):
            weights = selection_weights(dispersal, surface, row, column, x, up, scale)
            simd.store(image, column, simd.load(image, column) + amount * weights)


@kernel
def _select_evenly(
    dispersal: Dispersal,
    grid: ConvolutionGrid,
    land: Landscape,
    surface: int,
    scale: float,
    values: Floats,
) -> None:
    """One selection kernel for every cell, whose decay with distance can then be tabulated."""
    (rows, columns), selection, image = land.number.shape, dispersal.selection[surface], grid.image
    for row in range(rows):
        for at in range(grid.decay.shape[1]):
            squared = (row * land.height) ** 2 + ((at - columns) * land.width) ** 2
            grid.decay[row, at] = math.exp(log_decay(dispersal, squared, scale))
    _clear(image)
    for cell in range(len(values)):
        x, y = centre_of(land, cell)
        south, north, west, east = selection_window(dispersal, land, surface, x, y, scale)
        home = land.place[cell, 0]
        middle = columns - land.place[cell, 1]
        memo = dispersal.memo[surface, cell]
        west -= west % simd.WIDTH  # so that each cell's vectors overlap the last one's whole
        if memo[0] != scale:
            total = simd.filled(0.0)
            for row in range(south, north):
                for at in range(west, east, simd.WIDTH):
                    falling = simd.load(grid.decay[abs(row - home)], middle + at)
                    total = total + falling * simd.load(selection[row], at)
            memo[0], memo[1] = scale, simd.sum_of(total)
        amount = values[cell] / memo[1]
        for row in range(south, north):
            decay, sums = grid.decay[abs(row - home)], image[row]
            for at in range(west, east, simd.WIDTH):
                simd.store(sums, at, simd.load(sums, at) + amount * simd.load(decay, middle + at))
    for row in range(rows):
        for column in range(columns):
            image[row, column] *= selection[row, column]


@kernel
def spread(
    dispersal: Dispersal,
    grid: ConvolutionGrid,
    land: Landscape,
    step: Step,
    group: int,
    values: Floats,
) -> bool:
    """Move `values`, one for each cell, by a normal or selection kernel. False if out of range."""
    if not (len(dispersal.gradient) or dispersal.scale.patch_stride):
        scale = scale_of(dispersal, step, group, 0)
        if not 0 < scale < math.inf:
            return False
        if dispersal.kind == DispersalKernel.SELECTION:
            surface = dispersal.selection_of[step.slot, group]
            _select_evenly(dispersal, grid, land, surface, scale, values)
        elif not _spread_evenly(dispersal, grid, land, scale, values):
            return False
    else:
        _clear(grid.image)
        for cell in range(len(values)):
            x, y = centre_of(land, cell)
            x, y, scale = heading(dispersal, land, step, group, x, y)
            if not 0 < scale < math.inf:
                return False
            if dispersal.kind == DispersalKernel.NORMAL:
                inside = 1.0 if dispersal.emigration else share_in_habitat(land, x, y, scale)
                if not inside >= LEAST_IN_HABITAT:
                    return False
                _add_normal(grid, land, x, y, scale, values[cell] / inside)
            else:
                surface = dispersal.selection_of[step.slot, group]
                _add_selection(dispersal, grid, land, surface, x, y, scale, values[cell])
    for cell in range(len(values)):
        values[cell] = grid.image[land.place[cell, 0], land.place[cell, 1]]
    return True
