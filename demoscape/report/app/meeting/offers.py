"""The actions that a model accepts, and the sliders and menus that set each of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from demoscape.report.app.meeting.drafts import LAYERS, DraftAction, Keys
from demoscape.report.app.slider_range import SliderRange
from demoscape.runtime.faults import InputError
from demoscape.study.scenarios.actions import HABITAT_WAYS, check_action, species_of_action
from demoscape.study.scenarios.request import ForecastRequest
from demoscape.study.scenarios.zones import Zones
from demoscape.study.schema.scenarios import RATE_CHANGES, RATES, ScenarioSpec
from demoscape.study.schema.section import as_list
from demoscape.study.schema.uncertain import parse_uncertain

_VERBS = {"harvest": "Taken", "release": "Released", "translocation": "Moved", "removal": "Removed"}
_RULES = {
    "none_below": "None when there are fewer than",
    "only_below": "Only when there are fewer than",
    "leave": "Always leaving",
    "leave_total": "Always leaving, in all",
    "at_most": "At most",
}
_TITLES = {"scale": "Change of rates", "variation": "Good and bad periods"}
_VARYING = ("survival", "recruitment", "growth")
_SHORTEST_RANGE = 200  # animals
_LONGEST_GAP = 10  # periods between an action's repeats


@dataclass(frozen=True)
class KeySlider:
    """The slider for one key, which `span.name` gives."""

    span: SliderRange
    factor: int = 1  # 100 for a share, which is shown in per cent

    def shown(self, value: float) -> float:
        return round(value * self.factor, 10)

    def written(self, shown: float) -> float:
        return round(shown) if self.span.is_whole else round(shown / self.factor, 12)

    def middle(self, distribution: str) -> float:
        """Its median, as shown. The draws of a fit are not at hand, so they give the low end."""
        median = parse_uncertain(distribution, 0, 1 if self.factor > 1 else math.inf)
        return self.span.low if math.isnan(median) else float(f"{self.shown(median):.3g}")


@dataclass(frozen=True)
class KeyMenu:
    """The menu for one key. None among its values leaves the key out."""

    key: str
    words: str
    values: dict[str, Any]  # by the words for each


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(float(f"{n * power:.1g}") for n in (1, 2, 5, 10) if n * power >= value)


def _size(value: Any) -> float:
    return abs(value) if isinstance(value, int | float) else 0


def title_of(action: DraftAction) -> str:
    if action.layer:
        return f"Change in {action.layer}"
    if action.kind == "habitat":
        return f"{next(way for way in HABITAT_WAYS if way in action.keys).capitalize()} habitat"
    return _TITLES.get(action.kind, action.kind.capitalize())


class Offers:
    """A slider's ends bound the work too: a release of millions would fill the memory."""

    def __init__(self, request: ForecastRequest, baseline: pd.DataFrame) -> None:
        """`baseline` is the table of its periods."""
        self.request, self.features = request, request.features
        self.present = baseline.loc[baseline["period"] == request.calendar.last, "q975"].max()
        self.highest = max(self.present, baseline["q500"].max())
        regions = Zones(self.features.inputs, self.features, {}).regions
        self.zones = [*dict.fromkeys([*request.zones, *regions, *self.features.sites])]
        self.species = self.features.species if len(self.features.species) > 1 else []
        self.actions = {
            words: action
            for words, kind, keys in self._candidates()
            if (action := self._accepted(kind, keys))
        } | dict(self._layer_changes())

    def _candidates(self) -> Iterator[tuple[str, str, Keys]]:
        """An amount starts where it changes nothing."""
        unit = self.features.unit
        rates = [rate for rate in RATES if any(rate in own for own in self.features.rates)]
        yield "Harvest a number", "harvest", {"number": 0}
        yield "Harvest a number that varies by chance", "harvest", {"mean": 0.0}
        yield "Harvest a share", "harvest", {"rate": 0.0}
        yield "Release animals", "release", {"number": 0}
        yield "Remove a competitor", "removal", {"rate": 0.0}
        for zone in self.zones[:1]:
            yield "Move a number of animals", "translocation", {"number": 0, "to": [zone]}
            yield "Move a share of the animals", "translocation", {"rate": 0.0, "to": [zone]}
            for way in HABITAT_WAYS:
                yield f"{way.capitalize()} habitat", "habitat", {way: [zone]}
        for rate in rates:
            yield f"Multiply {rate}", "scale", {rate: 1.0}
        yield f"Multiply capacity again each {unit}", "scale", {"capacity": 1.0, "cumulative": True}
        struck = [r for r in rates if r in (*_VARYING, "colonisation", "extinction")]
        yield "Catastrophes", "catastrophe", {"chance": 0.1} | dict.fromkeys(struck, 1.0)
        varying = [rate for rate in rates if rate in _VARYING]
        yield f"Good and bad {unit}s", "variation", dict.fromkeys(varying, 0.0)

    def _accepted(self, kind: str, keys: Keys) -> DraftAction | None:
        """For every species if the model allows that, or else for the first that it does."""
        focus = self.request.options.focus
        order = sorted(self.species, key=lambda name: (name == focus) == (kind == "removal"))
        for own in [keys, *(keys | {"species": name} for name in order if kind != "habitat")]:
            (spec,) = getattr(ScenarioSpec.model_validate({kind: own}), kind)
            try:
                species = species_of_action(kind, spec, self.features, "")
                check_action(kind, spec, species, self.features, "")
            except InputError:
                continue
            return DraftAction(kind, own)
        return None

    def _layer_changes(self) -> Iterator[tuple[str, DraftAction]]:
        for name in self.features.layers:
            if categories := self._categories(name):
                yield f"Set {name}", DraftAction(LAYERS, {"value": categories[0]}, name)
            else:
                yield f"Give {name} a trend", DraftAction(LAYERS, {"trend": 0.0}, name)
                yield f"Raise or lower {name}", DraftAction(LAYERS, {"add": 0.0}, name)

    def _values(self, layer: str) -> np.ndarray:
        values = self.request.layers[layer][:, self.request.fitted]
        return values[np.isfinite(values)]

    def _categories(self, layer: str) -> list[Any]:
        if levels := self.features.layers[layer].levels:
            return levels
        return np.unique(self._values(layer)).tolist() if layer in self.features.labels else []

    def amounts(self, action: DraftAction) -> list[KeySlider]:
        keys = [*action.keys, *["survival"] * (action.kind in ("release", "translocation"))]
        keys.sort(key=lambda key: key != "chance")
        return [one for key in dict.fromkeys(keys) if (one := self._amount(action, key))]

    def _amount(self, action: DraftAction, key: str) -> KeySlider | None:
        kind, unit = action.kind, self.features.unit
        given = max(2 * _size(action.first.get(key)), _size(action.keys.get(key)))

        def amount(words: str, after: str, low: float, high: float, step: float) -> KeySlider:
            span = SliderRange(key, words, after, 1, low, high, step)
            return KeySlider(span, 100 if after.startswith("%") else 1)

        if action.layer:
            if key not in ("trend", "add", "value") or self._categories(action.layer):
                return None
            values = self._values(action.layer)
            reach = 2 * float(np.ptp(values) or max(abs(values[0]), 1))
            reach /= self.request.options.horizon if key == "trend" else 1
            reach = _round_up(max(reach + np.abs(values).max() * (key == "value"), given))
            words = {"trend": f"Change each {unit}", "add": "Raised by", "value": "Set to"}[key]
            return amount(words, "", -reach, reach, _round_up(reach / 100))
        if key == "chance":
            return amount("Strikes in", f"% of {unit}s", 0, 100, 1.0)
        if kind in RATE_CHANGES and key in RATES:
            if kind == "variation":
                high = min(max(2.0, given), 5)
                return amount(f"Standard deviation of {key}", "", 0, high, 0.05)
            is_cumulative = action.keys.get("cumulative", False)
            high = min(max(2 if key == "survival" or is_cumulative else 5, given), 1000)
            again = f" each {unit}" * is_cumulative
            return amount(f"{key.capitalize()} multiplied{again} by", "", 0, high, 0.01)
        if key == "survival":
            return amount("Survive it", "%", 0, 100, 1.0)
        if key == "rate":
            return amount(_VERBS[kind], "% of the animals", 0, 100, 1.0)
        most = self.present if kind == "release" and key not in _RULES else self.highest
        high = _round_up(max(most, _SHORTEST_RANGE, given))
        if key in _RULES:
            return amount(_RULES[key], "animals", 0, high, 1)
        if key == "mean":
            return amount(f"{_VERBS[kind]} on average", "animals", 0, high, 0.5)
        return amount(_VERBS[kind], "animals", 0, high, 1) if key == "number" else None

    def selections(self, action: DraftAction) -> list[KeyMenu]:
        """A value that the study gave is on its menu, even if it would not be offered."""
        found = []
        for key, words, values in self._menus(action):
            if (first := action.first.get(key)) not in values.values():
                values = values | {", ".join(map(str, as_list(first))): first}
            if any(value is not None for value in values.values()):
                found.append(KeyMenu(key, words, values))
        return found

    def _menus(self, action: DraftAction) -> Iterator[tuple[str, str, dict[str, Any]]]:
        kind, keys, unit = action.kind, action.keys, self.features.unit
        zones: dict[str, Any] = {name: [name] for name in self.zones}
        if "value" in keys and (categories := self._categories(action.layer)):
            yield "value", "Set to", {f"{c:g}" if type(c) is float else c: c for c in categories}
        if kind not in (LAYERS, "habitat"):
            every = {} if "species" in action.first else {"every species": None}
            yield "species", "Species", every | {name: name for name in self.species}
            sexes = {"females": "F", "males": "M"} if self.features.has_sexes else {}
            yield "sex", "Sex", {"both sexes": None} | sexes
        if kind == "habitat":
            yield next(way for way in HABITAT_WAYS if way in keys), "Zone", zones
        elif kind == "translocation":
            yield "from", "Out of", {"anywhere else": None} | zones
            yield "to", "Into", zones
        else:
            yield "zone", "Zone", {"everywhere": None} | zones
        labels = map(self.request.calendar.label, range(self.request.options.horizon))
        periods = {label: label for label in labels}
        yield "start", "From", {"the start": None} | periods
        yield "stop", "Until", {"the end": None} | periods
        if kind in _VERBS:
            gaps = {f"{n} {unit}s": n for n in range(2, _LONGEST_GAP + 1)}
            yield "every", "Once every", {unit: None} | gaps
