"""A lesson's sliders. Each sets its own keys of the study, from its own value alone."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.report.app.slider_range import SliderRange
from demoscape.report.common.words import capitalised, number
from demoscape.runtime.faults import refusal, suggestion
from demoscape.study.formulas.design import Design, Variable, check_names
from demoscape.study.formulas.parameters import Parameter
from demoscape.study.formulas.parser import parse_formula
from demoscape.study.schema.lessons import SliderSpec
from demoscape.study.schema.uncertain import Uncertain

KeyPath = tuple[str | int, ...]
Keys = dict[str, Any]
VALUE = "value"  # what the text under `sets` calls the slider's


class Conversion:
    """From a slider's value to a key's: arithmetic, or a model formula with the value put in."""

    def __init__(self, text: str, low: float, high: float, where: str) -> None:
        self.text, self.is_formula = text.strip(), text.strip().startswith("~")
        self._stops = np.linspace(low, high, 2001)
        if self.is_formula or self.text == VALUE:
            return
        formula = parse_formula(f"~ I({text})", where)
        check_names(formula, {VALUE: None})
        if not formula.names:
            raise refusal(where, f'"{text}" does not use the slider', f"Write it with {VALUE}.")
        variable = Variable(self._stops, np.arange(len(self._stops)), "the slider's range")
        self._design = Design(formula, {VALUE: variable}, len(self._stops))

    def _numbers(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._design.evaluate(
            self._design.formula.factors[0].tree, {VALUE: np.array(values)}
        )

    def __call__(self, value: float) -> float | str:
        if self.is_formula:
            return re.sub(rf"\b{VALUE}\b", f"({value:.12g})", self.text)
        found = value if self.text == VALUE else float(self._numbers(value))
        return int(found) if float(found).is_integer() else found  # some keys take no others

    def inverse(self, values: ArrayLike) -> list[str] | None:
        """The slider's values for the key's, in rising order; None if they are not unique."""
        if self.text == VALUE:
            return [number(one) for one in np.sort(values)]
        # An estimate may lie outside the slider's range, so that is widened as far as it can be.
        (low, high), inner = self._stops[[0, -1]], len(self._stops) - 1
        stops = np.linspace(5 * low - 4 * high, 5 * high - 4 * low, 9 * inner + 1)
        with np.errstate(all="ignore"):
            keys = self._numbers(stops)
            direction = np.sign(keys[5 * inner] - keys[4 * inner])
            breaks = np.flatnonzero(~(direction * np.diff(keys) > 0) | np.isinf(np.diff(keys)))
        if ((4 * inner <= breaks) & (breaks < 5 * inner)).any():
            return None
        first = max(breaks[breaks < 4 * inner], default=-1) + 1
        own = slice(first, min(breaks[breaks >= 5 * inner], default=len(stops)) + 1)
        stops, keys = stops[own][:: int(direction)], keys[own][:: int(direction)]
        beyond = direction * np.inf
        ends = {-np.inf: f"under {number(stops.min())}", np.inf: f"over {number(stops.max())}"}
        found = np.sort(np.interp(np.array(values, float), keys, stops, -beyond, beyond)).round(9)
        return [ends.get(one) or number(one) for one in found]


@dataclass(frozen=True)
class LessonSlider(SliderRange):
    targets: tuple[tuple[KeyPath, Conversion], ...]
    is_of_survey: bool = False  # and so leaves the population as it is

    def set_in(self, keys: Keys, value: float) -> None:
        for (*path, last), conversion in self.targets:
            table: Any = keys
            for key in path:
                table = table.setdefault(key, {}) if isinstance(table, dict) else table[key]
            table[last] = conversion(value)

    def conversion_to(self, parameter: str) -> Conversion | None:
        """If that parameter is all that it sets."""
        (path, conversion), *others = self.targets
        return conversion if not others and path == ("values", parameter) else None


def _leaves(table: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    if isinstance(table, dict | list):
        for key, inner in table.items() if isinstance(table, dict) else enumerate(table):
            yield from _leaves(inner, (*path, key))
    else:
        yield path, table


def _settable(model: IndividualModel, keys: Keys) -> dict[str, tuple[KeyPath, Any]]:
    """The path and value of each parameter, and of each key that holds a number or a formula."""
    found = {
        ".".join(map(str, path)): (path, value)
        for path, value in _leaves(keys)
        if type(value) in (int, float) or str(value).lstrip().startswith("~")
        if path[0] not in ("values", "fixed", "lesson", "periods") or path[1:] == ("harvest",)
    }
    found.setdefault("lesson.harvest", (("lesson", "harvest"), 0))
    for name, value in model.parameters.given.items():
        found[name] = ("fixed" if name in keys.get("fixed", {}) else "values", name), value
    return found


def _step_for(reach: float) -> float:
    return 10.0 ** math.floor(math.log10(reach / 20))


def _is_of_survey(model: IndividualModel, name: str) -> bool:
    return name.removeprefix("surveys.").startswith(tuple(f"{one}." for one in model.spec.surveys))


def written_slider(name: str, spec: SliderSpec, model: IndividualModel, keys: Keys) -> LessonSlider:
    where, (low, high) = model.setting.inputs.where("lesson", "sliders", name), spec.range
    if low >= high:
        raise refusal(f"{where}.range", f"{low:g} is not below {high:g}", "Put the lower first.")
    sets = spec.sets if isinstance(spec.sets, Mapping) else dict.fromkeys(spec.sets or (), VALUE)
    sets, settable, targets, own = sets or {name: VALUE}, _settable(model, keys), [], set()
    for key, text in sets.items():
        if key not in settable:
            cause = f"the study has no parameter, number or formula called '{key}'"
            raise refusal(f"{where}.sets", cause, suggestion(key, settable))
        (path, value), conversion = settable[key], Conversion(text, low, high, f"{where}.sets")
        if conversion.is_formula != isinstance(value, str):
            kind = "a formula, which begins with ~" if isinstance(value, str) else "a number"
            raise refusal(f"{where}.sets", f"{key} is {kind}", "Give it one of that kind.")
        targets.append((path, conversion))
        own.add(float(value) if conversion.text == VALUE else None)
    start = spec.start if spec.start is not None or len(own) > 1 else own.pop()
    if start is None:
        raise refusal(where, "the study does not say where it starts", "Add start, with a number.")
    if not low <= start <= high:
        cause = f"it starts at {start:g}, outside its range of {low:g} to {high:g}"
        raise refusal(where, cause, "Widen the range, or change the value.")
    is_of_survey = all(_is_of_survey(model, key) for key in sets)
    ends = start, low, high, spec.step or _step_for(high - low)
    return LessonSlider(name, spec.label, spec.unit, *ends, tuple(targets), is_of_survey)


def _ends_around(value: float, low: float, high: float, is_whole: bool) -> tuple[float, ...]:
    """Up to twice the study's value away from it, inside the limits. That value is a stop."""
    if is_whole:
        return value, math.ceil(low), min(max(3 * value, 10), math.floor(high)), 1
    reach = 2 * abs(value) or 1
    step = _step_for(reach)

    def end(room: float, sign: int) -> float:
        stops = max(math.ceil(min(room, reach + step) / step - 1e-9) - 1, 0)
        return float(f"{value + sign * stops * step:.12g}")

    return value, end(value - low, -1), end(high - value, 1), step


def meaning_of(model: IndividualModel, parameter: Parameter) -> str:
    """For a parameter that no slider has words for."""
    words = capitalised(parameter.meaning)
    for one in model.setting.species:
        if parameter.name == f"{one.prefix}density" and one.spec.dynamics == "open":
            words += " at first"
        if one.name and parameter.name.startswith(one.prefix):
            words = f"{capitalised(one.name)}: {words[:1].lower()}{words[1:]}"
    return words


def parameter_sliders(model: IndividualModel) -> Iterator[LessonSlider]:
    """One for each value of the study. The shares of a litter cannot be set one by one."""
    parameters = model.parameters
    for at, one in enumerate(parameters):
        value, is_input = parameters.given.get(one.name), at in parameters.inputs
        if value is None or isinstance(value, Uncertain) or not one.prior or "litter[" in one.name:
            continue
        if one.name in model.spec.fixed or not (is_input or one.fixed is None):
            continue
        is_whole = is_input and bool(re.search(r"(^|\.)(start|oldest)|ages\[", one.name))
        start, low, high, step = _ends_around(value, *one.limits, is_whole)
        words = meaning_of(model, one) + f" ({one.name})" * (one.name != one.meaning)
        targets = ((("values", one.name), Conversion(VALUE, low, high, one.name)),)
        of_survey = _is_of_survey(model, one.name)
        yield LessonSlider(one.name, words, one.unit, start, low, high, step, targets, of_survey)
