"""A forecast from a set of models: each trajectory follows one of them, in proportion to weight."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.posterior import Posterior
from demoscape.scenarios.forecasts.base import Forecaster, Trajectories, Trial
from demoscape.scenarios.forecasts.projection import ForecastMap

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread evenly, however few are taken


@dataclass(frozen=True)
class WeightedForecaster:
    name: str
    weight: float
    forecaster: Forecaster


class ModelSetForecaster(Forecaster):
    """The first model draws the maps. The parameters differ between models, so none is relevant."""

    def __init__(self, members: Sequence[WeightedForecaster]) -> None:
        self.members, self.first = members, members[0].forecaster
        super().__init__(self.first.model, None, self.first.request, self.first.seed)

    def _prepare(self, posterior: Posterior | None) -> None:
        first, everyone = self.first, [one.forecaster for one in self.members]
        numbers, ends = (
            np.arange(len(first.starts)),
            np.cumsum([one.weight for one in self.members]),
        )
        self.member_of = np.searchsorted(ends / ends[-1], (numbers * _GOLDEN_RATIO) % 1, "right")
        for other in everyone[1:]:
            other.take_maps_of(first)
        self.places, self.smoothing, self.occupancy = first.places, first.smoothing, first.occupancy
        self.recorded = [n for n in first.recorded if all(n in one.recorded for one in everyone)]
        self.method, self.most_animals = first.method, max(one.most_animals for one in everyone)
        self.starts, self.draws = (
            np.array([getattr(one, name) for one in everyone])[self.member_of, numbers]
            * len(everyone)
            + self.member_of
            for name in ("starts", "draws")
        )

    def batches(self, count: int) -> list[NDArray[np.int64]]:
        return [
            own
            for n, one in enumerate(self.members)
            for batch in one.forecaster.batches(count)
            if len(own := batch[self.member_of[batch] == n])
        ]

    def project(self, numbers: NDArray[np.int64], trials: Sequence[Trial]) -> list[Trajectories]:
        return self.members[self.member_of[numbers[0]]].forecaster.project(numbers, trials)

    def at_point(self, values: dict[str, float]) -> "ModelSetForecaster":
        members = [replace(one, forecaster=one.forecaster.at_point(values)) for one in self.members]
        other = copy.copy(self)
        other.members = members
        return other

    def inputs_used(self) -> dict[str, str]:
        return self.first.inputs_used()

    def relevant_parameters(self, species: int) -> list[int]:
        return []

    def maps(self, outcomes: list[Trajectories], focus: int) -> list[ForecastMap]:
        return self.first.maps(outcomes, focus)

    def site_table(self, outcomes: list[Trajectories]) -> pd.DataFrame | None:
        return self.first.site_table(outcomes)

    def _of_each(self, said: list[list[str]]) -> list[str]:
        """A sentence that holds for only some of the models names them."""
        found = []
        for sentence in dict.fromkeys(one for own in said for one in own):
            names = [
                one.name for one, own in zip(self.members, said, strict=True) if sentence in own
            ]
            found.append(f"Under {', '.join(names)}: " * (len(names) < len(said)) + sentence)
        return found

    def assumptions(self) -> list[str]:
        shares = np.bincount(self.member_of, minlength=len(self.members)) / len(self.member_of)
        listed = ", ".join(
            f"{one.name} {s:.1%}" for one, s in zip(self.members, shares, strict=True)
        )
        first, *others = self._of_each([one.forecaster.assumptions() for one in self.members])
        return [f"{first} Each follows one of the models, by their weights: {listed}.", *others]

    def cautions(self, outcomes: list[Trajectories]) -> list[str]:
        return self._of_each([one.forecaster.cautions(outcomes) for one in self.members])
