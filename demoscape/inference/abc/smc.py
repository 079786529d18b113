"""ABC by sequential Monte Carlo (ABC-SMC; Toni and others 2009): generations and stopping."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status
from demoscape.inference.abc.proposals import Proposal, coefficients_at, simulate_batch, the_prior
from demoscape.inference.abc.pyabc_loop import PyabcLoop
from demoscape.inference.abc.selection import Candidates, next_acceptance, reason_to_end
from demoscape.inference.assess.diagnostics import summarise
from demoscape.inference.chains.abc_generation import Generation
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.model.base import Model, abundance_name
from demoscape.model.posterior import MOST_SNAPSHOTS, Posterior, Snapshot, evenly
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers

_TOO_FAR = 3.0
_LEAST_SHARE = 0.9  # of the animals found; the tolerance widens an N that is known almost exactly
_PARTICLES_EACH = 2.5  # for each effective draw that is wanted
_TRAINING_EACH = 20  # simulations for each statistic in the regression


@dataclass(frozen=True)
class Budget:
    ess: float
    simulations: int


def known_abundances(model: Model) -> dict[str, int]:
    """The fewest animals that the data allow, by the names of the totals."""
    labels = model.setting.labels
    return {
        abundance_name(labels, label, of=f"{prefix}N"): int(count)
        for prefix, counts in model.fewest_animals().items()
        for label, count in zip(labels, counts, strict=True)
    }


class _SmcRun:
    def __init__(
        self,
        model: Model,
        budget: Budget,
        seed: int,
        workers: Workers,
        deadline: Deadline,
        show: Show,
    ):
        self.model, self.budget, self.seed = model, budget, seed
        self.workers, self.deadline, self.show = workers, deadline, show
        free = len(model.parameters.free)
        self.particles = max(math.ceil(_PARTICLES_EACH * budget.ess), 50, 10 * free)
        self.simulator, self.counted = model.simulator(), model.derived_names()
        self.summaries = self.simulator.summaries
        self.observed = self.summaries.features(self.summaries.observed_sums)
        self.latest: Generation | None = None
        self.given_up: str | None = None
        self.batch = 25 if model.rule else 250
        # Compile it before the workers start.
        simulate_batch(self.simulator, model.parameters, the_prior(free), 5, seed)
        self.shared = workers.share(self.simulator)
        labels, names = model.setting.labels, self.counted
        prefixes = model.fewest_animals()
        last = [abundance_name(labels, labels[-1], of=f"{prefix}N") for prefix in prefixes]
        self.last_abundance = [names.index(name) for name in last if name in names]

    def go_on_from(self, earlier: Generation) -> None:
        """If more particles are wanted now, its last step is taken again with that many."""
        self.latest = earlier
        if len(earlier.weights) < self.particles:
            earlier.log[-1]["redone"] = True

    def _steps(self) -> list[dict[str, Any]]:
        return [row for row in (self.latest.log if self.latest else []) if "redone" not in row]

    def ending(self) -> str | None:
        if self.given_up or not self.latest or "redone" in self.latest.log[-1]:
            return self.given_up
        return reason_to_end(self._steps())

    def _planned(self) -> int:
        """How many simulations the next generation should choose its particles from."""
        return math.ceil(self.particles / next_acceptance(self._steps()))

    def _reason_to_give_up(self, simulations: int, possible: int) -> str | None:
        if self.latest is None:  # without a first generation there is nothing to report
            if self.deadline.interrupted:
                raise KeyboardInterrupt
            if simulations > 20 * self._planned() and possible < simulations / 500:
                cause = (
                    "hardly any draw from them can be simulated: a rate leaves its range, or the "
                    "population explodes"
                )
                raise refusal(self.model.setting.inputs.where("priors"), cause, "Narrow them.")
            return None
        if self.latest.simulations + max(simulations, self._planned()) > self.budget.simulations:
            return f"it would have passed its budget of {self.budget.simulations:,} simulations"
        return self.deadline.reason_to_stop()

    def next_generation(
        self, proposal: Proposal, density: Callable[[NDArray], NDArray] | None
    ) -> Generation | None:
        number, planned = len(self.latest.log) if self.latest else 0, self._planned()
        shared = self.shared, *map(self.workers.share, (self.model.parameters, proposal))
        tasks = ((*shared, self.batch, self.seed, "abc", number, n) for n in itertools.count())
        candidates, simulations = Candidates(self.last_abundance), 0
        least = max(2 * self.particles, _TRAINING_EACH * len(self.observed))
        self.given_up = self._reason_to_give_up(0, 0)
        for scores, batch in () if self.given_up else self.workers.map(simulate_batch, tasks):
            done, simulations = batch.status == Status.DONE, simulations + self.batch
            differences = self.summaries.features(batch.sums[done]) - self.observed
            candidates.add(scores[done], batch.keys[done], batch.counts[done], differences)
            if simulations >= planned and candidates.count >= least:
                return candidates.choose(self.particles, density, simulations, self.latest)
            self.show(
                f"ABC generation {number + 1}: {simulations:,} of "
                f"{max(planned, least, simulations):,} simulations",
                min(simulations / planned, 1),
            )
            if reason := self._reason_to_give_up(simulations, candidates.count):
                self.given_up = reason
                break
        return None

    def _miss(self, estimates: NDArray) -> str | None:
        """`estimates` are those of the counted quantities."""
        assert self.latest is not None
        for name, least in known_abundances(self.model).items():
            estimate = estimates[self.counted.index(name)] if name in self.counted else math.inf
            if estimate < _LEAST_SHARE * least:
                return f"they put {name} at {estimate:,.0f}, though {least:,} animals were found"
        if (nearest := self.latest.log[-1].get("nearest", 0)) > _TOO_FAR:
            return f"the nearest was {nearest:.1f} standard errors away"
        return None

    def posterior(self, ending: str) -> Posterior:
        latest, model = self.latest, self.model
        assert latest is not None
        particles = len(latest.weights)
        # Systematic resampling, shuffled, gives draws of equal weight with little added noise.
        rng, count = generator(self.seed, "resample"), 4 * particles
        chosen = np.searchsorted(latest.weights.cumsum(), (rng.random() + np.arange(count)) / count)
        chosen = rng.permutation(chosen.clip(max=particles - 1))
        names = model.parameters.names + self.counted
        coefficients = coefficients_at(model.parameters, latest.scores)
        draws = np.hstack([model.parameters.values(coefficients), latest.counts])[None, chosen]
        picked = evenly(list(range(count)), min(MOST_SNAPSHOTS, particles))
        animals = {
            n: self.simulator.animals(coefficients[n], int(latest.keys[n]))
            for n in set(chosen[picked])
        }
        snapshots = [Snapshot(0, draw, animals[chosen[draw]]) for draw in picked]
        shortfall = None
        if miss := self._miss(np.median(latest.counts[chosen], 0)):
            shortfall = (
                f"No simulation came near the data: {miss}. The priors or the model may rule "
                "them out. Widen the priors, or fit by MCMC."
            )
            if self.given_up:
                shortfall += f" But first let ABC run longer: it stopped because {ending}."
        elif self.given_up:
            shortfall = f"ABC stopped before its tolerance had settled, because {ending}."
        elif latest.effective_size < particles / 20:
            shortfall = (
                f"ABC's weights rest on few particles (an effective {latest.effective_size:.0f}). "
                "Raise --ess, or leave it fewer parameters by putting some under [fixed]."
            )
        elif max(map(self.simulator.size_of, animals.values())) > 0.8 * self.simulator.capacity:
            shortfall = (
                f"ABC cuts a simulation short at {self.simulator.capacity:,} animals, and the "
                "posterior comes near that limit."
            )
        details = {"particles": particles, "simulations": latest.simulations, "ending": ending}
        details |= {"effective_size": latest.effective_size, "generations": latest.log}
        return Posterior(
            "abc",
            names,
            draws,
            coefficients[None, chosen],
            snapshots,
            summarise(names, draws, coefficients[None, chosen], latest.effective_size),
            shortfall,
            details,
        )


def approximate(
    model: Model,
    budget: Budget,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    if not model.parameters.free:
        where = model.setting.inputs.where("fixed")
        raise refusal(where, "every parameter is fixed", "Free one for ABC to fit.")
    show("Preparing ABC (the first run also compiles, for about half a minute)", 0)
    run = _SmcRun(model, budget, seed, workers, deadline, show)
    if checkpoint and checkpoint.earlier:
        run.go_on_from(checkpoint.earlier)
    engine = PyabcLoop(run.next_generation, len(model.parameters.free), run.particles, run.latest)
    while not (ending := run.ending()):
        if generation := engine.advance():
            run.latest = generation
            if checkpoint:
                checkpoint.keep(generation)
    return run.posterior(ending)
