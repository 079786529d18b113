"""Metropolis-Hastings updates of a block of coefficients.

Alone, an update leaves the block's full conditional invariant. A non-centred update also moves the
centres by a one-to-one map, whose Jacobian is in the ratio, so it leaves the joint conditional of
the block and the centres invariant.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from demoscape.inference.augmented.metropolis import adopt_proposed, decide
from demoscape.inference.augmented.moves.base import Move
from demoscape.inference.augmented.moves.block_proposals import NO_SPECIES, Block, conclude, propose
from demoscape.model.individuals.latent.log_density import (
    ALL_SPECIES,
    population_changed,
    set_species_rates,
    set_survey_rates,
    survey_changed,
)
from demoscape.model.individuals.latent.marginals.summed import keep_summed, log_summed
from demoscape.model.individuals.latent.proposals.non_centred_centres import (
    note_centres,
    rescale_centres,
    restore_centres,
)
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate, propose_paths
from demoscape.model.individuals.latent.state import Chain, Target, restore_animals, save_animals
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.jit.undo_log import undo
from demoscape.study.formulas.priors import log_prior

_WITH = {
    PathUpdate.STILL: "",
    PathUpdate.CARRIED: ", with the unobserved steps",
    PathUpdate.STRETCHED: ", with all the steps",
    PathUpdate.NON_CENTRED: ", jointly",
}


@kernel
def _set_rates(target: Target, block: Block, coefficients: Floats) -> bool:
    """Set the rates that the block bears on. False if one is out of its range."""
    valid = True
    if block.paths == PathUpdate.NON_CENTRED:  # which may hold any rate at all
        valid = set_species_rates(target, ALL_SPECIES, coefficients)
    elif block.species != NO_SPECIES:
        valid = set_species_rates(target, block.species, coefficients)
    for survey in block.surveys:
        valid = valid and set_survey_rates(target, survey, coefficients)
    return valid


@inlined
def _bears_on_animals(block: Block) -> bool:
    found = False
    for flag in block.of_animals:
        found |= flag > 0
    return found


@kernel
def _rates_changed(target: Target, chain: Chain, block: Block) -> tuple[float, float, float]:
    """Go to `chain.proposed`: the stored terms' change, a log Jacobian, the new `log_summed`."""
    non_centred, change, jacobian = block.paths == PathUpdate.NON_CENTRED, 0.0, 0.0
    if not _set_rates(target, block, chain.proposed):
        return -math.inf, 0.0, 0.0
    if non_centred:
        jacobian = rescale_centres(target, chain)
        change = population_changed(target, chain, ALL_SPECIES, block.parts)
    elif block.species != NO_SPECIES:
        change = population_changed(target, chain, block.species, block.parts)
    for n in range(len(block.surveys) if change > -math.inf else 0):
        change += survey_changed(target, chain, block.surveys[n], block.of_animals[n] > 0)
    if not (chain.marginalised.active and change > -math.inf):
        return change, jacobian, chain.marginalised.value
    return change, jacobian, log_summed(target, chain, _bears_on_animals(block))


@kernel
def try_rates(target: Target, chain: Chain, block: Block, ascending: bool) -> float:
    """The log acceptance ratio of `chain.proposed`. If `ascending`, go there if that is above 0."""
    prior = log_prior(target.priors, chain.proposed)
    ratio = prior - chain.log_prior
    if ratio > -math.inf:
        if block.paths == PathUpdate.NON_CENTRED:
            note_centres(target, chain)
        change, jacobian, summed = _rates_changed(target, chain, block)
        ratio += change + jacobian + summed - chain.marginalised.value
        if ascending and ratio > 0 and decide(chain, prior - chain.log_prior + change, ratio + 1e9):
            adopt_proposed(chain, prior)
            keep_summed(chain, summed, _bears_on_animals(block))
            return ratio
        if block.paths == PathUpdate.NON_CENTRED:
            restore_centres(chain)
    undo(chain.incremental.undo_log)
    _set_rates(target, block, chain.coefficients)
    return ratio


@kernel
def move_rates(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    accepted, non_centred = True, block.paths == PathUpdate.NON_CENTRED
    for _ in range(repeats):
        if non_centred and accepted:
            note_centres(target, chain)
        correction, change, summed = propose(chain, block), -math.inf, 0.0
        prior = log_prior(target.priors, chain.proposed)
        if prior > -math.inf:
            change, jacobian, summed = _rates_changed(target, chain, block)
            correction += jacobian + summed - chain.marginalised.value
        accepted = conclude(chain, block, prior, change, correction)
        if accepted and chain.marginalised.active:
            keep_summed(chain, summed, _bears_on_animals(block))
        if non_centred and not accepted:
            restore_centres(chain)
    if not accepted:
        _set_rates(target, block, chain.coefficients)


@kernel
def move_with_paths(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    accepted, stretched = True, block.paths == PathUpdate.STRETCHED
    for _ in range(repeats):
        save_animals(chain)
        correction, change = propose(chain, block), -math.inf
        prior = log_prior(target.priors, chain.proposed)
        if prior > -math.inf and _set_rates(target, block, chain.proposed):
            change, correction = propose_paths(target, chain, block.species, stretched, correction)
        accepted = conclude(chain, block, prior, change, correction)
        if not accepted:
            restore_animals(chain)
    if not accepted:
        _set_rates(target, block, chain.coefficients)


@dataclass(frozen=True)
class RateMove(Move):
    block: Block
    repeats: int
    rates: str  # their names

    @cached_property
    def name(self) -> str:
        return self.rates + _WITH[self.block.paths]

    @cached_property
    def _kernel(self) -> Callable[[Target, Chain, Block, int], None]:
        with_paths = self.block.paths in (PathUpdate.CARRIED, PathUpdate.STRETCHED)
        return move_with_paths if with_paths else move_rates

    def apply(self, target: Target, chain: Chain) -> None:
        self._kernel(target, chain, self.block, self.repeats)
