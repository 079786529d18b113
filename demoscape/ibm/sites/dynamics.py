"""How abundance at a site starts and changes: the means, and the draws.

Next N is a binomial number of survivors plus Poisson gains. The seven dynamics differ only in the
mean of those gains. `transition.py` makes probabilities from the same functions.
"""

import math

from demoscape.runtime.bundle import Bundle, Floats, Floats2, Ints, Ints2, Ints3
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import derive, luck, poisson, uniform

# In the first three the gains do not depend on N.
CONSTANT, NO_TREND, EXPECTED, AUTOREGRESSIVE, EXPONENTIAL, RICKER, GOMPERTZ = range(7)
POISSON, NEGATIVE_BINOMIAL, ZERO_INFLATED = range(3)
NEVER, BY_PERIOD, BY_SITE = range(3)  # when gains fail
# SPREAD is the first abundance's size or share of zeros. NOISE is a multiplier, and so is GROWTH
# where it may be negative. The first two belong to the first period, and the rest to each step.
INITIAL, SPREAD, SURVIVAL, RECRUITMENT, GROWTH, CAPACITY, IMMIGRATION, NOISE, FAILURE = range(9)
RATES = 9
MOST_ANIMALS = 1_000_000  # at one site
_START, _BARREN, _STEP = range(3)


class Course(Bundle):
    """All the rates of some populations, each a species under one set of coefficients."""

    dynamics: int
    start: int
    failing: int
    generations: int
    at: Ints3  # [rate, site, period]: its place among the values
    values: Floats2  # [population, place]


class State(Bundle):
    """Each is [population, site], but for the keys and the flags."""

    abundance: Ints2
    level: Floats2  # the first mean, which `expected` carries forward
    barren: Ints2  # whether the site never has gains
    keys: Ints
    most: int  # abundance is held there
    passed: Ints  # whether it had to be
    rates: Floats  # scratch


@inlined
def read_rates(course: Course, population: int, site: int, period: int, rates: Floats) -> None:
    for rate in range(RATES):
        rates[rate] = course.values[population, course.at[rate, site, period]]


@inlined
def crowding(dynamics: int, n: float) -> float:
    return n if dynamics == RICKER else math.log1p(n)


@inlined
def next_level(dynamics: int, level: float, rates: Floats) -> float:
    return level * rates[GROWTH] * rates[NOISE] if dynamics == EXPECTED else level


@kernel
def births(dynamics: int, n: int, level: float, rates: Floats) -> float:
    """The mean gains, but for immigrants, after `n` animals. `level` is the new period's."""
    if dynamics == EXPECTED:
        return level
    if dynamics == CONSTANT:
        mean = rates[RECRUITMENT]
    elif dynamics == NO_TREND:
        mean = (1 - rates[SURVIVAL]) * level
    elif dynamics == AUTOREGRESSIVE:
        mean = n * rates[RECRUITMENT]
    elif dynamics == EXPONENTIAL:
        mean = n * rates[GROWTH]
    else:
        full = crowding(dynamics, n) / max(crowding(dynamics, rates[CAPACITY]), 1e-100)
        mean = n * math.exp(min(rates[GROWTH] * (1 - full), 200.0))
    return mean * rates[NOISE]


@kernel
def binomial(key: int, n: int, chance: float) -> int:
    """By inversion, so that with one key more animals never give fewer successes."""
    if n == 0 or chance <= 0:
        return 0
    if chance >= 1:
        return n
    left, flipped = uniform(key), chance > 0.5
    if flipped:
        left, chance = 1 - left, 1 - chance
    mean, count, odds = n * chance, 0, chance / (1 - chance)
    if mean < 200:
        mass = (1 - chance) ** n
    else:  # that would underflow; nothing lies nine deviations down
        count = int(mean - 9 * math.sqrt(mean))
        ways = math.lgamma(n + 1.0) - math.lgamma(count + 1.0) - math.lgamma(n - count + 1.0)
        mass = math.exp(ways + count * math.log(odds) + n * math.log1p(-chance))
    while left > mass and count < n and (count < mean or mass > 1e-18):
        left -= mass
        mass *= odds * (n - count) / (count + 1)
        count += 1
    return n - count if flipped else count


@kernel
def log_first(start: int, n: int, mean: float, spread: float) -> float:
    """The log probability of `n` animals in the first period."""
    if mean == 0:
        return 0.0 if n == 0 else -math.inf
    if start == NEGATIVE_BINOMIAL:
        size = min(max(spread, 1e-100), 1e8)
        if size < 1000:
            rising = math.lgamma(n + size) - math.lgamma(size) - n * math.log(size)
        else:  # by Stirling's series, as that difference would lose its digits
            rising = (n + size - 0.5) * math.log1p(n / size) - n - n / (12 * size * (n + size))
        ways = rising + n * math.log(mean) - math.lgamma(n + 1.0)
        return ways - (size + n) * math.log1p(mean / size)
    zero = spread if start == ZERO_INFLATED else 0.0
    if n == 0 and zero > 0:
        return math.log(zero + (1 - zero) * math.exp(-mean))
    return math.log1p(-zero) + n * math.log(mean) - mean - math.lgamma(n + 1.0)


@inlined
def _bounded(key: int, mean: float, most: int) -> int:
    return poisson(key, mean) if mean < 2 * most + 100 else most + 1


@kernel
def draw_first(start: int, mean: float, spread: float, most: int, key: int) -> int:
    if start == NEGATIVE_BINOMIAL and mean > 0:
        left, n = uniform(key) - math.exp(log_first(start, 0, mean, spread)), 0
        while left > 1e-12 and n <= most:
            n += 1
            left -= math.exp(log_first(start, n, mean, spread))
        return n
    if start == ZERO_INFLATED and uniform(derive(key, 0)) < spread:
        return 0
    return _bounded(key, mean, most)


@kernel
def draw_next(
    dynamics: int, n: int, level: float, rates: Floats, failure: float, most: int, key: int
) -> int:
    """One generation."""
    survivors = binomial(derive(key, 0), n, rates[SURVIVAL])
    if failure > 0 and uniform(derive(key, 1)) < failure:
        return survivors
    mean = births(dynamics, n, level, rates) + rates[IMMIGRATION]
    return survivors + _bounded(derive(key, 2), mean, most)


@inlined
def _settle(state: State, population: int, site: int, n: int) -> None:
    state.abundance[population, site] = min(n, state.most)
    state.passed[population] |= n > state.most


@kernel
def begin(course: Course, state: State) -> None:
    rates = state.rates
    for population in range(len(state.keys)):
        key = state.keys[population]
        for site in range(state.abundance.shape[1]):
            read_rates(course, population, site, 0, rates)
            own = luck(key, _START, 0, site)
            n = draw_first(course.start, rates[INITIAL], rates[SPREAD], state.most, own)
            _settle(state, population, site, n)
            state.level[population, site] = rates[INITIAL]
            barren = uniform(luck(key, _BARREN, 0, site)) < rates[FAILURE]
            state.barren[population, site] = barren and course.failing == BY_SITE


@kernel
def advance(course: Course, state: State, slots: Ints, period: int) -> None:
    """From `period` to the next, each population at the rates of the course's period in `slots`."""
    rates = state.rates
    for population in range(len(state.keys)):
        for site in range(state.abundance.shape[1]):
            read_rates(course, population, site, slots[population], rates)
            key = luck(state.keys[population], _STEP, period, site)
            failure = rates[FAILURE]
            if course.failing == BY_SITE:
                failure = float(state.barren[population, site])
            for generation in range(course.generations):
                level = next_level(course.dynamics, state.level[population, site], rates)
                state.level[population, site] = level
                n, own = state.abundance[population, site], derive(key, generation)
                n = draw_next(course.dynamics, n, level, rates, failure, state.most, own)
                _settle(state, population, site, n)
