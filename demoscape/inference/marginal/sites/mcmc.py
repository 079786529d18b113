"""Collapsed MCMC for sites: NUTS on the parameters with N summed out, then N given them.

NUTS leaves the parameters' marginal posterior invariant. N is drawn from its full conditional by
backward sampling, so the pair leaves the joint posterior invariant (Liu 1994).
"""

import copy
import math
import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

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
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.inference.marginal.sites.initial_values import near_the_mode
from demoscape.inference.marginal.stored_state import point_from, position_of, stream_from
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import derived, last_state
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers
from demoscape.study.sites.setting import SiteSetting

_WARM_UP = (15, 25, 40)  # sweeps in each window that adapts the metric
_MORE_WARM_UP = (80, 160, 320)  # while the chains have not converged, or trajectories are long
_LAST_WINDOW = 30  # which tunes the step size alone
_SHORT_TRAJECTORY = 8  # leapfrog steps
_ROUND_SECONDS = 1.0  # for one chain


@dataclass
class SiteChain:
    """A chain's whole state."""

    point: Point
    sizes: NDArray[np.int64]  # the bounds on N
    step_size: StepSize
    rng: np.random.Generator
    tally: NDArray[np.float64]  # sums of N, of its square and of presence, once warm
    sweeps: int = 0
    steps: int = 0
    diverged: int = 0
    at_bound: int = 0  # sweeps that met the highest bound on N
    statistics: MoveStatistics = field(default_factory=MoveStatistics)


@dataclass
class SiteRound:
    chain: SiteChain
    rows: NDArray[np.float64]  # [sweep, quantity]; in warm-up, the position and then its gradient
    snapshots: dict[int, dict[str, NDArray]]
    seconds: float


def new_site_chain(
    target: Objective, point: Point, step_size: float, rng: np.random.Generator
) -> SiteChain:
    likelihood = target.likelihood
    return SiteChain(point, likelihood.sizes.copy(), StepSize(step_size), rng, np.zeros(0))


def move(target: Objective, chain: SiteChain, metric: Metric) -> float:
    """One transition, which leaves the likelihood set to where it ends. Returns its acceptance."""
    likelihood, at_bound = target.likelihood, False

    def density(position: NDArray) -> tuple[float, NDArray]:
        nonlocal at_bound
        found = target(position)
        at_bound |= likelihood.out_of_room
        if found[0] > -math.inf:
            sizes[id(position)] = position, likelihood.sizes.copy()
        return found

    # A distant point raises the bounds, which would slow all that follows. So each keeps its own.
    sizes = {id(chain.point.position): (chain.point.position, chain.sizes)}
    likelihood.sizes[:] = chain.sizes
    trajectory = Trajectory(density, metric, chain.step_size.length, chain.rng)
    if len(chain.point.position):
        chain.point = trajectory.follow(chain.point)
    likelihood.sizes[:] = chain.sizes = sizes[id(chain.point.position)][1]
    chain.sweeps, chain.steps = chain.sweeps + 1, chain.steps + trajectory.steps
    chain.diverged += trajectory.diverged
    chain.at_bound += at_bound
    return trajectory.acceptance if trajectory.steps else 1.0


def draw_abundance(
    target: Objective, chain: SiteChain
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """N as [species, site, period] at the chain's point, and which sites never have gains."""
    target(chain.point.position, tighten=False)
    abundance, barren = target.likelihood.draw(chain.rng.integers(2**63, size=1))
    return abundance[0], barren[0]


def advance_chain(
    held: tuple[Objective, SiteSetting],
    chain: SiteChain,
    metric: Metric,
    sweeps: int,
    snapshot_every: int,
) -> SiteRound:
    """It is warming up if `snapshot_every` is 0."""
    (target, setting), began = held, time.perf_counter()
    rows, snapshots = [], {}
    for _ in range(sweeps):
        sweep, started = chain.sweeps, time.perf_counter()
        acceptance, moved = move(target, chain, metric), time.perf_counter()
        if not snapshot_every:
            chain.step_size.tune(acceptance)
            rows.append(np.append(chain.point.position, chain.point.gradient))
            continue
        abundance, barren = draw_abundance(target, chain)
        chain.statistics.add("No-U-Turn trajectory", moved - started, 1, acceptance)
        chain.statistics.add("backward sampling of abundance", time.perf_counter() - moved)
        for total, part in zip(chain.tally, (abundance, abundance**2, abundance > 0), strict=True):
            total += part
        coefficients = target.coordinates.coefficients(chain.point.position)
        rows.append(np.append(coefficients, derived(setting, abundance[None])))
        if sweep % snapshot_every == 0:
            snapshots[sweep] = last_state(abundance, target.likelihood.last_levels(), barren)
    return SiteRound(chain, np.array(rows), snapshots, time.perf_counter() - began)


class SiteRunner(ChainRunner):
    KEPT = ("chains", "metric", "placing")

    def __init__(
        self,
        model: SiteModel,
        goal: Goal,
        seed: int,
        workers: Workers,
        deadline: Deadline,
        show: Show,
        checkpoint: Checkpoint | None,
    ) -> None:
        super().__init__(model, goal, deadline, show, checkpoint)
        self.model, self.workers = model, workers
        show("Finding starting values (the first run also compiles, for about half a minute)", 0)
        target = Objective(Coordinates(model.parameters, with_prior=True), model.likelihood())
        self.target = target
        if not self.resumed:
            self._start(target, seed)
        target.coordinates.precision, target.coordinates.linear_term = self.placing
        # This compiles, before the workers start.
        draw_abundance(target, copy.deepcopy(self.chains[-1]))
        self.held, self.seconds_a_sweep = workers.share((target, model.setting)), _ROUND_SECONDS

    def _start(self, target: Objective, seed: int) -> None:
        model, goal, deadline = self.model, self.goal, self.deadline
        mode, root = near_the_mode(model, target, deadline.reason_to_stop)
        cut_short = deadline.reason_to_stop()  # as the maximisation may have been
        self.placing: tuple[NDArray, NDArray] = (
            target.coordinates.precision,
            target.coordinates.linear_term,
        )
        self.metric: Metric = Metric(root, np.ones(math.prod(model.process.shocks_shape)))
        step_size = 0.7 / max(len(mode) + len(self.metric.scales), 1) ** 0.25
        sizes, self.chains = target.likelihood.sizes.copy(), []
        for number in range(goal.chains):
            rng, target.likelihood.sizes[:] = generator(seed, "chain", number), sizes
            if not self.rebuild_at:
                point = target.scattered(
                    mode, self.metric, rng, lambda: np.copyto(target.likelihood.sizes, sizes)
                )
            elif stored := point_from(target, self.rebuild_at[number]):
                point, rng = stored, stream_from(self.rebuild_at[number])
            else:
                raise self.misfit("the model rules out where a stored chain stands")
            self.chains.append(new_site_chain(target, point, step_size, rng))
        if cut_short:
            self.checkpoint = None

    def positions(self) -> list[Arrays]:
        return [position_of(self.target, chain.point, chain.rng) for chain in self.chains]

    def tallies(self) -> list[Arrays]:
        return [
            {"abundance": one.tally, "moves": np.array([one.steps, one.diverged, one.at_bound])}
            for one in self.chains
        ]

    def adopt(self, sample: Sample) -> None:
        for chain, tallies in zip(self.chains, sample.tallies, strict=True):
            chain.sweeps, chain.tally = sample.sweeps, tallies["abundance"]
            chain.steps, chain.diverged, chain.at_bound = tallies["moves"].tolist()

    def move_statistics(self) -> list[MoveStatistics]:
        return [chain.statistics for chain in self.chains]

    def snapshot_rows(self) -> int:
        return 3 * math.prod(self.model.process.shape[:2])

    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, dict]]]:
        length = min(most, math.ceil(_ROUND_SECONDS / self.seconds_a_sweep))
        tasks = [(self.held, one, self.metric, length, snapshot_every) for one in self.chains]
        rounds = list(self.workers.map(advance_chain, tasks))
        self.chains = [one.chain for one in rounds]
        self.seconds_a_sweep = max(one.seconds for one in rounds) / length
        return [(one.rows, one.snapshots) for one in rounds]

    def _window(self, sweeps: int, share: float) -> tuple[NDArray, NDArray, float]:
        """Positions and gradients, as [chain, sweep, coordinate], and the mean leapfrog steps."""
        positions, gradients = np.split(self.advance(sweeps, "Warming up", (share, share)), 2, 2)
        steps = np.mean([chain.steps / chain.sweeps for chain in self.chains])
        for chain in self.chains:
            chain.step_size.settle()
            chain.sweeps = chain.steps = chain.diverged = chain.at_bound = 0
        return positions, gradients, float(steps)

    def warm_up(self) -> None:
        size, progress, lengths = len(self.metric.root), self.progress, _WARM_UP + _MORE_WARM_UP
        for number, window in self.windows(lengths):
            share = 0.1 * min(progress.warm_up / 150, 1)
            positions, gradients, steps = self._window(window, share)
            if self.stopped or not positions.size:
                break
            late = (np.concatenate(part[:, window // 5 :]) for part in (positions, gradients))
            self.metric = self.metric.learned(*late)
            quick = steps <= _SHORT_TRAJECTORY or number >= len(_WARM_UP)
            met = not (mixing(positions[..., :size])[1] > 1.15).any()
            if number >= len(_WARM_UP) - 1 and met and quick:
                break
        progress.window = len(lengths)
        if not self.stopped:
            self._window(_LAST_WINDOW, 0.1)
        step_size = float(np.median([chain.step_size.length for chain in self.chains]))
        for chain in self.chains:
            chain.step_size = StepSize(step_size)
            chain.tally = np.zeros((3, *self.model.process.shape))


def sample_sites(
    model: SiteModel,
    goal: Goal,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    runner = SiteRunner(model, goal, seed, workers, deadline, show, checkpoint)
    found = draw_until_met(runner)
    sweeps, steps, diverged, at_bound = (
        sum(getattr(chain, name) for chain in runner.chains)
        for name in ("sweeps", "steps", "diverged", "at_bound")
    )
    moments = np.sum([chain.tally for chain in runner.chains], 0) / sweeps
    moments[1] = (moments[1] - moments[0] ** 2).clip(0)
    likelihood, doubts = model.likelihood(), divergence_cautions(diverged / sweeps)
    if at_bound > 0.005 * sweeps:
        found.shortfall = found.shortfall or (
            f"The chains reached the highest bound on N, {likelihood.most - 1:,} animals a site: "
            "the counts do not limit abundance. Give a firmer prior on detection."
        )
    bound = max(int(chain.sizes.max()) for chain in runner.chains) - 1
    found.details |= {"leaps": steps, "diverged": diverged, "doubts": doubts}
    found.details["bound"] = bound if likelihood.bounded else None
    found.moments = moments
    return found
