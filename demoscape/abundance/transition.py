"""One step of the forward algorithm over N, and its reverse-mode gradient.

Survivors are a binomial thinning. Gains that do not depend on N are then a short convolution; those
that do are in a banded transition matrix, cached while its rates stay the same. Distributions are
over 0 to `size` - 1, where `size` is a multiple of the SIMD width.

A matrix and its transpose are each stored in *panels* of one SIMD vector's columns. A product then
reads memory in order, and keeps its sums in registers.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from demoscape.abundance.dynamics import (
    CAPACITY,
    FAILURE,
    GROWTH,
    IMMIGRATION,
    INITIAL,
    NOISE,
    RATES,
    RECRUITMENT,
    SPREAD,
    SURVIVAL,
    Mixture,
    SiteDynamics,
    births,
    density_dependence,
    log_first,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import (
    WIDTH,
    SimdVector,
    filled,
    load,
    store,
    sum_of,
    zero_unless_above,
)
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3, Struct
from demoscape.runtime.random import derive, uniform, weighted

# Smaller probabilities are dropped, so that no product of two is subnormal, which is slow.
TINY = 1e-140
LOG_TINY = math.log(TINY)


class Transition(Struct):
    """Table 2 * slot is of survivors alone, and the next of survivors and gains together."""

    dynamics: int
    rates: Floats  # of the current step
    level: float
    failure: float
    slot: int
    panels: Floats3  # [table, to // WIDTH, from * WIDTH + to % WIDTH]
    band: Ints3  # [table, panel, (first, end)] of its rows, in whole vectors; all else is zero
    transposed: Floats3  # [table, from // WIDTH, to * WIDTH + from % WIDTH]
    transposed_band: Ints3
    is_transposed: Ints  # [table]: only a backward pass needs that
    made_for: Floats2  # [table, rate]
    made_to: Ints
    born: Floats2  # [table, from]
    gains: Floats
    gains_mean: float
    gains_end: int
    first: Floats
    first_for: Floats  # mean, spread and size
    numbers: Floats  # 0, 1, 2, ...
    log_numbers: Floats  # of those plus one
    log_factorials: Floats
    factorial_ratios: Floats  # n! / (n + WIDTH)!
    padded: Floats  # scratch, as are the next three
    row: Floats
    spare: Floats
    litter: Floats


def aligned(*shape: int) -> NDArray[np.float64]:
    """Zeros that begin on a cache line, since SIMD vectors that straddle two are slow."""
    memory = np.zeros(math.prod(shape) + WIDTH)
    first = -memory.ctypes.data // 8 % WIDTH
    return memory[first : first + math.prod(shape)].reshape(shape)


def new_transition(dynamics: int, slots: int, room: int) -> Transition:
    numbers, long = np.arange(room + WIDTH, dtype=float), room + 2 * WIDTH
    # One spare row, or the panels would all begin in the same set of the processor's cache.
    panels = 2 * slots, room // WIDTH, (room + 1) * WIDTH
    return Transition(
        dynamics=dynamics,
        rates=np.zeros(RATES),
        level=0,
        failure=0,
        slot=0,
        panels=aligned(*panels),
        band=np.zeros((2 * slots, room // WIDTH, 2)),
        transposed=aligned(*panels),
        transposed_band=np.zeros((2 * slots, room // WIDTH, 2)),
        is_transposed=np.zeros(2 * slots),
        made_for=np.zeros((2 * slots, RATES)),
        made_to=np.zeros(2 * slots),
        born=np.zeros((2 * slots, room)),
        gains=aligned(long),
        gains_mean=-1,
        gains_end=0,
        first=aligned(room),
        first_for=np.full(3, -1),
        numbers=numbers,
        log_numbers=np.log1p(numbers),
        log_factorials=gammaln(numbers + 1),
        factorial_ratios=1 / (numbers[:, None] + np.arange(1, WIDTH + 1)).prod(1),
        padded=aligned(long),
        row=aligned(room),
        spare=aligned(long),
        litter=aligned(long),
    )


@inlined
def unless_tiny(probabilities: SimdVector) -> SimdVector:
    return zero_unless_above(probabilities, TINY)


@inlined
def _clear(values: Floats, first: int, end: int) -> None:
    for n in range(first, end, WIDTH):
        store(values, n, filled(0.0))


@inlined
def dot(a: Floats, b: Floats, size: int) -> float:
    total = filled(0.0)
    for n in range(0, size, WIDTH):
        total = total + load(a, n) * load(b, n)
    return sum_of(total)


@kernel
def _poisson(work: Transition, mean: float, size: int, out: Floats) -> tuple[int, int]:
    """Fill the part of `out` that is not negligible, and return its ends."""
    if mean == 0:
        store(out, 0, filled(0.0))
        out[0] = 1.0
        return 0, WIDTH
    reach, log_mean = 26 * math.sqrt(mean), math.log(mean)
    first = int(min(max(mean - reach, 0.0), size)) // WIDTH * WIDTH
    part, power, recurs = filled(0.0), mean**WIDTH, False
    for n in range(first, size, WIDTH):
        if recurs:  # far cheaper than `exp`, but it cannot start from values held at TINY
            part = max(part * (power * load(work.factorial_ratios, n - WIDTH)), TINY)
        else:
            logs = load(work.numbers, n) * log_mean - mean - load(work.log_factorials, n)
            part = math.exp(max(logs, LOG_TINY))
        store(out, n, part)
        recurs = recurs or out[n] > 2 * TINY
        if n > mean and out[n] < 2 * TINY:
            return first, n
    return first, size


@kernel
def _convolve(work: Transition, a: Floats, short: Floats, end: int, size: int, out: Floats) -> None:
    """`out` may be `a`."""
    padded = work.padded
    store(padded, 0, filled(0.0))
    for n in range(0, size, WIDTH):
        store(padded, n + WIDTH, load(a, n))
    for n in range(0, size, WIDTH):
        even = odd = filled(0.0)
        for k in range(0, min(end, n + WIDTH), 2):
            even = even + short[k] * load(padded, n + WIDTH - k)
            odd = odd + short[k + 1] * load(padded, n + WIDTH - k - 1)
        store(out, n, unless_tiny(even + odd))


@kernel
def _gains_of(work: Transition, mean: float, out: Floats) -> int:
    """A Poisson distribution from zero up. Returns where it ends."""
    first, end = _poisson(work, mean, len(work.first), out)
    _clear(out, 0, first)
    return end


@inlined
def _element(values: Floats, at: int) -> float:
    """An unsigned index spares numba's test for a negative one."""
    return values[np.uint64(at)]


@inlined
def _widen(band: Ints, first: int, end: int) -> None:
    band[0], band[1] = min(band[0], first), max(band[1], end)


@inlined
def _set_row(work: Transition, table: int, n: int, first: int, end: int, size: int) -> None:
    """From `work.row`, between `first` and `end`, which are in whole vectors. The rest is zero."""
    panels, own = work.panels[table], work.transposed_band[table, n // WIDTH]
    for m in range(0, size, WIDTH):
        part = load(work.row, m) if first <= m < end else filled(0.0)
        store(panels[np.uint64(m // WIDTH)], n * WIDTH, part)
    _widen(own, first, end)
    if n % WIDTH == WIDTH - 1:
        for panel in range(own[0] // WIDTH, own[1] // WIDTH):
            _widen(work.band[table, panel], n + 1 - WIDTH, n + 1)


@kernel
def _transpose(work: Transition, table: int) -> None:
    band = work.transposed_band[table]
    for at in range(work.made_to[table] // WIDTH):
        for m in range(band[at, 0], band[at, 1], WIDTH):
            source = work.panels[table, m // WIDTH, at * WIDTH * WIDTH :]
            target = work.transposed[table, at, m * WIDTH :]
            for column in range(WIDTH):
                for row in range(WIDTH):
                    target[column * WIDTH + row] = source[row * WIDTH + column]
    work.is_transposed[table] = True


@kernel
def _make_table(work: Transition, table: int, size: int) -> None:
    rates, row = work.rates, work.row
    survival, whole = rates[SURVIVAL], table % 2 == 1
    for panel in range(size // WIDTH):
        work.band[table, panel, 0] = work.transposed_band[table, panel, 0] = size
        work.band[table, panel, 1] = work.transposed_band[table, panel, 1] = 0
    for n in range(size if whole else 0):
        work.born[table, n] = births(work.dynamics, n, work.level, rates)
    if whole and work.dynamics != SiteDynamics.AUTOREGRESSIVE:
        for n in range(size):
            first, end = _poisson(work, work.born[table, n] + rates[IMMIGRATION], size, row)
            _set_row(work, table, n, first, end, size)
        return
    # Each further animal adds itself, if it survives, and its own recruits.
    end = _gains_of(work, rates[IMMIGRATION] if whole else 0.0, work.litter)
    for m in range(size):
        row[m] = work.litter[m] if m < end else 0.0
    end = _gains_of(work, work.born[table, 1] if whole else 0.0, work.litter)
    work.litter[end] = work.litter[end + 1] = 0.0
    for m in range(end, 0, -1):
        work.litter[m] = (1 - survival) * work.litter[m] + survival * work.litter[m - 1]
    work.litter[0] *= 1 - survival
    for n in range(size):
        if n:
            _convolve(work, row, work.litter, end + 2 if whole else 2, size, row)
        first, last = 0, size
        while first < last and row[first] == 0:
            first += 1
        while last > first and row[last - 1] == 0:
            last -= 1
        _set_row(work, table, n, first // WIDTH * WIDTH, (last + WIDTH - 1) // WIDTH * WIDTH, size)


@inlined
def _table(work: Transition, whole: int, size: int) -> int:
    table = 2 * work.slot + whole
    stale = work.made_to[table] < size
    for rate in range(SURVIVAL, FAILURE if whole else SURVIVAL + 1):
        stale |= work.made_for[table, rate] != work.rates[rate]
        work.made_for[table, rate] = work.rates[rate]
    if stale:
        _make_table(work, table, size)
        work.made_to[table], work.is_transposed[table] = size, False
    return table


@inlined
def _steady_gains(work: Transition) -> None:
    mean = births(work.dynamics, 0, work.level, work.rates)
    if mean != work.gains_mean:
        work.gains_mean, work.gains_end = mean, _gains_of(work, mean, work.gains)


@inlined
def _support(old: Floats, size: int) -> tuple[int, int]:
    """The ends of the part of a distribution that is not zero, in whole vectors."""
    first, end = 0, size
    while first < end and old[first + WIDTH - 1] == 0 and sum_of(load(old, first)) == 0:
        first += WIDTH
    while end > first and old[end - WIDTH] == 0 and sum_of(load(old, end - WIDTH)) == 0:
        end -= WIDTH
    return first, end


@inlined
def _product(panel: Floats, weights: Floats, first: int, end: int) -> SimdVector:
    """The weighted sum of those rows. With four sums, no addition waits for the one before."""
    a = b = c = d = filled(0.0)
    for n in range(first, end, 4):
        a = a + _element(weights, n) * load(panel, n * WIDTH)
        b = b + _element(weights, n + 1) * load(panel, (n + 1) * WIDTH)
        c = c + _element(weights, n + 2) * load(panel, (n + 2) * WIDTH)
        d = d + _element(weights, n + 3) * load(panel, (n + 3) * WIDTH)
    return (a + b) + (c + d)


@inlined
def _through(work: Transition, table: int, old: Floats, size: int, new: Floats) -> None:
    """The distribution `old` times the table."""
    panels, band = work.panels[table], work.band[table]
    first, end = _support(old, size)
    for at in range(size // WIDTH):
        total = _product(panels[at], old, max(band[at, 0], first), min(band[at, 1], end))
        store(new, at * WIDTH, unless_tiny(total))


@inlined
def _needed(band: Ints2, at: int, support: tuple[int, int], size: int) -> tuple[int, int]:
    """The rows of a transposed panel. Only N in the support, and the bound, need an adjoint."""
    needed = support[0] <= at * WIDTH < support[1] or at * WIDTH == size - WIDTH
    return band[at, 0], min(band[at, 1], size) if needed else 0


@inlined
def _add_back_through(
    work: Transition, table: int, old: Floats, adjoint: Floats, size: int, out: Floats
) -> None:
    """Add the table times `adjoint` to `out`."""
    if not work.is_transposed[table]:
        _transpose(work, table)
    panels, band, support = work.transposed[table], work.transposed_band[table], _support(old, size)
    for at in range(size // WIDTH):
        first, end = _needed(band, at, support, size)
        store(out, at * WIDTH, load(out, at * WIDTH) + _product(panels[at], adjoint, first, end))


@inlined
def _back_through_twice(
    work: Transition,
    table: int,
    old: Floats,
    adjoint: Floats,
    size: int,
    same: Floats,
    one_more: Floats,
) -> None:
    """The table times `adjoint`, and times `adjoint[1:]`, for one reading of it."""
    if not work.is_transposed[table]:
        _transpose(work, table)
    panels, band, support = work.transposed[table], work.transposed_band[table], _support(old, size)
    for at in range(size // WIDTH):
        panel, (first, end) = panels[at], _needed(band, at, support, size)
        a = b = c = d = filled(0.0)
        for m in range(first, end, 2):
            even, odd = load(panel, m * WIDTH), load(panel, (m + 1) * WIDTH)
            a, b = a + _element(adjoint, m) * even, b + _element(adjoint, m + 1) * odd
            c, d = c + _element(adjoint, m + 1) * even, d + _element(adjoint, m + 2) * odd
        store(same, at * WIDTH, a + b)
        store(one_more, at * WIDTH, c + d)


@kernel
def first_probabilities(work: Transition, start: int, size: int) -> None:
    """Make `work.first` the distribution of the first abundance."""
    mean, spread, made = work.rates[INITIAL], work.rates[SPREAD], work.first_for
    known = int(made[2]) if made[0] == mean and made[1] == spread else 0
    for n in range(known, size):
        log = log_first(start, n, mean, spread)
        work.first[n] = math.exp(log) if log > LOG_TINY else 0.0
    made[0], made[1], made[2] = mean, spread, max(known, size)


@kernel
def add_first_gradient(
    work: Transition, start: int, smoothed: Floats, size: int, gradient: Floats
) -> None:
    """Add the expected gradient of `log_first`, where N has the distribution `smoothed`."""
    mean, spread = work.rates[INITIAL], work.rates[SPREAD]
    if mean == 0:
        return
    average = dot(smoothed, work.numbers, size)
    if start == Mixture.NEGATIVE_BINOMIAL:
        spread = min(max(spread, 1e-100), 1e8)
        gradient[INITIAL] += average / mean - (average + spread) / (mean + spread)
        rising = 0.0
        for n in range(1, size):
            rising += 1 / (spread + (n - 1))
            gradient[SPREAD] += smoothed[n] * rising
        gradient[SPREAD] += (mean - average) / (mean + spread) - math.log1p(mean / spread)
        return
    extra = 0.0  # the probability that the site is one of the extra zeros
    if start == Mixture.ZERO_INFLATED and spread > 0:
        extra = smoothed[0] * spread / (spread + (1 - spread) * math.exp(-mean))
        gradient[SPREAD] += extra / spread - (1 - extra) / max(1 - spread, 1e-100)
    gradient[INITIAL] += average / mean - (1 - extra)


@inlined
def propagate(
    work: Transition, old: Floats, size: int, survivors: Floats, with_gains: Floats
) -> None:
    """From the distribution of N to those of the survivors, and of them with their gains."""
    if work.dynamics < SiteDynamics.AUTOREGRESSIVE or work.failure > 0:
        _through(work, _table(work, 0, size), old, size, survivors)
    if work.dynamics < SiteDynamics.AUTOREGRESSIVE:
        _steady_gains(work)
        _convolve(work, survivors, work.gains, work.gains_end, size, with_gains)
    else:
        _through(work, _table(work, 1, size), old, size, with_gains)


@kernel
def _backpropagate_steady(
    work: Transition, with_gains: Floats, adjoint: Floats, size: int, gradient: Floats
) -> None:
    """Add to `work.spare` the adjoint of each number of survivors, by way of their gains."""
    _steady_gains(work)
    rates, gains, share, rise = work.rates, work.gains, 1 - work.failure, filled(0.0)
    for n in range(0, size, WIDTH):
        even = odd = filled(0.0)
        for k in range(0, min(work.gains_end, size - n), 2):
            even = even + gains[k] * load(adjoint, n + k)
            odd = odd + gains[k + 1] * load(adjoint, n + k + 1)
        store(work.spare, n, load(work.spare, n) + share * (even + odd))
        rise = rise + load(with_gains, n) * (load(adjoint, n + 1) - load(adjoint, n))
    to_mean = share * sum_of(rise)
    if work.dynamics == SiteDynamics.EXPECTED:
        gradient[INITIAL] += to_mean  # of the level, which the caller traces back
        return
    if work.dynamics == SiteDynamics.CONSTANT:
        gradient[RECRUITMENT] += to_mean * rates[NOISE]
    elif work.dynamics == SiteDynamics.NO_TREND:
        gradient[INITIAL] += to_mean * (1 - rates[SURVIVAL]) * rates[NOISE]
        gradient[SURVIVAL] -= to_mean * work.level * rates[NOISE]
    gradient[NOISE] += to_mean * work.gains_mean / max(rates[NOISE], 1e-100)


@inlined
def _backpropagate_whole(
    work: Transition, old: Floats, adjoint: Floats, size: int, backward: Floats, gradient: Floats
) -> float:
    """As `backpropagate`, for gains that depend on N. Returns their expected number."""
    table, rates, share = _table(work, 1, size), work.rates, 1 - work.failure
    same, one_more = work.padded, work.litter
    _back_through_twice(work, table, old, adjoint, size, same, one_more)
    density_term = work.numbers if work.dynamics == SiteDynamics.RICKER else work.log_numbers
    each = each_n = each_born = each_density = gained = filled(0.0)
    for n in range(0, size, WIDTH):
        here, above = share * load(same, n), share * load(one_more, n)
        store(backward, n, here)
        to_mean = load(old, n) * (above - here)  # the gradient in the mean of the gains
        born = load(work.born[table], n)
        gained = gained + load(old, n) * above * (born + rates[IMMIGRATION])
        each, each_n = each + to_mean, each_n + to_mean * load(work.numbers, n)
        each_born = each_born + to_mean * born
        each_density = each_density + to_mean * born * load(density_term, n)
    plain, by_n, by_born = sum_of(each), sum_of(each_n), sum_of(each_born)
    by_density = sum_of(each_density)
    gradient[IMMIGRATION] += plain
    gradient[NOISE] += by_born / max(rates[NOISE], 1e-100)
    if work.dynamics == SiteDynamics.AUTOREGRESSIVE:
        gradient[RECRUITMENT] += by_n * rates[NOISE]
    elif work.dynamics == SiteDynamics.EXPONENTIAL:
        gradient[GROWTH] += by_n * rates[NOISE]
    else:
        limit = max(density_dependence(work.dynamics, rates[CAPACITY]), 1e-100)
        gradient[GROWTH] += by_born - by_density / limit
        inner = 1.0 if work.dynamics == SiteDynamics.RICKER else 1 / (1 + rates[CAPACITY])
        gradient[CAPACITY] += rates[GROWTH] * by_density * inner / limit**2
    return sum_of(gained)


@inlined
def _mean(work: Transition, probabilities: Floats, adjoint: Floats, size: int) -> float:
    total = filled(0.0)
    for n in range(0, size, WIDTH):
        total = total + load(probabilities, n) * load(adjoint, n) * load(work.numbers, n)
    return sum_of(total)


@inlined
def backpropagate(
    work: Transition,
    old: Floats,
    survivors: Floats,
    with_gains: Floats,
    adjoint: Floats,
    size: int,
    backward: Floats,
    gradient: Floats,
) -> None:
    """`propagate` in reverse: from the adjoint of each next N to that of each N, `backward`.

    `adjoint` is the gradient of the log-likelihood in a probability, and is followed by
    two SIMD vectors of zeros. The gradient in each rate is added to `gradient`.
    """
    steady, survived = work.dynamics < SiteDynamics.AUTOREGRESSIVE, 0.0
    survival, spare = work.rates[SURVIVAL], work.spare
    thinned = steady or work.failure > 0
    for n in range(0, size if thinned else 0, WIDTH):
        store(backward, n, filled(0.0))
        store(spare, n, work.failure * load(adjoint, n))
    if steady:
        _backpropagate_steady(work, with_gains, adjoint, size, gradient)
    else:
        gained = _backpropagate_whole(work, old, adjoint, size, backward, gradient)
        if survival > 0:
            survived = (1 - work.failure) * _mean(work, with_gains, adjoint, size) - gained
    if thinned:
        for n in range(0, size, WIDTH):
            store(spare, n, unless_tiny(load(spare, n)))
        _add_back_through(work, _table(work, 0, size), old, spare, size, backward)
        survived += _mean(work, survivors, spare, size)
    if work.failure > 0:
        gradient[FAILURE] += dot(survivors, adjoint, size) - dot(with_gains, adjoint, size)
    if 0 < survival < 1:
        before = _mean(work, old, backward, size)
        gradient[SURVIVAL] += (survived - survival * before) / (survival * (1 - survival))


@inlined
def draw_before(
    work: Transition,
    old: Floats,
    survivors: Floats,
    with_gains: Floats,
    size: int,
    new: int,
    key: int,
) -> int:
    """Backward sampling: N, given its filtered distribution `old` and that the next was `new`."""
    weights, failed, whole = work.spare, False, 0
    if work.failure > 0:
        without = work.failure * survivors[new]
        either = without + (1 - work.failure) * with_gains[new]
        failed = uniform(derive(key, 0)) * either < without
    if not failed and work.dynamics < SiteDynamics.AUTOREGRESSIVE:
        _steady_gains(work)
        reach = min(new + 1, work.gains_end)
        for gained in range(reach):
            weights[gained] = work.gains[gained] * survivors[new - gained]
        new -= weighted(derive(key, 1), weights[:reach])
    elif not failed:
        whole = 1
    panel = work.panels[_table(work, whole, size), new // WIDTH]
    left, chosen = uniform(derive(key, 2)) * (with_gains[new] if whole else survivors[new]), 0
    for n in range(0 if whole else new, size):
        probability = _element(old, n) * _element(panel, n * WIDTH + new % WIDTH)
        if probability > 0:
            chosen, left = n, left - probability
            if left <= 0:
                break
    return chosen
