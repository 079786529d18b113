"""The rejection step of ABC-SMC, and its schedule of acceptance rates.

Each generation is an importance sample of the posterior at its own tolerance. Early ones accept
many, and serve to move the proposal; once it is stable, fewer are accepted and the tolerance falls
(after Li and Fearnhead 2018).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.abc.reduction import Reduction, fit_reduction
from demoscape.inference.chains.abc_generation import Generation

ACCEPTANCE = (0.2, 0.05, 0.01)
_MOST_AT_ONE_RATE = (25, 3, 2)
_SHARP_ENOUGH = 0.02  # the variance that the tolerance adds, as a share of the posterior's
_MOST_TRAINING = 30_000
_STEERING_SHARE = 0.2  # the least effective share of the particles behind a proposal


def _stage(log: list[dict[str, Any]]) -> int:
    stage = repeats = 0
    for row in log:
        repeats += 1
        # The weights are uneven while the tolerance is wide, and only the last must be sound.
        again = row["moving"] or (row["uneven"] and stage == len(ACCEPTANCE) - 1)
        if not again or repeats == _MOST_AT_ONE_RATE[stage]:
            stage, repeats = stage + 1, 0
    return stage


def next_acceptance(log: list[dict[str, Any]]) -> float:
    return ACCEPTANCE[_stage(log)]


def reason_to_end(log: list[dict[str, Any]]) -> str | None:
    """Why another generation would not be worth its cost."""
    if _stage(log) == len(ACCEPTANCE):
        return f"the acceptance rate reached its floor of {ACCEPTANCE[-1]:.0%}"
    if log[-1]["moving"] or log[-1]["uneven"]:
        return None
    if log[-1]["stalled"]:
        return "the tolerance stalled: more simulations would come no nearer the data"
    return "the tolerance was too small to matter" if log[-1]["blur"] < _SHARP_ENOUGH else None


def _normalised(logs: NDArray[np.float64]) -> NDArray[np.float64]:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _tempered(logs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights, tempered so that a few particles cannot dominate the next proposal."""
    while np.sum(_normalised(logs) ** 2) > 1 / (_STEERING_SHARE * len(logs)):
        logs = 0.9 * logs
    return _normalised(logs)


def _spread(generation: Generation) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    mean = generation.centre_weights @ generation.centres
    return mean, np.sqrt(generation.centre_weights @ (generation.centres - mean) ** 2)


def _has_moved(old: Generation | None, new: Generation) -> bool:
    (mean, sd), (old_mean, old_sd) = _spread(new), _spread(old) if old else (0.0, 1.0)
    change = np.log(sd / old_sd)
    shifted = (abs(mean - old_mean) > 0.7 * np.maximum(sd, old_sd)).any()
    return bool(shifted or abs(change).max() > 0.4 or change.mean() < -0.15)


class Candidates:
    """A generation's simulations before rejection. The first of them train the distance."""

    def __init__(self, also_estimate: list[int]) -> None:
        self.also_estimate, self.count = also_estimate, 0  # counts to match, beside the parameters
        self.batches: list[tuple[NDArray, ...]] = []
        self.differences: list[NDArray[np.float64]] = []
        self.offsets: list[NDArray[np.float64]] = []
        self.reduction: Reduction | None = None

    def add(self, scores: NDArray, keys: NDArray, counts: NDArray, differences: NDArray) -> None:
        self.batches.append((scores, keys, counts))
        self.differences.append(differences)
        self.count += len(scores)
        if self.count >= _MOST_TRAINING:
            self._reduce()

    def _columns(self) -> list[NDArray]:
        return [np.concatenate(parts) for parts in zip(*self.batches, strict=True)]

    def _reduce(self) -> Reduction:
        if self.differences:
            differences = np.concatenate(self.differences)
            if self.reduction is None:
                scores, _, counts = self._columns()
                targets = np.hstack([scores, np.log1p(counts[:, self.also_estimate])])
                self.reduction = fit_reduction(differences, targets)
            self.offsets.append(self.reduction.offsets(differences))
            self.differences.clear()
        assert self.reduction is not None
        return self.reduction

    def choose(
        self,
        particles: int,
        density: Callable[[NDArray], NDArray] | None,
        simulations: int,
        old: Generation | None,
    ) -> Generation:
        reduction, offsets = self._reduce(), np.concatenate(self.offsets)
        distances = reduction.distances(offsets)
        nearest = np.argsort(distances, kind="stable")[:particles]
        scores, keys, counts = (column[nearest] for column in self._columns())
        logs = np.zeros(particles)
        if density:
            logs = -0.5 * np.sum(scores**2, 1) - np.log(density(scores))
        weights, distances = _normalised(logs), distances[nearest]
        centres = scores - offsets[nearest, : scores.shape[1]]
        new = Generation(scores, keys, counts, weights, centres, _tempered(logs))
        row = {
            "simulations": simulations,
            "acceptance": particles / simulations,
            "tolerance": float(distances[-1]),
            "nearest": float(distances[0]),
            "blur": float(weights @ distances**2),
            "effective_size": new.effective_size,
            "moving": _has_moved(old, new),
            "uneven": new.effective_size < _STEERING_SHARE / 2 * particles,
            "stalled": bool(distances[particles // 4] >= 0.98 * distances[-1]),
        }
        new.log = [*(old.log if old else []), row]
        return new
