"""Check 3: movement kernels on a landscape with holes, and drift on a plane."""

import numpy as np
import pandas as pd
import pytest

from demoscape.ibm.processes.dispersal import log_landing
from demoscape.ibm.simulator import set_population
from tests.exactness import field
from tests.exactness.known_values import (
    ELEV,
    assert_frequencies,
    assert_mean,
    fixed_model,
    points_in_cells,
    populations,
)

pytestmark = pytest.mark.slow

SHORE = field.LEFT + 560, field.BOTTOM + 450
SCALE = {"movement.scale": 190}
LIKING = SCALE | {"movement.preference[elev]": 0.8}
KERNELS = {
    "normal": ({"kernel": "normal"}, SCALE),
    "drift": ({"kernel": "normal", "gradient": "elev"}, SCALE | {"movement.drift": 9e4}),
    "emigration": ({"kernel": "normal", "emigration": True}, SCALE),
    "selection": ({"kernel": "selection", "preference": "~ elev"}, LIKING),
    "exponential": (
        {"kernel": "selection", "preference": "~ elev", "decay": "exponential"},
        LIKING,
    ),
    "independent": ({"kernel": "independent"}, {}),
}


def setting_out(start, population, fixed, age=1, **others):
    """A thousand animals at one place, which all survive."""
    releases = pd.DataFrame({"individual": range(1000), "period": 1, "age": age})
    population = population | {
        "dynamics": "cjs",
        "releases": releases.assign(x=start[0], y=start[1]),
    }
    return fixed_model(2, population, fixed | {"survival": 1 - 1e-12}, **others)


def landings(model, count):
    ends = [np.c_[a["x"][:, 1], a["y"][:, 1]][a["exit"] == 1] for a in populations(model, count)]
    return np.concatenate(ends)


def chances_by_cell(model):
    """The kernel's own density, integrated over each cell."""
    population = model.community.members[0]
    assert set_population(population, model.given_coefficients())
    given = population.movement, population.landscape, population.surfaces, population.steps[0]
    logs = [[log_landing(*given, 0, 0, *SHORE, *to) for to in cell] for cell in points_in_cells(16)]
    return np.exp(logs).mean(1) * field.CELL_AREA


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_sums_to_one_and_is_drawn_as_its_density_says(kernel):
    spec, fixed = KERNELS[kernel]
    model = setting_out(SHORE, {"movement": spec}, fixed)
    chances, ends = chances_by_cell(model), landings(model, 30)
    counts = np.bincount(field.cell_of(ends), minlength=len(chances))
    if kernel == "emigration":
        assert 0.5 < chances.sum() < 0.9
        counts, chances = np.r_[counts, 30_000 - len(ends)], np.r_[chances, 1 - chances.sum()]
    else:
        assert len(ends) == 30_000
        assert chances.sum() == pytest.approx(1, abs=2e-4), "the sum is not its closed form"
    assert_frequencies(counts, chances)


@pytest.mark.parametrize("kernel", ["selection", "exponential"])
def test_selection_weighs_distance_against_preference(kernel):
    spec, fixed = KERNELS[kernel]
    far = np.hypot(*(field.CENTRES - field.CENTRES[field.cell_of(SHORE)]).T) / 190
    weights = np.exp(0.8 * ELEV - (far if kernel == "exponential" else far**2 / 2))
    chances = chances_by_cell(setting_out(SHORE, {"movement": spec}, fixed))
    assert chances == pytest.approx(weights / weights.sum(), rel=1e-6)


@pytest.mark.parametrize("interval", [1.0, 2.25])
@pytest.mark.parametrize("key", ["movement", "natal_dispersal"])
def test_drift_on_a_plane_is_its_coefficient_times_the_slope(key, interval):
    slope, start = np.array([0.02, -0.05]), np.array([2030.0, 2170.0])
    centres = (np.indices((21, 21)).reshape(2, -1).T + 0.5) * field.CELL
    plane = field.squares(centres, elev=centres @ slope)
    landscape = {"habitat": plane, "cell": field.CELL, "crs": "local"}
    landscape["layers"] = {"elev": {"file": plane, "column": "elev"}}
    fixed = {f"{key}.scale": 100, f"{key}.drift": 2000}
    fixed |= {"juvenile_survival": 1 - 1e-12} if key == "natal_dispersal" else {}
    population, age = {key: {"kernel": "normal", "gradient": "elev"}}, int(key == "movement")
    model = setting_out(start, population, fixed, age, landscape=landscape, intervals=[interval])
    steps = landings(model, 20) - start
    for along, due in zip(steps.T, 2000 * slope * interval, strict=True):
        assert_mean(along, due)
        assert_mean((along - due) ** 2, 100**2 * interval)
