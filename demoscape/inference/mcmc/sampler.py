"""Running the chains: warm-up, then sampling until the stopping rule is met."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
_FIRST_CHECK = 200
_MOST_DRAWS = 10_000  # kept of each chain; past that they are thinned
_ROUND_SECONDS = 0.4  # for one chain


@dataclass(frozen=True)
class Goal:
    ess: float = 400
    rhat: float = RHAT_LIMIT
    chains: int = 4


class Thinned(ABC):
    """Chains of any model, whose kept draws and snapshots stay evenly spaced and bounded."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.stopped: str | None = None
        self.snapshots: list[dict[int, dict]] = [{} for _ in range(goal.chains)]
        self.snapshot_every = self.thinning = 1

    @abstractmethod
    def warm_up(self) -> int:
        """Returns how many sweeps it took."""

    @abstractmethod
    def advance(self, sweeps: int, message: str, share: tuple[float, float]) -> NDArray[np.float64]:
        """[chain, sweep, quantity] for that many sweeps, or fewer if the run must stop."""

    @abstractmethod
    def snapshot_rows(self) -> int: ...

    def thin_for(self, sweeps: int) -> None:
        most = min(2 * MOST_SNAPSHOTS, max(SNAPSHOT_ROWS // max(self.snapshot_rows(), 1), 100))
        while sweeps > max(_MOST_DRAWS, 5 * self.goal.ess / self.goal.chains) * self.thinning:
            self.thinning *= 2
        while (
            sweeps * self.goal.chains > most * self.snapshot_every
            or self.snapshot_every < self.thinning
        ):
            self.snapshot_every *= 2
        self.snapshots = [
            {n: s for n, s in kept.items() if n % self.snapshot_every == 0}
            for kept in self.snapshots
        ]


class _Run(Thinned):
    def __init__(
        self, model: Model, goal: Goal, seed: int, workers: Workers, patience: Patience, show: Show
    ):
        super().__init__(goal)
        self.model = model
        self.workers = workers
        self.patience = patience
        self.show = show
        show("Finding starting values (the first run also compiles, for about half a minute)", 0)
        target = copy.deepcopy(new_target(model))
        self.walkers = [
            Walker(start_chain(model, target, seed, number), plan_for(model, target))
            for number in range(goal.chains)
        ]
        # Compile here, once, so that the workers find the kernels in the cache.
        self.seconds_a_sweep = advance_chain(target, copy.deepcopy(self.walkers[0]), 1).seconds
        self.target = workers.share(target)

    def advance(self, sweeps: int, message: str, share: tuple[float, float]) -> NDArray[np.float64]:
        parts: list[NDArray[np.float64]] = []
        done = 0
        while done < sweeps and not (parts and self.stopped):
            length = min(sweeps - done, math.ceil(_ROUND_SECONDS / self.seconds_a_sweep))
            every = 0 if self.walkers[0].warming else self.snapshot_every
            tasks = [(self.target, walker, length, every) for walker in self.walkers]
            rounds = list(self.workers.map(advance_chain, tasks))
            self.walkers = [one.walker for one in rounds]
            self.seconds_a_sweep = max(one.seconds for one in rounds) / length
            parts.append(np.array([one.draws for one in rounds]))
            for kept, one in zip(self.snapshots, rounds, strict=True):
                kept.update(one.snapshots)
            done += length
            self.show(message, share[0] + (share[1] - share[0]) * done / sweeps)
            self.stopped = self.stopped or self.patience.reason_to_stop()
            if any(one.overflowed for one in rounds):
                self.stopped = (
                    f"a chain passed {MOST_ANIMALS:,} animals, so the data do not bound abundance"
                )
        return np.concatenate(parts, 1)

    def warm_up(self) -> int:
        done, total = 0, sum(_WARM_UP)
        for number, window in enumerate(_WARM_UP + _MORE_WARM_UP):
            share = 0.1 * min(done / total, 1), 0.1 * min((done + window) / total, 1)
            draws = self.advance(window, "Warming up", share)
            done += draws.shape[1]
            if self.stopped:
                break
            for walker, own in zip(self.walkers, draws, strict=True):
                learn(walker.plan, walker.chain, own)
            if number >= len(_WARM_UP) - 1 and not (mixing(draws)[1] > 1.15).any():
                break
        for walker in self.walkers:
            walker.warming, walker.sweeps = False, 0
        return done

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
) -> Posterior:
    run = _Run(model, goal, seed, workers, patience, show)
    return draw_until_met(run, model.parameters, list(counted_in(model)[1]))


def draw_until_met(run: Thinned, parameters: Parameters, counts: list[str]) -> Posterior:
    """The rule is checked at sweeps that depend only on the draws, so a seed fixes the result."""
    goal, size, names = run.goal, len(parameters), parameters.names + counts
    warm_up = run.warm_up()
    draws = np.zeros((goal.chains, 0, len(names)))
    done, wanted, message, share = 0, _FIRST_CHECK, "Sampling", 0.1
    while True:
        thinning = run.thinning
        run.thin_for(wanted)
        fresh = run.advance(wanted - done, message, (share, share))
        fresh[..., :size] = parameters.values(fresh[..., :size])
        kept = draws[:, :: run.thinning // thinning], fresh[:, -done % run.thinning :: run.thinning]
        draws, done = np.concatenate(kept, 1), done + fresh.shape[1]
        ess, rhat = mixing(draws)
        ess, rhat = np.nan_to_num(ess, nan=np.inf), np.nan_to_num(rhat, nan=1.0)
        converged = done >= _FIRST_CHECK and ess.min() >= goal.ess and rhat.max() < goal.rhat
        if converged or run.stopped:
            break
        lacking = max(goal.ess / ess.min(), (rhat.max() - 1) / (goal.rhat - 1))
        # R-hat jumps about, so it is no guide to how much longer is needed: look again soon.
        wanted = math.ceil(done * min(max(1.05 * goal.ess / ess.min(), 1.15), 2.0))
        share = max(share, 0.1 + 0.9 / lacking)
        message = (
            f"Sampling: effective size {ess.min():,.0f} of {goal.ess:,.0f}, R-hat {rhat.max():.3f}"
        )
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
        Snapshot(chain, sweep // run.thinning, animals)
        for chain, kept in enumerate(run.snapshots)
        for sweep, animals in sorted(kept.items())
    ]
    details = {"chains": goal.chains, "warm_up": warm_up, "sweeps": done, "thinning": run.thinning}
    details |= {"ess_wanted": goal.ess, "rhat_wanted": goal.rhat}
    summary = summarise(names, draws)
    return Posterior(
        "mcmc", names, draws, evenly(snapshots, MOST_SNAPSHOTS), summary, shortfall, details
    )
