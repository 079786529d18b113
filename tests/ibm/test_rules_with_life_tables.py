import pandas as pd
import pytest

import demoscape
from demoscape.study.inputs import overlaid
from tests.ibm.test_mesa_model import STUDIES
from tests.scenarios.forecasts.random_life_tables import life_table_combination
from tests.scenarios.forecasts.studies import life_table
from tests.support import QUIET

FORMS = demoscape.Animal, demoscape.AnimalArrays


def _agree(study):
    drawn, *others = (demoscape.simulate(study, animal=a, seed=2) for a in (None, *FORMS))
    for other in others:
        pd.testing.assert_frame_equal(other.animals, drawn.animals)
        pd.testing.assert_series_equal(other.truth, drawn.truth)
    usual, *others = (demoscape.forecast(study, animal=a, seed=2, **QUIET) for a in (None, *FORMS))
    for other in others:
        assert (other.tables.keys(), other.warnings) == (usual.tables.keys(), usual.warnings)
        for name, table in usual.tables.items():
            pd.testing.assert_frame_equal(other.tables[name], table)


@pytest.mark.parametrize(
    "number", [n if n < 4 else pytest.param(n, marks=pytest.mark.long) for n in range(40)]
)
def test_rules_that_change_nothing_follow_a_life_table_as_the_array_simulator_does(number):
    study = life_table_combination(number)
    study["forecast"]["trajectories"] = 4
    study["periods"] = [study["periods"][0] - n for n in (2, 1, 0)]
    plans = study["scenarios"].items()
    study["scenarios"] = {name: plan for name, plan in plans if "habitat" not in plan}
    _agree(study)


def test_likewise_competitors_under_ceilings():
    changes = {
        "species": {name: {"capacity": {"ceiling": 15}} for name in "ab"},
        "forecast": {"horizon": 3, "trajectories": 4},
        "scenarios": {"cull": {"removal": [{"species": name, "rate": 0.2} for name in "ab"]}},
    }
    _agree(overlaid(STUDIES["competitors"], changes))


def test_a_rule_acts_on_a_life_table_but_takes_none_past_the_oldest_age():
    class Immortal(demoscape.AnimalArrays):
        def survival(self):
            return 1

    study = life_table({"survival": [0.5], "oldest": 3}, {"F": [20], "M": [20]})
    model = demoscape.PopulationModel(study, Immortal, seed=1)
    for _ in range(3):
        model.step()
    assert model.datacollector.get_model_vars_dataframe()["N"].tolist() == [40, 40, 40, 0]


def test_a_stepped_model_stays_under_its_ceiling():
    study = life_table({"litter": 3}, 40, population={"capacity": {"ceiling": 100}})
    model = demoscape.PopulationModel(study, seed=1)
    for _ in range(6):
        model.step()
    assert 70 < len(model.agents) < 130


def test_well_mixed_animals_have_no_neighbours():
    agents, model = (demoscape.PopulationModel(life_table(start=5), a, seed=1) for a in FORMS)
    for search in (next(iter(agents.agents)).neighbours, model.arrays.count_neighbours):
        with pytest.raises(demoscape.InputError, match="well mixed have no places"):
            search(10)
