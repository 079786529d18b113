"""A ceiling on each subpopulation: above it, the excess dies at random (Lacy 1993)."""

from demoscape.ibm.processes.subpopulations import (
    Subpopulations,
    count_subpopulations,
    subpopulation_of,
    year_effect,
)
from demoscape.ibm.state.animals import Animals, Event, Step, is_alive
from demoscape.ibm.state.input_values import InputValues
from demoscape.ibm.state.landscape import Landscape
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints2, Struct
from demoscape.runtime.random import event_key, uniform

NO_CEILING = 1e100


class Ceiling(Struct):
    inputs: InputValues
    at: Ints2  # [subpopulation, (mean, deviation)]: places in `inputs`; empty if none has one
    area: Floats2  # [slot, subpopulation]: km² of habitat, by its quality; 1 if it is of animals
    factor: Floats  # [subpopulation]: 1, or what a forecast multiplies it by


@inlined
def _scale(ceiling: Ceiling, k: int, slot: int) -> float:
    return ceiling.area[min(slot, len(ceiling.area) - 1), k] * ceiling.factor[k]


@inlined
def mean_ceiling(ceiling: Ceiling, k: int, slot: int) -> float:
    if len(ceiling.at) == 0:
        return NO_CEILING
    return ceiling.inputs.value[ceiling.at[k, 0]] * _scale(ceiling, k, slot)


@kernel
def truncate(
    ceiling: Ceiling,
    subpopulations: Subpopulations,
    land: Landscape,
    animals: Animals,
    species: int,
    step: Step,
    key: int,
) -> None:
    """At the end of that step."""
    period, surviving, is_over = step.period + 1, subpopulations.sizes, False
    count_subpopulations(subpopulations, land, animals, species, period)
    year = event_key(key, Event.CAPACITY, period, species)
    for k in range(len(surviving)):
        sd = ceiling.inputs.value[ceiling.at[k, 1]] * _scale(ceiling, k, step.next_slot)
        drawn = mean_ceiling(ceiling, k, step.next_slot) + sd * year_effect(subpopulations, k, year)
        surviving[k] = max(drawn, 0.0) / surviving[k] if surviving[k] else 1.0
        is_over |= surviving[k] < 1
    for i in range(animals.count if is_over else 0):
        if is_alive(animals, i, period) and animals.species[i] == species:
            chance = surviving[subpopulation_of(subpopulations, land, animals, i, period)]
            if uniform(event_key(key, Event.TRUNCATION, period, animals.identity[i])) >= chance:
                animals.exit[i] = period - 1
