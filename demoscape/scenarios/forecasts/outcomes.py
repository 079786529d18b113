"""The raw results of many trajectories, and what an engine must do to supply them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.scenarios.forecasts.projection import ForecastMap

EVENTS = ("harvested", "released", "moved", "removed", "lost")
Trial = tuple[int, float | None]  # a scenario, and the amount of any action that is sought
_MAPPED = 4  # future periods


def mapped_periods(horizon: int) -> list[int]:
    return np.unique(np.linspace(0, horizon, _MAPPED + 1).round().astype(int)).tolist()


def start_of(trajectories: NDArray[np.int64], starts: int) -> NDArray[np.int64]:
    """A stride that shares no factor with the count visits every draw, and all chains early."""
    return trajectories * 7919 % starts


@dataclass
class Trajectories:
    """Of one scenario. Period 0 is the last fitted one. No array is by trajectory and place."""

    sizes: NDArray[np.int32]  # [trajectory, period, species]
    occupied: NDArray[np.float32]  # likewise: km², or sites
    position: NDArray[np.float32]  # likewise: the animals' mean of a layer, or NaN
    harvest: NDArray[np.float64]  # [trajectory, species], over all periods
    capped: NDArray[np.bool_]  # likewise
    unmated: NDArray[np.bool_]  # likewise: in some step it could not breed for want of a mate
    clamped: NDArray[np.bool_]  # [trajectory]
    # The rest are sums over the trajectories.
    events: NDArray[np.float64]  # [period, species, event]
    places: NDArray[np.float64]  # [mapped period, species, place]

    @classmethod
    def empty(cls, count: int, periods: int, species: int, places: int) -> "Trajectories":
        shape, maps = (count, periods, species), len(mapped_periods(periods - 1))
        return cls(
            np.zeros(shape, np.int32),
            np.zeros(shape, np.float32),
            np.zeros(shape, np.float32),
            np.zeros((count, species)),
            np.zeros((count, species), bool),
            np.zeros((count, species), bool),
            np.zeros(count, bool),
            np.zeros((periods, species, len(EVENTS))),
            np.zeros((maps, species, places)),
        )

    def take_in(self, numbers: NDArray[np.int64], part: "Trajectories") -> None:
        for name in ("sizes", "occupied", "position", "harvest", "capped", "unmated", "clamped"):
            getattr(self, name)[numbers] = getattr(part, name)
        self.events += part.events
        self.places += part.places


class Forecaster(Protocol):
    """Runs the trajectories of one kind of model. Workers each get a copy."""

    most_animals: int  # of one species, in all
    places: int  # in `Trajectories.places`
    smoothing: float
    occupancy: str  # what `occupied` counts, in words
    starts: NDArray[np.int64]  # [trajectory]: equal for those that begin alike
    draws: NDArray[np.int64]  # [trajectory]: its row of `coefficients`
    coefficients: NDArray[np.float64] | None  # None without a fit

    def batches(self, count: int) -> list[NDArray[np.int64]]:
        """The first so many trajectories, split in a way that does not depend on the workers."""

    def project(
        self, numbers: NDArray[np.int64], trials: Sequence[Trial]
    ) -> list[Trajectories]: ...

    def relevant_parameters(self, species: int) -> list[int]:
        """The parameters that bear on a species' future."""

    def maps(self, outcomes: list[Trajectories], focus: int) -> list[ForecastMap]:
        """Of density alone."""

    def site_table(self, outcomes: list[Trajectories]) -> pd.DataFrame | None: ...

    def assumptions(self) -> list[str]: ...

    def cautions(self, outcomes: list[Trajectories]) -> list[str]: ...
