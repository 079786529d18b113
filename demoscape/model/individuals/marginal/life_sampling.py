"""Draws of the animals' lives given the parameters and the data, from the recursions' tables.

A detected animal's life is drawn outwards from its first capture, as in forward filtering and
backward sampling (Chib 1996). The undetected are the Poisson process of lives, thinned by the
probability of an empty history. Within the rectangle of its state, a centre follows the habitat,
the density and its last place, so the animals' places are resolved to the quadrature's spacing.
"""

import math

from demoscape.ibm.processes.population import Releases
from demoscape.ibm.state.animals import Animals, Fate
from demoscape.ibm.state.landscape import cell_at
from demoscape.model.individuals.marginal.forward_backward import Recursion, window_in
from demoscape.model.individuals.marginal.histories import Detected
from demoscape.model.individuals.marginal.movement.matrix import pick_end
from demoscape.model.individuals.marginal.movement.stencils import Stencil, pick_node
from demoscape.model.individuals.marginal.tables import LifeTables, move_of, next_group
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints, Ints2, Struct
from demoscape.runtime.random import Stream, next_key, uniform

_ROW, _COLUMN, _GROUP = range(3)
_NEARLY_ONE = 1 - 1e-9  # so that rounding never leaves a draw beyond the last term
_TINY = 1e-100
_ENTERS = -1.0
Origin = tuple[float, float, float]  # the centre before a step, and the step's scale or _ENTERS


class LifeDraws(Struct):
    stream: Stream
    animals: Animals
    releases: Releases  # none, unless they are the animals' first centres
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
    while t > 0:
        row, column, group = draws.path[t]
        left, way = _share_of(draws, empty.forward[t, group, row, column]), group // tables.groups
        left -= tables.entering[t, group, row, column]
        if not left > 0:
            break
        for younger in range(len(tables.older)):
            if next_group(tables, younger, way) == group and left > 0:
                _set_state(draws, t - 1, row, column, younger)
                leaving, filtered = tables.leaving[t - 1, younger], empty.filtered[t - 1, younger]
                factor = max(tables.presence[t - 1, younger, way], _TINY)
                if len(tables.moves):
                    move, node = move_of(tables, t - 1, younger), draws.path[t - 1]
                    factor *= move.landing[row, column]
                    window = window_in(empty, t)
                    left = factor * pick_end(
                        move, False, leaving, filtered, window, 1, left / factor, node
                    )
                else:
                    left -= factor * leaving[row, column] * filtered[row, column]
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
        left /= tables.leaving[t, group, row, column] * recursion.factor[t + 1]
        for way in range(tables.presence.shape[2]):
            then = next_group(tables, group, way)
            factor = max(tables.presence[t, group, way], _TINY)
            if recursion.possible[t + 1, then] and left > 0:
                _set_state(draws, t + 1, row, column, then)
                remaining, window = recursion.remaining[t + 1, then], window_in(recursion, t + 1)
                if len(tables.moves):
                    move, node, cut = move_of(tables, t, group), draws.path[t + 1], recursion.cut
                    left = factor * pick_end(
                        move, True, move.landing, remaining, window, cut, left / factor, node
                    )
                else:
                    left -= factor * remaining[row, column]
        t += 1
    return t


@inlined
def _weight_of_piece(
    draws: LifeDraws,
    tables: LifeTables,
    recursion: Recursion,
    t: int,
    origin: Origin,
    row: int,
    column: int,
) -> float:
    """By its emission, if it is a node; or by the density of those that enter or land there."""
    land, group, weights = tables.states.land, draws.path[t, _GROUP], recursion.node_weights
    if len(weights) > 1:
        area = weights[row % len(weights)] * weights[column % len(weights)]
        return area * recursion.at_nodes[t, recursion.view_of[group], row, column]
    x = land.left + (column + 0.5) * land.width / tables.parts
    y = land.bottom + (row + 0.5) * land.height / tables.parts
    cell, (from_x, from_y, scale) = cell_at(land, x, y), origin
    if cell < 0:
        return 0.0
    if scale == _ENTERS:
        return tables.density[t, group, land.patch[cell]]
    # So that a step which is short beside a state does not scatter the animals over it.
    return max(math.exp(((x - from_x) ** 2 + (y - from_y) ** 2) / (-2 * scale * scale)), 1e-290)


@inlined
def _point_in_piece(draws: LifeDraws, weights: Floats, piece: int) -> float:
    """Along one axis, in pieces of mean size. Each is as long as its node's weight."""
    start = 0.0
    for part in range(piece % len(weights)):
        start += weights[part]
    inner = 1 - 1e-6  # so that rounding never carries a point into the next cell
    within = 0.5 + inner * (uniform(next_key(draws.stream)) - 0.5)
    return (piece // len(weights) + start + within * weights[piece % len(weights)]) * len(weights)


@kernel
def _draw_centre(
    draws: LifeDraws, tables: LifeTables, recursion: Recursion, t: int, origin: Origin
) -> tuple[float, float]:
    """Uniform in one of the pieces of its state."""
    land, side, total = tables.states.land, tables.block * len(recursion.node_weights), 0.0
    south, west = draws.path[t, _ROW] * side, draws.path[t, _COLUMN] * side
    row, column = south, west
    for up in range(south, south + side if side > 1 else south):
        for across in range(west, west + side):
            total += _weight_of_piece(draws, tables, recursion, t, origin, up, across)
    left = _share_of(draws, total)
    for up in range(south, south + side):
        for across in range(west, west + side):
            if left > 0:
                row, column = up, across
                left -= _weight_of_piece(draws, tables, recursion, t, origin, up, across)
    east = _point_in_piece(draws, recursion.node_weights, column)
    north = _point_in_piece(draws, recursion.node_weights, row)
    width, height = tables.states.width / side, tables.states.height / side
    return land.left + east * width, land.bottom + north * height


@kernel
def _write_life(
    draws: LifeDraws,
    tables: LifeTables,
    empty: Recursion,
    own: Recursion,
    i: int,
    entry: int,
    exit: int,
) -> None:
    """From `path`, into row i."""
    animals, releases, when = draws.animals, draws.releases, entry
    if i < len(releases.x):
        x, y = releases.x[i], releases.y[i]
    else:
        recursion = own if own.start <= entry <= own.end else empty
        x, y = _draw_centre(
            draws, tables, recursion, entry, (0.0, 0.0, math.inf if own.conditioned else _ENTERS)
        )
    animals.entry[i], animals.exit[i] = entry, exit
    for t in range(len(draws.path)):
        if entry < t <= exit:
            when = t
            if len(tables.moves) and move_of(tables, t - 1, draws.path[t - 1, _GROUP]).form:
                recursion = own if own.start <= t <= own.end and not own.is_shared[t] else empty
                scale = move_of(tables, t - 1, draws.path[t - 1, _GROUP]).scale
                x, y = _draw_centre(
                    draws, tables, recursion, t, (x, y, scale if tables.block > 1 else math.inf)
                )
        animals.group[i, t] = draws.path[when, _GROUP] % tables.groups
        animals.x[i, t], animals.y[i, t] = x, y
        if animals.away.shape[1]:
            animals.away[i, t] = draws.path[when, _GROUP] // tables.groups


@kernel
def draw_detected(
    draws: LifeDraws,
    tables: LifeTables,
    empty: Recursion,
    own: Recursion,
    detected: Detected,
    i: int,
    total: float,
) -> None:
    """After animal i's backward pass. `total` is the sum over its first period's states."""
    t, left = own.start, _share_of(draws, total)
    for group in range(len(tables.older)):
        if own.possible[t, group] and left > 0:
            _set_state(draws, t, 0, 0, group)
            forward, remaining = empty.forward[t, group], own.remaining[t, group]
            left = pick_node(
                draws.even, forward, remaining, window_in(own, t), 0, left, draws.path[t]
            )
    lives_on = detected.fate[i] == Fate.NATURAL and not detected.has_known_exit[i]
    last = len(draws.path) - 1 if lives_on else own.end
    entry = t if detected.released else _draw_entry(draws, tables, empty, t)
    _write_life(draws, tables, empty, own, i, entry, _draw_exit(draws, tables, empty, own, t, last))


@inlined
def _least_of(draws: LifeDraws, count: int, length: float) -> float:
    """Of so many points that are uniform on that length."""
    return -length * math.expm1(math.log(uniform(next_key(draws.stream))) / max(count, 1))


@kernel
def draw_undetected(
    draws: LifeDraws, tables: LifeTables, empty: Recursion, counts: Ints, means: Floats
) -> None:
    """So many that enter in each group, as uniform points along its states' mean numbers."""
    animals, periods, spans = draws.animals, len(tables.entering), draws.even.spans
    for group in range(len(counts)):
        count, length = counts[group], _NEARLY_ONE * means[group]
        gap = ahead = _least_of(draws, count, length)
        for t in range(periods):
            for row in range(len(spans) if count else 0):
                entering, remaining = tables.entering[t, group, row], empty.remaining[t, group, row]
                for column in range(spans[row, 0], spans[row, 1]):
                    ahead -= entering[column] * remaining[column]
                    while ahead < 0 and count:
                        _set_state(draws, t, row, column, group)
                        exit = _draw_exit(draws, tables, empty, empty, t, periods - 1)
                        _write_life(draws, tables, empty, empty, animals.count, t, exit)
                        animals.count, count, length = animals.count + 1, count - 1, length - gap
                        gap = _least_of(draws, count, length)
                        ahead += gap
