"""Warm-up's guess at a posterior. No answer rests on it, but a poor one makes chains stick."""

import numpy as np
import pytest

from demoscape.inference.mcmc import collapse
from demoscape.inference.mcmc.guesses import aim_at_the_top
from demoscape.inference.mcmc.planning import plan_for
from demoscape.inference.mcmc.shaping import rise_by

from .replicates import chain_at, truths
from .studies import load

pytestmark = pytest.mark.slow


def test_a_pools_guess_has_the_peak_and_the_curvature_of_its_posterior():
    study = load("pool+groups+movement-independent+transects-alone+changing-layer")
    for truth in truths(study.model, 3, "guess"):
        target, chain = chain_at(truth)
        block = plan_for(truth.model, target).together
        collapse.sum_centres(target, chain)
        with collapse.summing(target, chain):
            aim_at_the_top(target, chain, block)
            away = block.middle - chain.coefficients[block.members]
            steps = away + 0.2 * np.vstack([block.spread.T, -block.spread.T, 0 * away])
            *sides, top = (rise_by(target, chain, block, step) for step in steps)
        up, down = np.reshape(sides, (2, -1)) - top
        assert abs(up - down).max() / 0.4 < 0.3  # standard deviations from the peak
        np.testing.assert_allclose(-(up + down) / 0.2**2, 1, rtol=0.4)
