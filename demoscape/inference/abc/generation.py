"""From one generation's simulations to its particles, their weights and the next proposal."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status
from demoscape.inference.abc.adjustment import Candidates
from demoscape.inference.abc.calibration import Ranges, coverage
from demoscape.inference.abc.proposals import Proposal, coefficients_at, normal_posterior
from demoscape.inference.abc.reduction import Reduction, fit_locally, fit_with_network
from demoscape.inference.abc.schedule import FINAL, Size, next_proposal
from demoscape.inference.chains.abc_generation import Generation
from demoscape.model.base import Model
from demoscape.model.simulator import Batch, Simulator
from demoscape.runtime.random import generator, named_key

_TRIES = 5  # to simulate an adjusted particle


def _arcsinh(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Like a log, on which errors add up, but defined at 0."""
    return np.arcsinh(counts / 2)


def truncated(log_weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """So that one particle far out cannot carry the posterior (Ionides 2008): none is above the
    root of their number times the mean of what is left."""
    count = len(log_weights)
    falling = np.sort(log_weights)[::-1]
    rest = np.logaddexp.accumulate(falling[::-1])[::-1]  # the total from each one on
    cut = np.arange(math.ceil(math.sqrt(count)))
    limits = rest[cut] - np.log(math.sqrt(count) - cut)  # if so many are at the limit
    return np.minimum(log_weights, limits[np.argmax(falling[cut] <= limits)])


class Simulations:
    """Those of one generation. The first train the summaries, and the rest are the candidates."""

    def __init__(
        self, model: Model, simulator: Simulator, proposal: Proposal, size: Size, *names: object
    ) -> None:
        self.model, self.simulator, self.proposal = model, simulator, proposal
        self.size, self.names = size, names
        self.summaries = simulator.summaries
        self.ranges, self.free = Ranges(self.summaries), len(proposal.mean)
        # The last abundances count in the distance, as forecasts start from them.
        last, counted = model.last_abundances(), len(model.derived_names())
        self.order = np.array([*last, *(n for n in range(counted) if n not in last)], int)
        self.matched = self.free + len(last)
        self.reduction: Reduction | None = None
        self.parts: list[tuple[NDArray, ...]] = []  # scores, keys, counts, features or estimates
        self.count = self.possible = self.out_of_range = 0

    def _targets(self, scores: NDArray, counts: NDArray) -> NDArray[np.float64]:
        return np.hstack([scores, _arcsinh(counts[:, self.order])])

    def _columns(self) -> list[NDArray]:
        return [np.concatenate(column) for column in zip(*self.parts, strict=True)]

    def add(self, scores: NDArray[np.float64], batch: Batch) -> None:
        done = batch.status == Status.DONE
        self.count, self.possible = self.count + len(done), self.possible + int(done.sum())
        self.out_of_range += int(np.sum(batch.status == Status.OUT_OF_RANGE))
        if not done.any():
            return
        self.ranges.add(batch.sums[done])
        features = self.summaries.features(batch.sums[done])
        reduced = self.reduction.estimates(features) if self.reduction else features
        self.parts.append((scores[done], batch.keys[done], batch.counts[done], reduced))
        if self.reduction is None and self.possible >= self.size.training:
            self._learn()

    def _learn(self) -> None:
        (scores, keys, counts, features), n = self._columns(), self.size.training
        observed = self.summaries.features(self.summaries.observed_sums)
        training = features[:n], observed, self._targets(scores[:n], counts[:n])
        if self.size.stage == FINAL:
            self.reduction = fit_with_network(*training, self.matched, named_key(*self.names))
        else:
            self.reduction = fit_locally(*training, self.matched)
        self.parts = [(scores[n:], keys[n:], counts[n:], self.reduction.estimates(features[n:]))]

    @property
    def is_complete(self) -> bool:
        return self.possible >= self.size.simulations

    def _can_be_simulated(self, scores: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Adjustment can take a particle to where a rate leaves its range."""
        left = np.arange(len(scores) * (self.out_of_range > 0))
        rng = generator(*self.names, "ranges")
        coefficients = coefficients_at(self.model.parameters, scores)
        for _ in range(_TRIES):
            if len(left):
                keys = rng.integers(2**63, size=len(left))
                status = self.simulator.simulate(coefficients[left], keys).status
                left = left[status == Status.OUT_OF_RANGE]
        return ~np.isin(np.arange(len(scores)), left) | (len(left) == len(scores))

    def _counts(self, adjusted: NDArray, simulated: NDArray) -> NDArray[np.float64]:
        counts = np.empty_like(adjusted)
        counts[:, self.order] = 2 * np.sinh(adjusted.clip(-700, 700))
        counts = counts.clip(simulated.min(0), simulated.max(0))
        return np.where((simulated == simulated.round()).all(0), counts.round(), counts)

    def generation(self, old: Generation | None, ess: float) -> Generation:
        assert self.reduction is not None
        scores, keys, counts, estimates = self._columns()
        candidates = Candidates(self._targets(scores, counts), estimates, self.matched)
        accepted = candidates.accept(self.reduction.of_data(), self.size.particles)
        rows, adjusted = accepted.rows, accepted.adjusted[:, : self.free]
        logs = truncated(self.proposal.log_weights(adjusted))
        if self.size.stage == FINAL:
            logs = np.where(self._can_be_simulated(adjusted), logs, -np.inf)
        weights = np.exp(logs - logs.max())
        posterior, log = normal_posterior(self.proposal, adjusted), old.log if old else []
        proposal, moving = next_proposal(self.proposal, posterior, self.size.stage, log)
        new = Generation(
            scores=scores[rows],
            keys=keys[rows],
            counts=counts[rows],
            distances=accepted.distances,
            adjusted_scores=adjusted,
            adjusted_counts=self._counts(accepted.adjusted[:, self.free :], counts),
            weights=weights / weights.sum(),
            proposal=proposal.as_array(),
            earlier=old.history if old else np.zeros((0, 3 + self.free)),
        )
        row: dict[str, Any] = {
            "stage": self.size.stage,
            "simulations": self.count,
            "out_of_range": self.out_of_range / self.count,
            "acceptance": len(rows) / len(scores),
            "tolerance": float(accepted.distances[-1]),
            "nearest": float(accepted.distances[0]),
            "effective_size": new.effective_size,
            "ess_wanted": ess,
            "deviations": self.proposal.deviations.tolist(),
            "moving": moving,
            "uneven": new.effective_size < ess / 2,
        }
        if self.size.stage == FINAL:
            names = self.model.parameters.free_names
            log_share = np.log(weights.mean() * self.possible / self.count)
            row |= {
                "non_linear": [
                    name for n, name in enumerate(names) if self.reduction.uses_network(n)
                ],
                "calibration": coverage(candidates, accepted, names),
                "outside": self.ranges.outside(),
                # The prior's evidence over that of the proposal's possible simulations.
                "proposal": self.proposal.as_array().tolist(),
                "log_mean_weight": float(logs.max() + log_share),
            }
        new.log = [*log, row]
        return new
