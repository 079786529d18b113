"""Presence with re-entry: the animals of a source pool come and go, and none is born or dies."""

import math

from demoscape.ibm.animals import PRESENCE, Animals, column_of
from demoscape.ibm.density import LIVE_TREND
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import derive, luck, uniform
from demoscape.study.rates import Rate, rate_at, set_rate

PRESENT, AWAY = range(2)


class Pool(Bundle):
    size: float  # how many animals it holds or, if that is estimated, their mean number
    size_at: int  # the coefficient of its log, or -1 if it is fixed
    arrival: Rate
    persistence: Rate
    chance: Floats3  # [period, group, PRESENT or AWAY in the period before]: of being present
    log_chance: Floats3  # [period, group, 2 * before + now]
    forward: Floats2  # scratch, [period, PRESENT or AWAY]


@kernel
def set_pool(pool: Pool, trend: Floats, coefficients: Floats) -> bool:
    if pool.size_at >= 0:
        pool.size = math.exp(coefficients[pool.size_at])
    valid = set_rate(pool.arrival, coefficients) & set_rate(pool.persistence, coefficients)
    for t in range(len(pool.chance) * (pool.arrival.changed | pool.persistence.changed)):
        pool.arrival.live[LIVE_TREND] = trend[t]
        pool.persistence.live[LIVE_TREND] = trend[max(t - 1, 0)]
        for group in range(pool.chance.shape[1]):
            chance = pool.chance[t, group]
            chance[PRESENT] = chance[AWAY] = rate_at(pool.arrival, t, group, 0)
            if t > 0:  # like survival, persistence is that of the period which it starts from
                chance[PRESENT] = rate_at(pool.persistence, t - 1, group, 0)
            for before in range(2):
                pool.log_chance[t, group, 2 * before + PRESENT] = math.log(chance[before])
                pool.log_chance[t, group, 2 * before + AWAY] = math.log1p(-chance[before])
                valid &= not math.isnan(chance[before])
    pool.arrival.changed = pool.persistence.changed = not valid
    return valid


@kernel
def is_away_next(pool: Pool, period: int, group: int, before: int, identity: int, key: int) -> bool:
    """Whether an animal is away in `period`. Before the first, everyone is."""
    chance = pool.chance[min(period, len(pool.chance) - 1), group, before]
    return uniform(luck(key, PRESENCE, period, identity)) >= chance


@inlined
def draw_presence(pool: Pool, animals: Animals, i: int, period: int, key: int) -> None:
    at = column_of(animals, period)
    before = animals.away[i, column_of(animals, period - 1)] if period else AWAY
    group = animals.group[i, at]
    animals.away[i, at] = is_away_next(pool, period, group, before, animals.identity[i], key)


@kernel
def log_presence(pool: Pool, animals: Animals, i: int) -> float:
    total, before = 0.0, AWAY
    for t in range(animals.away.shape[1]):
        total += pool.log_chance[t, animals.group[i, t], 2 * before + animals.away[i, t]]
        before = animals.away[i, t]
    return total


@kernel
def sum_over_presence(pool: Pool, group: int, log_if_present: Floats, seen: Floats) -> float:
    """The log of the sum, over all comings and goings that agree with `seen`, of their chance
    times `log_if_present` where present and unseen. Leaves the filtered chances in `forward`."""
    here, total, logs = 0.0, 1.0, 0.0
    for t in range(len(pool.forward)):
        chance = pool.chance[t, group]
        present = here * chance[PRESENT] + (1 - here) * chance[AWAY]
        weight = present if seen[t] else present * math.exp(min(log_if_present[t], 600.0))
        whole = weight if seen[t] else weight + 1 - present
        here, total = 1.0 if seen[t] else weight / whole, total * whole
        pool.forward[t, PRESENT], pool.forward[t, AWAY] = here, 1 - here
        if total < 1e-100:
            total, logs = 1.0, logs + math.log(total)
    return logs + math.log(total)


@kernel
def draw_presence_given(
    pool: Pool, animals: Animals, i: int, log_if_present: Floats, seen: Floats, key: int
) -> None:
    """Draw all of animal i's comings and goings at once, by filtering forwards and drawing back.

    Their density is `log_presence`, plus `log_if_present` where it is present, less a constant.
    """
    forward, periods, group = pool.forward, animals.away.shape[1], animals.group[i, 0]
    sum_over_presence(pool, group, log_if_present, seen)
    for t in range(periods - 1, -1, -1):
        present, away = forward[t, PRESENT], forward[t, AWAY]
        if t < periods - 1:
            chance, leaves = pool.chance[t + 1, group], animals.away[i, t + 1]
            present *= 1 - chance[PRESENT] if leaves else chance[PRESENT]
            away *= 1 - chance[AWAY] if leaves else chance[AWAY]
        animals.away[i, t] = uniform(derive(key, t)) * (present + away) > present
