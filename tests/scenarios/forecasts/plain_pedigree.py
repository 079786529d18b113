"""The plain forecaster's inbreeding: animal by animal, with exact kinship."""

import functools
import itertools
import math
from dataclasses import dataclass
from random import Random

import numpy as np


@dataclass(eq=False)
class Creature:
    number: int  # above those of its parents
    is_male: bool
    age: int
    lethals: tuple
    parents: tuple = ()


def kinship(a, b):
    return _kinship(a, b) if a.number >= b.number else _kinship(b, a)


@functools.lru_cache(100_000)
def _kinship(younger, other):
    if younger is other:
        return (1 + inbreeding(younger)) / 2
    return sum(kinship(parent, other) for parent in younger.parents) / 2


def inbreeding(one):
    return kinship(*one.parents) if one.parents else 0


class PedigreeForecaster:
    """Of one well-mixed life table, with a ceiling, and releases and a harvest in each year."""

    def __init__(self, study, scenario, seed):
        self.keys, self.actions = study["population"], study["scenarios"][scenario]
        self.horizon, self.table = study["forecast"]["horizon"], self.keys["life_table"]
        self.dice, self.rng, self.numbers = (
            Random(seed),
            np.random.default_rng(seed),
            itertools.count(),
        )
        load, share = self.keys["inbreeding"].values()
        self.lethals, self.load = load * share, load / 2 * (1 - share)

    def founder(self, is_male, age):
        lethals = tuple(next(self.numbers) for _ in range(self.rng.poisson(self.lethals)))
        return Creature(next(self.numbers), is_male, age, lethals)

    def pairs(self, animals):
        adults = [one for one in animals if one.age >= self.table["breeding_ages"][0]]
        females, males = ([one for one in adults if one.is_male == sex] for sex in (False, True))
        if self.keys["mating"] == "monogamous":
            return zip(*(self.dice.sample(own, len(own)) for own in (females, males)), strict=False)
        return [(female, self.dice.choice(males)) for female in females if males]

    def young_of(self, parents):
        lethals = tuple(one for own in parents for one in own.lethals if self.dice.random() < 0.5)
        survival = self.table["survival"][0] * math.exp(-self.load * kinship(*parents))
        if len(set(lethals)) == len(lethals) and self.dice.random() < survival:
            yield Creature(next(self.numbers), self.dice.random() < 0.5, 1, lethals, parents)

    def step(self, animals):
        dice, table, release = self.dice, self.table, self.actions.get("release", {"number": 0})
        rate = self.actions.get("harvest", {"rate": 0})["rate"]
        animals = [one for one in animals if dice.random() >= rate]
        age = table["breeding_ages"][0]
        animals += [self.founder(dice.random() < 0.5, age) for _ in range(release["number"])]
        litters = [parents for parents in self.pairs(animals) for _ in range(table["litter"])]
        young = [one for parents in litters for one in self.young_of(parents)]
        animals = [
            a for a in animals if a.age < table["oldest"] and dice.random() < table["survival"][1]
        ]
        for one in animals:
            one.age += 1
        chance = self.keys["capacity"] / max(len(animals) + len(young), 1)
        return [one for one in animals + young if dice.random() < chance]

    def trajectory(self):
        """The last abundance, heterozygosity and mean inbreeding."""
        animals = [
            self.founder(sex == "M", age)
            for sex, numbers in self.keys["start"].items()
            for age, number in enumerate(numbers, 1)
            for _ in range(number)
        ]
        for _ in range(self.horizon):
            animals = self.step(animals)
        if not animals:
            return 0, math.nan, math.nan
        mean = sum(kinship(a, b) for a in animals for b in animals) / len(animals) ** 2
        return len(animals), 1 - mean, sum(map(inbreeding, animals)) / len(animals)
