"""Transects on quadrature nodes."""

import math

import pandas as pd
import pytest

from demoscape.observation.surveys.transects.node_fields import TIMES
from tests.exactness import field, studies
from tests.observation.on_nodes import OnNodes, case_of

pytestmark = pytest.mark.slow
STUDIES = [
    ("closed+transects", 3),
    ("transects-alone+sex+effort", 1),
    ("independent+transects+sex+weight", 2),
    ("preference-as-density", 1),
]


@pytest.mark.parametrize(("name", "parts"), STUDIES)
def test_the_likelihood_is_that_of_an_animal_at_each_node(name, parts):
    OnNodes(*case_of(name, "flights"), parts).check_values(1e-9)


@pytest.mark.parametrize(("name", "parts"), STUDIES)
def test_the_gradient_is_that_of_finite_differences(name, parts):
    OnNodes(*case_of(name, "flights"), parts).check_gradient()


def test_a_kernel_narrower_than_the_habitat_is_cut_where_it_vanishes():
    model, number, coefficients = case_of("transects-alone+sex", "flights")
    coefficients[model.parameters.names.index("flights.home_range")] = math.log(35)
    flights = OnNodes(model, number, coefficients)
    flights.check_values(1e-9)
    assert flights.fields.reach < len(flights.land.number) - 1
    flights.check_gradient()
    flights.check_margin(4.0)
    assert flights.kernels.margin(flights.fields, 0, 0.0, 9.0) < math.inf


def test_days_with_the_same_lines_share_their_sums_and_days_without_have_none(monkeypatch):
    lines = field.lines([1, 2, 0])
    again = lines[lines["occasion"] == 1].assign(occasion=4)
    monkeypatch.setattr(field, "lines", lambda occasions: pd.concat([lines, again]))
    monkeypatch.setattr("tests.observation.on_nodes.load", studies.load.__wrapped__)
    monkeypatch.setitem(studies.FEATURES["transects"].keys["surveys.flights"], "occasions", 4)
    flights = OnNodes(*case_of("independent+transects+sex", "flights"))
    assert flights.fields.designs[:, TIMES].tolist() == [0, 2, 0, 2, 1]
    flights.check_values(1e-9)
    flights.check_gradient()
