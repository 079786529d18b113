"""Which rates each species has, and what their formulas may use."""

from demoscape.study.formulas.parser import Formula, parse_formula
from demoscape.study.inputs import Inputs
from demoscape.study.schema.section import RateSpec
from demoscape.study.schema.study import DispersalSpec, LifeSpec
from demoscape.study.setting import BEHAVIOUR
from demoscape.study.species import Species, species_of
from demoscape.study.traits import TraitSet

KERNEL_KEYS = ("movement", "natal_dispersal")
KERNEL_PARTS = ("scale", "drift", "preference")
VITAL_RATES = ("survival", "juvenile_survival", "recruitment", "fecundity")
PRESENCE_RATES = ("arrival", "persistence")
KERNEL_OPTIONS = {
    "normal": ("scale", "gradient", "drift", "emigration"),
    "selection": ("scale", "preference", "decay"),
}


def recruits_from_expected(spec: LifeSpec) -> bool:
    source = spec.recruitment.source if spec.recruitment else None
    return spec.dynamics == "open" and source == "expected"


def _kernel_rates(key: str, kernel: DispersalSpec | None) -> dict[str, RateSpec]:
    if kernel is None or kernel.kernel not in KERNEL_OPTIONS:
        return {}
    rates = {f"{key}.scale": kernel.scale or RateSpec()}
    if kernel.gradient and kernel.kernel == "normal":
        rates[f"{key}.drift"] = kernel.drift or RateSpec()
    if kernel.preference and kernel.kernel == "selection":
        rates[f"{key}.preference"] = RateSpec(formula=kernel.preference)
    return rates


def rate_specs(inputs: Inputs, species: Species) -> dict[str, RateSpec]:
    """The rates that a species needs, by their names without its prefix."""
    study, spec = inputs.spec, species.spec
    rates: dict[str, RateSpec] = {}
    if spec.dynamics != "cjs":
        rates["density"] = spec.density or RateSpec()
    if spec.dynamics == "pool":
        rates["arrival"] = spec.arrival or RateSpec()
        if len(study.labels) > 1:
            rates["persistence"] = spec.persistence or RateSpec()
            rates |= _kernel_rates("movement", spec.movement)
        return rates
    if spec.life_table:
        for key in KERNEL_KEYS:
            rates |= _kernel_rates(key, getattr(spec, key))
        return rates
    given = {*study.values, *study.fixed, *study.priors}
    named = given & {species.prefix + rate for rate in ("survival", "recruitment")}
    changes = len(study.labels) > 1 or named or spec.survival or spec.recruitment or spec.fecundity
    if spec.dynamics == "independent" or not changes:
        return rates
    rates["survival"] = spec.survival or RateSpec()
    if spec.dynamics == "open":
        if spec.fecundity:
            rates["fecundity"] = spec.fecundity
            rates["juvenile_survival"] = spec.juvenile_survival or RateSpec()
        else:
            rates["recruitment"] = spec.recruitment or RateSpec()
        if spec.immigration:
            rates["immigration"] = spec.immigration
    elif spec.juvenile_survival or spec.natal_dispersal:
        rates["juvenile_survival"] = spec.juvenile_survival or RateSpec()
    for key in KERNEL_KEYS:
        rates |= _kernel_rates(key, getattr(spec, key))
    return rates


def has_steps(inputs: Inputs, species: Species) -> bool:
    """Whether the study says how its animals go from one period to the next."""
    rates = rate_specs(inputs, species).keys()
    return bool(species.spec.life_table or rates & {"survival", "persistence"})


def parse_formulas(inputs: Inputs) -> dict[str, Formula]:
    """Of every species, by their full names."""
    formulas = {}
    for species in species_of(inputs.spec):
        for name, rate in rate_specs(inputs, species).items():
            with inputs.faults.gathering():
                where = inputs.where(*species.key, name)
                formulas[species.prefix + name] = parse_formula(rate.formula, where)
    return formulas


def usable_names(
    inputs: Inputs, traits: TraitSet, species: Species, rate: str
) -> dict[str, str | None]:
    """For `check_names`: None for a name that this rate may use, or else the reason why not."""
    spec = species.spec
    spatial = ["x", "y", *inputs.spec.landscape.layers]
    names: dict[str, str | None] = dict.fromkeys(["period", "trend", *spatial, *traits.names])
    for name in traits.measures:
        names[name] = "A numeric individual covariate may only affect surveys."
    names["species"] = "Give each species its own formula, under [species.NAME]."
    if "group" not in names:
        names["group"] = "List the groups under [population]: groups = [...]."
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
        table = ".".join(species.key)
        names["local_density"] = f"Add local_density = {{ radius = ... }} to [{table}]."
    if rate == "density" and spec.dynamics == "open":
        reason = 'Density sets the first period alone, unless dynamics = "independent".'
        names["period"] = names["trend"] = reason
    if rate == "immigration":
        reason = "Immigration is one number a period; density says who comes, and where."
        names |= dict.fromkeys([*spatial, *traits.names], reason)
    if rate in PRESENCE_RATES:
        names |= dict.fromkeys(spatial, "Animals come and go by time and group, not by place.")
    for name in ("occasion", *BEHAVIOUR):
        names[name] = "It belongs in the formulas of a survey."
    if rate.endswith(".preference"):
        names["trend"] = "Use period, or a layer that is given by period."
    return names
