"""Asking the population and the surveys what a change does to the log-density."""

import math

from demoscape.ibm.animals import is_present
from demoscape.ibm.bookkeeping import EVERYTHING, differs
from demoscape.ibm.ledger import EVERY_SPECIES, recount_species, revise_animal
from demoscape.ibm.simulator import set_community
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.observation.census import retake_census, revise_census
from demoscape.observation.credits import EVERY_ANIMAL, rescore_credits
from demoscape.observation.dispatch import log_seen, log_shared, set_survey
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import keep, undo, write
from demoscape.runtime.random import next_key, uniform
from demoscape.study.priors import log_prior


@inlined
def rescore(target: Target, chain: Chain, survey: int, i: int, first: int, last: int) -> float:
    """Book animal i's likelihood in those periods, in or out of its life."""
    animals, land, change = chain.animals, target.community.landscape, 0.0
    start, end = max(first, animals.entry[i]), min(last, animals.exit[i])
    log_seen(target.surveys, survey, land, animals, i, start, end, chain.terms)
    for t in range(first, last + 1):
        term = chain.terms[t] if is_present(animals, i, t) else 0.0
        change += write(chain.ledger.journal, chain.seen[i, survey], t, term)
    return change


@inlined
def credits_changed(target: Target, chain: Chain, survey: int, i: int) -> float:
    credits, land = chain.sums.credits[survey], target.community.landscape
    census, journal = chain.census[survey], chain.ledger.journal
    return rescore_credits(target.surveys, survey, credits, census, journal, land, chain.animals, i)


@kernel
def animal_changed(target: Target, chain: Chain, i: int) -> float:
    """Animal i is no longer as `chain.before` has it."""
    animals, before = chain.animals, chain.before
    change = revise_animal(target.community, chain.ledger, animals, i, before)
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
        census, journal = chain.census[survey], chain.ledger.journal
        if len(census.term) and chain.sums.active:
            if i < chain.sums.kept and change > -math.inf:
                change += credits_changed(target, chain, survey, i)
        elif len(census.term) and change > -math.inf:
            land = target.community.landscape
            change += revise_census(
                target.surveys, survey, census, journal, land, animals, i, before
            )
    return change


@kernel
def survey_changed(target: Target, chain: Chain, survey: int, animals_too: bool) -> float:
    animals, journal, census = chain.animals, chain.ledger.journal, chain.census[survey]
    change = write(
        journal, chain.shared, survey, log_shared(target.surveys, survey, target.community)
    )
    if animals_too and len(census.term) and chain.sums.active:
        change += credits_changed(target, chain, survey, EVERY_ANIMAL)
    elif animals_too and len(census.term):
        land = target.community.landscape
        change += retake_census(target.surveys, survey, census, journal, land, animals)
    for i in range(animals.count if animals_too else 0):
        change += rescore(target, chain, survey, i, animals.entry[i], animals.exit[i])
    return change


@inlined
def decide(chain: Chain, change: float, correction: float) -> bool:
    """The Metropolis-Hastings rule. Keeps the books' changes, or undoes them."""
    # A sum that is not finite means an impossible state, or one that a proposal cannot leave.
    if math.log(uniform(next_key(chain.stream))) < change + correction < math.inf:
        chain.log_density += change
        keep(chain.ledger.journal)
        return True
    undo(chain.ledger.journal)
    return False


def set_target(target: Target, coefficients: Floats) -> bool:
    surveys = range(len(target.surveys.kind))
    valid = all(set_survey(target.surveys, survey, coefficients) for survey in surveys)
    return valid and set_community(target.community, coefficients)


def refresh(target: Target, chain: Chain) -> None:
    """Sum the population's books afresh, so that rounding errors do not build up."""
    chain.log_density += recount_species(
        target.community, chain.ledger, chain.animals, EVERY_SPECIES, EVERYTHING
    )
    keep(chain.ledger.journal)


def settle(target: Target, chain: Chain) -> bool:
    """Fill the empty books of a new chain. False if its state is impossible."""
    chain.log_density = chain.log_prior = log_prior(target.priors, chain.coefficients)
    if not (math.isfinite(chain.log_prior) and set_target(target, chain.coefficients)):
        return False
    refresh(target, chain)
    for survey in range(len(chain.shared)):
        chain.log_density += survey_changed(target, chain, survey, True)
        keep(chain.ledger.journal)
    return math.isfinite(chain.log_density)
