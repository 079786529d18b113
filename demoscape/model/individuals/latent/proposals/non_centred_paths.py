"""A non-centred update of paths, which would otherwise constrain the movement kernel tightly.

What stays the same is each step's quantile under the kernel, and not the step itself
(Papaspiliopoulos, Roberts and Sköld 2007).
"""

import math

from demoscape.ibm.logdensity.one_species import log_path
from demoscape.ibm.processes.dispersal import DispersalKernel, set_dispersal
from demoscape.ibm.proposals.non_centred_paths import remap_after, rescale_until
from demoscape.model.individuals.latent.log_density import (
    ALL_PARTS,
    ALL_SPECIES,
    population_changed,
    survey_changed,
)
from demoscape.model.individuals.latent.state import Chain, Target
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import next_key


class PathUpdate(Choice):
    """What becomes of the animals' centres when coefficients change."""

    STILL = 0
    CARRIED = 1  # the steps after an animal's last record go to equally likely ones
    STRETCHED = 2  # and the steps before it are scaled with the kernel
    NON_CENTRED = 3  # see `non_centred_centres`


def path_updates_for(kernel: int) -> list[PathUpdate]:
    """Those that suit the coefficients of a movement kernel of that kind."""
    if kernel == DispersalKernel.NORMAL:
        return [PathUpdate.STILL, PathUpdate.CARRIED, PathUpdate.STRETCHED]
    if kernel == DispersalKernel.SELECTION:
        return [PathUpdate.STILL, PathUpdate.CARRIED]
    return [PathUpdate.STILL]


@inlined
def _anchor(target: Target, chain: Chain, i: int) -> int:
    """The period after which no record constrains animal i's path."""
    return target.known.last_seen[i] if i < len(target.known.fate) else chain.animals.entry[i]


@kernel
def _log_free_paths(target: Target, chain: Chain, species: int) -> float:
    total, statistics = 0.0, chain.incremental.statistics[species]
    for i in range(chain.animals.count):  # other species' animals have no terms here
        total += log_path(statistics, i, _anchor(target, chain, i), chain.animals.exit[i])
    return total


@kernel
def _remap_paths(target: Target, chain: Chain, species: int, stretched: bool) -> float:
    """Take the paths from the current kernels to the proposed ones. Returns the log Jacobian."""
    population, former = target.community.members[species], target.former[species]
    animals, old = chain.animals, chain.backup
    set_dispersal(former.movement, population.landscape, chain.coefficients)
    set_dispersal(former.natal, population.landscape, chain.coefficients)
    jacobian, start_is_known = 0.0, target.known.start_is_known > 0
    for i in range(animals.count):
        if animals.species[i] != species:
            continue
        anchor = _anchor(target, chain, i)
        if stretched:
            jacobian += rescale_until(population, former, old, animals, i, anchor, start_is_known)
        key = next_key(chain.stream)
        if not (
            jacobian > -math.inf and remap_after(population, former, old, animals, i, anchor, key)
        ):
            return -math.inf
    return jacobian


@kernel
def propose_paths(
    target: Target, chain: Chain, species: int, stretched: bool, correction: float
) -> tuple[float, float]:
    """After the proposed rates are set and the animals saved, move the paths to suit them.

    Returns the change in log-density, and `correction` with the log Jacobian added.
    """
    correction += _remap_paths(target, chain, species, stretched)
    if not correction > -math.inf:
        return -math.inf, correction
    correction += _log_free_paths(target, chain, species)
    change = population_changed(target, chain, ALL_SPECIES, ALL_PARTS)
    correction -= _log_free_paths(target, chain, species)
    for survey in range(len(chain.shared)):
        change += survey_changed(target, chain, survey, True)
    return change, correction
