"""Subpopulations: who is in each, the years that they share, and dispersal between them."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Animals, Event, column_of, is_alive, remains
from demoscape.ibm.state.input_values import InputValues
from demoscape.ibm.state.landscape import Landscape, cell_at, point_in
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints, Ints2, Struct
from demoscape.runtime.random import below, derive, event_key, normal, uniform


class Subpopulations(Struct):
    """A population that has none counts as one. A name that ends in `at` is a place in `inputs`."""

    of: Ints  # [cell]; empty if there is one
    cells: Ints  # in the order of their subpopulations
    begins: Ints  # [subpopulation], and the end of the last
    inputs: InputValues
    correlation_at: int
    dispersal_at: Ints2  # [from, to]
    survival_at: int  # of dispersal
    disperses: Ints  # [group]; empty if none does
    sizes: Floats  # scratch, [subpopulation]


def laid_out(subpopulations: Subpopulations, of: NDArray[np.int64]) -> Subpopulations:
    """On a landscape whose cells belong to these."""
    if (count := len(subpopulations.sizes)) == 1:
        return subpopulations
    begins = np.r_[0, np.cumsum(np.bincount(of, minlength=count))]
    return subpopulations.replace(of=of, cells=np.argsort(of, kind="stable"), begins=begins)


@inlined
def subpopulation_of(
    subpopulations: Subpopulations, land: Landscape, animals: Animals, i: int, period: int
) -> int:
    if len(subpopulations.of) == 0:
        return 0
    at = column_of(animals, period)
    return subpopulations.of[cell_at(land, animals.x[i, at], animals.y[i, at])]


@kernel
def count_subpopulations(
    subpopulations: Subpopulations, land: Landscape, animals: Animals, species: int, period: int
) -> None:
    """Those that remain, into `sizes`."""
    for k in range(len(subpopulations.sizes)):
        subpopulations.sizes[k] = 0
    for i in range(animals.count):
        if remains(animals, i, period) and animals.species[i] == species:
            subpopulations.sizes[subpopulation_of(subpopulations, land, animals, i, period)] += 1


@kernel
def year_effect(subpopulations: Subpopulations, k: int, key: int) -> float:
    """A standard normal draw, correlated with that of every other subpopulation for this key."""
    shared = normal(derive(key, -1))
    if len(subpopulations.sizes) == 1:
        return shared
    correlation = subpopulations.inputs.value[subpopulations.correlation_at]
    return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * normal(derive(key, k))


@inlined
def cell_in(subpopulations: Subpopulations, k: int, key: int) -> int:
    first, end = subpopulations.begins[k], subpopulations.begins[k + 1]
    return subpopulations.cells[first + below(key, end - first)]


@kernel
def disperse(
    subpopulations: Subpopulations, land: Landscape, animals: Animals, period: int, key: int
) -> None:
    """Move those alive in that period. One that is bound for lost habitat stays."""
    value, at, begins = (
        subpopulations.inputs.value,
        column_of(animals, period),
        subpopulations.begins,
    )
    for i in range(animals.count):
        if not (is_alive(animals, i, period) and subpopulations.disperses[animals.group[i, at]]):
            continue
        chances = subpopulations.dispersal_at[
            subpopulation_of(subpopulations, land, animals, i, period)
        ]
        own, total = event_key(key, Event.DISPERSAL, period, animals.identity[i]), 0.0
        for k in range(len(chances)):
            total += value[chances[k]]
        if uniform(own) >= total:
            continue
        left, k = uniform(derive(own, 0)) * total - value[chances[0]], 0
        while left > 0 and k < len(chances) - 1:
            k += 1
            left -= value[chances[k]]
        if begins[k] == begins[k + 1]:
            continue
        if uniform(derive(own, 1)) < value[subpopulations.survival_at]:
            cell = cell_in(subpopulations, k, derive(own, 2))
            animals.x[i, at], animals.y[i, at] = point_in(land, cell, derive(own, 3))
        else:
            animals.exit[i] = period - 1
