"""Replacing a share of the undetected animals that entered in one period.

New animals are drawn as the model would draw them, given the earlier periods, and are thinned by
their probability of going undetected. It serves animals that stay put, and that bear on each other
only through their number.
"""

import math

import numpy as np

from demoscape.ibm.logdensity.independent_lives import last_exit
from demoscape.ibm.logdensity.one_species import update_own_terms
from demoscape.ibm.logdensity.sufficient_statistics import SufficientStatistics
from demoscape.ibm.logdensity.terms import pooled_vitals, update_period_term
from demoscape.ibm.processes.population import Dynamics, Population
from demoscape.ibm.processes.recruitment import arrivals_of
from demoscape.ibm.processes.survival import survival_of
from demoscape.ibm.proposals.life_histories import draw_new_animal, log_new_animal
from demoscape.ibm.simulator import stratum_of
from demoscape.ibm.state.animals import NEVER, add_blank_row, copy_animal
from demoscape.ibm.state.traits import older
from demoscape.model.individuals.latent.log_density import rescore
from demoscape.model.individuals.latent.state import (
    MOST_ANIMALS,
    Chain,
    Target,
    close_gap,
    known_count,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Struct
from demoscape.runtime.jit.undo_log import undo_since
from demoscape.runtime.random import derive, next_key, poisson, uniform

_SLACK = 20  # a move may bring twice as many as it takes, and this many more
_RAREST = 1e-4  # every life must be possible, whatever N makes of survival
_STAYS, _LOG_STAYS, _LOG_LEAVES = range(3)


class Cohorts(Struct):
    species: int
    shares: Floats  # [entry]: of the cohort, that one move renews
    typical: Floats  # [period]: the abundance at which lives are drawn, as warm-up found it
    fates: Floats3  # scratch, [period, stratum, (_STAYS, _LOG_STAYS, _LOG_LEAVES)]


@inlined
def most_added(taken: int) -> int:
    return 2 * taken + _SLACK


def new_cohorts(population: Population) -> Cohorts:
    periods = len(population.trend)
    return Cohorts(
        species=population.species,
        shares=np.full(periods, 0.5),
        typical=np.ones(periods),
        fates=np.zeros((periods, population.strata, 3)),
    )


@kernel
def tabulate_survival(population: Population, cohorts: Cohorts) -> None:
    for t in range(last_exit(population, 0)):
        for stratum in range(population.strata):
            group, patch = population.stratum_is[stratum, 0], population.stratum_is[stratum, 1]
            stays = survival_of(
                population, population.steps[t], group, patch, cohorts.typical[t], 0
            )
            stays = 0.5 if math.isnan(stays) else min(max(stays, _RAREST), 1 - _RAREST)
            own = cohorts.fates[t, stratum]
            own[_STAYS] = stays
            own[_LOG_STAYS] = math.log(stays)
            own[_LOG_LEAVES] = math.log1p(-stays)


@kernel
def _draw_life(population: Population, chain: Chain, cohorts: Cohorts, i: int, key: int) -> None:
    """Into row i, whose entry and exit are the cohort's period."""
    animals, entry = chain.animals, chain.animals.entry[i]
    draw_new_animal(population, animals, i, chain.weights, key)
    group, x, y = animals.group[i, entry], animals.x[i, entry], animals.y[i, entry]
    for t in range(entry, last_exit(population, entry)):
        stays = cohorts.fates[t, stratum_of(population, group, x, y), _STAYS]
        if not uniform(derive(key, -2 - t)) < stays:
            return
        group, animals.exit[i] = older(population.traits, group), t + 1
        animals.group[i, t + 1], animals.x[i, t + 1], animals.y[i, t + 1] = group, x, y


@kernel
def _log_life(population: Population, chain: Chain, cohorts: Cohorts, i: int) -> float:
    """The density of `_draw_life`."""
    animals, entry = chain.animals, chain.animals.entry[i]
    total = log_new_animal(population, animals, i, chain.weights)
    for t in range(entry, min(animals.exit[i] + 1, last_exit(population, entry))):
        stratum = stratum_of(population, animals.group[i, t], animals.x[i, t], animals.y[i, t])
        total += cohorts.fates[t, stratum, _LOG_STAYS if t < animals.exit[i] else _LOG_LEAVES]
    return total


@kernel
def _rescore_life(target: Target, chain: Chain, i: int, first: int, last: int) -> float:
    change = 0.0
    for survey in range(len(chain.shared)):
        change += rescore(target, chain, survey, i, first, last)
    return change


@inlined
def _mean_entrants(population: Population, statistics: SufficientStatistics, entry: int) -> float:
    """It does not depend on the cohort itself, so a move and its reverse agree on it."""
    mean = births = 0.0
    if entry > 0 and population.dynamics == Dynamics.OPEN:
        births = pooled_vitals(population, statistics, entry - 1)[1]
    for group in range(len(population.breeds)):
        mean += arrivals_of(population, entry, group, births)
    return min(mean, MOST_ANIMALS)


@kernel
def _take(target: Target, chain: Chain, cohorts: Cohorts, entry: int) -> tuple[int, float, float]:
    """How many go, the change in their stored terms, and the log probability of redrawing them.

    Their rows stay in place, with no life. `backup.rows` lists them.
    """
    population, animals = target.community.members[cohorts.species], chain.animals
    statistics, taken, change, back = chain.incremental.statistics[cohorts.species], 0, 0.0, 0.0
    for i in range(known_count(target), animals.count):
        belongs = animals.entry[i] == entry and animals.species[i] == cohorts.species
        if belongs and uniform(next_key(chain.stream)) < cohorts.shares[entry]:
            exit, drawn = animals.exit[i], _log_life(population, chain, cohorts, i)
            chain.backup.rows[taken], chain.backup.exit[i] = i, exit
            copy_animal(animals, i, chain.before, 0)
            animals.entry[i], animals.exit[i] = NEVER, -1
            log_missed = -_rescore_life(target, chain, i, entry, exit)
            change += (
                update_own_terms(population, statistics, animals, i, chain.before)[0] - log_missed
            )
            taken, back = taken + 1, back + drawn + log_missed
    return taken, change, back


@kernel
def _add(
    target: Target, chain: Chain, cohorts: Cohorts, entry: int, candidates: int, most: int
) -> tuple[int, float, float]:
    """The reverse of `_take`. It gives up at one more than `most`."""
    population, animals = target.community.members[cohorts.species], chain.animals
    statistics, added, change, forth = chain.incremental.statistics[cohorts.species], 0, 0.0, 0.0
    chain.before.entry[0], chain.before.exit[0] = NEVER, -1
    for _ in range(candidates):
        key, mark = next_key(chain.stream), chain.incremental.undo_log.length
        i = add_blank_row(animals, cohorts.species, entry)
        _draw_life(population, chain, cohorts, i, key)
        log_missed = _rescore_life(target, chain, i, entry, animals.exit[i])
        if not math.log(uniform(next_key(chain.stream))) < log_missed:
            undo_since(chain.incremental.undo_log, mark)
            animals.count -= 1
            continue
        change += update_own_terms(population, statistics, animals, i, chain.before)[0] + log_missed
        added, forth = added + 1, forth + _log_life(population, chain, cohorts, i) + log_missed
        if added > most:
            break
    return added, change, forth


@kernel
def propose_cohort(
    target: Target, chain: Chain, cohorts: Cohorts, entry: int
) -> tuple[int, int, float, float]:
    """How many animals went and came, the change in log-density, and the log Hastings ratio.

    If the cohort must be empty nothing is proposed, and both numbers are -1.
    """
    population = target.community.members[cohorts.species]
    statistics = chain.incremental.statistics[cohorts.species]
    mean = _mean_entrants(population, statistics, entry)
    if not mean > 0:
        return -1, -1, 0.0, 0.0
    taken, lost, back = _take(target, chain, cohorts, entry)
    candidates = poisson(next_key(chain.stream), cohorts.shares[entry] * mean)
    added, gained, forth = _add(target, chain, cohorts, entry, candidates, most_added(taken))
    change = lost + gained
    for period in range(entry, last_exit(population, entry) + 1):
        change += update_period_term(population, statistics, period)
    return taken, added, change, back - forth + (taken - added) * math.log(mean)


@inlined
def finish_cohort(chain: Chain, entry: int, taken: int, added: int, accepted: bool) -> None:
    """Drop the animals that were removed, or else restore them and drop those that were added."""
    animals = chain.animals
    if not accepted:
        animals.count -= added
    for n in range(taken - 1, -1, -1):
        i = chain.backup.rows[n]
        if accepted:
            close_gap(chain, i)
        else:
            animals.entry[i], animals.exit[i] = entry, chain.backup.exit[i]
