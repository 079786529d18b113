"""Marginalising the undetected animals, where lives are independent and animals stay put.

They are then a Poisson process, thinned by the probability of never being detected (Borchers and
Efford 2008). Animals to which a count has been allocated are kept.
"""

import math

from demoscape.ibm.logdensity.independent_lives import draw_life
from demoscape.ibm.processes.recruitment import arrivals_of
from demoscape.ibm.state.animals import NEVER, add_animal, copy_animal
from demoscape.model.individuals.latent.log_density import animal_changed
from demoscape.model.individuals.latent.state import (
    MOST_ANIMALS,
    Chain,
    Target,
    close_gap,
    known_count,
)
from demoscape.observation.marginals.count_totals import recompute_totals
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Ints2
from demoscape.runtime.jit.undo_log import keep, undo
from demoscape.runtime.random import (
    derive,
    next_key,
    poisson,
    uniform,
)


@kernel
def drop_uncounted(target: Target, chain: Chain) -> None:
    """All the undetected but those with allocated counts, which follow them to their new rows."""
    animals, row_of, known = chain.animals, chain.backup.scratch, known_count(target)
    for i in range(animals.count):
        row_of[i] = i if i < known else -1
    for survey in range(len(chain.marginalised.allocations)):
        for i in chain.marginalised.allocations[survey].animal:
            row_of[i] = i
    chain.marginalised.kept = known
    for i in range(animals.count - 1, known - 1, -1):
        if row_of[i] < 0:
            copy_animal(animals, i, chain.before, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
            chain.log_density += animal_changed(target, chain, i)
            keep(chain.incremental.undo_log)
    for i in range(known, animals.count):
        while animals.count > known and animals.entry[animals.count - 1] == NEVER:
            animals.count -= 1
        if i < animals.count and animals.entry[i] == NEVER:
            row_of[animals.count - 1] = i
            close_gap(chain, i)
    for survey in range(len(chain.marginalised.allocations)):
        allocated = chain.marginalised.allocations[survey].animal
        for at in range(len(allocated)):
            allocated[at] = int(row_of[allocated[at]])
    chain.marginalised.kept = animals.count


@kernel
def forget_allocations(target: Target, chain: Chain) -> None:
    land, undo_log = target.community.landscape, chain.incremental.undo_log
    for survey in range(len(chain.marginalised.allocations)):
        if len(chain.count_totals[survey].term):
            chain.log_density += recompute_totals(
                target.surveys, survey, chain.count_totals[survey], undo_log, land, chain.animals
            )
            keep(undo_log)


@kernel
def count_candidates(target: Target, chain: Chain, numbers: Ints2) -> None:
    """[entry, group]: a whole new population, of which those that go undetected will be kept."""
    community = target.community
    for entry in range(len(numbers)):
        for group in range(community.groups):
            population = community.members[group * len(community.members) // community.groups]
            mean = min(arrivals_of(population, entry, group, 0.0), 2.0 * MOST_ANIMALS)
            numbers[entry, group] = poisson(next_key(chain.stream), mean)


@kernel
def draw_undetected(target: Target, chain: Chain, numbers: Ints2) -> None:
    animals, community = chain.animals, target.community
    chain.before.entry[0], chain.before.exit[0] = NEVER, -1
    for entry in range(len(numbers)):
        for group in range(community.groups):
            species = group * len(community.members) // community.groups
            for _ in range(numbers[entry, group]):
                i, key = add_animal(animals, species, 0, 0, 0, 0, 0.0, 0.0), next_key(chain.stream)
                if i < 0:  # past the most that a chain may hold, which ends the run
                    return
                draw_life(community.members[species], animals, i, entry, group, key)
                change, log_missed = animal_changed(target, chain, i), 0.0
                for survey in range(len(chain.shared)):
                    for t in range(entry, animals.exit[i] + 1):
                        log_missed += chain.seen[i, survey, t]
                if change > -math.inf and math.log(uniform(derive(key, -2))) < log_missed:
                    chain.log_density += change
                    keep(chain.incremental.undo_log)
                else:
                    undo(chain.incremental.undo_log)
                    animals.entry[i], animals.exit[i] = NEVER, -1
                    animals.count -= 1
