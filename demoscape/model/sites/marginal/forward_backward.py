"""The forward-backward algorithm (Rabiner 1989) over a site's abundances, with an adaptive bound.

The backward pass gives the exact gradient and the smoothed distribution of each N. Where more than
`most_tail` of that would lie at or past a site's bound, that is raised and the site done again.
"""

import math

from demoscape.abundance.dynamics import (
    FAILURE,
    INITIAL,
    MOST_ANIMALS,
    RATES,
    SPREAD,
    GainsFail,
    draw_first,
    draw_next,
)
from demoscape.abundance.transition import (
    LOG_TINY,
    TINY,
    backpropagate,
    draw_before,
    first_probabilities,
    propagate,
    unless_tiny,
)
from demoscape.model.sites.marginal.log_forward_backward import (
    draw_before_in_logs,
    log_backward,
    log_forward,
)
from demoscape.model.sites.marginal.workspace import (
    CACHED_WEIGHTS,
    NO_VISIT,
    WITH_DETECTIONS,
    Workspace,
    detections_of,
    enter,
    enter_first,
    finish_gradient,
    keep_smoothed,
    size_of,
    trace_level,
)
from demoscape.observation.surveys.site_common.likelihood import (
    CountTables,
    add_detection_gradient,
    add_log_detections,
)
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, filled, load, store, sum_of
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3, Struct
from demoscape.runtime.random import derive, event_key, uniform, weighted

_TOO_SMALL = 1e-120  # nearer to `TINY`, a probability would not be accurate
_ROUNDING = 1e-10  # in the mass that a step loses


class Outcome(Choice):
    DONE = 0
    IMPOSSIBLE = 1
    NO_ROOM = 2


class Marginals(Struct):
    """What a pass over all the sites finds."""

    whole: int  # whether to go on past a site's last visit, and give the moments
    logs: Floats2  # [species, site]
    gradient: Floats2  # shaped like the `RateTable`'s values
    moments: Floats3  # [(mean, variance, P(N > 0)), species * site, period]
    barren: Floats2  # [species, site]: the probability that it never has gains


@kernel
def _weigh(workspace: Workspace, entry: int, pattern: int, log_missed: float, size: int) -> None:
    """Fill a row of `weights`."""
    seen, numbers, out = workspace.seen, workspace.transition.numbers, workspace.weights[entry]
    ways, low, high = seen.log_ways[pattern], seen.least[pattern], size - 1
    while low < high:  # the log is concave
        middle = (low + high) // 2
        if ways[middle + 1] + log_missed > ways[middle]:
            low = middle + 1
        else:
            high = middle
    top = ways[low] + low * log_missed
    for n in range(0, size, WIDTH):
        logs = load(ways, n) + load(numbers, n) * log_missed - top
        store(out, n, math.exp(max(logs, LOG_TINY)))
    for n in range(seen.least[pattern]):
        out[n] = 0.0
    made = workspace.weights_for[entry]
    made[0], made[1], made[2], made[3] = pattern, log_missed, size, low


@inlined
def _find_weights(workspace: Workspace, period: int, plan: int, size: int) -> tuple[int, float]:
    """The entry of `weights` for a period's counts, and the log of their largest likelihood."""
    seen, species, site = workspace.seen, workspace.species, workspace.site
    pattern, log_missed = seen.pattern[species, site, period], seen.log_missed[species, plan]
    entry = (pattern + plan * len(seen.least)) % CACHED_WEIGHTS
    made = workspace.weights_for[entry]
    if not (made[0] == pattern and made[1] == log_missed and made[3] < size <= made[2]):
        _weigh(workspace, entry, pattern, log_missed, size)
    return entry, seen.log_ways[pattern, int(made[3])] + made[3] * log_missed


@kernel
def _weigh_detections(workspace: Workspace, period: int, plan: int, size: int) -> float:
    """As `_find_weights`, into the entry for a period with detections."""
    seen, species, out = workspace.seen, workspace.species, workspace.weights[WITH_DETECTIONS]
    ways, top = seen.log_ways[seen.pattern[species, workspace.site, period]], -math.inf
    for n in range(size):
        out[n] = ways[n] + n * seen.log_missed[species, plan]
    which = detections_of(workspace, period)
    add_log_detections(seen, species, which, workspace.backward, out[:size])
    for n in range(size):
        top = max(top, out[n])
    for n in range(size):
        out[n] = math.exp(max(out[n] - top, LOG_TINY)) if out[n] > -math.inf else 0.0
    return top


@kernel
def _forward(workspace: Workspace, steps: int) -> float:
    seen, transition, size = workspace.seen, workspace.transition, size_of(workspace)
    species, site, generations = workspace.species, workspace.site, workspace.rate_table.generations
    at_bound, total, product = workspace.at_bound, 0.0, 1.0
    enter_first(workspace)
    first_probabilities(transition, workspace.rate_table.start, size)
    workspace.tail_mass = 0.0
    for step in range(steps):
        forward, count_likelihood = workspace.forward[step], workspace.count_likelihood[step]
        survivors, with_gains, failure = workspace.survivors[step], transition.first, 0.0
        if step:
            enter(workspace, step)
            with_gains, failure = workspace.with_gains[step], transition.failure
            propagate(transition, workspace.forward[step - 1], size, survivors, with_gains)
        period, entry = step // generations, NO_VISIT
        plan = seen.plan[species, site, period] if step == period * generations else 0
        if plan and detections_of(workspace, period):
            entry = WITH_DETECTIONS
            total += _weigh_detections(workspace, period, plan, size)
        elif plan:
            entry, top = _find_weights(workspace, period, plan, size)
            total += top
        weights, mass, weighed = workspace.weights[entry], filled(0.0), filled(0.0)
        for n in range(0, size, WIDTH):
            predicted = (1 - failure) * load(with_gains, n) + failure * load(survivors, n)
            store(forward, n, predicted)
            mass, weighed = mass + predicted, weighed + predicted * load(weights, n)
        at_bound[step] = forward[size - 1] + max(1 - _ROUNDING - sum_of(mass), 0.0)
        probability = sum_of(weighed)
        if not probability > _TOO_SMALL:
            workspace.tail_mass = 1.0 * (at_bound[step] * weights[size - 1] > _TOO_SMALL)
            for earlier in range(step):  # a higher bound may help if this one truncated some mass
                truncated = at_bound[earlier] * workspace.count_likelihood[earlier, size - 1]
                workspace.tail_mass += truncated
            return -math.inf
        inverse = 1 / probability
        for n in range(0, size, WIDTH):
            store(count_likelihood, n, load(weights, n) * inverse)
            store(forward, n, unless_tiny(load(forward, n) * load(count_likelihood, n)))
        product *= probability
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _backward(workspace: Workspace, steps: int) -> None:
    transition, backward, adjoint = workspace.transition, workspace.backward, workspace.adjoint
    size, generations = size_of(workspace), workspace.rate_table.generations
    moments, to_level = workspace.moments[workspace.branch], 0.0
    for n in range(size):
        backward[n] = 1.0
    store(adjoint, size, filled(0.0))
    store(adjoint, size + WIDTH, filled(0.0))
    inaccurate = filled(0.0)
    for step in range(steps - 1, -1, -1):
        forward, first, second = workspace.forward[step], filled(0.0), filled(0.0)
        for n in range(0, size, WIDTH):
            ahead = min(load(backward, n), 1 / TINY)
            store(adjoint, n, unless_tiny(ahead * load(workspace.count_likelihood[step], n)))
            smoothed = ahead * load(forward, n)
            store(backward, n, smoothed)  # until `backpropagate` replaces it
            inaccurate = inaccurate + smoothed * load(adjoint, n)
            first = first + smoothed * load(transition.numbers, n)
            second = second + smoothed * load(transition.numbers, n) * load(transition.numbers, n)
        workspace.tail_mass += workspace.at_bound[step] * adjoint[size - 1]
        near_bound = sum_of(load(backward, size - WIDTH)) + backward[max(size - WIDTH - 1, 0)]
        workspace.lower_tail_mass += near_bound
        period = step // generations
        if step == period * generations:
            moments[period, 0], moments[period, 1] = sum_of(first), sum_of(second)
            moments[period, 2] = 1 - backward[0]
            keep_smoothed(workspace, period, backward)
        if step == 0:
            break
        enter(workspace, step)
        gradient = workspace.gradient[workspace.branch, (step - 1) // generations]
        gradient[INITIAL], old = 0.0, workspace.forward[step - 1]
        survivors, with_gains = workspace.survivors[step], workspace.with_gains[step]
        backpropagate(transition, old, survivors, with_gains, adjoint, size, backward, gradient)
        to_level = trace_level(workspace, step, gradient, to_level)
    workspace.inaccurate = sum_of(inaccurate) * TINY
    finish_gradient(workspace, backward, to_level)


@inlined
def _needs_logs(workspace: Workspace, log: float) -> bool:
    """After both passes, of which the first gave that log-likelihood."""
    return len(workspace.logs.table) > 0 and not (
        log > -math.inf and workspace.inaccurate < workspace.most_inaccurate
    )


@inlined
def _clear_gradient(workspace: Workspace, periods: int) -> None:
    for period in range(periods):
        for rate in range(RATES):
            workspace.gradient[workspace.branch, period, rate] = 0.0


@kernel
def _bounded(workspace: Workspace, periods: int, branch: int) -> float:
    """The log-likelihood under a bound that is high enough; NaN if there is no room for one."""
    workspace.branch, steps = branch, (periods - 1) * workspace.rate_table.generations + 1
    while True:
        _clear_gradient(workspace, periods)
        log = _forward(workspace, steps)
        if log > -math.inf:
            _backward(workspace, steps)
        if _needs_logs(workspace, log):
            _clear_gradient(workspace, periods)
            log, workspace.tail_mass = log_forward(workspace, steps), 0.0
            if log > -math.inf:
                log_backward(workspace, steps)
        if workspace.tail_mass < workspace.most_tail:
            return log
        size = size_of(workspace)
        more = size // (2 if workspace.tail_mass > 1e-4 else 8) // WIDTH * WIDTH
        higher = min(size + max(more, WIDTH), workspace.most)
        if higher <= size or higher > len(workspace.backward):
            return math.nan
        workspace.sizes[workspace.species, workspace.site] = higher


@inlined
def _surveyed(seen: CountTables, species: int, site: int) -> int:
    """How many periods there are up to the last visit."""
    periods = seen.plan.shape[2]
    while periods and not seen.plan[species, site, periods - 1]:
        periods -= 1
    return periods


@inlined
def _add_gradient(
    workspace: Workspace, periods: int, branch: int, weight: float, out: Floats
) -> None:
    """Add a branch's gradient to the places of the site's rates."""
    rate_table, gradient = workspace.rate_table, workspace.gradient[branch]
    for rate in range(FAILURE + (rate_table.failing != GainsFail.BY_SITE)):
        places, total = rate_table.at[rate, workspace.site], 0.0
        for period in range(periods):
            if workspace.rates_vary:
                out[places[period]] += weight * gradient[period, rate]
            else:
                total += gradient[period, rate]
        out[places[0]] += weight * total


@kernel
def sum_out(workspace: Workspace, sums: Marginals) -> Outcome:
    """Every site's log-likelihood, but for the terms that are free of N, and the gradient."""
    rate_table, seen = workspace.rate_table, workspace.seen
    kinds, sites, every = seen.plan.shape
    for cell in range(kinds * sites):
        workspace.species = species = cell // sites
        workspace.site = site = cell % sites
        periods, least = every if sums.whole else _surveyed(seen, species, site), 0
        if not periods:
            continue
        for period in range(periods):
            least = max(least, seen.least[seen.pattern[species, site, period]])
        workspace.lower_tail_mass = 0.0
        log, barren = _bounded(workspace, periods, 0), 0.0
        tail_mass, first_size = workspace.tail_mass, size_of(workspace)
        if rate_table.failing == GainsFail.BY_SITE and not math.isnan(log):
            at = rate_table.at[FAILURE, site, 0]
            share, other = rate_table.values[species, at], log
            log = _bounded(workspace, periods, 1)
            top = max(log, other)
            if top > -math.inf and not math.isnan(log):
                without, gaining = math.exp(log - top), math.exp(other - top)
                both = share * without + (1 - share) * gaining
                log, barren = top + math.log(both), share * without / both
                sums.gradient[species, at] += (without - gaining) / both
        if not log > -math.inf:
            return Outcome.NO_ROOM if math.isnan(log) else Outcome.IMPOSSIBLE
        sums.logs[species, site], sums.barren[species, site] = log, barren
        for branch in range(2):
            weight = barren if branch else 1 - barren
            if weight > 0:
                _add_gradient(workspace, periods, branch, weight, sums.gradient[species])
            for period in range(periods if weight > 0 else 0):
                moments = workspace.moments[branch, period]
                seen.exposure[species, seen.plan[species, site, period]] += weight * moments[0]
                if detections_of(workspace, period):
                    size = size_of(workspace) if branch else first_size
                    smoothed = workspace.smoothed[branch, period, :size]
                    which = detections_of(workspace, period)
                    add_detection_gradient(seen, species, which, smoothed, weight)
                for moment in range(3 * sums.whole):
                    sums.moments[moment, cell, period] += weight * moments[moment]
        for period in range(periods * sums.whole):
            sums.moments[1, cell, period] -= sums.moments[0, cell, period] ** 2
        size = workspace.sizes[species, site]
        roomy = max(workspace.lower_tail_mass, tail_mass) < workspace.most_tail / 30
        if workspace.tighten and roomy and size > least + 2 * WIDTH:
            workspace.sizes[species, site] = size - WIDTH
    return Outcome.DONE


@kernel
def _draw_onward(workspace: Workspace, surveyed: int, key: int, path: Ints) -> None:
    """Past the first `surveyed` periods no count bears on N, so it is simulated, with no bound."""
    rate_table, transition = workspace.rate_table, workspace.transition
    if not surveyed:
        enter_first(workspace)
        mean, spread = transition.rates[INITIAL], transition.rates[SPREAD]
        path[0] = draw_first(rate_table.start, mean, spread, MOST_ANIMALS, derive(key, 0))
    last = max(surveyed - 1, 0)
    n, dynamics, generations = path[last], rate_table.dynamics, rate_table.generations
    for step in range(last * generations + 1, (len(path) - 1) * generations + 1):
        enter(workspace, step)
        level, rates, failure = transition.level, transition.rates, transition.failure
        n = draw_next(dynamics, n, level, rates, failure, MOST_ANIMALS, derive(key, step))
        path[(step - 1) // generations + 1] = n = min(n, MOST_ANIMALS)


@kernel
def _filter(workspace: Workspace, steps: int) -> bool:
    """The forward pass as `sum_out` made it. Returns whether that was on the log scale."""
    log = _forward(workspace, steps)
    if log > -math.inf and len(workspace.logs.table):
        _backward(workspace, steps)
    if _needs_logs(workspace, log):
        log_forward(workspace, steps)
        return True
    return False


@kernel
def draw_paths(
    workspace: Workspace, sums: Marginals, keys: Ints, out: Ints3, barren: Ints2
) -> None:
    """Draws of N given the counts, as [copy, species * site, period], after `sum_out`."""
    rate_table, seen = workspace.rate_table, workspace.seen
    kinds, sites, every = seen.plan.shape
    for cell in range(kinds * sites):
        workspace.species = species = cell // sites
        workspace.site = site = cell % sites
        size, some, periods = workspace.sizes[species, site], 0, _surveyed(seen, species, site)
        share = sums.barren[species, site]
        if not periods and rate_table.failing == GainsFail.BY_SITE:
            share = rate_table.values[species, rate_table.at[FAILURE, site, 0]]
        for copy in range(len(keys)):
            barren[copy, cell] = uniform(event_key(keys[copy], 0, 0, cell)) < share
            some += barren[copy, cell]
        steps = (periods - 1) * rate_table.generations + 1
        for branch in range(int(some == len(keys)), 1 + int(some > 0)):
            workspace.branch, in_logs = branch, False
            if periods:
                in_logs = _filter(workspace, steps)
                last = workspace.forward[steps - 1, :size]
                for copy in range(len(keys)):
                    if barren[copy, cell] == branch:
                        key = event_key(keys[copy], 1, 0, cell)
                        out[copy, cell, periods - 1] = weighted(key, last)
            for step in range(steps - 1, 0, -1):
                enter(workspace, step)
                transition, old = workspace.transition, workspace.forward[step - 1]
                survivors, with_gains = workspace.survivors[step], workspace.with_gains[step]
                # Generations between surveys pass through the earlier period's place.
                period = (step - 1) // rate_table.generations
                later, own = step // rate_table.generations, event_key(0, 2, step, cell)
                for copy in range(len(keys)):
                    if barren[copy, cell] == branch:
                        new, key = out[copy, cell, later], derive(keys[copy], own)
                        if in_logs:
                            n = draw_before_in_logs(workspace, step, size, new, key)
                        else:
                            n = draw_before(transition, old, survivors, with_gains, size, new, key)
                        out[copy, cell, period] = n
            for copy in range(len(keys) if periods < every else 0):
                if barren[copy, cell] == branch:
                    key = event_key(keys[copy], 3, 0, cell)
                    _draw_onward(workspace, periods, key, out[copy, cell])
