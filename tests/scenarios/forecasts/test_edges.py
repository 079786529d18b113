"""Actions at their limits, and where they meet each other or the model's own steps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

import demoscape
from demoscape.report.forecast.words import limit_sentence
from tests.scenarios.forecasts.studies import (
    ahead,
    at_sites,
    boxes,
    growth,
    halves,
    outcome,
    series,
    square,
)

both = pytest.mark.parametrize("study", [square, at_sites])


def size_of(study, animals):
    return {"density": animals} if study is square else {"initial": animals / 10}


def test_released_animals_do_not_share_the_luck_of_founders():
    study = square({"density": 5, "survival": 0.5})
    forecast = ahead(study, 1, 4000, {"threshold": 3}, five={"release": {"number": 5}})
    # The survivors are Poisson(2.5) + Binomial(5, 0.5).
    expected = stats.binom.pmf(range(3), 5, 0.5) @ stats.poisson.cdf([2, 1, 0], 2.5)
    end = outcome(forecast, "five")
    assert end["below_threshold"] == pytest.approx(expected, abs=3 * end["below_threshold_se"])


def test_a_quota_is_kept_to_among_released_animals_and_immigrants():
    study = square({"density": 20, "immigration": 5}, population={"immigration": "~ 1"})
    forecast = ahead(study, 5, 100, both={"release": {"number": 5}, "harvest": {"number": 3}})
    assert_array_equal(series(forecast, "both", "harvested"), [3, 3, 3, 3, 3, 0])


@pytest.mark.parametrize(
    "action",
    [
        {"release": {"number": 3, "zone": "beyond"}},
        {"translocation": {"number": 3, "to": "beyond"}},
    ],
)
def test_animals_cannot_be_put_in_habitat_that_only_another_scenario_restores(action):
    wider = {"habitat": {"restore": "beyond"}}
    keys = {"forecast": {"zones": boxes((1000, 0, 1500, 1000), name=["beyond"])}}
    with pytest.raises(demoscape.InputError, match="in 2020 there is no habitat where"):
        demoscape.check(square() | keys | {"scenarios": {"wider": wider, "put": action}})
    forecast = ahead(square(), 1, 10, wider=wider, put=action | {"based_on": "wider"})
    assert outcome(forecast, "put")[["released", "moved"]].sum() == 3


def in_long_steps(interval, heat, **population):
    """Its survival in a unit of time is expit(2 - heat), and it takes steps of `interval`."""
    values = {"density": 500, "age.share": 0.5, "survival": expit(2), "survival[heat]": -1}
    return square(
        values,
        periods=[2020 - 2 * interval, 2020 - interval, 2020],
        intervals=[interval] * 2,
        landscape={"layers": {"heat": heat}},
        population={"age": {"oldest": 2}, "survival": "~ heat"} | population,
    )


def after_steps(heats, interval):
    return np.cumprod([1, *expit(2 - np.array(heats)) ** interval])


@pytest.mark.parametrize("interval", [2, 3])
def test_a_long_step_takes_the_layers_of_the_period_in_which_it_begins(interval):
    heats = {f"at{2020 - back}": [-0.2 * back] for back in (0, interval, 2 * interval)}
    heat = {"file": boxes((0, 0, 1000, 1000), **heats), "column": "at{period}"}
    forecast = ahead(
        in_long_steps(interval, heat),
        2 * interval,
        200,
        {"future_layers": "extrapolate"},
        once={"layers": {"heat": {"add": 1, "stop": 2020}}},
        between={"layers": {"heat": {"add": 1, "start": 2021, "stop": 2021}}},
    )
    for name, first in {"none": 0, "once": 1, "between": 0}.items():
        expected = after_steps([first, 0.2 * interval], interval)
        assert_allclose(growth(forecast, name)[::interval], expected, atol=0.006, err_msg=name)
    (said,) = [one for one in forecast.warnings if "falls between the model's steps" in one]
    assert said.startswith("In scenario between, a change to heat")


def test_habitat_restored_during_a_long_step_has_the_layer_that_it_is_given():
    later = {"start": 2021, "zone": "beyond"}
    stocked = {
        "habitat": {"restore": "beyond", "start": 2021},
        "layers": {"heat": later | {"value": 2}},
        "release": later | {"number": 200},
    }
    forecast = ahead(in_long_steps(2, halves(0, 0.1)), 2, 200, stocked=stocked)
    assert outcome(forecast, "stocked")["difference"] == pytest.approx(200 * 0.5**2, abs=1.5)


@both
def test_a_change_to_a_layer_that_cannot_act_is_warned_of(study):
    values = {"survival": 0.5, "survival[heat]": -1}
    if study is square:
        layers = {"layers": {"heat": halves(0, 1)}}
        made = square(values, landscape=layers, population={"survival": "~ heat"})
    else:
        made = at_sites(values, abundance={"survival": "~ heat"})
    changes = {
        "late": {"add": 1, "start": 2024},
        "brief": {"trend": 1, "start": 2021, "stop": 2021},
        "felt": {"add": -1, "zone": "east", "start": 2022},
    }
    forecast = ahead(made, 3, 50, **{n: {"layers": {"heat": one}} for n, one in changes.items()})
    for name in changes:
        is_idle = (series(forecast, name) == series(forecast, "none")).all()
        assert is_idle == (name != "felt")
        assert is_idle == any(f"In scenario {name}, the" in one for one in forecast.warnings)


def test_a_risk_is_not_rounded_across_its_limit_or_up_to_certainty():
    most = {"harvest": {"number": "largest"}, "limit": {"risk": 0.2}}
    forecast = ahead(square(), 1, 25, most=most)
    row = forecast.tables["limits"].iloc[0].to_dict() | {"risk": 0.198, "next_risk": 0.9975}
    assert "The risk is then 19.8%; " in (said := limit_sentence(forecast._projection, row))
    assert " it is 99.8%." in said


@both
def test_with_no_animals_nothing_is_taken_moved_or_lost(study):
    busy = {
        "harvest": [{"number": 5}, {"rate": 1.0}],
        "translocation": {"mean": 5, "to": "east"},
        "habitat": {"lose": "west"},
        "variation": {"survival": 1.0},
    }
    forecast = ahead(study(size_of(study, 1e-9)), 2, 20, busy=busy)
    end = outcome(forecast, "busy")
    assert not end[["mean", "harvested", "moved", "lost", "occupied", "minimum"]].any()
    assert end[["extinction", "ever_extinct", "time_to_extinction"]].tolist() == [1, 1, 1]
    assert "There are about 0 animals in 2020" in repr(forecast)


@both
def test_the_last_period_that_acts_is_the_one_before_the_horizon(study):
    last, late = ({"harvest": {"rate": 1.0, "start": start}} for start in (2020, 2021))
    forecast = ahead(study(), 1, 20, last=last, late=late)
    start = series(forecast, "none")[0]
    assert outcome(forecast, "last")[["mean", "harvested"]].tolist() == [0, start]
    assert outcome(forecast, "late")[["mean", "harvested"]].tolist() == [start, 0]
    assert forecast.warnings == [
        "In scenario late, the harvest starts too late to act within this forecast."
    ]


@both
def test_zones_that_overlap_count_once_in_an_action_and_twice_in_two(study):
    zones = boxes((0, 0, 600, 1000), (400, 0, 1000, 1000), name=["left", "right"])
    forecast = ahead(
        study(size_of(study, 500)),
        1,
        options={"zones": zones},
        one={"harvest": {"rate": 0.5, "zone": ["left", "right"]}},
        two={"harvest": [{"rate": 0.5, "zone": zone} for zone in ("left", "right")]},
        scaled={"scale": [{"survival": 0.5, "zone": zone} for zone in ("left", "right")]},
    )
    for name, expected in {"one": 0.5, "two": 0.45, "scaled": 0.45}.items():
        assert growth(forecast, name)[1] == pytest.approx(expected, abs=0.005), name


def test_a_start_holds_the_animals_that_are_listed_as_removed():
    removals = pd.DataFrame({"period": [2020, 2020]})
    forecast = ahead(square({"density": 2}, population={"removals": removals}), 1, 2000)
    assert series(forecast, "none", "harvested")[0] == 2
    expected = stats.poisson.pmf(2, 2) / stats.poisson.sf(1, 2)
    assert outcome(forecast, "none")["extinction"] == pytest.approx(expected, abs=0.035)
