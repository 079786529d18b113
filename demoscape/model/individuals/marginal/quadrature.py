"""The quadrature over activity centres.

The hidden Markov model has one *state* for each rectangle of a regular grid. Cells are divided
into equal pieces, a rectangle is a square block of those, and the rule is the midpoint rule. Where
every animal moves from cell to cell, the states are the cells instead, and detection is averaged
over each by a Gauss-Legendre rule, whose error does not suffer from the jumps at the cells' edges.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel
from demoscape.ibm.state.landscape import Landscape
from demoscape.model.individuals.marginal.structure import (
    dispersal_of,
    has_realised_parents,
    has_recruits,
    lives_last,
    marking_surveys,
    varies_in_space,
)
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.common.nodes import NodeKernels, Nodes, new_nodes
from demoscape.runtime.jit.simd import WIDTH

MOST_VALUES = 3_000_000  # about 500 MB; the check against half the spacing needs 2.5 times that
_FIRST_SPACING, _FIRST_CUTOFF = 0.9, 9.0  # the first is a share of sigma, roughly estimated
_BY_CELL = {DispersalKernel.SELECTION, DispersalKernel.INDEPENDENT}
_MIDPOINT = np.array([0.5])


@dataclass(frozen=True)
class Quadrature:
    """A rectangle's side is `block` / `parts` of a cell's."""

    parts: int
    block: int
    cutoff: float  # tails are cut where e^-cutoff of an integral lies beyond

    def spacing(self, land: Landscape) -> float:
        """In metres."""
        return max(land.width, land.height) * self.block / self.parts


def node_kernels(model: IndividualModel) -> dict[int, NodeKernels]:
    """Of each survey that identifies animals, by its number."""
    found = {n: model.surveys[n].kernels.on_nodes for n in marking_surveys(model)}
    return {n: kernels for n, kernels in found.items() if kernels}


def _moves(model: IndividualModel) -> list[Dispersal]:
    """The kernels by which animals themselves go from one period to the next."""
    lasting = filter(lives_last, model.community.members)
    return [dispersal_of(one, group) for one in lasting for group in range(len(one.nestling))]


def states_are_cells(model: IndividualModel) -> bool:
    kinds = {one.kind for one in _moves(model)}
    return bool(kinds) and kinds <= _BY_CELL


def is_conditioned(model: IndividualModel) -> bool:
    """On the first captures, whose probability at each cell's centre places an animal."""
    return not model.community.members[0].releases.placed


def recruitment_is_by_patch(model: IndividualModel) -> bool:
    """Of realised parents."""
    members = filter(has_realised_parents, model.community.members)
    return any(one.recruitment.patch_stride for one in members)


def needs_whole_cells(model: IndividualModel) -> bool:
    """Whether no rectangle may hold parts of two cells."""
    members = filter(lives_last, model.community.members)
    return (
        any(one.survival.patch_stride or one.juvenile_survival.patch_stride for one in members)
        or recruitment_is_by_patch(model)
        or any(one.kind in _BY_CELL or varies_in_space(one) for one in _moves(model))
        or any(kernels.by_cell for kernels in node_kernels(model).values())
        or is_conditioned(model)
    )


def is_by_cell(model: IndividualModel) -> bool:
    """Whether nothing depends on where in its cell a centre is, so that one node is exact."""
    surveys = all(kernels.by_cell for kernels in node_kernels(model).values())
    return surveys and all(one.kind != DispersalKernel.NORMAL for one in _moves(model))


def quadrature_for(
    model: IndividualModel, spacing: float, cutoff: float = _FIRST_CUTOFF
) -> Quadrature:
    """The coarsest whose nodes are at most that far apart."""
    land = model.community.landscape
    if is_by_cell(model):
        return Quadrature(1, 1, cutoff)
    ratio = min(spacing / max(land.width, land.height), max(land.number.shape)) * (1 + 1e-9)
    # An odd number of parts puts a node at each cell's centre.
    choices = [(math.ceil(1 / ratio) | is_conditioned(model), 1)]
    if not needs_whole_cells(model):
        # More parts give a closer choice, but take longer to lay on the habitat.
        choices += [
            (parts, int(ratio * parts)) for parts in range(1, 2 + int(min(4, 8 / ratio**2)))
        ]
    parts, block = max(choices, key=lambda choice: choice[1] / choice[0] * 0.98 ** choice[0])
    return Quadrature(parts, block, cutoff)


def refined(
    model: IndividualModel, quadrature: Quadrature, factor: float, further: float = 0
) -> Quadrature:
    """With its spacing divided by at least that factor, and its cutoff that much greater."""
    spacing = quadrature.spacing(model.community.landscape) / factor
    return quadrature_for(model, spacing, quadrature.cutoff + further)


def first_quadrature(model: IndividualModel) -> Quadrature:
    """From the spread of the recaptures, or the value that the study gives sigma."""
    smooth = [model.surveys[n] for n, kernels in node_kernels(model).items() if not kernels.by_cell]
    names = {f"{survey.name}.sigma" for survey in smooth}
    typical, side = model.typical_values(), math.sqrt(model.setting.habitat.area * 1e6)
    sigmas = (
        p.fixed or typical.get(p.name, side / 10) for p in model.parameters if p.name in names
    )
    pairs = zip(model.surveys, model.observations.records, strict=True)
    finest = min((survey.node_spacing(records) for survey, records in pairs), default=math.inf)
    return quadrature_for(model, min(_FIRST_SPACING * min(sigmas, default=side / 10), finest))


def _shape(land: Landscape, parts: int, block: int) -> tuple[int, int]:
    rows, columns = (-(-cells * parts // block) for cells in land.number.shape)
    return rows, -(-columns // WIDTH) * WIDTH


def has_weights_by_origin(model: IndividualModel, quadrature: Quadrature) -> bool:
    """Whether a product with some kernel's matrix is no convolution, and so is much slower."""
    natal = [one.natal for one in model.community.members if has_recruits(one)]
    selects = any(one.kind == DispersalKernel.SELECTION for one in _moves(model))
    between_nodes = quadrature.parts > 1 and not states_are_cells(model)
    return any(map(varies_in_space, _moves(model) + natal)) or (selects and between_nodes)


def values_in(model: IndividualModel, quadrature: Quadrature) -> float:
    """A measure of memory. Each period and group has about twenty fields, and the surveys more."""
    community, own = model.community, model.compiled_surveys.own
    shape = _shape(community.landscape, quadrature.parts, quadrature.block)
    nodes = math.prod(shape)
    fields = sum(kernels.fields(own[n]) for n, kernels in node_kernels(model).items())
    layers = len(community.trend) * community.groups * (1 + model.has_dynamics("pool"))
    if states_are_cells(model):  # only the emissions are then kept by node
        fields, shape = fields + 2 * layers, _shape(community.landscape, 1, 1)
    each = 20 + sum(shape) * has_weights_by_origin(model, quadrature)
    return (math.prod(shape) * layers * each + nodes * fields) / 20


class StateGrid:
    """The rectangles, and how they lie on the habitat. A flat index counts them row by row."""

    def __init__(self, land: Landscape, parts: int = 1, block: int = 1) -> None:
        self.shape, self.parts, self.block = _shape(land, parts, block), parts, block
        self.whole = 0, self.shape[0], 0, self.shape[1]
        self.nodes = new_nodes(land, block / parts, self.shape, _MIDPOINT)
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
        self.patch = np.zeros(self.shape, np.int64)  # one of those in the rectangle
        self.patch.flat[state] = patch
        # [row, (west, east)]: the range of columns that holds its habitat.
        west, east = self.inside.argmax(1), self.shape[1] - self.inside[:, ::-1].argmax(1)
        self.spans = np.column_stack([west, east]) * self.inside.any(1, keepdims=True)

    def by_patch(self, field: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its sums, where it is 0 outside the habitat and no rectangle holds two patches."""
        sums = np.bincount(self.patch.ravel(), field.ravel(), self.patch_areas.shape[1])
        return np.asarray(sums, float)


def grids_for(
    model: IndividualModel, quadrature: Quadrature
) -> tuple[StateGrid, Nodes, NDArray[np.float64]]:
    """The states, the nodes of detection, and their weights along a state's side."""
    land = model.community.landscape
    if not states_are_cells(model):
        states = StateGrid(land, quadrature.parts, quadrature.block)
        return states, states.nodes, np.ones(1)
    states, parts = StateGrid(land), quadrature.parts
    places, weights = np.polynomial.legendre.leggauss(parts)
    shape = states.shape[0] * parts, states.shape[1] * parts
    return states, new_nodes(land, 1 / parts, shape, (places + 1) / 2), weights / 2
