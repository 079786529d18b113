"""One species at sites in the plain forecaster, as docs/sites.md describes it."""

import math

import numpy as np

from tests.scenarios.forecasts import plain_actions as act
from tests.scenarios.forecasts.plain_rates import chance, linear_terms, own_values, positive


class SiteForecaster:
    sex_shares = (1,)
    removals = ()

    def __init__(self, study, species, places, rng):
        self.keys, self.values = study["abundance"], own_values(study, species)
        self.places, self.rng = places, rng
        self.dynamics = self.keys["dynamics"]
        self.generations = self.keys.get("generations", 1)
        self.zero_inflated = self.keys.get("gains", {}).get("zero_inflated")
        self.cap = study["forecast"].get("max_animals", 10_000)

    def start(self, trajectories):
        """The animals of the study's last period."""
        places, rng, values = self.places, self.rng, self.values
        layers = [places.layers({}, period, trajectories, rng) for period in places.periods]
        shape = (trajectories, len(places.x), 1, 1)
        self.mean = mean = positive(values, "initial", self.covariates(layers[0])) * np.ones(shape)
        if "initial.size" in values:
            mean = rng.gamma(values["initial.size"], mean / values["initial.size"])
        animals = rng.poisson(mean) * (rng.random(shape) >= values.get("initial.zero", 0))
        self.gaining = rng.random(shape) >= values.get("gains.zero", 0)
        unchanged = act.Changes(lambda kind: [], animals, places, rng)
        for own in layers[:-1]:
            for _ in range(self.generations):
                animals = self.generation(animals, unchanged, self.covariates(own))
        return animals

    def covariates(self, layers):
        return {name: act.by_place(values) for name, values in layers.items()}

    def listed_removals(self, animals, period):
        return np.zeros_like(animals)

    def growth(self, animals, changes, covariates):
        """The log of the next mean over this one."""
        if self.dynamics in ("exponential", "expected"):
            return self.values["growth"] + linear_terms(self.values, "growth", covariates)
        capacity = positive(self.values, "capacity", covariates) * changes.times("capacity")
        crowding = animals / capacity
        if self.dynamics == "gompertz":
            crowding = np.log(animals + 1) / np.log(capacity + 1)
        return positive(self.values, "growth", covariates) * (1 - crowding)

    def keeping_mean_growth(self, survival, changes, covariates):
        """The c for which (s + c r m)^generations has the mean (s + r)^generations."""
        r = positive(self.values, "recruitment", covariates) * changes.times("recruitment")
        s, n = survival, self.generations
        variance, c = changes.variances["recruitment"], 1
        # The kth moment of m is exp(k (k - 1) variance / 2).
        terms = [
            math.comb(n, k) * s ** (n - k) * r**k * np.exp(k * (k - 1) * variance / 2)
            for k in range(n + 1)
        ]
        for _ in range(6):  # Newton's method
            excess = sum(term * c**k for k, term in enumerate(terms)) - (s + r) ** n
            slope = sum(k * term * c ** (k - 1) for k, term in enumerate(terms))
            c = c - excess / np.maximum(slope, 1e-9)
        return c

    def generation(self, animals, changes, covariates):
        values, rng = self.values, self.rng
        if "survival" in values:
            survival = chance(values, "survival", covariates)
            survivors = rng.binomial(animals, changes.survival(survival))
            gains = positive(values, "recruitment", covariates)
            if self.dynamics == "autoregressive":
                gains = gains * animals
            if self.dynamics == "no-trend":
                gains = (1 - survival) * positive(values, "initial", covariates)
            gains = gains * changes.factor("recruitment")
            if self.dynamics == "autoregressive" and "recruitment" in changes.variances:
                gains = gains * self.keeping_mean_growth(survival, changes, covariates)
        else:
            survivors = 0
            growth = np.exp(self.growth(animals, changes, covariates))
            growth = growth * changes.factor("growth", self.generations)
            self.mean = gains = (self.mean if self.dynamics == "expected" else animals) * growth
        gains = gains + positive(values, "immigration", covariates) * changes.times("immigration")
        if self.zero_inflated == "period":
            self.gaining = rng.random(animals.shape) >= values["gains.zero"]
        return survivors + rng.poisson(gains * self.gaining)

    def step(self, animals, count, released, changes, layers, habitat):
        """As for individuals."""
        for _ in range(self.generations):
            animals = self.generation(animals, changes[-1], self.covariates(layers[-2]))
            animals = np.minimum(animals * act.by_place(habitat), self.cap)
        return animals
