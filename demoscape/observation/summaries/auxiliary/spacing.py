"""How near each other animals were found, which tells of inhibition and of territories.

These are smoothed forms of Ripley's K and of the nearest-neighbour function G, within a species and
between two (Baddeley, Rubak and Turner 2015, chapters 7, 8 and 14).
"""

from collections.abc import Iterator

from demoscape.ibm.state.spatial_hash import clear, find_animals
from demoscape.observation.summaries.auxiliary.found import FoundAnimals, list_animal, stride_for
from demoscape.observation.summaries.places import CAPTURES, mean_place
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats

_RADII = (0.15, 0.3, 0.5, 0.8, 1.2)  # in units of `FoundAnimals.unit`
_COUNT = len(_RADII)
_FOCAL, _PAIRS, _NEAR = range(3)
_ANY = _NEAR + _COUNT
_SCRATCH = _ANY + _COUNT
SPACING_SUMS = _SCRATCH + _COUNT


def spacing_statistics(unit: float, others: str, at: int) -> Iterator[Statistic]:
    for n, radius in enumerate(_RADII):
        within = f"within {radius * unit:.3g} m{others}"
        yield Statistic(f"share of pairs {within}", at + _NEAR + n, at + _PAIRS, is_rate=True)
        yield Statistic(f"share with a neighbour {within}", at + _ANY + n, at + _FOCAL)


@kernel
def _add_neighbours(found: FoundAnimals, i: int, x: float, y: float, out: Floats) -> None:
    reach = _RADII[-1] * found.unit
    for n in range(_COUNT):
        out[_SCRATCH + n] = 1.0
    for k in found.index.near[: find_animals(found.index, found.land, 0, x, y, reach, found.count)]:
        squared = (found.listed[k, 0] - x) ** 2 + (found.listed[k, 1] - y) ** 2
        if squared < reach * reach and k != i:
            for n in range(_COUNT):
                weight = max(1 - squared / (_RADII[n] * found.unit) ** 2, 0.0)
                out[_NEAR + n] += weight
                out[_SCRATCH + n] *= 1 - weight
    for n in range(_COUNT):
        out[_ANY + n] += 1 - out[_SCRATCH + n]
        out[_SCRATCH + n] = 0.0


@kernel
def tally_spacing(found: FoundAnimals, species: int, other: int, out: Floats) -> None:
    """From each animal of one species to those of the other that were found in the same period."""
    for t in range(found.places.shape[1]):
        clear(found.index, found.land, found.count, _RADII[-1] * found.unit)
        others = focal = 0
        for k in range(found.count):
            if found.species[k] == other and found.places[k, t, CAPTURES] > 0:
                x, y = mean_place(found.places, k, t)
                list_animal(found, k, x, y)
                others += 1
        stride = stride_for(found, others)
        for i in range(found.count):
            if found.species[i] == species and found.places[i, t, CAPTURES] > 0:
                if focal % stride == 0:
                    x, y = mean_place(found.places, i, t)
                    _add_neighbours(found, i, x, y, out)
                    out[_FOCAL] += 1
                    out[_PAIRS] += others - (species == other)
                focal += 1
