import numpy as np
import pytest
from scipy import stats

from demoscape.study.distributions import Prior


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (Prior("uniform", -0.1, 0.7), stats.uniform(-0.1, 0.8)),
        (Prior("normal", 0.3, 2), stats.norm(0.3, 2)),
        (Prior("lognormal", 0.3, 2), stats.lognorm(2, scale=np.exp(0.3))),
        (Prior("halfnormal", 0.7), stats.halfnorm(0, 0.7)),
        (Prior("beta", 2.5, 0.6), stats.beta(2.5, 0.6)),
        (Prior("gamma", 0.7, 3), stats.gamma(0.7, scale=1 / 3)),
        (Prior("exponential", 3), stats.expon(scale=1 / 3)),
        (Prior("halfstudent_t", 1, 2), stats.halfcauchy(0, 2)),
    ],
    ids=lambda one: getattr(one, "family", ""),
)
def test_they_are_those_of_scipy_within_the_support_and_beyond(prior, expected):
    values, shares = np.r_[-np.inf, np.linspace(-3, 3, 61), np.inf], np.linspace(0, 1, 21)
    np.testing.assert_allclose(prior.cdf(values), expected.cdf(values), atol=1e-12)
    np.testing.assert_allclose(prior.quantile(shares), expected.ppf(shares), atol=1e-12)
