"""What a fit found, whatever its method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

PARTICLE_COLUMNS = [".generation", ".weight", ".distance"]  # and then the free parameters
MOST_SNAPSHOTS = 1000
SNAPSHOT_ROWS = 4_000_000  # animals times periods, over all snapshots


@dataclass(frozen=True)
class Snapshot:
    """One draw's own animals, as `columns_of` gives them."""

    chain: int
    draw: int
    animals: dict[str, NDArray]


@dataclass(frozen=True)
class Engine:
    name: str
    reason: str  # a clause that follows "because"


@dataclass(frozen=True)
class NormalApproximation:
    """Of the estimates by maximum likelihood, on the link scale."""

    estimates: NDArray[np.float64]  # [parameter]
    root: NDArray[np.float64]  # [parameter, direction], of their covariance
    off_boundary: NDArray[np.float64]  # likewise: a long step inward, for each that is at one


@dataclass
class Posterior:
    method: str
    names: list[str]  # the parameters, in the model's order, and then the counts
    draws: NDArray[np.float64]  # [chain, draw, name], as people see them
    # [chain, draw, parameter], on the link scale. An intercept far from the data rounds to 0 or 1
    # on the natural scale, so whatever works out a rate starts from these.
    coefficients: NDArray[np.float64]
    snapshots: list[Snapshot]
    summary: pd.DataFrame
    shortfall: str | None  # why the fit is not to be relied on; None if it converged
    details: dict[str, Any] = field(default_factory=dict)  # of the method; plain enough for JSON
    moves: list[dict[str, Any]] = field(default_factory=list)  # see `move_table`
    # At sites: N's mean, variance and probability of any, each [species, site, period].
    moments: NDArray[np.float64] | None = None
    engine: Engine | None = None  # that has just found it
    normal: NormalApproximation | None = None  # if it is by maximum likelihood
    particles: pd.DataFrame | None = None  # of every generation, if it is by ABC

    def some_coefficients(self, most: int) -> NDArray[np.float64]:
        """[draw, parameter], evenly through all the chains."""
        return np.array(evenly(list(np.concatenate(self.coefficients)), most))

    def values_at(self, snapshots: list[Snapshot]) -> NDArray[np.float64]:
        return self.draws[[s.chain for s in snapshots], [s.draw for s in snapshots]]

    def coefficients_at(self, snapshots: list[Snapshot]) -> NDArray[np.float64]:
        return self.coefficients[[s.chain for s in snapshots], [s.draw for s in snapshots]]


def evenly(items: list[Any], most: int) -> list[Any]:
    if len(items) <= most:
        return items
    return [items[at] for at in np.linspace(0, len(items) - 1, most).round().astype(int)]
