"""Initial abundance and its dynamics at a site (Dail & Madsen 2011; Hostetler & Chandler 2015).

Next N is a binomial number of survivors plus Poisson gains. The seven dynamics differ only in the
mean of those gains. Here are the means and draws; `transition.py` has the probabilities. Under
occupancy N is 0 or 1, and changes by colonisation and extinction (MacKenzie et al. 2003).
"""

import math

from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Ints3, Struct
from demoscape.runtime.random import derive, event_key, poisson, uniform

# SPREAD is the first abundance's size or share of zeros. NOISE is a multiplier, and so is GROWTH
# where it may be negative. The first two belong to the first period, and the rest to each step.
INITIAL, SPREAD, SURVIVAL, RECRUITMENT, GROWTH, CAPACITY, IMMIGRATION, NOISE, FAILURE = range(9)
RATES = 9
EXTINCTION, COLONISATION = SURVIVAL, RECRUITMENT  # occupancy has its own rates in those places
MOST_ANIMALS = 1_000_000  # at one site


class SiteDynamics(Choice):
    """In the first three, the gains do not depend on N."""

    CONSTANT = 0
    NO_TREND = 1
    EXPECTED = 2
    AUTOREGRESSIVE = 3
    EXPONENTIAL = 4
    RICKER = 5
    GOMPERTZ = 6
    OCCUPANCY = 7


class Mixture(Choice):
    """The distribution of the first abundance."""

    POISSON = 0
    NEGATIVE_BINOMIAL = 1
    ZERO_INFLATED = 2
    BERNOULLI = 3


class GainsFail(Choice):
    NEVER = 0
    BY_PERIOD = 1
    BY_SITE = 2


class _Draw(Choice):
    """The random streams."""

    START = 0
    BARREN = 1
    STEP = 2


class RateTable(Struct):
    """All the rates of some populations, each a species under one set of coefficients."""

    dynamics: int
    start: int
    failing: int
    generations: int
    at: Ints3  # [rate, site, period]: its place among the values
    values: Floats2  # [population, place]


class SiteState(Struct):
    """Each is [population, site], but for the keys and the flags."""

    abundance: Ints2
    level: Floats2  # the first mean, which `expected` carries forward
    barren: Ints2  # whether the site never has gains
    keys: Ints
    most: int  # abundance is held there
    passed: Ints  # whether it had to be
    rates: Floats  # scratch


@inlined
def read_rates(
    rate_table: RateTable, population: int, site: int, period: int, rates: Floats
) -> None:
    for rate in range(RATES):
        rates[rate] = rate_table.values[population, rate_table.at[rate, site, period]]


@inlined
def density_dependence(dynamics: int, n: float) -> float:
    return n if dynamics == SiteDynamics.RICKER else math.log1p(n)


@inlined
def next_level(dynamics: int, level: float, rates: Floats) -> float:
    return level * rates[GROWTH] * rates[NOISE] if dynamics == SiteDynamics.EXPECTED else level


@inlined
def occupancy_step(n: int, rates: Floats) -> tuple[float, float]:
    """The probabilities that a site is next empty, and next occupied."""
    if n:
        return rates[EXTINCTION], 1 - rates[EXTINCTION]
    return 1 - rates[COLONISATION], rates[COLONISATION]


@kernel
def births(dynamics: int, n: int, level: float, rates: Floats) -> float:
    """The mean gains, but for immigrants, after `n` animals. `level` is the new period's."""
    if dynamics == SiteDynamics.EXPECTED:
        return level
    if dynamics == SiteDynamics.CONSTANT:
        mean = rates[RECRUITMENT]
    elif dynamics == SiteDynamics.NO_TREND:
        mean = (1 - rates[SURVIVAL]) * level
    elif dynamics == SiteDynamics.AUTOREGRESSIVE:
        mean = n * rates[RECRUITMENT]
    elif dynamics == SiteDynamics.EXPONENTIAL:
        mean = n * rates[GROWTH]
    else:
        limit = max(density_dependence(dynamics, rates[CAPACITY]), 1e-100)
        full = density_dependence(dynamics, n) / limit
        mean = n * math.exp(min(rates[GROWTH] * (1 - full), 200.0))
    return mean * rates[NOISE]


@kernel
def binomial(key: int, n: int, probability: float) -> int:
    """By inversion, so that with one key more animals never give fewer successes."""
    if n == 0 or probability <= 0:
        return 0
    if probability >= 1:
        return n
    left, flipped = uniform(key), probability > 0.5
    if flipped:
        left, probability = 1 - left, 1 - probability
    mean, count, odds = n * probability, 0, probability / (1 - probability)
    if mean < 200:
        mass = (1 - probability) ** n
    else:  # that would underflow; nothing lies nine deviations down
        count = int(mean - 9 * math.sqrt(mean))
        ways = math.lgamma(n + 1.0) - math.lgamma(count + 1.0) - math.lgamma(n - count + 1.0)
        mass = math.exp(ways + count * math.log(odds) + n * math.log1p(-probability))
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
    if start == Mixture.NEGATIVE_BINOMIAL:
        size = min(max(spread, 1e-100), 1e8)
        if size < 1000:
            rising = math.lgamma(n + size) - math.lgamma(size) - n * math.log(size)
        else:  # by Stirling's series, as that difference would lose its digits
            rising = (n + size - 0.5) * math.log1p(n / size) - n - n / (12 * size * (n + size))
        ways = rising + n * math.log(mean) - math.lgamma(n + 1.0)
        return ways - (size + n) * math.log1p(mean / size)
    zero = spread if start == Mixture.ZERO_INFLATED else 0.0
    if n == 0 and zero > 0:
        return math.log(zero + (1 - zero) * math.exp(-mean))
    return math.log1p(-zero) + n * math.log(mean) - mean - math.lgamma(n + 1.0)


@inlined
def _bounded(key: int, mean: float, most: int) -> int:
    return poisson(key, mean) if mean < 2 * most + 100 else most + 1


@kernel
def draw_first(start: int, mean: float, spread: float, most: int, key: int) -> int:
    if start == Mixture.BERNOULLI:
        return int(uniform(key) < mean)
    if start == Mixture.NEGATIVE_BINOMIAL and mean > 0:
        left, n = uniform(key) - math.exp(log_first(start, 0, mean, spread)), 0
        while left > 1e-12 and n <= most:
            n += 1
            left -= math.exp(log_first(start, n, mean, spread))
        return n
    if start == Mixture.ZERO_INFLATED and uniform(derive(key, 0)) < spread:
        return 0
    return _bounded(key, mean, most)


@kernel
def draw_next(
    dynamics: int, n: int, level: float, rates: Floats, failure: float, most: int, key: int
) -> int:
    """One generation."""
    if dynamics == SiteDynamics.OCCUPANCY:
        return int(uniform(key) < occupancy_step(n, rates)[1])
    survivors = binomial(derive(key, 0), n, rates[SURVIVAL])
    if failure > 0 and uniform(derive(key, 1)) < failure:
        return survivors
    mean = births(dynamics, n, level, rates) + rates[IMMIGRATION]
    return survivors + _bounded(derive(key, 2), mean, most)


@inlined
def _settle(state: SiteState, population: int, site: int, n: int) -> None:
    state.abundance[population, site] = min(n, state.most)
    state.passed[population] |= n > state.most


@kernel
def begin(rate_table: RateTable, state: SiteState) -> None:
    rates = state.rates
    for population in range(len(state.keys)):
        key = state.keys[population]
        for site in range(state.abundance.shape[1]):
            read_rates(rate_table, population, site, 0, rates)
            own = event_key(key, _Draw.START, 0, site)
            n = draw_first(rate_table.start, rates[INITIAL], rates[SPREAD], state.most, own)
            _settle(state, population, site, n)
            state.level[population, site] = rates[INITIAL]
            barren = uniform(event_key(key, _Draw.BARREN, 0, site)) < rates[FAILURE]
            state.barren[population, site] = barren and rate_table.failing == GainsFail.BY_SITE


@kernel
def advance(rate_table: RateTable, state: SiteState, slots: Ints, period: int) -> None:
    """From `period` to the next, each population at the rates of its period in `slots`."""
    rates = state.rates
    for population in range(len(state.keys)):
        for site in range(state.abundance.shape[1]):
            read_rates(rate_table, population, site, slots[population], rates)
            key = event_key(state.keys[population], _Draw.STEP, period, site)
            failure = rates[FAILURE]
            if rate_table.failing == GainsFail.BY_SITE:
                failure = float(state.barren[population, site])
            for generation in range(rate_table.generations):
                level = next_level(rate_table.dynamics, state.level[population, site], rates)
                state.level[population, site] = level
                n, own = state.abundance[population, site], derive(key, generation)
                n = draw_next(rate_table.dynamics, n, level, rates, failure, state.most, own)
                _settle(state, population, site, n)
