"""The maximum of the likelihood or the posterior, and a quadrature that is fine enough there.

An error in the log-likelihood moves a posterior mean by at most the error's standard deviation over
the posterior, in units of the quantity's own. That error is measured against a finer quadrature.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Vector, bfgs
from demoscape.inference.marginal.objective import Coordinates, Objective, place_effects
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import (
    MOST_VALUES,
    Quadrature,
    first_quadrature,
    refined,
    values_in,
)
from demoscape.model.individuals.model import IndividualModel
from demoscape.runtime.random import generator
from demoscape.study.formulas.parameters import finite

TOLERANCE = 0.05  # in standard errors
_MARGIN = 0.5  # of that, which the search aims for, as its covariance is rough
_STARTS, _PROBES, _MOST_REFINEMENTS = 40, 12, 8
_DEEPER = 4.0


class Unsuited(Exception):
    """The marginal engine cannot be trusted on these data. Its text can follow "because"."""


@dataclass(frozen=True)
class Mode:
    target: Objective[IndividualLikelihood]
    position: Vector
    log_density: float
    error: float  # of the quadrature, in standard errors


def objective_for(
    model: IndividualModel, coordinates: Coordinates, quadrature: Quadrature
) -> Objective[IndividualLikelihood]:
    return Objective(coordinates, IndividualLikelihood(model, quadrature))


def _spread_between(
    one: IndividualLikelihood, other: IndividualLikelihood, draws: NDArray
) -> float:
    """Of the log-likelihoods; or the gap in the mean number of animals, in Poisson deviations."""
    with np.errstate(all="ignore"):
        (logs, animals), (other_logs, other_animals) = (
            np.transpose([(each.value(draw), each.mean_animals()) for draw in draws])
            for each in (one, other)
        )
        gap = np.mean(abs(animals - other_animals) / np.sqrt(animals + 1))
        spread = np.maximum(np.std(logs - other_logs), gap)
    return float(spread) if math.isfinite(spread) else math.inf


def finer_likelihood(
    model: IndividualModel, likelihood: IndividualLikelihood
) -> IndividualLikelihood:
    """With half the spacing, and wider windows."""
    finer = refined(model, likelihood.quadrature, 2, _DEEPER)
    return IndividualLikelihood(model, finer)


def quadrature_error(
    model: IndividualModel, likelihood: IndividualLikelihood, draws: NDArray
) -> float:
    """Over those draws of the coefficients."""
    return _spread_between(finer_likelihood(model, likelihood), likelihood, draws)


def _next_quadrature(
    model: IndividualModel, likelihood: IndividualLikelihood, draws: NDArray, error: float
) -> Quadrature:
    """With wider windows if they explain half of that error, and otherwise with closer nodes."""
    quadrature = likelihood.quadrature
    coarseness = quadrature.spacing(model.community.landscape) / likelihood.least_sigma()
    deeper = refined(model, quadrature, 1, _DEEPER)
    if _spread_between(IndividualLikelihood(model, deeper), likelihood, draws) > error / 2:
        return deeper
    return refined(model, quadrature, min(max(coarseness, 1.25), 2))


def _starts(model: IndividualModel, coordinates: Coordinates) -> Iterator[Vector]:
    """The priors' medians with rough estimates from the data, then values further from those."""
    parameters, rng, typical = model.parameters, generator("starts"), model.typical_values()
    caught, species = model.observations.caught(), model.observations.species(model.setting.traits)
    for one in model.setting.species if len(caught) else ():
        each_period = caught[species == one.number].sum(0).mean()
        typical[f"{one.prefix}density"] = 1.5 * (each_period + 1) / model.setting.habitat.area
    for attempt in range(_STARTS):
        shares = 0.5 + 0.49 * attempt / _STARTS * rng.uniform(-1, 1, len(parameters))
        near = {name: value * 1.1**attempt for name, value in typical.items()}
        coefficients = parameters.at_quantiles(shares, near)
        yield coordinates.position(finite(coefficients))


def _probes(target: Objective, position: Vector, log_density: float, inverse: NDArray) -> NDArray:
    """Coefficients spread like the posterior. Those that the data rule out are drawn in."""
    variances, axes = np.linalg.eigh(inverse)
    root, probes = axes * np.sqrt(variances.clip(0, 1)), []
    deviates = generator("probes").normal(size=(_PROBES // 2, len(position)))
    for move in np.vstack([deviates, -deviates]) @ root.T:
        for share in (1, 0.5, 0.25, 0):
            if (
                target(position + share * move, with_gradient=False)[0]
                > log_density - len(move) - 4
            ):
                break
        probes.append(target.coordinates.coefficients(position + share * move))
    return np.array(probes)


def find_mode(model: IndividualModel, with_prior: bool, stop: Callable[[], object]) -> Mode:
    coordinates = Coordinates(model.parameters, with_prior)
    quadrature, enough = first_quadrature(model), 0.01 if with_prior else 1e-6
    if values_in(model, quadrature) > MOST_VALUES:
        raise Unsuited("the habitat is too large, beside the scale of detection, for a quadrature")
    target, inverse = objective_for(model, coordinates, quadrature), None
    possible = (
        at for at in _starts(model, coordinates) if target(at, with_gradient=False)[0] > -math.inf
    )
    if (position := next(possible, None)) is None:
        raise Unsuited("no starting values were found at which the records are possible")
    for _ in range(2 if len(coordinates.effects) else 0):
        position = bfgs(target, place_effects(target, position), 0.05, stop).position
    for refinements in range(_MOST_REFINEMENTS, -1, -1):
        position, log_density, inverse = bfgs(target, position, enough, stop, inverse)
        target(position, with_gradient=False)
        if (animal := target.likelihood.work.underflowed) >= 0:
            name = model.observations.names[animal]
            raise Unsuited(f"the records of '{name}' are too improbable for it to compute")
        probes = _probes(target, position, log_density, inverse)
        error = quadrature_error(model, target.likelihood, probes)
        if error < _MARGIN * TOLERANCE or stop() or not refinements:
            break
        quadrature = _next_quadrature(model, target.likelihood, probes, error)
        if values_in(model, quadrature) > MOST_VALUES:
            break
        target = objective_for(model, coordinates, quadrature)
    return Mode(target, position, log_density, error)


def quadrature_details(model: IndividualModel, quadrature: Quadrature, error: float) -> dict:
    """For run.json, with a caution if the error is above the tolerance."""
    spacing = quadrature.spacing(model.community.landscape)
    stated = float(f"{error:.2g}") if math.isfinite(error) else None
    details: dict = {"quadrature": {"spacing": spacing, "error": stated}, "doubts": []}
    if not error < TOLERANCE:
        size = f"{error:.2g} of their standard errors" if stated else "an unknown amount"
        details["doubts"].append(
            f"The quadrature over activity centres, with nodes {round(spacing, 1):,g} m apart, is "
            "too coarse for some of the rates that the data allow. The estimates may be off by "
            f"{size}. Fit by MCMC with --engine augmented, which needs no such quadrature."
        )
    return details
