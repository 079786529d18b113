"""Published and peer values on real data, each study fitted as it is written."""

import pandas as pd
import pytest

import demoscape
from demoscape.inference.augmented import sampler
from demoscape.inference.chains import runner
from demoscape.model.individuals.loading import load_model
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from tests.support import QUIET, SHARED, command, needs_real_data

pytestmark = [needs_real_data, pytest.mark.slow]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")

    def run(study, *options):
        out = folder / "-".join([study.rpartition("/")[2], *options])
        if not out.exists():
            done = command(
                "run", SHARED / f"studies/{study}.toml", "--out", out, "--seed", 1, *options
            )
            assert done.returncode == 0, done.stdout + done.stderr
        return out

    return run


def summary_of(folder):
    return pd.read_csv(folder / "summary.csv", index_col="parameter")


def assert_expected(study, found, folder="studies", least=4):
    expected = pd.read_csv(SHARED / folder / "expected.csv").query("study == @study")
    expected["found"] = [found.loc[row.parameter, row.column] for row in expected.itertuples()]
    assert len(expected) >= least
    off = expected[~(abs(expected["found"] - expected["value"]) <= expected["tolerance"])]
    assert off.empty, off.to_string()
    return expected["parameter"]


@pytest.mark.parametrize(
    ("study", "engine"),
    [("bears", "augmented"), ("ovenbirds", "augmented")]
    + [(study, "marginal") for study in ("wolverines", "ovenbirds", "voles")]
    + [
        pytest.param(s, "augmented", marks=pytest.mark.long)
        for s in ("wolverines", "voles", "warblers")
    ],
)
def test_expected_values_hold(runs, study, engine):
    picked = demoscape.check(SHARED / f"studies/{study}.toml").engine
    folder = runs(study, *() if engine == picked else ("--engine", engine))
    found = summary_of(folder)
    assert (found["ess"] >= 400).all()
    assert (found["rhat"] < 1.01).all()
    if (folder / "forecast.csv").exists():
        found = pd.concat([found, pd.read_csv(folder / "forecast.csv").groupby("scenario").last()])
    assert_expected(study, found)
    if study == "voles":
        assert_expected("../studies/voles", found, "more-studies")


@pytest.mark.parametrize(
    "study", ["deer-mice", *(f"../studies/{s}" for s in ("secr-demo", "stoats", "ovenbirds"))]
)
def test_maximum_likelihood_gives_the_peers_estimates(study):
    run = demoscape.fit(SHARED / f"more-studies/{study}.toml", method="ml", seed=1, **QUIET)
    assert run.converged
    assert_expected(study, run.summary, "more-studies", least=3)


def test_the_national_study_gets_the_marginal_engine():
    assert demoscape.check(SHARED / "more-studies/scandinavia.toml").engine == "marginal"


def test_the_louisiana_bears_hold(runs):
    found = summary_of(runs("../more-studies/louisiana-bears"))
    assert_expected("louisiana-bears", found, "more-studies")


def test_expected_values_hold_in_a_shorter_fit_of_the_warblers(monkeypatch):
    """The rarer species' sigma mixes too slowly to wait for at every change; these rows do not."""
    monkeypatch.setattr(sampler, "_MORE_WARM_UP", ())
    monkeypatch.setattr(runner.ChainRunner, "FIRST_CHECK", 1200)
    model, goal = load_model(SHARED / "studies/warblers.toml"), runner.Goal(1, 2.0, 2)
    summary = sampler.sample(model, goal, 1, Workers(1), Deadline(60)).summary
    rows = assert_expected("warblers", summary)
    assert (summary.loc[rows, "ess"] >= 20).all()


def test_abc_agrees_with_the_exact_fit_of_the_bears(runs):
    exact, approximate = runs("bears"), runs("bears", "--method", "abc")
    names = ["survival", "snares.sigma", "density", "N[2016]"]
    a, b = summary_of(exact).loc[names], summary_of(approximate).loc[names]
    assert b["q500"].between(a["q025"], a["q975"]).all()
    assert (b["sd"] <= 2 * a["sd"]).all()
