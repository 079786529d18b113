"""Bulk effective sample size and rank-normalised R-hat (Vehtari and others 2021).

They are tested against ArviZ's, whose import takes as long as a small fit.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri


def _halves(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the ranks over all chains, with Blom's offset. Ties share their mean rank."""
    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return np.where(np.isnan(draws), np.nan, scores[which].reshape(draws.shape))


def _rhat(chains: NDArray[np.float64]) -> float:
    length = chains.shape[1]
    between, within = length * chains.mean(1).var(ddof=1), chains.var(1, ddof=1).mean()
    return np.sqrt((between / within + length - 1) / length)


def _autocorrelation(chains: NDArray[np.float64]) -> NDArray[np.float64]:
    """By lag, over all the chains."""
    length, means = chains.shape[1], chains.mean(1, keepdims=True)
    padded = 2 ** math.ceil(math.log2(2 * length))
    power = np.abs(np.fft.rfft(chains - means, padded)) ** 2
    covariance = np.fft.irfft(power.mean(0), padded)[:length] / length
    within, total = covariance[0] * length / (length - 1), covariance[0] + means.var(ddof=1)
    return np.append(1, 1 - (within - covariance[1:]) / total)


def bulk_ess(draws: NDArray[np.float64]) -> float:
    """Of [chain, draw], by Geyer's (1992) initial monotone sequence."""
    if np.isnan(draws).any():
        return math.nan
    chains = _normal_scores(_halves(draws))
    if not np.ptp(chains):
        return chains.size
    correlation = _autocorrelation(chains)
    end = 2 * ((len(correlation) - 1) // 2)
    even = correlation[0:end:2]
    pairs = even + correlation[1:end:2]
    last = min(np.flatnonzero(pairs <= 0), default=len(pairs) - 1)
    # The even lag of the first pair left out lowers the variance for antithetic chains.
    remainder = even[last] if pairs[last] >= 0 else max(even[last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + remainder
    return chains.size / max(time, 1 / math.log10(chains.size))


def rank_rhat(draws: NDArray[np.float64]) -> float:
    """Of [chain, draw]: the larger of those of the bulk and of the tails."""
    if np.isnan(draws).any():
        return math.nan
    chains = _halves(draws)
    folded = np.abs(chains - np.median(chains))
    return max(_rhat(_normal_scores(chains)), _rhat(_normal_scores(folded)))
