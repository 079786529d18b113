"""Random-walk Metropolis for the range of inhibition and density, with the displaced summed out.

A long range with many newcomers fits about as well as a short one with few. So the intercept of
density takes its step in the log number of newcomers that are retained, which the data know well.
It leaves the block's conditional in the marginalised posterior invariant.
"""

import math

from demoscape.inference.augmented.moves.block_proposals import Block, conclude, propose
from demoscape.inference.augmented.moves.rates import RateMove
from demoscape.model.individuals.latent.log_density import (
    PARTS_OF_PLACE,
    population_changed,
    set_species_rates,
)
from demoscape.model.individuals.latent.marginals.displaced import (
    current_thinning,
    integrate_thinning,
)
from demoscape.model.individuals.latent.state import MOST_ANIMALS, Chain, Target
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.random import next_key, normal
from demoscape.study.formulas.priors import log_prior


@kernel
def move_range(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    """The block's first member is the intercept of density."""
    thinning, proposed, species = chain.thinning, chain.proposed, block.species
    if not thinning.in_use:
        return
    inhibition, intercept = target.community.members[species].inhibition, block.members[0]
    kept, displaced = current_thinning(chain)
    residents, accepted = 1.0, True
    for alive in chain.incremental.statistics[species].alive:
        residents += alive
    for _ in range(repeats):
        correction, change, prior = propose(chain, block), -math.inf, -math.inf
        proposed[intercept], new_kept, new_displaced = chain.coefficients[intercept], 0.0, 0.0
        valid = set_species_rates(target, species, proposed)
        if valid and inhibition.range >= thinning.least_range:
            new_kept, new_displaced = integrate_thinning(target, chain, True)
        if new_kept > 0:
            factor = kept / new_kept * math.exp(normal(next_key(chain.stream)) / residents**0.5)
            new_kept, new_displaced = factor * new_kept, factor * new_displaced
            proposed[intercept] += math.log(factor)
            prior = log_prior(target.priors, proposed)
        bounded = new_displaced < 2 * MOST_ANIMALS  # past that the run ends, and digits are lost
        if prior > -math.inf and bounded and set_species_rates(target, species, proposed):
            change = population_changed(target, chain, species, PARTS_OF_PLACE)
        accepted = conclude(chain, block, prior, change, correction + new_displaced - displaced)
        if accepted:
            kept, displaced = new_kept, new_displaced
    if not accepted:
        set_species_rates(target, species, chain.coefficients)
    integrate_thinning(target, chain, not accepted)


class InhibitionMove(RateMove):
    def apply(self, target: Target, chain: Chain) -> None:
        move_range(target, chain, self.block, self.repeats)
