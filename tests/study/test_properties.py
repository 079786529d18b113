"""What must hold for any study: its files read back, in any order, from any origin."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import demoscape
from demoscape.model.individuals.loading import load_model
from demoscape.scenarios.simulation.individuals import survey_tables
from demoscape.scenarios.simulation.other_formats import write_for_secr
from demoscape.scenarios.simulation.study_copy import write_study
from tests.exactness.replicates import chain_at, truths
from tests.study.desk import essence, says
from tests.support import detector_grid, small_study

seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)
seeded = settings(seeded, phases=[Phase.generate], report_multiple_bugs=False)  # shrinking is slow
AWKWARD = ["007", "7", "1601.42010", "1e3", "=1+1", "<script>", "$x$", "../a", "a b", "a,b", "#1"]
AWKWARD += ["a;b", "it's", "-5", "é", "x", "ID", "1,5"]
names = st.lists(st.sampled_from(AWKWARD), min_size=3, max_size=6, unique=True)


@st.composite
def studies(draw):
    """Awkward names, uneven effort, deaths, unknown sexes, and periods with no captures."""
    places, animals = draw(names), draw(names)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    periods, occasions = [2020, 2021, 2022][: draw(st.integers(1, 3))], draw(st.integers(1, 4))
    xy = rng.uniform(0, 300, (2, len(places))).round(draw(st.sampled_from([0, 3, 12])))
    detectors = pd.DataFrame({"detector": places, "x": xy[0], "y": xy[1]})
    detectors["height"] = rng.uniform(1, 9, len(places)).round(3)
    keys = ["period", "occasion", "detector"]
    slots = pd.MultiIndex.from_product([periods, range(1, occasions + 1), places], names=keys)
    amounts = draw(st.sampled_from([[1], [0, 1, 1], [0, 0.5, 1.125, 10], [0, 1, 2, 3]]))
    effort = slots.to_frame(index=False).assign(effort=rng.choice(amounts, len(slots)))
    effort.loc[: len(places) - 1, "effort"] = amounts[-1]
    run, lives = effort.query("effort > 0")[keys], []
    for animal in animals:
        life = run.sample(rng.integers(1, 4), random_state=rng).sort_index()
        life = life.assign(individual=animal, sex=rng.choice(["F", "M", ""]), fate="released")
        lives.append(life.drop_duplicates(["period", "occasion"]).copy())
        lives[-1].iloc[-1, -1] = rng.choice(["released", "dead"])
    survey = {"kind": "traps", "detector": "multi", "occasions": occasions, "deaths": True}
    survey |= {"detectors": detectors, "effort": effort, "captures": pd.concat(lives)}
    return {
        "periods": periods,
        "landscape": {"buffer": 100, "cell": 50},
        "surveys": {"nets": survey | {"sigma": "~ sex + height"}},
    }


@seeded
@given(studies())
def test_tidy_tables_are_read_back_as_they_were_written(tmp_path_factory, study):
    model = load_model(study)
    write_study(model, folder := tmp_path_factory.mktemp("tidy"))
    np.testing.assert_equal(essence(load_model(folder)), essence(model))


@seeded
@given(studies())
def test_secrs_files_are_read_back_as_they_were_written(tmp_path_factory, study):
    model, folder = load_model(study), tmp_path_factory.mktemp("secr")
    write_for_secr(model, survey_tables(model, model.observations), folder)
    shared = folder / "secr/nets-traps.txt"
    layouts = {
        str(period): shared if shared.exists() else folder / f"secr/nets-traps-{period}.txt"
        for period in study["periods"]
    }
    survey = {key: study["surveys"]["nets"][key] for key in ("kind", "detector", "sigma", "deaths")}
    survey |= {"format": "secr", "captures": folder / "secr/nets-captures.txt", "layouts": layouts}
    again = load_model(study | {"surveys": {"nets": survey}})
    np.testing.assert_equal(essence(again), essence(model))


def shuffled(study, seed):
    study = copy.deepcopy(study)
    for survey in study["surveys"].values():
        for key, table in survey.items():
            if isinstance(table, pd.DataFrame):
                survey[key] = table.sample(frac=1, random_state=seed)
    return study


@seeded
@given(studies(), st.integers(0, 2**31))
def test_the_model_does_not_depend_on_the_order_of_rows(study, seed):
    np.testing.assert_equal(essence(load_model(shuffled(study, seed))), essence(load_model(study)))


@pytest.mark.slow
def test_nor_do_the_draws_of_a_fit():
    study = small_study(2)
    study["surveys"]["traps"]["captures"] = demoscape.simulate(study, seed=1).tables[
        "traps.captures"
    ]
    one, other = (
        demoscape.fit(keys, seed=1, ess=50, workers=1, quiet=True).summary
        for keys in (study, shuffled(study, 1))
    )
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def log_density(east, north, seed):
    """Of values from the prior, and of the population and captures drawn with them."""
    detectors = detector_grid().eval(f"x = x + {east}").eval(f"y = y + {north}")
    changes = {"population": {"movement": "normal"}, "values": {"movement.scale": 40}}
    model = load_model(
        small_study(surveys={"traps": {"detectors": detectors}}, **changes), None, False
    )
    (truth,) = truths(model, 1, "origin", seed)
    return chain_at(truth)[1].log_density


@pytest.mark.slow
@settings(seeded, max_examples=10)
@given(st.floats(-9e5, 9e5), st.floats(-1e7, 1e7), st.integers(0, 1000))
def test_log_densities_do_not_depend_on_the_origin(east, north, seed):
    assert log_density(east, north, seed) == pytest.approx(log_density(0, 0, seed), abs=1e-6)


@pytest.mark.slow
def test_simulate_writes_for_secr_under_a_safe_name(tmp_path):
    study = small_study()
    study["surveys"] = {"../a": study["surveys"]["traps"]}
    study["values"] = {key.replace("traps", "../a"): v for key, v in study["values"].items()}
    simulation = demoscape.simulate(study, tmp_path / "sim", seed=1, format="secr")
    captures, traps = sorted((tmp_path / "sim/secr").iterdir())
    assert says(captures.read_text().splitlines()[0], "read.capthist", traps.name, "proximity")
    study["surveys"]["../a"] |= {"format": "secr", "captures": captures, "detectors": traps}
    assert load_model(study).data_fingerprint() == load_model(tmp_path / "sim").data_fingerprint()
    with pytest.raises(demoscape.InputError, match="counts at sites"):
        simulation.save(tmp_path / "other", format="unmarked")
    assert [path.name for path in tmp_path.iterdir()] == ["sim"]
