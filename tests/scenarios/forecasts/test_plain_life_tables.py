"""Random life tables and actions, beside forecasters that share no code with demoscape."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demoscape
from demoscape.study.inputs import overlaid
from tests.scenarios.forecasts import plain_pedigree
from tests.scenarios.forecasts.comparisons import assert_no_drift, compare
from tests.scenarios.forecasts.plain_life_table import LifeTableForecaster
from tests.scenarios.forecasts.plain_pedigree import PedigreeForecaster
from tests.scenarios.forecasts.random_life_tables import life_table_combination
from tests.scenarios.forecasts.random_models import Dice
from tests.support import QUIET

pytestmark = pytest.mark.slow
COMBINATIONS, FALSE_ALARM = 60, 0.01
INBRED, PEDIGREES = 8, 600


@pytest.fixture(scope="module")
def forecasts():
    more = {"forecast": {"trajectories": 500}}
    studies = {n: overlaid(life_table_combination(n), more) for n in range(COMBINATIONS)}
    return {n: (one, demoscape.forecast(one, seed=n, **QUIET)) for n, one in studies.items()}


@pytest.fixture(scope="module")
def comparisons(forecasts):
    found = {n: compare(study, made.tables, n) for n, (study, made) in forecasts.items()}
    return pd.concat(found, names=["combination", None]).reset_index(level=0)


def test_every_mean_risk_and_quantile_agrees(comparisons):
    print(f"{len(comparisons):,} comparisons; the least p is {comparisons['p'].min():.2g}")
    assert len(comparisons) > 8000
    failures = comparisons[~(comparisons["p"] > FALSE_ALARM / len(comparisons))]
    assert failures.empty, failures.head(40).to_string()


@pytest.mark.parametrize("scenario", ["none", "first", "second"])
def test_small_differences_do_not_add_up(comparisons, scenario):
    assert_no_drift(comparisons, scenario, 0.9 * COMBINATIONS, FALSE_ALARM)


def words_in(keys):
    if isinstance(keys, dict):
        return {word for key, inner in keys.items() for word in {key, *words_in(inner)}}
    if isinstance(keys, list):
        return set().union(*map(words_in, keys))
    return {keys.partition("(")[0]} if isinstance(keys, str) else set()


def test_the_combinations_cover_the_manual(forecasts):
    wanted = """survival_sd male_survival male_breeding_ages breeding breeding_sd correlation allee
    sex_ratio breeding_at_capacity steepness ceiling density sd monogamous one-sex F uniform regions
    dispersal dispersal_ages dispersal_sex dispersal_survival harvest release translocation habitat
    scale catastrophe variation max_age"""
    counts = Counter(word for study, _ in forecasts.values() for word in words_in(study))
    assert {word: counts[word] for word in wanted.split() if counts[word] < 5} == {}


WRONG_RULES = {
    "monogamous": ("mated", lambda self, own: own * self.adult * [[1], [0]]),
    "survival_sd": ("in_year", lambda self, mean, sd, z: mean + 0 * z),
    "breeding_at_capacity": ("crowding", lambda self, part, size, ceiling: 0 * size + 1),
    "dispersal": ("disperse", lambda self, animals, habitat: animals),
    "ceiling": ("ceiling", lambda *_: None),
}


@pytest.mark.parametrize("feature", WRONG_RULES)
def test_a_wrong_rule_is_caught(forecasts, comparisons, feature, monkeypatch):
    monkeypatch.setattr(LifeTableForecaster, *WRONG_RULES[feature])
    assert any(
        compare(study, made.tables, n, ["none"])["p"].min() < FALSE_ALARM / len(comparisons)
        for n, (study, made) in forecasts.items()
        if feature in words_in(study)
    )


def inbred_combination(number):
    dice = Dice(f"inbred {number}")
    table = {"survival": [0.7, dice.between(0.4, 0.7)], "oldest": 4, "litter": dice.randint(3, 5)}
    population = {
        "life_table": table | {"breeding_ages": [1]},
        "start": {"F": [dice.randint(1, 3)], "M": [1, dice.randint(0, 2)]},
        "capacity": dice.randint(10, 20),
        "mating": ["polygynous", "monogamous"][number % 2],
        "inbreeding": {"lethal_equivalents": 8, "recessive_share": [0, 0.5, 1][number % 3]},
    }
    actions = dice.some(0.5, release={"number": 1}, harvest={"rate": 0.1})
    options = {"horizon": 7, "trajectories": 2000}
    return {"population": population, "forecast": options, "scenarios": {"plan": actions}}


def scores(number):
    study = inbred_combination(number)
    ours = demoscape.forecast(study, seed=number, **QUIET).tables["outcomes"].iloc[0]
    plain = PedigreeForecaster(study, "plan", number)
    ends = pd.DataFrame([plain.trajectory() for _ in range(PEDIGREES)])
    ends.columns = "mean", "heterozygosity", "inbreeding"
    ends["extinction"] = ends["mean"] == 0
    errors = (ends.var() + 1e-3 * (ends.var() == 0)) / ends.count() * (1 + PEDIGREES / 2000)
    return (ours[ends.columns] - ends.mean()) / errors**0.5


LIMIT = stats.norm.isf(FALSE_ALARM / (8 * INBRED))


@pytest.mark.parametrize("number", range(INBRED))
def test_gene_dropping_agrees_with_exact_pedigrees(number):
    assert abs(scores(number)).max() < LIMIT


def test_inbreeding_that_is_counted_twice_is_caught(monkeypatch):
    monkeypatch.setattr(plain_pedigree.math, "exp", lambda x, exp=np.exp: exp(2 * x))
    assert abs(scores(0)).max() > LIMIT
