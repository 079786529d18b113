"""The closed form of the Poisson N-mixture likelihood, where each N is independent of the last.

N is then the number of different animals counted, plus a Poisson number that every visit missed, so
it needs no bound (Dennis, Morgan and Ridout 2015).
"""

import math

from demoscape.abundance.dynamics import GROWTH, INITIAL, NOISE, RateTable
from demoscape.model.sites.marginal.forward_backward import Marginals, Outcome
from demoscape.observation.surveys.site_common.likelihood import CountTables, counted_moments
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints, Ints3
from demoscape.runtime.random import derive, poisson, uniform

_MOST_MEAN = 1e9


@inlined
def _next_mean(rate_table: RateTable, species: int, site: int, period: int, mean: float) -> float:
    """The mean in `period`, from that in the one before."""
    values, at = rate_table.values, rate_table.at
    if period == 0:
        return values[species, at[INITIAL, site, 0]]
    change = values[species, at[GROWTH, site, period - 1]]
    change *= values[species, at[NOISE, site, period - 1]]
    for _ in range(rate_table.generations):
        mean *= change
    return mean


@kernel
def sum_independent(
    rate_table: RateTable, seen: CountTables, sums: Marginals, by_period: Floats
) -> Outcome:
    """As `sum_out`. `by_period` is scratch."""
    kinds, sites, periods = seen.plan.shape
    for species in range(kinds):
        values, gradient = rate_table.values[species], sums.gradient[species]
        for site in range(sites):
            mean = total = 0.0
            for period in range(periods):
                mean = _next_mean(rate_table, species, site, period, mean)
                plan = seen.plan[species, site, period]
                pattern = seen.pattern[species, site, period]
                unseen, counted, variance = mean * seen.missed[species, plan], 0.0, 0.0
                if pattern:
                    log, counted, variance = counted_moments(seen, pattern, unseen)
                    total += log
                total += unseen - mean
                by_period[period] = counted + unseen - mean  # the gradient in the log mean
                seen.exposure[species, plan] += counted + unseen
                if sums.whole:
                    cell = species * sites + site
                    sums.moments[0, cell, period] = counted + unseen
                    sums.moments[1, cell, period] = variance + unseen
                    sums.moments[2, cell, period] = 1.0 if pattern else -math.expm1(-unseen)
            if not (total > -math.inf and mean < _MOST_MEAN):
                return Outcome.IMPOSSIBLE
            sums.logs[species, site], later = total, 0.0
            for period in range(periods - 1, 0, -1):
                later += by_period[period]
                gradient[rate_table.at[GROWTH, site, period - 1]] += rate_table.generations * later
                gradient[rate_table.at[NOISE, site, period - 1]] += rate_table.generations * later
            gradient[rate_table.at[INITIAL, site, 0]] += later + by_period[0]
        for at in range(len(gradient)):
            gradient[at] /= max(values[at], 1e-100)
    return Outcome.DONE


@kernel
def draw_independent(rate_table: RateTable, seen: CountTables, keys: Ints, out: Ints3) -> None:
    """As `draw_paths`."""
    kinds, sites, periods = seen.plan.shape
    for cell in range(kinds * sites):
        species, site, mean = cell // sites, cell % sites, 0.0
        for period in range(periods):
            mean = _next_mean(rate_table, species, site, period, mean)
            pattern = seen.pattern[species, site, period]
            unseen = mean * seen.missed[species, seen.plan[species, site, period]]
            first, end = seen.ratios_start[pattern], seen.ratios_start[pattern + 1]
            lowest = 0.0  # the log probability of the least number
            if end > first:
                lowest = seen.log_first[pattern] + seen.least[pattern] * math.log(unseen)
                lowest -= counted_moments(seen, pattern, unseen)[0]
            for copy in range(len(keys)):
                key = derive(keys[copy], cell * periods + period)
                counted, log = seen.least[pattern], lowest
                left = uniform(derive(key, 0)) if end > first else 0.0
                for at in range(first, end):
                    left -= math.exp(log)
                    if left <= 0:
                        break
                    counted, log = counted + 1, log + math.log(seen.ratios[at] * unseen)
                out[copy, cell, period] = counted + poisson(key, unseen)
