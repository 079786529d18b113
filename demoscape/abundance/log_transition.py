"""The transitions of `transition.py` on the log scale, where no probability is too small to hold.

Next N is binomial survivors plus Poisson gains. The generating function of that sum,
(1 - s + s z)^n exp(m (z - 1)), gives its probabilities a recurrence of three terms:

    (1 - s) (j + 1) P(j + 1) = A(j) P(j) + m s P(j - 1),   A(j) = m (1 - s) + s (n - j).

It is run upward while A is positive, and downward beyond, so that no terms ever cancel.
"""

import math

import numpy as np

from demoscape.abundance.dynamics import FAILURE, IMMIGRATION, RATES, SURVIVAL, births
from demoscape.abundance.transition import Transition
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Struct


class LogTransition(Struct):
    table: Floats2  # [from, to], where the gains do not fail
    made_for: Floats  # the rates, then the level and the size
    highest: Floats  # scratch, as is the next
    total: Floats


def new_log_transition(room: int) -> LogTransition:
    return LogTransition(
        table=np.zeros((room, room)),
        made_for=np.full(RATES + 2, -1.0),
        highest=np.zeros(room),
        total=np.zeros(room),
    )


@inlined
def _times_log(count: int, value: float) -> float:
    return count * math.log(value) if count else 0.0


@inlined
def log_sum(a: float, b: float) -> float:
    top = max(a, b)
    return top + math.log1p(math.exp(min(a, b) - top)) if top > -math.inf else top


@kernel
def log_survivors(work: Transition, n: int, k: int) -> float:
    if k > n:
        return -math.inf
    survival, factorials = work.rates[SURVIVAL], work.log_factorials
    ways = factorials[n] - factorials[k] - factorials[n - k]
    return ways + _times_log(k, survival) + _times_log(n - k, 1 - survival)


@inlined
def _log_gains(work: Transition, mean: float, gains: int) -> float:
    return _times_log(gains, mean) - mean - work.log_factorials[gains] if gains >= 0 else -math.inf


@inlined
def mean_gains(work: Transition, n: int) -> float:
    return births(work.dynamics, n, work.level, work.rates) + work.rates[IMMIGRATION]


@kernel
def _by_convolution(work: Transition, n: int, mean: float, j: int) -> float:
    total = -math.inf
    for k in range(min(n, j) + 1):
        total = log_sum(total, log_survivors(work, n, k) + _log_gains(work, mean, j - k))
    return total


@kernel
def _fill_row(work: Transition, n: int, row: Floats) -> None:
    s, m, size = work.rates[SURVIVAL], mean_gains(work, n), len(row)
    if s == 0 or n == 0:
        log_mean = math.log(max(m, 1e-300))
        for j in range(size):
            row[j] = j * log_mean - m - work.log_factorials[j] if m > 0 or j == 0 else -math.inf
        return
    if m == 0 or s == 1:
        for j in range(size):
            row[j] = log_survivors(work, n, j) if m == 0 else _log_gains(work, m, j - n)
        return
    turn, ratio = int(min(n + m * (1 - s) / s, size - 2.0)), math.inf
    row[0] = n * math.log1p(-s) - m
    for j in range(turn + 1):
        ratio = (m * (1 - s) + s * (n - j) + m * s / ratio) / ((1 - s) * (j + 1))
        row[j + 1] = row[j] + math.log(ratio)
    if turn < size - 2:
        row[size - 1] = _by_convolution(work, n, m, size - 1)
        row[size - 2] = _by_convolution(work, n, m, size - 2)
        ratio = math.exp(row[size - 1] - row[size - 2])
        for j in range(size - 2, turn + 2, -1):
            ratio = m * s / ((1 - s) * (j + 1) * ratio - m * (1 - s) - s * (n - j))
            row[j - 1] = row[j] - math.log(ratio)


@kernel
def set_log_table(work: Transition, logs: LogTransition, size: int) -> None:
    """For the rates of the current step."""
    made = logs.made_for
    stale = made[RATES] != work.level or made[RATES + 1] != size
    for rate in range(SURVIVAL, FAILURE):
        stale |= made[rate] != work.rates[rate]
        made[rate] = work.rates[rate]
    made[RATES], made[RATES + 1] = work.level, size
    for n in range(size if stale else 0):
        _fill_row(work, n, logs.table[n, :size])
