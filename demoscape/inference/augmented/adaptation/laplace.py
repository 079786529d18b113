"""The Laplace approximation (Tierney and Kadane 1986) that centres Crank-Nicolson steps.

It is refined by fitting a quadratic to the log-density at trial points. Each of those is far more
informative than a draw, and the curvature at one point can mislead.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from demoscape.inference.augmented.adaptation.covariance import (
    find_mode,
    log_ratio_at,
    lower_root,
    shape_by_curvature,
    within_trust,
)
from demoscape.inference.augmented.moves.block_proposals import Block
from demoscape.inference.augmented.plan import Trials
from demoscape.model.individuals.latent.state import Chain, Target
from demoscape.runtime.random import generator, next_key

_FIRST_TRIALS, _MOST_TERMS = 40, 600
_MOST_REFITS, _MODE_TOLERANCE, _FINE_PROBE = 5, 0.3, 0.02
_GOOD_FIT = 0.3  # the effective share of trials, weighted as in importance sampling
_FLATTEST = 0.25  # of the curvature before, so that a refit at most doubles a spread
_DRAWS_FOR_EACH = 5  # coefficient, effective, to weigh as much as the approximation


def _terms(block: Block) -> int:
    return (len(block.members) + 1) * (len(block.members) + 2) // 2


def laplace_approximation(target: Target, chain: Chain, block: Block) -> None:
    """For a block whose conditional depends little on any latent value.

    On a curved ridge the Hessian is far off even near the mode, so maximisation is repeated, in the
    metric just found, until there is nothing to gain.
    """
    for look in range(_MOST_REFITS):
        if find_mode(target, chain, block) < _MODE_TOLERANCE and look:
            break
        earlier, block.location = block.location, np.zeros(0)
        shape_by_curvature(target, chain, block, _FINE_PROBE)
        if not len(block.location):  # a bound is near
            block.location = earlier
            break
        block.root, block.scale = block.spread, 1.0
    if len(block.location):
        block.scale, block.innovation = 2 / len(block.members) ** 0.5, 1.0
        block.innovation_acceptance = 0.1  # on such a ridge, shorter steps fail nearly as often


def try_approximation(target: Target, chain: Chain, block: Block) -> Trials | None:
    """Points drawn from the approximation. None if it is good already, or cannot be fitted."""
    if not len(block.location) or _terms(block) > _MOST_TERMS:
        return None
    shape = 2 * _terms(block) + _FIRST_TRIALS, len(block.members)
    deviates = generator("trials", next_key(chain.stream)).normal(size=shape)
    points, here = block.location + deviates @ block.spread.T, chain.coefficients[block.members]
    log_ratios = [
        log_ratio_at(target, chain, block, point - here) for point in points[:_FIRST_TRIALS]
    ]
    if np.isnan(log_ratios).any() or np.isfinite(log_ratios).mean() < 0.8:  # a bound is near
        return None
    shares = softmax(log_ratios + (deviates[:_FIRST_TRIALS] ** 2).sum(1) / 2)
    if 1 / (shares @ shares) > _GOOD_FIT * _FIRST_TRIALS:
        return None
    log_ratios += [
        log_ratio_at(target, chain, block, point - here) for point in points[_FIRST_TRIALS:]
    ]
    return np.column_stack([points, log_ratios])[np.isfinite(log_ratios)]


def fit_to_trials(block: Block, batches: list[Trials]) -> None:
    """Robust regression on a quadratic, with an intercept for each batch."""
    size, (a, b) = len(block.members), np.triu_indices(len(block.members))
    trials = np.concatenate(batches)
    batch = np.repeat(np.arange(len(batches)), [len(one) for one in batches])
    deviates = np.linalg.solve(block.spread, (trials[:, :-1] - block.location).T).T
    terms = np.column_stack(
        [deviates[:, a] * deviates[:, b], deviates, np.eye(len(batches))[batch]]
    )
    # Fit the approximation's residuals, so that it stays as it is where trials are lacking.
    missed = trials[:, -1] + (deviates**2).sum(1) / 2
    missed -= np.array([np.median(missed[batch == n]) for n in range(len(batches))])[batch]
    left = missed.clip(None, 0) / 3  # at first, downweight only the points far below it
    for _ in range(4):
        weighted = terms.T / (1 + (left / (2 * np.median(abs(left)) + 0.5)) ** 2) ** 2
        fitted = np.linalg.solve(weighted @ terms + np.eye(len(weighted)) / 4, weighted @ missed)
        left = missed - terms @ fitted
    extra = np.zeros((size, size))
    extra[a, b] = fitted[: len(a)]
    sharpness, directions = np.linalg.eigh(np.eye(size) - extra - extra.T)
    root = directions / sharpness.clip(_FLATTEST) ** 0.5
    towards = within_trust(root.T @ fitted[len(a) : len(a) + size])
    block.location = block.location + block.spread @ root @ towards
    block.spread = lower_root(block.spread @ root)
    block.root, block.scale = block.spread, 2 / size**0.5


def fit_to_draws(block: Block, draws: NDArray[np.float64]) -> None:
    """Widen the approximation by `draws[chain, sweep, coefficient]`: trials fix latent values."""
    chains = draws[:, draws.shape[1] // 4 :, block.members]
    if len(block.location) and chains.shape[1] > 1:
        own = np.concatenate(chains)
        # From the mean squared jump, which is accurate enough for so short a window.
        jump = (np.diff(chains, axis=1).var((0, 1)) / (2 * own.var(0) + 1e-300)).mean().clip(0, 1)
        effective = len(own) * jump / (2 - jump)
        trust = effective / (effective + _DRAWS_FOR_EACH * len(block.members))
        location_trust = effective / (effective + 2 * _DRAWS_FOR_EACH)
        block.location = location_trust * own.mean(0) + (1 - location_trust) * block.location
        fitted = block.spread @ block.spread.T
        block.spread = np.asarray(
            np.linalg.cholesky(trust * np.atleast_2d(np.cov(own.T)) + (1 - trust) * fitted), float
        )
