"""A life table: its means, its stable structure, and each year's rates (Lacy 1993; Caswell 2001).

A group is sex * ages + age. The count is taken just before breeding, so a living animal is 0 only
if it was released at that age.
"""

import math

from demoscape.ibm.processes.ceiling import Ceiling, mean_ceiling
from demoscape.ibm.processes.subpopulations import (
    Subpopulations,
    count_subpopulations,
    subpopulation_of,
    year_effect,
)
from demoscape.ibm.state.animals import Animals, Event, Step, column_of, remains
from demoscape.ibm.state.input_values import InputValues, set_inputs
from demoscape.ibm.state.landscape import Landscape
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.special import beta_quantile
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3, Struct
from demoscape.runtime.random import derive, event_key, first_above, uniform

# The columns of `LifeTable.at`.
BREEDING_SD, CORRELATION, AT_CAPACITY, STEEPNESS, ALLEE, MEAN_LITTER, SEX_RATIO, START = range(8)
NOT_GIVEN = -1.0
NEWBORN = 2  # the column of `animals.rates` for a daughter's survival; a son's follows
_WIDEST = 0.999  # of the variance that a share with its mean can have


class LifeTable(Struct):
    """Arrays whose names end in `at` hold places in `inputs`."""

    ages: int  # of each sex, from 0; none if the population has no life table
    inputs: InputValues
    ages_at: Ints  # the first and last breeding ages of females, those of males, and the oldest
    at: Ints2  # [subpopulation, column]
    survival_at: Ints3  # [subpopulation, group, (mean, deviation)]
    breeding_at: Ints2  # [subpopulation, periods since the first breeding age]
    litter_at: Ints2  # [subpopulation, size]
    start_at: Ints2  # [subpopulation, group]
    listed: Ints2  # [starting animal, (group, subpopulation)]
    listed_places: Floats2  # NaN where it is drawn
    # Of the current coefficients.
    oldest: int
    adult: Ints  # [group]: 1 for a female of breeding age, 2 for such a male, or else 0
    means: Floats3  # [subpopulation, group, (survival, breeding)]
    litter: Floats2  # [subpopulation, size]: cumulative shares
    mean_litter: Floats
    growth: Floats  # [subpopulation]: at low density, with mates and in average years
    stable: Floats2  # [subpopulation, group]: shares of the count
    clamped: int  # a drawn deviation was too large for its mean, and was lowered
    year: Floats3  # as `means`, in the step that is being taken


@inlined
def value_of(table: LifeTable, k: int, column: int) -> float:
    return table.inputs.value[table.at[k, column]]


@inlined
def _age(table: LifeTable, n: int) -> int:
    return min(int(table.inputs.value[table.ages_at[n]] + 0.5), table.ages - 1)


@kernel
def _set_litter(table: LifeTable, k: int) -> None:
    """A mean size stands for the two nearest whole sizes."""
    shares, mean, total = table.litter[k], value_of(table, k, MEAN_LITTER), 0.0
    table.mean_litter[k] = 0.0
    for size in range(len(shares)):
        share = table.inputs.value[table.litter_at[k, size]]
        if mean != NOT_GIVEN:
            share = max(1 - abs(min(mean, len(shares) - 1) - size), 0.0)
        total += share
        shares[size] = total
        table.mean_litter[k] += size * share
    for size in range(len(shares)):
        shares[size] = shares[size] / total if total > 0 else 1.0
    table.mean_litter[k] /= max(total, 1e-300)


@kernel
def _euler_lotka(table: LifeTable, k: int, growth: float) -> float:
    total, reaching = 0.0, 1.0
    for age in range(1, table.ages):
        reaching *= table.means[k, age - 1, 0] / growth
        if table.means[k, age, 1] > 0:
            total += reaching * table.means[k, age, 1]
    return total * table.mean_litter[k] * (1 - value_of(table, k, SEX_RATIO))


@kernel
def _set_stable(table: LifeTable, k: int) -> None:
    """Where nothing breeds, the structure is that of a steady stream of newborn."""
    low, high, stable, total = 0.0, 1001.0, table.stable[k], 0.0
    breeds = _euler_lotka(table, k, 1.0) > 0
    for _ in range(60 * breeds):
        middle = (low + high) / 2
        low, high = (middle, high) if _euler_lotka(table, k, middle) > 1 else (low, middle)
    table.growth[k] = high if breeds else 0.0
    for sex in range(2):
        reaching = value_of(table, k, SEX_RATIO) if sex else 1 - value_of(table, k, SEX_RATIO)
        stable[sex * table.ages] = 0.0
        for group in range(sex * table.ages + 1, (sex + 1) * table.ages):
            survival = table.means[k, group - 1, 0]
            reaching *= (
                survival / high if breeds else max(survival, 1e-12 * (group % table.ages == 1))
            )
            stable[group] = reaching
            total += reaching
    for group in range(len(stable)):
        stable[group] /= total


@kernel
def set_life_table(table: LifeTable, coefficients: Floats) -> None:
    set_inputs(table.inputs, coefficients)
    value, first = table.inputs.value, _age(table, 0)
    table.oldest = _age(table, 4)
    for group in range(2 * table.ages):
        sex, age = divmod(group, table.ages)
        of_age = _age(table, 2 * sex) <= age <= _age(table, 2 * sex + 1)
        table.adult[group] = (sex + 1) * of_age
        for k in range(len(table.at)):
            table.means[k, group, 0] = value[table.survival_at[k, group, 0]] * (age < table.oldest)
            breeds = table.adult[group] == 1
            table.means[k, group, 1] = value[table.breeding_at[k, age - first]] if breeds else 0.0
    for k in range(len(table.at)):
        _set_litter(table, k)
        _set_stable(table, k)


@kernel
def _in_year(table: LifeTable, mean: float, sd: float, z: float) -> float:
    """The quantile of a beta distribution with that mean and deviation, at a normal draw."""
    if sd < 1e-7 or not 0 < mean < 1:
        return mean
    share = sd * sd / (mean * (1 - mean))
    table.clamped |= share >= 1
    size = 1 / min(share, _WIDEST) - 1
    return beta_quantile(mean * size, (1 - mean) * size, 0.5 * math.erfc(-z * 0.5**0.5))


@kernel
def _draw_year(table: LifeTable, k: int, of_survival: float, of_breeding: float) -> None:
    """A quantile is slow to find, so an age or a sex that is like the one before shares it."""
    means, year, at = table.means[k], table.year[k], table.survival_at[k]
    for group in range(2 * table.ages):
        like = group - table.ages
        if like < 0 or at[like, 0] != at[group, 0] or at[like, 1] != at[group, 1]:
            like = max(group - 1, 0)
        sd = table.inputs.value[at[group, 1]]
        if group and means[like, 0] == means[group, 0] and table.inputs.value[at[like, 1]] == sd:
            year[group, 0] = year[like, 0]
        else:
            year[group, 0] = _in_year(table, means[group, 0], sd, of_survival)
        if group and means[group - 1, 1] == means[group, 1]:
            year[group, 1] = year[group - 1, 1]
        else:
            sd = value_of(table, k, BREEDING_SD)
            year[group, 1] = _in_year(table, means[group, 1], sd, of_breeding)


@kernel
def _crowding(table: LifeTable, k: int, size: float, capacity: float) -> float:
    """What density multiplies breeding by (Miller and Lacy 2003), with an Allee effect."""
    factor, crowded = 1.0, value_of(table, k, AT_CAPACITY)
    if crowded != NOT_GIVEN:
        most = 0.0
        for age in range(table.ages):
            most = max(most, table.means[k, age, 1])
        if crowded < most:
            fullness = (size / max(capacity, 1e-9)) ** value_of(table, k, STEEPNESS)
            factor = max(1 - (1 - crowded / most) * fullness, 0.0)
    return factor * size / (size + value_of(table, k, ALLEE)) if size else 0.0


@kernel
def set_year_rates(
    table: LifeTable,
    subpopulations: Subpopulations,
    ceiling: Ceiling,
    land: Landscape,
    animals: Animals,
    step: Step,
    key: int,
) -> None:
    """Fill in `animals.rates`: survival, the mean number of litters, and the newborn's survival."""
    period, at = step.period, column_of(animals, step.period)
    count_subpopulations(subpopulations, land, animals, 0, period)
    own, crowding = event_key(key, Event.ENVIRONMENT, period, 0), subpopulations.sizes
    for k in range(len(crowding)):
        if crowding[k]:
            z, correlation = year_effect(subpopulations, k, own), value_of(table, k, CORRELATION)
            other = year_effect(subpopulations, k, derive(own, -2))
            _draw_year(table, k, z, correlation * z + math.sqrt(1 - correlation**2) * other)
            crowding[k] = _crowding(table, k, crowding[k], mean_ceiling(ceiling, k, step.slot))
    for i in range(animals.count):
        if remains(animals, i, period):
            k, group = (
                subpopulation_of(subpopulations, land, animals, i, period),
                animals.group[i, at],
            )
            year, rates = table.year[k], animals.rates[i]
            rates[0], rates[1] = year[group, 0], year[group, 1] * crowding[k]
            rates[NEWBORN], rates[NEWBORN + 1] = year[0, 0], year[table.ages, 0]


@inlined
def draw_young(table: LifeTable, k: int, litters: float, key: int) -> int:
    """Where a scenario raises breeding past 1, some females have a further litter."""
    young = 0
    for n in range(int(litters + uniform(key))):
        young += first_above(table.litter[k], uniform(derive(key, n)))
    return young
