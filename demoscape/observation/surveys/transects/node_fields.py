"""What the likelihood of transects keeps for each quadrature node, and how that is laid out.

A *state* is period * views + view. A *design* is the strips of one day, and a period's days with
the same strips share it. A *tile* is one SIMD vector of nodes that holds some habitat.
"""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.nodes import RULED_OUT, Nodes
from demoscape.observation.surveys.transects.geometry import NODES
from demoscape.observation.surveys.transects.likelihood import DAY, IN_CELL, Transects
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Floats4, Ints, Ints2, Struct

OCCASION, TIMES, FIRST_STRIP, END_STRIP, SOUTH, NORTH = range(6)  # of a design; rows of cells
NODE_ROW, CELL_ROW = range(2)  # of a tile


class TransectFields(Struct):
    transects: Transects
    nodes: Nodes
    # A period's first design is all the habitat, at the column of `detection` that holds ones.
    designs: Ints2
    first_design: Ints  # [period], and the end of the last
    design_of: Ints  # [day]
    cells: Ints  # that each design reaches
    first_cell: Ints2  # [design, row of cells], in `cells`, and the end of the last
    tiles: Ints2  # column by column
    first_tile: Ints2  # [column of tiles, row of cells], and the end of the last
    cell_column: Ints  # [column of nodes]
    x: Floats  # of the middle of each node's cell
    y: Floats
    inside: Floats2  # 1 in habitat, and 0 outside
    epoch: int  # that of `transects`, when the fields were made
    home_range: Floats  # [state]
    log_range: float  # the most by which the log of the kernel's total differs between centres
    # [design, view, row, column]: the log of the kernel's weight that goes unseen, and the inverse
    # of its share in the total. For a period's first design, the log and the inverse of the total.
    log_missed: Floats4
    inverse: Floats4
    log_never_seen: Floats3  # [state, row, column]
    # The gradient of the log-likelihood. `weight_seen` is minus that in `log_missed`.
    weight_seen: Floats4
    weight: Floats3  # in `log_never_seen`
    is_noted: Ints  # [state]
    by_home_range: Floats  # [state], in its log
    by_preference: Floats  # [row of the rate]
    by_curve: Floats2  # [setting, distance]
    by_table: Floats2  # [setting, log of (BASELINE, SIGMA, SHAPE)]
    # Scratch, for the state in hand. A pair is a value and its slope in the log of the home range.
    reach: int  # in rows of cells
    up: Floats2  # [pair, rows of cells + rows apart]
    across: Floats3  # [pair, column of cells, column of nodes]
    by_row: Floats3  # [pair, row of cells, column of nodes]
    total: Floats2  # a sum over the kernel, or the gradient with respect to one
    by_whole: Floats2  # that with respect to the log of the kernel's total
    source: Floats  # [cell]: what is summed, or the gradient with respect to it

    def as_if_never_caught(self) -> NDArray[np.bool_]:
        first, end = np.moveaxis(self.transects.sightings_of[:-1], 2, 0)
        return np.asarray(((first == end) & (first >= 0)) | (self.transects.occasions == 0))


def _designs(transects: Transects) -> tuple[NDArray, NDArray, NDArray]:
    """Their columns up to `END_STRIP`; each period's first; and each day's."""
    strips, days = transects.strips, len(transects.row)
    most, first = days // len(transects.occasions), np.searchsorted(strips[:, DAY], range(days + 1))
    matters = (np.diff(first) > 0) | np.isin(range(days), transects.sightings[:, DAY])
    designs: list[list[int]] = []
    first_design, design_of = [0], np.full(days, -1)
    for period, flown in enumerate(matters.reshape(-1, most)):
        alike: dict[bytes, int] = {}
        if flown.any():
            designs.append([transects.detection.shape[2] - 1, 0, 0, 0])
        for occasion in np.flatnonzero(flown).tolist():
            day = period * most + occasion
            own = slice(first[day], first[day + 1])
            key = strips[own, IN_CELL:].tobytes() + transects.weights[own].tobytes()
            design_of[day] = alike.setdefault(key, len(designs))
            if design_of[day] == len(designs):
                designs.append([occasion, 0, own.start, own.stop])
            designs[design_of[day]][TIMES] += 1
        first_design.append(len(designs))
    return np.array(designs), np.array(first_design), design_of


def field_count(transects: Transects) -> int:
    return 3 * transects.views * len(_designs(transects)[0]) + 2 * len(transects.selection) + 3


def new_transect_fields(transects: Transects, nodes: Nodes, cutoff: float) -> TransectFields:
    (designs, first_design, design_of), land = _designs(transects), nodes.land
    (rows, columns), states, shape = land.number.shape, len(transects.selection), nodes.cell.shape
    cells = [
        np.unique(transects.strips[first:end, IN_CELL]) if times else np.arange(len(land.place))
        for _, times, first, end in designs
    ]
    spans = [land.place[own[[0, -1]], 0] + (0, 1) if len(own) else (0, 0) for own in cells]
    first_cell = np.array([np.searchsorted(land.place[own, 0], range(rows + 1)) for own in cells])
    cell_row = ((nodes.y[: nodes.rows] - land.bottom) // land.height).astype(int)
    cell_column = ((nodes.x - land.left) // land.width).astype(int)
    tile_column, tile_row = np.nonzero((nodes.cell >= 0).reshape(nodes.rows, -1, WIDTH).any(2).T)
    starts = np.arange(shape[1] // WIDTH)[:, None] * rows + np.arange(rows + 1)
    by_design = len(designs), transects.views, *shape
    return TransectFields(
        transects=transects,
        nodes=nodes,
        designs=np.hstack([designs, spans]),
        first_design=first_design,
        design_of=design_of,
        cells=np.concatenate(cells),
        first_cell=first_cell + np.cumsum([0, *map(len, cells[:-1])])[:, None],
        tiles=np.column_stack([tile_row, cell_row[tile_row]]),
        first_tile=np.searchsorted(tile_column * rows + cell_row[tile_row], starts),
        cell_column=cell_column,
        x=land.left + (cell_column + 0.5) * land.width,
        y=land.bottom + (cell_row + 0.5) * land.height,
        inside=(nodes.cell >= 0).astype(float),
        epoch=0,
        home_range=np.zeros(states),
        log_range=0,
        log_missed=np.full(by_design, -RULED_OUT),
        inverse=np.zeros(by_design),
        log_never_seen=np.zeros((states, *shape)),
        weight_seen=np.zeros(by_design),
        weight=np.zeros((states, *shape)),
        is_noted=np.zeros(states),
        by_home_range=np.zeros(states),
        by_preference=np.zeros(len(transects.preference.design)),
        by_curve=np.zeros((len(transects.table), NODES)),
        by_table=np.zeros(transects.table.shape),
        reach=0,
        up=np.zeros((2, 2 * rows + 1)),
        across=np.zeros((2, columns, shape[1])),
        by_row=np.zeros((2, rows + 1, shape[1])),
        total=np.zeros(shape),
        by_whole=np.zeros(shape),
        source=np.zeros(len(land.place)),
    )
