import gc
import inspect
import weakref

import mesa
import pandas as pd
import pytest

import demoscape
from demoscape.study.inputs import overlaid
from tests.support import QUIET, fitted, small_study

EVERYTHING = small_study(
    4,
    intervals=[1, 2, 0.5],
    population={
        "survival": "~ sex + local_density",
        "recruitment": {"formula": "~ N", "sex": "F", "min_age": 2},
        "immigration": "~ 1",
        "movement": {"kernel": "normal", "emigration": True},
        "natal_dispersal": {"kernel": "selection", "preference": "~ scale(x)"},
        "local_density": {"radius": 100},
        "covariates": {"weight": {"mean": 20, "sd": 2}},
        "removals": pd.DataFrame({"period": [2001, 2001, 2003]}),
    },
    surveys={"traps": {"deaths": True, "baseline": "~ bk + weight"}},
    values={
        "survival[sex=M]": 0.5,
        "survival[local_density]": -0.002,
        "recruitment": 1.5,
        "recruitment[N]": -0.01,
        "immigration": 4,
        "movement.scale": 40,
        "natal_dispersal.scale": 80,
        "natal_dispersal.preference[scale(x)]": 1,
        "sex_ratio": 0.4,
        "age.share": 0.6,
        "weight.mean": 20,
        "weight.sd": 2,
        "traps.baseline[bk]": 1,
        "traps.baseline[weight]": 0.01,
        "traps.mortality": 0.03,
    },
)
STUDIES = {
    "plain": small_study(),
    "everything": EVERYTHING,
    "expected": small_study(
        population={"recruitment": {"from": "expected"}, "movement": "independent"}
    ),
    "competitors": {
        "periods": [1, 2, 3],
        "landscape": small_study()["landscape"],
        "species": {"a": {}, "b": {"inhibition": "a"}},
        "surveys": small_study()["surveys"],
        "values": {"b.inhibition": 25, "traps.baseline": 0.3, "traps.sigma": 50}
        | {f"{name}.density": 60 for name in "ab"}
        | {f"{name}.{rate}": 0.5 for name in "ab" for rate in ("survival", "recruitment")},
    },
    "independent": overlaid(
        small_study(1), {"periods": [1, 2, 3], "population": {"dynamics": "independent"}}
    ),
}


class Doomed(demoscape.Animal):
    """Lives or dies by a parameter of its own."""

    parameters = {"luck": "uniform(0, 1)"}

    def survival(self):
        return self.model.values["luck"]

    def recruitment(self):
        return 0


@pytest.mark.parametrize(
    "name", [*STUDIES, "natal-dispersal", "site-fidelity", "pedigree", "unmarked-years", "whales"]
)
def test_one_seed_gives_the_array_simulators_population_and_captures(name, tmp_path):
    study = STUDIES.get(name) or demoscape.example(name, tmp_path / name)
    arrays, model = demoscape.simulate(study, seed=4), demoscape.PopulationModel(study, seed=4)
    assert isinstance(model, mesa.Model)
    for _ in range(arrays.animals["period"].nunique() - 1):
        model.step()
    forms = demoscape.Animal, demoscape.AnimalArrays
    for agents in (model.surveyed(), *(demoscape.simulate(study, animal=a, seed=4) for a in forms)):
        pd.testing.assert_frame_equal(agents.animals, arrays.animals, check_exact=True)
        for key, table in arrays.tables.items():
            pd.testing.assert_frame_equal(agents.tables[key], table)
    collected = model.datacollector.get_model_vars_dataframe()
    present = arrays.animals.query("present == 1") if name == "whales" else arrays.animals
    sizes = present.groupby("period").size()
    assert dict(zip(collected["period"], collected["N"], strict=True)) == sizes.to_dict()
    assert sorted(model.datacollector.get_agent_vars_dataframe()["x"]) == sorted(
        arrays.animals["x"]
    )


def test_one_seed_gives_the_array_simulators_forecast():
    study = EVERYTHING | {
        "forecast": {"horizon": 3, "trajectories": 5},
        "scenarios": {"take": {"harvest": {"mean": 3}}},
    }
    arrays, *rules = (
        demoscape.forecast(study, animal=a, seed=1, **QUIET).table
        for a in (None, demoscape.Animal, demoscape.AnimalArrays)
    )
    for table in rules:
        pd.testing.assert_frame_equal(table, arrays)


def test_it_steps_on_past_the_study_and_takes_other_values():
    model = demoscape.PopulationModel(small_study(), seed=1, survival=1.0, recruitment=0.0)
    start = len(model.agents)
    for _ in range(6):
        model.step()
    assert (model.period, len(model.agents), model.values["survival"]) == ("2007", start, 1)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_batch_run_gives_replicates_that_differ_and_repeat_with_the_seed(processes, tmp_path):
    demoscape.simulate(small_study(), tmp_path / "data", seed=1)

    def paths(seeds):
        settings = {"study": str(tmp_path / "data/study.toml"), "seed": seeds}
        rows = mesa.batch_run(
            demoscape.PopulationModel, settings, processes, max_steps=2, display_progress=False
        )
        return pd.DataFrame(rows).groupby("RunId")["x"].sum().tolist()

    first, second, first_again, unseeded, also_unseeded = paths([1, 2, 1, None, None])
    assert first == first_again
    assert len({first, second, unseeded, also_unseeded}) == 4


def _batch(settings, kind=demoscape.PopulationModel, **options):
    settings = {"study": [small_study()]} | settings
    rows = pd.DataFrame(
        mesa.batch_run(kind, settings, max_steps=2, display_progress=False, **options)
    )
    return rows.groupby("RunId").agg({"seed": "first", "x": "sum"})


def test_a_batch_reports_each_runs_seed_so_that_it_can_be_repeated():
    class Subclass(demoscape.PopulationModel):
        pass

    unseeded = _batch({"survival": [0.7, 0.7]})
    assert unseeded["seed"].nunique() == 2
    pd.testing.assert_frame_equal(_batch({"seed": list(unseeded["seed"])}, Subclass), unseeded)


def test_mesas_own_name_for_the_seeds_serves_too():
    is_an_argument = "rng" in inspect.signature(mesa.batch_run).parameters  # as in Mesa 3.5
    found = _batch({}, rng=[5, 6]) if is_an_argument else _batch({"rng": [5, 6]})
    pd.testing.assert_frame_equal(found, _batch({"seed": [5, 6]}))


def test_newer_mesas_find_no_seed_to_overwrite():
    """They ask this, and CI has Mesa 3.3."""
    arguments = inspect.signature(demoscape.PopulationModel).parameters
    assert "seed" not in arguments
    assert "rng" in arguments
    assert arguments["seed"].default is None


def test_a_model_that_has_grown_too_large_stays_stopped():
    model = demoscape.PopulationModel(
        small_study(), demoscape.AnimalArrays, seed=1, recruitment=1e4
    )
    model.step()
    model.step()
    assert not model.running
    assert len(model.datacollector.get_model_vars_dataframe()) == 1


def test_a_rule_of_the_users_acts_and_is_refused_by_mcmc_by_name():
    study = small_study(values={"luck": 0.0})
    assert demoscape.simulate(study, animal=Doomed, seed=1).truth[["luck", "N[2002]"]].tolist() == [
        0,
        0,
    ]
    assert demoscape.check(study, animal=Doomed).priors["luck"].startswith("uniform(0, 1)")
    with pytest.raises(demoscape.InputError, match="MCMC cannot fit Doomed"):
        fitted(study, true_study=small_study(), animal=Doomed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::demoscape.ConvergenceWarning")
def test_a_saved_run_needs_its_class_back_to_forecast(tmp_path):
    known = {
        "density": 30,
        "survival": 0.5,
        "recruitment": 0,
        "traps.baseline": 0.3,
        "traps.sigma": 50,
    }
    study = small_study(
        2, fixed=known, values={"luck": 0.5}, forecast={"horizon": 30, "trajectories": 20}
    )
    tables = demoscape.simulate(study, animal=Doomed, seed=1).tables
    options = {
        "method": "abc",
        "ess": 20,
        "max_simulations": 1,
        "seed": 1,
        "workers": 2,
        "quiet": True,
    }
    demoscape.fit(study, tmp_path / "run", tables=tables, animal=Doomed, **options)
    assert "luck" in demoscape.open_run(tmp_path / "run").summary.index
    with pytest.raises(demoscape.InputError, match="animal=Doomed"):
        demoscape.forecast(tmp_path / "run", **QUIET)
    assert demoscape.forecast(tmp_path / "run", animal=Doomed, **QUIET).table["q500"].iloc[-1] == 0


def test_models_made_for_a_fit_are_not_kept_alive():
    made = []

    class Watched(demoscape.Animal):
        def step(self):
            made.append(weakref.ref(self.model))

    demoscape.simulate(small_study(1), animal=Watched, seed=1)
    gc.collect()
    assert made
    assert made[0]() is None


def test_an_animal_put_off_the_map_is_removed():
    model = demoscape.PopulationModel(EVERYTHING, seed=1)
    stray = next(iter(model.agents))
    stray.y = 1e9
    model.step()
    assert stray not in model.agents


def test_a_value_is_replaced_however_the_study_spells_its_name():
    study = small_study(population={"survival": "~ I(x / 100)"})
    study["values"]["survival[I(x / 100)]"] = 0.1
    model = demoscape.PopulationModel(study, seed=1, **{"survival[I(x/100)]": 0.2})
    assert model.values["survival[I(x/100)]"] == 0.2


def test_too_many_founders_are_refused_in_words():
    with pytest.raises(demoscape.InputError, match="in the first period"):
        demoscape.PopulationModel(small_study(1), seed=1, density=1e6)


def test_a_model_that_narrows_its_habitat_loses_the_animals_outside():
    class Western(demoscape.PopulationModel):
        def in_habitat(self, x, y):
            return x < 200 and super().in_habitat(x, y)

    model = Western(small_study(), seed=1)
    for _ in range(4):
        assert 0 < max(agent.x for agent in model.agents) < 200
        model.step()
