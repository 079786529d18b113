"""Checks one action against the model, and works out whom it is aimed at."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal, suggestion
from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.schema.scenarios import AMOUNTS, RATE_CHANGES, RATES
from demoscape.study.schema.uncertain import Uncertain

HABITAT_WAYS = ("lose", "restore", "protect")


def species_number(name: str, features: ModelFeatures, where: str) -> int:
    listed = getattr(features.inputs.spec, "abundance", None)
    if name in features.species and name:
        return features.species.index(name)
    if listed and listed.species == [name]:
        return 0
    cause = f"the study has no species '{name}'"
    raise refusal(where, cause, suggestion(name, filter(None, features.species)))


def species_of_action(kind: str, spec: Any, features: ModelFeatures, where: str) -> list[int]:
    everyone = list(range(len(features.species)))
    if name := getattr(spec, "species", None):
        return [species_number(name, features, where)]
    if kind in RATE_CHANGES:
        asked = {rate for rate in RATES if getattr(spec, rate, None) is not None}
        return [n for n in everyone if asked & features.rates[n]] or everyone
    if len(everyone) == 1 or kind == "habitat" or (kind == "harvest" and features.sites):
        return everyone
    raise refusal(where, "it must say of which species", f'Add species = "{features.species[0]}".')


def _one_of(ways: tuple[str, ...], spec: Any, what: str, where: str) -> None:
    ways = tuple(way for way in ways if hasattr(spec, way))
    if sum(getattr(spec, way) is not None for way in ways) != 1:
        choices = f"{', '.join(ways[:-1])} and {ways[-1]}"
        raise refusal(where, f"it must say {what} in one way", f"Give one of {choices}.")


def _check_rates(spec: Any, species: list[int], features: ModelFeatures, where: str) -> None:
    asked = [rate for rate in RATES if getattr(spec, rate, None) is not None]
    offered = [
        r for r in RATES if hasattr(spec, r) and any(r in features.rates[n] for n in species)
    ]
    remedy = f"Give any of: {listing(offered)}." if offered else "Remove it."
    if not asked:
        raise refusal(where, "it changes no rate", remedy)
    if absent := [rate for rate in asked if rate not in offered]:
        of = f" for {spec.species}" * bool(spec.species)
        raise refusal(where, f"the model has no {absent[0]}{of}", remedy)
    if getattr(spec, "cumulative", False) and (asked != ["capacity"] or features.sites):
        cause = "only the ceiling of individuals can change cumulatively"
        raise refusal(where, cause, "Scale capacity in an action of its own, or remove cumulative.")
    if "capacity" in asked and (spec.sex or spec.min_age is not None or spec.max_age is not None):
        cause = "a ceiling is of both sexes and all ages"
        raise refusal(where, cause, "Scale it in an action of its own.")
    narrowed = spec.zone or spec.sex or spec.min_age is not None or spec.max_age is not None
    if "immigration" in asked and narrowed and not features.sites:
        cause = "immigration is one number for the whole population"
        raise refusal(where, cause, "Scale it in an action of its own, with no zone, sex or age.")


def check_action(
    kind: str, spec: Any, species: list[int], features: ModelFeatures, where: str
) -> None:
    if features.sites and any(isinstance(value, Uncertain) for _, value in spec):
        raise refusal(where, "at sites, an action takes no distribution", "Give a number.")
    if features.counted == "occupied sites" and kind not in ("habitat", "scale", "catastrophe"):
        cause = f"a model of occupancy has no number of animals, so it takes no {kind}"
        remedy = "Scale colonisation or extinction instead, or change the habitat or a covariate."
        if kind == "variation":
            cause = "a model of occupancy takes no variation"
            remedy = "Give a catastrophe, or fit (1 | period) in colonisation or extinction."
        raise refusal(where, cause, remedy)
    if features.counted == "groups" and kind not in ("habitat", *RATE_CHANGES):
        cause = f"the model follows groups and not animals, so it takes no {kind}"
        raise refusal(where, cause, "Scale a rate instead, or change the habitat or a covariate.")
    if kind == "habitat":
        _one_of(HABITAT_WAYS, spec, "what becomes of the habitat", where)
    elif kind in RATE_CHANGES:
        _check_rates(spec, species, features, where)
    elif kind == "removal":
        if features.sites or len(features.species) == 1:
            cause = "removal is of a competitor, and in this model no species competes"
            raise refusal(where, cause, "Use harvest with a rate.")
    else:
        _one_of(AMOUNTS, spec, "how many", where)
        if any(features.redrawn[n] for n in species) and (kind != "harvest" or features.sites):
            dynamics = "expected" if features.sites else "independent"
            cause = f"under {dynamics} dynamics, a {kind} changes nothing that follows"
            other = "exponential" if features.sites else "open"
            raise refusal(where, cause, f'Fit other dynamics, such as "{other}".')


def groups_of(
    kind: str, spec: Any, features: ModelFeatures, where: str
) -> NDArray[np.bool_] | None:
    """Those that it may take, change or release."""
    traits, sex = features.traits, getattr(spec, "sex", None)
    ages = spec.model_dump(include={"age", "min_age", "max_age"}, exclude_none=True)
    for asked, name, key in ((sex, "sex", "sex = true"), (ages, "age", "age = { oldest = 3 }")):
        if asked and not (traits and (traits.has_ages if name == "age" else name in traits.names)):
            remedy = f"Remove it, or fit a model with {key} under [population]."
            raise refusal(where, f"the model has no {name}", remedy if traits else "Remove it.")
    if traits is None:
        return None
    age = traits.level_of(traits.age) + traits.youngest
    youngest, oldest = int(age.min()), int(age.max())
    usual = oldest
    if table := features.life_table:
        breeding = (sex == "M" and table.male_breeding_ages) or table.breeding_ages or [oldest]
        usual, oldest = round(breeding[0]), oldest + 1  # its last age holds no older animals
        if ages.get("max_age") == 0 and kind not in RATE_CHANGES:
            cause = "the count is taken just before breeding, and holds no newborn"
            raise refusal(f"{where}.max_age", cause, "Scale their survival instead.")
        if max(ages.values(), default=0) >= oldest:
            raise refusal(where, f"no animal is older than {oldest - 1}", "Lower its age.")
    for key, given in ages.items():
        if not youngest <= given <= oldest - (key == "max_age"):
            cause = f"the model tells only ages from {youngest} to '{oldest} and older' apart"
            raise refusal(f"{where}.{key}", cause, "Change it, or leave it out.")
    if kind == "release":
        groups = age == ages.get("age", usual)
    else:
        groups = (age >= ages.get("min_age", youngest)) & (age <= ages.get("max_age", oldest))
    if not groups.any():
        raise refusal(where, "min_age is above max_age", "Exchange them.")
    return np.asarray(groups & (traits.level_of("sex") == "FM".index(sex)) if sex else groups)
