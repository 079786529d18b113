"""Changing the rates together with the number of undetected animals, where lives last one period.

If most animals are never detected, more animals with less detection fit about as well, and so do
more newcomers with more of them displaced. Single births and deaths creep along such a ridge. Here
many animals come or go at once. Each is the pick of several candidates, by its chance of going
undetected (Rosenbluth's weighting), and every undetected newcomer is kept or displaced afresh.
"""

import math

from demoscape.ibm.animals import NEVER, add_blank_row, copy_animal, is_displaced
from demoscape.ibm.bookkeeping import ORIGINS, SETTLING
from demoscape.ibm.inhibition import log_spared
from demoscape.ibm.ledger import EVERY_SPECIES, recount_species, relist_all
from demoscape.ibm.lives import draw_stranger, log_stranger
from demoscape.ibm.population import Population
from demoscape.ibm.recruitment import arrivals_of
from demoscape.ibm.simulator import set_community
from demoscape.inference.mcmc.animal_moves import close_gap
from demoscape.inference.mcmc.books import animal_changed, decide, survey_changed
from demoscape.inference.mcmc.proposals import kind_of, known_count
from demoscape.inference.mcmc.state import Chain, Target, make_room
from demoscape.inference.mcmc.tethers import note_tethers, pull_tethers
from demoscape.observation.dispatch import log_seen, set_survey
from demoscape.runtime.bundle import Bundle, Floats
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import below, derive, next_key, normal, uniform, weighted
from demoscape.study.priors import log_prior

_CANDIDATES = 5
_SLACK = 20  # a move may double the undetected, and add this many
_ACCEPTANCE = 0.35


class Ridge(Bundle):
    species: int
    density_at: int  # the coefficient of its log density
    of_range: int  # it follows the range of inhibition, and not detection
    slopes: Floats  # [coefficient]: what each gains with log abundance, as warm-up found
    scale: float


@kernel
def _odds(target: Target, chain: Chain, i: int) -> tuple[float, float]:
    """For an undetected newcomer: its chances of being kept and missed, and of being displaced."""
    animals, land, log_missed = chain.animals, target.community.landscape, 0.0
    inhibition, t = kind_of(target, animals, i).inhibition, animals.entry[i]
    for survey in range(len(chain.shared)):
        log_seen(target.surveys, survey, land, animals, i, t, t, chain.terms)
        log_missed += chain.terms[t]
    if inhibition.by < 0:
        return math.exp(log_missed), 0.0
    x, y = animals.x[i, t], animals.y[i, t]
    spared = log_spared(inhibition, chain.ledger.living, land, animals, t, x, y)
    return math.exp(log_missed + spared), -math.expm1(spared)


@inlined
def _is_thinned(target: Target, chain: Chain, i: int) -> bool:
    animals = chain.animals
    return animals.entry[i] != NEVER and kind_of(target, animals, i).inhibition.by >= 0


@kernel
def _log_outcomes(target: Target, chain: Chain) -> float:
    """The chance that `_redraw_outcomes` would give the present ones."""
    total = 0.0
    for i in range(known_count(target), chain.animals.count):
        if _is_thinned(target, chain, i):
            kept, displaced = _odds(target, chain, i)
            total += math.log(
                (displaced if is_displaced(chain.animals, i) else kept) / (kept + displaced)
            )
    return total


@kernel
def _redraw_outcomes(target: Target, chain: Chain) -> tuple[float, float]:
    """The change in log-density, and the log chance of the draws."""
    animals, change, total = chain.animals, 0.0, 0.0
    for i in range(known_count(target), animals.count):
        if _is_thinned(target, chain, i):
            kept, displaced = _odds(target, chain, i)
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
    draw_stranger(population, animals, i, chain.weights, key)
    kept, displaced = _odds(target, chain, i)
    return kept + displaced


@kernel
def _log_picked(target: Target, chain: Chain, i: int, weight: float, total: float) -> float:
    """The density of picking animal i, which has that much of its candidates' weight."""
    population, period = kind_of(target, chain.animals, i), chain.animals.entry[i]
    drawn = log_stranger(population, chain.animals, i, chain.weights)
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
    population, animals, change, correction = (
        target.community.members[species],
        chain.animals,
        0.0,
        0.0,
    )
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
    population, animals, change, correction = (
        target.community.members[species],
        chain.animals,
        0.0,
        0.0,
    )
    known = known_count(target)
    _weigh_periods(population, chain)
    for number in range(had, wanted, -1):
        i = -1
        while i < 0 or animals.species[i] != species or animals.entry[i] == NEVER:
            i = known + below(next_key(chain.stream), animals.count - known)
        kept, displaced = _odds(target, chain, i)
        total = kept + displaced
        for _ in range(_CANDIDATES - 1):
            total += _draw_candidate(
                target, chain, population, animals.count, next_key(chain.stream)
            )
        correction += _log_picked(target, chain, i, kept + displaced, total) + math.log(number)
        copy_animal(animals, i, chain.before, 0)
        animals.entry[i], animals.exit[i] = NEVER, -1
        change += animal_changed(target, chain, i)
    return change, correction


@kernel
def _propose(target: Target, chain: Chain, ridge: Ridge) -> tuple[float, float]:
    """Fill `chain.proposed`. Returns the gain in the log number of newcomers, and the Jacobian."""
    proposed, step = chain.proposed, ridge.scale * normal(next_key(chain.stream))
    for at in range(len(proposed)):
        proposed[at] = chain.coefficients[at] + step * ridge.slopes[at]
    gain, jacobian = step, 0.0
    if ridge.of_range:  # each competitor clears about 2 pi range² of land
        inhibition, land = (
            target.community.members[ridge.species].inhibition,
            target.community.landscape,
        )
        competitors = 1.0
        for alive in chain.ledger.accounts[inhibition.by].alive:
            competitors += alive / len(chain.terms)
        unit = math.sqrt(len(land.patch) * land.width * land.height / (2 * math.pi * competitors))
        old = math.exp(chain.coefficients[inhibition.at])
        new = abs(old + unit * step)
        proposed[inhibition.at], jacobian = math.log(new), math.log(old / new)
        gain = (new * new - old * old) / (unit * unit)
    proposed[ridge.density_at] += gain
    return gain, jacobian


@kernel
def _take_up(target: Target, coefficients: Floats) -> bool:
    valid = set_community(target.community, coefficients)
    for survey in range(len(target.surveys.kind)):
        valid &= set_survey(target.surveys, survey, coefficients)
    return valid


@kernel
def _resize(target: Target, chain: Chain, ridge: Ridge) -> bool:
    animals, count, known = chain.animals, chain.animals.count, known_count(target)
    gain, correction = _propose(target, chain, ridge)
    prior, seen, had = log_prior(target.priors, chain.proposed), 0, 0
    for i in range(count):
        copy_animal(animals, i, chain.backup, i)
        seen += animals.species[i] == ridge.species and i < known
        had += animals.species[i] == ridge.species and i >= known
    if not (abs(gain) < 5 and prior > -math.inf):
        return False
    wanted = int((seen + had) * math.exp(gain) + 0.5) - seen
    returns = int((seen + wanted) * math.exp(-gain) + 0.5) - seen == had
    if not (returns and 0 <= wanted <= 2 * had + _SLACK and had <= 2 * wanted + _SLACK):
        return False
    note_tethers(target, chain)
    correction += _log_outcomes(target, chain)
    change, ratio = _take(target, chain, ridge.species, had, wanted)
    correction += ratio
    if _take_up(target, chain.proposed):
        parts = ORIGINS | SETTLING  # no life lasts, so no other book depends on a place
        if len(chain.tethers) and not ridge.of_range:
            correction += pull_tethers(target, chain)
            relist_all(target.community, chain.ledger, animals)
        change += recount_species(target.community, chain.ledger, animals, EVERY_SPECIES, parts)
        for survey in range(len(chain.shared)):
            change += survey_changed(target, chain, survey, not ridge.of_range)
        added, ratio = _add(target, chain, ridge.species, had, wanted)
        flipped, chance = _redraw_outcomes(target, chain)
        change, correction = change + added + flipped, correction + ratio - chance
    else:
        change = -math.inf
    if not decide(chain, prior - chain.log_prior + change, correction):
        animals.count = count
        for i in range(count):
            copy_animal(chain.backup, i, animals, i)
        _take_up(target, chain.coefficients)
        return False
    chain.log_prior = prior
    for at in range(len(chain.proposed)):
        chain.coefficients[at] = chain.proposed[at]
    for i in range(animals.count - 1, known - 1, -1):
        if animals.entry[i] == NEVER:
            close_gap(chain, i)
    return True


def move_along(target: Target, chain: Chain, ridge: Ridge, repeats: int) -> None:
    for _ in range(repeats):
        make_room(target, chain, 2 * chain.animals.count + _SLACK + 1)
        accepted = _resize(target, chain, ridge)
        ridge.scale *= math.exp(0.5 * chain.gain * (accepted - _ACCEPTANCE))
