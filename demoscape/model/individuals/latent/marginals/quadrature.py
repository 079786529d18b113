"""Choosing the quadrature lattice over which the undetected animals are summed, if that pays."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.logdensity.independent_lives import has_independent_lives
from demoscape.model.individuals.latent.log_density import set_target
from demoscape.model.individuals.latent.marginals.summed import log_summed
from demoscape.model.individuals.latent.proposals.non_centred_centres import prepare_allocations
from demoscape.model.individuals.latent.state import (
    Chain,
    Summed,
    Target,
    make_room,
    nothing_marginalised,
)
from demoscape.observation.marginals.effective_area import is_smooth, new_lattice, nodes_of

TOLERANCE = 0.01  # in the mean number undetected, which is that error in the log-density
_FIRST_SPACING, _FINER = 0.7, 0.8  # of the narrowest sigma; of the spacing before
_NODES_FOR_AN_ANIMAL = 12  # in a period: past this, the undetected are cheaper than their sum
_LIVES_FOR_A_NODE = 400  # that can be added up in the time that a node takes


def can_sum_undetected(target: Target) -> bool:
    independent = all(map(has_independent_lives, target.community.members))
    return independent and target.surveys.scales_identified >= 0 and is_smooth(target.surveys)


def use_lattice(target: Target, chain: Chain, spacing: float) -> None:
    community = target.community
    shape = len(community.landscape.patch_start) - 1, community.groups, len(chain.terms) ** 2
    lattice = new_lattice(community, target.surveys, spacing)
    chain.marginalised = nothing_marginalised().replace(
        kind=Summed.UNDETECTED,
        lattice=lattice,
        effective_area=np.zeros(shape),
        proposed=np.zeros(shape),
    )
    if any(len(count_totals.term) for count_totals in chain.count_totals):
        prepare_allocations(target, chain)


def _means_on(target: Target, chain: Chain, spacing: float, draws: NDArray) -> NDArray[np.float64]:
    """Give the chain that lattice, and return the mean number undetected at each draw."""
    use_lattice(target, chain, spacing)
    means = []
    for coefficients in draws:
        set_target(target, coefficients)
        means.append(log_summed(target, chain, True))
    return np.array(means)


def sum_undetected(target: Target, chain: Chain, draws: NDArray, animal_periods: float) -> None:
    """On a lattice fine enough for those coefficients, if it is cheaper than that many animals."""
    community, sigma, periods = target.community, np.inf, len(chain.terms)
    make_room(target, chain, chain.animals.count + 1)
    for coefficients in draws:
        set_target(target, coefficients)
        sigma = min(sigma, *(one.least_sigma() for one in target.surveys.own))
    spacing, most = _FIRST_SPACING * sigma, _NODES_FOR_AN_ANIMAL * animal_periods
    lives, chosen = community.groups * periods**2, nothing_marginalised()
    while nodes_of(community.landscape, spacing) < 4 * most:
        means, tried = _means_on(target, chain, spacing, draws), chain.marginalised
        distinct = len(set(tried.lattice.like_period)) * len(set(tried.lattice.like_group))
        cost = len(tried.lattice.x) * distinct + len(tried.lattice.area) * lives / _LIVES_FOR_A_NODE
        if cost > most:
            break
        # The error falls as the sixth power of the spacing, so half of it shows nearly all.
        if abs(_means_on(target, chain, spacing / 2, draws) - means).max() < 0.95 * TOLERANCE:
            chosen = tried
            break
        spacing *= _FINER
    chain.marginalised = chosen
    set_target(target, chain.coefficients)
