"""Advancing one chain by a round of sweeps. How a run is cut into rounds changes no number."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import columns_of
from demoscape.inference.mcmc.books import refresh, set_target
from demoscape.inference.mcmc.plan import Plan
from demoscape.inference.mcmc.state import MOST_ANIMALS, Chain, Target, make_room
from demoscape.inference.mcmc.tuning import follow_undetected
from demoscape.inference.quantities import count

_REFRESH_EVERY = 20


@dataclass
class Walker:
    """A chain's whole state."""

    chain: Chain
    plan: Plan
    sweeps: int = 0  # since warm-up began or, once it is over, since it ended
    warming: bool = True


@dataclass
class Round:
    walker: Walker
    draws: NDArray[np.float64]  # [sweep, coefficients and then counts]
    snapshots: dict[int, dict[str, NDArray]]  # the animals, by sweep
    seconds: float

    @property
    def overflowed(self) -> bool:
        return self.walker.chain.animals.count > MOST_ANIMALS


def advance_chain(target: Target, walker: Walker, sweeps: int, snapshot_every: int = 0) -> Round:
    began, chain, plan = time.perf_counter(), walker.chain, walker.plan
    size, land = len(chain.coefficients), target.community.landscape
    draws, snapshots = np.zeros((sweeps, size + target.counted.size)), {}
    set_target(target, chain.coefficients)
    calls = plan.sweep(chain)
    for row in draws:
        chain.gain = max(0.5 / (1 + walker.sweeps / 20) ** 0.7, 0.02) if walker.warming else 0.0
        if walker.warming and walker.sweeps % 5 == 0:
            follow_undetected(plan, target, chain)
            calls = plan.sweep(chain)
        if chain.animals.count <= MOST_ANIMALS:  # past that it stands still, and the run ends
            make_room(target, chain, chain.animals.count + plan.births + 1)
            if walker.sweeps % _REFRESH_EVERY == 0:
                refresh(target, chain)
            for move, what, times in calls:
                move(target, chain, what, times)
        row[:size] = chain.coefficients
        count(target.counted, land, chain.animals, row[size:])
        if snapshot_every and walker.sweeps % snapshot_every == 0:
            snapshots[walker.sweeps] = columns_of(chain.animals)
        walker.sweeps += 1
    return Round(walker, draws, snapshots, time.perf_counter() - began)
