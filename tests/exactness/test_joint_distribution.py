"""Check 2: no kind of move shifts the joint distribution of parameters, animals and data."""

import pytest

from tests.exactness.joint import COLLAPSED, SWEEPS, joint_test
from tests.exactness.studies import IN_CI, PAIRS_TOGETHER, load, long

pytestmark = pytest.mark.slow

RISK = 0.01  # that a sound sampler fails anywhere in one run
FOUNDATIONS = {"closed", "parents", "movement-normal"}  # the other studies lean on their moves

# A move that is never tried, or never accepted, would pass unchecked.
MUST_MOVE = {
    "parents": {
        "BIRTH",
        "SHIFT_PATH",
        "INDEPENDENT_PATH",
        "ENTRY",
        "EXIT",
        "cohorts",
        "parameters",
    },
    "closed": {"ridge", "cohorts", "NON_CENTRED", COLLAPSED},
    "points": {COLLAPSED},
    "expected+points-realised+sex+effort+layer": {COLLAPSED},
    "closed+one-species-counted": {COLLAPSED},
    "pool+groups+movement-independent+transects-alone+changing-layer": {COLLAPSED},
    "inhibition+independent+layer+two-species": {"ridge", "ridge of the range", COLLAPSED},
    "sex": {"GROUP", "cohorts"},
    "age": {"GROUP", "ENTRY", "cohorts"},
    "weight": {"MEASURE", "cohorts"},
    "movement-normal": {
        "INDEPENDENT_PATH",
        "SHIFT_CENTRE",
        "CENTRE_FROM_KERNEL",
        "CARRIED",
        "STRETCHED",
    },
    "movement-drift": {"CARRIED", "STRETCHED"},
    "movement-emigration": {"CARRIED", "STRETCHED"},
    "movement-selection": {"SHIFT_CENTRE", "CENTRE_FROM_KERNEL", "CARRIED"},
    "movement-selection-exponential": {"CARRIED"},
    "fecundity": {"PARENT", "ENTRY", "BIRTH"},
    "unmarked-alone": {"BIRTH", "SHIFT_PATH", "ENTRY", "EXIT", "parameters"},
    "pool": {"PRESENCE", "REPLACE"},
    "pool-estimated": {"PRESENCE", "BIRTH"},
    "random-effects": {"effects", "spread of effects", "spread with effects"},
}


@pytest.mark.parametrize("name", IN_CI + long(PAIRS_TOGETHER))
def test_moves_keep_the_joint_distribution(name):
    replicates, studies = (150, IN_CI) if name in IN_CI else (200, PAIRS_TOGETHER)
    # A birth-death ratio that is off by one shows only faintly, and `closed` must catch it.
    replicates *= 7 if name == "closed" else 3 if name in FOUNDATIONS else 1
    verdict = joint_test(load(name), replicates)
    verdict.assert_unbiased(RISK / len(studies))
    for kind in MUST_MOVE.get(name, set()) | {SWEEPS}:
        assert verdict.moved[kind] > replicates / 2, f"{kind} was seldom accepted"
