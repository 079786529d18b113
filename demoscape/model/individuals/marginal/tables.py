"""The tables of the hidden Markov model of one animal's life, which all species share."""

import numpy as np

from demoscape.ibm.processes.population import Community, Dynamics
from demoscape.ibm.state.traits import older
from demoscape.model.individuals.marginal.movement.matrix import MovementMatrix
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.observation.common.nodes import Nodes
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.structs import Floats3, Floats4, Ints, Struct


class LifeTables(Struct):
    """The arrays with four axes are [period, group, row, column], and 0 outside the habitat.

    In a pool every group stands twice: first for animals that are present, then for those away.
    """

    states: Nodes
    parts: int  # a state is a block of pieces, and a cell's side has this many
    block: int
    groups: int  # of those that are present
    older: Ints  # [group]: what it is in the next period, if it is present then
    presence: Floats3  # [period, group, PRESENT or AWAY next]: its probability. Outside a pool, 1
    density: Floats3  # [period, group, patch]: of the animals that enter, per km²
    entering: Floats4  # their mean number
    leaving: Floats4  # survival, over the movement kernel's divisor
    ending: Floats4  # the probability of dying or emigrating; 1 in the last period
    moves: tuple[MovementMatrix, ...]  # [period * groups + group], or none if all stay put
    # Of movement, in metres.
    widest_scale: float
    least_scale: float
    drift: float
    exponential: int  # whether any kernel decays exponentially
    # The gradient of the log-likelihood.
    by_log_leaving: Floats4
    by_ending: Floats4
    by_log_presence: Floats3


def new_tables(community: Community, grid: StateGrid) -> LifeTables:
    """In which no animal enters or lives on."""
    first, periods = community.members[0], len(community.trend)
    ways = 1 + (first.dynamics == Dynamics.POOL)
    shape = periods, ways * community.groups, *grid.shape
    return LifeTables(
        states=grid.nodes,
        parts=grid.parts,
        block=grid.block,
        groups=community.groups,
        older=np.tile([older(first.traits, group) for group in range(community.groups)], ways),
        presence=np.ones((*shape[:2], ways)),
        density=np.zeros((*shape[:2], grid.patch_areas.shape[1])),
        entering=np.zeros(shape),
        leaving=np.zeros(shape),
        ending=np.broadcast_to(grid.inside, shape).copy(),
        moves=(),
        widest_scale=0,
        least_scale=0,
        drift=0,
        exponential=any(
            m.movement.exponential or (m.natal.exponential and community.released)
            for m in community.members
        ),
        by_log_leaving=np.zeros(shape),
        by_ending=np.zeros(shape),
        by_log_presence=np.zeros((*shape[:2], ways)),
    )


@inlined
def move_of(tables: LifeTables, t: int, group: int) -> MovementMatrix:
    return tables.moves[t * tables.groups + group % tables.groups]


@inlined
def next_group(tables: LifeTables, group: int, way: int) -> int:
    """`way` is PRESENT or AWAY."""
    return tables.older[group] + way * tables.groups
