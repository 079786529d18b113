"""A second input, with a closed form, for the kinds of case that no other test has one for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from tests.cases.support import model_of, warnings_of
from tests.inference.marginal.studies import series as site_series
from tests.scenarios.forecasts.studies import ahead, at_sites, outcome, series, square
from tests.support import QUIET, fitted, small_study


def test_animals_whose_habitat_is_lost_crowd_no_others():
    """Everyone is everyone's neighbour, so survival is exp(-b (n - 1) / area) for n that remain."""
    crowded = {"formula": "~ local_density", "link": "log"}
    population = {"survival": crowded, "local_density": {"radius": 5000}}
    study = square({"survival[local_density]": -0.01}, population=population)
    n = np.arange(200)
    expected = stats.poisson.pmf(n, 50) @ (n * np.exp(-0.01 * (n - 1) / 0.5))
    forecast = ahead(study, 1, 1000, halved={"habitat": {"lose": "west"}})
    assert series(forecast, "halved")[1] == pytest.approx(expected, abs=0.5)


def test_an_empty_start_is_filled_by_immigrants():
    study = square({"density": 0, "immigration": 4}, population={"immigration": "~ 1"})
    assert series(ahead(study, 2, 2000), "none") == pytest.approx([0, 4, 8], abs=0.25)


def test_the_smallest_release_is_found_below_those_that_overshoot():
    """The next mean is n exp(1 - n / 500), which first reaches 300 at about 150."""
    values = {"initial": 1e-9, "growth": 1.0, "capacity": 50}
    least = {"release": {"number": "smallest"}, "limit": {"risk": 0.5, "below": 300}}
    found = ahead(at_sites(values, "ricker"), 1, 400, least=least).tables["limits"].iloc[0]
    assert found["met"] and found["amount"] == pytest.approx(150, abs=10)


def test_the_largest_harvest_may_be_more_than_any_one_site_can_hold():
    most = {"harvest": {"number": "largest"}, "limit": {"risk": 0.1}}
    options = {"max_animals": 1200}
    found = ahead(at_sites({"initial": 1000}), 2, 100, options, most=most).tables["limits"]
    assert found["amount"].tolist() == [4900]


@pytest.mark.slow
def test_a_forecast_after_maximum_likelihood_is_near_that_after_mcmc():
    """Immigration is all but zero, so its log has a huge standard error."""
    study = site_series(abundance={"immigration": "~ 1"}, values={"immigration": 0.01})
    asked = {"forecast": {"horizon": 10}, "scenarios": {"none": {}}}
    ml, mcmc = (
        outcome(demoscape.forecast(fitted(study, 3, method=way), scenarios=asked, **QUIET), "none")
        for way in ("ml", "mcmc")
    )
    assert ml["q975"] == pytest.approx(mcmc["q975"], rel=0.25)


@pytest.mark.slow
def test_hundreds_of_animals_at_a_site_are_fitted():
    values = {"initial": 400, "growth": -0.1, "visits.probability": 0.7}
    run = fitted(site_series(periods=[1, 2, 3], sites={"number": 12}, values=values), method="ml")
    row = run.summary.loc["visits.probability"]
    assert run.converged and row["q025"] < 0.7 < row["q975"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
def test_a_site_that_leaps_far_beyond_poisson_is_fitted_and_flagged():
    index = pd.MultiIndex.from_product(
        [range(6), [1, 2], [1, 2]], names=["site", "period", "visit"]
    )
    counts = np.array([3, 4, 60, 55, 70, 64, 2, 5] * 3)
    survey = {"kind": "counts", "counts": index.to_frame(index=False).assign(count=counts)}
    study = {"periods": [1, 2], "abundance": {"dynamics": "exponential"}, "surveys": {"v": survey}}
    run = demoscape.fit(study, method="ml", **QUIET)
    assert np.isfinite(run.summary["mean"]["log_likelihood"])
    assert "overdispersed" in " ".join(run.warnings)


@pytest.mark.slow
def test_abc_fails_where_the_prior_allows_too_few_animals_at_sites():
    true = site_series(periods=[1, 2])
    study = true | {"priors": {"initial": "uniform(0, 0.5)", "growth": "uniform(-0.1, 0.1)"}}
    with pytest.warns(demoscape.ConvergenceWarning, match="No simulation came near the data"):
        fitted(study, true_study=true, method="abc", ess=40)


def test_a_buffer_is_queried_only_if_it_is_far_too_wide():
    captures = demoscape.simulate(small_study(1), seed=1).tables["traps.captures"]

    def study(buffer):
        keys = small_study(1, surveys={"traps": {"captures": captures}})
        return keys | {"landscape": {"buffer": buffer}}

    assert not warnings_of(study(1000)) and "m will do" in warnings_of(study(8000))
    assert model_of(study(8000)).setting.habitat.grid.width <= 50


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fixed": {"density": 50}}, "under [fixed], so its entry under [values] is not used"),
        ({"population": {"local_density": {"radius": 90}}}, "no formula has local_density"),
        ({"surveys": {"traps": {"codes": {"sxe": {"1": "F"}}}}}, "codes.sxe is not used"),
    ],
)
def test_a_key_that_does_nothing_is_named(changes, words):
    assert words in warnings_of(small_study(**changes))


def test_removals_of_one_sex_are_queried():
    removals = pd.DataFrame({"period": 2001, "sex": ["M"] * 12})
    study = small_study(population={"sex": True, "removals": removals})
    assert "of one sex" in warnings_of(study)
