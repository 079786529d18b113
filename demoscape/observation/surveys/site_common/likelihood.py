"""The likelihood of the counts given abundance, in an N-mixture model (Royle 2004).

With counts y at the visits to one site in one period, it is Q^N times the product of choose(N, y),
times terms free of N. Q is the probability that an animal is missed at all those visits.
Site-periods with the same counts share a *pattern*, and those with the same covariates a *plan*.

A visit that records only a detection has the probability 1 - (1 - p)^N (Royle & Nichols 2003),
which is p times the geometric series in 1 - p to N terms. One that records none is a count of zero.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln

from demoscape.observation.surveys.site_common.survey import SiteSurvey, SurveyTerms
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints3, Struct

_LEAST_MISS = 1e-14  # certain detection has no logarithm
_MOST_DENSE = 2000  # numbers in a matrix that is quicker dense than sparse
_MOST_FACTORS = 32  # a product of more geometric series could overflow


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
    detections: Ints3  # [species, site, period]: which set of visits has a detection; 0 for none
    detections_start: Ints  # of each set, in `detection_rows`
    detection_rows: Ints
    missed_once: Floats2  # [species, row]: the probability that one visit misses an animal
    to_missed_once: Floats2  # the gradient in it, by way of the detections


@kernel
def add_log_detections(
    seen: CountTables, species: int, which: int, product: Floats, logs: Floats
) -> None:
    """Add the logs of a set's geometric series to `logs`, by N. `product` is scratch."""
    end, logs[0] = seen.detections_start[which + 1], -math.inf
    for first in range(seen.detections_start[which], end, _MOST_FACTORS):
        for n in range(len(logs)):
            product[n] = 1.0
        for at in range(first, min(first + _MOST_FACTORS, end)):
            missed, series = seen.missed_once[species, seen.detection_rows[at]], 0.0
            for n in range(1, len(logs)):
                series = 1 + missed * series
                product[n] *= series
        for n in range(1, len(logs)):
            logs[n] += math.log(product[n])


@kernel
def add_detection_gradient(
    seen: CountTables, species: int, which: int, smoothed: Floats, weight: float
) -> None:
    """The expected gradient of `add_log_detections`, where N has the distribution `smoothed`."""
    for at in range(seen.detections_start[which], seen.detections_start[which + 1]):
        row = seen.detection_rows[at]
        missed, series, slope, total = seen.missed_once[species, row], 0.0, 0.0, 0.0
        for n in range(1, len(smoothed)):
            series, slope = 1 + missed * series, series + missed * slope
            total += smoothed[n] * slope / series
        seen.to_missed_once[species, row] += weight * total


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
    rows = grid.view(f"V{grid.strides[0]}").ravel()
    _, first, codes = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[codes[1:]], grid[first[order]]


class CountLikelihood:
    def __init__(self, surveys: list[SiteSurvey], shape: tuple[int, int, int]) -> None:
        self.surveys, self.shape, cells = surveys, shape, math.prod(shape)
        self.ends = np.cumsum([0, *(survey.row.max() + 1 for survey in surveys)])
        self.has_detections = not all(survey.counts_animals for survey in surveys)
        parts = [np.zeros((4, 0), np.int64)]
        for survey, first in zip(surveys, self.ends, strict=False):
            visits = survey.visits
            species, visit = np.nonzero(visits.made)
            totals = visits.counts.sum(2)[species, visit]
            cell = np.ravel_multi_index((species, visits.site[visit], visits.period[visit]), shape)
            kinds = (totals, 0 * totals) if survey.counts_animals else (0 * totals, totals)
            parts.append(np.array([cell, first + survey.row[visit] + 1, *kinds]))
        cell, row, total, detected = np.hstack(parts)
        detected, rows = detected > 0, self.ends[-1] + 1
        # A visit with a detection is in its plan as one last row, which adds nothing to Q.
        plan, plans = _by_cell(cell, np.where(detected, rows, row), cells)
        pattern, self.patterns = _by_cell(cell, total, cells)
        detections, self.detection_sets = _by_cell(cell[detected], row[detected], cells)
        self.plan, self.pattern = plan.reshape(shape), pattern.reshape(shape)
        self.detections = detections.reshape(shape)
        self.most_visits = plans.shape[1]
        which, place = np.nonzero(plans)
        places, size = (which, plans[which, place] - 1), (len(plans), rows)
        if math.prod(size) <= _MOST_DENSE:
            self.plans: Any = np.zeros(size)
            np.add.at(self.plans, places, 1)
            self.plans_back = self.plans.T
        else:
            self.plans = sparse.csr_array((np.ones(len(which)), places), size)
            self.plans_back = self.plans.T.tocsr()
        self.counted = np.bincount(
            cell // (cells // shape[0]) * rows + row - 1, total, shape[0] * rows
        ).reshape(shape[0], rows)

    @property
    def fewest(self) -> NDArray[np.int64]:
        """[species, site, period]: the least N that the data allow."""
        return np.maximum(self.patterns[self.pattern, 0], self.detections > 0)

    def seen(self, with_weights: bool) -> CountTables:
        weights = [_log_weights(counts) if with_weights else [0.0] for counts in self.patterns]
        shape, sets = (self.shape[0], self.plans.shape[0]), self.detection_sets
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
            detections=self.detections,
            detections_start=np.append(0, np.count_nonzero(sets, 1).cumsum()),
            detection_rows=sets[sets > 0] - 1,
            missed_once=np.ones(self.counted.shape),
            to_missed_once=np.zeros(self.counted.shape),
        )

    def log_ways(self, room: int) -> NDArray[np.float64]:
        logs = np.zeros((len(self.patterns), room))
        for counts in self.patterns.T[self.patterns.any(0)]:
            logs += _log_choose(np.arange(room), counts[:, None])
        return logs

    def set_rates(
        self, seen: CountTables, coefficients: NDArray
    ) -> tuple[float, list[SurveyTerms]]:
        """Returns the terms that are free of N, and what `backpropagate` needs."""
        total, kept, missed = 0.0, [], seen.missed_once
        for survey, first, end in zip(self.surveys, self.ends, self.ends[1:], strict=False):
            if (terms := survey.terms(coefficients)) is None:
                return -math.inf, []
            missed[:, first:end] = np.maximum(1 - terms.detection, _LEAST_MISS)
            total += terms.log_found
            kept.append(terms)
        logs = np.log(missed)
        seen.log_missed[:] = (self.plans @ logs.T).T
        np.exp(seen.log_missed, out=seen.missed)
        return float(total - np.vdot(self.counted, logs)), kept

    def backpropagate(
        self, seen: CountTables, coefficients: NDArray, kept: list[SurveyTerms], gradient: NDArray
    ) -> None:
        unseen = (self.plans_back @ seen.exposure.T).T - self.counted
        to_detection = -unseen / seen.missed_once - seen.to_missed_once
        for n, (survey, terms) in enumerate(zip(self.surveys, kept, strict=True)):
            own = to_detection[:, self.ends[n] : self.ends[n + 1]]
            survey.backpropagate(coefficients, terms, own, gradient)

    def by_site(self, kept: list[SurveyTerms]) -> NDArray[np.float64]:
        """The terms that are free of N, split among the sites."""
        total = np.zeros(self.shape[1])
        for survey, terms in zip(self.surveys, kept, strict=True):
            own = survey.log_found_by_visit(terms)
            if survey.counts_animals:
                logs = np.log(np.maximum(1 - terms.detection, _LEAST_MISS))[:, survey.row]
                own = own - (survey.visits.counts.sum(2) * logs).sum(0)
            total += np.bincount(survey.visits.site, own, len(total))
        return total
