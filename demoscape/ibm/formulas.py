"""Which rates a study's population has, what their formulas may use, and what is refused."""

import itertools

import numpy as np

from demoscape.runtime.faults import suggestion
from demoscape.study.formula import Formula, parse_formula
from demoscape.study.inputs import Inputs
from demoscape.study.schema import DispersalSpec, PopulationSpec, RateSpec, RecruitmentSpec
from demoscape.study.text import is_number
from demoscape.study.traits import TraitSet

KERNEL_KEYS = ("movement", "natal_dispersal")
VITAL_RATES = ("survival", "juvenile_survival", "recruitment")
_NOT_WITH = {
    "open": ("juvenile_survival", "releases"),
    "independent": (*VITAL_RATES, *KERNEL_KEYS, "immigration", "releases"),
    "cjs": ("density", "recruitment", "immigration", "removals"),
}
_KERNEL_OPTIONS = {
    "normal": ("scale", "gradient", "drift", "emigration"),
    "selection": ("scale", "preference", "decay"),
}


def recruits_from_expected(spec: PopulationSpec) -> bool:
    return spec.dynamics == "open" and (spec.recruitment or RecruitmentSpec()).source == "expected"


def _kernel_rates(key: str, kernel: DispersalSpec | None) -> dict[str, RateSpec]:
    if kernel is None or kernel.kernel not in _KERNEL_OPTIONS:
        return {}
    rates = {f"{key}.scale": kernel.scale or RateSpec()}
    if kernel.gradient and kernel.kernel == "normal":
        rates[f"{key}.drift"] = kernel.drift or RateSpec()
    if kernel.preference and kernel.kernel == "selection":
        rates[f"{key}.preference"] = RateSpec(formula=kernel.preference)
    return rates


def rate_specs(inputs: Inputs) -> dict[str, RateSpec]:
    """The rates that the model needs, by name."""
    study, spec = inputs.spec, inputs.spec.population
    rates: dict[str, RateSpec] = {}
    if spec.dynamics != "cjs":
        rates["density"] = spec.density or RateSpec()
    named = {*study.values, *study.fixed, *study.priors} & {"survival", "recruitment"}
    changes = len(study.labels) > 1 or named or spec.survival or spec.recruitment
    if spec.dynamics == "independent" or not changes:
        return rates
    rates["survival"] = spec.survival or RateSpec()
    if spec.dynamics == "open":
        rates["recruitment"] = spec.recruitment or RateSpec()
        if spec.immigration:
            rates["immigration"] = spec.immigration
    elif spec.juvenile_survival or spec.natal_dispersal:
        rates["juvenile_survival"] = spec.juvenile_survival or RateSpec()
    for key in KERNEL_KEYS:
        rates |= _kernel_rates(key, getattr(spec, key))
    return rates


def parse_formulas(inputs: Inputs) -> dict[str, Formula]:
    formulas = {}
    for name, rate in rate_specs(inputs).items():
        with inputs.faults.gathering():
            formulas[name] = parse_formula(rate.formula, inputs.where("population", name))
    return formulas


def usable_names(inputs: Inputs, traits: TraitSet, rate: str) -> dict[str, str | None]:
    """For `check_names`: None for a name that this rate may use, or else the reason why not."""
    spec = inputs.spec.population
    spatial = ["x", "y", *inputs.spec.landscape.layers]
    names: dict[str, str | None] = dict.fromkeys(["period", "trend", *spatial, *traits.names])
    names |= dict.fromkeys(
        traits.measures, "A numeric individual covariate may only affect surveys."
    )
    if rate not in VITAL_RATES:
        reason = "Only survival and recruitment may depend on other animals."
    elif spec.dynamics == "cjs":
        reason = "A Cormack-Jolly-Seber model knows nothing of the unmarked animals."
    elif recruits_from_expected(spec):
        reason = 'Density dependence cannot be fitted with from = "expected"; use "parents".'
    else:
        reason = None
    names["N"] = names["local_density"] = reason
    if reason is None and not spec.local_density:
        names["local_density"] = "Add local_density = { radius = ... } to [population]."
    if rate == "density" and spec.dynamics == "open":
        reason = 'Density sets the first period alone, unless dynamics = "independent".'
        names["period"] = names["trend"] = reason
    if rate == "immigration":
        reason = "Immigration is one number a period; density says who comes, and where."
        names |= dict.fromkeys([*spatial, *traits.names], reason)
    for name in ("occasion", "b", "bk", "b_period", "bk_period"):
        names[name] = "It belongs in the formulas of a survey."
    if rate.endswith(".preference"):
        names["trend"] = "Use period, or a layer that is given by period."
    return names


def _check_kernel(inputs: Inputs, key: str, kernel: DispersalSpec) -> None:
    faults, layers = inputs.faults, inputs.spec.landscape.layers
    for option in sorted(
        kernel.model_fields_set - {"kernel", *_KERNEL_OPTIONS.get(kernel.kernel, ())}
    ):
        cause = f"the kernel '{kernel.kernel}' has no {option}"
        faults.add(
            inputs.where("population", key, option), cause, "Remove it, or change the kernel."
        )
    if kernel.drift and not kernel.gradient and not inputs.lacks("population", key):
        remedy = 'Add gradient = "..." with the name of a layer.'
        faults.add(inputs.where("population", key), "drift has no layer to follow", remedy)
    if kernel.gradient and kernel.gradient not in {*layers, *inputs.lost_names}:
        where = inputs.where("population", key, "gradient")
        faults.add(
            where, f"there is no layer '{kernel.gradient}'", suggestion(kernel.gradient, layers)
        )


def _check_periods(inputs: Inputs) -> None:
    labels, intervals = inputs.spec.labels, inputs.spec.intervals
    if len(set(labels)) < len(labels) or not all(labels):
        inputs.faults.add(
            inputs.where("periods"), "a label is repeated or empty", "List each once."
        )
    elif intervals is not None and len(intervals) != len(labels) - 1:
        cause = f"there are {len(intervals)} intervals for {len(labels)} periods"
        inputs.faults.add(
            inputs.where("intervals"), cause, "Give one fewer than there are periods."
        )
    elif all(map(is_number, labels)) and len(labels) > 1:
        gaps = [float(b) - float(a) for a, b in itertools.pairwise(labels)]
        if min(gaps) <= 0:
            inputs.faults.add(
                inputs.where("periods"), "they are not in order", "List the earliest first."
            )
        elif intervals is None and not np.allclose(gaps, gaps[0]):
            inputs.notes.append(
                "The periods are unevenly spaced, but count as one step apart. "
                f"If that is wrong, add intervals = {[round(gap, 6) for gap in gaps]}."
            )


def check_population(inputs: Inputs) -> None:
    spec, faults = inputs.spec.population, inputs.faults
    _check_periods(inputs)
    for key in _NOT_WITH[spec.dynamics]:
        if getattr(spec, key) and not inputs.lacks("population", "dynamics"):
            cause = f'dynamics = "{spec.dynamics}" has no {key}'
            faults.add(inputs.where("population", key), cause, "Remove it, or change the dynamics.")
    for key in KERNEL_KEYS:
        if kernel := getattr(spec, key):
            _check_kernel(inputs, key, kernel)
    if spec.dynamics == "open" and "survival" not in rate_specs(inputs):
        for key in (*KERNEL_KEYS, "immigration"):
            if getattr(spec, key):
                inputs.notes.append(f"The study has one period, so {key} has no effect.")
    if spec.dynamics == "cjs" and len(inputs.spec.labels) < 2:
        cause = "a Cormack-Jolly-Seber model needs at least two periods"
        faults.add(inputs.where("periods"), cause, "List them.")
    if (
        spec.dynamics == "cjs"
        and not (spec.releases or inputs.lacks("population", "releases"))
        and (spec.juvenile_survival or spec.natal_dispersal)
    ):
        cause = "nestlings can enter only by a table of releases"
        faults.add(inputs.where("population", "releases"), cause, "Add one, with age 0 for them.")
