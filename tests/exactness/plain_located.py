"""The likelihoods of area searches and of telemetry, by plain sums and with no kernel."""

import itertools

import numpy as np
import shapely
from scipy import stats
from scipy.special import logsumexp

from demoscape.observation.data.records import ANIMAL, OCCASION, PERIOD, PLACE, points_of
from tests.exactness.field import CELL, CENTRES, cell_of, layers_at

_ALONG, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_ALONG, _WEIGHTS = (_ALONG + 1) / 2, _WEIGHTS / 2


def _integral(line, points, sigma, of_area):
    """Of the normal kernel along a line; or by Green's theorem, in what lies to its left."""
    xy, total = shapely.get_coordinates(line), 0.0
    for start, end in itertools.pairwise(xy):
        z = (start + _ALONG[:, None] * (end - start) - points[..., None, :]) / sigma
        if of_area:
            terms = stats.norm.cdf(z[..., 0]) * stats.norm.pdf(z[..., 1]) * (end - start)[1]
        else:
            terms = stats.norm.pdf(np.linalg.norm(z, axis=-1)) * np.linalg.norm(end - start)
        total += terms @ _WEIGHTS / sigma
    return total


def overlap(shape, points, sigma):
    parts = shapely.get_parts(shape)
    if shapely.get_dimensions(shape) == 1:
        return sum(_integral(line, points, sigma, False) for line in parts)
    return sum(
        sign * abs(_integral(ring, points, sigma, True))
        for part in parts
        for sign, ring in [(1, part.exterior), *((-1, hole) for hole in part.interiors)]
    )


class PlainSearches:
    def __init__(self, survey):
        self.survey, self.is_route = survey, "routes" in survey.spec
        frame = survey.spec[f"{survey.place}s"]
        self.shapes = frame.set_index(survey.place).geometry[survey.places].tolist()
        self.known = {}

    def _overlap(self, place, points, sigma):
        key = place, points.tobytes(), float(sigma)
        if key not in self.known:
            self.known[key] = overlap(self.shapes[place], points, sigma)
        return self.known[key]

    def log_records(self, own, t, points, variables):
        survey, total = self.survey, np.zeros(points.shape[:-1])
        for k in range(survey.spec["occasions"][t]):
            today = own[(own[:, PERIOD] == t) & (own[:, OCCASION] == k)]
            before = (own[:, PERIOD] < t) | ((own[:, PERIOD] == t) & (own[:, OCCASION] < k))
            hazard = np.zeros(total.shape)
            for place, effort in enumerate(survey.effort[t, k]):
                now = variables | {"wind": survey.wind[t, k, place], "b": before.any()}
                rate, sigma = (survey.rate(name, "log", now) for name in ("baseline", "sigma"))
                hazard += effort * rate * self._overlap(place, points, sigma)
                for point in points_of(today[today[:, PLACE] == place]):
                    assert shapely.distance(self.shapes[place], shapely.Point(point)) < 1e-5
                    total += np.log(effort * rate) + stats.norm.logpdf(point, points, sigma).sum(-1)
                    total += self.is_route * np.log(sigma * (2 * np.pi) ** 0.5)
            if len(today) and survey.spec["detector"] == "multi":
                assert len(today) == 1
                total += np.log(-np.expm1(-hazard.clip(1e-20)) / hazard.clip(1e-20))
            else:
                total -= hazard
        return total


class PlainTelemetry:
    def __init__(self, survey):
        self.survey, self.spec = survey, survey.spec

    def _log_fixes(self, fixes, t, points, variables):
        sigma = self.survey.rate("sigma", "log", variables)
        total = stats.norm.logpdf(fixes, points[..., None, :], sigma).sum((-2, -1))
        if preference := self.spec.get("preference"):
            rates, layers = self.survey.rates, layers_at(t)
            terms = rates.terms[preference.get("same_as", f"{self.survey.name}.preference")]
            logs = sum(value * layers[name] for name, value in terms if name in layers)
            corners = (CENTRES + side * CELL / 2 for side in (1, -1))
            high, low = (stats.norm.cdf(own, points[..., None, :], sigma) for own in corners)
            total += logs[cell_of(fixes)].sum() - len(fixes) * np.log(
                (high - low).prod(-1) @ np.exp(logs)
            )
        return total

    def log_records(self, own, t, points, variables):
        total, fixes = np.zeros(points.shape[:-1]), points_of(own[own[:, PERIOD] == t])
        is_fitting = self.spec.get("collared") == "at-random" and self.spec["collars"][t]
        if is_fitting and not (own[:, PERIOD] < t).any():
            probability = self.survey.rate("probability", "logit", variables)
            total += np.log(probability if len(fixes) else 1 - probability)
        return total + self._log_fixes(fixes, t, points, variables) if len(fixes) else total

    def log_unidentified(self, records, groups):
        """Each centre is summed over a fine grid: on the habitat, or round its fixes."""
        total = 0.0
        for track in np.unique(records[:, ANIMAL]):
            own = records[records[:, ANIMAL] == track]
            t, fixes = own[0, PERIOD], points_of(own)
            along, weights = np.divide(np.polynomial.legendre.leggauss(12), 2)
            middles = CENTRES
            if not self.spec.get("preference"):
                middles = fixes.mean(0) + CELL * np.array(
                    [*itertools.product(range(-4, 5), repeat=2)]
                )
            points = middles[:, None] + CELL * np.array([*itertools.product(along, along)])
            variables = groups[own[0, PLACE]] | {"period": str(t + 1)}
            logs = self._log_fixes(fixes, t, points, variables)
            total += logsumexp(logs, b=CELL**2 * np.outer(weights, weights).ravel())
        return total


def log_unidentified(surveys, observations, traits):
    levels = traits.classes.items()
    groups = [{name: own[row[n]] for n, (name, own) in enumerate(levels)} for row in traits.level]
    for group in groups:
        group["age"] = float(group.get("age") or 0)
    return sum(
        surveys[n].located.log_unidentified(records, groups)
        for n, records in observations.unidentified.items()
    )
