"""Check 2, through a whole fit: simulation-based calibration (Talts et al. 2018).

Starting values and warm-up take part here, which the joint-distribution test leaves out.
"""

import itertools
import math

import numpy as np
import pytest

from demoscape.inference.augmented.sampler import sample
from demoscape.inference.chains.runner import Goal
from demoscape.inference.marginal.individuals.mcmc import sample_marginal
from demoscape.inference.marginal.individuals.mode import UnsuitableError
from demoscape.runtime.progress import Deadline
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers
from tests.exactness.features import FEATURES
from tests.exactness.independent_lives import NOT_COVERED
from tests.exactness.joint import critical_z
from tests.exactness.replicates import truths
from tests.exactness.studies import load, long

pytestmark = pytest.mark.slow

IN_CI = ["closed", "abundance", "sex+movement-normal"]
MARGINAL = [
    "closed",
    "expected+movement-normal",
    "expected+sex+multi+movement-selection",
    "pool+groups+movement-independent",
    "first-capture+sex",
    "closed+two-species+h2",
    "abundance+sex",
]
RISK = 0.01  # that a sound sampler fails anywhere in one run
COUPLED = NOT_COVERED | {name for name in FEATURES if name.startswith("natal-")}


def ranks_of(truth, rng, sample):
    """The share of the posterior below each true value, with ties broken at random."""
    model, goal = truth.model, Goal(ess=15, rhat=1.2, chains=1)
    try:
        posterior = sample(model, goal, truth.key, Workers(1), Deadline(math.inf))
    except UnsuitableError:  # a choice made on the data alone biases no rank
        return None
    true = dict(
        zip(model.parameters.names, model.parameters.values(truth.coefficients), strict=True)
    )
    entry, exit, labels = truth.animals["entry"], truth.animals["exit"], model.setting.labels
    for species, (t, label) in itertools.product(model.setting.species, enumerate(labels)):
        own = (truth.animals["species"] == species.number) & (entry <= exit)
        present = own & (entry <= t) & (t <= exit) & ~truth.animals["away"][:, t : t + 1].any(1)
        true[species.prefix + (f"N[{label}]" if len(labels) > 1 else "N")] = present.sum()
        true[f"{species.prefix}recruits[{label}]"] = (own & (entry == t)).sum()
    return {
        name: ((draws < true[name]).sum() + rng.uniform() * (1 + (draws == true[name]).sum()))
        / (len(draws) + 1)
        for name, draws in zip(posterior.names, posterior.draws[0].T, strict=True)
        if name in true
    }


def assert_even_ranks(name, sample, replicates, studies, refusals=0):
    rng = generator(name, "ties")
    drawn = truths(load(name).model, replicates + refusals, name, "ranks")
    fitted = filter(None, (ranks_of(truth, rng, sample) for truth in drawn))
    rows = list(itertools.islice(fitted, replicates))
    assert len(rows) == replicates, "the engine refused too many data sets"
    z = {}
    for quantity in rows[0]:
        ranks = np.array([row[quantity] for row in rows])
        # Both are uniform: the first shows a bias, the second intervals of the wrong width.
        for aspect, uniform in (("place", ranks), ("width", abs(2 * ranks - 1))):
            z[quantity, aspect] = (uniform.mean() - 0.5) * (12 * replicates) ** 0.5
    limit = critical_z(len(z), RISK / studies)
    uneven = {key: round(float(value), 1) for key, value in z.items() if not abs(value) < limit}
    assert not uneven, f"the ranks are uneven (|z| > {limit:.1f}): {uneven}"


@pytest.mark.parametrize("name", IN_CI + long(name for name in FEATURES if name not in IN_CI))
def test_true_values_rank_evenly_among_the_draws(name):
    replicates = 100 if name in IN_CI or name in COUPLED else 24
    assert_even_ranks(name, sample, replicates, len(IN_CI if name in IN_CI else FEATURES))


@pytest.mark.parametrize("name", MARGINAL[:1] + long(MARGINAL[1:]))
def test_so_they_do_with_the_marginal_engine(name):
    refusals = 100 if "abundance" in name else 0  # where its importance weights vary too much
    assert_even_ranks(name, sample_marginal, 200, len(MARGINAL), refusals)
