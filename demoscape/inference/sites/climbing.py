"""Finding a maximum, and the curvature there.

A far step can need a bound on N that costs a thousand ordinary ones. scipy's line searches cannot
be told to stay near, so this is BFGS with a limit on each step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Function = Callable[[Vector], tuple[float, Vector]]
_LONGEST_STEP = 1.0
_MOST_STEPS = 300
NUDGE = 1e-4


class Peak(NamedTuple):
    position: Vector
    height: float
    inverse: NDArray  # of the curvature, as far as the climb has learnt it


def curvature(function: Function, position: Vector, gradient: Vector | None = None) -> NDArray:
    """Minus the Hessian, from exact gradients. Given the one here, differences are one-sided."""
    rows = []
    for nudge in NUDGE * np.eye(len(position)):
        above = function(position + nudge)[1]
        below = function(position - nudge)[1] if gradient is None else gradient
        rows.append((below - above) / (NUDGE * (1 + (gradient is None))))
    matrix = np.reshape(rows, (len(position), len(position)))
    return (matrix + matrix.T) / 2


def spread_of(matrix: NDArray, least: float) -> NDArray[np.float64]:
    """A root of a curvature's inverse, taking none of its directions as flatter than `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(abs(values), least))


def climb(
    function: Function,
    position: Vector,
    enough: float,
    stop: Callable[[], object],
    inverse: NDArray | None = None,
) -> Peak:
    """Until a step promises to gain less than `enough`."""
    height, gradient = function(position)
    if not len(position):
        return Peak(position, height, np.zeros((0, 0)))
    if inverse is None:
        root = spread_of(curvature(function, position, gradient), 1.0)
        inverse = root @ root.T
    calm = 0
    for _ in range(_MOST_STEPS):
        step = inverse @ gradient
        calm = calm + 1 if step @ gradient < 2 * enough else 0
        if calm == 2 or stop():
            break
        step /= max(abs(step).max() / _LONGEST_STEP, 1)
        for _ in range(2 if calm else 12):
            new_height, new_gradient = function(position + step)
            if new_height > height + 1e-4 * (step @ gradient):
                break
            step = step / 3
        else:
            break
        change = gradient - new_gradient
        position, height, gradient = position + step, new_height, new_gradient
        if (bend := step @ change) > 1e-12:
            mixed = np.eye(len(step)) - np.outer(step, change) / bend
            inverse = mixed @ inverse @ mixed.T + np.outer(step, step) / bend
        else:  # it is not yet concave here, so go further
            inverse = 2 * inverse
    return Peak(position, height, inverse)
