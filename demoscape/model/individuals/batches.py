"""Batches of simulations of individuals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status, columns_of
from demoscape.model.individuals.quantities import Counted, count
from demoscape.model.individuals.rule import Rule
from demoscape.model.simulator import Batch, Simulator
from demoscape.observation.emulator import World, emulate
from demoscape.observation.summariser import Summariser, summarise_world
from demoscape.runtime.jit.kernels import kernel
from demoscape.study.formulas.priors import Priors, log_prior


@kernel
def _record(world: World, summariser: Summariser, counted: Counted, batch: Batch, n: int) -> None:
    summarise_world(summariser, world, batch.keys[n], batch.sums[n])
    count(counted, world.community.landscape, world.animals, batch.counts[n])


@kernel
def _simulate(
    world: World, summariser: Summariser, counted: Counted, priors: Priors, batch: Batch
) -> None:
    for n in range(len(batch.keys)):
        if log_prior(priors, batch.coefficients[n]) > -math.inf:
            batch.status[n] = emulate(world, batch.coefficients[n], batch.keys[n])
        if batch.status[n] == Status.DONE:
            _record(world, summariser, counted, batch, n)


@dataclass(frozen=True)
class IndividualSimulator(Simulator):
    world: World
    summariser: Summariser
    counted: Counted
    priors: Priors
    rule: Rule | None

    def simulate(self, coefficients: NDArray[np.float64], keys: NDArray[np.int64]) -> Batch:
        batch = Batch(
            coefficients=coefficients,
            keys=keys,
            status=np.full(len(keys), Status.OUT_OF_RANGE),
            sums=np.zeros((len(keys), self.summariser.size)),
            counts=np.zeros((len(keys), self.counted.size)),
        )
        if self.rule is None:
            _simulate(self.world, self.summariser, self.counted, self.priors, batch)
            return batch
        for n, (own, key) in enumerate(zip(batch.coefficients, keys.tolist(), strict=True)):
            if log_prior(self.priors, own) > -math.inf:
                batch.status[n] = self.rule.emulate(self.world, own, key)
            if batch.status[n] == Status.DONE:
                _record(self.world, self.summariser, self.counted, batch, n)
        return batch

    def animals(self, coefficients: NDArray[np.float64], key: int) -> dict[str, NDArray]:
        """Those of one simulation, reproduced from its random key."""
        carried: dict[str, NDArray] = {}
        if self.rule:
            self.rule.emulate(self.world, coefficients, key, carried)
        else:
            emulate(self.world, coefficients, key)
        return columns_of(self.world.animals) | carried

    def size_of(self, animals: dict[str, NDArray]) -> int:
        return len(animals["x"])
