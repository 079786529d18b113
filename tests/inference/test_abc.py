import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.inference.abc import selection
from demoscape.inference.abc.reduction import fit_reduction
from tests.support import QUIET, detector_grid, fitted, small_study

# Only density is unknown, and sigma is so wide that every animal has the same chance of capture.
# The number caught is then Poisson, and a gamma prior gives a gamma posterior.
TINY = small_study(
    1,
    landscape={"buffer": 100},
    surveys={"traps": {"detectors": detector_grid(1), "occasions": 1}},
    fixed={"traps.baseline": 0.5, "traps.sigma": 1e9},
    priors={"density": "gamma(2, 0.002)"},
    values={"density": 600},
)
NARROW = {
    "density": "lognormal(4, 0.5)",
    "traps.baseline": "beta(3, 7)",
    "traps.sigma": "uniform(30, 90)",
}

pytestmark = pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")


def abc(study, **options):
    return fitted(study, **({"method": "abc", "ess": 60} | options))


@pytest.mark.slow
def test_it_reaches_a_known_posterior_as_the_tolerance_falls(monkeypatch):
    runs = []
    for acceptance in (0.9, 0.4):  # one generation each, from the prior
        monkeypatch.setattr(selection, "ACCEPTANCE", (acceptance,) * 3)
        runs.append(abc(TINY, ess=800, max_simulations=1))
    monkeypatch.undo()
    runs.append(abc(TINY, ess=800))
    model = runs[0]._model
    exact = stats.gamma(
        2 + len(model.observations.names), scale=1 / (0.002 + 0.5 * model.setting.habitat.area)
    )
    gaps = [stats.kstest(run.draws["density"].values.ravel(), exact.cdf).statistic for run in runs]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[0] > 0.15
    assert gaps[2] < 0.05
    assert runs[2].converged
    assert runs[2].summary.loc["density", "sd"] == pytest.approx(exact.std(), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "ending", "converged"),
    [
        ({"max_simulations": 1500}, "budget of 1,500 simulations", False),
        ({"max_minutes": 1e-9}, "limit of 1e-09 minutes", False),
    ],
)
def test_it_ends_by_budget_and_says_so(options, ending, converged):
    run = abc(small_study(1, priors=NARROW), **options)
    assert ending in str(run)
    assert run.converged == converged


@pytest.mark.slow
def test_it_ends_when_the_tolerance_stalls():
    certain = small_study(
        1, fixed={"traps.baseline": 0.0, "traps.sigma": 50}, priors={"density": "uniform(1, 99)"}
    )
    run = abc(certain)  # nothing is ever caught, so every particle matches the data
    assert "the tolerance stalled" in str(run)
    assert run.summary.loc["density", "mean"] == pytest.approx(50, abs=8)


@pytest.mark.slow
def test_it_ends_by_acceptance_rate(monkeypatch):
    monkeypatch.setattr(selection, "ACCEPTANCE", (0.5, 0.3, 0.2))
    run = abc(small_study(1, priors=NARROW))
    assert "the acceptance rate reached its floor of 20%" in str(run)
    assert run.converged


@pytest.mark.slow
def test_populations_that_explode_are_cut_short_and_rejected():
    study = small_study(priors=NARROW | {"recruitment": "lognormal(1, 3)"})
    run = abc(study, max_simulations=6000)
    assert run.summary.loc["N[2003]", "q975"] < 30 * len(run._model.observations.names)
    hopeless = small_study(priors={"density": "uniform(1e8, 1e9)"})
    with pytest.raises(demoscape.InputError, match="explodes"):
        abc(hopeless)


@pytest.mark.slow
def test_a_resumed_fit_equals_an_unbroken_one_and_refuses_another_study(tmp_path):
    study = small_study(1, priors=NARROW)
    whole = abc(study, max_simulations=12_000)
    abc(study, out=tmp_path / "run", max_simulations=1)
    with pytest.raises(demoscape.InputError, match="--resume"):
        abc(study, out=tmp_path / "run")
    with pytest.raises(demoscape.InputError, match="the study changed"):
        abc(study, out=tmp_path / "run", resume=True, data_seed=2)
    resumed = abc(study, out=tmp_path / "run", max_simulations=12_000, resume=True, seed=None)
    pd.testing.assert_frame_equal(resumed.summary, whole.summary, check_exact=True)
    assert (
        len(json.loads((tmp_path / "run/run.json").read_text("utf-8"))["details"]["generations"])
        > 2
    )


@pytest.mark.slow
def test_a_forecast_starts_from_each_particles_own_animals(tmp_path):
    abc(small_study(priors=NARROW), out=tmp_path / "run", max_simulations=4000)
    run = demoscape.open_run(tmp_path / "run")
    posterior = run._posterior
    sizes = posterior.values_at(posterior.snapshots)[:, posterior.names.index("N[2003]")]
    assert sizes.tolist() == [(s.animals["exit"] == 2).sum() for s in posterior.snapshots]
    scenarios = {"forecast": {"horizon": 2, "trajectories": 200}}
    assert len(demoscape.forecast(run, scenarios=scenarios, **QUIET).table) == 2
    assert "is a particle" in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_statistic_that_is_mostly_zero_keeps_its_weight_and_noise_gets_none():
    rng = np.random.default_rng(1)
    rate = rng.exponential(0.3, 5000)
    statistics = np.column_stack([rng.poisson(rate), 1e6 * rng.normal(size=5000), np.zeros(5000)])
    assert np.median(statistics[:, 0]) == 0
    reduction = fit_reduction(statistics, rate[:, None])
    rare, noise, constant = reduction.distances(reduction.offsets(np.diag([1, 1e6, 1])))
    assert rare > 10 * noise
    assert constant == 0
