"""The shape of a block's proposals, as warm-up finds it."""

import itertools
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.mcmc.parameter_moves import Block, try_rates
from demoscape.inference.mcmc.state import Chain, Target

_PROBE = 0.3  # of a proposal's step
_MOST_CHANGE = 30.0  # in the curvature along any axis, from one look
_MOST_CLIMBS, _LONGEST_CLIMB, _LEAST_GAIN, _NUDGE = 60, 8.0, 0.1, 0.02  # lengths are in steps
_FARTHEST = 2.0  # standard deviations along each axis, that Newton's step is trusted for


def triangle(root: NDArray[np.float64]) -> NDArray[np.float64]:
    """A lower triangle with the same square."""
    return np.asarray(np.linalg.qr(root.T)[1].T)


def within_trust(step: NDArray[np.float64]) -> NDArray[np.float64]:
    """A step of Newton's method, in standard deviations, cut short if it goes too far."""
    return step * min(1.0, _FARTHEST * len(step) ** 0.5 / (float(np.linalg.norm(step)) + 1e-300))


def shape_by_draws(block: Block, draws: NDArray[np.float64]) -> None:
    # Work where the old shape is a sphere, and trust a short window only so far.
    size = len(block.members)
    found = np.atleast_2d(np.cov(np.linalg.solve(block.root, draws[:, block.members].T)))
    if size > 1 and (typical := np.trace(found) / size) > 0:
        trust = len(draws) / (len(draws) + 3 * size)
        change = np.linalg.cholesky(trust * found / typical + (1 - trust) * np.eye(size))
        block.root = block.root @ change / np.exp(np.log(np.diag(change)).mean())


def rise_by(
    target: Target, chain: Chain, block: Block, step: NDArray, climbing: bool = False
) -> float:
    chain.proposed[:] = chain.coefficients
    chain.proposed[block.members] += step
    return try_rates(target, chain, block, climbing)


def climb(target: Target, chain: Chain, block: Block) -> float:
    """Towards the top, which a random walk in many dimensions is slow to find. Returns the gain."""
    rise, size = partial(rise_by, target, chain, block), len(block.members)
    axes, inverse = block.scale * block.root.T, np.eye(size)
    step = before = None
    gains: list[float] = []
    for _ in range(_MOST_CLIMBS):
        slope = np.array([rise(_NUDGE * axis) for axis in axes]) / _NUDGE
        if not np.isfinite(slope).all():
            break
        if step is not None and (bend := step @ (before - slope)) > 0:  # the update of BFGS
            turn = np.eye(size) - np.outer(step, before - slope) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        step, before = inverse @ slope, slope
        step *= min(1.0, _LONGEST_CLIMB / (np.linalg.norm(step) + 1e-300))
        while not (gain := rise(step @ axes, True)) > 0 and np.linalg.norm(step) > _NUDGE:
            step /= 3
        if not gain > 0:
            break
        gains.append(gain)  # along a narrow ridge, one short step does not mean the top
        if sum(gains[-3:]) < _LEAST_GAIN:
            break
    return sum(gains)


def shape_by_curvature(target: Target, chain: Chain, block: Block, probe: float = _PROBE) -> None:
    """A block moves while the animals stand still, and they hold it tighter than draws show."""
    size = len(block.members)
    axes = probe * block.scale * block.root.T

    rise = partial(rise_by, target, chain, block)
    up, down = (np.array([rise(sign * axis) for axis in axes]) for sign in (1, -1))
    if not np.isfinite([up, down]).all():  # a bound is near
        return
    curvature = -np.diag(up + down)
    for a, b in itertools.combinations(range(size), 2):
        curvature[a, b] = curvature[b, a] = up[a] + up[b] - rise(axes[a] + axes[b])
    if not np.isfinite(curvature).all():
        return
    sharpness, directions = np.linalg.eigh(curvature)
    if (typical := np.median(sharpness)) > 0:
        sharpness = np.clip(abs(sharpness), typical / _MOST_CHANGE, None)
        root = axes.T @ (directions / sharpness**0.5)
        unit = math.exp(np.log(sharpness).mean()) ** 0.5 / (probe * block.scale)
        block.root = triangle(root * unit)
        if block.leaps and not len(block.middle):  # Laplace's approximation, nearer to its top
            towards = within_trust(directions.T @ (up - down) / 2 / sharpness**0.5)
            block.middle = chain.coefficients[block.members] + root @ towards
            block.spread = triangle(root)
