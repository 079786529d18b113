"""Check 2 for the marginal engine: its draws of animals, and its posterior beside the other's."""

import math
from dataclasses import replace

import numpy as np
import pytest

from demoscape.ibm.state.animals import columns_of
from demoscape.inference.augmented.sampler import sample
from demoscape.inference.chains.runner import Goal
from demoscape.inference.marginal.individuals import mcmc, mode
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import Quadrature, is_conditioned
from demoscape.model.individuals.quantities import count
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from tests.exactness import field
from tests.exactness.independent_lives import ALONE, MIXTURES
from tests.exactness.joint import critical_z, describe
from tests.exactness.replicates import chain_at, truths
from tests.exactness.studies import load, long
from tests.exactness.test_log_density import assert_agrees_with_records

pytestmark = pytest.mark.slow

DRAWN_IN_CI = [
    "closed",
    "expected+age+movement-normal+deaths",
    "expected+b+movement-selection",
    "pool+groups+movement-independent",
    "nestlings+natal-selection+weight",
    "expected+collars-alone",
]
FITTED_IN_CI = ["closed+h2", "expected+sex+movement-selection"]
RISK = 0.01  # that a sound engine fails one of these tests, on any study


@pytest.mark.parametrize("name", DRAWN_IN_CI + long(MIXTURES))
def test_redrawing_the_animals_keeps_the_joint_distribution(name):
    """The simulated animals are one draw given parameters and data, so another is like them."""
    model, changes = load(name).model, []
    for truth in truths(model, 150, name, "redrawn"):
        likelihood = IndividualLikelihood(
            truth.model, Quadrature(6 | is_conditioned(truth.model), 1, 12.0)
        )
        likelihood(truth.coefficients, with_gradient=False, key=truth.key)
        redrawn, observations = columns_of(likelihood.animals()), truth.model.observations
        assert_agrees_with_records(observations, model.setting.traits, redrawn)
        before, after = (
            describe(chain_at(one)[1], len(observations.names), model.setting.traits)
            for one in (truth, replace(truth, animals=redrawn))
        )
        changes.append({key: after[key] - before[key] for key in before})
    columns = {key: np.array([row[key] for row in changes], float) for key in changes[0]}
    z = {key: v.sum() / np.sqrt(v @ v) for key, v in columns.items() if abs(v).max() > 1e-6}
    limit = critical_z(len(z), RISK / len(DRAWN_IN_CI + MIXTURES))
    biased = {key: round(float(value), 1) for key, value in z.items() if not abs(value) < limit}
    assert len(z) > 6 and not biased, f"redrawn animals differ (|z| > {limit:.1f}): {biased}"


@pytest.mark.parametrize(
    ("name", "quadrature"),
    [
        ("expected+sex+age+movement-normal+deaths+bk", Quadrature(1, 2, 12.0)),
        ("expected+sex+age+movement-normal+deaths+bk", Quadrature(3, 2, 12.0)),
        ("closed+sex-in-density+categories", Quadrature(1, 3, 12.0)),
        ("pool+groups+two-species+weight", Quadrature(2, 1, 6.0)),
    ],
    ids=str,
)
def test_the_mean_counts_are_those_of_the_draws(name, quadrature):
    truth = next(truths(load(name).model, 1, name, "means"))
    model = replace(
        truth.model, regions={"west": field.CENTRES[:, 0] < field.LEFT + 4 * field.CELL}
    )
    likelihood, counted = IndividualLikelihood(model, quadrature), model.counted()[0]
    likelihood(truth.coefficients)
    means, drawn = likelihood.mean_counts(counted), np.zeros((600, counted.size))
    for key, row in enumerate(drawn):
        likelihood(truth.coefficients, with_gradient=False, key=key)
        count(counted, likelihood.community.landscape, likelihood.animals(), row)
    for at, name in enumerate(model.counted()[1]):
        if "residence" in name:  # whose mean is weighted by the visitors
            drawn[:, at] *= drawn[:, at - 1] / means[at - 1]
    assert (abs(drawn.mean(0) - means) < 4 * drawn.std(0) / len(drawn) ** 0.5).all()


@pytest.mark.parametrize(
    ("name", "sampler"),
    [(name, "surrogate") for name in FITTED_IN_CI]
    + [("closed+b", "nuts"), ("closed+lures", "delayed"), ("abundance", None)]
    + [pytest.param(name, None, marks=pytest.mark.long) for name in ALONE if name != "pool-deaths"],
)
def test_the_two_engines_have_one_posterior(name, sampler, monkeypatch):
    if sampler == "nuts":
        monkeypatch.setattr(mcmc, "_WINDOWS", ((1, math.inf),))
    if sampler == "delayed":  # from a quadrature that is far too coarse to sample with
        monkeypatch.setattr(mode, "first_quadrature", lambda _: Quadrature(2, 3, 9.0))
        monkeypatch.setattr(mode, "MOST_REFINEMENTS", 0)
        monkeypatch.setattr(mcmc, "COARSE_TOLERANCE", math.inf)
        monkeypatch.setattr(mcmc, "_HIGH_ACCEPTANCE", 2.0)
    truth = next(truths(load(name).model, 1, name, "engines"))
    for ess in (600, 5400):  # a doubtful difference is tripled if it is real, by longer chains
        marginal, augmented = (
            engine(truth.model, Goal(ess, 1.02, 2), 1, Workers(1), Deadline(math.inf))
            for engine in (mcmc.sample_marginal, sample)
        )
        varies = augmented.summary["sd"] > 0
        a, b = marginal.summary[varies], augmented.summary[varies]
        z = (a["mean"] - b["mean"]) / np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
        if not 3.3 < abs(z).max() < 8:
            break
    delayed = "delayed acceptance" in [row["move"] for row in marginal.moves]
    assert sampler in (None, "delayed" if delayed else marginal.details["sampler"])
    limit = critical_z(len(z), RISK / len(ALONE))
    assert (abs(z) < limit).all(), f"the engines disagree:\n{z}"
    assert (a["sd"] / b["sd"]).between(0.75, 1.33).all(), "the engines disagree on the spread"
