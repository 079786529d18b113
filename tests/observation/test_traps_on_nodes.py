"""Traps on quadrature nodes, with numeric individual covariates."""

import numpy as np
import pytest

from tests.observation.on_nodes import OnNodes, case_of

pytestmark = pytest.mark.slow
STUDIES = [
    "closed+lures",
    "closed+weight+sex+effort",
    "independent+weight+count+bk",
    "closed+weight+multi+hazard-rate+b",
    "closed+weight+multinomial-logit+exponential",
]


@pytest.mark.parametrize("name", STUDIES)
def test_the_likelihood_is_that_of_an_animal_at_each_node(name):
    OnNodes(*case_of(name, "traps")).check_values(1e-5)


@pytest.mark.parametrize("name", STUDIES)
def test_the_gradient_is_that_of_finite_differences(name):
    OnNodes(*case_of(name, "traps")).check_gradient()


def test_the_margin_follows_the_sigma_of_the_animal_in_hand():
    traps, margins = OnNodes(*case_of("closed+weight", "traps")), []
    for weight in (0.0, 2.0):
        traps.tabulate(traps.coefficients, np.array([weight]))
        margins.append(traps.kernels.margin(traps.fields, 0, 1.0, 9.0))
    slope = traps.coefficients[traps.model.parameters.names.index("traps.sigma[weight]")]
    assert margins[1] / margins[0] == pytest.approx(np.exp(2 * slope))
