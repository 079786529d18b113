"""Check 3: the simulator's mean numbers, against the recursions that they should follow."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from demoscape.ibm.simulator import set_population
from tests.exactness import field
from tests.exactness.known_values import AREA, ELEV, assert_mean, fixed_model, populations

pytestmark = pytest.mark.slow

RATES = {"density": 20, "survival": 0.7, "recruitment": 0.45}


def alive(animals, t):
    return (animals["entry"] <= t) & (t <= animals["exit"])


@pytest.mark.parametrize("source", ["parents", "expected"])
def test_mean_growth_over_uneven_intervals_with_immigrants(source):
    population = {"recruitment": {"from": source}, "immigration": "~ 1"}
    model = fixed_model(3, population, RATES | {"immigration": 4}, intervals=[0.5, 2])
    drawn, mean = populations(model, 4000), 20 * AREA
    assert_mean([(alive(animals, 0).sum() - mean) ** 2 for animals in drawn], mean)
    for t, length in enumerate([0.5, 2]):
        mean = mean * (0.7**length + 0.45 * length) + 4 * length
        assert_mean([alive(animals, t + 1).sum() for animals in drawn], mean)


@pytest.mark.parametrize(("source", "breeders"), [("parents", -6), ("expected", 0)])
def test_removed_animals_neither_survive_nor_breed(source, breeders):
    removals = pd.DataFrame({"period": [1] * 6})
    model = fixed_model(2, {"recruitment": {"from": source}, "removals": removals}, RATES)
    mean = 0.7 * (20 * AREA - 6) + 0.45 * (20 * AREA + breeders)
    assert_mean([alive(animals, 1).sum() for animals in populations(model, 4000)], mean)


@pytest.mark.parametrize("source", ["parents", "expected"])
def test_sexes_and_ages_follow_their_projection_matrix(source):
    population = {
        "survival": "~ sex + age",
        "recruitment": {"from": source, "sex": "F", "min_age": 2},
        "age": {"oldest": 3, "initial": "poisson"},
    }
    fixed = {"survival[sex=M]": -0.8, "survival[age]": 0.3, "sex_ratio": 0.35, "initial_age": 1.2}
    drawn = populations(fixed_model(4, population, RATES | fixed), 3000)
    sexes, ages = np.array([0.65, 0.35]), stats.poisson.pmf([0, 1], 1.2)
    mean = 20 * AREA * np.outer(sexes, [*ages, 1 - ages.sum()])
    survival = expit(logit(0.7) + np.array([[0], [-0.8]]) + 0.3 * np.array([1, 2, 3]))
    for _ in range(3):
        living = mean * survival
        mean = np.c_[0.45 * mean[0, 1:].sum() * sexes, living[:, 0], living[:, 1:].sum(1)]
    counts = np.array([np.bincount(a["group"][alive(a, 3), 3], minlength=6) for a in drawn])
    for count, due in zip(counts.T, mean.ravel(), strict=True):
        assert_mean(count, due)


BY_ELEV = {"density[elev]": 0.5, "survival[elev]": -0.7, "recruitment[elev]": 0.4}


def on_a_slope(source, fixed=None, **kernels):
    population = dict.fromkeys(("density", "survival"), "~ elev") | kernels
    population["recruitment"] = {"formula": "~ elev", "from": source}
    return fixed_model(4, population, RATES | BY_ELEV | (fixed or {}))


def expected_recruits(model):
    """[period - 1, cell], per km²."""
    population = model.community.members[0]
    assert set_population(population, model.given_coefficients())
    recruits = population.expected.recruits
    return recruits.value[recruits.of[1:, 0]][:, population.landscape.patch]


def test_expected_density_grows_in_place_by_survival_plus_recruitment():
    recruitment = 0.45 * np.exp(0.4 * ELEV)
    growth = expit(logit(0.7) - 0.7 * ELEV) + recruitment
    due = [20 * np.exp(0.5 * ELEV) * growth**t * recruitment for t in range(3)]
    assert expected_recruits(on_a_slope("expected")) == pytest.approx(np.array(due))


def test_expected_density_is_the_mean_of_a_population_that_has_parents():
    # Selection kernels leave from the middle of a cell, so the two agree exactly.
    kernels = {
        "movement": {"kernel": "selection", "preference": "~ elev"},
        "natal_dispersal": {"kernel": "selection", "decay": "exponential"},
    }
    fixed = {"movement.scale": 200, "movement.preference[elev]": -1, "natal_dispersal.scale": 150}
    due = expected_recruits(on_a_slope("expected", fixed, **kernels))[-1] * field.CELL_AREA
    drawn = populations(on_a_slope("parents", fixed, **kernels), 2000)
    cells = [field.cell_of(np.c_[a["x"][:, 3], a["y"][:, 3]][a["entry"] == 3]) for a in drawn]
    for weight in (np.ones(len(ELEV)), ELEV, field.CENTRES[:, 1] - field.CENTRES[:, 1].mean()):
        assert_mean([weight[own].sum() for own in cells], weight @ due)
