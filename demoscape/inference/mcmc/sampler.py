"""Running the chains: warm-up, then sampling until the stopping rule is met."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.checkpoints import Checkpoint
from demoscape.inference.diagnostics import RHAT_LIMIT, mixing, summarise
from demoscape.inference.mcmc.plan import learn, plan_for
from demoscape.inference.mcmc.rounds import Walker, advance_chain
from demoscape.inference.mcmc.start import new_target, start_chain
from demoscape.inference.mcmc.state import MOST_ANIMALS
from demoscape.inference.model import Model
from demoscape.inference.posterior import MOST_SNAPSHOTS, SNAPSHOT_ROWS, Posterior, Snapshot, evenly
from demoscape.inference.quantities import counted_in
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.workers import Workers
from demoscape.study.parameters import Parameters

_WARM_UP = (25, 25, 50, 100, 200)  # sweeps in each window
_MORE_WARM_UP = (400, 800, 1600)  # while the chains have not met
_BRISK = 0.1  # effective draws for each sweep, at which the last of _WARM_UP is not needed
_FIRST_CHECK = 200
_MOST_DRAWS = 10_000  # kept of each chain; past that they are thinned
_ROUND_SECONDS = 0.4  # for one chain


@dataclass(frozen=True)
class Goal:
    ess: float = 400
    rhat: float = RHAT_LIMIT
    chains: int = 4


@dataclass
class Progress:
    """How far the chains have come. With their walkers, it is all that a checkpoint holds."""

    snapshots: list[dict[int, dict]]  # of each chain, by sweep
    window: int = 0  # of warm-up
    warm_up: int = 0  # sweeps
    wanted: int = 0  # the sweep at which the rule is next checked; 0 during warm-up
    done: int = 0  # the sweep at which it was last checked
    draws: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))  # up to then, thinned
    rounds: list[NDArray[np.float64]] = field(default_factory=list)  # since then, or in the window
    thinning: int = 1
    snapshot_every: int = 1


class Thinned(ABC):
    """Chains of any model, whose kept draws and snapshots stay evenly spaced and bounded.

    They can be taken up again after any round, so all that changes as they run must be in
    `progress` or in the attributes that `KEPT` names.
    """

    KEPT: tuple[str, ...] = ("walkers",)

    def __init__(
        self, goal: Goal, patience: Patience, show: Show, checkpoint: Checkpoint | None
    ) -> None:
        self.goal, self.patience, self.show, self.checkpoint = goal, patience, show, checkpoint
        self.stopped: str | None = None
        self.progress = Progress([{} for _ in range(goal.chains)])
        self.resumed = bool(checkpoint and checkpoint.earlier)
        if checkpoint and self.resumed:
            for name in ("progress", *self.KEPT):
                setattr(self, name, checkpoint.earlier.pop(name))

    @abstractmethod
    def warm_up(self) -> None:
        """Advances through `windows`, and learns from each."""

    @abstractmethod
    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, Any]]]:
        """Each chain's draws and snapshots, from up to `most` sweeps. Warm-up has no snapshots."""

    @abstractmethod
    def snapshot_rows(self) -> int: ...

    def keep(self) -> None:
        if self.checkpoint:
            self.checkpoint.keep({name: getattr(self, name) for name in ("progress", *self.KEPT)})

    def windows(self, lengths: tuple[int, ...]) -> Iterator[tuple[int, int]]:
        """The number and length of each window that is not yet over."""
        progress = self.progress
        while progress.window < len(lengths):
            yield progress.window, lengths[progress.window]
            progress.window += 1

    def advance(self, sweeps: int, message: str, share: tuple[float, float]) -> NDArray[np.float64]:
        """[chain, sweep, quantity] for that many sweeps, or fewer if the run must stop."""
        progress = self.progress
        done = sum(part.shape[1] for part in progress.rounds)
        while done < sweeps and not (done and self.stopped):
            found = self.round(sweeps - done, progress.snapshot_every if progress.wanted else 0)
            progress.rounds.append(np.array([draws for draws, _ in found]))
            for kept, (_, snapshots) in zip(progress.snapshots, found, strict=True):
                kept.update(snapshots)
            done += progress.rounds[-1].shape[1]
            self.show(message, share[0] + (share[1] - share[0]) * done / sweeps)
            if not self.stopped:
                self.stopped = self.patience.reason_to_stop()
                if self.stopped or (self.checkpoint and self.checkpoint.due):
                    self.keep()
            if self.stopped:  # from here it winds up, as an unbroken run would not
                self.checkpoint = None
        draws, progress.rounds = np.concatenate(progress.rounds, 1), []
        progress.warm_up += 0 if progress.wanted else done
        return draws

    def aim_for(self, sweeps: int) -> None:
        progress, goal = self.progress, self.goal
        progress.wanted = sweeps
        most = min(2 * MOST_SNAPSHOTS, max(SNAPSHOT_ROWS // max(self.snapshot_rows(), 1), 100))
        while sweeps > max(_MOST_DRAWS, 5 * goal.ess / goal.chains) * progress.thinning:
            progress.thinning, progress.draws = 2 * progress.thinning, progress.draws[:, ::2]
        while (
            sweeps * goal.chains > most * progress.snapshot_every
            or progress.snapshot_every < progress.thinning
        ):
            progress.snapshot_every *= 2
        progress.snapshots = [
            {n: s for n, s in kept.items() if n % progress.snapshot_every == 0}
            for kept in progress.snapshots
        ]


class _Run(Thinned):
    def __init__(
        self,
        model: Model,
        goal: Goal,
        seed: int,
        workers: Workers,
        patience: Patience,
        show: Show,
        checkpoint: Checkpoint | None,
    ):
        super().__init__(goal, patience, show, checkpoint)
        self.model = model
        self.workers = workers
        show("Finding starting values (the first run also compiles, for about half a minute)", 0)
        target = copy.deepcopy(new_target(model))
        if not self.resumed:
            self.walkers = [
                Walker(start_chain(model, target, seed, number), plan_for(model, target))
                for number in range(goal.chains)
            ]
        # Compile here, once, so that the workers find the kernels in the cache.
        self.seconds_a_sweep = advance_chain(target, copy.deepcopy(self.walkers[0]), 1).seconds
        self.target = workers.share(target)

    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, Any]]]:
        length = min(most, math.ceil(_ROUND_SECONDS / self.seconds_a_sweep))
        tasks = [(self.target, walker, length, snapshot_every) for walker in self.walkers]
        rounds = list(self.workers.map(advance_chain, tasks))
        self.walkers = [one.walker for one in rounds]
        self.seconds_a_sweep = max(one.seconds for one in rounds) / length
        if any(one.overflowed for one in rounds):
            self.stopped = (
                f"a chain passed {MOST_ANIMALS:,} animals, so the data do not bound abundance"
            )
        return [(one.draws, one.snapshots) for one in rounds]

    def warm_up(self) -> None:
        total = sum(_WARM_UP)
        for number, window in self.windows(_WARM_UP + _MORE_WARM_UP):
            done = self.progress.warm_up
            share = 0.1 * min(done / total, 1), 0.1 * min((done + window) / total, 1)
            draws = self.advance(window, "Warming up", share)
            if self.stopped:
                break
            for walker, own in zip(self.walkers, draws, strict=True):
                learn(walker.plan, walker.chain, own)
            ess, rhat = mixing(draws)
            brisk = number == len(_WARM_UP) - 2 and not (ess < _BRISK * draws[..., 0].size).any()
            if (brisk or number >= len(_WARM_UP) - 1) and not (rhat > 1.15).any():
                break
        for walker in self.walkers:
            walker.warming, walker.sweeps = False, 0

    def snapshot_rows(self) -> int:
        most = max(walker.chain.animals.count for walker in self.walkers)
        return most * len(self.model.setting.labels)


def sample(
    model: Model,
    goal: Goal,
    seed: int,
    workers: Workers,
    patience: Patience,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    run = _Run(model, goal, seed, workers, patience, show, checkpoint)
    return draw_until_met(run, model.parameters, list(counted_in(model)[1]))


def draw_until_met(run: Thinned, parameters: Parameters, counts: list[str]) -> Posterior:
    """The rule is checked at sweeps that depend only on the draws, so a seed fixes the result."""
    goal, size, names = run.goal, len(parameters), parameters.names + counts
    progress, message, share = run.progress, "Sampling", 0.1
    if not progress.wanted:
        run.warm_up()
        progress.draws = np.zeros((goal.chains, 0, len(names)))
        run.aim_for(_FIRST_CHECK)
    while True:
        if progress.done < progress.wanted:  # not so, at first, when a finished fit is extended
            fresh = run.advance(progress.wanted - progress.done, message, (share, share))
            fresh[..., :size] = parameters.values(fresh[..., :size])
            kept = fresh[:, -progress.done % progress.thinning :: progress.thinning]
            progress.draws = np.concatenate([progress.draws, kept], 1)
            progress.done += fresh.shape[1]
        draws, done = progress.draws, progress.done
        ess, rhat = mixing(draws)
        ess, rhat = np.nan_to_num(ess, nan=np.inf), np.nan_to_num(rhat, nan=1.0)
        converged = done >= _FIRST_CHECK and ess.min() >= goal.ess and rhat.max() < goal.rhat
        if converged or run.stopped:
            break
        lacking = max(goal.ess / ess.min(), (rhat.max() - 1) / (goal.rhat - 1))
        # R-hat jumps about, so it is no guide to how much longer is needed: look again soon.
        run.aim_for(math.ceil(done * min(max(1.05 * goal.ess / ess.min(), 1.15), 2.0)))
        share = max(share, 0.1 + 0.9 / lacking)
        message = (
            f"Sampling: effective size {ess.min():,.0f} of {goal.ess:,.0f}, R-hat {rhat.max():.3f}"
        )
    run.keep()
    shortfall = None
    if not converged or "animals" in (run.stopped or ""):
        shortfall = f"The fit stopped before it converged, because {run.stopped}."
        if np.isfinite(ess.min()):
            shortfall += (
                f" The smallest effective sample size is {ess.min():,.0f} ({names[ess.argmin()]}; "
                f"{goal.ess:,.0f} wanted) and the largest R-hat {rhat.max():.3f} "
                f"({names[rhat.argmax()]}; below {goal.rhat:g} wanted)."
            )
    snapshots = [
        Snapshot(chain, sweep // progress.thinning, animals)
        for chain, kept in enumerate(progress.snapshots)
        for sweep, animals in sorted(kept.items())
    ]
    details: dict[str, Any] = {"chains": goal.chains, "warm_up": progress.warm_up, "sweeps": done}
    details |= {"thinning": progress.thinning, "ess_wanted": goal.ess, "rhat_wanted": goal.rhat}
    summary = summarise(names, draws)
    return Posterior(
        "mcmc", names, draws, evenly(snapshots, MOST_SNAPSHOTS), summary, shortfall, details
    )
