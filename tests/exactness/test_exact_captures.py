"""Check 3: every capture history of one animal at two detectors, on two occasions."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from demoscape.model.individuals.latent.initial_state import new_target
from demoscape.model.individuals.latent.log_density import initialise
from demoscape.model.individuals.latent.state import new_chain
from demoscape.observation.data.records import ANIMAL, OCCASION, PLACE
from tests.exactness import field
from tests.exactness.known_values import assert_frequencies, fixed_model, populations, worlds

pytestmark = pytest.mark.slow

X, Y = field.CENTRES[8]
DETECTORS = pd.DataFrame({"detector": ["0", "1"], "x": [X + 30, X - 120], "y": [Y + 40, Y + 90]})
DISTANCE = np.array([50, 150])
EFFORT = np.array([[1, 0.5], [1.5, 1]])  # [occasion, detector]
BASELINE, SIGMA, SHAPE = 0.4, 110, 3
NEARNESS = {
    "halfnormal": np.exp(-(DISTANCE**2) / (2 * SIGMA**2)),
    "hazard-halfnormal": np.exp(-(DISTANCE**2) / (2 * SIGMA**2)),
    "exponential": np.exp(-DISTANCE / SIGMA),
    "hazard-exponential": np.exp(-DISTANCE / SIGMA),
    "hazard-rate": 1 - np.exp(-((DISTANCE / SIGMA) ** -SHAPE)),
}
ONE_OCCASION = {
    "proximity": list(itertools.product(range(2), repeat=2)),
    "count": list(itertools.product(range(7), repeat=2)),
    "multi": [(0, 0), (1, 0), (0, 1)],
}


def released_together(count, traps, captures=None):
    """Animals that all live on at one place, and meet the detectors in the second period."""
    releases = pd.DataFrame({"individual": [f"{n:05}" for n in range(count)], "period": 1})
    rows = [(k + 1, str(j), effort) for (k, j), effort in np.ndenumerate(EFFORT)]
    traps = traps | {"kind": "traps", "detectors": DETECTORS, "occasions": 2}
    traps["effort"] = pd.DataFrame(rows, columns=["occasion", "detector", "effort"])
    traps |= {"baseline": "~ b + bk"} | ({} if captures is None else {"captures": captures})
    fixed = {"survival": 1 - 1e-12, "t.baseline": BASELINE, "t.sigma": SIGMA}
    fixed |= {"t.baseline[b]": -0.6, "t.baseline[bk]": 0.9}
    fixed |= {"t.shape": SHAPE} if traps["detection"] == "hazard-rate" else {}
    population = {"dynamics": "cjs", "releases": releases.assign(x=X, y=Y)}
    return fixed_model(2, population, fixed, surveys={"t": traps})


def chances_of(traps, histories):
    rows = [
        (f"{n:05}", 2, k + 1, str(j))
        for n, history in enumerate(histories)
        for (k, j), count in np.ndenumerate(np.reshape(history, (2, 2)))
        for _ in range(count)
    ]
    captures = pd.DataFrame(rows, columns=["individual", "period", "occasion", "detector"])
    model = released_together(len(histories), traps, captures)
    target, coefficients = new_target(model), model.given_coefficients()
    animals = populations(model, 1)[0]  # at their place of release, in both periods
    chain = new_chain(target, coefficients, animals, 1.0, 0)
    assert initialise(target, chain)
    return np.exp(chain.seen[:, 0, 1])


def chance_of_no_capture(detector, detection, competition):
    near = BASELINE * NEARNESS[detection]
    if competition == "multinomial-logit":
        return (1 / (1 + EFFORT @ near)).prod()
    if detector == "count" or detection in ("hazard-halfnormal", "hazard-exponential"):
        return np.exp(-(EFFORT @ near).sum())
    return ((1 - near) ** EFFORT).prod()


@pytest.mark.parametrize("detection", NEARNESS)
@pytest.mark.parametrize(
    ("detector", "competition"),
    [*((detector, "hazards") for detector in ONE_OCCASION), ("multi", "multinomial-logit")],
)
def test_histories_sum_to_one_and_are_drawn_that_often(detector, competition, detection):
    traps = {"detector": detector, "detection": detection, "competition": competition}
    histories = [a + b for a, b in itertools.product(ONE_OCCASION[detector], repeat=2)]
    histories = [history for history in histories if sum(history) < 10]
    chances = chances_of(traps, histories)
    assert chances.sum() == pytest.approx(1, abs=1e-4 if detector == "count" else 1e-9)
    assert chances[0] == pytest.approx(chance_of_no_capture(detector, detection, competition)), (
        "the chance of no capture is not its closed form"
    )
    drawn = Counter()
    for world in worlds(released_together(1000, traps), 30):
        records, counts = world.surveys.records[0], np.zeros((1000, 2, 2), int)
        np.add.at(counts, tuple(records.rows[: records.count, [ANIMAL, OCCASION, PLACE]].T), 1)
        drawn.update(map(tuple, counts.reshape(-1, 4).tolist()))
    assert detector == "count" or drawn.keys() <= set(histories)
    assert_frequencies([drawn[history] for history in histories], chances)
