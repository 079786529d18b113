"""A survey's rate that takes the formula and the parameters of another: the key `same_as`."""

from collections.abc import Mapping

import numpy as np

from demoscape.runtime.faults import InputError, refusal, suggestion
from demoscape.study.formulas.declare import Quantity, declare_rate
from demoscape.study.formulas.design import Design, sorted_levels
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.formulas.rates import Link, Rate
from demoscape.study.inputs import Inputs
from demoscape.study.schema.section import RateSpec
from demoscape.study.schema.surveys import SurveyRateSpec
from demoscape.study.setting import Setting
from demoscape.study.species import species_of


def named_rate(
    where: str, spec: SurveyRateSpec, offered: Mapping[str, RateSpec], what: str
) -> RateSpec:
    """The one that `same_as` names, among those offered. `what` says which those are."""
    if spec.formula != RateSpec().formula or spec.link:
        raise refusal(where, "it brings its own formula and link", "Remove those.")
    if spec.same_as not in offered:
        remedy = suggestion(str(spec.same_as), offered) if offered else "Move that survey up."
        raise refusal(where, f"'{spec.same_as}' is no {what}", remedy)
    return offered[str(spec.same_as)]


def shared_spec(inputs: Inputs, survey: str, rate: str, spec: SurveyRateSpec) -> RateSpec:
    """The formula and link of the rate that `spec` names."""
    where, offered = inputs.where("surveys", survey, rate, "same_as"), {}
    for name, other in inputs.spec.surveys.items():
        if name == survey:
            break
        for key, own in dict(other).items():
            if isinstance(own, SurveyRateSpec) and not own.same_as:
                offered[f"{name}.{key}"] = RateSpec(formula=own.formula, link=own.link)
            elif own is None and key in ("shape", "availability", "home_range"):
                offered[f"{name}.{key}"] = RateSpec()
    if rate == "preference":
        offered = {name: one for name, one in offered.items() if name.endswith(".baseline")}
        if spec.same_as in offered and spec.formula != RateSpec().formula and not spec.link:
            return RateSpec(formula=spec.formula)  # those of its terms that are of the habitat
        lives = species_of(inputs.spec)
        offered |= {f"{one.prefix}density": one.spec.density or RateSpec() for one in lives}
    what = "rate of a survey listed above this one"
    what = "density, nor the baseline of a survey above this one" if rate == "preference" else what
    return named_rate(where, spec, offered, what)


def shared_rate(
    setting: Setting, quantity: Quantity, design: Design, link: str | None, source_rate: str
) -> Rate:
    """With the parameters of the rate that it names, whose columns must mean the same here."""
    theirs, parameters, own = setting.designs[source_rate], setting.parameters, Parameters()
    rate = declare_rate(own, quantity, design, link)
    names = [source_rate + parameter.name.removeprefix(quantity.name) for parameter in own]
    if quantity.prior is None and setting.links[source_rate] != Link.LOG:
        cause = f"a preference is on the log scale, and {source_rate} is not"
        remedy = "Give it a formula of its own."
        if source_rate.endswith(".baseline"):
            remedy += ' Or make that a hazard, as detection = "hazard-halfnormal" does at traps.'
        raise design.formula.fault(cause, remedy)
    for name in sorted(design.formula.names):
        if name not in theirs.formula.names:
            raise design.formula.fault(f"{source_rate} has no term in {name}", "Add it there.")
        one, other = design.variables[name].source, theirs.variables[name].source
        if object in (one.dtype, other.dtype) and sorted_levels(one)[0] != sorted_levels(other)[0]:
            cause = f"{name} has other levels here than in {source_rate}"
            raise design.formula.fault(cause, "Give this rate a formula of its own.")
    for parameter, name in zip(own, names, strict=True):
        shared = parameters[parameters.names.index(name)] if name in parameters.names else None
        if shared is None or (shared.link, shared.unit) != (parameter.link, parameter.unit):
            cause = f"{source_rate} does not measure the same thing as {quantity.name}"
            raise design.formula.fault(cause, "Remove same_as, or make the two surveys alike.")
    at = np.array([*map(parameters.names.index, names), -1])
    return rate.replace(columns=at[rate.columns], ceiling_at=at[rate.ceiling_at])


def scaling_of(setting: Setting, source_rate: str, where: str) -> dict[str, tuple[float, ...]]:
    """`scale()` keeps the original rate's mean and deviation."""
    if source_rate in setting.designs:
        return dict(setting.designs[source_rate].scaling)
    if source_rate.startswith(tuple(setting.parameters.unbuilt)):
        raise InputError()  # its fault is already on the list
    raise refusal(where, f"the model has no rate {source_rate}", "Remove same_as.")
