"""The log-likelihood or log-posterior over *positions*, which are unbounded and evenly scaled.

Covariates are centred and scaled, and a prior's limits are transformed away. Random effects are
partially non-centred (Papaspiliopoulos, Roberts and Sköld 2007): each is standardised by its
conditional posterior, were the log-likelihood `linear_term` x - `precision` x² / 2. That is
centred where the data are informative and non-centred where not, so neither makes a funnel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from demoscape.inference.algorithms.bfgs import DIFFERENCE_STEP, Vector
from demoscape.inference.algorithms.nuts import Metric, Point
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.sites.marginal.likelihood import Likelihood
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Ints
from demoscape.study.formulas.parameters import FAR, Parameter, Parameters, finite
from demoscape.study.formulas.priors import PriorFamily, Priors, log_prior

AnyLikelihood = TypeVar("AnyLikelihood", Likelihood, IndividualLikelihood)


@kernel
def _prior_with_slopes(
    priors: Priors, values: Floats, free: Ints, steps: Floats, out: Floats
) -> float:
    """Gradients are by differences: they only guide proposals, and the prior is nearly quadratic.

    The rate at the covariates' means is held, or a covariate far from 0 would make the step large.
    """
    for n in range(len(free)):
        at, step = free[n], 1e-5 * steps[n]
        intercept = priors.centred[at] if priors.centred[at] >= 0 else at
        middle, held, rise = values[at], values[intercept], 0.0
        for sign in (1, -1):
            values[intercept] = held - sign * step * priors.centre[at]
            values[at] = middle + sign * step
            rise += sign * log_prior(priors, values)
        values[at], values[intercept] = middle, held
        out[at] += rise / (2 * step) if abs(rise) < math.inf else 0.0
    for at in free:
        if priors.centred[at] >= 0:
            out[at] += priors.centre[at] * out[priors.centred[at]]
    return log_prior(priors, values)


def _support(p: Parameter) -> tuple[float, float]:
    assert p.prior is not None
    low, high = p.coefficient(np.clip(p.prior.quantile(np.array([0, 1])), *p.limits))
    return float(low), float(high)


@dataclass
class Coordinates:
    """A position holds the free plain coefficients, the free random effects, and any shocks."""

    parameters: Parameters
    with_prior: bool
    precision: Vector = field(init=False)
    linear_term: Vector = field(init=False)

    def __post_init__(self) -> None:
        items, free = self.parameters.items, self.parameters.free
        self.plain = np.array([at for at in free if items[at].prior], np.int64)
        self.effects = np.array([at for at in free if not items[at].prior], np.int64)
        self.size = len(free)
        self.base = finite(
            np.array([p.coefficient(p.fixed) if p.fixed is not None else 0.0 for p in items])
        )
        self.steps = np.array([items[at].step for at in self.plain])
        self.scaling = np.diag(self.steps)
        place = {at: n for n, at in enumerate(self.plain.tolist())}
        for at, n in place.items():
            if (intercept := items[at].intercept) in place:
                self.scaling[place[intercept or 0], n] = -items[at].centre * items[at].step
        ends = [_support(items[at]) if self.with_prior else (-math.inf, math.inf) for at in place]
        self.limited = [(n, *pair) for n, pair in enumerate(ends) if np.isfinite(pair).any()]
        # A random effect that is fixed still says something of its mean and spread.
        pinned = [
            at
            for at, p in enumerate(items)
            if not p.prior and at not in free and abs(self.base[at]) < FAR
        ]
        self.pinned = np.array(pinned, np.int64)
        self.spreads = np.array([p.spread_at or 0 for p in items])
        self.means: Any = np.zeros((0, len(items)))  # making a sparse one would slow a small fit
        self.means_back = self.means.T
        if len(self.effects):
            self.means = self.parameters.mean_weights[self.effects][:, :]
            self.means_back = self.means.T.tocsr()
        self.precision, self.linear_term = np.zeros((2, len(self.effects)))
        priors = self.parameters.priors
        self.priors = priors.replace(
            family=np.where(priors.family == PriorFamily.EFFECT, PriorFamily.FIXED, priors.family)
        )

    def _constrain(self, raw: Vector) -> tuple[Vector, Vector, float, Vector]:
        """Map into the priors' limits. Also the derivatives, log Jacobian and its gradient."""
        values, slopes, curves = raw.copy(), np.ones(len(raw)), np.zeros(len(raw))
        for n, low, high in self.limited:
            if math.isfinite(high - low):
                rate = 4 / (high - low)
                share = expit(rate * (raw[n] - (low + high) / 2))
                values[n], slopes[n] = low + (high - low) * share, 4 * share * (1 - share)
                curves[n] = rate * (1 - 2 * share)
            else:
                edge, unit = (low, self.steps[n]) if math.isfinite(low) else (high, -self.steps[n])
                values[n] = edge + unit * np.logaddexp(0, (raw[n] - edge) / unit)
                slopes[n] = expit((raw[n] - edge) / unit)
                curves[n] = (1 - slopes[n]) / unit
        return values, slopes, float(np.log(slopes).sum()), curves

    def _placing(self, coefficients: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """The effects' means, spreads, the prior's share of their precision, and centres."""
        mean, sd = self.means @ coefficients, np.exp(coefficients[self.spreads[self.effects]])
        share = 1 / (1 + self.precision * sd**2)
        return mean, sd, share, sd * share * (self.linear_term - self.precision * mean)

    def coefficients(self, position: Vector) -> Vector:
        coefficients, plain = self.base.copy(), len(self.plain)
        coefficients[self.plain] = self._constrain(self.scaling @ position[:plain])[0]
        if len(self.effects):
            mean, sd, share, centre = self._placing(coefficients)
            scores = centre + np.sqrt(share) * position[plain : self.size]
            coefficients[self.effects] = mean + sd * scores
        return coefficients

    def position(self, coefficients: Vector) -> Vector:
        """Coefficients outside their priors' limits are brought inside."""
        raw = coefficients[self.plain]
        for n, low, high in self.limited:
            if math.isfinite(high - low):
                share = (raw[n] - low) / (high - low)
                share = share if 0 < share < 1 else np.clip(share, 0.1, 0.9)
                raw[n] = (low + high) / 2 + logit(share) * (high - low) / 4
            else:
                edge, unit = (low, self.steps[n]) if math.isfinite(low) else (high, -self.steps[n])
                inside = (raw[n] - edge) / unit if (raw[n] - edge) / unit > 0 else 0.3
                raw[n] = edge + unit * (inside + np.log(-np.expm1(-inside)))
        position = np.append(np.linalg.solve(self.scaling, raw), np.zeros(len(self.effects)))
        mean, sd, share, centre = self._placing(self.coefficients(position))
        scores = np.where(sd > 1e-50, (coefficients[self.effects] - mean) / sd, 0)
        position[len(raw) :] = (scores - centre) / np.sqrt(share)
        return position


class Objective(Generic[AnyLikelihood]):
    """Calling it gives the log-density at a position, and its gradient."""

    def __init__(self, coordinates: Coordinates, likelihood: AnyLikelihood) -> None:
        self.coordinates = coordinates
        self.likelihood: AnyLikelihood = likelihood

    def shocks(self, position: Vector) -> NDArray[np.float64]:
        """A position that leaves them out has no noise."""
        rest = position[self.coordinates.size :]
        return rest.reshape(self.likelihood.shocks_shape if rest.size else (0, 0, 0))

    def __call__(self, position: Vector, **options: Any) -> tuple[float, Vector]:
        with np.errstate(all="ignore"):
            total, gradient = self._evaluate(position, options)
        if math.isfinite(total) and np.isfinite(gradient).all():
            return total, gradient
        return -math.inf, np.zeros(len(position))

    def scattered(
        self,
        mode: Vector,
        metric: Metric,
        rng: np.random.Generator,
        reset: Callable[[], object] = lambda: None,
    ) -> Point:
        """Overdispersed, so that R-hat can detect chains that have not converged.

        `reset` is called before each try.
        """
        centre = np.append(mode, 0 * metric.scales)
        away = metric.move(rng.normal(size=len(centre)))
        away[: len(mode)] = (1.5 * away[: len(mode)]).clip(-1, 1)
        top = self(centre)[0]
        for share in (1, 0.5, 0.2, 0.05, 0):
            reset()
            position = centre + share * away
            point = Point(position, *self(position))
            if point.log_density > top - 50 - 5 * len(centre):
                break
        return point

    def _evaluate(self, position: Vector, options: dict[str, Any]) -> tuple[float, Vector]:
        c, plain, shocks = self.coordinates, len(self.coordinates.plain), self.shocks(position)
        coefficients, gradient = c.base.copy(), np.zeros(len(position))
        coefficients[c.plain], slopes, total, curves = c._constrain(c.scaling @ position[:plain])
        own = np.zeros(len(coefficients))
        if c.with_prior:
            total += _prior_with_slopes(c.priors, coefficients, c.plain, c.steps, own)
        if len(c.effects):
            mean, sd, share, centre = c._placing(coefficients)
            step = np.sqrt(share) * position[plain : c.size]
            coefficients[c.effects] = mean + sd * (scores := centre + step)
            total += (np.log(share).sum() - scores @ scores) / 2
        if not (math.isfinite(total) and np.isfinite(coefficients).all()):
            return -math.inf, gradient
        log, by_data, by_shocks = self.likelihood(coefficients, shocks, **options)
        total, own = total + log - np.vdot(shocks, shocks) / 2, own + by_data
        gradient[c.size :] = (by_shocks - shocks).ravel()
        if len(c.effects):
            direct = by_data[c.effects]
            by_score = sd * direct - scores
            gradient[plain : c.size] = by_score * np.sqrt(share)
            own += c.means_back @ (direct - by_score * sd * share * c.precision)
            moved = centre * (2 * share - 1) - (1 - share) * step
            by_spread = direct * sd * scores + by_score * moved - (1 - share)
            np.add.at(own, c.spreads[c.effects], by_spread)
        for at in c.pinned:
            weights = c.parameters.mean_weights[[at]].toarray()[0]
            log_sd = coefficients[c.spreads[at]]
            score = (coefficients[at] - weights @ coefficients) / np.exp(log_sd)
            total -= score**2 / 2 + log_sd
            own += weights * score / np.exp(log_sd)
            own[c.spreads[at]] += score**2 - 1
        gradient[:plain] = (own[c.plain] * slopes + curves) @ c.scaling
        return float(total), gradient


def place_effects(target: Objective, position: NDArray, **options: bool) -> NDArray[np.float64]:
    """Set the `precision` and `linear_term` of each random effect, from the likelihood here."""
    coordinates, effects = target.coordinates, target.coordinates.effects
    coefficients = coordinates.coefficients(position)
    slopes = target.likelihood(coefficients, **options)[1][effects]
    for n, at in enumerate(effects):
        shifted, delta = coefficients.copy(), DIFFERENCE_STEP * coordinates.parameters[at].step
        shifted[at] += delta
        log_density, gradient, _ = target.likelihood(shifted, **options)
        bend = (slopes[n] - gradient[at]) / delta
        coordinates.precision[n] = (
            abs(bend) if log_density > -math.inf and math.isfinite(bend) else 0
        )
    # Far from the mode the gradient is no guide, so `linear_term` reaches at most one step.
    most = coordinates.precision * [coordinates.parameters[at].step for at in effects]
    coordinates.linear_term[:] = coordinates.precision * coefficients[effects] + slopes.clip(
        -most, most
    )
    return coordinates.position(coefficients)
