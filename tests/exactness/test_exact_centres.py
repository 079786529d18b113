"""The map that moves known centres with sigma, against its own finite differences.

In the small field of the joint-distribution test, a wrong Jacobian here shifts too little to show.
"""

import numpy as np
import pytest

from demoscape.ibm.state.landscape import distance_in_habitat
from demoscape.model.individuals.latent.log_density import set_target
from demoscape.model.individuals.latent.proposals.non_centred_centres import (
    note_centres,
    rescale_centres,
)
from demoscape.runtime.random import generator
from tests.exactness import field
from tests.exactness.replicates import chain_at, truths
from tests.exactness.studies import load

pytestmark = pytest.mark.slow
STEP = 1e-3  # metres


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_centres_are_rescaled_one_to_one_with_the_stated_jacobian(factor):
    model, moved = load("closed").model, 0
    for truth in truths(model, 5, "jacobian"):
        target, chain = chain_at(truth)
        known, animals, old = len(chain.discs), chain.animals, truth.coefficients
        new = old.copy()
        new[model.parameters.names.index("traps.sigma")] += np.log(factor)

        def mapped(xy, start, end, target=target, chain=chain, known=known, animals=animals):
            animals.x[:known, 0], animals.y[:known, 0] = xy.T
            set_target(target, start)
            note_centres(target, chain)
            set_target(target, end)
            log_jacobian = rescale_centres(target, chain)
            return np.column_stack([animals.x[:known, 0], animals.y[:known, 0]]), log_jacobian

        before = np.column_stack([animals.x[:known, 0], animals.y[:known, 0]])
        after, stated = mapped(before, old, new)
        slopes = [
            (mapped(before + step, old, new)[0] - mapped(before - step, old, new)[0]) / (2 * STEP)
            for step in STEP * np.eye(2)
        ]
        numerical = np.log(np.linalg.det(np.stack(slopes, -1))).sum()
        assert stated == pytest.approx(numerical, abs=1e-4), "the Jacobian is not the map's"
        back, reverse = mapped(after, new, old)
        np.testing.assert_allclose(back, before, rtol=0, atol=1e-5)
        assert reverse == pytest.approx(-stated, abs=1e-6)
        moved += (abs(after - before).max(1) > 1).sum()
    assert moved >= 10


def test_a_radius_ends_where_it_first_leaves_the_habitat():
    land, rng = load("closed").model.community.landscape, generator("radii")
    steps, ended = np.arange(0, 900, 0.05), 0
    for start, angle in zip(field.CENTRES - 30, rng.uniform(0, 7, 99), strict=False):
        for east, north in ((np.cos(angle), np.sin(angle)), (0.0, -1.0), (1.0, 0.0)):
            points = start + steps[:, None] * (east, north)
            inside = load("closed").model.setting.habitat.cells_at(*points.T) >= 0
            expected = 900 if inside.all() else steps[inside.argmin()]
            found = distance_in_habitat(land, *start, east, north, 900.0)
            assert found == pytest.approx(expected, abs=0.06)
            ended += found < 900
    assert ended > 50
