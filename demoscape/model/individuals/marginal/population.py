"""All species' rates in one set of tables, and the gradient back from those."""

import math

import numpy as np

from demoscape.ibm.processes.population import Community, Dynamics, Population
from demoscape.model.individuals.marginal.movement.kernels import Array
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.recruits import FromExpected, FromParents
from demoscape.model.individuals.marginal.species import Pooled, Released, SpeciesOnGrid
from demoscape.model.individuals.marginal.structure import (
    has_realised_parents,
    has_recruits,
    lives_last,
)
from demoscape.model.individuals.marginal.tables import new_tables
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Struct


def _kind_of(population: Population) -> type[SpeciesOnGrid]:
    kinds = {Dynamics.POOL: Pooled, Dynamics.CJS: Released}
    if has_recruits(population):
        return FromParents if has_realised_parents(population) else FromExpected
    return kinds.get(population.dynamics, SpeciesOnGrid)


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
        by_density, layers = np.zeros(tables.density.shape), math.prod(by_entering.shape[:2])
        _gather(self.areas, by_entering.reshape(layers, -1), by_density.reshape(layers, -1))
        for one in self.species:
            one.add_gradient(by_density, by_expected, coefficients, gradient)
        tables.by_log_leaving[:] = tables.by_ending[:] = tables.by_log_presence[:] = 0

    def expected_abundance(self) -> Array:
        """Of each species in each period. A Cormack-Jolly-Seber model has none."""
        return np.ravel(
            [one.expected_abundance() for one in self.species if not isinstance(one, Released)]
        )

    def by_patch(self, numbers: Array) -> Array:
        """[..., patch], of mean numbers [..., row, column] that are even within each state."""
        area = np.bincount(self.areas.state, self.areas.area, self.grid.patch.size).clip(1e-300)
        density = numbers.reshape(-1, len(area)) / area
        found = np.zeros((len(density), self.grid.patch_areas.shape[1]))
        _gather(self.areas, density, found)
        return found.reshape(*numbers.shape[:-2], -1)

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
