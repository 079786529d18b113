"""The search from several starts, on a density with two peaks."""

import numpy as np
from scipy.special import logsumexp, softmax

from demoscape.inference.algorithms.bfgs import bfgs
from demoscape.inference.marginal.sites.maximum_likelihood import local_maxima

PEAKS, HEIGHTS = np.array([[0.0, 0.0], [2.0, 1.0]]), np.array([0.0, 0.3])


def two_peaks(calls):
    def log_density(position):
        calls.append(position)
        away = position - PEAKS
        logs = HEIGHTS - 10 * np.log(np.cosh(away)).sum(1)
        return logsumexp(logs), -10 * softmax(logs) @ np.tanh(away)

    return log_density


def test_a_later_start_still_finds_a_higher_peak():
    starts = [np.array([-0.7, 0.4]), np.array([1.6, 1.9])]
    maxima = local_maxima(two_peaks([]), starts, 1e-9, lambda: False)
    np.testing.assert_allclose([one.position for one in maxima], PEAKS, atol=1e-3)
    assert maxima[1].log_density > maxima[0].log_density


def test_a_search_ends_early_just_below_a_known_peak():
    starts, together, apart = [np.array([-0.7, 0.4]), np.array([0.3, -1.2])], [], []
    first, second = local_maxima(two_peaks(together), starts, 1e-9, lambda: False)
    alone = [bfgs(two_peaks(apart), start, 1e-9, lambda: False) for start in starts]
    assert first.log_density == alone[0].log_density >= second.log_density
    assert abs(second.position - first.position).max() < 0.1
    assert len(together) < len(apart)
