"""Whole fits to simulated detections and line counts, by each method."""

import pytest
from scipy import stats

import demoscape
from demoscape.scenarios.examples import write_example
from tests.support import QUIET

EXAMPLES = ["detections", "occupancy", "line-counts"]


@pytest.mark.long
@pytest.mark.parametrize("method", ["ml", "mcmc"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_coverage_is_nominal(name, method, tmp_path):
    study = write_example(name, tmp_path / name, False)
    options = {"ess": 200, "chains": 2} if method == "mcmc" else {}
    found = demoscape.validate(study, replicates=100, method=method, seed=1, **options, **QUIET)
    print("", found.table[["parameter", "coverage"]].to_string(), sep="\n")
    assert found.converged
    least = stats.binom.ppf(0.01 / len(found.table), 100, 0.95) / 100
    assert found.table["coverage"].min() >= least


@pytest.mark.long
@pytest.mark.parametrize("name", EXAMPLES)
def test_abc_agrees_with_maximum_likelihood(name, tmp_path):
    study = write_example(name, tmp_path / name, False)
    rough = demoscape.fit(study, method="abc", ess=200, seed=1, **QUIET)
    names = rough._model.parameters.names
    best = demoscape.fit(study, method="ml", seed=1, **QUIET).summary.loc[names]
    rows = rough.summary.loc[names]
    print("", best[["mean", "sd"]], rows[["q500", "sd"]], sep="\n")
    assert best["mean"].between(rows["q025"], rows["q975"]).all()
    assert (rows["sd"] < 3 * best["sd"]).all()
