"""Collapsed MCMC for individuals: the parameters with every life summed out, then the animals.

The parameters move by an independence sampler or, where warm-up finds its weights too uneven, by
NUTS. The animals are drawn from their conditional distribution with each accepted proposal, so the
pair leaves the joint posterior invariant (Liu 1994).
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import columns_of
from demoscape.inference.algorithms.bfgs import covariance_root, curvature
from demoscape.inference.algorithms.independence import StudentProposal, accepts, efficiency
from demoscape.inference.algorithms.nuts import (
    Metric,
    Point,
    StepSize,
    Trajectory,
    divergence_cautions,
)
from demoscape.inference.assess.diagnostics import mixing
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.inference.chains.move_statistics import MoveStatistics
from demoscape.inference.chains.portable import Arrays, Sample
from demoscape.inference.chains.runner import ChainRunner, Goal, draw_until_met
from demoscape.inference.marginal.individuals.mode import (
    TOLERANCE,
    Unsuited,
    find_mode,
    objective_for,
    quadrature_details,
    quadrature_error,
)
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.inference.marginal.stored_state import point_from, position_of, stream_from
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import Quadrature
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.quantities import Counted, count
from demoscape.model.posterior import Posterior
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers

_PROPOSALS = (120, 240, 480)  # over all chains, in each window that tries the independence sampler
_SETTLED, _USABLE = 0.55, 0.25  # efficiencies: that needs no more windows; below which NUTS is used
_NUTS_WINDOWS = (15, 25, 40, 80, 160)  # sweeps, of which the last two only if the chains disagree
_LAST_WINDOW = 30  # which tunes the step size alone
_ROUND_SECONDS = 1.0  # for one chain
_POOL_SECONDS = 3.0  # about what it takes to start other processes
_CHECKED_DRAWS = 16

Held = tuple[Objective[IndividualLikelihood], Counted]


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


def _take_animals(held: Held, chain: MarginalChain) -> None:
    """After the likelihood was evaluated at the chain's point, with a key."""
    likelihood, counted = held[0].likelihood, held[1]
    animals = likelihood.animals()
    chain.overflowed |= animals.count >= MOST_ANIMALS
    chain.counts, chain.animals = np.zeros(counted.size), columns_of(animals)
    count(counted, likelihood.community.landscape, animals, chain.counts)


def draw_animals(held: Held, chain: MarginalChain) -> None:
    began = time.perf_counter()
    held[0](chain.point.position, with_gradient=False, key=int(chain.rng.integers(2**63)))
    _take_animals(held, chain)
    chain.statistics.add("drawing the animals", time.perf_counter() - began)


def propose(held: Held, chain: MarginalChain, proposal: StudentProposal) -> NDArray[np.float64]:
    """One step of the independence sampler. Returns the position proposed, and its log weight."""
    began, position, point = time.perf_counter(), proposal.draw(chain.rng), chain.point
    key = None if chain.counts is None else int(chain.rng.integers(2**63))
    log_density = held[0](position, with_gradient=False, key=key)[0]
    log_weight = log_density - proposal.log_density(position)
    present = point.log_density - proposal.log_density(point.position)
    accepted = accepts(log_weight, present, chain.rng)
    if accepted:
        chain.point = Point(position, log_density, np.zeros(0))
        if key is not None:
            _take_animals(held, chain)
    seconds = time.perf_counter() - began
    chain.statistics.add("independence proposal, with the animals", seconds, 1, accepted)
    return np.append(position, log_weight)


def follow_trajectory(held: Held, chain: MarginalChain, metric: Metric) -> NDArray[np.float64]:
    """One step of NUTS, which in warm-up tunes its size. Returns the position and its gradient."""
    began, target, point = time.perf_counter(), held[0], chain.point
    if not len(point.gradient):
        point = Point(point.position, *target(point.position))
    trajectory = Trajectory(target, metric, chain.step_size.length, chain.rng)
    chain.point, chain.diverged = trajectory.follow(point), chain.diverged + trajectory.diverged
    seconds = time.perf_counter() - began
    chain.statistics.add("No-U-Turn trajectory", seconds, 1, trajectory.acceptance)
    if chain.counts is None:
        chain.step_size.tune(trajectory.acceptance)
    else:
        draw_animals(held, chain)
    return np.append(chain.point.position, chain.point.gradient)


def advance_chain(
    held: Held,
    chain: MarginalChain,
    tuning: StudentProposal | Metric,
    sweeps: int,
    snapshot_every: int,
) -> tuple[MarginalChain, NDArray[np.float64], dict[int, dict[str, NDArray]], float]:
    """The chain, its rows, its snapshots and its seconds. In warm-up, `snapshot_every` is 0."""
    began, rows, snapshots = time.perf_counter(), [], {}
    if snapshot_every and chain.counts is None:
        draw_animals(held, chain)
    for _ in range(sweeps):
        if isinstance(tuning, Metric):
            row = follow_trajectory(held, chain, tuning)
        else:
            row = propose(held, chain, tuning)
        if chain.counts is not None:
            row = np.append(held[0].coordinates.coefficients(chain.point.position), chain.counts)
            if chain.sweeps % snapshot_every == 0:
                snapshots[chain.sweeps] = chain.animals
        rows.append(row)
        chain.sweeps += 1
    return chain, np.array(rows), snapshots, time.perf_counter() - began


class MarginalRunner(ChainRunner):
    KEPT = ("chains", "tuning", "quadrature", "placing")
    tuning: StudentProposal | Metric
    quadrature: Quadrature
    placing: tuple[NDArray, NDArray]  # of the random effects: see `Coordinates`

    def __init__(
        self,
        model: IndividualModel,
        goal: Goal,
        seed: int,
        workers: Workers,
        deadline: Deadline,
        show: Show,
        checkpoint: Checkpoint | None,
    ) -> None:
        super().__init__(model, goal, deadline, show, checkpoint)
        self.model, self.workers, self.shared = model, workers, None
        show("Finding the mode (the first run also compiles, for about half a minute)", 0)
        if self.resumed:
            coordinates = Coordinates(model.parameters, with_prior=True)
            coordinates.precision, coordinates.linear_term = self.placing
            self.target = objective_for(model, coordinates, self.quadrature)
        else:
            self._start(seed)
        self.held, self.seconds, self.seconds_a_sweep = (self.target, model.counted()[0]), 0.0, 0.1

    def _start(self, seed: int) -> None:
        mode = find_mode(self.model, True, self.deadline.reason_to_stop)
        target, position, cut_short = mode.target, mode.position, self.deadline.reason_to_stop()
        if not (mode.error < TOLERANCE or cut_short or self.rebuild_at):
            raise Unsuited("no quadrature of a workable size is fine enough for these data")
        self.target, self.quadrature = target, target.likelihood.quadrature
        self.placing = target.coordinates.precision, target.coordinates.linear_term
        root = covariance_root(curvature(target, position, target(position)[1]), 0.5)
        self.tuning = StudentProposal(position, root)
        self.chains = []
        for number in range(self.goal.chains):
            rng = generator(seed, "chain", number)
            if not self.rebuild_at:
                point = target.scattered(position, Metric(root, np.zeros(0)), rng)
            elif stored := point_from(target, self.rebuild_at[number]):
                point, rng = stored, stream_from(self.rebuild_at[number])
            else:
                raise self.misfit("the model rules out where a stored chain stands")
            self.chains.append(MarginalChain(point, rng, StepSize(0.7 / max(len(root), 1) ** 0.25)))
        if cut_short:
            self.checkpoint = None

    def positions(self) -> list[Arrays]:
        return [position_of(self.target, chain.point, chain.rng) for chain in self.chains]

    def tallies(self) -> list[Arrays]:
        return [{"diverged": np.array([chain.diverged])} for chain in self.chains]

    def adopt(self, sample: Sample) -> None:
        for chain, tallies in zip(self.chains, sample.tallies, strict=True):
            chain.sweeps, chain.diverged = sample.sweeps, int(tallies["diverged"][0])

    def move_statistics(self) -> list[MoveStatistics]:
        return [chain.statistics for chain in self.chains]

    def snapshot_rows(self) -> int:
        """From the mean at the first chain's point, since it has no animals until it is warm."""
        self.target(self.chains[0].point.position, with_gradient=False)
        return int(self.target.likelihood.mean_animals()) * len(self.model.setting.labels)

    def _pool(self, sweeps: int) -> tuple[Workers, object]:
        """This process alone, until it is clear that the work is worth starting others."""
        ahead = self.seconds_a_sweep * sweeps * len(self.chains) if self.seconds else 0
        if self.shared is None and (
            self.workers.on_cluster or max(self.seconds, ahead) > _POOL_SECONDS
        ):
            self.shared = self.workers.share(self.held)
        return (Workers(1), self.held) if self.shared is None else (self.workers, self.shared)

    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, dict]]]:
        length = min(most, math.ceil(_ROUND_SECONDS / self.seconds_a_sweep))
        (workers, held) = self._pool(most)
        tasks = [(held, chain, self.tuning, length, snapshot_every) for chain in self.chains]
        chains, rows, snapshots, seconds = zip(*workers.map(advance_chain, tasks), strict=True)
        self.chains, self.seconds = list(chains), self.seconds + sum(seconds)
        self.seconds_a_sweep = min(seconds) / length
        if any(chain.overflowed for chain in chains):
            self.stopped = (
                f"a chain passed {MOST_ANIMALS:,} animals, so the data do not bound abundance"
            )
        return list(zip(rows, snapshots, strict=True))

    def _tune_proposal(self, proposal: StudentProposal, number: int, rows: NDArray) -> bool:
        """Whether warm-up is over."""
        positions, log_weights = np.concatenate(rows)[:, :-1], np.concatenate(rows)[:, -1]
        found = efficiency(log_weights)
        if found and len(proposal.location):
            self.tuning = proposal = proposal.refitted(positions, log_weights)
        is_last = number == len(_PROPOSALS) - 1
        if found > (_USABLE if is_last else _SETTLED):
            return True
        if is_last or found < _USABLE / 5:
            self.tuning = Metric(proposal.root, np.zeros(0))
            self.progress.window = len(_PROPOSALS) - 1
        return False

    def _tune_metric(self, metric: Metric, number: int, rows: NDArray) -> bool:
        for chain in self.chains:
            chain.step_size.settle()
        if number == len(_NUTS_WINDOWS):
            return True
        positions, gradients = np.split(rows[:, rows.shape[1] // 5 :], 2, 2)
        self.tuning = metric.learned(np.concatenate(positions), np.concatenate(gradients))
        if number >= 2 and not (mixing(positions)[1] > 1.15).any():
            self.progress.window = len(_PROPOSALS) + len(_NUTS_WINDOWS) - 1
        return False

    def warm_up(self) -> None:
        tries = tuple(math.ceil(proposals / self.goal.chains) for proposals in _PROPOSALS)
        for number, window in self.windows((*tries, *_NUTS_WINDOWS, _LAST_WINDOW)):
            rows = self.advance(window, "Warming up", (0.01 * number, 0.01 * (number + 1)))
            if self.stopped:
                break
            if isinstance(self.tuning, Metric):
                done = self._tune_metric(self.tuning, number - len(tries), rows)
            else:
                done = self._tune_proposal(self.tuning, number, rows)
            if done:
                break
        step_size = float(np.median([chain.step_size.length for chain in self.chains]))
        for chain in self.chains:
            chain.step_size, chain.statistics = StepSize(step_size), MoveStatistics()
            chain.sweeps = chain.diverged = 0


def sample_marginal(
    model: IndividualModel,
    goal: Goal,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    """Raises `Unsuited`, before any draw, if the engine cannot be trusted on these data."""
    runner = MarginalRunner(model, goal, seed, workers, deadline, show, checkpoint)
    found = draw_until_met(runner)
    draws = found.some_coefficients(_CHECKED_DRAWS)
    error = quadrature_error(model, runner.target.likelihood, draws)
    found.details |= quadrature_details(model, runner.quadrature, error)
    found.details["sampler"] = "nuts" if isinstance(runner.tuning, Metric) else "independence"
    diverged = sum(chain.diverged for chain in runner.chains)
    sweeps = sum(chain.sweeps for chain in runner.chains)
    found.details["doubts"] += divergence_cautions(diverged, sweeps)
    return found
