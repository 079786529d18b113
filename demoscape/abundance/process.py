"""A study's abundance process: from coefficients to the rates at every site, and to draws of N."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance import dynamics as d
from demoscape.abundance.dynamics import (
    FAILURE,
    INITIAL,
    MOST_ANIMALS,
    NOISE,
    RATES,
    SURVIVAL,
    GainsFail,
    RateTable,
    SiteDynamics,
    SiteState,
    advance,
    begin,
)
from demoscape.abundance.noise import Noise
from demoscape.study.formulas.predictor import Predictor


def new_state(keys: NDArray[np.int64], sites: int, most: int = MOST_ANIMALS) -> SiteState:
    shape = len(keys), sites
    return SiteState(
        abundance=np.zeros(shape, np.int64),
        level=np.zeros(shape),
        barren=np.zeros(shape, np.int64),
        keys=keys,
        most=most,
        passed=np.zeros(len(keys), np.int64),
        rates=np.zeros(RATES),
    )


@dataclass
class Process:
    dynamics: int
    start: int
    failing: int
    generations: int
    shape: tuple[int, int, int]  # species, sites and periods
    predictors: dict[int, Predictor] = field(default_factory=dict)  # by rate
    rows: dict[int, NDArray[np.int64]] = field(default_factory=dict)  # [site, period] of each
    noise: Noise | None = None
    # Where density is fitted to sites of unequal areas: by row of INITIAL, the area over the mean.
    relative_areas: NDArray[np.float64] | None = None

    @property
    def is_occupancy(self) -> bool:
        return self.dynamics == SiteDynamics.OCCUPANCY

    @property
    def shocks_shape(self) -> tuple[int, int, int]:
        species, sites, periods = self.shape
        return species, sites, (periods - 1) * bool(self.noise)

    def is_of_steps(self, rate: int) -> bool:
        """Whether it acts between periods, and not once at the start."""
        return rate >= SURVIVAL and not (rate == FAILURE and self.failing == GainsFail.BY_SITE)

    @cached_property
    def places(self) -> dict[int, slice]:
        """Of each rate in a `RateTable`'s values, which begin with 0 and 1 for the absent ones."""
        sizes = {rate: predictor.rows for rate, predictor in self.predictors.items()}
        if self.noise:
            sizes[NOISE] = self.shocks_shape[1] * self.shocks_shape[2]
        ends = np.cumsum([2, *sizes.values()]).tolist()
        return {rate: slice(ends[n], ends[n + 1]) for n, rate in enumerate(sizes)}

    @cached_property
    def at(self) -> NDArray[np.int64]:
        at = np.zeros((RATES, *self.shape[1:]), np.int64)
        at[NOISE] = 1
        for rate, rows in self.rows.items():
            at[rate, :, : rows.shape[1]] = self.places[rate].start + rows
        if self.noise:
            at[NOISE, :, :-1] = np.r_[self.places[NOISE]].reshape(self.shocks_shape[1:])
        return at

    def rate_table(self, populations: int) -> RateTable:
        """With room for the rates of that many, and no noise."""
        places = max(place.stop for place in self.places.values())
        return RateTable(
            dynamics=self.dynamics,
            start=self.start,
            failing=self.failing,
            generations=self.generations,
            at=self.at,
            values=np.tile(np.arange(places) > 0, (populations, 1)),
        )

    def set_rates(self, rate_table: RateTable, coefficients: NDArray) -> NDArray[np.bool_]:
        """Returns whether each population's rates are in their ranges."""
        valid = np.ones(len(rate_table.values), bool)
        for rate, predictor in self.predictors.items():
            rate_table.values[:, self.places[rate]] = values = predictor.values(coefficients)
            valid &= predictor.in_range(values)
        if self.relative_areas is not None:
            rate_table.values[:, self.places[INITIAL]] *= self.relative_areas
        return valid

    def backpropagate(
        self, rate_table: RateTable, coefficients: NDArray, to_values: NDArray, gradient: NDArray
    ) -> None:
        """`set_rates` in reverse: add to the gradient in the coefficients."""
        for rate, predictor in self.predictors.items():
            own = slice(None), self.places[rate]
            values, slopes = rate_table.values[own], to_values[own]
            if rate == INITIAL and self.relative_areas is not None:
                values, slopes = values / self.relative_areas, slopes * self.relative_areas
            predictor.backpropagate(coefficients, values, slopes, gradient)

    def means(self, coefficients: NDArray) -> NDArray[np.float64]:
        """Of N, as [population, site, period]. Where they have no closed form, only the first."""
        table = self.rate_table(len(coefficients) * self.shape[0])
        self.set_rates(table, coefficients)
        first, spread = (table.values[:, self.at[rate, :, 0]] for rate in (d.INITIAL, d.SPREAD))
        level, means = first, [first * (1 - spread * (self.start == d.Mixture.ZERO_INFLATED))]
        is_linear = self.dynamics <= SiteDynamics.EXPONENTIAL and not self.failing
        has_noise = self.noise or NOISE in self.predictors
        for period in range(self.shape[2] - 1 if is_linear and not has_noise else 0):
            rates, mean = table.values[:, self.at[..., period]].swapaxes(0, 1), means[-1]
            for _ in range(self.generations):
                if self.dynamics == SiteDynamics.EXPECTED:
                    gains = level = level * rates[d.GROWTH]
                elif self.dynamics == SiteDynamics.NO_TREND:
                    gains = (1 - rates[SURVIVAL]) * level
                elif self.dynamics == SiteDynamics.CONSTANT:
                    gains = rates[d.RECRUITMENT]
                else:  # of these two, the one that the dynamics lack is 0
                    gains = mean * (rates[d.RECRUITMENT] + rates[d.GROWTH])
                mean = mean * rates[SURVIVAL] + gains + rates[d.IMMIGRATION]
            means.append(mean)
        return np.stack(means, 2)

    def set_noise(self, rate_table: RateTable, logs: NDArray) -> None:
        multipliers = np.exp(logs.clip(-100, 100))
        rate_table.values[:, self.places[NOISE]] = multipliers.reshape(len(logs), -1)

    def draw_noise(self, coefficients: NDArray, keys: NDArray, steps: int) -> NDArray[np.float64]:
        """Its logs as [population, site, step], for rows of coefficients, each with a key."""
        noise, shape = self.noise, (*self.shape[:2], steps)
        assert noise is not None
        return np.concatenate(
            [
                noise.logs(own, noise.root(own), np.random.default_rng(key).normal(size=shape))
                for own, key in zip(coefficients, keys.view(np.uint64).tolist(), strict=True)
            ]
        )

    def population_keys(self, keys: NDArray[np.int64]) -> NDArray[np.int64]:
        """Keys are mixed before use, so neighbouring ones have nothing in common."""
        return (keys[:, None] + np.arange(self.shape[0])).ravel()

    def draw(
        self, coefficients: NDArray, keys: NDArray[np.int64], most: int = MOST_ANIMALS
    ) -> tuple[NDArray[np.int64], SiteState, NDArray[np.bool_]]:
        """N as [population, site, period], the last state, and which were drawn in full."""
        _, sites, periods = self.shape
        state = new_state(self.population_keys(keys), sites, most)
        rate_table = self.rate_table(len(state.keys))
        valid = self.set_rates(rate_table, coefficients)
        if self.noise:
            self.set_noise(rate_table, self.draw_noise(coefficients, keys, periods - 1))
        rate_table.values[~valid] = 0
        abundance = np.zeros((len(valid), sites, periods), np.int64)
        begin(rate_table, state)
        for period in range(periods):
            if period:
                advance(rate_table, state, np.full(len(valid), period - 1), period - 1)
            abundance[..., period] = state.abundance
        return abundance, state, valid & (state.passed == 0)
