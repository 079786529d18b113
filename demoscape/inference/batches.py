"""Many simulations of a study at once, each reduced to its summary statistics."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import DONE, OUT_OF_RANGE, columns_of
from demoscape.inference.model import Model
from demoscape.inference.quantities import Counted, count, counted_in
from demoscape.inference.rule import Rule
from demoscape.observation.emulator import World, emulate
from demoscape.observation.summaries import Summaries, Summariser, summaries_for, summarise_world
from demoscape.runtime.bundle import Bundle, Floats2, Ints
from demoscape.runtime.compiled import kernel
from demoscape.study.priors import Priors, log_prior


class Batch(Bundle):
    coefficients: Floats2
    keys: Ints
    status: Ints
    sums: Floats2
    counts: Floats2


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
        if batch.status[n] == DONE:
            _record(world, summariser, counted, batch, n)


@dataclass(frozen=True)
class Bench:
    """All that a worker needs to simulate a study. A population that outgrows it is cut short."""

    world: World
    summariser: Summariser
    counted: Counted
    priors: Priors
    rule: Rule | None

    def simulate(self, coefficients: NDArray[np.float64], keys: NDArray[np.int64]) -> Batch:
        batch = Batch(
            coefficients=coefficients,
            keys=keys,
            status=np.full(len(keys), OUT_OF_RANGE),
            sums=np.zeros((len(keys), self.summariser.size)),
            counts=np.zeros((len(keys), self.counted.size)),
        )
        if self.rule is None:
            _simulate(self.world, self.summariser, self.counted, self.priors, batch)
            return batch
        for n, (own, key) in enumerate(zip(batch.coefficients, keys.tolist(), strict=True)):
            if log_prior(self.priors, own) > -math.inf:
                batch.status[n] = self.rule.emulate(self.world, own, key)
            if batch.status[n] == DONE:
                _record(self.world, self.summariser, self.counted, batch, n)
        return batch

    def animals(self, coefficients: NDArray[np.float64], key: int) -> dict[str, NDArray]:
        """Those of one simulation, which its key draws again."""
        (self.rule.emulate if self.rule else emulate)(self.world, coefficients, key)
        return columns_of(self.world.animals)


def new_bench(model: Model, capacity: int) -> tuple[Bench, Summaries]:
    captures = max(map(len, model.observations.records))
    world = model.world(max(capacity, captures))  # which leaves room for many times the captures
    summaries = summaries_for(model.setting, model.surveys, model.observations, world)
    counted, priors = counted_in(model)[0], model.parameters.priors
    return Bench(world, summaries.summariser, counted, priors, model.rule), summaries
