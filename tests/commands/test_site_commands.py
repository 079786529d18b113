"""Every command, on counts at sites."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy import stats

import demoscape
from demoscape.inference.assess.site_scores import score_sites
from demoscape.study.inputs import overlaid, read_toml
from tests.inference.marginal.studies import series
from tests.support import QUIET, ROOT, fitted, small_study

ML = {"method": "ml"}
SHORT = {"chains": 2, "ess": 50}
HALF = {
    "forecast": {"horizon": 3, "trajectories": 2000},
    "scenarios": {"none": {}, "half": {"harvest": {"rate": 0.5}}},
}


@pytest.fixture(scope="module")
def by_ml():
    return fitted(series(), **ML)


@pytest.fixture(scope="module")
def by_mcmc():
    return fitted(series(), **SHORT)


def test_smoothed_abundance_adds_up_and_follows_the_truth(by_ml, by_mcmc):
    truth = demoscape.simulate(series(), seed=1).animals
    for run in (by_ml, by_mcmc):
        table = run.abundance
        assert table[["site", "period"]].equals(truth[["site", "period"]])
        totals = run.summary["mean"].filter(like="N[").to_numpy()
        np.testing.assert_allclose(table.groupby("period")["mean"].sum(), totals, 1e-6)
        errors = (table["mean"] - truth["abundance"]) ** 2
        assert 0.6 < errors.mean() / (table["sd"] ** 2).mean() < 1.5


@pytest.mark.parametrize("method", ["by_ml", "by_mcmc"])
def test_a_saved_run_opens_and_forecasts_alike(method, request, tmp_path):
    run = request.getfixturevalue(method)
    run.save(tmp_path / "run")
    run.folder, again = None, demoscape.open_run(tmp_path / "run")
    pd.testing.assert_frame_equal(again.summary, run.summary)
    pd.testing.assert_frame_equal(again.abundance, run.abundance)
    table = demoscape.forecast(again, scenarios=HALF, **QUIET).table
    assert table.equals(demoscape.forecast(run, scenarios=HALF, **QUIET).table)
    mean = run.summary["mean"]
    assert table["mean"][0] == pytest.approx(mean["N[2005]"] * np.exp(mean["growth"]), rel=0.02)
    assert "What may happen next" in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_stored_run_of_sites_opens_and_forecasts():
    run = demoscape.open_run(ROOT / "tests/stored/sites-format-1")
    assert run.summary.loc["initial", "q025"] < 4 < run.summary.loc["initial", "q975"]
    assert len(run.abundance) == 50
    run.folder = None
    assert len(demoscape.forecast(run, scenarios=HALF, **QUIET).table) == 6


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_on_any_number_of_workers(by_mcmc):
    assert fitted(series(), **SHORT, workers=2).draws.equals(by_mcmc.draws)


@pytest.mark.slow
def test_abc_and_maximum_likelihood_agree_with_mcmc(by_ml, by_mcmc, tmp_path):
    by_abc = fitted(series(), method="abc", ess=60)
    assert by_abc.converged
    assert demoscape.compare(by_abc, by_ml, by_mcmc).agrees
    assert (by_abc.summary["sd"] < 3 * by_mcmc.summary["sd"]).all()
    by_abc.save(tmp_path / "run")
    table = demoscape.forecast(tmp_path / "run", scenarios=HALF, **QUIET).table
    assert table["mean"][0] == pytest.approx(by_mcmc.summary["mean"]["N[2005]"], rel=0.2)


def test_models_are_ranked_by_aic(by_ml, tmp_path):
    wrong = series(abundance={"dynamics": "expected"})
    other = fitted(wrong, true_study=series(), **ML)
    assert any("likeness of a site's counts" in said for said in other.warnings)
    table = demoscape.compare(other, by_ml, out=tmp_path / "out").ranking
    assert table["run"].tolist() == ["run 2", "run 1"]
    assert table["aic"].tolist() == pytest.approx((6 - 2 * table["log_likelihood"]).tolist())
    assert table["weight"][0] > 0.99
    assert "lowest AIC" in (tmp_path / "out/report.html").read_text("utf-8")
    with pytest.raises(demoscape.InputError, match="different data"):
        demoscape.compare(by_ml, fitted(series(), data_seed=2, **ML))


def test_models_are_ranked_by_the_sites_that_they_predict(by_ml, by_mcmc):
    other = fitted(series(abundance={"dynamics": "expected"}), true_study=series(), **SHORT)
    assert "run 2 predicts the counts clearly" in demoscape.compare(other, by_mcmc).verdict
    # With weak priors, leaving sites out costs about one unit for each parameter, as in AIC.
    score = score_sites("", by_mcmc._model, by_mcmc._posterior)[0].sum()
    assert score == pytest.approx(-by_ml.summary["mean"]["aic"] / 2, abs=1)


def test_an_estimate_on_a_boundary_is_said_first():
    run = fitted(series(abundance={"immigration": "~ 1"}), true_study=series(), **ML)
    assert repr(run).startswith("CAUTION. The estimate of immigration sits on a boundary")
    page = run._page()
    assert page.index("sits on a boundary") < page.index("The answer")
    assert np.isnan(run.summary.loc["immigration", "sd"])
    assert 0 <= run.summary.loc["immigration", "mean"] < 1e-4


def test_counts_with_no_clumping_put_the_size_on_its_boundary_and_still_forecast(tmp_path):
    study = demoscape.example("count-series", tmp_path / "example")
    clumped = 'initial = { formula = "~ scale(forest)", distribution = "negative-binomial" }'
    study.write_text(study.read_text("utf-8").replace('initial = "~ scale(forest)"', clumped))
    run = demoscape.fit(study, seed=1, **ML, **QUIET)
    assert "initial.size sits on a boundary: the likelihood is highest at inf" in run.warnings[0]
    table = demoscape.forecast(run, scenarios=HALF, **QUIET).table
    assert table["mean"][0] == pytest.approx(run.summary["mean"]["N[2025]"], rel=0.1)


@pytest.mark.parametrize("options", [ML, SHORT])
def test_a_rate_may_be_fixed_at_zero(options, by_ml):
    study = series(abundance={"immigration": "~ 1"}, fixed={"immigration": 0})
    summary = fitted(study, **options).summary
    assert summary.loc["immigration", "mean"] == 0
    assert summary.loc["growth", "mean"] == pytest.approx(by_ml.summary["mean"]["growth"], abs=0.01)


def test_counts_that_the_fixed_rates_forbid_are_refused():
    study = series(abundance={"dynamics": "constant"}, fixed={"recruitment": 0, "survival": 0})
    del study["values"]
    with pytest.raises(demoscape.InputError, match="key fixed: the counts are impossible"):
        fitted(study, true_study=series(), **ML)


def test_single_visits_are_fitted_with_a_caution():
    run = fitted(series(surveys={"visits": {"visits": 1}}, sites={"number": 150}), **ML)
    assert abs(run.summary.loc["growth", "mean"] + 0.05) < 3 * run.summary.loc["growth", "sd"]
    assert any("No site was visited twice" in said for said in run.warnings)


def test_two_surveys_of_one_population_are_both_used(by_ml):
    study = series(
        surveys={"more": {"kind": "counts", "visits": 3}}, values={"more.probability": 0.8}
    )
    summary = fitted(study, **ML).summary
    assert summary.loc["more.probability", "mean"] == pytest.approx(0.8, abs=0.05)
    assert summary.loc["N[2003]", "sd"] < by_ml.summary.loc["N[2003]", "sd"] / 2


def test_a_forecast_from_values_has_the_exact_means():
    scenarios = {"ten": {"harvest": {"number": 10}}, "about": {"harvest": {"mean": 10}}}
    study = series(
        abundance={"growth": "~ trend", "noise": "site"},
        values={"growth[trend]": 0.02, "noise.sd": 0.3},
        **overlaid(HALF, {"scenarios": scenarios}),
    )
    means = demoscape.forecast(study, seed=1, **QUIET).table.groupby("scenario")["mean"].agg(list)
    change = np.exp(-0.05 + 0.02 * np.arange(7) + 0.3**2 / 2)
    expected = 160 * change.cumprod()[4:]
    np.testing.assert_allclose(means["none"], expected, 0.03)
    np.testing.assert_allclose(means["half"], expected * [0.5, 0.25, 0.125], 0.03)
    for name in ("ten", "about"):
        assert means["none"][0] - means[name][0] == pytest.approx(10 * change[4], abs=0.5)


def test_extinction_is_as_likely_as_it_should_be_and_species_are_kept_apart():
    values = {"initial": 0.1, "survival": 0.5, "recruitment": 0, "visits.probability": 0.5}
    values |= {f"{name}.sd": 1e-9 for name in values} | {"jay.initial": 0.4}
    study = series(abundance={"dynamics": "constant", "species": ["owl", "jay"]}, **HALF)
    forecast = demoscape.forecast(study | {"values": values}, seed=1, **QUIET)
    first = forecast.table.query("scenario == 'none' and period == '2006'").set_index("species")
    expected = stats.poisson.pmf(0, 40 * np.array([0.1, 0.4]) * 0.5**5)
    np.testing.assert_allclose(first.loc[["owl", "jay"], "extinction"], expected, atol=0.04)
    assert "most at risk is owl" in repr(forecast)
    assert "owl" in forecast._repr_html_()


def test_validation_covers_the_truth_and_takes_another_model():
    study = demoscape.validate(series(), replicates=40, seed=1, **ML, **QUIET)
    assert study.converged
    assert (study.table["nominal"] != "low").all()
    wrong = series(abundance={"dynamics": "expected"})
    other = demoscape.validate(series(), replicates=40, fit_with=wrong, seed=1, **ML, **QUIET)
    assert other.converged
    assert other.estimates["truth"].equals(study.estimates["truth"])
    assert not np.allclose(other.estimates["estimate"], study.estimates["estimate"])


def test_validation_counts_an_estimate_on_a_boundary_as_a_miss():
    study = series(abundance={"immigration": "~ 1"}, values={"immigration": 0.005})
    found = demoscape.validate(study, replicates=8, seed=1, **ML, **QUIET)
    rows = found.estimates.query("parameter == 'immigration'")
    on_boundary = (rows["estimate"] < 1e-4).sum()
    assert on_boundary > 0
    assert found.table.set_index("parameter").at["immigration", "coverage"] <= 1 - on_boundary / 8


def _in_plots(**population):
    corners = [(x, y) for x in range(0, 1000, 200) for y in range(0, 1000, 200)]
    boxes = [shapely.box(x, y, x + 100, y + 100) for x, y in corners]
    plots = geopandas.GeoDataFrame({"plot": list(map(str, range(25)))}, geometry=boxes)
    return {
        "periods": list(range(1, 7)),
        "landscape": {
            "habitat": geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1000, 1000)]),
            "cell": 50,
        },
        "population": population,
        "surveys": {"plots": {"kind": "plot-recaptures", "plots": plots, "occasions": 3}},
        "values": {"density": 400, "survival": 0.8, "recruitment": 0.2, "plots.probability": 0.7},
    }


@pytest.mark.slow
def test_counts_of_simulated_individuals_show_what_ignoring_movement_costs():
    counting = {"periods": list(range(1, 7)), "surveys": {"plots": {"kind": "counts"}}}
    options = {"fit_with": counting, "replicates": 10, "seed": 1} | ML | QUIET
    still = demoscape.validate(_in_plots(), **options).table.set_index("parameter")
    roaming = overlaid(_in_plots(movement="normal"), {"values": {"movement.scale": 80}})
    moving = demoscape.validate(roaming, **options).table.set_index("parameter")
    for table in (still, moving):
        print(f"\n{table[['truth', 'bias', 'bias_mcse', 'coverage']]}")
    assert abs(still.loc["survival", "bias"]) < 0.05
    assert abs(still.loc["N[3]", "bias"]) < 0.05 * still.loc["N[3]", "truth"]
    assert moving.loc["survival", "bias"] < -0.3
    assert "recruitment" not in still.index  # a site's is not an animal's
    with pytest.raises(demoscape.InputError, match="no survey called plots"):
        demoscape.validate(small_study(6), **options)
    with pytest.raises(demoscape.InputError, match="a model of individuals has no data"):
        demoscape.validate(series(), **options | {"fit_with": small_study()})


def test_a_map_is_the_formula_at_each_cell(tmp_path):
    study = demoscape.example("community", tmp_path / "example")
    keys = read_toml(study)[0]
    del keys["values"], keys["abundance"]["traits"]
    keys["abundance"]["species"] = ["wren"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(study.parent)
        run = demoscape.fit(keys, tmp_path / "run", seed=1, **ML, **QUIET)
    with rasterio.open(study.parent / "elevation.tif") as file:
        elevation = file.read(1).astype(float)
    with rasterio.open(tmp_path / "run/maps/density.tif") as file:
        first, last = file.read()
    mean, scaled = run.summary["mean"], (elevation - elevation.mean()) / elevation.std(ddof=1)
    expected = mean["initial"] * np.exp(mean["initial[scale(elevation)]"] * scaled) / (np.pi * 0.01)
    np.testing.assert_allclose(first, expected, 0.04)
    np.testing.assert_allclose(last, expected * np.exp(7 * mean["growth"]), 0.04)


def test_names_stay_text_in_the_page_and_the_tables(tmp_path):
    names = ["=1+1", "<script>$x$/.."]
    values = {
        "initial": 4,
        "initial.sd": 0.3,
        "visits.probability": 0.5,
        "visits.probability.sd": 0.3,
    }
    study = {"sites": {"number": 20}, "abundance": {"species": names}, "values": values}
    run = fitted(study | {"surveys": series()["surveys"]}, out=tmp_path / "run", chains=2, ess=20)
    assert "<script>" not in (tmp_path / "run/report.html").read_text("utf-8")
    assert "\n=1+1" not in (tmp_path / "run/abundance.csv").read_text("utf-8")
    assert demoscape.open_run(tmp_path / "run").summary.equals(run.summary)
    occupancy = run.summary["mean"][[f"{name}.occupancy" for name in names]]
    assert run.summary["mean"]["richness"] == pytest.approx(occupancy.sum())
