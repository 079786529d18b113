"""Future layers, against the rates that the formulas give for them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from demoscape.study.geo.grid import Grid
from demoscape.study.geo.maps import write_raster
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

HEAT = {"layers": {"heat": halves(0, 1)}}
COOL = {"survival": 0.8, "survival[scale(heat)]": -0.5}
GRID = Grid(0, 0, 50, 50, (20, 20), None)


def warmed(kind):
    """And the deviation that scale() takes."""
    if kind == "sites":
        return at_sites(
            COOL | {"initial": 40}, abundance={"survival": "~ scale(heat)"}
        ), 0.5 / 0.9**0.5
    study = square(
        COOL | {"density": 400}, landscape=HEAT, population={"survival": "~ scale(heat)"}
    )
    return study, 0.5 * (400 / 399) ** 0.5


def thinned(heats, deviation, kind):
    """The share left after each step, given each half's heat in it."""
    lived = expit(np.log(4) - 0.5 * (np.array([[0, 1], *heats]) - 0.5) / deviation)
    lived[0] = lived[0] if kind == "sites" else 1  # sites have taken a step already
    left = lived.cumprod(0).sum(1)
    return left / left[0]


@pytest.mark.parametrize("kind", ["individuals", "sites"])
def test_a_changed_layer_keeps_the_centre_and_scale_of_the_fit(kind):
    study, deviation = warmed(kind)
    changes = {
        "trend": ({"trend": 0.5}, [[0, 1], [0.5, 1.5], [1, 2], [1.5, 2.5]]),
        "held": ({"trend": 1, "start": 2021, "stop": 2022}, [[0, 1], [0, 1], [1, 2], [1, 2]]),
        "add": ({"add": 2, "every": 2}, [[2, 3], [0, 1], [2, 3], [0, 1]]),
        "value": ({"value": 0, "zone": "east", "start": 2022}, [[0, 1], [0, 1], [0, 0], [0, 0]]),
        "both": ([{"trend": 1}, {"add": -1, "zone": "west"}], [[-1, 1], [0, 2], [1, 3], [2, 4]]),
        "flat": ({"trend": 0}, [[0, 1]] * 4),
    }
    forecast = ahead(study, 4, **{n: {"layers": {"heat": one}} for n, (one, _) in changes.items()})
    for name, (_, heats) in changes.items():
        expected = thinned(heats, deviation, kind)
        assert_allclose(growth(forecast, name), expected, atol=0.006, err_msg=name)
    assert_array_equal(series(forecast, "flat"), series(forecast, "none"))
    said = " ".join(forecast.warnings)
    assert (
        "In scenario trend, heat leaves the study's range of 0 to 1 in 2021, and reaches 3" in said
    )
    assert "flat" not in said
    assert "value" not in said


def test_files_by_period_are_used_in_turn_and_gaps_are_bridged(tmp_path):
    study, deviation = warmed("individuals")
    for year, heat in {2021: 2, 2022: -1, 2023: 0, 2024: 3}.items():
        write_raster(tmp_path / f"{year}.tif", GRID, {"": np.full((20, 20), heat)}, "float32")
    files = {2022: tmp_path / "2021.tif", 2026: tmp_path / "2023.tif"}
    forecast = ahead(
        study,
        4,
        each={"layers": {"heat": {"file": tmp_path / "{period}.tif"}}},
        some={"layers": {"heat": {"files": files}}},
    )
    expected = {
        "each": [[0, 1], [2, 2], [-1, -1], [0, 0]],
        "some": [[0, 1], [1, 1.5], [2, 2], [1.5] * 2],
    }
    for name, heats in expected.items():
        assert_allclose(growth(forecast, name), thinned(heats, deviation, ""), atol=0.006)


def test_sites_take_a_table_of_future_covariates():
    study, deviation = warmed("sites")
    table = pd.DataFrame({"period": [2021, 2023], "heat": [2.0, 0.0]})
    forecast = ahead(study, 3, table={"layers": {"heat": {"file": table}}})
    expected = thinned([[0, 1], [2, 2], [1, 1]], deviation, "sites")
    assert_allclose(growth(forecast, "table"), expected, atol=0.006)


def test_the_young_settle_by_next_periods_layer_and_a_category_can_change():
    values = {"density": 200, "survival": 0, "recruitment": 1, "density[cover=wood]": np.log(3)}
    layers = {"layers": {"cover": halves("field", "wood")}}
    study = square(values, landscape=layers, population={"density": "~ cover"})
    planted = {"cover": {"value": "wood", "zone": ["west", "beyond"], "start": 2022}}
    swapped = {"files": {2021: halves(41, 7)["file"]}, "column": "value", "stop": 2021}
    swapped["levels"] = {"41": "wood", "7": "field"}
    forecast = ahead(
        study,
        trajectories=200,
        options={"along": "x"},
        planted={"layers": planted},
        swapped={"layers": {"cover": swapped}},
        extended={"based_on": "planted", "habitat": {"restore": "beyond", "start": 2022}},
    )
    assert_allclose(series(forecast, "planted", "position"), [625, 625, 500, 500], atol=5)
    assert_allclose(series(forecast, "swapped", "position"), [625, 375, 375, 375], atol=5)
    assert_allclose(series(forecast, "extended", "position"), [625, 625, 500, 750], atol=5)


def test_movement_follows_a_future_preference_and_gradient(tmp_path):
    choosy = {"kernel": "selection", "preference": "~ heat"}
    values = {"movement.scale": 1e5, "movement.preference[heat]": np.log(4)}
    flipped = {"layers": {"heat": {"value": 2, "zone": "west"}}}
    study = square(values, landscape=HEAT, population={"movement": choosy})
    forecast = ahead(
        study, 1, 100, {"along": "x"}, flipped=flipped, lost={"habitat": {"lose": "east"}}
    )
    for name, expected in {"none": 650, "flipped": 350, "lost": 250}.items():
        assert series(forecast, name, "position")[1] == pytest.approx(expected, abs=10)
    slope = np.tile(np.arange(20.0) * 50, (20, 1))
    for name, image in {"east": slope, "west": -slope}.items():
        write_raster(tmp_path / f"{name}.tif", GRID, {"": image}, "float32")
    study = square(
        {"movement.scale": 10, "movement.drift": 5},
        landscape={"layers": {"slope": tmp_path / "east.tif"}},
        population={"movement": {"kernel": "normal", "gradient": "slope"}},
    )
    turned = {"layers": {"slope": {"files": {2020: tmp_path / "west.tif"}, "stop": 2020}}}
    forecast = ahead(study, 1, 100, {"along": "x"}, turned=turned)
    assert outcome(forecast, "none")["shift"] == pytest.approx(5, abs=0.4)
    assert outcome(forecast, "turned")["shift"] == pytest.approx(-5, abs=0.4)


def test_a_future_layer_still_meets_sex_abundance_and_the_periods_effects():
    frame = boxes((0, 0, 1000, 1000), at2018=[0], at2019=[1], at2020=[5])
    values = {"density": 1000, "survival": 0.5, "sex_ratio": 0.5, "survival[sex=M]": 1.0}
    values |= {"survival[I(heat*N/1000)]": 0.5, "survival[period=2019]": -0.3}
    study = square(
        values,
        periods=[2018, 2019, 2020],
        landscape={"layers": {"heat": {"file": frame, "column": "at{period}"}}},
        population={"survival": "~ sex + period + I(heat * N / 1000)"},
    )
    forecast = ahead(study, 1, 1000, hot={"layers": {"heat": {"add": 4}}})
    sizes, sexes = np.array([500.0, 500]), np.array([0, 1])
    for heat, effect in ((0, 0), (1, -0.3)):
        sizes = sizes * expit(sexes + effect + 0.5 * heat * sizes.sum() / 1000)
    # The first step has the last period's own heat, and the effect of either fitted period.
    odds = [sexes + effect + 0.5 * (5 + 4) * sizes.sum() / 1000 for effect in (0, -0.3)]
    assert series(forecast, "hot")[1] == pytest.approx((expit(odds) @ sizes).mean(), rel=0.01)
