"""What a scenario does at sites. Each action has a random stream of its own in each period."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb, logsumexp, softmax

from demoscape.abundance import dynamics as d
from demoscape.abundance.dynamics import SiteDynamics
from demoscape.runtime.random import generator
from demoscape.scenarios.forecasts.base import EVENTS
from demoscape.scenarios.forecasts.sites.trajectories import SiteProjection
from demoscape.study.scenarios.request import Action, Scenario
from demoscape.study.schema.scenarios import RATE_CHANGES

SiteTotals = NDArray[np.int64]
# Noise multiplies the gains but for immigrants, which is all that these two stand for.
_SCALED = {"recruitment": d.NOISE, "growth": d.NOISE, "capacity": d.CAPACITY}
_SCALED |= {
    "immigration": d.IMMIGRATION,
    "colonisation": d.COLONISATION,
    "extinction": d.EXTINCTION,
}
_MOST_IN_A_DRAW = 10**9 - 1  # NumPy's hypergeometric takes no more


def take_at_random(
    available: SiteTotals, number: SiteTotals, rng: np.random.Generator
) -> SiteTotals:
    """That many of the animals along the last axis, shared out by halving the sites."""
    sites = available.shape[-1]
    spare = (1 << (sites - 1).bit_length()) - sites
    levels = [np.pad(available, [(0, 0)] * (available.ndim - 1) + [(0, spare)])]
    while levels[-1].shape[-1] > 1:
        levels.append(levels[-1][..., ::2] + levels[-1][..., 1::2])
    taken = np.minimum(number[..., None], levels.pop())
    for level in reversed(levels):
        level = np.minimum(level, _MOST_IN_A_DRAW)
        first, second, some = level[..., ::2], level[..., 1::2], taken > 0
        from_first = np.zeros_like(taken)
        from_first[some] = rng.hypergeometric(first[some], second[some], taken[some])
        taken = np.stack([from_first, taken - from_first], -1).reshape(level.shape)
    return taken[..., :sites]


def _mean_preserving_shift(share: NDArray, power: int, variance: NDArray) -> NDArray[np.float64]:
    """The c for which (1 - share + share exp(c + v))^power has mean 1, v being normal about 0.

    By the binomial theorem that mean is a sum of exponentials in c, so its log is convex, and
    Newton's method falls to the root from -variance / 2.
    """
    k = np.arange(power + 1).reshape(-1, *[1] * share.ndim)
    terms = np.log(comb(power, k)) + k * np.log(share) + (power - k) * np.log1p(-share)
    terms += k**2 * variance / 2
    shift = -variance / 2
    for _ in range(50):
        excess = logsumexp(terms + k * shift, 0)
        if excess.max() < 1e-9:
            break
        shift = shift - excess / (k * softmax(terms + k * shift, 0)).sum(0)
    return np.asarray(shift)


class SiteActions:
    """Applies a scenario to a projection. `events` is a period's [trajectory, species, event]."""

    def __init__(
        self, scenario: Scenario, found: float | None, future: SiteProjection, *names: object
    ) -> None:
        self.scenario, self.found, self.future, self.names = scenario, found, future, names
        self.everywhere = self.habitat = np.ones(future.abundance.shape[2], bool)
        self.events = np.zeros((*future.abundance.shape[:2], len(EVENTS)))

    def _note(self, event: str, species: list[int] | slice, numbers: NDArray) -> None:
        self.events[:, species, EVENTS.index(event)] += numbers

    def _due(self, kind: str) -> list[tuple[Action, np.random.Generator]]:
        ahead = self.future.ahead
        return [
            (action, generator(*self.names, kind, stream, ahead))
            for stream, action in enumerate(self.scenario.of_kind(kind))
            if action.timing.acts(ahead)
        ]

    def _number(self, action: Action, rng: np.random.Generator) -> SiteTotals:
        shape, amount = (len(self.events), len(action.species)), action.amount(self.found)
        return rng.poisson(amount, shape) if action.way == "mean" else np.full(shape, int(amount))

    def _take(
        self, action: Action, allowed: NDArray, counted: SiteTotals, rng: np.random.Generator
    ) -> SiteTotals:
        spec, abundance = action.spec, self.future.abundance[:, action.species]
        zone = self.everywhere if action.zone is None else action.zone
        available = abundance * (allowed & zone)
        most = np.minimum(
            abundance[..., zone].sum(2) - (getattr(spec, "leave", None) or 0),
            abundance.sum(2) - (getattr(spec, "leave_total", None) or 0),
        ).clip(0)
        most *= counted[:, action.species] >= (getattr(spec, "none_below", None) or 0)
        if (quota := getattr(spec, "at_most", None)) is not None:
            most = np.minimum(most, quota)
        if action.way == "rate":
            taken = rng.binomial(available, action.amount(self.found))
            over = taken.sum(2) > most
            taken[over] = take_at_random(taken[over], most[over], rng)
        else:
            taken = take_at_random(available, np.minimum(self._number(action, rng), most), rng)
        self.future.abundance[:, action.species] -= taken
        return np.asarray(taken.sum(2))

    def _put(self, action: Action, number: SiteTotals, rng: np.random.Generator) -> None:
        target = self.habitat if action.target is None else self.habitat & action.target
        sites, arrived = np.flatnonzero(target), rng.binomial(number, action.spec.survival)
        shared = rng.multinomial(arrived, np.full(len(sites), 1 / len(sites)))
        self.future.abundance[:, np.array(action.species)[:, None], sites] += shared

    def _change_rates(self) -> None:
        future, shape = self.future, self.future.abundance.shape
        on_survival: dict[str, NDArray] = {}
        variance = np.zeros(shape)  # of the log of what the gains are multiplied by
        for action, rng in (due for kind in RATE_CHANGES for due in self._due(kind)):
            aimed = np.zeros(shape, bool)
            aimed[:, action.species] = self.everywhere if action.zone is None else action.zone
            aimed &= rng.random((shape[0], 1, 1)) < getattr(action.spec, "chance", 1)
            goodness = rng.normal(size=(shape[0], 1, 1))
            for rate, given in action.rates.items():
                factor: NDArray | float = given
                if action.kind == "variation":  # as for individuals
                    rate = "odds" if rate == "survival" else rate
                    factor = np.exp(given * goodness)
                    variance += aimed * given**2 * (rate != "odds")
                factors = np.where(aimed, factor, 1.0)
                if rate in _SCALED:
                    future.rates[:, :, _SCALED[rate]] *= factors
                else:
                    on_survival[rate] = on_survival.get(rate, 1.0) * factors
        if future.process.is_occupancy:
            for rate_at in (d.COLONISATION, d.EXTINCTION):
                chances = future.rates[:, :, rate_at]
                future.clamped |= (chances > 1).any((1, 2))
                chances.clip(max=1, out=chances)
        if variance.any():
            future.rates[:, :, d.NOISE] *= np.exp(self._log_correction(variance))
        survival = future.rates[:, :, d.SURVIVAL]
        if (odds := on_survival.get("odds")) is not None:
            survival *= odds / (1 + survival * (odds - 1))
        if (mortality := on_survival.get("mortality")) is not None:
            survival -= (1 - survival) * (mortality - 1)
        if on_survival:
            survival *= on_survival.get("survival", 1.0)
            future.clamped |= (np.abs(survival - 0.5) > 0.5 + 1e-12).any((1, 2))
            survival.clip(0, 1, out=survival)

    def _log_correction(self, variance: NDArray) -> NDArray[np.float64]:
        """So that good and bad years add nothing to the mean. One draw serves all generations."""
        rate_table, rates = self.future.rate_table, self.future.rates
        if rate_table.dynamics == SiteDynamics.CONSTANT or rate_table.generations == 1:
            return -variance / 2  # the mean is linear in the multiplier
        if rate_table.dynamics != SiteDynamics.AUTOREGRESSIVE:
            return -variance * rate_table.generations / 2
        survival, recruitment = rates[:, :, d.SURVIVAL], rates[:, :, d.RECRUITMENT]
        share = recruitment / np.maximum(survival + recruitment, 1e-300)
        return _mean_preserving_shift(
            share.clip(1e-12, 1 - 1e-12), rate_table.generations, variance
        )

    def act(self) -> None:
        """All that follows a period's count and comes before breeding."""
        scenario, abundance, ahead = self.scenario, self.future.abundance, self.future.ahead
        self.events[:], counted = 0, abundance.sum(2)
        self.habitat = scenario.habitat(self.everywhere, ahead)
        unprotected = ~scenario.protected(len(self.habitat), ahead)
        for action, rng in self._due("harvest"):
            self._note("harvested", action.species, self._take(action, unprotected, counted, rng))
        # All are caught before any is let go, so that none is moved twice.
        due = self._due("translocation")
        caught = [self._take(action, self.everywhere, counted, rng) for action, rng in due]
        for (action, rng), moved in zip(due, caught, strict=True):
            self._note("moved", action.species, moved)
            self._put(action, moved, rng)
        for action, rng in self._due("release"):
            number = self._number(action, rng)
            if action.spec.only_below is not None:
                number *= counted[:, action.species] < action.spec.only_below
            self._note("released", action.species, number)
            self._put(action, number, rng)
        self._note("lost", slice(None), abundance[..., ~self.habitat].sum(2))
        self.clear_lost_sites()
        self._change_rates()

    def clear_lost_sites(self) -> None:
        self.future.abundance[..., ~self.habitat] = 0
