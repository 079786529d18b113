"""The sampler leaves the joint distribution of parameters, noise, N and counts as it is.

Each replicate draws all four from the model, and then moves the first three given the counts. If
the moves are exact, the states before and after could be swapped, so any function of them is as
likely to rise by some amount as to fall by it (after Geweke 2004).
"""

import math

import numpy as np
import pytest
from scipy import stats

import demoscape
from demoscape.inference.algorithms import nuts
from demoscape.inference.algorithms.nuts import Metric, Point, Trajectory
from demoscape.inference.marginal import objective
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.inference.marginal.sites.mcmc import draw_abundance, move, new_site_chain
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.runtime.random import generator
from tests.inference.marginal.studies import FEATURES, drawn_from_prior, tiny_model, tiny_study
from tests.support import QUIET


def _functions(density, position, abundance, centre):
    size, seen = density.coordinates.size, density.likelihood.count_likelihood.fewest
    coefficients, shocks = density.coordinates.coefficients(position), position[size:]
    fit = density.likelihood(coefficients, density.shocks(position))[0]
    of_n = [*abundance.sum((0, 1)), (abundance * seen).sum(), abs(np.diff(abundance)).sum()]
    return [*coefficients, *(coefficients - centre) ** 2, shocks @ shocks, fit, *of_n]


def least_p(name, replicates, moves):
    """Adjusted for the number of functions."""
    model, rng = tiny_model(name), generator("joint", name)
    coordinates, changes, moved = Coordinates(model.parameters, True), [], 0
    coordinates.precision[:], coordinates.linear_term[:] = 2.0, 0.3
    prior = model.parameters.draw(rng, 200)
    spread = np.std([coordinates.position(own) for own in prior], 0)
    metric = Metric(np.diag(spread), np.ones(math.prod(model.process.shocks_shape)))
    for _ in range(replicates):
        coefficients, shocks, abundance, observing = drawn_from_prior(model, rng)
        density = Objective(coordinates, observing.likelihood())
        position = np.append(coordinates.position(coefficients), shocks)
        before = _functions(density, position, abundance, prior.mean(0))
        chain = new_site_chain(density, Point(position, *density(position)), 0.6, rng)
        for _ in range(moves):
            move(density, chain, metric)
        abundance = draw_abundance(density, chain)[0]
        after = _functions(density, chain.point.position, abundance, prior.mean(0))
        changes.append(np.subtract(after, before))
        moved += (chain.point.position != position).all()
    assert moved > 0.6 * replicates
    changes = np.array(changes)[:, np.ptp(changes, axis=0) > 0]
    return stats.wilcoxon(changes, method="approx").pvalue.min() * changes.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", FEATURES)
def test_the_joint_distribution_is_kept(name):
    assert least_p(name, 150, 1) > 0.001


@pytest.mark.long
@pytest.mark.parametrize("name", FEATURES)
def test_the_joint_distribution_is_kept_over_many_replicates(name):
    assert least_p(name, 1500, 2) > 0.001


def _forget_the_bend(monkeypatch):
    bend = Coordinates._constrain

    def unweighted(self, raw):
        with np.errstate(divide="ignore"):
            values, slopes, _, curves = bend(self, raw)
        return values, slopes, 0.0, 0 * curves

    monkeypatch.setattr(Coordinates, "_constrain", unweighted)


def _forget_the_prior(monkeypatch):
    monkeypatch.setattr(objective, "_prior_with_slopes", lambda *_: 0.0)


def _count_too_few(monkeypatch):
    draw = SiteSurvey.draw
    monkeypatch.setattr(SiteSurvey, "draw", lambda s, c, n, k: draw(s, c, n - (n > 2), k))


def _detect_twice(monkeypatch):
    draw = SiteSurvey.draw
    monkeypatch.setattr(SiteSurvey, "draw", lambda s, c, n, k: draw(s, c, 2 * n, k))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plant"),
    [
        ("observers", _forget_the_bend),
        ("expected", _forget_the_prior),
        ("no-trend", _count_too_few),
        ("occupancy", _detect_twice),
    ],
)
def test_a_planted_bug_is_caught(name, plant, monkeypatch):
    plant(monkeypatch)
    assert least_p(name, 150, 1) < 0.001


def _skewed_draws():
    """The logs of two gamma variables, with a stride so long that the weights matter."""
    rng, shapes = generator("trajectories"), np.array([2.0, 5.0])

    def density(x):
        return float(shapes @ x - np.exp(x).sum()), shapes - np.exp(x)

    metric, ends = Metric(np.array([[0.8]]), np.array([0.5])), []
    for start in np.log(rng.gamma(shapes, size=(2000, 2))):
        point = Point(start, *density(start))
        for _ in range(2):
            point = Trajectory(density, metric, 1.2, rng).follow(point)
        ends.append(np.exp(point.position))
    return min(
        stats.kstest(x, stats.gamma(a).cdf).pvalue
        for x, a in zip(np.transpose(ends), shapes, strict=True)
    )


def test_trajectories_keep_a_skewed_distribution_and_would_not_without_their_weights(monkeypatch):
    assert _skewed_draws() > 0.001
    tree = nuts._Tree
    monkeypatch.setattr(nuts, "_Tree", lambda a, b, m, _, c, e: tree(a, b, m, 0.0, c, e))
    assert _skewed_draws() < 0.001


@pytest.mark.long
@pytest.mark.parametrize("name", ["ricker", "community"])
def test_whole_fits_are_calibrated(name):
    options = {"replicates": 100, "truth": "prior", "chains": 2, "ess": 50, "seed": 1}
    study = demoscape.validate(tiny_study(name), **options, **QUIET)
    assert study.converged
    assert study.table["rank_p"].min() > 0.01 / len(study.table)
