"""The independence sampler and surrogate transitions, on densities whose moments are known."""

import numpy as np
import pytest
from scipy import special, stats

from demoscape.inference.algorithms.independence import StudentProposal, accepts, efficiency
from demoscape.inference.algorithms.surrogate import Proposals, Surrogate, surrogate_about
from demoscape.runtime.random import generator

PROPOSAL = StudentProposal(np.array([0.3, -0.4]), np.array([[0.9, 0.0], [0.4, 1.3]]))


def log_gamma(position):
    """The logs of two independent gamma variables, of shapes 2 and 1: both are skewed."""
    return position @ [2, 1] - np.exp(position).sum()


def with_gradient(position):
    return log_gamma(position), [2, 1] - np.exp(position)


def fitted(rng, function=with_gradient):
    surrogate = surrogate_about(function, PROPOSAL, [PROPOSAL.location])
    rows = [
        np.hstack([log, at, slope])
        for at in PROPOSAL.draws(rng, 60)
        for log, slope in [function(at)]
    ]
    return surrogate.refitted(np.array(rows), rng)


def misleading(position):
    return with_gradient(1.5 * position + 0.6)


@pytest.mark.parametrize(
    ("made", "least_acceptance"),
    [
        (lambda _: Surrogate(PROPOSAL), 0.4),
        (fitted, 0.85),
        (lambda rng: fitted(rng, misleading), 0.3),
    ],
    ids=["Student's t", "fitted", "fitted to another density"],
)
def test_steps_from_the_density_end_in_it(made, least_acceptance):
    rng = generator("independence")
    before, surrogate = np.log(rng.gamma([2, 1], size=(6000, 2))), made(rng)
    after, proposals = before.copy(), Proposals()
    for position in after:
        proposed, there, here = proposals.next(surrogate, position, rng)
        if accepts(log_gamma(proposed) - there, log_gamma(position) - here, rng):
            position[:] = proposed
    assert (after != before).mean() > least_acceptance
    for values, shape in zip(after.T, (2, 1), strict=True):
        assert stats.kstest(np.exp(values), stats.gamma(shape).cdf).pvalue > 1e-3


def test_the_proposal_draws_from_its_density():
    """The importance weights of any density then have mean 1, in the tails too."""
    positions = PROPOSAL.draws(generator("draws"), 200_000)
    for scale in (1, 3, 6):
        wanted = stats.norm(0, [scale, 1]).logpdf(PROPOSAL.deviates(positions)).sum(1)
        weights = np.exp(wanted - PROPOSAL.log_density(positions))
        assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / len(weights) ** 0.5)


def test_refitting_finds_the_moments_and_evens_the_weights():
    rng, proposal, found = generator("refitting"), PROPOSAL, []
    for _ in range(2):
        positions = proposal.draws(rng, 4000)
        log_weights = [log_gamma(at) for at in positions] - proposal.log_density(positions)
        proposal = proposal.refitted(positions, log_weights)
        found.append(efficiency(log_weights))
    assert proposal.location == pytest.approx(special.digamma([2, 1]), abs=0.08)
    variances = np.diag(proposal.root @ proposal.root.T)
    assert variances == pytest.approx(1.1 * special.polygamma(1, [2, 1]), rel=0.15)
    assert found[1] > found[0]
    assert efficiency(np.full(5, -np.inf)) == 0
