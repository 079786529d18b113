"""The sufficient statistics of one species' log-density, and each animal's stored terms.

The log-density is the sum of `term` over periods, and of ORIGIN, MOVE and SETTLED over animals.
Every change goes through the undo log.
"""

import numpy as np

from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import follows_parents
from demoscape.ibm.state.spatial_hash import SpatialHash
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Struct
from demoscape.runtime.jit.undo_log import UndoLog

# An animal's stored terms, for each period. A study keeps only as many as it needs.
ORIGIN, MOVE = range(2)  # ORIGIN, RETENTION, SETTLED and INTENSITY are kept under period 0
# The log probability that competitors let it stay, and that of what happened.
RETENTION, SETTLED = range(2, 4)
INTENSITY, FATE, RECRUITMENT, BIRTHS, NEIGHBOURS = range(4, 9)
BROOD, LOST = range(9, 11)  # recruits that name it as parent; mean offspring that are no recruits
KERNELS, KERNEL_SIZE = 11, 5


class SufficientStatistics(Struct):
    # All species share these three.
    undo_log: UndoLog
    living: SpatialHash  # empty unless something needs to find animals
    newcomers: SpatialHash  # of species that are inhibited, kept or not, under the period of entry
    term: Floats  # [period]: its log-density, given the period before
    alive: Floats
    died_on_capture: Floats
    entered: Floats2  # [period, group]
    # With strata, vital rates need only these tallies.
    stayed: Floats2  # [period, stratum]
    left: Floats2
    # Without, they need these sums of the animals' stored terms.
    fates: Floats
    births: Floats
    breeders: Floats
    own: Floats3  # [animal, period, term]
    was: Floats  # scratch: one animal's terms in one period
    weights: Floats  # scratch, [animal]


def columns_for(population: Population) -> int:
    if population.strata:
        return INTENSITY if population.inhibition.by >= 0 else RETENTION
    return KERNELS + KERNEL_SIZE * len(population.natal.view_group) * follows_parents(population)


def new_statistics(
    population: Population,
    capacity: int,
    undo_log: UndoLog,
    living: SpatialHash,
    newcomers: SpatialHash,
) -> SufficientStatistics:
    periods, columns = len(population.trend), columns_for(population)
    return SufficientStatistics(
        undo_log=undo_log,
        living=living,
        newcomers=newcomers,
        term=np.zeros(periods),
        alive=np.zeros(periods),
        died_on_capture=np.zeros(periods),
        entered=np.zeros((periods, len(population.breeds))),
        stayed=np.zeros((periods, population.strata)),
        left=np.zeros((periods, population.strata)),
        fates=np.zeros(periods),
        births=np.zeros(periods),
        breeders=np.zeros(periods),
        own=np.zeros((capacity, periods, columns)),
        was=np.zeros(columns),
        weights=np.zeros(capacity + 1),
    )
