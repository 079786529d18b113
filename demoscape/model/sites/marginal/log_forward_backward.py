"""The forward-backward algorithm on the log scale, for a site whose probabilities underflow.

It is slower than `forward_backward`, so it serves only sites with extremely unlikely counts. Here
`log_filtered` holds the log probability of each N given the counts so far (filtered), and
`log_predicted` that given the counts before the step's own (predicted).
"""

import math

from demoscape.abundance.dynamics import (
    FAILURE,
    IMMIGRATION,
    INITIAL,
    NOISE,
    SPREAD,
    SURVIVAL,
    births,
    log_first,
)
from demoscape.abundance.log_transition import log_sum, log_survivors, mean_gains, set_log_table
from demoscape.abundance.transition import Transition
from demoscape.model.sites.marginal.workspace import (
    Workspace,
    detections_of,
    enter,
    enter_first,
    finish_gradient,
    keep_smoothed,
    size_of,
    trace_level,
)
from demoscape.observation.surveys.site_common.likelihood import add_log_detections
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import weighted

_NEGLIGIBLE = -40.0  # the log of a term, over the largest in its sum
_NUDGE = 1e-6
_TAIL = 100  # the mass past a bound is under so many times that on it


@inlined
def _log_step(workspace: Workspace, n: int, j: int) -> float:
    failure, gaining = workspace.transition.failure, workspace.logs.table[n, j]
    if failure == 0:
        return gaining
    without = math.log(failure) + log_survivors(workspace.transition, n, j)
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
def log_forward(workspace: Workspace, steps: int) -> float:
    rate_table, seen, rates = workspace.rate_table, workspace.seen, workspace.transition.rates
    species, site, size = workspace.species, workspace.site, size_of(workspace)
    filtered, predicted, total = workspace.log_filtered, workspace.log_predicted, 0.0
    enter_first(workspace)
    for n in range(size):
        predicted[0, n] = log_first(rate_table.start, n, rates[INITIAL], rates[SPREAD])
    for step in range(steps):
        if step:
            enter(workspace, step)
            set_log_table(workspace.transition, workspace.logs, size)
            _predict(workspace, filtered[step - 1], size, predicted[step])
        period, log_probability = step // rate_table.generations, -math.inf
        plan = seen.plan[species, site, period] if step == period * rate_table.generations else 0
        ways = seen.log_ways[seen.pattern[species, site, period]]
        for n in range(size):
            count_likelihood = ways[n] + n * seen.log_missed[species, plan] if plan else 0.0
            filtered[step, n] = predicted[step, n] + count_likelihood
        if plan and detections_of(workspace, period):
            which = detections_of(workspace, period)
            add_log_detections(seen, species, which, workspace.backward, filtered[step, :size])
        for n in range(size):
            log_probability = log_sum(log_probability, filtered[step, n])
        if not log_probability > -math.inf:
            return -math.inf
        for n in range(size):
            filtered[step, n] -= log_probability
            workspace.forward[step, n] = math.exp(filtered[step, n])
        total += log_probability
    return total


@kernel
def _add_gradient_of_gains(
    transition: Transition, n: int, to_mean: float, gradient: Floats
) -> None:
    """From the gradient in the mean gains after `n` animals, by central differences."""
    dynamics, rates, level = transition.dynamics, transition.rates, transition.level
    gradient[IMMIGRATION] += to_mean
    for rate in range(SURVIVAL, NOISE + 1):
        value = rates[rate]
        if value != 0 and rate != IMMIGRATION:
            rates[rate] = value * (1 + _NUDGE)
            rise = births(dynamics, n, level, rates)
            rates[rate] = value * (1 - _NUDGE)
            rise -= births(dynamics, n, level, rates)
            rates[rate] = value
            gradient[rate] += to_mean * rise / (2 * _NUDGE * value)
    per_level = births(dynamics, n, 1.0, rates) - births(dynamics, n, 0.0, rates)
    gradient[INITIAL] += to_mean * per_level  # the gains are linear in it


@kernel
def _smooth(
    workspace: Workspace, step: int, size: int, later: Floats, earlier: Floats, gradient: Floats
) -> None:
    """From the smoothed distribution after a step to that before it, with the step's gradient."""
    transition, table = workspace.transition, workspace.logs.table
    old, predicted = workspace.log_filtered[step - 1], workspace.log_predicted[step]
    survival, failure = transition.rates[SURVIVAL], transition.failure
    for n in range(size):
        earlier[n], to_mean, survivors, failed = 0.0, 0.0, 0.0, 0.0
        mean = mean_gains(transition, n)
        for j in range(size if old[n] > -math.inf else 0):
            if later[j] < 1e-18:
                continue
            log_probability = _log_step(workspace, n, j)
            term = old[n] + log_probability - predicted[j]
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
            _add_gradient_of_gains(transition, n, to_mean, gradient)
            if 0 < survival < 1:
                excess = survivors - n * earlier[n] * survival
                gradient[SURVIVAL] += excess / (survival * (1 - survival))
            if 0 < failure < 1:
                gradient[FAILURE] += (failed - earlier[n] * failure) / (failure * (1 - failure))


@kernel
def log_backward(workspace: Workspace, steps: int) -> None:
    size, generations = size_of(workspace), workspace.rate_table.generations
    smoothed, moments, to_level = workspace.backward, workspace.moments[workspace.branch], 0.0
    for n in range(size):
        smoothed[n] = workspace.forward[steps - 1, n]
    for step in range(steps - 1, -1, -1):
        workspace.tail_mass += _TAIL * smoothed[size - 1]
        first = second = 0.0
        for n in range(size):
            first, second = first + n * smoothed[n], second + n * n * smoothed[n]
            workspace.lower_tail_mass += _TAIL * smoothed[n] if n >= size - WIDTH - 1 else 0.0
            workspace.adjoint[n] = smoothed[n]
        period = step // generations
        if step == period * generations:
            moments[period, 0], moments[period, 1] = first, second
            moments[period, 2] = 1 - smoothed[0]
            keep_smoothed(workspace, period, smoothed)
        if step:
            enter(workspace, step)
            set_log_table(workspace.transition, workspace.logs, size)
            gradient = workspace.gradient[workspace.branch, (step - 1) // generations]
            _smooth(workspace, step, size, workspace.adjoint, smoothed, gradient)
            to_level = trace_level(workspace, step, gradient, to_level)
    finish_gradient(workspace, smoothed, to_level)


@kernel
def draw_before_in_logs(workspace: Workspace, step: int, size: int, new: int, key: int) -> int:
    """N before a step that has been entered, given N after it."""
    set_log_table(workspace.transition, workspace.logs, size)
    weights = workspace.logs.total[:size]
    for n in range(size):
        log = workspace.log_filtered[step - 1, n] + _log_step(workspace, n, new)
        weights[n] = math.exp(log - workspace.log_predicted[step, new])
    return weighted(key, weights)
