"""The compiled likelihood against enumeration, and its gradient against differences."""

import numpy as np
import pytest
from scipy import stats

from demoscape.abundance.dynamics import Mixture, log_first
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.model.sites.loading import load_sites
from demoscape.model.sites.marginal.forward_backward import _forward
from demoscape.model.sites.marginal.log_forward_backward import log_forward
from demoscape.observation.surveys.site_distances import survey as distances
from demoscape.runtime.random import generator
from tests.inference.marginal.plain import N, all_paths
from tests.inference.marginal.studies import (
    FEATURES,
    WITH_RECORDS,
    drawn_from_prior,
    series,
    tiny_model,
    tiny_study,
)

_DYNAMICS = list(FEATURES)[:7]
_PLAIN_PAIRS = [
    (dynamics, other)
    for dynamics in _DYNAMICS
    for other in (
        "zero-inflated",
        "gains by site",
        "gains by period",
        "generations",
        "noise by site",
        "detections",
    )
] + [("detections", "generations"), ("detections", "negative-binomial")]


def _case(*features):
    """The last feature's dynamics win."""
    study, rng = tiny_study(*features), generator("enumeration", *features)
    coefficients, shocks, _, model = drawn_from_prior(load_sites(study, with_data=False), rng)
    return study, coefficients, shocks, model, rng


def _paired(dynamics, other):
    name = f"{dynamics} with {other}"
    keys = FEATURES[other][0] | {"dynamics": dynamics} | FEATURES[dynamics][0]
    return name, (keys, FEATURES[dynamics][1] | FEATURES[other][1])


@pytest.fixture(params=[*FEATURES, *_PLAIN_PAIRS], ids=str)
def feature(request, monkeypatch):
    if isinstance(request.param, str):
        return request.param
    name, keys = _paired(*request.param)
    monkeypatch.setitem(FEATURES, name, keys)
    return name


@pytest.fixture(params=["natural scale", "log scale"], autouse=True)
def scale(request, monkeypatch):
    """Both pairs of passes must give the same answers, though the second is seldom needed."""
    if request.param == "log scale":
        monkeypatch.setattr("demoscape.model.sites.marginal.likelihood._LARGE_COUNT", 0)
        monkeypatch.setattr("demoscape.model.sites.marginal.workspace.MOST_INACCURATE", -1.0)


def test_the_likelihood_and_n_given_the_counts_are_those_of_enumeration(feature):
    study, coefficients, shocks, model, rng = _case(feature)
    values = dict(zip(model.parameters.names, model.parameters.values(coefficients), strict=True))
    logs, margins = [], []
    for paths in all_paths(study, values, model.surveys, shocks):
        logs.append(np.log(paths.sum()))
        paths = paths / paths.sum()
        margins.append([paths.sum((1, 2)), paths.sum((0, 2)), paths.sum((0, 1))])
        ends = N @ paths.sum(1) @ N
    margins, likelihood = np.array(margins), model.likelihood()
    assert likelihood(coefficients, shocks)[0] == pytest.approx(sum(logs), abs=1e-5)
    by_site = np.reshape(logs, (-1, 4)).sum(0)
    np.testing.assert_allclose(likelihood.by_site(), by_site, atol=1e-5)

    drawn = likelihood.draw(rng.integers(2**63, size=4000))[0].reshape(4000, -1, 3)
    mean, variance = margins @ N, margins @ N**2 - (margins @ N) ** 2
    assert (abs(drawn.mean(0) - mean) <= 4.5 * np.sqrt(variance / 4000) + 1e-9).all()
    product = drawn[:, -1, 0] * drawn[:, -1, 2]
    assert abs(product.mean() - ends) <= 4.5 * product.std() / 4000**0.5 + 1e-9

    likelihood(coefficients, shocks, whole=True)
    expected = [mean, variance, 1 - margins[..., 0]]
    np.testing.assert_allclose(likelihood.moments().reshape(3, -1, 3), expected, 1e-4, 1e-5)


def _check_gradient(model, coefficients, shocks, rng, with_prior=True):
    coordinates = Coordinates(model.parameters, with_prior)
    coordinates.precision[:], coordinates.linear_term[:] = rng.uniform(
        0, 9, (2, len(coordinates.effects))
    )
    target = Objective(coordinates, model.likelihood())
    position = np.append(coordinates.position(coefficients), shocks)
    np.testing.assert_allclose(coordinates.coefficients(position), coefficients, atol=1e-9)
    target(position)
    target.likelihood.raise_bounds(1.5) if target.likelihood.bounded else None
    differences = [
        (target(position + step, tighten=False)[0] - target(position - step, tighten=False)[0])
        / 2e-5
        for step in 1e-5 * np.eye(len(position))
    ]
    assert np.abs(differences).max() > 0.1
    np.testing.assert_allclose(target(position)[1], differences, 1e-5, 1e-6)


def test_the_gradient_is_that_of_finite_differences(feature):
    _, coefficients, shocks, model, rng = _case(feature)
    _check_gradient(model, coefficients, shocks, rng)


@pytest.mark.parametrize("link", ["identity", "log", "logistic"])
def test_the_gradient_holds_with_other_links(link):
    study, rng = tiny_study("constant"), generator("link", link)
    study["abundance"]["survival"] = {"formula": "~ wood", "link": link}
    model = load_sites(study | {"priors": {}}, with_data=False)
    coefficients = model.parameters.coefficients(
        np.array([0.1 if "[" in name else 0.6 for name in model.parameters.names])
    )
    counts = model.draw(coefficients[None], np.array([1])).counts
    _check_gradient(model.observing([counts[0][0]]), coefficients, np.zeros(0), rng, False)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in FEATURES
        if name not in ("noise by site", "noise by distance", *WITH_RECORDS)
    ],
)
def test_the_simulator_draws_counts_as_often_as_the_likelihood_says(name):
    """Of the commonest outcomes at one site. Noise that is a site's own is in the joint test."""
    model, rng, count = tiny_model(name), generator("frequencies", name), 30_000
    coefficients = model.parameters.draw(rng, 1)
    counts = model.draw(coefficients.repeat(count, 0), rng.integers(2**63, size=count)).counts[0]
    at_b = model.surveys[0].visits.site == 1
    _, first, times = np.unique(
        counts[:, :, at_b].reshape(count, -1), axis=0, return_index=True, return_counts=True
    )
    # Chosen by the order in which they came, not by how often, which would bias the test.
    for at in np.argsort(first)[:6]:
        likelihood = model.observing([counts[first[at]]]).likelihood()
        likelihood(coefficients[0])
        chance = np.exp(likelihood.by_site()[1])
        assert stats.binomtest(int(times[at]) - 1, count - 1, chance).pvalue > 1e-4


def _mean_score(name):
    """The largest of its parts, in standard errors. It is 0 if the draws follow the likelihood."""
    model, rng = tiny_model(name), generator("scores", name)
    coefficients = model.parameters.draw(rng, 1)
    scores = [
        model.observing_drawn(model.draw(coefficients, key[None])).likelihood()(coefficients[0])[1]
        for key in rng.integers(2**63, size=400)
    ]
    scores = np.array(scores)[:, np.ptp(scores, 0) > 0]
    return abs(stats.ttest_1samp(scores, 0).statistic).max()


@pytest.mark.parametrize("scale", ["natural scale"], indirect=True)
@pytest.mark.parametrize("name", WITH_RECORDS)
def test_the_score_of_simulated_records_has_a_mean_of_zero(name):
    assert _mean_score(name) < 4


@pytest.mark.parametrize("scale", ["natural scale"], indirect=True)
def test_groups_drawn_with_the_wrong_sizes_are_caught(monkeypatch):
    picked = distances._picked
    monkeypatch.setattr(distances, "_picked", lambda p, n, u: picked(p, n, u**1.3))
    assert _mean_score("groups at lines") > 4


def test_the_bound_rises_to_meet_abundance_far_above_the_counts():
    values = {"initial": 300, "growth": 0.0, "visits.probability": 0.01}
    study = series(sites={"number": 3}, values=values, abundance={"dynamics": "expected"})
    closed = load_sites(study, with_data=False)
    counts = [closed.draw(closed.given_coefficients()[None], np.array([1])).counts[0][0]]
    # With no extra zeros this is the same model, but it takes the forward algorithm.
    study["abundance"]["initial"] = {"distribution": "zero-inflated"}
    forward = load_sites(study | {"fixed": {"initial.zero": 0}}, with_data=False).observing(counts)
    likelihood = forward.likelihood()
    assert likelihood.sizes.max() < 40
    exact = closed.observing(counts).likelihood()(closed.given_coefficients())[0]
    assert likelihood(forward.given_coefficients())[0] == pytest.approx(exact, abs=1e-6)
    assert likelihood.sizes.min() > 350


@pytest.mark.parametrize("size", [0.05, 3, 999, 1001, 1e5, 1e8])
def test_a_negative_binomial_keeps_its_digits_on_the_way_to_a_poisson(size):
    """Mass that rounding loses would be taken for mass beyond the bound."""
    n = np.arange(60)
    ratios = (n + size) / (n + 1) * 4 / (4 + size)
    exact = -size * np.log1p(4 / size) + np.append(0, np.log(ratios).cumsum()[:-1])
    found = [log_first(Mixture.NEGATIVE_BINOMIAL, int(one), 4.0, float(size)) for one in n]
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-10)


def test_a_pass_on_the_log_scale_leaves_the_natural_scale_usable(scale, monkeypatch):
    monkeypatch.setattr("demoscape.model.sites.marginal.likelihood._LARGE_COUNT", 0)
    model = load_sites(series(sites={"number": 1}), with_data=False)
    coefficients = model.given_coefficients()
    likelihood = model.observing(
        [model.draw(coefficients[None], np.array([1])).counts[0][0]]
    ).likelihood()
    assert likelihood.seen.least.max() > 0  # so that some N has a log probability of -inf
    likelihood(coefficients)
    in_logs = log_forward(likelihood.workspace, 5)
    assert _forward(likelihood.workspace, 5) == pytest.approx(in_logs, abs=1e-9)
