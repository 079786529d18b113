"""The inverse question, and which uncertainty matters."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.scenarios.forecasts.influence import explained
from demoscape.scenarios.forecasts.search import Tried, search, trial_amounts
from tests.scenarios.forecasts.studies import ahead, at_sites, outcome, square
from tests.support import QUIET, SHARED, fitted, needs_real_data, small_study


@pytest.mark.parametrize("study", [square, at_sites])
def test_the_largest_harvest_is_the_one_that_theory_gives(study):
    most = {"harvest": {"rate": "largest"}, "limit": {"risk": 0.1}}
    forecast = ahead(study(), 3, 1600, most=most)
    found = forecast.tables["limits"].iloc[0]
    # None is left with chance exp(-100 (1 - rate)^3).
    assert found["amount"] == pytest.approx(1 - (np.log(10) / 100) ** (1 / 3), abs=0.016)
    assert found["risk"] < 0.1 <= found["next_risk"]
    assert found["next_amount"] == pytest.approx(found["amount"] + 0.01)
    assert outcome(forecast, "most")["ever_extinct"] == found["risk"]
    said = "the largest harvest that keeps the risk of losing all animals at any time up to 2023"
    assert said in " ".join(repr(forecast).split())


@pytest.mark.parametrize(("study", "first"), [(square, "density"), (at_sites, "initial")])
def test_the_smallest_release_is_the_one_that_theory_gives(study, first):
    least = {"release": {"number": "smallest", "stop": 2020}, "limit": {"risk": 0.115}}
    forecast = ahead(study({first: 1e-9, "survival": 0.5}), 2, 1600, least=least)
    assert 0.75**8 < 0.115 < 0.75**7
    assert forecast.tables["limits"]["amount"].tolist() == [8]
    assert outcome(forecast, "least")["released"] == 8


def test_a_limit_that_nothing_meets_or_that_nothing_breaks_is_said_to_be_so():
    limit = {"risk": 0.2, "below": 20}
    forecast = ahead(
        square(),
        2,
        40,
        hopeless={"harvest": {"number": "largest"}, "limit": limit | {"below": 500}},
        harmless={"harvest": {"rate": "largest", "leave": 30}, "limit": limit},
        needless={"release": {"mean": "smallest"}, "limit": limit},
    )
    assert forecast.tables["limits"][["met", "amount"]].values.tolist() == [[0, 0], [1, 1], [1, 0]]
    said = " ".join(repr(forecast).split())
    for words in (
        "no harvest that was tried, from none to",
        "every harvest keeps",
        "no release is needed",
    ):
        assert words in said


@pytest.mark.parametrize("kind", ["harvest", "release"])
def test_the_search_finds_every_boundary_on_its_ladder(kind):
    action = SimpleNamespace(kind=kind, way="mean")
    amounts = trial_amounts(action, 10_000)
    for at, amount in enumerate(amounts):

        def measure(tried, count, at=at):  # the pilot is a little off
            further = (amounts.index(tried) - at) * (1 if kind == "harvest" else -1)
            return Tried(tried, count, float(further > 3 * (count < 4000)), 0.0, False)

        found = search(action, 0.5, measure, 4000, 10_000)
        assert (found.best.amount, found.meets) == (amount, True)
        assert sum(one.trajectories == 4000 for one in found.tried) <= 6


def test_the_share_explained_is_the_first_order_index_and_owes_nothing_to_luck():
    rng, draws, found = np.random.default_rng(1), np.arange(800) % 100, []
    for _ in range(300):
        a, b, idle = rng.normal(size=(3, 100))[:, draws]
        answer = (2 * a + b + 5**0.5 * rng.normal(size=800))[:, None]
        found.append([explained(np.vander(x, 4), answer, draws)[0] for x in (a, b, idle)])
    assert np.mean(found, 0) == pytest.approx([0.4, 0.1, 0], abs=0.012)


@pytest.mark.parametrize(
    ("vague", "sharp"),
    [
        ({"survival": "uniform(0.5, 0.9)"}, {"recruitment": "uniform(0.29, 0.31)"}),
        ({"recruitment": "uniform(0.1, 0.5)"}, {"survival": "uniform(0.69, 0.71)"}),
    ],
)
def test_the_vaguest_rate_is_the_one_worth_measuring(vague, sharp):
    study = small_study(1, priors=vague | sharp, values={"survival": 0.7, "recruitment": 0.3})
    forecast = demoscape.forecast(fitted(study), scenarios={"forecast": {"horizon": 10}}, **QUIET)
    shares = forecast.tables["influence"].set_index("parameter")["abundance"]
    assert shares[[*vague]].item() > 0.6
    assert shares[[*sharp]].item() < 0.03
    assert shares.sum() == pytest.approx(1, abs=0.1)
    assert f"Most worth measuring next is {next(iter(vague))}" in " ".join(repr(forecast).split())
    assert any("outside that range" in said for said in forecast.warnings)


@needs_real_data
@pytest.mark.long
def test_the_bears_bear_a_mean_harvest_of_between_10_and_15():
    run = demoscape.fit(SHARED / "studies/bears.toml", seed=1, **QUIET)
    most = {"harvest": {"mean": "largest"}, "limit": {"risk": 0.05}}
    limits = demoscape.forecast(run, scenarios={"scenarios": {"most": most}}, **QUIET).tables
    print(pd.concat([limits["limits"], limits["searches"]]).to_string())
    assert 10 < limits["limits"]["amount"].item() < 15
