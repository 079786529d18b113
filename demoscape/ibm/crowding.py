"""Local density: the others of a species within a radius, over the habitat's area there."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import Animals, column_of, is_alive
from demoscape.ibm.landscape import Landscape, cell_at
from demoscape.ibm.roster import clear, enlist, find_animals, square_at
from demoscape.runtime.bundle import Bundle, Floats
from demoscape.runtime.compiled import inlined, kernel


class Crowding(Bundle):
    radius: float  # 0 if no rate depends on local density
    area: Floats  # [cell]: km² of habitat within the radius of the cell's centre


def _disc(radius: float, width: float, height: float, shape: tuple[int, ...]) -> NDArray:
    """The exact area that a disc centred on one cell shares with each cell round it."""

    def from_centre(x: NDArray, y: NDArray) -> NDArray:
        def under_arc(u: NDArray) -> NDArray:
            return (u * np.sqrt(radius**2 - u**2) + radius**2 * np.arcsin(u / radius)) / 2

        a, b = np.minimum(abs(x), radius), np.minimum(abs(y), radius)
        flat = np.minimum(a, np.sqrt(radius**2 - b**2))
        return np.sign(x * y) * (flat * b + under_arc(a) - under_arc(flat))

    rows = min(math.ceil(radius / height), shape[0])
    columns = min(math.ceil(radius / width), shape[1])
    y = (np.arange(-rows, rows + 2) - 0.5) * height
    x = (np.arange(-columns, columns + 2) - 0.5) * width
    return np.diff(np.diff(from_centre(x[None, :], y[:, None]), axis=0), axis=1)


def new_crowding(land: Landscape, radius: float) -> Crowding:
    if not radius:
        return Crowding(radius=0, area=np.zeros(0))
    from scipy.signal import fftconvolve

    mask = land.number >= 0
    area = fftconvolve(mask, _disc(radius, land.width, land.height, mask.shape), "same")[mask]
    return Crowding(radius=radius, area=area / 1e6)


@inlined
def are_neighbours(crowding: Crowding, across: float, up: float) -> bool:
    return across * across + up * up <= crowding.radius * crowding.radius


@inlined
def local_density(crowding: Crowding, land: Landscape, others: float, x: float, y: float) -> float:
    return others / crowding.area[cell_at(land, x, y)] if crowding.radius > 0 else 0.0


@kernel
def count_neighbours(
    crowding: Crowding, land: Landscape, animals: Animals, species: int, period: int
) -> None:
    """Put in `animals.scratch` the number of others near each living animal of the species."""
    roster, at, rows = animals.roster, column_of(animals, period), animals.count
    clear(roster, land, rows, crowding.radius)
    for i in range(rows):
        animals.scratch[i] = 0.0
        if is_alive(animals, i, period) and animals.species[i] == species:
            x, y, near = animals.x[i, at], animals.y[i, at], 0.0
            for k in roster.near[: find_animals(roster, land, 0, x, y, crowding.radius, rows)]:
                close = 1.0 * are_neighbours(crowding, animals.x[k, at] - x, animals.y[k, at] - y)
                near += close
                animals.scratch[k] += close
            animals.scratch[i] = near
            enlist(roster, i, square_at(roster, land, x, y))
