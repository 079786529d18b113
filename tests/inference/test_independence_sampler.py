"""The independence sampler, on densities whose moments are known."""

import numpy as np
import pytest
from scipy import special, stats

from demoscape.inference.algorithms.independence import StudentProposal, accepts, efficiency
from demoscape.runtime.random import generator

PROPOSAL = StudentProposal(np.array([0.3, -0.4]), np.array([[0.9, 0.0], [0.4, 1.3]]))


def log_gamma(position):
    """The logs of two independent gamma variables, of shapes 2 and 1: both are skewed."""
    return position @ [2, 1] - np.exp(position).sum()


def test_a_step_from_the_density_ends_in_it():
    rng = generator("independence")
    before = np.log(rng.gamma([2, 1], size=(6000, 2)))
    after = before.copy()
    for position in after:
        proposed = PROPOSAL.draw(rng)
        weights = (log_gamma(at) - PROPOSAL.log_density(at) for at in (proposed, position))
        position[:] = proposed if accepts(*weights, rng) else position
    assert (after != before).mean() > 0.4
    for values, shape in zip(after.T, (2, 1), strict=True):
        assert stats.kstest(np.exp(values), stats.gamma(shape).cdf).pvalue > 1e-3


def test_refitting_finds_the_moments_and_evens_the_weights():
    rng, proposal, found = generator("refitting"), PROPOSAL, []
    for _ in range(2):
        positions = np.array([proposal.draw(rng) for _ in range(4000)])
        log_weights = np.array([log_gamma(at) - proposal.log_density(at) for at in positions])
        proposal = proposal.refitted(positions, log_weights)
        found.append(efficiency(log_weights))
    assert proposal.location == pytest.approx(special.digamma([2, 1]), abs=0.08)
    variances = np.diag(proposal.root @ proposal.root.T)
    assert variances == pytest.approx(1.1 * special.polygamma(1, [2, 1]), rel=0.15)
    assert found[1] > found[0]
    assert efficiency(np.full(5, -np.inf)) == 0
