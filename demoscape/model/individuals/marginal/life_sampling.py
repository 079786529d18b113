"""Draws of the animals' lives given the parameters and the data, from the recursions' tables.

A detected animal's life is drawn outwards from its first capture, as in forward filtering and
backward sampling (Chib 1996). The undetected are the Poisson process of lives, thinned by the
probability of an empty history. Within the rectangle of its node, a centre follows only the habitat
and the density, so the animals' places are resolved to the quadrature's spacing.
"""

import math

from demoscape.ibm.state.animals import Animals, Fate, add_animal
from demoscape.ibm.state.landscape import Landscape
from demoscape.model.individuals.marginal.emissions import parts_of
from demoscape.model.individuals.marginal.forward_backward import Recursion, window_in
from demoscape.model.individuals.marginal.population import LifeTables
from demoscape.model.individuals.marginal.stencils import Stencil, pick_node
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Ints2, Struct
from demoscape.runtime.random import Stream, next_key, uniform

_ROW, _COLUMN, _GROUP = range(3)
_NEARLY_ONE = 1 - 1e-9  # so that rounding never leaves a draw beyond the last term


class LifeDraws(Struct):
    stream: Stream
    animals: Animals
    land: Landscape
    even: Stencil  # whose weights are all 1
    path: Ints2  # scratch, [period, (_ROW, _COLUMN, _GROUP)]


@inlined
def _share_of(draws: LifeDraws, total: float) -> float:
    return uniform(next_key(draws.stream)) * _NEARLY_ONE * total


@inlined
def _set_state(draws: LifeDraws, t: int, row: int, column: int, group: int) -> None:
    draws.path[t, _ROW], draws.path[t, _COLUMN], draws.path[t, _GROUP] = row, column, group


@kernel
def _draw_entry(draws: LifeDraws, tables: LifeTables, empty: Recursion, t: int) -> int:
    """The path back from period t, before which the animal was never caught."""
    groups = len(tables.older)
    while t > 0:
        row, column, group = draws.path[t]
        left = _share_of(draws, empty.forward[t, group, row, column])
        left -= tables.entering[t, group, row, column]
        if not left > 0:
            break
        for younger in range(groups):
            if tables.older[younger] == group and left > 0:
                _set_state(draws, t - 1, row, column, younger)
                leaving, filtered = tables.leaving[t - 1, younger], empty.filtered[t - 1, younger]
                if len(tables.transitions):
                    transition = tables.transitions[(t - 1) * groups + younger]
                    window = window_in(empty, t)
                    landing, stencil = transition.landing[row, column], transition.weights
                    node, left = draws.path[t - 1], left / landing
                    left = landing * pick_node(stencil, leaving, filtered, window, 1, left, node)
                else:
                    left -= leaving[row, column] * filtered[row, column]
        t -= 1
    return t


@kernel
def _draw_exit(
    draws: LifeDraws, tables: LifeTables, empty: Recursion, own: Recursion, t: int, last: int
) -> int:
    """The path on from period t, until `last` at most."""
    while t < last:
        recursion, (row, column, group) = own if t < own.end else empty, draws.path[t]
        left = _share_of(draws, recursion.backward[t, group, row, column])
        left -= tables.ending[t, group, row, column] if t >= own.last_seen else 0.0
        if not left > 0:
            break
        _set_state(draws, t + 1, row, column, tables.older[group])
        if len(tables.transitions):
            transition = tables.transitions[t * len(tables.older) + group]
            left /= tables.leaving[t, group, row, column] * recursion.factor[t + 1]
            onward = recursion.onward[t + 1, tables.older[group]]
            window = window_in(recursion, t + 1)
            node = draws.path[t + 1]
            stencil, landing = transition.weights, transition.landing
            pick_node(stencil, landing, onward, window, recursion.cut, left, node)
        t += 1
    return t


@inlined
def _weight_of_piece(
    draws: LifeDraws,
    tables: LifeTables,
    recursion: Recursion,
    t: int,
    enters: bool,
    row: int,
    column: int,
) -> float:
    """By its emission, if it is a node; or by the density of the animals that enter there."""
    land, group = draws.land, draws.path[t, _GROUP]
    if parts_of(recursion) > 1:
        return recursion.at_nodes[t, recursion.view_of[group], row, column]
    row, column = row // tables.parts, column // tables.parts
    if (
        row >= land.number.shape[0]
        or column >= land.number.shape[1]
        or land.number[row, column] < 0
    ):
        return 0.0
    return tables.density[t, group, land.patch[land.number[row, column]]] if enters else 1.0


@kernel
def _draw_centre(
    draws: LifeDraws, tables: LifeTables, recursion: Recursion, t: int, enters: bool
) -> tuple[float, float]:
    """Uniform in one of the pieces of its state."""
    land, side, total = draws.land, tables.block * parts_of(recursion), 0.0
    south, west = draws.path[t, _ROW] * side, draws.path[t, _COLUMN] * side
    row, column = south, west
    for up in range(south, south + side if side > 1 else south):
        for across in range(west, west + side):
            total += _weight_of_piece(draws, tables, recursion, t, enters, up, across)
    left = _share_of(draws, total)
    for up in range(south, south + side):
        for across in range(west, west + side):
            if left > 0:
                row, column = up, across
                left -= _weight_of_piece(draws, tables, recursion, t, enters, up, across)
    inner = 1 - 1e-6  # so that rounding never carries a point into the next cell
    east = column + 0.5 + inner * (uniform(next_key(draws.stream)) - 0.5)
    north = row + 0.5 + inner * (uniform(next_key(draws.stream)) - 0.5)
    width, height = tables.states.width / side, tables.states.height / side
    return land.left + east * width, land.bottom + north * height


@kernel
def _add_life(
    draws: LifeDraws, tables: LifeTables, empty: Recursion, own: Recursion, entry: int, exit: int
) -> int:
    """From `path`. Returns its row, or -1 if the table is full."""
    animals, x, y = draws.animals, 0.0, 0.0
    i = add_animal(animals, 0, 0, 0, entry, 0, x, y)
    for t in range(len(draws.path) if i >= 0 else 0):
        if t == 0 or (entry < t <= exit and len(tables.transitions)):
            when = max(t, entry)
            recursion = own if own.start <= when <= own.end else empty
            x, y = _draw_centre(draws, tables, recursion, when, when == entry)
        animals.group[i, t] = draws.path[min(max(t, entry), exit), _GROUP]
        animals.x[i, t], animals.y[i, t], animals.exit[i] = x, y, exit
    return i


@kernel
def draw_detected(
    draws: LifeDraws, tables: LifeTables, empty: Recursion, own: Recursion, total: float, fate: int
) -> None:
    """After its backward pass. `total` is the sum over its first period's states."""
    t, left = own.start, _share_of(draws, total)
    for group in range(len(tables.older)):
        if own.possible[t, group] and left > 0:
            _set_state(draws, t, 0, 0, group)
            forward, onward = empty.forward[t, group], own.onward[t, group]
            left = pick_node(draws.even, forward, onward, window_in(own, t), 0, left, draws.path[t])
    last = len(draws.path) - 1 if fate == Fate.NATURAL else own.end
    entry = _draw_entry(draws, tables, empty, t)
    exit = _draw_exit(draws, tables, empty, own, t, last)
    draws.animals.fate[_add_life(draws, tables, empty, own, entry, exit)] = fate


@kernel
def draw_undetected(draws: LifeDraws, tables: LifeTables, empty: Recursion) -> bool:
    """As the points of a Poisson process laid along the states. False if the table is full."""
    periods, groups, rows, _ = tables.entering.shape
    ahead, spans = -math.log(uniform(next_key(draws.stream))), draws.even.spans
    for t in range(periods):
        for group in range(groups):
            for row in range(rows):
                entering, onward = tables.entering[t, group, row], empty.onward[t, group, row]
                for column in range(spans[row, 0], spans[row, 1]):
                    ahead -= entering[column] * onward[column]
                    while ahead < 0:
                        _set_state(draws, t, row, column, group)
                        exit = _draw_exit(draws, tables, empty, empty, t, periods - 1)
                        if _add_life(draws, tables, empty, empty, t, exit) < 0:
                            return False
                        ahead -= math.log(uniform(next_key(draws.stream)))
    return True
