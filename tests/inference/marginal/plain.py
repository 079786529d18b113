"""The model of sites again, from its definition: every path of N is listed, with scipy's densities.

It shares no code with the package. Rates come from the parameters' names and the raw tables.
"""

import itertools

import numpy as np
from scipy import integrate, stats
from scipy.special import expit, logit

from tests.inference.marginal.studies import RAIN, SITES, VISITS

N = np.arange(70)
_SHARES = ("survival", "initial.zero", "gains.zero", "visits.probability", "visits.availability")


class Plain:
    def __init__(self, study, values, species=""):
        self.keys, self.survey = study["abundance"], study["surveys"]["visits"]
        self.values, self.prefix = values, f"{species}." * bool(species)
        self.dynamics = self.keys.get("dynamics", "constant")

    def rate(self, name, row):
        own = self.prefix + name
        if own not in self.values:
            return 0.0
        shift = sum(
            self.values.get(f"{own}[{key}]", 0) * row.get(key, 0)
            for key in ("wood", "rain", "wind")
        )
        shift += self.values.get(f"{name}.effect[observer={row.get('observer')}]", 0)
        if name in _SHARES:
            return expit(logit(self.values[own]) + shift)
        if name == "growth" and self.dynamics in ("exponential", "expected"):
            return self.values[own] + shift
        return self.values[own] * np.exp(shift)

    def first(self, row):
        mean, size, zero = (self.rate(f"initial{end}", row) for end in ("", ".size", ".zero"))
        if size:
            return stats.nbinom.pmf(N, size, size / (size + mean))
        return zero * (N == 0) + (1 - zero) * stats.poisson.pmf(N, mean)

    def generation(self, row, level, noise, failure):
        """[N, next N], and the next level."""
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

    def bins(self, row):
        if self.survey["kind"] == "counts":
            return np.array([self.rate("visits.probability", row)])
        sigma, shape, cue = (
            self.rate(f"visits.{n}", row) for n in ("sigma", "shape", "availability")
        )
        seen = {
            "halfnormal": lambda d: np.exp(-(d**2) / (2 * sigma**2)),
            "exponential": lambda d: np.exp(-d / sigma),
            "hazard-rate": lambda d: 1 - np.exp(-((d / sigma) ** -shape)),
        }[self.survey.get("detection", "halfnormal")]
        breaks = self.survey["distance_breaks"]
        near = [
            integrate.quad(lambda d: seen(d) * 2 * d / breaks[-1] ** 2, *ends)[0]
            for ends in itertools.pairwise(breaks)
        ]
        near = np.multiply(near, row["share"] if "sample_fraction" in self.survey else 1)
        skipped = row["skipped"] if "unlisted" in self.survey else 0
        lengths = [
            one * (n != skipped) for n, one in enumerate(self.survey.get("intervals", []), 1)
        ]
        ends = np.cumsum([0, *lengths])
        return np.outer(near, -np.diff((1 - cue) ** ends) if len(ends) > 1 else 1).ravel()

    def paths(self, site, counts, noise):
        """[N1, N2, N3]: the chance of each path together with the site's counts."""
        place = SITES.iloc[site].to_dict()
        seen = np.ones((3, len(N)))
        for at, visit in VISITS[VISITS["site"] == place["site"]].iterrows():
            chances, total = self.bins(place | visit.to_dict()), counts[at].sum()
            split = (
                stats.multinomial.pmf(counts[at], total, chances / chances.sum()) if total else 1
            )
            seen[visit["period"] - 1] *= stats.binom.pmf(total, N, chances.sum()) * split
        zero = self.rate("gains.zero", place)
        by_site = self.keys.get("gains", {}).get("zero_inflated") == "site"
        total = 0
        for weight, failure in [(zero, 1), (1 - zero, 0)] if by_site else [(1, zero)]:
            level, steps = self.rate("initial", place), []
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


def all_paths(study, values, counts, shocks):
    """For each species and site in turn."""
    noise = np.zeros((len(counts), len(SITES), 2))
    if shocks.size:
        points, root = SITES[["x", "y"]].to_numpy(), np.eye(len(SITES))
        if "noise.range" in values:
            apart = np.linalg.norm(points[:, None] - points, axis=2)
            root = np.linalg.cholesky(np.exp(-apart / values["noise.range"]))
        noise = values["noise.sd"] * root @ shocks
    for n, species in enumerate(study["abundance"].get("species", [""])):
        for site in range(len(SITES)):
            yield Plain(study, values, species).paths(site, counts[n], noise[n, site])
