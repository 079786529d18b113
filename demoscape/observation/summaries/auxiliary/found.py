"""The animals that were found, as all the auxiliary statistics see them."""

from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.ibm.state.spatial_hash import SpatialHash, insert, square_at
from demoscape.observation.summaries.places import CAPTURES, SCATTER
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats2, Floats3, Ints, Ints2, Struct


class FoundAnimals(Struct):
    land: Landscape
    unit: float  # metres: the side of a square with one of the data's animals of a period in it
    many: float  # far more animals than the data have in a period
    has_species: int
    count: int  # of the rows below that are in use
    variance: float  # of a capture's place about its animal's centre, along one axis
    places: Floats3
    level: Ints2  # [animal, class], or -1
    species: Ints  # [animal]; -1 if it was never found, or its species was not recorded
    first: Ints  # the first and the last period in which it was found
    last: Ints
    # Scratch, for searches of one period.
    index: SpatialHash
    listed: Floats2  # [animal, (x, y, and what else the search needs)]


@kernel
def note_lives(found: FoundAnimals) -> None:
    scatter = freedom = 0.0
    for i in range(found.count):
        found.first[i] = found.last[i] = found.species[i] = -1
        for t in range(found.places.shape[1]):
            if found.places[i, t, CAPTURES] > 0:
                found.last[i] = t
                scatter += found.places[i, t, SCATTER]
                freedom += found.places[i, t, CAPTURES] - 1
                if found.first[i] < 0:
                    found.first[i] = t
                    found.species[i] = found.level[i, 0] if found.has_species else 0
    found.variance = scatter / (2 * freedom + 1)


@kernel
def list_animal(found: FoundAnimals, i: int, x: float, y: float) -> None:
    """A detector may stand off the grid, so its animals go in the nearest square on it."""
    land = found.land
    found.listed[i, 0], found.listed[i, 1] = x, y
    x = min(max(x, land.left), land.left + land.number.shape[1] * land.width)
    y = min(max(y, land.bottom), land.bottom + land.number.shape[0] * land.height)
    insert(found.index, i, square_at(found.index, land, x, y))


@inlined
def stride_for(found: FoundAnimals, listed: int) -> int:
    """Searches cost the square of density, so far from the data they start from a sample."""
    return 1 + int((listed / found.many) ** 2)


@inlined
def gradient_at(
    found: FoundAnimals, gradient: Floats3, period: int, x: float, y: float
) -> tuple[float, float]:
    """Of a kernel's layer; 0 if it has none, or outside the habitat."""
    cell = cell_at(found.land, x, y)
    if cell < 0 or not len(gradient):
        return 0.0, 0.0
    slot = min(period, len(gradient) - 1)
    return gradient[slot, cell, 0], gradient[slot, cell, 1]
