"""Many steps of density's coefficients for one pass over the animals, where no life lasts.

Density then bears on nothing but how many newcomers each patch got, which is tallied once.
"""

import math

from demoscape.ibm.landscape import patch_at
from demoscape.ibm.ledger import recount_species
from demoscape.ibm.population import Population
from demoscape.ibm.recruitment import founders_of
from demoscape.ibm.simulator import set_population
from demoscape.inference.mcmc.parameter_moves import Block, conclude, propose
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.runtime.bundle import Floats2
from demoscape.runtime.compiled import kernel
from demoscape.runtime.journal import keep
from demoscape.study.priors import log_prior


@kernel
def _log_newcomers(population: Population, tally: Floats2) -> float:
    """Up to a constant, from `tally[surface, patch]`."""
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
def move_density(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    population, animals, tally = target.community.members[block.species], chain.animals, block.tally
    for surface in range(len(tally)):
        for patch in range(tally.shape[1]):
            tally[surface, patch] = 0.0
    for i in range(animals.count):
        if animals.species[i] == block.species:
            t = animals.entry[i]
            patch = patch_at(population.landscape, animals.x[i, t], animals.y[i, t])
            tally[population.surfaces.of[t, animals.group[i, t]], patch] += 1
    now, others = _log_newcomers(population, tally), chain.log_density - chain.log_prior
    for _ in range(repeats):
        correction, new = propose(chain, block), -math.inf
        prior = log_prior(target.priors, chain.proposed)
        if prior > -math.inf and set_population(population, chain.proposed):
            new = _log_newcomers(population, tally)
        if conclude(chain, block, prior, new - now, correction):
            now = new
    set_population(population, chain.coefficients)
    others += recount_species(target.community, chain.ledger, animals, block.species, block.parts)
    chain.log_density = others + chain.log_prior
    keep(chain.ledger.journal)
