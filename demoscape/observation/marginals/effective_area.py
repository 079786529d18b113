"""The effective sampling area (Borchers & Efford 2008) by patch, for animals that do not move.

The probability of detection is smooth, though habitat and density are not. It is evaluated on a
square lattice and interpolated by polynomials, whose integrals over each cell are exact.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from demoscape.ibm.logdensity.independent_lives import last_exit
from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import Landscape
from demoscape.ibm.state.traits import older
from demoscape.observation.data.counts import CountForm
from demoscape.observation.dispatch import Surveys, log_seen
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Struct

_STENCIL = np.arange(-2, 4)  # the nodes of the polynomial that serves between 0 and 1


class Lattice(Struct):
    x: Floats  # [node]
    y: Floats
    first: Ints  # [node], of its entries, and the end of the last
    patch: Ints  # [entry]
    area: Floats  # [entry]: km²
    like_period: Ints  # the first period whose traps are just the same
    like_group: Ints  # the first group that they cannot tell from this one
    missed: Floats2  # scratch, [group, period]
    found: Floats2  # scratch, [group, entry * periods + exit]


def is_smooth(surveys: Surveys) -> bool:
    """Whether the probability of no detection has no edge or peak that a lattice would miss."""
    pairs = zip(surveys.own, surveys.counts, strict=True)
    return all(one.is_smooth(counts) for one, counts in pairs)


def _along(cells: int, side: float, spacing: float) -> scipy.sparse.csr_array:
    """[node, cell]: the integral over the cell of the node's interpolating function."""
    edges = np.arange(cells + 1) * side / spacing
    cuts = np.union1d(edges, np.arange(math.ceil(edges[-1])))
    middles = (cuts[:-1] + cuts[1:]) / 2
    below, cell = middles.astype(int), np.searchsorted(edges, middles) - 1
    powers = np.arange(1, len(_STENCIL) + 1)
    integrals = (
        (cuts[1:] - below)[:, None] ** powers - (cuts[:-1] - below)[:, None] ** powers
    ) / powers
    weights = integrals @ np.linalg.inv(np.vander(_STENCIL, increasing=True)) * spacing / 1000
    nodes = below[:, None] + _STENCIL - _STENCIL[0]
    return scipy.sparse.csr_array((weights.ravel(), (nodes.ravel(), cell.repeat(len(_STENCIL)))))


def nodes_of(land: Landscape, spacing: float) -> float:
    """At most."""
    rows, columns = land.number.shape
    margin = len(_STENCIL)
    return (rows * land.height / spacing + margin) * (columns * land.width / spacing + margin)


def _first_alike(keys: list[bytes]) -> NDArray[np.int64]:
    return np.array([keys.index(key) for key in keys])


def new_lattice(community: Community, surveys: Surveys, spacing: float) -> Lattice:
    land, periods = community.landscape, len(community.trend)
    (rows, columns), (row, column) = land.number.shape, land.place.T
    up, across = _along(rows, land.height, spacing), _along(columns, land.width, spacing)
    in_patch = scipy.sparse.csr_array(
        (np.ones(len(row)), (row * columns + column, land.patch)),
        (rows * columns, land.patch.max() + 1),
    )
    weights = scipy.sparse.kron(up, across, "csr") @ in_patch
    used = np.flatnonzero(np.diff(weights.indptr))
    weights, (north, east) = weights[used], np.divmod(used, across.shape[0])
    marked = [s for s, own in zip(surveys.own, surveys.counts, strict=True) if not own.form]
    by_period = [b"".join(one.design_in(t) for one in marked) for t in range(periods)]
    views = [one.view_of for one in marked]
    for one, counts in zip(surveys.own, surveys.counts, strict=True):
        views += [one.view_of, counts.counted] * (counts.form == CountForm.ONCE_EACH)
    by_group = [own.tobytes() for own in np.transpose(views)]
    return Lattice(
        x=land.left + (east + _STENCIL[0]) * spacing,
        y=land.bottom + (north + _STENCIL[0]) * spacing,
        first=weights.indptr,
        patch=weights.indices,
        area=weights.data,
        like_period=_first_alike(by_period),
        like_group=_first_alike(by_group),
        missed=np.zeros((community.groups, periods)),
        found=np.zeros((community.groups, periods * periods)),
    )


@kernel
def _miss_at(
    lattice: Lattice,
    surveys: Surveys,
    land: Landscape,
    probe: Animals,
    i: int,
    node: int,
    terms: Floats,
) -> bool:
    """Fill `missed`. False if no survey could find an animal there."""
    missed, in_reach, periods = lattice.missed, False, lattice.missed.shape[1]
    for group in range(len(missed)):
        own, like = missed[group], lattice.like_group[group]
        for t in range(periods):
            probe.x[i, t] = lattice.x[node]
            probe.y[i, t] = lattice.y[node]
            probe.group[i, t] = group
            own[t] = missed[like, t] if like < group else 0.0
        if like < group:
            continue
        for t in range(periods):
            if lattice.like_period[t] < t:
                own[t] = own[lattice.like_period[t]]
                continue
            for number in range(len(surveys.kind)):
                if not surveys.counts[number].form:
                    log_seen(surveys, number, land, probe, i, t, t, terms)
                    own[t] += terms[t]
        for number in range(len(surveys.kind)):
            if surveys.counts[number].form == CountForm.ONCE_EACH:  # realised animals, at points
                log_seen(surveys, number, land, probe, i, 0, periods - 1, terms)
                for t in range(periods):
                    own[t] += terms[t]
        for t in range(periods):
            own[t], in_reach = math.exp(own[t]), in_reach or own[t] < 0
    return in_reach


@kernel
def fill_effective_area(
    lattice: Lattice,
    surveys: Surveys,
    community: Community,
    probe: Animals,
    i: int,
    terms: Floats,
    effective_area: Floats3,
) -> None:
    """In the form that `mean_undetected` takes. Row i of `probe` is past the known animals."""
    found, (groups, periods) = lattice.found, lattice.missed.shape
    each = groups // len(community.members)
    for patch in range(len(effective_area)):
        for group in range(groups):
            for life in range(periods * periods):
                effective_area[patch, group, life] = 0.0
    for node in range(len(lattice.x)):
        if not _miss_at(lattice, surveys, community.landscape, probe, i, node, terms):
            continue
        for first_group in range(groups):
            population = community.members[first_group // each]
            for entry in range(periods):
                missed, group = 1.0, first_group
                for t in range(entry, last_exit(population, entry) + 1):
                    missed = missed * lattice.missed[group, t]
                    group = older(population.traits, group)
                    found[first_group, entry * periods + t] = 1 - missed
        for n in range(lattice.first[node], lattice.first[node + 1]):
            for group in range(groups):
                simd.add_scaled(
                    effective_area[lattice.patch[n], group], found[group], lattice.area[n]
                )
