"""Scenarios once they are read: what happens to whom, where and when."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError
from demoscape.study.scenarios.calendar import Calendar, Timing
from demoscape.study.scenarios.continuation import Continuation
from demoscape.study.scenarios.demography import Breeding
from demoscape.study.scenarios.layers import LayerChange
from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.scenarios.zones import ExtendedGrid, Shapes
from demoscape.study.schema.scenarios import AMOUNTS, RATES, ForecastSpec, ScenarioSpec


@dataclass(frozen=True)
class Action:
    kind: str  # its key; or, for habitat, lose, restore or protect
    spec: Any
    where: str
    timing: Timing
    species: list[int]
    zone: NDArray[np.bool_] | None  # [place]; None is everywhere
    target: NDArray[np.bool_] | None  # where animals are put
    groups: NDArray[np.bool_] | None  # of individuals, over all species
    key: tuple[str, ...]

    @property
    def way(self) -> str | None:
        """How it says how many: mean, number or rate."""
        return next((way for way in AMOUNTS if getattr(self.spec, way, None) is not None), None)

    @property
    def is_sought(self) -> bool:
        """Its amount is what the forecast is to find."""
        return isinstance(getattr(self.spec, self.way or "", None), str)

    def amount(self, found: float | None) -> float:
        return (found or 0) if self.is_sought else getattr(self.spec, self.way or "", 0)

    @property
    def rates(self) -> dict[str, float]:
        given = {rate: getattr(self.spec, rate, None) for rate in RATES}
        return {rate: value for rate, value in given.items() if value is not None}


@dataclass(frozen=True)
class Limit:
    """The risk, of fewer than `below` animals in any future period, must stay under `risk`."""

    risk: float
    below: int
    species: int


@dataclass(frozen=True)
class Scenario:
    name: str
    actions: list[Action]  # those that it is based on come first
    changes: list[LayerChange]
    limit: Limit | None

    def of_kind(self, *kinds: str) -> list[Action]:
        return [action for action in self.actions if action.kind in kinds]

    @property
    def alters_habitat(self) -> bool:
        return bool(self.of_kind("lose", "restore"))

    @property
    def sought(self) -> Action | None:
        return next((action for action in self.actions if action.is_sought), None)

    def protected(self, places: int, ahead: int) -> NDArray[np.bool_]:
        inside = np.zeros(places, bool)
        for one in self.of_kind("protect"):
            if one.zone is not None and one.timing.acts(ahead):
                inside |= one.zone
        return inside

    def ever(self, kind: str, places: int) -> NDArray[np.bool_]:
        """[place]: in the zone of any action of that kind."""
        zones = [one.zone for one in self.of_kind(kind) if one.zone is not None]
        return np.asarray(np.any([np.zeros(places, bool), *zones], 0))

    def _protected_throughout(self, places: int, periods: range) -> NDArray[np.bool_]:
        reserves = self.of_kind("protect")
        # One period for each set of reserves that is in force.
        unlike = {tuple(one.timing.acts(at) for one in reserves): at for at in periods}
        return np.asarray(np.all([self.protected(places, at) for at in unlike.values()], 0))

    def habitat(self, fitted: NDArray[np.bool_], ahead: int) -> NDArray[np.bool_]:
        """[place], from the count of that period to the next. The later action prevails.

        Protection prevents loss of habitat, but brings back none that was lost before it.
        """
        mask = fitted.copy()
        acting = [one for one in self.of_kind("lose", "restore") if one.timing.acts(ahead)]
        for action in sorted(acting, key=lambda one: one.timing.since(ahead)):
            assert action.zone is not None
            if action.kind == "restore":
                mask[action.zone] = True
            else:
                lasting = range(action.timing.since(ahead), ahead + 1)
                mask[action.zone & ~self._protected_throughout(len(mask), lasting)] = False
        return mask

    def changed(self, name: str, values: NDArray, ahead: int) -> NDArray[np.float64]:
        """A layer's [image, place], after the changes to it in the order of their starts."""
        changes = [change for change in self.changes if change.name == name]
        for change in sorted(changes, key=lambda one: one.timing.start):
            values = change.applied(values, ahead)
        return values


NO_ACTION = Scenario("with no action", [], [], None)


@dataclass(frozen=True)
class ForecastRequest:
    """All that a forecast is asked."""

    options: ForecastSpec
    written: dict[str, ScenarioSpec]
    scenarios: list[Scenario]
    features: ModelFeatures
    calendar: Calendar
    ground: ExtendedGrid | None  # of individuals
    zones: Shapes
    fitted: NDArray[np.bool_]  # [place]: the habitat in the study
    layers: dict[str, NDArray[np.float64]]  # [image, place], in the study
    continuations: dict[str, Continuation]  # of the layers that changed during the study
    along: tuple[str, NDArray[np.float64]] | None  # a layer's name, and its value at each place
    thresholds: list[int | None]  # of each species
    breeding: Breeding
    regions: dict[str, NDArray[np.bool_]]  # [place], of each that is reported by itself
    source: str  # of the keys under [forecast]
    notes: list[str]
    step_length: float = 1.0  # or the fitted interval, where the steps must be the fit's own

    @property
    def period_names(self) -> list[str]:
        """The factors that have a level for each period, whose random effects are drawn afresh."""
        return ["period", *(name for name, one in self.continuations.items() if one.names_periods)]

    @contextmanager
    def locating_faults(self, scenario: Scenario, ahead: int) -> Iterator[None]:
        """A refusal inside the block also says in which period and scenario it arose."""
        try:
            yield
        except InputError as error:
            when = f" in {self.calendar.label(ahead)} of the scenario {scenario.name}"
            faults = [replace(one, cause=one.cause + when) for one in error.faults]
            raise InputError(*faults) from None

    def step_start(self, ahead: int) -> int:
        """The period in which the step that is under way in this one began."""
        length = max(self.step_length, 1.0)
        steps_over = math.floor((ahead + 0.5) / length - 1e-9)
        return math.floor((steps_over + 1e-9) * length + 0.5)

    def layer(self, scenario: Scenario, name: str, ahead: int) -> NDArray[np.float64]:
        """[image, place]: one image, or one for each fitted period that may be resampled."""
        return scenario.changed(name, self.unchanged_layer(name, ahead), ahead)

    def unchanged_layer(self, name: str, ahead: int) -> NDArray[np.float64]:
        if (continuation := self.continuations.get(name)) is None:
            return self.layers[name][:1]
        periods = len(continuation.images) - bool(self.features.sites)
        return continuation.at(ahead, periods)

    def cap(self, start: int, ceiling: float = 0) -> int:
        """`max_animals`, for a population that starts with so many."""
        releases = [one for scenario in self.scenarios for one in scenario.of_kind("release")]
        largest = max([start, *(int(one.amount(None)) for one in releases)])
        return self.options.max_animals or max(10_000, 20 * largest, int(min(5 * ceiling, 1e7)))

    @property
    def baseline(self) -> int:
        if self.options.baseline is not None:
            return [one.name for one in self.scenarios].index(self.options.baseline)
        idle = [not (one.actions or one.changes) for one in self.scenarios]
        return idle.index(True) if any(idle) else 0
