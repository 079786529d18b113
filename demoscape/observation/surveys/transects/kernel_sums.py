"""Sums over the selection kernel round every node, and their adjoint.

The kernel separates, so a design's cells are summed along their rows, and then its rows are summed
for each tile. `node_fields.py` explains the terms.
"""

from demoscape.observation.surveys.transects.node_fields import (
    CELL_ROW,
    NODE_ROW,
    NORTH,
    SOUTH,
    TransectFields,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH

_NEGLIGIBLE = 1e-14  # of the weight of the centre's own cell


@inlined
def _pair(decay: float, least: float, scales: float) -> tuple[float, float]:
    """At that many scales from the centre."""
    return (decay, decay * scales * scales) if decay > least else (0.0, 0.0)


@kernel
def set_kernel(fields: TransectFields, state: int) -> None:
    """Put that state in hand."""
    transects, land, scale = fields.transects, fields.nodes.land, fields.home_range[state]
    up, across, least = transects.up[state], transects.across[state], 1.0
    for selection in transects.selection[state]:
        least = min(least, selection)
    least *= _NEGLIGIBLE
    for apart in range(len(up)):
        value, slope = _pair(up[apart], least, apart * land.height / scale)
        for at in (len(up) - apart, len(up) + apart):
            fields.up[0, at], fields.up[1, at] = value, slope
        if value > 0:
            fields.reach = apart
    for column in range(len(across)):
        for at in range(len(fields.cell_column)):
            apart = min(abs(fields.cell_column[at] - column), len(across) - 1)  # past the habitat
            value, slope = _pair(across[apart], least, apart * (land.width / scale))
            fields.across[0, column, at], fields.across[1, column, at] = value, slope


@inlined
def cells_of(fields: TransectFields, design: int, south: int, north: int) -> slice:
    """The part of `cells` that it reaches in a range of rows."""
    return slice(fields.first_cell[design, south], fields.first_cell[design, north])


@kernel
def _sum_along_rows(fields: TransectFields, design: int) -> None:
    across, place, source = fields.across[0], fields.nodes.land.place, fields.source
    for row in range(fields.designs[design, SOUTH], fields.designs[design, NORTH]):
        cells = fields.cells[cells_of(fields, design, row, row + 1)]
        for at in range(0, across.shape[1], WIDTH):
            total = simd.filled(0.0)
            for cell in cells:
                total = total + source[cell] * simd.load(across[place[cell, 1]], at)
            simd.store(fields.by_row[0, row], at, total)


@kernel
def sum_over_kernel(fields: TransectFields, design: int) -> None:
    """From `source` in the design's cells to `total` in the tiles."""
    _sum_along_rows(fields, design)
    tiles, up, by_row, total = fields.tiles, fields.up[0], fields.by_row[0], fields.total
    for column in range(len(fields.first_tile)):
        at, last = column * WIDTH, fields.first_tile[column, -1] - 1
        for n in range(fields.first_tile[column, 0], last + 1, 4):  # four read the same sums
            first, second = tiles[n], tiles[min(n + 1, last)]
            third, fourth = tiles[min(n + 2, last)], tiles[min(n + 3, last)]
            south = max(fields.designs[design, SOUTH], first[CELL_ROW] - fields.reach)
            north = min(fields.designs[design, NORTH], fourth[CELL_ROW] + fields.reach + 1)
            sums, middle = by_row[south:], len(up) // 2 + south
            to_a, to_b = up[middle - first[CELL_ROW] :], up[middle - second[CELL_ROW] :]
            to_c, to_d = up[middle - third[CELL_ROW] :], up[middle - fourth[CELL_ROW] :]
            a = b = c = d = simd.filled(0.0)
            for row in range(north - south):
                own = simd.load(sums[row], at)
                a, b = a + to_a[row] * own, b + to_b[row] * own
                c, d = c + to_c[row] * own, d + to_d[row] * own
            simd.store(total[first[NODE_ROW]], at, a)
            simd.store(total[second[NODE_ROW]], at, b)
            simd.store(total[third[NODE_ROW]], at, c)
            simd.store(total[fourth[NODE_ROW]], at, d)


@kernel
def _reverse_over_rows(fields: TransectFields, design: int) -> None:
    up, slope, by_row, rows = fields.up[0], fields.up[1], fields.by_row, fields.up.shape[1] // 2
    for column in range(len(fields.first_tile)):
        at, first_tile = column * WIDTH, fields.first_tile[column]
        for row in range(fields.designs[design, SOUTH], fields.designs[design, NORTH], 2):
            first = first_tile[max(row - fields.reach, 0)]
            tiles = fields.tiles[first : first_tile[min(row + fields.reach + 2, rows)]]
            a = b = c = d = simd.filled(0.0)
            for n in range(len(tiles)):
                own = simd.load(fields.total[tiles[n, NODE_ROW]], at)
                apart = rows + row - tiles[n, CELL_ROW]
                a, b = a + up[apart] * own, b + slope[apart] * own
                c, d = c + up[apart + 1] * own, d + slope[apart + 1] * own
            simd.store(by_row[0, row], at, a)
            simd.store(by_row[1, row], at, b)
            simd.store(by_row[0, row + 1], at, c)
            simd.store(by_row[1, row + 1], at, d)


@kernel
def reverse_sum(fields: TransectFields, design: int) -> float:
    """The adjoint: from the gradient in `total`, replace `source` with the gradient in that.

    Returns the gradient in the log of the home range.
    """
    _reverse_over_rows(fields, design)
    place, source, by_scale = fields.nodes.land.place, fields.source, simd.filled(0.0)
    for cell in fields.cells[cells_of(fields, design, 0, -1)]:
        row, column = place[cell, 0], place[cell, 1]
        by_source = slope = simd.filled(0.0)
        for at in range(0, fields.by_row.shape[2], WIDTH):
            across = simd.load(fields.across[0, column], at)
            by_row = simd.load(fields.by_row[0, row], at)
            by_source = by_source + across * by_row
            slope = slope + across * simd.load(fields.by_row[1, row], at)
            slope = slope + simd.load(fields.across[1, column], at) * by_row
        by_scale = by_scale + source[cell] * slope
        source[cell] = simd.sum_of(by_source)
    return simd.sum_of(by_scale)
