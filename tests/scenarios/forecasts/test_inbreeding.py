"""Inbreeding against closed forms."""

import numpy as np
import pandas as pd
import pytest

from tests.scenarios.forecasts.studies import ahead, life_table, outcome, project, series, square

HARMLESS = {"inbreeding": 0}
AGES = {"F": 1, "M": 2}  # he is the older, so that he can be her father
# Each gives the parents of all but the founders. The mother F and the father M are alive.
PEDIGREES = {
    "unrelated": ({}, 0),
    "full siblings": ({"F": "ab", "M": "ab"}, 1 / 4),
    "half siblings": ({"F": "ab", "M": "ac"}, 1 / 8),
    "father and daughter": ({"F": "aM"}, 1 / 4),
    "first cousins": ({"c": "ab", "d": "ab", "F": "ce", "M": "gd"}, 1 / 16),
    "siblings of siblings": ({"c": "ab", "d": "ab", "F": "cd", "M": "cd"}, 3 / 8),
}


def studbook(parents):
    rows = [
        {"individual": name, "alive": "yes" if name in AGES else "no"}
        | ({"sex": name, "age": AGES[name]} if name in AGES else {})
        | dict(zip(("mother", "father"), parents.get(name, ""), strict=False))
        for name in dict.fromkeys(["F", "M", *parents])
    ]
    return pd.DataFrame(rows, columns=["individual", "sex", "age", "mother", "father", "alive"])


def one_litter(parents, size, inbreeding, trajectories):
    table = {"survival": [1, 0], "oldest": 2, "litter": size}  # only the young are left
    study = life_table(table, studbook(parents), population={"inbreeding": inbreeding})
    return outcome(project(study, 1, trajectories), "none")


@pytest.mark.parametrize("name", PEDIGREES)
def test_f_on_known_pedigrees(name):
    parents, expected = PEDIGREES[name]
    end = one_litter(parents, 1, 0, 500)
    assert end["inbreeding"] == pytest.approx(expected, abs=0.003 * (expected > 0))
    # The error that the manual states.
    assert (end["inbreeding_q975"] - end["inbreeding_q025"]) / 3.92 < 0.045


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_young_of_siblings_survive_as_the_lethal_equivalents_say(share):
    inbreeding = {"lethal_equivalents": 6, "recessive_share": share}
    end = one_litter(PEDIGREES["full siblings"][0], 20, inbreeding, 2000)
    assert end["mean"] / 20 == pytest.approx(np.exp(-3 / 4), abs=0.015)


def test_heterozygosity_falls_as_in_an_ideal_population():
    # So many are born that each one that the ceiling keeps is from a pair picked at random.
    population = HARMLESS | {"capacity": 40, "mating": "monogamous"}
    study = life_table({"oldest": 1, "litter": 30}, {"F": [20], "M": [20]}, population=population)
    made = project(study, 21, 400)
    kept = series(made, "none", "heterozygosity")
    assert kept[0] == pytest.approx(1 - 1 / 80)
    # The effective size is the number that pair, and one half more as none can self.
    size = 2 * np.random.default_rng(1).poisson(20, (2, 100_000)).min(0) + 0.5
    assert 1 - (kept[-1] / kept[1]) ** (1 / 20) == pytest.approx(np.mean(1 / (2 * size)), rel=0.06)
    assert series(made, "none", "inbreeding")[-1] == pytest.approx(1 - kept[-2], abs=0.015)


def test_broods_that_share_a_father_lower_the_effective_size():
    values = {"density": 50, "survival": 0, "recruitment": 4}
    made = ahead(square(values), 20, 300, HARMLESS | {"capacity": 50})
    kept = series(made, "none", "heterozygosity")
    # An animal's young have a variance of 1 as their mother, and of 2 as their father.
    effective_size = 4 * 50 / (3 + 2)
    assert 1 - (kept[-1] / kept[0]) ** (1 / 20) == pytest.approx(1 / (2 * effective_size), rel=0.06)


def test_selection_purges_recessive_lethals_but_not_the_rest():
    def late_growth(share):
        population = {"inbreeding": {"lethal_equivalents": 4, "recessive_share": share}}
        table, population["capacity"] = {"oldest": 1, "litter": 30, "survival": [1]}, 16
        study = life_table(table, {"F": [3], "M": [3]}, population=population)
        return outcome(project(study, 40, 60), "none")["stochastic_growth"]

    assert np.log(15) - late_growth(1) < 0.25 < 0.7 < np.log(15) - late_growth(0)


def test_releases_rescue_an_inbred_population():
    table = {"survival": [0.6, 0.6], "oldest": 5, "litter": 2}
    study = life_table(table, 12, population={"inbreeding": 8, "capacity": 25})
    rescue = {"release": {"number": 4, "start": 10, "stop": 10}}
    made = project(study, 12, rescue=rescue)
    inbred, rescued = (series(made, name, "heterozygosity") for name in ("none", "rescue"))
    assert (inbred[:11] == rescued[:11]).all()
    assert rescued[12] > inbred[12] + 0.05
    assert outcome(made, "rescue")["inbreeding"] < outcome(made, "none")["inbreeding"] - 0.02


def test_inbreeding_thins_the_recruits_of_a_model_of_formulas():
    study = square({"density": 6, "survival": 0.6, "recruitment": 0.5})
    plain, harmless, harmful = (
        ahead(study, 15, 500, keys) for keys in ({}, HARMLESS, {"inbreeding": 12})
    )
    assert (series(harmless, "none") == series(plain, "none")).all()
    assert series(harmful, "none")[1] == series(plain, "none")[1]
    assert series(harmful, "none")[-1] < 0.6 * series(plain, "none")[-1]
