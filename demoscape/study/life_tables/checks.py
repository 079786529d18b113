"""Refuses a life table, a ceiling or subpopulations that cannot be."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from demoscape.runtime.faults import suggestion
from demoscape.study.geo.layers import Layer
from demoscape.study.inputs import Inputs
from demoscape.study.life_tables.files import read_life_table
from demoscape.study.schema.life_tables import (
    LARGEST_LITTER,
    MEAN,
    CapacitySpec,
    LifeTableSpec,
    StartSpec,
)
from demoscape.study.schema.uncertain import Uncertain, highest
from demoscape.study.species import species_of
from demoscape.study.subpopulations import (
    Subpopulation,
    life_tables_of,
    subpopulations_of,
)

_AGES = ("oldest", "breeding_ages", "male_breeding_ages")
_NEEDED = {
    "survival": "survival = [0.5, 0.85], from birth to the age of 1 and so on",
    "oldest": "oldest = 20, the last age lived",
    "breeding_ages": "breeding_ages = [2, 20], the first and the last",
    "litter": "litter = { 1 = 0.4, 2 = 0.6 }, the share of litters of each size",
}
_REPLACED = ("survival", "juvenile_survival", "recruitment", "fecundity", "age")
_NOT_WITH = ("parentage", "immigration", "local_density", "groups")
_OF_A_MAP = ("density", "movement", "natal_dispersal", "mate_radius")
_ROUNDING = 0.0015  # in the sum of a litter's shares


def _check_company(inputs: Inputs) -> None:
    """The other keys of the study."""
    study, spec, faults = inputs.spec, inputs.spec.population, inputs.faults
    for key in (*_REPLACED, *_NOT_WITH):
        if getattr(spec, key):
            remedy = "Give it in the life table." if key in _REPLACED else "Remove it."
            remedy += " A scenario can release animals." * (key == "immigration")
            cause = f"a population with a life table has no {key} here"
            faults.add(inputs.where("population", key), cause, remedy)
    if spec.dynamics != "open":
        cause = "a life table describes an open population"
        faults.add(inputs.where("population", "dynamics"), cause, "Remove it.")
    if any(interval != 1 for interval in study.intervals or ()):
        cause = "a life table goes in steps of one period"
        faults.add(inputs.where("intervals"), cause, "List every period, and remove this key.")
    if study.priors and not (study.surveys or inputs.lacks("surveys")):
        remedy = "Write each distribution in the place of its number, or under [values]."
        faults.add(inputs.where("priors"), "there is no survey to fit to", remedy)
    for key in _OF_A_MAP if study.is_well_mixed else ():
        if getattr(spec, key):
            cause = "with no [landscape] the animals are well mixed"
            faults.add(inputs.where("population", key), cause, "Remove it, or add a map.")


def _check_without_life_table(inputs: Inputs) -> None:
    study, remedy = inputs.spec, "Add [population.life_table], or remove this."
    keys: list[tuple[str, ...]] = [
        (key,) for key in ("subpopulations", "metapopulation") if key in study.model_fields_set
    ]
    keys += [("population", "start")] * bool(study.population.start)
    for key in keys if not inputs.lacks("population", "life_table") else ():
        inputs.faults.add(inputs.where(*key), "it belongs to a life table", remedy)
    for name, spec in study.species.items():
        for own in ("life_table", "start"):
            if getattr(spec, own):
                cause, remedy = "a life table is of one species", "Give it under [population]."
                inputs.faults.add(inputs.where("species", name, own), cause, remedy)
                setattr(spec, own, None)


def _check_ages(inputs: Inputs, spec: LifeTableSpec) -> None:
    for name in _AGES[1:]:
        ages, where = getattr(spec, name), inputs.where("population", "life_table", name)
        if any(inputs.lacks("population", "life_table", key) for key in ("oldest", name)):
            continue
        if ages and spec.oldest and (last := round(max(ages))) > round(spec.oldest):
            cause = f"breeding at {last} comes after the oldest age, {round(spec.oldest)}"
            inputs.faults.add(where, cause, "Lower it, or raise oldest.")
        elif ages and ages[0] > ages[-1]:
            inputs.faults.add(where, "the first age is above the last", "Exchange them.")


def _check_litter(inputs: Inputs, litter: Mapping[str, float], where: str) -> None:
    if litter.keys() == {MEAN}:
        return
    odd = [size for size in litter if not (size.isdecimal() and int(size) <= LARGEST_LITTER)]
    total, drawn = sum(litter.values()), any(isinstance(n, Uncertain) for n in litter.values())
    if odd or len({int(size) for size in litter}) < len(litter):
        cause = f"'{odd[0]}' is not a size from 0 to {LARGEST_LITTER:,}" if odd else ""
        remedy = "Give the share of each size, as in { 1 = 0.4, 2 = 0.6 }, or one mean size."
        inputs.faults.add(where, cause or "a size is given twice", remedy)
    elif abs(total - 100) < 2:
        remedy = "Give shares that sum to 1: for 40%, write 0.4."
        inputs.faults.add(where, f"its shares sum to {total:g}, like percentages", remedy)
    elif max(litter.values(), default=0) > 1 >= total - 0.1:
        inputs.faults.add(where, "a share is above 1", "Give the share of litters of each size.")
    elif abs(total - 1) > (0.1 if drawn else _ROUNDING):
        cause = f"its {'medians' if drawn else 'shares'} sum to {total:.4g}, not 1"
        inputs.faults.add(where, cause, "Give the share of litters of each size.")


def _check_deviations(inputs: Inputs, one: Subpopulation, mean: str, sd: str, first: int) -> None:
    """A share with mean m has a variance below m (1 - m)."""
    means = one.rate(mean) or [1.0]
    sds = one.rate(sd) if isinstance(one.rate(sd), list) else [one.rate(sd) or 0.0]
    for age in range(max(len(means), len(sds))):
        m, s = means[min(age, len(means) - 1)], sds[min(age, len(sds) - 1)]
        if m > 0 and s > 0 and s >= (most := math.sqrt(m * (1 - m))):
            cause = f"a deviation of {s:g} is too large for {mean} of {m:g}, at age {first + age}"
            cause += f" in {one.name}" * (one.gives(mean) and not one.gives(sd))
            remedy = f"Give less than {math.floor(1000 * most + 1e-9) / 1000:g}, as a share."
            remedy = remedy if most else f"Remove it, or give {mean} below 1."
            inputs.faults.add(inputs.where(*one.key_of(sd)), cause, remedy)
            return


def _check_lengths(inputs: Inputs, one: Subpopulation) -> None:
    oldest, ages = round(highest(one.rate("oldest"))), one.rate("breeding_ages")
    for name in ("survival", "male_survival", "survival_sd", "male_survival_sd"):
        values = one.rate(name) or []
        if len(values) > oldest + 1 or (len(values) > oldest and values[-1] and "_sd" not in name):
            cause = f"it has {len(values)} ages, but no animal lives past the age of {oldest}"
            remedy = f"Give at most {oldest}, beginning at birth, or raise oldest."
            inputs.faults.add(inputs.where(*one.key_of(name)), cause, remedy)
    span = round(highest(ages[1]) if ages[1:] else oldest) - round(ages[0]) + 1
    if (shares := one.rate("breeding") or [])[1:] and shares[0] == 0:
        cause, remedy = "it begins with 0", "Begin at the first breeding age, and not at birth."
        inputs.faults.add(inputs.where(*one.key_of("breeding")), cause, remedy)
    elif len(shares) > span > 0:
        cause = f"it has more values than the {span} breeding ages"
        remedy = "Begin at the first breeding age."
        inputs.faults.add(inputs.where(*one.key_of("breeding")), cause, remedy)


def _check_density_dependence(inputs: Inputs, one: Subpopulation) -> None:
    crowded, most = one.rate("breeding_at_capacity"), max(one.rate("breeding") or [1.0])
    where = inputs.where(*one.key_of("breeding_at_capacity"))
    if crowded is None and one.rate("steepness"):
        where = inputs.where(*one.key_of("steepness"))
        inputs.faults.add(where, "breeding does not fall with density", "Add breeding_at_capacity.")
    elif crowded is not None and crowded > most:
        cause = f"it is above breeding, {most:g}, which is the share at low density"
        inputs.faults.add(where, cause, "Lower it.")
    elif crowded is not None and not any(o.capacity for o in subpopulations_of(inputs.spec)):
        inputs.faults.add(where, "there is no capacity", "Add capacity = { ceiling = ... }.")


def _check_rates(inputs: Inputs, one: Subpopulation) -> None:
    owners = ("population", "life_table"), ("subpopulations", one.name, "life_table")
    if any(path in owners or path[-1] == "file" for path in inputs.lost):
        return
    lost = {name for name in LifeTableSpec.model_fields for o in owners if inputs.lacks(*o, name)}
    absent = {name for name in _NEEDED if one.rate(name) is None}
    for name in sorted(absent - lost):
        where = inputs.where(*owners[0])
        inputs.faults.add(where, f"the key '{name}' is missing", f"Add it: {_NEEDED[name]}.")
    known = LifeTableSpec.model_fields.keys() - absent - lost
    if "litter" in known:
        _check_litter(inputs, one.rate("litter"), inputs.where(*one.key_of("litter")))
    if {"oldest", "breeding_ages"} <= known:
        _check_lengths(inputs, one)
    for sex in ("", "male_"):
        mean, sd = (
            sex + name if one.rate(sex + name) else name for name in ("survival", "survival_sd")
        )
        if {mean, sd, f"{sex}survival"} <= known:
            _check_deviations(inputs, one, mean, sd, 0)
    if {"breeding", "breeding_sd", "breeding_ages", "breeding_at_capacity"} <= known:
        _check_deviations(inputs, one, "breeding", "breeding_sd", round(one.rate(_AGES[1])[0]))
        _check_density_dependence(inputs, one)


def _check_start(inputs: Inputs, start: StartSpec, *key: str) -> None:
    oldest, where = getattr(inputs.spec.population.life_table, "oldest", None), inputs.where(*key)
    by_age = [own for own in (start.F, start.M) if own is not None]
    if (start.number is not None) + bool(by_age) + bool(start.file) != 1:
        remedy = "Give a number, or { F = [...], M = [...] } by age from 1, or a file."
        inputs.faults.add(where, "it must say how many animals in one way", remedy)
    elif oldest and not math.isnan(oldest) and max(map(len, by_age), default=0) > round(oldest):
        cause = f"it has ages beyond the oldest, {round(oldest)}"
        inputs.faults.add(where, cause, "Begin at the age of 1.")


def _check_starts(inputs: Inputs) -> None:
    study, faults = inputs.spec, inputs.faults
    starts = {("subpopulations", n, "start"): one.start for n, one in study.subpopulations.items()}
    own, where = study.population.start, inputs.where("population", "start")
    for key, start in [*starts.items(), (("population", "start"), own)]:
        if start and not inputs.lacks(*key):
            _check_start(inputs, start, *key)
        if start and start.file and key[0] == "subpopulations":
            remedy = "Name one file under [population], with a column subpopulation."
            faults.add(inputs.where(*key), "a subpopulation has no file of its own", remedy)
    if own and starts and (not own.file or any(starts.values())):
        cause = "it could be of each subpopulation or of them all"
        faults.add(where, cause, "Give each its own start, or else one file for all.")
    elif not (own or any(starts.values()) or any("start" in path for path in inputs.lost)):
        remedy = "Add start = ... with their number, or start = 0 if all are yet to be released."
        owner = "subpopulations" if starts else "population"
        faults.add(inputs.where(owner), "it does not say how many animals there are", remedy)


def _check_subpopulations(inputs: Inputs) -> None:
    study, faults = inputs.spec, inputs.faults
    for name, spec in study.subpopulations.items():
        key = "subpopulations", name
        if not name.strip():
            faults.add(inputs.where(*key), "its name is empty", "Name it.")
        for age in _AGES:
            if getattr(spec.life_table, age, None):
                cause, remedy = "all subpopulations share it", "Give it under [population]."
                faults.add(inputs.where(*key, "life_table", age), cause, remedy)
        others = [other for other in study.subpopulations if other != name]
        for other in sorted(spec.dispersal.keys() - set(others)):
            cause = f"'{other}' is not another subpopulation"
            faults.add(inputs.where(*key, "dispersal", other), cause, suggestion(other, others))
        if (total := sum(spec.dispersal.values())) > 1 + 1e-9:
            cause = f"the shares that leave sum to {total:g}"
            faults.add(inputs.where(*key, "dispersal"), cause, "Keep their sum to 1 or less.")
    shared, ages = study.population.capacity, study.metapopulation.dispersal_ages
    if study.subpopulations and shared and shared.ceiling is not None:
        cause = "it could be of each subpopulation or of them all"
        faults.add(inputs.where("population", "capacity"), cause, "Give each its own.")
    if "metapopulation" in study.model_fields_set and not study.subpopulations:
        cause, remedy = "there are no subpopulations", "Add [subpopulations.NAME] tables."
        faults.add(inputs.where("metapopulation"), cause, remedy)
    elif not any(spec.dispersal for spec in study.subpopulations.values()):
        for idle in sorted(study.metapopulation.model_fields_set - {"correlation"}):
            remedy = "Give a subpopulation dispersal = { OTHER = ... }, or remove this."
            faults.add(inputs.where("metapopulation", idle), "no animal disperses", remedy)
    if ages[0] > ages[-1]:
        where = inputs.where("metapopulation", "dispersal_ages")
        faults.add(where, "the first age is above the last", "Exchange them.")


def check_capacity(
    inputs: Inputs, spec: CapacitySpec, layers: Mapping[str, Layer] | None, where: str
) -> None:
    """`layers` is None until they are read."""
    faults, named = inputs.faults, inputs.spec.landscape.layers
    if (spec.ceiling is None) == (spec.density is None):
        remedy = "Give ceiling, in animals, or density, in animals per km² of habitat."
        faults.add(where, "it must say how many animals in one way", remedy)
    elif spec.density is not None and inputs.spec.is_well_mixed:
        faults.add(where, "with no [landscape] there is no area", "Give ceiling instead.")
    elif spec.layer and spec.density is None:
        faults.add(where, "a layer multiplies a density", "Give density in place of ceiling.")
    elif spec.layer and spec.layer not in named:
        faults.add(where, f"there is no layer '{spec.layer}'", suggestion(spec.layer, named))
    elif (layer := (layers or {}).get(spec.layer or "")) and (
        layer.levels or np.nanmin(layer.images) < 0
    ):
        cause = f"the layer {spec.layer} holds categories or negative numbers"
        faults.add(where, cause, "Name one of habitat quality, from 0 up.")


def check_capacities(inputs: Inputs, layers: Mapping[str, Layer] | None) -> None:
    owners: dict[tuple[str, ...], Any] = {one.key: one.spec for one in species_of(inputs.spec)}
    owners |= {("subpopulations", name): one for name, one in inputs.spec.subpopulations.items()}
    for key, owner in owners.items():
        if owner.capacity and not inputs.lacks(*key, "capacity"):
            check_capacity(inputs, owner.capacity, layers, inputs.where(*key, "capacity"))


def check_life_tables(inputs: Inputs) -> None:
    """Read their files too. Stops at any fault of theirs, as ages and sexes depend on them."""
    study, before = inputs.spec, len(inputs.faults.found)
    check_capacities(inputs, None)
    if study.population.life_table is None:
        _check_without_life_table(inputs)
    else:
        _check_company(inputs)
        for key, spec in life_tables_of(study).items():
            if spec.file:
                with inputs.faults.gathering():
                    read_life_table(inputs, spec, *key)
            inputs.lost |= {(*key, "file")} if spec.file else set()
        _check_ages(inputs, study.population.life_table)
        for one in subpopulations_of(study):
            _check_rates(inputs, one)
        _check_starts(inputs)
        _check_subpopulations(inputs)
    own = {"life_table", "start", "capacity", "subpopulations", "metapopulation"}
    if len(inputs.faults.found) > before or own & set(itertools.chain(*inputs.lost)):
        inputs.faults.raise_any()
