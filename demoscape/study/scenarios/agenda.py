"""Scenarios once they are read: what happens to whom, where and when."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.study.scenario_schema import AMOUNTS, RATES, ForecastSpec, ScenarioSpec
from demoscape.study.scenarios.calendar import Calendar, Timing
from demoscape.study.scenarios.layers import LayerChange
from demoscape.study.scenarios.subject import Subject
from demoscape.study.scenarios.zones import Ground, Shapes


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

    def habitat(self, fitted: NDArray[np.bool_], ahead: int) -> NDArray[np.bool_]:
        """[place], from the count of that period to the next. The later action prevails."""
        mask, kept = fitted.copy(), self.protected(len(fitted), ahead)
        for action in sorted(self.of_kind("lose", "restore"), key=lambda one: one.timing.start):
            if action.timing.acts(ahead):
                assert action.zone is not None
                lost = action.kind == "lose"
                mask[action.zone & ~kept if lost else action.zone] = not lost
        return mask

    def layer(self, name: str, fitted: NDArray, ahead: int) -> NDArray[np.float64]:
        """[image, place]."""
        for change in self.changes:
            if change.name == name:
                fitted = change.applied(fitted, ahead)
        return fitted


@dataclass(frozen=True)
class Agenda:
    """All that a forecast is asked."""

    options: ForecastSpec
    written: dict[str, ScenarioSpec]
    scenarios: list[Scenario]
    subject: Subject
    calendar: Calendar
    ground: Ground | None  # of individuals
    zones: Shapes
    fitted: NDArray[np.bool_]  # [place]: the habitat in the study
    layers: dict[str, NDArray[np.float64]]  # [image, place], in the study
    along: tuple[str, NDArray[np.float64]] | None  # a layer's name, and its value at each place
    thresholds: list[int | None]  # of each species
    notes: list[str]

    @property
    def baseline(self) -> int:
        if self.options.baseline is not None:
            return [one.name for one in self.scenarios].index(self.options.baseline)
        idle = [not (one.actions or one.changes) for one in self.scenarios]
        return idle.index(True) if any(idle) else 0
