"""Local density: the others of a species within a radius, over the habitat's area there."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Animals, column_of, is_alive
from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Struct


class Neighbourhood(Struct):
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


def new_neighbourhood(land: Landscape, radius: float) -> Neighbourhood:
    if not radius:
        return Neighbourhood(radius=0, area=np.zeros(0))
    from scipy.signal import fftconvolve

    mask = land.number >= 0
    area = fftconvolve(mask, _disc(radius, land.width, land.height, mask.shape), "same")[mask]
    return Neighbourhood(radius=radius, area=area / 1e6)


@inlined
def are_neighbours(neighbourhood: Neighbourhood, across: float, up: float) -> bool:
    return across * across + up * up <= neighbourhood.radius * neighbourhood.radius


@inlined
def local_density(
    neighbourhood: Neighbourhood, land: Landscape, others: float, x: float, y: float
) -> float:
    return others / neighbourhood.area[cell_at(land, x, y)] if neighbourhood.radius > 0 else 0.0


@kernel
def _sort_by_square(
    neighbourhood: Neighbourhood, land: Landscape, animals: Animals, species: int, period: int
) -> tuple[int, int]:
    """Fill `animals.squares`, and `animals.rows` by rank. Returns the squares' rows and columns."""
    squares, at, side = animals.squares, column_of(animals, period), neighbourhood.radius
    up, across = land.number.shape[0] * land.height, land.number.shape[1] * land.width
    begins, most = squares.begins, 2 * animals.count + 1
    while (up // side + 1) * (across // side + 1) > most:
        side *= 1.25
    rows, columns = int(up // side) + 1, int(across // side) + 1
    per_side = 1 / side
    for square in range(rows * columns + 1):
        begins[square] = 0
    for i in range(animals.count):
        square = -1
        if is_alive(animals, i, period) and animals.species[i] == species:
            row = min(int((animals.y[i, at] - land.bottom) * per_side), rows - 1)
            column = min(int((animals.x[i, at] - land.left) * per_side), columns - 1)
            square = row * columns + column
            begins[square] += 1
        squares.of[i], animals.scratch[i] = square, 0.0
    for square in range(rows * columns):
        begins[square + 1] += begins[square]
    for i in range(animals.count):
        square = squares.of[i]
        if square >= 0:
            n = begins[square] = begins[square] - 1
            animals.rows[n] = i
            squares.places[n, 0], squares.places[n, 1] = animals.x[i, at], animals.y[i, at]
    return rows, columns


@kernel
def count_neighbours(
    neighbourhood: Neighbourhood, land: Landscape, animals: Animals, species: int, period: int
) -> None:
    """Put in `animals.scratch` the number of others near each living animal of the species."""
    rows, columns = _sort_by_square(neighbourhood, land, animals, species, period)
    begins, xy = animals.squares.begins, animals.squares.places
    for row in range(rows):
        for column in range(columns):
            west, east = max(column - 1, 0), min(column + 2, columns)
            for n in range(begins[row * columns + column], begins[row * columns + column + 1]):
                x, y, near = xy[n, 0], xy[n, 1], -1  # it will find itself
                for strip in range(max(row - 1, 0), min(row + 2, rows)):
                    for k in range(begins[strip * columns + west], begins[strip * columns + east]):
                        near += are_neighbours(neighbourhood, xy[k, 0] - x, xy[k, 1] - y)
                animals.scratch[animals.rows[n]] = near
