"""When to sum latent values out, and the move that does so round other moves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.dispersal import INDEPENDENT
from demoscape.ibm.population import POOL
from demoscape.ibm.unrelated import are_unrelated
from demoscape.inference.mcmc import sums
from demoscape.inference.mcmc.books import set_target
from demoscape.inference.mcmc.state import (
    CENTRES,
    MOST_ANIMALS,
    NOTHING,
    UNDETECTED,
    Chain,
    Target,
    make_room,
    no_sums,
)
from demoscape.inference.mcmc.tethers import prepare_credits
from demoscape.observation.coverage import is_smooth, new_lattice, nodes_of
from demoscape.observation.dispatch import TRANSECTS
from demoscape.observation.traps.state import PRECISION

Call = tuple[Callable[..., None], Any, int]  # a move, what it moves, and how many times

TOLERANCE = 0.01  # in the mean number undetected, which is that error in the log-density
_FIRST_SPACING, _FINER = 0.7, 0.8  # of the narrowest sigma; of the spacing before
_NODES_FOR_AN_ANIMAL = 12  # in a period: past this, the undetected are cheaper than their sum
_LIVES_FOR_A_NODE = 400  # that can be added up in the time that a node takes
_MOST_HOMES = 3e6  # animals seen in a period, times cells


@contextmanager
def summing(target: Target, chain: Chain) -> Iterator[None]:
    if chain.sums.kind == NOTHING:
        yield
        return
    make_room(target, chain, chain.animals.count + 1)
    sums.begin_summing(target, chain)
    tethers = chain.tethers
    if chain.sums.credits:
        chain.tethers = chain.sums.tethers[: chain.sums.kept]
    yield
    chain.tethers = tethers
    if chain.sums.kind == CENTRES:
        chain.sums.active = NOTHING
        sums.draw_centres(target, chain)
        return
    numbers = np.zeros((len(chain.terms), target.community.groups), np.int64)
    sums.count_candidates(target, chain, numbers)
    make_room(target, chain, chain.animals.count + min(int(numbers.sum()), MOST_ANIMALS + 1))
    sums.draw_undetected(target, chain, numbers)
    chain.sums.active = NOTHING
    if chain.sums.credits:
        sums.forget_credits(target, chain)


def move_collapsed(target: Target, chain: Chain, calls: list[Call], repeats: int) -> None:
    with summing(target, chain):
        for move, what, times in calls * repeats:
            move(target, chain, what, times)


def can_sum_centres(target: Target) -> bool:
    """Each period's centre is independent of all others, and matters only by its cell."""
    community = target.community
    apart = all(m.dynamics == POOL and m.movement.kind == INDEPENDENT for m in community.members)
    few = target.known.seen.sum() * len(community.landscape.patch) < _MOST_HOMES
    apart &= not len(community.members[0].traits.mean)
    return bool(apart and few and (target.surveys.kind == TRANSECTS).all())


def sum_centres(target: Target, chain: Chain) -> None:
    shape = len(chain.terms), target.community.groups, len(target.community.landscape.patch)
    chain.sums = no_sums().replace(
        kind=CENTRES,
        covered=np.zeros((*shape[:2], 2)),
        proposed=np.zeros((*shape[:2], 2)),
        homes=np.zeros(shape),
        totals=np.zeros(shape[:2]),
        weights=np.zeros(shape[2]),
    )


def can_sum_undetected(target: Target) -> bool:
    unrelated = all(map(are_unrelated, target.community.members))
    return unrelated and len(target.surveys.traps) > 0 and is_smooth(target.surveys)


def use_lattice(target: Target, chain: Chain, spacing: float) -> None:
    community = target.community
    shape = len(community.landscape.patch_start) - 1, community.groups, len(chain.terms) ** 2
    lattice = new_lattice(community, target.surveys, spacing)
    chain.sums = no_sums().replace(
        kind=UNDETECTED, lattice=lattice, covered=np.zeros(shape), proposed=np.zeros(shape)
    )
    if any(len(census.term) for census in chain.census):
        prepare_credits(target, chain)


def _means_on(target: Target, chain: Chain, spacing: float, draws: NDArray) -> NDArray[np.float64]:
    """Give the chain that lattice, and return the mean number undetected at each draw."""
    use_lattice(target, chain, spacing)
    means = []
    for coefficients in draws:
        set_target(target, coefficients)
        means.append(sums.log_summed(target, chain, True))
    return np.array(means)


def sum_undetected(target: Target, chain: Chain, draws: NDArray, animal_periods: float) -> None:
    """On a lattice fine enough for those coefficients, if it is cheaper than that many animals."""
    community, sigma, periods = target.community, np.inf, len(chain.terms)
    make_room(target, chain, chain.animals.count + 1)
    for coefficients in draws:
        set_target(target, coefficients)
        sigma = min(sigma, *(s.table[:, PRECISION].max() ** -0.5 for s in target.surveys.traps))
    spacing, most = _FIRST_SPACING * sigma, _NODES_FOR_AN_ANIMAL * animal_periods
    lives, chosen = community.groups * periods**2, no_sums()
    while nodes_of(community.landscape, spacing) < 4 * most:
        means, tried = _means_on(target, chain, spacing, draws), chain.sums
        distinct = len(set(tried.lattice.like_period)) * len(set(tried.lattice.like_group))
        cost = len(tried.lattice.x) * distinct + len(tried.lattice.area) * lives / _LIVES_FOR_A_NODE
        if cost > most:
            break
        # The error falls as the sixth power of the spacing, so half of it shows nearly all.
        if abs(_means_on(target, chain, spacing / 2, draws) - means).max() < 0.95 * TOLERANCE:
            chosen = tried
            break
        spacing *= _FINER
    chain.sums = chosen
    set_target(target, chain.coefficients)
