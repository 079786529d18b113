import numpy as np
import pytest
from scipy import stats

from demoscape.runtime import random
from demoscape.runtime.random import (
    derive,
    event_key,
    named_key,
    normal,
    poisson,
    uniform,
    weighted,
)

KEYS = [derive(named_key("test"), n) for n in range(20_000)]


def test_keys_are_the_published_outputs_of_splitmix64():
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [derive(1234567, n) % 2**64 for n in range(3)] == expected


def test_uniform_never_reaches_its_ends():
    assert 0 < uniform(0) < uniform(-1) < 1


@pytest.mark.parametrize(("draw", "family"), [(uniform, "uniform"), (normal, "norm")])
def test_continuous_draws_follow_their_distributions(draw, family):
    assert stats.kstest([draw(key) for key in KEYS], family).pvalue > 0.001


@pytest.mark.parametrize("mean", [0.0, 0.3, 7.0, 199.0, 201.0, 50_000.0])
def test_poisson_is_the_inverse_of_its_distribution(mean):
    expected = stats.poisson.ppf([uniform(key) for key in KEYS[:2000]], mean) if mean else 0
    assert (np.array([poisson(key, mean) for key in KEYS[:2000]]) == expected).all()


def test_weighted_choice_skips_weights_of_zero():
    counts = np.bincount([weighted(key, np.array([0, 1.0, 0, 3, 0])) for key in KEYS], minlength=5)
    assert counts[[0, 2, 4]].sum() == 0
    assert stats.binomtest(counts[1], len(KEYS), 0.25).pvalue > 0.001


@pytest.mark.parametrize("last", [7, 16, 20])
def test_weighted_choice_among_many_follows_the_weights(last):
    weights, places = np.zeros(21), [0, 3, last - 1, last]
    weights[places] = 1, 2, 3, 4
    counts = np.bincount([random.weighted_among_many(key, weights, 10.0) for key in KEYS])
    assert counts[places].sum() == len(KEYS)
    assert stats.chisquare(counts[places], weights[places] * len(KEYS) / 10).pvalue > 0.001
    assert all(weights[random.weighted_among_many(key, weights, 11.0)] for key in KEYS[:200])


def test_neighbouring_processes_periods_and_animals_are_uncorrelated():
    shifts = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    draws = [
        [uniform(event_key(7, 3 + a, 5 + b, 2 * n + c)) for n in range(5000)] for a, b, c in shifts
    ]
    assert abs(np.corrcoef(draws) - np.eye(4)).max() < 4 / np.sqrt(5000)


def test_the_cosine_in_a_normal_draw_is_exact_to_rounding():
    turns = np.linspace(0, 1, 2001)
    found = [random._cosine_of_turn(turn) for turn in turns]
    np.testing.assert_allclose(found, np.cos(2 * np.pi * turns), rtol=0, atol=1e-15)
