"""Which auxiliary statistics a study has, and the kernel that works them all out."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel
from demoscape.ibm.processes.parentage import Kin
from demoscape.ibm.processes.population import Community, Dynamics, Population
from demoscape.ibm.state.spatial_hash import new_spatial_hash
from demoscape.observation.summaries.auxiliary.displacements import (
    DISPLACEMENT_SUMS,
    Gradients,
    displacement_statistics,
    tally_moves,
    tally_natal,
)
from demoscape.observation.summaries.auxiliary.found import FoundAnimals, note_lives
from demoscape.observation.summaries.auxiliary.newcomers import (
    NEWCOMER_SUMS,
    Newcomers,
    new_newcomers,
    newcomer_statistics,
    tally_newcomers,
)
from demoscape.observation.summaries.auxiliary.spacing import (
    SPACING_SUMS,
    spacing_statistics,
    tally_spacing,
)
from demoscape.observation.summaries.auxiliary.trends import (
    TREND_SUMS,
    tally_trends,
    trend_statistics,
)
from demoscape.observation.summaries.auxiliary.turnover import (
    TURNOVER_SUMS,
    tally_turnover,
    turnover_statistics,
)
from demoscape.observation.summaries.capture_sums import Noted
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats3, Ints2, Struct
from demoscape.study.setting import Setting
from demoscape.study.traits import TraitSet

# The models whose statistics are wanted. They have the same habitat and species.
Among = Sequence[tuple[Setting, Community]]

_MOST_SPECIES = 3  # for the spacing of every pair; with more, only of competitors
_MOST_TURNOVER = 40  # classes times periods


class _Part(Choice):
    SPACING = 0
    NEWCOMERS = 1
    NATAL = 2
    MOVES = 3
    TURNOVER = 4
    TRENDS = 5


class Auxiliary(Struct):
    size: int  # of its sums; 0 if they are not wanted
    found: FoundAnimals
    parts: Ints2  # [part, (its kind, two numbers that say of whom, its first sum, its end)]
    newcomers: tuple[Newcomers, ...]  # for each species of each model
    gradients: tuple[Gradients, ...]


def no_auxiliary(community: Community) -> Auxiliary:
    found = FoundAnimals.empty(land=community.landscape, index=new_spatial_hash(0, 1))
    return Auxiliary.empty(found=found, newcomers=(), gradients=())


def _over_typical(dispersal: Dispersal) -> NDArray[np.float64]:
    gradient = dispersal.gradient
    return gradient / (math.sqrt(2 * np.mean(gradient**2)) or 1) if len(gradient) else gradient


def _non_breeding(traits: TraitSet, theirs: TraitSet, population: Population) -> NDArray[np.bool_]:
    """[class, level] of `traits`, for a population that has `theirs`. Ages change, so are left."""
    found = np.zeros((len(traits.classes) - 1, max(map(len, traits.classes.values()))), bool)
    for trait, name in enumerate(list(traits.classes)[:-1]):
        if name in traits.observable and traits.classes[name] == theirs.classes.get(name):
            breeding = theirs.level_of(name)[population.breeds > 0]
            found[trait] = ~np.isin(np.arange(found.shape[1]), breeding)
    return found


def _is_new(seen: set[tuple], *parts: object) -> bool:
    key = tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in parts)
    is_new = key not in seen
    seen.add(key)
    return is_new


def new_auxiliary(
    setting: Setting, community: Community, among: Among, has_kin: bool, each_period: float, at: int
) -> tuple[Auxiliary, list[Statistic]]:
    """For data with that many animals in a period. Its sums are to start at `at`."""
    traits, periods, area = setting.traits, setting.labels, setting.habitat.area * 1e6
    unit = math.sqrt(area / each_period)
    statistics: list[Statistic] = []
    parts, newcomers, gradients, seen, end = [], [], [], set[tuple](), at

    def add(kind: int, one: int, other: int, size: int) -> int:
        nonlocal end
        parts.append((kind, one, other, end - at, end - at + size))
        end += size
        return end - size

    for one, other in itertools.product(setting.species, repeat=2):
        competes = any(theirs.species[one.number].competitor == other.name for theirs, _ in among)
        if len(setting.species) <= _MOST_SPECIES or one is other or competes:
            whom = f", from {one.name} to {other.name}" * (len(setting.species) > 1)
            first = add(_Part.SPACING, one.number, other.number, SPACING_SUMS)
            statistics += spacing_statistics(unit, whom, first)
    for one in setting.species:
        of = f" of {one.name}" * bool(one.prefix)
        statistics += trend_statistics(of, add(_Part.TRENDS, one.number, 0, TREND_SUMS))
        for theirs, their_community in among:
            member, number = their_community.members[one.number], one.number
            stays = member.movement.kind == DispersalKernel.NONE
            own = Gradients(
                natal=_over_typical(member.natal), movement=_over_typical(member.movement)
            )
            gradients.append(own)
            non_breeding = _non_breeding(traits, theirs.traits, member)
            newcomers.append(new_newcomers(number, stays, non_breeding, own.natal, each_period))
            at_member = len(gradients) - 1
            is_open = member.dynamics == Dynamics.OPEN and len(periods) > 1
            if is_open and _is_new(seen, _Part.NEWCOMERS, number, stays, non_breeding, own.natal):
                first = add(_Part.NEWCOMERS, number, at_member, NEWCOMER_SUMS)
                statistics += newcomer_statistics(newcomers[-1], unit, of, first)
            if has_kin and _is_new(seen, _Part.NATAL, number, own.natal):
                first = add(_Part.NATAL, number, at_member, DISPLACEMENT_SUMS)
                statistics += displacement_statistics(f"young{of}", len(own.natal) > 0, first)
            moves = not stays and len(periods) > 1
            if moves and _is_new(seen, _Part.MOVES, number, own.movement):
                first = add(_Part.MOVES, number, at_member, DISPLACEMENT_SUMS)
                statistics += displacement_statistics(f"moves{of}", len(own.movement) > 0, first)
    levels = [
        (trait, level, f"{name} {label}")
        for trait, (name, labels) in enumerate(traits.classes.items())
        for level, label in enumerate(labels * (name in traits.observable))
    ]
    for trait, level, whom in levels * (1 < len(periods) <= _MOST_TURNOVER / max(len(levels), 1)):
        first = add(_Part.TURNOVER, trait, level, TURNOVER_SUMS * len(periods))
        statistics += turnover_statistics(periods, whom, first)
    found = no_auxiliary(community).found.replace(
        unit=unit, many=4 * each_period + 100, has_species="species" in traits.classes
    )
    auxiliary = Auxiliary(
        size=end - at,
        found=found,
        parts=np.array(parts),
        newcomers=tuple(newcomers),
        gradients=tuple(gradients),
    )
    return auxiliary, statistics


def make_room(auxiliary: Auxiliary, noted: Noted, places: Floats3) -> None:
    animals = len(places) * (auxiliary.size > 0)
    auxiliary.found = auxiliary.found.replace(
        places=places,
        level=noted.level,
        species=np.zeros(animals),
        first=np.zeros(animals),
        last=np.zeros(animals),
        index=new_spatial_hash(animals, 1),
        listed=np.zeros((animals, 6)),
    )


@kernel
def tally_auxiliary(auxiliary: Auxiliary, kin: Kin, count: int, out: Floats) -> None:
    """Of the first `count` rows of the places."""
    found = auxiliary.found
    found.count = count
    note_lives(found)
    for at in range(auxiliary.size):
        out[at] = 0.0
    for n in range(len(auxiliary.parts)):
        part = auxiliary.parts[n]
        kind, one, other, own = part[0], part[1], part[2], out[part[3] : part[4]]
        if kind == _Part.SPACING:
            tally_spacing(found, one, other, own)
        elif kind == _Part.NEWCOMERS:
            tally_newcomers(auxiliary.newcomers[other], found, own)
        elif kind == _Part.NATAL:
            tally_natal(found, kin, one, auxiliary.gradients[other].natal, own)
        elif kind == _Part.MOVES:
            tally_moves(found, one, auxiliary.gradients[other].movement, own)
        elif kind == _Part.TRENDS:
            tally_trends(found, one, own)
        else:
            tally_turnover(found, one, other, own)
