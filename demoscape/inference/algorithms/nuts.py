"""The No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

A transition leaves the given density invariant. The libraries that offer it need JAX or PyTensor,
and hide a chain's state, which here must be a plain value that can be sent to any worker.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Function, Vector

_DEEPEST = 9  # doublings of a trajectory
_DIVERGED = 200.0  # an error in energy
_ACCEPTANCE = 0.8
_MOST_DIVERGED = 0.02


@dataclass(frozen=True)
class Metric:
    """A root of the inverse mass matrix: dense (`root`) at first, then diagonal (`scales`)."""

    root: NDArray[np.float64]
    scales: Vector

    def move(self, momentum: Vector) -> Vector:
        size = len(self.root)
        return np.concatenate([self.root @ momentum[:size], self.scales * momentum[size:]])

    def force(self, gradient: Vector) -> Vector:
        size = len(self.root)
        return np.concatenate([gradient[:size] @ self.root, self.scales * gradient[size:]])

    def learned(self, positions: NDArray, gradients: NDArray) -> "Metric":
        """The metric under which draws and gradients have equal covariance, as a standard normal's.

        Gradients let this work from far fewer draws than there are coordinates.
        """
        size, count = len(self.root), len(positions)
        positions, gradients = positions - positions.mean(0), gradients - gradients.mean(0)

        def scatter(rows: NDArray) -> NDArray:
            old = 3 + size / 10  # the weight of the present metric, in draws
            return (rows.T @ rows + old * np.eye(size)) / (count + old)

        def power(matrix: NDArray, exponent: float) -> NDArray:
            values, vectors = np.linalg.eigh(matrix)
            return (vectors * values.clip(1e-12) ** exponent) @ vectors.T

        wide = scatter(np.linalg.solve(self.root, positions[:, :size].T).T)
        steep = scatter(gradients[:, :size] @ self.root)
        half, back = power(steep, 0.5), power(steep, -0.5)
        root = self.root @ power(back @ power(half @ wide @ half, 0.5) @ back, 0.5)
        above = ((positions[:, size:] / self.scales) ** 2).sum(0) + 10
        below = ((gradients[:, size:] * self.scales) ** 2).sum(0) + 10
        return Metric(root, self.scales * (above / below) ** 0.25)


@dataclass
class StepSize:
    """The leapfrog step size. In warm-up it is tuned by dual averaging."""

    length: float
    _centre: float = 0.0
    _error: float = 0.0
    _average: float = 0.0
    _count: int = 0

    def tune(self, acceptance: float) -> None:
        if not self._count:
            self._centre, self._error = math.log(self.length), 0.0
        self._count += 1
        self._error += (_ACCEPTANCE - acceptance - self._error) / (self._count + 10)
        log = min(self._centre - math.sqrt(self._count) / 0.15 * self._error, 0.5)
        self._average += (log - self._average) * self._count**-0.75
        self.length = math.exp(log)

    def settle(self) -> None:
        if self._count:
            self.length, self._count = math.exp(self._average), 0


@dataclass(frozen=True)
class Point:
    position: Vector
    log_density: float
    gradient: Vector


@dataclass(frozen=True)
class _Tree:
    """A subtree of a trajectory, with its ends in the order in which they were reached."""

    first: tuple[Point, Vector]  # with its momentum
    last: tuple[Point, Vector]
    momenta: Vector  # their sum
    log_weight: float
    chosen: Point
    ended: bool


def _turned(momenta: Vector, first: Vector, last: Vector) -> bool:
    return bool(momenta @ first <= 0 or momenta @ last <= 0)


class Trajectory:
    """One NUTS transition. Afterwards it holds `steps`, `acceptance` and `diverged`."""

    def __init__(
        self, function: Function, metric: Metric, step_size: float, rng: np.random.Generator
    ) -> None:
        self.function, self.metric, self.step_size, self.rng = function, metric, step_size, rng
        self.steps, self.accepted, self.diverged, self.start = 0, 0.0, False, 0.0

    @property
    def acceptance(self) -> float:
        return self.accepted / self.steps

    def _leapfrog(self, point: Point, momentum: Vector, step_size: float) -> _Tree:
        momentum = momentum + step_size / 2 * self.metric.force(point.gradient)
        position = point.position + step_size * self.metric.move(momentum)
        point = Point(position, *self.function(position))
        with np.errstate(all="ignore"):
            momentum = momentum + step_size / 2 * self.metric.force(point.gradient)
            log_weight = point.log_density - float(momentum @ momentum) / 2 - self.start
        lost = not log_weight > -_DIVERGED
        self.steps, self.diverged = self.steps + 1, self.diverged or lost
        self.accepted += 0.0 if lost else math.exp(min(log_weight, 0))
        return _Tree((point, momentum), (point, momentum), momentum, log_weight, point, lost)

    def _joined(self, old: _Tree, new: _Tree, favour_new: bool) -> _Tree:
        both = float(np.logaddexp(old.log_weight, new.log_weight))
        momenta = old.momenta + new.momenta
        probability = math.exp(min(new.log_weight - (old.log_weight if favour_new else both), 0))
        ended = (
            _turned(momenta, old.first[1], new.last[1])
            or _turned(old.momenta + new.first[1], old.first[1], new.first[1])
            or _turned(new.momenta + old.last[1], old.last[1], new.last[1])
        )
        chosen = new.chosen if self.rng.random() < probability else old.chosen
        return _Tree(old.first, new.last, momenta, both, chosen, ended)

    def _grown(self, end: tuple[Point, Vector], step_size: float, depth: int) -> _Tree:
        if depth == 0:
            return self._leapfrog(*end, step_size)
        near = self._grown(end, step_size, depth - 1)
        if near.ended:
            return near
        far = self._grown(near.last, step_size, depth - 1)
        return far if far.ended else self._joined(near, far, favour_new=False)

    def follow(self, point: Point) -> Point:
        momentum = self.rng.normal(size=len(point.position))
        self.start = point.log_density - float(momentum @ momentum) / 2
        tree = _Tree((point, momentum), (point, momentum), momentum, 0.0, point, False)
        direction = 1
        for depth in range(_DEEPEST):
            if self.rng.random() < 0.5:
                direction = -direction
                tree = _Tree(
                    tree.last, tree.first, tree.momenta, tree.log_weight, tree.chosen, False
                )
            new = self._grown(tree.last, direction * self.step_size, depth)
            if new.ended:
                break
            tree = self._joined(tree, new, favour_new=True)
            if tree.ended:
                break
        return tree.chosen


def divergence_cautions(share: float) -> list[str]:
    said = (
        f"{share:.0%} of the sampler's trajectories were divergent, "
        "so it may have missed some of the tails. Firmer priors, or default links, would help."
    )
    return [said] if share > _MOST_DIVERGED else []
