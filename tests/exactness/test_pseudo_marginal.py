"""The marginal engine is exact too where lives depend on each other through their numbers."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from demoscape.ibm.state.animals import animals_from
from demoscape.inference.algorithms.bfgs import bfgs
from demoscape.inference.algorithms.independence import StudentProposal
from demoscape.inference.algorithms.nuts import Metric, Point, StepSize
from demoscape.inference.algorithms.surrogate import Surrogate
from demoscape.inference.marginal.individuals.assumed_numbers import assume_the_means
from demoscape.inference.marginal.individuals.chain import (
    MarginalChain,
    Sampled,
    Tuning,
    follow_trajectory,
    propose,
)
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.model.individuals.marginal.pseudo_marginal import (
    PseudoMarginalLikelihood,
    numbers_from_captures,
)
from demoscape.model.individuals.marginal.quadrature import Quadrature, is_by_cell
from demoscape.model.individuals.marginal.structure import obstacles_to_sampling
from demoscape.runtime.random import generator
from demoscape.study.formulas.rates import Link
from tests.exactness.independent_lives import CORRECTED, CORRECTED_IN_CI, NOT_COVERED
from tests.exactness.joint import SWEEPS, describe, verdict_on
from tests.exactness.replicates import chain_at, truths
from tests.exactness.studies import load, long

pytestmark = pytest.mark.slow

RISK = 0.01  # that a sound sampler fails anywhere in one run


def _likelihood(model, rng, centre, parts=3):
    """What it assumes is arbitrary, and owes nothing to the truth."""
    assumed = numbers_from_captures(model)
    assumed.coefficients = centre
    units = np.maximum([parameter.step for parameter in model.parameters], 1)  # drift's is large
    assumed.slopes = rng.normal(0, 0.05, assumed.slopes.shape) / units
    return PseudoMarginalLikelihood(
        model, Quadrature(1 if is_by_cell(model) else parts, 1, 12.0), assumed
    )


@pytest.mark.parametrize("name", CORRECTED_IN_CI + long(CORRECTED))
def test_the_gradient_of_the_approximating_model_is_that_of_finite_differences(name):
    truth, other = truths(load(name).model, 2, name, "weighed")
    assert not obstacles_to_sampling(truth.model)
    likelihood = _likelihood(truth.model, generator(name), other.coefficients, 2)
    at, step = truth.coefficients, 1e-5
    differences = [
        (likelihood.value(at + move) - likelihood.value(at - move)) / (2 * step)
        for move in step * np.eye(len(at))
    ]
    assert likelihood(at)[1] == pytest.approx(differences, abs=2e-4), (
        "the gradient is not the slope"
    )


def _state(truth, likelihood):
    known, model, animals = len(truth.model.observations.names), truth.model, truth.animals
    found = describe(chain_at(truth)[1], known, model.setting.traits)
    found["log L"] = likelihood.value(truth.coefficients)
    found["log weight"] = likelihood.log_weight_of(animals_from(animals, len(animals["x"])))
    return dict(zip(model.parameters.names, truth.coefficients, strict=True)) | found


@pytest.mark.parametrize("name", CORRECTED_IN_CI + long(CORRECTED))
def test_pseudo_marginal_steps_keep_the_joint_distribution(name):
    model, rng, rows = load(name).model, generator(name, "weighed"), []
    coordinates, prior = Coordinates(model.parameters, True), model.parameters.draw(rng, 200)
    positions = np.array([coordinates.position(own) for own in prior])
    for truth in truths(model, 300 if name == "parents" else 150, name, "weighed"):
        likelihood = _likelihood(truth.model, rng, prior.mean(0))
        sampled = Sampled(Objective(coordinates, likelihood), model.counted()[0])
        mode = bfgs(
            sampled.target, positions.mean(0), 0.3, lambda: False, np.diag(positions.var(0))
        )
        root = np.linalg.cholesky(mode.inverse)  # from the data alone
        if name != "parents":  # where a poor assumption makes any fault in the weights plain
            assume_the_means(sampled.target, mode.position)
        tuning = Tuning(Metric(root, np.zeros(0)), Surrogate(StudentProposal(mode.position, root)))
        position, before = coordinates.position(truth.coefficients), _state(truth, likelihood)
        log_density = sampled.target(position, with_gradient=False)[0] + before["log weight"]
        point = Point(position, log_density, np.zeros(0))
        chain = MarginalChain(point, rng, StepSize(0.4), np.zeros(0), truth.animals)
        for _ in range(2):
            follow_trajectory(sampled, chain, tuning)
            for _ in range(5):
                propose(sampled, chain, tuning.surrogate)
        coefficients = coordinates.coefficients(chain.point.position)
        after = replace(truth, coefficients=coefficients, animals=chain.animals)
        rows.append(
            (before, _state(after, likelihood), sum(map(len, truth.model.observations.records)))
        )
    verdict = verdict_on({SWEEPS: rows}, model.parameters.names)
    verdict.assert_unbiased(RISK / len(CORRECTED_IN_CI + CORRECTED))


@pytest.mark.parametrize(
    "name",
    [
        *sorted(NOT_COVERED - {"parents", "abundance"}),
        *("natal-normal", "identity-link", "abundance+movement-emigration"),
    ],
)
def test_every_other_coupling_is_refused(name):
    assert obstacles_to_sampling(next(truths(load(name).model, 1, name, "refused")).model)


def test_a_survival_that_could_pass_one_at_the_assumed_numbers_is_refused():
    model = copy.deepcopy(next(truths(load("abundance").model, 1, "log link")).model)
    assert not obstacles_to_sampling(model)
    model.community.members[0].survival.link = Link.LOG
    assert obstacles_to_sampling(model)
