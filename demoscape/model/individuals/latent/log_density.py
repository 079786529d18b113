"""Incremental updates of the complete-data log-density, from the population and the surveys."""

import math

from demoscape.ibm.logdensity.all_species import EVERY_SPECIES, recompute_species, update_animal
from demoscape.ibm.logdensity.one_species import EVERYTHING, ORIGINS, SETTLING, differs
from demoscape.ibm.simulator import set_community, set_population
from demoscape.ibm.state.animals import is_present
from demoscape.model.individuals.latent.state import Chain, Target
from demoscape.observation.dispatch import log_seen, log_shared, set_survey
from demoscape.observation.marginals.count_allocation import EVERY_ANIMAL, log_allocated
from demoscape.observation.marginals.count_sums import recompute_sums, update_sums
from demoscape.observation.marginals.count_totals import recompute_totals, update_totals
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.jit.undo_log import keep, write
from demoscape.study.formulas.priors import log_prior

ALL_SPECIES, ALL_PARTS = EVERY_SPECIES, EVERYTHING
PARTS_OF_PLACE = ORIGINS | SETTLING  # all that depend on a centre, where no life lasts


@inlined
def rescore(target: Target, chain: Chain, survey: int, i: int, first: int, last: int) -> float:
    """Update animal i's stored log-likelihood in those periods, in or out of its life."""
    animals, land, change = chain.animals, target.community.landscape, 0.0
    start, end = max(first, animals.entry[i]), min(last, animals.exit[i])
    log_seen(target.surveys, survey, land, animals, i, start, end, chain.terms)
    for t in range(first, last + 1):
        term = chain.terms[t] if is_present(animals, i, t) else 0.0
        change += write(chain.incremental.undo_log, chain.seen[i, survey], t, term)
    return change


@inlined
def allocation_changed(target: Target, chain: Chain, survey: int, i: int) -> float:
    allocations, land = chain.marginalised.allocations[survey], target.community.landscape
    count_totals, undo_log = chain.count_totals[survey], chain.incremental.undo_log
    return log_allocated(
        target.surveys, survey, allocations, count_totals, undo_log, land, chain.animals, i
    )


@kernel
def animal_changed(target: Target, chain: Chain, i: int) -> float:
    """Animal i is no longer as `chain.before` has it."""
    animals, before = chain.animals, chain.before
    change = update_animal(target.community, chain.incremental, animals, i, before)
    if not change > -math.inf:
        return -math.inf
    first, last = min(animals.entry[i], before.entry[0]), max(animals.exit[i], before.exit[0])
    same_measures = True
    for measure in range(animals.measures.shape[1]):
        same_measures &= animals.measures[i, measure] == before.measures[0, measure]
    while same_measures and first <= last and not differs(animals, i, before, first):
        first += 1
    while same_measures and first <= last and not differs(animals, i, before, last):
        last -= 1
    for survey in range(len(chain.shared)):
        change += rescore(target, chain, survey, i, first, last)
        count_totals, undo_log = chain.count_totals[survey], chain.incremental.undo_log
        if len(target.surveys.counts[survey].times) and change > -math.inf:
            change += update_sums(
                target.surveys, survey, count_totals, undo_log, animals, i, before
            )
        elif len(count_totals.term) and chain.marginalised.active:
            if i < chain.marginalised.kept and change > -math.inf:
                change += allocation_changed(target, chain, survey, i)
        elif len(count_totals.term) and change > -math.inf:
            land = target.community.landscape
            change += update_totals(
                target.surveys, survey, count_totals, undo_log, land, animals, i, before
            )
    return change


@kernel
def survey_changed(target: Target, chain: Chain, survey: int, animals_too: bool) -> float:
    animals = chain.animals
    undo_log = chain.incremental.undo_log
    count_totals = chain.count_totals[survey]
    shared = log_shared(target.surveys, survey, target.community)
    change = write(undo_log, chain.shared, survey, shared)
    if animals_too and len(target.surveys.counts[survey].times):
        change += recompute_sums(target.surveys, survey, count_totals, undo_log, animals)
    elif animals_too and len(count_totals.term) and chain.marginalised.active:
        change += allocation_changed(target, chain, survey, EVERY_ANIMAL)
    elif animals_too and len(count_totals.term):
        land = target.community.landscape
        change += recompute_totals(target.surveys, survey, count_totals, undo_log, land, animals)
    for i in range(animals.count if animals_too else 0):
        change += rescore(target, chain, survey, i, animals.entry[i], animals.exit[i])
    return change


@inlined
def population_changed(target: Target, chain: Chain, species: int, parts: int) -> float:
    """Those parts of the log-density of a species, or of EVERY_SPECIES, are out of date."""
    return recompute_species(target.community, chain.incremental, chain.animals, species, parts)


@inlined
def set_species_rates(target: Target, species: int, coefficients: Floats) -> bool:
    """Of a species, or of EVERY_SPECIES. False if a rate is out of its range."""
    if species == EVERY_SPECIES:
        return set_community(target.community, coefficients)
    return set_population(target.community.members[species], coefficients)


@inlined
def set_survey_rates(target: Target, survey: int, coefficients: Floats) -> bool:
    return set_survey(target.surveys, survey, coefficients)


@kernel
def set_target(target: Target, coefficients: Floats) -> bool:
    """Set every rate. False if one is out of its range."""
    valid = set_community(target.community, coefficients)
    for survey in range(len(target.surveys.kind)):
        valid &= set_survey(target.surveys, survey, coefficients)
    return valid


def refresh(target: Target, chain: Chain) -> None:
    """Recompute the population's stored terms, so that rounding errors do not build up."""
    chain.log_density += population_changed(target, chain, EVERY_SPECIES, EVERYTHING)
    keep(chain.incremental.undo_log)


def initialise(target: Target, chain: Chain) -> bool:
    """Compute the stored terms of a new chain. False if its state is impossible."""
    chain.log_density = chain.log_prior = log_prior(target.priors, chain.coefficients)
    if not (math.isfinite(chain.log_prior) and set_target(target, chain.coefficients)):
        return False
    refresh(target, chain)
    for survey in range(len(chain.shared)):
        chain.log_density += survey_changed(target, chain, survey, True)
        keep(chain.incremental.undo_log)
    return math.isfinite(chain.log_density)
