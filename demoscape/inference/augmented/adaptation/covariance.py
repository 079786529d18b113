"""Covariance adaptation of a block's proposals, from warm-up draws or from the Hessian."""

import itertools
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import updated_inverse
from demoscape.inference.augmented.moves.block_proposals import Block
from demoscape.inference.augmented.moves.rates import try_rates
from demoscape.model.individuals.latent.state import Chain, Target

_PROBE = 0.3  # of a proposal's step
_MOST_CHANGE = 30.0  # in the curvature along any axis, in one update
_MOST_STEPS, _LONGEST_STEP, _LEAST_GAIN, _DIFFERENCE_STEP = (
    60,
    8.0,
    0.1,
    0.02,
)  # lengths are in steps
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
    log_ratio, size = partial(log_ratio_at, target, chain, block), len(block.members)
    axes, inverse = block.scale * block.root.T, np.eye(size)
    step = before = None
    gains: list[float] = []
    for _ in range(_MOST_STEPS):
        slope = np.array([log_ratio(_DIFFERENCE_STEP * axis) for axis in axes]) / _DIFFERENCE_STEP
        if not np.isfinite(slope).all():
            break
        if step is not None and step @ (before - slope) > 0:
            inverse = updated_inverse(inverse, step, before - slope)
        step, before = inverse @ slope, slope
        step *= min(1.0, _LONGEST_STEP / (np.linalg.norm(step) + 1e-300))
        while (
            not (gain := log_ratio(step @ axes, True)) > 0
            and np.linalg.norm(step) > _DIFFERENCE_STEP
        ):
            step /= 3
        if not gain > 0:
            break
        gains.append(gain)  # along a narrow ridge, one small gain does not mean the mode
        if sum(gains[-3:]) < _LEAST_GAIN:
            break
    return sum(gains)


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
