"""The forward and backward passes over one site's abundances, with a bound that finds itself.

The backward pass gives the exact gradient and the smoothed distribution of each N. Where more than
`most_spill` of that would lie at or past a site's bound, that is raised and the site done again.
"""

import math

from demoscape.ibm.sites.dynamics import (
    BY_SITE,
    FAILURE,
    INITIAL,
    MOST_ANIMALS,
    RATES,
    SPREAD,
    Course,
    draw_first,
    draw_next,
    read_rates,
)
from demoscape.ibm.sites.transition import (
    LOG_TINY,
    TINY,
    dot,
    draw_before,
    first_chances,
    first_slopes,
    pull,
    push,
    unless_tiny,
)
from demoscape.inference.sites.log_forward import draw_before_in_logs, log_backward, log_forward
from demoscape.inference.sites.passes import Passes, enter, trace_level
from demoscape.observation.sites.evidence import Seen
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints, Ints2, Ints3
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.lanes import WIDTH, filled, load, store, sum_of, total_in
from demoscape.runtime.random import derive, luck, uniform, weighted

DONE, IMPOSSIBLE, NO_ROOM = range(3)
_HOPELESS = 1e-120  # nearer to `TINY`, a chance would not be accurate
_ROUNDING = 1e-10  # in the mass that a step loses


class Sums(Bundle):
    """What a pass over all the sites finds."""

    whole: int  # whether to go on past a site's last visit, and give the moments
    logs: Floats2  # [species, site]
    slopes: Floats2  # like the course's values
    moments: Floats3  # [(mean, variance, chance of any), species * site, period]
    barren: Floats2  # [species, site]: the chance that it never has gains


@kernel
def _weigh(
    seen: Seen, pattern: int, log_missed: float, numbers: Floats, size: int, out: Floats
) -> float:
    """The chance of the counts for each N, over the largest, whose log is returned."""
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
    course: Course, seen: Seen, passes: Passes, species: int, site: int, steps: int, branch: int
) -> float:
    work, size, total, product = passes.work, passes.sizes[species, site], 0.0, 1.0
    read_rates(course, species, site, 0, work.rates)
    first_chances(work, course.start, size)
    passes.levels[0], passes.spill = work.rates[INITIAL], 0.0
    for step in range(steps):
        known, evidence = passes.known[step], passes.evidence[step]
        kept, grown, failure = passes.kept[step], work.first, 0.0
        if step:
            enter(course, passes, species, site, step, branch)
            grown, failure = passes.grown[step], work.failure
            push(work, passes.known[step - 1], size, kept, grown)
        for n in range(0, size, WIDTH):
            store(known, n, (1 - failure) * load(grown, n) + failure * load(kept, n))
        passes.edge[step] = known[size - 1] + max(1 - _ROUNDING - total_in(known[:size]), 0.0)
        period = step // course.generations
        plan = seen.plan[species, site, period] if step == period * course.generations else 0
        if plan:
            pattern, log_missed = (
                seen.pattern[species, site, period],
                seen.log_missed[species, plan],
            )
            total += _weigh(seen, pattern, log_missed, work.numbers, size, evidence)
        else:
            for n in range(0, size, WIDTH):
                store(evidence, n, filled(1.0))
        chance = dot(known, evidence, size)
        if not chance > _HOPELESS:
            passes.spill = 1.0 * (passes.edge[step] * evidence[size - 1] > _HOPELESS)
            for earlier in range(step):  # a higher bound may help if this one held some back
                passes.spill += passes.edge[earlier] * passes.evidence[earlier, size - 1]
            return -math.inf
        inverse = 1 / chance
        for n in range(0, size, WIDTH):
            store(evidence, n, load(evidence, n) * inverse)
            store(known, n, unless_tiny(load(known, n) * load(evidence, n)))
        product *= chance
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _backward(
    course: Course, passes: Passes, species: int, site: int, steps: int, branch: int
) -> None:
    work, size, back, worth = passes.work, passes.sizes[species, site], passes.back, passes.worth
    slopes, moments, to_level = passes.slopes[branch], passes.moments[branch], 0.0
    for n in range(size):
        back[n] = 1.0
    store(worth, size, filled(0.0))
    store(worth, size + WIDTH, filled(0.0))
    doubt = filled(0.0)
    for step in range(steps - 1, -1, -1):
        known, first, second = passes.known[step], filled(0.0), filled(0.0)
        for n in range(0, size, WIDTH):
            ahead = min(load(back, n), 1 / TINY)
            store(worth, n, unless_tiny(ahead * load(passes.evidence[step], n)))
            given = ahead * load(known, n)
            store(back, n, given)  # the smoothed distribution, until `pull` replaces it
            doubt = doubt + given * load(worth, n)
            first = first + given * load(work.numbers, n)
            second = second + given * load(work.numbers, n) * load(work.numbers, n)
        passes.spill += passes.edge[step] * worth[size - 1]
        passes.slack += sum_of(load(back, size - WIDTH)) + back[max(size - WIDTH - 1, 0)]
        period = step // course.generations
        if step == period * course.generations:
            moments[period, 0], moments[period, 1] = sum_of(first), sum_of(second)
            moments[period, 2] = 1 - back[0]
        if step == 0:
            break
        enter(course, passes, species, site, step, branch)
        own = slopes[(step - 1) // course.generations]
        own[INITIAL] = 0.0
        old, kept, grown = passes.known[step - 1], passes.kept[step], passes.grown[step]
        pull(work, old, kept, grown, worth, size, back, own)
        to_level = trace_level(course, passes, step, own, to_level)
    read_rates(course, species, site, 0, work.rates)
    slopes[0, INITIAL], passes.doubt = to_level, sum_of(doubt) * TINY
    first_slopes(work, course.start, back, size, slopes[0])


@inlined
def _needs_logs(passes: Passes, log: float) -> bool:
    """After both passes, of which the first gave that log-likelihood."""
    return len(passes.logs.table) > 0 and not (log > -math.inf and passes.doubt < passes.most_doubt)


@inlined
def _clear_slopes(passes: Passes, periods: int, branch: int) -> None:
    for period in range(periods):
        for rate in range(RATES):
            passes.slopes[branch, period, rate] = 0.0


@kernel
def _bounded(
    course: Course, seen: Seen, passes: Passes, species: int, site: int, periods: int, branch: int
) -> float:
    """The log-likelihood under a bound that is high enough; NaN if there is no room for one."""
    steps = (periods - 1) * course.generations + 1
    while True:
        _clear_slopes(passes, periods, branch)
        log = _forward(course, seen, passes, species, site, steps, branch)
        if log > -math.inf:
            _backward(course, passes, species, site, steps, branch)
        if _needs_logs(passes, log):
            _clear_slopes(passes, periods, branch)
            log, passes.spill = log_forward(course, seen, passes, species, site, steps, branch), 0.0
            if log > -math.inf:
                log_backward(course, passes, species, site, steps, branch)
        if passes.spill < passes.most_spill:
            return log
        size = passes.sizes[species, site]
        more = size // (2 if passes.spill > 1e-4 else 8) // WIDTH * WIDTH
        higher = min(size + max(more, WIDTH), passes.most)
        if higher <= size or higher > len(passes.back):
            return math.nan
        passes.sizes[species, site] = higher


@inlined
def _surveyed(seen: Seen, species: int, site: int) -> int:
    """How many periods there are up to the last visit."""
    periods = seen.plan.shape[2]
    while periods and not seen.plan[species, site, periods - 1]:
        periods -= 1
    return periods


@kernel
def sum_out(course: Course, seen: Seen, passes: Passes, sums: Sums) -> int:
    """Every site's log-likelihood, but for the terms that are free of N, and the gradient."""
    kinds, sites, every = seen.plan.shape
    for cell in range(kinds * sites):
        species, site = cell // sites, cell % sites
        periods, least = every if sums.whole else _surveyed(seen, species, site), 0
        if not periods:
            continue
        for period in range(periods):
            least = max(least, seen.least[seen.pattern[species, site, period]])
        passes.slack = 0.0
        log, barren = _bounded(course, seen, passes, species, site, periods, 0), 0.0
        spill = passes.spill
        if course.failing == BY_SITE and not math.isnan(log):
            at = course.at[FAILURE, site, 0]
            share, other = course.values[species, at], log
            log = _bounded(course, seen, passes, species, site, periods, 1)
            top = max(log, other)
            if top > -math.inf and not math.isnan(log):
                without, gaining = math.exp(log - top), math.exp(other - top)
                both = share * without + (1 - share) * gaining
                log, barren = top + math.log(both), share * without / both
                sums.slopes[species, at] += (without - gaining) / both
        if not log > -math.inf:
            return NO_ROOM if math.isnan(log) else IMPOSSIBLE
        sums.logs[species, site], sums.barren[species, site] = log, barren
        for branch in range(2):
            weight = barren if branch else 1 - barren
            for period in range(periods if weight > 0 else 0):
                for rate in range(FAILURE + (course.failing != BY_SITE)):
                    slope = weight * passes.slopes[branch, period, rate]
                    sums.slopes[species, course.at[rate, site, period]] += slope
                moments = passes.moments[branch, period]
                seen.exposure[species, seen.plan[species, site, period]] += weight * moments[0]
                for moment in range(3 * sums.whole):
                    sums.moments[moment, cell, period] += weight * moments[moment]
        for period in range(periods * sums.whole):
            sums.moments[1, cell, period] -= sums.moments[0, cell, period] ** 2
        size = passes.sizes[species, site]
        roomy = max(passes.slack, spill) < passes.most_spill / 30
        if passes.tighten and roomy and size > least + 2 * WIDTH:
            passes.sizes[species, site] = size - WIDTH
    return DONE


@kernel
def _draw_onward(
    course: Course,
    passes: Passes,
    species: int,
    site: int,
    known: int,
    barren: int,
    key: int,
    path: Ints,
) -> None:
    """Past the first `known` periods no count bears on N, so it is simulated, with no bound."""
    work = passes.work
    if not known:
        read_rates(course, species, site, 0, work.rates)
        passes.levels[0] = mean = work.rates[INITIAL]
        path[0] = draw_first(course.start, mean, work.rates[SPREAD], MOST_ANIMALS, derive(key, 0))
    last = max(known - 1, 0)
    n, generations = path[last], course.generations
    for step in range(last * generations + 1, (len(path) - 1) * generations + 1):
        enter(course, passes, species, site, step, barren)
        own = derive(key, step)
        n = draw_next(course.dynamics, n, work.level, work.rates, work.failure, MOST_ANIMALS, own)
        path[(step - 1) // generations + 1] = n = min(n, MOST_ANIMALS)


@kernel
def _filter(
    course: Course, seen: Seen, passes: Passes, species: int, site: int, steps: int, branch: int
) -> bool:
    """The forward pass as `sum_out` made it. Returns whether that was on the log scale."""
    log = _forward(course, seen, passes, species, site, steps, branch)
    if log > -math.inf and len(passes.logs.table):
        _backward(course, passes, species, site, steps, branch)
    if _needs_logs(passes, log):
        log_forward(course, seen, passes, species, site, steps, branch)
        return True
    return False


@kernel
def draw_paths(
    course: Course, seen: Seen, passes: Passes, sums: Sums, keys: Ints, out: Ints3, barren: Ints2
) -> None:
    """Draws of N given the counts, as [copy, species * site, period], after `sum_out`."""
    kinds, sites, every = seen.plan.shape
    for cell in range(kinds * sites):
        species, site = cell // sites, cell % sites
        size, some, periods = passes.sizes[species, site], 0, _surveyed(seen, species, site)
        share = sums.barren[species, site]
        if not periods and course.failing == BY_SITE:
            share = course.values[species, course.at[FAILURE, site, 0]]
        for copy in range(len(keys)):
            barren[copy, cell] = uniform(luck(keys[copy], 0, 0, cell)) < share
            some += barren[copy, cell]
        steps = (periods - 1) * course.generations + 1
        for branch in range(int(some == len(keys)), 1 + int(some > 0)):
            in_logs = False
            if periods:
                in_logs = _filter(course, seen, passes, species, site, steps, branch)
                last = passes.known[steps - 1, :size]
                for copy in range(len(keys)):
                    if barren[copy, cell] == branch:
                        out[copy, cell, periods - 1] = weighted(luck(keys[copy], 1, 0, cell), last)
            for step in range(steps - 1, 0, -1):
                enter(course, passes, species, site, step, branch)
                old, kept, grown = passes.known[step - 1], passes.kept[step], passes.grown[step]
                # Generations between surveys pass through the earlier period's place.
                period = (step - 1) // course.generations
                later, own = step // course.generations, luck(0, 2, step, cell)
                for copy in range(len(keys)):
                    if barren[copy, cell] == branch:
                        new, key = out[copy, cell, later], derive(keys[copy], own)
                        if in_logs:
                            before = draw_before_in_logs(passes, step, size, new, key)
                        else:
                            before = draw_before(passes.work, old, kept, grown, size, new, key)
                        out[copy, cell, period] = before
            for copy in range(len(keys) if periods < every else 0):
                if barren[copy, cell] == branch:
                    key, path = luck(keys[copy], 3, 0, cell), out[copy, cell]
                    _draw_onward(course, passes, species, site, periods, branch, key, path)
