"""Parameters of the distribution of traits: class proportions, and covariates' means and sds."""

import numpy as np

from demoscape.ibm.build.designs import RateBuilder
from demoscape.ibm.state.traits import Traits
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import ANY, POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.parameters import Parameter


def _declare_odds(builder: RateBuilder, name: str) -> list[int]:
    traits, prefix = builder.setting.traits, builder.species.prefix
    levels, even = traits.classes[name], Prior("uniform", 0, 1)
    if len(levels) == 2 and name != "group":
        label = "sex_ratio" if name == "sex" else f"{name}.share"
        who = "males" if name == "sex" else f"animals with {name} {levels[1]}"
        meaning = f"share of {who}" + (" in the first period" if name == traits.age else "")
        return [builder.declare(label, meaning, PROBABILITY, even)]
    rate, places = f"{prefix}{name}.share", []
    for level in levels[1:]:
        if name == "group":  # uniform shares that may not add up to more than 1 are flat Dirichlet
            share = Quantity(rate, f"share of animals in group {level}", PROBABILITY, even)
            parameter = share.parameter(suffix=f"[{level}]")
        else:
            meaning = f"log-odds of {name} {level} against {levels[0]}"
            parameter = Parameter(f"{rate}[{name}={level}]", rate, meaning, Prior("normal", 0, 1.5))
        places.append(builder.setting.parameters.add(parameter))
    return places


def _declare_measure(builder: RateBuilder, name: str, mean: float, sd: float) -> int:
    prior = Prior("normal", float(f"{mean:.3g}"), float(f"{2.5 * sd:.3g}"))
    at = builder.declare(f"{name}.mean", f"mean {name}", ANY, prior)
    builder.declare(f"{name}.sd", f"standard deviation of {name}", POSITIVE, around(sd, 1))
    return at


def build_traits(
    builder: RateBuilder, in_density: set[str], has_recruits: bool, own_sex: bool
) -> Traits:
    """A class gets shares only where some process draws from them."""
    traits, spec = builder.setting.traits, builder.setting.inputs.spec.population
    names, groups = list(traits.classes), len(traits.level)
    counts = [len(levels) for levels in traits.classes.values()]
    odds_at, poisson_at = np.full((len(names), max(counts)), -1), -1
    for name in (name for name in traits.names if name != "species"):
        if spec.life_table:  # it has no other class, and sets the ages itself
            odds_at[0, 1] = builder.setting.parameters.names.index("sex_ratio")
            continue
        of_recruits = has_recruits and name != traits.age and not (name == "sex" and own_sex)
        if (name in in_density and not of_recruits) or (name == traits.age and spec.releases):
            continue
        if name == "age" and spec.age and spec.age.initial == "poisson":
            meaning = "mean age in the first period, beyond age 1"
            poisson_at = builder.declare("initial_age", meaning, POSITIVE, around(1, 1))
        else:
            odds = _declare_odds(builder, name)
            odds_at[names.index(name), 1 : len(odds) + 1] = odds
    measure_at = [
        _declare_measure(builder, name, *about) for name, about in traits.measures.items()
    ]
    return Traits(
        species=builder.species.number,
        several_species="species" in names,
        level=traits.level,
        levels=np.array(counts),
        odds_at=odds_at,
        direct=names.index("group") if "group" in names else -1,
        poisson_at=poisson_at,
        sex=names.index("sex") if "sex" in names else -1,
        in_density=np.array([name in in_density for name in names]),
        own_sex=own_sex,
        shares=np.ones(odds_at.shape),
        founder=np.ones(groups),
        offspring=np.ones((groups, groups)),
        measure_at=np.array(measure_at),
        mean=np.zeros(len(measure_at)),
        sd=np.ones(len(measure_at)),
    )
