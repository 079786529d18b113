"""One chain of collapsed MCMC for individuals: the parameters with every life summed out.

The animals are drawn from their conditional distribution whenever the parameters move, so the pair
leaves the joint posterior invariant (Liu 1994). Where a fine quadrature is costly, the parameters
first take reversible steps under a coarse one, and the fine one accepts or rejects them together
(delayed acceptance: Christen and Fox 2005). A pseudo-marginal likelihood judges trajectories in
that way too, since they follow its model of independent lives.
"""

import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import columns_of
from demoscape.inference.algorithms.bfgs import Function
from demoscape.inference.algorithms.independence import accepts
from demoscape.inference.algorithms.nuts import (
    Metric,
    Point,
    StepSize,
    Trajectory,
)
from demoscape.inference.algorithms.surrogate import Proposals, Surrogate
from demoscape.inference.chains.move_statistics import MoveStatistics
from demoscape.inference.marginal.objective import Objective
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.pseudo_marginal import PseudoMarginalLikelihood
from demoscape.model.individuals.quantities import Counted, count
from demoscape.runtime.faults import refusal

TRAJECTORY, _DRAWING = "No-U-Turn trajectory", "drawing the animals"
# The columns of a proposal's row in warm-up. The position and the gradient follow the last.
MOVED, LOG_WEIGHT, LOG_DENSITY = range(3)
_PSEUDO_MARGINAL_BURN_IN = 12  # sweeps, as warm-up leaves the weights out
_MOST_DRAWS = 200


class Sampled(NamedTuple):
    """What all chains share."""

    target: Objective[IndividualLikelihood]
    counted: Counted
    coarse: Objective[IndividualLikelihood] | None = None

    @property
    def is_pseudo_marginal(self) -> bool:
        return isinstance(self.target.likelihood, PseudoMarginalLikelihood)


@dataclass(frozen=True)
class Tuning:
    """Without a surrogate, every sweep is a trajectory."""

    metric: Metric
    surrogate: Surrogate | None
    trajectory_every: int = 0  # so many sweeps, beside the surrogate; or 0 for never
    coarse_steps: int = 0  # in a sweep, if acceptance is delayed


@dataclass
class MarginalChain:
    """A chain's whole state."""

    point: Point
    rng: np.random.Generator
    step_size: StepSize
    counts: NDArray[np.float64] | None = None  # of its animals, which warm-up does not draw
    animals: dict[str, NDArray] = field(default_factory=dict)
    coarse_point: Point | None = None  # the same position, under the coarse quadrature
    proposals: Proposals = field(default_factory=Proposals)
    sweeps: int = 0
    diverged: int = 0
    overflowed: bool = False
    statistics: MoveStatistics = field(default_factory=MoveStatistics)


def _take_animals(sampled: Sampled, chain: MarginalChain) -> None:
    """After the likelihood was evaluated at the chain's point, with a key."""
    likelihood, counted, began = sampled.target.likelihood, sampled.counted, time.perf_counter()
    animals = likelihood.animals()
    chain.overflowed |= animals.count >= MOST_ANIMALS
    chain.counts, chain.animals = np.zeros(counted.size), columns_of(animals)
    count(counted, likelihood.community.landscape, animals, chain.counts)
    chain.statistics.add(_DRAWING, time.perf_counter() - began)


def draw_animals(sampled: Sampled, chain: MarginalChain) -> None:
    began = time.perf_counter()
    for _ in range(_MOST_DRAWS):  # a weight can be 0, as when recruits follow no breeder
        log_density = sampled.target(chain.point.position, key=int(chain.rng.integers(2**63)))[0]
        if log_density > -math.inf:
            break
    else:
        cause = "the marginal engine could draw no animals that the model allows"
        raise refusal("engine", cause, "Use the augmented engine.")
    if sampled.is_pseudo_marginal:
        chain.point = Point(chain.point.position, log_density, np.zeros(0))
    chain.statistics.add(_DRAWING, time.perf_counter() - began)
    _take_animals(sampled, chain)


def _key_for_animals(chain: MarginalChain) -> int | None:
    return None if chain.counts is None else int(chain.rng.integers(2**63))


def _surrogate_step(
    target: Function, point: Point, chain: MarginalChain, surrogate: Surrogate
) -> tuple[Point, NDArray[np.float64]]:
    """Also the proposal's row."""
    began = time.perf_counter()
    position, log_surrogate, log_surrogate_here = chain.proposals.next(
        surrogate, point.position, chain.rng
    )
    log_density, gradient = target(position)
    log_weight = log_density - log_surrogate
    accepted = accepts(log_weight, point.log_density - log_surrogate_here, chain.rng)
    moved = bool(accepted and (not len(position) or (position != point.position).any()))
    chain.statistics.add("surrogate transition", time.perf_counter() - began, 1, moved)
    row = np.concatenate([[moved, log_weight, log_density], position, gradient])
    return Point(position, log_density, np.zeros(0)) if accepted else point, row


def _trajectory(target: Function, point: Point, chain: MarginalChain, tuning: Tuning) -> Point:
    began, length = time.perf_counter(), chain.step_size.length
    if not len(point.gradient):
        point = Point(point.position, *target(point.position))
    if tuning.surrogate:  # too few to tune their step size by, so it varies at random (Neal 2011)
        length *= math.exp(chain.rng.uniform(-0.5, 0.8))
    trajectory = Trajectory(target, tuning.metric, length, chain.rng)
    point = trajectory.follow(point)
    chain.statistics.add(TRAJECTORY, time.perf_counter() - began, 1, trajectory.acceptance)
    if not tuning.surrogate:
        chain.diverged += trajectory.diverged
        if chain.counts is None:
            chain.step_size.tune(trajectory.acceptance)
    return point


def propose(sampled: Sampled, chain: MarginalChain, surrogate: Surrogate) -> NDArray[np.float64]:
    """Returns the row of `_surrogate_step`, whose gradient is found only in warm-up."""
    before, target = chain.point, partial(sampled.target, key=_key_for_animals(chain))
    chain.point, row = _surrogate_step(target, before, chain, surrogate)
    if chain.point is not before and chain.counts is not None:
        _take_animals(sampled, chain)
    return row


def _accept_delayed(sampled: Sampled, chain: MarginalChain, start: Point, end: Point) -> bool:
    """Of a move that is reversible for another density, which those two points hold."""
    began, here = time.perf_counter(), chain.point
    if (end.position == start.position).all():
        return False
    log_density = sampled.target(end.position, key=_key_for_animals(chain))[0]
    accepted = accepts(
        log_density - end.log_density, here.log_density - start.log_density, chain.rng
    )
    chain.statistics.add("delayed acceptance", time.perf_counter() - began, 1, accepted)
    if accepted:
        chain.point = Point(end.position, log_density, np.zeros(0))
        _take_animals(sampled, chain)
    return accepted


def follow_trajectory(sampled: Sampled, chain: MarginalChain, tuning: Tuning) -> None:
    """One step of NUTS."""
    if sampled.is_pseudo_marginal and chain.counts is not None:
        start = Point(chain.point.position, *sampled.target(chain.point.position))
        _accept_delayed(sampled, chain, start, _trajectory(sampled.target, start, chain, tuning))
        return
    chain.point = _trajectory(sampled.target, chain.point, chain, tuning)
    if chain.counts is not None:
        draw_animals(sampled, chain)


def delay_acceptance(
    sampled: Sampled, chain: MarginalChain, tuning: Tuning, by_trajectory: bool
) -> None:
    """After warm-up. Steps of two kinds are never joined, as together they are not reversible."""
    coarse, position = sampled.coarse, chain.point.position
    assert coarse and tuning.surrogate
    start = end = chain.coarse_point or Point(position, *coarse(position))
    if by_trajectory:
        end = _trajectory(coarse, start, chain, tuning)
    for _ in range(0 if by_trajectory else tuning.coarse_steps):
        end = _surrogate_step(partial(coarse, with_gradient=False), end, chain, tuning.surrogate)[0]
    chain.coarse_point = end if _accept_delayed(sampled, chain, start, end) else start


def _sweep(sampled: Sampled, chain: MarginalChain, tuning: Tuning) -> NDArray[np.float64]:
    """Returns the row for warm-up: a proposal's, or else the position and its gradient."""
    is_due = bool(tuning.trajectory_every and (chain.sweeps + 1) % tuning.trajectory_every == 0)
    if tuning.surrogate is None:
        follow_trajectory(sampled, chain, tuning)
        return np.append(chain.point.position, chain.point.gradient)
    if tuning.coarse_steps:
        delay_acceptance(sampled, chain, tuning, is_due)
        return np.zeros(0)
    row = propose(sampled, chain, tuning.surrogate)
    if is_due:
        follow_trajectory(sampled, chain, tuning)
    return row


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
        for _ in range(_PSEUDO_MARGINAL_BURN_IN * sampled.is_pseudo_marginal):
            _sweep(sampled, chain, replace(tuning, trajectory_every=0))
    for _ in range(sweeps):
        row = _sweep(sampled, chain, tuning)
        if chain.counts is not None:
            row = np.append(
                sampled.target.coordinates.coefficients(chain.point.position), chain.counts
            )
            if chain.sweeps % snapshot_every == 0:
                snapshots[chain.sweeps] = chain.animals
        rows.append(row)
        chain.sweeps += 1
    return chain, np.array(rows), snapshots, time.thread_time() - began
