import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.ibm.processes.removals import remove_number
from demoscape.ibm.simulator import advance, found, set_community
from demoscape.ibm.state.animals import Fate, animals_from, columns_of
from demoscape.model.individuals.loading import load_model
from tests.support import small_study, unwatched


def first_period(study, key=1):
    model = load_model(study, with_data=False)
    world = model.world(4096)
    assert set_community(world.community, model.given_coefficients())
    found(world.community, world.animals, key)
    return world.community, world.animals


def test_taking_one_animal_out_leaves_the_luck_of_the_others():
    movement = {"movement": "normal", "natal_dispersal": "normal"}
    scales = {"movement.scale": 30, "natal_dispersal.scale": 60, "recruitment": 1.0}
    population, animals = first_period(unwatched(4, population=movement, values=scales))
    histories = []
    for taken in (None, 3):
        own = animals_from(columns_of(animals), 4096)
        if taken:
            own.fate[taken] = Fate.REMOVED
        for step in population.steps[:-1]:
            advance(population, own, step, 1)
        table = columns_of(own)
        rows = zip(table["identity"], table["parent"], table["exit"], table["x"], strict=True)
        histories.append({one: (parent, exit, x[exit]) for one, parent, exit, x in rows})
    whole, without = histories
    family = {animals.identity[3]}
    for one, (parent, _, _) in whole.items():
        family |= {one} if parent in family else set()
    assert len(family) > 1
    others = whole.keys() - family
    assert without.keys() == others | {animals.identity[3]}
    assert all(whole[one] == without[one] for one in others)


def test_a_harvest_takes_its_number_at_random_and_a_larger_one_takes_the_same_and_more():
    _, animals = first_period(unwatched())
    count, times = animals.count, np.zeros(animals.count)

    def taken(number, key):
        animals.fate[:] = Fate.NATURAL
        assert remove_number(animals, 0, 0, number, key) == min(number, count)
        return animals.fate[:count] == Fate.REMOVED

    for key in range(2000):
        few, more = taken(5, key), taken(9, key)
        assert (few.sum(), more.sum()) == (5, 9)
        assert more[few].all()
        times += few
    assert stats.chisquare(times).pvalue > 0.001
    assert taken(count + 4, 0).all()


def test_one_seed_gives_one_study_and_another_gives_another():
    first, again, other = (demoscape.simulate(small_study(), seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.tables["traps.captures"], again.tables["traps.captures"])
    pd.testing.assert_frame_equal(first.animals, again.animals)
    assert not first.animals.equals(other.animals)


def test_the_truth_counts_the_animals_and_every_recruit_had_a_living_parent():
    simulation = demoscape.simulate(small_study(4), seed=3)
    animals, captures = simulation.animals, simulation.tables["traps.captures"]
    sizes, entry = animals.groupby("period").size(), animals.groupby("individual").first()
    assert [simulation.truth[f"N[{period}]"] for period in sizes.index] == sizes.tolist()
    assert simulation.truth["recruits[2003]"] == (entry["period"] == "2003").sum() > 0
    alive = set(zip(animals["individual"], animals["period"], strict=True))
    recruits = entry[entry["period"] != "2001"]
    assert all((row.parent, str(int(row.period) - 1)) in alive for row in recruits.itertuples())
    assert set(zip(captures["individual"], captures["period"], strict=True)) <= alive


def test_a_population_needs_no_survey(tmp_path):
    study = small_study()
    demoscape.simulate(study, tmp_path / "first", seed=1)
    alone = study | {"landscape": {"habitat": tmp_path / "first/habitat.tif"}, "surveys": {}}
    alone["values"] = {"density": 60, "survival": 0.7, "recruitment": 0.3}
    demoscape.simulate(alone, tmp_path / "alone", seed=1)
    truth = [pd.read_csv(tmp_path / name / "truth.csv", index_col=0) for name in ("first", "alone")]
    assert list(truth[1].columns) == ["value"]
    assert truth[0].loc["N[2003]", "value"] == truth[1].loc["N[2003]", "value"]


def test_an_exploding_population_is_refused_with_a_remedy():
    with pytest.raises(demoscape.InputError, match=r"passed the limit.*Lower density"):
        demoscape.simulate(unwatched(values={"density": 1e12}), seed=1)
