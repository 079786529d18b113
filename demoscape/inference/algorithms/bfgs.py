"""Maximisation by BFGS (Nocedal and Wright 2006), and the Hessian by finite differences.

A long step can need a bound on N that costs a thousand ordinary evaluations. scipy's line searches
cannot be kept local, so this BFGS limits the length of each step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Function = Callable[[Vector], tuple[float, Vector]]
_LONGEST_STEP = 1.0
_MOST_STEPS = 300
DIFFERENCE_STEP = 1e-4


class Maximum(NamedTuple):
    position: Vector
    log_density: float
    inverse: NDArray  # BFGS's estimate of the inverse curvature


def curvature(function: Function, position: Vector, gradient: Vector | None = None) -> NDArray:
    """Minus the Hessian, from exact gradients. Given the one here, differences are one-sided."""
    rows = []
    for delta in DIFFERENCE_STEP * np.eye(len(position)):
        above = function(position + delta)[1]
        below = function(position - delta)[1] if gradient is None else gradient
        rows.append((below - above) / (DIFFERENCE_STEP * (1 + (gradient is None))))
    matrix = np.reshape(rows, (len(position), len(position)))
    return (matrix + matrix.T) / 2


def covariance_root(matrix: NDArray, least: float) -> NDArray[np.float64]:
    """A square root of the inverse of a curvature, whose eigenvalues are raised to `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(abs(values), least))


def _updated_inverse(inverse: NDArray, step: Vector, change: Vector) -> NDArray[np.float64]:
    """The BFGS update of the inverse curvature, after a step lowered the gradient by `change`."""
    bend = step @ change
    mixed = np.eye(len(step)) - np.outer(step, change) / bend
    return mixed @ inverse @ mixed.T + np.outer(step, step) / bend


def bfgs(
    function: Function,
    position: Vector,
    enough: float,
    stop: Callable[[], object],
    inverse: NDArray | None = None,
) -> Maximum:
    """Maximise until a step's predicted gain is less than `enough`."""
    log_density, gradient = function(position)
    if not len(position):
        return Maximum(position, log_density, np.zeros((0, 0)))
    if inverse is None:
        root = covariance_root(curvature(function, position, gradient), 1.0)
        inverse = root @ root.T
    calm = 0
    for _ in range(_MOST_STEPS):
        step = inverse @ gradient
        calm = calm + 1 if step @ gradient < 2 * enough else 0
        if calm == 2 or stop():
            break
        step /= max(abs(step).max() / _LONGEST_STEP, 1)
        for _ in range(2 if calm else 12):
            new_log_density, new_gradient = function(position + step)
            if new_log_density > log_density + 1e-4 * (step @ gradient):
                break
            step = step / 3
        else:
            break
        change = gradient - new_gradient
        position, log_density, gradient = position + step, new_log_density, new_gradient
        is_concave = step @ change > 1e-12  # if it is not, the next step goes further
        inverse = _updated_inverse(inverse, step, change) if is_concave else 2 * inverse
    return Maximum(position, log_density, inverse)
