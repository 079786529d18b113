"""Moves that change one animal: its centres, its life, its traits, or whether it exists.

Each proposal alters row i and returns the log of the Hastings ratio, or NaN to propose nothing.
Moves drawn from the model's own kernel are counted by `log_path`, before and after.
"""

import math

from demoscape.ibm.accounts import Accounts
from demoscape.ibm.animals import NATURAL, NEVER, Animals, add_animal, copy_animal
from demoscape.ibm.bookkeeping import animals_move, log_path
from demoscape.ibm.density import draw_place, place_density
from demoscape.ibm.lives import (
    draw_after,
    draw_before,
    draw_step,
    draw_stranger,
    is_fixed_step,
    log_before,
    log_stranger,
    rough_survival,
    set_group,
)
from demoscape.ibm.traits import ages
from demoscape.inference.mcmc.books import animal_changed, decide
from demoscape.inference.mcmc.state import ONE_CENTRE, WHOLE_PATH, Chain, Target
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import below, derive, first_above, next_key, normal, uniform

SHIFT, NUDGE, RESTEP, ENTRY, EXIT, GROUP, MEASURE, BIRTH, DEATH, HOME = range(10)
_JUMPS = 0.05  # the share of shifts that go anywhere, to cross gaps in the habitat
_WIDER = 1.3  # an independent proposal must have heavier tails than its target
_ACCEPTANCE = 0.35  # the best for a random walk in two dimensions


@inlined
def _known(target: Target) -> int:
    return len(target.known.fate)


@kernel
def _displace(animals: Animals, i: int, first: int, last: int, across: float, up: float) -> None:
    for t in range(first, last + 1):
        animals.x[i, t] += across
        animals.y[i, t] += up


@kernel
def _walk(chain: Chain, i: int, kind: int, first: int, last: int, key: int) -> float:
    step = chain.step[min(i, len(chain.step) - 1), kind]
    _displace(
        chain.animals, i, first, last, step * normal(derive(key, 0)), step * normal(derive(key, 1))
    )
    return 0.0


@kernel
def _shift(target: Target, chain: Chain, i: int, key: int) -> float:
    """The whole path at once."""
    animals, surfaces, land = chain.animals, target.population.surfaces, target.population.landscape
    entry = animals.entry[i]
    if uniform(key) > _JUMPS:
        return _walk(chain, i, WHOLE_PATH, entry, animals.exit[i], key)
    group, x, y = animals.group[i, entry], animals.x[i, entry], animals.y[i, entry]
    to_x, to_y = draw_place(surfaces, land, entry, group, key)
    _displace(animals, i, entry, animals.exit[i], to_x - x, to_y - y)
    back = place_density(surfaces, land, entry, group, x, y)
    return math.log(back / place_density(surfaces, land, entry, group, to_x, to_y))


@kernel
def _home(target: Target, chain: Chain, i: int, key: int) -> float:
    """The whole path, to a fresh place near where warm-up found it, in one step and not many."""
    animals, home, t = chain.animals, chain.home[i], target.known.first_seen[i]
    across, up = home[0] - animals.x[i, t], home[1] - animals.y[i, t]
    if chain.gain > 0:
        weight = 1.0 if home[2] == 0 else chain.gain
        spread = chain.step[i, WHOLE_PATH] ** 2 if home[2] == 0 else (across**2 + up**2) / 2
        home[0], home[1] = home[0] - weight * across, home[1] - weight * up
        home[2] += weight * (spread - home[2])
        return math.nan
    if home[2] == 0:
        return math.nan
    scale = math.sqrt(_WIDER * home[2])
    east, north = normal(derive(key, 0)), normal(derive(key, 1))
    _displace(
        animals, i, animals.entry[i], animals.exit[i], across + scale * east, up + scale * north
    )
    return (east**2 + north**2 - (across**2 + up**2) / scale**2) / 2


@kernel
def _tied_until(target: Target, animals: Animals, i: int, t: int) -> int:
    while t < animals.exit[i] and is_fixed_step(target.population, animals, i, t):
        t += 1
    return t


@kernel
def _restep(target: Target, chain: Chain, i: int, t: int, key: int) -> float:
    """A new centre for period t, from the kernel."""
    animals = chain.animals
    if not draw_step(target.population, animals, i, t - 1, key):
        return math.nan
    for later in range(t + 1, _tied_until(target, animals, i, t) + 1):
        animals.x[i, later], animals.y[i, later] = animals.x[i, t], animals.y[i, t]
    return 0.0


@kernel
def _new_end(now: int, low: int, high: int, key: int) -> int:
    """A symmetric choice: anywhere in range, or next door."""
    if uniform(key) < 0.5:
        return low + below(derive(key, 0), high - low + 1)
    return now + (1 if uniform(derive(key, 0)) < 0.5 else -1)


@kernel
def _agrees(target: Target, animals: Animals, i: int) -> bool:
    known, agrees = target.known, True
    for t in range(known.first_seen[i], known.last_seen[i] + 1):
        agrees &= known.allowed[i, t, animals.group[i, t]] > 0
    return agrees


@kernel
def _new_entry(target: Target, chain: Chain, i: int, key: int) -> float:
    """A new entry, age at entry, and path up to the first sighting."""
    population, animals, first = target.population, chain.animals, target.known.first_seen[i]
    entry, count = _new_end(animals.entry[i], 0, first, derive(key, 0)), ages(population.traits)
    if not 0 <= entry <= first or (
        entry == animals.entry[i] and is_fixed_step(population, animals, i, first)
    ):
        return math.nan
    animals.entry[i] = entry
    set_group(
        population,
        animals,
        i,
        animals.group[i, first] // count * count + below(derive(key, 1), count),
    )
    if not (
        _agrees(target, animals, i) and draw_before(population, animals, i, first, derive(key, 2))
    ):
        return math.nan
    return log_before(population, chain.before, 0, first) - log_before(
        population, animals, i, first
    )


@kernel
def _new_exit(target: Target, chain: Chain, i: int, key: int) -> float:
    """A new exit, drawn about as survival would draw it, and a new path from the last sighting."""
    population, animals, last = target.population, chain.animals, target.known.last_seen[i]
    old, exit, correction = animals.exit[i], last, 0.0
    for t in range(last, len(chain.terms) - 1):
        if t > old and t > exit:
            break
        others = chain.accounts.alive[t] - (t <= old)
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
def _new_group(target: Target, chain: Chain, i: int, key: int) -> float:
    animals, group = chain.animals, below(key, len(chain.weights))
    if group == animals.group[i, animals.entry[i]]:
        return math.nan
    set_group(target.population, animals, i, group)
    return 0.0 if _agrees(target, animals, i) else math.nan


@kernel
def _new_measures(target: Target, chain: Chain, i: int, key: int) -> float:
    result = math.nan
    for measure in range(chain.animals.measures.shape[1]):
        if math.isnan(target.known.measures[i, measure]):
            step = target.population.traits.sd[measure] * normal(derive(key, measure))
            chain.animals.measures[i, measure] += step
            result = 0.0
    return result


@kernel
def _log_birth(target: Target, chain: Chain, i: int) -> float:
    """Of proposing animal i, apart from its moves, over the chance of picking it to go."""
    animals = chain.animals
    life = chain.life_at[animals.entry[i], animals.exit[i]]
    share = chain.life_share[life] - (chain.life_share[life - 1] if life else 0.0)
    undetected = animals.count - _known(target)
    return math.log(share * undetected) + log_stranger(target.population, animals, i, chain.weights)


@kernel
def _birth(target: Target, chain: Chain, i: int, key: int) -> float:
    animals, life = chain.animals, first_above(chain.life_share, uniform(key))
    animals.entry[i], animals.exit[i] = target.lives[life, 0], target.lives[life, 1]
    if not draw_stranger(target.population, animals, i, chain.weights, key):
        return math.nan
    return -_log_birth(target, chain, i)


@kernel
def _death(target: Target, chain: Chain, i: int) -> float:
    animals, correction = chain.animals, _log_birth(target, chain, i)
    chain.life_visits[chain.life_at[animals.entry[i], animals.exit[i]]] += chain.gain > 0
    animals.entry[i], animals.exit[i] = NEVER, -1
    return correction


@kernel
def _attempt(target: Target, chain: Chain, move: int, i: int, t: int) -> bool:
    """Propose one move for animal i, which for NUDGE and RESTEP is in period t, and decide."""
    animals, key = chain.animals, next_key(chain.stream)
    copy_animal(animals, i, chain.before, 0)
    first = last = 0  # the moves that the proposal draws from the kernel
    if move == SHIFT:
        correction = _shift(target, chain, i, key)
    elif move == HOME:
        correction = _home(target, chain, i, key)
    elif move == NUDGE:
        correction = _walk(chain, i, ONE_CENTRE, t, _tied_until(target, animals, i, t), key)
    elif move == RESTEP:
        first, last, correction = t - 1, t, _restep(target, chain, i, t, key)
    elif move == ENTRY:
        correction = _new_entry(target, chain, i, key)
    elif move == EXIT:
        first, last = target.known.last_seen[i], len(chain.terms) - 1
        correction = _new_exit(target, chain, i, key)
    elif move == GROUP:
        correction = _new_group(target, chain, i, key)
    elif move == MEASURE:
        correction = _new_measures(target, chain, i, key)
    else:
        last = len(chain.terms) - 1
        correction = _birth(target, chain, i, key) if move == BIRTH else _death(target, chain, i)
    if not math.isnan(correction):
        correction += log_path(chain.accounts, i, first, last)
        change = animal_changed(target, chain, i)
        if decide(chain, change, correction - log_path(chain.accounts, i, first, last)):
            return True
    copy_animal(chain.before, 0, animals, i)
    return False


@kernel
def _copy_books(accounts: Accounts, chain: Chain, source: int, row: int) -> None:
    """Move an animal's books to another row, and leave its old ones empty."""
    for t in range(len(chain.terms)):
        for book in range(accounts.own.shape[2]):
            accounts.own[row, t, book] = accounts.own[source, t, book]
            accounts.own[source, t, book] = 0.0
        for survey in range(len(chain.shared)):
            chain.seen[row, survey, t] = chain.seen[source, survey, t]
            chain.seen[source, survey, t] = 0.0


@inlined
def _tune(chain: Chain, i: int, kind: int, accepted: bool) -> None:
    if chain.gain > 0:
        row = min(i, len(chain.step) - 1)
        chain.step[row, kind] *= math.exp(chain.gain * (accepted - _ACCEPTANCE))


@kernel
def move_animals(target: Target, chain: Chain, move: int, strangers: int) -> None:
    """One kind of move for every known animal, and for that many undetected ones at random.

    BIRTH stands for births and deaths of undetected animals alike, and needs room for them all.
    """
    animals, known, population = chain.animals, target.known, target.population
    for n in range(_known(target) if move == BIRTH else 0, _known(target) + strangers):
        i, undetected, kind = n, animals.count - _known(target), move
        if move == BIRTH and uniform(next_key(chain.stream)) < 0.5:
            i = add_animal(animals, 0, 0, 0, 0, 0.0, 0.0)
            animals.entry[i], animals.exit[i] = NEVER, -1
        elif n >= _known(target):
            if not undetected:
                continue
            i = _known(target) + below(next_key(chain.stream), undetected)
            kind = DEATH if move == BIRTH else move
        elif (
            (move == ENTRY and known.first_seen[i] == 0)
            or (
                move == EXIT
                and (known.fate[i] != NATURAL or known.last_seen[i] == len(chain.terms) - 1)
            )
            or (move == GROUP and not known.uncertain_group[i])
        ):
            continue
        first = last = 0
        if move == NUDGE or move == RESTEP:
            first, last = animals.entry[i] + (known.pinned or move == RESTEP), animals.exit[i]
            if n < _known(target):  # EXIT renews what follows the last sighting
                last = known.last_seen[i]
        for t in range(first, last + 1):
            if t > animals.entry[i] and is_fixed_step(population, animals, i, t - 1):
                continue
            accepted = _attempt(target, chain, kind, i, t)
            if move == SHIFT or move == NUDGE:
                _tune(chain, i, WHOLE_PATH if move == SHIFT else ONE_CENTRE, accepted)
        if animals.exit[i] < 0:  # a death, or a birth that was refused
            animals.count -= 1
            copy_animal(animals, animals.count, animals, i)
            _copy_books(chain.accounts, chain, animals.count, i)
