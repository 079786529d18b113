"""Open populations as the tables of a hidden Markov model, by where their recruits come from."""

import numpy as np

from demoscape.ibm.processes.density import LIVE_N
from demoscape.ibm.processes.recruitment import immigrants_of
from demoscape.model.individuals.marginal.movement.kernels import Array
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import (
    add_rate_gradient,
)
from demoscape.model.individuals.marginal.species import SpeciesOnGrid, tabulate_vital_rates

_DIFFERENCE = 1e-7  # in the log of abundance


class _Open(SpeciesOnGrid):
    def _immigrants(self, t: int) -> tuple[float, Array]:
        """Their mean number after period t, and their probability density, [own group, patch]."""
        shares = self.founders()[t + 1, self.own]
        mean = sum(immigrants_of(self.population, self.steps[t], group) for group in self.groups)
        return mean, shares / (shares * self.patch_area).sum()

    def _by_log_immigrants(self, t: int, by_entering: Array, gradient: Array) -> Array:
        """[own group, patch]: with respect to the log of the density that places them."""
        mean, shares = self._immigrants(t)
        by_log, rate = mean * shares * by_entering, self.population.immigration
        add_rate_gradient(rate, self.steps[t], 0, by_log.ravel(), True, gradient)
        return by_log - by_log.sum() * shares * self.patch_area


class FromExpected(_Open):
    """Recruits come from the expected density."""

    def prepare(self) -> None:
        population, grid = self.population, self.grid
        population.expected.watched = 1  # so that the last period's is finished too
        cells = grid if (grid.parts, grid.block) == (1, 1) else StateGrid(population.landscape)
        self.spreads, self.natal = (
            [
                [self.kernels.of(dispersal, step, g, cells, True) for g in self.groups]
                for step in self.steps
            ]
            for dispersal in (population.movement, population.natal)
        )
        self.spreading = [
            one for one in self.kernels.distinct.values() if one.form and one not in self.moving
        ]

    def expected_density(self) -> Array:
        return self.population.expected.present[:, self.own]

    def set(self) -> None:
        expected, own = self.population.expected, self.own
        self.tables.density[0, own] = expected.present[0, own]
        self.tables.density[1:, own] = expected.recruits.value[expected.recruits.of[1:, own]]
        self.survival[:] = expected.survival[:-1, own, : self.survival.shape[2]]
        self.set_fates()

    def add_gradient(
        self, by_density: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        """It runs `set_expected` in reverse."""
        population, own, expected = self.population, self.own, self.population.expected
        offspring, older = population.traits.offspring[own, own], self.tables.older[own] - own.start
        by_log_survival = self.by_log_survival()
        by_founders, by_recruit = np.zeros(by_density.shape), np.zeros(self.tables.groups)
        by_present = by_expected[-1, own]
        for one in self.spreading:
            one.set()
        for t, step in reversed(list(enumerate(self.steps))):
            survival, recruitment = expected.survival[t, own], expected.recruitment[t, own]
            survivors = survival * expected.present[t, own]
            broods = recruitment * expected.present[t, own]
            recruits = offspring.T @ broods
            by_survivors, by_recruits = by_present[older], by_present + by_density[t + 1, own]
            if len(population.immigration.columns):
                by_founders[t + 1, own] = self._by_log_immigrants(t, by_recruits, gradient)
            for n, (natal, spread) in enumerate(zip(self.natal[t], self.spreads[t], strict=True)):
                if natal.form:
                    by_recruits[n] = natal.adjoint(recruits[n], by_recruits[n])
                if spread.form:
                    by_survivors[n] = spread.adjoint(survivors[n], by_survivors[n])
            by_broods = offspring @ by_recruits
            by_recruit[own] += (recruits * by_recruits).sum(1)
            by_present = survival * by_survivors + recruitment * by_broods + by_expected[t, own]
            by_log_survival[t] += survivors * by_survivors
            for group, by_patch in zip(self.groups, broods * by_broods, strict=True):
                add_rate_gradient(population.recruitment, step, group, by_patch, True, gradient)
        by_founders[0, own] = (by_present + by_density[0, own]) * expected.present[0, own]
        self.add_survival_gradient(by_log_survival, gradient)
        for one in self.moving + self.spreading:
            one.add_gradient(gradient)
        self.add_founder_gradient(
            by_founders, by_founders.sum((0, 2)), by_recruit, coefficients, gradient
        )


class FromParents(_Open):
    """An approximation by independent lives, whose rates and parents follow assumed numbers."""

    numbers: Array  # [step, own group, patch], or one patch if recruitment is the same in all
    by_log_numbers: Array  # [step]: the gradient, with all of a period's scaled together

    def _rates_at(self, abundance: Array) -> tuple[Array, Array]:
        """Survival, and the mean births to the assumed numbers."""
        survival, recruitment = np.empty(self.survival.shape), np.empty(self.numbers.shape)
        tabulate_vital_rates(self.population, self.own.start, abundance, survival, recruitment)
        return survival, recruitment * self.numbers

    def set(self) -> None:
        population, density = self.population, self.tables.density[:, self.own]
        self.abundance = self.numbers.sum((1, 2))
        self.survival, self.births = self._rates_at(self.abundance)
        places = population.surfaces.value[population.surfaces.of[1:, self.own]]
        self.places = places / (places * self.patch_area).sum(2, keepdims=True)
        recruits = np.outer(self.births.sum((1, 2)), population.traits.offspring[0, self.own])
        self.recruits = recruits[..., None] * self.places
        density[0], density[1:] = self.founders()[0, self.own], self.recruits
        for t in range(len(self.steps) if len(population.immigration.columns) else 0):
            density[t + 1] += np.multiply(*self._immigrants(t))
        self.set_fates()

    def add_gradient(
        self, by_density: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        population, own, rate = self.population, self.own, self.population.recruitment
        by_founders, by_recruit = np.zeros(by_density.shape), np.zeros(self.tables.groups)
        by_log = by_density[1:, own] * self.recruits
        by_founders[0, own] = by_density[0, own] * self.tables.density[0, own]
        by_founders[1:, own] = by_log - by_log.sum(2, keepdims=True) * self.places * self.patch_area
        by_recruit[own], self.by_log_numbers = by_log.sum((0, 2)), by_log.sum((1, 2))
        by_births = self.by_log_numbers / self.births.sum((1, 2)).clip(1e-300)
        for t, step in enumerate(self.steps):
            if len(population.immigration.columns):
                by_founders[t + 1, own] += self._by_log_immigrants(
                    t, by_density[t + 1, own], gradient
                )
            rate.live[LIVE_N] = self.abundance[t]
            for group, births in zip(self.groups, self.births[t], strict=True):
                add_rate_gradient(rate, step, group, by_births[t] * births, True, gradient)
        by_log_survival = self.by_log_survival()
        self.add_survival_gradient(by_log_survival, gradient)
        if population.follows_abundance:
            survival, births = self._rates_at(self.abundance * (1 + _DIFFERENCE))
            gain = (by_log_survival * (survival / self.survival.clip(1e-300) - 1)).sum((1, 2))
            gain += by_births * (births - self.births).sum((1, 2))
            self.by_log_numbers += gain / _DIFFERENCE
        for one in self.moving:
            one.add_gradient(gradient)
        self.add_founder_gradient(
            by_founders, by_founders.sum((0, 2)), by_recruit, coefficients, gradient
        )
