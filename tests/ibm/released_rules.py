"""Rules as a user of release 0.1.0 may have written them, and the totals that each one gives."""

import demoscape
from tests.ibm.test_mesa_model import EVERYTHING, STUDIES
from tests.support import QUIET

PLANS = {
    "forecast": {"horizon": 3, "trajectories": 3},
    "scenarios": {"busy": {"harvest": {"mean": 3}, "release": {"number": 4}}},
}


class Territorial(demoscape.Animal):
    def settle(self):
        return not self.neighbours(40)


class Restless(demoscape.Animal):
    """Replaces every rule, and moves and removes its neighbours in the middle of each."""

    def survival(self):
        near = self.neighbours(60)
        if near and self.random.random() < 0.1:
            near[-1].x += 30
        return super().survival() * 0.97 ** len(near)

    def recruitment(self):
        return super().recruitment() * self.rng.uniform(1, 3)

    def move(self):
        super().move()
        if near := self.neighbours(self.random.uniform(1, 300)):
            self.x += 0.1 * (near[0].x - self.x) + near[0].traits.get("age", 0)

    def settle(self):
        self.y += self.rng.normal(0, 30)
        return len(self.neighbours(35)) < 2

    def step(self):
        for other in self.neighbours(12):
            other.remove()


class Mourned(demoscape.Animal):
    """Its death moves another, and it gives itself a rule that its class does not have."""

    def remove(self):
        for other in self.neighbours(80)[:1]:
            other.x, other.y = self.x, self.y
        super().remove()

    def settle(self):
        if self.identity % 3 == 0:
            self.survival = lambda: 0.2
        return True


CASES = {
    "territorial": (Territorial, STUDIES["plain"]),
    "territorial competitors": (Territorial, STUDIES["competitors"]),
    "restless": (Restless, EVERYTHING),
    "restless competitors": (Restless, STUDIES["competitors"]),
    "restless independent": (Restless, STUDIES["independent"]),
    "mourned": (Mourned, EVERYTHING),
}


def totals(name):
    animal, study = CASES[name]
    drawn = demoscape.simulate(study, animal=animal, seed=2)
    model = demoscape.PopulationModel(study, animal, seed=3)
    for _ in range(6):
        model.step()
    found = [len(drawn.animals), len(drawn.tables["traps.captures"]), drawn.animals["x"].sum()]
    found.append(sum(n * agent.y for n, agent in enumerate(model.agents)))
    if name in ("territorial", "restless"):
        future = demoscape.forecast(study | PLANS, animal=animal, seed=1, **QUIET)
        found.append(future.table["mean"].sum())
    return [round(float(one), 4) for one in found]
