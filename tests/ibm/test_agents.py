import math

import numpy as np
import pytest

import demoscape
from demoscape.ibm import agents
from demoscape.ibm.state.landscape import cell_at, cell_by_row, new_landscape, point_in
from tests.ibm.released_rules import totals
from tests.ibm.test_mesa_model import EVERYTHING
from tests.support import small_study

# From the agents as they were before they had an index, and when each ran its own processes.
EARLIER = {
    "territorial": [64.0, 80.0, 12893.8087, 9729.6255, 74.0],
    "territorial competitors": [77.0, 77.0, 14638.2453, 35978.8533],
    "restless": [127.0, 191.0, 27514.0252, 404842.8542, 247.6667],
    "restless competitors": [142.0, 115.0, 29112.6626, 1840007.2754],
    "restless independent": [97.0, 92.0, 22420.9165, 95519.0934],
    "mourned": [90.0, 128.0, 19649.6219, 78446.2162],
}
RADII = 0, 1e-9, 3, 31.9, 64, 170, -50, 5000, 1e30, math.inf, math.nan


@pytest.mark.parametrize("name", EARLIER)
def test_rules_give_the_results_that_they_always_gave(name):
    assert totals(name) == pytest.approx(EARLIER[name], abs=1e-3)


def test_neighbours_are_those_of_a_full_search_whatever_rules_do():
    found = []

    class Meddler(demoscape.Animal):
        def meddle(self):
            others = [a for a in self.model.agents if a is not self]
            for radius in self.random.sample(RADII, 3):
                near = [a for a in others if (a.x - self.x) ** 2 + (a.y - self.y) ** 2 <= radius**2]
                assert self.neighbours(radius) == near
                found.append(len(near))
            other, chance = self.random.choice(others or [self]), self.random.random()
            if chance < 0.03:
                other.remove()
                other.x += 1
            elif chance < 0.08:
                other.y = self.random.choice([math.nan, math.inf, -1e12])
            elif chance < 0.15:
                other.x, other.y = self.x, self.y
            else:
                other.x += self.random.gauss(0, 40)
            return True

        settle = step = move = meddle

        def survival(self):
            self.meddle()
            return 0.8

    model = demoscape.PopulationModel(small_study(), Meddler, seed=1, density=150, recruitment=0.8)
    for _ in range(3):
        model.step()
    assert len(found) > 1500
    assert sum(0 < count < 20 for count in found) > 200


def test_a_search_looks_only_at_the_animals_nearby():
    model = demoscape.PopulationModel(small_study(1), seed=1, density=4000)
    looked = []

    class Counting(float):
        def __sub__(self, other):
            looked.append(self)
            return float(self) - other

    for agent in model.agents:
        agent.x = Counting(agent.x)
    near = next(iter(model.agents)).neighbours(20)
    assert len(near) <= len(looked) < len(model.agents) / 20


def test_the_studys_own_processes_are_not_called_for_each_agent(monkeypatch):
    calls, draw_move = [], agents.draw_move
    monkeypatch.setattr(agents, "draw_move", lambda *given: calls.append(1) or draw_move(*given))

    class Mover(demoscape.Animal):
        def move(self):
            super().move()

    in_bulk = demoscape.simulate(EVERYTHING, animal=demoscape.Animal, seed=1)
    assert not calls
    assert demoscape.simulate(EVERYTHING, animal=Mover, seed=1).animals.equals(in_bulk.animals)
    assert calls


def test_cells_are_found_by_row_on_a_large_map_with_gaps():
    rng, (row, column) = np.random.default_rng(1), np.indices((400, 300))
    mask = (np.hypot(row - 200, column - 150) < 190) & (np.hypot(row - 90, column - 90) > 30)
    mask[300:303] = False
    land = new_landscape(mask, (5.0, -7.0), (2.0, 3.0), np.zeros(mask.sum(), int), False)
    assert mask.sum() > 256**2
    for cell in (0, int(mask.sum()) - 1, *rng.integers(mask.sum(), size=3000).tolist()):
        assert cell_at(land, *point_in(land, cell, cell)) == cell
    for x, y in rng.uniform((-20, -20), (620, 1220), (3000, 2)):
        assert cell_by_row(land, x, y) == cell_at(land, x, y)
