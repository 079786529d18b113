"""A chain finds a possible start from any data that the model itself has drawn."""

import math

import pytest

from demoscape.model.individuals.latent.initial_state import new_target, start_chain
from tests.exactness.replicates import truths
from tests.exactness.studies import IN_CI, PAIRS, PAIRS_TOGETHER, load, long

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", IN_CI + long(dict.fromkeys(PAIRS + PAIRS_TOGETHER)))
def test_a_start_is_found(name):
    for truth in truths(load(name).model, 8 if name in IN_CI else 2, name, "start"):
        chain = start_chain(truth.model, new_target(truth.model), truth.key, 0)
        assert math.isfinite(chain.log_density)
