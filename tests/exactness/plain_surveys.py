"""The likelihood of the captures, by occasion, over every detector and with no kernel."""

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from demoscape.observation.records import ANIMAL, CELL, DEAD, OCCASION, PERIOD, PLACE

from .field import CELL_AREA, CENTRES, PLOT_OF


def log_occasion(spec, distance, baseline, sigma, shape, effort, counts):
    """Of one animal's `counts` at each detector, which is the last axis."""
    detection, detector = spec.get("detection", "halfnormal"), spec["detector"]
    if detection == "exponential":
        near = baseline * np.exp(-distance / sigma)
    elif detection == "hazard-rate":
        with np.errstate(divide="ignore"):
            near = baseline * -np.expm1(-((distance / sigma) ** -shape))
    else:
        near = baseline * np.exp(-(distance**2) / (2 * sigma**2))
    if detector == "count":
        return (xlogy(counts, effort * near) - effort * near - gammaln(counts + 1)).sum(-1)
    if spec.get("competition") == "multinomial-logit":
        return xlogy(counts, effort * near).sum(-1) - np.log1p((effort * near).sum(-1))
    hazard = effort * (near if detection == "hazard-halfnormal" else -np.log1p(-near))
    if detector == "proximity":
        return (xlogy(counts, -np.expm1(-hazard)) - (1 - counts) * hazard).sum(-1)
    total = hazard.sum(-1)
    if not counts.any():
        return -total
    return np.log(-np.expm1(-total) / total) + xlogy(counts, hazard).sum(-1)


class PlainSurvey:
    def __init__(self, name, spec, rates):
        self.name, self.spec, self.rates = name, spec, rates
        self.of_traps = spec["kind"] == "traps"
        place = "detector" if self.of_traps else "plot"
        self.places = sorted(set(spec[f"{place}s"][place]))
        self.effort = np.ones((len(spec["occasions"]), max(spec["occasions"]), len(self.places)))
        self.wind = np.zeros(self.effort.shape)
        for row in spec["effort"].to_dict("records") if "effort" in spec else []:
            at = int(row["period"]) - 1, row["occasion"] - 1, self.places.index(row[place])
            self.effort[at], self.wind[at] = row["effort"], row["wind"]
        if self.of_traps:
            self.xy = spec["detectors"][["x", "y"]].to_numpy(float)
            self.lure = spec["detectors"]["lure"].to_numpy()

    def log_captures(self, own, t, points, variables):
        """For a centre at each of `points`, of an animal whose records are `own`."""
        spec, total, slots = self.spec, 0.0, np.arange(len(self.places))
        distance = np.linalg.norm(points[..., None, :] - self.xy, axis=-1)
        is_chance = spec["detector"] != "count" and spec.get("detection") != "hazard-halfnormal"
        is_chance &= spec.get("competition") != "multinomial-logit"
        for k in range(spec["occasions"][t]):
            today = own[(own[:, PERIOD] == t) & (own[:, OCCASION] == k)]
            lately = own[(own[:, PERIOD] == t) & (own[:, OCCASION] < k), PLACE]
            ever = np.r_[own[own[:, PERIOD] < t, PLACE], lately]
            now = variables | {"wind": self.wind[t, k], "lure": self.lure}
            now |= {"b": len(ever) > 0, "bk": (ever[:, None] == slots).any(0)}
            now |= {"b_period": len(lately) > 0, "bk_period": (lately[:, None] == slots).any(0)}
            baseline = self.rates(f"{self.name}.baseline", "logit" if is_chance else "log", now)
            sigma, shape = (self.rates(f"{self.name}.{r}", "log", now) for r in ("sigma", "shape"))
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


def log_likelihood(spec, rates, lives, observations):
    surveys = [PlainSurvey(name, survey, rates) for name, survey in spec["surveys"].items()]
    population, total = spec["population"], 0.0
    for i, life in enumerate(lives):
        owns = [records[records[:, ANIMAL] == i] for records in observations.records]
        assert all(life.present(t) for own in owns for t in own[:, PERIOD]), "caught when absent"
        for t in filter(
            life.present, range(life.entry + ("releases" in population), life.exit + 1)
        ):
            variables = life.group[t] | life.measures | {"period": str(t + 1)}
            for survey, own in zip(surveys, owns, strict=True):
                rows = own[own[:, PERIOD] == t]
                if not survey.of_traps:
                    total += survey.log_recaptures(rows, t, life.cell[t], variables)
                elif population["dynamics"] == "cjs" and t == life.entry:
                    by_cell = survey.log_captures(own, t, CENTRES, variables)
                    total += by_cell[life.cell[t]] - logsumexp(by_cell) - np.log(CELL_AREA)
                else:
                    total += survey.log_captures(own, t, life.place[t], variables)
                    total += survey.log_deaths(rows)
                if rows[:, DEAD].any():
                    break
    return total
