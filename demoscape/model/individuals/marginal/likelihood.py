"""The marginal likelihood of independent lives (Borchers & Efford 2008; Glennie and others 2019).

    log L = sum over detected animals of log intensity(history) - mean number ever detected

A Cormack-Jolly-Seber model has only the first term. In a pool of fixed size, the number that were
never detected is binomial, and its log probability takes the place of the second.

Throughout this package, `by_x` is the gradient of log L with respect to x, unless x is a patch, a
cell or an origin: it then means one value for each.
"""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community, Dynamics, Releases, animals_for
from demoscape.ibm.simulator import set_community
from demoscape.ibm.state.animals import Animals, animals_from, columns_of
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.forward_backward import new_recursion
from demoscape.model.individuals.marginal.histories import detected_in, spatial_order
from demoscape.model.individuals.marginal.life_sampling import LifeDraws, draw_undetected
from demoscape.model.individuals.marginal.measures import (
    Cases,
    log_measures,
    modelled_values,
)
from demoscape.model.individuals.marginal.movement.stencils import new_stencil
from demoscape.model.individuals.marginal.population import CommunityOnGrid
from demoscape.model.individuals.marginal.quadrature import (
    Quadrature,
    grids_for,
    needs_whole_cells,
    node_kernels,
)
from demoscape.model.individuals.marginal.recursions import (
    Recursions,
    new_recursions,
    note_empty_gradient,
    set_detected,
    set_empty,
)
from demoscape.model.individuals.marginal.releases import (
    add_start_gradient,
    set_starts,
    starts_for,
)
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.quantities import Counted, mean_counts
from demoscape.observation.dispatch import Surveys, log_shared, set_survey
from demoscape.observation.marginals.on_nodes import SurveyFields
from demoscape.runtime.random import Stream
from demoscape.study.formulas.parameters import finite

Vector = NDArray[np.float64]
NO_SHOCKS = np.zeros((0, 0, 0))
_HIGHEST_ORDER = 60  # of the rule for numeric covariates, which rises as the tails are cut lower


def _recursions_for(
    model: IndividualModel, quadrature: Quadrature, community: Community, surveys: Surveys
) -> tuple[CommunityOnGrid, Recursions]:
    """Over those copies of the model's rates."""
    (grid, nodes, node_weights), numbers = grids_for(model, quadrature), node_kernels(model)
    population, releases = CommunityOnGrid(community, grid), community.members[0].releases
    tables, known = population.tables, len(model.observations.names)
    fields = [one.build(surveys.own[n], nodes, quadrature.cutoff) for n, one in numbers.items()]
    views = np.array([np.zeros(tables.groups), *(surveys.own[n].view_of for n in numbers)])
    view_of = np.unique(views, axis=1, return_inverse=True)[1].ravel()
    view_of = np.append(view_of, np.full(len(tables.older) - tables.groups, view_of.max() + 1))
    plain = np.ones((known, len(community.trend)), bool)
    for one in fields:
        plain &= one.as_if_never_caught()
    detected = detected_in(model, tables, plain, quadrature.cutoff)
    draws = LifeDraws(
        stream=Stream(key=0, used=0),
        animals=animals_for(community, 2 * known + 100),
        releases=releases if releases.placed else Releases.empty(),
        even=new_stencil(grid.spans, grid.shape[1], 1),
        path=np.zeros((len(tables.entering), 3)),
    )
    draws.animals.fate[:known] = detected.fate
    present = np.zeros(tables.entering.shape)
    return population, new_recursions(
        tables,
        SurveyFields(nodes=nodes, kind=surveys.kind[list(numbers)], own=tuple(fields)),
        detected,
        starts_for(releases, tables.groups, grid, needs_whole_cells(model)),
        new_recursion(tables, view_of, node_weights, present),
        new_recursion(tables, view_of, node_weights, present),
        draws,
    )


class IndividualLikelihood:
    """It has its own copy of the model's rates, which hold the coefficients that were last used."""

    shocks_shape = NO_SHOCKS.shape

    def __init__(self, model: IndividualModel, quadrature: Quadrature) -> None:
        self.quadrature, self.calls, seen = quadrature, 0, model.observations
        self.community, self.surveys = copy.deepcopy((model.community, model.compiled_surveys))
        self.population, self.work = _recursions_for(
            model, quadrature, self.community, self.surveys
        )
        self.grid, tables, self.known = self.population.grid, self.work.tables, len(seen.names)
        self.kernels = list(node_kernels(model).values())
        self.shared_gradients = [survey.kernels.add_shared_gradient for survey in model.surveys]
        self.releases = self.community.members[0].releases
        species = seen.species(model.setting.traits)
        self.species_of = np.resize(model.setting.traits.species_of_group, len(tables.older))
        self.cases = Cases(
            seen,
            species,
            self.species_of,
            int(min(quadrature.cutoff, _HIGHEST_ORDER)),
            spatial_order(self.work.detected),
        )
        self.values = [
            modelled_values(seen)[species == n] for n in range(len(self.community.members))
        ]
        # For each species whose pool has a fixed size: that, its groups, and its undetected.
        self.pools = [
            (one.pool.size, self.species_of == n, int(one.pool.size) - np.sum(species == n))
            for n, one in enumerate(self.community.members)
            if one.dynamics == Dynamics.POOL and one.pool.size_at < 0
        ]
        # [case, group]: the mean numbers that are never and ever detected, were all of that case.
        self.undetected, self.detected = np.zeros((2, *self.cases.of_undetected.shape))
        self.by_entering, self.case_in_hand = np.zeros(tables.entering.shape), -1
        self.log_intensity = np.zeros(self.known)

    def on(self, model: IndividualModel, quadrature: Quadrature) -> "IndividualLikelihood":
        """The same likelihood of its model, by another quadrature."""
        return IndividualLikelihood(model, quadrature)

    def _take_up(self, number: int) -> None:
        case = self.cases[number]
        values = case.values(self.community.members[case.species].traits)
        for kernels, fields in zip(self.kernels, self.work.surveys.own, strict=True):
            kernels.tabulate(fields, values)
        set_empty(self.work, self.undetected[number], self.detected[number])
        self.case_in_hand = number

    def _undetected_weights(self) -> NDArray[np.float64]:
        """[case, group]: times `undetected`, they give its mean given the data."""
        weights = self.cases.of_undetected.copy()
        for _, groups, missing in self.pools:
            weights[:, groups] *= missing / np.sum((weights * self.undetected)[:, groups])
        return weights

    def _log_undetected(self) -> float:
        weights = self.cases.of_undetected
        total = -(weights * self.detected).sum()
        for size, groups, missing in self.pools:
            total += np.sum((weights * self.detected)[:, groups])
            total += missing * np.log(np.sum((weights * self.undetected)[:, groups]) / size)
            total += (
                math.lgamma(size + 1) - math.lgamma(missing + 1) - (size - missing) * math.log(size)
            )
        return float(total)

    def _go_through_cases(
        self, weights: list[Vector], gradient: Vector | None, with_draws: bool
    ) -> bool:
        """`weights` are those of each case's animals. False if a history is impossible."""
        work, possible = self.work, True
        for number, (case, own) in enumerate(zip(self.cases, weights, strict=True)):
            if with_draws and len(weights) > 1 and not own.any():
                continue
            self._take_up(number)
            if gradient is not None:
                work.before.into_remaining[:] = work.after.into_filtered[:] = 0
            possible &= set_detected(
                work, case.animals, own, gradient is not None, with_draws, case.logs
            )
            traits = self.community.members[case.species].traits
            if with_draws:
                work.draws.animals.measures[case.animals[own > 0]] = case.values(traits)
            if gradient is not None:  # even where it is not finite, since this also clears the sums
                work.before.end_weight[:] = self._undetected_weights()[number]
                note_empty_gradient(work)
                self.by_entering += work.before.remaining
                by_value = np.zeros(len(case.deviates))
                for kernels, fields in zip(self.kernels, work.surveys.own, strict=True):
                    kernels.add_gradient(fields, gradient, by_value)
                case.add_gradient(traits, by_value, gradient)
        return possible

    def _add_population_gradient(self, coefficients: Vector, gradient: Vector) -> None:
        community, surveys, tables = self.community, self.surveys, self.work.tables
        by_expected = np.zeros((len(community.trend), community.groups, tables.density.shape[2]))
        for add, own, counts in zip(
            self.shared_gradients, surveys.own, surveys.counts, strict=True
        ):
            if add:
                add(own, counts, community, gradient, by_expected)
        by_entering = self.by_entering - self._undetected_weights().sum(0)[:, None, None]
        self.population.add_gradient(by_entering, by_expected, coefficients, gradient)
        if community.released:
            add_start_gradient(
                self.work.starts, self.releases, community.members[0].traits, coefficients, gradient
            )

    def _evaluate(self, coefficients: Vector, gradient: Vector | None, with_draws: bool) -> float:
        self.calls, work, numbers = self.calls + 1, self.work, range(len(self.surveys.own))
        valid = all(set_survey(self.surveys, number, coefficients) for number in numbers)
        if not (valid and set_community(self.community, coefficients)):
            return -math.inf
        self.population.set()
        if self.community.released:
            set_starts(work.starts, self.releases, self.community.members[0].traits)
        work.underflowed, weights = -1, self.cases.every_animal
        if gradient is not None:
            work.own.present[:] = self.by_entering[:] = 0
        if len(self.cases) == 1:
            possible = self._go_through_cases(weights, gradient, with_draws)
            self.log_intensity = self.cases[0].logs
        elif possible := self._go_through_cases(weights, None, False):
            self.log_intensity, weights = self.cases.mixed(self.rng if with_draws else None)
            if with_draws or gradient is not None:
                self._go_through_cases(weights, gradient, with_draws)
        if gradient is not None:
            self._add_population_gradient(coefficients, gradient)
        total = self.log_intensity.sum() + self._log_undetected()
        total += sum(log_shared(self.surveys, number, self.community) for number in numbers)
        for one, values in zip(self.community.members, self.values, strict=True):
            if values.size:
                total += log_measures(
                    one.traits, values, 0 * coefficients if gradient is None else gradient
                )
        return float(total) if possible and math.isfinite(total) else -math.inf

    def value(self, coefficients: Vector) -> float:
        return self._evaluate(finite(coefficients), None, False)

    def __call__(
        self,
        coefficients: Vector,
        shocks: NDArray = NO_SHOCKS,
        with_gradient: bool = True,
        key: int | None = None,
    ) -> tuple[float, Vector, NDArray]:
        """As `Objective` takes it. A key draws the detected animals, and gives no gradient."""
        gradient = np.zeros(len(coefficients))
        if key is None:
            return (
                self._evaluate(coefficients, gradient if with_gradient else None, False),
                gradient,
                shocks,
            )
        draws, self.rng = self.work.draws, np.random.default_rng(key % 2**64)
        draws.stream.key, draws.stream.used, draws.animals.count = key, 0, self.known
        return self._evaluate(coefficients, None, True), gradient, shocks

    def mean_animals(self) -> float:
        """That were ever alive, given the data."""
        return self.known + float(np.sum(self._undetected_weights() * self.undetected))

    def mean_counts(self, counted: Counted) -> Vector:
        """Given the data, after a call with the gradient."""
        tables = self.work.tables
        entered = (tables.entering * self.by_entering).sum((2, 3))
        present = self.work.own.present.reshape(*entered.shape, -1)[:, : tables.groups]
        in_regions = self.population.in_regions(present, counted.regions)
        never_present = (
            self._undetected_weights().sum(0)[: tables.groups] * self.population.never_present()
        )
        visitors = entered.sum(0).reshape(-1, tables.groups).sum(0) - never_present
        return mean_counts(
            counted, present.sum(2), entered[:, : tables.groups], visitors, in_regions
        )

    def _undetected_counts(self) -> NDArray[np.int64]:
        """A draw, [case, group], of no more than the table of animals may hold."""
        means = self._undetected_weights() * self.undetected
        means *= min(1.0, 2 * MOST_ANIMALS / max(means.sum(), 1.0))
        counts = self.rng.poisson(means)
        for _, groups, missing in self.pools:
            shares = means[:, groups].ravel() / max(means[:, groups].sum(), 1e-300)
            counts[:, groups] = self.rng.multinomial(missing, shares).reshape(len(means), -1)
        if counts.sum() <= (most := max(MOST_ANIMALS - self.known, 0)):
            return counts
        return np.diff(counts.cumsum().clip(max=most), prepend=0).reshape(counts.shape)

    def animals(self) -> Animals:
        """After a call with a key: the detected first. The table ends at `MOST_ANIMALS`."""
        work, draws, counts = self.work, self.work.draws, self._undetected_counts()
        if (needed := self.known + counts.sum()) > len(draws.animals.entry):
            draws.animals = animals_from(columns_of(draws.animals), int(1.2 * needed))
        animals = draws.animals
        for number in np.flatnonzero(counts.any(1)).tolist():
            if number != self.case_in_hand:
                self._take_up(number)
            first, case = animals.count, self.cases[number]
            draw_undetected(
                draws, work.tables, work.never_caught, counts[number], self.undetected[number]
            )
            animals.measures[first : animals.count] = case.values(
                self.community.members[case.species].traits
            )
        animals.species[:] = self.species_of[animals.group[:, 0]]
        return animals

    def least_sigma(self) -> float:
        return min(one.least_spread() for one in self.surveys.own)
