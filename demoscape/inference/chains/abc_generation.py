"""One generation of particles: all the state that ABC-SMC needs to resume."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass
class Generation:
    # Of each particle as it was simulated.
    scores: NDArray[np.float64]  # [particle, free parameter]
    keys: NDArray[np.int64]  # with its parameters, reproduces a particle's simulation
    counts: NDArray[np.float64]
    distances: NDArray[np.float64]
    # And after regression adjustment. These, with the weights, are the posterior.
    adjusted_scores: NDArray[np.float64]
    adjusted_counts: NDArray[np.float64]
    weights: NDArray[np.float64]
    proposal: NDArray[np.float64]  # the next generation's: its mean, and below that its root
    earlier: NDArray[np.float64]  # `history`, as the generation before had it
    log: list[dict[str, Any]] = field(default_factory=list)  # a row for each generation so far

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    @property
    def simulations(self) -> int:
        return sum(row["simulations"] for row in self.log)

    @property
    def history(self) -> NDArray[np.float64]:
        """[particle, (generation, weight, distance, adjusted scores...)], of all so far."""
        number = np.full(len(self.weights), len(self.log) - 1)
        own = np.column_stack([number, self.weights, self.distances, self.adjusted_scores])
        return np.vstack([self.earlier, own])


def from_format_3(arrays: dict[str, NDArray], log: list[dict[str, Any]]) -> Generation:
    """Its posterior was not adjusted. Its `centres` were, and steered the next generation."""
    scores, centres, weights = arrays["scores"], arrays["centres"], arrays["centre_weights"]
    size = scores.shape[1]
    spread = np.atleast_2d(np.cov(centres.T, aweights=weights, ddof=0))
    root = np.linalg.cholesky(4 * spread + 1e-8 * np.eye(size))
    return Generation(
        scores=scores,
        keys=arrays["keys"],
        counts=arrays["counts"],
        distances=np.full(len(scores), log[-1]["tolerance"]),
        adjusted_scores=scores,
        adjusted_counts=arrays["counts"],
        weights=arrays["weights"],
        proposal=np.vstack([weights @ centres, root]),
        earlier=np.zeros((0, 3 + size)),
        log=log,
    )
