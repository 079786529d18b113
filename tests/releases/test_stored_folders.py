"""Folders that release 0.1.0 wrote, from simulated data, can be opened and built on."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pydantic import Field

import demoscape
from demoscape.observation.registry import IndividualStudySpec
from demoscape.study import inputs
from demoscape.study.inputs import overlaid, read_toml
from demoscape.study.schema import study as schema
from tests.support import QUIET, ROOT

pytestmark = pytest.mark.slow
RUNS = {"mcmc": "individuals", "abc": "individuals", "sites-ml": "sites", "sites-mcmc": "sites"}
METHODS = {"mcmc": "mcmc", "abc": "abc", "sites-ml": "ml", "sites-mcmc": "mcmc"}


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/release-0.1.0", tmp_path / "old")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole_and_forecasts(old, name):
    run, summary = demoscape.open_run(old / name), pd.read_csv(old / name / "summary.csv")
    assert run.summary.index.tolist() == summary["parameter"].tolist()
    np.testing.assert_allclose(run.summary["mean"], summary["mean"], rtol=1e-6)
    assert (run.forecast is not None) == (name == "mcmc")
    made = demoscape.forecast(old / name, old / "new", **QUIET)
    last = run.summary.loc["N[2002]" if RUNS[name] == "individuals" else "N[2003]"]
    assert made.tables["periods"]["mean"][0] == pytest.approx(last["mean"], abs=last["sd"])


def test_a_forecast_is_read_and_made_again(old):
    stored = pd.read_csv(old / "mcmc/forecast.csv")
    read = demoscape.open_run(old / "mcmc").forecast
    np.testing.assert_allclose(read.table["mean"], stored["mean"], rtol=1e-6)
    assert "quota" in repr(read)
    stored = pd.read_csv(old / "forecast/forecast.csv")
    again = demoscape.forecast(old / "sites-ml", old / "forecast", overwrite=True, **QUIET)
    error = (stored["q975"] - stored["q025"]) / 4 * (2 / 100) ** 0.5  # of 100 trajectories each
    assert (abs(again.table["mean"] - stored["mean"]) < 4 * error).all()


@pytest.mark.parametrize("name", ["mcmc", "abc", "sites-mcmc"])
def test_a_finished_fit_is_extended(old, name):
    before = demoscape.open_run(old / name)
    ess = 100 if name == "abc" else 1.5 * before.summary["ess"].min()
    after = demoscape.fit(old / "studies" / RUNS[name], old / name, resume=True, ess=ess, **QUIET)
    assert after.converged and after.seed == before.seed
    kept, drawn = before._posterior.draws, after._posterior.draws
    assert drawn.shape[1] > kept.shape[1]
    if name != "abc":
        np.testing.assert_allclose(drawn[:, : kept.shape[1]], kept, rtol=1e-12)
    assert demoscape.open_run(old / name).summary.equals(after.summary)


def test_an_unfinished_fit_is_finished(old):
    run = demoscape.fit(old / "studies/individuals", old / "mcmc-unfinished", resume=True, **QUIET)
    other = demoscape.open_run(old / "mcmc").summary
    assert run.converged and run.seed == 2
    assert (abs(run.summary["mean"] - other["mean"]) <= 0.6 * other["sd"]).all()


@pytest.mark.parametrize("name", RUNS)
def test_an_old_fit_and_a_new_one_are_of_one_model(old, name):
    method = "ml" if name == "sites-ml" else "mcmc"
    new = demoscape.fit(old / "studies" / RUNS[name], method=method, ess=100, seed=5, **QUIET)
    comparison = demoscape.compare(old / name, new)
    assert comparison.agreement is not None and comparison.ranking is None


def test_an_old_fit_and_one_of_another_model_are_ranked(old, monkeypatch):
    monkeypatch.chdir(old / "studies/sites")
    keys = overlaid(
        read_toml(old / "studies/sites/study.toml")[0], {"abundance": {"growth": "~ forest"}}
    )
    new = demoscape.fit(keys, method="ml", **QUIET)
    assert len(demoscape.compare(old / "sites-ml", new).ranking) == 2


def test_a_comparison_is_made_again_in_its_place(old):
    stored = pd.read_csv(old / "comparison/agreement.csv")
    demoscape.compare(old / "mcmc", old / "abc", out=old / "comparison", overwrite=True)
    again = pd.read_csv(old / "comparison/agreement.csv")
    assert again.columns.tolist() == [*stored.columns, "detectable_bias"]
    numbers = stored.select_dtypes("number")
    pd.testing.assert_frame_equal(again[numbers.columns], numbers)


@pytest.mark.parametrize(
    ("name", "study", "options"),
    [
        ("validation", "individuals", {"ess": 20, "chains": 2}),
        ("validation-sites", "sites", {"method": "ml"}),
    ],
)
def test_a_validation_gains_replicates(old, name, study, options):
    before = {path.name: path.read_bytes() for path in (old / name / "replicates").iterdir()}
    more = demoscape.validate(old / "studies" / study, old / name, replicates=3, **options, **QUIET)
    assert set(more.table["replicates"]) == {3}
    assert all((old / name / "replicates" / own).read_bytes() == was for own, was in before.items())
    with pytest.raises(demoscape.InputError, match="other settings"):
        demoscape.validate(old / "studies" / study, old / name, seed=9, **options, **QUIET)


def test_a_new_key_changes_no_fingerprint(old, monkeypatch):
    class Population(schema.PopulationSpec):
        novelty: float = Field(default=0.5)

    class Study(IndividualStudySpec):
        population: Population = Population()

    before = demoscape.check(old / "studies/individuals")._model
    monkeypatch.setattr(inputs, "spec_for", lambda *_: Study)
    after = demoscape.check(old / "studies/individuals")._model
    assert after.spec.population.novelty == 0.5
    assert after.work_fingerprint() == before.work_fingerprint()
    assert demoscape.compare(old / "mcmc", old / "abc").agreement is not None
    assert demoscape.fit(old / "studies/individuals", old / "mcmc", resume=True, **QUIET).converged
