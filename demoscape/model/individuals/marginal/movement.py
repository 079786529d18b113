"""A dispersal kernel as a matrix of transitions between the rectangles of a grid, and its gradient.

The probability of a move from k to j is K(j - k) S(j) / Z(k). K falls with distance, S is the
habitat or the preference at j, and Z = K * S makes the probabilities add up to 1. With emigration,
nothing is divided by Z, and Z is the probability of staying in the habitat.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel, scale_of
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import Landscape
from demoscape.model.individuals.marginal.quadrature import StateGrid
from demoscape.model.individuals.marginal.rate_gradients import add_rate_gradient
from demoscape.model.individuals.marginal.stencils import Stencil, convolve, new_stencil
from demoscape.runtime.jit.structs import Floats2, Struct

Array = NDArray[np.float64]
_NEGLIGIBLE = 1e-12  # of the weight of staying put
_RESOLVED = 1.2  # the variance, in squared spacings, above which sampling alters it by under 1e-8
_SQUARES = np.arange(-12.0, 13.0) ** 2


class MovementMatrix(Struct):
    weights: Stencil  # K
    slopes: Stencil  # its derivative with respect to the log of the scale
    landing: Floats2  # S
    # The gradient of the log-likelihood, with Z held fixed.
    by_log_landing: Floats2
    by_log_scale: float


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


class GridKernel:
    """For one step and group, and for any others whose formulas give them the same kernel."""

    def __init__(
        self,
        dispersal: Dispersal,
        land: Landscape,
        step: Step,
        group: int,
        grid: StateGrid,
        of_cells: bool,
    ) -> None:
        self.dispersal = dispersal
        self.land = land
        self.step = step
        self.group = group
        self.grid = grid
        self.selects = dispersal.kind == DispersalKernel.SELECTION
        self.normal = _integrated_normal if of_cells else _sampled_normal
        (rows, columns), spans, separates = grid.shape, grid.spans(), not dispersal.exponential
        self.up, self.across = np.arange(rows, dtype=float), abs(np.arange(-columns, columns + 1.0))
        self.transition = MovementMatrix(
            weights=new_stencil(spans, columns, 1 * separates),
            slopes=new_stencil(spans, columns, 2 * separates),
            landing=grid.share.copy(),
            by_log_landing=np.zeros(grid.shape),
            by_log_scale=0,
        )
        self.scale, self.total = math.nan, np.ones(grid.shape)
        self.leaving, self.staying = grid.inside, grid.inside  # 1 / Z and 1, or else 1 and Z
        self.by_log_total = np.zeros(grid.shape)

    def _convolved(self, stencil: Stencil, field: Array) -> Array:
        whole, result = (0, self.grid.shape[0], 0, self.grid.shape[1]), np.empty(self.grid.shape)
        convolve(stencil, result, whole, field, whole, 1)
        return result

    def _along(self, apart: Array, spacing: float) -> tuple[Array, Array]:
        if not self.selects:
            return self.normal(self.scale / spacing, apart)
        squared = (apart * spacing / self.scale) ** 2
        return np.exp(-squared / 2), squared * np.exp(-squared / 2)

    def set(self) -> None:
        """After the population's own rates are set."""
        transition, nodes, dispersal = self.transition, self.grid.nodes, self.dispersal
        weights, slopes, least = transition.weights, transition.slopes, _NEGLIGIBLE
        self.scale = scale_of(dispersal, self.step, self.group, 0)
        if self.selects:
            selection = dispersal.selection[dispersal.selection_of[self.step.slot, self.group]]
            transition.landing[:] = selection[:, : self.grid.shape[1]]
            least *= transition.landing.flat[self.grid.state_of_cell].min()
        if dispersal.exponential:
            metres = np.hypot(self.up[:, None] * nodes.height, self.across * nodes.width)
            distance = metres / self.scale
            weights.across[:] = np.exp(-distance)
            slopes.across[:] = distance * weights.across
            up, across = weights.across[:, self.grid.shape[1]], weights.across[0]
        else:
            up, up_slope = self._along(self.up, nodes.height)
            across, across_slope = self._along(self.across, nodes.width)
            weights.up[:], slopes.up[:] = up, (up_slope, up)
            weights.across[:], slopes.across[:] = across, (across, across_slope)
        weights.rows_apart = slopes.rows_apart = int(np.sum(up > least * up[0]))
        columns = int(np.sum(across > least * across.max()))
        weights.columns_apart = slopes.columns_apart = columns // 2 + 1
        self.total = np.where(self.grid.inside, self._convolved(weights, transition.landing), 1.0)
        if dispersal.emigration:
            self.staying = self.grid.inside * self.total
        else:
            self.leaving = self.grid.inside / self.total
        transition.by_log_landing[:] = self.by_log_total[:] = transition.by_log_scale = 0

    def note_departures(self, by_log_leaving: Array, by_log_staying: Array | float) -> None:
        self.by_log_total += by_log_staying if self.dispersal.emigration else -by_log_leaving

    def pulled_back(self, values: Array, by_moved: Array) -> Array:
        """The gradient with respect to `values`, one for each cell, from that after the move."""
        transition, cells = self.transition, self.grid.state_of_cell
        leaving, by_landed = np.zeros((2, *self.grid.shape))
        leaving.flat[cells], by_landed.flat[cells] = values, by_moved
        leaving *= self.leaving
        by_landed *= transition.landing
        by_leaving = self._convolved(transition.weights, by_landed)
        self.note_departures(leaving * by_leaving, 0.0)
        transition.by_log_scale += np.sum(by_landed * self._convolved(transition.slopes, leaving))
        if self.selects:
            transition.by_log_landing += by_landed * self._convolved(transition.weights, leaving)
        return (self.leaving * by_leaving).flat[cells]

    def add_gradient(self, gradient: Array) -> None:
        transition, dispersal, step = self.transition, self.dispersal, self.step
        by_total = self.by_log_total / self.total
        # Not by BLAS, whose rounding depends on how many threads a process has.
        through_total = np.sum(by_total * self._convolved(transition.slopes, transition.landing))
        by_scale = np.array([through_total + transition.by_log_scale])
        add_rate_gradient(dispersal.scale, step, self.group, by_scale, True, gradient)
        if len(dispersal.preference.columns):
            by_landing = transition.landing * self._convolved(transition.weights, by_total)
            by_cell = (by_landing + transition.by_log_landing).flat[self.grid.state_of_cell]
            by_patch = np.bincount(self.land.patch, by_cell).astype(float)
            add_rate_gradient(dispersal.preference, step, self.group, by_patch, False, gradient)


def kernels_for(
    dispersal: Dispersal, land: Landscape, steps: tuple[Step, ...], grid: StateGrid, of_cells: bool
) -> list[list[GridKernel]]:
    """[step, group], with one object for all that are alike. Empty if the animals stay put."""
    if dispersal.kind == DispersalKernel.NONE:
        return []
    distinct: dict[tuple, GridKernel] = {}

    def kernel_of(step: Step, group: int) -> GridKernel:
        rates = dispersal.scale, dispersal.preference
        key = step.length, *(step.slot * rate.slot_stride + rate.group_row[group] for rate in rates)
        if key not in distinct:
            distinct[key] = GridKernel(dispersal, land, step, group, grid, of_cells)
        return distinct[key]

    return [[kernel_of(step, group) for group in range(len(dispersal.view_of))] for step in steps]
