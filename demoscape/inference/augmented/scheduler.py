"""Runs the moves of each sweep in order. How a run is cut into rounds changes no number."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.augmented.adaptation.warm_up import follow_undetected
from demoscape.inference.augmented.move_order import sweep_for
from demoscape.inference.augmented.moves.base import Move
from demoscape.inference.augmented.moves.collapsed import Collapsed
from demoscape.inference.augmented.plan import Plan
from demoscape.inference.chains.move_statistics import MoveStatistics
from demoscape.model.individuals.latent.log_density import refresh, set_target
from demoscape.model.individuals.latent.state import (
    MOST_ANIMALS,
    Chain,
    Target,
    animals_of,
    make_room,
)
from demoscape.model.individuals.quantities import count

_REFRESH_EVERY = 20


@dataclass
class TunedChain:
    """A chain's whole state."""

    chain: Chain
    plan: Plan
    sweeps: int = 0  # since warm-up began or, once it is over, since it ended
    warming: bool = True
    statistics: MoveStatistics = field(default_factory=MoveStatistics)


@dataclass
class Round:
    tuned: TunedChain
    draws: NDArray[np.float64]  # [sweep, coefficients and then counts]
    snapshots: dict[int, dict[str, NDArray]]  # the animals, by sweep
    seconds: float

    @property
    def overflowed(self) -> bool:
        return self.tuned.chain.animals.count > MOST_ANIMALS


class Scheduler:
    """Applies moves to a chain, and records the time and the decisions of each by name."""

    def __init__(self, target: Target, chain: Chain, statistics: MoveStatistics) -> None:
        self.target, self.chain, self.statistics = target, chain, statistics
        self.last = 0.0, 0, 0  # the time, and the chain's rejections and acceptances

    def _record(self, name: str) -> None:
        """Add the time and the decisions since the last record to that move's statistics."""
        now, (rejected, accepted) = time.perf_counter(), self.chain.decisions.tolist()
        then, rejected_then, accepted_then = self.last
        self.last = now, rejected, accepted
        accepted -= accepted_then
        self.statistics.add(name, now - then, rejected - rejected_then + accepted, accepted)

    def run(self, sweep: Sequence[Move | Collapsed]) -> None:
        target, chain, record = self.target, self.chain, self._record
        rejected, accepted = chain.decisions.tolist()
        self.last = time.perf_counter(), rejected, accepted
        for move in sweep:
            if isinstance(move, Collapsed):
                with move.summed_out(target, chain):
                    record(move.name)
                    self.run(move.moves)
            else:
                move.apply(target, chain)
            record(move.name)


def advance_chain(target: Target, tuned: TunedChain, sweeps: int, snapshot_every: int = 0) -> Round:
    began, chain, plan = time.perf_counter(), tuned.chain, tuned.plan
    size, land = len(chain.coefficients), target.community.landscape
    draws, snapshots = np.zeros((sweeps, size + target.counted.size)), {}
    set_target(target, chain.coefficients)
    scheduler, sweep = Scheduler(target, chain, tuned.statistics), sweep_for(plan, chain)
    for row in draws:
        chain.gain = max(0.5 / (1 + tuned.sweeps / 20) ** 0.7, 0.02) if tuned.warming else 0.0
        if tuned.warming and tuned.sweeps % 5 == 0:
            follow_undetected(plan, target, chain)
            sweep = sweep_for(plan, chain)
        if chain.animals.count <= MOST_ANIMALS:  # past that it is not moved, and the run ends
            make_room(target, chain, chain.animals.count + plan.births + 1)
            if tuned.sweeps % _REFRESH_EVERY == 0:
                refresh(target, chain)
            scheduler.run(sweep)
        row[:size] = chain.coefficients
        count(target.counted, land, chain.animals, row[size:])
        if snapshot_every and tuned.sweeps % snapshot_every == 0:
            snapshots[tuned.sweeps] = animals_of(chain)
        tuned.sweeps += 1
    return Round(tuned, draws, snapshots, time.perf_counter() - began)
