"""What the page can show of a population, whichever simulator runs it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel

Coordinates2D = NDArray[np.float64]  # [point, (x, y)]
Segments = NDArray[np.float64]  # [segment, (x, y, x, y)]


def rows_of(values: Any, width: int) -> NDArray[np.float64]:
    return np.reshape(np.array(values, float), (-1, width))


@dataclass(frozen=True)
class Findings:
    """One survey in one period: only what its crew could know."""

    places: Coordinates2D
    lines: Segments
    visits: int
    counts: NDArray[np.int64] | None  # at each place over all visits, unless animals are told apart
    animals: Coordinates2D  # the middle of each one's detections
    detections: Coordinates2D
    who: NDArray[np.int64]  # [detection]: a row of `animals`

    @property
    def tally(self) -> float:
        """Different animals, or the count of an average visit. NaN if there was no survey."""
        if not self.visits:
            return np.nan
        return len(self.animals) if self.counts is None else self.counts.sum() / self.visits


@dataclass(frozen=True)
class Frame:
    label: str
    abundance: list[int]  # of each species
    events: dict[str, int]  # since the period before
    animals: Coordinates2D
    species: NDArray[np.int64]
    is_new: NDArray[np.bool_]
    died: Coordinates2D  # since the period before
    taken: Coordinates2D  # likewise
    journeys: Segments
    findings: list[Findings]
    traits: dict[str, NDArray]  # of a life table's animals


@dataclass(frozen=True)
class AbundancePath:
    """One seed's run. It ends early where the population would pass `limit`."""

    sizes: NDArray[np.int64]  # [period, species]
    extinct: NDArray[np.bool_]  # likewise
    limit: int
    exceeds_limit: bool


class LessonPopulation(Protocol):
    model: IndividualModel
    labels: list[str]
    frames: list[Frame]  # so far
    path: AbundancePath  # to the end
    expected: list[NDArray[np.float64] | None]  # of each species, where it is known

    def step(self) -> None: ...

    def path_of(self, seed: int) -> AbundancePath: ...

    def close(self) -> None: ...
