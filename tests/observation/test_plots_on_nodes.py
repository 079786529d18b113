"""Plot recaptures on quadrature nodes."""

import math

import pytest

from tests.observation.on_nodes import OnNodes, case_of

pytestmark = pytest.mark.slow
STUDIES = ["closed+plots", "plots-alone+sex+effort+weight", "expected+plots+h2+effort+weight"]


@pytest.mark.parametrize("name", STUDIES)
def test_the_likelihood_is_that_of_an_animal_at_each_node(name):
    OnNodes(*case_of(name, "plots")).check_values(1e-12)


@pytest.mark.parametrize("name", STUDIES)
def test_the_gradient_is_that_of_finite_differences(name):
    OnNodes(*case_of(name, "plots")).check_gradient()


@pytest.mark.parametrize("name", STUDIES)
def test_the_margin_reaches_every_node_that_a_record_allows(name):
    plots = OnNodes(*case_of(name, "plots"), parts=8)
    plots.check_margin(1000.0)
    assert 0 < plots.kernels.margin(plots.fields, 0, 0.0, 9.0) < math.inf
