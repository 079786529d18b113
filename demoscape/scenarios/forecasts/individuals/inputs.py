"""The values that differ between trajectories, or between the points of a sweep.

A forecast's own inputs, such as an action's amount, follow the model's parameters in one list.
"""

from collections.abc import Iterator

from demoscape.ibm.build.life_tables import InputBuilder, build_ceiling
from demoscape.model.individuals.model import IndividualModel
from demoscape.runtime.faults import Faults, suggestion
from demoscape.scenarios.forecasts.individuals.state import CompiledAction, factor_column
from demoscape.study.formulas.declare import PROBABILITY
from demoscape.study.scenarios.request import Action, ForecastRequest
from demoscape.study.schema.life_tables import SubpopulationSpec
from demoscape.study.schema.scenarios import AMOUNTS, RATE_CHANGES
from demoscape.study.schema.study import LifeSpec
from demoscape.study.schema.uncertain import Uncertain
from demoscape.study.subpopulations import Subpopulation

RECESSIVE_SHARE = 0.5  # by default (Simmons and Crow 1977)


def _bare(name: str) -> str:
    return "".join(name.split())


def _numbers_of(action: Action) -> Iterator[tuple[str, tuple[float, float]]]:
    """The keys that may be uncertain, with their limits."""
    if action.kind in RATE_CHANGES:
        yield from ((rate, (0, 5 if action.kind == "variation" else 1000)) for rate in action.rates)
    elif action.way and not action.is_sought:
        most = 1e7 if action.kind == "release" else 1e9
        yield action.way, PROBABILITY if action.way == "rate" else (0, most)
    if action.kind in ("release", "translocation", "catastrophe"):
        yield "chance" if action.kind == "catastrophe" else "survival", PROBABILITY


def set_action(compiled: CompiledAction, action: Action, key: str, value: float) -> None:
    if key in AMOUNTS:
        compiled.amount = round(value) if key == "number" else value
    elif key == "chance" or action.kind not in RATE_CHANGES:
        setattr(compiled, key, value)
    else:
        compiled.factors[factor_column(action, key)] = value


class ForecastInputs:
    def __init__(self, model: IndividualModel, request: ForecastRequest, is_fitted: bool) -> None:
        self.request, self.parameters = request, model.parameters.extended()
        parameters, capacity = self.parameters, request.options.capacity
        if is_fitted:  # the fit's draws take their place
            parameters.given.clear()
        self.ceiling = None
        if capacity:
            whole = [
                Subpopulation("", SubpopulationSpec(), LifeSpec.model_construct(capacity=capacity))
            ]
            self.ceiling = build_ceiling(model.setting, parameters, whole)
        builder = InputBuilder(parameters)
        if spec := request.breeding.inbreeding:
            meaning = "lethal equivalents in a diploid animal"
            builder.add("lethal_equivalents", meaning, (0, 50), spec.lethal_equivalents)
            share = RECESSIVE_SHARE if spec.recessive_share is None else spec.recessive_share
            builder.add("recessive_share", "share that is recessive lethals", PROBABILITY, share)
        self.of_genes = builder.built()
        self.of_actions: dict[str, dict[str, int]] = {}  # by the action's `where`, and its key
        self._offered: list[str] = []
        self._declare_actions()
        own = parameters.items[len(model.parameters) :]
        self.own_coefficients = [float(one.coefficient(parameters.given[one.name])) for one in own]
        self.swept = {
            name: at
            for name in request.options.sweep
            for at, one in enumerate(parameters)
            if _bare(one.name) == _bare(name)
        }

    def _declare_actions(self) -> None:
        builder, swept = InputBuilder(self.parameters), set(map(_bare, self.request.options.sweep))
        actions = {one.where: one for own in self.request.scenarios for one in own.actions}
        for where, action in actions.items():
            for key, limits in _numbers_of(action):
                value, name = getattr(action.spec, key), ".".join((*action.key[1:], key))
                self._offered.append(name)
                if isinstance(value, Uncertain) and not value.source:
                    # Scenarios that write it alike draw it alike.
                    value = value.changed(stream=f"{action.key[2:]} {key} {value.text}")
                if isinstance(value, Uncertain) or _bare(name) in swept:
                    meaning = f"{key} of the {action.kind} in {action.key[1]}"
                    builder.add(name, meaning, limits, value)
                    self.of_actions.setdefault(where, {})[key] = len(self.parameters) - 1

    def check_sweep(self, faults: Faults) -> None:
        for name, values in self.request.options.sweep.items():
            where = f"{self.request.source}, key forecast.sweep.{name}"
            if name not in self.swept:
                names = list(dict.fromkeys([*self.parameters.names, *self._offered]))
                faults.add(where, "there is no such input", suggestion(name, names))
                continue
            parameter = self.parameters[self.swept[name]]
            low, high = parameter.limits
            if parameter.rate.rpartition(".")[0] in self.request.features.inputs.spec.surveys:
                faults.add(where, "a survey has no bearing on a forecast", "Sweep another input.")
            elif parameter.rate.endswith("litter") and parameter.name != parameter.rate:
                remedy = "Give litter as one mean size, and sweep that."
                faults.add(where, "one share cannot change without the others", remedy)
            elif not low <= min(values) <= max(values) <= high:
                most = high - 0.5 * (high % 1 == 0.5)  # an age is rounded
                remedy = f"Keep to values from {low:g} to {most:g}."
                faults.add(where, "a value is out of its range", remedy)
            elif len(set(values)) < len(values):
                faults.add(where, "a value is given twice", "Keep one.")
