import json
import shutil

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.individuals.loading import load_model
from tests.support import QUIET, fitted, small_study, unwatched

AREA = load_model(unwatched(), with_data=False).setting.habitat.area


def from_values(study, scenarios=None, horizon=4, trajectories=2000, **options):
    keys = {
        "forecast": {"horizon": horizon, "trajectories": trajectories, **options},
        "scenarios": scenarios or {},
    }
    return demoscape.forecast(study | keys, seed=1, **QUIET)


def still(**values):
    """One period, from which nobody dies or is born unless `values` say so."""
    return unwatched(1, values={"survival": 1, "recruitment": 0} | values)


def test_mean_growth_is_survival_plus_recruitment():
    table = from_values(still(survival=0.6, recruitment=0.5)).table
    assert list(table.columns) == [
        "scenario",
        "period",
        "mean",
        "q025",
        "q500",
        "q975",
        "extinction",
    ]
    np.testing.assert_allclose(table["mean"], 60 * AREA * 1.1 ** np.arange(1, 5), rtol=0.02)


def test_extinction_matches_the_branching_process():
    table = from_values(
        still(density=3 / AREA, survival=0.5, recruitment=0.4), horizon=8, trajectories=6000
    ).table
    line_ends, expected = 0.0, []
    for _ in range(8):
        line_ends = (0.5 + 0.5 * line_ends) * np.exp(0.4 * (line_ends - 1))
        expected.append(np.exp(3 * (line_ends - 1)))
    np.testing.assert_allclose(table["extinction"], expected, atol=0.02)


def test_each_kind_of_harvest_takes_what_it_says_from_the_same_futures():
    harvests = {
        "zero": {"mean": 0},
        "number": {"number": 2},
        "mean": {"mean": 2},
        "rate": {"rate": 0.25},
    }
    scenarios = {"none": {}} | {name: {"harvest": harvest} for name, harvest in harvests.items()}
    means = from_values(still(), scenarios).table.pivot(
        index="period", columns="scenario", values="mean"
    )
    steps = np.arange(1, 5)
    assert means["zero"].equals(means["none"])
    np.testing.assert_allclose(means["none"] - means["number"], 2 * steps)
    np.testing.assert_allclose(means["none"] - means["mean"], 2 * steps, rtol=0.04)
    np.testing.assert_allclose(means["rate"] / means["none"], 0.75**steps, rtol=0.02)


def test_density_dependence_uses_the_count_before_the_harvest():
    study = unwatched(
        1,
        population={"recruitment": "~ N"},
        values={"density": 2000, "survival": 0, "recruitment": 2, "recruitment[N]": -0.001},
    )
    means = from_values(study, {"half": {"harvest": {"rate": 0.5}}}, 1, 200).table["mean"]
    assert means[0] == pytest.approx(2000 * AREA * np.exp(-2 * AREA), rel=0.02)


def test_a_runaway_population_is_held_at_the_cap_and_reported():
    forecast = from_values(still(recruitment=5), horizon=30, trajectories=20, max_animals=500)
    assert forecast.table["mean"].iloc[-1] == 500
    assert "20 of 20 trajectories passed 500" in forecast.warnings[0]


def test_an_expected_model_recruits_from_the_animals_that_are_there():
    study = unwatched(2, population={"recruitment": {"formula": "~ 1", "from": "expected"}})
    forecast = from_values(study, {"all": {"harvest": {"rate": 1.0}}}, trajectories=50)
    assert (forecast.table["extinction"] == 1).all()
    assert "could never die out" in forecast._page()


def test_future_periods_borrow_fitted_effects_or_draw_new_ones():
    values = {
        "density": 2000,
        "survival": 0.5,
        "recruitment": 0,
        "survival[period=2002]": np.log(4),
    }
    borrowed = from_values(
        unwatched(population={"survival": "~ period"}, values=values), horizon=1, trajectories=600
    ).table
    start = 2000 * AREA * 0.5 * 0.8
    assert borrowed["mean"][0] == pytest.approx(start * 0.65, rel=0.03)
    values = {"density": 2000, "survival": 0.5, "recruitment": 0, "survival.sd[period]": 1.0}
    values |= {f"survival.effect[period={year}]": 3.0 for year in (2001, 2002)}
    drawn = from_values(
        unwatched(population={"survival": "~ (1 | period)"}, values=values),
        horizon=1,
        trajectories=600,
    ).table
    start = 2000 * AREA / (1 + np.exp(-3.0)) ** 2
    assert (drawn.loc[0, ["q025", "q500", "q975"]] / start).tolist() == pytest.approx(
        [0.123, 0.5, 0.877], abs=0.04
    )


def test_each_trajectory_starts_from_its_own_draws_animals():
    run = fitted(small_study(2, fixed={"survival": 1.0, "recruitment": 0.0}))
    scenarios = {"forecast": {"horizon": 1, "trajectories": len(run._posterior.snapshots)}}
    row = demoscape.forecast(run, scenarios=scenarios, **QUIET).table.iloc[0]
    sizes = run._posterior.values_at(run._posterior.snapshots)[
        :, run._posterior.names.index("N[2002]")
    ]
    assert row["period"] == "2003"
    assert [row["mean"], row["q975"]] == pytest.approx([sizes.mean(), np.quantile(sizes, 0.975)])


def test_a_moved_run_takes_new_scenarios_and_keeps_the_earlier_forecast(tmp_path):
    study = small_study(forecast={"horizon": 3, "trajectories": 100}, scenarios={"first": {}})
    demoscape.simulate(study, tmp_path / "data", seed=1)
    first = demoscape.run(tmp_path / "data/study.toml", tmp_path / "run", seed=1, ess=50, **QUIET)
    shutil.rmtree(tmp_path / "data")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    (tmp_path / "new.toml").write_text(
        "[scenarios.same]\n[scenarios.take]\nharvest = { number = 3 }\n"
    )
    table = demoscape.forecast(moved, scenarios=tmp_path / "new.toml", **QUIET).table
    assert (
        table.query("scenario == 'same'")["mean"].tolist() == first.forecast.table["mean"].tolist()
    )
    assert set(pd.read_csv(moved / "forecast.csv")["scenario"]) == {"same", "take"}
    assert set(pd.read_csv(moved / "earlier-forecasts/1/forecast.csv")["scenario"]) == {"first"}
    assert "3 animals taken" in (moved / "report.html").read_text("utf-8")
    assert json.loads((moved / "run.json").read_text("utf-8"))["forecast"]["trajectories"] == 100


@pytest.mark.parametrize(
    ("study", "scenarios", "message"),
    [
        (small_study(1), {}, "one period says nothing of survival"),
        (small_study(), {"a": {"harvest": {"mean": 1, "rate": 0.1}}}, "in one way"),
        (small_study(), {"a": {"harvst": {"mean": 1}}}, "Did you mean 'harvest'"),
    ],
)
def test_what_cannot_be_forecast_is_refused(study, scenarios, message):
    with pytest.raises(demoscape.InputError, match=message):
        demoscape.forecast(study, scenarios={"scenarios": scenarios}, **QUIET)


def test_removals_in_the_last_period_are_its_harvest():
    study = still() | {"population": {"removals": pd.DataFrame({"period": [1] * 3})}}
    table = from_values(study, {"none": {}, "take": {"harvest": {"number": 3}}}, 2, 20).table
    means = table.pivot(index="period", columns="scenario", values="mean")
    assert (means["none"] - means["take"]).tolist() == pytest.approx([0, 3])
