"""Latent values that are summed out while the parameters move, and drawn afresh afterwards.

Undetected animals, and a pool's centres and presence, would pin the parameters. While
they are summed out, `log_summed` turns the books' log-density into that of everything else.
"""

import math

from demoscape.ibm.animals import NEVER, add_animal, copy_animal, is_away
from demoscape.ibm.bookkeeping import EVERYTHING
from demoscape.ibm.density import draw_place, place_density, total_of
from demoscape.ibm.landscape import cell_at, point_in
from demoscape.ibm.ledger import EVERY_SPECIES, recount_species
from demoscape.ibm.lives import set_group
from demoscape.ibm.presence import draw_presence_given, log_presence, sum_over_presence
from demoscape.ibm.recruitment import arrivals_of
from demoscape.ibm.unrelated import draw_life, mean_undetected
from demoscape.inference.mcmc.animal_moves import close_gap
from demoscape.inference.mcmc.books import animal_changed, credits_changed, survey_changed
from demoscape.inference.mcmc.proposals import kind_of, known_count
from demoscape.inference.mcmc.state import CENTRES, MOST_ANIMALS, Chain, Target
from demoscape.inference.mcmc.tethers import tie_credited
from demoscape.observation.census import retake_census
from demoscape.observation.coverage import cover
from demoscape.observation.credits import EVERY_ANIMAL, draw_credits
from demoscape.observation.transects.homes import weigh_sightings, weigh_unseen
from demoscape.runtime.bundle import Floats, Floats3, Ints2
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import keep, undo
from demoscape.runtime.lanes import total_in
from demoscape.runtime.random import (
    derive,
    next_key,
    poisson,
    uniform,
    weighted,
    weighted_among_many,
)

# Where centres are summed out, `covered[period, group]` holds the log chance of being there unseen.
_UNSEEN, _CELLS = range(2)  # and, in its first row, `_log_without_centres`


@kernel
def _weigh_homes(target: Target, chain: Chain, table: Floats3) -> None:
    """For an animal that was there but not seen, in each period and group."""
    sums, community = chain.sums, target.community
    land, each = community.landscape, community.groups // len(community.members)
    for t in range(len(sums.homes)):
        for group in range(community.groups):
            surfaces, weights = community.members[group // each].surfaces, sums.homes[t, group]
            values = surfaces.value[surfaces.of[t, group]]
            for cell in range(len(weights)):
                weights[cell] = values[land.patch[cell]]
            for at in range(len(target.surveys.transects)):
                weigh_unseen(target.surveys.transects[at], land, t, group, weights)
            total = sums.totals[t, group] = total_in(weights)
            table[t, group, _UNSEEN] = math.log(
                total * land.cell_area / total_of(surfaces, t, group)
            )


@kernel
def _homes_of(target: Target, chain: Chain, i: int, t: int) -> tuple[Floats, float]:
    """The weight of each cell for the centre of an animal that was there, and their total."""
    sums, group = chain.sums, chain.animals.group[i, t]
    if i >= known_count(target) or not target.known.seen[i, t]:
        return sums.homes[t, group], sums.totals[t, group]
    weights, unseen = sums.weights, sums.homes[t, group]
    for cell in range(len(weights)):
        weights[cell] = unseen[cell]
    for at in range(len(target.surveys.transects)):
        weigh_sightings(target.surveys.transects[at], i, t, group, weights)
    return weights, total_in(weights)


@kernel
def _log_without_centres(target: Target, chain: Chain) -> float:
    """Minus the log chance of the present cells, given all else."""
    animals, land, total = chain.animals, target.community.landscape, 0.0
    for i in range(animals.count):
        surfaces = kind_of(target, animals, i).surfaces
        for t in range(animals.entry[i], animals.exit[i] + 1):
            x, y = animals.x[i, t], animals.y[i, t]
            if is_away(animals, i, t):
                total -= math.log(place_density(surfaces, land, t, animals.group[i, t], x, y))
            else:
                weights, whole = _homes_of(target, chain, i, t)
                total += math.log(whole / weights[cell_at(land, x, y)])
    return total


@inlined
def _note_sightings(target: Target, chain: Chain, table: Floats3, i: int, group: int) -> None:
    """Put in `terms` when animal i was seen, and in `by_period` the log chance of not being."""
    for t in range(len(chain.terms)):
        chain.terms[t] = target.known.seen[i, t] if i < known_count(target) else 0.0
        chain.by_period[t] = table[t, group, _UNSEEN]


@kernel
def _weigh_groups(target: Target, chain: Chain, table: Floats3, i: int) -> float:
    """Put in `weights` the chance that an animal is of each group and never seen, and sum them."""
    population, total = kind_of(target, chain.animals, i), 0.0
    for group in range(len(chain.weights)):
        chain.weights[group] = population.traits.founder[group]
        if chain.weights[group] > 0:
            _note_sightings(target, chain, table, i, group)
            unseen = sum_over_presence(population.pool, group, chain.by_period, chain.terms)
            chain.weights[group] *= math.exp(unseen)
        total += chain.weights[group]
    return total


@kernel
def _log_without_presence(target: Target, chain: Chain, table: Floats3) -> float:
    """Minus the log chance of the present comings and goings, and of the undetected's groups."""
    animals, total, weighed, log_unseen = chain.animals, 0.0, -1, 0.0
    for i in range(animals.count):
        population, group = kind_of(target, animals, i), animals.group[i, 0]
        if i >= known_count(target):
            if weighed != animals.species[i]:
                weighed = animals.species[i]
                log_unseen = math.log(_weigh_groups(target, chain, table, i))
            total += log_unseen - math.log(population.traits.founder[group])
        _note_sightings(target, chain, table, i, group)
        if i < known_count(target):
            total += sum_over_presence(population.pool, group, chain.by_period, chain.terms)
        total -= log_presence(population.pool, animals, i)
        for t in range(len(chain.terms)):
            if not (chain.terms[t] or is_away(animals, i, t)):
                total -= chain.by_period[t]
    return total


@kernel
def draw_centres(target: Target, chain: Chain) -> None:
    """And, before them, the groups of the undetected and everyone's comings and goings."""
    animals, land, table = chain.animals, target.community.landscape, chain.sums.covered
    _weigh_homes(target, chain, table)
    for i in range(animals.count):
        population = kind_of(target, animals, i)
        if i >= known_count(target) and _weigh_groups(target, chain, table, i) > 0:
            set_group(population, animals, i, weighted(next_key(chain.stream), chain.weights))
        _note_sightings(target, chain, table, i, animals.group[i, 0])
        key = next_key(chain.stream)
        draw_presence_given(population.pool, animals, i, chain.by_period, chain.terms, key)
        surfaces = kind_of(target, animals, i).surfaces
        for t in range(animals.entry[i], animals.exit[i] + 1):
            key, x, y = next_key(chain.stream), animals.x[i, t], animals.y[i, t]
            if is_away(animals, i, t):
                x, y = draw_place(surfaces, land, t, animals.group[i, t], key)
            else:
                weights, whole = _homes_of(target, chain, i, t)
                if whole > 0:  # which only a wild start is not
                    cell = weighted_among_many(key, weights, whole)
                    x, y = point_in(land, cell, derive(key, 0))
            animals.x[i, t], animals.y[i, t] = x, y
    change = recount_species(target.community, chain.ledger, animals, EVERY_SPECIES, EVERYTHING)
    for survey in range(len(chain.shared)):
        change += survey_changed(target, chain, survey, True)
    chain.log_density += change
    keep(chain.ledger.journal)


@kernel
def log_summed(target: Target, chain: Chain, surveys_changed: bool) -> float:
    """At the rates that are set. If a proposal is then accepted, call `keep_summed`."""
    sums, community, total = chain.sums, target.community, 0.0
    covered = sums.proposed if surveys_changed else sums.covered
    if sums.active == CENTRES:
        if surveys_changed:
            _weigh_homes(target, chain, covered)
            covered[0, 0, _CELLS] = _log_without_centres(target, chain)
        return covered[0, 0, _CELLS] + _log_without_presence(target, chain, covered)
    if surveys_changed:
        row = chain.animals.count
        chain.backup.entry[row] = 0
        cover(sums.lattice, target.surveys, community, chain.backup, row, chain.terms, covered)
    for species in range(len(community.members)):
        total += mean_undetected(community.members[species], covered)
    return total


@inlined
def keep_summed(chain: Chain, value: float, surveys_changed: bool) -> None:
    sums = chain.sums
    sums.value = value
    for patch in range(len(sums.covered) if surveys_changed else 0):
        for group in range(sums.covered.shape[1]):
            for life in range(sums.covered.shape[2]):
                sums.covered[patch, group, life] = sums.proposed[patch, group, life]


@kernel
def _drop_uncounted(target: Target, chain: Chain) -> None:
    """All the undetected but those with credits, which follow them to their new rows."""
    animals, row_of, known = chain.animals, chain.backup.scratch, known_count(target)
    for i in range(animals.count):
        row_of[i] = i if i < known else -1
    for survey in range(len(chain.sums.credits)):
        for i in chain.sums.credits[survey].animal:
            row_of[i] = i
    chain.sums.kept = known
    for i in range(animals.count - 1, known - 1, -1):
        if row_of[i] < 0:
            copy_animal(animals, i, chain.before, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
            chain.log_density += animal_changed(target, chain, i)
            keep(chain.ledger.journal)
    for i in range(known, animals.count):
        while animals.count > known and animals.entry[animals.count - 1] == NEVER:
            animals.count -= 1
        if i < animals.count and animals.entry[i] == NEVER:
            row_of[animals.count - 1] = i
            close_gap(chain, i)
    for survey in range(len(chain.sums.credits)):
        credited = chain.sums.credits[survey].animal
        for at in range(len(credited)):
            credited[at] = int(row_of[credited[at]])
    chain.sums.kept = animals.count


@kernel
def begin_summing(target: Target, chain: Chain) -> None:
    sums, land = chain.sums, target.community.landscape
    sums.active = sums.kind
    for survey in range(len(sums.credits)):
        if len(chain.census[survey].term):
            credits = sums.credits[survey]
            draw_credits(target.surveys, survey, credits, land, chain.animals, chain.stream)
            chain.log_density += credits_changed(target, chain, survey, EVERY_ANIMAL)
            keep(chain.ledger.journal)
    if sums.kind != CENTRES:
        _drop_uncounted(target, chain)
    if len(sums.credits):
        tie_credited(target, chain)
    keep_summed(chain, log_summed(target, chain, True), True)


@kernel
def forget_credits(target: Target, chain: Chain) -> None:
    land, journal = target.community.landscape, chain.ledger.journal
    for survey in range(len(chain.sums.credits)):
        if len(chain.census[survey].term):
            chain.log_density += retake_census(
                target.surveys, survey, chain.census[survey], journal, land, chain.animals
            )
            keep(journal)


@kernel
def count_candidates(target: Target, chain: Chain, numbers: Ints2) -> None:
    """[entry, group]: a whole new population, of which those that go unfound will be kept."""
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
                    keep(chain.ledger.journal)
                else:
                    undo(chain.ledger.journal)
                    animals.entry[i], animals.exit[i] = NEVER, -1
                    animals.count -= 1
