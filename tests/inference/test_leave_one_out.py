import numpy as np
import pytest
from scipy.stats import norm

from demoscape.inference.algorithms.leave_one_out import UNRELIABLE, leave_one_out
from demoscape.runtime.random import generator


def normal_mean(data):
    """With a flat prior and unit variance: [draw, point], and the exact scores."""
    n = len(data)
    means = generator("loo").normal(data.mean(), n**-0.5, 4000)
    exact = norm.logpdf(data, (data.sum() - data) / (n - 1), np.sqrt(1 + 1 / (n - 1)))
    return norm.logpdf(data, means[:, None]), exact


def test_scores_are_the_exact_predictive_densities():
    logs, exact = normal_mean(generator("data").normal(size=12))
    scores, pareto_k = leave_one_out(logs)
    np.testing.assert_allclose(scores, exact, atol=0.04)
    assert abs(np.log(np.exp(logs).mean(0)) - exact).max() > 0.15  # as they would be, if kept in
    assert (pareto_k < UNRELIABLE).all()


def test_a_point_that_sways_the_fit_is_flagged():
    pareto_k = leave_one_out(normal_mean(np.array([0, 0.3, -0.2, 0.1, 25]))[0])[1]
    assert pareto_k[-1] > UNRELIABLE


def test_constant_infinite_and_missing_likelihoods():
    logs = np.full((100, 3), -2.0)
    logs[:50, 1], logs[:50, 2] = np.inf, np.nan
    scores, pareto_k = leave_one_out(logs)
    assert scores == pytest.approx([-2, -2 + np.log(2), -2])
    assert (pareto_k == 0).all()
