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
    RateTable,
    draw_first,
    draw_next,
    read_rates,
)
from demoscape.abundance.transition import (
    LOG_TINY,
    TINY,
    backpropagate,
    dot,
    draw_before,
    first_probabilities,
    first_slopes,
    propagate,
    unless_tiny,
)
from demoscape.model.sites.marginal.log_forward_backward import (
    draw_before_in_logs,
    log_backward,
    log_forward,
)
from demoscape.model.sites.marginal.workspace import Workspace, enter, trace_level
from demoscape.observation.surveys.site_counts.likelihood import CountTables
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH, filled, load, store, sum_of, total_in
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
    slopes: Floats2  # the gradient, shaped like the `RateTable`'s values
    moments: Floats3  # [(mean, variance, P(N > 0)), species * site, period]
    barren: Floats2  # [species, site]: the probability that it never has gains


@kernel
def _weigh(
    seen: CountTables, pattern: int, log_missed: float, numbers: Floats, size: int, out: Floats
) -> float:
    """The likelihood of the counts for each N, over the largest, whose log is returned."""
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
    return top


@kernel
def _forward(
    rate_table: RateTable,
    seen: CountTables,
    workspace: Workspace,
    species: int,
    site: int,
    steps: int,
    branch: int,
) -> float:
    work, size, total, product = workspace.work, workspace.sizes[species, site], 0.0, 1.0
    read_rates(rate_table, species, site, 0, work.rates)
    first_probabilities(work, rate_table.start, size)
    workspace.levels[0], workspace.tail_mass = work.rates[INITIAL], 0.0
    for step in range(steps):
        known, count_likelihood = workspace.known[step], workspace.count_likelihood[step]
        kept, grown, failure = workspace.kept[step], work.first, 0.0
        if step:
            enter(rate_table, workspace, species, site, step, branch)
            grown, failure = workspace.grown[step], work.failure
            propagate(work, workspace.known[step - 1], size, kept, grown)
        for n in range(0, size, WIDTH):
            store(known, n, (1 - failure) * load(grown, n) + failure * load(kept, n))
        workspace.edge[step] = known[size - 1] + max(1 - _ROUNDING - total_in(known[:size]), 0.0)
        period = step // rate_table.generations
        plan = seen.plan[species, site, period] if step == period * rate_table.generations else 0
        if plan:
            pattern, log_missed = (
                seen.pattern[species, site, period],
                seen.log_missed[species, plan],
            )
            total += _weigh(seen, pattern, log_missed, work.numbers, size, count_likelihood)
        else:
            for n in range(0, size, WIDTH):
                store(count_likelihood, n, filled(1.0))
        probability = dot(known, count_likelihood, size)
        if not probability > _TOO_SMALL:
            workspace.tail_mass = 1.0 * (
                workspace.edge[step] * count_likelihood[size - 1] > _TOO_SMALL
            )
            for earlier in range(step):  # a higher bound may help if this one truncated some mass
                workspace.tail_mass += (
                    workspace.edge[earlier] * workspace.count_likelihood[earlier, size - 1]
                )
            return -math.inf
        inverse = 1 / probability
        for n in range(0, size, WIDTH):
            store(count_likelihood, n, load(count_likelihood, n) * inverse)
            store(known, n, unless_tiny(load(known, n) * load(count_likelihood, n)))
        product *= probability
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _backward(
    rate_table: RateTable, workspace: Workspace, species: int, site: int, steps: int, branch: int
) -> None:
    work, size, back, adjoint = (
        workspace.work,
        workspace.sizes[species, site],
        workspace.back,
        workspace.adjoint,
    )
    slopes, moments, to_level = workspace.slopes[branch], workspace.moments[branch], 0.0
    for n in range(size):
        back[n] = 1.0
    store(adjoint, size, filled(0.0))
    store(adjoint, size + WIDTH, filled(0.0))
    inaccurate = filled(0.0)
    for step in range(steps - 1, -1, -1):
        known, first, second = workspace.known[step], filled(0.0), filled(0.0)
        for n in range(0, size, WIDTH):
            ahead = min(load(back, n), 1 / TINY)
            store(adjoint, n, unless_tiny(ahead * load(workspace.count_likelihood[step], n)))
            given = ahead * load(known, n)
            store(back, n, given)  # the smoothed distribution, until `backpropagate` replaces it
            inaccurate = inaccurate + given * load(adjoint, n)
            first = first + given * load(work.numbers, n)
            second = second + given * load(work.numbers, n) * load(work.numbers, n)
        workspace.tail_mass += workspace.edge[step] * adjoint[size - 1]
        workspace.slack += sum_of(load(back, size - WIDTH)) + back[max(size - WIDTH - 1, 0)]
        period = step // rate_table.generations
        if step == period * rate_table.generations:
            moments[period, 0], moments[period, 1] = sum_of(first), sum_of(second)
            moments[period, 2] = 1 - back[0]
        if step == 0:
            break
        enter(rate_table, workspace, species, site, step, branch)
        own = slopes[(step - 1) // rate_table.generations]
        own[INITIAL] = 0.0
        old, kept, grown = workspace.known[step - 1], workspace.kept[step], workspace.grown[step]
        backpropagate(work, old, kept, grown, adjoint, size, back, own)
        to_level = trace_level(rate_table, workspace, step, own, to_level)
    read_rates(rate_table, species, site, 0, work.rates)
    slopes[0, INITIAL], workspace.inaccurate = to_level, sum_of(inaccurate) * TINY
    first_slopes(work, rate_table.start, back, size, slopes[0])


@inlined
def _needs_logs(workspace: Workspace, log: float) -> bool:
    """After both passes, of which the first gave that log-likelihood."""
    return len(workspace.logs.table) > 0 and not (
        log > -math.inf and workspace.inaccurate < workspace.most_inaccurate
    )


@inlined
def _clear_slopes(workspace: Workspace, periods: int, branch: int) -> None:
    for period in range(periods):
        for rate in range(RATES):
            workspace.slopes[branch, period, rate] = 0.0


@kernel
def _bounded(
    rate_table: RateTable,
    seen: CountTables,
    workspace: Workspace,
    species: int,
    site: int,
    periods: int,
    branch: int,
) -> float:
    """The log-likelihood under a bound that is high enough; NaN if there is no room for one."""
    steps = (periods - 1) * rate_table.generations + 1
    while True:
        _clear_slopes(workspace, periods, branch)
        log = _forward(rate_table, seen, workspace, species, site, steps, branch)
        if log > -math.inf:
            _backward(rate_table, workspace, species, site, steps, branch)
        if _needs_logs(workspace, log):
            _clear_slopes(workspace, periods, branch)
            log, workspace.tail_mass = (
                log_forward(rate_table, seen, workspace, species, site, steps, branch),
                0.0,
            )
            if log > -math.inf:
                log_backward(rate_table, workspace, species, site, steps, branch)
        if workspace.tail_mass < workspace.most_tail:
            return log
        size = workspace.sizes[species, site]
        more = size // (2 if workspace.tail_mass > 1e-4 else 8) // WIDTH * WIDTH
        higher = min(size + max(more, WIDTH), workspace.most)
        if higher <= size or higher > len(workspace.back):
            return math.nan
        workspace.sizes[species, site] = higher


@inlined
def _surveyed(seen: CountTables, species: int, site: int) -> int:
    """How many periods there are up to the last visit."""
    periods = seen.plan.shape[2]
    while periods and not seen.plan[species, site, periods - 1]:
        periods -= 1
    return periods


@kernel
def sum_out(
    rate_table: RateTable, seen: CountTables, workspace: Workspace, sums: Marginals
) -> Outcome:
    """Every site's log-likelihood, but for the terms that are free of N, and the gradient."""
    kinds, sites, every = seen.plan.shape
    for cell in range(kinds * sites):
        species, site = cell // sites, cell % sites
        periods, least = every if sums.whole else _surveyed(seen, species, site), 0
        if not periods:
            continue
        for period in range(periods):
            least = max(least, seen.least[seen.pattern[species, site, period]])
        workspace.slack = 0.0
        log, barren = _bounded(rate_table, seen, workspace, species, site, periods, 0), 0.0
        tail_mass = workspace.tail_mass
        if rate_table.failing == GainsFail.BY_SITE and not math.isnan(log):
            at = rate_table.at[FAILURE, site, 0]
            share, other = rate_table.values[species, at], log
            log = _bounded(rate_table, seen, workspace, species, site, periods, 1)
            top = max(log, other)
            if top > -math.inf and not math.isnan(log):
                without, gaining = math.exp(log - top), math.exp(other - top)
                both = share * without + (1 - share) * gaining
                log, barren = top + math.log(both), share * without / both
                sums.slopes[species, at] += (without - gaining) / both
        if not log > -math.inf:
            return Outcome.NO_ROOM if math.isnan(log) else Outcome.IMPOSSIBLE
        sums.logs[species, site], sums.barren[species, site] = log, barren
        for branch in range(2):
            weight = barren if branch else 1 - barren
            for period in range(periods if weight > 0 else 0):
                for rate in range(FAILURE + (rate_table.failing != GainsFail.BY_SITE)):
                    slope = weight * workspace.slopes[branch, period, rate]
                    sums.slopes[species, rate_table.at[rate, site, period]] += slope
                moments = workspace.moments[branch, period]
                seen.exposure[species, seen.plan[species, site, period]] += weight * moments[0]
                for moment in range(3 * sums.whole):
                    sums.moments[moment, cell, period] += weight * moments[moment]
        for period in range(periods * sums.whole):
            sums.moments[1, cell, period] -= sums.moments[0, cell, period] ** 2
        size = workspace.sizes[species, site]
        roomy = max(workspace.slack, tail_mass) < workspace.most_tail / 30
        if workspace.tighten and roomy and size > least + 2 * WIDTH:
            workspace.sizes[species, site] = size - WIDTH
    return Outcome.DONE


@kernel
def _draw_onward(
    rate_table: RateTable,
    workspace: Workspace,
    species: int,
    site: int,
    known: int,
    barren: int,
    key: int,
    path: Ints,
) -> None:
    """Past the first `known` periods no count bears on N, so it is simulated, with no bound."""
    work = workspace.work
    if not known:
        read_rates(rate_table, species, site, 0, work.rates)
        workspace.levels[0] = mean = work.rates[INITIAL]
        path[0] = draw_first(
            rate_table.start, mean, work.rates[SPREAD], MOST_ANIMALS, derive(key, 0)
        )
    last = max(known - 1, 0)
    n, generations = path[last], rate_table.generations
    for step in range(last * generations + 1, (len(path) - 1) * generations + 1):
        enter(rate_table, workspace, species, site, step, barren)
        own = derive(key, step)
        n = draw_next(
            rate_table.dynamics, n, work.level, work.rates, work.failure, MOST_ANIMALS, own
        )
        path[(step - 1) // generations + 1] = n = min(n, MOST_ANIMALS)


@kernel
def _filter(
    rate_table: RateTable,
    seen: CountTables,
    workspace: Workspace,
    species: int,
    site: int,
    steps: int,
    branch: int,
) -> bool:
    """The forward pass as `sum_out` made it. Returns whether that was on the log scale."""
    log = _forward(rate_table, seen, workspace, species, site, steps, branch)
    if log > -math.inf and len(workspace.logs.table):
        _backward(rate_table, workspace, species, site, steps, branch)
    if _needs_logs(workspace, log):
        log_forward(rate_table, seen, workspace, species, site, steps, branch)
        return True
    return False


@kernel
def draw_paths(
    rate_table: RateTable,
    seen: CountTables,
    workspace: Workspace,
    sums: Marginals,
    keys: Ints,
    out: Ints3,
    barren: Ints2,
) -> None:
    """Draws of N given the counts, as [copy, species * site, period], after `sum_out`."""
    kinds, sites, every = seen.plan.shape
    for cell in range(kinds * sites):
        species, site = cell // sites, cell % sites
        size, some, periods = workspace.sizes[species, site], 0, _surveyed(seen, species, site)
        share = sums.barren[species, site]
        if not periods and rate_table.failing == GainsFail.BY_SITE:
            share = rate_table.values[species, rate_table.at[FAILURE, site, 0]]
        for copy in range(len(keys)):
            barren[copy, cell] = uniform(event_key(keys[copy], 0, 0, cell)) < share
            some += barren[copy, cell]
        steps = (periods - 1) * rate_table.generations + 1
        for branch in range(int(some == len(keys)), 1 + int(some > 0)):
            in_logs = False
            if periods:
                in_logs = _filter(rate_table, seen, workspace, species, site, steps, branch)
                last = workspace.known[steps - 1, :size]
                for copy in range(len(keys)):
                    if barren[copy, cell] == branch:
                        out[copy, cell, periods - 1] = weighted(
                            event_key(keys[copy], 1, 0, cell), last
                        )
            for step in range(steps - 1, 0, -1):
                enter(rate_table, workspace, species, site, step, branch)
                old, kept, grown = (
                    workspace.known[step - 1],
                    workspace.kept[step],
                    workspace.grown[step],
                )
                # Generations between surveys pass through the earlier period's place.
                period = (step - 1) // rate_table.generations
                later, own = step // rate_table.generations, event_key(0, 2, step, cell)
                for copy in range(len(keys)):
                    if barren[copy, cell] == branch:
                        new, key = out[copy, cell, later], derive(keys[copy], own)
                        if in_logs:
                            before = draw_before_in_logs(workspace, step, size, new, key)
                        else:
                            before = draw_before(workspace.work, old, kept, grown, size, new, key)
                        out[copy, cell, period] = before
            for copy in range(len(keys) if periods < every else 0):
                if barren[copy, cell] == branch:
                    key, path = event_key(keys[copy], 3, 0, cell), out[copy, cell]
                    _draw_onward(rate_table, workspace, species, site, periods, branch, key, path)
