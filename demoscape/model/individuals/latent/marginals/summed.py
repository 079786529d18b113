"""The log-density with the undetected animals, or a pool's centres and presence, summed out.

While they are, `log_summed` turns the complete-data log-density into that of everything else.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from demoscape.ibm.logdensity.independent_lives import mean_undetected
from demoscape.model.individuals.latent.log_density import allocation_changed
from demoscape.model.individuals.latent.marginals.pool import draw_centres, log_without_pool
from demoscape.model.individuals.latent.marginals.undetected import (
    count_candidates,
    draw_undetected,
    drop_uncounted,
    forget_allocations,
)
from demoscape.model.individuals.latent.proposals.non_centred_centres import set_allocated_discs
from demoscape.model.individuals.latent.state import (
    MOST_ANIMALS,
    Chain,
    Summed,
    Target,
    make_room,
)
from demoscape.observation.marginals.count_allocation import EVERY_ANIMAL, draw_allocation
from demoscape.observation.marginals.effective_area import fill_effective_area
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.undo_log import keep


@kernel
def log_summed(target: Target, chain: Chain, surveys_changed: bool) -> float:
    """At the rates that are set. If a proposal is then accepted, call `keep_summed`."""
    sums, community, total = chain.marginalised, target.community, 0.0
    effective_area = sums.proposed if surveys_changed else sums.effective_area
    if sums.active == Summed.CENTRES:
        return log_without_pool(target, chain, effective_area, surveys_changed)
    if surveys_changed:
        row = chain.animals.count
        chain.backup.entry[row] = 0
        fill_effective_area(
            sums.lattice, target.surveys, community, chain.backup, row, chain.terms, effective_area
        )
    for species in range(len(community.members)):
        total += mean_undetected(community.members[species], effective_area)
    return total


@inlined
def keep_summed(chain: Chain, value: float, surveys_changed: bool) -> None:
    sums = chain.marginalised
    sums.value = value
    for patch in range(len(sums.effective_area) if surveys_changed else 0):
        for group in range(sums.effective_area.shape[1]):
            for life in range(sums.effective_area.shape[2]):
                sums.effective_area[patch, group, life] = sums.proposed[patch, group, life]


@kernel
def begin_summing(target: Target, chain: Chain) -> None:
    sums, land = chain.marginalised, target.community.landscape
    sums.active = sums.kind
    for survey in range(len(sums.allocations)):
        if len(chain.count_totals[survey].term):
            allocations = sums.allocations[survey]
            draw_allocation(target.surveys, survey, allocations, land, chain.animals, chain.stream)
            chain.log_density += allocation_changed(target, chain, survey, EVERY_ANIMAL)
            keep(chain.incremental.undo_log)
    if sums.kind != Summed.CENTRES:
        drop_uncounted(target, chain)
    if len(sums.allocations):
        set_allocated_discs(target, chain)
    keep_summed(chain, log_summed(target, chain, True), True)


@contextmanager
def summing(target: Target, chain: Chain) -> Iterator[None]:
    if chain.marginalised.kind == Summed.NOTHING:
        yield
        return
    make_room(target, chain, chain.animals.count + 1)
    begin_summing(target, chain)
    discs = chain.discs
    if chain.marginalised.allocations:
        chain.discs = chain.marginalised.discs[: chain.marginalised.kept]
    yield
    chain.discs = discs
    if chain.marginalised.kind == Summed.CENTRES:
        chain.marginalised.active = Summed.NOTHING
        draw_centres(target, chain)
        return
    numbers = np.zeros((len(chain.terms), target.community.groups), np.int64)
    count_candidates(target, chain, numbers)
    make_room(target, chain, chain.animals.count + min(int(numbers.sum()), MOST_ANIMALS + 1))
    draw_undetected(target, chain, numbers)
    chain.marginalised.active = Summed.NOTHING
    if chain.marginalised.allocations:
        forget_allocations(target, chain)
