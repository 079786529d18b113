"""The normal guess at a block's posterior, about which its leaps are made.

It is a quadratic fitted to the log-density at trial points. Each of those tells far more than a
draw does, and the curvature at one place can mislead.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from demoscape.inference.mcmc.parameter_moves import Block
from demoscape.inference.mcmc.shaping import (
    climb,
    rise_by,
    shape_by_curvature,
    triangle,
    within_trust,
)
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.runtime.random import generator, next_key

Trials = NDArray[np.float64]  # [point, the coefficients and last the log-density], from one state

_FIRST_TRIALS, _MOST_TERMS = 40, 600
_MOST_LOOKS, _AT_THE_TOP, _FINE_PROBE = 5, 0.3, 0.02
_GOOD_FIT = 0.3  # the effective share of trials, weighted as in importance sampling
_FLATTEST = 0.25  # of the curvature before, so that a refit at most doubles a spread
_DRAWS_FOR_EACH = 5  # coefficient, effective, before they count for as much as the guess


def _terms(block: Block) -> int:
    return (len(block.members) + 1) * (len(block.members) + 2) // 2


def aim_at_the_top(target: Target, chain: Chain, block: Block) -> None:
    """Laplace's approximation, for a block that no latent value pins.

    On a bent ridge the curvature is far out even a little way from the top, so it climbs again,
    in the shape just found, until there is nothing to gain.
    """
    for look in range(_MOST_LOOKS):
        if climb(target, chain, block) < _AT_THE_TOP and look:
            break
        earlier, block.middle = block.middle, np.zeros(0)
        shape_by_curvature(target, chain, block, _FINE_PROBE)
        if not len(block.middle):  # a bound is near
            block.middle = earlier
            break
        block.root, block.scale = block.spread, 1.0
    if len(block.middle):
        block.scale, block.leap = 2 / len(block.members) ** 0.5, 1.0
        block.leap_acceptance = 0.1  # on such a ridge, shorter leaps are refused nearly as often


def try_guess(target: Target, chain: Chain, block: Block) -> Trials | None:
    """Points drawn from the guess. None if it is good already, or cannot be fitted."""
    if not len(block.middle) or _terms(block) > _MOST_TERMS:
        return None
    shape = 2 * _terms(block) + _FIRST_TRIALS, len(block.members)
    deviates = generator("trials", next_key(chain.stream)).normal(size=shape)
    points, here = block.middle + deviates @ block.spread.T, chain.coefficients[block.members]
    rises = [rise_by(target, chain, block, point - here) for point in points[:_FIRST_TRIALS]]
    if np.isnan(rises).any() or np.isfinite(rises).mean() < 0.8:  # a bound is near
        return None
    shares = softmax(rises + (deviates[:_FIRST_TRIALS] ** 2).sum(1) / 2)
    if 1 / (shares @ shares) > _GOOD_FIT * _FIRST_TRIALS:
        return None
    rises += [rise_by(target, chain, block, point - here) for point in points[_FIRST_TRIALS:]]
    return np.column_stack([points, rises])[np.isfinite(rises)]


def aim_by_trials(block: Block, batches: list[Trials]) -> None:
    """Each batch has a level of its own. Points far off the quadratic count for little."""
    size, (a, b) = len(block.members), np.triu_indices(len(block.members))
    trials = np.concatenate(batches)
    batch = np.repeat(np.arange(len(batches)), [len(one) for one in batches])
    deviates = np.linalg.solve(block.spread, (trials[:, :-1] - block.middle).T).T
    terms = np.column_stack(
        [deviates[:, a] * deviates[:, b], deviates, np.eye(len(batches))[batch]]
    )
    # Fit what the guess misses, so that where the trials say nothing it stays as it is.
    missed = trials[:, -1] + (deviates**2).sum(1) / 2
    missed -= np.array([np.median(missed[batch == n]) for n in range(len(batches))])[batch]
    left = missed.clip(None, 0) / 3  # at first, doubt only those that fell off a cliff
    for _ in range(4):
        weighted = terms.T / (1 + (left / (2 * np.median(abs(left)) + 0.5)) ** 2) ** 2
        fitted = np.linalg.solve(weighted @ terms + np.eye(len(weighted)) / 4, weighted @ missed)
        left = missed - terms @ fitted
    extra = np.zeros((size, size))
    extra[a, b] = fitted[: len(a)]
    sharpness, directions = np.linalg.eigh(np.eye(size) - extra - extra.T)
    root = directions / sharpness.clip(_FLATTEST) ** 0.5
    towards = within_trust(root.T @ fitted[len(a) : len(a) + size])
    block.middle = block.middle + block.spread @ root @ towards
    block.spread = triangle(block.spread @ root)
    block.root, block.scale = block.spread, 2 / size**0.5


def aim_by_draws(block: Block, draws: NDArray[np.float64]) -> None:
    """Trials hold the latent values still, so the guess is widened as far as draws bear it out.

    They are [chain, sweep, coefficient].
    """
    chains = draws[:, draws.shape[1] // 4 :, block.members]
    if len(block.middle) and chains.shape[1] > 1:
        own = np.concatenate(chains)
        # From the typical jump between draws, which is enough for so short a window.
        jump = (np.diff(chains, axis=1).var((0, 1)) / (2 * own.var(0) + 1e-300)).mean().clip(0, 1)
        effective = len(own) * jump / (2 - jump)
        trust = effective / (effective + _DRAWS_FOR_EACH * len(block.members))
        middle_trust = effective / (effective + 2 * _DRAWS_FOR_EACH)
        block.middle = middle_trust * own.mean(0) + (1 - middle_trust) * block.middle
        guess = block.spread @ block.spread.T
        block.spread = np.asarray(
            np.linalg.cholesky(trust * np.atleast_2d(np.cov(own.T)) + (1 - trust) * guess), float
        )
