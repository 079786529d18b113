"""Proposals that change one animal: its centres, its life, its traits, or whether it exists.

Each alters row i and returns the log of the Hastings ratio, or NaN to propose nothing. Moves drawn
from the model's own kernel are left out of that ratio: the caller counts them by `log_path`.
"""

import math

from demoscape.ibm.logdensity.one_species import animals_move
from demoscape.ibm.processes.density import draw_place, place_density
from demoscape.ibm.processes.presence import draw_presence_given, log_presence
from demoscape.ibm.proposals.life_histories import (
    draw_after,
    draw_before,
    draw_new_animal,
    draw_step,
    is_fixed_step,
    log_before,
    log_new_animal,
    rough_survival,
    set_group,
)
from demoscape.ibm.state.animals import NEVER, Animals
from demoscape.ibm.state.traits import ages
from demoscape.model.individuals.latent.state import (
    WHOLE_PATH,
    Chain,
    Target,
    known_count,
    population_of,
)
from demoscape.observation.dispatch import log_seen
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import below, derive, first_above, normal, uniform

_JUMPS = 0.05  # the share of shifts that go anywhere, to cross gaps in the habitat
_UNSETTLED = 0.25  # warm-up's gain, above which `independent_centre` would only shrink its variance
_NEAR = 3  # periods
_WIDER = 1.3  # an independence proposal must have heavier tails than its target


@inlined
def _displace(animals: Animals, i: int, first: int, last: int, across: float, up: float) -> None:
    for t in range(first, last + 1):
        animals.x[i, t] += across
        animals.y[i, t] += up


@kernel
def walk(chain: Chain, i: int, kind: int, first: int, last: int, key: int) -> float:
    step = chain.step[min(i, len(chain.step) - 1), kind]
    across, up = step * normal(derive(key, 0)), step * normal(derive(key, 1))
    _displace(chain.animals, i, first, last, across, up)
    return 0.0


@kernel
def shift(target: Target, chain: Chain, i: int, key: int) -> float:
    """The whole path at once."""
    animals, land = chain.animals, target.community.landscape
    surfaces, entry = population_of(target, animals, i).surfaces, animals.entry[i]
    if uniform(key) > _JUMPS:
        return walk(chain, i, WHOLE_PATH, entry, animals.exit[i], key)
    group, x, y = animals.group[i, entry], animals.x[i, entry], animals.y[i, entry]
    to_x, to_y = draw_place(surfaces, land, entry, group, key)
    _displace(animals, i, entry, animals.exit[i], to_x - x, to_y - y)
    back = place_density(surfaces, land, entry, group, x, y)
    return math.log(back / place_density(surfaces, land, entry, group, to_x, to_y))


@inlined
def _learn_moments(chain: Chain, i: int, x: float, y: float) -> None:
    # The gain is squared, for a longer memory than a step size needs.
    moments, weight = chain.centre_moments[i], chain.gain**2
    if moments[2] == 0:
        moments[0], moments[1], moments[2] = x, y, chain.step[i, WHOLE_PATH] ** 2
        return
    across, up = x - moments[0], y - moments[1]
    moments[0], moments[1] = moments[0] + weight * across, moments[1] + weight * up
    moments[2] += weight * ((across**2 + up**2) / 2 - moments[2])


@kernel
def independent_centre(target: Target, chain: Chain, i: int, key: int) -> float:
    """Shift the whole path, by a normal independence proposal that warm-up fitted."""
    animals, moments, t = chain.animals, chain.centre_moments[i], target.known.first_seen[i]
    if chain.gain > 0:
        _learn_moments(chain, i, animals.x[i, t], animals.y[i, t])
    across, up = moments[0] - animals.x[i, t], moments[1] - animals.y[i, t]
    if moments[2] == 0 or chain.gain > _UNSETTLED:
        return math.nan
    scale = math.sqrt(_WIDER * moments[2])
    east, north = normal(derive(key, 0)), normal(derive(key, 1))
    entry, exit = animals.entry[i], animals.exit[i]
    _displace(animals, i, entry, exit, across + scale * east, up + scale * north)
    return (east**2 + north**2 - (across**2 + up**2) / scale**2) / 2


@kernel
def fixed_until(target: Target, animals: Animals, i: int, t: int) -> int:
    while t < animals.exit[i] and is_fixed_step(population_of(target, animals, i), animals, i, t):
        t += 1
    return t


@kernel
def centre_from_kernel(target: Target, chain: Chain, i: int, t: int, key: int) -> float:
    """A new centre for period t, from the kernel."""
    animals = chain.animals
    if not draw_step(population_of(target, animals, i), animals, i, t - 1, key):
        return math.nan
    for later in range(t + 1, fixed_until(target, animals, i, t) + 1):
        animals.x[i, later], animals.y[i, later] = animals.x[i, t], animals.y[i, t]
    return 0.0


@kernel
def _new_end(now: int, low: int, high: int, key: int) -> int:
    """A symmetric choice: adjacent, or anywhere in range; or, in a long range, anywhere near."""
    if uniform(key) >= 0.5:
        return now + (1 if uniform(derive(key, 0)) < 0.5 else -1)
    if high - low > 2 * _NEAR:
        low, high = now - _NEAR, now + _NEAR
    return low + below(derive(key, 0), high - low + 1)


@kernel
def _agrees(target: Target, animals: Animals, i: int) -> bool:
    known, agrees = target.known, True
    if i >= known_count(target):
        return True
    for t in range(known.first_seen[i], known.last_seen[i] + 1):
        agrees &= known.allowed[i, t, animals.group[i, t]] > 0
    return agrees


@kernel
def new_entry(target: Target, chain: Chain, i: int, key: int) -> float:
    """A new entry, age at entry, and path up to the first sighting."""
    animals = chain.animals
    population, old = population_of(target, animals, i), animals.entry[i]
    if i < known_count(target):
        first = target.known.first_seen[i]
        entry = _new_end(old, 0, first, derive(key, 0))
    else:  # an undetected animal keeps only the part of its life that both entries share
        entry = old + (1 if uniform(derive(key, 0)) < 0.5 else -1)
        first = max(old, entry)
    if not 0 <= entry <= first <= animals.exit[i]:
        return math.nan
    if entry == old and is_fixed_step(population, animals, i, first):
        return math.nan
    count = ages(population.traits)
    animals.entry[i] = entry
    youngest = animals.group[i, first] // count * count
    set_group(population, animals, i, youngest + below(derive(key, 1), count))
    if not _agrees(target, animals, i):
        return math.nan
    if not draw_before(population, animals, i, first, derive(key, 2)):
        return math.nan
    back = log_before(population, chain.before, 0, first)
    return back - log_before(population, animals, i, first)


@kernel
def new_exit(target: Target, chain: Chain, i: int, key: int) -> float:
    """A new exit, drawn about as survival would draw it, and a new path from the last sighting."""
    animals, last = chain.animals, target.known.last_seen[i]
    population = population_of(target, animals, i)
    statistics = chain.incremental.statistics[animals.species[i]]
    old, exit, correction = animals.exit[i], last, 0.0
    for t in range(last, len(chain.terms) - 1):
        if t > old and t > exit:
            break
        others = statistics.alive[t] - (t <= old)
        survival = rough_survival(population, animals, i, last, t, others + 1)
        if t <= old:
            correction += math.log(survival if t < old else 1 - survival)
        if t == exit:
            exit += uniform(derive(derive(key, 0), t)) < survival
            correction -= math.log(survival if t < exit else 1 - survival)
    if exit == old and (exit == last or not animals_move(population)):
        return math.nan
    animals.exit[i] = exit
    set_group(population, animals, i, animals.group[i, animals.entry[i]])
    return correction if draw_after(population, animals, i, last, derive(key, 1)) else math.nan


@kernel
def next_exit(target: Target, chain: Chain, i: int, exit: int, key: int) -> float:
    """An undetected animal lives for one period more, or one fewer."""
    animals, old = chain.animals, chain.animals.exit[i]
    population = population_of(target, animals, i)
    if not animals.entry[i] <= exit < len(chain.terms):
        return math.nan
    animals.exit[i] = exit
    set_group(population, animals, i, animals.group[i, animals.entry[i]])
    return 0.0 if draw_after(population, animals, i, min(old, exit), key) else math.nan


@kernel
def new_group(target: Target, chain: Chain, i: int, key: int) -> float:
    animals, each = chain.animals, len(chain.weights) // len(target.community.members)
    group = animals.species[i] * each + below(key, each)
    if group == animals.group[i, animals.entry[i]]:
        return math.nan
    set_group(population_of(target, animals, i), animals, i, group)
    return 0.0 if _agrees(target, animals, i) else math.nan


@kernel
def new_measures(target: Target, chain: Chain, i: int, key: int) -> float:
    result = math.nan
    for measure in range(chain.animals.measures.shape[1]):
        if math.isnan(target.known.measures[i, measure]):
            sd = population_of(target, chain.animals, i).traits.sd[measure]
            chain.animals.measures[i, measure] += sd * normal(derive(key, measure))
            result = 0.0
    return result


@inlined
def _life_of(chain: Chain, i: int) -> int:
    animals = chain.animals
    return chain.life_at[animals.species[i], animals.entry[i], animals.exit[i] + 1]


@kernel
def log_life(target: Target, chain: Chain, i: int) -> float:
    """Of proposing animal i as an undetected one, apart from its moves."""
    animals, life = chain.animals, _life_of(chain, i)
    share = chain.life_share[life] - (chain.life_share[life - 1] if life else 0.0)
    population = population_of(target, animals, i)
    return math.log(share) + log_new_animal(population, animals, i, chain.weights)


@inlined
def _log_birth(target: Target, chain: Chain, i: int) -> float:
    """`log_life`, over the probability of picking it for removal."""
    return log_life(target, chain, i) + math.log(chain.animals.count - known_count(target))


@kernel
def birth(target: Target, chain: Chain, i: int, key: int) -> float:
    animals, life = chain.animals, target.lives[first_above(chain.life_share, uniform(key))]
    animals.entry[i], animals.exit[i] = life[1], life[2]
    if not draw_new_animal(target.community.members[life[0]], animals, i, chain.weights, key):
        return math.nan
    return -_log_birth(target, chain, i)


@kernel
def death(target: Target, chain: Chain, i: int) -> float:
    animals, correction = chain.animals, _log_birth(target, chain, i)
    chain.life_visits[_life_of(chain, i)] += chain.gain > 0
    animals.entry[i], animals.exit[i] = NEVER, -1
    return correction


@kernel
def renew(target: Target, chain: Chain, i: int, key: int) -> float:
    """Replace this undetected animal by another, for a pool whose size is fixed."""
    animals = chain.animals
    population = population_of(target, animals, i)
    back = log_new_animal(population, animals, i, chain.weights)
    if not draw_new_animal(population, animals, i, chain.weights, key):
        return math.nan
    return back - log_new_animal(population, animals, i, chain.weights)


@kernel
def new_presence(target: Target, chain: Chain, i: int, key: int) -> float:
    """Its whole presence history, given its own records."""
    animals, if_present, land = chain.animals, chain.by_period, target.community.landscape
    pool, periods = population_of(target, animals, i).pool, len(if_present)
    for t in range(periods):
        if_present[t] = 0.0
    for survey in range(len(chain.shared)):
        log_seen(target.surveys, survey, land, animals, i, 0, periods - 1, chain.terms)
        for t in range(periods):
            if_present[t] += chain.terms[t]
    for t in range(periods):
        chain.terms[t] = target.known.seen[i, t] if i < known_count(target) else 0.0
    draw_presence_given(pool, animals, i, if_present, chain.terms, key)
    correction = log_presence(pool, chain.before, 0) - log_presence(pool, animals, i)
    for t in range(periods):
        if animals.away[i, t] != chain.before.away[0, t]:
            correction += if_present[t] * (animals.away[i, t] - chain.before.away[0, t])
    return correction
