"""Each species' rates as the tables of a hidden Markov model, and the gradient back from them.

The rates themselves, and the expected density, come from the simulator's own kernels.
"""

import numpy as np

from demoscape.ibm.processes.population import Community, Dynamics, Population
from demoscape.ibm.processes.presence import AWAY, PRESENT
from demoscape.ibm.processes.recruitment import immigrants_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.model.individuals.marginal.movement.kernels import Array, GridKernels
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import (
    add_rate_gradient,
    add_share_gradient,
)
from demoscape.model.individuals.marginal.structure import dispersal_of, has_recruits, lives_last
from demoscape.model.individuals.marginal.tables import LifeTables, new_tables
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Struct


@kernel
def _tabulate_survival(population: Population, first_group: int, out: Floats3) -> None:
    for t in range(out.shape[0]):
        step = population.steps[t]
        for n in range(out.shape[1]):
            for patch in range(out.shape[2]):
                out[t, n, patch] = survival_of(population, step, first_group + n, patch, 0.0, 0.0)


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
        for step, by_group in zip(self.steps, by_log_survival, strict=True):
            for group, by_patch in zip(self.groups, by_group, strict=True):
                rate = (
                    population.juvenile_survival
                    if population.nestling[group]
                    else population.survival
                )
                add_rate_gradient(rate, step, group, step.length * by_patch, True, gradient)


class _Released(SpeciesOnGrid):
    """Cormack-Jolly-Seber: no animal enters but by release."""

    def set(self) -> None:
        _tabulate_survival(self.population, self.own.start, self.survival)
        self.set_fates()

    def add_gradient(
        self, by_density: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        self.add_survival_gradient(self.by_log_survival(), gradient)
        for one in self.moving:
            one.add_gradient(gradient)


class _Pooled(SpeciesOnGrid):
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


class _Recruited(SpeciesOnGrid):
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

    def _by_log_immigrants(self, t: int, by_entering: Array, gradient: Array) -> Array:
        """[own group, patch]: with respect to the log of the density that places them."""
        population, step, shares = self.population, self.steps[t], self.founders()[t + 1, self.own]
        shares /= (shares * self.patch_area).sum()
        mean = sum(immigrants_of(population, step, group) for group in self.groups)
        by_log = mean * shares * by_entering
        add_rate_gradient(population.immigration, step, 0, by_log.ravel(), True, gradient)
        return by_log - by_log.sum() * shares * self.patch_area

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


def _kind_of(population: Population) -> type[SpeciesOnGrid]:
    kinds = {Dynamics.POOL: _Pooled, Dynamics.CJS: _Released}
    return _Recruited if has_recruits(population) else kinds.get(population.dynamics, SpeciesOnGrid)


class _Areas(Struct):
    """Of habitat, that states and patches share."""

    state: Ints
    patch: Ints
    area: Floats


@kernel
def _spread(areas: _Areas, density: Floats2, out: Floats2) -> None:
    """From [layer, patch] to mean numbers, [layer, state]."""
    for layer in range(len(out)):
        for state in areas.state:
            out[layer, state] = 0.0
        for n in range(len(areas.area)):
            out[layer, areas.state[n]] += areas.area[n] * density[layer, areas.patch[n]]


@kernel
def _gather(areas: _Areas, by_number: Floats2, out: Floats2) -> None:
    """The adjoint of `_spread`, which it adds."""
    for layer in range(len(out)):
        for n in range(len(areas.area)):
            out[layer, areas.patch[n]] += areas.area[n] * by_number[layer, areas.state[n]]


class CommunityOnGrid:
    def __init__(self, community: Community, grid: StateGrid) -> None:
        self.grid, self.tables = grid, new_tables(community, grid)
        areas = grid.patch_areas.tocoo()
        self.areas = _Areas(state=areas.row, patch=areas.col, area=areas.data)
        each = community.groups // len(community.members)
        self.species = [
            _kind_of(one)(one, slice(n * each, (n + 1) * each), grid, self.tables)
            for n, one in enumerate(community.members)
        ]
        lasting = [one for one in self.species if lives_last(one.population)]
        self.kernels = list({move: 0 for one in lasting for row in one.moves for move in row})
        if any(move.form for move in self.kernels):
            by_step = zip(*(one.moves for one in self.species), strict=True)
            self.tables.moves = tuple(
                move.matrix for step in by_step for row in step for move in row
            )

    def set(self) -> None:
        """After the community's own rates are set."""
        tables = self.tables
        for one in self.species:
            one.set()
        if tables.moves:
            tables.least_scale = min(move.least_scale for move in self.kernels)
            tables.widest_scale = max(move.widest_scale for move in self.kernels)
            tables.drift = max(move.drift for move in self.kernels)
        by_patch = tables.density.reshape(-1, tables.density.shape[2])
        _spread(self.areas, by_patch, tables.entering.reshape(len(by_patch), -1))

    def add_gradient(
        self, by_entering: Array, by_expected: Array, coefficients: Array, gradient: Array
    ) -> None:
        """From those with respect to `entering`, the expected density and the tables."""
        tables = self.tables
        by_density, states = np.zeros(tables.density.shape), self.grid.patch.size
        _gather(
            self.areas, by_entering.reshape(-1, states), by_density.reshape(-1, by_density.shape[2])
        )
        for one in self.species:
            one.add_gradient(by_density, by_expected, coefficients, gradient)
        tables.by_log_leaving[:] = tables.by_ending[:] = tables.by_log_presence[:] = 0

    def expected_abundance(self) -> Array:
        """Of each species in each period. A Cormack-Jolly-Seber model has none."""
        return np.ravel(
            [one.expected_abundance() for one in self.species if not isinstance(one, _Released)]
        )

    def never_present(self) -> Array:
        return np.concatenate([one.never_present() for one in self.species])

    def in_regions(self, present: Array, regions: Array) -> Array:
        """[period, group, region], of `present[period, group, state]` in `regions[region, cell]`.

        Within a state, the animals are taken to follow the expected density.
        """
        found, areas = np.zeros((*present.shape[:2], len(regions))), self.grid.cell_areas
        for one in self.species if len(regions) else ():
            density = one.expected_density()[..., one.population.landscape.patch]
            for t, n in np.ndindex(density.shape[:2]):
                for_each = present[t, one.groups[n]] / (areas @ density[t, n]).clip(1e-300)
                found[t, one.groups[n]] = regions @ (density[t, n] * (areas.T @ for_each))
        return found
