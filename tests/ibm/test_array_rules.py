import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import demoscape
from tests.ibm.released_rules import PLANS, Territorial
from tests.ibm.test_mesa_model import EVERYTHING, STUDIES
from tests.scenarios.forecasts.studies import halves, square
from tests.support import QUIET, ROOT, small_study


class TerritorialArrays(demoscape.AnimalArrays):
    def settle(self, new):
        return self.has_room(new, 40)


class Busy(demoscape.Animal):
    def survival(self):
        return super().survival() * 0.9 ** len(self.neighbours(60))

    def recruitment(self):
        return super().recruitment() * self.traits["weight"] / 10 * self.rng.uniform()

    def move(self):
        super().move()
        self.x += 15 * self.traits["age"]

    def settle(self):
        others = self.neighbours(2 * self.traits["weight"])
        return self.traits["sex"] == "F" or not any(a.traits["sex"] == "M" for a in others)

    def step(self):
        if self.identity % 11 == 0:
            self.remove()


class BusyArrays(demoscape.AnimalArrays):
    def survival(self):
        return super().survival() * 0.9 ** self.count_neighbours(60)

    def recruitment(self):
        drawn, breeds = np.zeros(len(self)), self._population.column("fate") == 0
        drawn[breeds] = self.rng.uniform(size=breeds.sum())  # an agent that was taken draws none
        return super().recruitment() * self.traits["weight"] / 10 * drawn

    def move(self):
        super().move()
        self.x += 15 * self.traits["age"]

    def settle(self, new):
        return self.has_room(new, 2 * self.traits["weight"], self.traits["sex"] == "M")[new]

    def step(self):
        self.remove(self.identity % 11 == 0)


@pytest.mark.parametrize(
    ("study", "forms"),
    [
        (STUDIES["plain"] | PLANS, (Territorial, TerritorialArrays)),
        (STUDIES["competitors"], (Territorial, TerritorialArrays)),
        (EVERYTHING | PLANS, (Busy, BusyArrays)),
    ],
)
def test_a_rule_means_the_same_on_arrays_as_on_agents(study, forms):
    usual, agents, arrays = (demoscape.simulate(study, animal=a, seed=5) for a in (None, *forms))
    pd.testing.assert_frame_equal(arrays.animals, agents.animals)
    pd.testing.assert_frame_equal(arrays.tables["traps.captures"], agents.tables["traps.captures"])
    assert not arrays.animals.equals(usual.animals)
    models = [demoscape.PopulationModel(study, a, seed=5) for a in forms]
    for model in models * 6:
        model.step()
    pd.testing.assert_frame_equal(*(m.datacollector.get_model_vars_dataframe() for m in models))
    assert (len(models[1].agents), len(models[1].arrays)) == (0, len(models[0].agents))
    if "scenarios" in study:
        futures = (demoscape.forecast(study, animal=a, seed=1, **QUIET) for a in forms)
        pd.testing.assert_frame_equal(*(one.tables["periods"] for one in futures))


def test_the_searches_agree_with_all_the_distances():
    animals = demoscape.PopulationModel(
        small_study(1), demoscape.AnimalArrays, seed=1, density=900
    ).arrays
    rng, count = np.random.default_rng(1), len(animals)
    animals.x[:40] += rng.normal(0, 900, 40)  # off the map
    animals.x[40:44], animals.y[40:44] = [np.nan, np.inf, 7, 7], [0, 0, 7, 7]
    with np.errstate(invalid="ignore"):
        apart = np.hypot(*(one - one[:, None] for one in (animals.x, animals.y)))
    apart[~np.isfinite(apart) | np.eye(count, dtype=bool)] = np.nan
    new = np.arange(count) > count / 3
    for among in (np.ones(count, bool), rng.random(count) < 0.3, np.zeros(count, bool)):
        nearest = np.where(among & ~np.isnan(apart), apart, np.inf).min(1)
        assert animals.nearest_distance(among) == pytest.approx(nearest)
        for radius in (0, 12, 45, 400, 1e7, rng.uniform(0, 90, count)):
            near = apart <= np.reshape(radius, (-1, 1))
            assert (animals.count_neighbours(radius, among) == (near & among).sum(1)).all()
            stays = ~(new & among)
            for i in np.flatnonzero(~stays):
                stays[i] = not (near[i] & stays & among).any()
            assert (animals.has_room(new, radius, among) == stays).all()
    animals.remove(new)
    assert (animals.count_neighbours(45) == ((apart <= 45) & ~new).sum(1)).all()


def test_layers_and_the_habitat_are_those_that_agents_see():
    study = square(landscape={"layers": {"heat": halves(3, 8)}})
    forms = demoscape.Animal, demoscape.AnimalArrays
    agents, model = (demoscape.PopulationModel(study, a, seed=1) for a in forms)
    heat = [agent.layer("heat") for agent in agents.agents]
    assert set(heat) == {3, 8}
    assert model.arrays.layer("heat").tolist() == heat
    model.arrays.x[0] = -1e6
    assert np.isnan(model.arrays.layer("heat")[0])
    assert model.arrays.in_habitat(model.arrays.x, model.arrays.y).tolist()[:2] == [False, True]


def test_a_population_may_die_out():
    class Doomed(TerritorialArrays):
        columns = {"fat": 1.0}
        recorded_attributes = ["fat"]

        def survival(self):
            return 0 * self.count_neighbours(9) / self.nearest_distance()

        def recruitment(self):
            return 0

        def step(self):
            self.remove([fat < 0 for fat in self.fat])

    study = small_study(forecast={"horizon": 2, "trajectories": 2})
    future = demoscape.forecast(study, animal=Doomed, seed=1, **QUIET)
    assert (future.table["mean"] == 0).all()
    assert "No animal had a value of the recorded attribute fat." in future.warnings
    assert "own attributes</h2>" not in future._page()


@pytest.mark.parametrize(
    ("members", "said"),
    [
        ({"survival": lambda self: [0.5, 0.5]}, r"Bad.survival: there are \d+ animals, but"),
        ({"settle": lambda self, new: None}, "Bad.settle: it needs True or False, and got None"),
        ({"step": lambda self: self.remove([0, 1])}, "Bad.remove: it needs True or False"),
        ({"survival": lambda self: 1.5}, "out of its range"),
        ({"step": lambda self: self.survival()}, "known only within `survival`"),
        ({"columns": ["fat"]}, "it is not a dict"),
        ({"columns": {"x": 0, "mood": "calm"}}, r"(?s)already has that name.*'calm', is not a"),
        ({"recorded_attributes": ["fat"]}, "fat is neither a column nor a property"),
        ({"columns": {"period": 0}, "recorded_attributes": "period"}, "already have a column"),
        (
            {"columns": {"fat": 1}, "step": lambda self: setattr(self, "fat", self.fat / 2)},
            "Bad.fat: it was given values of type float64, but it holds int64",
        ),
    ],
)
def test_a_mistake_in_a_rule_is_refused_in_words(members, said):
    with pytest.raises(demoscape.InputError, match=said):
        demoscape.simulate(
            small_study(), animal=type("Bad", (demoscape.AnimalArrays,), members), seed=1
        )


def test_a_simulation_does_not_depend_on_those_before_it():
    simulators = []
    for _ in range(2):
        model = demoscape.check(EVERYTHING, animal=BusyArrays)._model
        simulators.append(model.simulator())
    values, (used, fresh) = model.given_coefficients(), simulators
    used.animals(values, 1)
    again, first = (one.animals(values, 2) for one in (used, fresh))
    for name in ("identity", "exit", "fate", "measures"):
        assert (again[name] == first[name]).all()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
def test_check_run_and_validate_take_a_rule_on_arrays(tmp_path):
    class Spaced(demoscape.AnimalArrays):
        parameters = {"territory": "uniform(10, 150)"}

        def settle(self, new):
            return self.has_room(new, self.values["territory"])

    known = small_study()["values"]
    study = small_study(fixed=known, values={"territory": 70}) | PLANS
    assert demoscape.check(study, animal=Spaced).priors["territory"].startswith("uniform")
    tables = demoscape.simulate(study, animal=Spaced, seed=1).tables
    options = {"animal": Spaced, "method": "abc", "ess": 40, "seed": 1, "quiet": True}
    run = demoscape.run(study, tmp_path / "run", tables=tables, workers=2, **options)
    assert run.summary.loc["territory", "q025"] < 70 < run.summary.loc["territory", "q975"]
    assert run.forecast is not None
    assert "territory" in str(demoscape.validate(study, replicates=2, workers=1, **options))


@pytest.mark.long
def test_a_rule_on_arrays_does_not_load_mesa():
    program = (
        "import sys, demoscape; from tests.support import small_study\n"
        "demoscape.simulate(small_study(), animal=demoscape.AnimalArrays, seed=1)\n"
        "assert 'mesa' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


@pytest.mark.parametrize("how", ["the study's kernel", "assignment"])
def test_centres_that_a_rule_has_kept_stay_as_they_were(how):
    moved = []

    class Travellers(demoscape.AnimalArrays):
        def move(self):
            x = self.x
            if how == "assignment":
                self.x = x + 20
            else:
                super().move()
            moved.extend(abs(self.x - x))

    study = small_study(population={"movement": "normal"}, values={"movement.scale": 25})
    demoscape.simulate(study, animal=Travellers, seed=1)
    assert np.mean(moved) == pytest.approx(20, abs=6)


def test_assigning_one_coordinate_leaves_a_kept_array_of_the_other_in_use():
    found = []

    class Travellers(demoscape.AnimalArrays):
        def move(self):
            x, start = self.x, self.x.copy()
            self.y = self.y + 1
            x += 2
            found.extend(self.x - start)

    demoscape.simulate(small_study(), animal=Travellers, seed=1)
    assert found
    assert found == pytest.approx([2] * len(found))
