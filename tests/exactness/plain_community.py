"""What ties animals to each other beyond their rates: family records, and two species."""

import copy

import numpy as np

from demoscape.ibm.processes.parentage import BLANK, NOT_EXAMINED
from demoscape.observation.data.records import ANIMAL, PERIOD
from tests.exactness.plain_population import PlainPopulation


class PlainFamily:
    def __init__(self, spec, rates, observations):
        self.rule, self.rates, self.seen = spec["population"].get("parentage"), rates, observations
        self.known = 0 if observations.parents is None else len(observations.parents)
        self.caught = {(row[ANIMAL], row[PERIOD]) for rows in observations.records for row in rows}

    def count(self, parent, t):
        if parent.row < self.known and self.seen.offspring[parent.row, t] >= 0:
            return self.seen.offspring[parent.row, t]
        return None

    def weight(self, parent, young):
        """The chance of the young's record given this parent, or 0 if its label rules that out."""
        t = young.entry - 1
        if young.label != parent.row + 1 and (young.label or self.count(parent, t) is not None):
            return 0.0
        record = self.seen.parents[young.row] if young.row < self.known else NOT_EXAMINED
        if record == NOT_EXAMINED:
            return 1.0
        if self.rule == "mother-caught":
            chance = (parent.row, t) in self.caught
        else:
            chance = self.rates.values["parentage"] * any(i == parent.row for i, _ in self.caught)
        return 1 - chance if record == BLANK else chance * (record == parent.row)


def _log_inhibition(reach, competitors, newcomers):
    total = 0.0
    for life in newcomers:
        t = life.entry
        squared = [((a.place[t] - life.place[t]) ** 2).sum() for a in competitors if a.alive(t)]
        kept = np.prod(-np.expm1(-np.array(squared) / (2 * reach**2)))
        total += np.log(kept if life.alive(t) else 1 - kept)
    return total


def log_community(spec, traits, rates, lives, observations):
    total, by_species = 0.0, {}
    for name in traits.classes.get("species", [None]):
        own = [
            copy.deepcopy(life) for life in lives if life.group[life.entry].get("species") == name
        ]
        for group in (group for life in own for group in life.group.values()):
            group.pop("species", None)
        by_species[name], own_rates = own, rates.of_species(name)
        family = PlainFamily(spec, own_rates, observations)
        population = PlainPopulation(spec, traits, own_rates, family)
        total += population.log_density(own, observations.releases)
    if "b.inhibition" in rates.values:
        return total + _log_inhibition(rates.values["b.inhibition"], *by_species.values())
    assert all(life.exit >= life.entry for life in lives), "displaced with no competitor"
    return total


def expected_surfaces(spec, traits, rates):
    """Each group, with its expected density in each period and cell."""
    found = []
    for name in traits.classes.get("species", [None]):
        population = PlainPopulation(spec, traits, rates.of_species(name), None)
        densities = np.moveaxis(population.expected_density(), 1, 0)
        found += [
            (g | {"species": name}, d) for g, d in zip(population.groups, densities, strict=True)
        ]
    return found
