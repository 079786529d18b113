"""Published and peer values on real data, each study fitted as it is written."""

import pandas as pd
import pytest

import demoscape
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


@pytest.mark.parametrize(
    ("study", "engine"),
    [(study, "augmented") for study in ("bears", "ovenbirds", "warblers")]
    + [(study, "marginal") for study in ("wolverines", "ovenbirds", "voles")]
    + [pytest.param(s, "augmented", marks=pytest.mark.long) for s in ("wolverines", "voles")],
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
    "study",
    [
        "deer-mice",
        "lizards",
        "new-york-bears",
        *(f"../studies/{s}" for s in ("secr-demo", "stoats", "ovenbirds")),
    ],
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


def test_abc_agrees_with_the_exact_fit_of_the_bears(runs):
    exact, approximate = runs("bears"), runs("bears", "--method", "abc")
    names = ["survival", "snares.sigma", "density", "N[2016]"]
    a, b = summary_of(exact).loc[names], summary_of(approximate).loc[names]
    assert b["q500"].between(a["q025"], a["q975"]).all()
    assert (b["sd"] <= 2 * a["sd"]).all()


def test_the_ibis_declines_as_in_vortex(tmp_path):
    done = command(
        "forecast", SHARED / "more-studies/ibis.toml", "--out", tmp_path / "out", "--seed", 1
    )
    assert done.returncode == 0, done.stderr
    last = pd.read_csv(tmp_path / "out/forecast.csv").groupby("scenario").last()
    assert_expected("ibis", last.add_prefix("forecast_"), "more-studies", least=1)
