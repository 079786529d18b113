"""Which auxiliary statistics a study has, and the kernel that works them all out."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import Dispersal, DispersalKernel
from demoscape.ibm.processes.parentage import Kin
from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.state.spatial_hash import new_spatial_hash
from demoscape.observation.summaries.auxiliary.displacements import (
    DISPLACEMENT_SUMS,
    Gradients,
    displacement_statistics,
    tally_moves,
    tally_natal,
)
from demoscape.observation.summaries.auxiliary.found import Found, note_lives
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
    found: Found
    parts: Ints2  # [part, (its kind, two numbers that say of whom, its first sum, its end)]
    newcomers: tuple[Newcomers, ...]  # [species]
    gradients: tuple[Gradients, ...]


def no_auxiliary(community: Community) -> Auxiliary:
    found = Found.empty(land=community.landscape, index=new_spatial_hash(0, 1))
    return Auxiliary.empty(found=found, newcomers=(), gradients=())


def _over_typical(dispersal: Dispersal) -> NDArray[np.float64]:
    gradient = dispersal.gradient
    return gradient / (math.sqrt(2 * np.mean(gradient**2)) or 1) if len(gradient) else gradient


def _barren(traits: TraitSet, population: Population) -> NDArray[np.bool_]:
    """But for ages, which change."""
    barren = np.ones((len(traits.classes) - 1, max(map(len, traits.classes.values()))), bool)
    for trait in range(len(barren)):
        barren[trait, traits.level[population.breeds > 0, trait]] = False
    return barren


def new_auxiliary(
    setting: Setting, community: Community, has_kin: bool, each_period: float, at: int
) -> tuple[Auxiliary, list[Statistic]]:
    """For data with that many animals in a period. Its sums are to start at `at`."""
    traits, periods, area = setting.traits, setting.labels, setting.habitat.area * 1e6
    unit = math.sqrt(area / each_period)
    statistics: list[Statistic] = []
    parts, newcomers, gradients, end = [], [], [], at

    def add(kind: int, one: int, other: int, size: int) -> int:
        nonlocal end
        parts.append((kind, one, other, end - at, end - at + size))
        end += size
        return end - size

    for one, other in itertools.product(setting.species, repeat=2):
        if len(setting.species) <= _MOST_SPECIES or one is other or one.competitor == other.name:
            whom = f", from {one.name} to {other.name}" * (len(setting.species) > 1)
            first = add(_Part.SPACING, one.number, other.number, SPACING_SUMS)
            statistics += spacing_statistics(unit, whom, first)
    for one, member in zip(setting.species, community.members, strict=True):
        of = f" of {one.name}" * bool(one.prefix)
        stays = member.movement.kind == DispersalKernel.NONE
        own = Gradients(natal=_over_typical(member.natal), movement=_over_typical(member.movement))
        gradients.append(own)
        barren = _barren(traits, member)
        newcomers.append(new_newcomers(one.number, stays, barren, own.natal, each_period))
        statistics += trend_statistics(of, add(_Part.TRENDS, one.number, 0, TREND_SUMS))
        if one.spec.dynamics == "open" and len(periods) > 1:
            first = add(_Part.NEWCOMERS, one.number, 0, NEWCOMER_SUMS)
            statistics += newcomer_statistics(newcomers[-1], unit, of, first)
        if has_kin:
            first = add(_Part.NATAL, one.number, 0, DISPLACEMENT_SUMS)
            statistics += displacement_statistics(f"young{of}", len(own.natal) > 0, first)
        if not stays and len(periods) > 1:
            first = add(_Part.MOVES, one.number, 0, DISPLACEMENT_SUMS)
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
            tally_newcomers(auxiliary.newcomers[one], found, own)
        elif kind == _Part.NATAL:
            tally_natal(found, kin, one, auxiliary.gradients[one].natal, own)
        elif kind == _Part.MOVES:
            tally_moves(found, one, auxiliary.gradients[one].movement, own)
        elif kind == _Part.TRENDS:
            tally_trends(found, one, own)
        else:
            tally_turnover(found, one, other, own)
