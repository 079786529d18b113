"""The counts that are reported beside the parameters: abundance, recruits and the like."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Animals, is_displaced, is_present
from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.model.base import abundance_name
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints2, Struct
from demoscape.study.setting import Setting
from demoscape.study.species import Species

Regions = dict[str, NDArray[np.bool_]]  # over habitat cells
_WHAT, _FIRST, _REGION = range(3)  # the columns of `Counted.tallies`


class _Count(Choice):
    PRESENT = 0
    RECRUITS = 1
    DISPLACED = 2
    VISITORS = 3
    RESIDENCE = 4


class Counted(Struct):
    """Each tally fills a run of counts, as a rule one for each period."""

    size: int
    tallies: Ints2  # [tally, (_WHAT, _FIRST, _REGION or -1)]
    groups: Ints2  # [tally, group]: whether it counts them
    regions: Ints2  # [region, cell]


@dataclass(frozen=True)
class _Tally:
    what: int
    names: list[str]
    meaning: str
    groups: NDArray[np.bool_]
    region: int = -1


def _tallies(setting: Setting, regions: Regions, species: Species) -> Iterator[_Tally]:
    labels, traits, dynamics = setting.labels, setting.traits, species.spec.dynamics
    own, prefix = traits.species_of_group == species.number, species.prefix
    parts = {"": ("animals", own)}
    for level, (sex, word) in enumerate({"F": "females", "M": "males"}.items()):
        if "sex" in traits.classes:
            parts[f"sex={sex}"] = word, own & (traits.level_of("sex") == level)
    for level, name in enumerate(traits.classes.get("group", [])):
        members = own & (traits.level_of("group") == level)
        parts[f"group={name}"] = f"animals of group {name}", members

    def by_period(of: str, part: str = "") -> list[str]:
        return [abundance_name(labels, period, part, prefix + of) for period in labels]

    for part, (meaning, groups) in parts.items():
        yield _Tally(_Count.PRESENT, by_period("N", part), meaning, groups)
    for region, name in enumerate(regions):
        yield _Tally(
            _Count.PRESENT, by_period("N", f"region={name}"), f"animals in {name}", own, region
        )
    if dynamics == "open":
        yield _Tally(_Count.RECRUITS, by_period("recruits")[1:], "new animals", own)
    if species.competitor:
        meaning = f"newcomers displaced by {species.competitor}"
        yield _Tally(_Count.DISPLACED, by_period("displaced"), meaning, own)
    for part, (who, groups) in parts.items() if dynamics == "pool" else ():
        inside = f"[{part}]" * bool(part)
        yield _Tally(
            _Count.VISITORS, [f"{prefix}visitors{inside}"], f"{who} that ever came", groups
        )
        meaning = f"mean number of periods present, of {who} that came"
        yield _Tally(_Count.RESIDENCE, [f"{prefix}residence{inside}"], meaning, groups)


def counted_in(setting: Setting, regions: Regions) -> tuple[Counted, dict[str, str]]:
    """What to count, and each count's name and meaning."""
    # The marked animals of a Cormack-Jolly-Seber model are not a population.
    everyone = [] if any(one.spec.dynamics == "cjs" for one in setting.species) else setting.species
    tallies = [tally for species in everyone for tally in _tallies(setting, regions, species)]
    first = np.cumsum([0, *(len(tally.names) for tally in tallies)])
    rows = [(tally.what, at, tally.region) for tally, at in zip(tallies, first, strict=False)]
    counted = Counted(
        size=first[-1],
        tallies=np.array(rows).reshape(-1, 3),
        groups=np.array([tally.groups for tally in tallies] or np.zeros((0, 0))),
        regions=np.array(list(regions.values()) or np.zeros((0, 0))),
    )
    return counted, {name: tally.meaning for tally in tallies for name in tally.names}


@inlined
def _count_one(
    counted: Counted, land: Landscape, animals: Animals, i: int, tally: int, out: Floats
) -> None:
    row = counted.tallies[tally]
    what, first, region = row[_WHAT], row[_FIRST], row[_REGION]
    if what == _Count.DISPLACED:
        out[first + animals.entry[i]] += is_displaced(animals, i)
    elif what == _Count.RECRUITS:
        if 0 < animals.entry[i] <= animals.exit[i]:
            out[first + animals.entry[i] - 1] += 1
    else:
        stay = 0
        for t in range(animals.entry[i], animals.exit[i] + 1):
            present = is_present(animals, i, t)
            if region >= 0:
                cell = cell_at(land, animals.x[i, t], animals.y[i, t])
                present &= counted.regions[region, cell] > 0
            stay += present
            if what == _Count.PRESENT:
                out[first + t] += present
        if what != _Count.PRESENT:
            out[first] += stay if what == _Count.RESIDENCE else min(stay, 1)


@kernel
def count(counted: Counted, land: Landscape, animals: Animals, out: Floats) -> None:
    for at in range(counted.size):
        out[at] = 0.0
    for tally in range(len(counted.tallies)):
        for i in range(animals.count):
            if counted.groups[tally, animals.group[i, animals.entry[i]]]:
                _count_one(counted, land, animals, i, tally, out)
        if counted.tallies[tally, _WHAT] == _Count.RESIDENCE:  # the visitors come just before
            first = counted.tallies[tally, _FIRST]
            out[first] /= max(out[first - 1], 1.0)


def mean_counts(
    counted: Counted, present: NDArray, entered: NDArray, visitors: NDArray, in_regions: NDArray
) -> NDArray[np.float64]:
    """As `count`, from mean numbers, where no animal is displaced. Residence is a ratio of means.

    Those are `present[period, group]`, `entered[period, group]`, `visitors[group]` and
    `in_regions[period, group, region]`.
    """
    means = np.zeros(counted.size)
    for (what, first, region), groups in zip(counted.tallies, counted.groups, strict=True):
        if what == _Count.RECRUITS:
            by_period = entered[1:] @ groups
        elif what == _Count.VISITORS:
            by_period = visitors[None] @ groups
        elif what == _Count.RESIDENCE:
            by_period = present.sum(0)[None] @ groups / max(visitors @ groups, 1e-9)
        else:
            by_period = (present if region < 0 else in_regions[..., region]) @ groups
        means[first : first + len(by_period)] = by_period
    return means


def limits_of(
    counted: Counted, known_alive: NDArray, pool: float, periods: int
) -> tuple[NDArray, NDArray]:
    """The least and the most that each count can be, from `count` of the animals known to be there.

    `pool` is the most animals that there can be.
    """
    what = np.repeat(
        counted.tallies[:, _WHAT], np.diff(counted.tallies[:, _FIRST], append=counted.size)
    )
    is_residence = what == _Count.RESIDENCE
    least = np.where(is_residence, 1, known_alive * (what != _Count.RECRUITS))
    return least, np.where(is_residence, periods, pool)
