"""Checks, before a fit, for counts that do not suit their survey's model."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf, xlogy

from demoscape.observation.counts.bins import Bins
from demoscape.runtime.faults import listing

_FALSE_ALARM = 0.01
_SEVERAL = 10
_DECISIVE = 3.0  # a difference in log-likelihood


def _only_zeros_and_ones(survey: str, counts: NDArray) -> Iterator[str]:
    """Poisson counts with so few zeros would have held a 2."""
    ones = int((counts == 1).sum())
    if ones and counts.max() == 1:
        mean = -math.log(1 - ones / (counts.size + 1))
        if ones * math.log(mean / math.expm1(mean)) < math.log(_FALSE_ALARM):
            yield (
                f"Every count of survey {survey} is 0 or 1. If these are detections and not "
                "numbers of animals, a model of counts will underestimate abundance."
            )


def _distances_from_lines(survey: str, breaks: list[float], by_band: NDArray) -> Iterator[str]:
    """Round a point, detections rise with distance before they fall. Along a line they do not.

    Half-normal detection is fitted to the bands under each geometry (Buckland et al. 2001).
    """
    each_metre = by_band / np.diff(breaks)
    if len(by_band) < 3 or each_metre[0] <= 0.8 * each_metre[1]:
        return
    reach = np.array(breaks) / (breaks[-1] * np.geomspace(0.02, 20, 200)[:, None])
    best = []
    for within in (erf(reach / math.sqrt(2)), -np.expm1(-(reach**2) / 2)):
        with np.errstate(all="ignore"):
            shares = np.diff(within) / np.ptp(within, axis=1)[:, None]
            best.append(np.nan_to_num(xlogy(by_band, shares).sum(1), nan=-np.inf).max())
    if best[0] - best[1] > _DECISIVE:
        yield (
            f"The distances of survey {survey} look like those from a line: near ones are as "
            "common as those farther out, though a circle has more area there. They are fitted "
            "as distances from points, so if they are from lines, density is wrong."
        )


def of_another_kind(survey: str, bins: Bins, counts: NDArray) -> Iterator[str]:
    """Signs that the counts, [visit, bin], are not what the survey takes them for."""
    if bins.size == 1:
        yield from _only_zeros_and_ones(survey, counts)
    elif bins.breaks:
        by_band = counts.sum(0).reshape(bins.shape).sum(1)
        yield from _distances_from_lines(survey, bins.breaks, by_band)


def passes_not_made(survey: str, listed: NDArray, counts: NDArray, remedy: str) -> Iterator[str]:
    """Both are [visit, interval]: whether it has a row, and how many animals."""
    found = counts.sum(1) > 0
    lacking = found & ~listed.all(1)
    writes_zeros = (listed & (counts == 0))[found].any()
    only_last = not (~listed[:, :-1] & listed[:, 1:]).any()
    last = counts[listed[:, -1], -1]
    if lacking.any() and (writes_zeros or (only_last and (not len(last) or last.mean() >= 2))):
        yield (
            f"In survey {survey}, {lacking.sum():,} visits have no row for some interval, which "
            f"is taken as a count of zero. If those passes were not made, {remedy}"
        )


def empty_periods(survey: str, labels: list[str], found: NDArray, effort: NDArray) -> Iterator[str]:
    """Those in which even the poorest other period's rate would have found several animals."""
    others = (found > 0) & (effort > 0)
    expected = effort * (found[others] / effort[others]).min(initial=np.inf if others.any() else 0)
    if empty := np.array(labels)[(found == 0) & (expected >= _SEVERAL)].tolist():
        yield (
            f"Survey {survey} found nothing in period {listing(empty)}, though it was run then and "
            "found many at other times. Were those data left out? If it was not run, give it no "
            "effort, occasions or visits there."
        )
