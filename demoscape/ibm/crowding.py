"""Local density: the other animals within a radius, over the habitat's area there."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import Animals, column_of, is_alive
from demoscape.ibm.landscape import Landscape, cell_at
from demoscape.runtime.bundle import Bundle, Floats, Ints2
from demoscape.runtime.compiled import inlined, kernel

_MOST_BUCKETS = 1024  # along a side


class Crowding(Bundle):
    radius: float  # 0 if no rate depends on local density
    area: Floats  # [cell]: km² of habitat within the radius of the cell's centre
    bucket: float  # side of a square of the index, at least the radius
    head: Ints2  # the last animal put in each square; `Animals.chain` leads to the others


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
        return Crowding(radius=0, area=np.zeros(0), bucket=1, head=np.zeros((0, 0)))
    from scipy.signal import fftconvolve

    mask = land.number >= 0
    area = fftconvolve(mask, _disc(radius, land.width, land.height, mask.shape), "same")[mask]
    extent = np.multiply(mask.shape, (land.height, land.width))
    bucket = max(radius, extent.max() / _MOST_BUCKETS)
    head = np.zeros((extent // bucket).astype(int) + 3)  # with an empty border
    return Crowding(radius=radius, area=area / 1e6, bucket=bucket, head=head)


@inlined
def are_neighbours(crowding: Crowding, across: float, up: float) -> bool:
    return across * across + up * up <= crowding.radius * crowding.radius


@inlined
def local_density(crowding: Crowding, land: Landscape, others: float, x: float, y: float) -> float:
    return others / crowding.area[cell_at(land, x, y)] if crowding.radius > 0 else 0.0


@inlined
def _square(crowding: Crowding, land: Landscape, x: float, y: float) -> tuple[int, int]:
    return int((y - land.bottom) / crowding.bucket) + 1, int((x - land.left) / crowding.bucket) + 1


@kernel
def count_neighbours(crowding: Crowding, land: Landscape, animals: Animals, period: int) -> None:
    """Put in `animals.scratch` the number of others near each living animal."""
    head, at = crowding.head, column_of(animals, period)
    for row in range(head.shape[0]):
        for column in range(head.shape[1]):
            head[row, column] = -1
    for i in range(animals.count):
        animals.scratch[i] = 0.0
        if is_alive(animals, i, period):
            x, y = animals.x[i, at], animals.y[i, at]
            own_row, own_column = _square(crowding, land, x, y)
            for row in range(own_row - 1, own_row + 2):
                for column in range(own_column - 1, own_column + 2):
                    k = head[row, column]
                    while k >= 0:
                        if are_neighbours(crowding, animals.x[k, at] - x, animals.y[k, at] - y):
                            animals.scratch[i] += 1
                            animals.scratch[k] += 1
                        k = animals.chain[k]
            animals.chain[i], head[own_row, own_column] = head[own_row, own_column], i
