"""Initial values, from the counts."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from demoscape.abundance.steady_state import steady_rates
from demoscape.inference.algorithms.bfgs import bfgs, covariance_root, curvature
from demoscape.inference.marginal.objective import Objective, place_effects
from demoscape.model.sites.marginal.likelihood import HIGHEST_BOUND, needs_bound
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import refusal
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.formulas.rates import Link

# Of detection and loyalty. Later pairs are tried only if the counts rule out all before them.
_INITIAL_VALUES = ((0.3, 0.8), (0.6, 0.4)), ((0.1, 0.5), (0.03, 0.5)), ((0.8, 0.5), (0.95, 0.5))


def _set_near(
    model: SiteModel, predictor: Predictor, values: NDArray, coefficients: NDArray
) -> None:
    """Set the coefficients so that the rate has about that value for each species."""
    if predictor.design is None:
        return
    values, link, places = values / predictor.factor, predictor.link, predictor.columns[:, :1]
    weights = np.ones(1)
    if predictor.ceiling is not None:
        link, places = predictor.ceiling_link, predictor.ceiling[:, None]
        values = np.minimum(2 * values, 0.95 if link == Link.LOGIT else math.inf)
    elif predictor.design.columns[0].label:  # it has no intercept
        plain = [column.group is None for column in predictor.design.columns]
        matrix, places = predictor.design.matrix[:, plain], predictor.columns[:, plain]
        weights = np.linalg.lstsq(matrix, np.ones(len(matrix)))[0]
    values = logit(values.clip(0.02, 0.98)) if link == Link.LOGIT else values
    coefficients[places] = np.outer(np.log(values) if link == Link.LOG else values, weights)
    for column in places.T:
        for mean in list(model.parameters.means.get(column[0], ()))[:1]:
            coefficients[mean] = coefficients[column].mean()


def _initial_values(
    model: SiteModel, base: NDArray, detection: float, persistence: float
) -> NDArray:
    parameters, process = model.parameters, model.process
    coefficients, free = base.copy(), np.array([p.fixed is None for p in parameters])
    spreads = {p.spread_at for p in parameters}
    for at, p in enumerate(parameters):
        if p.prior and (at in spreads or p.rate == "noise"):
            coefficients[at] = p.coefficient(p.prior_quantile(0.5))
    counted, probabilities = np.full((2, process.shape[0]), 0.5)
    for survey in model.surveys:
        for name, value in survey.initial_values(detection).items():
            _set_near(model, survey.predictors[name], np.full(len(counted), value), coefficients)
        own = survey.detection(np.where(free, coefficients, base))
        counted += survey.visits.counts.sum((1, 2))
        probabilities += (own[:, survey.row].clip(0.01, 1) * survey.visits.made).sum(1)
    guessed = steady_rates(process.dynamics, process.start, counted / probabilities, persistence)
    for rate in guessed.keys() & process.predictors.keys():
        _set_near(model, process.predictors[rate], guessed[rate], coefficients)
    return np.where(free, coefficients, base)


def starting_positions(model: SiteModel, target: Objective) -> list[NDArray[np.float64]]:
    """Those of a few varied initial values under which the counts are possible, the best first."""
    where, largest = model.setting.inputs.where, int(model.count_likelihood.patterns.max())
    if needs_bound(model.process, model.count_likelihood) and largest > HIGHEST_BOUND / 2:
        cause = f"a count of {largest:,} is too large for dynamics that follow whole animals"
        remedy = 'Use dynamics = "expected" with a Poisson first abundance, or smaller sites.'
        raise refusal(where("abundance", "dynamics"), cause, remedy)
    coordinates = target.coordinates
    for initial_values in _INITIAL_VALUES:
        with np.errstate(all="ignore"):
            found = [
                coordinates.position(_initial_values(model, coordinates.base, *g))
                for g in initial_values
            ]
        log_densities = [target(position)[0] for position in found]
        target.likelihood.lower_bounds()
        if max(log_densities) > -math.inf:
            return [
                found[n] for n in np.argsort(log_densities)[::-1] if log_densities[n] > -math.inf
            ]
    cause = "the counts are impossible under this model, or all but so"
    remedy = (
        "Look for a rate fixed at 0 or 1 that forbids them, such as no recruitment and certain "
        "detection; for a link that lets a rate leave its range; and for a mistyped count."
    )
    raise refusal(where("fixed" if model.spec.fixed else "abundance"), cause, remedy)


def near_the_mode(
    model: SiteModel, target: Objective, stop: Callable[[], object]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A position near the posterior mode, without noise, and a root of the covariance there."""
    starts, has_effects = starting_positions(model, target), len(target.coordinates.effects) > 0
    if has_effects:
        position = starts[0]
        for _ in range(3):
            position = bfgs(
                target, place_effects(target, position, tighten=False), 0.05, stop
            ).position
    else:
        maxima = [bfgs(target, one, 0.05, stop) for one in starts]
        position = max(maxima, key=lambda maximum: maximum.log_density).position
    return position, covariance_root(curvature(target, position, target(position)[1]), 0.5)
