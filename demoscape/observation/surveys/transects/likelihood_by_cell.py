"""The likelihood of an animal's sightings in one period, for a centre in every cell at once."""

import math

from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.surveys.transects.likelihood import DAY, IN_CELL, Transects, sum_misses
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import SimdVector
from demoscape.runtime.jit.structs import Floats
from demoscape.study.formulas.rates import rate_in_row


@kernel
def weigh_unseen(
    transects: Transects, land: Landscape, t: int, group: int, weights: Floats
) -> None:
    """Multiply each cell's weight by the probability that an animal centred there is never seen."""
    state = t * transects.views + transects.view_of[group]
    for column in range(land.number.shape[1] if transects.occasions[t] else 0):
        for row in range(len(land.number)):  # a column's cells read the same sums
            home = land.number[row, column]
            if home >= 0:
                if transects.has_missed[state, home] != transects.epoch[0]:
                    sum_misses(transects, land, state, home)
                weights[home] *= math.exp(transects.missed_always[state, home])


@inlined
def _nearness(east: SimdVector, north: SimdVector, precision: float) -> SimdVector:
    return math.exp(-precision * (east * east + north * north))


@kernel
def weigh_sightings(transects: Transects, i: int, t: int, group: int, weights: Floats) -> None:
    """After `weigh_unseen`, put known animal i's sightings in the place of those days' misses.

    Factors that are the same for every cell are left out, so only their mean place counts.
    """
    state, own = t * transects.views + transects.view_of[group], transects.sightings_of[i, t]
    east, north, x, y = transects.centres[0], transects.centres[1], 0.0, 0.0
    if own[0] == own[1]:
        return
    for n in range(own[0], own[1]):
        sighting = transects.sightings[n]
        occasion = sighting[DAY] % (len(transects.row) // len(transects.occasions))
        inverse_missed = transects.inverse_missed[state, occasion]
        if transects.has_inverse[state, occasion] != transects.epoch[0]:
            transects.has_inverse[state, occasion] = transects.epoch[0]
            for home in range(len(weights)):
                inverse_missed[home] = 1 / transects.missed[state, home, occasion]
        for home in range(len(weights)):
            weights[home] *= inverse_missed[home]
        x += east[sighting[IN_CELL]] / (own[1] - own[0])
        y += north[sighting[IN_CELL]] / (own[1] - own[0])
    precision = 0.5 * (own[1] - own[0]) / rate_in_row(transects.home_range, state) ** 2
    whole = len(weights) // simd.WIDTH * simd.WIDTH
    for home in range(0, whole, simd.WIDTH):
        near = _nearness(simd.load(east, home) - x, simd.load(north, home) - y, precision)
        simd.store(weights, home, simd.load(weights, home) * near)
    for home in range(whole, len(weights)):
        weights[home] *= _nearness(east[home] - x, north[home] - y, precision)
