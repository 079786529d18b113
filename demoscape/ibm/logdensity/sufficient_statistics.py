"""The sufficient statistics of one species' log-density, and each animal's stored terms.

The log-density is the sum of `term` over periods, and of ORIGIN, MOVE and SETTLED over animals.
Every change goes through the undo log.
"""

import numpy as np

from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import follows_parents
from demoscape.ibm.state.spatial_hash import SpatialHash
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Struct
from demoscape.runtime.jit.undo_log import UndoLog

# An animal's stored terms, for each period. A study keeps only as many as it needs.
ORIGIN, MOVE = range(2)  # ORIGIN and those from RETENTION to IS_REMOTE are kept under period 0
# The log probability that competitors let it stay, and that of what happened.
RETENTION, SETTLED = range(2, 4)
# Of a recruit: its parents' summed intensity, its log-density, and whether far parents matter.
INTENSITY, ARRIVAL, IS_REMOTE = range(4, 7)
FATE, RECRUITMENT, BIRTHS, NEIGHBOURS = range(7, 11)
BROOD, LOST = range(11, 13)  # recruits that name it as parent; mean offspring that are no recruits
KERNELS, KERNEL_SIZE = 13, 5
REACH, PEAK = range(2)


class SufficientStatistics(Struct):
    # All species share these three.
    undo_log: UndoLog
    living: SpatialHash  # empty unless something needs to find animals
    newcomers: SpatialHash  # of species that are inhibited or follow parents, by period of entry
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
    # Where recruits follow parents: the sums of their ARRIVAL and of their IS_REMOTE.
    arrivals: Floats  # [period]
    remote: Floats
    bounds: Floats  # over all parents: how far one's kernel has REACH, and its PEAK intensity
    own: Floats3  # [animal, period, term]
    was: Floats  # scratch: one animal's terms in one period
    weights: Floats  # scratch, [animal]
    stale: Ints  # scratch: the recruits whose ARRIVAL is out of date
    stale_count: int
    is_stale: Ints  # [animal]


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
        arrivals=np.zeros(periods),
        remote=np.zeros(periods),
        bounds=np.zeros(2),
        own=np.zeros((capacity, periods, columns)),
        was=np.zeros(columns),
        weights=np.zeros(capacity + 1),
        stale=np.zeros(capacity),
        stale_count=0,
        is_stale=np.zeros(capacity),
    )
