"""Check 3: posteriors of abundance that can be written down, or enumerated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, xlogy

from demoscape.model.individuals.latent.proposals import one_animal
from demoscape.runtime.random import named_key
from tests.exactness import field
from tests.exactness.known_values import (
    AREA,
    ELEV,
    assert_mean,
    fixed_model,
    points_in_cells,
    posterior_counts,
)

pytestmark = pytest.mark.slow


def test_the_undetected_of_a_closed_population_are_poisson():
    captures = pd.DataFrame({"individual": ["a", "b"], "detector": ["D01", "D07"], "occasion": 1})
    traps = {"kind": "traps", "detector": "proximity", "occasions": 2, "captures": captures}
    model = fixed_model(
        1,
        {"density": "~ elev"},
        {"density": 7, "density[elev]": 0.6, "traps.baseline": 0.4, "traps.sigma": 120},
        surveys={"traps": traps | {"detectors": field.DETECTORS}},
    )
    offsets = points_in_cells(20)[:, :, None] - field.DETECTORS[["x", "y"]].to_numpy()
    missed = ((1 - 0.4 * np.exp(-(offsets**2).sum(-1) / (2 * 120**2))) ** 2).prod(-1).mean(1)
    mean = (7 * np.exp(0.6 * ELEV) * missed).sum() * field.CELL_AREA
    undetected = posterior_counts(model, 12_000)["N"] - 2
    assert_mean(undetected, mean)
    assert_mean((undetected - mean) ** 2, mean)
    assert_mean(undetected <= 4, stats.poisson.cdf(4, mean))


SURVIVAL, FOUND, FOUNDERS = 0.6, 0.55, 2.5
LIVES = [(entry, exit) for entry in range(3) for exit in range(entry, 3)]
HISTORIES = {"a": [0], "b": [1], "c": [0, 2], "d": [2]}


def chance_of(life, history):
    """That an entrant has this life and is found in just these periods."""
    entry, exit = life
    if not all(entry <= t <= exit for t in history):
        return 0.0
    lived = SURVIVAL ** (exit - entry) * (1 - SURVIVAL) ** (exit < 2)
    return lived * FOUND ** len(history) * (1 - FOUND) ** (exit - entry + 1 - len(history))


def enumerated_means(recruits_due):
    """Over every life of each known animal, and up to 6 undetected animals with each life."""
    hidden = np.indices([7] * len(LIVES)).reshape(len(LIVES), -1).T
    alive = np.array([[entry <= t <= exit for t in range(3)] for entry, exit in LIVES])
    enters = np.array([[entry == t for t in range(3)] for entry, _ in LIVES])
    # A period's entrants are Poisson, and are shared multinomially among lives and histories.
    sharing = (xlogy(hidden, [chance_of(life, []) for life in LIVES]) - gammaln(hidden + 1)).sum(1)
    options = [
        [n for n, life in enumerate(LIVES) if chance_of(life, h)] for h in HISTORIES.values()
    ]
    sums, total, hidden_alive, hidden_new = 0.0, 0.0, hidden @ alive, hidden @ enters
    for known in map(list, itertools.product(*options)):
        n, new = hidden_alive + alive[known].sum(0), hidden_new + enters[known].sum(0)
        due = np.column_stack([np.full(len(n), FOUNDERS), *(recruits_due(n, t) for t in (0, 1))])
        weight = np.exp(sharing + (xlogy(new, due) - due).sum(1))
        weight *= np.prod(list(map(chance_of, [LIVES[k] for k in known], HISTORIES.values())))
        sums, total = sums + weight @ np.column_stack([n, new[:, 1:]]), total + weight.sum()
    names = "N[1]", "N[2]", "N[3]", "recruits[2]", "recruits[3]"
    return dict(zip(names, sums / total, strict=True))


@pytest.mark.parametrize(
    ("population", "fixed", "recruits_due"),
    [
        (
            {"recruitment": "~ N", "immigration": "~ 1"},
            {"recruitment[N]": -0.3, "immigration": 0.3},
            lambda n, t: 0.7 * np.exp(-0.3 * n[:, t]) * n[:, t] + 0.3,
        ),
        (
            {"natal_dispersal": "independent", "movement": "normal"},
            {"movement.scale": 300},
            lambda n, t: 0.7 * n[:, t],
        ),
        (
            {"natal_dispersal": "normal"},
            {"natal_dispersal.scale": 400},
            lambda n, t: 0.7 * n[:, t],
        ),
        (
            {"recruitment": {"from": "expected"}},
            {},
            lambda n, t: np.full(len(n), 0.7 * FOUNDERS * (SURVIVAL + 0.7) ** t),
        ),
    ],
    ids=["crowding", "movement", "natal-dispersal", "expected"],
)
def test_a_tiny_open_population_matches_the_enumeration_of_its_lives(
    population, fixed, recruits_due
):
    # One plot covers all the habitat, so where the animals are, and how they move, drops out.
    rows = [(name, t + 1, "all") for name, history in HISTORIES.items() for t in history]
    survey = {"kind": "plot-recaptures", "plots": field.CELLS.assign(plot="all"), "occasions": 1}
    survey["captures"] = pd.DataFrame(rows, columns=["individual", "period", "plot"])
    fixed = fixed | {"density": FOUNDERS / AREA, "survival": SURVIVAL, "recruitment": 0.7}
    model = fixed_model(3, population, fixed | {"all.probability": FOUND}, surveys={"all": survey})
    draws = posterior_counts(model, 12_000)
    for name, mean in enumerated_means(recruits_due).items():
        assert_mean(draws[name], mean)


@pytest.mark.parametrize("periods", [4, 12])
def test_an_entry_is_proposed_as_often_as_the_way_back(periods):
    """The catalogue's studies are too short to reach the rule for long ones."""
    keys, tries = [named_key("entry", n) for n in range(4000)], np.zeros((periods, periods))
    for now in range(periods):
        found = np.array([one_animal._new_end(now, 0, periods - 1, key) for key in keys])
        tries[now] = (found[:, None] == np.arange(periods)).sum(0)
    assert tries[0, 3] > 100
    assert (abs(tries - tries.T) <= 4 * np.sqrt(tries + tries.T)).all()
