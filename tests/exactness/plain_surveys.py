"""The likelihood of the captures, by occasion, over every detector and with no kernel."""

from collections import defaultdict

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    DEAD,
    KNOWN_EXIT,
    OCCASION,
    PERIOD,
    PLACE,
)
from tests.exactness.field import CELL_AREA, CENTRES, PLOT_OF, layers_at, place_of
from tests.exactness.plain_counts import OF_HAZARDS, PlainTransects, falls, log_counts, log_marks
from tests.exactness.plain_located import PlainSearches, PlainTelemetry

COUNTED = ("unmarked-traps", "plot-counts", "point-counts", "mark-resight")
COUNTED += ("line-counts", "detections")


def log_occasion(spec, distance, baseline, sigma, shape, effort, counts):
    """Of one animal's `counts` at each detector, which is the last axis."""
    detection, detector = spec.get("detection", "halfnormal"), spec["detector"]
    near = baseline * falls(detection, distance, sigma, shape)
    if detector == "count":
        return (xlogy(counts, effort * near) - effort * near - gammaln(counts + 1)).sum(-1)
    if spec.get("competition") == "multinomial-logit":
        return xlogy(counts, effort * near).sum(-1) - np.log1p((effort * near).sum(-1))
    hazard = effort * (near if detection in OF_HAZARDS else -np.log1p(-near))
    if detector == "proximity":
        return (xlogy(counts, -np.expm1(-hazard)) - (1 - counts) * hazard).sum(-1)
    total = hazard.sum(-1)
    if not counts.any():
        return -total
    return np.log(-np.expm1(-total) / total) + xlogy(counts, hazard).sum(-1)


class PlainSurvey:
    def __init__(self, name, spec, rates, records):
        self.name, self.spec, self.rates, self.records = name, spec, rates, records
        self.of_traps = spec["kind"] in ("traps", "unmarked-traps", "mark-resight")
        place = self.place = place_of(spec)
        self.transects = self.located = None
        self.met = defaultdict(list)  # by period, where marks are read or listed: see `log_marks`
        if spec["kind"] == "telemetry":
            self.located = PlainTelemetry(self)
            return
        self.places = sorted(set(spec[f"{place}s"][place])) if place != "mark" else []
        self.effort = np.ones((len(spec["occasions"]), max(spec["occasions"]), len(self.places)))
        self.wind = np.zeros(self.effort.shape)
        for row in spec["effort"].to_dict("records") if "effort" in spec else []:
            at = int(row["period"]) - 1, row["occasion"] - 1, self.places.index(row[place])
            self.effort[at], self.wind[at] = row["effort"], row["wind"]
        if place in ("detector", "point"):
            self.xy = spec[f"{place}s"][["x", "y"]].to_numpy(float)
            self.lure = spec[f"{place}s"]["lure"].to_numpy()
            self.nearest = np.linalg.norm(self.xy[:, None] - CENTRES, axis=-1).argmin(1)
        self.transects = PlainTransects(self) if spec["kind"] == "transects" else None
        self.located = PlainSearches(self) if spec["kind"] == "area-searches" else None

    def rate(self, name, link, variables):
        lender = self.spec.get(name, {}).get("same_as", f"{self.name}.{name}")
        return self.rates(lender, link, variables)

    def log_captures(self, own, t, points, variables):
        """For a centre at each of `points`, of an animal whose records are `own`."""
        spec, total, slots = self.spec, 0.0, np.arange(len(self.places))
        distance = np.linalg.norm(points[..., None, :] - self.xy, axis=-1)
        is_chance = spec["detector"] != "count" and spec.get("detection") not in OF_HAZARDS
        is_chance &= spec.get("competition") != "multinomial-logit"
        for k in range(spec["occasions"][t]):
            today = own[(own[:, PERIOD] == t) & (own[:, OCCASION] == k)]
            lately = own[(own[:, PERIOD] == t) & (own[:, OCCASION] < k), PLACE]
            ever = np.r_[own[own[:, PERIOD] < t, PLACE], lately]
            now = variables | {"wind": self.wind[t, k], "lure": self.lure}
            now |= {name: values[self.nearest] for name, values in layers_at(t).items()}
            now |= {"b": len(ever) > 0, "bk": (ever[:, None] == slots).any(0)}
            now |= {"b_period": len(lately) > 0, "bk_period": (lately[:, None] == slots).any(0)}
            last = own[(own[:, PERIOD] == t) & (own[:, OCCASION] == k - 1), PLACE]
            now |= {"b_last": len(last) > 0, "bk_last": (last[:, None] == slots).any(0)}
            anyone = self.records[(self.records[:, PERIOD] == t) & (self.records[:, OCCASION] < k)]
            now |= {"k": np.isin(slots, anyone[:, PLACE]), "occasion_trend": k}
            baseline = self.rate("baseline", "logit" if is_chance else "log", now)
            sigma, shape = (self.rate(r, "log", now) for r in ("sigma", "shape"))
            counts = np.bincount(today[:, PLACE], minlength=len(slots))
            total += log_occasion(spec, distance, baseline, sigma, shape, self.effort[t, k], counts)
            if today[:, DEAD].any():
                break
        return total

    def log_deaths(self, rows):
        """Of one animal's records in one period."""
        mortality = self.rates.values.get(f"{self.name}.mortality", 0.0)
        died = rows[:, DEAD].any()
        return xlogy(died, mortality) + xlogy(len(set(rows[:, OCCASION])) - died, 1 - mortality)

    def possible_cells(self, rows):
        """For the centre of an animal with these records in one period."""
        possible = np.ones(len(CENTRES), bool)
        for row in () if self.transects else rows:
            possible &= self.places[row[PLACE]] == PLOT_OF
            possible &= (np.arange(len(CENTRES)) == row[CELL]) | (not self.spec.get("located"))
        return possible

    def log_recaptures(self, rows, t, cell, variables):
        assert all(self.places[plot] == PLOT_OF[cell] for plot in rows[:, PLACE])
        assert not self.spec.get("located") or (rows[:, CELL] == cell).all()
        total = 0.0
        for k in range(self.spec["occasions"][t] if PLOT_OF[cell] else 0):
            at = t, k, self.places.index(PLOT_OF[cell])
            now = variables | {"wind": self.wind[at]}
            missed = (1 - self.rates(f"{self.name}.probability", "logit", now)) ** self.effort[at]
            total += np.log(1 - missed if k in rows[:, OCCASION] else missed)
        return total


def plain_surveys(spec, rates, observations):
    named = zip(spec["surveys"].items(), observations.records, strict=True)
    surveys = [PlainSurvey(name, survey, rates, records) for (name, survey), records in named]
    for number, survey in enumerate(surveys):
        survey.distances = observations.distances.get(number)
    return surveys


def log_likelihood(spec, rates, lives, observations, surfaces):
    surveys = plain_surveys(spec, rates, observations)
    population, total = spec["population"], 0.0
    countable = {survey.name: defaultdict(list) for survey in surveys}
    for i, life in enumerate(lives):
        marked = False
        owns = [records[records[:, ANIMAL] == i] for records in observations.records]
        assert all(life.present(t) for own in owns for t in own[:, PERIOD]), "caught when absent"
        for t in filter(
            life.present, range(life.entry + ("releases" in population), life.exit + 1)
        ):
            variables = life.group[t] | life.measures | {"period": str(t + 1)}
            for survey, own in zip(surveys, owns, strict=True):
                rows = own[own[:, PERIOD] == t]
                if survey.spec["kind"] in COUNTED and not (marked and "captures" in survey.spec):
                    assert not len(rows), "identified before it was marked"
                    if survey.spec.get("species") in (None, variables.get("species")):
                        countable[survey.name][t].append((variables, life.place[t], life.cell[t]))
                elif survey.located:
                    total += survey.located.log_records(own, t, life.place[t], variables)
                elif survey.spec["kind"] == "known-marks" or "mark_read" in survey.spec:
                    survey.met[t].append((variables, life.place[t], rows, marked))
                elif survey.transects:
                    total += survey.transects.log_sightings(rows, t, life.cell[t], variables)
                elif not survey.of_traps:
                    total += survey.log_recaptures(rows, t, life.cell[t], variables)
                elif population["dynamics"] == "cjs" and t == life.entry:
                    by_cell = survey.log_captures(own, t, CENTRES, variables)
                    total += by_cell[life.cell[t]] - logsumexp(by_cell) - np.log(CELL_AREA)
                else:
                    total += survey.log_captures(own, t, life.place[t], variables)
                    total += survey.log_deaths(rows)
                marked |= len(rows) > 0
                if (rows[:, DEAD] == KNOWN_EXIT).any():
                    assert life.exit == t, "alive after its known death"
                elif rows[:, DEAD].any():
                    break
    for number, seen in observations.counts.items():
        total += log_counts(surveys[number], seen, countable[surveys[number].name], surfaces)
    return total + sum(log_marks(one) for one in surveys if one.spec["kind"] == "known-marks")
