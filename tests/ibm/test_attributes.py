import threading
from collections import deque

import h5netcdf
import numpy as np
import pandas as pd
import pytest

import demoscape
from demoscape.model.posterior import Posterior, Snapshot
from demoscape.report.storage import read_posterior, write_posterior
from tests.ibm.test_mesa_model import STUDIES
from tests.support import QUIET, small_study

# Nobody dies or is born, so an animal's tenure is the number of periods so far.
STILL = small_study(values={"survival": 1.0, "recruitment": 0.0})
AHEAD = {"forecast": {"horizon": 3, "trajectories": 4}}


class Tenant(demoscape.Animal):
    recorded_attributes = ["tenure", "is_old"]

    def __init__(self, model):
        super().__init__(model)
        self.tenure = 0

    @property
    def is_old(self):
        return self.tenure > 4

    def step(self):
        self.tenure += 1


class Tenants(demoscape.AnimalArrays):
    columns = {"tenure": 0, "is_old": False, "fat": 0.5}
    recorded_attributes = ["tenure", "is_old"]

    def step(self):
        self.tenure += 1
        self.is_old = self.tenure > 4


FORMS = pytest.mark.parametrize("animal", [Tenant, Tenants])


@FORMS
def test_they_are_recorded_in_the_truth_and_by_the_collector(animal, tmp_path):
    drawn = demoscape.simulate(STUDIES["competitors"], tmp_path / "out", animal=animal, seed=1)
    saved = pd.read_csv(tmp_path / "out/animals.csv")
    assert (saved["tenure"] == saved.groupby("individual").cumcount() + 1).all()
    model = demoscape.PopulationModel(STUDIES["competitors"], animal, seed=1)
    model.step()
    model.step()
    pd.testing.assert_frame_equal(model.surveyed().animals, drawn.animals)
    means = model.datacollector.get_model_vars_dataframe()
    for name, rows in (("tenure.mean", saved), ("b.tenure.mean", saved.query("species == 'b'"))):
        assert means[name].tolist() == pytest.approx(
            rows.groupby("period")["tenure"].mean().tolist()
        )
    if animal is Tenant:
        each = model.datacollector.get_agent_vars_dataframe()
        assert sorted(each["tenure"]) == sorted(saved["tenure"])


@FORMS
def test_they_carry_into_a_forecast_from_values_and_are_reported(animal):
    plans = {"none": {}, "more": {"release": {"number": 10}}}
    future = demoscape.forecast(
        STILL | AHEAD | {"scenarios": plans}, animal=animal, seed=1, **QUIET
    )
    table = future.tables["attributes"].set_index(["scenario", "attribute"]).sort_index()
    assert table.loc["none", "tenure"]["mean"].tolist() == [3, 4, 5, 6]
    assert table.loc["none", "is_old"]["q025"].tolist() == [0, 0, 1, 1]
    assert 3 < table.loc["more", "tenure"]["mean"].iloc[1] < 4  # the released start from 0
    assert not [said for said in future.warnings if "attribute" in said]
    if animal is Tenants:
        page = future._page()
        assert 'alt="Mean tenure, through time"' in page
        assert '<td data-label="2006"><span>6.00</span>' in page


def test_an_agent_keeps_values_of_many_kinds_and_the_rest_are_named():
    seen = []

    def things(agent):
        return [None, "a\nb", (1, 2.5), {3}, {("k", 1): [True]}, deque([agent.identity], 4)]

    class Hoarder(demoscape.Animal):
        def settle(self):
            self.things, self._map = things(self), np.eye(2, dtype=np.float32)
            self.mate = next(iter(self.model.agents))
            self.mate_was, self.lock = self.mate.identity, threading.Lock()
            return True

        def step(self):
            if not hasattr(self, "lock"):  # in the forecast
                assert self.things == things(self)
                assert (self.things[-1].maxlen, self._map.dtype, self._map.shape) == (
                    4,
                    "f4",
                    (2, 2),
                )
                assert self.mate in self.model.agents
                seen.append(self.mate.identity == self.mate_was)

    future = demoscape.forecast(STILL | AHEAD, animal=Hoarder, seed=1, **QUIET)
    assert len(seen) > 100
    assert all(seen)
    assert [said for said in future.warnings if "start afresh: lock." in said]


def test_recruits_can_inherit_a_column():
    class Lineages(demoscape.AnimalArrays):
        columns = {"line": 0.0}
        recorded_attributes = ["line"]

        def enter(self, new):
            drawn = np.where(self.parent, self.of_parents("line"), self.rng.random(len(self)))
            self.line[new] = drawn[new]

    study = small_study(values={"survival": 0.2, "recruitment": 0.9})
    pedigree = demoscape.simulate(study, animal=Lineages, seed=1).pedigree.set_index("individual")
    young = pedigree[pedigree["parent"] != ""]
    assert len(young) > 20
    assert young["line"].tolist() == pedigree.loc[young["parent"], "line"].tolist()


def test_text_is_not_recorded():
    class Moody(demoscape.Animal):
        recorded_attributes, mood = ["mood"], "calm"

    with pytest.raises(demoscape.InputError, match="mood holds a str, and only numbers"):
        demoscape.simulate(STILL, animal=Moody, seed=1)


@FORMS
def test_a_snapshot_keeps_them_in_its_file(animal, tmp_path):
    model = demoscape.check(small_study(), animal=animal)._model
    simulator, values = model.simulator(), model.given_coefficients()
    snapshots = [Snapshot(0, n, simulator.animals(values, n)) for n in range(8)]
    if animal is Tenant:
        del snapshots[0].animals["own.tenure"]  # as where all the agents have died
    draws = np.random.default_rng(1).normal(size=(1, 8, len(values)))
    posterior = Posterior("abc", model.parameters.names, draws, draws, snapshots, None, None)
    write_posterior(posterior, path := tmp_path / "posterior.nc")
    record = {"method": "abc", "details": {"effective_size": 8}, "shortfall": None}
    read = read_posterior(path, record, model.parameters).snapshots
    assert "own.tenure" in snapshots[1].animals
    for before, after in zip(snapshots, read, strict=True):
        for name in (name for name in before.animals if name.startswith("own.")):
            np.testing.assert_array_equal(after.animals[name], before.animals[name], strict=True)
    with h5netcdf.File(path, "a") as file:
        file["attributes"].attrs["format_version"] = 2
    with pytest.raises(demoscape.InputError, match="Upgrade demoscape"):
        read_posterior(path, record, model.parameters)


@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
@pytest.mark.parametrize(
    "animal",
    [pytest.param(Tenants, marks=pytest.mark.slow), pytest.param(Tenant, marks=pytest.mark.long)],
)
def test_they_carry_from_a_saved_fit(animal, tmp_path):
    known = {name: value for name, value in STILL["values"].items() if name != "traps.baseline"}
    study = STILL | AHEAD | {"fixed": known}
    tables = demoscape.simulate(study, animal=animal, seed=1).tables
    options = {"method": "abc", "ess": 20, "max_simulations": 1, "seed": 1} | QUIET
    demoscape.fit(study, tmp_path / "run", tables=tables, animal=animal, **options)
    for form in (Tenant, Tenants)[animal is Tenants :]:  # either can follow a fit of the other
        future = demoscape.forecast(tmp_path / "run", animal=form, **QUIET)
        assert future.tables["attributes"]["mean"].tolist()[:4] == [3, 4, 5, 6]
    stored = demoscape.open_run(tmp_path / "run").forecast.tables["attributes"]
    pd.testing.assert_frame_equal(stored, future.tables["attributes"], check_dtype=False)
    assert "Mean tenure, through time" in (tmp_path / "run/report.html").read_text("utf-8")


def test_the_dead_are_left_out_and_what_is_shared_starts_afresh():
    pack, met = {"size": 0}, []

    class Neighbourly(demoscape.Animal):
        def __init__(self, model):
            super().__init__(model)
            self.known, self.scores, self.pack, self.steps = [], {}, pack, 0

        def step(self):
            met.append((self.steps, len(self.known)))
            assert self.pack is pack and all(one.x > -1e9 for one in [*self.known, *self.scores])
            self.known = self.known + self.neighbours(150)
            self.scores, self.steps = dict.fromkeys(self.known, 1), self.steps + 1

    future = demoscape.forecast(small_study() | AHEAD, animal=Neighbourly, seed=1, **QUIET)
    assert max(met)[0] > 3 and max(met)[1] > 0
    assert [said for said in future.warnings if "start afresh: pack." in said]
