"""The mean number of newcomers that competitors spare, against a far finer sum in NumPy."""

import tomllib

import numpy as np
import pytest

import demoscape
from demoscape.ibm.logdensity import thinning_integral as ground
from demoscape.ibm.state.animals import columns_of
from demoscape.model.individuals.latent.initial_state import new_target, start_chain
from demoscape.model.individuals.latent.log_density import set_target
from demoscape.model.individuals.loading import load_model

SIDE, CELL, FINE = 5000, 500, 10


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    path = demoscape.example("competitors", tmp_path_factory.mktemp("competitors") / "study")
    path.write_text(path.read_text("utf-8").replace("cell = 100", f"cell = {CELL}"), "utf-8")
    assert tomllib.loads(path.read_text("utf-8"))["landscape"]["extent"] == [0, 0, SIDE, SIDE]
    model = load_model(path)
    target = new_target(model)
    return model, target, start_chain(model, target, 1, 0).animals


@pytest.mark.parametrize(("squares", "range_"), [(5, 100), (2, 250), (1, 500), (1, 700), (4, 300)])
def test_the_quadrature_holds_down_to_the_least_range(state, squares, range_):
    model, target, animals = state
    values = {"b.density": np.log(2), "b.density[climate]": 1, "b.inhibition": np.log(range_)}
    set_target(target, np.array([values.get(name, 0.0) for name in model.parameters.names]))
    population, land = target.community.members[1], target.community.landscape
    thinning = ground.new_thinning_integral(land, 1, 1, squares)
    assert thinning.least_range <= range_
    ground.set_retention(thinning, population, animals)
    ground.spread_newcomers(thinning, population)
    kept, displaced = ground.mean_newcomers(thinning)

    along, own = np.arange(FINE / 2, SIDE, FINE), columns_of(animals)
    retained = np.ones((len(along), len(along)))
    for x, y in zip(*(own[axis][own["species"] == 0, 0] for axis in "xy"), strict=True):
        retained *= -np.expm1(-((along - x) ** 2 + (along[:, None] - y) ** 2) / (2 * range_**2))
    cells = (along // CELL).astype(int)
    surfaces = population.surfaces
    density = surfaces.value[surfaces.of[0, 1]][land.patch][land.number[np.ix_(cells, cells)]]
    newcomers = density * (FINE / 1000) ** 2
    assert kept + displaced == pytest.approx(newcomers.sum())
    assert displaced > 1
    assert kept == pytest.approx((newcomers * retained).sum(), rel=1e-4)
