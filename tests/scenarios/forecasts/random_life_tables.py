"""Seeded combinations of a life table, its subpopulations, a map and scenarios."""

from itertools import pairwise

from tests.scenarios.forecasts.combinations import makes_sense
from tests.scenarios.forecasts.random_actions import Actions
from tests.scenarios.forecasts.random_models import EDGES, LAST, ZONES, Dice
from tests.scenarios.forecasts.studies import boxes

PARTS = ["west", "east"]


class LifeTableActions(Actions):
    def __init__(self, dice, study, has_ceiling):
        self.dice, self.study, self.species = dice, study, [None]
        self.end, self.individuals, self.sexes = LAST + study["forecast"]["horizon"] - 1, True, True
        self.oldest = study["population"]["life_table"]["oldest"]
        self.rates = ["survival", "mortality", "recruitment", *["capacity"] * has_ceiling]
        self.immigration, self.layers_used = False, []

    def _zone(self):
        return super()._zone() if "landscape" in self.study else self.dice.choice(PARTS)

    def _multipliers(self):
        keys = super()._multipliers()
        if "capacity" in keys:
            return {key: keys[key] for key in keys.keys() - {"sex", "min_age", "max_age"}}
        return keys | self.dice.some(0.3 * ("min_age" not in keys), max_age=0)

    def release(self):
        return super().release() | self.dice.some(0.15, age=0)

    def translocation(self):
        return super().translocation() | ({} if "landscape" in self.study else {"to": self._zone()})

    def scenario(self, most_kinds):
        kinds = ["harvest", "release", "scale", "scale", "catastrophe", "variation"]
        has_places = bool(self.study.keys() & {"landscape", "subpopulations"})
        kinds += ["translocation", "habitat"] * has_places
        scenario = {}
        for kind in self.dice.sample(kinds, self.dice.randint(1, most_kinds)):
            action = getattr(self, kind)()
            kept = action if has_places else {k: v for k, v in action.items() if k != "zone"}
            scenario.setdefault(kind, []).append(kept)
        return scenario


def _rates(dice):
    first = dice.choice([dice.between(0.4, 0.7), "uniform(0.3, 0.8)"])
    return {"survival": [first, dice.between(0.55, 0.85)]} | {
        "litter": dice.choice([2, 1.6, {1: 0.5, 3: 0.5}, {0: 0.2, 2: 0.5, 4: 0.3}])
    }


def _life_table(dice):
    oldest, first = dice.randint(3, 5), dice.randint(1, 2)
    keys = _rates(dice) | {"oldest": oldest, "breeding_ages": [first, dice.randint(3, oldest)]}
    keys |= dice.some(0.6, breeding=dice.choice([0.7, [0.5, 0.9]]), survival_sd=[0.25, 0.15])
    keys |= dice.some(0.35, male_survival=[0.5, 0.55], male_breeding_ages=[3, oldest])
    keys |= dice.some(0.3, sex_ratio=0.35, allee=6)
    if "breeding" in keys and dice.maybe(0.6):
        keys |= {"breeding_sd": 0.25} | dice.some(0.6, correlation=dice.choice([-0.9, 0.9]))
    return keys


def _start(dice, most):
    by_age = {"F": [dice.randint(0, 3) for _ in range(3)], "M": [dice.randint(0, 2), 0, 1]}
    return dice.choice([dice.randint(0, most), most, by_age, f"uniform(2, {most})"])


def _capacity(dice, on_map, size):
    ceiling = {"ceiling": dice.choice([size, size, f"uniform(3, {2 * size})"])}
    keys = {"density": 2 * size} if on_map and dice.maybe(0.5) else ceiling
    return keys | dice.some(0.5, sd=size / 2)


def life_table_combination(number):
    """A study with the scenarios `none`, `first` and `second`. One in three has a map."""
    dice, on_map = Dice(f"life table {number}"), number % 3 == 0
    population = {"life_table": _life_table(dice)}
    population |= dice.some(0.6, mating=dice.choice(["monogamous", "monogamous", "none"]))
    options = {"horizon": dice.randint(2, 4), "threshold": dice.randint(4, 14)}
    options |= dice.some(0.5, extinct_when="one-sex")
    study = {"periods": [LAST], "population": population, "forecast": options, "values": {}}
    if on_map:
        corners = [(left, 0, right, 1000) for left, right in pairwise(EDGES)]
        strips = {"file": boxes(*corners, heat=[1.0] * 5, rain2020=[1.0] * 5), "column": "heat"}
        landscape = {"extent": [0, 0, 1000, 1000], "cell": 100, "crs": "local"}
        study["landscape"], options["zones"] = landscape | {"layers": {"heat": strips}}, ZONES
    if has_ceiling := dice.maybe(0.7):
        crowded = {"breeding_at_capacity": 0.2} | dice.some(0.5, steepness=0.5)
        population["life_table"] |= crowded if dice.maybe(0.5) else {}
    if dice.maybe(0.6):
        study["subpopulations"] = {
            name: {"start": _start(dice, 12)}
            | dice.some(0.6, dispersal={other: dice.between(0.1, 0.6)})
            | dice.some(0.4, life_table=_rates(dice))
            | dice.some(has_ceiling, capacity=_capacity(dice, on_map, 7))
            for name, other in (PARTS, PARTS[::-1])
        }
        study["metapopulation"] = dice.some(
            0.5, correlation=dice.choice([0.0, 1.0]), dispersal_ages=[1, 1], dispersal_survival=0.5
        ) | dice.some(0.3, dispersal_sex="F")
        if not any("dispersal" in one for one in study["subpopulations"].values()):
            study["metapopulation"] = dice.some(0.5, correlation=1.0)
        if on_map:
            study["landscape"]["regions"] = ZONES[ZONES["name"].isin(PARTS)]
    else:
        population["start"] = _start(dice, 20)
        population |= dice.some(has_ceiling, capacity=_capacity(dice, on_map, 14))
    actions = LifeTableActions(dice, study, has_ceiling)
    study["scenarios"] = scenarios = {"none": {}}
    for name in ("first", "second"):
        while name not in scenarios or not makes_sense(study, name):
            scenarios[name] = actions.scenario(4)
    return study
