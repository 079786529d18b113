import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from demoscape.inference.algorithms.convergence import bulk_ess, rank_rhat


def assert_as_arviz(draws):
    with np.errstate(all="ignore"):
        found = bulk_ess(draws), rank_rhat(draws)
        expected = array_stats.ess(draws), array_stats.rhat(draws)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("length", [8, 9, 10, 13, 50, 305, 2000])
@pytest.mark.parametrize("correlation", [-0.9, -0.3, 0, 0.6, 0.99])
def test_they_are_those_of_arviz(length, correlation):
    rng = np.random.default_rng(length)
    for chains in (2, 4) * 3:
        draws = lfilter([1], [1, -correlation], rng.normal(size=(chains, length)))
        assert_as_arviz(draws)
        assert_as_arviz(draws.round())
        assert_as_arviz(draws + 3 * np.arange(chains)[:, None])


@pytest.mark.parametrize("odd", [1.0, np.nan, np.inf])
@pytest.mark.parametrize("where", [np.s_[0, 3], np.s_[0, 10], np.s_[0], np.s_[:3]])
def test_so_they_are_for_chains_that_are_stuck_or_not_finite(odd, where):
    for draws in (np.zeros((4, 21)), np.random.default_rng(1).normal(size=(4, 21))):
        draws[where] = odd
        assert_as_arviz(draws)
