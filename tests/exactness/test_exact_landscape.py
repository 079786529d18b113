"""Check 3: gradients and local density, against direct computation."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from demoscape.ibm.processes.local_density import count_neighbours
from tests.exactness import field
from tests.exactness.known_values import fixed_model, points_in_cells, worlds

pytestmark = pytest.mark.slow

RATES = {"density": 60, "survival": 0.7, "recruitment": 0.3}


def test_gradients_are_central_differences_and_one_sided_at_an_edge_or_a_hole():
    setting, elev = fixed_model(2, {}, RATES).setting, field.IMAGES["elev"]
    north, east = np.gradient(elev, field.CELL)
    # Beside the lake, which fills columns 3 and 4 of row 2, and beside the missing corner.
    east[2, [2, 5]] = np.diff(elev[2])[[1, 5]] / field.CELL
    north[[1, 3], 3:5] = np.diff(elev, axis=0)[[0, 3], 3:5] / field.CELL
    east[5, 1], north[4, 0] = (
        np.array([elev[5, 2] - elev[5, 1], elev[4, 0] - elev[3, 0]]) / field.CELL
    )
    due = np.c_[east[field.HABITAT], north[field.HABITAT]]
    assert setting.layers["elev"].gradient(setting.habitat)[0] == pytest.approx(due)


@pytest.mark.parametrize("radius", [70.0, 330.0, 3000.0])
def test_local_density_counts_the_others_over_the_habitat_within_the_radius(radius):
    population = {"survival": "~ local_density", "local_density": {"radius": radius}}
    world = next(worlds(fixed_model(2, population, RATES | {"survival[local_density]": 0}), 1))
    neighbourhood, animals = world.community.members[0].neighbourhood, world.animals
    within = cdist(field.CENTRES, points_in_cells(60).reshape(-1, 2)) <= radius
    assert neighbourhood.area == pytest.approx(within.sum(1) * field.CELL_AREA / 60**2, rel=0.01)
    count_neighbours(neighbourhood, world.community.landscape, animals, 0, 1)
    alive = np.flatnonzero(animals.exit[: animals.count] == 1)
    places = np.c_[animals.x[alive, 1], animals.y[alive, 1]]
    assert (animals.scratch[alive] == (cdist(places, places) <= radius).sum(1) - 1).all()
