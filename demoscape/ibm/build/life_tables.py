"""Builds a life table, its subpopulations and a ceiling, and declares their inputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.ceiling import NO_CEILING, Ceiling
from demoscape.ibm.processes.life_table import NOT_GIVEN, LifeTable
from demoscape.ibm.processes.subpopulations import Subpopulations, laid_out
from demoscape.ibm.state.input_values import InputValues
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE, PROBABILITY
from demoscape.study.formulas.parameters import Parameter, Parameters
from demoscape.study.formulas.rates import Link
from demoscape.study.life_tables.studbook import Studbook
from demoscape.study.schema.life_tables import (
    LARGEST_LITTER,
    MEAN,
    MOST_AT_START,
    CapacitySpec,
    SubpopulationSpec,
)
from demoscape.study.schema.uncertain import Uncertain, as_written, highest
from demoscape.study.setting import Setting
from demoscape.study.subpopulations import Subpopulation, subpopulations_of

SHARED_YEARS = 0.5  # the correlation between subpopulations, by default
Limits = tuple[float, float]
# Each column of `LifeTable.at` that is one key: its meaning, limits and default.
_SCALARS: dict[str, tuple[str, Limits, float]] = {
    "breeding_sd": ("deviation of breeding between years", PROBABILITY, 0),
    "correlation": ("correlation of survival and breeding between years", (-1, 1), 0),
    "breeding_at_capacity": ("share that breeds at the ceiling", PROBABILITY, NOT_GIVEN),
    "steepness": ("how sharply breeding falls near the ceiling", (0.01, 100), 2),
    "allee": ("number of animals at which breeding is halved", POSITIVE, 0),
}


class InputBuilder:
    """Declares inputs as parameters, each once, and gives their places in an `InputValues`."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.places: dict[str | float, int] = {}
        self.rows: list[tuple[float, int, int]] = []

    def constant(self, value: float) -> int:
        if value not in self.places:
            self.places[value] = len(self.rows)
            self.rows.append((value, -1, Link.IDENTITY))
        return self.places[value]

    def add(
        self, name: str, meaning: str, limits: Limits, value: float | None, default: float = 0
    ) -> int:
        if value is None:
            return self.constant(default)
        if name not in self.places:
            value = value.changed(limits=limits) if isinstance(value, Uncertain) else value
            link = Link.LOGIT if limits == PROBABILITY else Link.LOG
            link = Link.IDENTITY if limits[0] < 0 else link
            flat = Prior("uniform", limits[0], min(limits[1], 1e9))  # only if it is not fixed
            rate = name.partition("[")[0]
            parameter = Parameter(name, rate, meaning, flat, link, limits)
            self.places[name] = len(self.rows)
            self.rows.append((value, self.parameters.add_input(parameter, value), link))
        return self.places[name]

    def built(self) -> InputValues:
        value, at, link = np.reshape(self.rows, (-1, 3)).T
        return InputValues(value=value, at=at, link=link)


def _of(one: Subpopulation, name: str) -> tuple[str, str]:
    """The prefix of a value's name, and the end of its meaning."""
    return (one.prefix, f" in {one.name}") if one.gives(name) else ("", "")


def _by_age(
    builder: InputBuilder,
    one: Subpopulation,
    name: str,
    meaning: str,
    first: int,
    ages: int,
    like: list[float] | None = None,
) -> list[int]:
    """The last value holds for all older animals. It is -1 where `like` has its distribution."""
    values, (prefix, place), found = one.rate(name), _of(one, name), []
    for n, value in enumerate(values):
        age, onward = first + n, n == len(values) - 1
        theirs = (like[n:] if onward else like[n : n + 1]) or like[-1:] if like else []
        if isinstance(value, Uncertain) and {*map(as_written, theirs)} == {value.text}:
            found.append(-1)
            continue
        when = "in the first year" if age == 0 and not onward else f"at age {age}"
        when = f"from age {age} on" if onward else when
        label, when = (f"[{age}]", f" {when}") if len(values) > 1 else ("", "")
        found.append(builder.add(prefix + name + label, meaning + when + place, PROBABILITY, value))
    return (found + found[-1:] * ages)[:ages]


def _survival(builder: InputBuilder, one: Subpopulation, ages: int) -> NDArray[np.int64]:
    found = np.full((2, ages, 2), builder.constant(0))
    for column, (key, meaning) in enumerate(
        {"survival": "survival", "survival_sd": "deviation between years of survival"}.items()
    ):
        differ = one.rate(f"male_{key}") is not None
        for sex, who in enumerate((" of females", " of males")):
            if one.rate(name := f"male_{key}" if sex and differ else key):
                like = one.rate(key) if name != key else None
                own = _by_age(builder, one, name, meaning + who * differ, 0, ages, like)
                found[sex, :, column] = np.where(np.array(own) < 0, found[0, :, column], own)
    return found.reshape(-1, 2)


def _ages(builder: InputBuilder, spec: Any, ages: int) -> list[int]:
    limits, found = (1.0, ages - 0.5), []  # an age is rounded

    def add(name: str, meaning: str, value: float) -> int:
        return builder.add(name, meaning, limits, value)

    oldest = add("oldest", "last age lived", spec.oldest)
    for name, who in (("breeding_ages", ""), ("male_breeding_ages", " of males")):
        if given := getattr(spec, name):
            pairs = zip(("first", "last"), given, strict=False)
            own = [add(f"{name}[{end}]", f"{end} breeding age{who}", age) for end, age in pairs]
        found += [*own, oldest][:2]
    return [*found, oldest]


def _litter(builder: InputBuilder, one: Subpopulation, sizes: int) -> tuple[int, NDArray[np.int64]]:
    """The place of its mean, and that of each size's share."""
    litter, (prefix, place) = one.rate("litter"), _of(one, "litter")
    name, limits = f"{prefix}litter", (0.0, sizes - 1.0)
    mean = builder.add(name, f"mean size of a litter{place}", limits, litter.get(MEAN), NOT_GIVEN)
    shares = np.full(sizes, builder.constant(0))
    for size, share in () if MEAN in litter else litter.items():
        meaning = f"share of litters of {size}{place}"
        shares[int(size)] = builder.add(f"{name}[{size}]", meaning, PROBABILITY, share)
    return mean, shares


def _sizes(litter: Mapping[str, float]) -> int:
    """A mean leaves room for a sweep or a prior to raise it."""
    if MEAN in litter:
        return min(4 * math.ceil(highest(litter[MEAN])) + 4, LARGEST_LITTER) + 1
    return max(map(int, litter)) + 1


def _start(builder: InputBuilder, one: Subpopulation, ages: int) -> tuple[int, NDArray[np.int64]]:
    """The place of its number, and that of each group's."""
    start, name = one.spec.start or one.population.start, f"{one.prefix}start"
    place, limits = f" in {one.name}" * bool(one.name), (0.0, float(MOST_AT_START))
    total = builder.add(name, f"starting number{place}", limits, start.number if start else None)
    groups = np.full((2, ages), builder.constant(0))
    for sex, (letter, who) in enumerate({"F": "females", "M": "males"}.items()):
        for age, number in enumerate(getattr(start, letter, None) or (), 1):
            meaning = f"starting number of {who} aged {age}{place}"
            groups[sex, age] = builder.add(
                f"{name}[{letter},{age}]", meaning, limits, number or None
            )
    return total, groups.ravel()


def _scalars(builder: InputBuilder, one: Subpopulation) -> list[int]:
    found = []
    for name, (meaning, limits, default) in _SCALARS.items():
        prefix, place = _of(one, name)
        found.append(builder.add(prefix + name, meaning + place, limits, one.rate(name), default))
    return found


def _sex_ratio(builder: InputBuilder, one: Subpopulation) -> int:
    (prefix, place), given = _of(one, "sex_ratio"), one.rate("sex_ratio")
    meaning = f"share of males at birth{place}"
    return builder.add(f"{prefix}sex_ratio", meaning, PROBABILITY, 0.5 if given is None else given)


def no_life_table() -> LifeTable:
    return LifeTable.empty(inputs=InputValues.empty())


def build_life_table(setting: Setting, studbook: Studbook | None) -> LifeTable:
    study, builder = setting.inputs.spec, InputBuilder(setting.parameters)
    everyone, ages = subpopulations_of(study), len(setting.traits.classes["age"])
    survival = [_survival(builder, one, ages) for one in everyone]
    ages_at = _ages(builder, study.population.life_table, ages)
    breeding = [
        _by_age(builder, one, "breeding", "share of females that breed", first, ages)
        if one.rate("breeding")
        else [builder.add("breeding", "share of females that breed", PROBABILITY, 1.0)] * ages
        for one in everyone
        for first in [round(one.rate("breeding_ages")[0])]
    ]
    sizes = max(_sizes(one.rate("litter")) for one in everyone)
    mean_litter, litters = zip(*(_litter(builder, one, sizes) for one in everyone), strict=True)
    _sex_ratio(builder, Subpopulation("", SubpopulationSpec(), study.population))  # of releases
    scalars = [_scalars(builder, one) for one in everyone]
    ratios = [_sex_ratio(builder, one) for one in everyone]
    totals, starts = zip(*(_start(builder, one, ages) for one in everyone), strict=True)
    listed, places = np.zeros((0, 2)), np.zeros((0, 2))
    if studbook:
        listed = np.column_stack([studbook.sex * ages + studbook.age, studbook.subpopulation])
        places = studbook.places
    shape = len(everyone), 2 * ages
    return LifeTable(
        ages=ages,
        inputs=builder.built(),
        ages_at=np.array(ages_at),
        at=np.column_stack([scalars, mean_litter, ratios, totals]),
        survival_at=np.array(survival),
        breeding_at=np.array(breeding),
        litter_at=np.array(litters),
        start_at=np.array(starts),
        listed=listed,
        listed_places=places,
        oldest=0,
        adult=np.zeros(2 * ages),
        means=np.zeros((*shape, 2)),
        litter=np.zeros((len(everyone), sizes)),
        mean_litter=np.zeros(len(everyone)),
        growth=np.zeros(len(everyone)),
        stable=np.zeros(shape),
        clamped=0,
        year=np.zeros((*shape, 2)),
    )


def build_subpopulations(setting: Setting) -> Subpopulations:
    study, builder, traits = setting.inputs.spec, InputBuilder(setting.parameters), setting.traits
    everyone, spec = subpopulations_of(study), study.metapopulation
    dispersal = [
        builder.add(
            f"{one.prefix}dispersal[{to.name}]",
            f"share that disperses from {one.name} to {to.name}",
            PROBABILITY,
            one.spec.dispersal.get(to.name),
        )
        for one in everyone
        for to in everyone
    ]
    disperses, survival = np.zeros(0, bool), builder.constant(1)
    if any(one.spec.dispersal for one in everyone):
        first, last = [*spec.dispersal_ages, math.inf][:2]
        disperses = (first <= traits.level_of("age")) & (traits.level_of("age") <= last)
        if spec.dispersal_sex:
            disperses &= traits.level_of("sex") == "FM".index(spec.dispersal_sex)
        meaning = "share that survives dispersal"
        survival = builder.add(
            "dispersal_survival", meaning, PROBABILITY, spec.dispersal_survival, 1
        )
    given = SHARED_YEARS if spec.correlation is None else spec.correlation
    meaning = "correlation of good and bad years between subpopulations"
    correlation = builder.add(
        "metapopulation.correlation", meaning, PROBABILITY, given if everyone[1:] else None
    )
    subpopulations = Subpopulations(
        of=np.zeros(0),
        cells=np.zeros(0),
        begins=np.zeros(0),
        inputs=builder.built(),
        correlation_at=correlation,
        dispersal_at=np.reshape(dispersal, (len(everyone), -1)),
        survival_at=survival,
        disperses=disperses,
        sizes=np.zeros(len(everyone)),
    )
    return laid_out(subpopulations, setting.subpopulation_of)


def ceiling_areas(
    specs: Sequence[CapacitySpec | None],
    of: NDArray,
    cell_area: float,
    layers: Mapping[str, NDArray],
) -> NDArray[np.float64]:
    """`of` gives each cell's subpopulation, and `layers` are [slot, cell]."""
    used = [layers[spec.layer] for spec in specs if spec and spec.layer]
    areas = np.ones((max(map(len, used), default=1), len(specs)))
    for k, spec in enumerate(specs):
        if spec and spec.density is not None:
            quality = layers[spec.layer][:, of == k].clip(0) if spec.layer else (of == k)[None]
            areas[:, k] = quality.sum(1) * cell_area
    return areas


def build_ceiling(
    setting: Setting, parameters: Parameters, everyone: Sequence[Subpopulation], prefix: str = ""
) -> Ceiling:
    builder, at = InputBuilder(parameters), []
    specs = [one.capacity for one in everyone]
    for one, spec in zip(everyone, specs, strict=True) if any(specs) else ():
        own = prefix + one.prefix * bool(one.spec.capacity)
        place = f" in {one.name}" * bool(one.spec.capacity)
        spec = spec or CapacitySpec()
        mean = spec.ceiling if spec.density is None else spec.density
        meaning = "ceiling, in animals" + " per km²" * (spec.density is not None) + place
        at.append(builder.add(f"{own}ceiling", meaning, POSITIVE, mean, NO_CEILING))
        meaning = f"deviation of the ceiling between years{place}"
        at.append(builder.add(f"{own}ceiling_sd", meaning, POSITIVE, spec.sd))
    named = {spec.layer for spec in specs if spec and spec.layer}
    if named - setting.layers.keys():  # its fault is already on the list
        setting.inputs.faults.raise_any()
    layers = {name: setting.layers[name].in_cells(setting.habitat) for name in named}
    return Ceiling(
        inputs=builder.built(),
        at=np.reshape(at, (-1, 2)),
        area=ceiling_areas(specs, setting.subpopulation_of, setting.habitat.grid.cell_area, layers),
        factor=np.ones(len(everyone)),
    )
