"""Temporary emigration from a superpopulation, or *pool* (Gowan et al. 2021).

Each animal's presence is a two-state Markov chain; none is born or dies.
"""

import math

from demoscape.ibm.processes.density import LIVE_TREND
from demoscape.ibm.state.animals import Animals, Event, column_of
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Struct
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import Rate, rate_at, set_rate

PRESENT, AWAY = range(2)


class Pool(Struct):
    size: float  # how many animals it holds or, if that is estimated, their mean number
    size_at: int  # the coefficient of its log, or -1 if it is fixed
    arrival: Rate
    persistence: Rate
    probability: Floats3  # [period, group, PRESENT or AWAY in the period before]: of being present
    log_probability: Floats3  # [period, group, 2 * before + now]
    forward: Floats2  # scratch, [period, PRESENT or AWAY]


@kernel
def set_pool(pool: Pool, trend: Floats, coefficients: Floats) -> bool:
    if pool.size_at >= 0:
        pool.size = math.exp(coefficients[pool.size_at])
    valid = set_rate(pool.arrival, coefficients) & set_rate(pool.persistence, coefficients)
    for t in range(len(pool.probability) * (pool.arrival.changed | pool.persistence.changed)):
        pool.arrival.live[LIVE_TREND] = trend[t]
        pool.persistence.live[LIVE_TREND] = trend[max(t - 1, 0)]
        for group in range(pool.probability.shape[1]):
            probability = pool.probability[t, group]
            probability[PRESENT] = probability[AWAY] = rate_at(pool.arrival, t, group, 0)
            if t > 0:  # like survival, persistence is that of the period which it starts from
                probability[PRESENT] = rate_at(pool.persistence, t - 1, group, 0)
            for before in range(2):
                pool.log_probability[t, group, 2 * before + PRESENT] = math.log(probability[before])
                pool.log_probability[t, group, 2 * before + AWAY] = math.log1p(-probability[before])
                valid &= not math.isnan(probability[before])
    pool.arrival.changed = pool.persistence.changed = not valid
    return valid


@kernel
def is_away_next(pool: Pool, period: int, group: int, before: int, identity: int, key: int) -> bool:
    """Whether an animal is away in `period`. Before the first, everyone is."""
    probability = pool.probability[min(period, len(pool.probability) - 1), group, before]
    return uniform(event_key(key, Event.PRESENCE, period, identity)) >= probability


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
        total += pool.log_probability[t, animals.group[i, t], 2 * before + animals.away[i, t]]
        before = animals.away[i, t]
    return total


@kernel
def sum_over_presence(pool: Pool, group: int, log_if_present: Floats, seen: Floats) -> float:
    """The forward algorithm: the log of the sum, over presence histories that agree with `seen`, of
    their probability times `log_if_present` where present and unseen. Fills `forward`."""
    here, total, logs = 0.0, 1.0, 0.0
    for t in range(len(pool.forward)):
        probability = pool.probability[t, group]
        present = here * probability[PRESENT] + (1 - here) * probability[AWAY]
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
    """Draw animal i's whole presence history, by forward filtering and backward sampling.

    Its density is `log_presence`, plus `log_if_present` where it is present, less a constant.
    """
    forward, periods, group = pool.forward, animals.away.shape[1], animals.group[i, 0]
    sum_over_presence(pool, group, log_if_present, seen)
    for t in range(periods - 1, -1, -1):
        present, away = forward[t, PRESENT], forward[t, AWAY]
        if t < periods - 1:
            probability, leaves = pool.probability[t + 1, group], animals.away[i, t + 1]
            present *= 1 - probability[PRESENT] if leaves else probability[PRESENT]
            away *= 1 - probability[AWAY] if leaves else probability[AWAY]
        animals.away[i, t] = uniform(derive(key, t)) * (present + away) > present
