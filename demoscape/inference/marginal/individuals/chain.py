"""One chain of collapsed MCMC for individuals: the parameters with every life summed out.

The animals are drawn from their conditional distribution whenever the parameters move, so the pair
leaves the joint posterior invariant (Liu 1994).
"""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import columns_of
from demoscape.inference.algorithms.independence import accepts
from demoscape.inference.algorithms.nuts import (
    Metric,
    Point,
    StepSize,
    Trajectory,
)
from demoscape.inference.algorithms.surrogate import Surrogate
from demoscape.inference.chains.move_statistics import MoveStatistics
from demoscape.inference.marginal.objective import Objective
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.quantities import Counted, count

TRAJECTORY = "No-U-Turn trajectory"


class Sampled(NamedTuple):
    """What all chains share."""

    target: Objective[IndividualLikelihood]
    counted: Counted


@dataclass(frozen=True)
class Tuning:
    """Without a surrogate, every sweep is a trajectory."""

    metric: Metric
    surrogate: Surrogate | None
    trajectory_every: int = 0  # so many sweeps, beside the surrogate; or 0 for never


@dataclass
class MarginalChain:
    """A chain's whole state."""

    point: Point
    rng: np.random.Generator
    step_size: StepSize
    counts: NDArray[np.float64] | None = None  # of its animals, which warm-up does not draw
    animals: dict[str, NDArray] = field(default_factory=dict)
    sweeps: int = 0
    diverged: int = 0
    overflowed: bool = False
    statistics: MoveStatistics = field(default_factory=MoveStatistics)


def _take_animals(sampled: Sampled, chain: MarginalChain) -> None:
    """After the likelihood was evaluated at the chain's point, with a key."""
    likelihood, counted = sampled.target.likelihood, sampled.counted
    animals = likelihood.animals()
    chain.overflowed |= animals.count >= MOST_ANIMALS
    chain.counts, chain.animals = np.zeros(counted.size), columns_of(animals)
    count(counted, likelihood.community.landscape, animals, chain.counts)


def draw_animals(sampled: Sampled, chain: MarginalChain) -> None:
    began = time.perf_counter()
    sampled.target(chain.point.position, key=int(chain.rng.integers(2**63)))
    _take_animals(sampled, chain)
    chain.statistics.add("drawing the animals", time.perf_counter() - began)


def propose(sampled: Sampled, chain: MarginalChain, surrogate: Surrogate) -> NDArray[np.float64]:
    """Returns whether it moved, and the proposal's log weight, log-density, position and gradient.

    The gradient is found only in warm-up.
    """
    began, point = time.perf_counter(), chain.point
    position, log_surrogate, log_surrogate_here = surrogate.propose(point.position, chain.rng)
    key = None if chain.counts is None else int(chain.rng.integers(2**63))
    log_density, gradient = sampled.target(position, key=key)
    log_weight = log_density - log_surrogate
    accepted = accepts(log_weight, point.log_density - log_surrogate_here, chain.rng)
    moved = bool(accepted and (not len(position) or (position != point.position).any()))
    if accepted:
        chain.point = Point(position, log_density, np.zeros(0))
        if key is not None:
            _take_animals(sampled, chain)
    seconds = time.perf_counter() - began
    chain.statistics.add("surrogate transition, with the animals", seconds, 1, moved)
    return np.concatenate([[moved, log_weight, log_density], position, gradient])


def follow_trajectory(
    sampled: Sampled, chain: MarginalChain, tuning: Tuning
) -> NDArray[np.float64]:
    """One step of NUTS. Returns the position and its gradient."""
    began, target, point, length = (
        time.perf_counter(),
        sampled.target,
        chain.point,
        chain.step_size.length,
    )
    if not len(point.gradient):
        point = Point(point.position, *target(point.position))
    if tuning.surrogate:  # too few to tune their step size by, so it varies at random (Neal 2011)
        length *= math.exp(chain.rng.uniform(-0.8, 0.4))
    trajectory = Trajectory(target, tuning.metric, length, chain.rng)
    chain.point = trajectory.follow(point)
    chain.statistics.add(TRAJECTORY, time.perf_counter() - began, 1, trajectory.acceptance)
    if not tuning.surrogate:
        chain.diverged += trajectory.diverged
        if chain.counts is None:
            chain.step_size.tune(trajectory.acceptance)
    if chain.counts is not None:
        draw_animals(sampled, chain)
    return np.append(chain.point.position, chain.point.gradient)


def advance_chain(
    sampled: Sampled,
    chain: MarginalChain,
    tuning: Tuning,
    sweeps: int,
    snapshot_every: int,
) -> tuple[MarginalChain, NDArray[np.float64], dict[int, dict[str, NDArray]], float]:
    """The chain, its rows, its snapshots and its CPU time. In warm-up, `snapshot_every` is 0."""
    began, rows, snapshots = time.thread_time(), [], {}
    if snapshot_every and chain.counts is None:
        draw_animals(sampled, chain)
    for _ in range(sweeps):
        if tuning.surrogate is None:
            row = follow_trajectory(sampled, chain, tuning)
        else:
            row = propose(sampled, chain, tuning.surrogate)
            if tuning.trajectory_every and (chain.sweeps + 1) % tuning.trajectory_every == 0:
                follow_trajectory(sampled, chain, tuning)
        if chain.counts is not None:
            row = np.append(
                sampled.target.coordinates.coefficients(chain.point.position), chain.counts
            )
            if chain.sweeps % snapshot_every == 0:
                snapshots[chain.sweeps] = chain.animals
        rows.append(row)
        chain.sweeps += 1
    return chain, np.array(rows), snapshots, time.thread_time() - began
