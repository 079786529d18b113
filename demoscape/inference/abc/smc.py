"""Running ABC-SMC: each generation's simulations, when to stop, and the posterior at the end."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import DONE
from demoscape.inference.abc.engine import Engine, next_tolerance
from demoscape.inference.abc.generation import Generation, read_checkpoint, write_checkpoint
from demoscape.inference.abc.proposals import Perturbation, simulate_batch
from demoscape.inference.abc.reduction import fit_reduction
from demoscape.inference.batches import new_bench
from demoscape.inference.diagnostics import summarise
from demoscape.inference.model import Model
from demoscape.inference.posterior import MOST_SNAPSHOTS, Posterior, Snapshot, evenly
from demoscape.inference.quantities import abundance_name, counted_in
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers
from demoscape.study.priors import log_prior

_PARTICLES_EACH = 2.5  # for each effective draw that is wanted
_ANIMALS_EACH = 30  # a simulation is cut short at this many for each known animal
_LEAST_ACCEPTANCE = 0.01
_SHARP_ENOUGH = 0.03  # the share of posterior variance that the tolerance adds
_MOST_TRAINING = 30_000


@dataclass(frozen=True)
class Budget:
    ess: float = 400
    simulations: int = 2_000_000
    checkpoint: Path | None = None
    resume: bool = False


class _Run:
    def __init__(
        self,
        model: Model,
        budget: Budget,
        seed: int,
        workers: Workers,
        patience: Patience,
        show: Show,
    ):
        self.model, self.budget, self.seed = model, budget, seed
        self.workers, self.patience, self.show = workers, patience, show
        self.particles = max(
            math.ceil(_PARTICLES_EACH * budget.ess), 50, 10 * len(model.parameters.free)
        )
        self.capacity = max(1000, _ANIMALS_EACH * len(model.observations.names))
        self.bench, self.summaries = new_bench(model, self.capacity)
        self.observed = self.summaries.features(self.summaries.observed_sums)
        self.identity = {"seed": seed, "particles": self.particles, "study": model.fingerprint()}
        self.latest: Generation | None = None
        self.given_up: str | None = None
        self.batch = 25 if model.rule else 250
        simulate_batch(self.bench, model.parameters, 5, seed, "compile")  # before the workers start
        self.shared = workers.share(self.bench)
        labels, names = model.setting.labels, list(counted_in(model)[1])
        last = abundance_name(labels, labels[-1])
        self.last_abundance = [names.index(last)] if last in names else []

    def _reason_to_give_up(self, simulations: int, accepted: int) -> str | None:
        if self.latest is None:  # without a first generation there is nothing to report
            if simulations >= max(self.budget.simulations, 100 * self.particles) or (
                simulations > 20_000 and not accepted
            ):
                cause = "almost no draw from the priors can be simulated: rates leave their range, or the population explodes"
                raise refusal(self.model.setting.inputs.where("priors"), cause, "Narrow them.")
            return None
        if self.latest.simulations + simulations >= self.budget.simulations:
            return f"it reached its budget of {self.budget.simulations:,} simulations"
        return self.patience.reason_to_stop()

    def breed(
        self, proposal: Perturbation | None, density: Callable[[NDArray], NDArray], tolerance: float
    ) -> Generation | None:
        latest, parameters = self.latest, self.model.parameters
        log = latest.log if latest else []
        source = self.workers.share(proposal or parameters)
        tasks = (
            (self.shared, source, self.batch, self.seed, "abc", len(log), n)
            for n in itertools.count()
        )
        kept: list[tuple[NDArray, ...]] = []
        training: list[tuple[NDArray, NDArray]] = []
        simulations = accepted = trained = 0
        least = max(2 * self.particles, 8 * len(self.observed))
        for batch in self.workers.map(simulate_batch, tasks):
            done = batch.status == DONE
            coefficients, counts = batch.coefficients[done], batch.counts[done]
            differences = self.summaries.features(batch.sums[done]) - self.observed
            near = (
                latest.reduction.distances(differences) <= tolerance
                if latest
                else np.ones(done.sum(), bool)
            )
            kept.append(
                tuple(part[near] for part in (coefficients, batch.keys[done], differences, counts))
            )
            if trained < _MOST_TRAINING:
                targets = np.hstack(
                    [coefficients[:, parameters.free], np.log1p(counts[:, self.last_abundance])]
                )
                training.append((differences, targets))
            simulations, accepted, trained = (
                simulations + self.batch,
                accepted + near.sum(),
                trained + done.sum(),
            )
            if accepted >= self.particles and trained >= least:
                break
            self.show(
                f"ABC generation {len(log) + 1}: {min(accepted, self.particles):,} of {self.particles:,} particles from {simulations:,} simulations",
                accepted / self.particles,
            )
            if reason := self._reason_to_give_up(simulations, accepted):
                self.given_up = reason
                return None
        coefficients, keys, differences, counts = (
            np.concatenate(parts)[: self.particles] for parts in zip(*kept, strict=True)
        )
        weights = np.ones(self.particles)
        if latest:
            logs = np.array([log_prior(parameters.priors, row) for row in coefficients]) - np.log(
                density(coefficients)
            )
            weights = np.exp(logs - logs.max())
        reduction = fit_reduction(*(np.concatenate(parts) for parts in zip(*training, strict=True)))
        generation = Generation(
            coefficients, keys, differences, counts, weights / weights.sum(), reduction
        )
        row = {
            "tolerance": tolerance if latest else None,
            "simulations": simulations,
            "acceptance": accepted / simulations,
        }
        blur = float(generation.weights @ generation.distances**2)
        generation.log = [*log, row | {"effective_size": generation.effective_size, "blur": blur}]
        return generation

    def reason_to_end(self) -> str | None:
        """Why more generations would not be worth their cost."""
        if self.latest is None:
            return None
        log = self.latest.log
        if len(log) > 1 and log[-1]["acceptance"] < _LEAST_ACCEPTANCE:
            return f"the acceptance rate fell below {_LEAST_ACCEPTANCE:.0%}"
        if len(log) > 2 and log[-1]["blur"] < _SHARP_ENOUGH:
            return "the tolerance was too small to matter"
        stalled = len(log) > 6 and log[-1]["blur"] > 0.98 * max(row["blur"] for row in log[-7:-3])
        return "the tolerance stalled" if stalled or next_tolerance(self.latest) is None else None

    def posterior(self, ending: str) -> Posterior:
        latest, model = self.latest, self.model
        assert latest is not None
        # Systematic resampling, shuffled, gives draws of equal weight with little added noise.
        rng, count = generator(self.seed, "resample"), 4 * self.particles
        chosen = np.searchsorted(latest.weights.cumsum(), (rng.random() + np.arange(count)) / count)
        chosen = rng.permutation(chosen.clip(max=self.particles - 1))
        names = model.parameters.names + list(counted_in(model)[1])
        draws = np.hstack([model.parameters.values(latest.coefficients), latest.counts])[
            None, chosen
        ]
        picked = evenly(list(range(count)), min(MOST_SNAPSHOTS, self.particles))
        animals = {
            n: self.bench.animals(latest.coefficients[n], int(latest.keys[n]))
            for n in set(chosen[picked])
        }
        snapshots = [Snapshot(0, draw, animals[chosen[draw]]) for draw in picked]
        shortfall = None
        if self.given_up:
            shortfall = f"ABC stopped while its tolerance was still falling, because {ending}, so its intervals are wider than they need be."
        elif latest.effective_size < self.particles / 20:
            shortfall = f"ABC's weights rest on few particles (an effective {latest.effective_size:.0f}). Raise --ess."
        elif max(len(one["x"]) for one in animals.values()) > 0.8 * self.capacity:
            shortfall = f"ABC cuts a simulation short at {self.capacity:,} animals, and the posterior comes near that limit."
        details = {"particles": self.particles, "simulations": latest.simulations, "ending": ending}
        details |= {"effective_size": latest.effective_size, "generations": latest.log}
        return Posterior(
            "abc",
            names,
            draws,
            snapshots,
            summarise(names, draws, latest.effective_size),
            shortfall,
            details,
        )


def approximate(
    model: Model,
    budget: Budget,
    seed: int,
    workers: Workers,
    patience: Patience,
    show: Show = silent,
) -> Posterior:
    if not model.parameters.free:
        raise refusal(
            model.setting.inputs.where("fixed"),
            "every parameter is fixed",
            "Free one for ABC to fit.",
        )
    show("Preparing ABC (the first run also compiles, for about half a minute)", 0)
    run = _Run(model, budget, seed, workers, patience, show)
    if budget.resume and budget.checkpoint:
        run.latest, about = read_checkpoint(budget.checkpoint)
        if changed := [name for name, value in run.identity.items() if about[name] != value]:
            cause = f"the {' and the '.join(changed)} changed since this fit began"
            raise refusal(
                budget.checkpoint, cause, "Undo the change, or start afresh in a new folder."
            )
    engine = Engine(run.breed, model.parameters.free, run.particles, run.latest)
    while not (ending := run.given_up or run.reason_to_end()):
        if generation := engine.advance():
            run.latest = generation
            if budget.checkpoint:
                write_checkpoint(generation, run.identity, budget.checkpoint)
    return run.posterior(ending)
