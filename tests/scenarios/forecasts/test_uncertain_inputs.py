"""Inputs that are distributions, that come from fits, or that are swept."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from tests.scenarios.forecasts.studies import (
    ahead,
    at_sites,
    boxes,
    life_table,
    outcome,
    project,
    square,
)
from tests.support import QUIET, small_study

FEMALES = {"F": [4000]}


def ends(made, scenario="none"):
    return outcome(made, scenario)[["q025", "q500", "q975"]].to_numpy(float)


def test_a_distribution_is_drawn_once_for_each_trajectory():
    made = project(life_table({"survival": ["beta(16, 4)"]}, FEMALES), 4, 1000)
    expected = 4000 * stats.beta(16, 4).ppf([0.025, 0.5, 0.975]) ** 4
    assert ends(made) == pytest.approx(expected, rel=0.12)


def test_a_distribution_is_truncated_to_what_can_be():
    made = project(life_table({"survival": ["normal(0.95, 0.1)"]}, FEMALES), 1, 1000)
    assert outcome(made, "none")["mean"] / 4000 == pytest.approx(0.95 - 0.0509, abs=0.007)


def test_ages_litters_and_numbers_can_be_uncertain():
    ages = project(life_table({"oldest": "uniform(1.5, 3.5)"}, {"F": [10]}), 2, 400)
    assert outcome(ages, "none")["extinction"] == pytest.approx(0.5, abs=0.08)
    litters = project(
        life_table({"litter": "uniform(1, 3)", "oldest": 1}, {"F": [500], "M": [1]}), 1
    )
    assert ends(litters) == pytest.approx([525, 1000, 1475], rel=0.06)
    assert ends(project(life_table(start="uniform(100, 300)"), 1)) == pytest.approx(
        np.array([105, 200, 295]) * 0.95, rel=0.06
    )


def test_values_and_actions_can_be_uncertain():
    taken = {"harvest": {"rate": "uniform(0, 0.5)"}}
    made = ahead(square({"density": 3000, "survival": "uniform(0.4, 0.8)"}), 1, 500, taken=taken)
    assert ends(made) == pytest.approx([1230, 1800, 2370], rel=0.04)
    assert outcome(made, "taken")["harvested_q975"] == pytest.approx(1462, rel=0.04)
    assert "each future draws rate from uniform(0, 0.5)" in " ".join(repr(made).split())
    sites = ahead(at_sites({"initial": 300, "survival": "uniform(0.4, 0.8)"}), 1, 500)
    assert ends(sites) == pytest.approx(3000 * np.array([0.41, 0.6, 0.79]) ** 2, rel=0.07)
    assert "survival" in set(sites.tables["influence"]["parameter"])


def test_an_uncertain_share_of_litters_stays_a_share():
    table = {"litter": {1: "normal(0.9, 0.1)", 2: 0.1}, "oldest": 1}
    assert ends(project(life_table(table, {"F": [500], "M": [1]}), 1))[0] > 500


def test_scenarios_that_write_an_action_alike_draw_it_alike():
    taken = {"harvest": {"rate": "uniform(0, 1)"}}
    made = project(life_table(), 1, 50, {"baseline": "first"}, first=taken, second=taken)
    assert outcome(made, "second")[["better", "worse"]].tolist() == [0, 0]


def test_the_report_says_which_input_matters_most():
    table = {"survival": [1, "uniform(0.5, 0.9)", "uniform(0.78, 0.82)"]}
    made = project(life_table(table, FEMALES), 2, 500)
    shares = made.tables["influence"].set_index("parameter")["abundance"]
    assert shares["survival[1]"] > 0.95 > 0.05 > shares["survival[2]"]
    assert "Most worth measuring next is survival[1] (survival at age 1)" in " ".join(
        repr(made).split()
    )


def test_a_sweep_is_a_forecast_at_each_point(tmp_path):
    sweep = {"survival": [0.5, 0.3], "cull.harvest.rate": [0, 0.5]}
    study = life_table({"survival": ["uniform(0, 1)"]}, {"F": [3]})
    made = project(study, 1, 1500, {"sweep": sweep}, cull={"harvest": {"rate": 0.1}})
    rows = made.tables["sweep"]
    assert len(rows) == 8 and set(rows["second_input"]) == {"cull.harvest.rate"}
    kept = rows["value"] * (1 - rows["second_value"] * (rows["scenario"] == "cull"))
    assert rows["extinction"].to_numpy() == pytest.approx((1 - kept) ** 3, abs=0.04)
    assert outcome(made, "none")["extinction"] == pytest.approx(1 / 4, abs=0.04)
    made.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert 'alt="Risk of extinction in year 1 in cull"' in page
    assert len(pd.read_csv(tmp_path / "out/sweep.csv")) == 8


def test_a_sweep_of_the_start_draws_it_again():
    made = project(life_table(), 1, 10, {"sweep": {"start": [20, 200]}})
    assert made.tables["sweep"]["mean"].tolist() == pytest.approx([19, 190], abs=0.5)
    assert "risk-of-extinction-in-year-1" in made.figures


@pytest.fixture(scope="module")
def closed_run(tmp_path_factory):
    folder, study = tmp_path_factory.mktemp("fit") / "census", small_study(periods=1)
    study["values"] = {
        k: v for k, v in study["values"].items() if k not in ("survival", "recruitment")
    }
    tables = demoscape.simulate(study, seed=1).tables
    return demoscape.fit(study, folder, tables=tables, seed=1, **QUIET)


@pytest.mark.slow
def test_a_closed_study_s_abundance_starts_a_life_table(closed_run):
    made = project(life_table({"survival": [0.5]}, f"fit({closed_run.folder}, N)"), 1, 2000)
    first, fitted = made.tables["periods"].iloc[0], closed_run.summary.loc["N"]
    for column in ("mean", "q025", "q975"):
        assert first[column] == pytest.approx(fitted[column], rel=0.05)
    assert outcome(made, "none")["mean"] == pytest.approx(fitted["mean"] / 2, rel=0.03)
    with pytest.raises(demoscape.InputError, match=r"has no quantity 'densty'.*'density'"):
        demoscape.check(life_table(start=f"fit({closed_run.folder}, densty)"))
    with pytest.raises(demoscape.InputError, match="some of its draws are not 0 to 1"):
        demoscape.check(life_table({"survival": [f"fit({closed_run.folder}, N)"]}))
    with pytest.raises(demoscape.InputError, match=r"cannot change the population.*fit\(RUN, N\)"):
        demoscape.forecast(closed_run, scenarios=life_table())


def test_values_of_one_fit_are_drawn_together_and_copied_with_the_study(tmp_path):
    survival = np.linspace(0.25, 1, 40)
    pd.DataFrame({"N": 1000 / survival, "s": survival}).to_csv(
        file := tmp_path / "d.csv", index=False
    )
    study = life_table({"survival": [f"fit({file}, s)"]}, {"F": [f"fit({tmp_path}/./d.csv, N)"]})
    made = project(study, 1, 300)
    assert ends(made) == pytest.approx([955, 1000, 1045], rel=0.02)
    demoscape.simulate(study, tmp_path / "copy", seed=1)
    file.unlink()
    again = demoscape.forecast(
        tmp_path / "copy/study.toml",
        scenarios={"forecast": {"horizon": 1, "trajectories": 300}},
        seed=1,
        **QUIET,
    )
    assert ends(again, "baseline").tolist() == ends(made).tolist()


@pytest.mark.slow
def test_a_fitted_population_takes_inbreeding_a_ceiling_and_a_sweep(tmp_path):
    tables = demoscape.simulate(small_study(), seed=1).tables
    run = demoscape.fit(small_study(), tmp_path / "run", tables=tables, ess=100, seed=1, **QUIET)
    options = {"horizon": 10, "trajectories": 200, "inbreeding": "uniform(0, 30)"}
    options |= {"capacity": 12, "sweep": {"ceiling": [3, 30]}}
    made = demoscape.forecast(run, scenarios={"forecast": options}, **QUIET)
    end, (small, large) = made.tables["outcomes"].iloc[0], made.tables["sweep"]["extinction"]
    assert end["mean"] < 12 and end["inbreeding"] > 0.02 and small > large + 0.2
    assert {"lethal_equivalents", "survival"} <= set(made.tables["influence"]["parameter"])
    with pytest.raises(demoscape.InputError, match="would change nothing"):
        demoscape.forecast(run, scenarios={"forecast": {"sweep": {"density": [1, 2]}}}, **QUIET)
    opened = demoscape.open_run(tmp_path / "run").forecast
    assert opened._page() == made._page()


@pytest.mark.slow
def test_models_with_other_classes_report_the_same_regions():
    regions = boxes((-200, -200, 200, 600), (200, -200, 600, 600), name=["west", "east"])
    models = {"plain": {}, "mixture": {"surveys": {"traps": {"sigma": "~ h2"}}}}
    population = {"recruitment": {"from": "expected"}}
    study = small_study(landscape={"regions": regions}, population=population, models=models)
    tables = demoscape.simulate(study, seed=1).tables
    ranked = demoscape.compare(study, tables=tables, method="ml", seed=1, **QUIET)
    options = {"forecast": {"horizon": 2, "trajectories": 200}}
    made = demoscape.forecast(ranked, scenarios=options, seed=1, **QUIET)
    assert made.tables["subpopulations"]["mean"].sum() == pytest.approx(
        outcome(made, "baseline")["mean"]
    )


def surveyed_life_table():
    table = {
        "survival": [0.6, "uniform(0.3, 0.95)"],
        "oldest": 8,
        "breeding_ages": [1],
        "litter": 1,
    }
    population = {"life_table": table, "start": "uniform(20, 120)", "capacity": 150}
    values = {"survival[1]": 0.75, "start": 60, "traps.baseline": 0.3, "traps.sigma": 50}
    study = small_study(4, population=population, fixed={"traps.sigma": 50})
    return study | {"values": values, "forecast": {"horizon": 3, "trajectories": 100}}


@pytest.mark.parametrize("method", ["mcmc", "ml"])
def test_what_has_no_log_density_is_refused_by_name(method):
    bounded = small_study(population={"capacity": 30})
    for study, key in ((surveyed_life_table(), "life_table"), (bounded, "capacity")):
        tables = demoscape.simulate(study, seed=1).tables
        with pytest.raises(demoscape.InputError, match=f"population.{key}: .*no log-density.*abc"):
            demoscape.fit(study, tables=tables, method=method, **QUIET)


@pytest.mark.slow
def test_a_life_table_is_calibrated_by_abc(tmp_path):
    study = surveyed_life_table() | {"scenarios": {"none": {}}}
    tables = demoscape.simulate(study, seed=1).tables
    run = demoscape.run(
        study, tmp_path / "run", tables=tables, method="abc", ess=100, seed=1, **QUIET
    )
    for name, truth, prior_sd in (("survival[1]", 0.75, 0.188), ("start", 60, 28.9)):
        row = run.summary.loc[name]
        assert row["q025"] < truth < row["q975"] and row["sd"] < prior_sd / 2
    assert run.forecast.tables["periods"]["mean"][0] == pytest.approx(
        run.summary.loc["N[2004]", "mean"], rel=0.1
    )
    assert "by a life table" in run.methods and "Poisson" not in run.methods
    assert demoscape.open_run(tmp_path / "run")._page() == run._page()
