"""Running chains of any engine: warm-up, sampling until the stopping rule is met, checkpoints."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.assess.diagnostics import RHAT_LIMIT, mixing, summarise, unrounded
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.inference.chains.move_statistics import MoveStatistics, move_table
from demoscape.inference.chains.portable import Arrays, PortableChains, Sample
from demoscape.model.base import Model
from demoscape.model.posterior import MOST_SNAPSHOTS, SNAPSHOT_ROWS, Posterior, Snapshot, evenly
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.runtime.progress import Deadline, Show
from demoscape.runtime.version import __version__

_MOST_DRAWS = 10_000  # kept of each chain; past that they are thinned


@dataclass(frozen=True)
class Goal:
    ess: float = 400
    rhat: float = RHAT_LIMIT
    chains: int = 4


@dataclass
class Progress:
    """How far the chains have come. With their states, it is all that a checkpoint holds."""

    snapshots: list[dict[int, dict]]  # of each chain, by sweep
    window: int = 0  # of warm-up
    warm_up: int = 0  # sweeps
    wanted: int = 0  # the sweep at which the rule is next checked; 0 during warm-up
    done: int = 0  # the sweep at which it was last checked
    draws: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))  # up to then, thinned
    coefficients: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))  # likewise
    rounds: list[NDArray[np.float64]] = field(default_factory=list)  # since then, or in the window
    thinning: int = 1
    snapshot_every: int = 1


class ChainRunner(ABC):
    """Chains of any model, whose kept draws and snapshots stay evenly spaced and bounded.

    They can be resumed after any round, so all that changes as they run must be in `progress` or in
    the attributes that `KEPT` names. Another release reads only the `Sample` and the `positions`:
    it rebuilds the chains there, and sets the sample aside while they warm up.
    """

    KEPT: tuple[str, ...] = ("chains",)
    FIRST_CHECK = 200  # the sweep at which the stopping rule is first applied

    def __init__(
        self,
        model: Model,
        goal: Goal,
        deadline: Deadline,
        show: Show,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.goal, self.deadline, self.show, self.checkpoint = goal, deadline, show, checkpoint
        self.parameters = model.parameters
        self.names = model.parameters.names + model.derived_names()
        self.progress = Progress([{} for _ in range(goal.chains)])
        self.stopped: str | None = None
        self.sweeps_needed = 0  # in all, as the last check of the stopping rule suggests
        self.seconds_for_each = math.inf  # sweep of all the chains, by the clock
        self.resumed = False  # with the sampler's whole state
        self.rebuild_at: list[Arrays] = []  # or else at these positions, if any
        self.rebuilds: list[dict[str, Any]] = []
        self.aside: Sample | None = None
        if checkpoint and checkpoint.earlier:
            kept, checkpoint.earlier = checkpoint.earlier, None  # it can be large
            self._resume_from(kept)

    def _resume_from(self, kept: PortableChains) -> None:
        if kept.names != self.names:
            odd = listing(sorted({*kept.names} ^ {*self.names})) or "their order"
            raise self.misfit(f"the stored draws are of other quantities ({odd})")
        self.aside, self.rebuilds = kept.sample, list(kept.rebuilds)
        if kept.sample and kept.sample.coefficients is None:
            kept.sample.coefficients = self.parameters.recovered(kept.sample.draws)
        if kept.exact and kept.exact.keys() == {"progress", *self.KEPT}:
            self.resumed = True
            for name, value in kept.exact.items():
                setattr(self, name, value)
            if self.progress.wanted:
                self._restore()
            return
        self.rebuild_at, sweeps = kept.positions, kept.sample.sweeps if kept.sample else 0
        self.rebuilds.append({"release": kept.release, "warm_up": kept.warm_up, "sweeps": sweeps})

    def _restore(self) -> None:
        progress, sample, self.aside = self.progress, self.aside, None
        assert sample is not None and sample.coefficients is not None
        progress.draws, progress.snapshots = sample.draws, sample.snapshots
        progress.coefficients = sample.coefficients
        progress.rounds = [sample.pending] if sample.pending.size else []
        progress.done, progress.wanted = sample.done, sample.wanted
        progress.thinning, progress.snapshot_every = sample.thinning, sample.snapshot_every

    def misfit(self, cause: str) -> InputError:
        """For stored chains that are not of the model as this release reads it."""
        assert self.checkpoint is not None
        remedy = "Resume with the release that began the fit, or fit afresh in a new folder."
        return refusal(self.checkpoint.path.parent, cause, remedy)

    @abstractmethod
    def positions(self) -> list[Arrays]:
        """Of each chain: all that is needed to rebuild it, untuned."""

    def tallies(self) -> list[Arrays]:
        """Of each chain: the sums over its sweeps that the results need beside the draws."""
        return [{} for _ in range(self.goal.chains)]

    @abstractmethod
    def adopt(self, sample: Sample) -> None:
        """Rebuilt chains, now warm, count that sample's sweeps and tallies as their own."""

    @abstractmethod
    def warm_up(self) -> None:
        """Advances through `windows`, and learns from each."""

    @abstractmethod
    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, Any]]]:
        """Each chain's draws and snapshots, from up to `most` sweeps. Warm-up has no snapshots."""

    @abstractmethod
    def move_statistics(self) -> list[MoveStatistics]:
        """Of each chain, since it ended its warm-up."""

    @abstractmethod
    def snapshot_rows(self) -> int: ...

    def _sample(self) -> Sample:
        progress = self.progress
        return Sample(
            draws=progress.draws,
            coefficients=progress.coefficients,
            pending=np.concatenate([progress.draws[:, :0], *progress.rounds], 1),
            snapshots=progress.snapshots,
            tallies=self.tallies(),
            done=progress.done,
            wanted=progress.wanted,
            thinning=progress.thinning,
            snapshot_every=progress.snapshot_every,
        )

    def keep(self) -> None:
        if not self.checkpoint:
            return
        progress, sample, warm_up = self.progress, self.aside, self.progress.warm_up
        if progress.wanted:  # what the sample holds is not stored twice
            sample = self._sample()
            nothing = np.zeros(0)
            progress = replace(
                progress, snapshots=[], draws=nothing, coefficients=nothing, rounds=[]
            )
        else:
            warm_up += sum(part.shape[1] for part in progress.rounds)
        exact = {"progress": progress} | {name: getattr(self, name) for name in self.KEPT}
        positions = self.positions()
        self.checkpoint.keep(
            PortableChains(
                __version__, self.names, positions, warm_up, self.rebuilds, sample, exact
            )
        )

    def begin_sampling(self) -> None:
        self.seconds_for_each = math.inf  # warm-up may have ended by making a sweep slower
        if self.aside:
            self.adopt(self.aside)
            self._restore()
        else:
            self.progress.draws = np.zeros((self.goal.chains, 0, len(self.names)))
            self.progress.coefficients = self.progress.draws[..., : len(self.parameters)]
            self.aim_for(self.FIRST_CHECK)

    def windows(self, lengths: tuple[int, ...]) -> Iterator[tuple[int, int]]:
        """The number and length of each window that is not yet over."""
        progress = self.progress
        while progress.window < len(lengths):
            yield progress.window, lengths[progress.window]
            progress.window += 1

    def _time_left(self, seconds: float, to_come: int, done: int) -> str:
        """After a round that took those seconds. How the chains mix is unknown until a check."""
        progress = self.progress
        latest = seconds / progress.rounds[-1].shape[1]
        # A round may be slow from compiling or tuning, so a lower bound takes the fastest.
        rise = 0.2 * max(latest - self.seconds_for_each, 0) if self.sweeps_needed else 0
        self.seconds_for_each = min(latest, self.seconds_for_each + rise)
        if progress.wanted:
            to_come = max(to_come, self.sweeps_needed - progress.done - done)
        else:
            to_come += max(self.FIRST_CHECK, int(self.goal.ess / self.goal.chains))
        return self.deadline.time_left(to_come * self.seconds_for_each, not self.sweeps_needed)

    def advance(self, sweeps: int, message: str, share: tuple[float, float]) -> NDArray[np.float64]:
        """[chain, sweep, quantity] for that many sweeps, or fewer if the run must stop."""
        progress = self.progress
        done = sum(part.shape[1] for part in progress.rounds)
        while done < sweeps and not (done and self.stopped):
            began = time.monotonic()
            found = self.round(sweeps - done, progress.snapshot_every if progress.wanted else 0)
            progress.rounds.append(np.array([draws for draws, _ in found]))
            for kept, (_, snapshots) in zip(progress.snapshots, found, strict=True):
                kept.update(snapshots)
            done += progress.rounds[-1].shape[1]
            left = self._time_left(time.monotonic() - began, sweeps - done, done)
            self.show(f"{message}. {left}", share[0] + (share[1] - share[0]) * done / sweeps)
            if not self.stopped:
                self.stopped = self.deadline.reason_to_stop()
                if self.stopped or (self.checkpoint and self.checkpoint.due):
                    self.keep()
            if self.stopped:  # from here it finishes early, as an uninterrupted run would not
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
            progress.coefficients = progress.coefficients[:, ::2]
        while (
            sweeps * goal.chains > most * progress.snapshot_every
            or progress.snapshot_every < progress.thinning
        ):
            progress.snapshot_every *= 2
        progress.snapshots = [
            {n: s for n, s in kept.items() if n % progress.snapshot_every == 0}
            for kept in progress.snapshots
        ]


def draw_until_met(run: ChainRunner) -> Posterior:
    """The rule is checked at sweeps that depend only on the draws, so a seed fixes the result."""
    goal, size, names = run.goal, len(run.parameters), run.names
    progress, message, share = run.progress, "Sampling", 0.1
    if not progress.wanted:
        run.warm_up()
        run.begin_sampling()
    while True:
        if progress.done < progress.wanted:  # not so, at first, when a finished fit is extended
            fresh = run.advance(progress.wanted - progress.done, message, (share, share))
            kept = fresh[:, -progress.done % progress.thinning :: progress.thinning]
            progress.coefficients = np.concatenate([progress.coefficients, kept[..., :size]], 1)
            kept[..., :size] = run.parameters.values(kept[..., :size])
            progress.draws = np.concatenate([progress.draws, kept], 1)
            progress.done += fresh.shape[1]
        draws, done = progress.draws, progress.done
        ess, rhat = mixing(unrounded(draws, progress.coefficients))
        ess, rhat = np.nan_to_num(ess, nan=np.inf), np.nan_to_num(rhat, nan=1.0)
        converged = done >= run.FIRST_CHECK and ess.min() >= goal.ess and rhat.max() < goal.rhat
        if converged or run.stopped:
            break
        lacking = max(goal.ess / ess.min(), (rhat.max() - 1) / (goal.rhat - 1))
        # R-hat is noisy, so it is no guide to how much longer is needed: check again soon.
        run.aim_for(math.ceil(done * min(max(1.05 * goal.ess / ess.min(), 1.15), 2.0)))
        share = max(share, 0.1 + 0.9 / lacking)
        run.sweeps_needed = math.ceil(done * min(lacking, 1e6))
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
    if run.rebuilds:
        details["rebuilds"] = run.rebuilds
        details["warm_up"] += sum(rebuild["warm_up"] for rebuild in run.rebuilds)
    coefficients, snapshots = progress.coefficients, evenly(snapshots, MOST_SNAPSHOTS)
    summary = summarise(names, draws, coefficients)
    moves = move_table(run.move_statistics())
    return Posterior(
        "mcmc", names, draws, coefficients, snapshots, summary, shortfall, details, moves
    )
