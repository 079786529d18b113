"""Covariance adaptation of a block's proposals, from warm-up draws or from the Hessian."""

import itertools
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Vector, bfgs
from demoscape.inference.augmented.moves.block_proposals import Block
from demoscape.inference.augmented.moves.rates import try_rates
from demoscape.model.individuals.latent.state import Chain, Target

_PROBE = 0.3  # of a proposal's step
_MOST_CHANGE = 30.0  # in the curvature along any axis, in one update
_LONGEST_STEP, _DIFFERENCE_STEP = 8.0, 0.02  # in a proposal's steps
_LEAST_GAIN = 0.05
_FARTHEST = 2.0  # the trust region of a Newton step, in standard deviations along each axis


def lower_root(root: NDArray[np.float64]) -> NDArray[np.float64]:
    """A lower triangular L for which L L' = root root'."""
    return np.asarray(np.linalg.qr(root.T)[1].T)


def within_trust(step: NDArray[np.float64]) -> NDArray[np.float64]:
    """A Newton step, in standard deviations, shortened to lie in the trust region."""
    return step * min(1.0, _FARTHEST * len(step) ** 0.5 / (float(np.linalg.norm(step)) + 1e-300))


def shape_by_draws(block: Block, draws: NDArray[np.float64]) -> None:
    # Whiten by the old covariance, and shrink towards it, the more so for a short window.
    size = len(block.members)
    found = np.atleast_2d(np.cov(np.linalg.solve(block.root, draws[:, block.members].T)))
    if size > 1 and (typical := np.trace(found) / size) > 0:
        trust = len(draws) / (len(draws) + 3 * size)
        change = np.linalg.cholesky(trust * found / typical + (1 - trust) * np.eye(size))
        block.root = block.root @ change / np.exp(np.log(np.diag(change)).mean())


def log_ratio_at(
    target: Target, chain: Chain, block: Block, step: NDArray, ascending: bool = False
) -> float:
    chain.proposed[:] = chain.coefficients
    chain.proposed[block.members] += step
    return try_rates(target, chain, block, ascending)


def find_mode(target: Target, chain: Chain, block: Block) -> float:
    """By BFGS, as a random walk in many dimensions is slow to reach the mode. Returns the gain."""
    size, highest = len(block.members), -math.inf
    axes, delta = _LONGEST_STEP * block.scale * block.root.T, _DIFFERENCE_STEP / _LONGEST_STEP

    def log_ratio(position: Vector) -> float:
        return log_ratio_at(target, chain, block, position @ axes)

    def with_gradient(position: Vector) -> tuple[float, Vector]:
        nonlocal highest
        if not (here := log_ratio(position)) > highest:  # the search rejects it, gradient unseen
            return -math.inf, np.zeros(size)
        highest, beside = here, np.array(list(map(log_ratio, position + delta * np.eye(size))))
        return here, (beside - here) / delta if np.isfinite(beside).all() else np.zeros(size)

    inverse = np.eye(size) / _LONGEST_STEP**2
    mode = bfgs(with_gradient, np.zeros(size), _LEAST_GAIN, lambda: False, inverse).position
    return max(log_ratio_at(target, chain, block, mode @ axes, True), 0.0)


def shape_by_curvature(target: Target, chain: Chain, block: Block, probe: float = _PROBE) -> None:
    """From the Hessian: a block's conditional given the animals is narrower than its draws."""
    size = len(block.members)
    axes = probe * block.scale * block.root.T

    log_ratio = partial(log_ratio_at, target, chain, block)
    up, down = (np.array([log_ratio(sign * axis) for axis in axes]) for sign in (1, -1))
    if not np.isfinite([up, down]).all():  # a bound is near
        return
    curvature = -np.diag(up + down)
    for a, b in itertools.combinations(range(size), 2):
        curvature[a, b] = curvature[b, a] = up[a] + up[b] - log_ratio(axes[a] + axes[b])
    if not np.isfinite(curvature).all():
        return
    sharpness, directions = np.linalg.eigh(curvature)
    if (typical := np.median(sharpness)) > 0:
        sharpness = np.clip(abs(sharpness), typical / _MOST_CHANGE, None)
        root = axes.T @ (directions / sharpness**0.5)
        unit = math.exp(np.log(sharpness).mean()) ** 0.5 / (probe * block.scale)
        block.root = lower_root(root * unit)
        if block.is_approximated and not len(block.location):
            # The Laplace approximation, centred one Newton step nearer the mode.
            towards = within_trust(directions.T @ (up - down) / 2 / sharpness**0.5)
            block.location = chain.coefficients[block.members] + root @ towards
            block.spread = lower_root(root)
