"""When each known animal can have entered, and in which group, given its family records.

Each animal has one parent, so the records form trees. On a tree, arc consistency (striking out what
disagrees with a neighbour until nothing changes) leaves only choices that extend to the whole
family (Freuder 1982).
"""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.parentage import NOT_COUNTED
from demoscape.ibm.state.animals import Fate
from demoscape.observation.data.observations import Observations
from demoscape.study.setting import Setting

Mask = NDArray[np.bool_]


class Pedigree:
    """`lives[animal, entry, group]` says what the animal's own records allow, until `narrow`."""

    def __init__(self, setting: Setting, observations: Observations) -> None:
        assert observations.parents is not None
        assert observations.offspring is not None
        traits, everyone = setting.traits, setting.species
        self.parents, self.offspring = observations.parents, observations.offspring
        self.species, seen = observations.species(traits), observations.seen()
        self.young = np.flatnonzero(self.parents >= 0)
        periods, first = np.arange(seen.shape[1]), seen.argmax(1)
        self.newborn = traits.level_of(traits.age) == 0
        self.lives = np.stack(
            [observations.possible_groups(traits, np.full(len(seen), t)) for t in periods], 1
        )
        self.lives &= (periods <= first[:, None])[..., None]
        self.lives &= (traits.species_of_group == self.species[:, None])[:, None]
        immigrates = np.array([bool(one.spec.immigration) for one in everyone])[self.species]
        self.lives[:, 1:] &= self.newborn | immigrates[:, None, None]
        breeds = np.zeros(len(traits.species_of_group), bool)
        for one in everyone:
            breeds |= traits.breeders(one.spec.breeding) & (traits.species_of_group == one.number)
        since = periods - periods[:, None, None]
        groups = traits.aged(np.arange(len(breeds))[:, None], since)
        self.breeds = breeds[groups] & (since >= 0)  # [entry, group, period]
        last = len(periods) - 1 - seen[:, ::-1].argmax(1)
        self.unharmed = (observations.fates() == Fate.NATURAL)[:, None] | (periods < last[:, None])
        by_capture = np.array([one.spec.parentage == "mother-caught" for one in everyone])
        self.recognised = observations.caught() | ~by_capture[self.species, None]

    def births(self, young: int) -> Mask:
        """[period]: it can have been born then, to enter in the next."""
        return np.append((self.lives[young, 1:] & self.newborn).any(1), False)

    def fertile(self, animal: int) -> Mask:
        """[period]: it can have been of the right sex and age."""
        return np.asarray((self.lives[animal][..., None] & self.breeds).any((0, 1)))

    def _able(self, parent: int) -> Mask:
        return self.unharmed[parent] & self.recognised[parent] & (self.offspring[parent] != 0)

    def narrow(self) -> None:
        for animal, period in np.argwhere(self.offspring > 0):
            self.lives[animal] &= self.breeds[..., period]
        size = -1
        while size != (size := int(self.lives.sum())):
            for young, parent in zip(self.young.tolist(), self.parents[self.young], strict=True):
                when = self.births(young) & self.fertile(parent) & self._able(parent)
                self.lives[young] &= np.roll(when, 1)[:, None] & self.newborn
                self.lives[parent] &= (self.breeds & when).any(2)

    def depths(self) -> NDArray[np.int64]:
        """[animal]: how many recorded ancestors it has, or -1 if they never end."""
        depth = np.where(self.parents < 0, 0, -1)
        while (ready := (depth < 0) & (depth[self.parents.clip(0)] >= 0)).any():
            depth[ready] = depth[self.parents[ready]] + 1
        return depth

    def choose(self, rng: np.random.Generator, early: bool) -> tuple[NDArray, NDArray]:
        """An entry and a group for each animal, parents first. Call `narrow` before."""
        entry, group = np.zeros((2, len(self.parents)), np.int64)
        room = np.where(self.offspring == NOT_COUNTED, len(self.parents), self.offspring)
        periods, choices = np.arange(room.shape[1]), self.lives.any(2).sum(1)
        for animal in np.lexsort([rng.random(len(entry)), choices, self.depths()]):
            odds = self.lives[animal] * rng.uniform(1, 1.5, self.lives[animal].shape)
            odds *= 2.0 ** (-periods if early else periods)[:, None].clip(-500, 500)
            if (parent := self.parents[animal]) >= 0:
                odds *= np.roll(self.breeds[entry[parent], group[parent]], 1)[:, None]
                odds *= np.where(np.roll(room[parent], 1) > 0, 1, 1e-100)[:, None]
            entry[animal], group[animal] = np.unravel_index(odds.argmax(), odds.shape)
            if parent >= 0:
                room[parent, entry[animal] - 1] -= 1
        return entry, group
