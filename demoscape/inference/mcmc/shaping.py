"""The shape of a block's proposals, as warm-up finds it."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.mcmc.parameter_moves import Block, try_rates
from demoscape.inference.mcmc.state import Chain, Target

_PROBE = 0.3  # of a proposal's step
_MOST_CHANGE = 30.0  # in the curvature along any axis, from one look


def shape_by_draws(block: Block, draws: NDArray[np.float64]) -> None:
    # Work where the old shape is a sphere, and trust a short window only so far.
    size = len(block.members)
    found = np.atleast_2d(np.cov(np.linalg.solve(block.root, draws[:, block.members].T)))
    if size > 1 and (typical := np.trace(found) / size) > 0:
        trust = len(draws) / (len(draws) + 3 * size)
        change = np.linalg.cholesky(trust * found / typical + (1 - trust) * np.eye(size))
        block.root = block.root @ change / np.exp(np.log(np.diag(change)).mean())


def shape_by_curvature(target: Target, chain: Chain, block: Block) -> None:
    """A block moves while the animals stand still, and they hold it tighter than draws show."""
    size = len(block.members)
    axes = _PROBE * block.scale * block.root.T

    def bend(step: NDArray[np.float64]) -> float:
        total = 0.0
        for sign in (1, -1):
            chain.proposed[:] = chain.coefficients
            chain.proposed[block.members] += sign * step
            total -= try_rates(target, chain, block)
        return total

    curvature = np.diag([bend(axis) for axis in axes])
    for a, b in itertools.combinations(range(size), 2):
        both = bend(axes[a] + axes[b])
        curvature[a, b] = curvature[b, a] = (both - curvature[a, a] - curvature[b, b]) / 2
    if not np.isfinite(curvature).all():  # a bound is near
        return
    sharpness, directions = np.linalg.eigh(curvature)
    if (typical := np.median(sharpness)) > 0:
        sharpness = np.clip(abs(sharpness), typical / _MOST_CHANGE, None)
        change = directions * (sharpness / math.exp(np.log(sharpness).mean())) ** -0.5
        block.root = np.linalg.qr((block.root @ change).T)[1].T
