"""The answers against demographic theory."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from demoscape.scenarios.forecasts.tables import monte_carlo_error
from tests.scenarios.forecasts.studies import ahead, halves, outcome, series, square

AGED = {
    "age": {"oldest": 3},
    "survival": "~ factor(age)",
    "recruitment": {"formula": "~ 1", "sex": "F", "min_age": 2},
}
SURVIVAL, RECRUITMENT, FEMALES = np.array([0.5, 0.8, 0.7]), 1.2, 0.6
NEXT_AGE = [1, 2, 2]


def aged(density):
    odds = np.log(SURVIVAL / (1 - SURVIVAL))
    values = {"density": density, "survival": 0.5, "recruitment": RECRUITMENT, "sex_ratio": 0.4}
    for age in (2, 3):
        values |= {f"survival[factor(age)={age}]": odds[age - 1], f"age.share[age={age}]": 0}
    return square(values, population=AGED)


def test_mean_growth_matches_the_leslie_matrix():
    leslie = np.zeros((6, 6))  # three ages of females, then of males
    for sex, share in ((0, FEMALES), (3, 1 - FEMALES)):
        leslie[np.add(NEXT_AGE, sex), np.arange(3) + sex] = SURVIVAL
        leslie[sex, 1:3] = RECRUITMENT * share
    first = 100 * np.repeat([FEMALES, 1 - FEMALES], 3) / 3
    expected = [(np.linalg.matrix_power(leslie, t) @ first).sum() for t in range(11)]
    found = series(ahead(aged(100), 10, 2000), "none")
    np.testing.assert_allclose(found, expected, rtol=0.015)


def test_extinction_matches_the_branching_process_with_sexes_and_ages():
    forecast = ahead(aged(3), 12, 4000, {"mating": "none"})  # so that lines are independent
    gone, expected = np.zeros((2, 3)), []
    for _ in range(12):
        of_a_recruit = FEMALES * gone[0, 0] + (1 - FEMALES) * gone[1, 0]
        gone = 1 - SURVIVAL + SURVIVAL * gone[:, NEXT_AGE]
        gone[0, 1:] *= np.exp(RECRUITMENT * (of_a_recruit - 1))
        expected.append(np.exp(3 * (gone.mean(1) @ [FEMALES, 1 - FEMALES] - 1)))
    found, error = (series(forecast, "none", name)[1:] for name in ("extinction", "extinction_se"))
    assert (abs(found - expected) < 3 * error).all()
    np.testing.assert_allclose(error, np.sqrt(found * (1 - found) / 3999))


def test_a_dying_population_has_the_risks_times_and_area_of_a_thinned_poisson_process():
    options = {"threshold": 4, "occupancy_cell": 250}
    forecast = ahead(square({"density": 20, "survival": 0.6}), 6, 4000, options)
    means, end = 20 * 0.6 ** np.arange(7), outcome(forecast, "none")
    below = series(forecast, "none", "below_threshold")
    np.testing.assert_allclose(below[1:], stats.poisson.cdf(3, means[1:]), atol=0.02)
    assert end["minimum"] == pytest.approx(means[-1], abs=3 * end["minimum_se"])
    ends_then = np.diff(np.r_[0, np.exp(-means[1:])])
    expected = np.arange(1, 7) @ ends_then / ends_then.sum()
    assert end["time_to_extinction"] == pytest.approx(expected, abs=0.08)
    area = series(forecast, "none", "occupied")
    np.testing.assert_allclose(area, -np.expm1(-means / 16), atol=0.006)


def test_a_population_that_comes_back_has_still_been_extinct():
    values = {"survival": 0, "immigration": 1.0}
    forecast = ahead(square(values, population={"immigration": "~ 1"}), 4, 2000)
    end = outcome(forecast, "none")
    assert end["extinction"] == pytest.approx(np.exp(-1), abs=0.03)
    assert end["ever_extinct"] == pytest.approx(1 - (1 - np.exp(-1)) ** 4, abs=0.03)


def test_the_range_shifts_towards_where_animals_live_longer():
    study = square(
        {"density": 400, "survival": 0.5, "survival[height]": np.log(9) / 100},
        landscape={"layers": {"height": halves(0, 100)}},
        population={"survival": "~ height"},
    )
    forecast = ahead(study, 2)
    assert outcome(forecast, "none")["shift"] == pytest.approx(8100 / 106 - 50, abs=0.6)
    density, change = (one.bands for one in forecast._projection.maps)
    assert density["2022"][:, :8].mean() == pytest.approx(400 * 0.25, rel=0.03)
    assert density["2022"][:, 12:].mean() == pytest.approx(400 * 0.81, rel=0.03)
    assert density["2022"].mean() == pytest.approx(series(forecast, "none")[-1], rel=1e-5)
    np.testing.assert_array_equal(change["since 2020"], density["2022"] - density["2020"])


def test_the_monte_carlo_error_knows_that_trajectories_share_draws():
    rng, draws = np.random.default_rng(1), np.arange(1000) % 100
    happened = rng.random((1000, 600)) < rng.beta(0.5, 2, (100, 600))[draws]
    spread = happened.mean(0).std()
    assert monte_carlo_error(happened, draws).mean() == pytest.approx(spread, rel=0.08)
    assert monte_carlo_error(happened, np.arange(1000)).mean() < 0.6 * spread


def test_memory_does_not_grow_with_trajectories_times_cells():
    def peak(trajectories):
        tracemalloc.start()
        ahead(square(landscape={"cell": 4}), 2, trajectories, lost={"habitat": {"lose": "west"}})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    ahead(square(), 2, 1, lost={"habitat": {"lose": "west"}})  # loads the kernels
    assert peak(1125) - peak(125) < 0.05 * 1000 * 250**2  # far below a byte for each
