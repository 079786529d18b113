"""Check 3: on a family of a few animals, the parents that are sampled match full enumeration."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.special import softmax

from demoscape.inference.augmented.moves.animals import move_animals
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from tests.exactness.replicates import chain_at, truths
from tests.exactness.studies import load
from tests.exactness.test_log_density import plain_log_density

pytestmark = pytest.mark.slow

DRAWS, APART = 4000, 10


def _choices(truth):
    """For each recruit: no label, or any parent that had offspring counted the period before."""
    entries, counted = truth.animals["entry"], truth.model.observations.offspring
    return [[0, *(np.flatnonzero(counted[:, t - 1] > 0) + 1 if t else ())] for t in entries]


def _doubtful_family(study):
    """The first simulated study with few possible families, of which no one is nearly certain."""
    for truth in truths(study.model, 200, "parents"):
        if 8 <= math.prod(map(len, _choices(truth))) <= 36:
            families = list(itertools.product(*_choices(truth)))
            known = study, truth.model.observations, truth.coefficients
            with np.errstate(divide="ignore"):
                logs = [
                    plain_log_density(*known, truth.animals | {"parent": np.array(own)})
                    for own in families
                ]
            if (exact := softmax(logs)).max() < 0.6:
                return truth, families, exact
    raise AssertionError("every family is nearly certain")


def test_sampled_parents_match_enumeration():
    truth, families, exact = _doubtful_family(load("fecundity+natal-normal+adults-breed+mothers"))
    target, chain = chain_at(truth)
    found = Counter()
    for step in range(DRAWS * APART):
        move_animals(target, chain, Update.PARENT, chain.animals.count - len(target.known.fate))
        found[tuple(chain.animals.parent[: chain.animals.count])] += step % APART == 0
    shares = np.array([found[own] for own in families]) / DRAWS
    assert shares.sum() == pytest.approx(1)
    assert (abs(shares - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / DRAWS) + 1 / DRAWS).all()
