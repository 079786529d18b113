"""What the forecasters of individuals and of sites share, and the raw results that they supply."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.rules.carrying import OWN
from demoscape.model.base import Model
from demoscape.model.posterior import Posterior
from demoscape.scenarios.forecasts.projection import ForecastMap
from demoscape.study.formulas.design import Design
from demoscape.study.scenarios.request import ForecastRequest
from demoscape.study.schema.uncertain import in_words

EVENTS = ("harvested", "released", "moved", "removed", "lost")
MEASURES = ("mature", "growth", "heterozygosity", "inbreeding")
TREND_GOES_ON = "The fitted trend goes on unchanged, outside the years that measured it."
Start = tuple[NDArray[np.float64], dict[str, NDArray]]  # coefficients, and the animals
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
    of_each: dict[str, NDArray]  # by trajectory too: what only some forecasts have
    # The rest are sums over the trajectories.
    sums: dict[str, NDArray]
    events: NDArray[np.float64]  # [period, species, event]
    places: NDArray[np.float64]  # [mapped period, species, place]
    awaits_founders: bool  # a population cannot fall below a level that it is yet to reach

    def take_in(self, numbers: NDArray[np.int64], part: "Trajectories") -> None:
        for name in ("sizes", "occupied", "position", "harvest", "capped", "unmated", "clamped"):
            getattr(self, name)[numbers] = getattr(part, name)
        for name, values in self.of_each.items():
            values[numbers] = part.of_each[name]
        for name, values in self.sums.items():
            values += part.sums[name]
        self.events += part.events
        self.places += part.places

    def extinct(self, species: int) -> NDArray[np.bool_]:
        """[trajectory, period], as `extinct_when` has it."""
        found = self.of_each.get("extinct")
        return self.sizes[..., species] == 0 if found is None else found[..., species].copy()

    def counts(self, below: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The future periods in which to be `below` a level is to have fallen below it."""
        counted = np.ones_like(below)
        if self.awaits_founders:  # one that never rises above it is below it throughout
            counted = np.logical_or.accumulate(~below, 1) | below.all(1, keepdims=True)
        counted[:, 0] = False
        return counted

    def fell_below(self, species: int, threshold: int | None) -> NDArray[np.bool_]:
        """[trajectory, period]: in that or an earlier period of the future. Below 1 is extinct."""
        is_count = threshold is not None and threshold > 1
        below = self.sizes[..., species] < threshold if is_count else self.extinct(species)  # type: ignore[operator]
        below &= self.counts(below)
        return np.logical_or.accumulate(below, 1)


class Forecaster(ABC):
    """Runs the trajectories of one kind of model. Workers each get a copy."""

    designs: list[Design]  # of the population's rates
    most_animals: int  # of one species, in all
    places: int  # in `Trajectories.places`
    smoothing = 0.0
    recorded: Sequence[str] = ()  # the attributes of a rule's animals whose means are kept
    occupancy: str  # what `occupied` counts, in words
    starts: NDArray[np.int64]  # [trajectory]: equal for those that begin alike
    draws: NDArray[np.int64]  # [trajectory]: its row of `coefficients`
    coefficients: NDArray[np.float64] | None = None  # None without a fit
    drawn: dict[int, NDArray[np.float64]] = {}  # each uncertain input's coefficient, by trajectory

    def __init__(
        self, model: Model, posterior: Posterior | None, request: ForecastRequest, seed: int
    ) -> None:
        self.model, self.request, self.seed = model, request, seed
        self.parameters = model.parameters
        self.method = posterior.method if posterior else None
        self._prepare(posterior)

    @abstractmethod
    def _prepare(self, posterior: Posterior | None) -> None:
        """Choose each trajectory's start, and set the attributes above."""

    @abstractmethod
    def batches(self, count: int) -> list[NDArray[np.int64]]:
        """The first so many trajectories, split in a way that does not depend on the workers."""

    @abstractmethod
    def project(
        self, numbers: NDArray[np.int64], trials: Sequence[Trial]
    ) -> list[Trajectories]: ...

    @abstractmethod
    def relevant_parameters(self, species: int) -> list[int]:
        """The parameters that bear on a species' future."""

    @abstractmethod
    def maps(self, outcomes: list[Trajectories], focus: int) -> list[ForecastMap]:
        """Of density alone."""

    @abstractmethod
    def assumptions(self) -> list[str]: ...

    @abstractmethod
    def cautions(self, outcomes: list[Trajectories]) -> list[str]: ...

    def take_maps_of(self, other: Self) -> None:  # noqa: B027
        """Count animals in the same places as it does, so that their outcomes can be added."""

    def at_point(self, values: dict[str, float]) -> Self:
        """A forecaster with those inputs of the sweep held at those values."""
        raise NotImplementedError

    def own_tables(self) -> dict[str, pd.DataFrame]:
        """Those that need no trajectories."""
        return {}

    def inputs_used(self) -> dict[str, str]:
        """Those that are not from the fit, each as it was written."""
        own = self.parameters.items[len(self.model.parameters) if self.method else 0 :]
        given = self.parameters.given
        return {p.name: in_words(given[p.name]) for p in own if p.name in given}

    def site_table(self, outcomes: list[Trajectories]) -> pd.DataFrame | None:
        return None

    def empty_outcomes(self, count: int) -> Trajectories:
        horizon, species = self.request.options.horizon, len(self.request.features.species)
        shape, request = (count, horizon + 1, species), self.request
        names = MEASURES[:2] * bool(request.features.life_table)
        names += MEASURES[2:] * bool(request.breeding.inbreeding)
        of_each: dict[str, NDArray] = {name: np.zeros(shape, np.float32) for name in names}
        of_each |= {OWN + name: np.zeros(shape) for name in self.recorded}
        sums = {}
        if request.options.extinct_when == "one-sex":
            of_each["extinct"] = np.zeros(shape, bool)
        if regions := len(request.regions):
            counts = "local_size", "local_extinct", "local_extinctions", "recolonisations"
            of_each |= {name: np.zeros((count, species, regions), np.int32) for name in counts}
            sums = {name: np.zeros((horizon + 1, species, regions)) for name in counts[:2]}
        return Trajectories(
            np.zeros(shape, np.int32),
            np.zeros(shape, np.float32),
            np.zeros(shape, np.float32),
            np.zeros((count, species)),
            np.zeros((count, species), bool),
            np.zeros((count, species), bool),
            np.zeros(count, bool),
            of_each,
            sums,
            np.zeros((horizon + 1, species, len(EVENTS))),
            np.zeros((len(mapped_periods(horizon)), species, self.places)),
            request.features.life_table is not None,
        )

    def _has_fixed_effect(self, name: str) -> bool:
        return any(name in c.names for one in self.designs for c in one.columns if not c.group)

    def _of_period_effects(self, has_noise: bool = False) -> list[str]:
        said, unit = [], self.request.features.unit
        if self._has_fixed_effect("period"):
            said.append(f"Each future {unit} has the effects of a fitted one, picked at random.")
        groups = {name for design in self.designs for name in design.formula.groups}
        if has_noise or groups & {*self.request.period_names}:
            said.append(f"Good and bad {unit}s go on, with the fitted spread.")
        return said

    def _of_capped(self, outcomes: list[Trajectories], cap: int, consequence: str) -> list[str]:
        return [
            f"In scenario {scenario.name}, {capped:,} of {len(self.starts):,} trajectories passed "
            f"{cap:,} {species or 'animals'} {consequence}"
            for scenario, own in zip(self.request.scenarios, outcomes, strict=True)
            for n, species in enumerate(self.request.features.species)
            if (capped := int(own.capped[:, n].sum()))
        ]

    def _of_clamped(self, outcomes: list[Trajectories], or_else: str = "") -> list[str]:
        if not (clamped := int(np.any([own.clamped for own in outcomes], 0).sum())):
            return []
        return [
            f"In {clamped:,} of {len(self.starts):,} trajectories a rate left its range and was "
            f"held at the limit{or_else}."
        ]
