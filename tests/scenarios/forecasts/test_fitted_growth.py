"""A study that is fitted, and then forecast with no action, goes on as the fit found."""

import numpy as np
import pytest

import demoscape
from tests.inference.marginal.studies import series as site_series
from tests.support import QUIET, fitted, small_study

pytestmark = pytest.mark.slow
HORIZON = 3
AHEAD = {"forecast": {"horizon": HORIZON, "trajectories": 4000}, "scenarios": {"none": {}}}
# Each has its values, and the mean of a site's next N.
DYNAMICS = {
    "constant": (
        {"survival": 0.5, "recruitment": 1.0},
        lambda n, v: n * v["survival"] + v["recruitment"],
    ),
    "autoregressive": (
        {"survival": 0.5, "recruitment": 0.3},
        lambda n, v: n * (v["survival"] + v["recruitment"]),
    ),
    "no-trend": ({"survival": 0.5}, lambda n, v: v["initial"] + (n - v["initial"]) * v["survival"]),
    "exponential": ({"growth": -0.2}, lambda n, v: n * np.exp(v["growth"])),
    "ricker": (
        {"growth": 0.3, "capacity": 20},
        lambda n, v: n * np.exp(v["growth"] * (1 - n / v["capacity"])),
    ),
    "gompertz": (
        {"growth": 0.5, "capacity": 20},
        lambda n, v: n * np.exp(v["growth"] * (1 - np.log1p(n) / np.log1p(v["capacity"]))),
    ),
    "expected": ({"growth": -0.2}, None),
}


def assert_means(forecast, expected):
    """`expected` is [draw, period]. Each trajectory adds its own luck to one draw's."""
    table = forecast.table
    error = (table["q975"] - table["q025"]) / 4 / 1000**0.5
    assert (abs(table["mean"] - expected.mean(0)) < 4 * error).all()


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_at_sites(dynamics):
    values, step = DYNAMICS[dynamics]
    study = site_series(abundance={"dynamics": dynamics}, periods=[1, 2, 3, 4])
    study["values"] = values | {"initial": 6, "visits.probability": 0.6}
    run = fitted(study, ess=200)
    posterior, rng = run._posterior, np.random.default_rng(1)
    drawn = dict(
        zip(posterior.names, posterior.values_at(posterior.snapshots).T[..., None], strict=True)
    )
    n, totals = np.vstack([one.animals["abundance"] for one in posterior.snapshots]), []
    for ahead in range(HORIZON):
        mean = (
            step(n, drawn)
            if step
            else 0 * n + drawn["initial"] * np.exp((4 + ahead) * drawn["growth"])
        )
        totals.append(mean.sum(1))
        n = rng.poisson(mean) if "capacity" in values else mean  # the others are linear in N
    assert_means(demoscape.forecast(run, scenarios=AHEAD, **QUIET), np.transpose(totals))


@pytest.mark.parametrize("interval", [0.25, 1, 3])
@pytest.mark.parametrize("source", ["parents", "expected"])
def test_in_an_open_population(source, interval):
    values = {"density": 150, "survival": 0.4 if interval < 1 else 0.7, "recruitment": 0.25}
    keys = {"intervals": [interval] * 3, "population": {"recruitment": {"from": source}}}
    run = fitted(small_study(4, values=values, **keys))
    posterior = run._posterior
    drawn = dict(
        zip(posterior.names, posterior.values_at(posterior.snapshots).T[..., None], strict=True)
    )
    growth = (drawn["survival"] ** interval + drawn["recruitment"] * interval) ** (1 / interval)
    forecast = demoscape.forecast(run, scenarios=AHEAD, **QUIET)
    assert_means(forecast, drawn["N[2004]"] * growth ** np.arange(1, HORIZON + 1))
    # That is the growth of the fitted abundances, to their own luck.
    realised = (drawn["N[2004]"] / drawn["N[2001]"]) ** (1 / (3 * interval))
    assert realised.mean() == pytest.approx(growth.mean(), abs=growth.std())
    assert run._maps["growth"].mean.mean() == pytest.approx(growth.mean(), abs=growth.std() / 3)
