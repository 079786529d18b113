"""Collapsed MCMC for individuals: warm-up, and the choice of how the parameters move.

They move by the surrogate transition method, with a trajectory of NUTS now and then. If warm-up
finds that too few of the surrogate's proposals are accepted, they move by NUTS alone.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import covariance_root, curvature
from demoscape.inference.algorithms.independence import StudentProposal, efficiency
from demoscape.inference.algorithms.nuts import (
    Metric,
    Point,
    StepSize,
    divergence_cautions,
)
from demoscape.inference.algorithms.surrogate import Proposals, Surrogate, surrogate_about
from demoscape.inference.assess.diagnostics import mixing
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.inference.chains.move_statistics import MoveStatistics
from demoscape.inference.chains.portable import Arrays, Sample
from demoscape.inference.chains.runner import ChainRunner, Goal, draw_until_met
from demoscape.inference.marginal.individuals.assumed_numbers import (
    MOST_VARIANCE,
    curvature_and_slopes,
    variance_of_log_weights,
)
from demoscape.inference.marginal.individuals.chain import (
    LOG_DENSITY,
    LOG_WEIGHT,
    MOVED,
    TRAJECTORY,
    MarginalChain,
    Sampled,
    Tuning,
    advance_chain,
)
from demoscape.inference.marginal.individuals.mode import (
    UnsuitableError,
    find_mode,
    objective_for,
    showing_time_left,
)
from demoscape.inference.marginal.individuals.quadrature_error import (
    COARSE_TOLERANCE,
    QuadratureCheck,
    quadrature_at,
    quadrature_details,
)
from demoscape.inference.marginal.objective import Coordinates
from demoscape.inference.marginal.stored_state import point_from, position_of, stream_from
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.pseudo_marginal import (
    AssumedNumbers,
    PseudoMarginalLikelihood,
)
from demoscape.model.individuals.marginal.quadrature import Quadrature
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers

# Each window that fits the surrogate: its length, and the acceptance that needs no further one.
_WINDOWS = (1, math.inf), (1, 0.78), (1, 0.7), (2, 0.55), (3, 0.25)
_LOW_ACCEPTANCE = 0.1  # at which NUTS takes over, from the third window on
_HIGH_ACCEPTANCE = 0.78  # at which the surrogate is refitted, though no window will test it
_EACH_PARAMETER, _FEWEST, _MOST = 5, 60, 100  # proposals over all chains, in a window of length 1
_NUTS_WINDOWS = (15, 25, 40, 80, 160)  # sweeps, of which the last two only if the chains disagree
_LAST_WINDOW = 30  # which tunes the step size alone
_ROUND_SECONDS = 1.0  # for one chain
_POOL_SECONDS = 3.0  # about what it takes to start other processes
_GRADIENTS_EACH = 110  # the least work of a chain, in evaluations with the gradient
_COSTLY, _MOST_COARSE_STEPS = 3.5, 5  # past that ratio of nodes, acceptance is delayed
_CHECKED_DRAWS = 20
_FEWEST_JUDGED = 10  # trajectories


def _sweeps_for_a_trajectory(acceptance: float, size: int) -> int:
    """Trajectories find the tails that the surrogate lacks, and free a chain that is stuck in one.

    The more it misses for each parameter, the less normal is the posterior, and the more it needs.
    """
    sweeps = size * max(size, 12) / 200 / max(0.95 - acceptance, 0.01) ** 2
    return round(min(max(sweeps, 4), 100)) if size else 0


class MarginalRunner(ChainRunner):
    KEPT = ("chains", "tuning", "quadrature", "coarse_quadrature", "effect_scaling", "assumed")
    FIRST_CHECK = 140  # its draws are often nearly independent
    tuning: Tuning
    quadrature: Quadrature
    coarse_quadrature: Quadrature  # that of warm-up
    assumed: AssumedNumbers | None  # of a pseudo-marginal likelihood
    effect_scaling: tuple[NDArray, NDArray]  # of the random effects: see `Coordinates`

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
        if self.resumed:
            coordinates = Coordinates(model.parameters, with_prior=True)
            coordinates.precision, coordinates.linear_term = self.effect_scaling
            self.target = objective_for(model, coordinates, self.quadrature, self.assumed)
        else:
            self._start(seed)
        self.sampled, self.seconds, self.seconds_a_sweep = self._sampled(), 0.0, 0.1

    def _sampled(self) -> Sampled:
        coarse = None
        if self.tuning.coarse_steps:
            coarse = objective_for(
                self.model, self.target.coordinates, self.coarse_quadrature, self.assumed
            )
        return Sampled(self.target, self.model.counted()[0], coarse)

    def _start(self, seed: int) -> None:
        gradients = 4 * len(self.parameters.free) + _GRADIENTS_EACH * math.ceil(
            self.goal.chains / self.workers.count
        )
        mode = find_mode(
            self.model,
            True,
            showing_time_left(self.deadline, self.show, "Finding the mode", gradients),
        )
        target, position, cut_short = mode.target, mode.position, self.deadline.reason_to_stop()
        if not (mode.check.error < COARSE_TOLERANCE or cut_short or self.rebuild_at):
            raise UnsuitableError("no quadrature of a workable size is fine enough for these data")
        self.target, self.assumed = target, mode.assumed
        self.quadrature = self.coarse_quadrature = target.likelihood.quadrature
        self.effect_scaling = target.coordinates.precision, target.coordinates.linear_term
        if isinstance(target.likelihood, PseudoMarginalLikelihood):
            matrix = curvature_and_slopes(target, position)
            variance = variance_of_log_weights(target.likelihood, mode.check.draws)
            if not (variance < MOST_VARIANCE or cut_short or self.rebuild_at):
                raise UnsuitableError("no model of independent lives is near enough to this one")
        else:
            matrix = curvature(target, position, target(position)[1])
        root = covariance_root(matrix, 0.5)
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
        proposal = StudentProposal(position, root)
        starts = [chain.point.position for chain in self.chains]
        surrogate = Surrogate(proposal) if cut_short else surrogate_about(target, proposal, starts)
        self.tuning = Tuning(Metric(root, np.zeros(0)), surrogate)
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
            self.shared = self.workers.share(self.sampled)
        return (Workers(1), self.sampled) if self.shared is None else (self.workers, self.shared)

    def round(self, most: int, snapshot_every: int) -> list[tuple[NDArray, dict[int, dict]]]:
        length = min(most, math.ceil(_ROUND_SECONDS / self.seconds_a_sweep))
        (workers, sampled) = self._pool(most)
        tasks = [(sampled, chain, self.tuning, length, snapshot_every) for chain in self.chains]
        chains, rows, snapshots, seconds = zip(*workers.map(advance_chain, tasks), strict=True)
        self.chains, self.seconds = list(chains), self.seconds + sum(seconds)
        self.seconds_a_sweep = max(min(seconds), 1e-3) / length
        if any(chain.overflowed for chain in chains):
            self.stopped = (
                f"a chain passed {MOST_ANIMALS:,} animals, so the data do not bound abundance"
            )
        return list(zip(rows, snapshots, strict=True))

    def _tune_surrogate(self, surrogate: Surrogate, number: int, rows: NDArray) -> bool:
        """Whether warm-up is over."""
        rows = np.concatenate(rows)
        # Uneven weights show a tail in which a chain would be stuck, even if none has been yet.
        found = min(rows[:, MOVED].mean(), 2 * efficiency(rows[:, LOG_WEIGHT]))
        is_over = found > _WINDOWS[number][1]
        if not is_over or found > _HIGH_ACCEPTANCE:
            surrogate = surrogate.refitted(rows[:, LOG_DENSITY:], self.chains[0].rng)
            for chain in self.chains:
                chain.proposals = Proposals()
        every = _sweeps_for_a_trajectory(found, self.target.coordinates.size) if number else 0
        self.tuning = Tuning(Metric(surrogate.proposal.root, np.zeros(0)), surrogate, every)
        if not is_over and (
            number == len(_WINDOWS) - 1 or (number > 1 and rows[:, MOVED].mean() < _LOW_ACCEPTANCE)
        ):
            self.tuning = replace(self.tuning, surrogate=None)
            self.progress.window = len(_WINDOWS) - 1
        return bool(is_over)

    def _tune_metric(self, number: int, rows: NDArray) -> bool:
        for chain in self.chains:
            chain.step_size.settle()
        if number == len(_NUTS_WINDOWS):
            return True
        positions, gradients = np.split(rows[:, rows.shape[1] // 5 :], 2, 2)
        self.tuning = Tuning(
            self.tuning.metric.learned(np.concatenate(positions), np.concatenate(gradients)), None
        )
        if number >= 2 and not (mixing(positions)[1] > 1.15).any():
            self.progress.window = len(_WINDOWS) + len(_NUTS_WINDOWS) - 1
        return False

    def _settle_quadrature(self, rows: NDArray) -> None:
        """At the last window's draws, which reach further than the probes round the mode."""
        coordinates, rows = self.target.coordinates, np.concatenate(rows)
        positions = rows[rows[:, MOVED] > 0, LOG_DENSITY + 1 :] if self.tuning.surrogate else rows
        chosen = evenly(list(positions[:, : coordinates.size]), _CHECKED_DRAWS)
        draws = np.array([coordinates.coefficients(position) for position in chosen])
        quadrature = quadrature_at(self.model, self.target.likelihood, draws)
        if quadrature == self.quadrature:
            return
        land = self.model.community.landscape
        finer = (self.quadrature.spacing(land) / quadrature.spacing(land)) ** 2
        if self.tuning.surrogate and finer > _COSTLY and rows[:, MOVED].mean() < _HIGH_ACCEPTANCE:
            steps = min(round(finer / 2), _MOST_COARSE_STEPS)
            every = max(self.tuning.trajectory_every // steps, _MOST_COARSE_STEPS)
            self.tuning = replace(self.tuning, trajectory_every=every, coarse_steps=steps)
        self.target = objective_for(self.model, coordinates, quadrature, self.assumed)
        self.quadrature = quadrature
        self.sampled, self.shared = self._sampled(), None
        for chain in self.chains:
            position = chain.point.position
            chain.point = Point(
                position, self.target(position, with_gradient=False)[0], np.zeros(0)
            )

    def share_diverged(self, moves: list[dict]) -> float:
        """Beside the surrogate a few do no harm, so they count only if nearly all fail."""
        if not self.tuning.surrogate:
            return sum(one.diverged for one in self.chains) / sum(one.sweeps for one in self.chains)
        judged = (
            row for row in moves if row["move"] == TRAJECTORY and row["proposals"] >= _FEWEST_JUDGED
        )
        return next(
            (1 - row["acceptance"] for row in judged if row["acceptance"] < _LOW_ACCEPTANCE), 0
        )

    def warm_up(self) -> None:
        proposals = min(max(_EACH_PARAMETER * self.target.coordinates.size, _FEWEST), _MOST)
        tries = tuple(math.ceil(length * proposals / self.goal.chains) for length, _ in _WINDOWS)
        for number, window in self.windows((*tries, *_NUTS_WINDOWS, _LAST_WINDOW)):
            rows = self.advance(window, "Warming up", (0.01 * number, 0.01 * (number + 1)))
            if self.stopped:
                break
            if self.tuning.surrogate:
                done = self._tune_surrogate(self.tuning.surrogate, number, rows)
            else:
                done = self._tune_metric(number - len(tries), rows)
            if done:
                self._settle_quadrature(rows)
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
    """Raises `UnsuitableError`, before any draw, if the engine cannot be trusted on these data."""
    runner = MarginalRunner(model, goal, seed, workers, deadline, show, checkpoint)
    found = draw_until_met(runner)
    draws = found.some_coefficients(_CHECKED_DRAWS)
    error = QuadratureCheck(model, runner.target.likelihood, draws).error
    found.details |= quadrature_details(model, runner.quadrature, error)
    found.details["sampler"] = "surrogate" if runner.tuning.surrogate else "nuts"
    found.details["pseudo_marginal"] = runner.sampled.is_pseudo_marginal
    found.details["doubts"] += divergence_cautions(runner.share_diverged(found.moves))
    return found
