"""Many simulations of a study at once, each reduced to its summary statistics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.summaries.statistics import Summaries
from demoscape.runtime.jit.structs import Floats2, Ints, Struct


class Batch(Struct):
    coefficients: Floats2
    keys: Ints
    status: Ints
    sums: Floats2  # from which `Summaries` makes the statistics
    counts: Floats2  # the derived quantities


@dataclass(frozen=True)
class Simulator(ABC):
    """All that a worker needs to simulate a study."""

    summaries: Summaries
    capacity: int  # a simulation is cut short when its `size_of` would pass this
    cost: int  # of one simulation, as a number of animals or of sites and periods

    @abstractmethod
    def simulate(self, coefficients: NDArray[np.float64], keys: NDArray[np.int64]) -> Batch:
        """One study for each row of coefficients and its random key."""

    @abstractmethod
    def animals(self, coefficients: NDArray[np.float64], key: int) -> dict[str, NDArray]:
        """The snapshot of one simulation, reproduced from its random key."""

    @abstractmethod
    def size_of(self, animals: dict[str, NDArray]) -> int: ...


class OwnStatistics(Protocol):
    """A user's own summary statistics, as far as ABC needs to know of them."""

    @property
    def name(self) -> str: ...

    @property
    def identity(self) -> str:
        """Changes when its code does."""

    def added_to(self, model: Any, simulator: Simulator) -> Simulator:
        """That model's simulator, with these after its own."""
