"""The log-likelihood of a site model's coefficients, its exact gradient, and N given both."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance import dynamics
from demoscape.abundance.dynamics import GainsFail, Mixture, SiteDynamics
from demoscape.abundance.process import Process
from demoscape.model.sites.marginal.forward_backward import Marginals, Outcome, draw_paths, sum_out
from demoscape.model.sites.marginal.occupancy_sums import TwoStates, draw_occupancy, sum_occupancy
from demoscape.model.sites.marginal.poisson_sums import draw_independent, sum_independent
from demoscape.model.sites.marginal.workspace import NEGLIGIBLE_TAIL, new_workspace
from demoscape.observation.surveys.site_common.likelihood import CountLikelihood
from demoscape.runtime.jit.simd import WIDTH
from demoscape.study.formulas.parameters import finite

HIGHEST_BOUND = 6000
# With no count so large, a step's probability can underflow only far from the mode.
_LARGE_COUNT = 30
_NO_SHOCKS = np.zeros((0, 0, 0))


def _whole_vectors(size: NDArray | float) -> NDArray[np.int64]:
    return (np.floor_divide(size, WIDTH).astype(np.int64) + 1) * WIDTH


def needs_bound(process: Process, count_likelihood: CountLikelihood) -> bool:
    if process.is_occupancy or count_likelihood.has_detections:
        return not process.is_occupancy
    plain = SiteDynamics.EXPECTED, Mixture.POISSON, GainsFail.NEVER
    return (process.dynamics, process.start, process.failing) != plain


class Likelihood:
    """It keeps each site's bound from call to call, and the details of the last call."""

    def __init__(self, process: Process, count_likelihood: CountLikelihood) -> None:
        self.process, self.count_likelihood = process, count_likelihood
        self.bounded = needs_bound(process, count_likelihood)
        self.shocks_shape = process.shocks_shape
        species, sites, periods = process.shape
        self.rate_table = process.rate_table(species)
        self.seen = count_likelihood.seen(not self.bounded)
        self.sums = Marginals(
            whole=0,
            logs=np.zeros((species, sites)),
            gradient=np.zeros_like(self.rate_table.values),
            moments=np.zeros((3, species * sites, periods)),
            barren=np.zeros((species, sites)),
        )
        self.two_states = TwoStates(
            passed=np.zeros((periods, 2, 2)), rates=np.zeros(dynamics.RATES)
        )
        least = count_likelihood.fewest.max(2)
        self.first_sizes = _whole_vectors(1.5 * least + 10)
        self.sizes = self.first_sizes.copy()
        self.most = int(_whole_vectors(np.clip(30 * least.max(), 2000, HIGHEST_BOUND)))
        self.out_of_room, self.calls, self.scratch = False, 0, np.zeros(periods)
        self.most_tail = NEGLIGIBLE_TAIL
        if self.bounded:
            self._make_room(max(64, self.sizes.max()))

    def _make_room(self, room: int) -> None:
        with_logs = bool(self.seen.least.max() >= _LARGE_COUNT)
        self.workspace = new_workspace(
            self.rate_table, self.seen, self.sizes, room, self.most, with_logs
        )
        self.seen.log_ways = self.count_likelihood.log_ways(room)

    def lower_bounds(self) -> None:
        """Forget those that other coefficients needed. The next call finds its own."""
        np.minimum(self.sizes, self.first_sizes, out=self.sizes)

    def raise_bounds(self, factor: float) -> None:
        self.sizes[:] = np.maximum(
            np.minimum(_whole_vectors(factor * self.sizes), self.most), self.sizes
        )
        if self.sizes.max() > len(self.workspace.backward):
            self._make_room(self.sizes.max())

    @contextmanager
    def roughly(self, error: float) -> Iterator[None]:
        """With lower bounds, which may cost the log-likelihood about that much."""
        self.most_tail = max(error / self.sizes.size, NEGLIGIBLE_TAIL)
        try:
            yield
        finally:
            self.most_tail = NEGLIGIBLE_TAIL

    def _sum(self, whole: bool, tighten: bool) -> bool:
        sums, before = self.sums, self.sizes.copy()
        sums.whole = whole
        while True:
            sums.gradient[:] = self.seen.exposure[:] = sums.logs[:] = 0
            self.seen.to_missed_once[:] = 0
            if self.process.is_occupancy:
                status = sum_occupancy(self.rate_table, self.seen, sums, self.two_states)
                return status == Outcome.DONE
            if not self.bounded:
                status = sum_independent(self.rate_table, self.seen, sums, self.scratch)
                return status == Outcome.DONE
            if whole:
                sums.moments[:] = 0
            self.workspace.tighten, self.workspace.most_tail = tighten, self.most_tail
            status, room = sum_out(self.workspace, sums), len(self.workspace.backward)
            if status == Outcome.DONE:
                return True
            if status != Outcome.NO_ROOM or room >= self.most:
                self.sizes[:], self.out_of_room = before, status == Outcome.NO_ROOM
                return False
            self.sizes[:] = before  # so that no number depends on the room that there was
            self._make_room(min(2 * room, self.most))

    def __call__(
        self,
        coefficients: NDArray,
        shocks: NDArray = _NO_SHOCKS,
        whole: bool = False,
        tighten: bool = True,
    ) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """The log-likelihood, and its gradients in the coefficients and in the noise's shocks.

        It is -inf if the counts are impossible, or if no bound that there is room for will do.
        """
        process, rate_table, noise = self.process, self.rate_table, self.process.noise
        coefficients, gradient = finite(coefficients), np.zeros(len(coefficients))
        self.calls, self.out_of_room = self.calls + 1, False
        with np.errstate(all="ignore"):
            free_of_n, self.survey_terms = self.count_likelihood.set_rates(self.seen, coefficients)
            if not (free_of_n > -math.inf and process.set_rates(rate_table, coefficients).all()):
                return -math.inf, gradient, shocks
            if noise and shocks.size:
                root = noise.root(coefficients)
                process.set_noise(rate_table, noise.logs(coefficients, root, shocks))
            if not self._sum(whole, tighten and not whole):
                return -math.inf, gradient, shocks
            self.count_likelihood.backpropagate(
                self.seen, coefficients, self.survey_terms, gradient
            )
            process.backpropagate(rate_table, coefficients, self.sums.gradient, gradient)
            if noise and shocks.size:
                own = slice(None), process.places[dynamics.NOISE]
                to_logs = (rate_table.values[own] * self.sums.gradient[own]).reshape(shocks.shape)
                shocks = noise.backpropagate(coefficients, root, shocks, to_logs, gradient)
        return free_of_n + float(self.sums.logs.sum()), gradient, shocks

    def by_site(self) -> NDArray[np.float64]:
        return self.sums.logs.sum(0) + self.count_likelihood.by_site(self.survey_terms)

    def moments(self) -> NDArray[np.float64]:
        """After a whole call: N's mean, variance and P(N > 0), as [species, site, period]."""
        return self.sums.moments.reshape(3, *self.process.shape).clip(0)

    def draw(self, keys: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """After a call: N as [key, species, site, period], and which sites never have gains."""
        species, sites, periods = self.process.shape
        out = np.zeros((len(keys), species * sites, periods), np.int64)
        barren = np.zeros(out.shape[:2], np.int64)
        if self.bounded:
            draw_paths(self.workspace, self.sums, keys, out, barren)
        elif self.process.is_occupancy:
            draw_occupancy(self.rate_table, self.seen, self.two_states, keys, out)
        else:
            draw_independent(self.rate_table, self.seen, keys, out)
        return out.reshape(-1, species, sites, periods), barren.reshape(-1, species, sites)

    def last_levels(self) -> NDArray[np.float64]:
        """[species, site]: the first mean, carried forward if the dynamics do that."""
        values, at = self.rate_table.values, self.rate_table.at
        levels = values[:, at[dynamics.INITIAL, :, 0]]
        if self.process.dynamics != SiteDynamics.EXPECTED:
            return levels
        change = values[:, at[dynamics.GROWTH, :, :-1]] * values[:, at[dynamics.NOISE, :, :-1]]
        return levels * change.prod(2) ** self.process.generations
