"""One species of individuals in the plain forecaster, as docs/model.md describes it."""

import math

import numpy as np

from tests.scenarios.forecasts import plain_actions as act
from tests.scenarios.forecasts.plain_rates import chance, own_values, positive


class IndividualForecaster:
    def __init__(self, study, species, places, rng):
        self.keys = study["population"] | (study["species"][species] if species else {})
        self.values, self.places, self.rng = own_values(study, species), places, rng
        self.intervals = study.get("intervals", [1] * (len(study["periods"]) - 1))
        self.interval = np.mean(self.intervals) if self.intervals else 1
        self.cap = study["forecast"].get("max_animals", 10_000)

        males = self.values.get("sex_ratio")
        self.sex_shares = np.array([1.0] if males is None else [1 - males, males])
        self.ages = np.arange(1, self.keys.get("age", {"oldest": 1})["oldest"] + 1)
        odds = np.exp([self.values.get(f"age.share[age={age}]", 0) for age in self.ages])
        if "age.share" in self.values:
            odds = np.array([1 - self.values["age.share"], self.values["age.share"]])
        self.shares = np.outer(self.sex_shares, odds / odds.sum())

        breeding = self.keys["recruitment"]
        self.mature = self.ages >= breeding.get("min_age", 1)
        sexes = [breeding.get("sex", sex) == sex for sex in "FM"[: len(self.sex_shares)]]
        self.breeds = np.outer(sexes, self.mature)
        mating = self.keys.get("mating", "polygynous" if "sex" in breeding else "none")
        self.needs_mate = study["forecast"].get("mating", mating) == "polygynous"

        removals = self.keys.get("removals")
        self.removals = [] if removals is None else removals.to_dict("records")

    def covariates(self, layers, count=0):
        male = np.arange(len(self.sex_shares))[:, None]
        own = {"sex=M": male, "age": self.ages, "N": act.by_trajectory(count)}
        return {name: act.by_place(values) for name, values in layers.items()} | own

    def intensity(self, layers, habitat):
        """The expected number in each place, by the formula of density."""
        density = positive(self.values, "density", layers)
        return density * self.places.area * habitat * np.ones_like(layers["heat"])

    def start(self, trajectories):
        """The last period's animals, in histories that held all those listed as removed."""
        kept = []
        while sum(map(len, kept)) < trajectories:
            animals, removed = self.history(trajectories)
            kept.append(animals[removed == len(self.removals)])
        return np.concatenate(kept)[:trajectories]

    def history(self, trajectories):
        periods, habitat = self.places.periods, self.places.first_habitat
        layers = [self.places.layers({}, period, trajectories, self.rng) for period in periods]
        animals = self.rng.poisson(act.by_place(self.intensity(layers[0], habitat)) * self.shares)
        removed = 0
        for at, d in enumerate(self.intervals):
            survival, recruitment, immigration = self.rates(layers[at], act.total(animals))
            taken = self.listed_removals(animals, periods[at])
            rates = survival**d, recruitment * d, immigration * d
            animals = self.live(animals - taken, *rates, self.intensity(layers[at + 1], habitat))
            removed += act.total(taken)
        return animals, removed + act.total(self.listed_removals(animals, periods[-1]))

    def listed_removals(self, animals, period):
        taken = np.zeros_like(animals)
        for row in self.removals:
            if row["period"] == period:
                ages = {"min_age": row["age"], "max_age": row["age"]} if "age" in row else {}
                fitting = (animals - taken) * act.whom(row | ages, self.places, animals)
                taken += act.pick(fitting, 1, self.rng)
        return taken

    def rates(self, layers, count):
        covariates = self.covariates(layers, count)
        survival = chance(self.values, "survival", covariates) * np.ones_like(self.shares)
        recruitment = positive(self.values, "recruitment", covariates) * self.breeds
        return survival, recruitment, self.values.get("immigration", 0)

    def live(self, animals, survival, recruitment, immigration, intensity):
        """One step of breeding, survival, movement and immigration."""
        rng = self.rng
        survivors = rng.binomial(animals, survival)
        if self.keys.get("movement") == "independent":
            survivors = act.scatter(survivors, intensity, rng)
        aged = np.zeros_like(animals)
        aged[..., 1:] = survivors[..., :-1]
        aged[..., -1] += survivors[..., -1]
        newcomers = act.by_trajectory(np.ones(len(animals)) * immigration) * self.shares
        newcomers[:, 0, :, 0] += np.outer(act.total(animals * recruitment), self.sex_shares)
        settling = act.by_place(intensity / intensity.sum(1, keepdims=True))
        return aged + rng.poisson(newcomers * settling)

    def per_unit_of_time(self, survival, recruitment, immigration, intensity):
        """Recruitment and immigration that give the growth that the study had over its interval."""
        d = self.interval
        staying, births = survival**d, self.sex_shares[:, None] * recruitment * d
        over_interval = staying + births
        if len(self.sex_shares) == 2:  # the Euler-Lotka equation is then a quadratic
            females, males = np.split(over_interval, 2, axis=-2)
            crossed = births.prod(-2, keepdims=True)
            over_interval = (females + males + np.sqrt((females - males) ** 2 + 4 * crossed)) / 2
        growth = over_interval ** (1 / d)

        def factor(x):
            """d (g - x) / (g^d - x^d), in the form that it takes for the two intervals used."""
            return {2: 2 / (growth + x), 0.5: (np.sqrt(growth) + np.sqrt(x)) / 2}[d]

        where_they_settle = (factor(1)[..., 0, 0] * intensity).sum(1) / intensity.sum(1)
        return recruitment * factor(survival), immigration * where_they_settle

    def mated(self, animals):
        if not self.needs_mate:
            return 1
        return act.by_trajectory((animals * self.mature).sum((1, 3)).all(1))

    def density_seen(self, count, released, animals):
        return count + released

    def step(self, animals, count, released, changes, layers, habitat):
        """From the end of a period's actions to the next count.

        `changes` are those of each period so far, and `layers` go on to the next period.
        """
        # A model with ages takes steps of the study's interval.
        d = self.interval if len(self.ages) > 1 else 1
        spanned, steps = max(round(d), 1), max(round(1 / d), 1)
        if len(changes) % spanned:
            return animals
        changes, intensity = changes[-spanned:], self.intensity(layers[-1], habitat)
        count = self.density_seen(count, released, animals)
        for _ in range(steps):
            survival, recruitment, immigration = self.rates(layers[-1 - spanned], count)
            if d != self.interval:
                recruitment, immigration = self.per_unit_of_time(
                    survival, recruitment, immigration, intensity
                )
            survival = math.prod(one.survival(survival) ** (d / spanned) for one in changes)
            recruitment = recruitment * self.mated(animals)
            recruitment = sum(recruitment * one.factor("recruitment") for one in changes)
            immigration = sum(immigration * one.times("immigration")[:, 0, 0, 0] for one in changes)
            rates = survival, recruitment * d / spanned, immigration * d / spanned
            animals = self.live(animals, *rates, intensity)
            animals = animals - act.pick(animals, act.total(animals) - self.cap, self.rng)
            count = act.total(animals)
        return animals
