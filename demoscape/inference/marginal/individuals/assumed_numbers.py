"""Tuning the numbers that a pseudo-marginal likelihood assumes, so that its weights vary little."""

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import DIFFERENCE_STEP, Vector, curvature
from demoscape.inference.marginal.objective import Objective
from demoscape.model.individuals.marginal.pseudo_marginal import PseudoMarginalLikelihood

MOST_VARIANCE = 3.0  # of the log weights, past which chains stick (Doucet and others 2015)
_NEAR = 0.3  # in Poisson standard deviations
_KEYS = 2  # for each draw of the coefficients


def _abundance(likelihood: PseudoMarginalLikelihood, numbers: NDArray) -> NDArray[np.float64]:
    """[species, step]."""
    return np.array([numbers[:, one.own].sum((1, 2)) for one in likelihood.population.species])


def assume_the_means(target: Objective, position: Vector) -> bool:
    """Assume the mean numbers at that position. Returns whether they were far from the last."""
    likelihood = target.likelihood
    if not np.isfinite(target(position)[0]):
        return False
    before, numbers = likelihood.assumed.numbers, likelihood.mean_numbers()
    likelihood.assumed.numbers = numbers
    old, new = _abundance(likelihood, before), _abundance(likelihood, numbers)
    return bool((abs(new - old) > _NEAR * np.sqrt(new)).any())


def curvature_and_slopes(target: Objective, position: Vector) -> NDArray[np.float64]:
    """Returns `curvature`, whose evaluations also give the assumed numbers their slopes."""
    likelihood, logs, points = target.likelihood, [], []

    def noting(at: Vector) -> tuple[float, Vector]:
        found = target(at)
        logs.append(np.log(_abundance(likelihood, likelihood.mean_numbers())))
        points.append(target.coordinates.coefficients(at))
        return found

    matrix = curvature(noting, position, noting(position)[1])
    steps, gains = ((np.array(rows)[1:] - rows[0]) / DIFFERENCE_STEP for rows in (points, logs))
    slopes = np.tensordot(np.nan_to_num(gains), np.linalg.pinv(steps, 1e-8), (0, 1))
    likelihood.assumed.coefficients, likelihood.assumed.slopes = points[0], slopes
    return matrix


def variance_of_log_weights(likelihood: PseudoMarginalLikelihood, draws: NDArray) -> float:
    """Over those draws of the coefficients. Infinite if over a quarter of the weights are 0."""
    with np.errstate(all="ignore"):
        logs = np.array(
            [
                likelihood.log_weight if np.isfinite(likelihood(draw, key=key)[0]) else -np.inf
                for key, draw in enumerate(np.repeat(draws, _KEYS, 0))
            ]
        )
    finite = np.isfinite(logs)
    return float(logs[finite].var()) if finite.mean() >= 0.75 else np.inf
