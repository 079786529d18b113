"""Parameters of the distribution of traits: class proportions, and covariates' means and sds."""

import numpy as np

from demoscape.ibm.state.traits import Traits
from demoscape.study.formulas.declare import ANY, POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.parameters import Parameter
from demoscape.study.formulas.priors import Prior
from demoscape.study.formulas.rates import Link
from demoscape.study.setting import Setting
from demoscape.study.species import Species


def _declare_odds(setting: Setting, prefix: str, name: str) -> list[int]:
    levels, parameters = setting.traits.classes[name], setting.parameters
    if name == "group":  # uniform shares that may not add up to more than 1 are flat Dirichlet
        share = Quantity(f"{prefix}group.share", "", PROBABILITY, Prior("uniform", 0, 1))
        return [
            parameters.add(
                share.parameter(None, f"[{level}]", f"share of animals in group {level}")
            )
            for level in levels[1:]
        ]
    if len(levels) == 2:
        label = "sex_ratio" if name == "sex" else f"{name}.share"
        who = "males" if name == "sex" else f"animals with {name} {levels[1]}"
        meaning = f"share of {who}" + (" in the first period" if name == setting.traits.age else "")
        share = Quantity(prefix + label, meaning, PROBABILITY, Prior("uniform", 0, 1))
        return [parameters.add(share.parameter())]
    return [
        parameters.add(
            Parameter(
                f"{prefix}{name}.share[{name}={level}]",
                f"{prefix}{name}.share",
                f"log-odds of {name} {level} against {levels[0]}",
                Prior("normal", 0, 1.5),
            )
        )
        for level in levels[1:]
    ]


def _declare_measure(setting: Setting, prefix: str, name: str, mean: float, sd: float) -> int:
    prior = Prior("normal", float(f"{mean:.3g}"), float(f"{2.5 * sd:.3g}"))
    at = setting.parameters.add(
        Quantity(f"{prefix}{name}.mean", f"mean {name}", ANY, prior).parameter()
    )
    spread = Quantity(
        f"{prefix}{name}.sd", f"standard deviation of {name}", POSITIVE, around(sd, 1)
    )
    setting.parameters.add(spread.parameter())
    return at


def build_traits(
    setting: Setting, species: Species, in_density: set[str], has_recruits: bool, own_sex: bool
) -> Traits:
    """A class gets shares only where some process draws from them."""
    traits, spec = setting.traits, setting.inputs.spec.population
    names, groups = list(traits.classes), len(traits.level)
    counts = [len(levels) for levels in traits.classes.values()]
    odds_at, poisson_at = np.full((len(names), max(counts)), -1), -1
    prefix = species.prefix
    for name in (name for name in traits.names if name != "species"):
        of_recruits = has_recruits and name != traits.age and not (name == "sex" and own_sex)
        if (name in in_density and not of_recruits) or (name == traits.age and spec.releases):
            continue
        if name == "age" and spec.age and spec.age.initial == "poisson":
            meaning = "mean age in the first period, beyond age 1"
            extra = Quantity(f"{prefix}initial_age", meaning, POSITIVE, around(1, 1)).parameter(
                Link.LOG
            )
            poisson_at = setting.parameters.add(extra)
        else:
            odds = _declare_odds(setting, prefix, name)
            odds_at[names.index(name), 1 : len(odds) + 1] = odds
    measure_at = [
        _declare_measure(setting, prefix, name, *about) for name, about in traits.measures.items()
    ]
    return Traits(
        species=species.number,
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
