"""Maximum likelihood for individuals: its rows, its cautions, its refusals and what follows it."""

import numpy as np
import pandas as pd
import pytest

import demoscape
from tests.support import QUIET, detector_grid, fitted, small_study

pytestmark = pytest.mark.slow

EXPECTED = {"recruitment": {"from": "expected"}}


def test_abundance_of_a_closed_population_has_its_closed_form():
    study = small_study(
        1, fixed={"traps.baseline": 0.1, "traps.sigma": 50}, values={"traps.baseline": 0.1}
    )
    run = fitted(study, method="ml")
    caught, area = len(run._model.observations.names), run._model.setting.habitat.area
    density, realised, expected = (run.summary.loc[name] for name in ("density", "N", "expected_N"))
    # With detection known, the number caught is Poisson, and is all that the data say.
    share = caught / expected["mean"]
    assert density["sd"] == pytest.approx(density["mean"] / caught**0.5, rel=1e-3)
    assert expected[["mean", "sd"]].tolist() == pytest.approx(
        (area * density[["mean", "sd"]]).tolist(), rel=1e-3
    )
    assert realised["mean"] == pytest.approx(expected["mean"], rel=1e-3)
    assert realised["sd"] ** 2 == pytest.approx(caught * (1 - share) / share**2, rel=1e-2)
    assert caught < realised["q025"] < realised["mean"] < realised["q975"]
    assert run.summary.loc["aic", "mean"] == 2 - 2 * run.summary.loc["log_likelihood", "mean"]


def test_a_run_is_reported_reopened_forecast_and_ranked(tmp_path):
    ahead = {"forecast": {"horizon": 3, "trajectories": 100}, "scenarios": {"nothing": {}}}
    study = small_study(population=EXPECTED, **ahead)
    tables = demoscape.simulate(study, seed=1).tables
    run = demoscape.run(study, tmp_path / "run", tables=tables, method="ml", seed=1, **QUIET)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert run.converged and "Maximum likelihood" in page and "Standard error" in page
    assert (
        "posterior" not in page.partition("<body")[2]
        and "ABC" not in page.partition("Model and method")[2]
    )
    again = demoscape.open_run(tmp_path / "run")
    pd.testing.assert_frame_equal(again.summary, run.summary)
    means, first = run.summary["mean"], again.forecast.table.iloc[0]["mean"]
    expected = means["N[2003]"] * (means["survival"] + means["recruitment"])
    assert first == pytest.approx(expected, rel=0.15)
    other = small_study(population=EXPECTED, surveys={"traps": {"baseline": "~ b"}})
    larger = demoscape.fit(other, tables=tables, method="ml", seed=1, **QUIET)
    ranking = demoscape.compare(again, larger).ranking.set_index("parameters")
    assert 0 <= ranking.loc[6, "log_likelihood"] - ranking.loc[5, "log_likelihood"] < 4


def test_the_estimates_owe_nothing_to_the_seed_or_the_priors():
    usual = fitted(small_study(1), method="ml").summary["mean"]
    other = fitted(
        small_study(1, priors={"density": "uniform(0, 20)"}), method="ml", seed=2
    ).summary["mean"]
    np.testing.assert_allclose(other, usual, rtol=1e-3)


def test_with_every_rate_fixed_the_undetected_are_poisson():
    study = small_study(1, fixed={"density": 60, "traps.baseline": 0.3, "traps.sigma": 50})
    for method in ("ml", "mcmc"):
        run = fitted(study, method=method, ess=1000)
        size, caught = run.summary.loc["N"], len(run._model.observations.names)
        assert size["sd"] ** 2 == pytest.approx(size["mean"] - caught, rel=0.15)
        assert 0 < run._record["details"]["quadrature"]["error"] < 0.05


def test_an_estimate_on_a_boundary_is_named():
    study = small_study(population=EXPECTED, values={"recruitment": 0.0, "traps.baseline": 0.7})
    run = fitted(study, method="ml")
    assert "recruitment sits on a boundary" in " ".join(run.warnings)
    assert np.isnan(run.summary.loc["recruitment", "sd"])
    assert "CAUTION" in repr(run)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (small_study(), 'realised parents.*nearest model.*from = "expected"'),
        (
            small_study(
                1,
                surveys={"traps": {"baseline": "~ (1 | occasion)"}},
                values={"traps.baseline.sd[occasion]": 0.1},
            ),
            "random effect.*plain term",
        ),
        (
            small_study(
                1, priors={"survival": "beta(7, 3)"}, values={"survival": 0.7, "recruitment": 0.3}
            ),
            "says nothing of",
        ),
        (small_study(1, values={"traps.baseline": 1e-9}), "no animal was caught"),
    ],
    ids=["coupled", "random effect", "one period", "no captures"],
)
def test_what_it_cannot_fit_is_refused_by_name(study, words):
    with pytest.raises(demoscape.InputError, match=f"(?s){words}"):
        fitted(study, method="ml")


_TRAPS = {"traps.baseline": 0.3, "traps.sigma": 50}
_POINTS = {"kind": "point-counts", "points": detector_grid().rename(columns={"detector": "point"})}
_POINTS |= {"distance_breaks": [0, 20, 40, 70], "occasions": 6}
_KINDS = {
    "a pool": (
        small_study(5, population={"dynamics": "pool", "pool": 80, "movement": "independent"}),
        _TRAPS | {"arrival": 0.4, "persistence": 0.7},
    ),
    "two species": (
        small_study(1, species={"a": {}, "b": {}}),
        _TRAPS | {"a.density": 60, "b.density": 120},
    ),
    "a numeric covariate": (
        small_study(
            1,
            population={
                "covariates": {"weight": {"mean": 30, "sd": 4}},
                "unrecorded": {"weight": 0.3},
            },
            surveys={"traps": {"sigma": "~ I(weight - 30)"}},
        ),
        _TRAPS
        | {"density": 150, "weight.mean": 30, "weight.sd": 4, "traps.sigma[I(weight-30)]": 0.05},
    ),
    "point counts alone": (
        small_study(1) | {"surveys": {"points": _POINTS}},
        {"density": 300, "points.sigma": 35},
    ),
}


def _assert_near(run, values):
    assert run.converged
    found = run.summary.loc[list(values)]
    assert (abs(found["mean"] - list(values.values())) < 3.5 * found["sd"]).all(), found


@pytest.mark.parametrize("kind", _KINDS)
def test_it_finds_the_true_values_of_each_kind_of_model(kind, tmp_path):
    study, values = _KINDS[kind]
    run = fitted(study | {"values": values}, out=tmp_path / "run", method="ml")
    _assert_near(run, values)
    abundance = run.summary.filter(regex=r"N\b|visitors|residence", axis=0)
    assert len(abundance) > 1
    assert ((abundance["q025"] < abundance["mean"]) & (abundance["mean"] < abundance["q975"])).all()


def test_a_cormack_jolly_seber_model_has_rates_and_no_abundance(tmp_path):
    whole = small_study(5, population=EXPECTED)
    values = _TRAPS | {"survival": 0.7}
    study = small_study(5, population={"dynamics": "cjs"}) | {"values": values}
    run = fitted(study, true_study=whole, out=tmp_path / "run", method="ml")
    _assert_near(run, values)
    assert set(run.summary.index) == {*values, "log_likelihood", "aic"}
