"""The likelihood of the counts given abundance, in an N-mixture model (Royle 2004).

With counts y at the visits to one site in one period, it is Q^N times the product of choose(N, y),
times terms free of N. Q is the probability that an animal is missed at all those visits.
Site-periods with the same counts share a *pattern*, and those with the same covariates a *plan*.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln, xlogy

from demoscape.observation.surveys.site_counts.survey import SiteSurvey
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints3, Struct
from demoscape.study.sites.setting import distinct

_LEAST_MISS = 1e-14  # certain detection has no logarithm


class CountTables(Struct):
    plan: Ints3  # [species, site, period]; 0 for no visit
    pattern: Ints3
    least: Ints  # the largest count of each pattern
    log_missed: Floats2  # [species, plan]
    missed: Floats2
    exposure: Floats2  # the gradient in `log_missed`, which is the expected N
    log_ways: Floats2  # [pattern, N]; only the forward algorithm needs it
    # Were N Poisson, the number of different animals counted would have weights c(k) x^k, from
    # k = least up, where x is the mean times Q. These are log c(least), and each c over the last.
    log_first: Floats
    ratios: Floats
    ratios_start: Ints


@inlined
def counted_moments(seen: CountTables, pattern: int, x: float) -> tuple[float, float, float]:
    """The log of the sum of those weights, and the mean and variance of k."""
    least, log = seen.least[pattern], seen.log_first[pattern]
    term = total = 1.0
    first = second = extra = 0.0
    for at in range(seen.ratios_start[pattern], seen.ratios_start[pattern + 1]):
        term, extra = term * seen.ratios[at] * x, extra + 1
        total, first, second = total + term, first + extra * term, second + extra * extra * term
        if total > 1e100:
            term, first, second = term / total, first / total, second / total
            log, total = log + math.log(total), 1.0
    log += least * math.log(x) + (math.log(total) if extra else 0.0)
    return log, least + first / total, second / total - (first / total) ** 2


def _log_choose(n: NDArray | int, k: NDArray | int) -> NDArray[np.float64]:
    """-inf where k is outside 0 to n."""
    return gammaln(np.add(n, 1)) - gammaln(np.add(k, 1)) - gammaln(np.subtract(n, k) + 1)


def _log_weights(counts: NDArray) -> NDArray[np.float64]:
    """log c(k), from the number of ways for visits with these counts to cover k animals."""
    known, logs = counts[:1], np.zeros(1)
    for count in counts[1:][counts[1:] > 0]:
        covered = np.arange(known[0], known[-1] + count + 1)
        blocks = np.array_split(covered[:, None], 1 + len(covered) * len(known) // 10**6)
        terms = (logs + _log_choose(k, known) + _log_choose(known, k - count) for k in blocks)
        logs = np.concatenate([np.logaddexp.reduce(block, 1) for block in terms])
        known = covered
    return logs - gammaln(known + 1)


def _by_cell(cell: NDArray, values: NDArray, cells: int) -> tuple[NDArray, NDArray]:
    """Which distinct set of values each cell has, and those sets, padded with zeros."""
    order = np.lexsort((-values, cell))
    cell, values = cell[order], values[order]
    place = np.arange(len(cell)) - np.searchsorted(cell, cell)
    grid = np.zeros((cells + 1, place.max(initial=0) + 1), np.int64)  # the empty set is first
    grid[cell + 1, place] = values
    codes, first = distinct(list(grid.T), cells + 1)
    return codes[1:], grid[first]


class CountLikelihood:
    def __init__(self, surveys: list[SiteSurvey], shape: tuple[int, int, int]) -> None:
        self.surveys, self.shape, self.tallies = surveys, shape, []
        self.ends = np.cumsum([0, *(survey.row.max() + 1 for survey in surveys)])
        parts, self.constant = [np.zeros((3, 0), np.int64)], 0.0
        for survey, first in zip(surveys, self.ends, strict=False):
            visits = survey.visits
            species, visit = np.nonzero(visits.made)
            totals = visits.counts.sum(2)
            cell = np.ravel_multi_index((species, visits.site[visit], visits.period[visit]), shape)
            parts.append(np.array([cell, first + survey.row[visit] + 1, totals[species, visit]]))
            tally = np.zeros((shape[0], survey.row.max() + 1, survey.bins.size))
            np.add.at(tally.swapaxes(0, 1), survey.row, visits.counts.swapaxes(0, 1))
            self.tallies.append(tally)
            if survey.bins.size > 1:
                self.constant += gammaln(totals + 1).sum() - gammaln(visits.counts + 1).sum()
        cell, row, total = np.hstack(parts)
        plan, plans = _by_cell(cell, row, math.prod(shape))
        pattern, self.patterns = _by_cell(cell, total, math.prod(shape))
        self.plan, self.pattern = plan.reshape(shape), pattern.reshape(shape)
        which, place = np.nonzero(plans)
        self.plans = sparse.csr_array(
            (np.ones(len(which)), (which, plans[which, place] - 1)), (len(plans), self.ends[-1])
        )
        self.plans_back = self.plans.T.tocsr()

    def seen(self, with_weights: bool) -> CountTables:
        weights = [_log_weights(counts) if with_weights else [0.0] for counts in self.patterns]
        shape = self.shape[0], self.plans.shape[0]
        return CountTables(
            plan=self.plan,
            pattern=self.pattern,
            least=self.patterns[:, 0],
            log_missed=np.zeros(shape),
            missed=np.ones(shape),
            exposure=np.zeros(shape),
            log_ways=np.zeros((0, 0)),
            log_first=np.array([logs[0] for logs in weights]),
            ratios=np.exp(np.concatenate([np.diff(logs) for logs in weights])),
            ratios_start=np.cumsum([0, *(len(logs) - 1 for logs in weights)]),
        )

    def log_ways(self, room: int) -> NDArray[np.float64]:
        logs = np.zeros((len(self.patterns), room))
        for counts in self.patterns.T:
            logs += _log_choose(np.arange(room), counts[:, None])
        return logs

    def set_rates(self, seen: CountTables, coefficients: NDArray) -> tuple[float, list]:
        """Returns the terms that are free of N, and what `backpropagate` needs."""
        total, kept, logs = self.constant, [], [np.zeros((self.shape[0], 0))]
        for survey, tally in zip(self.surveys, self.tallies, strict=True):
            rates, valid = survey.rates(coefficients)
            if not valid.all():
                return -math.inf, []
            probabilities, slopes = survey.probabilities(rates)
            missed = np.maximum(1 - probabilities.sum(2), _LEAST_MISS)
            logs.append(np.log(missed))
            total += xlogy(tally, probabilities).sum() - np.vdot(tally.sum(2), logs[-1])
            kept.append((rates, probabilities, slopes, missed))
        seen.log_missed[:] = (self.plans @ np.hstack(logs).T).T
        np.exp(seen.log_missed, out=seen.missed)
        return float(total), kept

    def backpropagate(
        self, seen: CountTables, coefficients: NDArray, kept: list, gradient: NDArray
    ) -> None:
        exposure = (self.plans_back @ seen.exposure.T).T
        for n, (rates, probabilities, slopes, missed) in enumerate(kept):
            tally = self.tallies[n]
            unseen = exposure[:, self.ends[n] : self.ends[n + 1]] - tally.sum(2)
            own = tally / np.maximum(probabilities, 1e-200) - (unseen / missed)[..., None]
            for name, predictor in self.surveys[n].predictors.items():
                predictor.backpropagate(
                    coefficients, rates[name], (own * slopes[name]).sum(2), gradient
                )

    def by_site(self, kept: list) -> NDArray[np.float64]:
        """The terms that are free of N, split among the sites."""
        total = np.zeros(self.shape[1])
        for survey, (_, probabilities, _, missed) in zip(self.surveys, kept, strict=True):
            counts, totals = survey.visits.counts, survey.visits.counts.sum(2)
            own = (xlogy(counts, probabilities[:, survey.row]) - gammaln(counts + 1)).sum(2)
            own += gammaln(totals + 1) - totals * np.log(missed)[:, survey.row]
            total += np.bincount(survey.visits.site, own.sum(0), len(total))
        return total
