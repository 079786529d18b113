"""The quadrature over activity centres: the midpoint rule on a regular grid.

The hidden Markov model has one *state* for each rectangle of the grid. Cells are divided
into equal pieces, and a rectangle is a square block of those. A selection kernel moves animals
from cell to cell, so there the states are the cells, and detection is averaged over nodes in each.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.population import Population
from demoscape.ibm.state.landscape import Landscape
from demoscape.model.individuals.marginal.structure import lives_last
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.common.nodes import Nodes, new_nodes
from demoscape.runtime.jit.simd import WIDTH

MOST_VALUES = 2_000_000  # about 350 MB; the check against half the spacing needs twice that
_FIRST_SPACING, _FIRST_DEPTH = 0.9, 9.0  # the first is a share of sigma, roughly estimated


@dataclass(frozen=True)
class Quadrature:
    """A rectangle's side is `block` / `parts` of a cell's."""

    parts: int
    block: int
    depth: float  # tails are cut where e^-depth of an integral lies beyond

    def spacing(self, land: Landscape) -> float:
        """In metres."""
        return max(land.width, land.height) * self.block / self.parts


def _moves_by_cell(population: Population) -> bool:
    return lives_last(population) and population.movement.kind == DispersalKernel.SELECTION


def quadrature_for(
    population: Population, spacing: float, depth: float = _FIRST_DEPTH
) -> Quadrature:
    """The coarsest whose nodes are at most that far apart."""
    land = population.landscape
    ratio = min(spacing / max(land.width, land.height), max(land.number.shape)) * (1 + 1e-9)
    choices = [(math.ceil(1 / ratio), 1)]
    # Where survival or movement is by cell, no rectangle may hold parts of two.
    if not (
        _moves_by_cell(population) or (lives_last(population) and population.survival.patch_stride)
    ):
        choices += [(1, int(ratio)), (2, 3), (3, 2), (5, 2)]
    parts, block = max((c for c in choices if c[1] / c[0] <= ratio), key=lambda c: c[1] / c[0])
    return Quadrature(parts, block, depth)


def refined(
    population: Population, quadrature: Quadrature, factor: float, deeper: float = 0
) -> Quadrature:
    """With its spacing divided by at least that factor, and its depth that much greater."""
    spacing = quadrature.spacing(population.landscape) / factor
    return quadrature_for(population, spacing, quadrature.depth + deeper)


def first_quadrature(model: IndividualModel) -> Quadrature:
    """From the spread of the recaptures, or the value that the study gives sigma."""
    sigmas = [p for p in model.parameters if p.name.endswith(".sigma")]
    typical, side = model.typical_values(), math.sqrt(model.setting.habitat.area * 1e6)
    least = min((p.fixed or typical.get(p.name, side / 10) for p in sigmas), default=side / 10)
    return quadrature_for(model.community.members[0], _FIRST_SPACING * least)


def _shape(land: Landscape, parts: int, block: int) -> tuple[int, int]:
    rows, columns = (-(-cells * parts // block) for cells in land.number.shape)
    return rows, -(-columns // WIDTH) * WIDTH


def values_in(model: IndividualModel, quadrature: Quadrature) -> float:
    """A measure of memory. Each period and group has about twenty fields, and the surveys more."""
    community = model.community
    surveys = zip(model.surveys, model.compiled_surveys.own, strict=True)
    nodes = math.prod(_shape(community.landscape, quadrature.parts, quadrature.block))
    fields = sum(one.kernels.on_nodes.fields(own) for one, own in surveys if one.kernels.on_nodes)
    layers, states = len(community.trend) * community.groups, nodes
    if _moves_by_cell(community.members[0]):  # only the emissions are then kept by node
        fields, states = fields + 2 * layers, nodes // quadrature.parts**2
    return states * layers + nodes * fields / 20


class StateGrid:
    """The rectangles, and how they lie on the habitat. A flat index counts them row by row."""

    def __init__(self, land: Landscape, parts: int = 1, block: int = 1) -> None:
        self.shape, self.parts, self.block = _shape(land, parts, block), parts, block
        self.nodes = new_nodes(land, block / parts, self.shape, np.array([0.5]))
        within = np.indices((parts, parts)).reshape(2, 1, -1)
        rows, columns = (land.place.T[:, :, None] * parts + within) // block
        state, size = (rows * self.shape[1] + columns).ravel(), math.prod(self.shape)
        cell = np.repeat(np.arange(len(land.patch)), parts * parts)
        areas = np.full(len(cell), land.cell_area / parts**2)
        self.state_of_cell = state[:: parts * parts]
        self.cell_areas = sparse.csr_array((areas, (state, cell)), (size, len(land.patch)))  # km²
        patch = land.patch[cell]
        self.patch_areas = sparse.csr_array((areas, (state, patch)), (size, patch.max() + 1))
        self.share = np.bincount(state, minlength=size).reshape(self.shape) / block**2  # in habitat
        self.inside = (self.share > 0).astype(float)
        self.patch = np.zeros(size, np.int64)  # one of those in the rectangle
        self.patch[state] = patch

    def spans(self) -> NDArray[np.int64]:
        """[row, (west, east)]: the range of columns that holds its habitat."""
        west, east = self.inside.argmax(1), self.shape[1] - self.inside[:, ::-1].argmax(1)
        return np.column_stack([west, east]) * self.inside.any(1, keepdims=True)


def grids_for(population: Population, quadrature: Quadrature) -> tuple[StateGrid, Nodes, int]:
    """The states, the nodes at which detection is evaluated, and the nodes along a state's side."""
    land = population.landscape
    if not _moves_by_cell(population):
        states = StateGrid(land, quadrature.parts, quadrature.block)
        return states, states.nodes, 1
    states, parts = StateGrid(land), quadrature.parts
    shape = states.shape[0] * parts, states.shape[1] * parts
    nodes = new_nodes(land, 1 / parts, shape, np.array([0.5]))
    return states, nodes, parts
