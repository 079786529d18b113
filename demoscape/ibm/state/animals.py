"""The animals, as columns. The simulator and the sampler use the same table."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.spatial_hash import SpatialHash, new_spatial_hash
from demoscape.runtime.faults import MethodError
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct

NEVER = 1 << 30  # the entry of a row that holds no life; its exit is -1


BY_PERIOD = ("group", "x", "y", "away")
COLUMNS = ("identity", "parent", "species", "entry", "exit", "fate", "measures", *BY_PERIOD)


class Fate(Choice):
    """How a life ends."""

    NATURAL = 0
    DIED_ON_CAPTURE = 1
    REMOVED = 2


class Status(Choice):
    """How a simulation ends."""

    DONE = 0
    FULL = 1
    OUT_OF_RANGE = 2
    TOO_FEW = 3


class Event(Choice):
    """The random streams. Their numbers fix what a seed gives, so new ones go at the end."""

    ARRIVAL = 0
    SETTLEMENT = 1
    MEASURES = 2
    SURVIVAL = 3
    RECRUITMENT = 4
    MOVEMENT = 5
    HARVEST = 6
    YEARS = 7
    RECORDING = 8
    INHIBITION = 9
    PRESENCE = 10
    OFFSPRING = 11
    PARENTAGE = 12
    CEILING = 13  # the cap on a forecast
    ENVIRONMENT = 14
    CAPACITY = 15
    TRUNCATION = 16
    DISPERSAL = 17
    SEX = 18
    MATING = 19
    INHERITANCE = 20


class Squares(Struct):
    """The living, sorted by square of the map so that neighbours lie together in memory too."""

    of: Ints  # [animal], or -1
    begins: Ints  # [square]: the rank of its first animal
    places: Floats2  # [rank, (x, y)]


class Animals(Struct):
    """Rows up to `count` are in use. An animal is alive from `entry` to `exit`, both included.

    `group`, `x` and `y` have a column for each period, or one alone where the past is not needed.
    A newcomer that a competitor displaced has a row too, whose exit is the period before its entry.
    """

    count: int
    identity: Ints  # for life; it keys the animal's draws
    parent: Ints  # an identity, or 0
    entry: Ints
    exit: Ints
    fate: Ints
    group: Ints2  # sex, age and other classes in one number: see `traits`
    x: Floats2
    y: Floats2
    measures: Floats2  # numeric individual covariates
    species: Ints
    away: Ints2  # by period; with no column unless animals come and go
    scratch: Floats
    rates: Floats2  # [animal, (survival, recruitment)], over the step; a life table adds two
    rows: Ints  # scratch, as are the next two
    spatial_hash: SpatialHash
    squares: Squares


class Step(Struct):
    """The passage from one period to the next."""

    period: int  # the old one
    slot: int  # the fitted period whose layers and effects apply: the same, but in a forecast
    next_slot: int
    trend: float
    length: float
    interval: float  # 1; or the fitted interval, whose growth a forecast's step of length 1 keeps


def new_animals(
    capacity: int, periods: int, measures: int, away: bool = False, rates: int = 2
) -> Animals:
    return Animals(
        count=0,
        identity=np.zeros(capacity, np.int64),
        parent=np.zeros(capacity, np.int64),
        entry=np.full(capacity, NEVER),
        exit=np.full(capacity, -1),
        fate=np.zeros(capacity, np.int64),
        group=np.zeros((capacity, periods), np.int64),
        x=np.zeros((capacity, periods)),
        y=np.zeros((capacity, periods)),
        measures=np.zeros((capacity, measures)),
        species=np.zeros(capacity, np.int64),
        away=np.zeros((capacity, periods * away), np.int64),
        scratch=np.zeros(capacity),
        rates=np.zeros((capacity, rates)),
        spatial_hash=new_spatial_hash(capacity, 1),
        rows=np.zeros(capacity, np.int64),
        squares=Squares(
            of=np.zeros(capacity, np.int64),
            begins=np.zeros(2 * capacity + 2, np.int64),
            places=np.zeros((capacity, 2)),
        ),
    )


def columns_of(animals: Animals) -> dict[str, NDArray]:
    """A copy of the rows in use."""
    return {name: getattr(animals, name)[: animals.count].copy() for name in COLUMNS}


def animals_from(columns: dict[str, NDArray], capacity: int) -> Animals:
    away = "away" in columns and columns["away"].shape[1] > 0
    animals = new_animals(capacity, columns["x"].shape[1], columns["measures"].shape[1], away)
    animals.count = len(columns["x"])
    for name in columns.keys() & COLUMNS:  # a snapshot may also hold a rule's own attributes
        getattr(animals, name)[: animals.count] = columns[name]
    return animals


@inlined
def column_of(animals: Animals, period: int) -> int:
    return period if animals.x.shape[1] > 1 else 0


@inlined
def is_alive(animals: Animals, i: int, period: int) -> bool:
    return animals.entry[i] <= period <= animals.exit[i]


@inlined
def is_displaced(animals: Animals, i: int) -> bool:
    return animals.exit[i] == animals.entry[i] - 1


@inlined
def is_away(animals: Animals, i: int, period: int) -> bool:
    return animals.away.shape[1] > 0 and animals.away[i, column_of(animals, period)] > 0


@inlined
def is_present(animals: Animals, i: int, period: int) -> bool:
    return is_alive(animals, i, period) and not is_away(animals, i, period)


@inlined
def is_exposed(animals: Animals, i: int, period: int) -> bool:
    """There for a survey to find, as the period stands so far."""
    return remains(animals, i, period) and not is_away(animals, i, period)


@inlined
def remains(animals: Animals, i: int, period: int) -> bool:
    """Alive in the period, and not taken out during it."""
    taken = animals.fate[i] != Fate.NATURAL and animals.exit[i] == period
    return is_alive(animals, i, period) and not taken


@kernel
def abundance(animals: Animals, species: int, period: int) -> int:
    total = 0
    for i in range(animals.count):
        total += is_alive(animals, i, period) and animals.species[i] == species
    return total


@kernel
def add_animal(
    animals: Animals,
    species: int,
    identity: int,
    parent: int,
    period: int,
    group: int,
    x: float,
    y: float,
) -> int:
    """The new row, or -1 if the table is full."""
    i, at = animals.count, column_of(animals, period)
    if i == len(animals.entry):
        return -1
    animals.count += 1
    animals.identity[i], animals.parent[i], animals.fate[i] = identity, parent, Fate.NATURAL
    animals.entry[i] = animals.exit[i] = period
    animals.species[i] = species
    animals.group[i, at], animals.x[i, at], animals.y[i, at] = group, x, y
    return i


@kernel
def add_blank_row(animals: Animals, species: int, period: int) -> int:
    """For a move that has made room beforehand, and so has no way to go on without the row."""
    i = add_animal(animals, species, 0, 0, period, 0, 0.0, 0.0)
    if i < 0:
        raise MethodError(
            "A move of the sampler found no room for an animal, and was stopped. This is a defect "
            "of demoscape: please report it, with the study."
        )
    return i


@inlined
def _copy(source: Animals, i: int, target: Animals, k: int) -> None:
    target.identity[k], target.parent[k] = source.identity[i], source.parent[i]
    target.entry[k] = source.entry[i]
    target.exit[k] = source.exit[i]
    target.fate[k], target.species[k] = source.fate[i], source.species[i]
    for at in range(source.away.shape[1]):
        target.away[k, at] = source.away[i, at]
    for at in range(source.x.shape[1]):
        target.group[k, at] = source.group[i, at]
        target.x[k, at], target.y[k, at] = source.x[i, at], source.y[i, at]
    for measure in range(source.measures.shape[1]):
        target.measures[k, measure] = source.measures[i, measure]


@kernel
def copy_animal(source: Animals, i: int, target: Animals, k: int) -> None:
    _copy(source, i, target, k)


@kernel
def drop_the_dead(animals: Animals, period: int) -> None:
    """Keep those alive in `period`, in order, so that nearby rows stay near on the map."""
    rows, alive = animals.rows, 0
    for i in range(animals.count):
        rows[alive] = i
        alive += animals.exit[i] >= period
    animals.count = alive
    for n in range(alive):
        _copy(animals, rows[n], animals, n)
