"""Which classes and measures a study's animals have, and how people write them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.study.design import Variable, sorted_levels
from demoscape.study.inputs import Inputs
from demoscape.study.schema import AgeSpec, CovariateSpec
from demoscape.study.tables import Table

MOST_GROUPS = 400
SEXES = {"f": 0, "female": 0, "m": 1, "male": 1} | dict.fromkeys(("", "u", "unknown", "?"), -1)


@dataclass(frozen=True)
class TraitSet:
    """`classes` gives each class's levels. Age comes last, with one level if it is not used."""

    classes: dict[str, list[str]]
    measures: dict[str, tuple[float, float]]  # a typical mean and deviation

    @property
    def has_ages(self) -> bool:
        return len(self.classes["age"]) > 1

    @property
    def youngest(self) -> int:
        return int(self.classes["age"][0])

    @property
    def names(self) -> list[str]:
        """Of the classes that the model uses."""
        return [name for name, levels in self.classes.items() if len(levels) > 1]

    @property
    def observable(self) -> list[str]:
        return [name for name in (*self.names, *self.measures) if name != "h2"]

    @cached_property
    def level(self) -> NDArray[np.int64]:
        """[group, class]."""
        shape = [len(levels) for levels in self.classes.values()]
        return np.column_stack(np.unravel_index(np.arange(math.prod(shape)), shape))

    def level_of(self, name: str) -> NDArray[np.int64]:
        return self.level[:, list(self.classes).index(name)]

    def views(self, names: set[str]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Groups that differ in none of `names` share a view: each group's view, and back."""
        seen = self.level * [name in names for name in self.classes]
        _, group, view = np.unique(seen, axis=0, return_index=True, return_inverse=True)
        return view.ravel(), group

    def variables(self, groups: NDArray[np.int64]) -> dict[str, Variable]:
        """For a design whose rows stand for these groups."""
        found = {}
        for name in self.names:
            levels = np.array(self.classes[name], float if name == "age" else object)
            found[name] = Variable(levels, self.level_of(name)[groups], name)
        for live, (name, (mean, sd)) in enumerate(self.measures.items()):
            typical = mean + sd * np.array([-1.0, 0.0, 1.0])  # so that scale() gives these two
            found[name] = Variable(typical, np.arange(len(groups)) % 3, name, live)
        return found


def _discover(name: str, tables: list[Table]) -> CovariateSpec:
    """Describe an individual covariate from the animals that have it."""
    by_animal = {}
    for table in tables:
        if table.has(name):
            values = table.covariate(name, required=False)
            given = values != "" if values.dtype == object else ~np.isnan(values)
            by_animal |= dict(zip(table.text("individual")[given], values[given], strict=True))
    found = [by_animal[animal] for animal in sorted(by_animal)]
    if len(set(found)) < 2:
        where = next(table.name for table in tables if table.has(name))
        raise refusal(
            where, f"{name} does not vary between animals", "Take it out of the formulas."
        )
    if any(isinstance(value, str) for value in found) or set(found) == {0, 1}:
        return CovariateSpec(levels=sorted_levels(np.array(found, object))[0])
    return CovariateSpec(mean=float(np.mean(found)), sd=float(np.std(found, ddof=1)))


def find_traits(inputs: Inputs, used: set[str], tables: list[Table]) -> TraitSet:
    """`used` holds the formulas' names that nothing else explains; `tables` list animals."""
    spec = inputs.spec.population
    recruitment = spec.recruitment
    covariates = dict(spec.covariates)
    for name in sorted(used - {"sex", "age", "h2", *covariates}):
        if any(table.has(name) for table in tables):
            covariates[name] = _discover(name, tables)
    if covariates:
        spec.covariates = covariates  # so that the study as resolved stands without its data
    classes, measures = {}, {}
    if spec.sex or "sex" in used or (recruitment and recruitment.sex):
        classes["sex"] = ["F", "M"]
    if "h2" in used:
        classes["h2"] = ["1", "2"]
    for name, covariate in covariates.items():
        where = inputs.where("population", "covariates", name)
        if name in ("sex", "age", "h2"):
            raise refusal(where, f"{name} is built in", "Use it in a formula without listing it.")
        if covariate.levels and len(set(covariate.levels)) > 1 and covariate.sd is None:
            classes[name] = sorted_levels(np.array(covariate.levels, object))[0]
        elif not covariate.levels and covariate.mean is not None and covariate.sd:
            measures[name] = covariate.mean, covariate.sd
        else:
            remedy = 'Give levels = ["a", "b"] for a class, or mean and sd for a number.'
            raise refusal(where, "this is neither a class nor a number", remedy)
    min_age = (recruitment.min_age if recruitment else None) or 1
    nestlings = spec.dynamics == "cjs" and bool(spec.juvenile_survival or spec.natal_dispersal)
    age = spec.age or AgeSpec(oldest=max(min_age, 2 if "age" in used else 1))
    if min_age > age.oldest:
        where = inputs.where("population", "age", "oldest")
        raise refusal(where, f"no animal would reach min_age, {min_age}", "Raise it.")
    classes["age"] = [str(n) for n in range(0 if nestlings else 1, age.oldest + 1)]
    if (groups := math.prod(map(len, classes.values()))) > MOST_GROUPS:
        cause = f"{', '.join(classes)} make {groups:,} groups, and the limit is {MOST_GROUPS}"
        raise refusal(inputs.where("population"), cause, "Use fewer classes or ages.")
    return TraitSet(classes, measures)
