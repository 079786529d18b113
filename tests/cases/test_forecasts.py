"""Ordinary questions about the future, each with the answer that it must have."""

import numpy as np
import pytest

import demoscape
from tests.cases.support import case, changed
from tests.scenarios.forecasts.studies import outcome, series
from tests.support import QUIET

pytestmark = pytest.mark.slow


def forecast(study):
    return demoscape.forecast(case(study) if isinstance(study, str) else study, seed=1, **QUIET)


def words(made):
    return " ".join([*repr(made).split(), *made._projection.assumptions])


def near(made, scenario, value, species=None, column="mean"):
    """Within four Monte Carlo errors, and the value's own rounding."""
    row = outcome(made, scenario, species)
    spread = max((row["q975"] - row["q025"]) / 4, row["mean"] ** 0.5)
    error = row.get(f"{column}_se", spread / made._projection.trajectories**0.5)
    return row[column] == pytest.approx(value, abs=4 * error + 0.005 * value)


def test_no_males():
    made = forecast("no-males")
    assert outcome(made, "shoot-every-male")["extinction"] > 0.6
    assert outcome(made, "shoot-every-male")["mean"] < 0.5 < 80 < outcome(made, "none")["mean"]
    assert 0 < made.tables["limits"]["amount"][0] < 1


def test_short_intervals():
    means = series(made := forecast("short-intervals"), "no-action")
    assert means[1:] / means[:-1] == pytest.approx(0.798, abs=0.006)
    assert near(made, "no-action", 10_180)


@pytest.mark.parametrize(
    ("name", "options", "end"),
    [("unscaled-elevation", {"method": "ml"}, 717), ("unscaled-northing", {"ess": 100}, 53)],
)
def test_an_intercept_far_from_the_data(name, options, end, tmp_path):
    run = demoscape.run(case(name), tmp_path / "run", seed=1, **options, **QUIET)
    again = demoscape.forecast(tmp_path / "run", **QUIET)
    assert again.table.equals(run.forecast.table)
    row = outcome(run.forecast, "no-action")
    assert row["q500"] == pytest.approx(end, abs=0.1 * (row["q975"] - row["q025"]))


def test_last_year_covariate():
    assert series(forecast("last-year-covariate"), "nothing")[1] == pytest.approx(184, abs=2.5)


def test_cleared_forest_returns(monkeypatch):
    made = forecast("cleared-forest-returns")
    north = made.tables["sites"].query("site == 'north' and scenario == 'nothing'")["mean"]
    assert north.iloc[-1] == pytest.approx(5.0, abs=0.4)
    assert "cover is held at its values of 2023" in words(made)
    made = forecast(
        changed("cleared-forest-returns", monkeypatch, forecast={"future_layers": "resample"})
    )
    assert made.tables["sites"].query("site == 'north'")["mean"].iloc[4] > 20


def test_leave_in_a_zone():
    made = forecast("leave-in-a-zone")
    assert near(made, "east-leave-100", 260)
    assert "leave counts the animals that remain in the harvest's zone" in words(made)


def test_cap_freezes_the_rare_species():
    made = forecast("cap-freezes-the-rare-species")
    assert near(made, "nothing", 0.075, "rare") and near(
        made, "nothing", 0.94, "rare", "extinction"
    )
    assert outcome(made, "nothing", "common")["capped"] == 200


def test_crowding_after_loss():
    assert near(forecast("crowding-after-loss"), "cleared", 50)


def test_no_trend_ignores_cut_forest():
    assert near(forecast("no-trend-ignores-cut-forest"), "cut", 40)


def test_every_harvest_is_safe():
    made = forecast("every-harvest-is-safe")
    assert made.tables["limits"]["amount"].tolist() == [31_000]
    assert "every harvest" not in words(made)


def test_no_release_will_do():
    found = forecast("no-release-will-do").tables["limits"].iloc[0]
    assert found["met"] and found["amount"] == pytest.approx(80, abs=15)


def test_female_cull_taken_from_both_sexes():
    assert near(forecast("female-cull-taken-from-both-sexes"), "nothing", 68)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_ml_weak_immigration(seed):
    run = demoscape.run(case("ml-weak-immigration"), method="ml", seed=seed, **QUIET)
    assert 150 < outcome(run.forecast, "nothing")["q975"] < 250


def test_a_failed_forecast_does_not_cost_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("demoscape.api.run_forecast", lambda *_: 1 / 0)
    with pytest.warns(demoscape.ConvergenceWarning, match="The fit is kept"):
        demoscape.run(case("ml-weak-immigration"), tmp_path / "run", method="ml", **QUIET)
    assert "immigration" in demoscape.open_run(tmp_path / "run").summary.index


def test_variation_with_generations():
    assert near(forecast("variation-with-generations"), "variable", 200)


def test_leaves_the_most_about_0():
    made = forecast("leaves-the-most-about-0")
    assert "Scenario stocked leaves the most" in words(made) and near(made, "stocked", 251)


def test_focus_ignores_threshold():
    assert "The species most at risk is rare." in words(forecast("focus-ignores-threshold"))


def test_ricker_sees_count_after_harvest():
    made = forecast("ricker-sees-count-after-harvest")
    assert near(made, "take-30-percent", 405)
    assert "after the actions, and not on the count before them" in words(made)


def test_empty_habitat():
    means = series(forecast("empty-habitat"), "reintroduce")
    assert means[0] == 0 and means[-1] > 60


def test_restored_then_lost_is_refused():
    means = series(forecast("restored-then-lost-is-refused"), "lease-ends")
    np.testing.assert_allclose(means[1:] - means[0], [10, 20, 30, 0, 0], atol=0.05)


def test_scenario_named_none(tmp_path, monkeypatch):
    keys = changed("scenario-named-none", monkeypatch, scenarios={"NA": {}, "007": {}})
    demoscape.run(keys, tmp_path / "run", method="ml", seed=1, **QUIET)
    made = demoscape.open_run(tmp_path / "run").forecast
    assert made.tables["outcomes"]["scenario"].tolist() == ["None", "Light", "NA", "007"]
    assert "year goes on in a straight line" in words(made)
