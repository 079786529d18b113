"""One species' rates as the tables of a hidden Markov model, and the gradient back from them.

The rates themselves, and the expected density, come from the simulator's own kernels.
"""

import numpy as np

from demoscape.ibm.processes.density import LIVE_N
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.presence import AWAY, PRESENT
from demoscape.ibm.processes.recruitment import recruitment_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.model.individuals.marginal.movement.kernels import Array, GridKernels
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import (
    add_rate_gradient,
    add_share_gradient,
)
from demoscape.model.individuals.marginal.structure import dispersal_of
from demoscape.model.individuals.marginal.tables import LifeTables
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats3


@kernel
def tabulate_vital_rates(
    population: Population,
    first_group: int,
    abundance: Floats,
    survival: Floats3,
    recruitment: Floats3,
) -> None:
    """Each is [step, own group, patch], and has only the patches that are wanted."""
    for t in range(len(survival)):
        step, size = population.steps[t], abundance[t]
        for n in range(survival.shape[1]):
            group = first_group + n
            for patch in range(survival.shape[2]):
                survival[t, n, patch] = survival_of(population, step, group, patch, size, 0.0)
            for patch in range(recruitment.shape[2]):
                recruitment[t, n, patch] = recruitment_of(population, step, group, patch, size, 0.0)


class SpeciesOnGrid:
    """One whose animals are founders in every period, and the parts that all dynamics share.

    Its arrays by group hold every species' groups, and `own` picks its own.
    """

    def __init__(
        self, population: Population, own: slice, grid: StateGrid, tables: LifeTables
    ) -> None:
        self.population, self.own, self.grid, self.tables = population, own, grid, tables
        self.groups, land = range(own.start, own.stop), population.landscape
        self.patch_area = np.bincount(land.patch) * land.cell_area
        self.kernels, self.steps = GridKernels(population), population.steps[:-1]
        # [step][own group]
        self.moves = [
            [
                self.kernels.of(dispersal_of(population, g), step, g, grid, False)
                for g in self.groups
            ]
            for step in self.steps
        ]
        self.moving = [one for one in self.kernels.distinct.values() if one.form]
        self.rows = [own]  # of the tables
        rates = population.survival, population.juvenile_survival
        patches = len(self.patch_area) if any(rate.patch_stride for rate in rates) else 1
        self.survival = np.ones((len(self.steps), len(self.groups), patches))
        self.abundance = np.zeros(len(self.steps))  # at which the rates are taken
        self.prepare()

    def prepare(self) -> None:
        """What else its dynamics need."""

    def founders(self) -> Array:
        """[period, group, patch]: the density that the formula of that name gives."""
        surfaces = self.population.surfaces
        return surfaces.value[surfaces.of] * self.population.traits.founder[:, None]

    def expected_density(self) -> Array:
        """[period, own group, patch]. In a pool, only in proportion."""
        return self.founders()[:, self.own]

    def expected_abundance(self) -> Array:
        """[period]."""
        return self.expected_density().sum(1) @ self.patch_area

    def never_present(self) -> Array:
        """[own group]: the mean number of those that enter, before any data."""
        return np.zeros(len(self.groups))

    def set(self) -> None:
        """After the population's own rates are set."""
        self.tables.density[:, self.own] = self.founders()[:, self.own]

    def add_gradient(
        self, by_density: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        """From those with respect to the tables' `density` and the expected density."""
        by_founders = (by_density + by_expected) * self.founders()
        self.add_founder_gradient(by_founders, by_founders.sum((0, 2)), 0.0, coefficients, gradient)

    def add_founder_gradient(
        self,
        by_log_density: Array,
        by_founder: Array,
        by_recruit: Array | float,
        coefficients: Array,
        gradient: Array,
    ) -> None:
        population = self.population
        for step, by_group in zip(population.steps, by_log_density, strict=False):
            for group in self.groups:
                add_rate_gradient(population.density, step, group, by_group[group], True, gradient)
        add_share_gradient(population.traits, by_founder, by_recruit, coefficients, gradient)

    def _survival_by_state(self) -> Array:
        """[step, own group, row, column], or one row and column if it is the same everywhere."""
        return self.survival[:, :, self.grid.patch if self.survival.shape[2] > 1 else [[0]]]

    def set_fates(self) -> None:
        """From `survival`."""
        survival, leaving, staying = self._survival_by_state(), self.grid.inside, self.grid.inside
        if self.moving:
            for one in self.moving:
                one.set()
            leaving = np.array([[one.leaving for one in row] for row in self.moves])
            staying = np.array([[one.staying for one in row] for row in self.moves])
        for rows in self.rows:
            np.multiply(survival, leaving, out=self.tables.leaving[:-1, rows])
            np.maximum(self.grid.inside - survival * staying, 0, out=self.tables.ending[:-1, rows])

    def by_log_survival(self) -> Array:
        """[step, own group, patch]: through the animals' own fates. It also tells the kernels."""
        tables, survival = self.tables, self._survival_by_state()
        by_patch = np.zeros((*self.survival.shape[:2], len(self.patch_area)))
        for rows in self.rows:
            for t, n in np.ndindex(by_patch.shape[:2]):
                by_leaving, move = tables.by_log_leaving[t, rows.start + n], self.moves[t][n]
                by_staying = -survival[t, n] * move.staying * tables.by_ending[t, rows.start + n]
                if move.form:
                    move.note_departures(by_leaving, by_staying)
                by_patch[t, n] += self.grid.by_patch(by_leaving + by_staying)
        return by_patch

    def add_survival_gradient(self, by_log_survival: Array, gradient: Array) -> None:
        population = self.population
        for step, size, by_group in zip(self.steps, self.abundance, by_log_survival, strict=True):
            for group, by_patch in zip(self.groups, by_group, strict=True):
                rate = (
                    population.juvenile_survival
                    if population.nestling[group]
                    else population.survival
                )
                rate.live[LIVE_N] = size
                add_rate_gradient(rate, step, group, step.length * by_patch, True, gradient)


class Released(SpeciesOnGrid):
    """Cormack-Jolly-Seber: no animal enters but by release."""

    def set(self) -> None:
        first, survival = self.own.start, self.survival
        tabulate_vital_rates(self.population, first, self.abundance, survival, np.zeros((0, 0, 0)))
        self.set_fates()

    def add_gradient(
        self, by_density: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        self.add_survival_gradient(self.by_log_survival(), gradient)
        for one in self.moving:
            one.add_gradient(gradient)


class Pooled(SpeciesOnGrid):
    """Every animal enters at the start, present or away, and none dies."""

    def prepare(self) -> None:
        groups = self.tables.groups
        self.rows.append(slice(self.own.start + groups, self.own.stop + groups))

    def _places(self) -> Array:
        """[own group, patch]: the probability density of a first centre."""
        surfaces = self.population.surfaces
        density = surfaces.value[surfaces.of[0, self.own]]
        return density / (density * self.patch_area).sum(1, keepdims=True)

    def _sizes(self) -> Array:
        return self.population.pool.size * self.population.traits.founder[self.own]

    def expected_abundance(self) -> Array:
        present, shares = np.zeros(len(self.groups)), []
        for probability in self.population.pool.probability[:, self.own]:
            present = present * probability[:, PRESENT] + (1 - present) * probability[:, AWAY]
            shares.append(present)
        return np.array(shares) @ self._sizes()

    def never_present(self) -> Array:
        return self._sizes() * (1 - self.population.pool.probability[:, self.own, AWAY]).prod(0)

    def set(self) -> None:
        probability = self.population.pool.probability[:, self.own]
        everyone = self._sizes()[:, None] * self._places()
        first = probability[0, :, AWAY, None]
        for before, rows in enumerate(self.rows):
            self.tables.density[0, rows] = everyone * (1 - first if before == AWAY else first)
            self.tables.presence[:-1, rows, PRESENT] = probability[1:, :, before]
            self.tables.presence[:-1, rows, AWAY] = 1 - probability[1:, :, before]
        self.set_fates()

    def add_gradient(
        self, by_density: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        population, tables, pool = self.population, self.tables, self.population.pool
        self.by_log_survival()
        for one in self.moving:
            one.add_gradient(gradient)
        by_log_first = np.array(
            [by_density[0, rows] * tables.density[0, rows] for rows in self.rows]
        )
        # [period, own group, before, now]. Before the first period, every animal is away.
        by_log = np.zeros((len(population.steps), len(self.groups), 2, 2))
        by_log[0, :, AWAY] = by_log_first.sum(2).T
        for before, rows in enumerate(self.rows):
            by_log[1:, :, before] = tables.by_log_presence[:-1, rows]
        probability = pool.probability[:, self.own]
        by_log_rate = by_log[..., PRESENT] - by_log[..., AWAY] * probability / (
            1 - probability
        ).clip(1e-300)
        for t, n in np.ndindex(probability.shape[:2]):
            group, weights = self.groups[n], by_log_rate[t, n]
            add_rate_gradient(
                pool.arrival, population.steps[t], group, weights[AWAY:], True, gradient
            )
            if t:
                add_rate_gradient(
                    pool.persistence, self.steps[t - 1], group, weights[:AWAY], True, gradient
                )
        by_log_density, by_founder = np.zeros((1, *by_expected.shape[1:])), np.zeros(tables.groups)
        by_founder[self.own] = by_log_first.sum((0, 2))
        by_log_density[0, self.own] = (
            by_log_first.sum(0) - by_founder[self.own, None] * self._places() * self.patch_area
        )
        self.add_founder_gradient(by_log_density, by_founder, 0.0, coefficients, gradient)
        if pool.size_at >= 0:
            gradient[pool.size_at] += by_founder.sum()
