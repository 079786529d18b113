"""Small studies of individuals and of sites, with models and values drawn at random."""

from itertools import pairwise
from random import Random

import numpy as np
import pandas as pd

from tests.scenarios.forecasts.studies import boxes

LAST = 2020
SPECIES = ["wren", "owl"]
DYNAMICS = [
    "constant",
    "autoregressive",
    "no-trend",
    "exponential",
    "ricker",
    "gompertz",
    "expected",
]
# The strips differ in area, the zones overlap, and the last strip is outside the habitat.
EDGES = [0, 200, 500, 600, 1000, 1300]
SPANS = {"west": (0, 500), "middle": (200, 600), "east": (500, 1000), "edge": (0, 200)}
SPANS |= {"beyond": (1000, 1300)}
ZONES = boxes(*[(left, 0, right, 1000) for left, right in SPANS.values()], name=list(SPANS))
# Rain is resampled if it went up and down, and held if it only rose.
RAIN = [[0.8, -0.7, 0.5, -0.4], [-0.8, -0.5, 0.2, 0.6]]


class Dice(Random):
    def maybe(self, chance):
        return self.random() < chance

    def between(self, low, high):
        return round(self.uniform(low, high), 2)

    def some(self, chance, **keys):
        """Each of the keys with that chance."""
        return {key: value for key, value in keys.items() if self.maybe(chance)}

    def effect(self, size):
        return self.choice([-1, 1]) * self.between(size / 2, size)


def rate(dice, values, name, intercept, **effects):
    """A formula with some of these terms. Its coefficients go into `values`."""
    chosen = dice.some(0.4, **effects)
    values[name] = intercept
    values |= {f"{name}[{term.replace('sex', 'sex=M')}]": size for term, size in chosen.items()}
    return "~ " + (" + ".join(chosen) or "1")


def layer_effects(dice, periods, size):
    rain = {"rain": dice.effect(size)} if len(periods) > 1 else {}
    return {"heat": dice.effect(size)} | rain


def layer_values(dice, periods, places):
    heat = dice.sample([-1.0, -0.5, 0.0, 0.4, 1.0], places)
    rain = np.outer(dice.choice(RAIN)[-len(periods) :], np.linspace(0.6, 1.4, places))
    return heat, rain


def life_of_individuals(dice, periods, sexes, oldest):
    """One species' keys and values."""
    values = {"sex_ratio": dice.between(0.25, 0.7)} if sexes else {}
    if oldest == 2:
        values["age.share"] = dice.between(0.3, 0.7)
    if oldest == 3:
        values |= {f"age.share[age={age}]": dice.effect(0.8) for age in (2, 3)}

    def effects(size):
        classes = {"sex": dice.effect(size)} if sexes else {}
        classes |= {"age": dice.effect(size / 3)} if oldest > 1 else {}
        return layer_effects(dice, periods, size) | classes | {"N": -dice.between(0.02, 0.05)}

    breeders = dice.some(0.6, sex=dice.choice("FFM")) if sexes else {}
    breeders |= dice.some(0.6, min_age=dice.randint(2, oldest)) if oldest > 1 else {}
    births = dice.between(0.2, 0.45) * 1.7 ** len(breeders)
    keys = {
        "density": rate(dice, values, "density", dice.randint(4, 22), heat=dice.effect(1.2)),
        "survival": rate(dice, values, "survival", dice.between(0.55, 0.9), **effects(1.2)),
        "recruitment": {"formula": rate(dice, values, "recruitment", births, **effects(0.5))},
        "movement": dice.choice(["none", "none", "independent"]),
    }
    keys["recruitment"] |= breeders
    if dice.maybe(0.35):
        keys["immigration"] = rate(dice, values, "immigration", dice.between(0.5, 4))
    return keys, values


def study_of_individuals(dice):
    interval, steps = dice.choice([1, 1, 1, 1, 0.5, 2]), dice.randint(0, 3)
    periods = [LAST - interval * back for back in range(steps, -1, -1)]
    periods = [int(period) if period % 1 == 0 else period for period in periods]
    sexes, oldest = dice.maybe(0.6), dice.choice([1, 1, 2, 3])
    heat, rain = layer_values(dice, periods, 5)
    columns = {f"rain{period}": own for period, own in zip(periods, rain, strict=True)}
    corners = [(left, 0, right, 1000) for left, right in pairwise(EDGES)]
    strips = boxes(*corners, heat=heat, **columns)
    layers = {
        "heat": {"file": strips, "column": "heat"},
        "rain": {"file": strips, "column": "rain{period}"},
    }
    landscape = {"extent": [0, 0, 1000, 1000], "cell": 100, "crs": "local", "layers": layers}
    population = {"sex": sexes} | ({"age": {"oldest": oldest}} if oldest > 1 else {})
    study = {"periods": periods, "landscape": landscape, "population": population, "values": {}}
    study["forecast"] = dice.some(0.2, max_animals=dice.randint(45, 60))
    if sexes:
        study["forecast"] |= dice.some(0.25, mating=dice.choice(["none", "polygynous"]))
    if steps and interval != 1:
        study["intervals"] = [interval] * steps
    if dice.maybe(0.2):
        study["species"] = {}
        for name in SPECIES:
            study["species"][name], values = life_of_individuals(dice, periods, sexes, oldest)
            study["values"] |= {f"{name}.{key}": value for key, value in values.items()}
        return study
    keys, study["values"] = life_of_individuals(dice, periods, sexes, oldest)
    population |= keys
    if dice.maybe(0.25):
        rows = range(dice.randint(1, 4))
        removals = {"period": [dice.choice(periods[-2:]) for _ in rows]}
        removals |= dice.some(0.7 * sexes, sex=[dice.choice("FM") for _ in rows])
        removals |= dice.some(0.7 * (oldest > 1), age=[dice.randint(1, oldest) for _ in rows])
        population["removals"] = pd.DataFrame(removals)
    return study


def study_of_sites(dice, dynamics):
    periods = list(range(LAST - dice.randint(1, 3), LAST + 1))
    heat, rain = layer_values(dice, periods, 5)
    table = pd.DataFrame({"site": list("abcde"), "x": [100, 300, 550, 700, 900], "y": 500})
    by_period = pd.MultiIndex.from_product([periods, table["site"]], names=["period", "site"])
    sites = {
        "table": table.assign(heat=heat),
        "covariates": by_period.to_frame(index=False).assign(rain=rain.ravel()),
    }
    keys, values = {"dynamics": dynamics}, {}
    keys |= dice.some(0.3, generations=dice.randint(2, 3))
    slower = keys.get("generations", 1)

    def add(name, low, high, size):
        effects = layer_effects(dice, periods, size)
        keys[name] = rate(dice, values, name, dice.between(low, high), **effects)

    keys["initial"] = {"formula": rate(dice, values, "initial", dice.between(1, 5), heat=0.5)}
    if dice.maybe(0.3):
        start = dice.choice([("negative-binomial", "size", 2.0), ("zero-inflated", "zero", 0.3)])
        keys["initial"]["distribution"], values[f"initial.{start[1]}"] = start[0], start[2]
    if dynamics in ("constant", "autoregressive", "no-trend"):
        add("survival", 0.5, 0.8, 1.2)
    if dynamics == "constant":
        add("recruitment", 0.3, 1.5, 0.6)
    if dynamics == "autoregressive":
        add("recruitment", 0.2, 0.35, 0.4 / slower)
    if dynamics in ("exponential", "expected"):
        add("growth", -0.15 / slower, 0.15 / slower, 0.2 / slower)
    if dynamics in ("ricker", "gompertz"):
        add("growth", 0.3, 0.8, 0.3)
        add("capacity", 3, 8, 0.5)
    if dynamics in ("autoregressive", "exponential", "ricker", "gompertz") and dice.maybe(0.5):
        add("immigration", 0.1, 0.8, 0.6)
    if dice.maybe(0.3):
        keys["gains"] = {"zero_inflated": dice.choice(["period", "site"])}
        values["gains.zero"] = dice.between(0.1, 0.4)
    if dice.maybe(0.2):
        keys["species"] = SPECIES
        own = {
            f"{one}.{key}": x * dice.uniform(0.7, 1.1)
            for one in SPECIES
            for key, x in values.items()
        }
        values |= {f"{key}.sd": 0.5 for key in values} | own
    options = dice.some(0.2, max_animals=dice.randint(12, 20))
    return {
        "periods": periods,
        "sites": sites,
        "abundance": keys,
        "values": values,
        "forecast": options,
    }


def species_of(study):
    return list(study.get("abundance", study).get("species", [None]))
