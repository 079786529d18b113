"""Check 1 for the marginal engine: its likelihood is the plain one, and its gradient is exact."""

import re

import numpy as np
import pytest

from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import (
    Quadrature,
    is_conditioned,
    needs_whole_cells,
)
from demoscape.model.individuals.marginal.structure import obstacles
from demoscape.runtime.random import generator
from tests.exactness.independent_lives import IN_CI, NOT_COVERED, PAIRS
from tests.exactness.plain_marginal import plain_log_likelihood
from tests.exactness.replicates import truths
from tests.exactness.studies import is_possible, load, long

pytestmark = pytest.mark.slow


ORDER = 4  # of the rule for numeric covariates, whose accuracy the other engine checks


@pytest.fixture(autouse=True)
def _few_nodes(monkeypatch):
    monkeypatch.setattr("demoscape.model.individuals.marginal.likelihood._HIGHEST_ORDER", ORDER)


def _case(name):
    """Data, and coefficients other than those that drew them."""
    study = load(name)
    truth, other = truths(study.model, 2, name, "marginal")
    assert not obstacles(truth.model)
    return study, truth.model, (truth.coefficients + other.coefficients) / 2


@pytest.mark.parametrize("name", IN_CI + long(PAIRS))
def test_the_likelihood_is_the_plain_one(name):
    study, model, coefficients = _case(name)
    normal = re.search("normal|emigration|drift", name.replace("halfnormal", ""))
    parts = (4 if normal else 2) | is_conditioned(model)  # so that a kernel keeps its variance
    found = IndividualLikelihood(model, Quadrature(parts, 1, 25.0)).value(coefficients)
    plain = plain_log_likelihood(
        study, model.observations, coefficients, parts, ORDER, needs_whole_cells(model)
    )
    allowed = 1e-5
    if "flights" in study.spec["surveys"]:  # both sides take a cell's mean by quadrature
        allowed += 2e-4 * len(model.observations.names)
    assert found == pytest.approx(plain, abs=allowed), (
        "the marginal likelihood is not the plain one"
    )


@pytest.mark.parametrize("name", IN_CI + long(PAIRS))
def test_the_gradient_is_that_of_finite_differences(name):
    _, model, coefficients = _case(name)
    for quadrature in (
        Quadrature(2 | is_conditioned(model), 1, 25.0),
        Quadrature(1, 1, 25.0) if needs_whole_cells(model) else Quadrature(3, 2, 25.0),
    ):
        likelihood, step = IndividualLikelihood(model, quadrature), 1e-4
        likelihood(
            coefficients + generator(name).normal(0, 0.01, len(coefficients))
        )  # leaves nothing
        gradient = likelihood(coefficients)[1]
        differences = [
            (likelihood.value(coefficients + move) - likelihood.value(coefficients - move))
            / (2 * step)
            for move in step * np.eye(len(coefficients))
        ]
        named = (dict(zip(model.parameters.names, v, strict=True)) for v in (gradient, differences))
        assert next(named) == pytest.approx(next(named), abs=2e-4), "the gradient is not the slope"


@pytest.mark.parametrize("name", sorted(NOT_COVERED))
def test_every_other_feature_is_refused(name):
    name = f"expected+{name}" if is_possible(f"expected+{name}") else name
    assert obstacles(next(truths(load(name).model, 1, name, "refused")).model)
