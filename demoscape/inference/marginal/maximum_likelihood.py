"""Maximum likelihood, with Wald intervals and warnings of flat or boundary estimates."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import (
    DIFFERENCE_STEP,
    Vector,
    bfgs,
    covariance_root,
    curvature,
)
from demoscape.inference.marginal.initial_values import starting_positions
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import derived_names, trend_of
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator
from demoscape.study.formulas.rates import Link

_Z = 1.959964
_DRAWS, _PATHS = 1000, 50
_SETTLED = 1e-4  # what another step, or higher bounds, may add to the log-likelihood
_COARSE_TOLERANCE = 0.01  # the error allowed in it while the local maxima are ranked
_FLATTEST = 1e-6  # curvature; anything flatter is a ridge
_WIDE = 10  # an interval for abundance or detection that spans this factor is flat


def check_fits_by_likelihood(model: SiteModel) -> None:
    spec = model.spec.abundance
    groups = {g: None for one in model.predictors if one.design for g in one.design.formula.groups}
    unfit = [f"the random effect (1 | {group})" for group in groups]
    unfit += ["environmental noise"] * bool(spec.noise)
    unfit += ["a community of species"] * bool(model.setting.community.names)
    if unfit:
        cause = f"maximum likelihood cannot fit {' or '.join(unfit)}"
        raise refusal("method", cause, "Use mcmc.")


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

    def bounds_suffice(self, position: Vector) -> bool:
        """Whether half as much again changes nothing. If it does, they stay raised."""
        if not self.likelihood.bounded:
            return True
        log_density, before = self.target(position, tighten=False)[0], self.likelihood.sizes.copy()
        self.likelihood.raise_bounds(1.5)
        if self.target(position, tighten=False)[0] > log_density + _SETTLED:
            return False
        self.likelihood.sizes[:] = before
        return True

    def _is_near_the_limit(self, position: Vector) -> bool:
        is_beyond = self.target(position)[0] == -math.inf
        return is_beyond or bool(self.likelihood.sizes.max() >= self.likelihood.most)

    def _within_the_limit(self, position: Vector, start: Vector) -> Vector:
        """A maximisation stopped only by the highest bound on N leaves no room for differences."""
        for _ in range(30):
            if self.target(position + (position - start) / 100, whole=True)[0] > -math.inf:
                break
            position = position + (start - position) / 30
        return position

    def find(self) -> tuple[Vector, NDArray, bool]:
        """The highest of the local maxima reached, its curvature, and whether it is a true one."""
        with self.likelihood.roughly(_COARSE_TOLERANCE):
            starts = starting_positions(self.model, self.target)
            maxima = [
                bfgs(self.target, start, _COARSE_TOLERANCE / 10, self.stop) for start in starts
            ]
        position, _, inverse = max(maxima, key=lambda maximum: maximum.log_density)
        for _ in range(6):
            self.likelihood.lower_bounds()
            position = bfgs(self.target, position, 1e-7, self.stop, inverse).position
            if at_limit := self.likelihood.bounded and self._is_near_the_limit(position):
                position = self._within_the_limit(position, starts[0])
            enough, gradient = self.bounds_suffice(position), self.steady(position)[1]
            del self.totals[:-1]
            matrix = curvature(self.steady, position, gradient)
            root = covariance_root(matrix, 1e-3)
            inverse = root @ root.T
            is_maximum = np.linalg.eigvalsh(matrix).min(initial=1) > -1e-4 * abs(matrix).max(
                initial=1
            )
            settled = enough and is_maximum and np.sum((gradient @ root) ** 2) < 2 * _SETTLED
            if settled or at_limit or self.stop():
                break
        return position, matrix, bool(settled)

    def edges(self, position: Vector, log_density: float, matrix: NDArray) -> dict[int, int]:
        """The coordinates that do as well at an end of their range, with which end."""
        found = {}
        for n in np.flatnonzero(np.diag(matrix) < 0.05).tolist():
            for side in (-1, 1):
                # Far out, the likelihood is flat, so the way back goes to the middle.
                moved = position.copy()
                moved[n] = side * max(side * position[n] + 6, 0)
                if self.target(moved)[0] > log_density - 0.01:
                    found[n] = 0 if n in found else side
        return found


def _cautions(model: SiteModel, errors: Vector, edges: dict[int, int], values: Vector) -> list[str]:
    """`errors` are of the coefficients at the covariates' means, in steps."""
    parameters, said, flat = model.parameters, [], []
    scale_setters = {model.predictors[0].name, *(f"{s.name}.probability" for s in model.surveys)}
    for n, at in enumerate(parameters.free):
        p, side = parameters[at], edges.get(n, 0)
        if side:
            end = p.value(side * math.inf)
            where = (
                f"{end:g}" if math.isfinite(end) else "infinity" if side > 0 else "minus infinity"
            )
            said.append(
                f"The estimate of {p.name} sits on a boundary: the likelihood is highest at "
                f"{where}. It has no standard error, and those of the others take it as known."
            )
            continue
        rise = 1 - values[at] if p.link == Link.LOGIT else 1.0
        narrow = p.name in scale_setters and 2 * _Z * errors[n] * rise > math.log(_WIDE)
        if n in edges or narrow or errors[n] > 2:
            flat.append(p.name)
    if flat:
        said.append(
            f"The likelihood is nearly flat in {listing(flat)}: very different values fit almost "
            "as well, so the estimates and their intervals are rough. Repeat visits, distances, or "
            "MCMC with a prior on detection would pin them down."
        )
    return said


def _rows(names: list[str], *columns: NDArray | list[float]) -> pd.DataFrame:
    estimate, sd, low, high = columns
    table = {"mean": estimate, "sd": sd, "q025": low, "q500": estimate, "q975": high}
    return pd.DataFrame(table | {"ess": np.nan, "rhat": np.nan}, pd.Index(names, name="parameter"))


def _parameter_rows(model: SiteModel, best: Vector, errors: Vector) -> pd.DataFrame:
    """Intervals are symmetric on the link scale, and errors are by the delta method."""
    parameters = model.parameters
    values, low, high = parameters.values(np.array([best, best - _Z * errors, best + _Z * errors]))
    slopes = [(1, v, v * (1 - v))[p.link] for p, v in zip(parameters, values, strict=True)]
    return _rows(parameters.names, values, errors * slopes, low, high)


def maximise(model: SiteModel, seed: int, deadline: Deadline, show: Show = silent) -> Posterior:
    show("Maximising the likelihood (the first run also compiles, for about half a minute)", 0)
    search, parameters, setting = _Search(model, deadline), model.parameters, model.setting
    coordinates, likelihood, rng = search.coordinates, search.likelihood, generator(seed, "ml")
    position, matrix, settled = search.find()
    totals = np.array(search.totals)
    sensitivity = (totals[1:] - totals[0]) / DIFFERENCE_STEP  # [coordinate, period]
    log_density = search.target(position)[0]
    edges = search.edges(position, log_density, matrix)
    inner = [n for n in range(len(position)) if not edges.get(n)]
    root = np.zeros((len(position), len(inner)))
    root[inner] = covariance_root(matrix[np.ix_(inner, inner)], _FLATTEST)
    best, errors = coordinates.coefficients(position), np.zeros(len(parameters))
    errors[coordinates.plain] = np.linalg.norm(coordinates.scaling @ root, axis=1)
    errors[coordinates.plain[[n for n, side in edges.items() if side]]] = np.nan
    if search.steady(position)[0] == -math.inf:
        cause = "abundance grows past every bound in periods after a site's last visit"
        raise refusal(setting.inputs.where("periods"), cause, "End them with the last survey.")
    moments, paths = likelihood.moments(), likelihood.draw(rng.integers(2**63, size=_PATHS))[0]

    # A total is uncertain given the parameters, and because of them.
    total, given = moments[0].sum((0, 1)), paths.sum((1, 2))
    sd = np.sqrt(moments[1].sum((0, 1)) + ((root.T @ sensitivity) ** 2).sum(0))
    reach = np.exp(np.minimum(_Z * sd / np.maximum(total, 1e-9), 20))
    moves = rng.normal(size=(_DRAWS // 2, len(inner))) @ root.T
    moves = np.vstack([moves, -moves])  # antithetic, so that their mean is the estimate
    shifts = moves @ sensitivity + np.resize(given - given.mean(0), (_DRAWS, len(total)))
    drawn = total * np.exp((shifts / np.maximum(total, 1)).clip(-20, 20))
    columns = [total, sd, total / reach, total * reach]
    if len(total) > 1:
        trend, trends = trend_of(total), trend_of(drawn)
        own = trend, trends.std(), trend - _Z * trends.std(), trend + _Z * trends.std()
        columns = [np.append(column, value) for column, value in zip(columns, own, strict=True)]
        drawn = np.column_stack([drawn, trends])
    coefficients = np.tile(best, (_DRAWS, 1))
    coefficients[:, coordinates.plain] += moves @ coordinates.scaling.T
    scores, none = [log_density, 2 * len(position) - 2 * log_density], [np.nan] * 2
    rows = _parameter_rows(model, best, errors), _rows(derived_names(setting), *columns)
    summary = pd.concat([*rows, _rows(["log_likelihood", "aic"], scores, none, none, none)])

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
        why = deadline.reason_to_stop() or "the likelihood has no clear peak"
        shortfall = f"The search ended before it found a maximum, because {why}."
    doubts = _cautions(model, np.linalg.norm(root, axis=1), edges, parameters.values(best))
    details = {"bound": bound, "evaluations": likelihood.calls, "doubts": doubts}
    draws = np.hstack([parameters.values(coefficients), drawn])[None]
    names = list(summary.index[:-2])
    return Posterior(
        "ml", names, draws, coefficients[None], [], summary, shortfall, details, moments=moments
    )
