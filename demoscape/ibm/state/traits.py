"""What animals differ in: classes such as sex and age, and numeric measures such as weight.

Every combination of classes is a *group*. Age is always the last class and changes fastest, so a
group's number is (the other classes) * (the number of ages) + (its age's position).
"""

import math

from demoscape.ibm.state.animals import Animals, Event
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct
from demoscape.runtime.random import derive, event_key, normal


class Traits(Struct):
    species: int  # whose traits these are; with several species, that is the first class
    several_species: int
    level: Ints2  # [group, class]
    levels: Ints  # [class]: how many it has
    odds_at: Ints2  # [class, level]: the coefficient of its log-odds against the first, or -1
    direct: int  # the class whose coefficients are the logits of its shares instead, or -1
    poisson_at: int  # the coefficient of first-period age, if that is Poisson; or -1
    sex: int  # which class is sex, or -1
    in_density: Ints  # [class]: density's own formula sets its shares in the first period
    own_sex: int  # recruits take their parent's sex
    shares: Floats2  # [class, level]
    founder: Floats  # [group]: share in the first period
    offspring: Floats2  # [parent's group, recruit's group]
    measure_at: Ints  # the coefficient of each measure's mean; that of its log sd follows
    mean: Floats
    sd: Floats


@inlined
def ages(traits: Traits) -> int:
    return traits.levels[len(traits.levels) - 1]


@inlined
def older(traits: Traits, group: int) -> int:
    """The group one period on. The oldest age holds everyone at or past it."""
    return group + (traits.level[group, len(traits.levels) - 1] < ages(traits) - 1)


@kernel
def _set_shares(traits: Traits, coefficients: Floats) -> bool:
    valid = True
    for trait in range(len(traits.levels)):
        shares, total = traits.shares[trait], 0.0
        for level in range(traits.levels[trait]):
            at = traits.odds_at[trait, level]
            shares[level] = 1.0 if at < 0 else math.exp(min(coefficients[at], 700.0))
            total += shares[level]
        for level in range(traits.levels[trait]):
            if trait == 0 and traits.several_species:
                shares[level] = level == traits.species
            elif trait != traits.direct:
                shares[level] /= total
            elif level > 0:  # the first level has what the others leave
                shares[level] /= 1 + shares[level]
                shares[0] -= shares[level]
        valid &= shares[0] >= 0
    if traits.poisson_at >= 0:
        shares = traits.shares[len(traits.levels) - 1]
        mean = math.exp(coefficients[traits.poisson_at])
        mass, rest = math.exp(-mean), 1.0
        for level in range(ages(traits) - 1):
            shares[level] = mass
            rest -= mass
            mass *= mean / (level + 1)
        shares[ages(traits) - 1] = max(rest, mass)
    return valid


@kernel
def set_traits(traits: Traits, coefficients: Floats) -> bool:
    """False if a class's shares add up to more than 1."""
    for measure in range(len(traits.measure_at)):
        traits.mean[measure] = coefficients[traits.measure_at[measure]]
        traits.sd[measure] = math.exp(coefficients[traits.measure_at[measure] + 1])
    if len(traits.founder) == 1:
        return True
    if not _set_shares(traits, coefficients):
        return False
    age = len(traits.levels) - 1
    for group in range(len(traits.founder)):
        founder, recruit = 1.0, 1.0 if traits.level[group, age] == 0 else 0.0
        for trait in range(age + 1):
            share = traits.shares[trait, traits.level[group, trait]]
            if not traits.in_density[trait]:
                founder *= share
            if trait != age and not (traits.own_sex and trait == traits.sex):
                recruit *= share
        traits.founder[group] = founder
        for parent in range(len(traits.founder)):
            barred = traits.own_sex and (
                traits.level[parent, traits.sex] != traits.level[group, traits.sex]
            )
            traits.offspring[parent, group] = 0.0 if barred else recruit
    return True


@kernel
def draw_measures(traits: Traits, animals: Animals, i: int, key: int) -> None:
    for measure in range(len(traits.mean)):
        own = derive(event_key(key, Event.MEASURES, 0, animals.identity[i]), measure)
        animals.measures[i, measure] = traits.mean[measure] + traits.sd[measure] * normal(own)


@inlined
def log_measure(traits: Traits, measure: int, value: float) -> float:
    z = (value - traits.mean[measure]) / traits.sd[measure]
    return -0.5 * z * z - math.log(traits.sd[measure] * (2 * math.pi) ** 0.5)
