"""MCMC for sites: the parameters move with N summed out, and N is then drawn given them."""

import copy
import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.checkpoints import Checkpoint
from demoscape.inference.diagnostics import mixing
from demoscape.inference.kept import Arrays, Sample
from demoscape.inference.mcmc.sampler import Goal, Thinned, draw_until_met
from demoscape.inference.sites.hamiltonian import Metric, Point, Stride, Trajectory
from demoscape.inference.sites.model import SiteModel
from demoscape.inference.sites.positions import point_from, position_of, stream_from
from demoscape.inference.sites.quantities import SitePosterior, derived, derived_names, last_state
from demoscape.inference.sites.start import near_the_mode
from demoscape.inference.sites.target import Coordinates, Target
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers
from demoscape.study.sites.layout import Layout

_WARM_UP = (15, 25, 40)  # sweeps in each window that teaches the metric
_MORE_WARM_UP = (80, 160, 320)  # while the chains have not met, or their trajectories are long
_LAST_WINDOW = 30  # which tunes the stride alone
_SHORT_TRAJECTORY = 8  # leaps
_ROUND_SECONDS = 1.0  # for one chain
_MOST_DIVERGED = 0.02


@dataclass
class Walker:
    """A chain's whole state."""

    point: Point
    sizes: NDArray[np.int64]  # the bounds on N
    stride: Stride
    rng: np.random.Generator
    tally: NDArray[np.float64]  # sums of N, of its square and of presence, once warm
    sweeps: int = 0
    leaps: int = 0
    diverged: int = 0
    cramped: int = 0  # sweeps that met the highest bound on N


@dataclass
class Round:
    walker: Walker
    rows: NDArray[np.float64]  # [sweep, quantity]; in warm-up, the position and then its gradient
    snapshots: dict[int, dict[str, NDArray]]
    seconds: float


def new_walker(target: Target, point: Point, stride: float, rng: np.random.Generator) -> Walker:
    likelihood = target.likelihood
    return Walker(point, likelihood.sizes.copy(), Stride(stride), rng, np.zeros(0))


def move(target: Target, walker: Walker, metric: Metric) -> float:
    """One transition, which leaves the likelihood set to where it ends. Returns its acceptance."""
    likelihood, cramped = target.likelihood, False

    def density(position: NDArray) -> tuple[float, NDArray]:
        nonlocal cramped
        found = target(position)
        cramped |= likelihood.out_of_room
        if found[0] > -math.inf:
            sizes[id(position)] = position, likelihood.sizes.copy()
        return found

    # A far leap raises the bounds, which would slow all that follows. So each point keeps its own.
    sizes = {id(walker.point.position): (walker.point.position, walker.sizes)}
    likelihood.sizes[:] = walker.sizes
    trajectory = Trajectory(density, metric, walker.stride.length, walker.rng)
    if len(walker.point.position):
        walker.point = trajectory.follow(walker.point)
    likelihood.sizes[:] = walker.sizes = sizes[id(walker.point.position)][1]
    walker.sweeps, walker.leaps = walker.sweeps + 1, walker.leaps + trajectory.leaps
    walker.diverged += trajectory.diverged
    walker.cramped += cramped
    return trajectory.acceptance if trajectory.leaps else 1.0


def draw_abundance(target: Target, walker: Walker) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """N as [species, site, period] at the walker's point, and which sites are barren."""
    target(walker.point.position, tighten=False)
    abundance, barren = target.likelihood.draw(walker.rng.integers(2**63, size=1))
    return abundance[0], barren[0]


def advance_chain(
    held: tuple[Target, Layout], walker: Walker, metric: Metric, sweeps: int, snapshot_every: int
) -> Round:
    """It is warming up if `snapshot_every` is 0."""
    (target, layout), began = held, time.perf_counter()
    rows, snapshots = [], {}
    for _ in range(sweeps):
        sweep, acceptance = walker.sweeps, move(target, walker, metric)
        if not snapshot_every:
            walker.stride.tune(acceptance)
            rows.append(np.append(walker.point.position, walker.point.gradient))
            continue
        abundance, barren = draw_abundance(target, walker)
        for total, part in zip(walker.tally, (abundance, abundance**2, abundance > 0), strict=True):
            total += part
        coefficients = target.coordinates.coefficients(walker.point.position)
        rows.append(np.append(coefficients, derived(layout, abundance[None])))
        if sweep % snapshot_every == 0:
            snapshots[sweep] = last_state(abundance, target.likelihood.last_levels(), barren)
    return Round(walker, np.array(rows), snapshots, time.perf_counter() - began)


def _scattered(target: Target, mode: NDArray, metric: Metric, rng: np.random.Generator) -> Point:
    """Wider than the posterior, so that R-hat can tell if the chains have not met."""
    sizes, centre = target.likelihood.sizes.copy(), np.append(mode, 0 * metric.scales)
    away = metric.move(rng.normal(size=len(centre)))
    away[: len(mode)] = (1.5 * away[: len(mode)]).clip(-1, 1)
    top = target(centre)[0]
    for share in (1, 0.5, 0.2, 0.05, 0):
        target.likelihood.sizes[:] = sizes
        position = centre + share * away
        point = Point(position, *target(position))
        if point.height > top - 50 - 5 * len(centre):
            break
    return point


class _Chains(Thinned):
    KEPT = ("walkers", "metric", "placing")

    def __init__(
        self,
        model: SiteModel,
        goal: Goal,
        seed: int,
        workers: Workers,
        patience: Patience,
        show: Show,
        checkpoint: Checkpoint | None,
    ) -> None:
        super().__init__(
            model.parameters, derived_names(model.setting), goal, patience, show, checkpoint
        )
        self.model, self.workers = model, workers
        show("Finding starting values (the first run also compiles, for about half a minute)", 0)
        target = Target(Coordinates(model.parameters, with_prior=True), model.likelihood())
        self.target = target
        if not self.resumed:
            self._start(target, seed)
        target.coordinates.precision, target.coordinates.pull = self.placing
        # This compiles, before the workers start.
        draw_abundance(target, copy.deepcopy(self.walkers[-1]))
        self.held, self.seconds_a_sweep = workers.share((target, model.setting)), _ROUND_SECONDS

    def _start(self, target: Target, seed: int) -> None:
        model, goal, patience = self.model, self.goal, self.patience
        mode, root = near_the_mode(model, target, patience.reason_to_stop)
        cut_short = patience.reason_to_stop()  # as the climb may have been
        self.placing: tuple[NDArray, NDArray] = (
            target.coordinates.precision,
            target.coordinates.pull,
        )
        self.metric: Metric = Metric(root, np.ones(math.prod(model.process.shocks_shape)))
        stride = 0.7 / max(len(mode) + len(self.metric.scales), 1) ** 0.25
        sizes, self.walkers = target.likelihood.sizes.copy(), []
        for number in range(goal.chains):
            rng, target.likelihood.sizes[:] = generator(seed, "chain", number), sizes
            if not self.rebuild_at:
                point = _scattered(target, mode, self.metric, rng)
            elif stored := point_from(target, self.rebuild_at[number]):
                point, rng = stored, stream_from(self.rebuild_at[number])
            else:
                raise self.misfit("the model rules out where a stored chain stands")
            self.walkers.append(new_walker(target, point, stride, rng))
        if cut_short:
            self.checkpoint = None

    def positions(self) -> list[Arrays]:
        return [position_of(self.target, walker.point, walker.rng) for walker in self.walkers]

    def tallies(self) -> list[Arrays]:
        return [
            {"abundance": one.tally, "moves": np.array([one.leaps, one.diverged, one.cramped])}
            for one in self.walkers
        ]

    def adopt(self, sample: Sample) -> None:
        for walker, tallies in zip(self.walkers, sample.tallies, strict=True):
            walker.sweeps, walker.tally = sample.sweeps, tallies["abundance"]
            walker.leaps, walker.diverged, walker.cramped = tallies["moves"].tolist()

    def snapshot_rows(self) -> int:
        return 3 * math.prod(self.model.process.shape[:2])

    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, dict]]]:
        length = min(most, math.ceil(_ROUND_SECONDS / self.seconds_a_sweep))
        tasks = [(self.held, one, self.metric, length, snapshot_every) for one in self.walkers]
        rounds = list(self.workers.map(advance_chain, tasks))
        self.walkers = [one.walker for one in rounds]
        self.seconds_a_sweep = max(one.seconds for one in rounds) / length
        return [(one.rows, one.snapshots) for one in rounds]

    def _window(self, sweeps: int, share: float) -> tuple[NDArray, NDArray, float]:
        """Positions and gradients, as [chain, sweep, coordinate], and the mean number of leaps."""
        positions, gradients = np.split(self.advance(sweeps, "Warming up", (share, share)), 2, 2)
        leaps = np.mean([walker.leaps / walker.sweeps for walker in self.walkers])
        for walker in self.walkers:
            walker.stride.settle()
            walker.sweeps = walker.leaps = walker.diverged = walker.cramped = 0
        return positions, gradients, float(leaps)

    def warm_up(self) -> None:
        size, progress, lengths = len(self.metric.root), self.progress, _WARM_UP + _MORE_WARM_UP
        for number, window in self.windows(lengths):
            share = 0.1 * min(progress.warm_up / 150, 1)
            positions, gradients, leaps = self._window(window, share)
            if self.stopped or not positions.size:
                break
            late = (np.concatenate(part[:, window // 5 :]) for part in (positions, gradients))
            self.metric = self.metric.learned(*late)
            quick = leaps <= _SHORT_TRAJECTORY or number >= len(_WARM_UP)
            met = not (mixing(positions[..., :size])[1] > 1.15).any()
            if number >= len(_WARM_UP) - 1 and met and quick:
                break
        progress.window = len(lengths)
        if not self.stopped:
            self._window(_LAST_WINDOW, 0.1)
        stride = float(np.median([walker.stride.length for walker in self.walkers]))
        for walker in self.walkers:
            walker.stride, walker.tally = Stride(stride), np.zeros((3, *self.model.process.shape))


def sample_sites(
    model: SiteModel,
    goal: Goal,
    seed: int,
    workers: Workers,
    patience: Patience,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> SitePosterior:
    chains = _Chains(model, goal, seed, workers, patience, show, checkpoint)
    found = draw_until_met(chains)
    sweeps, leaps, diverged, cramped = (
        sum(getattr(walker, name) for walker in chains.walkers)
        for name in ("sweeps", "leaps", "diverged", "cramped")
    )
    moments = np.sum([walker.tally for walker in chains.walkers], 0) / sweeps
    moments[1] = (moments[1] - moments[0] ** 2).clip(0)
    likelihood, doubts = model.likelihood(), []
    if diverged > _MOST_DIVERGED * sweeps:
        doubts.append(
            f"{diverged / sweeps:.0%} of the sampler's trajectories met a wall or a sharp bend, so "
            "it may have missed some of the tails. Firmer priors, or default links, would help."
        )
    if cramped > 0.005 * sweeps:
        found.shortfall = found.shortfall or (
            f"The chains reached the highest bound on N, {likelihood.most - 1:,} animals a site: "
            "the counts do not limit abundance. Give a firmer prior on detection."
        )
    bound = max(int(walker.sizes.max()) for walker in chains.walkers) - 1
    found.details |= {"leaps": leaps, "diverged": diverged, "doubts": doubts}
    found.details["bound"] = bound if likelihood.bounded else None
    return SitePosterior(**vars(found), moments=moments)
