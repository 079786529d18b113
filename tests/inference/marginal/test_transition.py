"""Products with the banded transition table, and the cached likelihoods of counts."""

import numpy as np
import pytest
from scipy import stats

from demoscape.abundance import dynamics
from demoscape.abundance.dynamics import RATES, SiteDynamics
from demoscape.abundance.transition import backpropagate, new_transition, propagate
from demoscape.model.sites.loading import load_sites
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.random import generator
from tests.inference.marginal.studies import series

SIZE = 1200  # so that the band leaves out rows and columns at both ends


@pytest.mark.parametrize(
    ("kind", "rate", "survival"),
    [
        (SiteDynamics.CONSTANT, dynamics.RECRUITMENT, 0.8),
        (SiteDynamics.AUTOREGRESSIVE, dynamics.RECRUITMENT, 0.4),
        (SiteDynamics.EXPONENTIAL, dynamics.GROWTH, 0.0),
    ],
)
@pytest.mark.parametrize("support", [(0, 3), (501, 523), (0, SIZE)])
def test_products_are_those_of_the_dense_table(kind, rate, survival, support):
    work, n, rng = new_transition(kind, 1, SIZE + WIDTH), np.arange(SIZE), generator("table")
    work.rates[[rate, dynamics.SURVIVAL, dynamics.NOISE]] = 0.7, survival, 1
    means = 0.7 * (np.ones(SIZE) if kind == SiteDynamics.CONSTANT else n)
    rows = zip(stats.binom.pmf(n, n[:, None], survival), means, strict=True)
    table = np.array([np.convolve(row, stats.poisson.pmf(n, mean))[:SIZE] for row, mean in rows])
    old, survivors, with_gains, backward = np.zeros((4, SIZE))
    old[slice(*support)] = rng.uniform(size=np.ptp(support))
    adjoint = np.pad(rng.uniform(size=SIZE), (0, 2 * WIDTH))

    propagate(work, old, SIZE, survivors, with_gains)
    np.testing.assert_allclose(with_gains, old @ table, 1e-8, 1e-130)
    backpropagate(work, old, survivors, with_gains, adjoint, SIZE, backward, np.zeros(RATES))
    needed = (old > 0) | (n == SIZE - 1)
    np.testing.assert_allclose(backward[needed], (table @ adjoint[:SIZE])[needed], 1e-8)


def test_earlier_calls_with_other_bounds_change_no_digit():
    model = load_sites(series(sites={"number": 30}), with_data=False)
    coefficients = model.given_coefficients()
    model = model.observing([model.draw(coefficients[None], np.array([1])).counts[0][0]])
    fresh, used = model.likelihood(), model.likelihood()
    used.raise_bounds(2)
    used(coefficients - 0.3)
    used(coefficients)
    used.sizes[:] = fresh.sizes
    for own, other in zip(fresh(coefficients), used(coefficients), strict=True):
        np.testing.assert_array_equal(own, other)
