"""The likelihood of counts and of sightings from lines, over every animal at once."""

import itertools
from collections import defaultdict

import numpy as np
import shapely
from scipy import stats
from scipy.special import gammaln

from demoscape.observation.data.records import EAST, IN_A_METRE, NORTH, OCCASION, PERIOD, PLACE
from tests.exactness.field import CELL, CELL_AREA, CENTRES, HABITAT, PLOT_OF, cell_of
from tests.exactness.plain_population import image_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(80)
OF_HAZARDS = ("hazard-halfnormal", "hazard-exponential")
_SQUARES = shapely.box(*(CENTRES - CELL / 2).T, *(CENTRES + CELL / 2).T)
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


def _hazards_at_trap(survey, at, animals):
    spec, hazards = survey.spec, []
    is_chance = spec["detector"] != "count" and spec.get("detection") not in OF_HAZARDS
    for variables, place, *_ in animals:
        now = variables | {"wind": survey.wind[at], "lure": survey.lure[at[2]]}
        near = survey.rate("baseline", "logit" if is_chance else "log", now) * falls(
            spec.get("detection"),
            np.hypot(*(place - survey.xy[at[2]])),
            survey.rate("sigma", "log", now),
            survey.rate("shape", "log", now),
        )
        hazards.append(survey.effort[at] * (-np.log1p(-near) if is_chance else near))
    return np.array(hazards)


def _log_marked_at_trap(survey, at, unread):
    """Of the marked animals' sightings at one visit, read and unread."""
    spec, marked = survey.spec, survey.met[at[0]]
    hazards = _hazards_at_trap(survey, at, marked)
    times = [
        ((rows[:, OCCASION] == at[1]) & (rows[:, PLACE] == at[2])).sum() for *_, rows, _ in marked
    ]
    times, read = np.array(times, int), survey.rate("mark_read", "logit", {"wind": survey.wind[at]})
    if spec["detector"] == "count":
        total, mean = stats.poisson.logpmf(times, hazards * read).sum(), hazards.sum() * (1 - read)
        is_any = spec.get("binary") and unread
        return total + (np.log(-np.expm1(-mean)) if is_any else stats.poisson.logpmf(unread, mean))
    seen = -np.expm1(-hazards)
    total = np.log(np.where(times, seen * read, 1 - seen * read)).sum()
    chances = (seen * (1 - read) / (1 - seen * read))[times == 0]  # given that it was not read
    if spec.get("binary") and unread:
        return total + np.log(-np.expm1(np.log1p(-chances).sum()))
    return total + np.log(chance_of_counts(chances[:, None], [unread]))


def log_marks(survey):
    """Each mark of a list goes to one of the animals that have none yet."""
    total, marks = 0.0, survey.spec["captures"].to_dict("records")
    for number, mark in enumerate(marks):
        weights, own = [], None
        for variables, place, rows, marked in survey.met[int(mark["period"]) - 1]:
            if not (marked or (rows[:, PLACE] < number).any()):
                sigma = survey.rate("sigma", "log", variables)
                squared = ((place - (mark["x"], mark["y"])) ** 2).sum()
                weight = 1.0 if survey.spec.get("at_random") else np.exp(-squared / (2 * sigma**2))
                weights.append(max(np.ceil(weight * 2.0**44), 1))  # as the manual has it
                own = weights[-1] if number in rows[:, PLACE] else own
        total += np.log(own / sum(weights))
    return total


def _log_at_trap(survey, at, counts, animals):
    if len(counts) > 1:
        unmarked = _log_at_trap(survey, at, counts[:1], animals)
        return unmarked + _log_marked_at_trap(survey, at, counts[1])
    spec, hazards = survey.spec, _hazards_at_trap(survey, at, animals)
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


def _found(survey, variables, metres):
    """[..., interval]: the chance of finding an animal at those distances."""
    spec, first = survey.spec, np.ones(1)
    if "intervals" in spec:
        quiet = 1 - survey.rate("availability", "logit", variables)
        first = -np.diff(quiet ** np.cumsum([0, *spec["intervals"]]))
    if "probability" in spec:
        first = first * survey.rate("probability", "logit", variables)
    if spec["kind"] == "detections" and "sigma" not in spec:
        return np.ones(metres.shape)[..., None] * first
    sigma, shape = (survey.rate(name, "log", variables) for name in ("sigma", "shape"))
    return falls(spec.get("detection"), metres, sigma, shape)[..., None] * first


def point_bins(survey, variables, radial):
    """[band * interval], for an animal whose distance has the density `radial`."""
    breaks = np.array(survey.spec.get("distance_breaks") or [0, survey.spec["truncation"]])
    half = np.diff(breaks)[:, None] / 2
    metres = breaks[:-1, None] + half * (1 + _NODES)
    weights = radial(metres) * half * _WEIGHTS
    return (_found(survey, variables, metres) * weights[..., None]).sum(1).ravel()


def _line_of(survey, at):
    lines = survey.spec["lines"]
    return lines[lines["line"] == survey.places[at[2]]][["x", "y"]].to_numpy(float)


def _distance_density(survey, at, centre, home):
    """Of an animal's distance from the point, or from the line where it is between its ends."""
    if survey.spec["kind"] != "line-counts":
        apart = np.hypot(*(centre - survey.xy[at[2]]))
        return lambda r: stats.rice.pdf(r, apart / home, scale=home)
    start, *_, end = _line_of(survey, at) @ (1, 1j)
    length = abs(end - start)
    turned = (centre @ (1, 1j) - start) * length / (end - start)
    between = np.diff(stats.norm.cdf([0, length], turned.real, home))[0]
    return lambda r: between * stats.foldnorm.pdf(r, abs(turned.imag) / home, scale=home)


def _log_at_point(survey, at, counts, animals):
    chances = []
    for variables, place, _ in animals:
        now = variables | {"wind": survey.wind[at]}
        home = survey.rate("home_range", "log", now)
        chances.append(point_bins(survey, now, _distance_density(survey, at, place, home)))
    if survey.spec["kind"] == "detections":
        missed = np.log1p(-np.array(chances)).sum()
        return np.log(-np.expm1(missed)) if counts[0] else missed
    return np.log(chance_of_counts(chances, counts))


def _log_on_surface(survey, at, counts, surfaces, distances):
    """`distances` yields those of the visits in turn, if they are exact."""
    now = {"wind": survey.wind[at], "period": str(at[0] + 1)}
    if survey.spec["kind"] == "line-counts":
        crossed = shapely.intersection(shapely.LineString(_line_of(survey, at)), _SQUARES)
        weights, ground = shapely.length(crossed), lambda r: 2e-6
    else:
        weights = np.arange(len(CENTRES)) == cell_of(survey.xy[at[2]])
        ground = lambda r: 2e-6 * np.pi * r  # noqa: E731
    groups = [(group | now, weights @ density[at[0]]) for group, density in surfaces]
    means = sum(density * point_bins(survey, group, ground) for group, density in groups)
    if survey.spec["kind"] == "detections":
        return stats.bernoulli.logpmf(counts[0], -np.expm1(-means[0]))
    if distances is None:
        return stats.poisson.logpmf(counts, means).sum()
    total = -means.sum()
    for interval in np.repeat(np.arange(len(counts)) % len(means), counts):
        metres = np.array(next(distances))
        total += np.log(sum(d * _found(survey, group, metres)[interval] for group, d in groups))
    return total - gammaln(counts + 1).sum()  # a constant, which the package keeps


def log_counts(survey, seen, animals, surfaces):
    """`animals[period]` has the variables, centre and cell of each that could be counted."""
    spec, visits = survey.spec, _visits(survey, seen)
    by_distance = spec["kind"] in ("point-counts", "line-counts", "detections")
    if by_distance and spec.get("of") != "realised":
        found = [
            pair for pair in surfaces() if spec.get("species") in (None, pair[0].get("species"))
        ]
        distances = None if survey.distances is None else iter(survey.distances)
        return sum(_log_on_surface(survey, *visit, found, distances) for visit in visits)
    log_visit = _log_at_point if by_distance else _log_at_trap if survey.of_traps else _log_in_plot
    return sum(log_visit(survey, at, own, animals[at[0]]) for at, own in visits)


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
