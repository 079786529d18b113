"""The likelihood of lives that depend on each other only through their numbers.

Let the rates and the births follow *assumed* numbers, in place of the realised ones. The lives are
then independent, with a marginal likelihood L. Given animals z that are drawn from that model,

    L × p(z | realised numbers) / p(z | assumed numbers)

is an unbiased estimate of the true likelihood. So a Metropolis-Hastings step that uses it is exact,
whatever is assumed (the pseudo-marginal method: Beaumont 2003; Andrieu and Roberts 2009).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import log_entrants, recruitment_of
from demoscape.ibm.processes.survival import log_survivals, survival_of
from demoscape.ibm.state.animals import Animals, is_alive, remains
from demoscape.ibm.state.landscape import patch_at
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.likelihood import NO_SHOCKS, IndividualLikelihood, Vector
from demoscape.model.individuals.marginal.quadrature import Quadrature, recruitment_is_by_patch
from demoscape.model.individuals.marginal.recruits import FromParents
from demoscape.model.individuals.model import IndividualModel
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats

_FEWEST = 0.01  # assumed in a group, so that no number of births is ruled out


@dataclass
class AssumedNumbers:
    """They follow the coefficients about as the posterior mean does, within a factor of e."""

    numbers: NDArray[np.float64]  # [step, group, patch], at these coefficients
    coefficients: Vector
    slopes: NDArray[np.float64]  # [species, step, coefficient], of the log of abundance

    def log_factors(self, coefficients: Vector) -> NDArray[np.float64]:
        """[species, step]."""
        return np.asarray(np.tanh((self.slopes * (coefficients - self.coefficients)).sum(2)))


def numbers_from_captures(model: IndividualModel) -> AssumedNumbers:
    """A first guess."""
    caught, size = np.array(list(model.fewest_animals().values()))[:, :-1], len(model.parameters)
    patch, each = model.community.landscape.patch, model.community.groups // len(caught)
    shares = np.bincount(patch) / len(patch) if recruitment_is_by_patch(model) else np.ones(1)
    by_group = np.repeat(1.5 * (caught.mean(1) + 1) / each, each)
    numbers = np.tile(np.outer(by_group, shares), (caught.shape[1], 1, 1))
    return AssumedNumbers(numbers, np.zeros(size), np.zeros((*caught.shape, size)))


@kernel
def _log_ratio(
    population: Population,
    animals: Animals,
    t: int,
    assumed_abundance: float,
    assumed_births: float,
    entered: Floats,
) -> float:
    """Of the fates and the births after period t. `entered` is zeros, one for each group."""
    step, abundance, births, total = population.steps[t], 0.0, 0.0, 0.0
    for i in range(animals.count):
        if animals.species[i] == population.species:
            abundance += is_alive(animals, i, t)
            entered[animals.group[i, t + 1]] += animals.entry[i] == t + 1
    for i in range(animals.count):
        if animals.species[i] == population.species and remains(animals, i, t):
            group = animals.group[i, t]
            patch = patch_at(population.landscape, animals.x[i, t], animals.y[i, t])
            births += recruitment_of(population, step, group, patch, abundance, 0.0)
            if population.follows_abundance:
                realised = survival_of(population, step, group, patch, abundance, 0.0)
                assumed = survival_of(population, step, group, patch, assumed_abundance, 0.0)
                if realised != assumed:
                    stayed = 1.0 * (animals.exit[i] > t)
                    total += log_survivals(realised, stayed, 1 - stayed)
                    total -= log_survivals(assumed, stayed, 1 - stayed)
    total += log_entrants(population, t + 1, entered, births)
    return total - log_entrants(population, t + 1, entered, assumed_births)


class PseudoMarginalLikelihood(IndividualLikelihood):
    """It is L unless it is called with a key. Then it draws z, and is the estimate."""

    def __init__(
        self, model: IndividualModel, quadrature: Quadrature, assumed: AssumedNumbers
    ) -> None:
        super().__init__(model, quadrature)
        self.assumed, self.log_weight = assumed, 0.0
        self.parents = [one for one in self.population.species if isinstance(one, FromParents)]

    def on(self, model: IndividualModel, quadrature: Quadrature) -> "PseudoMarginalLikelihood":
        return PseudoMarginalLikelihood(model, quadrature, self.assumed)

    def _evaluate(self, coefficients: Vector, gradient: Vector | None, with_draws: bool) -> float:
        assumed, logs = self.assumed, self.assumed.log_factors(coefficients)
        for one in self.parents:
            factors = np.exp(logs[one.population.species, :, None, None])
            one.numbers = assumed.numbers[:, one.own] * factors
            one.by_log_numbers = np.zeros(len(factors))
        total = super()._evaluate(coefficients, gradient, with_draws)
        for one in self.parents:
            if gradient is not None:
                n = one.population.species
                gradient += (one.by_log_numbers * (1 - logs[n] ** 2)) @ assumed.slopes[n]
        return total

    def log_weight_of(self, animals: Animals) -> float:
        """At the coefficients that were last used."""
        return sum(
            _log_ratio(
                one.population, animals, t, abundance, births.sum(), np.zeros(self.community.groups)
            )
            for one in self.parents
            for t, (abundance, births) in enumerate(zip(one.abundance, one.births, strict=True))
        )

    def __call__(
        self,
        coefficients: Vector,
        shocks: NDArray = NO_SHOCKS,
        with_gradient: bool = True,
        key: int | None = None,
    ) -> tuple[float, Vector, NDArray]:
        total, gradient, _ = super().__call__(coefficients, shocks, with_gradient, key)
        if key is None or total == -math.inf:
            return total, gradient, shocks
        animals = super().animals()
        # A table that is full ends the run, if it is accepted.
        self.log_weight = self.log_weight_of(animals) if animals.count < MOST_ANIMALS else 0.0
        return total + self.log_weight, gradient, shocks

    def animals(self) -> Animals:
        return self.work.draws.animals

    def mean_numbers(self) -> NDArray[np.float64]:
        """Like the assumed numbers, given the data, after a call with the gradient."""
        found = self.population.by_patch(self.work.own.present[:-1]).clip(0)
        if self.assumed.numbers.shape[2] == 1:
            found = found.sum(2, keepdims=True)
        return found + _FEWEST / found.shape[2]
