"""Which classes and measures a study's animals have, and how people write them."""

import math
from collections.abc import Collection, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import listing, refusal
from demoscape.study.formulas.design import Variable, sorted_levels
from demoscape.study.formulas.parser import Formula, label_names
from demoscape.study.inputs import Inputs
from demoscape.study.schema.study import AgeSpec, CovariateSpec, FecunditySpec
from demoscape.study.schema.uncertain import highest
from demoscape.study.species import species_of
from demoscape.study.tables.spelling import MISSING, PERHAPS_MISSING, looks_numeric
from demoscape.study.tables.table import KEY_COLUMNS, Table

MOST_GROUPS = 400
_OLDEST = 100
AGES_IN_PERIODS = (
    "For animals to grow older, give ages in periods, as with codes = { age = { j = 1, a = 2 } }."
)
OWN_CLASSES = {"species", "sex", "age", "h2", "group"}  # the others are covariates
SEXES = {"f": 0, "female": 0, "m": 1, "male": 1} | dict.fromkeys(("", "u", "unknown", "?"), -1)


@dataclass(frozen=True)
class TraitSet:
    """`classes` gives each class's levels.

    Species comes first, if the study names any. Age comes last, with one level if it is not used.
    Where the data give ages as categories, `age` is a class for life, and the last is renamed.
    """

    classes: dict[str, list[str]]
    measures: dict[str, tuple[float, float]]  # a typical mean and deviation

    @property
    def age(self) -> str:
        """The name of the class that rises by one each period."""
        return list(self.classes)[-1]

    @property
    def has_ages(self) -> bool:
        return len(self.classes[self.age]) > 1

    @property
    def youngest(self) -> int:
        return int(self.classes[self.age][0])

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

    @property
    def species_of_group(self) -> NDArray[np.int64]:
        return self.level[:, 0] * ("species" in self.classes)

    def breeders(self, spec: FecunditySpec) -> NDArray[np.bool_]:
        """[group]: of the right sex and age."""
        breeds = self.level_of(self.age) + self.youngest >= (spec.min_age or 1)
        return breeds & (self.level_of("sex") == "FM".index(spec.sex)) if spec.sex else breeds

    def aged(self, groups: NDArray, periods: NDArray) -> NDArray[np.int64]:
        """What those groups become in that many periods."""
        ages = self.level_of(self.age)
        return groups + np.minimum(np.maximum(periods, 0), ages.max() - ages[groups])

    def views(self, names: set[str]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Groups that differ in none of `names` share a view: each group's view, and back."""
        seen = self.level * [name in names for name in self.classes]
        _, group, view = np.unique(seen, axis=0, return_index=True, return_inverse=True)
        return view.ravel(), group

    def variables(self, groups: NDArray[np.int64]) -> dict[str, Variable]:
        """For a design whose rows stand for these groups."""
        found = {}
        for name in self.names:
            levels = np.array(self.classes[name], float if name == self.age else object)
            found[name] = Variable(levels, self.level_of(name)[groups], name)
        for live, (name, (mean, sd)) in enumerate(self.measures.items()):
            typical = mean + sd * np.array([-1.0, 0.0, 1.0])  # so that scale() gives these two
            found[name] = Variable(typical, np.arange(len(groups)) % 3, name, live)
        return found


def _discover(name: str, tables: list[Table], as_labels: bool) -> CovariateSpec:
    """Describe an individual covariate from the animals that have it."""
    pairs: set[tuple[str, str | float]] = set()
    for table in tables:
        values = table.covariate(name, False, as_labels)
        given = values != "" if values.dtype == object else ~np.isnan(values)
        pairs |= set(zip(table.text("individual")[given], values[given], strict=True))
    found = np.array([value for _, value in sorted(pairs, key=str)], object)
    if len(set(found)) < 2:
        cause = f"{name} does not vary between animals"
        raise refusal(tables[0].name, cause, "Take it out of the formulas.")
    if any(isinstance(value, str) for value in found) or set(found) == {0, 1}:
        return CovariateSpec(levels=sorted_levels(found)[0])
    mean, sd = float(found.mean()), float(found.astype(float).std(ddof=1))
    if max(abs(mean), sd) > 1e9 or not sd:
        raise refusal(tables[0].name, f"{name} is impossibly large or small", "Rescale it.")
    return CovariateSpec(mean=mean, sd=sd)


def _check_covariate(where: str, covariate: CovariateSpec) -> None:
    levels, given = covariate.levels or [], covariate.model_dump(exclude_none=True).keys()
    if given not in ({"levels"}, {"mean", "sd"}):
        remedy = 'Give levels = ["a", "b"] for a class, or mean and sd for a number.'
        raise refusal(where, "this is neither a class nor a number", remedy)
    if len(set(levels)) < len(levels) or any(level.strip().lower() in MISSING for level in levels):
        raise refusal(where, "a level is repeated, or means missing", "Rename it.")


def _counts_age(inputs: Inputs) -> bool:
    """Whether the model needs ages in periods, whatever its formulas say."""
    spec = inputs.spec.population
    nestlings = spec.dynamics == "cjs" and (spec.juvenile_survival or spec.natal_dispersal)
    has_min_age = any(one.spec.breeding.min_age for one in species_of(inputs.spec))
    return bool(spec.age or spec.life_table or nestlings or has_min_age)


def _ages_are_categories(inputs: Inputs, tables: list[Table]) -> bool:
    cells = {cell for table in tables if table.has("age") for cell in table.peek("age")} - {""}
    cells -= {cell for cell in cells if cell.lower() in PERHAPS_MISSING}
    return bool(cells) and not any(map(looks_numeric, cells)) and not _counts_age(inputs)


def _covariates(
    inputs: Inputs, used: set[str], tables: list[Table], labels: Set[str]
) -> dict[str, CovariateSpec]:
    """Those that the study declares, and those that its formulas find in `tables`."""
    declared, sound = inputs.spec.population.covariates, {}
    own = OWN_CLASSES - {"age"} if _ages_are_categories(inputs, tables) else OWN_CLASSES
    for name in dict.fromkeys([*declared, *sorted(used - own)]):
        key, having = ("population", "covariates", name), [t for t in tables if t.has(name)]
        if inputs.lacks(*key) or (
            name not in declared and (name.lower() in KEY_COLUMNS or not having)
        ):
            continue
        with inputs.faults.gathering():
            covariate = declared.get(name) or _discover(name, having, name in labels)
            _check_covariate(inputs.where(*key), covariate)
            sound[name] = covariate
        if name not in sound:
            inputs.lost.add(key)
    return sound


def _of_life_table(
    inputs: Inputs, classes: dict[str, list[str]], measures: dict[str, tuple[float, float]]
) -> TraitSet:
    table = inputs.spec.population.life_table
    assert table is not None and table.oldest is not None
    if others := sorted(classes.keys() - {"sex"}):
        cause = f"a life table tells animals apart by sex and age alone, and not by {others[0]}"
        raise refusal(inputs.where("population", "life_table"), cause, "Leave that class out.")
    ages = [str(age) for age in range(round(highest(table.oldest)) + 1)]
    return TraitSet(classes | {"age": ages}, measures)


def find_traits(
    inputs: Inputs, used: set[str], tables: list[Table], formulas: Collection[Formula]
) -> TraitSet:
    """`used` holds the formulas' names that nothing else explains; `tables` list animals."""
    spec = inputs.spec.population
    everyone = species_of(inputs.spec)
    breeding = [one.spec.breeding for one in everyone]
    # Kept in the keys, so that the study as resolved stands without its data.
    spec.covariates = _covariates(inputs, used, tables, label_names(formulas))
    classes, measures = {}, {}
    if inputs.spec.species:
        classes["species"] = [one.name for one in everyone]
    if spec.groups:
        where = inputs.where("population", "groups")
        with inputs.faults.gathering():
            _check_covariate(where, CovariateSpec(levels=spec.groups))
        classes["group"] = sorted_levels(np.array(spec.groups, object))[0]
    if spec.sex or spec.life_table or "sex" in used or any(one.sex for one in breeding):
        classes["sex"] = ["F", "M"]
    if "h2" in used:
        classes["h2"] = ["1", "2"]
    for name, covariate in spec.covariates.items():
        if covariate.levels:
            classes[name] = sorted_levels(np.array(covariate.levels, object))[0]
        else:
            measures[name] = covariate.mean or 0.0, covariate.sd or 1.0
    if spec.life_table:
        return _of_life_table(inputs, classes, measures)
    min_age = max(one.min_age or 1 for one in breeding)
    nestlings = spec.dynamics == "cjs" and bool(spec.juvenile_survival or spec.natal_dispersal)
    compared = [min(math.ceil(n), _OLDEST) for one in formulas for n in one.thresholds("age")]
    oldest = max([2, *compared]) if "age" in used - classes.keys() else 1
    age = spec.age or AgeSpec(oldest=max(min_age, oldest))
    if "age" in spec.covariates and (_counts_age(inputs) or "age" not in classes):
        cause = "age is counted in periods here"
        raise refusal(inputs.where("population", "covariates", "age"), cause, "Remove this key.")
    if "age" in classes and len(inputs.spec.labels) > 1 and spec.dynamics != "independent":
        inputs.notes.append(
            f"The ages {listing(classes['age'])} are classes that an animal keeps for life. "
            f"{AGES_IN_PERIODS}"
        )
    if min_age > age.oldest:
        where = inputs.where("population", "age", "oldest")
        inputs.faults.add(where, f"no animal would reach min_age, {min_age}", "Raise it.")
        age = AgeSpec(oldest=min_age)
    last = "age in periods" if "age" in classes else "age"
    classes[last] = [str(n) for n in range(0 if nestlings else 1, age.oldest + 1)]
    if (groups := math.prod(map(len, classes.values()))) > MOST_GROUPS:
        cause = f"{', '.join(classes)} make {groups:,} groups, and the limit is {MOST_GROUPS}"
        raise refusal(inputs.where("population"), cause, "Use fewer classes or ages.")
    return TraitSet(classes, measures)
