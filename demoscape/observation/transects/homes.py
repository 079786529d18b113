"""The likelihood of an animal's sightings in one period, for a centre in every cell at once."""

import math

from demoscape.ibm.landscape import Landscape
from demoscape.observation.transects.process import DAY, IN_CELL, Transects, sum_misses
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import kernel


@kernel
def weigh_unseen(
    transects: Transects, land: Landscape, t: int, group: int, weights: Floats
) -> None:
    """Multiply each cell's weight by the chance that an animal centred there is never seen."""
    state = t * transects.views + transects.view_of[group]
    for column in range(land.number.shape[1] if transects.occasions[t] else 0):
        for row in range(len(land.number)):  # a column's cells read the same sums
            home = land.number[row, column]
            if home >= 0:
                if transects.has_missed[state, home] != transects.epoch[0]:
                    sum_misses(transects, land, state, home)
                weights[home] *= math.exp(transects.missed_always[state, home])


@kernel
def weigh_sightings(
    transects: Transects, land: Landscape, i: int, t: int, group: int, weights: Floats
) -> None:
    """After `weigh_unseen`, put known animal i's sightings in the place of those days' misses.

    Factors that are the same for every cell are left out.
    """
    state, own = t * transects.views + transects.view_of[group], transects.sightings_of[i, t]
    up, across, decay = transects.up[state], transects.across[state], transects.decay
    for n in range(own[0], own[1]):
        sighting = transects.sightings[n]
        occasion = sighting[DAY] % (len(transects.row) // len(transects.occasions))
        lift = transects.lift[state, occasion]
        if transects.has_lift[state, occasion] != transects.epoch[0]:
            transects.has_lift[state, occasion] = transects.epoch[0]
            for home in range(len(weights)):
                missed = transects.missed[state, home]
                lift[home] = math.exp(-missed[occasion] - missed[-1])
        seen_row, seen_column = land.place[sighting[IN_CELL], 0], land.place[sighting[IN_CELL], 1]
        for column in range(len(across)):
            decay[column] = across[abs(column - seen_column)]
        for n_run in range(len(transects.runs)):
            run = transects.runs[n_run]
            near, own_weights = up[abs(run[0] - seen_row)], weights[run[2] : run[3]]
            own_decay, own_lift = decay[run[1] :], lift[run[2] :]
            for at in range(len(own_weights)):
                own_weights[at] *= near * own_decay[at] * own_lift[at]
