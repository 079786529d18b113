"""Maximum likelihood, with Wald intervals and warnings of flat or boundary estimates."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from demoscape.inference.algorithms.bfgs import (
    DIFFERENCE_STEP,
    Function,
    Maximum,
    Vector,
    bfgs,
    covariance_root,
    curvature,
)
from demoscape.inference.marginal import wald
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.inference.marginal.sites.initial_values import starting_positions
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import derived_names, trend_of
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator

_DRAWS, _PATHS = 1000, 50
_COARSE_TOLERANCE = 0.01  # the error allowed in it while the local maxima are ranked
# A search this near a known maximum, in every coordinate and in log-likelihood, would end there.
_SAME_POSITION, _SAME_HEIGHT = 0.1, 0.5


def check_fits_by_likelihood(model: SiteModel) -> None:
    spec = model.spec.abundance
    groups = {g: None for one in model.predictors if one.design for g in one.design.formula.groups}
    unfit = [f"the random effect (1 | {group})" for group in groups]
    unfit += ["environmental noise"] * bool(spec.noise)
    unfit += ["a community of species"] * bool(model.setting.community.names)
    if unfit:
        cause = f"maximum likelihood cannot fit {' or '.join(unfit)}"
        raise refusal("method", cause, "Use mcmc.")


def local_maxima(
    function: Function, starts: list[Vector], enough: float, stop: Callable[[], object]
) -> list[Maximum]:
    """One for each start. A search ends early once it is just below an earlier one's maximum."""
    maxima: list[Maximum] = []
    has_joined = False

    def watched(position: Vector) -> tuple[float, Vector]:
        nonlocal has_joined
        log_density, gradient = function(position)
        has_joined = any(
            0 <= known.log_density - log_density < _SAME_HEIGHT
            and abs(known.position - position).max(initial=0) < _SAME_POSITION
            for known in maxima
        )
        return log_density, gradient

    for start in starts:
        maxima.append(bfgs(watched, start, enough, lambda: has_joined or stop()))
    return maxima


class _Search:
    def __init__(self, model: SiteModel, deadline: Deadline) -> None:
        self.model, self.stop = model, deadline.reason_to_stop
        self.coordinates = Coordinates(model.parameters, with_prior=False)
        self.likelihood = model.likelihood()
        self.target = Objective(self.coordinates, self.likelihood)
        self.totals: list[Vector] = []

    def steady(self, position: Vector) -> tuple[float, Vector]:
        """With bounds that do not fall, so that differences are smooth. Notes the totals."""
        found = self.target(position, whole=True)
        self.totals.append(self.likelihood.moments()[0].sum((0, 1)))
        return found

    def bounds_suffice(self, position: Vector, log_density: float) -> bool:
        """Whether half as much again changes nothing. If it does, they stay raised."""
        if not self.likelihood.bounded:
            return True
        before = self.likelihood.sizes.copy()
        self.likelihood.raise_bounds(1.5)
        if self.target(position, tighten=False)[0] > log_density + wald.SETTLED:
            return False
        self.likelihood.sizes[:] = before
        return True

    def _is_near_the_limit(self, log_density: float) -> bool:
        """After the evaluation that gave it."""
        is_highest = self.likelihood.sizes.max() >= self.likelihood.most
        return self.likelihood.bounded and (log_density == -math.inf or bool(is_highest))

    def _within_the_limit(self, position: Vector, start: Vector) -> Vector:
        """A maximisation stopped only by the highest bound on N leaves no room for differences."""
        for _ in range(30):
            if self.target(position + (position - start) / 100, whole=True)[0] > -math.inf:
                break
            position = position + (start - position) / 30
        return position

    def find(self) -> tuple[Vector, float, NDArray, bool]:
        """The highest local maximum reached, its height and curvature, and if it is a true one."""
        with self.likelihood.roughly(_COARSE_TOLERANCE):
            starts = starting_positions(self.model, self.target)
            maxima = local_maxima(self.target, starts, _COARSE_TOLERANCE / 10, self.stop)
        position, _, inverse = max(maxima, key=lambda maximum: maximum.log_density)
        for _ in range(6):
            self.likelihood.lower_bounds()
            position = bfgs(self.target, position, 1e-7, self.stop, inverse).position
            log_density = self.target(position)[0]
            if at_limit := self._is_near_the_limit(log_density):
                position = self._within_the_limit(position, starts[0])
                log_density = self.target(position, tighten=False)[0]
            enough, gradient = self.bounds_suffice(position, log_density), self.steady(position)[1]
            del self.totals[:-1]
            matrix = curvature(self.steady, position, gradient)
            root = covariance_root(matrix, 1e-3)
            inverse = root @ root.T
            settled = enough and wald.is_maximum(matrix, gradient @ root)
            if settled or at_limit or self.stop():
                break
        return position, log_density, matrix, bool(settled)


def _on_log_scale(total: Vector, sd: Vector, shifts: NDArray) -> tuple[list[Vector], NDArray]:
    """The totals' estimates, errors and limits; and their draws."""
    reach = np.exp(np.minimum(wald.Z * sd / np.maximum(total, 1e-9), 20))
    drawn = total * np.exp((shifts / np.maximum(total, 1)).clip(-20, 20))
    return [total, sd, total / reach, total * reach], drawn


def _on_logit_scale(
    total: Vector, sd: Vector, shifts: NDArray, known: NDArray, sites: int
) -> tuple[list[Vector], NDArray]:
    """Likewise for occupied sites, which lie between those with a detection and all of them."""
    rest = np.maximum(sites - known, 1e-9)
    # Half a site keeps a share near 0 or 1 from an interval that spans them both.
    share = (total - known + 0.5) / (rest + 1)

    def shifted(shift: NDArray) -> NDArray:
        moved = expit(logit(share) + shift / ((rest + 1) * share * (1 - share)))
        return (known - 0.5 + (rest + 1) * moved).clip(known, sites)

    return [total, sd, shifted(-wald.Z * sd), shifted(wald.Z * sd)], shifted(shifts)


def maximise(model: SiteModel, seed: int, deadline: Deadline, show: Show = silent) -> Posterior:
    show("Maximising the likelihood (the first run also compiles, for about half a minute)", 0)
    search, parameters, setting = _Search(model, deadline), model.parameters, model.setting
    coordinates, likelihood, rng = search.coordinates, search.likelihood, generator(seed, "ml")
    position, log_density, matrix, settled = search.find()
    totals = np.array(search.totals)
    sensitivity = (totals[1:] - totals[0]) / DIFFERENCE_STEP  # [coordinate, period]
    edges = wald.edges(search.target, position, log_density, matrix)
    best = coordinates.coefficients(position)
    (root, errors) = wald.covariance(coordinates, matrix, edges)
    if search.steady(position)[0] == -math.inf:
        cause = "abundance grows past every bound in periods after a site's last visit"
        raise refusal(setting.inputs.where("periods"), cause, "End them with the last survey.")
    moments, paths = likelihood.moments(), likelihood.draw(rng.integers(2**63, size=_PATHS))[0]

    # A total is uncertain given the parameters, and because of them.
    total, given = moments[0].sum((0, 1)), paths.sum((1, 2))
    sd = np.sqrt(moments[1].sum((0, 1)) + ((root.T @ sensitivity) ** 2).sum(0))
    moves = rng.normal(size=(_DRAWS // 2, root.shape[1])) @ root.T
    moves = np.vstack([moves, -moves])  # antithetic, so that their mean is the estimate
    shifts = moves @ sensitivity + np.resize(given - given.mean(0), (_DRAWS, len(total)))
    if model.process.is_occupancy:
        known = model.fewest_animals()[""]
        columns, drawn = _on_logit_scale(total, sd, shifts, known, len(setting.sites))
    else:
        columns, drawn = _on_log_scale(total, sd, shifts)
    if len(total) > 1:
        trend, trends = trend_of(total), trend_of(drawn)
        own = trend, trends.std(), trend - wald.Z * trends.std(), trend + wald.Z * trends.std()
        columns = [np.append(column, value) for column, value in zip(columns, own, strict=True)]
        drawn = np.column_stack([drawn, trends])
    if model.process.is_occupancy:
        periods, sites = len(total), len(setting.sites)
        columns = [np.append(column, column[:periods] / sites) for column in columns]
        drawn = np.hstack([drawn, drawn[:, :periods] / sites])
    coefficients = np.tile(best, (_DRAWS, 1))
    coefficients[:, coordinates.plain] += moves @ coordinates.scaling.T
    rows = (
        wald.parameter_rows(parameters, best, errors),
        wald.rows(derived_names(setting), *columns),
    )
    summary = pd.concat([*rows, wald.score_rows(log_density, len(position))])

    bound, shortfall = int(likelihood.sizes.max()) - 1 if likelihood.bounded else None, None
    needed, largest = (moments[0] + 6 * np.sqrt(moments[1])).max(), likelihood.seen.least.max()
    if bound and needed > 0.7 * likelihood.most and largest > likelihood.most / 10 and not settled:
        shortfall = (
            f"The counts need more than {likelihood.most - 1:,} animals at a site, which is the "
            "limit. If they are overdispersed, add noise and fit by MCMC. If they are just large, "
            'use dynamics = "expected" with a Poisson first abundance, or smaller sites.'
        )
    elif bound and needed > 0.7 * likelihood.most and largest <= likelihood.most / 10:
        shortfall = (
            f"The likelihood was still rising at {bound:,} animals a site: the counts cannot tell "
            "many animals seldom seen from a few often seen. Use MCMC, with a prior on detection."
        )
    elif not settled:
        shortfall = wald.unfinished(deadline)
    scale_setters = {model.predictors[0].name, *(f"{s.name}.probability" for s in model.surveys)}
    remedy = "Repeat visits, distances, or MCMC with a prior on detection"
    doubts = wald.cautions(parameters, root, edges, best, scale_setters, remedy)
    details = {"bound": bound, "evaluations": likelihood.calls, "doubts": doubts}
    draws = np.hstack([parameters.values(coefficients), drawn])[None]
    names = list(summary.index[:-2])
    posterior = Posterior("ml", names, draws, coefficients[None], [], summary, shortfall, details)
    posterior.moments = moments
    posterior.normal = wald.normal_approximation(coordinates, best, root, edges)
    return posterior
