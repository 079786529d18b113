"""Adding or removing many undetected animals at once, where lives last one period.

Each new animal is picked from several candidates by its probability of going undetected, as in
multiple-try Metropolis (Liu, Liang and Wong 2000). Whether each undetected newcomer is retained or
displaced by its competitors is then drawn afresh.
"""

import math

from demoscape.ibm.logdensity.all_species import EVERY_SPECIES, relist_all
from demoscape.ibm.processes.inhibition import log_retention
from demoscape.ibm.processes.population import Population
from demoscape.ibm.processes.recruitment import arrivals_of
from demoscape.ibm.proposals.life_histories import draw_new_animal, log_new_animal
from demoscape.ibm.state.animals import NEVER, add_blank_row, copy_animal, is_displaced
from demoscape.model.individuals.latent.log_density import (
    PARTS_OF_PLACE,
    animal_changed,
    population_changed,
    set_target,
    survey_changed,
)
from demoscape.model.individuals.latent.proposals.non_centred_centres import (
    note_centres,
    rescale_centres,
)
from demoscape.model.individuals.latent.state import Chain, Target, known_count, population_of
from demoscape.observation.dispatch import log_seen
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import below, derive, next_key, uniform, weighted

_CANDIDATES = 5


@kernel
def _outcome_probabilities(target: Target, chain: Chain, i: int) -> tuple[float, float]:
    """An undetected newcomer's probabilities of being retained and missed, and of displacement."""
    animals, land, log_missed = chain.animals, target.community.landscape, 0.0
    inhibition, t = population_of(target, animals, i).inhibition, animals.entry[i]
    for survey in range(len(chain.shared)):
        log_seen(target.surveys, survey, land, animals, i, t, t, chain.terms)
        log_missed += chain.terms[t]
    if inhibition.by < 0:
        return math.exp(log_missed), 0.0
    x, y = animals.x[i, t], animals.y[i, t]
    retained = log_retention(inhibition, chain.incremental.living, land, animals, t, x, y)
    return math.exp(log_missed + retained), -math.expm1(retained)


@inlined
def _is_thinned(target: Target, chain: Chain, i: int) -> bool:
    animals = chain.animals
    return animals.entry[i] != NEVER and population_of(target, animals, i).inhibition.by >= 0


@kernel
def _log_outcomes(target: Target, chain: Chain) -> float:
    """The log probability that `_redraw_outcomes` would give the current ones."""
    total = 0.0
    for i in range(known_count(target), chain.animals.count):
        if _is_thinned(target, chain, i):
            kept, displaced = _outcome_probabilities(target, chain, i)
            outcome = displaced if is_displaced(chain.animals, i) else kept
            total += math.log(outcome / (kept + displaced))
    return total


@kernel
def _redraw_outcomes(target: Target, chain: Chain) -> tuple[float, float]:
    """The change in log-density, and the log probability of the draws."""
    animals, change, total = chain.animals, 0.0, 0.0
    for i in range(known_count(target), animals.count):
        if _is_thinned(target, chain, i):
            kept, displaced = _outcome_probabilities(target, chain, i)
            goes = uniform(next_key(chain.stream)) * (kept + displaced) < displaced
            total += math.log((displaced if goes else kept) / (kept + displaced))
            if goes != is_displaced(animals, i):
                copy_animal(animals, i, chain.before, 0)
                animals.exit[i] = animals.entry[i] - goes
                change += animal_changed(target, chain, i)
    return change, total


@kernel
def _draw_candidate(
    target: Target, chain: Chain, population: Population, i: int, key: int
) -> float:
    """Into row i. Returns its weight."""
    animals = chain.animals
    animals.entry[i] = animals.exit[i] = weighted(derive(key, -2), chain.by_period)
    draw_new_animal(population, animals, i, chain.weights, key)
    kept, displaced = _outcome_probabilities(target, chain, i)
    return kept + displaced


@kernel
def _log_picked(target: Target, chain: Chain, i: int, weight: float, total: float) -> float:
    """The density of picking animal i, which has that much of its candidates' weight."""
    population, period = population_of(target, chain.animals, i), chain.animals.entry[i]
    drawn = log_new_animal(population, chain.animals, i, chain.weights)
    return drawn + math.log(chain.by_period[period] * _CANDIDATES * weight / total)


@kernel
def _weigh_periods(population: Population, chain: Chain) -> None:
    shares, total = chain.by_period, 0.0
    for t in range(len(shares)):
        shares[t] = 0.0
        for group in range(len(chain.weights)):
            shares[t] += arrivals_of(population, t, group, 0.0)
        total += shares[t]
    for t in range(len(shares)):
        shares[t] /= total


@kernel
def _add(target: Target, chain: Chain, species: int, had: int, wanted: int) -> tuple[float, float]:
    """The change in log-density, and the Hastings ratio."""
    population, animals = target.community.members[species], chain.animals
    change = correction = 0.0
    _weigh_periods(population, chain)
    for number in range(had + 1, wanted + 1):
        i, total, chosen = add_blank_row(animals, species, 0), 0.0, 0
        for _ in range(_CANDIDATES):
            key = next_key(chain.stream)
            weight = _draw_candidate(target, chain, population, i, key)
            total += weight
            if uniform(derive(key, -3)) * total <= weight:
                chosen = key
        weight = _draw_candidate(target, chain, population, i, chosen)
        correction -= _log_picked(target, chain, i, weight, total) + math.log(number)
        chain.before.entry[0], chain.before.exit[0] = NEVER, -1
        change += animal_changed(target, chain, i)
    return change, correction


@kernel
def _take(target: Target, chain: Chain, species: int, had: int, wanted: int) -> tuple[float, float]:
    """The reverse of `_add`. The rows are left in place, with no life."""
    population, animals = target.community.members[species], chain.animals
    change = correction = 0.0
    known = known_count(target)
    _weigh_periods(population, chain)
    for number in range(had, wanted, -1):
        i = -1
        while i < 0 or animals.species[i] != species or animals.entry[i] == NEVER:
            i = known + below(next_key(chain.stream), animals.count - known)
        kept, displaced = _outcome_probabilities(target, chain, i)
        total = kept + displaced
        for _ in range(_CANDIDATES - 1):
            key = next_key(chain.stream)
            total += _draw_candidate(target, chain, population, animals.count, key)
        correction += _log_picked(target, chain, i, kept + displaced, total) + math.log(number)
        copy_animal(animals, i, chain.before, 0)
        animals.entry[i], animals.exit[i] = NEVER, -1
        change += animal_changed(target, chain, i)
    return change, correction


@kernel
def propose_abundance(
    target: Target,
    chain: Chain,
    species: int,
    had: int,
    wanted: int,
    detection_changes: bool,
    correction: float,
) -> tuple[float, float]:
    """Go to `chain.proposed`, and from `had` undetected animals of the species to `wanted`.

    Returns the change in log-density, and `correction` with the log Hastings ratio added.
    """
    note_centres(target, chain)
    correction += _log_outcomes(target, chain)
    change, ratio = _take(target, chain, species, had, wanted)
    correction += ratio
    if not set_target(target, chain.proposed):
        return -math.inf, correction
    if len(chain.discs) and detection_changes:
        correction += rescale_centres(target, chain)
        relist_all(target.community, chain.incremental, chain.animals)
    change += population_changed(target, chain, EVERY_SPECIES, PARTS_OF_PLACE)
    for survey in range(len(chain.shared)):
        change += survey_changed(target, chain, survey, detection_changes)
    added, ratio = _add(target, chain, species, had, wanted)
    flipped, probability = _redraw_outcomes(target, chain)
    return change + added + flipped, correction + ratio - probability
