"""One generation of particles: all the state that ABC-SMC needs to resume."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass
class Generation:
    scores: NDArray[np.float64]  # [particle, free parameter]
    keys: NDArray[np.int64]  # with its parameters, reproduces a particle's simulation
    counts: NDArray[np.float64]
    weights: NDArray[np.float64]
    # The regression-adjusted particles (Beaumont, Zhang and Balding 2002). They centre the next
    # generation's proposals, and never enter the posterior.
    centres: NDArray[np.float64]
    centre_weights: NDArray[np.float64]
    log: list[dict[str, Any]] = field(default_factory=list)  # a row for each generation so far

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    @property
    def simulations(self) -> int:
        return sum(row["simulations"] for row in self.log)
