"""The likelihood of counts and of sightings from lines, over every animal at once."""

import itertools
from collections import defaultdict

import numpy as np
import shapely
from scipy import stats

from demoscape.observation.data.records import EAST, IN_A_METRE, NORTH, OCCASION, PERIOD
from tests.exactness.field import CELL, CELL_AREA, CENTRES, HABITAT, PLOT_OF, cell_of
from tests.exactness.plain_population import image_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(80)
OF_HAZARDS = ("hazard-halfnormal", "hazard-exponential")
_ACROSS = 64  # points along a cell's side


def falls(detection, distance, sigma, shape):
    if detection in ("exponential", "hazard-exponential"):
        return np.exp(-distance / sigma)
    if detection == "hazard-rate":
        with np.errstate(divide="ignore"):
            return -np.expm1(-((distance / sigma) ** -shape))
    return np.exp(-(distance**2) / (2 * sigma**2))


def chance_of_counts(chances, counts):
    """That animals, each in at most one bin by its row of `chances`, give exactly these counts."""
    ways = {(0,) * len(counts): 1.0}
    for own in chances:
        before, ways = ways, defaultdict(float)
        for so_far, chance in before.items():
            ways[so_far] += chance * (1 - own.sum())
            for at in np.flatnonzero(np.less(so_far, counts)):
                ways[(*so_far[:at], so_far[at] + 1, *so_far[at + 1 :])] += chance * own[at]
    return ways.get(tuple(counts), 0.0)


def _visits(survey, seen):
    """Period, place and occasion, in the order of the counts."""
    periods, occasions, places = map(range, survey.effort.shape)
    made = [
        (t, k, j)
        for t, j, k in itertools.product(periods, places, occasions)
        if survey.effort[t, k, j] and k < survey.spec["occasions"][t]
    ]
    return zip(made, seen, strict=True)


def _log_at_trap(survey, at, counts, animals):
    spec, hazards = survey.spec, []
    is_chance = spec["detector"] != "count" and spec.get("detection") not in OF_HAZARDS
    for variables, place, _ in animals:
        now = variables | {"wind": survey.wind[at], "lure": survey.lure[at[2]]}
        near = survey.rate("baseline", "logit" if is_chance else "log", now) * falls(
            spec.get("detection"),
            np.hypot(*(place - survey.xy[at[2]])),
            survey.rate("sigma", "log", now),
            survey.rate("shape", "log", now),
        )
        hazards.append(survey.effort[at] * (-np.log1p(-near) if is_chance else near))
    if spec.get("binary"):
        return np.log(-np.expm1(-sum(hazards))) if counts[0] else -sum(hazards)
    if spec["detector"] == "count":
        return stats.poisson.logpmf(counts[0], sum(hazards))
    return np.log(chance_of_counts(-np.expm1(-np.reshape(hazards, (-1, 1))), counts))


def _log_in_plot(survey, at, counts, animals):
    inside = [own for own, _, cell in animals if PLOT_OF[cell] == survey.places[at[2]]]
    once = [survey.rate("probability", "logit", own | {"wind": survey.wind[at]}) for own in inside]
    return np.log(
        chance_of_counts(1 - (1 - np.reshape(once, (-1, 1))) ** survey.effort[at], counts)
    )


def point_bins(survey, variables, radial):
    """[band * interval], for an animal whose distance from the point has the density `radial`."""
    spec, breaks = survey.spec, np.array(survey.spec["distance_breaks"])
    half = np.diff(breaks)[:, None] / 2
    metres = breaks[:-1, None] + half * (1 + _NODES)
    sigma, shape = (survey.rate(name, "log", variables) for name in ("sigma", "shape"))
    seen = falls(spec.get("detection"), metres, sigma, shape)
    bands, first = (seen * radial(metres) * half * _WEIGHTS).sum(1), np.ones(1)
    if "intervals" in spec:
        quiet = 1 - survey.rate("availability", "logit", variables)
        first = -np.diff(quiet ** np.cumsum([0, *spec["intervals"]]))
    return np.outer(bands, first).ravel()


def _log_at_point(survey, at, counts, animals):
    chances = []
    for variables, place, _ in animals:
        now = variables | {"wind": survey.wind[at]}
        home = survey.rate("home_range", "log", now)
        apart = np.hypot(*(place - survey.xy[at[2]])) / home
        chances.append(
            point_bins(survey, now, lambda r, b=apart, s=home: stats.rice.pdf(r, b, scale=s))
        )
    return np.log(chance_of_counts(chances, counts))


def _log_on_surface(survey, at, counts, surfaces):
    cell, now = cell_of(survey.xy[at[2]]), {"wind": survey.wind[at], "period": str(at[0] + 1)}
    means = sum(
        density[at[0]][cell] * point_bins(survey, group | now, lambda r: 2e-6 * np.pi * r)
        for group, density in surfaces
    )
    return stats.poisson.logpmf(counts, means).sum()


def log_counts(survey, seen, animals, surfaces):
    """`animals[period]` has the variables, centre and cell of each that could be counted."""
    spec = survey.spec
    if spec["kind"] == "point-counts" and spec.get("of") != "realised":
        found = [
            pair for pair in surfaces() if spec.get("species") in (None, pair[0].get("species"))
        ]
        return sum(_log_on_surface(survey, *visit, found) for visit in _visits(survey, seen))
    log_visit = {"unmarked-traps": _log_at_trap, "plot-counts": _log_in_plot}.get(
        spec["kind"], _log_at_point
    )
    return sum(log_visit(survey, at, own, animals[at[0]]) for at, own in _visits(survey, seen))


class PlainTransects:
    def __init__(self, survey):
        self.survey, self.spec, self.means = survey, survey.spec, {}
        side = (np.arange(_ACROSS) + 0.5) / _ACROSS - 0.5
        self.points = CENTRES[:, None] + CELL * np.array(list(itertools.product(side, side)))

    def _nearest(self, t, k, points):
        """The distance to the nearest segment of that day, and the row that it starts from."""
        lines = self.spec["lines"]
        today = lines[(lines["period"] == str(t + 1)) & (lines["occasion"] == k + 1)]
        xy = today[["x", "y"]].to_numpy()
        starts = np.flatnonzero(today["line"].to_numpy()[1:] == today["line"].to_numpy()[:-1])
        key = xy.tobytes(), points.tobytes()
        if key not in _DISTANCES:
            segments = shapely.linestrings(np.stack([xy[starts], xy[starts + 1]], 1))
            _DISTANCES[key] = shapely.distance(shapely.points(points)[..., None], segments).round(7)
        distances = _DISTANCES[key]
        return distances.min(-1), starts[distances.argmin(-1)], today

    def detection(self, t, k, points, variables):
        distance, start, today = self._nearest(t, k, points)
        found, functions = np.zeros(distance.shape), self.spec.get("detection", "halfnormal")
        for at in np.unique(start):
            row, own = today.iloc[at], start == at
            now = variables | {"wind": row["wind"], "platform": row["platform"]}
            function = functions if isinstance(functions, str) else functions[row["platform"]]
            sigma, shape = (self.survey.rate(name, "log", now) for name in ("sigma", "shape"))
            found[own] = self.survey.rate("baseline", "logit", now) * falls(
                function, distance[own], sigma, shape
            )
        return found * (distance < self.spec["truncation"])

    def log_sightings(self, rows, t, cell, variables):
        layers = {name: image_of(name, t)[HABITAT] for name in ("elev", "rain", "cover")}
        scale = self.survey.rate("home_range", "log", variables)
        weights = np.exp(-((CENTRES - CENTRES[cell]) ** 2).sum(1) / (2 * scale**2))
        weights = weights * self.survey.rate("preference", "log", variables | layers)
        weights, total = weights / weights.sum(), 0.0
        for k in range(self.spec["occasions"][t]):
            if len(today := rows[(rows[:, PERIOD] == t) & (rows[:, OCCASION] == k)]):
                place = today[:, [EAST, NORTH]] / IN_A_METRE
                seen = self.detection(t, k, place, variables)[0]
                total += np.log(weights[cell_of(place[0])] / CELL_AREA * seen)
                continue
            key = t, k, *(value for name, value in variables.items() if name in _CLASSES)
            if key not in self.means:
                self.means[key] = self.detection(t, k, self.points, variables).mean(1)
            total += np.log1p(-weights @ self.means[key])
        return total


_CLASSES = ("sex", "group", "species")  # that the features put in the rates of transects
_DISTANCES = {}
