"""The real counts in ../shared, against the values of unmarked."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import erf, softmax

from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.sites.loading import load_sites
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from demoscape.scenarios.simulation.study_copy import write_study
from tests.support import SHARED, needs_real_data

pytestmark = needs_real_data
_COUNTS = "constant autoregressive no-trend exponential ricker gompertz elevation"
_COUNTS += " negative-binomial zero-inflated heavy-tail"
STUDIES = ["wagtails", *(f"counts-{name}" for name in _COUNTS.split())]


@cache
def _fit(name, method, **options):
    model = load_sites(SHARED / "studies" / f"{name}.toml")
    return calibrate(model, Fitting(method, **options), 1, Workers(1), Deadline(60))


def _expected():
    table = pd.read_csv(SHARED / "studies" / "expected.csv")
    return table[table["study"].str.match("counts-|wagtails")]


@pytest.mark.parametrize("name", STUDIES)
def test_maximum_likelihood_gives_the_expected_values(name):
    expected, fit = _expected(), _fit(name, "ml")
    assert set(expected["study"]) == set(STUDIES)
    assert fit.shortfall is None
    for row in expected[expected["study"] == name].itertuples():
        found = fit.summary.loc[row.parameter, row.column]
        assert found == pytest.approx(row.value, abs=row.tolerance), row.parameter
    assert bool(fit.details["doubts"]) == (name == "counts-heavy-tail")


@pytest.mark.parametrize(("name", "rows"), [("wood-thrushes", 3), ("crossbills", 7), ("wrens", 2)])
def test_detections_and_lines_give_the_peers_values(name, rows, tmp_path):
    expected = pd.read_csv(SHARED / "more-studies/expected.csv").query("study == @name")
    fit = _fit(f"../more-studies/{name}", "ml")
    assert (len(expected), fit.shortfall, fit.details["doubts"]) == (rows, None, [])
    for row in expected.itertuples():
        found = fit.summary.loc[row.parameter, row.column]
        assert found == pytest.approx(row.value, abs=row.tolerance), row.parameter
    write_study(model := load_sites(SHARED / f"more-studies/{name}.toml"), tmp_path)
    assert load_sites(tmp_path).fingerprint() == model.fingerprint()


def test_a_heavy_tail_raises_the_bound_and_is_called_flat():
    details = _fit("counts-heavy-tail", "ml").details
    assert details["bound"] > 200
    assert "nearly flat in initial, visits.probability" in details["doubts"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["wagtails", "counts-exponential", "../more-studies/crossbills"],
)
def test_mcmc_with_the_default_priors_agrees(name):
    sampled = _fit(name, "mcmc", ess=100, rhat=1.05, chains=2)
    assert sampled.shortfall is None
    best = _fit(name, "ml").summary.loc[sampled.names]
    print("", best[["mean", "sd"]], sampled.summary[["q500", "sd"]], sep="\n")
    assert (abs(sampled.summary["q500"] - best["mean"]) < 0.4 * best["sd"]).all()
    assert (sampled.summary["sd"] / best["sd"]).between(0.75, 1.33).all()


@pytest.mark.slow
def test_the_posterior_of_the_wrens_is_that_of_a_grid():
    """That of sigma is too skewed to be judged by a standard error."""
    metres = pd.read_csv(SHARED / "data/wrens/counts.csv").query("count > 0")
    metres = metres["distance"].repeat(metres["count"]).to_numpy()
    walked = pd.read_csv(SHARED / "data/wrens/lines.csv")["length"].sum()
    axes = np.geomspace(50, 250, 600), np.geomspace(30, 1000, 900)
    density, sigma = np.meshgrid(*axes, indexing="ij")
    area = 2 * walked * sigma * np.sqrt(np.pi / 2) * erf(100 / sigma / np.sqrt(2)) / 1e6
    logs = len(metres) * np.log(density) - density * area - (metres @ metres) / (2 * sigma**2)
    parameters = load_sites(SHARED / "more-studies/wrens.toml").parameters
    for p, values in zip(parameters, (density, sigma), strict=True):
        logs -= ((np.log(values) - p.prior.a) / p.prior.b) ** 2 / 2
    sampled, shares = _fit("../more-studies/wrens", "mcmc"), np.array([0.025, 0.5, 0.975])
    assert sampled.shortfall is None
    for n, p in enumerate(parameters):
        row, below = sampled.summary.loc[p.name], softmax(logs).sum(1 - n).cumsum()
        found = np.interp(row[["q025", "q500", "q975"]].to_numpy(float), axes[n], below)
        assert (abs(found - shares) < 4 * np.sqrt(shares * (1 - shares) / row["ess"])).all()


def test_the_community_is_read_and_copied(tmp_path):
    model = load_sites(SHARED / "studies" / "community.toml")
    assert model.process.shape == (13, 373, 20)
    write_study(model, tmp_path)
    assert load_sites(tmp_path).fingerprint() == model.fingerprint()


@pytest.mark.long
def test_the_community_converges():
    fit = _fit("community", "mcmc")
    assert fit.shortfall is None
    assert fit.summary.loc["OVEN.trend", "q025"] > 0 > fit.summary.loc["AMRE.trend", "q975"]
