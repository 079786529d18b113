"""The augmented engine: data augmentation (Tanner and Wong 1987) with every animal, seen or not.

This module starts the chains and warms them up. `inference.chains.runner` decides when they stop.
"""

import copy
import math
from typing import Any

from numpy.typing import NDArray

from demoscape.inference.assess.diagnostics import mixing
from demoscape.inference.augmented.adaptation.warm_up import learn, learn_together
from demoscape.inference.augmented.move_selection import plan_for
from demoscape.inference.augmented.moves.animals import move_animals
from demoscape.inference.augmented.scheduler import TunedChain, advance_chain
from demoscape.inference.augmented.stored_state import chain_from, position_of
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.inference.chains.move_statistics import MoveStatistics
from demoscape.inference.chains.portable import Arrays, Sample
from demoscape.inference.chains.runner import ChainRunner, Goal, draw_until_met
from demoscape.model.individuals.latent.initial_state import new_target, start_chain
from demoscape.model.individuals.latent.state import MOST_ANIMALS, Target, with_every_column
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.runtime.faults import refusal
from demoscape.runtime.jit.kernels import is_cached
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.workers import Workers

_WARM_UP = (25, 25, 50, 100, 200)  # sweeps in each window
_MORE_WARM_UP = (400, 800, 1600)  # while the chains have not converged
_FAST_MIXING = 0.1  # effective draws for each sweep, at which the last of _WARM_UP is not needed
_CONVERGED_RHAT = 1.15  # the R-hat below which a window counts as converged
_ROUND_SECONDS = 0.4  # for one chain
_LONGER_ELSEWHERE = 4  # where chains must be sent to other processes and back
# On a first run, a worker compiles these while this process compiles what a start needs.
_NEEDED_LATER = tuple(
    f"demoscape.{name}"
    for name in (
        "inference.augmented.moves.block_proposals",
        "inference.augmented.moves.rates",
        "model.individuals.latent.proposals.one_animal",
        "ibm.proposals.life_histories",
        "model.individuals.latent.proposals.non_centred_centres",
        "model.individuals.latent.proposals.cohort",
        "inference.augmented.moves.cohorts",
        "observation.summaries.capture_sums",
    )
)


class AugmentedRunner(ChainRunner):
    def __init__(
        self,
        model: IndividualModel,
        goal: Goal,
        seed: int,
        workers: Workers,
        deadline: Deadline,
        show: Show,
        checkpoint: Checkpoint | None,
    ):
        super().__init__(model, goal, deadline, show, checkpoint)
        self.model = model
        self.workers = workers
        show("Finding starting values (the first run also compiles, for about half a minute)", 0)
        workers.wake(advance_chain.__module__, () if is_cached(move_animals) else _NEEDED_LATER)
        target = copy.deepcopy(new_target(model))
        if self.rebuild_at:
            self.chains = [self._rebuilt(target, position) for position in self.rebuild_at]
        elif not self.resumed:
            self.chains = [
                TunedChain(start_chain(model, target, seed, number), plan_for(model, target))
                for number in range(goal.chains)
            ]
        # Compile here, once, so that the workers find the kernels in the cache.
        self.seconds_a_sweep = advance_chain(target, copy.deepcopy(self.chains[0]), 1).seconds
        self.target = workers.share(target)

    def _rebuilt(self, target: Target, position: Arrays) -> TunedChain:
        if (chain := chain_from(self.model, target, position)) is None:
            raise self.misfit("the model rules out where a stored chain stands")
        return TunedChain(chain, plan_for(self.model, target))

    def positions(self) -> list[Arrays]:
        return [position_of(tuned.chain) for tuned in self.chains]

    def adopt(self, sample: Sample) -> None:
        for tuned, kept in zip(self.chains, sample.snapshots, strict=True):
            tuned.sweeps = sample.sweeps
            kept.update({sweep: with_every_column(animals) for sweep, animals in kept.items()})

    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, Any]]]:
        seconds = _ROUND_SECONDS * (1 if self.workers.here else _LONGER_ELSEWHERE)
        length = min(most, math.ceil(seconds / self.seconds_a_sweep))
        tasks = [(self.target, tuned, length, snapshot_every) for tuned in self.chains]
        rounds = list(self.workers.map(advance_chain, tasks))
        self.chains = [one.tuned for one in rounds]
        self.seconds_a_sweep = sum(one.seconds for one in rounds) / len(rounds) / length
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
            learn_together([tuned.plan for tuned in self.chains], draws)
            for tuned, own in zip(self.chains, draws, strict=True):
                learn(tuned.plan, tuned.chain, own)
            ess, rhat = mixing(draws)
            least, most = _FAST_MIXING * draws[..., 0].size, _CONVERGED_RHAT
            if all(tuned.chain.marginalised.kind for tuned in self.chains):
                # Such sweeps are costly, and more tuning pays only if many draws are wanted.
                least = _FAST_MIXING * self.goal.ess
                most = max(_CONVERGED_RHAT, 5 * self.goal.rhat - 4)
            brisk = number == len(_WARM_UP) - 2 and not (ess < least).any()
            if (brisk or number >= len(_WARM_UP) - 1) and not (rhat > most).any():
                break
        for tuned in self.chains:
            tuned.warming, tuned.sweeps, tuned.statistics = False, 0, MoveStatistics()

    def move_statistics(self) -> list[MoveStatistics]:
        return [tuned.statistics for tuned in self.chains]

    def snapshot_rows(self) -> int:
        most = max(tuned.chain.animals.count for tuned in self.chains)
        return most * len(self.model.setting.labels)


def sample(
    model: IndividualModel,
    goal: Goal,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    if model.loses_pool_animals():
        cause = "the augmented engine cannot fit a pool whose animals die on capture"
        remedy = "Use the marginal engine, which needs the animals' lives to be independent."
        raise refusal("engine", cause, remedy)
    run = AugmentedRunner(model, goal, seed, workers, deadline, show, checkpoint)
    return draw_until_met(run)
