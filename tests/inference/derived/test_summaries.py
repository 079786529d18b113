import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import demoscape
from demoscape.inference.derived.areas import radius_in_sigmas
from demoscape.model.individuals.effective_area import EffectiveArea
from demoscape.model.individuals.loading import load_model
from tests.support import detector_grid, fitted, small_study

SHARES = [0.025, 0.5, 0.975]
QUANTILES = ["q025", "q500", "q975"]


def test_density_growth_and_the_share_of_females_follow_from_each_draw(moved):
    table = pd.read_csv(moved.folder / "derived.csv", index_col="parameter")
    first, second, last = (moved.draws[f"N[{year}]"].values.ravel() for year in (2001, 2002, 2003))
    expected = {
        "realised_density[2003]": last / moved._model.setting.habitat.area,
        "realised_growth[2002]": second / first,
        "realised_growth[2003]": np.sqrt(last / second),  # two units of time apart
        "mean_growth": np.cbrt(last / first),
        "female_share[2002]": moved.draws["N[2002,sex=F]"].values.ravel() / second,
        "traps.home_range_area[sex=F]": 5.991465e-6 * np.pi * moved.draws["traps.sigma"] ** 2,
    }
    for name, draws in expected.items():
        np.testing.assert_allclose(
            table.loc[name, QUANTILES], np.quantile(draws, SHARES), rtol=1e-6
        )
    assert table["mean"]["decline"] == pytest.approx(np.mean(last < first), abs=1e-7)
    assert table["mean"]["effective_area[2003,sex=M]"] > table["mean"]["effective_area[2003,sex=F]"]


def test_the_headline_gives_density_with_its_interval(moved):
    low, middle, high = moved.derived.loc["realised_density[2003]", QUANTILES]
    assert f"{middle:.1f} per km² ({low:.1f} to {high:.1f})" in " ".join(str(moved).split())


def test_a_region_has_its_own_density_and_growth():
    import geopandas
    import shapely

    west = geopandas.GeoDataFrame({"name": ["west"]}, geometry=[shapely.box(0, 0, 200, 400)])
    study = small_study(2, landscape={"regions": west}, population={"dynamics": "independent"})
    del study["values"]["survival"], study["values"]["recruitment"]
    run = fitted(study, method="ml")
    before, after = (run.summary["mean"][f"N[{year},region=west]"] for year in (2001, 2002))
    assert run.derived["mean"]["realised_density[2002,region=west]"] == pytest.approx(after / 0.08)
    assert run.derived["mean"]["mean_growth[region=west]"] == pytest.approx(after / before)


@pytest.mark.parametrize(
    ("detection", "curve"),
    [
        ("halfnormal", lambda r: np.exp(-(r**2) / 2)),
        ("exponential", lambda r: np.exp(-r)),
        ("hazard-rate", lambda r: -np.expm1(-(r**-4.0))),
    ],
)
def test_the_areas_are_the_integrals_of_detection(detection, curve):
    radius = np.ravel(radius_in_sigmas(detection, np.array([4.0])))[0]
    inside, whole = (quad(lambda r: r * curve(r), 0, end)[0] for end in (radius, np.inf))
    assert inside / whole == pytest.approx(0.95)

    shape = {"traps.shape": 4} if detection == "hazard-rate" else {}
    study = small_study(1, surveys={"traps": {"detection": detection}}, values=shape)
    model = load_model(study, None, False)
    within = np.array(np.meshgrid([-7.5, -2.5, 2.5, 7.5], [-7.5, -2.5, 2.5, 7.5])).reshape(2, -1).T
    points = (model.setting.habitat.centres[:, None] + within).reshape(-1, 2)
    distance = np.linalg.norm(points[:, None] - detector_grid()[["x", "y"]].to_numpy(), axis=2)
    caught = 1 - np.prod((1 - 0.3 * curve(distance / 50)) ** 4, axis=1)
    given = model.given_coefficients()
    found = EffectiveArea.of(model, given).at(given[None])
    assert found[0, 0] == pytest.approx(caught.sum() * 25e-6, rel=2e-3)


def test_a_hazard_rate_with_a_heavy_tail_has_no_home_range():
    assert radius_in_sigmas("hazard-rate", np.array([1.9]))[0] == np.inf


def test_the_centres_hold_the_true_ones_as_often_as_they_say():
    study = small_study(1, values={"density": 300})
    simulation = demoscape.simulate(study, seed=2)
    centres = fitted(study, 2).centres.merge(
        simulation.animals, on="individual", suffixes=("", "_")
    )
    miss = np.hypot(centres["x"] - centres["x_"], centres["y"] - centres["y_"])
    assert len(centres) > 50
    assert np.mean(miss < centres["radius95"]) > 0.88
    assert np.mean(miss**2) == pytest.approx(np.mean(centres.sd_x**2 + centres.sd_y**2), rel=0.3)
