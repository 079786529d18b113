"""Each action against a closed form or a conservation law, for individuals and for sites."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

import demoscape
from demoscape.scenarios.forecasts.sites.actions import take_at_random
from tests.scenarios.forecasts.studies import (
    ahead,
    at_sites,
    growth,
    halves,
    outcome,
    series,
    square,
)

both = pytest.mark.parametrize("study", [square, at_sites])
STEPS = np.arange(4)
BUSY = {"survival": 0.7, "recruitment": 0.35}


@both
def test_a_scenario_with_no_action_equals_the_baseline_exactly(study):
    idle = {
        "again": {},
        "nothing": {
            "harvest": [{"rate": 0.0}, {"number": 0, "zone": "west"}],
            "release": {"mean": 0},
            "translocation": {"number": 0, "to": "east"},
            "scale": {"survival": 1.0, "mortality": 1.0, "recruitment": 1.0},
            "catastrophe": {"chance": 0.0, "survival": 0.1},
            "variation": {"survival": 0.0, "recruitment": 0.0},
            "habitat": {"protect": "west"},
        },
    }
    forecast = ahead(study(BUSY), 5, 100, **idle)
    rows = [own.iloc[:, 1:] for _, own in forecast.tables["periods"].groupby("scenario")]
    for own in rows[1:]:
        pd.testing.assert_frame_equal(own.set_axis(rows[0].index), rows[0], check_exact=True)
    assert not forecast.tables["periods"][["better", "worse"]].any(axis=None)


@both
def test_actions_start_stop_and_repeat_and_share_the_baselines_luck(study):
    timed = {"number": 3, "start": 2021, "stop": 2025, "every": 2}
    forecast = ahead(study(), 8, 20, take={"harvest": timed})
    assert_array_equal(series(forecast, "take", "harvested"), [0, 3, 0, 3, 0, 3, 0, 0, 0])
    end = outcome(forecast, "take")
    assert end[["difference_q025", "difference_q975", "harvested", "worse"]].tolist() == [
        -9,
        -9,
        9,
        1,
    ]
    late = ahead(study(BUSY), 4, 50, take={"harvest": {"rate": 0.5, "start": 2022}})
    assert_array_equal(series(late, "take")[:3], series(late, "none")[:3])
    assert series(late, "take")[3] < 0.6 * series(late, "none")[3]


@both
def test_every_animal_is_accounted_for_when_all_the_actions_combine(study):
    everything = {
        "harvest": [{"mean": 4, "zone": "west"}, {"rate": 0.1, "at_most": 5}],
        "release": {"mean": 6, "zone": "east", "every": 2},
        "translocation": {"rate": 0.2, "from": "east", "to": "west", "stop": 2021},
        "habitat": [{"lose": "west", "start": 2023}, {"protect": "east", "stop": 2021}],
    }
    forecast = ahead(study(), 5, 50, all=everything)
    harvested, released, lost = (
        series(forecast, "all", n) for n in ("harvested", "released", "lost")
    )
    assert min(harvested.sum(), released.sum(), lost.sum()) > 10
    assert_allclose(np.diff(series(forecast, "all")), (released - harvested - lost)[:-1], atol=1e-9)


@both
def test_a_harvest_keeps_to_its_zone_and_out_of_a_reserve(study):
    forecast = ahead(
        study(),
        zone={"harvest": {"rate": 0.5, "zone": "west"}},
        reserve={"harvest": {"rate": 0.5}, "habitat": {"protect": "east"}},
        quota={"harvest": {"number": 1000}, "habitat": {"protect": "east"}},
        cleared={"habitat": {"lose": "west"}},
        spared={"habitat": [{"lose": ["west", "east"]}, {"protect": "east"}]},
    )
    assert_allclose(growth(forecast, "zone"), (1 + 0.5**STEPS) / 2, rtol=0.02)
    assert_array_equal(series(forecast, "reserve"), series(forecast, "zone"))
    assert_array_equal(series(forecast, "quota"), series(forecast, "cleared"))
    assert_array_equal(series(forecast, "spared"), series(forecast, "cleared"))
    assert outcome(forecast, "quota")["harvested"] == pytest.approx(50, rel=0.03)


def test_a_harvest_or_a_release_keeps_to_its_sex_and_age():
    values = {"sex_ratio": 0.3, "age.share[age=2]": 0, "age.share[age=3]": np.log(2)}
    study = square(values, population={"sex": True, "age": {"oldest": 3}})
    young = {"number": 10, "sex": "M", "age": 1, "stop": 2020}
    forecast = ahead(
        study,
        2,
        males={"harvest": {"rate": 1.0, "sex": "M"}},
        old={"harvest": {"rate": 1.0, "min_age": 3}},
        young={"harvest": {"rate": 1.0, "sex": "F", "max_age": 2}},
        aged={"release": young, "harvest": {"rate": 1.0, "min_age": 3, "start": 2021}},
        sexed={"release": young, "harvest": {"rate": 1.0, "sex": "F", "start": 2021}},
        mixed={"release": {"number": 100, "stop": 2020}, "based_on": "males"},
    )
    assert_allclose(series(forecast, "males"), [100, 70, 70], rtol=0.02)
    assert_allclose(series(forecast, "old"), [100, 50, 25], rtol=0.03)
    assert_allclose(series(forecast, "young"), [100, 65, 65], rtol=0.02)
    assert series(forecast, "aged")[2] == pytest.approx(25 + 10, rel=0.03)
    assert series(forecast, "sexed")[2] == pytest.approx(30 + 10, rel=0.03)
    assert series(forecast, "mixed")[2] == pytest.approx(70 + 70, rel=0.02)


@both
def test_a_rule_follows_abundance(study):
    forecast = ahead(
        study(),
        12,
        100,
        stop={"harvest": {"number": 20, "none_below": 45}},
        leave={"harvest": {"rate": 0.9, "leave": 45}},
        quota={"harvest": {"rate": 0.9, "at_most": 2}},
        top_up={"harvest": {"rate": 1.0, "stop": 2020}, "release": {"number": 7, "only_below": 30}},
    )
    ends = forecast.tables["outcomes"].set_index("scenario")
    assert 25 <= ends.loc["stop", "q025"] < ends.loc["stop", "q975"] <= 44
    assert ends.loc["leave", ["mean", "minimum"]].tolist() == [45, 45]
    assert ends.loc["quota", "harvested"] == 24
    assert_array_equal(series(forecast, "top_up")[1:], [0, 7, 14, 21, 28, *[35] * 7])


@both
def test_released_animals_survive_and_breed_as_wild_ones_do(study):
    release = {"number": 20, "survival": 0.5, "zone": "east"}
    gone = {"habitat": {"lose": "east", "start": 2021}}
    forecast = ahead(
        study(BUSY),
        trajectories=1000,
        release={"release": release},
        clear=gone,
        wasted=gone | {"release": release | {"stop": 2020}},
    )
    added = series(forecast, "release") - series(forecast, "none")
    assert_allclose(added[1:], 10 * np.cumsum(1.05 ** STEPS[1:]), rtol=0.04)
    assert outcome(forecast, "release")["released"] == 60
    # Young individuals settle anywhere, and at sites they stay.
    stays = 10 * (0.7 + 0.35 * (0.5 if study is square else 1))
    lost = outcome(forecast, "wasted")["lost"] - outcome(forecast, "clear")["lost"]
    assert lost == pytest.approx(stays, rel=0.04)


@both
def test_a_translocation_moves_animals_and_loses_only_those_that_it_kills(study):
    move = {"rate": 1.0, "from": "west", "to": "east"}
    forecast = ahead(
        study(),
        options={"along": "x"},
        safe={"translocation": move, "habitat": {"lose": "west"}},
        risky={"translocation": move | {"survival": 0.6}},
        few={"translocation": {"number": 5, "from": "west", "to": "east"}},
    )
    assert_array_equal(series(forecast, "safe"), series(forecast, "none"))
    assert outcome(forecast, "safe")["shift"] == pytest.approx(250, abs=6)
    assert_allclose(growth(forecast, "risky")[1:], 0.8, rtol=0.01)
    assert outcome(forecast, "few")["moved"] == 15


@both
def test_a_scaled_rate_changes_growth_by_just_that_much(study):
    forecast = ahead(
        study(BUSY),
        trajectories=1000 if study is square else 4000,
        survival={"scale": {"survival": 0.5}},
        mortality={"scale": {"mortality": 0.5}},
        twice={"scale": [{"recruitment": 2.0}, {"recruitment": 0.25}]},
        zone={"scale": {"survival": 0.0, "recruitment": 0.0, "zone": "west", "stop": 2020}},
        too_much={"scale": {"survival": 2.0}},
    )
    for name, rate in {"survival": 0.7, "mortality": 1.2, "twice": 0.875, "too_much": 1.35}.items():
        assert_allclose(growth(forecast, name), rate**STEPS, rtol=0.02, err_msg=name)
    assert_allclose(growth(forecast, "zone")[1:], 0.5 * 1.05 ** STEPS[1:], rtol=0.02)
    assert re.match(r"In (\S+) of \1 trajectories a rate left its range", forecast.warnings[0])


def test_immigration_growth_and_capacity_can_be_scaled():
    third = {"third": {"scale": {"immigration": 1 / 3}}}
    opened = {"immigration": "~ 1"}
    for study in (
        square({"immigration": 30}, population=opened),
        at_sites({"immigration": 3}, abundance=opened),
    ):
        forecast = ahead(study, **third)
        assert_allclose(np.diff(series(forecast, "third")), 10, rtol=0.05)
        assert_allclose(np.diff(series(forecast, "none")), 30, rtol=0.05)
    forecast = ahead(at_sites({"growth": 0.1}, "exponential"), slow={"scale": {"growth": 0.8}})
    assert_allclose(growth(forecast, "slow"), (0.8 * np.exp(0.1)) ** STEPS, rtol=0.03)
    ricker = at_sites({"initial": 500, "growth": 0.8, "capacity": 500}, "ricker")
    forecast = ahead(ricker, 10, 50, half={"scale": {"capacity": 0.5}})
    assert series(forecast, "half")[-1] == pytest.approx(2500, rel=0.01)


def test_lower_survival_is_not_made_good_by_no_trend_gains():
    forecast = ahead(at_sites({"survival": 0.8}, "no-trend"), 1, hurt={"scale": {"survival": 0.5}})
    assert series(forecast, "none")[1] == pytest.approx(100, rel=0.02)
    assert series(forecast, "hurt")[1] == pytest.approx(40 + 20, rel=0.02)


@both
def test_catastrophes_come_with_their_chance_and_in_the_same_years_in_every_scenario(study):
    forecast = ahead(
        study(),
        trajectories=2000 if study is square else 8000,
        total={"catastrophe": {"chance": 0.2, "survival": 0.0}},
        half={"catastrophe": {"chance": 0.2, "survival": 0.5}},
    )
    assert_allclose(series(forecast, "total", "extinction"), 1 - 0.8**STEPS, atol=0.025)
    assert_allclose(growth(forecast, "half"), 0.9**STEPS, rtol=0.02)
    assert_array_equal(series(forecast, "half", "worse"), series(forecast, "total", "extinction"))


@both
def test_good_and_bad_years_have_their_spread(study):
    many = {"density" if study is square else "initial": 1000 if study is square else 100}
    z = stats.norm.ppf([0.25, 0.5, 0.75])
    for rate, values, expected in (
        ("survival", {"survival": 0.5}, expit(0.6 * z)),
        ("recruitment", {"survival": 0, "recruitment": 1}, np.exp(0.6 * z - 0.18)),
    ):
        forecast = ahead(study(many | values), 1, 2000, varied={"variation": {rate: 0.6}})
        found = [series(forecast, "varied", q)[1] for q in ("q250", "q500", "q750")]
        assert_allclose(found / series(forecast, "none", "q500")[0], expected, rtol=0.05)
        assert series(forecast, "varied")[1] == pytest.approx(series(forecast, "none")[1], rel=0.04)


def test_lost_habitat_takes_no_settlers_and_restored_habitat_takes_its_share():
    forecast = ahead(
        square({"survival": 0, "recruitment": 1}),
        options={"along": "x"},
        lost={"habitat": {"lose": "west", "stop": 2021}},
        restored={"habitat": {"restore": "beyond"}},
        regained={"habitat": [{"restore": "west", "start": 2022}, {"lose": "west"}]},
    )
    assert_allclose(growth(forecast, "lost"), [1, 0.5, 0.5, 0.5], rtol=0.03)
    assert_allclose(series(forecast, "lost", "position"), [500, 750, 750, 500], atol=8)
    assert_array_equal(series(forecast, "regained"), series(forecast, "lost"))
    assert_allclose(series(forecast, "restored", "position"), [500, 750, 750, 750], atol=8)
    assert_array_equal(series(forecast, "restored"), series(forecast, "none"))
    maps = {one.scenario: one.bands for one in forecast._projection.maps if one.kind == "density"}
    assert maps["restored"]["2023"][:, 20:].mean() == pytest.approx(100 / 1.5, rel=0.03)
    assert not maps["none"]["2023"][:, 20:].any()
    assert not maps["lost"]["2022"][:, :10].any()


def test_a_lost_site_stays_empty_until_it_is_restored():
    study = at_sites({"survival": 1, "recruitment": 2}, "constant")
    forecast = ahead(study, lost={"habitat": {"lose": ["a", "b"], "stop": 2021}})
    sites = forecast.tables["sites"].query("scenario == 'lost' and site == 'a'")
    assert_allclose(sites["mean"], [12, 0, 0, 2], rtol=0.1)
    assert series(forecast, "lost", "occupied")[2] == 8


def test_a_smaller_habitat_is_more_crowded():
    study = square(
        {"density": 400, "survival": 0.9, "survival[local_density]": -0.004},
        population={"survival": "~ local_density", "local_density": {"radius": 2000}},
    )
    move = {"translocation": {"rate": 1.0, "to": "east"}, "habitat": {"lose": "west"}}
    forecast = ahead(study, 1, 60, squeezed=move)
    for name, density in (("none", 400), ("squeezed", 800)):
        expected = expit(np.log(9) - 0.004 * density)
        assert growth(forecast, name)[1] == pytest.approx(expected, rel=0.04)


def rivals(dynamics, **changes):
    values = {"owl.density": 50, "owl.survival": 0, "owl.recruitment": 1, "owl.inhibition": 15}
    values |= {"crow.density": 400}
    values |= {"crow.survival": 0, "crow.recruitment": 1} if dynamics == "open" else {}
    species = {"owl": {"inhibition": "crow"}, "crow": {"dynamics": dynamics}}
    return square(species=species, **changes) | {"values": values}


@pytest.mark.parametrize("dynamics", ["open", "independent"])
def test_removing_a_competitor_lifts_its_inhibition(dynamics):
    removals = {"all": {}, "half": {"rate": 0.5}, "west": {"zone": "west"}}
    scenarios = {name: {"removal": {"species": "crow"} | one} for name, one in removals.items()}
    forecast = ahead(rivals(dynamics), 1, 1000, **scenarios)
    kept = np.exp(-400 * 2 * np.pi * 0.015**2)  # among Poisson crows, far from the edge
    for name, expected in {
        "none": kept,
        "all": 1,
        "half": kept**0.5,
        "west": (1 + kept) / 2,
    }.items():
        owls = series(forecast, name, species="owl")
        assert owls[1] / owls[0] == pytest.approx(expected, rel=0.03), name
    crows = (
        series(forecast, "half", species="crow")[1] + outcome(forecast, "half", "crow")["removed"]
    )
    assert crows == pytest.approx(series(forecast, "none", species="crow")[1])


def test_a_species_that_passes_the_cap_does_not_lift_the_other_to_it():
    study = rivals("open")
    study["values"] |= {"crow.recruitment": 3, "owl.inhibition": 0.01}
    forecast = ahead(study, 5, 10, {"max_animals": 2000})
    assert outcome(forecast, "none", "crow")[["mean", "capped"]].tolist() == [2000, 10]
    assert outcome(forecast, "none", "owl")["mean"] < 100


def test_agents_take_the_same_actions_as_the_array_simulator():
    study = rivals("open", landscape={"layers": {"heat": halves(0, 1)}})
    study["species"]["owl"] |= {"immigration": "~ 1", "recruitment": "~ N", "movement": "normal"}
    study["values"] |= {"crow.density": 30, "crow.survival": 0.5, "owl.inhibition": 60}
    study["values"] |= {"owl.survival": 0.6, "owl.immigration": 4, "owl.recruitment[N]": -0.01}
    study["values"] |= {"owl.movement.scale": 100}
    owl = {"species": "owl"}
    everything = {
        "harvest": owl | {"mean": 3, "none_below": 20},
        "release": owl | {"number": 4, "zone": "west", "survival": 0.8},
        "translocation": owl | {"rate": 0.2, "from": "west", "to": "east", "survival": 0.7},
        "removal": {"species": "crow", "rate": 0.5, "zone": "east"},
        "habitat": {"protect": "east"},
        "scale": [owl | {"immigration": 2.0}, {"mortality": 0.8, "zone": "west"}],
        "catastrophe": {"chance": 0.5, "recruitment": 0.3},
        "variation": {"survival": 0.5},
    }
    arrays, agents, on_arrays = (
        ahead(study, 3, 4, animal=animal, all=everything).tables["periods"]
        for animal in (None, demoscape.Animal, demoscape.AnimalArrays)
    )
    pd.testing.assert_frame_equal(agents, arrays)
    pd.testing.assert_frame_equal(on_arrays, arrays)
    with pytest.raises(demoscape.InputError, match="cannot be given another landscape"):
        ahead(study, animal=demoscape.Animal, lost={"habitat": {"lose": "west"}})


def test_a_number_taken_from_sites_is_hypergeometric():
    available = np.tile([5, 0, 20, 1, 14], (20_000, 1))
    taken = take_at_random(available, np.full(20_000, 12), np.random.default_rng(1))
    assert (taken.sum(1) == 12).all()
    expected = stats.multivariate_hypergeom(available[0], 12)
    assert_allclose(taken.mean(0), expected.mean(), atol=0.03)
    assert_allclose(np.cov(taken.T), expected.cov(), atol=0.06)
    assert_array_equal(
        take_at_random(available[:1], np.array([99]), np.random.default_rng(1)), available[:1]
    )
