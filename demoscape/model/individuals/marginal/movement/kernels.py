"""Each dispersal kernel's matrix at the rates that are set, and the gradient back to them."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from demoscape.ibm.processes.dispersal import (
    LEAST_IN_HABITAT,
    Dispersal,
    DispersalKernel,
    heading,
    scale_of,
)
from demoscape.ibm.processes.population import Population
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.traits import older
from demoscape.model.individuals.marginal.movement.by_origin import OriginWeights
from demoscape.model.individuals.marginal.movement.matrix import (
    MatrixForm,
    multiply,
    new_matrix,
    note_weight_gradient,
)
from demoscape.model.individuals.marginal.movement.stencils import new_stencil
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import add_rate_gradient
from demoscape.model.individuals.marginal.structure import varies_in_space
from demoscape.observation.common.nodes import Nodes
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats3

Array = NDArray[np.float64]
_NEGLIGIBLE = 1e-12  # of the weight of staying put
_RESOLVED = 1.2  # the variance, in squared spacings, above which sampling alters it by under 1e-8
_SQUARES = np.arange(-12.0, 13.0) ** 2
_UNBOUNDED = 1e12  # metres


def _sampled_normal(scale: float, apart: Array) -> tuple[Array, Array]:
    """A normal density at whole numbers, and its derivative in the log of the scale.

    A narrow one has too small a variance when it is sampled, so its precision is set to mend that.
    """
    variance = max(scale * scale, 1e-12)
    if variance > _RESOLVED:
        weights = np.exp(-(apart**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        return weights, weights * (apart**2 / variance - 1)
    rate = 0.5 / variance if variance > 0.2 else math.log(2 / variance)
    for _ in range(30):  # Newton's method, on the log of the variance
        near = np.exp(-rate * _SQUARES)
        total = near.sum()
        mean = near @ _SQUARES / total
        spread = near @ _SQUARES**2 / total - mean**2
        if abs(miss := math.log(mean / variance)) < 1e-10:
            break
        rate += miss * mean / spread
    weights = np.exp(-rate * apart**2) / total
    return weights, weights * (apart**2 - variance) * 2 * variance / spread


def _integrated_normal(scale: float, apart: Array) -> tuple[Array, Array]:
    """Likewise, for its integrals over cells, by which the expected density moves."""
    low, high = (apart - 0.5) / scale, (apart + 0.5) / scale
    slopes = low * np.exp(-(low**2) / 2) - high * np.exp(-(high**2) / 2)
    return ndtr(-low) - ndtr(-high), slopes / math.sqrt(2 * math.pi)


def _bell(deviates: Array) -> Array:
    return np.exp(-(deviates**2) / 2)


def _on_lattice(deviate: Array, side: Array) -> tuple[Array, Array, Array]:
    """The sum of `_bell` over an endless row of nodes through that deviate, and its two moments.

    Where nodes are less than a scale apart, those are the integral's to within 1e-8.
    """
    deviates = deviate % side + side * np.arange(-8, 8)
    total = _bell(deviates).sum(-1, keepdims=True).clip(1e-300)
    mean, square = ((_bell(deviates) * deviates**n).sum(-1, keepdims=True) / total for n in (1, 2))
    is_fine = side < 1
    total = np.where(is_fine, math.sqrt(2 * math.pi) / side, total)
    return total, np.where(is_fine, 0, mean), np.where(is_fine, 1, square)


class GridKernel:
    """For one step and group, and for any others whose formulas give them the same kernel.

    This class is the kernel of animals that stay put. `of_cells` says that it moves the expected
    density, which goes from each cell's centre to whole cells.
    """

    form = MatrixForm.IDENTITY

    def __init__(
        self,
        population: Population,
        dispersal: Dispersal,
        step: Step,
        group: int,
        grid: StateGrid,
        of_cells: bool,
    ) -> None:
        self.population, self.dispersal, self.land = population, dispersal, population.landscape
        self.step, self.group, self.grid, self.of_cells = step, group, grid, of_cells
        self.selects = dispersal.kind == DispersalKernel.SELECTION
        self.matrix = new_matrix(self.form, grid.inside, new_stencil(grid.spans, grid.shape[1], 1))
        self.leaving, self.staying = grid.inside, grid.inside  # 1 / Z and 1, or else 1 and Z
        self.total, self.by_log_total = np.ones(grid.shape), np.zeros(grid.shape)
        self.least_scale = self.widest_scale = self.drift = 0.0  # in metres
        self.prepare()

    def prepare(self) -> None:
        """Make room for what `set_weights` fills in."""

    def set_weights(self) -> None:
        """K, S and the scales."""

    def add_weight_gradient(self, by_log_landing: Array, gradient: Array) -> None:
        """From what the matrix has noted, and from the gradient with respect to log S by patch."""

    def _product(self, forwards: bool, values: Array) -> Array:
        result = np.empty(self.grid.shape)
        multiply(self.matrix, forwards, result, self.grid.whole, values, self.grid.whole, 1)
        return result

    def _note(self, leaving: Array, landing: Array) -> None:
        whole = self.grid.whole
        note_weight_gradient(
            self.matrix, leaving, whole, landing, whole, 1, np.empty(leaving.shape)
        )

    def set(self) -> None:
        """After the population's own rates are set."""
        self.set_weights()
        total = self._product(False, self.matrix.landing)
        is_normal = self.dispersal.kind == DispersalKernel.NORMAL
        if self.dispersal.emigration:
            self.staying = self.grid.inside * total
        else:
            has_room = self.grid.inside * (total > LEAST_IN_HABITAT * is_normal)
            self.leaving = has_room / np.where(has_room, total, 1.0)
        self.total = np.where(total > 0, total, 1.0)
        self.matrix.by_log_landing[:] = self.by_log_total[:] = self.matrix.by_log_scale = 0

    def note_departures(self, by_log_leaving: Array, by_log_staying: Array | float) -> None:
        self.by_log_total += by_log_staying if self.dispersal.emigration else -by_log_leaving

    def adjoint(self, values: Array, by_moved: Array) -> Array:
        """The gradient with respect to a density by patch, from that after its move."""
        matrix, cells = self.matrix, self.grid.state_of_cell
        leaving, by_landed = np.zeros((2, *self.grid.shape))
        patch = self.land.patch
        cells_in = np.diff(self.land.patch_start)
        leaving.flat[cells], by_landed.flat[cells] = values[patch], (by_moved / cells_in)[patch]
        leaving *= self.leaving
        by_landed *= matrix.landing
        by_leaving = self._product(False, by_landed)
        self.note_departures(leaving * by_leaving, 0.0)
        self._note(leaving, by_landed)
        if self.dispersal.kind != DispersalKernel.NORMAL:
            matrix.by_log_landing += by_landed * self._product(True, leaving)
        return np.bincount(patch, (self.leaving * by_leaving).flat[cells]).astype(float)

    def add_gradient(self, gradient: Array) -> None:
        matrix, by_total = self.matrix, self.by_log_total / self.total
        self._note(by_total, matrix.landing)
        by_patch = np.zeros(0)
        if len(self.dispersal.preference.columns) or self.form == MatrixForm.CONSTANT:
            by_landing = matrix.landing * self._product(True, by_total)
            by_patch = self.grid.by_patch(by_landing + matrix.by_log_landing)
        self.add_weight_gradient(by_patch, gradient)


class _IndependentKernel(GridKernel):
    """It lands in proportion to the next period's density."""

    form = MatrixForm.CONSTANT

    def prepare(self) -> None:
        self.least_scale = self.widest_scale = _UNBOUNDED

    def set_weights(self) -> None:
        surfaces = self.population.surfaces
        density = surfaces.value[surfaces.of[self.step.next_slot, self.group]]
        self.matrix.landing[:] = self.grid.inside * (density / density.max())[self.grid.patch]

    def add_weight_gradient(self, by_log_landing: Array, gradient: Array) -> None:
        density, step = self.population.density, self.population.steps[self.step.next_slot]
        add_rate_gradient(density, step, self.group, by_log_landing, True, gradient)


class _DistanceKernel(GridKernel):
    """A normal or selection kernel."""

    def set_landing(self) -> float:
        """Returns the least weight that matters."""
        if not self.selects:
            self.matrix.landing[:] = self.grid.share
            return _NEGLIGIBLE
        dispersal, (rows, columns) = self.dispersal, self.land.place.T
        selection = dispersal.selection[dispersal.selection_of[self.step.slot, self.group]]
        by_cell = selection[rows, columns]
        self.matrix.landing[:] = self.grid.inside * by_cell[self.grid.nodes.cell]
        return _NEGLIGIBLE * by_cell.min()

    def add_weight_gradient(self, by_log_landing: Array, gradient: Array) -> None:
        if len(by_log_landing):
            preference = self.dispersal.preference
            add_rate_gradient(preference, self.step, self.group, by_log_landing, False, gradient)


class _StencilKernel(_DistanceKernel):
    """The same at every origin, so that a product with it is a convolution."""

    form = MatrixForm.STENCIL

    def prepare(self) -> None:
        (rows, columns), separates = self.grid.shape, not self.dispersal.exponential
        self.up, self.across = np.arange(rows, dtype=float), abs(np.arange(-columns, columns + 1.0))
        self.matrix.weights = new_stencil(self.grid.spans, columns, 1 * separates)
        self.matrix.slopes = new_stencil(self.grid.spans, columns, 2 * separates)

    def _along(self, apart: Array, scale: float) -> tuple[Array, Array]:
        if not self.selects:
            return (_integrated_normal if self.of_cells else _sampled_normal)(scale, apart)
        weights = _bell(apart / scale)
        return weights, weights * (apart / scale) ** 2

    def set_weights(self) -> None:
        weights, slopes, nodes = self.matrix.weights, self.matrix.slopes, self.grid.nodes
        scale = scale_of(self.dispersal, self.step, self.group, 0)
        self.least_scale = self.widest_scale = self.matrix.scale = scale
        least = self.set_landing()
        if self.dispersal.exponential:
            distance = np.hypot(self.up[:, None] * nodes.height, self.across * nodes.width) / scale
            weights.across[:] = np.exp(-distance)
            slopes.across[:] = distance * weights.across
            up, across = weights.across[:, self.grid.shape[1]], weights.across[0]
        else:
            up, up_slope = self._along(self.up, scale / nodes.height)
            across, across_slope = self._along(self.across, scale / nodes.width)
            weights.up[:], slopes.up[:] = up, (up_slope, up)
            weights.across[:], slopes.across[:] = across, (across, across_slope)
        weights.rows_apart = slopes.rows_apart = int(np.sum(up > least * up[0]))
        columns = int(np.sum(across > least * across.max()))
        weights.columns_apart = slopes.columns_apart = columns // 2 + 1

    def add_weight_gradient(self, by_log_landing: Array, gradient: Array) -> None:
        super().add_weight_gradient(by_log_landing, gradient)
        by_scale = np.array([self.matrix.by_log_scale])
        add_rate_gradient(self.dispersal.scale, self.step, self.group, by_scale, True, gradient)


@kernel
def _find_headings(
    dispersal: Dispersal, nodes: Nodes, step: Step, group: int, out: Floats3
) -> None:
    """[(y, x, scale), row, column], in the habitat."""
    for row in range(nodes.rows):
        for column in range(len(nodes.x)):
            if nodes.cell[row, column] >= 0:
                x, y, scale = heading(
                    dispersal, nodes.land, step, group, nodes.x[column], nodes.y[row]
                )
                out[0, row, column], out[1, row, column], out[2, row, column] = y, x, scale


class _VaryingKernel(_DistanceKernel):
    """With drift, with a scale that depends on the place, or between nodes by way of their cells.

    Its pairs of things are for the northward axis and then the eastward.
    """

    form = MatrixForm.BY_ORIGIN

    def prepare(self) -> None:
        shape, nodes, land = self.grid.shape, self.grid.nodes, self.land
        self.nodes = nodes.y[: shape[0]], nodes.x
        self.spacings, self.ends = (nodes.height, nodes.width), list(self.nodes)
        cells = (land.bottom, land.height), (land.left, land.width)
        for axis, (edge, side) in enumerate(cells if self.selects else ()):
            self.ends[axis] = edge + ((self.nodes[axis] - edge) // side + 0.5) * side
        self.headings = np.ones((3, *shape))
        up, across = (np.zeros((2, *shape, size)) for size in shape)
        self.matrix.by_origin = OriginWeights(
            exponential=self.dispersal.exponential,
            up=up[0],
            across=across[0],
            reach=np.zeros((*shape, 4)),
            by_up=up[1],
            by_across=across[1],
        )

    def _factors(self, axis: int) -> tuple[Array, Array, Array]:
        """With their derivatives in the middle of the kernel, and in the log of its scale."""
        scale = self.headings[2, ..., None]
        deviates = (self.ends[axis] - self.headings[axis, ..., None]) / scale
        if self.dispersal.exponential:
            return deviates**2, np.zeros(1), np.ones(1) * (axis == 0)
        side = self.spacings[axis] / scale
        if self.of_cells and not self.selects:
            low, high = deviates - side / 2, deviates + side / 2
            below, above = (_bell(end) / math.sqrt(2 * math.pi) for end in (low, high))
            weights = ndtr(side / 2 - abs(deviates)) - ndtr(-side / 2 - abs(deviates))
            return weights, (below - above) / scale, low * below - high * above
        total, mean, square = (1, 0, 0) if self.selects else _on_lattice(deviates[..., :1], side)
        weights = _bell(deviates) / total
        return weights, weights * (deviates - mean) / scale, weights * (deviates**2 - square)

    def set_weights(self) -> None:
        weights, inside = self.matrix.by_origin, self.grid.inside > 0
        _find_headings(self.dispersal, self.grid.nodes, self.step, self.group, self.headings)
        (y, x, scale), cut = self.headings, -math.log(self.set_landing())
        self.least_scale, self.widest_scale = scale[inside].min(), scale[inside].max()
        self.drift = np.hypot(y - self.ends[0][:, None], x - self.ends[1])[inside].max()
        radius = scale * (cut if weights.exponential else math.sqrt(2 * cut)) + max(self.spacings)
        for axis, factors in enumerate((weights.up, weights.across)):
            factors[:] = self._factors(axis)[0]
            limits = self.headings[axis, ..., None] + radius[..., None] * [-1, 1]
            reach = np.searchsorted(self.ends[axis], limits)
            weights.reach[..., 2 * axis : 2 * axis + 2] = reach * inside[..., None]
        weights.by_up[:] = weights.by_across[:] = 0

    def add_weight_gradient(self, by_log_landing: Array, gradient: Array) -> None:
        super().add_weight_gradient(by_log_landing, gradient)
        weights, dispersal, step = self.matrix.by_origin, self.dispersal, self.step
        by_log_scale, by_drift = np.zeros((2, *self.grid.shape))
        for axis, by_factors in enumerate((weights.by_up, weights.by_across)):
            _, with_middle, with_scale = self._factors(axis)
            by_log_scale += (by_factors * with_scale).sum(2)
            if len(dispersal.gradient):
                slopes = dispersal.gradient[
                    min(step.slot, len(dispersal.gradient) - 1), :, 1 - axis
                ]
                by_drift += (by_factors * with_middle).sum(2) * slopes[self.grid.nodes.cell]
        by_patch = self.grid.by_patch(by_log_scale)
        add_rate_gradient(dispersal.scale, step, self.group, by_patch, True, gradient)
        if len(dispersal.gradient):
            by_patch = self.grid.by_patch(by_drift) * step.length
            add_rate_gradient(dispersal.drift, step, self.group, by_patch, False, gradient)


class GridKernels:
    """One species' kernels, with one object for all that are alike."""

    def __init__(self, population: Population) -> None:
        self.population = population
        self.distinct: dict[tuple, GridKernel] = {}

    def of(
        self, dispersal: Dispersal, step: Step, group: int, grid: StateGrid, of_cells: bool
    ) -> GridKernel:
        population, kind, made = self.population, dispersal.kind, GridKernel
        key: tuple = ()
        if kind == DispersalKernel.INDEPENDENT:
            if dispersal is population.movement or population.nestling[group]:
                group = older(population.traits, group)
            made, key = _IndependentKernel, (population.surfaces.of[step.next_slot, group],)
        elif kind != DispersalKernel.NONE:
            rates = dispersal.scale, dispersal.preference, dispersal.drift
            rows = (step.slot * rate.slot_stride + rate.group_row[group] for rate in rates)
            key = step.length, min(step.slot, len(dispersal.gradient) - 1), *rows
            selects = kind == DispersalKernel.SELECTION
            varies = varies_in_space(dispersal) or (selects and grid.parts > 1)
            made, of_cells = _VaryingKernel if varies else _StencilKernel, of_cells and not selects
        key = id(dispersal), id(grid), of_cells and made is not _IndependentKernel, *key
        if key not in self.distinct:
            self.distinct[key] = made(population, dispersal, step, group, grid, of_cells)
        return self.distinct[key]
