"""The forward-backward algorithm over two states, empty and occupied (MacKenzie et al. 2003)."""

import math

from demoscape.abundance.dynamics import (
    COLONISATION,
    EXTINCTION,
    INITIAL,
    RateTable,
    occupancy_step,
)
from demoscape.model.sites.marginal.forward_backward import Marginals, Outcome
from demoscape.observation.surveys.site_common.likelihood import CountTables
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Ints, Ints3, Struct
from demoscape.runtime.random import derive, uniform

_FILTERED, _LIKELIHOOD = range(2)


class TwoStates(Struct):
    """Scratch for one site."""

    # [period, kind, N]: the filtered distribution, and the data's likelihood over its average.
    passed: Floats3
    rates: Floats


@inlined
def _enter(rate_table: RateTable, species: int, site: int, period: int, rates: Floats) -> None:
    """Set the rates of the step out of `period`."""
    rates[COLONISATION] = rate_table.values[species, rate_table.at[COLONISATION, site, period]]
    rates[EXTINCTION] = rate_table.values[species, rate_table.at[EXTINCTION, site, period]]


@kernel
def _filter(
    rate_table: RateTable, seen: CountTables, work: TwoStates, species: int, site: int
) -> float:
    """The forward pass. Returns the site's log-likelihood, but for the terms that are free of N."""
    full = rate_table.values[species, rate_table.at[INITIAL, site, 0]]
    empty, total, product, passed = 1 - full, 0.0, 1.0, work.passed
    for period in range(len(passed)):
        if period:
            _enter(rate_table, species, site, period - 1, work.rates)
            stays_empty, fills = occupancy_step(0, work.rates)
            empties, stays_full = occupancy_step(1, work.rates)
            empty, full = empty * stays_empty + full * empties, empty * fills + full * stays_full
        plan = seen.plan[species, site, period]
        if_empty, if_full = 1.0, seen.missed[species, plan]
        if seen.detections[species, site, period]:
            if_empty, if_full, total = 0.0, 1.0, total + seen.log_missed[species, plan]
        probability = empty * if_empty + full * if_full
        if not probability > 1e-200:
            return -math.inf
        if_empty, if_full = if_empty / probability, if_full / probability
        empty, full, product = empty * if_empty, full * if_full, product * probability
        passed[period, _FILTERED, 0], passed[period, _FILTERED, 1] = empty, full
        passed[period, _LIKELIHOOD, 0], passed[period, _LIKELIHOOD, 1] = if_empty, if_full
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def sum_occupancy(
    rate_table: RateTable, seen: CountTables, sums: Marginals, work: TwoStates
) -> Outcome:
    """As `sum_out`."""
    kinds, sites, periods = seen.plan.shape
    at, passed = rate_table.at, work.passed
    for cell in range(kinds * sites):
        species, site = cell // sites, cell % sites
        sums.logs[species, site] = _filter(rate_table, seen, work, species, site)
        if not sums.logs[species, site] > -math.inf:
            return Outcome.IMPOSSIBLE
        gradient, after_empty, after_full = sums.gradient[species], 1.0, 1.0
        for period in range(periods - 1, -1, -1):
            occupied = min(passed[period, _FILTERED, 1] * after_full, 1.0)
            seen.exposure[species, seen.plan[species, site, period]] += occupied
            if sums.whole:
                sums.moments[0, cell, period] = sums.moments[2, cell, period] = occupied
                sums.moments[1, cell, period] = occupied * (1 - occupied)
            to_empty = passed[period, _LIKELIHOOD, 0] * after_empty
            to_full = passed[period, _LIKELIHOOD, 1] * after_full
            if period == 0:
                gradient[at[INITIAL, site, 0]] += to_full - to_empty
                break
            before = passed[period - 1, _FILTERED]
            gradient[at[COLONISATION, site, period - 1]] += before[0] * (to_full - to_empty)
            gradient[at[EXTINCTION, site, period - 1]] += before[1] * (to_empty - to_full)
            _enter(rate_table, species, site, period - 1, work.rates)
            stays_empty, fills = occupancy_step(0, work.rates)
            empties, stays_full = occupancy_step(1, work.rates)
            after_empty = stays_empty * to_empty + fills * to_full
            after_full = empties * to_empty + stays_full * to_full
    return Outcome.DONE


@kernel
def draw_occupancy(
    rate_table: RateTable, seen: CountTables, work: TwoStates, keys: Ints, out: Ints3
) -> None:
    """As `draw_paths`."""
    kinds, sites, periods = seen.plan.shape
    for cell in range(kinds * sites):
        species, site = cell // sites, cell % sites
        _filter(rate_table, seen, work, species, site)
        for period in range(periods - 1, -1, -1):
            _enter(rate_table, species, site, period, work.rates)
            for copy in range(len(keys)):
                empty = work.passed[period, _FILTERED, 0]
                full = work.passed[period, _FILTERED, 1]
                if period < periods - 1:
                    later = out[copy, cell, period + 1]
                    empty *= occupancy_step(0, work.rates)[later]
                    full *= occupancy_step(1, work.rates)[later]
                share = uniform(derive(keys[copy], cell * periods + period))
                out[copy, cell, period] = share * (empty + full) < full
