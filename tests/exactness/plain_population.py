"""The density of a population's whole history, in plain NumPy and with no kernel.

It is the density of a point process of lives, with places measured in km².
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import comb, ndtr

from demoscape.ibm.state.animals import Fate
from tests.exactness.field import CELL, CELL_AREA, CENTRES, HABITAT, IMAGES, cell_of


@dataclass
class Life:
    entry: int
    exit: int
    fate: int
    group: dict  # by period, the level of each class
    place: dict  # by period
    cell: dict
    measures: dict
    row: int
    label: int  # the row of its parent, plus one, if the sampler names it
    away: np.ndarray  # by period, if it belongs to a pool

    def present(self, t):
        return self.alive(t) and not self.away[t : t + 1].any()

    def alive(self, t):
        return self.entry <= t <= self.exit


def lives_of(traits, columns):
    lives = []
    for i, (entry, exit) in enumerate(zip(columns["entry"], columns["exit"], strict=True)):
        life = Life(
            entry,
            exit,
            columns["fate"][i],
            {},
            {},
            {},
            {},
            i,
            columns["parent"][i],
            columns["away"][i],
        )
        life.measures.update(zip(traits.measures, columns["measures"][i], strict=True))
        for t in range(entry, max(entry, exit) + 1):
            levels = zip(traits.classes.items(), traits.level[columns["group"][i, t]], strict=True)
            life.group[t] = {name: known[at] for (name, known), at in levels}
            life.group[t]["age"] = int(life.group[t]["age"])
            life.place[t] = np.array([columns["x"][i, t], columns["y"][i, t]])
            life.cell[t] = cell_of(life.place[t])
        lives.append(life)
    return lives


def image_of(layer, t):
    return IMAGES[layer if layer in IMAGES else f"{layer}{t + 1}"]


@functools.cache
def gradient_of(layer, t):
    """[cell, (east, north)]. The layers have no value outside habitat."""
    image, slopes = np.pad(np.where(HABITAT, image_of(layer, t), np.nan), 1, "empty"), []
    inside = np.pad(HABITAT, 1)
    for here in np.argwhere(inside):
        for way in np.array([[0, 1], [1, 0]]):
            steps = [n for n in (-1, 0, 1) if inside[tuple(here + n * way)]]
            log_ratio = image[tuple(here + steps[-1] * way)] - image[tuple(here + steps[0] * way)]
            slopes.append(log_ratio / (CELL * max(steps[-1] - steps[0], 1)))
    return np.reshape(slopes, (-1, 2))


@functools.cache
def habitat_within(radius):
    """[cell]: km² within the radius of its centre, summed over thin strips from west to east."""
    edges = np.linspace(-CELL / 2, CELL / 2, 20_001)
    across, areas = (edges[1:] + edges[:-1]) / 2, {}
    offsets = abs(CENTRES[:, None] - CENTRES)
    for east, north in np.unique(offsets.reshape(-1, 2), axis=0):
        reach = np.sqrt(np.maximum(radius**2 - (east + across) ** 2, 0))
        length = np.minimum(reach, north + CELL / 2) - np.maximum(-reach, north - CELL / 2)
        areas[east, north] = length.clip(0).mean() * CELL / 1e6
    return np.array([sum(areas[tuple(offset)] for offset in row) for row in offsets])


class PlainPopulation:
    def __init__(self, spec, traits, rates, family):
        self.family = family
        self.spec, self.rates, self.periods = spec["population"], rates, len(spec["periods"])
        self.lengths = spec.get("intervals", [1.0] * (self.periods - 1))
        self.classes = traits.classes | {"age": [int(age) for age in traits.classes["age"]]}
        self.classes.pop("species", None)
        self.groups = [
            dict(zip(self.classes, levels, strict=True))
            for levels in itertools.product(*self.classes.values())
        ]
        self.breeding = self.spec.get("recruitment", self.spec.get("fecundity", {}))
        self.layers = [
            {name: image_of(name, t)[HABITAT] for name in spec["landscape"]["layers"]}
            for t in range(self.periods)
        ]

    def rate(self, name, link, t, group, cells=slice(None), **others):
        variables = {layer: values[cells] for layer, values in self.layers[t].items()}
        variables |= {"period": str(t + 1), "trend": sum(self.lengths[:t])} | group | others
        link = self.spec.get(name, {}).get("link", link)
        return self.rates(name, link, variables) * np.ones(len(CENTRES))[cells]

    def names(self, rate, trait):
        return trait in self.spec.get(rate, {}).get("formula", "").replace(":", " ").split()

    def share(self, trait, level):
        levels, values = self.classes[trait], self.rates.values
        at = levels.index(level)
        if len(levels) == 1:
            return 1.0
        if trait == "age" and "initial_age" in values:
            extra = stats.poisson(values["initial_age"])
            return extra.sf(at - 1) if level == levels[-1] else extra.pmf(at)
        if trait == "group":
            others = [values[f"group.share[{other}]"] for other in levels[1:]]
            return [1 - sum(others), *others][at]
        if len(levels) == 2:
            second = values["sex_ratio" if trait == "sex" else f"{trait}.share"]
            return second if at else 1 - second
        odds = np.exp([0, *(values[f"{trait}.share[{trait}={other}]"] for other in levels[1:])])
        return odds[at] / odds.sum()

    def older(self, group):
        return group | {"age": min(group["age"] + 1, self.classes["age"][-1])}

    def density(self, t, group):
        """[cell]: of a group's founders, per km²."""
        if self.spec["dynamics"] == "pool":
            size = self.spec["pool"] or self.rates.values["pool"]
            share = np.prod([self.share(*item) for item in group.items()])
            return size * share * self.settling(t, group) / CELL_AREA
        shares = [self.share(*item) for item in group.items() if not self.names("density", item[0])]
        return np.prod(shares) * self.rate("density", "log", t, group)

    def settling(self, t, group):
        """[cell]: the chance of each, in proportion to density."""
        surface = self.rate("density", "log", t, group)
        return surface / surface.sum()

    def immigrants(self, t, group):
        """[cell]: their intensity in period t + 1."""
        if "immigration" not in self.spec:
            return np.zeros(len(CENTRES))
        everyone = sum(self.density(t + 1, other).sum() for other in self.groups) * CELL_AREA
        mean = self.rate("immigration", "log", t, {}, 0) * self.lengths[t]
        return mean * self.density(t + 1, group) / everyone

    def survival(self, t, group, cells=slice(None), **others):
        if self.spec["dynamics"] == "pool":
            return 1.0
        name = "survival" if group["age"] else "juvenile_survival"
        return self.rate(name, "logit", t, group, cells, **others) ** self.lengths[t]

    def recruitment(self, t, parent, young, cells=slice(None), **others):
        """One parent's mean number of recruits of one group."""
        share = 1.0 * (young["age"] == 1 and parent["age"] >= self.breeding.get("min_age", 1))
        share *= "sex" not in self.breeding or parent["sex"] == self.breeding["sex"]
        own_sex = self.breeding.get("from") == "expected" and self.names("recruitment", "sex")
        for trait in young.keys() - {"age"}:
            inherited = trait == "sex" and own_sex
            share *= young[trait] == parent[trait] if inherited else self.share(trait, young[trait])
        if not share:
            return 0.0
        if "fecundity" in self.spec:
            share *= self.rate("juvenile_survival", "logit", t, parent, cells, **others)
            return share * self.fecundity(t, parent, cells, **others)
        return share * self.rate("recruitment", "log", t, parent, cells, **others) * self.lengths[t]

    def fecundity(self, t, parent, cell, **others):
        breeds = parent["age"] >= self.breeding.get("min_age", 1)
        breeds &= "sex" not in self.breeding or parent["sex"] == self.breeding["sex"]
        return (
            breeds
            * self.rate("fecundity", "log", t, parent, cell, **others)
            * [*self.lengths, 1][t]
        )

    def kernel(self, key, t, group, new_group, place, cell):
        """The chance of landing in each cell, and the density of landing at a point in a cell."""
        spec = self.spec.get(key, {"kernel": "independent"})
        if spec["kernel"] == "independent":
            chances = self.settling(t + 1, new_group)
            return chances, lambda _, to: chances[to] / CELL_AREA
        scale = self.rate(f"{key}.scale", "log", t, group, cell) * self.lengths[t] ** 0.5
        if spec["kernel"] == "selection":
            far = np.hypot(*(CENTRES - CENTRES[cell]).T) / scale
            decay = far if spec.get("decay") == "exponential" else far**2 / 2
            weights = np.exp(self.rate(f"{key}.preference", "identity", t, group) - decay)
            return weights / weights.sum(), lambda _, to: weights[to] / weights.sum() / CELL_AREA
        if "gradient" in spec:
            drift = self.rate(f"{key}.drift", "identity", t, group, cell) * self.lengths[t]
            place = place + drift * gradient_of(spec["gradient"], t)[cell]
        low, high = (ndtr((CENTRES + side - place) / scale) for side in (-CELL / 2, CELL / 2))
        chances = (high - low).prod(1)
        kept = 1.0 if spec.get("emigration") else chances.sum()
        peak = 1e6 / (2 * np.pi * scale**2 * kept)
        return (
            chances / kept,
            lambda to, _: peak * np.exp(-((to - place) ** 2).sum() / scale**2 / 2),
        )

    def spread(self, key, t, group, new_group, surface):
        if key not in self.spec or not surface.any():
            return surface
        rows = [self.kernel(key, t, group, new_group, at, n)[0] for n, at in enumerate(CENTRES)]
        return surface @ np.array(rows)

    def expected_density(self):
        """[period, group, cell], per km²."""
        if self.spec["dynamics"] == "open":
            return self._expected(self.periods - 1)[1]
        return np.array([[self.density(t, g) for g in self.groups] for t in range(self.periods)])

    def expected_recruits(self):
        """[period - 1, group, cell], per km²."""
        return self._expected(self.periods - 2)[0]

    def _expected(self, survived):
        present, found = np.array([self.density(0, group) for group in self.groups]), []
        history = [present]
        for t in range(self.periods - 1):
            pairs, recruits = list(zip(self.groups, present, strict=True)), []
            for young in self.groups:
                born = sum(mu * self.recruitment(t, parent, young) for parent, mu in pairs)
                born = self.spread("natal_dispersal", t, young, young, born)
                recruits.append(born + self.immigrants(t, young))
            found.append(recruits)
            present = np.array(recruits)
            history.append(present)
            for group, mu in pairs if t < survived else []:
                older, living = self.older(group), mu * self.survival(t, group)
                present[self.groups.index(older)] += self.spread(
                    "movement", t, group, older, living
                )
        return np.array(found), np.array(history)

    def abundances(self, lives, life, t):
        """What a vital rate may know of the other animals, counted before removals."""
        others = [other.place[t] for other in lives if other.alive(t) and other is not life]
        found = {"N": len(others) + 1}
        if radius := self.spec.get("local_density", {}).get("radius"):
            near = sum(np.hypot(*(place - life.place[t])) <= radius for place in others)
            found["local_density"] = near / habitat_within(radius)[life.cell[t]]
        return found

    def log_fate(self, life, t, abundances):
        group, place, cell = life.group[t], life.place[t], life.cell[t]
        survival = self.survival(t, group, cell, **abundances)
        key = (
            "natal_dispersal" if not group["age"] and "natal_dispersal" in self.spec else "movement"
        )
        if life.exit > t:
            assert life.group[t + 1] == self.older(group), "an animal has aged wrongly"
        if key not in self.spec:
            assert life.exit == t or np.allclose(life.place[t + 1], place, 0, 1e-6), "it has moved"
            return np.log(survival if life.exit > t else 1 - survival)
        chances, landing = self.kernel(key, t, group, self.older(group), place, cell)
        if life.exit == t:
            return np.log(1 - survival * chances.sum())
        return np.log(survival * landing(life.place[t + 1], life.cell[t + 1]))

    def log_entrants(self, entrants, t, surfaces, parents=()):
        """A Poisson process: the `surfaces` of those with no parent, plus each parent's brood."""
        total = -np.sum(surfaces) * CELL_AREA
        intensity = [surfaces[self.groups.index(new.group[t])][new.cell[t]] for new in entrants]
        intensity = [
            value * (not new.label) for value, new in zip(intensity, entrants, strict=True)
        ]
        recruits = dict.fromkeys((parent.row for parent, _ in parents), 0.0)
        for (parent, abundances), young in itertools.product(parents, self.groups):
            group, place, cell = parent.group[t - 1], parent.place[t - 1], parent.cell[t - 1]
            if mean := self.recruitment(t - 1, group, young, cell, **abundances):
                chances, landing = self.kernel("natal_dispersal", t - 1, young, young, place, cell)
                recruits[parent.row] += mean * chances.sum()
                for n, new in enumerate(entrants):
                    if new.group[t] == young:
                        weight = self.family.weight(parent, new)
                        intensity[n] += weight * mean * landing(new.place[t], new.cell[t])
        total += self.log_counts(parents, t - 1, recruits, entrants)
        return total - sum(recruits.values()) + np.log(intensity).sum()

    def log_counts(self, parents, t, recruits, entrants):
        """Of the offspring that were counted, beyond those that became recruits."""
        total = 0.0
        for parent, abundances in parents:
            if (count := self.family.count(parent, t)) is not None:
                mean = self.fecundity(t, parent.group[t], parent.cell[t], **abundances)
                brood = sum(new.label == parent.row + 1 for new in entrants)
                total += stats.poisson.logpmf(count - brood, mean - recruits.get(parent.row, 0))
        return total

    def log_presence(self, life):
        total = 0.0
        for t, away in enumerate(life.away):
            stays = t > 0 and not life.away[t - 1]
            chance = self.rate(
                "persistence" if stays else "arrival", "logit", t - stays, life.group[t], 0
            )
            total += np.log(1 - chance if away else chance)
        return total

    def log_traits(self, lives, releases):
        """Measures, and in a Cormack-Jolly-Seber model the classes that a release leaves open."""
        total, values = 0.0, self.rates.values
        for i, life in enumerate(lives):
            for n, (name, value) in enumerate(life.measures.items()):
                if not releases or np.isnan(releases.measures[i, n]):
                    total += stats.norm.logpdf(value, values[f"{name}.mean"], values[f"{name}.sd"])
            for n, item in enumerate(life.group[life.entry].items()):
                if releases and releases.level[i, n] < 0:
                    total += np.log(self.share(*item))
        return total

    def log_density(self, lives, releases):
        total, dynamics, parents = self.log_traits(lives, releases), self.spec["dynamics"], []
        expected = self.expected_recruits() if self.breeding.get("from") == "expected" else None
        for t in range(self.periods):
            entrants = [life for life in lives if life.entry == t]
            if dynamics == "independent" or (dynamics in ("open", "pool") and t == 0):
                total += self.log_entrants(entrants, t, [self.density(t, g) for g in self.groups])
            elif expected is not None:
                total += self.log_entrants(entrants, t, expected[t - 1])
            elif dynamics == "open":
                immigrants = [self.immigrants(t - 1, group) for group in self.groups]
                total += self.log_entrants(entrants, t, immigrants, parents)
            alive = [life for life in lives if life.alive(t)]
            fates = [life.fate if life.exit == t else Fate.NATURAL for life in alive]
            total -= np.log(
                comb(len(alive) - fates.count(Fate.DIED_ON_CAPTURE), fates.count(Fate.REMOVED))
            )
            left = [life for life, fate in zip(alive, fates, strict=True) if fate == Fate.NATURAL]
            parents = [(life, self.abundances(lives, life, t)) for life in left]
            if dynamics != "independent" and t < self.periods - 1:
                total += sum(self.log_fate(life, t, abundances) for life, abundances in parents)
        total += self.log_counts(parents, self.periods - 1, {}, [])
        return total + sum(map(self.log_presence, lives))
