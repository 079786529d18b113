"""Density surfaces: the intensity of the Poisson process of animals that have no parent."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.landscape import Landscape, patch_area, patch_at, point_in
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints2, Struct
from demoscape.runtime.random import below, derive, first_above, uniform
from demoscape.study.formulas.rates import Rate, rate_at

LIVE_N, LIVE_LOCAL_DENSITY, LIVE_TREND = range(3)  # places in a population rate's `live`


class Surfaces(Struct):
    """Intensities over the habitat. Periods and groups with the same one share a row."""

    of: Ints2  # [slot, group]: the surface
    stands_for: Ints2  # [surface, (slot, group)]
    value: Floats2  # [surface, patch]: animals per km²
    cumulative: Floats2  # animals, up to and including the patch


def new_surfaces(labels: NDArray[np.int64], patches: int) -> Surfaces:
    """One surface for each distinct label in a table of slots by groups."""
    _, first, of = np.unique(labels, return_index=True, return_inverse=True)
    return Surfaces(
        of=of.reshape(labels.shape),
        stands_for=np.column_stack(np.unravel_index(first, labels.shape)),
        value=np.zeros((len(first), patches)),
        cumulative=np.zeros((len(first), patches)),
    )


@inlined
def total_of(surfaces: Surfaces, slot: int, group: int) -> float:
    return surfaces.cumulative[surfaces.of[slot, group], surfaces.value.shape[1] - 1]


@kernel
def accumulate(surfaces: Surfaces, land: Landscape, surface: int) -> None:
    total = 0.0
    for patch in range(surfaces.value.shape[1]):
        total += surfaces.value[surface, patch] * patch_area(land, patch)
        surfaces.cumulative[surface, patch] = total


@kernel
def set_density(surfaces: Surfaces, density: Rate, land: Landscape, trend: Floats) -> bool:
    valid = True
    for surface in range(len(surfaces.value)):
        slot, group = surfaces.stands_for[surface, 0], surfaces.stands_for[surface, 1]
        if density.changed:
            density.live[LIVE_TREND] = trend[slot]
            values = surfaces.value[surface]
            for patch in range(len(values)):
                varies = patch == 0 or density.patch_stride > 0
                values[patch] = rate_at(density, slot, group, patch) if varies else values[0]
            accumulate(surfaces, land, surface)
        valid &= total_of(surfaces, slot, group) > 0
    density.changed = 0
    return valid


@kernel
def draw_place(
    surfaces: Surfaces, land: Landscape, slot: int, group: int, key: int
) -> tuple[float, float]:
    level = uniform(derive(key, 0)) * total_of(surfaces, slot, group)
    patch = first_above(surfaces.cumulative[surfaces.of[slot, group]], level)
    start, end = land.patch_start[patch], land.patch_start[patch + 1]
    cell = start + below(derive(key, 1), end - start)
    if len(land.patch_start) > 2:  # with one patch the cells are in their own order
        cell = land.by_patch[cell]
    return point_in(land, cell, derive(key, 2))


@inlined
def place_density(
    surfaces: Surfaces, land: Landscape, slot: int, group: int, x: float, y: float
) -> float:
    """Of `draw_place`, per km²."""
    value = surfaces.value[surfaces.of[slot, group], patch_at(land, x, y)]
    return value / total_of(surfaces, slot, group) if value > 0 else 0.0
