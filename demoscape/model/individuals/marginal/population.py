"""The population's rates as the tables of a hidden Markov model, and the gradient back from them.

The rates themselves, and the expected density, come from the simulator's own kernels.
"""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import immigrants_of
from demoscape.ibm.state.traits import older
from demoscape.model.individuals.marginal.movement import (
    Array,
    GridKernel,
    MovementMatrix,
    kernels_for,
)
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import (
    add_rate_gradient,
    add_share_gradient,
)
from demoscape.model.individuals.marginal.structure import lives_last
from demoscape.observation.common.nodes import Nodes
from demoscape.runtime.jit.structs import Floats3, Floats4, Ints, Struct


class LifeTables(Struct):
    """The arrays with four axes are [period, group, row, column], and 0 outside the habitat."""

    states: Nodes
    parts: int  # a state is a block of pieces, and a cell's side has this many
    block: int
    older: Ints  # [group]
    density: Floats3  # [period, group, patch]: of the animals that enter, per km²
    entering: Floats4  # their mean number
    leaving: Floats4  # survival, over the movement kernel's divisor
    ending: Floats4  # the probability of dying or emigrating; 1 in the last period
    transitions: tuple[
        MovementMatrix, ...
    ]  # [period * groups + group], or none if animals stay put
    widest_scale: float  # of movement
    least_scale: float
    exponential: int  # whether the movement kernel decays exponentially
    # The gradient of the log-likelihood.
    by_log_leaving: Floats4
    by_ending: Floats4


def _distinct(kernels: list[list[GridKernel]]) -> list[GridKernel]:
    return list(dict.fromkeys(one for row in kernels for one in row))


class PopulationOnGrid:
    def __init__(self, population: Population, grid: StateGrid) -> None:
        self.population, self.grid, land = population, grid, population.landscape
        self.lasts = lives_last(population)
        self.steps = steps = population.steps[:-1] if self.lasts else ()
        population.expected.watched = 1  # so that the last period's is finished too
        self.patch_area = np.bincount(land.patch) * land.cell_area
        # The animals move between states, and the expected density between cells.
        self.moves = kernels_for(population.movement, land, steps, grid, False)
        self.spreads, self.natal = self.moves, []
        if population.movement.kind == DispersalKernel.NORMAL and steps:
            self.spreads = kernels_for(population.movement, land, steps, StateGrid(land), True)
        if population.natal.kind and steps:
            self.natal = kernels_for(population.natal, land, steps, StateGrid(land), True)
        periods, groups = len(population.trend), len(population.breeds)
        shape = periods, groups, *grid.shape
        self.tables = LifeTables(
            states=grid.nodes,
            parts=grid.parts,
            block=grid.block,
            older=np.array([older(population.traits, group) for group in range(groups)]),
            density=np.zeros((periods, groups, len(self.patch_area))),
            entering=np.zeros(shape),
            leaving=np.zeros(shape),
            ending=np.broadcast_to(grid.inside, shape).copy(),
            transitions=tuple(one.transition for row in self.moves for one in row),
            widest_scale=0,
            least_scale=0,
            exponential=population.movement.exponential,
            by_log_leaving=np.zeros(shape),
            by_ending=np.zeros(shape),
        )

    def _founders(self) -> Array:
        """[period, group, patch]: the density that the formula of that name gives."""
        surfaces = self.population.surfaces
        return surfaces.value[surfaces.of] * self.population.traits.founder[:, None]

    def _survival(self) -> Array:
        """[step, group, row, column], or with one row and column if it is the same everywhere."""
        survival = self.population.expected.survival[:-1]
        if not self.population.survival.patch_stride:
            return survival[:, :, :1, None]
        return survival[:, :, self.grid.patch.reshape(self.grid.shape)]

    def set(self) -> None:
        """After the population's own rates are set."""
        tables, recruits = self.tables, self.population.expected.recruits
        tables.density[:] = self._founders()
        if self.lasts:
            tables.density[1:] = recruits.value[recruits.of[1:]]
            survival, leaving, staying = self._survival(), self.grid.inside, self.grid.inside
            if self.moves:
                for kernel in _distinct(self.moves):
                    kernel.set()
                scales = [kernel.scale for kernel in _distinct(self.moves)]
                tables.least_scale, tables.widest_scale = min(scales), max(scales)
                leaving = np.array([[kernel.leaving for kernel in row] for row in self.moves])
                staying = np.array([[kernel.staying for kernel in row] for row in self.moves])
            np.multiply(survival, leaving, out=tables.leaving[:-1])
            np.maximum(self.grid.inside - survival * staying, 0, out=tables.ending[:-1])
        by_patch = tables.density.reshape(-1, len(self.patch_area))
        tables.entering.reshape(len(by_patch), -1)[:] = (self.grid.patch_areas @ by_patch.T).T

    def expected_abundance(self) -> NDArray[np.float64]:
        """[period]."""
        density = self.population.expected.present if self.lasts else self.tables.density
        return density.sum(1) @ self.patch_area

    def _by_log_survival(self) -> Array:
        """[step, group, patch]: through the animals' own fates."""
        tables, survival = self.tables, self._survival()
        by_patch = np.zeros(tables.density[1:].shape)
        for t, group in np.ndindex(by_patch.shape[:2]):
            by_leaving = tables.by_log_leaving[t, group]
            by_staying = -survival[t, group] * tables.by_ending[t, group]
            if self.moves:
                by_staying *= self.moves[t][group].staying
                self.moves[t][group].note_departures(by_leaving, by_staying)
            by_state = (by_leaving + by_staying).ravel()
            by_patch[t, group] = np.bincount(self.grid.patch, by_state, len(self.patch_area))
        return by_patch

    def _by_log_immigrants(self, t: int, by_entering: Array, gradient: Array) -> Array:
        """[group, patch]: with respect to the log of the density that places them."""
        population, step, placing = self.population, self.steps[t], self._founders()[t + 1]
        placing /= (placing * self.patch_area).sum()
        mean = sum(immigrants_of(population, step, group) for group in range(len(placing)))
        by_log = mean * placing * by_entering
        add_rate_gradient(population.immigration, step, 0, by_log.ravel(), True, gradient)
        return by_log - by_log.sum() * placing * self.patch_area

    def _through_time(self, by_density: Array, gradient: Array) -> tuple[Array, Array]:
        """Run `set_expected` in reverse, from the gradient with respect to `density`.

        Returns those with respect to the logs of `_founders` and of the groups' shares of recruits.
        """
        population, expected = self.population, self.population.expected
        offspring, by_log_survival = population.traits.offspring, self._by_log_survival()
        by_founders, by_recruit = np.zeros(by_density.shape), np.zeros(len(offspring))
        by_present = np.zeros(by_density.shape[1:])
        for t, step in reversed(list(enumerate(self.steps))):
            survivors = expected.survival[t] * expected.present[t]
            broods = expected.recruitment[t] * expected.present[t]
            recruits = offspring.T @ broods
            by_survivors = by_present[self.tables.older]
            by_recruits = by_present + by_density[t + 1]
            if len(population.immigration.columns):
                by_founders[t + 1] = self._by_log_immigrants(t, by_recruits, gradient)
            for group, kernel in enumerate(self.natal[t] if self.natal else ()):
                by_recruits[group] = kernel.pulled_back(recruits[group], by_recruits[group])
            for group, kernel in enumerate(self.spreads[t] if self.spreads else ()):
                by_survivors[group] = kernel.pulled_back(survivors[group], by_survivors[group])
            by_broods = offspring @ by_recruits
            by_recruit += (recruits * by_recruits).sum(1)
            by_present = expected.survival[t] * by_survivors + expected.recruitment[t] * by_broods
            by_survival = step.length * (by_log_survival[t] + survivors * by_survivors)
            by_rates = by_survival, broods * by_broods
            for rate, by_rate in zip(
                (population.survival, population.recruitment), by_rates, strict=True
            ):
                for group, by_patch in enumerate(by_rate):
                    add_rate_gradient(rate, step, group, by_patch, True, gradient)
        by_founders[0] = (by_present + by_density[0]) * self.tables.density[0]
        return by_founders, by_recruit

    def add_gradient(self, by_entering: Array, coefficients: Array, gradient: Array) -> None:
        """Given the gradient with respect to `entering`, and those that `tables` holds."""
        population, density = self.population, self.tables.density
        by_density = self.grid.patch_areas.T @ by_entering.reshape(-1, self.grid.patch.size).T
        by_density = np.ascontiguousarray(by_density.T).reshape(density.shape)
        by_founders, by_recruit = by_density * density, np.zeros(density.shape[1])
        if self.lasts:
            of_cells = self.natal + (self.spreads if self.spreads is not self.moves else [])
            for kernel in _distinct(of_cells):
                kernel.set()
            by_founders, by_recruit = self._through_time(by_density, gradient)
            for kernel in _distinct(self.moves + of_cells):
                kernel.add_gradient(gradient)
            self.tables.by_log_leaving[:] = self.tables.by_ending[:] = 0
        for step, by_group in zip(population.steps, by_founders, strict=True):
            for group, by_patch in enumerate(by_group):
                add_rate_gradient(population.density, step, group, by_patch, True, gradient)
        by_founder = by_founders.sum((0, 2))
        add_share_gradient(population.traits, by_founder, by_recruit, coefficients, gradient)
