import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import demoscape
from demoscape.inference.algorithms.stacking import stacking_weights
from tests.support import QUIET, SHARED, command, needs_real_data, small_study

MODELS = {
    "null": {},
    "=b/..": {"surveys": {"traps": {"baseline": "~ b"}}},
    "exponential": {"surveys": {"traps": {"detection": "exponential"}}},
}


def _compared(models, out=None, true_study=None, **options):
    tables = demoscape.simulate(true_study or small_study(1), seed=1).tables
    options = {"seed": 1, "method": "ml", "tables": tables} | QUIET | options
    return demoscape.compare(small_study(1, models=models), out=out, **options)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("set") / "set"
    faulty = {"typo": {"surveys": {"traps": {"sigma": "~ sexx"}}}, "again": {"title": "Again"}}
    faulty["random"] = {"surveys": {"traps": {"sigma": "~ (1 | occasion)"}}}
    return _compared(MODELS | faulty, folder), folder


def test_a_model_that_fails_is_named_and_the_others_are_kept(saved):
    found, folder = saved
    assert set(found.ranking["run"]) == set(found.runs) == set(MODELS)
    assert "'sexx' names nothing" in found.failures["typo"]
    assert "same model as null" in found.failures["again"]
    assert "random effect" in found.failures["random"]
    assert not found.converged
    assert "The model typo is left out" in (folder / "report.html").read_text("utf-8")
    assert json.loads((folder / "comparison.json").read_text())["failures"] == found.failures
    for run in found.runs.values():
        assert run.folder.parent == folder / "models"
        pd.testing.assert_frame_equal(demoscape.open_run(run.folder).summary, run.summary)
    assert "'=b/.." in (folder / "ranking.csv").read_text()


def test_aicc_counts_the_animals_caught(saved):
    ranking, caught = saved[0].ranking, len(saved[0].runs["null"]._model.observations.names)
    count = ranking["parameters"]
    expected = -2 * ranking["log_likelihood"] + 2 * count * caught / (caught - count - 1)
    np.testing.assert_allclose(ranking["aicc"], expected)


def test_only_what_means_the_same_in_every_model_is_averaged(saved):
    found, folder = saved
    table = pd.read_csv(folder / "averaged.csv", index_col="parameter")
    assert list(table.columns) == list(found.runs["null"].summary.columns)
    assert list(table.index) == ["density", "N", "expected_N", "realised_density"]
    weights = found.ranking["weight"].to_numpy()
    rows = pd.DataFrame([found.runs[name].summary.loc["density"] for name in found.ranking["run"]])
    mean = weights @ rows["mean"]
    sd = np.sqrt(weights @ (rows["sd"] ** 2 + (rows["mean"] - mean) ** 2))

    def tail_area(value, share):
        return weights @ norm.cdf(np.log(value / rows["mean"]) * rows["mean"] / rows["sd"]) - share

    low, high = (brentq(tail_area, 1, 1e4, (share,)) for share in (0.025, 0.975))
    np.testing.assert_allclose(table.loc["density"][:5], [mean, sd, low, mean, high], rtol=2e-3)


def test_abundance_is_not_averaged_over_different_habitats():
    found = _compared({"near": {}, "far": {"landscape": {"buffer": 300}}})
    assert list(found.averaged.index) == ["density", "traps.baseline", "traps.sigma"]


def test_a_trait_that_one_model_uses_is_explained_by_all():
    true = small_study(1, population={"sex": True}, values={"sex_ratio": 0.5})
    found = _compared({"null": {}, "sex": {"surveys": {"traps": {"sigma": "~ sex"}}}}, None, true)
    assert sorted(found.ranking["parameters"]) == [4, 5]
    assert "Every model explains the records of sex" in str(found)


def test_posteriors_are_fitted_in_parallel_and_mixed_by_their_stacking_weights():
    found = _compared(MODELS, method="mcmc", ess=100, workers=2)
    ranking = found.ranking.set_index("run")
    np.testing.assert_allclose(ranking[["weight", "loo_weight"]].sum(), 1)
    draws = {name: run.draws["N"].to_numpy() for name, run in found.runs.items()}
    row = found.averaged.loc["N"]
    assert row["mean"] == pytest.approx(
        sum(w * draws[n].mean() for n, w in ranking.weight.items()), rel=1e-4
    )
    below, up_to = (
        sum(w * np.mean(draws[n] <= row["q975"] - step) for n, w in ranking.weight.items())
        for step in (1, 0)
    )
    assert below < 0.975 <= up_to + 1e-6


def test_stacking_finds_the_mixture_that_the_points_came_from():
    points = np.random.default_rng(1).normal(np.repeat([-2, 2], [3000, 1000]))
    scores = np.array([norm.logpdf(points, mean) for mean in (-2, 2, 9)])
    np.testing.assert_allclose(stacking_weights(scores), [0.75, 0.25, 0], atol=0.01)


@pytest.mark.parametrize(
    ("models", "options", "said"),
    [
        ({"one": {}}, {}, "there are not two models"),
        (MODELS, {"statistics": len}, "uses all the data"),
        ({"a": {"periods": 3}, "b": {"periods": 3}}, {}, "periods"),
        ({"a": {}, "b": {"surveys": {"traps": {"occasions": 5}}}}, {}, "models.b.*different data"),
    ],
)
def test_a_set_that_cannot_be_compared_is_refused_before_any_fit(models, options, said, tmp_path):
    with pytest.raises(demoscape.InputError, match=said):
        _compared(models, tmp_path / "set", **options)
    assert not list(tmp_path.iterdir())


def test_check_reads_every_model():
    models = MODELS | {"typo": {"surveys": {"traps": {"sigma": "~ T"}}}}
    found = demoscape.check(small_study(1, models=models))
    assert "Models to compare: null, =b/.., exponential." in found.data
    assert any(
        "typo cannot be fitted" in one and "Write occasion_trend" in one for one in found.warnings
    )


@needs_real_data
def test_the_deer_mice_are_ranked_as_by_secr(tmp_path):
    study = SHARED / "more-studies/deer-mice-models.toml"
    done = command("compare", study, "--method", "ml", "--out", tmp_path / "set", "--seed", 1)
    assert done.returncode == 0, done.stderr
    ranking = pd.read_csv(tmp_path / "set/ranking.csv", index_col="run", keep_default_na=False)
    expected = {"bk": 0, "b": 23.767, "t": 25.570, "null": 25.984}
    assert ranking["delta_aic"].to_dict() == pytest.approx(expected, abs=0.1)
    assert ranking["aicc"]["b"] == pytest.approx(1000.178, abs=0.1)


def test_a_forecast_draws_its_trajectories_from_the_models_by_weight(tmp_path):
    study = small_study(2, population={"recruitment": {"from": "expected"}})
    tables = demoscape.simulate(study, seed=1).tables
    study["models"] = {
        "low": {"fixed": {"recruitment": 0.2}},
        "high": {"fixed": {"recruitment": 0.6}},
    }
    found = demoscape.compare(
        study, out=tmp_path / "set", tables=tables, method="ml", seed=1, **QUIET
    )
    scenarios = {"forecast": {"horizon": 4, "trajectories": 1500}, "scenarios": {"as is": {}}}
    options = {"scenarios": scenarios, "seed": 1} | QUIET
    means = {
        name: demoscape.forecast(run, tmp_path / name, **options).table["mean"].iloc[-1]
        for name, run in found.runs.items()
    }
    weights = found.ranking.set_index("run")["weight"]
    assert (weights.min() > 0.05, means["high"] > 3 * means["low"]) == (True, True)
    mixed = demoscape.forecast(tmp_path / "set", tmp_path / "mixed", **options)
    assert mixed.table["mean"].iloc[-1] == pytest.approx(weights @ pd.Series(means), rel=0.05)
    pd.testing.assert_frame_equal(mixed.table, demoscape.forecast(found, **options).table)
    page = (tmp_path / "mixed/report.html").read_text("utf-8")
    assert re.search(rf"by their weights:.*low {int(100 * weights['low'])}\.", page)


def test_a_forecast_of_sites_draws_from_their_models_too():
    study = {
        "periods": [1, 2, 3],
        "sites": {"number": 30},
        "abundance": {"dynamics": "expected"},
        "surveys": {"counts": {"kind": "counts", "visits": 3}},
        "values": {"initial": 4, "growth": 0, "counts.probability": 0.5},
        "forecast": {"horizon": 10, "trajectories": 400},
        "scenarios": {"as is": {}},
    }
    tables = demoscape.simulate(study, seed=1).tables
    study["models"] = {"falls": {"fixed": {"growth": -0.07}}, "rises": {"fixed": {"growth": 0.07}}}
    found = demoscape.compare(study, tables=tables, method="ml", seed=1, **QUIET)
    means = {
        n: demoscape.forecast(r, **QUIET).table["mean"].iloc[-1] for n, r in found.runs.items()
    }
    expected = found.ranking.set_index("run")["weight"] @ pd.Series(means)
    mixed = demoscape.forecast(found, seed=1, **QUIET).table["mean"].iloc[-1]
    assert mixed == pytest.approx(expected, rel=0.03)


def test_a_mean_without_its_extra_zeros_is_not_averaged_with_a_whole_one():
    study = {"sites": {"number": 60}, "surveys": {"counts": {"kind": "counts", "visits": 3}}}
    values = {"initial": 2, "counts.probability": 0.5}
    tables = demoscape.simulate(study | {"values": values}, seed=1).tables
    study["models"] = {
        "p": {},
        "zip": {"abundance": {"initial": {"distribution": "zero-inflated"}}},
    }
    found = demoscape.compare(study, tables=tables, method="ml", seed=1, **QUIET)
    assert list(found.averaged.index) == ["counts.probability", "N"]
    with pytest.warns(demoscape.PredictionWarning, match="1 - initial.zero"):
        found.runs["zip"].predict("initial")
