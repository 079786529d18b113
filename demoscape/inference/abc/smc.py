"""ABC by sequential Monte Carlo (ABC-SMC; Toni and others 2009): generations and stopping."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from demoscape.inference.abc.generation import Simulations
from demoscape.inference.abc.posterior import posterior_of
from demoscape.inference.abc.proposals import Proposal, simulate_batch, the_prior
from demoscape.inference.abc.schedule import Size, next_size, reason_to_end
from demoscape.inference.chains.abc_generation import Generation
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.model.base import Model
from demoscape.model.posterior import Posterior
from demoscape.model.simulator import Batch, OwnStatistics, Simulator
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.workers import Workers


@dataclass(frozen=True)
class Budget:
    ess: float
    simulations: int


class Batches:
    """A model's simulator, on the workers."""

    def __init__(
        self,
        model: Model,
        statistics: OwnStatistics | None,
        workers: Workers,
        among: Sequence[Model] = (),
    ) -> None:
        self.model, self.workers = model, workers
        self.simulator: Simulator = model.abc_simulator(among)
        if statistics:
            self.simulator = statistics.added_to(model, self.simulator)
        self.size = 25 if model.rule else 250
        # Compile it before the workers start.
        simulate_batch(self.simulator, model.parameters, the_prior(len(model.parameters.free)), 5)
        self.shared = workers.share(self.simulator), workers.share(model.parameters)

    def drawn_from(
        self, proposal: Proposal, *names: object
    ) -> Iterator[tuple[NDArray[np.float64], Batch]]:
        """Without end."""
        tasks = ((*self.shared, proposal, self.size, *names, n) for n in itertools.count())
        return self.workers.map(simulate_batch, tasks)


@dataclass
class _SmcRun:
    batches: Batches
    budget: Budget
    seed: int
    deadline: Deadline
    show: Show
    latest: Generation | None

    def _reason_to_give_up(self, size: Size, simulations: int, possible: int) -> str | None:
        if self.latest is None:  # without a first generation there is nothing to report
            if self.deadline.interrupted:
                raise KeyboardInterrupt
            if simulations > 10 * size.simulations and possible < simulations / 500:
                cause = (
                    "hardly any draw from them can be simulated: a rate leaves its range, or the "
                    "population explodes"
                )
                where = self.batches.model.setting.inputs.where("priors")
                raise refusal(where, cause, "Narrow them.")
            return None
        if self.latest.simulations + max(simulations, size.simulations) > self.budget.simulations:
            return f"it would have passed its budget of {self.budget.simulations:,} simulations"
        return self.deadline.reason_to_stop()

    def advance(self) -> str | None:
        """Make the next generation, or say why it was given up."""
        model, simulator, latest = self.batches.model, self.batches.simulator, self.latest
        log, free = latest.log if latest else [], len(model.parameters.free)
        size = next_size(log, self.budget.ess, free, len(simulator.summaries.statistics))
        if reason := self._reason_to_give_up(size, 0, 0):
            return reason
        proposal = Proposal.from_array(latest.proposal) if latest else the_prior(free)
        names = self.seed, "abc", len(log)
        made = Simulations(model, simulator, proposal, size, *names)
        for scores, batch in self.batches.drawn_from(proposal, *names):
            made.add(scores, batch)
            if made.is_complete:
                break
            self.show(
                f"ABC generation {len(log) + 1} ({size.stage}): {made.possible:,} of "
                f"{size.simulations:,} simulations",
                made.possible / size.simulations,
            )
            if reason := self._reason_to_give_up(size, made.count, made.possible):
                return reason
        self.latest = made.generation(latest, self.budget.ess)
        return None


def approximate(
    model: Model,
    budget: Budget,
    statistics: OwnStatistics | None,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    show("Preparing ABC (the first run also compiles, for about half a minute)", 0)
    batches = Batches(model, statistics, workers)
    run = _SmcRun(batches, budget, seed, deadline, show, checkpoint.earlier if checkpoint else None)
    given_up = None
    with threadpool_limits(1):  # a sum in BLAS depends on its threads, and one seed has one result
        while not (
            ending := given_up or reason_to_end(run.latest.log if run.latest else [], budget.ess)
        ):
            if not (given_up := run.advance()) and checkpoint:
                checkpoint.keep(run.latest)
        assert run.latest is not None
        posterior = posterior_of(model, batches.simulator, run.latest, seed, ending, bool(given_up))
    posterior.details["own_statistics"] = statistics and statistics.name
    posterior.details["own_statistics_identity"] = statistics and statistics.identity
    return posterior
