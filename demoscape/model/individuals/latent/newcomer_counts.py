"""The number of newcomers in each patch, which is sufficient for density if no life lasts."""

import math

from demoscape.ibm.processes.recruitment import founders_of
from demoscape.ibm.state.landscape import patch_at
from demoscape.model.individuals.latent.state import Chain, Target
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats2


@kernel
def log_newcomers(target: Target, species: int, tally: Floats2) -> float:
    """Up to a constant, from `tally[surface, patch]`."""
    population = target.community.members[species]
    surfaces, total = population.surfaces, 0.0
    for t in range(len(surfaces.of)):
        for group in range(surfaces.of.shape[1]):
            total -= founders_of(population, t, group)
    for surface in range(len(tally)):
        for patch in range(tally.shape[1]):
            if tally[surface, patch]:
                total += tally[surface, patch] * math.log(surfaces.value[surface, patch])
    return total


@kernel
def count_newcomers(target: Target, chain: Chain, species: int, tally: Floats2) -> None:
    population, animals = target.community.members[species], chain.animals
    for surface in range(len(tally)):
        for patch in range(tally.shape[1]):
            tally[surface, patch] = 0.0
    for i in range(animals.count):
        if animals.species[i] == species:
            t = animals.entry[i]
            patch = patch_at(population.landscape, animals.x[i, t], animals.y[i, t])
            tally[population.surfaces.of[t, animals.group[i, t]], patch] += 1
