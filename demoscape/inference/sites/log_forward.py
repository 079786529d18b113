"""The passes of `forward.py` on the log scale, for a site whose counts are extremely unlikely.

A count far from what the model expects can have a chance below the smallest number that the
ordinary passes keep. These are slower, and so are used only for such a site. Here `passes.kept`
holds the log chance of each N given the counts so far, and `passes.grown` that given the counts
before the step's own.
"""

import math

from demoscape.ibm.sites.dynamics import (
    FAILURE,
    IMMIGRATION,
    INITIAL,
    NOISE,
    SPREAD,
    SURVIVAL,
    Course,
    births,
    log_first,
    read_rates,
)
from demoscape.ibm.sites.log_transition import log_sum, log_survivors, mean_gains, set_log_table
from demoscape.ibm.sites.transition import Transition, first_slopes
from demoscape.inference.sites.passes import Passes, enter, trace_level
from demoscape.observation.sites.evidence import Seen
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.lanes import WIDTH
from demoscape.runtime.random import weighted

_NEGLIGIBLE = -40.0  # the log of a term, over the largest in its sum
_NUDGE = 1e-6
_TAIL = 100  # the mass past a bound is under so many times that on it


@inlined
def _log_step(passes: Passes, n: int, j: int) -> float:
    failure, gaining = passes.work.failure, passes.logs.table[n, j]
    if failure == 0:
        return gaining
    without = math.log(failure) + log_survivors(passes.work, n, j)
    return log_sum(without, math.log1p(-failure) + gaining)


@kernel
def _predict(passes: Passes, old: Floats, size: int, new: Floats) -> None:
    highest, total = passes.logs.highest, passes.logs.total
    for j in range(size):
        highest[j], total[j] = -math.inf, 0.0
    for n in range(size):
        for j in range(size if old[n] > -math.inf else 0):
            highest[j] = max(highest[j], old[n] + _log_step(passes, n, j))
    for n in range(size):
        for j in range(size if old[n] > -math.inf else 0):
            term = old[n] + _log_step(passes, n, j) - highest[j]
            if term > _NEGLIGIBLE:
                total[j] += math.exp(term)
    for j in range(size):
        new[j] = highest[j] + math.log(total[j])


@kernel
def log_forward(
    course: Course, seen: Seen, passes: Passes, species: int, site: int, steps: int, branch: int
) -> float:
    work, size, total = passes.work, passes.sizes[species, site], 0.0
    read_rates(course, species, site, 0, work.rates)
    passes.levels[0] = work.rates[INITIAL]
    for n in range(size):
        passes.grown[0, n] = log_first(course.start, n, work.rates[INITIAL], work.rates[SPREAD])
    for step in range(steps):
        if step:
            enter(course, passes, species, site, step, branch)
            set_log_table(work, passes.logs, size)
            _predict(passes, passes.kept[step - 1], size, passes.grown[step])
        period, known, chance = step // course.generations, passes.kept[step], -math.inf
        plan = seen.plan[species, site, period] if step == period * course.generations else 0
        ways = seen.log_ways[seen.pattern[species, site, period]]
        for n in range(size):
            evidence = ways[n] + n * seen.log_missed[species, plan] if plan else 0.0
            known[n] = passes.grown[step, n] + evidence
            chance = log_sum(chance, known[n])
        if not chance > -math.inf:
            return -math.inf
        for n in range(size):
            known[n] -= chance
            passes.known[step, n] = math.exp(known[n])
        total += chance
    return total


@kernel
def _add_slopes_of_gains(work: Transition, n: int, slope: float, own: Floats) -> None:
    """From the gradient in the mean gains after `n` animals, by central differences."""
    rates, level = work.rates, work.level
    own[IMMIGRATION] += slope
    for rate in range(SURVIVAL, NOISE + 1):
        value = rates[rate]
        if value != 0 and rate != IMMIGRATION:
            rates[rate] = value * (1 + _NUDGE)
            rise = births(work.dynamics, n, level, rates)
            rates[rate] = value * (1 - _NUDGE)
            rise -= births(work.dynamics, n, level, rates)
            rates[rate] = value
            own[rate] += slope * rise / (2 * _NUDGE * value)
    per_level = births(work.dynamics, n, 1.0, rates) - births(work.dynamics, n, 0.0, rates)
    own[INITIAL] += slope * per_level  # the gains are linear in it


@kernel
def _smooth(
    passes: Passes, step: int, size: int, later: Floats, earlier: Floats, own: Floats
) -> None:
    """From the smoothed distribution after a step to that before it, with the step's slopes."""
    work, table, old = passes.work, passes.logs.table, passes.kept[step - 1]
    survival, failure = work.rates[SURVIVAL], work.failure
    for n in range(size):
        earlier[n], to_mean, survivors, failed = 0.0, 0.0, 0.0, 0.0
        mean = mean_gains(work, n)
        for j in range(size if old[n] > -math.inf else 0):
            if later[j] < 1e-18:
                continue
            log_chance = _log_step(passes, n, j)
            term = old[n] + log_chance - passes.grown[step, j]
            if term > _NEGLIGIBLE:
                pair = later[j] * math.exp(term)
                gaining = pair * (1 - failure) * math.exp(min(table[n, j] - log_chance, 700.0))
                # The mean number of gains, given both ends, is `mean` times this ratio.
                ratio = math.exp(table[n, j - 1] - table[n, j]) if j and gaining > 0 else 0.0
                earlier[n] += pair
                to_mean += gaining * (ratio - 1)
                survivors += pair * j - gaining * mean * ratio
                failed += pair - gaining
        if earlier[n] > 0:
            _add_slopes_of_gains(work, n, to_mean, own)
            if 0 < survival < 1:
                own[SURVIVAL] += (survivors - n * earlier[n] * survival) / (
                    survival * (1 - survival)
                )
            if 0 < failure < 1:
                own[FAILURE] += (failed - earlier[n] * failure) / (failure * (1 - failure))


@kernel
def log_backward(
    course: Course, passes: Passes, species: int, site: int, steps: int, branch: int
) -> None:
    work, size, smoothed = passes.work, passes.sizes[species, site], passes.back
    slopes, moments, to_level = passes.slopes[branch], passes.moments[branch], 0.0
    for n in range(size):
        smoothed[n] = passes.known[steps - 1, n]
    for step in range(steps - 1, -1, -1):
        passes.spill += _TAIL * smoothed[size - 1]
        first = second = 0.0
        for n in range(size):
            first, second = first + n * smoothed[n], second + n * n * smoothed[n]
            passes.slack += _TAIL * smoothed[n] if n >= size - WIDTH - 1 else 0.0
            passes.worth[n] = smoothed[n]
        period = step // course.generations
        if step == period * course.generations:
            moments[period, 0], moments[period, 1], moments[period, 2] = (
                first,
                second,
                1 - smoothed[0],
            )
        if step:
            enter(course, passes, species, site, step, branch)
            set_log_table(work, passes.logs, size)
            own = slopes[(step - 1) // course.generations]
            _smooth(passes, step, size, passes.worth, smoothed, own)
            to_level = trace_level(course, passes, step, own, to_level)
    read_rates(course, species, site, 0, work.rates)
    slopes[0, INITIAL] = to_level
    first_slopes(work, course.start, smoothed, size, slopes[0])


@kernel
def draw_before_in_logs(passes: Passes, step: int, size: int, new: int, key: int) -> int:
    """N before a step that has been entered, given N after it."""
    set_log_table(passes.work, passes.logs, size)
    weights = passes.logs.total[:size]
    for n in range(size):
        log = passes.kept[step - 1, n] + _log_step(passes, n, new)
        weights[n] = math.exp(log - passes.grown[step, new])
    return weighted(key, weights)
