"""Distances and integrals, against shapely and scipy."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import integrate, stats

from demoscape.model.individuals.latent.initial_state import new_target, start_chain
from demoscape.model.individuals.latent.log_density import set_target
from demoscape.model.individuals.latent.marginals.quadrature import TOLERANCE, sum_undetected
from demoscape.model.individuals.latent.marginals.summed import log_summed
from demoscape.model.individuals.latent.state import make_room
from demoscape.model.individuals.loading import load_model
from demoscape.observation.dispatch import set_survey
from demoscape.observation.surveys.point_counts.bands import probability_of_band
from demoscape.observation.surveys.transects.geometry import nearest_leg
from tests.exactness.plain_counts import falls
from tests.observation.plans import SQUARE, flights, points, table

FUNCTIONS = ["halfnormal", "exponential", "hazard-rate"]


def compiled(study, **values):
    model = load_model(study)
    known = [values.get(name.removeprefix("s."), 0.5) for name in model.parameters.names]
    assert set_survey(model.compiled_surveys, 0, model.parameters.coefficients(np.array(known)))
    return model, model.compiled_surveys


def test_distance_to_the_nearest_segment_is_shapelys():
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 900, (12, 2))
    xy[1, 0], xy[3, 1] = xy[0, 0], xy[2, 1]  # one runs due north, and one due east
    lines = pd.DataFrame({"line": np.repeat(list("abc"), 4), "x": xy[:, 0], "y": xy[:, 1]})
    study = flights("individual,x,y", lines=lines)
    legs = load_model(study).surveys[0].flights
    shapes = shapely.linestrings(xy.reshape(3, 4, 2))
    for x, y in rng.uniform(-200, 1200, (300, 2)):
        distances = shapely.distance(shapely.Point(x, y), shapes)
        assert nearest_leg(legs, 0, x, y) == (distances.argmin(), pytest.approx(distances.min()))


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("sigma", [8, 35, 400])
@pytest.mark.parametrize("home", [None, 6, 45, 600])
def test_the_chance_of_each_band_is_its_integral(function, sigma, home):
    study = points(detection=function, of="realised" if home else "expected")
    own = compiled(study, sigma=sigma, shape=3, home_range=home)[1].own[0]
    for band, limits in enumerate([(0, 50), (50, 100)]):
        for apart in [0, 30, 95, 100 + 3 * home] if home else [0]:

            def seen(r, apart=apart):
                ring = stats.rice.pdf(r, apart / home, scale=home) if home else 2e-6 * np.pi * r
                return ring * falls(function, r, sigma, 3)

            exact = integrate.quad(seen, *limits, epsabs=1e-13)[0]
            found = probability_of_band(own, 0, band, float(apart**2))
            assert found == pytest.approx(exact, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(("truncation", "sigma"), [(150, 50), (30, 4), (30, 25)])
def test_mean_detection_in_a_cell_is_its_integral(function, truncation, sigma):
    lines = table("line,x,y a,-20,130 a,430,210 a,470,520 b,250,0 b,250,800")
    study = flights("individual,x,y", lines=lines, truncation=truncation, detection=function)
    model, surveys = compiled(study, sigma=sigma, shape=3, baseline=0.8, home_range=100)
    found = surveys.own[0].detection[0, :, 0]
    cells = np.argsort(-found)[[0, 3, 9]]
    shape = shapely.multilinestrings(
        [shapely.LineString(own[["x", "y"]].astype(float)) for _, own in lines.groupby("line")]
    )
    offsets = 100 * stats.qmc.Sobol(2, seed=1).random_base2(16) - 50
    for cell in cells:
        metres = shapely.distance(
            shapely.points(model.setting.habitat.centres[cell] + offsets), shape
        )
        exact = 0.8 * np.mean(falls(function, metres, sigma, 3) * (metres < truncation))
        assert found[cell] == pytest.approx(exact, abs=0.003 * found.max())


def test_the_summed_undetected_are_within_their_bound_of_a_fine_integral():
    survey = {"kind": "traps", "detector": "proximity", "occasions": 6}
    survey |= {"layout": {"rows": 3, "columns": 3, "spacing": 330}}
    study = SQUARE | {"population": {"density": "~ scale(x)"}, "surveys": {"s": survey}}
    model = load_model(study, with_data=False)
    values = {"density": 500, "density[scale(x)]": 0.7, "s.baseline": 0.4, "s.sigma": 70}
    coefficients = model.parameters.coefficients(
        np.array([values[n] for n in model.parameters.names])
    )
    target = new_target(model)
    chain = start_chain(model, target, 1, 0)
    make_room(target, chain, 5)
    sum_undetected(target, chain, coefficients[None], 1e4)
    set_target(target, coefficients)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x, y = np.meshgrid(50 * nodes, 50 * nodes)
    centres = model.setting.habitat.centres
    places = centres[:, None] + np.column_stack([x.ravel(), y.ravel()])
    squared = ((places[:, :, None] - model.surveys[0].xy) ** 2).sum(-1)
    missed = np.prod((1 - 0.4 * np.exp(-squared / (2 * 70**2))) ** 6, -1)
    east = (centres[:, 0] - centres[:, 0].mean()) / centres[:, 0].std(ddof=1)
    exact = 500 * np.exp(0.7 * east) @ missed @ np.outer(weights, weights).ravel() / 400
    assert chain.marginalised.kind
    assert log_summed(target, chain, True) == pytest.approx(exact, abs=TOLERANCE)
