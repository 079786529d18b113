"""The marginal likelihood of independent lives (Borchers & Efford 2008; Glennie and others 2019).

    log L = sum over detected animals of log intensity(history) - mean number ever detected

Until its first capture, and as a rule after its last, an animal has the empty history. So one
recursion over the whole habitat serves every animal for those periods, and each needs its own only
between its captures, in windows round them.
"""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import animals_for
from demoscape.ibm.simulator import set_population
from demoscape.ibm.state.animals import Animals, Fate, animals_from, columns_of
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.emissions import note_emission_gradient, set_emission
from demoscape.model.individuals.marginal.forward_backward import (
    Recursion,
    backward_pass,
    forward_pass,
    new_recursion,
    start_forward,
    window_in,
)
from demoscape.model.individuals.marginal.histories import Detected, detected_in, set_windows
from demoscape.model.individuals.marginal.life_sampling import (
    LifeDraws,
    draw_detected,
    draw_undetected,
)
from demoscape.model.individuals.marginal.population import LifeTables, PopulationOnGrid
from demoscape.model.individuals.marginal.quadrature import Quadrature, grids_for
from demoscape.model.individuals.marginal.stencils import new_stencil
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.quantities import Counted, mean_counts
from demoscape.observation.common.nodes import NodeKernels, add_scaled, inner_product, set_scaled
from demoscape.observation.dispatch import log_shared, set_survey
from demoscape.observation.marginals.on_nodes import SurveyFields
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Struct
from demoscape.runtime.random import Stream
from demoscape.study.formulas.parameters import finite

Vector = NDArray[np.float64]
_NO_SHOCKS = np.zeros((0, 0, 0))
_UNDERFLOW = 1e-200  # a sum of probabilities this small may rest on those that `exp` saturates at


class Recursions(Struct):
    tables: LifeTables
    surveys: SurveyFields
    detected: Detected
    never_caught: Recursion  # of the empty history
    own: Recursion  # of the animal in hand
    # The gradient through the periods that the animals share with the empty history: those before
    # their first captures, and those after their last. Each borrows half of the arrays of `own`.
    before: Recursion
    after: Recursion
    log_intensity: Floats  # [animal]
    underflowed: int  # an animal whose likelihood is too small to be trusted, or -1
    scratch: Floats2  # a field of nodes
    draws: LifeDraws


@kernel
def _set_empty(work: Recursions) -> float:
    """Returns the mean number of animals that are ever detected."""
    tables, empty, total = work.tables, work.never_caught, 0.0
    for t in range(empty.end + 1):
        set_emission(work.surveys, empty, len(work.log_intensity), t)
    backward_pass(tables, empty)
    start_forward(empty, 0)
    forward_pass(tables, empty, False)
    for t in range(empty.end + 1):
        for group in range(len(tables.older)):
            entering, window = tables.entering[t, group], window_in(empty, t)
            total += inner_product(entering, tables.ending[empty.end, group], window)
            total -= inner_product(entering, empty.onward[t, group], window)
    return total


@kernel
def _set_own(work: Recursions, i: int) -> float:
    """Animal i's backward pass and `log_intensity`. Returns the sum over its first states."""
    tables, empty, own, total, log_scale = work.tables, work.never_caught, work.own, 0.0, 0.0
    set_windows(work.detected, tables, work.surveys, i, own)
    for t in range(own.start, own.end + 1):
        log_scale += set_emission(work.surveys, own, i, t)
    later = empty.backward[own.end if work.detected.fate[i] == Fate.NATURAL else empty.end]
    for group in range(len(later)):
        if own.possible[own.end, group]:
            set_scaled(own.backward[own.end, group], later[group], 1.0, window_in(own, own.end))
    log_scale += backward_pass(tables, own)
    for group in range(len(later)):
        if own.possible[own.start, group]:
            onward, window = own.onward[own.start, group], window_in(own, own.start)
            total += inner_product(empty.forward[own.start, group], onward, window)
    work.log_intensity[i] = log_scale + math.log(total * own.factor[own.start])
    for t in range(own.start, own.end + 1):
        if not own.factor[t] * _UNDERFLOW < 1:
            work.underflowed = i
    return total


@kernel
def _note_own_gradient(work: Recursions, i: int, total: float) -> None:
    empty, own, start, end = work.never_caught, work.own, work.own.start, work.own.end
    for group in range(len(own.view_of)):
        if own.possible[start, group]:
            window = window_in(own, start)
            set_scaled(own.forward[start, group], empty.forward[start, group], 1 / total, window)
            by_forward = work.before.into_onward[start, group]
            add_scaled(by_forward, own.onward[start, group], 1 / total, window)
    forward_pass(work.tables, own, True)
    for group in range(len(own.view_of) if work.detected.fate[i] == Fate.NATURAL else 0):
        if own.possible[end, group]:
            by_backward = work.after.into_filtered[end, group]
            add_scaled(by_backward, own.filtered[end, group], 1.0, window_in(own, end))
    for t in range(start, end + 1):
        note_emission_gradient(work.surveys, own, i, t, work.scratch)


@kernel
def _note_empty_gradient(work: Recursions) -> None:
    tables, before, after = work.tables, work.before, work.after
    if after.end > 0:
        start_forward(after, 0)
        forward_pass(tables, after, True)
    for group in range(len(tables.older)):
        last, window = before.backward[before.end, group], window_in(before, before.end)
        set_scaled(last, tables.ending[before.end, group], 1.0, window)
    backward_pass(tables, before)
    forward_pass(tables, before, True)
    for t in range(before.end + 1):
        note_emission_gradient(work.surveys, before, len(work.log_intensity), t, work.scratch)


@kernel
def _log_likelihood(work: Recursions, with_gradient: bool, with_draws: bool) -> float:
    log_likelihood, work.underflowed, work.draws.animals.count = -_set_empty(work), -1, 0
    for i in range(len(work.log_intensity)):
        total = _set_own(work, i)
        log_likelihood += work.log_intensity[i]
        if not abs(log_likelihood) < math.inf:
            log_likelihood = -math.inf
            break
        if with_draws:
            fate = work.detected.fate[i]
            draw_detected(work.draws, work.tables, work.never_caught, work.own, total, fate)
        if with_gradient:
            _note_own_gradient(work, i, total)
    if with_gradient:
        _note_empty_gradient(work)
    return log_likelihood


class IndividualLikelihood:
    """It has its own copy of the model's rates, which hold the coefficients that were last used."""

    shocks_shape = _NO_SHOCKS.shape

    def __init__(self, model: IndividualModel, quadrature: Quadrature) -> None:
        self.quadrature, self.calls = quadrature, 0
        self.community, self.surveys = copy.deepcopy((model.community, model.compiled_surveys))
        self.grid, nodes, parts = grids_for(self.community.members[0], quadrature)
        self.population = PopulationOnGrid(self.community.members[0], self.grid)
        self.kernels: list[NodeKernels] = [
            survey.kernels.on_nodes for survey in model.surveys if survey.kernels.on_nodes
        ]
        pairs = zip(self.kernels, self.surveys.own, strict=True)
        fields = [kernels.build(compiled, nodes, quadrature.depth) for kernels, compiled in pairs]
        tables, count = self.population.tables, len(model.observations.names)
        views = np.array([one.view_of for one in self.surveys.own])
        view_of = np.unique(views, axis=1, return_inverse=True)[1].ravel()
        present, into_onward, into_filtered = np.zeros((3, *tables.entering.shape))
        empty, own = (new_recursion(tables, view_of, parts, present) for _ in range(2))
        own.cut, plain = 0, np.all([one.as_if_never_caught() for one in fields], 0)
        after = empty.replace(forward=own.forward, filtered=own.filtered)
        after.into_filtered = into_filtered
        empty.into_forward = tables.entering
        self.work = Recursions(
            tables=tables,
            surveys=SurveyFields(kind=self.surveys.kind, own=tuple(fields)),
            detected=detected_in(model, tables.older, plain, quadrature.depth),
            never_caught=empty,
            own=own,
            before=empty.replace(backward=own.backward, onward=own.onward, into_onward=into_onward),
            after=after,
            log_intensity=np.zeros(count),
            underflowed=-1,
            scratch=np.zeros(own.at_nodes.shape[2:]),
            draws=LifeDraws(
                stream=Stream(key=0, used=0),
                animals=animals_for(self.community, 2 * count + 100),
                land=self.community.landscape,
                even=new_stencil(self.grid.spans(), self.grid.shape[1], 1),
                path=np.zeros((len(tables.entering), 3)),
            ),
        )

    def _evaluate(self, coefficients: Vector, gradient: Vector | None, with_draws: bool) -> float:
        self.calls, work, numbers = self.calls + 1, self.work, range(len(self.kernels))
        valid = all(set_survey(self.surveys, number, coefficients) for number in numbers)
        if not (valid and set_population(self.population.population, coefficients)):
            return -math.inf
        self.population.set()
        for kernels, fields in zip(self.kernels, work.surveys.own, strict=True):
            kernels.tabulate(fields, np.zeros(0))
        if gradient is not None:
            work.own.present[:] = work.before.into_onward[:] = work.after.into_filtered[:] = 0
        total = sum(log_shared(self.surveys, number, self.community) for number in numbers)
        total += _log_likelihood(work, gradient is not None, with_draws)
        if gradient is not None:  # even where it is not finite, since this also clears the sums
            for kernels, fields in zip(self.kernels, work.surveys.own, strict=True):
                kernels.add_gradient(fields, gradient, np.zeros(0))
            self.population.add_gradient(work.before.onward - 1, coefficients, gradient)
        return total if math.isfinite(total) else -math.inf

    def value(self, coefficients: Vector) -> float:
        return self._evaluate(finite(coefficients), None, False)

    def __call__(
        self,
        coefficients: Vector,
        shocks: NDArray = _NO_SHOCKS,
        with_gradient: bool = True,
        key: int | None = None,
    ) -> tuple[float, Vector, NDArray]:
        """As `Objective` takes it. With a key, it draws the detected animals, for `animals`."""
        stream, gradient = self.work.draws.stream, np.zeros(len(coefficients))
        stream.key, stream.used = key or 0, 0
        wanted = gradient if with_gradient else None
        return self._evaluate(coefficients, wanted, key is not None), gradient, shocks

    def mean_animals(self) -> float:
        """That were ever alive, given the data."""
        undetected = np.sum(self.work.tables.entering * self.work.never_caught.onward)
        return len(self.work.log_intensity) + float(undetected)

    def mean_counts(self, counted: Counted) -> Vector:
        """Given the data, after a call with the gradient."""
        present, areas = self.work.own.present, self.grid.cell_areas
        entered = (self.work.tables.entering * self.work.before.onward).sum((2, 3))
        regions = counted.regions.reshape(-1, areas.shape[1]).T
        in_region = areas @ regions / areas.sum(1).clip(1e-300)[:, None]
        return mean_counts(counted, present.reshape(*entered.shape, -1), entered, in_region)

    def animals(self) -> Animals:
        """After a call with a key: the detected first. The table ends at `MOST_ANIMALS`."""
        work, draws = self.work, self.work.draws
        known, used = len(work.log_intensity), draws.stream.used
        while (
            not draw_undetected(draws, work.tables, work.never_caught)
            and draws.animals.count < MOST_ANIMALS
        ):
            capacity = min(max(2 * draws.animals.count, 1.2 * self.mean_animals()), MOST_ANIMALS)
            draws.animals.count, draws.stream.used = known, used
            draws.animals = animals_from(columns_of(draws.animals), int(capacity))
        return draws.animals

    def least_sigma(self) -> float:
        return min(one.least_sigma() for one in self.surveys.own)
