"""Warm-up's guess at a posterior. No answer rests on it, but a poor one makes chains stick."""

import numpy as np
import pytest

from demoscape.inference.augmented.adaptation.covariance import log_ratio_at
from demoscape.inference.augmented.adaptation.laplace import laplace_approximation
from demoscape.inference.augmented.move_selection import plan_for
from demoscape.model.individuals.latent.marginals.pool import sum_centres
from demoscape.model.individuals.latent.marginals.summed import summing
from tests.exactness.replicates import chain_at, truths
from tests.exactness.studies import load

pytestmark = pytest.mark.slow


def test_a_pools_guess_has_the_peak_and_the_curvature_of_its_posterior():
    study = load("pool+groups+movement-independent+transects-alone+changing-layer")
    for truth in truths(study.model, 3, "guess"):
        target, chain = chain_at(truth)
        block = plan_for(truth.model, target).joint_block
        sum_centres(target, chain)
        with summing(target, chain):
            laplace_approximation(target, chain, block)
            away = block.location - chain.coefficients[block.members]
            steps = away + 0.2 * np.vstack([block.spread.T, -block.spread.T, 0 * away])
            *sides, top = (log_ratio_at(target, chain, block, step) for step in steps)
        up, down = np.reshape(sides, (2, -1)) - top
        assert abs(up - down).max() / 0.4 < 0.3  # standard deviations from the peak
        np.testing.assert_allclose(-(up + down) / 0.2**2, 1, rtol=0.4)
