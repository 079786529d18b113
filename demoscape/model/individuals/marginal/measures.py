"""Numeric individual covariates: each distinct set of values is a *case* of the likelihood.

Values that were not recorded, and those of the undetected, are integrated over their normal
distribution by a Gauss-Hermite rule. A study with no such covariate has one case.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.traits import Traits
from demoscape.observation.data.observations import Observations

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    species: int  # whose means and deviations apply
    recorded: Vector  # [measure], or NaN
    deviates: Vector  # standard normal, for the others
    weight: float  # of the rule's node
    animals: NDArray[np.int64]  # the detected that were recorded so
    logs: Vector  # room for their log intensities

    def values(self, traits: Traits) -> Vector:
        if not len(self.recorded):
            return self.recorded
        return np.where(
            np.isnan(self.recorded), traits.mean + traits.sd * self.deviates, self.recorded
        )

    def add_gradient(self, traits: Traits, by_value: Vector, gradient: Vector) -> None:
        by_value = by_value * np.isnan(self.recorded)
        gradient[traits.measure_at] += by_value
        gradient[traits.measure_at + 1] += by_value * traits.sd * self.deviates


class Cases(list[Case]):
    def __init__(
        self,
        observations: Observations,
        species: NDArray,
        species_of_group: NDArray,
        order: int,
        in_turn: NDArray,
    ) -> None:
        """`species` is each detected animal's, and `in_turn` lists them as they should be taken.

        `order` is the number of nodes for each measure.
        """
        places, weights = np.polynomial.hermite_e.hermegauss(order)
        rule = list(zip(places, weights / weights.sum(), strict=True))
        unrecorded, self.known = (None,) * observations.measures.shape[1], len(species)
        if not unrecorded:
            species, species_of_group = 0 * species, 0 * species_of_group
        alike: dict[tuple, list[int]] = defaultdict(list)
        alike.update({(n, *unrecorded): [] for n in species_of_group if not observations.releases})
        for i, row in zip(in_turn.tolist(), observations.measures[in_turn].tolist(), strict=True):
            alike[species[i], *(None if math.isnan(value) else value for value in row)].append(i)
        of_undetected = []
        for (n, *recorded), animals in alike.items():
            stands_for = (
                (species_of_group == n)
                & (tuple(recorded) == unrecorded)
                & (not observations.releases)
            )
            for nodes in itertools.product(
                *(rule if value is None else [(0, 1)] for value in recorded)
            ):
                deviates, shares = np.reshape(nodes, (-1, 2)).T.astype(float)
                rows, logs = np.array(animals, np.int64), np.zeros(len(animals))
                self.append(Case(n, np.array(recorded, float), deviates, shares.prod(), rows, logs))
                of_undetected.append(shares.prod() * stands_for)
        self.of_undetected = np.array(of_undetected)  # [case, group]: the share of them
        self.every_animal = [np.ones(len(case.animals)) for case in self]

    def mixed(self, rng: np.random.Generator | None) -> tuple[Vector, list[Vector]]:
        """Each animal's log intensity over its cases, and for each case its animals' probabilities.

        Given a generator, it draws one case for each animal, whose probability is then 1.
        """
        totals = np.full(self.known, -np.inf)
        logs = [case.logs + math.log(case.weight) for case in self]
        for case, own in zip(self, logs, strict=True):
            totals[case.animals] = np.logaddexp(totals[case.animals], own)
        weights = [np.exp(own - totals[case.animals]) for case, own in zip(self, logs, strict=True)]
        left = rng.uniform(0, 1 - 1e-9, self.known) if rng else np.zeros(0)
        for case, own in zip(self, weights, strict=True) if rng else ():
            before = left[case.animals]
            left[case.animals] -= own
            own[:] = (before >= 0) & (before < own)
        return totals, weights


def modelled_values(observations: Observations) -> NDArray[np.float64]:
    """[animal, measure]: those that were recorded, unless a release gave them. NaN for the rest."""
    if observations.releases is None:
        return observations.measures
    return np.where(np.isnan(observations.releases.measures), observations.measures, np.nan)


def log_measures(traits: Traits, values: NDArray[np.float64], gradient: Vector) -> float:
    """Of `modelled_values`, as `log_measure`. It adds to the gradient."""
    deviates, counts = np.nan_to_num((values - traits.mean) / traits.sd), (~np.isnan(values)).sum(0)
    gradient[traits.measure_at] += deviates.sum(0) / traits.sd
    gradient[traits.measure_at + 1] += (deviates**2).sum(0) - counts
    return float(-np.sum(deviates**2) / 2 - counts @ np.log(traits.sd * math.sqrt(2 * math.pi)))
