"""Environmental stochasticity by site and period: independent, or spatially correlated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_NUGGET = 1e-6  # sites that stand together would make the correlations singular


@dataclass(frozen=True)
class Noise:
    """Non-centred: made from *shocks*, which are standard normal and [population, site, step]."""

    sd_at: int  # where the log of its standard deviation stands
    range_at: int = -1
    distances: NDArray[np.float64] | None = None

    def root(self, coefficients: NDArray) -> NDArray | None:
        """The Cholesky factor of the sites' correlations, which are exp(-distance / range)."""
        if self.distances is None:
            return None
        alike = np.exp(-self._scaled(coefficients)) * (1 - _NUGGET)
        return np.linalg.cholesky(alike + _NUGGET * np.eye(len(alike)))

    def _scaled(self, coefficients: NDArray) -> NDArray[np.float64]:
        return np.minimum(self.distances / np.exp(min(coefficients[self.range_at], 300)), 100)

    def logs(self, coefficients: NDArray, root: NDArray | None, shocks: NDArray) -> NDArray:
        sd = np.exp(min(coefficients[self.sd_at], 50))
        return sd * (shocks if root is None else root @ shocks)

    def backpropagate(
        self,
        coefficients: NDArray,
        root: NDArray | None,
        shocks: NDArray,
        to_logs: NDArray,
        gradient: NDArray,
    ) -> NDArray[np.float64]:
        """From the gradient in `logs`, add to that in the coefficients and return the shocks'."""
        own = np.exp(coefficients[self.sd_at]) * (to_logs if root is None else root.T @ to_logs)
        gradient[self.sd_at] += np.vdot(own, shocks)
        if root is not None:
            from scipy.linalg import solve_triangular

            # A Cholesky factor L changes by L times the lower half of inv(L) dC inv(L)'.
            scaled = self._scaled(coefficients)
            change = np.exp(-scaled) * scaled * (1 - _NUGGET)
            inner = solve_triangular(root, solve_triangular(root, change, lower=True).T, lower=True)
            half = np.tril(inner) - np.diag(np.diag(inner)) / 2
            gradient[self.range_at] += np.vdot(own, half @ shocks)
        return own
