"""Whole fits of counts and transects: the report, the ranking, ABC and a closed form."""

import geopandas
import numpy as np
import pytest
import shapely
from scipy import stats

import demoscape
from demoscape.study.inputs import overlaid
from tests.observation.plans import SQUARE, table
from tests.support import QUIET, fitted

pytestmark = pytest.mark.slow

POINTS = {"kind": "point-counts", "layout": {"spacing": 150}, "distance_breaks": [0, 25, 50, 75]}
COUNTED = SQUARE | {
    "population": {"density": "~ scale(x)"},
    "surveys": {"points": POINTS | {"occasions": 3}},
    "values": {"density": 120, "density[scale(x)]": 0.8, "points.sigma": 40},
}
MIXED = SQUARE | {
    "surveys": {
        "flights": {
            "kind": "transects",
            "layout": {"spacing": 250},
            "truncation": 100,
            "occasions": 4,
        },
        "points": POINTS | {"of": "realised", "home_range": {"same_as": "flights.home_range"}},
        "cameras": {"kind": "unmarked-traps", "detector": "count", "layout": {"spacing": 250}},
    },
    "values": {"density": 40, "flights.baseline": 0.8, "flights.sigma": 45}
    | {"flights.home_range": 80, "points.sigma": 40, "cameras.baseline": 0.5, "cameras.sigma": 60},
}


@pytest.fixture(scope="module")
def counted():
    return fitted(COUNTED, ess=400)


def test_plot_counts_give_the_conjugate_posterior():
    plots = geopandas.GeoDataFrame({"plot": ["p"]}, geometry=[shapely.box(0, 0, 500, 400)])
    survey = {"kind": "plot-counts", "plots": plots, "counts": table("plot,count p,9")}
    study = SQUARE | {"surveys": {"s": survey}, "fixed": {"s.probability": 0.6}}
    run = demoscape.fit(study | {"priors": {"density": "gamma(4, 0.1)"}}, seed=1, **QUIET)
    exact, found = stats.gamma(4 + 9, scale=1 / (0.1 + 0.6 * 0.2)), run.summary.loc["density"]
    assert abs(found["mean"] - exact.mean()) < 3.5 * exact.std() / np.sqrt(found["ess"])
    assert found["sd"] == pytest.approx(exact.std(), rel=0.12)


def test_three_surveys_of_the_same_animals_are_fitted_and_each_is_drawn(tmp_path):
    simulation = demoscape.simulate(MIXED, seed=2)
    run = demoscape.fit(MIXED, tmp_path / "run", tables=simulation.tables, seed=1, ess=100, **QUIET)
    found = run.summary.loc[simulation.truth.index]
    assert (abs(found["mean"] - simulation.truth) < 3.5 * found["sd"]).all()
    page = (tmp_path / "run/report.html").read_text("utf-8")
    for name in MIXED["surveys"]:
        assert f"<h2>Survey: {name}</h2>" in page
    assert "points: mean distance band" in page
    assert "flights: distance of sightings" in page
    other = overlaid(MIXED, {"priors": {"density": "gamma(4, 0.1)"}})
    with pytest.warns(demoscape.ConvergenceWarning):
        brief = demoscape.fit(other, tables=simulation.tables, seed=1, max_minutes=1e-6, **QUIET)
    with pytest.raises(demoscape.InputError, match="realised animals cannot be ranked"):
        demoscape.compare(run, brief)


def test_point_counts_rank_the_true_model_first(counted):
    flat = SQUARE | {"surveys": COUNTED["surveys"]}
    ranking = demoscape.compare(fitted(flat, true_study=COUNTED), counted, seed=1).ranking
    assert ranking["run"].iloc[0].endswith("2")
    assert ranking["difference"].iloc[1] < -2 * ranking["difference_se"].iloc[1]


def test_abc_agrees_on_point_counts(counted):
    approximate = fitted(COUNTED, method="abc", ess=200)
    verdicts = demoscape.compare(counted, approximate, seed=1).agreement["verdict"]
    assert verdicts.str.startswith("agrees").all()  # a vague ABC agrees too, as `compare` has it
