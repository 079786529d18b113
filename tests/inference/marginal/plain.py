"""The model of sites again, from its definition: every path of N is listed, with scipy's densities.

It shares no code with the package. Rates come from the parameters' names and the raw tables.
"""

import itertools

import numpy as np
from scipy import integrate, stats
from scipy.special import expit, logit

from tests.inference.marginal.studies import RAIN, SITES, VISITS

N = np.arange(70)
_SHARES = ("survival", "initial.zero", "gains.zero", "probability", "availability")
_SHARES += ("colonisation", "extinction")


class Plain:
    def __init__(self, study, values, species=""):
        self.keys, self.surveys = study["abundance"], study["surveys"]
        self.values, self.prefix = values, f"{species}." * bool(species)
        self.dynamics = self.keys.get("dynamics", "constant")

    def rate(self, name, row):
        own = self.prefix + name
        if own not in self.values:
            return 0.0
        shift = sum(
            self.values.get(f"{own}[{key}]", 0) * row.get(key, 0)
            for key in ("wood", "rain", "wind", "size", "cue=song")
        )
        shift += self.values.get(f"{name}.effect[observer={row.get('observer')}]", 0)
        if name.endswith(_SHARES) or (name, self.dynamics) == ("initial", "occupancy"):
            return expit(logit(self.values[own]) + shift)
        if name == "growth" and self.dynamics in ("exponential", "expected"):
            return self.values[own] + shift
        return self.values[own] * np.exp(shift)

    def area(self, place):
        """In m², if there are lines: the longest strip, or the circle if that is larger."""
        kinds = [survey["kind"] for survey in self.surveys.values()]
        longest = VISITS.loc[VISITS["site"] == place["site"], "length"].max()
        circle = np.pi * 60**2 * ("point-counts" in kinds)
        return max(2 * 60 * longest * ("line-counts" in kinds), circle)

    def level(self, row):
        return self.rate("initial", row) + self.rate("density", row) * self.area(row) / 1e6

    def first(self, row):
        mean, size, zero = (
            self.level(row),
            *(self.rate(f"initial.{n}", row) for n in ("size", "zero")),
        )
        if self.dynamics == "occupancy":
            return stats.bernoulli.pmf(N, mean)
        if size:
            return stats.nbinom.pmf(N, size, size / (size + mean))
        return zero * (N == 0) + (1 - zero) * stats.poisson.pmf(N, mean)

    def generation(self, row, level, noise, failure):
        """[N, next N], and the next level."""
        if self.dynamics == "occupancy":
            occupied = np.where(N, 1 - self.rate("extinction", row), self.rate("colonisation", row))
            return stats.bernoulli.pmf(N, occupied[:, None]), level
        survival, recruitment, growth, capacity, immigration = (
            self.rate(name, row)
            for name in ("survival", "recruitment", "growth", "capacity", "immigration")
        )
        mean = (
            noise
            * {
                "constant": lambda: recruitment + 0 * N,
                "autoregressive": lambda: recruitment * N,
                "no-trend": lambda: (1 - survival) * level + 0 * N,
                "exponential": lambda: N * np.exp(growth),
                "ricker": lambda: N * np.exp(growth * (1 - N / capacity)),
                "gompertz": lambda: N * np.exp(growth * (1 - np.log(N + 1) / np.log(capacity + 1))),
                "expected": lambda: level * np.exp(growth) + 0 * N,
            }[self.dynamics]()
        )
        gains = (1 - failure) * stats.poisson.pmf(N, (mean + immigration)[:, None]) + failure * (
            N == 0
        )
        survivors = stats.binom.pmf(N, N[:, None], survival)
        chances = [np.convolve(*pair)[: len(N)] for pair in zip(survivors, gains, strict=True)]
        return np.array(chances), mean[0] if self.dynamics == "expected" else level

    def found_at(self, name, row):
        """The density of an animal's being at a distance, and found there."""
        survey = self.surveys[name]
        sigma, shape = (self.rate(f"{name}.{n}", row) for n in ("sigma", "shape"))
        seen = {
            "halfnormal": lambda d: np.exp(-(d**2) / (2 * sigma**2)),
            "exponential": lambda d: np.exp(-d / sigma),
            "hazard-rate": lambda d: 1 - np.exp(-((d / sigma) ** -shape)),
        }[survey.get("detection", "halfnormal")]
        area = self.area(row) / (row["share"] if "sample_fraction" in survey else 1)
        if survey["kind"] == "line-counts":
            return lambda d: seen(d) * 2 * row["length"] / area
        return lambda d: seen(d) * 2 * np.pi * d / area

    def bins(self, name, row):
        survey = self.surveys[name]
        if survey["kind"] in ("counts", "detections"):
            return np.array([self.rate(f"{name}.probability", row)])
        bands = itertools.pairwise(survey.get("distance_breaks", [0, 60]))
        near = [integrate.quad(self.found_at(name, row), *ends)[0] for ends in bands]
        skipped, cue = (
            row["skipped"] * ("unlisted" in survey),
            self.rate(f"{name}.availability", row),
        )
        lengths = [one * (n != skipped) for n, one in enumerate(survey.get("intervals", []), 1)]
        ends = np.cumsum([0, *lengths])
        return np.outer(near, -np.diff((1 - cue) ** ends) if len(ends) > 1 else 1).ravel()

    def classes(self, name, row):
        """By size and category: its share of the groups, and the row with its covariates."""
        if "groups" not in self.surveys[name]:
            return {(1, 0): (1.0, row)}
        mean, spread = (self.rate(f"{name}.{n}", row) for n in ("size_minus_one", "dispersion"))
        sizes = stats.nbinom.pmf(np.arange(6), spread, spread / (spread + mean))
        song = expit(self.values[f"{name}.composition[cue=song]"])
        return {
            (size, cue): (share * own / sizes.sum(), row | {"size": size, "cue=song": cue})
            for size, own in enumerate(sizes, 1)
            for cue, share in enumerate((1 - song, song))
        }

    def of_records(self, name, row, records):
        """By N: the density of a visit's records, each a distance, a size and a category."""
        classes, breaks = self.classes(name, row), self.surveys[name].get("distance_breaks")
        chance = sum(share * self.bins(name, own).sum() for share, own in classes.values())
        found = stats.binom.pmf(len(records), N, chance)
        for distance, *which in records:
            share, own = classes[tuple(which)]
            if breaks:
                found *= share * self.bins(name, own)[np.digitize(distance, breaks) - 1] / chance
            else:
                found *= share * self.found_at(name, own)(distance) / chance
        return found

    def of_counts(self, name, row, counts):
        """By N: the chance of a visit's counts."""
        chances, total = self.bins(name, row), counts.sum()
        if self.surveys[name]["kind"] == "detections":
            return stats.bernoulli.pmf(total, 1 - (1 - chances[0]) ** N)
        split = stats.multinomial.pmf(counts, total, chances / chances.sum()) if total else 1
        return stats.binom.pmf(total, N, chances.sum()) * split

    def paths(self, site, surveys, species, noise):
        """[N1, N2, N3]: the chance of each path together with the site's data."""
        place = SITES.iloc[site].to_dict()
        seen = np.ones((3, len(N)))
        own = VISITS[VISITS["site"] == place["site"]].iterrows()
        for (at, visit), survey in itertools.product(own, surveys):
            row, records = place | visit.to_dict(), survey.records
            if records is None:
                found = self.of_counts(survey.name, row, survey.visits.counts[species, at])
            else:
                here = (records.population == species) & (records.visit == at)
                columns = (one[here] for one in (records.distance, records.size, records.category))
                found = self.of_records(survey.name, row, list(zip(*columns, strict=True)))
            seen[visit["period"] - 1] *= found
        zero = self.rate("gains.zero", place)
        by_site = self.keys.get("gains", {}).get("zero_inflated") == "site"
        total = 0
        for weight, failure in [(zero, 1), (1 - zero, 0)] if by_site else [(1, zero)]:
            level, steps = self.level(place), []
            for period in (0, 1):
                step, row = np.eye(len(N)), place | RAIN.iloc[period].to_dict()
                shared = f"{self.prefix}noise.effect[period={period + 1},side={place['side']}]"
                event_key = np.exp(noise[period] + self.values.get(shared, 0))
                for _ in range(self.keys.get("generations", 1)):
                    one, level = self.generation(row, level, event_key, failure)
                    step = step @ one
                steps.append(step * seen[period + 1])
            total += weight * np.einsum("a,ab,bc->abc", self.first(place) * seen[0], *steps)
        return total


def all_paths(study, values, surveys, shocks):
    """For each species and site in turn."""
    noise = np.zeros((len(surveys[0].visits.counts), len(SITES), 2))
    if shocks.size:
        points, root = SITES[["x", "y"]].to_numpy(), np.eye(len(SITES))
        if "noise.range" in values:
            apart = np.linalg.norm(points[:, None] - points, axis=2)
            root = np.linalg.cholesky(np.exp(-apart / values["noise.range"]))
        noise = values["noise.sd"] * root @ shocks
    for n, species in enumerate(study["abundance"].get("species", [""])):
        for site in range(len(SITES)):
            yield Plain(study, values, species).paths(site, surveys, n, noise[n, site])
