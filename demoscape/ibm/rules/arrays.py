"""A rule that is written on arrays of all the animals."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from demoscape.ibm.rules.carrying import reader, values_in
from demoscape.ibm.rules.neighbours import count_within, inhibit_in_order, nearest_distances
from demoscape.ibm.rules.population import AnimalColumns, RulePopulation
from demoscape.ibm.rules.processes import GONE
from demoscape.runtime.faults import refusal

Flags = NDArray[np.bool_]


def _read_only(values: NDArray) -> NDArray:
    values.flags.writeable = False
    return values


class AnimalArrays:
    """All the animals, as NumPy arrays with an item for each. It is `Animal` for large populations.

    Subclass it, and replace any of `survival`, `recruitment`, `move`, `settle` and `step`, which
    are called in that order in each period. List your own parameters, with their priors, in
    `parameters`. List your own arrays, each with a newcomer's value, in `columns`: after
    `columns = {"energy": 1.0}`, `self.energy` follows the animals as they come and go. Name in
    `recorded_attributes` the columns and properties that are to be reported.

    The arrays are in order of entry, and are good until the method returns.

    Attributes:
        x, y: the activity centres, in metres. A rule may change them.
        identity: numbers that they keep for life.
        parent: their parents' identities, or 0.
        entry: the periods in which they entered, counted from 0.
        present: False while an animal of a pool is away.
        values: every parameter's value, by name.
        rng: a NumPy generator that the seed fixes.
    """

    parameters: ClassVar[Mapping[str, str]] = {}
    columns: ClassVar[Mapping[str, float]] = {}
    recorded_attributes: ClassVar[Sequence[str]] = ()

    # These are set before __init__ is called.
    values: dict[str, float]
    rng: np.random.Generator
    _population: RulePopulation
    _parents: AnimalColumns  # the columns and identities, as they were when the young were born
    _has_rates = False  # at other times the table's are of other rows

    def survival(self) -> ArrayLike:
        """Each one's chance of living to the next period, or one number for them all."""
        return self._study_rate(0, "survival")

    def recruitment(self) -> ArrayLike:
        """The mean number of each one's young that enter next period; of a life table, litters."""
        return self._study_rate(1, "recruitment")

    def move(self) -> None:
        """Set the survivors' `x` and `y` for the next period."""
        self._population.copy_columns("x", "y")
        self._population.move_as_the_study_does()

    def enter(self, new: Flags) -> None:
        """Give the animals that are `new` their first values, where `columns` will not do."""

    def settle(self, new: Flags) -> ArrayLike:
        """Say which of the `new` stay, with an item for each animal or for each newcomer."""
        return True

    def step(self) -> None:
        """Anything else, once everyone has moved and settled, and before the surveys."""

    def _study_rate(self, column: int, name: str) -> NDArray[np.float64]:
        if not self._has_rates:
            cause = "the study's rates are known only within `survival` and `recruitment`"
            remedy = "Keep them in one of `columns` there, if you need them later."
            raise refusal(f"{type(self).__name__}.{name}", cause, remedy)
        return self._population.column("rates")[:, column].copy()

    def __len__(self) -> int:
        return self._population.table.count

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("x", "y"):
            self._population.copy_columns(name)
            self._population.column(name)[:] = self._each(value, name)
        elif name in self.columns:
            kind = np.asarray(self.columns[name]).dtype
            given = self._each(value, name, None)
            if not np.can_cast(given.dtype, kind, "same_kind"):
                cause = f"it was given values of type {given.dtype}, but it holds {kind}"
                remedy = "Give it a first value of that type in `columns`, such as 0.0."
                raise refusal(f"{type(self).__name__}.{name}", cause, remedy)
            vars(self)[name] = given.astype(kind)
        else:
            super().__setattr__(name, value)

    def _each(self, values: Any, what: str, kind: type | None = float) -> NDArray:
        """An array with an item for each animal."""
        found = np.asarray(values)
        where = f"{type(self).__name__}.{what}"
        if found.dtype.kind not in ("b" if kind is bool and found.size else "biuf"):
            wanted = "True or False" if kind is bool else "numbers"
            given = "None" if values is None else f"values of type {found.dtype}"
            raise refusal(where, f"it needs {wanted}, and got {given}", "Correct the rule.")
        if found.shape not in ((), (len(self),)):
            cause = f"there are {len(self):,} animals, but this array has the shape {found.shape}"
            raise refusal(where, cause, "Give one value, or one for each animal.")
        return np.array(np.broadcast_to(found, len(self)), kind)

    @property
    def x(self) -> NDArray[np.float64]:
        return self._population.column("x")

    @property
    def y(self) -> NDArray[np.float64]:
        return self._population.column("y")

    @property
    def identity(self) -> NDArray[np.int64]:
        return _read_only(self._population.column("identity"))

    @property
    def parent(self) -> NDArray[np.int64]:
        return _read_only(self._population.column("parent"))

    @property
    def entry(self) -> NDArray[np.int64]:
        return _read_only(self._population.column("entry"))

    @property
    def present(self) -> Flags:
        return _read_only(self._population.present())

    @property
    def traits(self) -> dict[str, NDArray]:
        """Their species, sex, age and other covariates, as far as the study has them."""
        traits, group = self._population.surroundings.traits, self._population.column("group")
        found = {
            name: np.array(labels, int if name == traits.age else None)[traits.level[group, n]]
            for n, (name, labels) in enumerate(traits.classes.items())
            if len(labels) > 1
        }
        measures = self._population.column("measures").T.copy()
        return found | dict(zip(traits.measures, measures, strict=True))

    def layer(self, name: str) -> NDArray:
        """The values of one of the landscape's layers at their centres; NaN outside the habitat."""
        cells = self._population.cells(self.x, self.y)
        found = self._population.layer(name)[cells]
        if cells.min(initial=0) < 0:
            found = found.astype(float if found.dtype.kind in "biuf" else object)
            found[cells < 0] = np.nan
        return found

    def in_habitat(self, x: ArrayLike, y: ArrayLike) -> Flags:
        """Whether each of those points is."""
        return self._population.cells(x, y) >= 0

    def of_parents(self, name: str) -> NDArray[np.float64]:
        """A column's value for the parent of each of this period's recruits; NaN for the rest."""
        parents = self._parents
        identities, first = np.unique(parents["identity"], return_index=True)
        rows = pd.Index(identities).get_indexer(self.parent)
        found = np.append(parents[name][first].astype(float), np.nan)[rows]
        return np.where(self.entry == self._population.period, found, np.nan)

    def _among(self, among: ArrayLike, what: str) -> Flags:
        self._population.surroundings.check_distances(self)
        return self._each(among, what, bool) & (self._population.column("exit") != GONE)

    def count_neighbours(self, radius: ArrayLike, among: ArrayLike = True) -> NDArray[np.int64]:
        """How many others, of those for which `among` is True, are within `radius` of each."""
        population, counts = self._population, np.zeros(len(self), np.int64)
        radii, listed = self._each(radius, "count_neighbours"), self._among(among, "among")
        land = population.community.landscape
        count_within(land, population.table, radii, listed.astype(np.int64), counts)
        return counts

    def nearest_distance(self, among: ArrayLike = True) -> NDArray[np.float64]:
        """From each to the nearest other for which `among` is True; infinite if there is none."""
        return nearest_distances(self.x, self.y, self._among(among, "among"))

    def has_room(self, new: ArrayLike, radius: ArrayLike, among: ArrayLike = True) -> Flags:
        """False for each of the `new` that has a settled animal within `radius` metres.

        They are taken in order, and each one that has room then counts as settled. Animals for
        which `among` is False neither need room nor take any.
        """
        population, listed = self._population, self._among(among, "among")
        new, radii = self._each(new, "has_room", bool), self._each(radius, "has_room")
        settled, asking = (listed & ~new).astype(np.int64), (listed & new).astype(np.int64)
        inhibit_in_order(population.community.landscape, population.table, radii, settled, asking)
        return (asking > 0) | ~(listed & new)

    def remove(self, which: ArrayLike) -> None:
        """Those for which it is True die, or leave. The arrays shorten when the method returns."""
        self._population.column("exit")[self._each(which, "remove", bool)] = GONE


class DrawnAnimal:
    """One animal's items of the arrays, for Mesa to draw."""

    def __init__(self, **items: Any) -> None:
        vars(self).update(items)


class ArrayBehaviour:
    def __init__(
        self,
        population: RulePopulation,
        kind: type[AnimalArrays],
        rng: np.random.Generator | None = None,
    ) -> None:
        self.population, self.rule = population, kind.__new__(kind)
        self.own = own = vars(self.rule)
        own |= {name: np.full(0, first) for name, first in kind.columns.items()}
        rng = rng or np.random.default_rng(population.key % 2**64)
        own |= {"_population": population, "values": population.values, "rng": rng}
        self._note_parents()
        kind.__init__(self.rule)

    def _note_parents(self) -> None:
        names = "identity", *self.rule.columns
        self.own["_parents"] = {name: getattr(self.rule, name).copy() for name in names}

    def catch_up(self) -> None:
        """The rule works on the table itself."""

    take_places = leave = catch_up

    def set_rates(self) -> None:
        rule = self.rule
        rule._has_rates = True
        survival = rule._each(rule.survival(), "survival")
        recruitment = rule._each(rule.recruitment(), "recruitment")
        rule._has_rates = False
        rates = self.population.column("rates")
        rates[:, 0], rates[:, 1] = survival, recruitment
        self._note_parents()

    def move(self) -> None:
        self.rule.move()
        self.population.grow_older()

    def enter(self, first: int, settles: bool) -> None:
        rule, count = self.rule, len(self.rule) - first
        if not count:
            return
        for name, value in rule.columns.items():
            self.own[name] = np.concatenate([self.own[name], np.full(count, value)])
        new = _read_only(np.arange(len(rule)) >= first)
        rule.enter(new)
        if settles:
            answer = rule.settle(new)
            if np.shape(answer) == (count,):
                answer = np.concatenate([np.ones(first, bool), np.asarray(answer)])
            rule.remove(new & ~rule._each(answer, "settle", bool))

    def step(self) -> None:
        self.rule.step()

    def follow(self, kept: NDArray[np.int64]) -> None:
        for name in self.rule.columns:
            self.own[name] = self.own[name][kept]

    def agents(self) -> list[Any]:
        rule, traits = self.rule, self.rule.traits
        names = "x", "y", "identity", "parent", "entry", "present", *rule.columns
        columns = {name: self.attribute(name) for name in (*names, *recorded_by(type(rule)))}
        return [
            DrawnAnimal(
                **{name: values.item(i) for name, values in columns.items()},
                traits={name: values.item(i) for name, values in traits.items()},
                unique_id=i + 1,
                random=None,
            )
            for i in range(len(rule))
        ]

    def attribute(self, name: str) -> Any:
        return self.rule._each(getattr(self.rule, name), name, None)

    def carried(self) -> AnimalColumns:
        return {name: self.own[name] for name in self.rule.columns}

    def restore(self, carried: AnimalColumns) -> None:
        for name in self.rule.columns.keys() & carried.keys():
            if carried[name].dtype != object:
                setattr(self.rule, name, carried[name])
            elif values := values_in(carried[name], reader({})):  # the fit was of agents
                found = [values.get(i, own) for i, own in enumerate(self.own[name].tolist())]
                setattr(self.rule, name, found)

    def close(self) -> None:
        """So that its arrays are freed now, and not by the collector of cycles."""
        del self.population.behaviour


def recorded_by(kind: Any) -> list[str]:
    """The attributes that a subclass of `Animal` or of `AnimalArrays` asks to have reported."""
    names = kind.recorded_attributes
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
