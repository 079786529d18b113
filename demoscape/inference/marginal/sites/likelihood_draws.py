"""Draws of the coefficients in proportion to their likelihood, for a forecast after ML.

A normal approximation fails where the likelihood is flat on one side: it puts as many draws on the
other side, where the counts rule them out. This is adaptive multiple importance sampling (Cornuet
and others 2012), from Student's t proposals.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from demoscape.inference.marginal.objective import Coordinates
from demoscape.inference.marginal.wald import REACH
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import MethodError
from demoscape.study.formulas.parameters import finite

_ROUNDS, _FREEDOM = 6, 10


@dataclass(frozen=True)
class LikelihoodDraws:
    coefficients: NDArray[np.float64]  # [distinct draw, parameter]
    picks: NDArray[np.int64]  # of those, with equal weights
    effective_size: float


def _estimates(model: SiteModel, posterior: Posterior) -> NDArray[np.float64]:
    """From the summary, or from the draws about them where it has lost their digits."""
    stated = model.parameters.recovered(posterior.summary["mean"].to_numpy())
    return finite(np.where(np.isfinite(stated), stated, posterior.coefficients[0].mean(0)))


def draws_by_likelihood(
    model: SiteModel, posterior: Posterior, count: int, rng: np.random.Generator
) -> LikelihoodDraws:
    """An estimate on a boundary is taken as known, as in the standard errors."""
    from scipy.stats import multivariate_t  # which is slow to import

    coordinates, likelihood = Coordinates(model.parameters, with_prior=False), model.likelihood()
    best, plain = _estimates(model, posterior), coordinates.plain
    normal = np.linalg.solve(
        coordinates.scaling, (finite(posterior.coefficients[0]) - best)[:, plain].T
    )
    if not (varies := normal.std(1) > 1e-9).any():
        return LikelihoodDraws(best[None], np.zeros(count, np.int64), count)
    scaling, size = coordinates.scaling[:, varies], int(varies.sum())
    precision = np.linalg.pinv(np.atleast_2d(np.cov(normal[varies]))) + np.eye(size) / REACH**2
    mean, covariance = np.zeros(size), np.linalg.inv(precision)
    likelihood(best)
    sizes, proposals = likelihood.sizes.copy(), []
    moves, coefficients, targets = np.zeros((0, size)), [], []
    for _ in range(_ROUNDS):
        proposals.append(multivariate_t(mean, covariance, _FREEDOM))
        fresh = proposals[-1].rvs(3 * count // 2, rng).reshape(-1, size)
        moves = np.vstack([moves, fresh])
        for move in fresh:
            coefficients.append(own := best.copy())
            own[plain] += scaling @ move
            likelihood.sizes[:] = sizes
            targets.append(likelihood(own, tighten=False)[0] - move @ move / 2 / REACH**2)
        if not max(targets) > -math.inf:
            raise MethodError("No values near the estimates could have given the counts.")
        weights = softmax(targets - logsumexp([one.logpdf(moves) for one in proposals], 0))
        if (effective := 1 / (weights @ weights)) >= count:
            break
        mean = weights @ moves
        learnt = (moves - mean).T * weights @ (moves - mean)
        trust = effective / (effective + size + 1)  # few draws cannot give a whole covariance
        covariance = trust * learnt + (1 - trust) * covariance
    chosen = np.searchsorted(weights.cumsum(), (rng.random() + np.arange(count)) / count)
    distinct, picks = np.unique(chosen.clip(max=len(weights) - 1), return_inverse=True)
    return LikelihoodDraws(np.array(coefficients)[distinct], picks, float(effective))
