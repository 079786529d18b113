"""The forward-backward algorithm on the log scale, for a site whose probabilities underflow.

It is slower than `forward_backward`, so it serves only sites with extremely unlikely counts. Here
`workspace.kept` holds the log probability of each N given the counts so far, and `workspace.grown`
that given the counts before the step's own.
"""

import math

from demoscape.abundance.dynamics import (
    FAILURE,
    IMMIGRATION,
    INITIAL,
    NOISE,
    SPREAD,
    SURVIVAL,
    RateTable,
    births,
    log_first,
    read_rates,
)
from demoscape.abundance.log_transition import log_sum, log_survivors, mean_gains, set_log_table
from demoscape.abundance.transition import Transition, first_slopes
from demoscape.model.sites.marginal.workspace import Workspace, enter, trace_level
from demoscape.observation.surveys.site_counts.likelihood import CountTables
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import weighted

_NEGLIGIBLE = -40.0  # the log of a term, over the largest in its sum
_NUDGE = 1e-6
_TAIL = 100  # the mass past a bound is under so many times that on it


@inlined
def _log_step(workspace: Workspace, n: int, j: int) -> float:
    failure, gaining = workspace.work.failure, workspace.logs.table[n, j]
    if failure == 0:
        return gaining
    without = math.log(failure) + log_survivors(workspace.work, n, j)
    return log_sum(without, math.log1p(-failure) + gaining)


@kernel
def _predict(workspace: Workspace, old: Floats, size: int, new: Floats) -> None:
    highest, total = workspace.logs.highest, workspace.logs.total
    for j in range(size):
        highest[j], total[j] = -math.inf, 0.0
    for n in range(size):
        for j in range(size if old[n] > -math.inf else 0):
            highest[j] = max(highest[j], old[n] + _log_step(workspace, n, j))
    for n in range(size):
        for j in range(size if old[n] > -math.inf else 0):
            term = old[n] + _log_step(workspace, n, j) - highest[j]
            if term > _NEGLIGIBLE:
                total[j] += math.exp(term)
    for j in range(size):
        new[j] = highest[j] + math.log(total[j])


@kernel
def log_forward(
    rate_table: RateTable,
    seen: CountTables,
    workspace: Workspace,
    species: int,
    site: int,
    steps: int,
    branch: int,
) -> float:
    work, size, total = workspace.work, workspace.sizes[species, site], 0.0
    read_rates(rate_table, species, site, 0, work.rates)
    workspace.levels[0] = work.rates[INITIAL]
    for n in range(size):
        workspace.grown[0, n] = log_first(
            rate_table.start, n, work.rates[INITIAL], work.rates[SPREAD]
        )
    for step in range(steps):
        if step:
            enter(rate_table, workspace, species, site, step, branch)
            set_log_table(work, workspace.logs, size)
            _predict(workspace, workspace.kept[step - 1], size, workspace.grown[step])
        period, known, probability = step // rate_table.generations, workspace.kept[step], -math.inf
        plan = seen.plan[species, site, period] if step == period * rate_table.generations else 0
        ways = seen.log_ways[seen.pattern[species, site, period]]
        for n in range(size):
            count_likelihood = ways[n] + n * seen.log_missed[species, plan] if plan else 0.0
            known[n] = workspace.grown[step, n] + count_likelihood
            probability = log_sum(probability, known[n])
        if not probability > -math.inf:
            return -math.inf
        for n in range(size):
            known[n] -= probability
            workspace.known[step, n] = math.exp(known[n])
        total += probability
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
    workspace: Workspace, step: int, size: int, later: Floats, earlier: Floats, own: Floats
) -> None:
    """From the smoothed distribution after a step to that before it, with the step's slopes."""
    work, table, old = workspace.work, workspace.logs.table, workspace.kept[step - 1]
    survival, failure = work.rates[SURVIVAL], work.failure
    for n in range(size):
        earlier[n], to_mean, survivors, failed = 0.0, 0.0, 0.0, 0.0
        mean = mean_gains(work, n)
        for j in range(size if old[n] > -math.inf else 0):
            if later[j] < 1e-18:
                continue
            log_probability = _log_step(workspace, n, j)
            term = old[n] + log_probability - workspace.grown[step, j]
            if term > _NEGLIGIBLE:
                pair = later[j] * math.exp(term)
                gaining = pair * (1 - failure) * math.exp(min(table[n, j] - log_probability, 700.0))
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
    rate_table: RateTable, workspace: Workspace, species: int, site: int, steps: int, branch: int
) -> None:
    work, size, smoothed = workspace.work, workspace.sizes[species, site], workspace.back
    slopes, moments, to_level = workspace.slopes[branch], workspace.moments[branch], 0.0
    for n in range(size):
        smoothed[n] = workspace.known[steps - 1, n]
    for step in range(steps - 1, -1, -1):
        workspace.tail_mass += _TAIL * smoothed[size - 1]
        first = second = 0.0
        for n in range(size):
            first, second = first + n * smoothed[n], second + n * n * smoothed[n]
            workspace.slack += _TAIL * smoothed[n] if n >= size - WIDTH - 1 else 0.0
            workspace.adjoint[n] = smoothed[n]
        period = step // rate_table.generations
        if step == period * rate_table.generations:
            moments[period, 0], moments[period, 1], moments[period, 2] = (
                first,
                second,
                1 - smoothed[0],
            )
        if step:
            enter(rate_table, workspace, species, site, step, branch)
            set_log_table(work, workspace.logs, size)
            own = slopes[(step - 1) // rate_table.generations]
            _smooth(workspace, step, size, workspace.adjoint, smoothed, own)
            to_level = trace_level(rate_table, workspace, step, own, to_level)
    read_rates(rate_table, species, site, 0, work.rates)
    slopes[0, INITIAL] = to_level
    first_slopes(work, rate_table.start, smoothed, size, slopes[0])


@kernel
def draw_before_in_logs(workspace: Workspace, step: int, size: int, new: int, key: int) -> int:
    """N before a step that has been entered, given N after it."""
    set_log_table(workspace.work, workspace.logs, size)
    weights = workspace.logs.total[:size]
    for n in range(size):
        log = workspace.kept[step - 1, n] + _log_step(workspace, n, new)
        weights[n] = math.exp(log - workspace.grown[step, new])
    return weighted(key, weights)
