"""A life table in the plain forecaster, as docs/life-tables.md describes it."""

import re

import numpy as np
from scipy import special

from tests.scenarios.forecasts import plain_actions as act
from tests.scenarios.forecasts.plain_places import listed


class LifeTableForecaster:
    removals = ()

    def __init__(self, study, species, places, rng):
        self.keys, self.places, self.rng = study["population"], places, rng
        self.between = study.get("metapopulation", {})
        self.parts = study.get("subpopulations") or {None: self.keys}
        self.mating = self.keys.get("mating", "polygynous")
        table = self.keys["life_table"]
        self.ages = np.arange(table["oldest"] + 1)
        self.sex_shares = np.array([1 - table.get("sex_ratio", 0.5), table.get("sex_ratio", 0.5)])
        spans = [table["breeding_ages"], table.get("male_breeding_ages", table["breeding_ages"])]
        self.adult = np.array([(a <= self.ages) & (self.ages <= b) for a, b in spans])

    def drawn(self, value, *name):
        """One for each trajectory. A shared input is drawn once."""
        if name not in self.draws:
            ends = re.findall(r"[\d.]+", value) if isinstance(value, str) else [value] * 2
            self.draws[name] = self.rng.uniform(*map(float, ends), self.trajectories)
        return self.draws[name]

    def table(self, part, key, default=None):
        """The value, and whose it is."""
        own = self.parts[part].get("life_table", {})
        return (own[key], part) if key in own else (self.keys["life_table"].get(key, default), None)

    def by_age(self, part, key, default, first=0):
        values, owner = self.table(part, key, default)
        columns = [self.drawn(one, owner, key, n) for n, one in enumerate(listed(values))]
        return np.column_stack(columns)[:, np.clip(self.ages - first, 0, len(columns) - 1)]

    def by_sex(self, part, key):
        males = f"male_{key}" if self.table(part, f"male_{key}")[0] else key
        return np.stack([self.by_age(part, name, 0) for name in (key, males)], 1)

    def survival(self, part):
        return self.by_sex(part, "survival") * (self.ages < self.ages[-1])

    def breeding(self, part):
        first = self.keys["life_table"]["breeding_ages"][0]
        return self.by_age(part, "breeding", 1, first) * self.adult[0]

    def litter(self, part):
        """The sizes and their shares."""
        litter = self.table(part, "litter")[0]
        if not isinstance(litter, dict):
            litter = {int(litter): 1 - litter % 1, int(litter) + 1: litter % 1}
        return np.array([*litter]), np.array([*litter.values()])

    def stable(self, part):
        """From the dominant eigenvalue of the females' Leslie matrix."""
        survival, count = self.survival(part), len(self.ages) - 1
        matrix = np.zeros((self.trajectories, count, count))
        daughters = np.dot(*self.litter(part)) * self.sex_shares[0] * survival[:, 0, :1]
        matrix[:, 0] = self.breeding(part)[:, 1:] * daughters
        matrix[:, range(1, count), range(count - 1)] = survival[:, 0, 1:-1]
        growth = np.linalg.eigvals(matrix).real.max(1)[:, None, None]
        shares = np.cumprod(survival[..., :-1] / growth, -1) * self.sex_shares[:, None]
        return np.pad(shares / shares.sum((1, 2), keepdims=True), ((0, 0), (0, 0), (1, 0)))

    def start(self, trajectories):
        self.trajectories, self.draws = trajectories, {}
        animals = np.zeros((trajectories, len(self.places.x), 2, len(self.ages)), int)
        for part, keys in self.parts.items():
            own, start = np.zeros_like(animals), keys.get("start", 0)
            if isinstance(start, dict):
                for sex, numbers in enumerate((start["F"], start["M"])):
                    own[:, 0, sex, 1 : len(numbers) + 1] = numbers
            else:
                total = self.drawn(start, part, "start").round()[:, None]
                reached = self.stable(part).reshape(trajectories, -1).cumsum(1) * total
                reached = np.floor(reached + self.rng.random((trajectories, 1)))
                own[:, 0] = np.diff(reached, prepend=0).reshape(trajectories, 2, -1)
            animals += act.scatter(own, self.area(part, self.places.first_habitat), self.rng)
        return animals

    def listed_removals(self, animals, period):
        return 0

    def area(self, part, habitat):
        return self.places.area * self.places.inside(part) * habitat

    def years(self):
        """A standard normal draw for each subpopulation."""
        shared, together = self.rng.normal(size=self.trajectories), self.correlation()
        own = {part: self.rng.normal(size=self.trajectories) for part in self.parts}
        return {part: together**0.5 * shared + (1 - together) ** 0.5 * z for part, z in own.items()}

    def correlation(self):
        return self.between.get("correlation", 0.5)

    def in_year(self, mean, sd, z):
        varies = (sd > 0) & (mean > 0) & (mean < 1)
        mean, sd, share, varies = np.broadcast_arrays(mean, sd, special.ndtr(z), varies)
        size, found = mean[varies] * (1 - mean[varies]) / sd[varies] ** 2 - 1, mean.copy()
        shapes = mean[varies] * size, (1 - mean[varies]) * size
        found[varies] = special.betaincinv(*shapes, share[varies])
        return found

    def ceiling(self, part, changes, habitat):
        """Its mean and deviation, or None."""
        keys = self.parts[part].get("capacity") or self.keys.get("capacity")
        if keys is None:
            return None
        area = self.area(part, habitat)
        scale = (changes.times("capacity")[..., 0, 0] * area).sum(1)
        scale = scale if "density" in keys else scale / max(area.sum(), 1e-9)
        mean = self.drawn(keys.get("ceiling", keys.get("density")), part, "ceiling")
        return mean * scale, keys.get("sd", 0) * scale

    def crowding(self, part, size, ceiling):
        factor = size / np.maximum(size + self.table(part, "allee", 0)[0], 1e-9)
        if (crowded := self.table(part, "breeding_at_capacity")[0]) is not None and ceiling:
            fullness = (size / np.maximum(ceiling[0], 1e-9)) ** self.table(part, "steepness", 2)[0]
            factor *= np.maximum(1 - (1 - crowded / self.breeding(part).max(1)) * fullness, 0)
        return factor

    def mated(self, own):
        adults = own * self.adult
        females, males = adults * [[1], [0]], act.total(adults * [[0], [1]])
        if self.mating == "monogamous":
            return act.pick(females, males, self.rng)
        return females * act.by_trajectory((males > 0) | (self.mating == "none"))

    def breed_and_survive(self, part, own, changes, habitat, z, other):
        rng, together = self.rng, self.table(part, "correlation", 0)[0]
        means, deviations = self.survival(part), self.by_sex(part, "survival_sd")
        survival = changes.survival(self.in_year(means, deviations, z[:, None, None])[:, None])
        z = together * z + (1 - together**2) ** 0.5 * other
        breeding = self.in_year(
            self.breeding(part), self.table(part, "breeding_sd", 0)[0], z[:, None]
        )
        crowding = self.crowding(part, act.total(own), self.ceiling(part, changes, habitat))
        rate = (breeding * crowding[:, None])[:, None, None] * changes.factor("recruitment")
        mothers = self.mated(own)
        litters = (mothers * rate.astype(int) + rng.binomial(mothers, rate % 1)).sum((2, 3))
        sizes, shares = self.litter(part)
        own = own.copy()
        own[..., 0] += rng.multinomial(rng.multinomial(litters, shares) @ sizes, self.sex_shares)
        return np.pad(rng.binomial(own, survival)[..., :-1], ((0, 0),) * 3 + ((1, 0),))

    def disperse(self, animals, habitat):
        first, last = [*self.between.get("dispersal_ages", [1]), 99][:2]
        keys = {"min_age": first, "max_age": last}
        keys |= {"sex": self.between["dispersal_sex"]} if "dispersal_sex" in self.between else {}
        after = animals.copy()
        for part, own in self.parts.items():
            for target, chance in own.get("dispersal", {}).items():  # there is at most one
                if self.area(target, habitat).any():
                    able = animals * act.whom(keys | {"zone": part}, self.places, animals)
                    leaving = self.rng.binomial(able, chance)
                    alive = self.rng.binomial(leaving, self.between.get("dispersal_survival", 1))
                    after += act.scatter(alive, self.area(target, habitat), self.rng) - leaving
        return after

    def step(self, animals, count, released, changes, layers, habitat):
        inside = {part: act.by_place(self.places.inside(part)) for part in self.parts}
        years, others, changes = self.years(), self.years(), changes[-1]
        animals = sum(
            self.breed_and_survive(part, animals * own, changes, habitat, years[part], others[part])
            for part, own in inside.items()
        )
        animals = self.disperse(animals, habitat)
        for part, z in self.years().items():
            if ceiling := self.ceiling(part, changes, habitat):
                size = np.maximum(act.total(animals * inside[part]), 1)
                dying = np.clip(1 - (ceiling[0] + ceiling[1] * z) / size, 0, 1)
                animals = animals - self.rng.binomial(
                    animals * inside[part], act.by_trajectory(dying)
                )
        return animals
