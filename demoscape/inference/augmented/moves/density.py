"""Random-walk Metropolis for the coefficients of density, from their sufficient statistics.

Where no life lasts beyond its period, density bears only on the number of newcomers in each patch.
One pass over the animals then serves many steps, which leave the block's conditional invariant.
"""

import math

from demoscape.inference.augmented.moves.block_proposals import Block, conclude, propose
from demoscape.inference.augmented.moves.rates import RateMove
from demoscape.model.individuals.latent.log_density import population_changed, set_species_rates
from demoscape.model.individuals.latent.newcomer_counts import count_newcomers, log_newcomers
from demoscape.model.individuals.latent.state import Chain, Target
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.undo_log import keep
from demoscape.study.formulas.priors import log_prior


@kernel
def move_density(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    species, tally = block.species, block.tally
    count_newcomers(target, chain, species, tally)
    now, others = log_newcomers(target, species, tally), chain.log_density - chain.log_prior
    for _ in range(repeats):
        correction, new = propose(chain, block), -math.inf
        prior = log_prior(target.priors, chain.proposed)
        if prior > -math.inf and set_species_rates(target, species, chain.proposed):
            new = log_newcomers(target, species, tally)
        if conclude(chain, block, prior, new - now, correction):
            now = new
    set_species_rates(target, species, chain.coefficients)
    others += population_changed(target, chain, species, block.parts)
    chain.log_density = others + chain.log_prior
    keep(chain.incremental.undo_log)


class DensityMove(RateMove):
    def apply(self, target: Target, chain: Chain) -> None:
        move_density(target, chain, self.block, self.repeats)
