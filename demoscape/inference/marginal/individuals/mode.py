"""The maximum of the likelihood or the posterior, and a quadrature that is fine enough there."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Vector, bfgs
from demoscape.inference.marginal.individuals.assumed_numbers import assume_the_means
from demoscape.inference.marginal.individuals.quadrature_error import (
    COARSE_TOLERANCE,
    FINE_ENOUGH,
    MOST_REFINEMENTS,
    TOLERANCE,
    QuadratureCheck,
)
from demoscape.inference.marginal.objective import Coordinates, Objective, place_effects
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.pseudo_marginal import (
    AssumedNumbers,
    PseudoMarginalLikelihood,
    numbers_from_captures,
)
from demoscape.model.individuals.marginal.quadrature import (
    MOST_VALUES,
    Quadrature,
    first_quadrature,
    values_in,
)
from demoscape.model.individuals.marginal.structure import has_realised_parents
from demoscape.model.individuals.model import IndividualModel
from demoscape.runtime.progress import Deadline, Show
from demoscape.runtime.random import generator
from demoscape.study.formulas.parameters import finite

_STARTS, _PROBES, _MOST_ASSUMPTIONS = 40, 12, 5
_NO_STEP = 1e-4  # seconds: two questions so close have no evaluation between them


class UnsuitableError(Exception):
    """The marginal engine cannot be trusted on these data. Its text can follow "because"."""


@dataclass(frozen=True)
class Mode:
    target: Objective[IndividualLikelihood]
    position: Vector
    log_density: float
    check: QuadratureCheck
    assumed: AssumedNumbers | None


def objective_for(
    model: IndividualModel,
    coordinates: Coordinates,
    quadrature: Quadrature,
    assumed: AssumedNumbers | None = None,
) -> Objective[IndividualLikelihood]:
    if assumed:
        return Objective(coordinates, PseudoMarginalLikelihood(model, quadrature, assumed))
    return Objective(coordinates, IndividualLikelihood(model, quadrature))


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


def showing_time_left(
    deadline: Deadline, show: Show, stage: str, evaluations: float
) -> Callable[[], object]:
    """A `stop` for `find_mode`, which also shows how long so many more gradients will take."""
    show(f"{stage} (the first run also compiles, for about half a minute)", 0)
    last, fastest = -math.inf, math.inf

    def stop() -> object:
        nonlocal last, fastest
        now = time.monotonic()
        last, fastest = now, min(fastest, now - last) if now - last > _NO_STEP else fastest
        if fastest < math.inf:
            show(f"{stage}. {deadline.time_left(evaluations * fastest, True)}", 0)
        return deadline.reason_to_stop()

    return stop


def find_mode(model: IndividualModel, with_prior: bool, stop: Callable[[], object]) -> Mode:
    """With the prior it only starts a sampler, which settles its quadrature after warm-up."""
    coordinates = Coordinates(model.parameters, with_prior)
    quadrature, enough = first_quadrature(model), 0.01 if with_prior else 1e-6
    wanted = COARSE_TOLERANCE if with_prior else FINE_ENOUGH * TOLERANCE
    if values_in(model, quadrature) > MOST_VALUES:
        raise UnsuitableError(
            "the habitat is too large, beside the scale of detection, for a quadrature"
        )
    has_parents = any(map(has_realised_parents, model.community.members))
    assumed = numbers_from_captures(model) if has_parents else None
    target, inverse = objective_for(model, coordinates, quadrature, assumed), None
    possible = (
        at for at in _starts(model, coordinates) if target(at, with_gradient=False)[0] > -math.inf
    )
    if (position := next(possible, None)) is None:
        raise UnsuitableError("no starting values were found at which the records are possible")
    for _ in range(2 if len(coordinates.effects) else 0):
        position = bfgs(target, place_effects(target, position), 0.05, stop).position
    for refinements in range(MOST_REFINEMENTS, -1, -1):
        position, _, inverse = bfgs(target, position, enough, stop, inverse)
        for _ in range(_MOST_ASSUMPTIONS if assumed else 0):
            if stop() or not assume_the_means(target, position):
                break
            position, _, inverse = bfgs(target, position, enough, stop, inverse)
        log_density = target(position, with_gradient=False)[0]
        if (animal := target.likelihood.work.underflowed) >= 0:
            name = model.observations.names[animal]
            raise UnsuitableError(f"the records of '{name}' are too improbable for it to compute")
        probes = _probes(target, position, log_density, inverse)
        check = QuadratureCheck(model, target.likelihood, probes)
        if stop() or not refinements or (closer := check.refinement(wanted)) is None:
            break
        target = objective_for(model, coordinates, closer, assumed)
    return Mode(target, position, log_density, check, assumed)
