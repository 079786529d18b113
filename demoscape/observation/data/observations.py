"""Everything that is known of individual animals, whether read from tables or simulated."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.parentage import Kin, no_kin
from demoscape.ibm.processes.population import Community, Dynamics, Releases
from demoscape.ibm.state.animals import Fate
from demoscape.observation.data.records import ANIMAL, DEAD, KNOWN_EXIT, PERIOD
from demoscape.runtime.jit.structs import Floats2, Ints, Ints3, Struct
from demoscape.study.traits import TraitSet


class Known(Struct):
    """What the data leave open for each known animal. They are the first rows of `Animals`."""

    species: Ints
    seen: Floats2  # [animal, period]
    first_seen: Ints  # or, for an animal of a pool, the first period
    last_seen: Ints
    fate: Ints
    allowed: Ints3  # [animal, period, group]
    measures: Floats2  # NaN where latent
    uncertain_group: Ints  # [animal]: more than one group is possible
    entry_is_seen: Ints  # [animal]: life starts when first seen
    exit_is_seen: Ints
    start_is_known: int  # life starts at a known place


@dataclass(frozen=True)
class Observations:
    """Known animals: those that were captured, released or removed."""

    names: list[str]  # empty for an unmarked animal that was removed
    records: list[NDArray[np.int64]]  # for each survey
    levels: NDArray[np.int64]  # [animal, period, class], or -1; only age differs between periods
    measures: NDArray[np.float64]  # [animal, measure], or NaN
    removed: NDArray[np.int64]  # [animal]: the period, or -1
    releases: Releases | None  # one for each animal
    # Family records, if any species has them: see `parentage.Kin`.
    parents: NDArray[np.int64] | None = None
    offspring: NDArray[np.int64] | None = None
    counts: dict[int, NDArray[np.int64]] = field(default_factory=dict)  # by survey: [visit, bin]
    # By survey: records of animals that it tells from each other, but not from the known ones.
    unidentified: dict[int, NDArray[np.int64]] = field(default_factory=dict)
    # Where a survey's distances are exact: one for each animal of its counts, in their order.
    distances: dict[int, NDArray[np.float64]] = field(default_factory=dict)

    def caught(self) -> NDArray[np.bool_]:
        """[animal, period]: by any survey."""
        caught = np.zeros(self.levels.shape[:2], bool)
        for records in self.records:
            caught[records[:, ANIMAL], records[:, PERIOD]] = True
        return caught

    def fates(self) -> NDArray[np.int64]:
        fate = np.where(self.removed >= 0, Fate.REMOVED, Fate.NATURAL)
        for records in self.records:
            fate[records[records[:, DEAD] == 1, ANIMAL]] = Fate.DIED_ON_CAPTURE
        return fate

    def known_exits(self) -> NDArray[np.bool_]:
        """[animal]: it is known to have died a natural death, straight after it was last seen."""
        found, last = np.zeros(len(self.names), bool), self.levels.shape[1] - 1
        for records in self.records:
            found[
                records[(records[:, DEAD] == KNOWN_EXIT) & (records[:, PERIOD] < last), ANIMAL]
            ] = True
        return found & (self.fates() == Fate.NATURAL)

    def first_periods(self, survey: int) -> NDArray[np.int64]:
        """[animal]: of its records in that survey, or one past the last."""
        first, records = np.full(len(self.names), self.levels.shape[1]), self.records[survey]
        np.minimum.at(first, records[:, ANIMAL], records[:, PERIOD])
        return first

    def rows_by_period(self, survey: int) -> NDArray[np.int64]:
        """[animal, period, (first, end)] among that survey's records; -1 if it was not `present`.

        The last animal is any that was never recorded.
        """
        records, (animals, periods) = self.records[survey], self.levels.shape[:2]
        stays = np.arange((animals + 1) * periods).reshape(-1, periods, 1) + np.arange(2)
        rows = np.searchsorted(records[:, ANIMAL] * periods + records[:, PERIOD], stays)
        rows[:-1][~self.present(survey)] = -1
        return rows

    def species(self, traits: TraitSet) -> NDArray[np.int64]:
        return self.levels[:, :, 0].max(1, initial=0) * ("species" in traits.classes)

    def kin(self) -> Kin:
        if self.parents is None or self.offspring is None:
            return no_kin()
        caught = self.caught()
        return Kin(
            parent=self.parents, offspring=self.offspring, caught=caught, ever_caught=caught.max(1)
        )

    def seen(self) -> NDArray[np.bool_]:
        """[animal, period]: certainly alive."""
        seen = self.caught()
        seen[self.removed >= 0, self.removed[self.removed >= 0]] = True
        if self.releases:
            seen[np.arange(len(seen)), self.releases.period] = True
        return seen

    def present(self, survey: int) -> NDArray[np.bool_]:
        """[animal, period]: False where the animal, though alive, could not meet this survey.

        The surveys of a period follow each other in the study's order.
        """
        present = np.ones(self.levels.shape[:2], bool)
        for records in self.records[:survey]:
            dead = records[records[:, DEAD] == 1]
            present[dead[:, ANIMAL], dead[:, PERIOD]] = False
        if self.releases and self.releases.placed:
            present[np.arange(len(present)), self.releases.period] = False
        return present

    def marked(self, survey: int) -> NDArray[np.bool_]:
        """[animal, period]: another survey had caught it by the time that this one was run."""
        first = np.full(len(self.names), self.levels.shape[1])
        for number in range(len(self.records)):
            if number != survey:
                first = np.minimum(first, self.first_periods(number) + (number > survey))
        return first[:, None] <= np.arange(self.levels.shape[1])

    def allowed(self, traits: TraitSet) -> NDArray[np.bool_]:
        levels = self.levels[:, :, None, :]
        return ((levels < 0) | (levels == traits.level)).all(-1)

    def listed_removals(self, traits: TraitSet) -> NDArray[np.int64]:
        """As `World` takes them. Those that say most about the animal are taken first."""
        taken = np.flatnonzero(self.removed >= 0)
        periods = self.removed[taken]
        kinds = np.column_stack([periods, self.allowed(traits)[taken, periods]])
        kinds, numbers = np.unique(kinds, axis=0, return_counts=True)
        return np.insert(kinds, 1, numbers, 1)[np.argsort(kinds[:, 1:].sum(1), kind="stable")]

    def possible_groups(self, traits: TraitSet, entry: NDArray[np.int64]) -> NDArray[np.bool_]:
        """[animal, group]: whether entering in that group agrees with all that was recorded."""
        allowed, ages = self.allowed(traits), traits.level_of(traits.age)
        possible = np.ones((len(entry), len(ages)), bool)
        for period in range(allowed.shape[1]):
            groups = traits.aged(np.arange(len(ages)), period - entry[:, None])
            agrees = np.take_along_axis(allowed[:, period], groups, 1)
            possible &= agrees | (period < entry)[:, None]
        return possible

    def known(self, traits: TraitSet, community: Community) -> Known:
        seen, species = self.seen(), self.species(traits)
        dynamics = np.array([member.dynamics for member in community.members])[species]
        first = seen.argmax(1) * (dynamics != Dynamics.POOL)
        # An animal in the oldest class when first seen may have entered at any age.
        uncertain = self.possible_groups(traits, first).sum(1) > 1
        uncertain |= traits.has_ages & (dynamics == Dynamics.OPEN)
        return Known(
            species=species,
            seen=seen.astype(np.float64),
            first_seen=first,
            last_seen=seen.shape[1] - 1 - seen[:, ::-1].argmax(1) * (dynamics != Dynamics.POOL),
            fate=self.fates(),
            allowed=self.allowed(traits),
            measures=self.measures,
            uncertain_group=uncertain,
            entry_is_seen=dynamics != Dynamics.OPEN,
            exit_is_seen=np.isin(dynamics, (Dynamics.INDEPENDENT, Dynamics.POOL))
            | self.known_exits(),
            start_is_known=bool(self.releases and self.releases.placed),
        )
